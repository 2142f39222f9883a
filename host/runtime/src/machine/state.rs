//! What the host keeps for one instance, grouped by whether it belongs to the test, to the process
//! or to the running thread.

use std::sync::Arc;
use std::time::Instant;

use molerun_world::World;
use wasmtime::StoreContextMut;

use super::code::Code;
use super::components::{Component, Components, Scope};
use super::fibers::{Fibers, HasFibers};
use super::inputs::{Inputs, Shadow};
use super::limits::Limiter;
use super::scheduling::{self, HeldLocks, Scheduler, SpinDetector};
use super::thread_context::{StackBlock, ThreadContext};
use crate::module::ModuleInfo;
use crate::moles::Moles;
use crate::settings::Settings;

/// All that the host keeps for one Wasm instance, as the data of its wasmtime store.
pub struct State {
    pub(super) test: Test,
    pub(super) process: Process,
    /// The context of the thread that is running, or that has run last on this instance.
    pub(super) thread: ThreadContext,
}

/// The Wasm instance of a child process that a guest has started.
pub(crate) trait Child: Send {
    /// The wasmtime store that holds the child process's Wasm instance.
    fn store(&mut self) -> StoreContextMut<'_, State>;
}

/// A child process whose program has been loaded.
pub(crate) type ChildProcess = scheduling::ChildProcess<Box<dyn Child>>;
/// A test's child processes, and the closures that it has registered to run in place of programs.
pub(crate) type Processes = scheduling::Processes<Box<dyn Child>>;

/// What all processes of a test share. It moves into the store of whichever process is running.
pub(super) struct Test {
    pub settings: Settings,
    pub world: World,
    pub scheduler: Scheduler,
    pub spin_detector: SpinDetector,
    pub processes: Processes,
    /// When the test runs out of real time. `None` if it has no time-out.
    pub deadline: Option<Instant>,
    /// Where the values that the test asks for as inputs come from, such as the explorer. `None`
    /// means that each takes its default.
    pub inputs: Option<Arc<dyn Inputs>>,
    pub components: Components,
}

/// The host's state for one guest process, and so for one Wasm instance.
pub(super) struct Process {
    pub module: Arc<ModuleInfo>,
    pub code: Arc<Code>,
    /// The process's wasmtime instance. `None` only while the module is being instantiated.
    pub instance: Option<wasmtime::Instance>,
    pub memory: Option<wasmtime::Memory>,
    pub stack_pointer: Option<wasmtime::Global>,
    /// The globals for threads and exceptions, by `ThreadGlobal`. Only Linux modules have them.
    pub thread_globals: [Option<wasmtime::Global>; 5],
    pub shadow: Option<Shadow>,
    pub limiter: Limiter,
    /// Whether the instance has been stopped so that its run can start again on faster code.
    pub is_superseded: bool,
    /// The process as the simulated operating system knows it, with its file descriptors and its
    /// current folder.
    pub in_world: molerun_world::Process,
    pub moles: Moles,
    pub fibers: Fibers,
    /// The stacks of threads that have ended, which new threads reuse.
    pub spare_stacks: Vec<StackBlock>,
    pub preemption: Preemption,
    pub locks: HeldLocks,
    pub components: Components,
}

/// Whether the loops of a process count their iterations, in order to let other threads run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Preemption {
    /// The process has never shared its test with another thread, so the host functions that switch
    /// threads are not installed.
    Unhooked,
    /// The guest's loops count their iterations down to a call of the host, which may then switch
    /// threads.
    Counting,
    /// The host functions that switch threads are installed, but the guest's loops have stopped
    /// counting down to them because only one thread is left.
    Paused,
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
            thread_globals: [None; 5],
            shadow: None,
            limiter,
            is_superseded: false,
            in_world: molerun_world::Process::new(&mut world),
            moles: Moles::default(),
            fibers: Fibers::default(),
            spare_stacks: Vec::new(),
            preemption: Preemption::Unhooked,
            locks: HeldLocks::default(),
            components: Components::default(),
        };
        let test = Test {
            settings,
            world,
            scheduler: Scheduler::new(),
            spin_detector: SpinDetector::default(),
            processes: Processes::new(),
            deadline: None,
            inputs: None,
            components: Components::default(),
        };
        State { test, process, thread: ThreadContext::default() }
    }

    /// When a snapshot is restored, resets the host's state to that of a test which has started no
    /// thread and no process, in a new simulated system. The caller resets the state of optional
    /// features. The patterns name every field, so that whoever adds a field has to decide here what
    /// a restart does to it.
    pub(super) fn restart(&mut self) {
        let Test {
            settings,
            world,
            scheduler,
            spin_detector,
            processes,
            deadline: _,
            inputs: _,
            components: _,
        } = &mut self.test;
        let Process {
            module: _,
            code: _,
            instance: _,
            memory: _,
            stack_pointer: _,
            thread_globals: _,
            shadow: _,
            limiter,
            is_superseded: _,
            in_world,
            moles,
            fibers,
            spare_stacks,
            preemption,
            locks,
            components: _,
        } = &mut self.process;
        assert!(fibers.any_suspended().is_none(), "threads are ended before a restart");
        *world = World::new(&settings.world);
        *in_world = molerun_world::Process::new(world);
        (*scheduler, *processes) = (Scheduler::new(), Processes::new());
        (*spin_detector, *moles, *spare_stacks, *locks) = Default::default();
        *preemption = Preemption::Unhooked;
        limiter.restart();
        let ThreadContext { stack_size, stack_usage, .. } = std::mem::take(&mut self.thread);
        self.thread = ThreadContext { stack_size, stack_usage, ..ThreadContext::default() };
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

impl HasFibers for State {
    fn fibers(&mut self) -> &mut Fibers {
        &mut self.process.fibers
    }
}
