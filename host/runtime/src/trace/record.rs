//! Notes what the rest of the road does with each call.

use molerun_rewriter::ValKind;

use super::format::{ADDRESS, Bytes, Line, Patch, write_exchange};
use super::{Tracing, boundary};
use crate::dispatch::{Handler, Layer};
use crate::guest::Guest;
use crate::imports::Native;
use crate::memory::Access;
use crate::raw::raw_json;
use crate::{Call, Error, ErrorKind};

/// An access this far beyond an argument is taken to be through it.
const MAX_REACH: u32 = 1 << 16;

pub(super) struct Recorder;

impl Handler for Recorder {
    fn takes(&self, guest: &mut Guest<'_>, function: u32, _: &[u64]) -> Result<Option<u32>, Error> {
        Ok(self.minds_bypass(guest, function).then_some(0))
    }

    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        let native = call.guest.state().code.natives.get(call.function as usize).copied();
        let is_taken = |layer| call.guest.has_handler(call.function, layer);
        if let Some(Native::Wasi(function)) =
            native.filter(|_| !is_taken(Layer::HostMole) && !is_taken(Layer::Isolation))
        {
            let returned = call.run_original();
            let state = call.guest.state();
            let has_reply = returned
                .as_ref()
                .map_or_else(|error| matches!(error.kind(), ErrorKind::Exit(_)), |()| true);
            if let Some(Tracing::Recording { writer, .. }) =
                state.tracing.as_ref().filter(|_| has_reply)
            {
                writer.line(|out| write_exchange(out, function.name, &state.exchange))?;
            }
            return returned;
        }

        let mut line = Line { call: call.name(), ..Line::default() };
        set_inside(&mut call.guest, true);
        let returned = if native.is_some() {
            import(call, &mut line)
        } else {
            boundary::record(call, &mut line)
        };
        set_inside(&mut call.guest, false);
        match returned.as_ref().map_err(|error| (error.kind(), error.message().to_owned())) {
            Ok(()) => {}
            Err((ErrorKind::Exit(code), _)) => line.exit = Some(code),
            Err((ErrorKind::Panic, message)) => line.panic = Some(message),
            Err((_, message)) => line.trap = Some(message),
        }
        match &call.guest.state().tracing {
            Some(Tracing::Recording { writer, .. }) => writer.json(&line).and(returned),
            _ => returned,
        }
    }

    fn minds_bypass(&self, guest: &mut Guest<'_>, _: u32) -> bool {
        matches!(guest.state().tracing, Some(Tracing::Recording { is_inside: false, .. }))
    }
}

fn set_inside(guest: &mut Guest<'_>, inside: bool) {
    if let Some(Tracing::Recording { is_inside, .. }) = &mut guest.state().tracing {
        *is_inside = inside;
    }
}

/// An import's reply is its results and what the host wrote. An argument that the host read or wrote
/// through is an address, and what it read there takes that argument's place.
fn import(call: &mut Call<'_>, line: &mut Line) -> Result<(), Error> {
    let (args, entries) = (call.args.clone(), call.guest.state().entries);
    call.guest.state().accesses = Some(Default::default());
    let returned = call.proceed();
    let accesses = call.guest.state().accesses.take().unwrap_or_default().into_inner();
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
    if call.guest.state().entries != entries {
        return Err(Error::unmoleable(format!(
            "cannot record `{}`: its mole calls back into the guest, which a replay could not do",
            line.call
        )));
    }
    line.out = raw_json(&signature.results, &call.results());
    Ok(())
}

/// Places bytes relative to the nearest argument that could be their address.
pub(super) fn locate(kinds: &[ValKind], args: &[u64], address: u32, bytes: Vec<u8>) -> Patch {
    let distance = |(index, (&kind, &arg)): (usize, (&ValKind, &u64))| {
        // A small number is far more likely to be a count than the base of a distant access.
        let at = address
            .checked_sub(arg as u32)
            .filter(|&at| kind == ValKind::I32 && at < MAX_REACH.min(arg as u32 / 4 + 1))?;
        Some((at, index))
    };
    let nearest = kinds.iter().zip(args).enumerate().filter_map(distance).min();
    Patch {
        arg: nearest.map(|(_, index)| index),
        at: nearest.map_or(address, |(at, _)| at),
        bytes: Bytes(bytes),
    }
}
