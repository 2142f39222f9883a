//! Writes the body of a case's test, by running the case again to see what can be asserted.

use std::sync::{Arc, Mutex};

use molerun_host::tooling::guest::{Address, Guest, Saved};
use molerun_host::tooling::prelude::*;
use molerun_host::{Error, Instance};
use molerun_rewriter::FunctionId;
use molerun_support::lock;
use molerun_values::{Kind, Layout};
use moles_abi::EXPLORE_PREFIX;
use serde_json::Value as Json;

use super::Omission;
use super::assertions::{Assertions, ModuleFacts, Place};
use super::calls::Call;
use super::needs::{Needs, Watch};
use super::spelling::identifier;
use super::writer::{Purpose, Writer, Written, fresh};
use crate::subject::{Rerun, Returned, formatter, variant_at};
use crate::{Ending, Found, Subject};

/// Before a generated test asserts a result that depends on random numbers, its case is run with this
/// many other seeds. The order of two keys in a `HashMap` survives them once in 65,536 times.
const OTHER_SEEDS: u64 = 16;
/// A case gets no generated test when more than this many of the methods that check its result have
/// panicked.
const MAX_BROKEN: usize = 6;
/// A generated test checks the output of a `fmt` method only by its length if it has at least this
/// many bytes.
const MAX_FORMATTED: usize = 4000;

/// The statements of one generated test, and the facts that decide whether it can run natively or
/// only under molerun.
pub struct Body {
    pub statements: Vec<String>,
    pub needs: Arc<Needs>,
    /// Whether the generated test has a `usize` so large that the width of `usize` may matter.
    pub has_large_size: bool,
    /// Whether the generated test writes a `usize` that is large enough for its width to matter as a
    /// plain number, and not relative to `usize::MAX`.
    pub has_fixed_size: bool,
    /// Whether the generated test hands its inputs to the `moles` crate, by a call of
    /// `moles::replay`.
    pub replays: bool,
}

/// Writes the bodies of the tests for one explored function or parameterized test.
pub struct Bodies<'a> {
    pub rerun: &'a Rerun<'a>,
    pub facts: &'a Arc<ModuleFacts>,
    pub watch: &'a Watch,
    pub subject: &'a Subject,
}

impl Bodies<'_> {
    /// The body of a test that calls `function` with the inputs of a case, and checks what it did.
    pub fn of_function(&self, function: FunctionId, found: &Found) -> Written<Body> {
        let mut writer = Writer::new(&self.facts.spelling, Purpose::Test);
        let call = writer.call(function, &found.inputs, None)?;
        let mut body = body_of(&writer);
        let info = self.rerun.module.info();
        let layout = info.layout(function).ok_or(Omission::NotRust)?;
        self.watch.note_drops(info.debug(), &layout, &body.needs);
        if found.ending.error.is_some() {
            self.watch_run(found, &body.needs)?;
            let ty = call.annotation.map(|ty| format!(": {ty}")).unwrap_or_default();
            body.statements.push(format!("let _{ty} = {};", call.expression));
            return Ok(body);
        }
        let pending = Arc::new(PendingCall {
            facts: Arc::clone(self.facts),
            layout,
            call,
            names: writer.names(),
            broken: Mutex::default(),
        });
        let (mut checks, has_large_size) = self.inspect(&pending, found, None, &body.needs)?;
        let had_assertions = checks.iter().any(|it| it.starts_with("assert"));
        for seed in (1..=OTHER_SEEDS).filter(|_| body.needs.entropy()) {
            let seed = Some(self.subject.setup.seed.wrapping_add(seed));
            let (other, _) = self.inspect(&pending, found, seed, &body.needs)?;
            checks.truncate(checks.iter().zip(&other).take_while(|(a, b)| a == b).count());
        }
        if had_assertions {
            checks.truncate(
                checks.iter().rposition(|it| it.starts_with("assert")).ok_or(Omission::Unsteady)?
                    + 1,
            );
        } else if pending.layout.ty.result.name != "()" {
            return Err(Omission::Unobservable);
        }
        body.statements.extend(checks);
        body.has_large_size |= has_large_size;
        Ok(body)
    }

    fn instance(&self, seed: Option<u64>, needs: &Arc<Needs>) -> Written<Instance> {
        let mut instance =
            self.rerun.instance(self.subject, seed).map_err(|_| Omission::Unsteady)?;
        self.watch.attach(&mut instance, needs);
        Ok(instance)
    }

    /// Runs a case again, only to learn what its generated test will use, such as files or moles.
    /// Fails if the case now ends in another way.
    fn watch_run(&self, found: &Found, needs: &Arc<Needs>) -> Written<()> {
        let inputs = Arc::new(Saved(found.inputs.clone()));
        let ending = self.subject.run(&mut self.instance(None, needs)?, inputs);
        let kind = |ending: &Ending| ending.error.as_ref().map(Error::kind);
        if kind(&ending) == kind(&found.ending) { Ok(()) } else { Err(Omission::Unsteady) }
    }

    /// Runs a case again and returns the statements of its generated test, and whether they have a
    /// `usize` so large that its width may matter. If a method that checks the result panics, such as
    /// a getter, the run is repeated without that method.
    fn inspect(
        &self,
        pending: &Arc<PendingCall>,
        found: &Found,
        seed: Option<u64>,
        needs: &Arc<Needs>,
    ) -> Written<(Vec<String>, bool)> {
        loop {
            let (shared, broken) = (Arc::clone(pending), lock(&pending.broken).len());
            let inspect =
                move |guest: &mut Guest<'_>, returned| shared.statements(guest, &returned);
            match self.subject.inspect(&mut self.instance(seed, needs)?, &found.inputs, inspect) {
                Ok(seen) => return seen.ok_or(Omission::NotRust),
                Err(_) if lock(&pending.broken).len() == broken => return Err(Omission::Unsteady),
                Err(_) if broken == MAX_BROKEN => return Err(Omission::Unobservable),
                Err(_) => {}
            }
        }
    }

    /// The body of a test that calls a parameterized test, whose own assertions do the checking.
    pub fn of_test(&self, found: &Found) -> Written<Body> {
        let mut writer = Writer::new(&self.facts.spelling, Purpose::Expected);
        let (call, rest) = call_of_test(&mut writer, self.subject, found);
        let mut body = body_of(&writer);
        self.watch_run(found, &body.needs)?;
        if !rest.is_empty() {
            let json = Json::from(rest).to_string();
            let fence = "#".repeat(1 + json.matches('#').count());
            body.statements.push(format!("moles::replay(r{fence}\"{json}\"{fence});"));
            body.replays = true;
        }
        body.statements.push(call + ";");
        Ok(body)
    }
}

fn body_of(writer: &Writer<'_>) -> Body {
    let Writer { has_large_size, has_fixed_size, .. } = *writer;
    Body {
        statements: writer.statements(),
        needs: Arc::default(),
        has_large_size,
        has_fixed_size,
        replays: false,
    }
}

/// Writes a case as the call of its parameterized test. Also returns the inputs that the call's
/// arguments cannot express.
pub fn call_of_test(
    writer: &mut Writer<'_>,
    subject: &Subject,
    Found { inputs, ending, .. }: &Found,
) -> (String, serde_json::Map<String, Json>) {
    let info = writer.spelling.module.info();
    let (choices, mut rest) = (&ending.choices, inputs.as_object().cloned().unwrap_or_default());
    let own_name = subject.name.rsplit("::").next().unwrap_or_default();
    let pointer = choices.parameters.as_ref().map(|(_, pointer)| pointer);
    let function = pointer.and_then(|pointer| info.symbols().table.get(pointer).copied());
    let layout = function.and_then(|function| info.layout(function));
    // An async test gives the `#[test]` that runs it, which takes no arguments.
    let is_direct = function.is_some_and(|id| !info.catalog().name(id).contains(EXPLORE_PREFIX));
    let direct = layout.as_deref().filter(|_| is_direct);
    let literals = choices.parameters.as_ref().zip(direct).and_then(|((names, _), layout)| {
        let plain = names.iter().zip(&layout.ty.params).map(|(name, param)| {
            (!choices.custom.contains(name))
                .then(|| writer.value(&param.ty, &inputs[name], name).ok())?
        });
        let literals = plain.collect::<Option<Vec<_>>>()?;
        rest.retain(|name, _| !names.contains(name));
        Some(literals.join(", "))
    });
    let is_for_people = writer.purpose == Purpose::Report;
    let returns_result =
        layout.is_some_and(|layout| layout.ty.result.path() == "core::result::Result");
    let name = match literals.is_none() && choices.parameters.is_some() && !is_for_people {
        true => format!("{EXPLORE_PREFIX}{own_name}"),
        false => identifier(own_name),
    };
    let unwrap = if returns_result && !is_for_people { ".unwrap()" } else { "" };
    (format!("{name}({}){unwrap}", literals.unwrap_or_default()), rest)
}

/// A call whose assertions are yet to be written. They are written inside a rerun of the case, as soon
/// as the function has returned.
struct PendingCall {
    facts: Arc<ModuleFacts>,
    layout: Arc<Layout>,
    call: Call,
    names: Vec<String>,
    broken: Mutex<Vec<FunctionId>>,
}

impl PendingCall {
    /// The statements by which a generated test calls the explored function and checks its effects,
    /// and whether they have a `usize` so large that its width may matter.
    fn statements(
        &self,
        guest: &mut Guest<'_>,
        returned: &Returned,
    ) -> Result<(Vec<String>, bool), Error> {
        let (Call { expression, annotation, changed, format }, ty) =
            (&self.call, &self.layout.ty.result);
        let params = &self.layout.ty.params;
        if let Some(format) = format {
            let has_failed =
                variant_at(guest, ty, returned.result).is_some_and(|it| it.name == "Err");
            let text = params
                .get(1)
                .and_then(|it| formatter::written(guest, &it.ty, returned.arguments[1]));
            let statement = match text {
                _ if has_failed => Some(format!(
                    "assert!(std::fmt::write(&mut String::new(), format_args!({format})).is_err());"
                )),
                Some(text) if text.len() < MAX_FORMATTED => {
                    Some(format!("assert_eq!({expression}, {text:?});"))
                }
                text => text.map(|text| format!("assert_eq!({expression}.len(), {});", text.len())),
            };
            return Ok((Vec::from_iter(statement), false));
        }
        let (facts, broken, names) = (&*self.facts, &self.broken, self.names.clone());
        let mut checks = Assertions {
            guest,
            facts,
            broken,
            names,
            statements: Vec::new(),
            has_large_size: false,
        };
        let name = fresh("result", &checks.names);
        checks.names.push(name.clone());
        let result = Place {
            text: name.clone(),
            is_owned: true,
            ty: Arc::clone(ty),
            address: returned.result,
        };
        let is_checked = checks.check(result, 0)?;
        let uses = |statement: &String| {
            statement
                .split(|c: char| !c.is_alphanumeric() && c != '_')
                .filter(|word| *word == name)
                .count()
        };
        let annotation = annotation.as_ref().map(|ty| format!(": {ty}"));
        match &mut checks.statements[..] {
            [only]
                if annotation.is_none()
                    && uses(only) == 1
                    && is_plain_use(only, &name)
                    && !expression.starts_with('&') =>
            {
                *only = only.replacen(&name, expression, 1)
            }
            _ if is_checked => checks
                .statements
                .insert(0, format!("let {name}{} = {expression};", annotation.unwrap_or_default())),
            _ if ty.name == "()" => checks.statements.push(format!("{expression};")),
            _ => checks
                .statements
                .push(format!("let _{} = {expression};", annotation.unwrap_or_default())),
        }
        // Another result may still borrow the arguments, or change them when it is dropped.
        let is_settled = checks.is_comparable(ty, 0)
            || ty.path() == "core::result::Result" && !ty.name.contains('&');
        for (index, text) in changed
            .iter()
            .filter(|_| is_settled || !is_checked && matches!(ty.kind, Kind::Pointer { .. }))
        {
            let Kind::Pointer { pointee: Some(pointee), .. } = params[*index].ty.kind else {
                continue;
            };
            let (ty, [address]) = (
                checks.guest.module().debug().ty(pointee)?,
                checks.guest.words(returned.arguments[*index])?,
            );
            checks.check(
                Place { text: text.clone(), is_owned: true, ty, address: Address(address) },
                0,
            )?;
        }
        Ok((checks.statements, checks.has_large_size))
    }
}

/// Whether the first operand of an `assert!` or `assert_eq!` statement starts with the variable
/// `name`, so that a generated test can write the explored function's call in the variable's place.
fn is_plain_use(statement: &str, name: &str) -> bool {
    ["assert!(", "assert!(!", "assert_eq!("]
        .iter()
        .any(|start| statement.strip_prefix(start).is_some_and(|rest| rest.starts_with(name)))
}
