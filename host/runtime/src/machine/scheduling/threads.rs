//! The threads of a test: the state of each, what each waits for, and which may run next.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use fastrand::Rng;
use foldhash::fast::FixedState;
use molerun_world::ProcessId;
use smallvec::SmallVec;

use super::run_queue::RunQueue;
use super::wait::Wait;
use crate::error::Error;
use crate::ids::ThreadId;
use crate::machine::thread_context::ThreadContext;
use crate::module::ModuleInfo;

/// How many threads a test can have at once, counting its main thread and those of its children.
pub(crate) const MAX_THREADS: usize = 1024;
/// The highest id of a thread. It keeps the number that the guest sees a positive `pid_t`.
const MAX_ID: u32 = 1 << 30;

/// Whether a thread that has not ended can run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ThreadState {
    /// The thread is running, or will go on when it is chosen.
    Runnable,
    /// The thread waits for a wake-up or for its deadline.
    Blocked(Blocked),
    /// The blocked thread's deadline has passed, so the scheduler can choose it to run. Until that
    /// happens, a wake-up still counts.
    TimedOut(Blocked),
}

/// What a blocked thread that has not been woken is waiting for, and until when.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Blocked {
    pub wait: Wait,
    /// When the blocked thread times out if nothing wakes it, on the simulated monotonic clock.
    pub deadline: Option<u64>,
    /// A serial number that orders the threads blocked on the same futex or lock, so that the first
    /// to block is the first to be woken.
    ticket: u64,
}

/// What happens when a thread ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// The thread's result is kept until another thread joins it.
    Joinable,
    /// The thread's result is dropped.
    Detached,
    /// The thread runs a closure in place of a child process's program, and that process, which has
    /// the thread's number, ends with it.
    StandIn,
}

/// Where a guest thread's context (its stack pointer, thread-locals and host state) currently is.
pub(crate) enum Context {
    /// The thread will run a closure in place of a program, and has no stack yet. It starts with this
    /// function pointer and argument.
    Unallocated([u32; 2]),
    /// The thread has a stack and has never run.
    New(ThreadContext),
    /// The thread has run before, and its stack pointer and other per-thread state are saved here.
    Saved(ThreadContext),
    /// The thread's stack pointer and other state are in its process's Wasm instance, because it is
    /// the last thread to have run there.
    Loaded,
}

/// A thread that has not ended.
pub(crate) struct Thread {
    process: ProcessId,
    role: Role,
    state: ThreadState,
    context: Context,
    name: Option<String>,
    /// Whether the thread must check for signals. It can then be chosen even if it is blocked.
    is_interrupted: bool,
}

/// The threads by their ids. A switch looks threads up several times, so this is a hash map, whose
/// order must never show.
type ThreadMap = HashMap<ThreadId, Thread, FixedState>;

/// A message between the test's main thread, which resumes all other guest threads, and the thread
/// that it resumes.
pub(crate) enum Handoff {
    /// A suspending thread tells the test's main thread which thread to run next. `None` means that
    /// no thread can ever run.
    RunNext(Option<ThreadId>),
    /// The test's main thread tells a thread that it resumes only to report its backtrace, for the
    /// message about a deadlock.
    AskBacktrace,
    /// A resumed thread's answer to a request for its backtrace: its module, and its frames as
    /// offsets in that module.
    Backtrace(Arc<ModuleInfo>, Vec<u32>),
}

/// The threads of all of a test's processes. Blocking, waking or choosing a thread does not visit
/// the threads that sleep or that wait for something else.
pub(crate) struct Scheduler {
    threads: ThreadMap,
    /// The results of the joinable threads that have ended and have not been joined.
    results: BTreeMap<ThreadId, u32>,
    last_id: ThreadId,
    run_queue: RunQueue,
    /// The blocked threads that another thread can wake, keyed by their process, by what they wait
    /// for, and by a serial number that gives the order in which they blocked.
    wait_queues: BTreeMap<(ProcessId, Wait, u64), (ThreadId, Wait)>,
    last_ticket: u64,
    /// The deadlines of the threads that are [`ThreadState::Blocked`].
    deadlines: BTreeSet<(u64, ThreadId)>,
    /// How many threads are [`ThreadState::TimedOut`].
    timed_out: usize,
    /// The random generator that picks the next thread to run. It is seeded on first use, since most
    /// tests never need it.
    random: Option<Rng>,
    /// If set, the random generator that picks which of the threads blocked on one futex or lock are
    /// woken, in place of the one that has waited longest.
    wake_order: Option<Rng>,
    handoff: Option<Handoff>,
}

impl Thread {
    /// The process on whose Wasm instance the thread runs. For a thread that runs a closure in place
    /// of a program, that is the process which registered the closure.
    pub fn process(&self) -> ProcessId {
        self.process
    }

    pub fn role(&self) -> Role {
        self.role
    }

    pub fn state(&self) -> ThreadState {
        self.state
    }

    pub fn context(&self) -> &Context {
        &self.context
    }

    /// The name that the guest has given the thread, if it has given one.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// What the thread waits for. `None` if it has not blocked or has been woken.
    pub fn wait(&self) -> Option<Wait> {
        match self.state {
            ThreadState::Runnable => None,
            ThreadState::Blocked(blocked) | ThreadState::TimedOut(blocked) => Some(blocked.wait),
        }
    }
}

/// The scheduler's methods for starting and ending threads.
impl Scheduler {
    /// The scheduler of a test that has only its main thread.
    pub fn new() -> Scheduler {
        let mut scheduler = Scheduler {
            threads: HashMap::default(),
            results: BTreeMap::new(),
            last_id: ThreadId::MAIN,
            run_queue: RunQueue::default(),
            wait_queues: BTreeMap::new(),
            last_ticket: 0,
            deadlines: BTreeSet::new(),
            timed_out: 0,
            random: None,
            wake_order: None,
            handoff: None,
        };
        scheduler.add(ThreadId::MAIN, ProcessId::FIRST, Role::Joinable, Context::Loaded);
        scheduler
    }

    /// Takes the id for a new thread or process, or fails if the test has too many threads.
    pub fn reserve_id(&mut self) -> Result<ThreadId, Error> {
        if self.threads.len() >= MAX_THREADS {
            return Err(Error::limit(format!("it had more than {MAX_THREADS} threads at once")));
        } else if self.last_id.0 >= MAX_ID {
            return Err(Error::limit("it started too many threads".to_owned()));
        }
        self.last_id.0 += 1;
        Ok(self.last_id)
    }

    /// Adds a runnable thread under an id from [`Scheduler::reserve_id`].
    pub fn add(&mut self, id: ThreadId, process: ProcessId, role: Role, context: Context) {
        let state = ThreadState::Runnable;
        let thread = Thread { process, role, state, context, name: None, is_interrupted: false };
        let replaced = self.threads.insert(id, thread);
        debug_assert!(replaced.is_none() && id <= self.last_id, "each thread has its own id");
        self.run_queue.insert(id);
    }

    /// Ends thread `id`, which has returned `result`, and wakes the threads that are joining it.
    pub fn finish(&mut self, id: ThreadId, result: u32) -> (Role, Context) {
        let Thread { process, role, context, .. } = self.remove(id);
        self.results.extend((role == Role::Joinable).then_some((id, result)));
        self.wake(process, Wait::Join(id), usize::MAX);
        (role, context)
    }

    /// Forgets every thread that runs on the instance of `process`, which has ended.
    pub fn remove_process(&mut self, process: ProcessId) {
        for id in self.threads_of(process).map(|(id, _)| id).collect::<Vec<_>>() {
            self.remove(id);
        }
    }

    fn remove(&mut self, id: ThreadId) -> Thread {
        self.unblock(id);
        self.run_queue.remove(id);
        self.threads.remove(&id).expect("`unblock` has found the thread")
    }

    /// Takes the result of a thread that has ended. `None` if it was detached or has been joined.
    pub fn take_result(&mut self, id: ThreadId) -> Option<u32> {
        self.results.remove(&id)
    }

    /// Notes that no thread will join thread `id`. Returns false if there is no such thread.
    pub fn detach(&mut self, id: ThreadId) -> bool {
        let Some(thread) = self.threads.get_mut(&id) else { return self.take_result(id).is_some() };
        if thread.role == Role::Joinable {
            thread.role = Role::Detached;
        }
        true
    }

    /// Names thread `id`. Returns false if there is no such thread.
    pub fn set_name(&mut self, id: ThreadId, name: String) -> bool {
        self.threads.get_mut(&id).map(|thread| thread.name = Some(name)).is_some()
    }
}

/// The scheduler's methods for inspecting threads.
impl Scheduler {
    /// Thread `id`, or `None` if it has ended or has never existed.
    pub fn thread(&self, id: ThreadId) -> Option<&Thread> {
        self.threads.get(&id)
    }

    /// The ids of the threads that have not ended, in the order of their starts.
    pub fn ids(&self) -> Vec<ThreadId> {
        let mut ids: Vec<_> = self.threads.keys().copied().collect();
        ids.sort_unstable();
        ids
    }

    /// The threads that run on the instance of `process`, in the order of their starts.
    pub fn threads_of(&self, process: ProcessId) -> impl Iterator<Item = (ThreadId, &Thread)> {
        let all = self.ids().into_iter().map(|id| (id, &self.threads[&id]));
        all.filter(move |(_, thread)| thread.process == process)
    }

    /// How many threads have not ended, counting the main thread.
    pub fn thread_count(&self) -> usize {
        self.threads.len()
    }

    /// Whether the test has ever started a thread or a process.
    pub fn has_spawned(&self) -> bool {
        self.last_id != ThreadId::MAIN
    }
}

/// The scheduler's methods for blocking and waking threads.
impl Scheduler {
    /// Blocks the running thread `id` on `wait`. For a system call ([`Wait::World`]), the run queue
    /// must be up to date with the simulated system's activity, and the thread counts as unable to
    /// progress until [`Scheduler::alert`] is called for it.
    pub fn block(&mut self, id: ThreadId, wait: Wait, deadline: Option<u64>) {
        self.last_ticket += 1;
        let (ticket, thread) = (self.last_ticket, live(&mut self.threads, id));
        debug_assert_eq!(thread.state, ThreadState::Runnable, "only a running thread can block");
        thread.state = ThreadState::Blocked(Blocked { wait, deadline, ticket });
        if !thread.is_interrupted {
            self.run_queue.remove(id);
        }
        if let Some(queue) = wait.queue() {
            self.wait_queues.insert((thread.process, queue, ticket), (id, wait));
        } else if let Wait::World { .. } = wait {
            self.run_queue.add_world_waiter(id);
        }
        if let Some(deadline) = deadline {
            self.deadlines.insert((deadline, id));
        }
    }

    /// Makes thread `id` runnable. Returns true if it was runnable already, as after a wake-up.
    pub fn unblock(&mut self, id: ThreadId) -> bool {
        let thread = live(&mut self.threads, id);
        let blocked = match std::mem::replace(&mut thread.state, ThreadState::Runnable) {
            ThreadState::Runnable => return true,
            ThreadState::Blocked(blocked) => {
                if let Some(deadline) = blocked.deadline {
                    self.deadlines.remove(&(deadline, id));
                }
                blocked
            }
            ThreadState::TimedOut(blocked) => {
                self.timed_out -= 1;
                blocked
            }
        };
        match blocked.wait.queue() {
            Some(queue) => _ = self.wait_queues.remove(&(thread.process, queue, blocked.ticket)),
            None => self.run_queue.remove_world_waiter(id),
        }
        self.run_queue.insert(id);
        false
    }

    /// Wakes up to `most` of the threads of `process` that are blocked on `wait`, and returns how
    /// many it has woken. The thread that has waited longest is woken first.
    pub fn wake(&mut self, process: ProcessId, wait: Wait, most: usize) -> usize {
        // This is on the path of every moled call.
        if self.wait_queues.is_empty() {
            return 0;
        }
        let queue = wait.queue().expect("no thread is woken from a sleep or a system call");
        let queued = self.wait_queues.range((process, queue, 0)..=(process, queue, u64::MAX));
        let matching = queued.filter(|(_, (_, own))| own.is_ended_by(wait)).map(|(_, &(id, _))| id);
        let considered = if self.wake_order.is_some() { usize::MAX } else { most };
        let mut waiters: SmallVec<[ThreadId; 4]> = matching.take(considered).collect();
        if let Some(random) = self.wake_order.as_mut().filter(|_| most < waiters.len()) {
            random.shuffle(&mut waiters);
        }
        waiters.truncate(most);
        for &id in &waiters {
            self.unblock(id);
        }
        waiters.len()
    }

    /// Lets `random` decide which blocked threads [`Scheduler::wake`] wakes, to vary a test's thread
    /// schedule. With `None`, those that have waited longest are woken.
    pub fn set_wake_order(&mut self, random: Option<Rng>) {
        self.wake_order = random;
    }

    /// Has thread `id` check for signals, if there is such a thread, even if it is blocked.
    pub fn interrupt(&mut self, id: ThreadId) {
        if let Some(thread) = self.threads.get_mut(&id) {
            thread.is_interrupted = true;
            self.run_queue.insert(id);
        }
    }

    /// Has each thread of `process` check for signals, except the threads on which it runs closures
    /// in place of child programs.
    pub fn interrupt_process(&mut self, process: ProcessId) {
        let own = self.threads_of(process).filter(|(_, thread)| thread.role != Role::StandIn);
        for id in own.map(|(id, _)| id).collect::<Vec<_>>() {
            self.interrupt(id);
        }
    }

    /// Whether the running thread `id` has been told to check for signals since this was last asked.
    pub fn take_interruption(&mut self, id: ThreadId) -> bool {
        std::mem::take(&mut live(&mut self.threads, id).is_interrupted)
    }
}

/// The scheduler's methods for choosing the next thread to run.
impl Scheduler {
    /// Lets the threads be chosen whose deadlines have passed at `now`, on the monotonic clock.
    pub fn expire_deadlines(&mut self, now: u64) {
        while let Some(&(deadline, id)) = self.deadlines.first()
            && deadline <= now
        {
            self.deadlines.pop_first();
            let thread = live(&mut self.threads, id);
            let ThreadState::Blocked(blocked) = thread.state else {
                unreachable!("only a blocked thread has a deadline")
            };
            thread.state = ThreadState::TimedOut(blocked);
            self.timed_out += 1;
            self.run_queue.insert(id);
        }
    }

    /// Makes the threads that are blocked in system calls eligible to run, if `activity`, the
    /// simulated system's count of activity, has changed.
    pub fn note_activity(&mut self, activity: u64) {
        self.run_queue.note_activity(activity);
    }

    /// Notes that the system call in which thread `id` is blocked may now get another answer.
    pub fn alert(&mut self, id: ThreadId) {
        self.run_queue.alert(id);
    }

    /// The threads that can be chosen to run next, in the order of their ids. Some of them may only
    /// retry a system call and block again.
    pub fn candidates(&self) -> &[ThreadId] {
        self.run_queue.candidates()
    }

    /// The earliest deadline of a thread that has not been woken. It is zero if one has timed out.
    pub fn next_deadline(&self) -> Option<u64> {
        let pending = self.deadlines.first().map(|&(deadline, _)| deadline);
        if self.timed_out > 0 { Some(0) } else { pending }
    }

    /// Seeds the random choice of the next thread with what `seed` returns, unless it has been seeded
    /// already.
    pub fn seed_once(&mut self, seed: impl FnOnce() -> u64) {
        self.random.get_or_insert_with(|| Rng::with_seed(seed()));
    }

    /// Randomly picks the next thread to run, and `yielding` only if there is no other. With
    /// `skip_idle`, a picked thread that would only retry its system call and block again loses its
    /// turn, and another is picked.
    pub fn draw(&mut self, yielding: Option<ThreadId>, skip_idle: bool) -> Option<ThreadId> {
        let random = self.random.as_mut().expect("the scheduler is seeded before it draws");
        match skip_idle {
            true => self.run_queue.draw_past_idle(random, yielding),
            false => self.run_queue.draw(random, yielding),
        }
    }

    /// If thread `id`, which is eligible to run, would only retry its system call and block again,
    /// this uses up its turn and returns what it waits for.
    pub fn skip_if_idle(&mut self, id: ThreadId) -> Option<Wait> {
        self.run_queue.remove_if_idle(id).then(|| live(&mut self.threads, id).wait())?
    }
}

/// The scheduler's methods for switching from one thread to another.
impl Scheduler {
    /// Takes the saved stack pointer and other state of thread `id`, to load them into its process's
    /// Wasm instance. `None` if they are loaded already, or if the thread has no stack yet.
    pub fn take_context(&mut self, id: ThreadId) -> Option<ThreadContext> {
        let place = &mut live(&mut self.threads, id).context;
        match std::mem::replace(place, Context::Loaded) {
            Context::New(context) | Context::Saved(context) => Some(context),
            other => {
                *place = other;
                None
            }
        }
    }

    /// Stores the stack pointer and other state of thread `id`, which have just been created, or
    /// unloaded from its process's Wasm instance.
    pub fn put_context(&mut self, id: ThreadId, context: Context) {
        let before = std::mem::replace(&mut live(&mut self.threads, id).context, context);
        debug_assert!(matches!(before, Context::Loaded | Context::Unallocated(_)));
    }

    /// Leaves a message for the thread that runs after the next switch between the test's main thread
    /// and another guest thread.
    pub fn hand_off(&mut self, message: Handoff) {
        self.handoff = Some(message);
    }

    /// Takes the message, if any, that was left before the last switch between the test's main thread
    /// and another guest thread.
    pub fn take_handoff(&mut self) -> Option<Handoff> {
        self.handoff.take()
    }
}

/// Looks up a thread whose id comes from the host and not from the guest, and that therefore has not
/// ended.
fn live(threads: &mut ThreadMap, id: ThreadId) -> &mut Thread {
    threads.get_mut(&id).expect("the scheduler acts only on threads that have not ended")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ids::Address;

    /// A scheduler for tests, with threads 0 to 2. Each entry of `waits` blocks one of them, in
    /// order, and gives its id, what it waits for and its deadline.
    fn scheduler(waits: &[(u32, Wait, Option<u64>)]) -> Scheduler {
        let mut scheduler = Scheduler::new();
        for _ in 0..2 {
            let id = scheduler.reserve_id().unwrap();
            scheduler.add(id, ProcessId::FIRST, Role::Joinable, Context::Loaded);
        }
        for &(id, wait, deadline) in waits {
            scheduler.block(ThreadId(id), wait, deadline);
        }
        scheduler
    }

    fn candidates(scheduler: &Scheduler) -> Vec<u32> {
        scheduler.candidates().iter().map(|id| id.0).collect()
    }

    #[test]
    fn the_first_to_wait_is_the_first_to_wake() {
        let futex = Wait::Futex(Address(8), 1);
        let mut all = scheduler(&[(0, Wait::Signal, None), (2, futex, None), (1, futex, None)]);
        assert_eq!(all.wake(ProcessId(7), futex, 1), 0);
        assert_eq!(all.wake(ProcessId::FIRST, Wait::Futex(Address(8), 2), 1), 0);
        assert_eq!(all.wake(ProcessId::FIRST, Wait::Futex(Address(8), 3), 1), 1);
        assert_eq!(candidates(&all), [2]);
        assert_eq!(all.wake(ProcessId::FIRST, futex, 5), 1);
        assert_eq!(candidates(&all), [1, 2]);
    }

    #[test]
    fn time_and_activity_let_threads_run() {
        let read = Wait::World { call: "read" };
        let waits = [(0, Wait::Time, Some(50)), (1, read, Some(90)), (2, Wait::Signal, None)];
        let mut all = scheduler(&waits);
        all.expire_deadlines(49);
        assert_eq!((candidates(&all), all.next_deadline()), (vec![], Some(50)));
        all.expire_deadlines(50);
        assert_eq!(candidates(&all), [0]);
        all.note_activity(1);
        assert_eq!(candidates(&all), [0, 1]);
        assert!(!all.unblock(ThreadId(0)));
        assert_eq!(all.next_deadline(), Some(90));
    }

    #[test]
    fn a_blocked_call_is_skipped_until_it_is_alerted_interrupted_or_timed_out() {
        let read = Wait::World { call: "read" };
        let causes: [fn(&mut Scheduler); 3] = [
            |all| all.alert(ThreadId(1)),
            |all| all.interrupt_process(ProcessId::FIRST),
            |all| all.expire_deadlines(90),
        ];
        for cause in causes {
            let mut all = scheduler(&[(1, read, Some(90))]);
            all.note_activity(1);
            assert_eq!(all.skip_if_idle(ThreadId(1)), Some(read));
            assert_eq!(candidates(&all), [0, 2]);
            cause(&mut all);
            all.note_activity(2);
            assert_eq!((all.skip_if_idle(ThreadId(1)), candidates(&all)), (None, vec![0, 1, 2]));
        }
    }

    #[test]
    fn a_thread_that_has_timed_out_can_still_be_woken() {
        let futex = Wait::Futex(Address(8), 1);
        let mut all = scheduler(&[(1, futex, Some(5))]);
        all.expire_deadlines(5);
        assert_eq!(all.wake(ProcessId::FIRST, futex, 1), 1);
        assert_eq!((all.unblock(ThreadId(1)), all.next_deadline()), (true, None));
    }

    #[test]
    fn an_end_wakes_the_joiner_and_keeps_only_a_joinable_threads_result() {
        let mut all = scheduler(&[(0, Wait::Join(ThreadId(1)), None)]);
        assert!(all.detach(ThreadId(2)));
        all.finish(ThreadId(2), 20);
        assert_eq!(candidates(&all), [1]);
        all.finish(ThreadId(1), 10);
        assert_eq!(candidates(&all), [0]);
        assert_eq!([1, 1, 2].map(|id| all.take_result(ThreadId(id))), [Some(10), None, None]);
    }
}
