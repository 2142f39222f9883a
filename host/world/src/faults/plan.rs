//! The faults that a test has asked for, and what has become of them.

use std::collections::BTreeMap;

use super::kinds::{Injection, Operation, Pattern, Site, Target};
use crate::net::Names;

const MAX_RULES: usize = 1024;
const MAX_NOTED: usize = 16;
/// What a chooser is offered first.
const NO_FAULT: &str = "Ok";

/// Is given a call's name and the names of its outcomes, and picks one.
pub type Chooser = Box<dyn FnMut(&str, &[&str]) -> usize + Send + Sync>;

enum Action {
    Script { operation: Operation, nth: u32, injection: Injection },
    Choose { most: u32, chooser: Chooser },
    Delay(u64),
}

struct Rule {
    pattern: Pattern,
    action: Action,
    /// The calls that it has seen.
    calls: BTreeMap<Operation, u32>,
    taken: u32,
    /// Why the call that it is for could not fail as scripted.
    obstacle: Option<&'static str>,
}

#[derive(Default)]
pub(crate) struct Faults {
    rules: Vec<Rule>,
    /// The first few that have happened.
    pub injected: Vec<String>,
    /// A target that was stopped before any call on it had been offered to its chooser.
    stopped_unused: Option<Target>,
    /// How often each name has been given to a chooser.
    asked: BTreeMap<String, u32>,
}

impl Faults {
    pub fn script(
        &mut self,
        target: Target,
        operation: Operation,
        nth: u32,
        injection: Injection,
    ) -> Result<(), String> {
        let pattern = Pattern::new(target)?;
        let possible: Vec<_> = pattern.possible(operation).iter().map(|it| it.name()).collect();
        match injection {
            _ if nth == 0 => Err("calls are counted from 1".into()),
            _ if possible.is_empty() => Err(format!("{} has no {operation}", pattern.target)),
            _ if !possible.contains(&injection.name()) => Err(format!(
                "on Linux, the faults of that {operation} are {}, and not {injection}",
                possible.join(", ")
            )),
            Injection::Short(0) => Err("a short count is at least 1".into()),
            _ => self.add(pattern, Action::Script { operation, nth, injection }),
        }
    }

    pub fn choose(&mut self, target: Target, most: u32, chooser: Chooser) -> Result<(), String> {
        if most == 0 {
            return Err("at least one fault must be allowed".into());
        }
        self.add(Pattern::new(target)?, Action::Choose { most, chooser })
    }

    pub fn delay(&mut self, target: Target, nanos: u64) -> Result<(), String> {
        self.add(Pattern::new(target)?, Action::Delay(nanos))
    }

    /// Whether no call needs to be looked at.
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// Counts a call that would otherwise succeed and move `length` bytes, and gives its fault.
    pub fn meet(
        &mut self,
        (operation, length): (Operation, usize),
        site: Site<'_>,
        names: &Names,
    ) -> Option<Injection> {
        let mut found = None;
        for rule in self.rules.iter_mut().filter(|rule| rule.pattern.matches(site, names)) {
            let count = rule.calls.entry(operation).or_default();
            *count = count.saturating_add(1);
            let (count, target) = (*count, &rule.pattern.target);
            let call = || format!("{operation} {count} of {target}");
            let injection = match &mut rule.action {
                &mut Action::Script { operation: wanted, nth, injection }
                    if (wanted, nth) == (operation, count) =>
                {
                    let is_second = found.map(|_| "another fault took that call");
                    rule.obstacle = is_second.or(injection.obstacle(operation, site, length));
                    rule.obstacle.is_none().then_some(injection)
                }
                Action::Choose { most, chooser } if rule.taken < *most && found.is_none() => {
                    let mut possible = rule.pattern.possible(operation).to_vec();
                    possible.retain(|it| it.obstacle(operation, site, length).is_none());
                    let outcomes: Vec<_> =
                        [NO_FAULT].into_iter().chain(possible.iter().map(|it| it.name())).collect();
                    let chosen = chooser(&unique(&mut self.asked, call()), &outcomes);
                    possible.get(chosen.wrapping_sub(1)).copied()
                }
                _ => None,
            };
            if let Some(injection) = injection {
                (found, rule.taken) = (Some(injection), rule.taken + 1);
                if self.injected.len() < MAX_NOTED {
                    self.injected.push(format!("{injection} on {}", call()));
                }
            }
        }
        found
    }

    /// How long bytes take over a connection that has these ends.
    pub fn latency(&mut self, ends: &[Site<'_>], names: &Names) -> u64 {
        let mut longest = 0;
        for rule in &mut self.rules {
            if let Action::Delay(nanos) = rule.action
                && ends.iter().any(|&end| rule.pattern.matches(end, names))
            {
                (longest, rule.taken) = (longest.max(nanos), 1);
            }
        }
        longest
    }

    /// Says why, if something that was scripted has not happened.
    pub fn verify(&self) -> Result<(), String> {
        self.rules.iter().filter(|rule| rule.taken == 0).find_map(Rule::miss).map_or(Ok(()), Err)
    }

    /// A target whose chooser has not been offered any call.
    pub fn unused(&self) -> Option<&Target> {
        let is_unused =
            |rule: &&Rule| matches!(rule.action, Action::Choose { .. }) && rule.calls.is_empty();
        self.stopped_unused.as_ref().or(self
            .rules
            .iter()
            .find(is_unused)
            .map(|it| &it.pattern.target))
    }

    pub fn stop(&mut self) {
        self.stopped_unused = self.unused().cloned();
        self.rules.clear();
    }

    fn add(&mut self, pattern: Pattern, action: Action) -> Result<(), String> {
        if self.rules.len() == MAX_RULES {
            return Err(format!("a test can have only {MAX_RULES} faults at once"));
        }
        self.rules.push(Rule { pattern, action, calls: BTreeMap::new(), taken: 0, obstacle: None });
        Ok(())
    }
}

impl Rule {
    fn miss(&self) -> Option<String> {
        let target = &self.pattern.target;
        match self.action {
            Action::Script { operation, nth, injection } => {
                let seen = self.calls.get(&operation).unwrap_or(&0);
                let cause = self.obstacle.map_or(format!("it saw {seen} of them"), str::to_owned);
                Some(format!(
                    "{injection} on {operation} {nth} of {target} never happened: {cause}"
                ))
            }
            Action::Delay(_) => Some(format!("the latency of {target} delayed nothing")),
            Action::Choose { .. } => None,
        }
    }
}

/// Two rules for one target would ask under the same names.
fn unique(asked: &mut BTreeMap<String, u32>, name: String) -> String {
    let count = asked.entry(name.clone()).or_default();
    *count += 1;
    if *count == 1 { name } else { format!("{name}#{count}") }
}
