//! The table of every function of Linux's C library that the host provides.
//!
//! # Adding a function
//!
//! 1. If the function acts on files, sockets or processes, put what it does in `molerun-world`, as a
//!    method of `System` with a unit test. One that only reports constants, settings or the clock, as
//!    `uname` does, needs just the handler of step 3.
//! 2. Add a row to the file of this folder for its subject. Nearly every row is made by [`on_world`], from
//!    the function's name, the [role](calls::param::Param) of each C parameter, and a handler. Such a call can
//!    be recorded and replayed. [`function::on_process`] is only for a function that needs the guest's threads
//!    or signals. A row with `wide_as` also stands for the function's variant with a 64-bit `time_t`.
//! 3. Write the handler in the file of `calls/` for that subject. It reads its arguments from a
//!    `Call`, and returns the C function's result. A new constant goes in `calls/constants.rs`.
//! 4. A new struct goes in `calls/layouts.rs`, with the `libc` crate's names and the offsets of 32-bit
//!    musl. List only the fields that you use; `tests/guests/syscalls/tests/tables.rs` checks them. To
//!    return a struct, do as the row and the handler of `uname` do: declare an `Out` parameter of its
//!    size, fill a `call.record(..)`, and pass that to `call.finish`.
//! 5. Test the function in `tests/guests/syscalls/tests`: in `calls/SUBJECT.rs` if the test also passes
//!    on real Linux, and otherwise in `only_molerun.rs`. `tests/run syscalls::` runs those both ways.
//! 6. Add `name:letters` to the fuzzer's list in `tests/e2e/fuzz/linux.rs`, with one letter for each
//!    parameter. `Arguments::tame` in that file explains the letters.
//! 7. Add a step that calls the function to `tests/differential`, which compares it with Linux.
//!
//! A command of `fcntl` or a request of `ioctl` is a row of its own list, in `calls/descriptors.rs`.

mod descriptors;
mod files;
mod processes;
mod sockets;
mod threads;
mod time;

use std::collections::HashMap;
use std::sync::LazyLock;

use molerun_world::Errno;

use super::calls::constants::*;
use super::calls::{self, Selector, on_world};
use super::process::function;
use super::row::{Handler, IntoRow, Row};

/// System calls that fail with `ENOSYS`. Libraries probe for them, and fall back on older calls.
const PROBED: [u32; 10] = [
    SYS_clone3,
    SYS_close_range,
    SYS_futex_waitv,
    SYS_io_uring_setup,
    SYS_landlock_create_ruleset,
    SYS_membarrier,
    SYS_openat2,
    SYS_pidfd_open,
    SYS_preadv2,
    SYS_pwritev2,
];

/// C's variadic `syscall` function, through which crates reach by number the system calls that an
/// older C library lacks.
static SYSCALL: Selector =
    Selector { name: "syscall", key: "number", takes_descriptor: false, select: select_by_number };

static ROWS: LazyLock<Vec<Row>> = LazyLock::new(|| {
    let absent = on_world("syscall", &[], |_| Err(Errno::NotImplemented.into()));
    let probed = PROBED.map(|number| absent.only_by_number(number));
    let with_twin = |row: Row| [Some(row), row.wide_twin()];
    let subjects =
        [descriptors::all, files::all, processes::all, sockets::all, threads::all, time::all];
    let rows = subjects.into_iter().flat_map(|all| all()).chain([(&SYSCALL).into_row()]);
    rows.flat_map(with_twin).flatten().chain(probed).collect()
});

/// Returns the host's implementation of the Linux C library function that a guest imports as `name`
/// from `module`.
pub(crate) fn by_import(module: &str, name: &str) -> Option<&'static Row> {
    static INDEX: LazyLock<HashMap<(&str, &str), &Row>> =
        LazyLock::new(|| ROWS.iter().filter_map(|row| Some((row.import()?, row))).collect());
    let index: &HashMap<(&str, &str), &'static Row> = &INDEX;
    index.get(&(module, name)).copied()
}

/// Returns the function that `syscall` runs for a Linux system call number. It uses an index and not
/// a search, since every `futex` call comes here.
fn by_number(number: u32) -> Option<&'static Row> {
    static INDEX: LazyLock<Vec<Option<&Row>>> = LazyLock::new(|| {
        let highest = ROWS.iter().filter_map(|row| row.number).max().unwrap_or(0);
        let mut index = vec![None; highest as usize + 1];
        for row in ROWS.iter() {
            row.number.into_iter().for_each(|number| index[number as usize] = Some(row));
        }
        index
    });
    *INDEX.get(number as usize)?
}

fn select_by_number(number: u32) -> Option<&'static calls::Function> {
    match &by_number(number)?.handler {
        Handler::World(function) => Some(function),
        Handler::Selector(_) | Handler::Process(_) => None,
    }
}

impl Row {
    /// Returns the implementation of a call of this C function, if the call acts on the guest's own
    /// threads, signals or child processes. For `syscall`, that depends on the number in its
    /// arguments.
    pub(crate) fn process_handler(
        &'static self,
        args: &[u64],
    ) -> Option<&'static function::Function> {
        let row = match self.handler {
            Handler::Selector(selector) if std::ptr::eq(selector, &SYSCALL) => {
                by_number(args[0] as u32)?
            }
            _ => self,
        };
        match &row.handler {
            Handler::Process(function) => Some(function),
            Handler::World(_) | Handler::Selector(_) => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn no_row_hides_another() {
        let (mut imports, mut numbers) = (BTreeSet::new(), BTreeSet::new());
        for row in ROWS.iter() {
            assert!(row.import().is_none_or(|it| imports.insert(it)), "{:?}", row.import());
            assert!(row.number.is_none_or(|it| numbers.insert(it)), "{:?}", row.number);
        }
    }

    /// A thread or signal function that is reached through `syscall` gets the arguments of `syscall`
    /// itself, and not those in its variadic list. So it must expect those, or none.
    #[test]
    fn a_numbered_process_handler_expects_the_arguments_of_syscall_or_none() {
        for row in ROWS.iter().filter(|row| row.number.is_some()) {
            if let Handler::Process(function) = &row.handler {
                assert!(
                    function.name == "syscall" || row.signature().params.is_empty(),
                    "{}",
                    function.name
                );
            }
        }
    }
}
