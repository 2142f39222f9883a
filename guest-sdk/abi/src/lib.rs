//! The contract between the `moles` SDK and the host. Both sides are generated from this crate.
//!
//! Within a version, an import never changes its meaning. The host refuses a module that needs an
//! import which it lacks.
#![no_std]

/// The import module's name, less its version.
pub const MODULE_PREFIX: &str = "moles_abi_v";

/// Starts the name of the `#[test]` that runs a parameterized test.
pub const EXPLORE_PREFIX: &str = "moles_explore_";

/// Gives `$generate!` the import module's name and its functions. `Word` is a `usize` of the guest.
#[macro_export]
macro_rules! imports {
    ($generate:ident) => {
        $generate! {
            "moles_abi_v1"
            /// Attaches the mole that the [`Request`]($crate::Request) describes, and returns its id.
            fn attach(request: Word) -> Word;
            /// The id of the mole that the request would replace, or 0.
            fn attached(request: Word) -> Word;
            /// Detaches a mole. Returns 1 if its closure is still in use, and so not yet dropped.
            fn detach(mole: Word) -> Word;
            /// How many calls a mole has taken.
            fn calls(mole: Word) -> Word;
            /// The closure of the mole whose shim has just been entered.
            fn closure() -> Word;
            /// Writes as much as fits of a description of the innermost moled call, and returns its length.
            fn describe_call(buffer: Word, capacity: Word) -> Word;
            /// Turns moles and behaviours off, until as many calls of `resume`.
            fn suspend();
            /// Undoes one `suspend`.
            fn resume();
            /// Asks for a `fn()` to be called when the test has returned.
            fn on_finish(function: Word);
            /// Writes a fake `T`. A witness is a pointer to a `fn(*mut T)`, whose DWARF tells `T`.
            fn fake(witness: Word, out: Word);
            /// Writes the `T` that a behaviour gives, for the method of this name.
            fn behaved_value(witness: Word, out: Word, behavior: Word, name: Word, length: Word);
            /// Sets the behaviour of a type, a module or a crate.
            fn behave_path(path: Word, length: Word, behavior: Word);
            /// Sets the behaviour of the fake `T` at an address.
            fn behave_fake(witness: Word, address: Word, behavior: Word);
            /// Sets the wall clock, in nanoseconds since 1970.
            fn clock_set(nanos: u64);
            /// Moves every clock forward.
            fn clock_advance(nanos: u64);
            /// Goes into a part of the value being chosen, by a [`step`]($crate::step). An index is
            /// given as the length.
            fn choice_begin(kind: Word, name: Word, length: Word);
            /// Comes out of it again.
            fn choice_end();
            /// Says that the value being chosen is more than its parts.
            fn choice_is_custom();
            /// Writes a chosen [`scalar`]($crate::scalar).
            fn choose_scalar(kind: Word, size: Word, limit: u64, out: Word);
            /// Writes the elements of a list of such scalars.
            fn choose_scalars(kind: Word, size: Word, count: Word, out: Word);
            /// The index of one of the names, which spaces separate.
            fn choose_variant(names: Word, length: Word) -> Word;
            /// Writes a chosen length, and returns it as a number that the explorer does not follow.
            fn choose_length(out: Word) -> Word;
            /// The same, for a string.
            fn choose_text(out: Word) -> Word;
            /// Writes that string's bytes.
            fn take_text(buffer: Word);
            /// Ends the run.
            fn assumption_failed();
            /// Stops the explorer from following values, or lets it go on.
            fn mute(muted: Word);
            /// Records a value's text under a name.
            fn observe(name: Word, name_length: Word, text: Word, length: Word);
            /// Allows the panics whose messages contain a text.
            fn allow_panic(text: Word, length: Word);
            /// Gives a parameterized test's function, and its parameters' names with spaces between.
            fn parameters(names: Word, length: Word, function: Word);
            /// Gives the inputs to choose, as JSON.
            fn replay(json: Word, length: Word);
            /// Leads a `host:port` to a socket address, which is given as text.
            fn route(name: Word, name_length: Word, address: Word, length: Word);
            /// Waits until no other thread holds the lock with this key. A thread may take it again.
            fn lock(key: Word);
            /// Undoes one `lock`.
            fn unlock(key: Word);
            /// Detaches a scoped mole, and waits until no thread is in it. Ends the test if one of
            /// its futures is alive.
            fn end_scoped(mole: Word);
            /// Counts a `never()` on a mole, or with 0 counts it off again.
            fn forbid(mole: Word, is_forbidden: Word);
            /// Says why the test must fail, even if the panic that follows is caught.
            fn expectation_broken(text: Word, length: Word);
            /// Returns 0 if the future of an async closure has only shared borrows of that closure.
            fn borrows_mutably(witness: Word) -> Word;
            /// Ends the test because a closure could keep a borrow out of the argument at an index.
            /// Given the closure's witness and not 0, it returns if the closure ignores that argument.
            fn check_borrow(closure_witness: Word, argument_witness: Word, index: Word);
            /// Waits until this thread may call the closure at `key`, or poll a future of it. A witness
            /// is 0 for a closure that any threads can share, and for no future. Returns 1 if this
            /// thread is in that closure already.
            fn enter_closure(key: Word, closure_witness: Word, future_witness: Word) -> Word;
            /// Undoes one `enter_closure`.
            fn leave_closure(key: Word);
            /// Ends the test because two futures of an async closure would both change its state.
            fn refuse_overlap(closure_witness: Word);
            /// Says that the test has asked for this thread's next panic, which may go unobserved.
            fn inject_panic();
            /// Replaces standard input.
            fn set_stdin(bytes: Word, length: Word);
            /// Replaces the program's arguments. A NUL ends each.
            fn set_args(bytes: Word, length: Word);
            /// How many bytes descriptor 1 or 2 has been given since this was first asked.
            fn printed(descriptor: Word) -> Word;
            /// Writes some of those bytes.
            fn read_printed(descriptor: Word, start: Word, buffer: Word, length: Word);
            /// Has a thread call `start(closure)` whenever this program is started. It returns the
            /// exit code.
            fn stand_in(name: Word, length: Word, start: Word, closure: Word);
            /// The process that such a thread plays.
            fn stood_in() -> Word;
            /// Writes as much as fits of a [part]($crate::run) of what that process was started
            /// with, and returns its length. A NUL ends each string.
            fn describe_run(process: Word, part: Word, buffer: Word, capacity: Word) -> Word;
            /// Reads as that process, and returns a count or a negated error code.
            fn read_run(process: Word, descriptor: Word, buffer: Word, capacity: Word) -> Word;
            /// Writes as that process, likewise.
            fn write_run(process: Word, descriptor: Word, bytes: Word, length: Word) -> Word;
            /// Fails the nth call of a target. The numbers are those of [`fault`]($crate::fault).
            fn script_fault(target: Word, name: Word, length: Word, call: Word, nth: Word, fault: Word, amount: u64);
            /// Lets at most so many of a target's calls fail in a chosen way.
            fn choose_faults(target: Word, name: Word, length: Word, most: Word);
            /// Delays the bytes of a target's connections.
            fn set_latency(target: Word, name: Word, length: Word, nanos: u64);
            /// Leaves the disk room for so many bytes.
            fn limit_disk(bytes: u64);
            /// Verifies and ends all faults.
            fn stop_faults();
        }
    };
}

macro_rules! record {
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug)]
        #[repr(C)]
        pub struct $name<Word> {
            $($(#[$field_doc])* pub $field: Word,)*
        }

        impl $name<u32> {
            /// Its size in the guest.
            pub const WORDS: usize = [$(stringify!($field)),*].len();

            /// Reads it from the guest's words.
            pub fn from_words([$($field),*]: [u32; Self::WORDS]) -> Self {
                $name { $($field),* }
            }
        }
    };
}

record! {
    /// A mole to attach. `A` are the target's arguments and `R` its result.
    Request {
        /// One of [`target`].
        target_kind,
        /// A function pointer, or the address of a name.
        target,
        /// The name's length.
        target_length,
        /// Bits of [`flag`].
        flags,
        /// The address of the one instance that it is for, or 0.
        instance,
        /// The boxed closure.
        closure,
        /// `fn(closure)`, which drops it. It is also a witness of the closure's type.
        release,
        /// `fn(A..) -> R`, which calls the closure. Its DWARF tells the mole's types.
        shim,
        /// The same as `extern "C"`.
        c_shim,
        /// For an async mole, `fn(closure, addresses of A..) -> future`; otherwise 0.
        start,
        /// `fn(future, &mut Context) -> Poll<R>`.
        poll,
        /// `fn(future)`, which drops it.
        cancel,
        /// The address of the name of the file that attaches it.
        file,
        /// That name's length.
        file_length,
        /// The line that attaches it.
        line,
    }
}

record! {
    /// What an async mole needs to stand in for a function that is not an `async fn`, and that only
    /// returns a future. It follows a [`Request`] that has [`flag::DEFERRAL`].
    Deferral {
        /// `fn(future)`, which polls it once and keeps its result for the next poll.
        settle,
        /// `fn(future) -> bool`: whether it has run to its end.
        is_finished,
        /// A witness of a future `P` that only holds a place.
        placeholder,
        /// `fn(out) -> *mut P`, which writes a `Pin<Box<dyn Future>>` and leaves its `P` to be written.
        boxed,
    }
}

/// What stands for a `_` among the arguments of a function that is given by its name.
pub const UNNAMED_TYPE: &str = "moles::signature::Unnamed";

/// How a request names its function.
pub mod target {
    /// By its pointer.
    pub const POINTER: u32 = 0;
    /// By its path.
    pub const NAME: u32 = 1;
    /// As `Drop::drop` of the `T` of a pointer to a `fn(&mut T)`, which is [`DROP_WITNESS`].
    pub const DROP: u32 = 2;

    /// The path of that function in the SDK.
    pub const DROP_WITNESS: &str = "moles::target::drop_of";
    /// A name stands in the module's data after this and before a NUL, so that the host can find
    /// it before the module runs.
    pub const NAME_MARKER: &str = "moles:by-name:";
}

/// Options of a request.
pub mod flag {
    /// It hides an earlier mole until it is detached, and does not replace it.
    pub const SCOPED: u32 = 1;
    /// A [`Deferral`](crate::Deferral) follows it.
    pub const DEFERRAL: u32 = 2;
    /// Its closure uses a borrow that the function's future may outlive.
    pub const SHORT_LOAN: u32 = 4;
    /// Any number of threads may be in its closure, which is the SDK's own and guards the test's.
    pub const SHARED: u32 = 8;
}

/// What a call without a mole does.
pub mod behavior {
    /// Panic.
    pub const NOT_IMPLEMENTED: u32 = 0;
    /// Return a default value.
    pub const DEFAULT_VALUE: u32 = 1;
    /// Run the original.
    pub const FALLTHROUGH: u32 = 2;
    /// Return a chosen value.
    pub const CHOOSE: u32 = 3;
}

/// The ways into a part of a value.
pub mod step {
    /// A named field, or a whole input.
    pub const FIELD: u32 = 0;
    /// An element.
    pub const INDEX: u32 = 1;
    /// The fields of a variant.
    pub const VARIANT: u32 = 2;
}

/// What a program is started with.
pub mod run {
    /// Its name and its arguments.
    pub const ARGS: u32 = 0;
    /// Each `NAME=value`.
    pub const VARIABLES: u32 = 1;
    /// Its current folder.
    pub const CURRENT_DIR: u32 = 2;
}

/// The targets, the calls and the kinds of a fault.
#[allow(missing_docs, reason = "the names are those of the SDK's `faults`")]
pub mod fault {
    pub const FILES: u32 = 0;
    pub const OUTGOING: u32 = 1;
    pub const INCOMING: u32 = 2;

    pub const OPEN: u32 = 0;
    pub const READ: u32 = 1;
    pub const WRITE: u32 = 2;
    pub const SYNC: u32 = 3;
    pub const RENAME: u32 = 4;
    pub const CONNECT: u32 = 5;

    pub const IO: u32 = 0;
    pub const NO_SPACE: u32 = 1;
    pub const DENIED: u32 = 2;
    pub const TOO_MANY_OPEN: u32 = 3;
    pub const REFUSED: u32 = 4;
    pub const RESET: u32 = 5;
    pub const SHORT: u32 = 6;
    pub const SLOW: u32 = 7;
}

/// The kinds of scalar.
pub mod scalar {
    /// `bool`.
    pub const BOOL: u32 = 0;
    /// `char`.
    pub const CHAR: u32 = 1;
    /// `f32` or `f64`.
    pub const FLOAT: u32 = 2;
    /// A signed integer.
    pub const SIGNED: u32 = 3;
    /// An unsigned integer.
    pub const UNSIGNED: u32 = 4;
    /// An unsigned integer of at most the limit.
    pub const UP_TO: u32 = 5;
}
