//! Lets an optional feature keep its own state with an instance, under a type that only that
//! feature knows.

use std::any::{Any, TypeId};

/// Whether the state that a feature of the runtime keeps belongs to a whole test, a guest process or
/// a guest thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// All processes and threads of a test share one value of a feature's state, as they share the
    /// test's trace.
    Test,
    /// Each guest process has its own value of a feature's state, as each has its own signal
    /// handlers.
    Process,
    /// Each guest thread has its own value of a feature's state, as each has its own signal mask.
    Thread,
}

/// What happens to an optional feature's state (a [`Component`]) when the explorer restarts a Wasm
/// instance from a snapshot.
pub enum Restart<T> {
    /// When the guest is restored from a snapshot, the feature's state goes back to its default
    /// value.
    Reset,
    /// When the guest is restored from a snapshot, the feature's state becomes what this function
    /// makes of the value that the snapshot saw.
    Keep(fn(&T) -> T),
}

/// The state that an optional feature of the runtime keeps for a running guest. The default value
/// means that the feature has not been used. That value is made on first use, so a test pays only for
/// the features that it uses.
pub trait Component: Default + Send + 'static {
    /// Whether the feature state that implements this trait belongs to a whole test, a guest process
    /// or a guest thread.
    const SCOPE: Scope;
    /// What happens to a feature's state when the Wasm instance is restarted from a snapshot. State
    /// that is set up before the snapshot, and that the test still needs after it, must be kept.
    const ON_RESTART: Restart<Self>;
}

trait AnyComponent: Any + Send {
    /// The value that this feature state has after the guest is restored from a snapshot. `None`
    /// stands for the default value.
    fn restarted(&self) -> Option<Box<dyn AnyComponent>>;
}

impl<T: Component> AnyComponent for T {
    fn restarted(&self) -> Option<Box<dyn AnyComponent>> {
        match T::ON_RESTART {
            Restart::Reset => None,
            Restart::Keep(copy) => Some(Box::new(copy(self))),
        }
    }
}

/// The states of the optional runtime features for one test, process or thread, keyed by type. There
/// are few, so a linear search beats a hash.
#[derive(Default)]
pub(crate) struct Components(Vec<(TypeId, Box<dyn AnyComponent>)>);

impl Components {
    /// The optional feature's state of type `T`, or `None` if that feature has not been used.
    pub fn peek<T: Component>(&self) -> Option<&T> {
        let (_, found) = self.0.iter().find(|(id, _)| *id == TypeId::of::<T>())?;
        <dyn Any>::downcast_ref(&**found)
    }

    /// The feature states that outlast restoring the guest from a snapshot, each as its
    /// [`Component::ON_RESTART`] says.
    pub fn restarted(&self) -> Components {
        let kept = self.0.iter().filter_map(|(id, own)| Some((*id, own.restarted()?)));
        Components(kept.collect())
    }

    /// The optional feature's state of type `T`, which is made with its default value on first use.
    pub fn get<T: Component>(&mut self) -> &mut T {
        let found = self.0.iter().position(|(id, _)| *id == TypeId::of::<T>());
        let index = found.unwrap_or_else(|| {
            self.0.push((TypeId::of::<T>(), Box::new(T::default())));
            self.0.len() - 1
        });
        <dyn Any>::downcast_mut(&mut *self.0[index].1).expect("each is kept under its own type")
    }
}
