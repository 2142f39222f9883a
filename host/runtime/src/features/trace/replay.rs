//! The handler that replays. It checks each call against the trace's next line, and gives that reply.

use molerun_rewriter::{FunctionId, Switch};

use super::format::{ADDRESS, Bytes, Line, Marker, Patch, ThreadSwitch};
use super::lines::Lines;
use super::{boundary, variables};
use crate::abi::{Exchange, SystemCall, SystemCalls, reply_with};
use crate::dispatch::{Call, Handler};
use crate::error::{Error, ErrorKind};
use crate::ids::ThreadId;
use crate::machine::{Component, Guest, Restart, Scope};
use crate::numbers::{raw_json, raw_registers};
use crate::scheduler::{self, Choice, Chooser, Pause, TraceRole, Wait};

/// The trace that a test is being replayed from. None before the replay starts and after it ends.
#[derive(Default)]
pub(super) struct Replay(pub Option<Cursor>);

impl Component for Replay {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// How far a replay has read its trace.
pub(super) struct Cursor {
    lines: Lines,
    /// The number of calls and thread switches that a replay has read from its trace, to say where
    /// the guest has diverged from the recording.
    calls: u64,
    /// A recorded call or thread switch that a replay has read from its trace and put back, to be
    /// read again next.
    ahead: Option<Event>,
}

/// An event in a trace, which the replayed guest must repeat.
enum Event {
    Call(Box<Line>),
    Switch(Option<ThreadId>),
    End,
    /// The trace has no more lines for this recording and no line that ends it, because the run was
    /// killed while it was recorded.
    CutShort,
}

impl Event {
    fn show(&self) -> String {
        match self {
            Event::Call(line) => line.show(),
            Event::Switch(_) => "a switch of threads".to_owned(),
            Event::End => "no more calls".to_owned(),
            Event::CutShort => "nothing, because the recording was cut short here".to_owned(),
        }
    }
}

impl Cursor {
    pub(super) fn new(lines: Lines) -> Self {
        Cursor { lines, calls: 0, ahead: None }
    }

    fn next(&mut self) -> Result<Event, Error> {
        if let Some(next) = self.ahead.take() {
            return Ok(next);
        }
        self.calls += 1;
        while let Some((text, has_newline)) = self.lines.next()? {
            let error = match serde_json::from_slice(text) {
                Ok(line) => return Ok(Event::Call(line)),
                Err(error) => error,
            };
            return match Marker::parse(text) {
                // Variables are looked up ahead of time, when the guest fetches its environment.
                Some(Marker::Variable(_)) => continue,
                Some(Marker::Switch(ThreadSwitch { thread })) => {
                    Ok(Event::Switch(thread.map(ThreadId)))
                }
                Some(Marker::End(_)) => Ok(Event::End),
                Some(Marker::Section(_)) => break,
                None if error.is_eof() && !has_newline => break,
                Some(Marker::Folders(_)) | None => Err(self.lines.position.damaged(error)),
            };
        }
        Ok(Event::CutShort)
    }

    /// Ends a replay. Fails if the trace still has recorded calls or thread switches that the guest
    /// has not repeated.
    pub(super) fn finish(&mut self) -> Result<(), Error> {
        match self.next()? {
            Event::End | Event::CutShort => Ok(()),
            left => Err(self.divergence(&left.show(), "no more calls")),
        }
    }

    fn divergence(&self, recorded: &str, actual: &str) -> Error {
        let heading = format!("divergence at call {} ({})", self.calls, self.lines.position);
        Error::new(
            ErrorKind::Divergence,
            format!("{heading}\n  recorded: {recorded}\n    actual: {actual}"),
        )
    }
}

/// Whether a guest thread is raising again a panic that a replayed trace has recorded. The panic's
/// message was first printed inside the recorded call, so the system calls that print it are not in
/// the trace.
#[derive(Default)]
struct Panicking(bool);

impl Component for Panicking {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

pub(super) struct Replayer;

fn cursor<'a>(guest: &'a mut Guest<'_>) -> Result<&'a mut Cursor, Error> {
    guest.state::<Replay>().0.as_mut().ok_or_else(|| Error::trap("the replay has finished"))
}

/// Fails a replay in which the guest reads an environment variable whose value the trace lacks.
pub(super) fn refuse_variable(guest: &mut Guest<'_>, entry: Vec<u8>) -> Result<(), Error> {
    let Some(cursor) = &guest.state::<Replay>().0 else { return Ok(()) };
    let name = String::from_utf8_lossy(variables::name_of(&entry));
    Err(cursor.divergence("no read of that variable", &format!("a read of the variable {name}")))
}

impl Chooser for Replayer {
    fn choose(&self, guest: &mut Guest<'_>, _: Pause) -> Result<Choice, Error> {
        match cursor(guest)?.next()? {
            Event::Switch(Some(id)) if guest.scheduler().thread(id).is_none() => Err(Error::new(
                ErrorKind::Divergence,
                format!("divergence: the trace runs thread {}, and there is none", id.0),
            )),
            Event::Switch(next) => Ok(next),
            other => Err(cursor(guest)?.divergence(&other.show(), "a switch of threads")),
        }
    }

    fn trace_role(&self) -> Option<TraceRole> {
        Some(TraceRole::Replays)
    }
}

/// In a replay, lets other threads run until the trace's next event is not a thread switch, and
/// returns that event. A call is recorded when it returns, so a switch before the call's line means
/// that the call blocked.
fn wait_for_call(guest: &mut Guest<'_>) -> Result<Event, Error> {
    loop {
        match cursor(guest)?.next()? {
            switch @ Event::Switch(_) => cursor(guest)?.ahead = Some(switch),
            other => return Ok(other),
        }
        scheduler::block(guest, Wait::World { call: "a replayed call" }, None)?;
    }
}

impl Handler for Replayer {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        function: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        Ok((cursor(guest).is_ok()
            && !guest.state::<Panicking>().0
            && !SystemCalls::acts_on_process(guest, function, args))
        .then_some(0))
    }

    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        let next = wait_for_call(&mut call.guest)?;
        let recorded = if let Event::Call(line) = &next { Some(&**line) } else { None };
        // A system call that had a mole was recorded as any other import.
        let function = SystemCalls::of(&call.guest, call.function).filter(|function| {
            recorded.is_none_or(|line| {
                line.call.split('.').next() == Some(function.interface())
                    || line.call != call.name()
            })
        });
        let actual = request(call, function, recorded);
        let is_same = |line: &&Line| {
            (&line.call, &line.args, &line.inputs, &line.reads)
                == (&actual.call, &actual.args, &actual.inputs, &actual.reads)
        };
        let Some(line) = recorded.filter(is_same) else {
            return Err(cursor(&mut call.guest)?.divergence(&next.show(), &actual.show()));
        };
        if line.build.as_ref().is_some_and(|build| *build != call.guest.module().fingerprint()) {
            return Err(cursor(&mut call.guest)?.divergence(
                &format!("{}, as changes to the memory of another build", line.show()),
                &actual.show(),
            ));
        }
        let replied = match function {
            Some(function) => reply_to_system_call(call, function, line),
            None => reply(call, line),
        };
        match replied {
            Err(error) if error.kind() == ErrorKind::Mismatch => {
                Err(cursor(&mut call.guest)?.lines.position.damaged(error.message()))
            }
            other => other,
        }
    }

    fn refuses_inlined_copy(&self, guest: &mut Guest<'_>, _: Switch) -> bool {
        cursor(guest).is_ok()
    }
}

/// In a replay, describes the guest's current call and its inputs as a trace line, for comparing it
/// with the recorded line. For an import, the recorded line tells which arguments are addresses, and
/// which memory to compare.
fn request(
    call: &mut Call<'_>,
    function: Option<&dyn SystemCall>,
    recorded: Option<&Line>,
) -> Line {
    if let Some(function) = function {
        let mut exchange = Exchange::default();
        call.guest.with_memory(|memory| function.lift(&call.args, memory, &mut exchange));
        return Line::of_exchange(function, &exchange);
    }
    let mut actual = Line { call: call.name(), ..Line::default() };
    if !call.guest.module().catalog().is_import(call.function) {
        return Line { args: boundary::arguments(call), ..actual };
    }
    actual.args =
        raw_json(&call.guest.module().symbols().signature(call.function).params, &call.args);
    if let Some(recorded) = recorded.filter(|line| line.call == actual.call) {
        for (arg, _) in
            actual.args.iter_mut().zip(&recorded.args).filter(|(_, recorded)| *recorded == ADDRESS)
        {
            *arg = ADDRESS.into();
        }
        let read = |patch: &Patch| {
            let bytes =
                call.read(address(call, patch), patch.bytes.0.len() as u32).unwrap_or_default();
            Patch { bytes: Bytes(bytes.to_vec()), ..*patch }
        };
        actual.reads = recorded.reads.iter().map(read).collect();
    }
    actual
}

fn address(call: &Call<'_>, patch: &Patch) -> u32 {
    patch
        .arg
        .and_then(|index| call.args.get(index))
        .map_or(0, |&base| base as u32)
        .wrapping_add(patch.at)
}

fn reply_to_system_call(
    call: &mut Call<'_>,
    function: &dyn SystemCall,
    line: &Line,
) -> Result<(), Error> {
    let results = line.out.iter().map(serde_json::Value::as_u64).collect::<Option<_>>();
    let mut output = line.data.clone().map_or_else(Vec::new, |Bytes(bytes)| bytes);
    if line.masked {
        let position = cursor(&mut call.guest)?.lines.position.clone();
        variables::unmask(&mut call.guest, &mut output, &position)?;
        variables::report_reads(&mut call.guest, refuse_variable)?;
    }
    reply_with(call, function, |exchange| {
        exchange.errno = line.errno.unwrap_or(0);
        exchange.results =
            results.ok_or_else(|| Error::mismatch("`out` must hold whole numbers"))?;
        exchange.output = output;
        if !function.could_reply(exchange) {
            return Err(Error::mismatch(format!(
                "`{}` cannot have given this reply",
                function.name()
            )));
        }
        Ok(())
    })
}

fn reply(call: &mut Call<'_>, line: &Line) -> Result<(), Error> {
    match line {
        Line { exit: Some(code), .. } => {
            return Err(Error::exit(*code));
        }
        Line { panic: Some(message), .. } => {
            call.guest.state::<Panicking>().0 = true;
            let panic = call.guest.panic(message);
            call.guest.state::<Panicking>().0 = false;
            return Err(panic);
        }
        Line { trap: Some(message), .. } => return Err(Error::trap(message)),
        _ => {}
    }
    if let Some(layout) = boundary::typed_layout(call) {
        return boundary::replay_values(call, &layout, line);
    }
    line.pages.map_or(Ok(()), |pages| call.guest.grow_to(pages))?;
    line.writes.iter().try_for_each(|patch| call.write(address(call, patch), &patch.bytes.0))?;
    let results =
        raw_registers(&call.guest.module().symbols().signature(call.function).results, &line.out);
    call.answer(
        &results
            .ok_or_else(|| Error::mismatch(format!("`out` is not what `{}` returns", line.call)))?,
    )
}
