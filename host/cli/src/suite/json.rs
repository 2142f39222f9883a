//! libtest's JSON lines, with each failure's message and location added.

use std::io::{self, Write};

use molerun_host::internal::Test;
use serde_json::{Value, json};

use super::{Finished, Reporter, Summary, Verdict};
use crate::terminal::json_line;

pub struct Json {
    pub show_output: bool,
    pub report_time: bool,
}

pub fn discovered(test: &Test) -> Value {
    json!({
        "type": if test.is_bench { "benchmark" } else { "test" },
        "event": "discovered",
        "name": test.name,
        "ignore": test.ignored,
        "should_panic": test.should_panic,
        "location": test.location,
    })
}

fn emit(event: &Value) -> io::Result<()> {
    io::stdout().write_all((json_line(event) + "\n").as_bytes())
}

impl Reporter for Json {
    fn started(&mut self, count: usize) -> io::Result<()> {
        emit(&json!({ "type": "suite", "event": "started", "test_count": count }))
    }

    fn finished(
        &mut self,
        Finished { test, verdict, output, duration }: Finished<'_>,
    ) -> io::Result<()> {
        emit(&json!({ "type": "test", "event": "started", "name": test.name }))?;
        let mut event = json!({ "type": "test", "name": test.name, "event": verdict.word() });
        match verdict {
            Verdict::Ignored if test.ignore_reason.is_some() => {
                event["message"] = json!(test.ignore_reason)
            }
            Verdict::Passed if self.show_output && !output.is_empty() => {
                event["stdout"] = json!(output)
            }
            Verdict::Failed { message, location } => {
                (event["stdout"], event["message"], event["location"]) =
                    (json!(output), json!(message), json!(location));
            }
            _ => {}
        }
        if self.report_time {
            event["exec_time"] = json!(duration.as_secs_f64());
        }
        emit(&event)
    }

    fn ended(&mut self, summary: &Summary) -> io::Result<()> {
        emit(&json!({
            "type": "suite",
            "event": if summary.failed == 0 { "ok" } else { "failed" },
            "passed": summary.passed,
            "failed": summary.failed,
            "ignored": summary.ignored,
            "measured": 0,
            "filtered_out": summary.filtered_out,
            "exec_time": summary.duration.as_secs_f64(),
        }))
    }
}
