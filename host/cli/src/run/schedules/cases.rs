//! Runs a saved case under schedules.
//!
//! A saved schedule counts the steps of the build that it was found in. That a case passes under it
//! may only mean that code has moved, so its inputs are then searched again.

use std::sync::Arc;

use anyhow::Result;
use molerun_explorer::cases::{Case, Outcome};
use molerun_host::tooling::{Order, Schedule};

use super::request::Request;
use super::search::{Finding, Search, tell};
use super::trial::{Runner, Trial};
use crate::options::ScheduleId;
use crate::report::events::Scheduled;
use crate::report::terminal::{self, one_line};

impl Search<'_> {
    /// `replay` holds a run to all that the case has saved, and `try_out` only to not failing.
    pub fn run_case(
        &self,
        (name, case): (&str, &Case),
        [replay, try_out]: [Runner<'_>; 2],
        ordinary: ScheduleId,
    ) -> Result<Finding> {
        let is_accepted = case.outcome == Outcome::Accepted;
        // Only the ordinary run of a passing case must observe the saved values.
        let as_passing = |schedule: &Schedule, is_told| match schedule.order {
            Order::Ordinary => replay(schedule, is_told),
            _ => try_out(schedule, is_told),
        };
        let (saved, asked) = match (&case.schedule, self.request) {
            (Some(_), Some(request @ Request::Repeat(_))) => {
                return self.run(request, try_out, ordinary);
            }
            (Some(saved), Some(Request::Search(count))) => (saved, count),
            (Some(saved), None) => (saved, 0),
            (None, Some(request)) if !is_accepted => {
                return self.run(request, &as_passing, ordinary);
            }
            (None, _) => {
                return Ok(self.on_one_core(|| replay(&Schedule::default(), false)).into());
            }
        };
        let (schedule, count) = (saved.schedule(), saved.retries.get().max(asked));
        let is_mended = case.outcome == Outcome::Pass;
        let under_saved = if is_mended { try_out } else { replay };
        let trial = self.on_one_core(|| under_saved(&schedule, !is_accepted));
        if is_accepted {
            return self.find_accepted(trial, replay, count);
        } else if trial.error().is_some() {
            let explanation =
                tell(&trial, schedule.variation, "it failed under its saved schedule");
            let scheduled = Some(Scheduled { count: 1, failing: None });
            return Ok(Finding { trial, scheduled, explanation });
        }
        let mut finding = self.run(
            Request::Search(count),
            if is_mended { &as_passing } else { try_out },
            ordinary,
        )?;
        if finding.trial.error().is_some() {
            finding.explanation.insert_str(
                0,
                "note: it passed under its saved schedule, which fits another build, so it was searched again\n",
            );
        } else if finding.scheduled.is_some() && !is_mended {
            terminal::note(&format!(
                "{} was a race, and now passes under its saved schedule and {count} others",
                one_line(name)
            ));
        }
        Ok(finding)
    }

    /// An accepted race passes if it fails as it did under any schedule. `own` is the saved one's run.
    fn find_accepted(&self, own: Trial, replay: Runner<'_>, count: u32) -> Result<Finding> {
        let after = |trial, count| Finding {
            scheduled: Some(Scheduled { count, failing: None }),
            ..Finding::from(trial)
        };
        if own.error().is_none() {
            return Ok(after(own, 1));
        }
        let mut first = self.on_one_core(|| replay(&Schedule::default(), false));
        if first.error().is_none() || !first.course.has_threads {
            return Ok(after(first, 1));
        }
        let profile = Arc::new(std::mem::take(&mut first.course.profile));
        let (found, _) = self.first_of(replay, (&profile, count), |it| it.error().is_none())?;
        Ok(match found {
            Some((schedule, trial)) => after(trial, schedule.variation.number + 1),
            None => Finding {
                explanation: format!(
                    "note: nor did it fail in that way under {count} other schedules\n"
                ),
                ..after(own, count)
            },
        })
    }
}
