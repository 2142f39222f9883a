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

/// Describes one kind of argument of a moled function, such as `&T` or an owned value, and how to
/// shorten its borrows so that the mole's closure cannot keep them after the call.
pub trait Lend: 'static {
    /// The type of a moled function's argument as the compiler infers it, with `'static` for each
    /// lifetime.
    type Real: 'static;
    /// The argument's type as the mole's closure sees it, with borrows that last only for `'call`.
    type Arg<'call>;
    /// If this argument of a moled method is the receiver, the type of the `object` in `mole!(.., on
    /// = &object, ..)`.
    type Receiver: ?Sized;

    /// How many lifetimes in the type of a moled function's argument are shortened to the call before
    /// the mole's closure gets that argument.
    const LIFETIMES: usize;
    /// Whether a moled function's argument of this kind borrows anything.
    const IS_BORROW: bool = Self::LIFETIMES > 0;

    /// Converts a moled function's argument to the type that the mole's closure sees, by shortening
    /// its lifetimes to the call.
    fn lend<'call>(real: Self::Real) -> Self::Arg<'call>;
    /// Borrows a mocked function's argument with its lifetimes shortened, for the predicate that a
    /// test gives to `expect!(..).with(..)`.
    fn show(real: &Self::Real) -> &Self::Arg<'_>;
}

/// Makes the host fail the test if a mole's closure would treat a lifetime of its argument at `index`
/// as `'static`. `checked` is how many lifetimes the type written on the closure covers. If `closure`
/// is not 0, it is a function pointer that tells the host the closure's type, and the host then
/// allows a closure that never uses the argument.
pub(crate) fn check_borrow<Argument: Lend>(closure: Word, index: usize, checked: usize) {
    let lifetimes = host::without_moles(lifetimes::count::<Argument::Real>);
    if lifetimes > Argument::LIFETIMES && lifetimes > checked {
        // SAFETY: the host checks the witnesses.
        unsafe { host::check_borrow(closure, host::witness::<Argument::Real>(), index) }
    }
}

/// A marker by which `mole!` infers how an argument of type `T` borrows: `probe.kind()` resolves to
/// the first trait that applies of [`Nested`], [`Borrowed`] and [`Owned`]. An inherent method would
/// be picked even for a type that is not yet inferred, and would then show in the compiler's errors.
pub struct Probe<T>(pub(crate) PhantomData<T>);

/// Lets `mole!` recognise, by method resolution, an argument that has one borrow inside another, such
/// as `&[&T]`. This trait is tried before `Borrowed` and `Owned`.
pub trait Nested {
    /// The `Lend` type that says how a moled function's argument with nested borrows is passed to
    /// the mole's closure.
    type Kind: Lend;
    /// Never runs: `mole!` and `expect!` use only the type of its result, to learn how an argument of
    /// the moled function borrows.
    fn kind(self) -> PhantomData<Self::Kind>;
}

/// Lets `mole!` recognise, by method resolution, an argument that is a borrow or a smart pointer.
/// This trait is tried after [`Nested`].
pub trait Borrowed {
    /// The `Lend` type that says how a moled function's reference or smart pointer argument is
    /// passed to the mole's closure.
    type Kind: Lend;
    /// Never runs: `mole!` and `expect!` use only the type of its result, to learn how an argument of
    /// the moled function borrows.
    fn kind(self) -> PhantomData<Self::Kind>;
}

/// Lets `mole!` treat an argument as an owned value. Method resolution tries this trait after
/// `Nested` and `Borrowed`, so it takes every type that they do not.
pub trait Owned {
    /// The `Lend` type that says how a moled function's owned argument is passed to the mole's
    /// closure.
    type Kind: Lend;
    /// Never runs: `mole!` and `expect!` use only the type of its result, to learn how an argument of
    /// the moled function borrows.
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
    /// Marks a moled function's argument that is passed by value, which the mole's closure gets
    /// unchanged.
    Value[]: T => T, on T, 0;
    /// Marks a moled function's argument that is a `Box`, an `Rc` or an `Arc`, which the mole's
    /// closure gets unchanged.
    Pointer[Deref]: T => T, on T::Target, 0;
    /// Marks a moled function's argument of type `&T`, which the mole's closure borrows only for the
    /// call.
    Ref[?Sized]: &'static T => &'call T, on T, 1;
    /// Marks a moled function's argument of type `&mut T`, which the mole's closure borrows only for
    /// the call.
    Mut[?Sized]: &'static mut T => &'call mut T, on T, 1;
    /// Marks a moled function's argument of type `Pin<&mut T>`, which the mole's closure borrows only
    /// for the call.
    PinMut[?Sized]: Pin<&'static mut T> => Pin<&'call mut T>, on T, 1;
    /// Marks a moled function's argument of type `Option<&T>`, which the mole's closure borrows only
    /// for the call.
    OptionRef[?Sized]: Option<&'static T> => Option<&'call T>, on Self::Real, 1;
    /// Marks a moled function's argument of type `Option<&mut T>`, which the mole's closure borrows
    /// only for the call.
    OptionMut[?Sized]: Option<&'static mut T> => Option<&'call mut T>, on Self::Real, 1;
    /// Marks a moled function's argument of type `&[&T]`, whose two borrows the mole's closure gets
    /// only for the call.
    SliceOfRefs[?Sized]: &'static [&'static T] => &'call [&'call T], on [&'static T], 2;
    /// Marks a moled function's argument of type `&Vec<&T>`, whose two borrows the mole's closure
    /// gets only for the call.
    RefToVec[?Sized]: &'static Vec<&'static T> => &'call Vec<&'call T>, on Vec<&'static T>, 2;
    /// Marks a moled function's argument of type `Vec<&T>`, whose borrows the mole's closure gets
    /// only for the call.
    VecOfRefs[?Sized]: Vec<&'static T> => Vec<&'call T>, on Self::Real, 1;
    /// Marks a moled function's argument of type `Cow<'_, T>`, whose borrow the mole's closure gets
    /// only for the call.
    CowOf[?Sized + ToOwned]: Cow<'static, T> => Cow<'call, T>, on Self::Real, 1;
    /// Marks a moled function's argument of type `fmt::Arguments<'_>`, whose borrows the mole's
    /// closure gets only for the call.
    Formatted[]: std::fmt::Arguments<'static> => std::fmt::Arguments<'call>, on Self::Real, 1;
}

/// Marks a moled function's argument that the mole's closure gets unchanged, because the closure has
/// all its types written out and so the compiler checks its lifetimes.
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

/// Lets a macro pass a type that is generic over a lifetime, as in `dyn for<'call> Shortened<'call,
/// Type = View<'call>>`.
pub trait Shortened<'call> {
    /// The type that a test wrote for an argument of a mole's closure, with `'call` for each of its
    /// lifetimes.
    type Type;
}

/// Marks a moled function's argument whose type the test has written out, so that its `N` lifetimes
/// can be shortened to the call. `W` carries the written type, and `K` is the marker that was
/// inferred for the argument.
pub struct Written<K, W: ?Sized, const N: usize>(PhantomData<(K, W)>);

/// Switches a moled function's argument from its inferred marker to one for the type that the test
/// wrote, so that the borrows inside it can be shortened. Callers pass two identity functions: that
/// these compile proves that the written type is the real type, and that it is covariant.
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
