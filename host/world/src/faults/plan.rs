//! The rules by which a test has asked for faults, and which of those faults have happened.

use std::collections::BTreeMap;

use super::kinds::{Fault, Operation, Pattern, Site, Target};
use crate::net::Names;

/// How many fault-injection rules a test may have at once. Each operation on a file or a connection
/// tries them all.
const MAX_RULES: usize = 1024;
/// How many injected faults are remembered for the report of a failure.
const MAX_NOTED: usize = 16;
/// The name of the first option that is offered when a fault is chosen for a system call. It injects
/// nothing, so the call succeeds.
const NO_FAULT: &str = "Ok";

/// A callback that chooses which fault to inject into a system call, on behalf of the explorer or a
/// saved test case. It is given a name for the call and the names of the options, of which the first
/// is success, and returns an index.
pub type Chooser = Box<dyn FnMut(&str, &[&str]) -> usize + Send + Sync>;

enum Action {
    /// A rule that injects `fault` into the `nth` system call that does `operation` on the selected
    /// files or connections, counting from 1.
    Script { operation: Operation, nth: u32, fault: Fault },
    /// A rule that asks the callback `chooser` which fault, if any, to inject into each system call
    /// on the selected files or connections, until it has injected `most` faults.
    Choose { most: u32, chooser: Chooser },
    /// A fault-injection rule that delays the bytes of the selected TCP connections by this many
    /// nanoseconds.
    Delay(u64),
}

struct Rule {
    pattern: Pattern,
    action: Action,
    /// How many system calls have matched this fault-injection rule, for each kind of operation.
    calls: BTreeMap<Operation, u32>,
    /// How many times this fault-injection rule has taken effect.
    taken: u32,
    /// Why a fault that the test has ordered for one specific system call could not be injected into
    /// it. None unless that has happened.
    obstacle: Option<&'static str>,
}

#[derive(Default)]
pub(crate) struct Faults {
    rules: Vec<Rule>,
    /// Descriptions of the first few faults that were injected.
    pub injected: Vec<String>,
    /// The files or connections of a rule that lets the explorer choose faults, if the rule was
    /// removed before any system call matched it. That suggests a misspelled name.
    stopped_unused: Option<Target>,
    /// How often the callbacks that choose faults have been asked about a system call under each
    /// name, so that repeated names can be made unique.
    asked: BTreeMap<String, u32>,
}

impl Faults {
    pub fn script(
        &mut self,
        target: Target,
        operation: Operation,
        nth: u32,
        fault: Fault,
    ) -> Result<(), String> {
        let pattern = Pattern::new(target)?;
        let possible: Vec<_> = pattern.possible(operation).iter().map(|it| it.name()).collect();
        match fault {
            _ if nth == 0 => Err("calls are counted from 1".into()),
            _ if possible.is_empty() => Err(format!("{} has no {operation}", pattern.target)),
            _ if !possible.contains(&fault.name()) => Err(format!(
                "on Linux, the faults of that {operation} are {}, and not {fault}",
                possible.join(", ")
            )),
            Fault::Short(0) => Err("a short count is at least 1".into()),
            _ => self.add(pattern, Action::Script { operation, nth, fault }),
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

    /// Whether the test has no fault-injection rules, so that system calls can skip looking for a
    /// fault.
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// Counts a system call that would otherwise succeed against the test's fault-injection rules,
    /// and returns the fault to inject into that call, if any.
    pub fn fault_for(
        &mut self,
        (operation, length): (Operation, usize),
        site: Site<'_>,
        names: &Names,
    ) -> Option<Fault> {
        let mut found = None;
        for rule in self.rules.iter_mut().filter(|rule| rule.pattern.matches(site, names)) {
            let count = rule.calls.entry(operation).or_default();
            *count = count.saturating_add(1);
            let (count, target) = (*count, &rule.pattern.target);
            let call = || format!("{operation} {count} of {target}");
            let fault = match &mut rule.action {
                &mut Action::Script { operation: wanted, nth, fault }
                    if (wanted, nth) == (operation, count) =>
                {
                    let is_second = found.map(|_| "another fault took that call");
                    rule.obstacle = is_second.or(fault.obstacle(operation, site, length));
                    rule.obstacle.is_none().then_some(fault)
                }
                Action::Choose { most, chooser } if rule.taken < *most && found.is_none() => {
                    let mut possible = rule.pattern.possible(operation).to_vec();
                    possible.retain(|it| it.obstacle(operation, site, length).is_none());
                    let options: Vec<_> =
                        [NO_FAULT].into_iter().chain(possible.iter().map(|it| it.name())).collect();
                    let chosen = chooser(&unique(&mut self.asked, call()), &options);
                    possible.get(chosen.wrapping_sub(1)).copied()
                }
                _ => None,
            };
            if let Some(fault) = fault {
                (found, rule.taken) = (Some(fault), rule.taken + 1);
                tracing::debug!(%fault, call = call(), "injected a fault");
                if self.injected.len() < MAX_NOTED {
                    self.injected.push(format!("{fault} on {}", call()));
                }
            }
        }
        found
    }

    /// Returns the latency, in nanoseconds, that the test has injected into the connection with these
    /// `ends`. It is the longest delay of the rules that match either end.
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

    /// Fails with an explanation if a fault that the test ordered for a specific system call was
    /// never injected, or if an injected latency has delayed nothing.
    pub fn verify(&self) -> Result<(), String> {
        self.rules.iter().filter(|rule| rule.taken == 0).find_map(Rule::miss).map_or(Ok(()), Err)
    }

    /// Returns the files or connections for which the explorer was to choose faults, if no system
    /// call has matched them. That suggests a misspelled name.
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
    /// Explains why this fault-injection rule has never taken effect. None for a rule that lets the
    /// explorer choose faults, since it may rightly choose none.
    fn miss(&self) -> Option<String> {
        let target = &self.pattern.target;
        match self.action {
            Action::Script { operation, nth, fault } => {
                let seen = self.calls.get(&operation).unwrap_or(&0);
                let cause = self.obstacle.map_or(format!("it saw {seen} of them"), str::to_owned);
                Some(format!("{fault} on {operation} {nth} of {target} never happened: {cause}"))
            }
            Action::Delay(_) => Some(format!("the latency of {target} delayed nothing")),
            Action::Choose { .. } => None,
        }
    }
}

/// Makes unique the name under which a fault is chosen for a system call, by appending `#2`, `#3` and
/// so on if it was used before. That happens when two rules select the same files or connections.
fn unique(asked: &mut BTreeMap<String, u32>, name: String) -> String {
    let count = asked.entry(name.clone()).or_default();
    *count += 1;
    if *count == 1 { name } else { format!("{name}#{count}") }
}
