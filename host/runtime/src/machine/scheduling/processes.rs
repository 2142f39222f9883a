//! The processes of a test besides its first, and the closures that stand in for programs.
//!
//! The parameter `I` is the type of a child's instance, which this module only stores.

use std::collections::BTreeMap;

use molerun_world::{Process, ProcessId};

/// A closure of the guest that runs in place of a program.
#[derive(Clone)]
pub(crate) struct StandIn {
    /// The name or file path of the program in whose place a closure of the test runs.
    pub name: Vec<u8>,
    /// The guest process whose memory holds the closure that runs in place of a program.
    pub owner: ProcessId,
    /// The guest's C function that calls the closure which replaces a program, and that function's
    /// argument, as `pthread_create` takes them.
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
    /// The child process runs a real program, in this Wasm instance of the program's module.
    Instance(I),
    /// The child's Wasm instance has been taken out of the process table, because one of its threads
    /// is running.
    Running,
    /// The child is played by a closure, which runs on a thread of the process that registered it.
    /// The second field holds the child's file descriptors.
    StandIn(StandIn, Process),
}

/// A test's child processes, and the closures that it has registered to run in place of programs.
pub(crate) struct Processes<I> {
    children: BTreeMap<ProcessId, ChildProcess<I>>,
    /// The program that a child process has asked for with `exec`, kept until the Wasm instance of
    /// the child's old program has ended.
    pending_exec: Option<ChildProcess<I>>,
    /// The closures that the test has registered to run in place of programs, oldest first.
    stand_ins: Vec<StandIn>,
    has_started_instance: bool,
}

impl<I> Processes<I> {
    /// The empty table of child processes, for a test that has started none.
    pub fn new() -> Self {
        let (children, stand_ins) = (BTreeMap::new(), Vec::new());
        Processes { children, pending_exec: None, stand_ins, has_started_instance: false }
    }

    /// How many of the test's child processes have not ended.
    pub fn count(&self) -> usize {
        self.children.len()
    }

    /// Whether the test has ever started a child process that has its own Wasm instance, and so its
    /// own moles.
    pub fn has_started_instance(&self) -> bool {
        self.has_started_instance
    }

    /// The name of the program that process `id` runs. `None` if `id` is not a running child.
    pub fn program_name(&self, id: ProcessId) -> Option<&str> {
        Some(&self.children.get(&id)?.name)
    }

    /// The child processes that run in a Wasm instance of their own, as opposed to being played by a
    /// closure.
    pub fn instances(&self) -> Vec<ProcessId> {
        let own = self.children.values().filter(|child| !matches!(child.body, Body::StandIn(..)));
        own.map(|child| child.id).collect()
    }

    pub fn add(&mut self, child: ChildProcess<I>) {
        self.has_started_instance |= matches!(child.body, Body::Instance(_));
        let replaced = self.children.insert(child.id, child);
        debug_assert!(replaced.is_none(), "each process has its own id");
    }

    /// Forgets child process `id`, and the closures that it has registered in place of programs.
    /// Returns the Wasm instance or the closure that ran as that child.
    pub fn remove(&mut self, id: ProcessId) -> Option<Body<I>> {
        self.stand_ins.retain(|stand_in| stand_in.owner != id);
        Some(self.children.remove(&id)?.body)
    }

    /// Takes the Wasm instance of child process `id` out of the process table, so that it can run.
    /// `None` if the child has ended, is played by a closure, or has lost its instance to a panic in
    /// the host.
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

    /// Puts the Wasm instance of child process `id` back in the process table, after
    /// [`Processes::take_instance`] took it out to run it.
    pub fn return_instance(&mut self, id: ProcessId, instance: I) {
        let child = self.children.get_mut(&id).expect("a child is not removed while it runs");
        debug_assert!(matches!(child.body, Body::Running));
        child.body = Body::Instance(instance);
    }

    /// The simulated process state, such as the file descriptors, of child `id`. `None` unless that
    /// child is played by a closure of the test and has not ended.
    pub fn stand_in_process(&mut self, id: ProcessId) -> Option<&mut Process> {
        match &mut self.children.get_mut(&id)?.body {
            Body::StandIn(_, process) => Some(process),
            Body::Instance(_) | Body::Running => None,
        }
    }

    /// For `exec`, keeps the program that replaces the running child process once that child's old
    /// Wasm instance has ended.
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

    /// Of the closures registered to run in place of programs, the newest whose program name
    /// `matches` accepts.
    pub fn find_stand_in(&self, matches: impl Fn(&[u8]) -> bool) -> Option<&StandIn> {
        self.stand_ins.iter().rfind(|stand_in| matches(&stand_in.name))
    }
}
