//! Tells the user what molerun is doing during a long wait.
//!
//! A terminal gets a status line that is erased afterwards. A log gets one plain line for each
//! wait.

use std::io::{self, Write};
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use molerun_support::lock;

const VARIABLE: &str = "MOLERUN_PROGRESS";
/// How often the terminal's status line, which says what molerun is busy with, is redrawn.
const TICK: Duration = Duration::from_millis(200);
/// How long a slow activity, such as compiling, must last before the terminal's status line shows it.
const TERMINAL_DELAY: Duration = Duration::from_secs(1);
/// How long a slow activity, such as compiling, must last before a line about it is printed when
/// standard error is not a terminal.
const LOG_DELAY: Duration = Duration::from_secs(5);
/// The escape code that erases from the cursor to the end of the line.
const ERASE: &str = "\x1b[K";
/// The stack size of the thread that redraws the terminal's status line. It is small, to save address
/// space.
const TICKER_STACK_SIZE: usize = 256 << 10;

static STATUS: LazyLock<Mutex<Status>> = LazyLock::new(|| {
    let terminal = console::Term::stderr();
    // On Windows, asking about colours is what turns the escape codes on.
    let is_terminal = terminal.is_term()
        && !std::env::var("TERM").is_ok_and(|name| name == "dumb")
        && (cfg!(unix) || terminal.features().colors_supported());
    Mutex::new(Status::new(When::of_variable().unwrap_or(When::Auto), is_terminal))
});

/// When molerun shows progress messages about slow activities such as compiling, as
/// `MOLERUN_PROGRESS` sets it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum When {
    Auto,
    /// The progress message for each activity is shown as soon as the activity starts, with no delay.
    Always,
    Never,
}

impl When {
    fn of_variable() -> Result<When> {
        Ok(match &*std::env::var_os(VARIABLE).unwrap_or_default().to_string_lossy() {
            "" | "auto" => When::Auto,
            "always" => When::Always,
            "never" => When::Never,
            other => bail!("{VARIABLE} is `{other}`: set it to auto, always or never"),
        })
    }
}

/// Fails if `MOLERUN_PROGRESS` has a value that is not known.
pub fn check_variable() -> Result<()> {
    When::of_variable().map(drop)
}

/// A guard for a possibly slow activity, such as compiling. If the activity lasts long, a progress
/// message shows it until the guard is dropped.
#[must_use]
pub struct Wait(Option<u64>);

/// Marks the start of a possibly slow activity, which a progress message shows if it lasts long,
/// until the result is dropped. `activity` says what molerun is doing, in one line without control
/// characters: "compiling shop.wasm".
pub fn on(activity: impl FnOnce() -> String) -> Wait {
    let mut status = lock(&STATUS);
    if status.when == When::Never {
        return Wait(None);
    }
    if status.started == 0 {
        // Without a thread the work still gets done.
        let _ = std::thread::Builder::new().stack_size(TICKER_STACK_SIZE).spawn(|| {
            loop {
                std::thread::sleep(TICK);
                write(&lock(&STATUS).update(Instant::now()));
            }
        });
    }
    let now = Instant::now();
    let id = status.start(activity(), now);
    if status.when == When::Always {
        write(&status.update(now));
    }
    Wait(Some(id))
}

impl Wait {
    /// Sets the part of a progress message that says how far a slow activity has got. Only a terminal
    /// shows it.
    pub fn set_detail(&self, detail: String) {
        if let Some(entry) = lock(&STATUS).waits.iter_mut().find(|it| Some(it.id) == self.0) {
            entry.detail = detail;
        }
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        if let Some(id) = self.0 {
            write(lock(&STATUS).end(id));
        }
    }
}

/// Runs `print`, which writes to standard output or standard error, with the status line erased so
/// that the two do not mix.
pub fn aside<T>(print: impl FnOnce() -> T) -> T {
    {
        let mut status = lock(&STATUS);
        status.printers += 1;
        write(status.erase());
    }
    let result = print();
    lock(&STATUS).printers -= 1;
    result
}

/// Turns progress messages off unless standard error is a terminal. Use this when another program
/// reads standard error, or when the stream belongs to the program that molerun runs.
pub fn keep_out_of_logs() {
    let mut status = lock(&STATUS);
    if !status.is_terminal {
        status.when = When::Never;
    }
}

/// Turns progress messages off altogether. Use this when something else may write to the terminal at
/// any time.
pub fn turn_off() {
    lock(&STATUS).when = When::Never;
}

/// Prints a progress message as a permanent line, for use while cargo is writing to the terminal. The
/// line overwrites any progress bar of cargo's.
pub fn announce(activity: &str) {
    let status = lock(&STATUS);
    if status.when != When::Never {
        let start = if status.is_terminal { "\r\x1b[K" } else { "" };
        write(&format!("{start}note: {activity}\n"));
    }
}

fn write(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}

/// The slow activities that are in progress, such as compiling, and which progress messages have been
/// shown for them. Methods return the text to write and do not write it, so that they can be tested.
struct Status {
    when: When,
    is_terminal: bool,
    /// The unfinished activities that may need a progress message, oldest first.
    waits: Vec<Entry>,
    /// How many activities have ever been registered for progress messages, which is also the id of
    /// the latest.
    started: u64,
    /// How many calls of [`aside`] are printing to the terminal now. The status line with progress
    /// messages is drawn only when there are none.
    printers: usize,
    /// The id of the slow activity that the terminal's status line shows. `None` if the line is
    /// erased.
    drawn: Option<u64>,
}

struct Entry {
    id: u64,
    activity: String,
    detail: String,
    since: Instant,
    is_logged: bool,
}

impl Status {
    fn new(when: When, is_terminal: bool) -> Status {
        Status { when, is_terminal, waits: Vec::new(), started: 0, printers: 0, drawn: None }
    }

    fn start(&mut self, activity: String, since: Instant) -> u64 {
        self.started += 1;
        let id = self.started;
        self.waits.push(Entry { id, activity, detail: String::new(), since, is_logged: false });
        id
    }

    fn end(&mut self, id: u64) -> &'static str {
        self.waits.retain(|entry| entry.id != id);
        if self.drawn == Some(id) { self.erase() } else { "" }
    }

    fn erase(&mut self) -> &'static str {
        self.drawn.take().map_or("", |_| ERASE)
    }

    fn update(&mut self, now: Instant) -> String {
        let delay = match self.when {
            When::Always => Duration::ZERO,
            _ if self.is_terminal => TERMINAL_DELAY,
            _ => LOG_DELAY,
        };
        let mut long = self.waits.iter_mut().filter(|entry| now - entry.since >= delay);
        if !self.is_terminal {
            let new = long.filter_map(|entry| {
                (!std::mem::replace(&mut entry.is_logged, true)).then_some(&entry.activity)
            });
            return new.map(|activity| format!("note: still {activity}\n")).collect();
        }
        let Some(entry) = long.next().filter(|_| self.printers == 0) else { return String::new() };
        let more = match long.count() {
            0 => String::new(),
            count => format!(", and {count} more"),
        };
        let colon = if entry.detail.is_empty() { "" } else { ": " };
        let Entry { id, activity, detail, since, .. } = entry;
        let seconds = (now - *since).as_secs();
        self.drawn = Some(*id);
        // The cursor goes back to where it was, which in the terse format is after some dots. A line
        // that wrapped could not be erased from there.
        format!("\x1b7\x1b[?7l [{seconds} s] {activity}{colon}{detail}{more}{ERASE}\x1b[?7h\x1b8")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_log_gets_one_line_for_each_long_wait() {
        let (mut status, start) = (Status::new(When::Auto, false), Instant::now());
        let short = status.start("blinking".into(), start);
        let long = status.start("compiling a".into(), start);
        assert_eq!(status.update(start + LOG_DELAY - TICK), "");
        assert_eq!(status.end(short), "");
        assert_eq!(status.update(start + LOG_DELAY), "note: still compiling a\n");
        assert_eq!(status.update(start + 2 * LOG_DELAY), "");
        assert_eq!(status.end(long), "");
    }

    #[test]
    fn a_terminal_shows_the_oldest_wait_until_it_ends() {
        let (mut status, start) = (Status::new(When::Auto, true), Instant::now());
        let [first, second] = ["running a", "running b"].map(|it| status.start(it.into(), start));
        assert_eq!(status.update(start + TERMINAL_DELAY - TICK), "");
        let later = start + Duration::from_secs(3);
        let line = status.update(later);
        assert!(line.contains("[3 s] running a, and 1 more") && !line.contains('\n'), "{line:?}");
        assert_eq!(status.end(second), "");
        assert_eq!(status.erase(), ERASE);
        status.printers = 1;
        assert_eq!(status.update(later), "");
        status.printers = 0;
        assert!(status.update(later).contains("running a\x1b"));
        assert_eq!(status.end(first), ERASE);
        assert_eq!(status.update(later), "");
    }
}
