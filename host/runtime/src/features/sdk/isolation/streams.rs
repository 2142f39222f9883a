//! Reading and writing a faked file or socket. It is answered at the system call, which serves every
//! way of reading: the world gets a made-up stream, whose content is a chosen string.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use molerun_rewriter::FunctionId;
use molerun_values::{Label, Scalar, Step};
use molerun_world::Fd;

use crate::abi::{LastExchange, SystemCall, SystemCalls};
use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::features::sdk::choices::{fresh_name, note_faked};
use crate::ids::Address;
use crate::machine::{Component, Guest, Restart, Scope};

/// The file descriptor numbers that are taken to belong to fake files and sockets, whose content the
/// explorer chooses. The simulated system hands out only lower ones, and the higher ones are `-1`,
/// `AT_FDCWD` and the like.
const FAKE_DESCRIPTORS: Range<u32> = 1 << 16..0xffff_0000;

/// The position of the length among the arguments of Linux's `read`, `write` and `send`.
const LENGTH_ARGUMENT: usize = 2;

pub(super) fn attach(guest: &mut Guest<'_>) -> Result<(), Error> {
    let calls = guest.state::<SystemCalls>().clone();
    for (&function, id) in calls.0.iter().zip(FunctionId::all()) {
        if let Some(function) = function.and_then(|function| function.on_world)
            && function.takes_descriptor()
        {
            guest.route(id, Layer::Isolation, Arc::new(FakeStream { function }))?;
        }
    }
    Ok(())
}

struct FakeStream {
    function: &'static dyn SystemCall,
}

/// For each fake file or socket whose content the explorer has chosen, the labels (taint tags that
/// tie a value to an input) of the bytes that have not been read yet.
#[derive(Default)]
struct UnreadLabels(HashMap<Fd, VecDeque<Label>>);

impl Component for UnreadLabels {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

impl Handler for FakeStream {
    fn takes(&self, _: &mut Guest<'_>, _: FunctionId, args: &[u64]) -> Result<Option<u32>, Error> {
        Ok(args.first().filter(|&&fd| FAKE_DESCRIPTORS.contains(&(fd as u32))).map(|_| 0))
    }

    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        let fd = Fd(call.args[0] as u32);
        call.guest.outside().system.open_fake(fd).map_err(crate::abi::limit_error)?;
        // A stream that was closed and is used again, through a copy of its fake, is at its end.
        let is_first_read =
            self.function.reads() && !call.guest.state::<UnreadLabels>().0.contains_key(&fd);
        let length = if is_first_read { self.choose_content(&mut call.guest, fd)? } else { 0 };
        let asked = call.guest.argument_label(LENGTH_ARGUMENT);
        call.guest.set_discarding(true);
        let answered = call.run_original();
        let exchange = std::mem::take(&mut call.guest.state::<LastExchange>().0);
        let transfer =
            call.guest.with_memory(|memory| self.function.transfer(&call.args, memory, &exchange));
        call.guest.set_discarding(false);

        let stored = transfer.stored.iter().flat_map(|&(start, length)| start..start + length);
        for address in stored {
            let label =
                call.guest.state::<UnreadLabels>().0.get_mut(&fd).and_then(VecDeque::pop_front);
            call.guest.set_label(Address(address), 1, label.unwrap_or(0));
        }
        let is_drained =
            call.guest.state::<UnreadLabels>().0.get(&fd).is_some_and(VecDeque::is_empty);
        match (transfer.count, transfer.length) {
            (Some(count), Some(asked)) => call.guest.copy_labels(Address(asked), Address(count), 4),
            (Some(count), None) if is_drained => call.guest.set_label(Address(count), 4, length),
            // On Linux the count is the call's result.
            (None, place) if answered.is_ok() && exchange.errno == 0 && call.guest.is_linux() => {
                let is_whole = call.results().first() == call.args.get(LENGTH_ARGUMENT);
                let label = match place {
                    Some(place) => call.guest.piece_label(Address(place), (0, Scalar::Unsigned(4))),
                    None if self.function.reads() && is_drained => length,
                    None if !self.function.reads() && is_whole => asked,
                    None => 0,
                };
                call.guest.set_register_labels(true, 1, &[label]);
            }
            _ => {}
        }
        answered
    }
}

impl FakeStream {
    /// Has the explorer choose all the bytes that the fake file or socket `fd` will deliver. Returns
    /// the label (the taint tag that ties a value to an input) of their length.
    fn choose_content(&self, guest: &mut Guest<'_>, fd: Fd) -> Result<Label, Error> {
        let catalog = guest.module().catalog();
        let is_own = |&offset: &u32| {
            catalog.symbols.function_at(offset).is_some_and(|id| catalog.is_own_rust(id))
        };
        let site = guest.stack().into_iter().find(is_own).unwrap_or(0);
        let name = fresh_name(guest, "stream content")?;
        note_faked(guest, &name, site)?;
        let text = guest.inputs().text(&[Step::Field(name)])?;
        let scripted =
            guest.outside().system.fill_fake(fd, text.bytes.iter().map(|byte| byte.value));
        scripted.map_err(|_| Error::trap("a fake's descriptor is not a made-up stream"))?;
        guest
            .state::<UnreadLabels>()
            .0
            .insert(fd, text.bytes.iter().map(|byte| byte.label).collect());
        Ok(text.length)
    }
}
