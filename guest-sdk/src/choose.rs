//! Inputs that the explorer chooses, and that a saved case gives again.

use std::cell::Cell;
use std::marker::PhantomData;

use moles_abi::step;

use crate::host::{self, Word};
use crate::signature::for_each_arity;

/// A type whose values the explorer can choose. Derive it, or build the value from [`choose`]:
///
/// ```
/// use moles::{Choose, assume, choose};
///
/// struct Even(u32);
///
/// impl Choose for Even {
///     fn choose() -> Self {
///         let half = choose::<u32>("half");
///         assume!(half < 1000);
///         Even(2 * half)
///     }
/// }
/// assert_eq!(choose::<Even>("even").0 % 2, 0);
/// ```
#[diagnostic::on_unimplemented(
    note = "add `#[derive(moles::Choose)]` to it, or `#[choose(factory = function)]` to the parameter or field"
)]
pub trait Choose: Sized {
    /// Whether a value of the type is fully described by its chosen parts, so that an emitted test
    /// can write it as a literal.
    #[doc(hidden)]
    const IS_PLAIN: bool = false;

    /// Whether the SDK itself implements or derives `Choose` for the type. Moles stay off while
    /// such a value is chosen.
    #[doc(hidden)]
    const IS_BUILT_IN: bool = Self::IS_PLAIN;

    /// The type's kind of scalar, which lets a whole list of the type be chosen in one call of the
    /// host. None for any type that is not a scalar.
    #[doc(hidden)]
    const SCALAR: Option<Scalar<Self>> = None;

    /// Builds a chosen value of the type. Tests call the function [`choose`] instead, which names
    /// the input.
    fn choose() -> Self;
}

/// Proof that the scalars of this kind that the host writes are valid values of `T`. Only the SDK
/// can construct it.
#[doc(hidden)]
pub struct Scalar<T>(pub(crate) u32, pub(crate) PhantomData<fn(T) -> T>);

/// Returns a value that the explorer chooses. When a saved case is replayed, the value comes from
/// that case. In an ordinary test it is zero, empty or the first variant. Asking for the same name
/// again gives a new value.
pub fn choose<T: Choose>(name: &str) -> T {
    switch_moles(false, || field(name))
}

/// Calls a constructor with chosen arguments, so that the type's invariants hold. If the
/// constructor returns `None` or `Err`, the inputs are dropped as by [`assume!`](crate::assume!).
///
/// ```
/// let count: std::num::NonZeroU8 = moles::factory(|n: u8| std::num::NonZeroU8::new(n | 1));
/// assert_eq!(count.get(), 1);
/// ```
pub fn factory<T, Args, Made: Product<T, Kind>, Kind>(constructor: impl Factory<Args, Made>) -> T {
    // SAFETY: the import takes no arguments.
    unsafe { host::choice_is_custom() };
    switch_moles(false, || constructor.make().finish().unwrap_or_else(|| assumption_failed()))
}

/// A function whose arguments can all be chosen.
pub trait Factory<Args, Made> {
    #[doc(hidden)]
    fn make(self) -> Made;
}

/// What a factory of `T` may return: a `T`, an `Option<T>` or a `Result<T, E>`.
pub trait Product<T, Kind> {
    #[doc(hidden)]
    fn finish(self) -> Option<T>;
}

impl<T> Product<T, ()> for T {
    fn finish(self) -> Option<T> {
        Some(self)
    }
}

impl<T> Product<T, Option<()>> for Option<T> {
    fn finish(self) -> Option<T> {
        self
    }
}

impl<T, E> Product<T, Result<(), ()>> for Result<T, E> {
    fn finish(self) -> Option<T> {
        self.ok()
    }
}

macro_rules! tuples {
    ([$(($Arg:ident $arg:ident $index:tt))*] $padding:tt) => {
        #[allow(clippy::unused_unit)]
        impl<$($Arg: Choose),*> Choose for ($($Arg,)*) {
            const IS_PLAIN: bool = true;

            fn choose() -> Self {
                ($(element::<$Arg>($index),)*)
            }
        }

        impl<Function: FnOnce($($Arg),*) -> Made, $($Arg: Choose,)* Made> Factory<($($Arg,)*), Made> for Function {
            fn make(self) -> Made {
                $(let $arg = element::<$Arg>($index);)*
                switch_moles(true, || self($($arg),*))
            }
        }
    };
}

for_each_arity!(tuples);

/// Whether this is a native build. There `observe` and `allow_panic` do nothing, so that an emitted
/// test without moles runs under plain `cargo test`.
const IS_NATIVE: bool = !cfg!(any(target_arch = "wasm32", target_arch = "wasm64"));

/// Records a value in the explorer's current case. The report shows the value, and a replay of the
/// case fails if the value has changed. In a native build this does nothing.
pub fn observe(name: &str, value: &(impl std::fmt::Debug + ?Sized)) {
    if IS_NATIVE {
        return;
    }
    // SAFETY: the host reads two strings. Formatting branches on every digit, which is not worth
    // exploring, so labels are not followed meanwhile.
    host::without_moles(|| unsafe {
        host::mute(1);
        let record = || {
            let text = format!("{value:?}");
            host::observe(name.as_ptr() as Word, name.len(), text.as_ptr() as Word, text.len());
        };
        host::finally(record, || host::mute(0));
    });
}

/// From here on, a panic whose message contains this text is an outcome and not a failure of a
/// parameterized test. The empty text allows every panic. Natively it does nothing.
pub fn allow_panic(containing: &str) {
    if IS_NATIVE {
        return;
    }
    // SAFETY: the host reads a string.
    host::without_moles(|| unsafe {
        host::allow_panic(containing.as_ptr() as Word, containing.len())
    });
}

/// Gives [`choose`] the inputs of a case, as JSON. Emitted tests start with this.
pub fn replay(inputs: &str) {
    // SAFETY: the host reads a string.
    host::without_moles(|| unsafe { host::replay(inputs.as_ptr() as Word, inputs.len()) });
}

/// Ends a run whose inputs are of no interest.
pub fn assumption_failed() -> ! {
    // SAFETY: the import takes no arguments.
    unsafe { host::assumption_failed() };
    unreachable!()
}

/// Tells the host a parameterized test's function and the names of its parameters.
pub fn parameters(names: &str, function: *const ()) {
    // SAFETY: the host reads a string.
    unsafe { host::parameters(names.as_ptr() as Word, names.len(), function as Word) }
}

/// Runs `body` with moles on or off. They are off for the SDK's own choosing, and on for the user's
/// code that it calls; the two may nest in any order.
fn switch_moles<T>(are_on: bool, body: impl FnOnce() -> T) -> T {
    thread_local!(static ARE_ON: Cell<bool> = const { Cell::new(true) });
    let set = |are_on| host::without_moles(|| ARE_ON.replace(are_on));
    let were_on = set(are_on);
    let run = || match (were_on, are_on) {
        (true, false) => host::without_moles(body),
        (false, true) => host::with_moles(body),
        _ => body(),
    };
    host::finally(run, || _ = set(were_on))
}

fn within<T>(kind: u32, name: Word, length: Word, choose: impl FnOnce() -> T) -> T {
    // SAFETY: for a named step the host reads a string, which each caller gives.
    unsafe { host::choice_begin(kind as Word, name, length) };
    // SAFETY: the import takes no arguments.
    host::finally(choose, || unsafe { host::choice_end() })
}

/// Chooses the field `name` of the value that is being chosen.
pub fn field<T: Choose>(name: &str) -> T {
    field_with(name, whole)
}

/// Runs `choose` to make the field `name` of the value that is being chosen.
pub fn field_with<T>(name: &str, choose: impl FnOnce() -> T) -> T {
    within(step::FIELD, name.as_ptr() as Word, name.len(), choose)
}

/// Chooses the element at `index` of the list or tuple that is being chosen.
pub fn element<T: Choose>(index: usize) -> T {
    element_with(index, whole)
}

/// Runs `choose` to make the element at `index` of the list or tuple that is being chosen.
pub fn element_with<T>(index: usize, choose: impl FnOnce() -> T) -> T {
    within(step::INDEX, 0, index, choose)
}

/// Runs `choose` to make the fields of `variant`, in the enum that is being chosen.
pub fn payload<T>(variant: &str, choose: impl FnOnce() -> T) -> T {
    within(step::VARIANT, variant.as_ptr() as Word, variant.len(), choose)
}

/// Chooses a `T` at the current path, without going into a field or an element, as for the content
/// of a `Box`.
pub fn whole<T: Choose>() -> T {
    if !T::IS_PLAIN {
        // SAFETY: the import takes no arguments.
        unsafe { host::choice_is_custom() };
    }
    switch_moles(!T::IS_BUILT_IN, T::choose)
}

/// Chooses among the space-separated `names` of an enum's variants, and returns the chosen name's
/// index.
pub fn variant(names: &str) -> usize {
    // SAFETY: the host reads a string.
    unsafe { host::choose_variant(names.as_ptr() as Word, names.len()) }
}
