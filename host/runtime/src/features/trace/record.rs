//! The handler that records. It lets the later handlers answer each call, and writes their answer down.

use molerun_rewriter::{FunctionId, Switch};

use super::format::{ADDRESS, Bytes, Line, ThreadSwitch, Variable, write_exchange};
use super::patches::locate;
use super::writer::TraceWriter;
use super::{boundary, variables};
use crate::abi::{Exchange, LastExchange, SystemCall, SystemCalls};
use crate::dispatch::{Call, Handler, Layer};
use crate::error::{Error, ErrorKind};
use crate::machine::{Access, Component, Guest, Restart, Scope};
use crate::numbers::raw_json;
use crate::scheduler::{Choice, Chooser, Pause, Seeded, TraceRole};

/// The trace that a test is being recorded to. None before the recording starts and after it ends.
#[derive(Default)]
pub(super) struct Recording(pub Option<TraceWriter>);

impl Component for Recording {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Whether a guest thread is inside a call that is being recorded to a trace. The calls that it makes
/// in there are not recorded.
#[derive(Default)]
struct InRecordedCall(bool);

impl Component for InRecordedCall {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

pub(super) fn writer<'g>(guest: &'g Guest<'_>) -> Option<&'g TraceWriter> {
    guest.peek::<Recording>()?.0.as_ref()
}

/// Adds to the trace that is being recorded the `NAME=value` of an environment variable that the
/// guest has read.
pub(super) fn note_variable(guest: &mut Guest<'_>, entry: Vec<u8>) -> Result<(), Error> {
    writer(guest).map_or(Ok(()), |writer| writer.json(&Variable { variable: Bytes(entry) }))
}

/// Records in the trace the system call that has fetched the environment variables, with asterisks in
/// place of their values, since those may be secrets.
fn note_environment(
    guest: &mut Guest<'_>,
    function: &dyn SystemCall,
    mut exchange: Exchange,
) -> Result<(), Error> {
    variables::mask(guest, &mut exchange.output);
    let line = Line {
        out: exchange.results.iter().map(|&number| number.into()).collect(),
        masked: true,
        ..Line::of_exchange(function, &exchange)
    };
    let line = Line { data: Some(Bytes(exchange.output)), ..line };
    writer(guest).map_or(Ok(()), |writer| writer.json(&line))?;
    variables::report_reads(guest, note_variable)
}

pub(super) struct Recorder;

impl Chooser for Recorder {
    fn choose(&self, guest: &mut Guest<'_>, pause: Pause) -> Result<Choice, Error> {
        let next = Seeded.choose(guest, pause)?;
        let line = ThreadSwitch { thread: next.map(|id| id.0) };
        writer(guest).map_or(Ok(()), |writer| writer.json(&line)).map(|()| next)
    }

    fn trace_role(&self) -> Option<TraceRole> {
        Some(TraceRole::Records)
    }
}

impl Handler for Recorder {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        function: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        let is_open = self.refuses_inlined_copy(guest, Switch::of(function));
        Ok((is_open && !SystemCalls::acts_on_process(guest, function, args)).then_some(0))
    }

    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        let system_call = SystemCalls::of(&call.guest, call.function);
        let is_taken = |layer| call.guest.has_handler(call.function, layer);
        if let Some(function) =
            system_call.filter(|_| !is_taken(Layer::HostMole) && !is_taken(Layer::Isolation))
        {
            let returned = call.run_original();
            let has_reply = returned
                .as_ref()
                .map_or_else(|error| matches!(error.kind(), ErrorKind::Exit(_)), |()| true);
            if let Some((writer, last)) =
                writer(&call.guest).zip(call.guest.peek::<LastExchange>()).filter(|_| has_reply)
            {
                if !last.0.output.is_empty()
                    && variables::fetches_environment(function)
                    && variables::are_reads_visible(&call.guest)
                {
                    let exchange = last.0.clone();
                    return note_environment(&mut call.guest, function, exchange).and(returned);
                }
                writer.line(|out| write_exchange(out, function, &last.0))?;
            }
            return returned;
        }

        let mut line = Line { call: call.name(), ..Line::default() };
        call.guest.state::<InRecordedCall>().0 = true;
        let returned = if call.guest.module().catalog().is_import(call.function) {
            record_import(call, &mut line)
        } else {
            boundary::record(call, &mut line)
        };
        call.guest.state::<InRecordedCall>().0 = false;
        match returned.as_ref().map_err(|error| (error.kind(), error.message().to_owned())) {
            Ok(()) => {}
            Err((ErrorKind::Exit(code), _)) => line.exit = Some(code),
            Err((ErrorKind::Panic, message)) => line.panic = Some(message),
            Err((_, message)) => line.trap = Some(message),
        }
        writer(&call.guest).map_or(Ok(()), |writer| writer.json(&line)).and(returned)
    }

    fn refuses_inlined_copy(&self, guest: &mut Guest<'_>, _: Switch) -> bool {
        writer(guest).is_some() && !guest.state::<InRecordedCall>().0
    }
}

/// Runs the call of a Wasm import, and fills the trace line `line` with its results and with the
/// guest memory that the host read and wrote. An argument through which the host reached memory is an
/// address, so the line holds the bytes there and not the argument's value.
fn record_import(call: &mut Call<'_>, line: &mut Line) -> Result<(), Error> {
    let (args, entries) = (call.args.clone(), call.guest.entries());
    call.guest.note_accesses();
    let returned = call.proceed();
    let accesses = call.guest.take_accesses();
    let signature = call.guest.module().symbols().signature(call.function).clone();
    line.args = raw_json(&signature.params, &args);
    let mut has_written = false;
    for Access { address, bytes, is_write } in
        accesses.into_iter().filter(|access| !access.bytes.is_empty())
    {
        let patch = locate(&signature.params, &args, address, bytes);
        patch.arg.iter().for_each(|&index| line.args[index] = ADDRESS.into());
        has_written |= is_write;
        if is_write {
            line.writes.push(patch);
        } else if patch.arg.is_some() && !has_written {
            line.reads.push(patch);
        }
    }
    if line.writes.iter().any(|patch| patch.arg.is_none()) {
        line.build = Some(call.guest.module().fingerprint());
    }
    returned?;
    if call.guest.entries() != entries {
        return Err(Error::unmoleable(format!(
            "cannot record `{}`: its mole calls back into the guest, which a replay could not do",
            line.call
        )));
    }
    line.out = raw_json(&signature.results, &call.results());
    Ok(())
}
