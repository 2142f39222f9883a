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
    /// Whether a value of the implementing type is fully described by the parts that the explorer
    /// chose, so that a Rust test generated from a saved case can write it as a literal.
    #[doc(hidden)]
    const IS_PLAIN: bool = false;

    /// Whether the `moles` crate itself implements or derives `Choose` for this type. If so, moles
    /// stay off while a value of the type is built from the explorer's choices.
    #[doc(hidden)]
    const IS_BUILT_IN: bool = Self::IS_PLAIN;

    /// For a number, `bool` or `char`, which kind it is, so that the explorer can choose a whole list
    /// of this type in one call of the host. None for any other type.
    #[doc(hidden)]
    const SCALAR: Option<Scalar<Self>> = None;

    /// Builds a value of this type from the explorer's choices. Tests call the free function
    /// [`choose`] instead, which gives the input a name.
    fn choose() -> Self;
}

/// A constant of `moles_abi::scalar` (a kind of number, `bool` or `char`), as proof that the inputs
/// of that kind which the host writes are valid values of `T`. Only the `moles` crate can construct
/// it.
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

/// A function whose arguments the explorer can all choose, so that `moles::factory` can call it to
/// build a test input.
pub trait Factory<Args, Made> {
    #[doc(hidden)]
    fn make(self) -> Made;
}

/// What a constructor given to `moles::factory` may return in order to build a `T`: a `T`, an
/// `Option<T>` or a `Result<T, E>`.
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

/// Whether this build is not for WebAssembly. In a native build `observe` and `allow_panic` do
/// nothing, so that a test generated from a saved case runs under plain `cargo test` if it has no
/// moles.
const IS_NATIVE: bool = !cfg!(any(target_arch = "wasm32", target_arch = "wasm64"));

/// Records a named value as part of the expected result for the inputs that the explorer is trying.
/// The explorer's report shows the value, and a replay of those inputs fails if the value has
/// changed. In a native build this does nothing.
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

/// From here on in a parameterized test, a panic whose message contains the text `containing` is an
/// ordinary outcome and not a failure. The empty text allows every panic. In a native build this does
/// nothing.
pub fn allow_panic(containing: &str) {
    if IS_NATIVE {
        return;
    }
    // SAFETY: the host reads a string.
    host::without_moles(|| unsafe {
        host::allow_panic(containing.as_ptr() as Word, containing.len())
    });
}

/// Supplies saved inputs, as JSON, for later calls of [`choose`] to return. The Rust tests that
/// molerun generates from the explorer's saved cases start with this call.
pub fn replay(inputs: &str) {
    // SAFETY: the host reads a string.
    host::without_moles(|| unsafe { host::replay(inputs.as_ptr() as Word, inputs.len()) });
}

/// Ends the test's run because its inputs break an `assume!`, so that the explorer discards them.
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

/// Runs `body` with moles on or off. They are off while the `moles` crate builds an input from the
/// explorer's choices, and on for any user code that it calls meanwhile. The two may nest in any
/// order.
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

/// Has the explorer choose the field `name` of the test input that is being built.
pub fn field<T: Choose>(name: &str) -> T {
    field_with(name, whole)
}

/// Runs `choose`, and has the explorer record its choices as the field `name` of the test input that
/// is being built.
pub fn field_with<T>(name: &str, choose: impl FnOnce() -> T) -> T {
    within(step::FIELD, name.as_ptr() as Word, name.len(), choose)
}

/// Has the explorer choose the element at `index` of the list or tuple input that is being built.
pub fn element<T: Choose>(index: usize) -> T {
    element_with(index, whole)
}

/// Runs `choose`, and has the explorer record its choices as the element at `index` of the list or
/// tuple input that is being built.
pub fn element_with<T>(index: usize, choose: impl FnOnce() -> T) -> T {
    within(step::INDEX, 0, index, choose)
}

/// Runs `choose`, and has the explorer record its choices as the fields of `variant` in the enum
/// input that is being built.
pub fn payload<T>(variant: &str, choose: impl FnOnce() -> T) -> T {
    within(step::VARIANT, variant.as_ptr() as Word, variant.len(), choose)
}

/// Has the explorer choose a `T` as the whole of the input part that is being built, without naming a
/// field or an element within it, as for the content of a `Box`.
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
