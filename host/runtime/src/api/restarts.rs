//! Starts a run again on other machine code. A run is deterministic, so throwing it away changes
//! nothing but the time that it takes.

use super::instance::Instance;
use crate::error::Error;
use crate::load::{Module, RunContext};
use crate::settings::Settings;

impl Module {
    /// Runs a closure in a fresh instance of the module. If the loader allows restarts, the closure
    /// is run again in a new instance when the guest has called a function that was left uncompiled
    /// to save time, or when optimised machine code has become ready.
    pub(crate) fn in_fresh_instance<T>(
        &self,
        settings: Settings,
        mut body: impl FnMut(&mut Instance) -> T,
    ) -> Result<T, Error> {
        if !self.may_restart() || settings.world.live || settings.world.echo {
            let context =
                if self.has_workers() { RunContext::OneOfMany } else { RunContext::Single };
            return Ok(body(&mut self.instantiate(&*self.whole_code()?, settings, context)?));
        }
        let mut code = self.best_code();
        loop {
            let mut instance =
                self.instantiate(&code, settings.clone(), RunContext::Restartable)?;
            let result = body(&mut instance);
            let guest = &mut instance.guest();
            self.learn_from(guest);
            if !guest.has_missed_code() && !guest.is_superseded() {
                return Ok(result);
            }
            drop(instance);
            code = self.whole_code()?;
        }
    }
}
