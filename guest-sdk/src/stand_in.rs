//! Closures that run in place of other programs.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use moles_abi::run::{ARGS, CURRENT_DIR, VARIABLES};

use crate::host::{self, Word};

/// One run of an external program, as seen by the closure that `stand_in` runs in its place. Bytes
/// that are not UTF-8 are replaced in the arguments, the environment and the folder.
#[derive(Debug)]
#[non_exhaustive]
pub struct Run {
    /// The command-line arguments of the program that a `stand_in` closure replaces, without the
    /// program's name.
    pub args: Vec<String>,
    /// The environment variables of the program that a `stand_in` closure replaces.
    pub env: BTreeMap<String, String>,
    /// The working folder of the program that a `stand_in` closure replaces. The closure's own
    /// relative paths still start from the test's folder.
    pub current_dir: PathBuf,
    /// The standard input of the program that a `stand_in` closure replaces, for that closure to
    /// read.
    pub stdin: Stream,
    /// The standard output of the program that a `stand_in` closure replaces. `println!` in that
    /// closure does not write here, but to the test's own output.
    pub stdout: Stream,
    /// The standard error of the program that a `stand_in` closure replaces, for that closure to
    /// write to.
    pub stderr: Stream,
}

/// A standard stream of a [`Run`], in which a test's closure replaces an external program. It is
/// unbuffered, so the closure can exchange messages with the process that started the program.
#[derive(Debug)]
pub struct Stream {
    process: Word,
    descriptor: Word,
}

/// The handle that [`stand_in`] returns when a closure replaces an external program. It records the
/// arguments of each run. Dropping the handle does not remove the closure.
#[derive(Clone, Debug)]
pub struct StandIn {
    runs: Arc<Mutex<Vec<Vec<String>>>>,
}

type Closure = Box<dyn Fn(&mut Run) -> i32 + Send + Sync>;

/// Runs a closure whenever the test, or a process that it has started, starts this program. The
/// closure returns the exit code. It needs `--platform linux`.
///
/// ```
/// # #[cfg(unix)] {
/// let git = moles::process::stand_in("git", |run| {
///     run.print("main\n");
///     0
/// });
/// let output = std::process::Command::new("git").arg("branch").output().unwrap();
/// assert_eq!(output.stdout, b"main\n");
/// assert_eq!(git.runs(), [["branch"]]);
/// # }
/// ```
///
/// A name without a slash matches the program in any folder. The newest stand-in for a program
/// wins, also over a binary of the package. Each run has a thread of its own, and a panic on that
/// thread fails the test. A run that is killed stops where it next sleeps, reads or writes.
pub fn stand_in(
    program: &str,
    closure: impl Fn(&mut Run) -> i32 + Send + Sync + 'static,
) -> StandIn {
    host::without_moles(|| {
        let handle = StandIn { runs: Arc::default() };
        let kept: *mut (StandIn, Closure) =
            Box::into_raw(Box::new((handle.clone(), Box::new(closure) as Closure)));
        let (name, start) = (program.as_ptr() as Word, start as *const () as Word);
        // SAFETY: the host reads the name, and calls `start` only with `kept`, which is never freed.
        unsafe { host::stand_in(name, program.len(), start, kept as Word) };
        handle
    })
}

extern "C-unwind" fn start((handle, closure): &(StandIn, Closure)) -> i32 {
    let mut run = host::without_moles(|| {
        let run = Run::current();
        handle.lock().push(run.args.clone());
        run
    });
    closure(&mut run)
}

impl StandIn {
    /// The command-line arguments of each run so far of the program that `stand_in` has replaced,
    /// oldest first.
    pub fn runs(&self) -> Vec<Vec<String>> {
        host::without_moles(|| self.lock().clone())
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Vec<String>>> {
        self.runs.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Run {
    /// In a closure that replaces an external program, reads that program's standard input to its
    /// end, which waits until the writer has closed it.
    pub fn input(&mut self) -> String {
        let mut bytes = Vec::new();
        host::without_moles(|| {
            self.stdin.read_to_end(&mut bytes).expect("cannot read the program's input");
            String::from_utf8_lossy(&bytes).into_owned()
        })
    }

    /// In a closure that replaces an external program, writes to that program's standard output.
    pub fn print(&mut self, bytes: impl AsRef<[u8]>) {
        self.stdout.write_or_panic(bytes.as_ref());
    }

    /// In a closure that replaces an external program, writes to that program's standard error.
    pub fn eprint(&mut self, bytes: impl AsRef<[u8]>) {
        self.stderr.write_or_panic(bytes.as_ref());
    }

    fn current() -> Run {
        // SAFETY: the import takes no arguments.
        let process = unsafe { host::stood_in() };
        let texts = |part: u32| {
            // SAFETY: the host writes no more than the buffer holds.
            let fill = |buffer: &mut [u8]| unsafe {
                host::describe_run(process, part as Word, buffer.as_mut_ptr() as Word, buffer.len())
            };
            let mut bytes = vec![0; fill(&mut [])];
            fill(&mut bytes);
            let text = String::from_utf8_lossy(&bytes);
            text.split_terminator('\0').map(str::to_owned).collect::<Vec<_>>().into_iter()
        };
        let variable = |entry: String| entry.split_once('=').map(|(a, b)| (a.into(), b.into()));
        let [stdin, stdout, stderr] = [0, 1, 2].map(|descriptor| Stream { process, descriptor });
        Run {
            args: texts(ARGS).skip(1).collect(),
            env: texts(VARIABLES).filter_map(variable).collect(),
            current_dir: texts(CURRENT_DIR).collect(),
            stdin,
            stdout,
            stderr,
        }
    }
}

impl Stream {
    fn write_or_panic(&mut self, bytes: &[u8]) {
        host::without_moles(|| self.write_all(bytes).expect("cannot write the program's output"));
    }
}

fn count_or_error(result: Word) -> io::Result<usize> {
    match result as isize {
        code @ ..0 => Err(io::Error::from_raw_os_error(-code as i32)),
        _ => Ok(result),
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let address = buffer.as_mut_ptr() as Word;
        // SAFETY: the host writes no more than the buffer holds.
        count_or_error(unsafe {
            host::read_run(self.process, self.descriptor, address, buffer.len())
        })
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let address = bytes.as_ptr() as Word;
        // SAFETY: the host reads these bytes.
        count_or_error(unsafe {
            host::write_run(self.process, self.descriptor, address, bytes.len())
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
