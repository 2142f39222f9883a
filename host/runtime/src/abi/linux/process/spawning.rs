//! `posix_spawn`, with its attributes and its file actions.

use std::collections::BTreeMap;

use molerun_world::{At, Base, Errno, Fd, Follow, ProcessId, System, SystemResult};

use super::forking::Spawning;
use super::programs::{Request, text_at};
use super::status::{INVALID, NO_MEMORY, Status, unsupported};
use crate::ids::Address;
use crate::machine::{Component, Guest, Restart, Scope};
use crate::scheduler;
use crate::scheduler::signals::Inherited;

/// The offset of the flags in a `posix_spawnattr_t`. That struct is opaque to the guest, so molerun
/// chooses its layout.
const FLAGS: u32 = 0;
/// The offset of the process group in a `posix_spawnattr_t`.
const GROUP: u32 = 4;
/// The offset in a `posix_spawnattr_t` of the signals that go back to their default action.
pub(crate) const DEFAULT_SIGNALS: u32 = 8;
/// The offset of the child's signal mask in a `posix_spawnattr_t`.
pub(crate) const MASK: u32 = 16;

const RESET_IDS: u32 = 1;
const SET_GROUP: u32 = 2;
const SET_DEFAULT_SIGNALS: u32 = 4;
const SET_MASK: u32 = 8;
const USE_VFORK: u32 = 64;
const SET_SESSION: u32 = 128;

/// The most lists of `posix_spawn` file actions that a process may have, and also the most actions in
/// one list.
const MAX_ACTIONS: usize = 1024;

/// A file action, which `posix_spawn` carries out in the child before the child's program starts.
#[derive(Clone)]
pub(crate) enum Action {
    Close(Fd),
    Copy(Fd, Fd),
    ChangeFolder(Vec<u8>),
}

/// A process's lists of `posix_spawn` file actions. The guest's `posix_spawn_file_actions_t` holds
/// only the number under which its list is kept here.
#[derive(Default)]
struct Actions(BTreeMap<u32, Vec<Action>>);

impl Component for Actions {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

fn words<const N: usize>(guest: &Guest<'_>, address: u32) -> Status<[u32; N]> {
    Ok(guest.words(Address(address)).map_err(|_| Errno::BadAddress)?)
}

fn put(guest: &mut Guest<'_>, address: Address, words: &[u32]) -> Status {
    guest.write_words(address, words).map_err(|_| Errno::BadAddress)?;
    Ok(0)
}

pub(crate) fn init_actions(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    let lists = &mut guest.state::<Actions>().0;
    let free = (1..=MAX_ACTIONS as u32).find(|number| !lists.contains_key(number));
    let number = free.ok_or(NO_MEMORY)?;
    lists.insert(number, Vec::new());
    put(guest, Address(args[0]), &[number])
}

pub(crate) fn destroy_actions(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    let [number] = words(guest, args[0])?;
    guest.state::<Actions>().0.remove(&number).map(|_| 0).ok_or(INVALID)
}

fn actions_at<'g>(guest: &'g mut Guest<'_>, address: u32) -> Status<&'g mut Vec<Action>> {
    let [number] = words(guest, address)?;
    guest.state::<Actions>().0.get_mut(&number).ok_or(INVALID)
}

pub(crate) fn add_action(guest: &mut Guest<'_>, address: u32, action: Action) -> Status {
    let size = |action: &Action| match action {
        Action::ChangeFolder(path) => 1 + path.len() / 64,
        _ => 1,
    };
    let actions = actions_at(guest, address)?;
    if actions.iter().chain([&action]).map(size).sum::<usize>() > MAX_ACTIONS {
        return Err(NO_MEMORY);
    }
    actions.push(action);
    Ok(0)
}

pub(crate) fn add_change_of_folder(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    let path = text_at(guest, args[1])?.to_vec();
    add_action(guest, args[0], Action::ChangeFolder(path))
}

pub(crate) fn init_attributes(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    put(guest, Address(args[0]), &[0; 6])
}

pub(crate) fn set_flags(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    let known = RESET_IDS | SET_GROUP | SET_DEFAULT_SIGNALS | SET_MASK | USE_VFORK | SET_SESSION;
    match args[1] & !known {
        0 => put(guest, Address(args[0]) + FLAGS, &args[1..]),
        flags => Err(unsupported(&format!("`posix_spawnattr_setflags` with {flags:#x}"))),
    }
}

pub(crate) fn set_group(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    put(guest, Address(args[0]) + GROUP, &args[1..])
}

pub(crate) fn set_signals(guest: &mut Guest<'_>, args: &[u32], field: u32) -> Status {
    let set = words::<2>(guest, args[1])?;
    put(guest, Address(args[0]) + field, &set)
}

pub(crate) fn spawn(guest: &mut Guest<'_>, args: &[u32], searches: bool) -> Status {
    guest.state::<Spawning>().0 = None;
    let request = Request::read(guest, [args[1], args[4], args[5]], searches)?;
    let actions = if args[2] == 0 { Vec::new() } else { actions_at(guest, args[2])?.clone() };
    let attributes = if args[3] == 0 { [0; 6] } else { words(guest, args[3])? };
    let has = |flag| attributes[FLAGS as usize / 4] & flag != 0;
    let set = |field: u32| {
        let at = field as usize / 4;
        u64::from(attributes[at + 1]) << 32 | u64::from(attributes[at])
    };
    let mut inherited = Inherited::of(guest);
    inherited.ignored &= if has(SET_DEFAULT_SIGNALS) { !set(DEFAULT_SIGNALS) } else { !0 };
    inherited.mask = if has(SET_MASK) { set(MASK) } else { inherited.mask };

    let id = scheduler::reserve_process(guest)?;
    let mut process = guest.outside().system.fork(id)?;
    let mut prepare = || {
        let system = &mut System { world: guest.world(), process: &mut process };
        if has(SET_SESSION) {
            system.new_session()?;
        }
        if has(SET_GROUP) {
            let group = attributes[GROUP as usize / 4];
            system.set_group(id, if group == 0 { id } else { ProcessId(group) })?;
        }
        actions.iter().try_for_each(|action| action.carry_out(system))
    };
    let loaded =
        prepare().map_err(Into::into).and_then(|()| request.load(guest, &mut process, inherited));
    if loaded.is_err() {
        System { world: guest.world(), process: &mut process }.abandon();
    }
    scheduler::start_process(guest, loaded?)?;
    if args[0] == 0 { Ok(0) } else { put(guest, Address(args[0]), &[id.0]) }
}

impl Action {
    fn carry_out(&self, system: &mut System<'_>) -> SystemResult {
        match *self {
            Action::Close(fd) => system.close(fd).or(Ok(())),
            Action::Copy(fd, copy) => {
                system.duplicate_to(fd, copy)?;
                system.close_on_exec(copy).map(|marked| *marked = false)
            }
            Action::ChangeFolder(ref path) => {
                let folder = system.inode_at(At(Base::Current, path), Follow::Yes)?;
                system.set_current_dir(folder)
            }
        }
    }
}
