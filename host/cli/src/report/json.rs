//! libtest's JSON lines, with each failure's message and location added, and notes on passing tests.

use std::io::{self, Write};

use molerun_host::tooling::testing::Test;
use serde_json::{Value, json};

use super::events::{Event, Reporter, TestResult, Verdict};
use super::style::Style;
use super::terminal::json_line;
use super::withheld;

pub struct Json(pub Style);

/// The JSON events that `--list --format json` prints for these tests.
pub fn listing(tests: &[&Test]) -> Vec<Value> {
    let benchmarks = tests.iter().filter(|test| test.is_bench).count();
    let completed = json!({
        "type": "suite",
        "event": "completed",
        "tests": tests.len() - benchmarks,
        "benchmarks": benchmarks,
        "total": tests.len(),
        "ignored": tests.iter().filter(|test| test.ignored).count(),
    });
    let discovery = json!({ "type": "suite", "event": "discovery" });
    [discovery]
        .into_iter()
        .chain(tests.iter().map(|test| discovered(test)))
        .chain([completed])
        .collect()
}

fn discovered(test: &Test) -> Value {
    let mut parts = test.location.iter().flat_map(|location| location.rsplitn(3, ':'));
    let [column, line] =
        [(); 2].map(|()| parts.next().and_then(|part| part.parse().ok()).unwrap_or(0));
    // libtest's span is that of the function's name.
    let name = test.name.rsplit("::").next().filter(|_| column > 0).unwrap_or_default();
    json!({
        "type": if test.is_bench { "benchmark" } else { "test" },
        "event": "discovered",
        "name": test.name,
        "ignore": test.ignored,
        "ignore_message": test.ignore_reason.as_deref().unwrap_or_default(),
        "source_path": parts.next().unwrap_or_default(),
        "start_line": line,
        "start_col": column,
        "end_line": line,
        "end_col": name.chars().count().saturating_add(column),
        "should_panic": test.should_panic,
        "location": test.location,
    })
}

fn emit(event: &Value) -> io::Result<()> {
    io::stdout().write_all((json_line(event) + "\n").as_bytes())
}

impl Json {
    fn finished(&self, result: &TestResult<'_>) -> io::Result<()> {
        let TestResult { test, verdict, output, duration, .. } = result;
        emit(&json!({ "type": "test", "event": "started", "name": test.name }))?;
        let mut event = json!({ "type": "test", "name": test.name, "event": verdict.word() });
        match verdict {
            Verdict::Ignored if result.ignore_reason.is_some() => {
                event["message"] = json!(result.ignore_reason)
            }
            Verdict::Passed if self.0.show_output && !output.is_empty() => {
                event["stdout"] = json!(output)
            }
            Verdict::Failed { message, location } => {
                (event["stdout"], event["message"], event["location"]) =
                    (json!(output), json!(message), json!(location));
            }
            _ => {}
        }
        if !result.withheld.is_empty() {
            event["notes"] = withheld::notes(&result.withheld).collect();
        }
        if let Some(scheduled) = &result.scheduled {
            event["schedules"] = json!(scheduled.count);
            scheduled.failing.iter().for_each(|id| event["schedule"] = json!(id));
        }
        if self.0.report_time {
            event["exec_time"] = json!(duration.as_secs_f64());
        }
        emit(&event)
    }
}

impl Reporter for Json {
    fn report(&mut self, event: Event<'_>) -> anyhow::Result<()> {
        Ok(match event {
            Event::SuiteStarted { test_count, shuffle_seed, .. } => {
                let mut event =
                    json!({ "type": "suite", "event": "started", "test_count": test_count });
                if let Some(seed) = shuffle_seed {
                    event["shuffle_seed"] = json!(seed);
                }
                emit(&event)
            }
            Event::Uncaptured(_) => Ok(()),
            Event::TestFinished(result) => self.finished(result),
            Event::SuiteFinished(summary) => emit(&json!({
                "type": "suite",
                "event": if summary.failed == 0 { "ok" } else { "failed" },
                "passed": summary.passed,
                "failed": summary.failed,
                "ignored": summary.ignored,
                "measured": 0,
                "filtered_out": summary.filtered_out,
                "exec_time": summary.duration.as_secs_f64(),
            })),
        }?)
    }
}
