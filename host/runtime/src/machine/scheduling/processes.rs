//! The processes of a test besides its first, and the closures that stand in for programs.
//!
//! The parameter `I` is the type of a child's instance, which this module only stores.

use std::collections::BTreeMap;

use molerun_world::{Process, ProcessId};

/// A closure of the guest that runs in place of a program.
#[derive(Clone)]
pub(crate) struct StandIn {
    /// The name or path of the program that the closure replaces.
    pub name: Vec<u8>,
    /// The process whose memory holds the closure.
    pub owner: ProcessId,
    /// The C function that calls the closure, and its argument, as `pthread_create` takes them.
    pub start: [u32; 2],
}

/// A child process whose program has been loaded.
pub(crate) struct ChildProcess<I> {
    pub id: ProcessId,
    /// The file name of the program, for messages.
    pub name: String,
    pub body: Body<I>,
}

/// What runs as a child process.
pub(crate) enum Body<I> {
    /// An instance of the program's module.
    Instance(I),
    /// An instance that has been taken out of the table, because one of its threads is running.
    Running,
    /// A stand-in, which runs on a thread of its owner, and the descriptors that the stand-in uses.
    StandIn(StandIn, Process),
}

/// A test's child processes and stand-ins.
pub(crate) struct Processes<I> {
    children: BTreeMap<ProcessId, ChildProcess<I>>,
    /// The program that a child has asked for with `exec`, until the child's old instance has ended.
    pending_exec: Option<ChildProcess<I>>,
    /// The registered stand-ins, oldest first.
    stand_ins: Vec<StandIn>,
    has_started_instance: bool,
}

impl<I> Processes<I> {
    /// The table of a test that has started no process.
    pub fn new() -> Self {
        let (children, stand_ins) = (BTreeMap::new(), Vec::new());
        Processes { children, pending_exec: None, stand_ins, has_started_instance: false }
    }

    /// How many children have not ended.
    pub fn count(&self) -> usize {
        self.children.len()
    }

    /// Whether the test has ever started a child with an instance, and so with moles, of its own.
    pub fn has_started_instance(&self) -> bool {
        self.has_started_instance
    }

    /// The name of the program that process `id` runs. `None` if `id` is not a running child.
    pub fn program_name(&self, id: ProcessId) -> Option<&str> {
        Some(&self.children.get(&id)?.name)
    }

    /// The children that have an instance of their own.
    pub fn instances(&self) -> Vec<ProcessId> {
        let own = self.children.values().filter(|child| !matches!(child.body, Body::StandIn(..)));
        own.map(|child| child.id).collect()
    }

    pub fn add(&mut self, child: ChildProcess<I>) {
        self.has_started_instance |= matches!(child.body, Body::Instance(_));
        let replaced = self.children.insert(child.id, child);
        debug_assert!(replaced.is_none(), "each process has its own id");
    }

    /// Forgets child `id` and the stand-ins that it owns, and returns what ran as that child.
    pub fn remove(&mut self, id: ProcessId) -> Option<Body<I>> {
        self.stand_ins.retain(|stand_in| stand_in.owner != id);
        Some(self.children.remove(&id)?.body)
    }

    /// Takes the instance of child `id` out of the table, so that it can run. `None` if the child has
    /// ended, is a stand-in, or has lost its instance to a panic in the host.
    pub fn take_instance(&mut self, id: ProcessId) -> Option<I> {
        let body = &mut self.children.get_mut(&id)?.body;
        match std::mem::replace(body, Body::Running) {
            Body::Instance(instance) => Some(instance),
            other => {
                *body = other;
                None
            }
        }
    }

    /// Undoes [`Processes::take_instance`].
    pub fn return_instance(&mut self, id: ProcessId, instance: I) {
        let child = self.children.get_mut(&id).expect("a child is not removed while it runs");
        debug_assert!(matches!(child.body, Body::Running));
        child.body = Body::Instance(instance);
    }

    /// The descriptors of child `id`. `None` unless that child is a stand-in that has not ended.
    pub fn stand_in_process(&mut self, id: ProcessId) -> Option<&mut Process> {
        match &mut self.children.get_mut(&id)?.body {
            Body::StandIn(_, process) => Some(process),
            Body::Instance(_) | Body::Running => None,
        }
    }

    /// Keeps the program that replaces the running child once the child's instance has ended.
    pub fn set_pending_exec(&mut self, program: ChildProcess<I>) {
        self.pending_exec = Some(program);
    }

    pub fn take_pending_exec(&mut self) -> Option<ChildProcess<I>> {
        self.pending_exec.take()
    }

    /// Registers a closure that runs whenever the program that it names is started.
    pub fn add_stand_in(&mut self, stand_in: StandIn) {
        self.stand_ins.push(stand_in);
    }

    /// The newest stand-in whose name `matches` accepts.
    pub fn find_stand_in(&self, matches: impl Fn(&[u8]) -> bool) -> Option<&StandIn> {
        self.stand_ins.iter().rfind(|stand_in| matches(&stand_in.name))
    }
}
