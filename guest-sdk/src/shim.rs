//! Functions with a target's own signature, through which the host reaches a closure.

use std::marker::PhantomData;

use moles_abi::{Deferral, Request, flag};

use crate::futures::MoleFuture;
use crate::guarded::GuardedAsync;
use crate::host::{self, Word};
use crate::lend::Lend;
use crate::signature::{Shape, for_each_arity, unreachable_value};
use crate::target::{Instance, Target};

/// A mole's boxed closure, which lives for `'env`, and pointers to the functions through which the
/// host calls and drops it.
pub struct Replacement<'env> {
    closure: Word,
    release: Word,
    shims: [Word; 2],
    /// For an async closure, the pointers to the functions that start, poll and drop its future.
    /// Zeros for any other closure.
    future: [Word; 3],
    deferral: Deferral<Word>,
    flags: u32,
    env: PhantomData<&'env ()>,
}

/// The record that the host reads to attach a mole: the request, followed by the functions for an
/// async mole.
#[repr(C)]
pub(crate) struct FullRequest(Request<Word>, Deferral<Word>);

impl<'env> Replacement<'env> {
    fn new<M: 'env>(closure: M, shims: [Word; 2], future: [Word; 3]) -> Self {
        let closure = host::without_moles(|| Box::into_raw(Box::new(closure))) as Word;
        Replacement {
            closure,
            release: release::<M> as *const () as Word,
            shims,
            future,
            deferral: Deferral { settle: 0, is_finished: 0, placeholder: 0, boxed: 0 },
            flags: 0,
            env: PhantomData,
        }
    }

    /// Marks a mole's closure as a wrapper from the `moles` crate and not the test's own, so that the
    /// host lets any number of threads into it.
    pub(crate) fn shared(self) -> Self {
        Replacement { flags: self.flags | flag::SHARED, ..self }
    }

    pub(crate) fn request(&self, target: Target, instance: Instance, flags: u32) -> FullRequest {
        let ([shim, c_shim], [start, poll, cancel]) = (self.shims, self.future);
        let request = host::without_moles(|| Request {
            target_kind: target.kind as Word,
            target: target.pointer,
            target_length: target.text.len(),
            flags: (flags | self.flags) as Word,
            instance: instance.0,
            closure: self.closure,
            release: self.release,
            shim,
            c_shim,
            start,
            poll,
            cancel,
            file: target.file.as_ptr() as Word,
            file_length: target.file.len(),
            line: target.line as Word,
        });
        FullRequest(request, self.deferral)
    }

    /// Drops the boxed closure of a mole that was never attached.
    pub(crate) fn discard(self) {
        // SAFETY: `new` stored this pointer to `release::<M>`, along with a boxed `M` that nothing
        // else has seen. A thin pointer is passed as a word.
        unsafe {
            std::mem::transmute::<Word, unsafe fn(*mut ())>(self.release)(self.closure as *mut ())
        }
    }
}

unsafe fn release<T>(boxed: *mut T) {
    // SAFETY: the host gives each box back once, when nothing is using it.
    drop(unsafe { Box::from_raw(boxed) });
}

macro_rules! shims {
    ([$(($Arg:ident $arg:ident $index:tt))*] $padding:tt) => {
        #[allow(clippy::too_many_arguments, improper_ctypes_definitions)]
        impl<$($Arg: Lend,)* R: 'static> Shape<($($Arg,)*), R> {
            /// Boxes a mole's closure, and instantiates the wrapper functions through which the host
            /// calls it. They have the moled function's signature.
            pub fn replace_with<'env, M>(self, closure: M) -> Replacement<'env>
            where
                M: for<'call> FnMut($($Arg::Arg<'call>),*) -> R + 'env,
            {
                fn shim<M, $($Arg: Lend,)* R>($($arg: $Arg::Real),*) -> R
                where
                    M: for<'call> FnMut($($Arg::Arg<'call>),*) -> R,
                {
                    // SAFETY: the host enters this shim only for a mole whose closure is an `M`. It
                    // admits a second thread only if the closure's code never writes to its captures.
                    // Such borrows are unique in name alone, and no optimiser relies on that: moles
                    // refuse optimised builds.
                    let closure = unsafe { &mut *(host::closure() as *mut M) };
                    (*closure)($($Arg::lend($arg)),*)
                }

                extern "C-unwind" fn c_shim<M, $($Arg: Lend,)* R>($($arg: $Arg::Real),*) -> R
                where
                    M: for<'call> FnMut($($Arg::Arg<'call>),*) -> R,
                {
                    shim::<M, $($Arg,)* R>($($arg),*)
                }

                let shims = [shim::<M, $($Arg,)* R> as *const () as Word, c_shim::<M, $($Arg,)* R> as *const () as Word];
                Replacement::new(closure, shims, [0; 3])
            }

            /// Boxes an async mole's closure, and generates the functions that start, poll and drop
            /// its future. `has_short_loan` says that the closure uses a borrow which the moled
            /// function's future may outlive.
            pub fn replace_with_async<'env, M>(self, has_short_loan: bool, closure: M) -> Replacement<'env>
            where
                M: for<'call> AsyncFnMut($($Arg::Arg<'call>),*) -> R + 'env,
            {
                /// Starts one call of an async mole's closure, and returns its future. It moves the
                /// moled function's arguments out of the addresses that the host gives.
                unsafe fn start<'env, M, $($Arg: Lend,)* R: 'static>(
                    closure: &'env GuardedAsync<M>,
                    _addresses: &[*const (); 12],
                ) -> *mut MoleFuture<'env, R>
                where
                    M: for<'call> AsyncFnMut($($Arg::Arg<'call>),*) -> R,
                {
                    // SAFETY: the host gives each argument's address, and sees to it that the real
                    // code never uses or drops them.
                    $(let $arg = unsafe { _addresses[$index].cast::<$Arg::Real>().read() };)*
                    MoleFuture::start(closure.call(move |closure| closure($($Arg::lend($arg)),*)))
                }

                fn types<$($Arg,)* R>($(_: $Arg),*) -> R {
                    unreachable_value()
                }

                let types = types::<$($Arg::Real,)* R> as *const () as Word;
                let start = start::<M, $($Arg,)* R> as *const () as Word;
                let cancel = release::<MoleFuture<'env, R>> as *const () as Word;
                let poll = MoleFuture::<R>::poll as *const () as Word;
                let closure = host::without_moles(|| GuardedAsync::new(closure));
                Replacement {
                    deferral: MoleFuture::<R>::deferral(),
                    flags: flag::DEFERRAL | flag::SHARED | if has_short_loan { flag::SHORT_LOAN } else { 0 },
                    ..Replacement::new(closure, [types; 2], [start, poll, cancel])
                }
            }
        }
    };
}

for_each_arity!(shims);
