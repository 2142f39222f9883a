//! What a mole is attached to.

use moles_abi::target;

use crate::host::Word;

/// The function that a mole or an expectation is for, and the place in the test that names it.
#[derive(Clone, Copy)]
pub struct Target {
    pub(crate) kind: u32,
    pub(crate) pointer: Word,
    /// The moled function's Rust path as the test has written it. Messages show it, and the host
    /// looks it up if the test gave the function as a string.
    pub(crate) text: &'static str,
    pub(crate) file: &'static str,
    pub(crate) line: u32,
}

impl Target {
    /// Describes the function to be moled when the test names it as a Rust path, and so has a pointer
    /// to it. `text` is that path as written, and `file` and `line` locate it in the test.
    pub fn pointer(pointer: *const (), text: &'static str, file: &'static str, line: u32) -> Self {
        Target { kind: target::POINTER, pointer: pointer as Word, text, file, line }
    }

    /// Describes `<T as Drop>::drop` as the function to be moled. Rust cannot name that function, so
    /// it is given as a pointer to [`drop_of`] for that `T`.
    pub fn destructor(
        pointer: *const (),
        text: &'static str,
        file: &'static str,
        line: u32,
    ) -> Self {
        Target { kind: target::DROP, ..Target::pointer(pointer, text, file, line) }
    }

    /// Describes the function to be moled when the test names it in a string. `marked` is that name
    /// between a NUL at the end and `NAME_MARKER`, the prefix by which the host finds it in the
    /// module's data.
    pub fn name(marked: &'static str, file: &'static str, line: u32) -> Self {
        crate::host::without_moles(|| {
            let text = &marked[target::NAME_MARKER.len()..marked.len() - 1];
            Target { kind: target::NAME, pointer: text.as_ptr() as Word, text, file, line }
        })
    }
}

/// The address of the only receiver that a mole applies to, or 0 for all receivers.
#[derive(Clone, Copy)]
pub struct Instance(pub(crate) Word);

impl Instance {
    /// Makes a mole on a method apply to every receiver, and not to one object only.
    pub const ALL: Instance = Instance(0);

    pub(crate) fn at<T: ?Sized>(instance: &T) -> Self {
        Instance(instance as *const T as *const () as Word)
    }
}

/// Represents `<T as Drop>::drop` in a mole, since Rust does not let code name that function. It is
/// never called.
#[expect(drop_bounds, reason = "only a type that implements `Drop` has that function")]
pub fn drop_of<T: Drop>(value: &mut T) {
    // SAFETY: this never runs. It keeps the destructor in the module.
    unsafe { std::ptr::drop_in_place(value) }
}
