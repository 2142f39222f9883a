//! Runs a program for a budget of processor time, which its descendants share. Needs Linux.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result, bail};

const POLL: Duration = Duration::from_millis(20);

/// The processor time that an interrupted program has to report in.
const GRACE: Duration = Duration::from_secs(60);

pub struct Spent {
    pub time: Duration,
    pub status: ExitStatus,
    pub was_interrupted: bool,
}

/// Interrupts it as Ctrl-C would when the budget is spent. Its output goes to `stdout` and `stderr` in `logs`.
pub fn run(command: &mut Command, budget: Duration, logs: &Path) -> Result<Spent> {
    let log = |name| File::create(logs.join(name));
    command.stdin(Stdio::null()).stdout(log("stdout")?).stderr(log("stderr")?);
    let before = Process::own()?.reaped;
    let mut child = command.spawn().with_context(|| format!("cannot run {command:?}"))?;
    let (mut time, mut was_interrupted) = (Duration::ZERO, false);
    loop {
        if let Some(status) = child.try_wait()? {
            // Only polling has seen the descendants that nobody waited for.
            time = time.max(Process::own()?.reaped - before);
            return Ok(Spent { time, status, was_interrupted });
        }
        time = time.max(family_time(child.id(), &Process::all()?));
        if time >= budget + GRACE {
            child.kill()?;
            bail!("{command:?} does not stop when it is interrupted");
        } else if time >= budget && !was_interrupted {
            // SAFETY: it touches no memory, and the id is that of a child that has not been reaped.
            unsafe { libc::kill(child.id().cast_signed(), libc::SIGINT) };
            was_interrupted = true;
        }
        sleep(POLL);
    }
}

fn family_time(id: u32, all: &[Process]) -> Duration {
    let own = all.iter().filter(|process| process.id == id).map(|it| it.used + it.reaped);
    let children = all.iter().filter(|process| process.parent == id);
    own.chain(children.map(|child| family_time(child.id, all))).sum()
}

struct Process {
    id: u32,
    parent: u32,
    used: Duration,
    /// What its children that have ended used.
    reaped: Duration,
}

impl Process {
    fn own() -> Result<Process> {
        Process::read(std::process::id()).context("cannot read /proc")
    }

    fn all() -> Result<Vec<Process>> {
        let entries = fs::read_dir("/proc")?.flatten();
        let ids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        Ok(ids.filter_map(Process::read).collect())
    }

    fn read(id: u32) -> Option<Process> {
        let stat = fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
        let fields: Vec<_> = stat.rsplit_once(')')?.1.split_whitespace().collect();
        // As proc(5) numbers them. A tick is a hundredth of a second.
        let field = |number: usize| fields.get(number - 3)?.parse::<u32>().ok();
        let time = |user, system| Some(Duration::from_millis(10) * (field(user)? + field(system)?));
        Some(Process { id, parent: field(4)?, used: time(14, 15)?, reaped: time(16, 17)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str, budget: Duration) -> Spent {
        let logs = tempfile::tempdir().unwrap();
        run(Command::new("sh").args(["-c", script]), budget, logs.path()).unwrap()
    }

    #[test]
    fn waiting_costs_nothing() {
        assert!(!shell("sleep 0.6", Duration::from_millis(300)).was_interrupted);
    }

    #[test]
    fn a_running_child_spends_the_budget() {
        let script = "(ulimit -t 5; while :; do :; done) & trap 'kill $!' INT; wait";
        assert!(shell(script, Duration::from_millis(100)).was_interrupted);
    }
}
