//! The contract between the `moles` SDK and the host. Both sides are generated from this crate.
//!
//! Within a version, an import never changes its meaning. The host refuses a module that needs an
//! import which it lacks.
#![no_std]

/// The name of the Wasm import module through which the `moles` crate calls molerun, without the
/// version number.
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
            /// Returns the id of the attached mole that attaching the `Request` at the address
            /// `request` would replace, or 0 if there is none.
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
            /// Turns off this thread's moles and behaviours (the rules for calls that have no mole),
            /// until `resume` has been called as often.
            fn suspend();
            /// Undoes one `suspend`, which turned this thread's moles off.
            fn resume();
            /// Registers a `fn()` that the host calls after the test has returned, to verify
            /// expectations.
            fn on_finish(function: Word);
            /// Writes at the address `out` a fake `T`: a value that the host builds without a
            /// constructor. `witness` points at a `fn(*mut T)`, whose debug information tells the
            /// host what `T` is.
            fn fake(witness: Word, out: Word);
            /// Writes at `out` the default or explorer-chosen value that a trait stub's method
            /// returns under `behavior`. `witness` points at a `fn(*mut T)` for the value's type `T`,
            /// and `name` is the method's name.
            fn behaved_value(witness: Word, out: Word, behavior: Word, name: Word, length: Word);
            /// Sets what calls without a mole do, for every function of the type, module or crate
            /// whose Rust path is the string at `path`.
            fn behave_path(path: Word, length: Word, behavior: Word);
            /// Sets what methods without a mole do, for the fake (a value built by `moles::fake`) at
            /// `address`. `witness` points at a `fn(*mut T)` for the fake's type `T`.
            fn behave_fake(witness: Word, address: Word, behavior: Word);
            /// Sets the test's simulated wall clock, in nanoseconds since 1970.
            fn clock_set(nanos: u64);
            /// Moves every simulated clock of the test forward by `nanos` nanoseconds.
            fn clock_advance(nanos: u64);
            /// Tells the host that the next choices of input belong to one field, element or enum
            /// variant of the value that is being chosen. `kind` is a [`step`]($crate::step). For an
            /// element, `length` is its index.
            fn choice_begin(kind: Word, name: Word, length: Word);
            /// Tells the host that the field, element or variant of a test input which the matching
            /// `choice_begin` started is complete.
            fn choice_end();
            /// Says that a factory function or a hand-written `Choose` builds the input that is being
            /// chosen, so a Rust test generated from a saved case cannot write that input as a
            /// literal.
            fn choice_is_custom();
            /// Has the explorer choose a [`scalar`]($crate::scalar) input of `size` bytes, and writes
            /// it at `out`. If `kind` is `UP_TO`, `limit` is the greatest value allowed.
            fn choose_scalar(kind: Word, size: Word, limit: u64, out: Word);
            /// Has the explorer choose `count` numbers, booleans or characters of one kind and size,
            /// and writes them as an array at `out`.
            fn choose_scalars(kind: Word, size: Word, count: Word, out: Word);
            /// Chooses among the space-separated names of an enum's variants, and returns the
            /// chosen name's index.
            fn choose_variant(names: Word, length: Word) -> Word;
            /// Chooses the length of a list input. Writes it at `out`, where the explorer tracks how
            /// the test uses it, and also returns it as an untracked number.
            fn choose_length(out: Word) -> Word;
            /// Chooses a string input, which `take_text` then fetches. Writes its length at `out`,
            /// where the explorer tracks how the test uses it, and also returns that length
            /// untracked.
            fn choose_text(out: Word) -> Word;
            /// Writes the bytes of the string that `choose_text` has just chosen.
            fn take_text(buffer: Word);
            /// Ends the test's run because its inputs break an `assume!`. The explorer discards those
            /// inputs.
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
            /// Supplies saved inputs as JSON, which later calls of `moles::choose` return. It
            /// implements `moles::replay`.
            fn replay(json: Word, length: Word);
            /// In the simulated network, sends connections to the `host:port` in `name` to the socket
            /// address in `address`. Both are given as text.
            fn route(name: Word, name_length: Word, address: Word, length: Word);
            /// Takes the host's reentrant lock that the number `key` identifies, and waits while
            /// another thread holds it.
            fn lock(key: Word);
            /// Undoes one call of `lock` on the host's reentrant lock that the number `key`
            /// identifies.
            fn unlock(key: Word);
            /// Detaches a mole at the end of its `moles::scope`, and waits until no thread is in it.
            /// Ends the test if a future that the mole started is still alive.
            fn end_scoped(mole: Word);
            /// With `is_forbidden` 1, tells the host that a `never()` expectation, which forbids
            /// calls of this mole's function, has begun. With 0, tells it that one has ended.
            fn forbid(mole: Word, is_forbidden: Word);
            /// Reports a broken expectation, so that the test fails with `text` even if the panic
            /// that follows is caught.
            fn expectation_broken(text: Word, length: Word);
            /// Returns 1 if an async closure's future borrows the closure's state mutably, and
            /// otherwise 0. `witness` points at a `fn(*mut T)`, where `T` is the future's type.
            fn borrows_mutably(witness: Word) -> Word;
            /// Fails the test because a mole's closure could keep a borrow from its argument at
            /// `index`. Each witness points at a `fn(*mut T)` that tells the host a type. If
            /// `closure_witness` is not 0, the host first inspects the closure, and returns if the
            /// closure ignores that argument.
            fn check_borrow(closure_witness: Word, argument_witness: Word, index: Word);
            /// Waits until this thread may call the test's closure at the address `key`, or poll its
            /// future. Returns 1 if this thread is already inside the closure.
            ///
            /// Each witness points at a `fn(*mut T)` that tells the host a type. `closure_witness` is
            /// 0 if threads can always share the closure, and `future_witness` is 0 if the closure is
            /// not async.
            fn enter_closure(key: Word, closure_witness: Word, future_witness: Word) -> Word;
            /// Tells the host that this thread has left the test's closure at the address `key`,
            /// which undoes one `enter_closure`.
            fn leave_closure(key: Word);
            /// Ends the test because two futures of one async closure would both change the closure's
            /// captured state.
            fn refuse_overlap(closure_witness: Word);
            /// Marks this thread's next panic as requested by an expectation's `.panics(..)`, so that
            /// the test does not fail if a thread or a task swallows the panic.
            fn inject_panic();
            /// Replaces the test's standard input by the `length` bytes at the address `bytes`.
            fn set_stdin(bytes: Word, length: Word);
            /// Replaces the program's arguments by a list of NUL-terminated strings.
            fn set_args(bytes: Word, length: Word);
            /// Returns how many bytes have been printed to standard output (1) or error (2) since
            /// the first call of `printed`.
            fn printed(descriptor: Word) -> Word;
            /// Copies `length` bytes of what the test has printed to standard output (1) or error (2)
            /// into `buffer`. The offset `start` counts from the first call of `printed`.
            fn read_printed(descriptor: Word, start: Word, buffer: Word, length: Word);
            /// Registers a closure to run in place of the external program `name`. Whenever that
            /// program is started, a new thread calls `start(closure)`, which returns the exit code.
            fn stand_in(name: Word, length: Word, start: Word, closure: Word);
            /// Returns the id of the simulated process for which the calling thread runs a `stand_in`
            /// closure in place of a real program.
            fn stood_in() -> Word;
            /// Gives a closure that runs in place of a program the arguments, environment or working
            /// folder of its process, as [`part`]($crate::run) selects, in NUL-terminated strings.
            /// Writes as much as fits, and returns the full length.
            fn describe_run(process: Word, part: Word, buffer: Word, capacity: Word) -> Word;
            /// For a closure that runs in place of a program, reads from a file descriptor of its
            /// simulated process. Returns the number of bytes, or a negated error code.
            fn read_run(process: Word, descriptor: Word, buffer: Word, capacity: Word) -> Word;
            /// For a closure that runs in place of a program, writes to a file descriptor of its
            /// simulated process. Returns the number of bytes, or a negated error code.
            fn write_run(process: Word, descriptor: Word, bytes: Word, length: Word) -> Word;
            /// Makes the `nth` system call of one kind fail, on the simulated files or connections
            /// that `name` matches. `target` (files or connections), `call` and `fault` are constants
            /// of [`fault`]($crate::fault).
            fn script_fault(target: Word, name: Word, length: Word, call: Word, nth: Word, fault: Word, amount: u64);
            /// Lets the explorer fail up to `most` system calls on the simulated files or connections
            /// that `name` matches.
            fn choose_faults(target: Word, name: Word, length: Word, most: Word);
            /// Delays the bytes of the connections that `name` matches by `nanos`, in each
            /// direction.
            fn set_latency(target: Word, name: Word, length: Word, nanos: u64);
            /// Limits the simulated disk's free space to `bytes`.
            fn limit_disk(bytes: u64);
            /// Ends all injected file and network failures, and fails the test if one that it asked
            /// for has not happened.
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
            /// The size of this `#[repr(C)]` struct in the Wasm guest's memory, in 32-bit words.
            pub const WORDS: usize = [$(stringify!($field)),*].len();

            /// Builds the struct from the 32-bit words of its fields, in the order in which the Wasm
            /// guest stores them.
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
        /// Whether a request to attach a mole gives the function by pointer, by name or as a type's
        /// destructor: a constant of [`target`].
        target_kind,
        /// The function to mole: its function pointer, or the address of its name.
        target,
        /// The length of the function's name, if the request gives the function by name.
        target_length,
        /// The options of a request to attach a mole, as bits of [`flag`].
        flags,
        /// The address of the only object (the method's `self`) that the mole applies to, or 0 for
        /// all objects.
        instance,
        /// The address of the mole's boxed closure.
        closure,
        /// A pointer to the `fn(closure)` that drops the mole's boxed closure. Its debug information
        /// also tells the host the closure's type.
        release,
        /// A pointer to a function that has the moled function's signature and calls the mole's
        /// closure. Its debug information tells the host the mole's argument and result types.
        shim,
        /// A pointer to a function that has the moled function's arguments and result, uses the C
        /// calling convention, and calls the mole's closure.
        c_shim,
        /// For an async mole, a pointer to the function that starts a call: it takes the closure and
        /// the addresses of the arguments, and returns a future. 0 for any other mole.
        start,
        /// For an async mole, a pointer to the function that polls the future of one call. It takes
        /// that future and a `&mut Context`, and returns a `Poll` of the mole's result.
        poll,
        /// For an async mole, a pointer to the function that drops the future of one call.
        cancel,
        /// The address of the name of the source file in which the test attaches the mole.
        file,
        /// The length in bytes of the name of the source file in which the test attaches the mole.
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
        /// A pointer to a `fn(*mut P)`, which tells the host the type `P` of the dummy future that a
        /// moled function returns boxed. The host forwards the dummy's polls to the mole's future.
        placeholder,
        /// A pointer to a `fn(out) -> *mut P` that writes at `out` a `Pin<Box<dyn Future>>` for a
        /// moled function to return. It returns the dummy future `P` inside the box, which the host
        /// links to the mole's future.
        boxed,
    }
}

/// The type that the SDK gives to an argument written as `_`, in a mole on a function given by
/// name.
pub const UNNAMED_TYPE: &str = "moles::signature::Unnamed";

/// The ways in which a request to attach a mole can identify the function to replace.
pub mod target {
    /// A request to attach a mole identifies the function by its function pointer.
    pub const POINTER: u32 = 0;
    /// A request to attach a mole identifies the function by its Rust path, as a string.
    pub const NAME: u32 = 1;
    /// A request to attach a mole is for `<T as Drop>::drop`, which Rust cannot name. The request
    /// gives a pointer to the instantiation of [`DROP_WITNESS`] for `T`.
    pub const DROP: u32 = 2;

    /// The Rust path of the generic function whose pointer stands for a type's destructor in a
    /// request to attach a mole.
    pub const DROP_WITNESS: &str = "moles::target::drop_of";
    /// The prefix of each function name that a mole gives as a string. The host searches the
    /// module's data for it, to learn before the module runs which functions may be moled. A NUL
    /// ends the name.
    pub const NAME_MARKER: &str = "moles:by-name:";
}

/// The option bits of a request to attach a mole.
pub mod flag {
    /// A flag for attaching a mole: the new mole hides an earlier one on the same function until the
    /// new one is detached, instead of replacing it.
    pub const SCOPED: u32 = 1;
    /// A flag for attaching a mole: a [`Deferral`](crate::Deferral), with more functions for an async
    /// mole, follows the request in memory. The host refuses an async mole without this flag.
    pub const DEFERRAL: u32 = 2;
    /// A flag for attaching an async mole: its closure uses a borrowed argument that the moled
    /// function's future may outlive.
    pub const SHORT_LOAN: u32 = 4;
    /// A flag for attaching a mole: any number of threads may be in its closure, because that closure
    /// is a wrapper from the `moles` crate which itself guards the test's closure.
    pub const SHARED: u32 = 8;
}

/// The codes by which the host is told a `moles::Behavior`: what a call does when no mole takes it.
pub mod behavior {
    /// A call that has no mole panics with the function's name.
    pub const NOT_IMPLEMENTED: u32 = 0;
    /// A call that has no mole returns a default value.
    pub const DEFAULT_VALUE: u32 = 1;
    /// A call that has no mole runs the real function.
    pub const FALLTHROUGH: u32 = 2;
    /// A call that has no mole returns a value that the explorer chooses.
    pub const CHOOSE: u32 = 3;
}

/// The kinds of part (field, element or enum variant) of a test input that `choice_begin` can start
/// choosing.
pub mod step {
    /// Tells `choice_begin` that a named field of a test input is chosen next, or a whole named
    /// input.
    pub const FIELD: u32 = 0;
    /// Tells `choice_begin` that an element of a list or tuple input, given by its index, is chosen
    /// next.
    pub const INDEX: u32 = 1;
    /// Tells `choice_begin` that the fields of one variant of an enum input are chosen next.
    pub const VARIANT: u32 = 2;
}

/// What a closure that runs in place of an external program can ask `describe_run` about how that
/// program was started.
pub mod run {
    /// Asks `describe_run` for the name and the arguments of the program that a test's closure
    /// replaces.
    pub const ARGS: u32 = 0;
    /// Asks `describe_run` for the environment variables, each as `NAME=value`, of the program that a
    /// test's closure replaces.
    pub const VARIABLES: u32 = 1;
    /// Asks `describe_run` for the working folder of the program that a test's closure replaces.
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
    /// Asks the explorer, through `choose_scalar`, for an input of type `bool`.
    pub const BOOL: u32 = 0;
    /// Asks the explorer, through `choose_scalar`, for an input of type `char`.
    pub const CHAR: u32 = 1;
    /// Asks the explorer, through `choose_scalar`, for an input of type `f32` or `f64`.
    pub const FLOAT: u32 = 2;
    /// Asks the explorer, through `choose_scalar`, for an input that is a signed integer.
    pub const SIGNED: u32 = 3;
    /// Asks the explorer, through `choose_scalar`, for an input that is an unsigned integer.
    pub const UNSIGNED: u32 = 4;
    /// An unsigned integer from zero up to the `limit` that `choose_scalar` is given.
    pub const UP_TO: u32 = 5;
}
