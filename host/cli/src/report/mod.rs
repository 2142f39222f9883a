//! What molerun prints. The runner emits [`events`], and the reporters here only read them.

pub mod calls;
pub mod coverage;
pub mod events;
pub mod exit;
mod human;
mod json;
mod junit;
mod list;
mod log;
mod style;
pub mod terminal;
pub mod waiting;
pub mod width;
pub mod withheld;

use events::{Event, Reporter};
pub use junit::print_joined_junit;
pub use list::list;
pub use log::Log;
pub use style::{Format, Style};

/// Makes the reporter that prints test results to standard output in the format that `style` names.
/// With `send_junit`, a JUnit report is given to that function instead, to be printed later by
/// [`print_joined_junit`].
pub fn reporter(style: Style, send_junit: Option<junit::SendJunit>) -> Box<dyn Reporter> {
    Box::new(StatusLineGuard(match style.format {
        Format::Pretty | Format::Terse => Box::new(human::Human::new(style)),
        Format::Json => Box::new(json::Json(style)),
        Format::Junit => Box::new(junit::Junit::new(send_junit)),
    }))
}

/// Wraps a reporter, and erases the terminal's status line while the reporter prints an event.
struct StatusLineGuard(Box<dyn Reporter>);

impl Reporter for StatusLineGuard {
    fn report(&mut self, event: Event<'_>) -> anyhow::Result<()> {
        waiting::aside(|| self.0.report(event))
    }
}
