//! The `molerun` command.

mod cargo;
mod commands;
mod config;
mod coverage;
mod explore;
mod mole_files;
mod monitor;
mod options;
mod package_cases;
mod project;
mod rigging;
mod runner;
mod saved;
mod suite;
mod terminal;

use std::process::ExitCode;

/// A test or a case has failed, or a program has trapped.
const FAILED: i32 = 101;
/// The command line or an input is wrong.
const BAD_INPUT: u8 = 2;

fn main() -> ExitCode {
    limit_compiler_threads();
    // Guests need more stack than a main thread has.
    let result = molerun_host::internal::on_worker(commands::dispatch);
    match result.unwrap_or_else(|error| Err(anyhow::anyhow!("cannot start a thread: {error}"))) {
        // Windows has wider codes than `ExitCode`; elsewhere a failure must not wrap around to zero.
        Ok(code) => std::process::exit(if cfg!(windows) || code as u8 != 0 {
            code
        } else {
            (code != 0).into()
        }),
        Err(ref error) if let Some(usage) = error.downcast_ref::<clap::Error>() => usage.exit(),
        Err(error) if is_closed_pipe(&error) => ExitCode::from(FAILED as u8),
        Err(error) => {
            terminal::error(&format!("{error:#}"));
            ExitCode::from(BAD_INPUT)
        }
    }
}

/// Ends the process from where no error can be returned.
fn give_up(error: molerun_host::Error) -> ! {
    terminal::error(error.message());
    std::process::exit(BAD_INPUT.into())
}

/// With a thread for each core, a large machine would have no addresses left under `ulimit -v`.
fn limit_compiler_threads() {
    if let Some(limit) = molerun_host::internal::thread_limit() {
        let cores = molerun_host::internal::cores();
        let _ = rayon::ThreadPoolBuilder::new().num_threads(limit.min(cores)).build_global();
    }
}

/// As after `| head`, which needs no message.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<std::io::Error>()
        .is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
}
