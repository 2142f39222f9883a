//! The `molerun` command.
//!
//! Each module uses only those above it:
//!
//! | Module | Its job |
//! |---|---|
//! | `logging`, `signals` | the log of `MOLERUN_LOG`, and ending the process in good order |
//! | `report` | the runner's events, and all that prints them |
//! | `options` | the command line, `molerun.toml` and the variables |
//! | `cargo` | building for WebAssembly, and what cargo tells its runner |
//! | `cases` | saved cases, as tests |
//! | `run` | running a suite or a program |
//! | `explore` | searching for inputs |
//! | `commands` | one file for each subcommand |

mod cargo;
mod cases;
mod commands;
mod explore;
mod logging;
mod options;
mod report;
mod run;
mod signals;

use std::process::ExitCode;

use molerun_support::spawn_workers;
use report::exit::{BAD_INPUT, FAILED};
use report::terminal;

/// Runs molerun's command line on a worker thread, since WebAssembly code needs more stack than a
/// main thread has. The worker ends the process, while the main thread waits for signals.
fn main() -> ExitCode {
    limit_compiler_threads();
    let work = |_| signals::exit(std::panic::catch_unwind(run_command).unwrap_or(FAILED));
    let started = signals::Listener::new().and_then(|it| spawn_workers(1, work, || it.serve()));
    if let Err(error) = started {
        terminal::error(&format!("cannot start a thread: {error}"));
    }
    ExitCode::from(BAD_INPUT)
}

/// Runs the command line, prints its error if it has one, and returns the exit code.
fn run_command() -> i32 {
    match logging::start().and_then(|()| commands::dispatch()) {
        // Unix keeps only the low byte of an exit code, and a failure must not wrap around to zero.
        Ok(code) if cfg!(unix) && code as u8 == 0 => (code != 0).into(),
        Ok(code) => code,
        Err(ref error) if let Some(usage) = error.downcast_ref::<clap::Error>() => usage.exit(),
        Err(error) if is_closed_pipe(&error) => FAILED,
        Err(error) => {
            terminal::error(&format!("{error:#}"));
            BAD_INPUT.into()
        }
    }
}

/// Limits the threads that compile WebAssembly. With one for each core, a large machine would have no
/// address space left for the tests' memories under `ulimit -v`.
fn limit_compiler_threads() {
    if let Some(limit) = molerun_support::thread_limit() {
        let cores = molerun_support::cores();
        let _ = rayon::ThreadPoolBuilder::new().num_threads(limit.min(cores)).build_global();
    }
}

/// Whether the reader of our output has gone, as after `| head`. That needs no message.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<std::io::Error>()
        .is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
}
