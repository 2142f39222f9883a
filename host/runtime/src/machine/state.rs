//! What the host keeps for one instance, by what it belongs to.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use molerun_world::World;

use super::code::Code;
use super::components::{Component, Components, Scope};
use super::inputs::{Inputs, Shadow};
use super::limits::Limiter;
use super::memory::AccessLog;
use crate::error::Error;
use crate::ids::{Address, ThreadId};
use crate::module::ModuleInfo;
use crate::moles::{Moles, ThreadMoles};
use crate::settings::Settings;

/// The data of an instance's store.
pub struct State {
    pub(super) test: Test,
    pub(super) process: Process,
    /// The one that is running.
    pub(super) thread: Thread,
}

pub(super) struct Test {
    pub settings: Settings,
    pub world: World,
    /// When it runs out of real time.
    pub deadline: Option<Instant>,
    pub inputs: Option<Arc<dyn Inputs>>,
    pub components: Components,
}

pub(super) struct Process {
    pub module: Arc<ModuleInfo>,
    pub code: Arc<Code>,
    pub instance: Option<wasmtime::Instance>,
    pub memory: Option<wasmtime::Memory>,
    pub stack_pointer: Option<wasmtime::Global>,
    /// What tells that an exception is in flight, on the Linux platform.
    pub exception: Option<wasmtime::Global>,
    pub shadow: Option<Shadow>,
    pub limiter: Limiter,
    /// Whether it has been stopped, to be started again on faster code.
    pub is_superseded: bool,
    /// Its descriptors and its current folder.
    pub in_world: molerun_world::Process,
    pub moles: Moles,
    pub components: Components,
}

#[derive(Default)]
pub(crate) struct Thread {
    pub(super) id: ThreadId,
    /// Its stack pointer and the address of its thread-locals, while it is not running.
    pub(super) saved: [u32; 2],
    /// The lowest address of its stack.
    pub(super) stack_limit: u32,
    pub(super) errno: Option<Address>,
    /// What each exception that it has thrown is, by its payload.
    pub(super) exceptions: BTreeMap<Address, Error>,
    /// The size of its stack in linear memory.
    pub(super) stack_size: u32,
    /// How often the host has called into the guest.
    pub(super) entries: u64,
    /// The address on the machine stack of the host's outermost call into the guest that is still
    /// in progress on this thread.
    pub(super) outermost_call: Option<usize>,
    /// While it is there, the host's accesses to memory are noted in it.
    pub(super) accesses: Option<AccessLog>,
    pub(super) is_discarding: bool,
    pub(super) moles: ThreadMoles,
    pub(super) components: Components,
}

impl State {
    pub(super) fn new(module: Arc<ModuleInfo>, code: Arc<Code>, settings: Settings) -> Self {
        let mut limiter = Limiter::new(settings.max_memory);
        let shadow = module.catalog().shadow.as_ref();
        limiter.exempt(shadow.map_or(0, |map| map.regions.end.next_multiple_of(1 << 16)));
        let mut world = World::new(&settings.world);
        let process = Process {
            module,
            code,
            instance: None,
            memory: None,
            stack_pointer: None,
            exception: None,
            shadow: None,
            limiter,
            is_superseded: false,
            in_world: molerun_world::Process::new(&mut world),
            moles: Moles::default(),
            components: Components::default(),
        };
        let (deadline, inputs, components) = Default::default();
        let test = Test { settings, world, deadline, inputs, components };
        State { test, process, thread: Thread::default() }
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.test.settings
    }

    pub(crate) fn world(&self) -> &World {
        &self.test.world
    }

    pub(crate) fn module(&self) -> &Arc<ModuleInfo> {
        &self.process.module
    }

    pub(super) fn peek<T: Component>(&self) -> Option<&T> {
        match T::SCOPE {
            Scope::Test => self.test.components.peek(),
            Scope::Process => self.process.components.peek(),
            Scope::Thread => self.thread.components.peek(),
        }
    }

    pub(super) fn get<T: Component>(&mut self) -> &mut T {
        match T::SCOPE {
            Scope::Test => self.test.components.get(),
            Scope::Process => self.process.components.get(),
            Scope::Thread => self.thread.components.get(),
        }
    }
}
