use std::collections::VecDeque;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Condvar, Mutex, RwLock, mpsc};
use std::thread;

/// Runs `work` on so many threads, each with its number, and waits for them.
fn together<S: Send + Sync + 'static>(count: usize, state: S, work: fn(&S, usize)) -> Arc<S> {
    let state = Arc::new(state);
    let start = |number| {
        let state = Arc::clone(&state);
        thread::spawn(move || work(&state, number))
    };
    let threads: Vec<_> = (0..count).map(start).collect();
    threads.into_iter().for_each(|thread| thread.join().unwrap());
    state
}

fn counters<const N: usize>(values: [usize; N]) -> [AtomicUsize; N] {
    values.map(AtomicUsize::new)
}

pub fn lost_update() {
    let count = together(2, AtomicUsize::new(0), |count, _| {
        count.store(count.load(SeqCst) + 1, SeqCst);
    });
    assert_eq!(count.load(SeqCst), 2);
}

pub fn lost_update_between_locks() {
    let count = together(2, Mutex::new(0), |count, _| {
        let seen = *count.lock().unwrap();
        *count.lock().unwrap() = seen + 1;
    });
    assert_eq!(*count.lock().unwrap(), 2);
}

pub fn overdraft() {
    let balance = together(2, Mutex::new(100), |balance, _| {
        if *balance.lock().unwrap() >= 70 {
            *balance.lock().unwrap() -= 70;
        }
    });
    assert_eq!(*balance.lock().unwrap(), 30);
}

pub fn cache_filled_twice() {
    together(3, RwLock::new(None), |cache, number| {
        if cache.read().unwrap().is_none() {
            assert_eq!(cache.write().unwrap().replace(number), None);
        }
    });
}

pub fn released_twice() {
    let state = together(2, counters([2, 0]), |[references, releases], _| {
        references.fetch_sub(1, SeqCst);
        if references.load(SeqCst) == 0 {
            releases.fetch_add(1, SeqCst);
        }
    });
    assert_eq!(state[1].load(SeqCst), 1);
}

pub fn published_too_early() {
    together(2, counters([0, 0]), |[is_ready, value], number| {
        if number == 0 {
            is_ready.store(1, SeqCst);
            value.store(42, SeqCst);
        } else if is_ready.load(SeqCst) == 1 {
            assert_eq!(value.load(SeqCst), 42);
        }
    });
}

/// The reader must come after one writer's first store, and before every writer's second.
pub fn torn_pair_of_eight_writers() {
    together(9, counters([0, 0]), |[first, second], number| {
        if number < 8 {
            first.store(1, SeqCst);
            second.store(1, SeqCst);
        } else {
            assert!(first.load(SeqCst) <= second.load(SeqCst));
        }
    });
}

/// One of each thread's 200 updates is split, and another thread's must fall into the gap.
pub fn one_bad_update_in_200() {
    let count = together(2, Mutex::new(0), |count, number| {
        for round in 0..200 {
            if round == 50 + 100 * number {
                let seen = *count.lock().unwrap();
                *count.lock().unwrap() = seen + 1;
            } else {
                *count.lock().unwrap() += 1;
            }
        }
    });
    assert_eq!(*count.lock().unwrap(), 400);
}

/// A stack of the nodes 1, 2 and 3. The first counter is its top, and each other that node's link.
pub fn aba() {
    fn pop(links: &[AtomicUsize; 4]) -> usize {
        loop {
            let top = links[0].load(SeqCst);
            if links[0].compare_exchange(top, links[top].load(SeqCst), SeqCst, SeqCst).is_ok() {
                return top;
            }
        }
    }
    fn push(links: &[AtomicUsize; 4], node: usize) {
        loop {
            let top = links[0].load(SeqCst);
            links[node].store(top, SeqCst);
            if links[0].compare_exchange(top, node, SeqCst, SeqCst).is_ok() {
                return;
            }
        }
    }
    let links = together(2, counters([1, 2, 3, 0]), |links, number| {
        let first = pop(links);
        if number == 1 {
            pop(links);
            push(links, first);
        }
    });
    assert_eq!(links[links[0].load(SeqCst)].load(SeqCst), 0, "one node should be left");
}

/// Peterson's lock, with its first two stores swapped.
pub fn broken_spin_lock() {
    together(2, (counters([0, 0]), counters([0, 0])), |(wants, [turn, inside]), me| {
        turn.store(1 - me, SeqCst);
        wants[me].store(1, SeqCst);
        while wants[1 - me].load(SeqCst) == 1 && turn.load(SeqCst) != me {
            thread::yield_now();
        }
        assert_eq!(inside.fetch_add(1, SeqCst), 0);
        inside.fetch_sub(1, SeqCst);
        wants[me].store(0, SeqCst);
    });
}

pub fn lock_order() {
    together(2, [Mutex::new(()), Mutex::new(())], |locks, number| {
        let _first = locks[number].lock().unwrap();
        let _second = locks[1 - number].lock().unwrap();
    });
}

pub fn five_philosophers() {
    together(5, [(); 5].map(Mutex::new), |forks, number| {
        let _left = forks[number].lock().unwrap();
        let _right = forks[(number + 1) % 5].lock().unwrap();
    });
}

/// std's lock lets no reader pass a writer that waits.
pub fn read_lock_taken_twice() {
    together(2, RwLock::new(0), |lock, number| {
        if number == 0 {
            let outer = lock.read().unwrap();
            assert_eq!(*lock.read().unwrap(), *outer);
        } else {
            *lock.write().unwrap() += 1;
        }
    });
}

pub fn lost_wake_up() {
    let state = (AtomicBool::new(false), Mutex::new(()), Condvar::new());
    together(2, state, |(is_done, lock, changed), number| {
        if number == 0 {
            let mut held = lock.lock().unwrap();
            while !is_done.load(SeqCst) {
                held = changed.wait(held).unwrap();
            }
        } else {
            is_done.store(true, SeqCst);
            changed.notify_one();
        }
    });
}

/// Producers and consumers share one condition, so a consumer may wake only another consumer.
pub fn wrong_waiter_woken() {
    together(3, (Mutex::new(false), Condvar::new()), |(is_full, changed), number| {
        let (fills, times) = if number == 0 { (true, 2) } else { (false, 1) };
        for _ in 0..times {
            let mut is_full = is_full.lock().unwrap();
            while *is_full == fills {
                is_full = changed.wait(is_full).unwrap();
            }
            *is_full = fills;
            changed.notify_one();
        }
    });
}

pub fn wait_without_a_loop() {
    together(3, (Mutex::new(VecDeque::new()), Condvar::new()), |(queue, changed), number| {
        if number == 0 {
            for job in 0..2 {
                queue.lock().unwrap().push_back(job);
                changed.notify_one();
            }
        } else {
            let mut queue = queue.lock().unwrap();
            if queue.is_empty() {
                queue = changed.wait(queue).unwrap();
            }
            assert!(queue.pop_front().is_some());
        }
    });
}

pub fn job_dropped_at_shutdown() {
    let ((sender, receiver), stops) = (mpsc::channel(), Arc::new(AtomicBool::new(false)));
    let has_stopped = Arc::clone(&stops);
    let worker = thread::spawn(move || {
        let mut done = 0;
        loop {
            match receiver.try_recv() {
                Ok(()) => done += 1,
                Err(_) if has_stopped.load(SeqCst) => return done,
                Err(_) => thread::yield_now(),
            }
        }
    });
    sender.send(()).unwrap();
    stops.store(true, SeqCst);
    assert_eq!(worker.join().unwrap(), 1);
}
