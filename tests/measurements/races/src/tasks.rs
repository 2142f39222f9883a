use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use tokio::sync::{Mutex, Notify, mpsc, oneshot};

fn on_two_workers(test: impl Future<Output = ()>) {
    tokio::runtime::Builder::new_multi_thread().worker_threads(2).build().unwrap().block_on(test);
}

/// Runs `work` as two tasks, each with its number, and waits for them.
async fn both<S, F>(state: S, work: fn(Arc<S>, usize) -> F) -> Arc<S>
where
    F: Future<Output = ()> + Send + 'static,
{
    let state = Arc::new(state);
    for task in [0, 1].map(|number| tokio::spawn(work(Arc::clone(&state), number))) {
        task.await.unwrap();
    }
    state
}

pub fn task_lost_update() {
    on_two_workers(async {
        let count = both(Mutex::new(0), |count, _| async move {
            let seen = *count.lock().await;
            *count.lock().await = seen + 1;
        });
        assert_eq!(*count.await.lock().await, 2);
    });
}

pub fn task_limit_passed() {
    on_two_workers(async {
        let admitted = both(AtomicUsize::new(0), |admitted, _| async move {
            if admitted.load(SeqCst) < 1 {
                admitted.fetch_add(1, SeqCst);
            }
        });
        assert_eq!(admitted.await.load(SeqCst), 1);
    });
}

pub fn task_lock_order() {
    on_two_workers(async {
        both([Mutex::new(()), Mutex::new(())], |locks, number| async move {
            let _first = locks[number].lock().await;
            let _second = locks[1 - number].lock().await;
        })
        .await;
    });
}

pub fn task_lost_wake_up() {
    on_two_workers(async {
        both((AtomicBool::new(false), Notify::new()), |state, number| async move {
            let (is_done, changed) = &*state;
            if number == 1 {
                is_done.store(true, SeqCst);
                changed.notify_waiters();
            } else if !is_done.load(SeqCst) {
                changed.notified().await;
            }
        })
        .await;
    });
}

pub fn task_select_drops_a_job() {
    on_two_workers(async {
        let ((jobs, mut queue), (stop, mut stopped)) = (mpsc::channel(1), oneshot::channel());
        let worker = tokio::spawn(async move {
            let mut done = 0;
            loop {
                tokio::select! {
                    Some(()) = queue.recv() => done += 1,
                    _ = &mut stopped => return done,
                }
            }
        });
        jobs.send(()).await.unwrap();
        stop.send(()).unwrap();
        assert_eq!(worker.await.unwrap(), 1);
    });
}
