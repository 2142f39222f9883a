//! A deterministic run can be thrown away and started again, on other machine code.

use super::instance::Instance;
use crate::error::Error;
use crate::load::{Module, Sequel};
use crate::settings::Settings;

impl Module {
    /// Runs `body` in a fresh instance. If the loader allows it, that is done again in another when the
    /// guest has needed a function that was left out, or when much faster code has become ready.
    pub(crate) fn in_fresh_instance<T>(
        &self,
        settings: Settings,
        mut body: impl FnMut(&mut Instance) -> T,
    ) -> Result<T, Error> {
        if !self.may_restart() || settings.world.live || settings.world.echo {
            let sequel = if self.has_workers() { Sequel::OtherTests } else { Sequel::Nothing };
            return Ok(body(&mut self.instantiate(&*self.whole_code()?, settings, sequel)?));
        }
        let mut code = self.best_code();
        loop {
            let mut instance = self.instantiate(&code, settings.clone(), Sequel::Restart)?;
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
