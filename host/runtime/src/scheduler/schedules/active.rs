//! The schedule that a running test is under. It counts each thread's switch points, asks its
//! strategy which thread runs next, and records the time slices that result.

use std::collections::BTreeMap;

use super::drawn::Drawn;
use super::events::{Access, Position, Target, TimeSlice};
use super::listed::Listed;
use super::profile::{Profile, Profiler};
use super::story::Narrator;
use crate::error::Error;
use crate::ids::ThreadId;
use crate::machine::{Component, Guest, MAX_THREADS, Restart, Scope};
use crate::scheduler::chooser::{Choice, Chooser, Pause, Seeded, draw, set_chooser};

/// A thread that has found one word of memory unchanged this often in a row is spinning. A thread
/// schedule does not interrupt it at further reads of that word, since that is no different from
/// interrupting it before them.
const MAX_REREADS: u32 = 4;
/// A thread that has made this many atomic loads, at any addresses, without writing counts as
/// spinning (busy-waiting).
const MAX_READS: u32 = 1_000;

/// How a schedule picks the next thread.
pub(super) enum Strategy {
    /// Picks threads as an ordinary run does, while recording which memory they share, to guide later
    /// random schedules.
    Ordinary(Profiler),
    /// Picks the next thread at random, by a random walk or by random priorities.
    Drawn(Drawn),
    /// Picks threads by following a list that says which thread runs and up to what point.
    Listed(Listed),
}

struct ActiveSchedule {
    strategy: Strategy,
    /// The thread that is running now under the test's thread schedule.
    current: ThreadId,
    /// Whether the test has ever started a thread or a process.
    has_spawned: bool,
    /// Whether the test had several threads when a thread last started or was chosen.
    has_others: bool,
    /// How far the running thread has come under the thread schedule, and whether it seems to spin.
    running: Progress,
    /// How far each thread that has run, other than the running one, has come under the thread
    /// schedule.
    others: BTreeMap<ThreadId, Progress>,
    /// How many atomic accesses and system calls all threads have reached, counting the repeated
    /// reads of spinning threads.
    points_passed: u64,
    /// The finished time slices (periods in which one thread ran) of this run, in order.
    slices: Vec<TimeSlice>,
    /// Collects a readable account of what each thread does, for a failure's report. `None` if no
    /// account is wanted.
    narrator: Option<Narrator>,
}

/// How far one thread has come, and whether it seems to spin.
#[derive(Default)]
struct Progress {
    position: Position,
    /// The word of memory that the thread has last accessed, and the value that it found there.
    last_seen: Option<(Target, u32)>,
    /// How often in a row the thread's atomic accesses have found the same value in the same word of
    /// memory.
    rereads: u32,
    /// How many atomic loads the thread has made since its last access that may write.
    reads: u32,
}

/// The thread schedule that a running test is under, with its progress. `None` if the test runs under
/// no schedule.
#[derive(Default)]
struct Installed(Option<Box<ActiveSchedule>>);

impl Component for Installed {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// What one run of a test did under a thread schedule (a chosen interleaving of its threads).
#[derive(Debug, Default)]
pub struct ScheduledRun {
    /// Whether the test started a thread or a process.
    pub has_threads: bool,
    /// Whether the run ended with as many threads as molerun allows. It may then have failed on that
    /// limit, which Linux does not have.
    pub hit_thread_limit: bool,
    /// Which thread ran when. A schedule that lists these slices repeats the run.
    pub slices: Vec<TimeSlice>,
    /// Which atomic accesses reached memory that threads share, to guide random schedules. It is
    /// empty unless the run used the ordinary order of threads.
    pub profile: Profile,
    /// The lines that tell a user what each thread did in the run. They are empty unless that account
    /// was asked for.
    pub story: Vec<String>,
}

impl ScheduledRun {
    /// Removes the thread schedule that a Wasm instance has run under, and returns what the run did.
    pub fn take(guest: &mut Guest<'_>) -> ScheduledRun {
        let Some(mut schedule) = guest.state::<Installed>().0.take() else {
            return ScheduledRun::default();
        };
        set_chooser(guest, &Seeded);
        if !schedule.has_spawned {
            return ScheduledRun::default();
        }
        schedule.running.position.pauses += 1;
        schedule.end_slice(false);
        let ActiveSchedule { strategy, slices, narrator, .. } = *schedule;
        let profile = match strategy {
            Strategy::Ordinary(profiler) => profiler.finish(guest.module()),
            Strategy::Drawn(_) | Strategy::Listed(_) => Profile::default(),
        };
        let hit_thread_limit = guest.scheduler().thread_count() >= MAX_THREADS;
        let story = narrator.map(|narrator| narrator.tell(guest)).unwrap_or_default();
        ScheduledRun { has_threads: true, hit_thread_limit, slices, profile, story }
    }

    /// How often the schedule stopped a thread that could have gone on.
    pub fn interruptions(&self) -> usize {
        self.slices.iter().filter(|slice| slice.is_interrupted).count()
    }
}

/// Picks the next thread for a test that runs under a thread schedule, by asking that schedule.
struct BySchedule;

impl Chooser for BySchedule {
    fn choose(&self, guest: &mut Guest<'_>, mut pause: Pause) -> Result<Choice, Error> {
        loop {
            // The ordinary draw also moves the clock when no thread can run.
            let ordinary = draw(guest, pause, false)?;
            let choose = |schedule: &mut ActiveSchedule, guest: &mut Guest<'_>| {
                (schedule.choose(guest, pause, ordinary), schedule.narrator.is_some())
            };
            let (next, is_narrated) =
                with_schedule(guest, choose).expect("this chooser is installed with its schedule");
            // An idle thread's turn is a time slice like any other, but only a story needs the thread
            // to be resumed for it, to get its backtrace.
            let skipped = next.filter(|_| !is_narrated);
            match skipped.and_then(|id| guest.scheduler_mut().skip_if_idle(id)) {
                Some(wait) => pause = Pause::Wait(wait),
                None => return Ok(next),
            }
        }
    }
}

impl ActiveSchedule {
    /// Picks the next thread under a thread schedule. `ordinary` is the thread that a run without a
    /// schedule would pick.
    fn choose(&mut self, guest: &Guest<'_>, pause: Pause, ordinary: Choice) -> Choice {
        let (current, progress) = (self.current, &mut self.running);
        progress.position.pauses += u64::from(pause != Pause::Point);
        let is_spinning = progress.rereads > MAX_REREADS || progress.reads > MAX_READS;
        let pause = if pause == Pause::Quantum && is_spinning { Pause::Spin } else { pause };
        let (position, runnable) = (progress.position, guest.scheduler().candidates());
        self.has_others = guest.scheduler().thread_count() > 1;
        let next = match &mut self.strategy {
            _ if runnable.is_empty() => ordinary,
            Strategy::Ordinary(_) => ordinary,
            Strategy::Drawn(drawn) => Some(drawn.choose(current, pause, runnable)),
            Strategy::Listed(listed) => Some(listed.choose((current, position), pause, runnable)),
        };
        if next != Some(current) {
            self.end_slice(pause.interrupts());
            if let Some(narrator) = &mut self.narrator {
                narrator.end_slice(guest, current, pause, next);
            }
            self.switch_to(next.unwrap_or(current));
        }
        next
    }

    fn switch_to(&mut self, next: ThreadId) {
        self.others.insert(self.current, std::mem::take(&mut self.running));
        (self.current, self.running) = (next, self.others.remove(&next).unwrap_or_default());
    }

    fn end_slice(&mut self, is_interrupted: bool) {
        let until = self.running.position;
        self.slices.push(TimeSlice { thread: self.current.0, until, is_interrupted });
    }
}

/// Puts a fresh Wasm instance under a thread schedule that picks threads by `strategy`. With
/// `tells_story`, the run also collects a readable account of what each thread does.
pub(super) fn install(guest: &mut Guest<'_>, strategy: Strategy, tells_story: bool) {
    let schedule = ActiveSchedule {
        strategy,
        current: ThreadId::MAIN,
        has_spawned: false,
        has_others: false,
        running: Progress::default(),
        others: BTreeMap::new(),
        points_passed: 0,
        slices: Vec::new(),
        narrator: tells_story.then(Narrator::default),
    };
    *guest.state() = Installed(Some(Box::new(schedule)));
    set_chooser(guest, &BySchedule);
}

fn schedule<'g>(guest: &'g Guest<'_>) -> Option<&'g ActiveSchedule> {
    guest.peek::<Installed>()?.0.as_deref()
}

/// Runs a closure with mutable access to both the test's thread schedule and the guest. `None` if the
/// test has no schedule.
fn with_schedule<T>(
    guest: &mut Guest<'_>,
    body: impl FnOnce(&mut ActiveSchedule, &mut Guest<'_>) -> T,
) -> Option<T> {
    guest.peek::<Installed>()?;
    let mut schedule = guest.state::<Installed>().0.take()?;
    let result = body(&mut schedule, guest);
    guest.state::<Installed>().0 = Some(schedule);
    Some(result)
}

/// Notes that a thread or a process has started. `were_accesses_seen` says whether the guest has
/// been reporting its atomic accesses until now, which it does only while there are several threads.
pub(crate) fn note_start(guest: &mut Guest<'_>, were_accesses_seen: bool) {
    with_schedule(guest, |schedule, _| {
        (schedule.has_spawned, schedule.has_others) = (true, true);
        if let Strategy::Drawn(drawn) = &mut schedule.strategy {
            drawn.note_rival();
        }
        if let Some(narrator) = schedule.narrator.as_mut().filter(|_| !were_accesses_seen) {
            narrator.forget_lockers();
        }
    });
}

/// Whether the test is under a schedule and has more than one thread.
pub(crate) fn has_threads_to_order(guest: &Guest<'_>) -> bool {
    schedule(guest).is_some_and(|schedule| schedule.has_others)
}

/// How many atomic accesses and system calls the test's threads have reached. It is zero for a test
/// without a schedule.
pub(crate) fn points_passed(guest: &Guest<'_>) -> u64 {
    schedule(guest).map_or(0, |schedule| schedule.points_passed)
}

/// What a thread has to do on reaching an atomic access or a system call, where a thread schedule may
/// interrupt it.
#[derive(Default)]
pub(crate) struct Arrival {
    /// Whether the thread must let the scheduler choose the next thread before it makes its atomic
    /// access or system call.
    pub stops: bool,
    /// Whether the thread must call [`narrate_access`] just before its atomic access or system call,
    /// because an account of the run is being collected for the user.
    pub is_narrated: bool,
}

/// Notes that the running thread has reached an atomic access or a system call, and returns whether
/// the thread schedule interrupts it there. Most of a run's time can be spent here, so the common
/// case looks the schedule up only once.
pub(crate) fn arrive(guest: &mut Guest<'_>, access: Access) -> Arrival {
    let (id, seen) = (guest.thread_id(), access.word(guest).map(|word| (access.target, word)));
    let Some(schedule) = &mut guest.state::<Installed>().0 else {
        return Arrival::default();
    };
    let mut arrival = Arrival { stops: false, is_narrated: schedule.narrator.is_some() };
    // If another thread is current, that thread has failed, and the main thread is ending the test.
    if !schedule.has_others || schedule.current != id {
        return arrival;
    }
    schedule.points_passed += 1;
    let progress = &mut schedule.running;
    let is_same = std::mem::replace(&mut progress.last_seen, seen) == seen && seen.is_some();
    progress.rereads = if is_same { progress.rereads.saturating_add(1) } else { 1 };
    progress.reads = if access.may_write { 0 } else { progress.reads.saturating_add(1) };
    if progress.rereads > MAX_REREADS {
        return arrival;
    }
    progress.position = Position { points: progress.position.points + 1, pauses: 0 };
    match &mut schedule.strategy {
        Strategy::Drawn(drawn) => arrival.stops = drawn.stops_at(id, access),
        Strategy::Listed(listed) => arrival.stops = listed.stops_at(id, progress.position),
        Strategy::Ordinary(profiler) => {
            if let Some(weight) = profiler.weigh_next() {
                with_schedule(guest, |schedule, guest| {
                    if let Strategy::Ordinary(profiler) = &mut schedule.strategy {
                        profiler.note(guest, access, weight);
                    }
                });
            }
        }
    }
    arrival
}

/// Notes, for the readable account of what each thread did, that the running thread is about to make
/// `access`, an atomic access or a system call.
pub(crate) fn narrate_access(guest: &mut Guest<'_>, access: Access) {
    with_schedule(guest, |schedule, guest| {
        schedule.narrator.iter_mut().for_each(|narrator| narrator.note_access(guest, access));
    });
}
