//! Gives a closure its borrowed arguments for no longer than the call.
//!
//! A function's type can only be inferred for one choice of its lifetimes, and that choice is
//! `'static`. Each argument is therefore classified, and handed over with a lifetime that the
//! closure cannot name. Stable Rust cannot shorten a lifetime inside an unknown type, so a closure
//! that uses such an argument is refused unless the test has written out its type.

use std::borrow::Cow;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;

use crate::host::{self, Word};
use crate::lifetimes;

/// A kind of argument.
pub trait Lend: 'static {
    /// Its type as inferred.
    type Real: 'static;
    /// Its type as the closure sees it.
    type Arg<'call>;
    /// What `on = &instance` refers to, if this is the receiver.
    type Receiver: ?Sized;

    /// How many of its lifetimes are shortened.
    const LIFETIMES: usize;
    /// Whether it is a borrow.
    const IS_BORROW: bool = Self::LIFETIMES > 0;

    /// Shortens its lifetimes.
    fn lend<'call>(real: Self::Real) -> Self::Arg<'call>;
    /// The same, for a matcher.
    fn show(real: &Self::Real) -> &Self::Arg<'_>;
}

/// Has the host refuse a closure if the argument at `index` has a lifetime that the closure takes for
/// `'static`. `checked` is how many of them the closure's own type covers. If `closure` is a witness
/// and not 0, the host first looks whether the closure uses the argument at all.
pub(crate) fn check_borrow<Argument: Lend>(closure: Word, index: usize, checked: usize) {
    let lifetimes = host::without_moles(lifetimes::count::<Argument::Real>);
    if lifetimes > Argument::LIFETIMES && lifetimes > checked {
        // SAFETY: the host checks the witnesses.
        unsafe { host::check_borrow(closure, host::witness::<Argument::Real>(), index) }
    }
}

/// Stands for an argument's type. `probe.kind()` resolves to the first that applies of [`Nested`],
/// [`Borrowed`] and [`Owned`]. An inherent method would be taken for a type that is not known yet,
/// and would then show in the compiler's errors.
pub struct Probe<T>(pub(crate) PhantomData<T>);

/// The kinds that hold a borrow inside another.
pub trait Nested {
    /// The kind.
    type Kind: Lend;
    /// Only the type of the result matters.
    fn kind(self) -> PhantomData<Self::Kind>;
}

/// The kinds that hold a borrow.
pub trait Borrowed {
    /// The kind.
    type Kind: Lend;
    /// Only the type of the result matters.
    fn kind(self) -> PhantomData<Self::Kind>;
}

/// Every other type.
pub trait Owned {
    /// The kind.
    type Kind: Lend;
    /// Only the type of the result matters.
    fn kind(self) -> PhantomData<Self::Kind>;
}

macro_rules! kinds {
    ($($(#[$doc:meta])* $kind:ident[$($bounds:tt)*]: $real:ty => $arg:ty, on $receiver:ty, $lifetimes:literal;)*) => {$(
        $(#[$doc])*
        pub struct $kind<T: $($bounds)*>(PhantomData<T>);

        impl<T: 'static + $($bounds)*> Lend for $kind<T> {
            type Real = $real;
            type Arg<'call> = $arg;
            type Receiver = $receiver;

            const LIFETIMES: usize = $lifetimes;

            fn lend<'call>(real: $real) -> Self::Arg<'call> {
                real
            }

            fn show(real: &Self::Real) -> &Self::Arg<'_> {
                real
            }
        }
    )*};
}

kinds! {
    /// An argument by value.
    Value[]: T => T, on T, 0;
    /// `Box<T>`, `Rc<T>` or `Arc<T>`.
    Pointer[Deref]: T => T, on T::Target, 0;
    /// `&T`.
    Ref[?Sized]: &'static T => &'call T, on T, 1;
    /// `&mut T`.
    Mut[?Sized]: &'static mut T => &'call mut T, on T, 1;
    /// `Pin<&mut T>`.
    PinMut[?Sized]: Pin<&'static mut T> => Pin<&'call mut T>, on T, 1;
    /// `Option<&T>`.
    OptionRef[?Sized]: Option<&'static T> => Option<&'call T>, on Self::Real, 1;
    /// `Option<&mut T>`.
    OptionMut[?Sized]: Option<&'static mut T> => Option<&'call mut T>, on Self::Real, 1;
    /// `&[&T]`.
    SliceOfRefs[?Sized]: &'static [&'static T] => &'call [&'call T], on [&'static T], 2;
    /// `&Vec<&T>`.
    RefToVec[?Sized]: &'static Vec<&'static T> => &'call Vec<&'call T>, on Vec<&'static T>, 2;
    /// `Vec<&T>`.
    VecOfRefs[?Sized]: Vec<&'static T> => Vec<&'call T>, on Self::Real, 1;
    /// `Cow<'_, T>`.
    CowOf[?Sized + ToOwned]: Cow<'static, T> => Cow<'call, T>, on Self::Real, 1;
    /// `fmt::Arguments<'_>`.
    Formatted[]: std::fmt::Arguments<'static> => std::fmt::Arguments<'call>, on Self::Real, 1;
}

/// An argument of a closure whose types were spelled out, and which checks its own lifetimes.
pub struct Spelled<K>(PhantomData<K>);

impl<K: Lend> Lend for Spelled<K> {
    type Real = K::Real;
    type Arg<'call> = K::Real;
    type Receiver = K::Receiver;

    const LIFETIMES: usize = K::LIFETIMES;

    fn lend<'call>(real: K::Real) -> Self::Arg<'call> {
        real
    }

    fn show(real: &K::Real) -> &Self::Arg<'_> {
        real
    }
}

/// Names a type for any one lifetime, as `dyn for<'call> Shortened<'call, Type = View<'call>>` does.
pub trait Shortened<'call> {
    /// The type, with `'call` for each of its lifetimes.
    type Type;
}

/// An argument of the kind `K` whose type the test has written out as `W`, with `N` lifetimes.
pub struct Written<K, W: ?Sized, const N: usize>(PhantomData<(K, W)>);

/// Gives an argument its written type. Both functions are the identity. That they compile proves
/// that the written type is the real one, and that it is covariant.
pub fn written<K: Lend, W, const N: usize>(
    _kind: PhantomData<K>,
    _same: fn(PhantomData<K::Real>) -> PhantomData<<W as Shortened<'static>>::Type>,
    _shorten: for<'call> fn(K::Real, &'call ()) -> <W as Shortened<'call>>::Type,
) -> PhantomData<Written<K, W, N>>
where
    W: ?Sized + for<'call> Shortened<'call>,
{
    PhantomData
}

impl<K: Lend, W, const N: usize> Lend for Written<K, W, N>
where
    W: ?Sized + for<'call> Shortened<'call> + 'static,
{
    type Real = K::Real;
    type Arg<'call> = <W as Shortened<'call>>::Type;
    type Receiver = K::Receiver;

    const LIFETIMES: usize = N;

    fn lend<'call>(real: K::Real) -> Self::Arg<'call> {
        let real = ManuallyDrop::new(real);
        // SAFETY: the two types differ only in lifetimes, and `real` is not used again. Only
        // `written` makes this kind: its arguments prove that the types are the same for `'static`.
        unsafe { (&raw const real).cast::<Self::Arg<'call>>().read() }
    }

    fn show(real: &K::Real) -> &Self::Arg<'_> {
        // SAFETY: as in `lend`.
        unsafe { &*(&raw const *real).cast() }
    }
}

macro_rules! classify {
    ($($class:ident [$($generics:tt)*] $probe:ty => $kind:ty;)*) => {$(
        impl<$($generics)*> $class for $probe {
            type Kind = $kind;

            fn kind(self) -> PhantomData<$kind> {
                PhantomData
            }
        }
    )*};
}

classify! {
    Nested [T: ?Sized] Probe<&'static [&'static T]> => SliceOfRefs<T>;
    Nested [T: ?Sized] Probe<&'static Vec<&'static T>> => RefToVec<T>;
    Borrowed [T: ?Sized] &Probe<&'static T> => Ref<T>;
    Borrowed [T: ?Sized] &Probe<&'static mut T> => Mut<T>;
    Borrowed [T: ?Sized] &Probe<Pin<&'static mut T>> => PinMut<T>;
    Borrowed [T: ?Sized] &Probe<Option<&'static T>> => OptionRef<T>;
    Borrowed [T: ?Sized] &Probe<Option<&'static mut T>> => OptionMut<T>;
    Borrowed [T: ?Sized] &Probe<Vec<&'static T>> => VecOfRefs<T>;
    Borrowed [T: ?Sized + ToOwned] &Probe<Cow<'static, T>> => CowOf<T>;
    Borrowed [] &Probe<std::fmt::Arguments<'static>> => Formatted<()>;
    Borrowed [T: ?Sized + 'static] &Probe<Box<T>> => Pointer<Box<T>>;
    Borrowed [T: ?Sized + 'static] &Probe<Rc<T>> => Pointer<Rc<T>>;
    Borrowed [T: ?Sized + 'static] &Probe<Arc<T>> => Pointer<Arc<T>>;
    Owned [T: 'static] &mut Probe<T> => Value<T>;
}
