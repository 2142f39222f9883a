//! Fakes, and what calls without a mole do.

use moles_abi::behavior;

use crate::host::{self, Word};

/// What a call does when no mole takes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Behavior {
    /// A call that no mole takes panics with the function's name, as with a strict mock.
    #[default]
    NotImplemented,
    /// A call that no mole takes returns zero, empty, `None`, `Ok` of a default, or a value built as
    /// by `moles::fake`, as with a loose mock.
    DefaultValue,
    /// A call that no mole takes runs the real code, as with a partial mock.
    Fallthrough,
    /// A call that no mole takes returns whatever the explorer chooses. In an ordinary test, that is
    /// a default value.
    Choose,
}

impl Behavior {
    pub(crate) fn code(self) -> Word {
        (match self {
            Behavior::NotImplemented => behavior::NOT_IMPLEMENTED,
            Behavior::DefaultValue => behavior::DEFAULT_VALUE,
            Behavior::Fallthrough => behavior::FALLTHROUGH,
            Behavior::Choose => behavior::CHOOSE,
        }) as Word
    }
}

/// What `moles::behave` can set the handling of calls without a mole for: the Rust path of a type, a
/// module or a crate, or a reference to a value from `moles::fake`.
pub trait Subject: sealed::Subject {}

mod sealed {
    pub trait Subject {
        /// Tells the host what calls without a mole do for `self`, which is a Rust path or a fake
        /// value. `code` is a constant of `moles_abi::behavior`.
        fn set(self, code: crate::host::Word);
    }
}

impl Subject for &str {}

impl sealed::Subject for &str {
    fn set(self, code: Word) {
        // SAFETY: the host reads these bytes, which are a string.
        host::without_moles(|| unsafe {
            host::behave_path(self.as_ptr() as Word, self.len(), code)
        });
    }
}

impl<T> Subject for &T {}

impl<T> sealed::Subject for &T {
    fn set(self, code: Word) {
        // SAFETY: the host reads a `T` there.
        unsafe { host::behave_fake(host::witness::<T>(), self as *const T as Word, code) }
    }
}

/// Says what calls without a mole do, for one fake or for every function of a type, a module or a
/// crate. A fake's own behaviour wins, and then the longest path.
///
/// ```
/// # pub mod vendor {
/// #     pub struct Web { id: u32 }
/// #     impl Web { pub fn title(&self) -> String { panic!("no server for {}", self.id) } }
/// # }
/// use moles::Behavior;
///
/// let web = moles::fake::<vendor::Web>();
/// moles::behave(&web, Behavior::DefaultValue);
/// assert_eq!(web.title(), "");
/// ```
pub fn behave(subject: impl Subject, behavior: Behavior) {
    subject.set(behavior.code());
}

/// Makes a fake: a value of any type, built without a constructor.
///
/// A fake keeps its identity when it is moved, so moles with `on = &fake` follow it. Its methods that
/// have no mole panic until [`behave`] says otherwise, and dropping it runs no real code.
pub fn fake<T>() -> T {
    // SAFETY: the host writes a valid `T`, or fails the test.
    unsafe { host::receive(|out| host::fake(host::witness::<T>(), out)) }
}
