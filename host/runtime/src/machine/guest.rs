//! The host's handle on a running instance.

use std::sync::Arc;
use std::time::Instant;

use molerun_rewriter::Platform;
use molerun_world::{System, World};
use wasmtime::{AsContextMut, Extern, ModuleExport, StoreContextMut};

use super::code::Code;
use super::components::{Component, Components};
use super::limits::Limiter;
use super::state::{Child, State};
use crate::error::Error;
use crate::module::ModuleInfo;
use crate::moles::{Moles, ThreadMoles};
use crate::settings::Settings;

/// A borrowed handle on a running instance, through which the host reaches its memory, its
/// functions and its state.
pub struct Guest<'a>(pub(crate) StoreContextMut<'a, State>);

/// The parts of the host's state that a system call may use, borrowed together.
pub(crate) struct Outside<'a> {
    pub system: System<'a>,
    pub settings: &'a Settings,
    /// When the test runs out of real time.
    pub deadline: Option<Instant>,
    /// The states that optional runtime features keep for the process that makes the system call.
    pub components: &'a mut Components,
}

impl Guest<'_> {
    /// The symbols and the debug information of the instance's module.
    pub fn module(&self) -> &Arc<ModuleInfo> {
        &self.0.data().process.module
    }

    pub(crate) fn is_linux(&self) -> bool {
        self.module().symbols().platform == Platform::Linux
    }

    /// The state of type `T` that an optional feature keeps for the current test, process or thread.
    /// It is made with its default value on first use.
    pub fn state<T: Component>(&mut self) -> &mut T {
        self.0.data_mut().get()
    }

    /// The state of type `T` that an optional feature keeps for the current test, process or thread.
    /// `None` if it has not been used.
    pub fn peek<T: Component>(&self) -> Option<&T> {
        self.0.data().peek()
    }

    /// The moles and fakes of the running process.
    pub(crate) fn moles(&self) -> &Moles {
        &self.0.data().process.moles
    }

    pub(crate) fn moles_mut(&mut self) -> &mut Moles {
        &mut self.0.data_mut().process.moles
    }

    /// Which moles the running thread is inside, and whether it has them turned off.
    pub(crate) fn thread_moles(&self) -> &ThreadMoles {
        &self.0.data().thread.moles
    }

    pub(crate) fn thread_moles_mut(&mut self) -> &mut ThreadMoles {
        &mut self.0.data_mut().thread.moles
    }

    pub(crate) fn code(&self) -> &Arc<Code> {
        &self.0.data().process.code
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.0.data().test.settings
    }

    pub(crate) fn settings_mut(&mut self) -> &mut Settings {
        &mut self.0.data_mut().test.settings
    }

    pub(crate) fn world(&mut self) -> &mut World {
        &mut self.0.data_mut().test.world
    }

    pub(crate) fn limiter(&mut self) -> &mut Limiter {
        &mut self.0.data_mut().process.limiter
    }

    /// Counts the buffers of pipes and sockets against the limit on memory, and fails if they have
    /// grown past it.
    pub(crate) fn count_buffers(&mut self) -> Result<(), Error> {
        let State { test, process, .. } = self.0.data_mut();
        process.limiter.count_buffers(test.world.buffered_bytes())
    }

    pub(crate) fn outside(&mut self) -> Outside<'_> {
        let State { test, process, .. } = self.0.data_mut();
        Outside {
            system: System { world: &mut test.world, process: &mut process.in_world },
            settings: &test.settings,
            deadline: test.deadline,
            components: &mut process.components,
        }
    }

    /// The instance's export with an index that was looked up earlier. `None` if the module has no
    /// such export.
    pub(crate) fn export_at(&mut self, export: Option<ModuleExport>) -> Option<Extern> {
        self.0.data().process.instance?.get_module_export(&mut self.0, &export?)
    }

    /// The export called `name` of the rewritten module. `None` if there is no such export.
    pub fn export(&mut self, name: &str) -> Option<Extern> {
        self.0.data().process.instance?.get_export(&mut self.0, name)
    }
}

impl dyn Child {
    /// The host's handle on the Wasm instance of this child process.
    pub fn guest(&mut self) -> Guest<'_> {
        Guest(self.store())
    }
}

impl wasmtime::AsContext for Guest<'_> {
    type Data = State;

    fn as_context(&self) -> wasmtime::StoreContext<'_, State> {
        self.0.as_context()
    }
}

impl AsContextMut for Guest<'_> {
    fn as_context_mut(&mut self) -> StoreContextMut<'_, State> {
        self.0.as_context_mut()
    }
}
