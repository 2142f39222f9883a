//! The contract between the `moles` SDK and the host. Both sides are generated from this crate.
//!
//! Within a version, an import never changes its meaning. The host refuses a module that needs an
//! import which it lacks.
#![no_std]

/// The name of the module that the SDK imports its functions from, without the version number.
pub const MODULE_PREFIX: &str = "moles_abi_v";

/// The prefix of the `#[test]` function that `#[moles::explore]` generates for a parameterized
/// test.
pub const EXPLORE_PREFIX: &str = "moles_explore_";

/// Calls the macro `$generate!` with the import module's name and the signature of each imported
/// function. `Word` is the guest's `usize`. A witness of a type `T` is a pointer to a `fn(*mut T)`,
/// from whose debug information the host learns `T`.
#[macro_export]
macro_rules! imports {
    ($generate:ident) => {
        $generate! {
            "moles_abi_v1"
            /// Attaches the mole that the [`Request`]($crate::Request) describes, and returns its id.
            fn attach(request: Word) -> Word;
            /// Returns the id of the attached mole that the request would replace, or 0 if there is
            /// none.
            fn attached(request: Word) -> Word;
            /// Detaches a mole. Returns 1 if its closure is still in use, and so not yet dropped.
            fn detach(mole: Word) -> Word;
            /// Returns how many calls the mole with this id has taken.
            fn calls(mole: Word) -> Word;
            /// Returns the address of the closure of the mole that this thread has just entered.
            fn closure() -> Word;
            /// Describes the moled call that this thread is in, as `f(1, "x")`. Writes as much as
            /// fits in the buffer, and returns the full length.
            fn describe_call(buffer: Word, capacity: Word) -> Word;
            /// Turns this thread's moles and behaviours off, until `resume` has been called as
            /// often.
            fn suspend();
            /// Undoes one `suspend`.
            fn resume();
            /// Registers a `fn()` that the host calls after the test has returned, to verify
            /// expectations.
            fn on_finish(function: Word);
            /// Writes a fake `T` at the address `out`. `witness` points at a `fn(*mut T)`, whose
            /// debug information tells the host what `T` is.
            fn fake(witness: Word, out: Word);
            /// Writes at `out` the default or chosen value that a stub's method returns under
            /// `behavior`. `witness` gives the value's type, and `name` is the method's.
            fn behaved_value(witness: Word, out: Word, behavior: Word, name: Word, length: Word);
            /// Sets what calls without a mole do, for every function of the type, module or crate
            /// at `path`.
            fn behave_path(path: Word, length: Word, behavior: Word);
            /// Sets what methods without a mole do, for the fake at `address`. `witness` gives its
            /// type.
            fn behave_fake(witness: Word, address: Word, behavior: Word);
            /// Sets the wall clock, in nanoseconds since 1970.
            fn clock_set(nanos: u64);
            /// Moves every clock forward.
            fn clock_advance(nanos: u64);
            /// Starts choosing a field, an element or a variant of the current value; `kind` is a
            /// [`step`]($crate::step). For an element, `length` is its index.
            fn choice_begin(kind: Word, name: Word, length: Word);
            /// Ends the part of a chosen value that the matching `choice_begin` started.
            fn choice_end();
            /// Says that a factory or a hand-written `Choose` builds the current input, so an
            /// emitted test cannot write that input as a literal.
            fn choice_is_custom();
            /// Chooses a [`scalar`]($crate::scalar) of `size` bytes, and writes it at `out`.
            /// `limit` is the greatest value of the kind `UP_TO`.
            fn choose_scalar(kind: Word, size: Word, limit: u64, out: Word);
            /// Chooses `count` scalars of one kind and size, and writes them as an array at `out`.
            fn choose_scalars(kind: Word, size: Word, count: Word, out: Word);
            /// Chooses among the space-separated names of an enum's variants, and returns the
            /// chosen name's index.
            fn choose_variant(names: Word, length: Word) -> Word;
            /// Chooses the length of a list. Writes it at `out`, where the explorer tracks it, and
            /// also returns it as an untracked number.
            fn choose_length(out: Word) -> Word;
            /// Chooses a string, which `take_text` then fetches. Writes its length at `out`, where
            /// the explorer tracks it, and also returns that length untracked.
            fn choose_text(out: Word) -> Word;
            /// Writes the bytes of the string that `choose_text` has just chosen.
            fn take_text(buffer: Word);
            /// Ends the run because its inputs break an `assume!`. The explorer drops such a run.
            fn assumption_failed();
            /// With 1, stops the explorer from tracking values that depend on the inputs. With 0,
            /// resumes tracking.
            fn mute(muted: Word);
            /// Records the text of a value under a name, for `moles::observe`.
            fn observe(name: Word, name_length: Word, text: Word, length: Word);
            /// Makes each panic whose message contains `text` an ordinary outcome of the test, and
            /// not a failure.
            fn allow_panic(text: Word, length: Word);
            /// Tells the host the space-separated parameter names of a parameterized test, and its
            /// function pointer.
            fn parameters(names: Word, length: Word, function: Word);
            /// Supplies, as JSON, the values that later choices return, for `moles::replay`.
            fn replay(json: Word, length: Word);
            /// Sends connections to the `host:port` in `name` to a socket address, which is also
            /// given as text.
            fn route(name: Word, name_length: Word, address: Word, length: Word);
            /// Waits until no other thread holds the lock with this key. A thread may take it again.
            fn lock(key: Word);
            /// Undoes one `lock`.
            fn unlock(key: Word);
            /// Detaches a scoped mole, and waits until no thread is in it. Ends the test if one of
            /// its futures is alive.
            fn end_scoped(mole: Word);
            /// With 1, tells the host that a `never()` on this mole has begun. With 0, tells it
            /// that one such `never()` has ended.
            fn forbid(mole: Word, is_forbidden: Word);
            /// Reports a broken expectation, so that the test fails with `text` even if the panic
            /// that follows is caught.
            fn expectation_broken(text: Word, length: Word);
            /// Returns 1 if an async closure's future, whose type `witness` gives, borrows the
            /// closure's state mutably, and otherwise 0.
            fn borrows_mutably(witness: Word) -> Word;
            /// Fails the test because a mole's closure could keep a borrow from its argument at
            /// `index`. If `closure_witness` is not 0, the host first inspects the closure, and
            /// returns if it ignores that argument.
            fn check_borrow(closure_witness: Word, argument_witness: Word, index: Word);
            /// Waits until this thread may call the closure at the address `key`, or poll its
            /// future. `closure_witness` is 0 if threads can always share the closure, and
            /// `future_witness` is 0 if the closure is not async. Returns 1 if this thread is
            /// already inside the closure.
            fn enter_closure(key: Word, closure_witness: Word, future_witness: Word) -> Word;
            /// Undoes one `enter_closure`.
            fn leave_closure(key: Word);
            /// Ends the test because two futures of an async closure would both change its state.
            fn refuse_overlap(closure_witness: Word);
            /// Marks this thread's next panic as coming from `.panics(..)`, so that a thread or a
            /// task may swallow it.
            fn inject_panic();
            /// Replaces standard input.
            fn set_stdin(bytes: Word, length: Word);
            /// Replaces the program's arguments by a list of NUL-terminated strings.
            fn set_args(bytes: Word, length: Word);
            /// Returns how many bytes have been printed to standard output (1) or error (2) since
            /// the first call of `printed`.
            fn printed(descriptor: Word) -> Word;
            /// Copies `length` bytes of the output that `printed` counts, from the offset `start`,
            /// into the buffer.
            fn read_printed(descriptor: Word, start: Word, buffer: Word, length: Word);
            /// Registers a stand-in for the program `name`. Whenever that program is started, a new
            /// thread calls `start(closure)`, which returns the exit code.
            fn stand_in(name: Word, length: Word, start: Word, closure: Word);
            /// Returns the id of the process that the calling thread runs as a stand-in.
            fn stood_in() -> Word;
            /// Gives a stand-in its process's arguments, variables or folder, as
            /// [`part`]($crate::run) selects, in NUL-terminated strings. Writes as much as fits,
            /// and returns the full length.
            fn describe_run(process: Word, part: Word, buffer: Word, capacity: Word) -> Word;
            /// Reads from a descriptor of a stand-in's process. Returns the number of bytes, or a
            /// negated error code.
            fn read_run(process: Word, descriptor: Word, buffer: Word, capacity: Word) -> Word;
            /// Writes to a descriptor of a stand-in's process. Returns the number of bytes, or a
            /// negated error code.
            fn write_run(process: Word, descriptor: Word, bytes: Word, length: Word) -> Word;
            /// Makes the nth call of one kind fail, on the files or connections that `name`
            /// matches. `target`, `call` and `fault` are constants of [`fault`]($crate::fault).
            fn script_fault(target: Word, name: Word, length: Word, call: Word, nth: Word, fault: Word, amount: u64);
            /// Lets the explorer fail up to `most` calls on the files or connections that `name`
            /// matches.
            fn choose_faults(target: Word, name: Word, length: Word, most: Word);
            /// Delays the bytes of the connections that `name` matches by `nanos`, in each
            /// direction.
            fn set_latency(target: Word, name: Word, length: Word, nanos: u64);
            /// Limits the simulated disk's free space to `bytes`.
            fn limit_disk(bytes: u64);
            /// Ends all injected faults, and fails the test if a scripted fault has not happened.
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
            /// The size of this record in the guest's memory, in 32-bit words.
            pub const WORDS: usize = [$(stringify!($field)),*].len();

            /// Builds the record from its words, in the order in which the guest stores them.
            pub fn from_words([$($field),*]: [u32; Self::WORDS]) -> Self {
                $name { $($field),* }
            }
        }
    };
}

record! {
    /// The description of a mole that the SDK asks the host to attach. In the fields' comments,
    /// `A..` are the moled function's arguments and `R` is its result.
    Request {
        /// How the field `target` names the function: a constant of [`target`].
        target_kind,
        /// The function to mole: its function pointer, or the address of its name.
        target,
        /// The length of the function's name, if the request gives the function by name.
        target_length,
        /// The request's options, as bits of [`flag`].
        flags,
        /// The address of the only instance that the mole applies to, or 0 for all instances.
        instance,
        /// The address of the mole's boxed closure.
        closure,
        /// A pointer to the `fn(closure)` that drops the closure. Its debug information also tells
        /// the host the closure's type.
        release,
        /// A pointer to a `fn(A..) -> R` that calls the closure. Its debug information tells the
        /// host the mole's argument and result types.
        shim,
        /// A pointer to a function like `shim` that has the C calling convention.
        c_shim,
        /// For an async mole, a pointer to the `fn(closure, addresses of A..) -> future` that
        /// starts a call. 0 for any other mole.
        start,
        /// For an async mole, a pointer to the `fn(future, &mut Context) -> Poll<R>` that polls a
        /// started call.
        poll,
        /// For an async mole, a pointer to the `fn(future)` that drops a started call.
        cancel,
        /// The address of the name of the source file in which the test attaches the mole.
        file,
        /// The length of the source file's name.
        file_length,
        /// The source line on which the test attaches the mole.
        line,
    }
}

record! {
    /// The extra functions that an async mole needs to replace a function that returns a future
    /// without being an `async fn`. In memory, this record follows the [`Request`] of every async
    /// mole.
    Deferral {
        /// A pointer to a `fn(future)` that polls the mole's future once, and keeps any result for
        /// the next poll.
        settle,
        /// A pointer to a `fn(future) -> bool` that says whether the mole's future has finished.
        is_finished,
        /// A pointer to a `fn(*mut P)`, which tells the host the type `P` of the SDK's placeholder
        /// future.
        placeholder,
        /// A pointer to a `fn(out) -> *mut P` that writes a `Pin<Box<dyn Future>>` at `out`, and
        /// returns the placeholder inside for the host to fill in.
        boxed,
    }
}

/// The type that the SDK gives to an argument written as `_`, in a mole on a function given by
/// name.
pub const UNNAMED_TYPE: &str = "moles::signature::Unnamed";

/// How a request names its function.
pub mod target {
    /// The request gives the function's pointer.
    pub const POINTER: u32 = 0;
    /// The request gives the function's path as a string.
    pub const NAME: u32 = 1;
    /// The request is for `<T as Drop>::drop`, which Rust cannot name. It gives a pointer to the
    /// instantiation of [`DROP_WITNESS`] for `T`.
    pub const DROP: u32 = 2;

    /// The path of the SDK's generic function whose pointer represents a type's destructor in a
    /// request.
    pub const DROP_WITNESS: &str = "moles::target::drop_of";
    /// The prefix of each function name that a mole gives as a string. The host searches the
    /// module's data for it, to learn before the module runs which functions may be moled. A NUL
    /// ends the name.
    pub const NAME_MARKER: &str = "moles:by-name:";
}

/// Options of a request.
pub mod flag {
    /// The mole hides an earlier mole on the function until it is detached, instead of replacing
    /// that mole.
    pub const SCOPED: u32 = 1;
    /// A [`Deferral`](crate::Deferral) follows the request in memory. The host refuses an async
    /// mole without this flag.
    pub const DEFERRAL: u32 = 2;
    /// The mole's closure uses a borrowed argument that the function's future may outlive.
    pub const SHORT_LOAN: u32 = 4;
    /// Any number of threads may be in the mole's closure, because that closure is the SDK's own
    /// and guards the test's closure itself.
    pub const SHARED: u32 = 8;
}

/// What a call without a mole does.
pub mod behavior {
    /// The call panics with the function's name.
    pub const NOT_IMPLEMENTED: u32 = 0;
    /// The call returns a default value.
    pub const DEFAULT_VALUE: u32 = 1;
    /// The call runs the real function.
    pub const FALLTHROUGH: u32 = 2;
    /// The call returns a value that the explorer chooses.
    pub const CHOOSE: u32 = 3;
}

/// The kinds of step from a chosen value to one of its parts, for `choice_begin`.
pub mod step {
    /// A named field, or a whole input.
    pub const FIELD: u32 = 0;
    /// An element of a list or a tuple, by its index.
    pub const INDEX: u32 = 1;
    /// The fields of a variant.
    pub const VARIANT: u32 = 2;
}

/// The parts of a started program's description that a stand-in can ask for with `describe_run`.
pub mod run {
    /// The program's name and its arguments.
    pub const ARGS: u32 = 0;
    /// The program's environment variables, each as `NAME=value`.
    pub const VARIABLES: u32 = 1;
    /// The folder in which the program starts.
    pub const CURRENT_DIR: u32 = 2;
}

/// The numbers that describe an injected fault, in three groups: what it applies to, which call
/// fails, and how.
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

/// The kinds of number, boolean or character that the guest can ask `choose_scalar` for.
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
    /// An unsigned integer from zero up to the `limit` that `choose_scalar` is given.
    pub const UP_TO: u32 = 5;
}
