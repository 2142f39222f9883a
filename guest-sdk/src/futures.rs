//! The futures of async moles.

use std::marker::PhantomData;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

use moles_abi::Deferral;

use crate::host::{self, Word};

pub(crate) type Boxed<'env, R> = Pin<Box<dyn Future<Output = R> + 'env>>;

/// The future of one call of an async mole. The host polls and drops it through function pointers.
pub(crate) struct MoleFuture<'env, R> {
    /// The future that the mole's closure returned. None once that future has finished.
    future: Option<Boxed<'env, R>>,
    /// The result of an async mole's future that finished when the host polled it early, kept until
    /// the code under test polls for it.
    settled: Option<R>,
}

impl<'env, R: 'static> MoleFuture<'env, R> {
    pub fn start(future: impl Future<Output = R> + 'env) -> *mut Self {
        Box::into_raw(Box::new(MoleFuture { future: Some(Box::pin(future)), settled: None }))
    }

    pub fn poll(&mut self, context: &mut Context<'_>) -> Poll<R> {
        if let Some(result) = host::without_moles(|| self.settled.take()) {
            return Poll::Ready(result);
        }
        let Some(future) = &mut self.future else { panic!("a future was polled after it ended") };
        let polled = future.as_mut().poll(context);
        if host::without_moles(|| polled.is_ready()) {
            self.future = None;
        }
        polled
    }

    fn settle(&mut self) {
        if let Poll::Ready(result) = self.poll(&mut Context::from_waker(Waker::noop())) {
            self.settled = Some(result);
        }
    }

    fn is_finished(&self) -> bool {
        self.future.is_none()
    }

    pub fn deferral() -> Deferral<Word> {
        Deferral {
            settle: Self::settle as *const () as Word,
            is_finished: Self::is_finished as *const () as Word,
            placeholder: host::witness::<Placeholder<R>>(),
            boxed: Placeholder::<R>::boxed as *const () as Word,
        }
    }
}

/// The future inside the `Pin<Box<dyn Future>>` that a moled function returns. The host intercepts
/// its polls and its drop, and passes them to the mole's real future.
struct Placeholder<R>(#[expect(dead_code, reason = "the host reads it")] u32, PhantomData<R>);

impl<R: 'static> Placeholder<R> {
    unsafe fn boxed(out: *mut Boxed<'static, R>) -> *mut Self {
        let placeholder = Box::into_raw(Box::new(Placeholder(0, PhantomData)));
        // SAFETY: the box is new, and the host gives room for a boxed future.
        unsafe { out.write(Box::into_pin(Box::from_raw(placeholder))) };
        placeholder
    }
}

impl<R> Future for Placeholder<R> {
    type Output = R;

    fn poll(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<R> {
        panic!("a future was polled after it ended")
    }
}

/// An empty destructor, so that the dummy future which a moled function returns has drop glue. The
/// host intercepts that glue to drop the mole's real future.
impl<R> Drop for Placeholder<R> {
    fn drop(&mut self) {}
}

/// Polls a future on the current thread until it is ready, parking the thread in between.
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    struct Unpark(Thread);

    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    let waker = host::without_moles(|| Waker::from(Arc::new(Unpark(thread::current()))));
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(result) => return result,
            Poll::Pending => thread::park(),
        }
    }
}
