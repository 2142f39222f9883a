//! `--trace`: prints calls as a tree or as JSON lines.

use std::io::Write;
use std::sync::{Arc, Mutex};

use clap::ValueEnum;
use molerun_host::{Event, GuestValue};
use molerun_support::lock;
use serde_json::json;

use super::terminal::{json_line, one_line};

/// The call depth beyond which `--trace` stops indenting further.
const MAX_INDENT: usize = 60;

#[derive(Clone, Copy, Debug, Default, ValueEnum)]
pub enum TraceFormat {
    /// A call tree
    #[default]
    Text,
    /// A JSON line for each event
    Json,
}

/// Prints the function calls that `--trace` watches. Tests on several threads share the output, and
/// write a whole line at a time.
#[derive(Clone)]
pub struct Printer {
    pub format: TraceFormat,
    pub out: Arc<Mutex<dyn Write + Send>>,
}

impl Printer {
    pub fn start_test(&self, name: &str) {
        self.line(match self.format {
            TraceFormat::Text => format!("test {}", one_line(name)),
            TraceFormat::Json => json_line(&json!({ "event": "test", "name": name })),
        });
    }

    pub fn print(&self, event: &Event) {
        let line = match self.format {
            TraceFormat::Text => text(event),
            TraceFormat::Json => json(event),
        };
        line.into_iter().for_each(|line| self.line(line));
    }

    fn line(&self, line: String) {
        // A closed pipe should not change what the guest does.
        let _ = lock(&self.out).write_all((line + "\n").as_bytes());
    }
}

fn text(event: &Event) -> Option<String> {
    let (depth, text) = match event {
        Event::Enter { function, depth, arguments, .. } => {
            let show = |value: &GuestValue| {
                value.name().map_or_else(|| value.to_string(), |name| format!("{name}: {value}"))
            };
            (
                depth,
                format!(
                    "-> {function}({})",
                    arguments.iter().map(show).collect::<Vec<_>>().join(", ")
                ),
            )
        }
        Event::Leave { function, depth, result: Some(result), .. } => {
            (depth, format!("<- {function} = {result}"))
        }
        Event::Leave { function, depth, .. } => (depth, format!("<- {function} did not return")),
        _ => return None,
    };
    Some("  ".repeat(MAX_INDENT.min(*depth)) + &one_line(&text))
}

fn json(event: &Event) -> Option<String> {
    let value = |value: &GuestValue| {
        serde_json::from_str(&value.to_json()).unwrap_or(json!(value.to_string()))
    };
    let line = match event {
        Event::Enter { function, depth, arguments, .. } => {
            let args: Vec<_> = arguments.iter().map(value).collect();
            json!({ "event": "enter", "depth": depth, "function": function, "args": args })
        }
        Event::Leave { function, depth, result: Some(result), .. } => {
            let result = value(result);
            json!({ "event": "leave", "depth": depth, "function": function, "result": result })
        }
        Event::Leave { function, depth, .. } => {
            json!({ "event": "abort", "depth": depth, "function": function })
        }
        _ => return None,
    };
    Some(json_line(&line))
}
