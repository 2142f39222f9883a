//! Runs a saved case under schedules.
//!
//! A saved schedule counts the steps of the build that it was found in. If a case passes under that
//! schedule, code may only have moved, so the case's inputs are searched again under other schedules.

use anyhow::Result;
use molerun_explorer::cases::{Case, Outcome};
use molerun_explorer::{ScheduleSearch, TestRun};
use molerun_host::tooling::schedules::{Order, Schedule};

use super::request::Request;
use super::search::{Finding, Runner, Search, notes_on};
use super::trial::Trial;
use crate::options::ScheduleId;
use crate::report::events::Scheduled;
use crate::report::terminal::{self, one_line};

impl Search<'_> {
    /// Runs one of the explorer's saved cases under its saved thread schedule and under those that
    /// the options ask for. Of the two callbacks that run it, `replay` demands all the results that
    /// the case has saved, and `try_out` only that it does not fail.
    pub fn run_case(
        &self,
        (name, case): (&str, &Case),
        [replay, try_out]: [Runner<'_>; 2],
        ordinary: ScheduleId,
    ) -> Result<Finding> {
        let is_accepted = case.outcome == Outcome::Accepted;
        // Only the ordinary run of a passing case must observe the saved values.
        let as_passing = |schedule: &Schedule, with_story| match schedule.order {
            Order::Ordinary => replay(schedule, with_story),
            _ => try_out(schedule, with_story),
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
        } else if trial.failure().is_some() {
            let explanation =
                notes_on(&trial, schedule.variation, "it failed under its saved schedule");
            let scheduled = Some(Scheduled { count: 1, failing: None });
            return Ok(Finding { trial, scheduled, explanation });
        }
        let mut finding = self.run(
            Request::Search(count),
            if is_mended { &as_passing } else { try_out },
            ordinary,
        )?;
        if finding.trial.failure().is_some() {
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

    /// Replays a saved race whose failure the user has accepted as expected. Its test passes if
    /// `own`, the run under the saved thread schedule, or any of `count` other schedules gives that
    /// failure.
    fn find_accepted(&self, own: Trial, replay: Runner<'_>, count: u32) -> Result<Finding> {
        let after = |trial, count| Finding {
            scheduled: Some(Scheduled { count, failing: None }),
            ..Finding::from(trial)
        };
        if own.failure().is_none() {
            return Ok(after(own, 1));
        }
        let mut first = self.on_one_core(|| replay(&Schedule::default(), false));
        if first.failure().is_none() || !first.record.has_threads {
            return Ok(after(first, 1));
        }
        let schedules = ScheduleSearch::after(&mut first, self.workers);
        let (found, _) = self.find(replay, (&schedules, count), |it| it.failure().is_none())?;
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
