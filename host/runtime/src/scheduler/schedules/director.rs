//! Keeps count of where each thread is, asks the schedule who runs next, and notes the answers.

use std::collections::BTreeMap;

use molerun_world::ClockId;
use smallvec::SmallVec;

use super::drawn::Drawn;
use super::events::{Access, Pause, Position, Shift, Target};
use super::listed::Listed;
use super::profile::{Profile, Profiler};
use super::story::Narrator;
use crate::ids::ThreadId;
use crate::machine::{Component, Guest, Restart, Scope};
use crate::scheduler::table::{MAX_THREADS, Table};

/// A thread that has found one word unchanged this often in a row is spinning. Its further looks are
/// no points, since an interruption there is as good as one before them.
const MAX_LOOKS: u32 = 4;
/// So is one that has read this often, at any addresses, and written nothing.
const MAX_READS: u32 = 1_000;

pub(super) enum Policy {
    /// The choices are those of a run without a schedule.
    Ordinary(Profiler),
    Drawn(Drawn),
    Listed(Listed),
}

struct Director {
    policy: Policy,
    current: ThreadId,
    /// Whether there was another thread at the last start or choice.
    has_others: bool,
    running: Progress,
    /// That of the other threads.
    progress: BTreeMap<ThreadId, Progress>,
    /// Of all threads, with the looks of those that spin.
    points_passed: u64,
    shifts: Vec<Shift>,
    narrator: Option<Narrator>,
}

#[derive(Default)]
struct Progress {
    position: Position,
    /// What it has last accessed, with the word that was there, and how often in a row.
    looked_at: Option<(Target, u32)>,
    looks: u32,
    /// Since it last wrote.
    reads: u32,
}

#[derive(Default)]
struct Directing {
    director: Option<Box<Director>>,
    has_threads: bool,
}

impl Component for Directing {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// What a run under a schedule did.
#[derive(Debug, Default)]
pub struct Course {
    /// Whether it started a thread or a process.
    pub has_threads: bool,
    /// Whether it ended with all the threads that molerun allows, which Linux would not have minded.
    pub is_crowded: bool,
    /// Listing these repeats it.
    pub shifts: Vec<Shift>,
    /// What an ordinary run has shown; empty for any other.
    pub profile: Profile,
    /// Its lines, if it was to be told.
    pub story: Vec<String>,
}

impl Course {
    /// Ends an instance's schedule.
    pub fn take(guest: &mut Guest<'_>) -> Course {
        let Directing { director, has_threads } = std::mem::take(guest.state());
        let Some(mut director) = director.filter(|_| has_threads) else { return Course::default() };
        director.running.position.pauses += 1;
        director.end_shift(false);
        let Director { policy, shifts, narrator, .. } = *director;
        let profile = match policy {
            Policy::Ordinary(profiler) => profiler.finish(guest.module()),
            _ => Profile::default(),
        };
        let is_crowded = guest.state::<Table>().live.len() >= MAX_THREADS;
        let story = narrator.map(|narrator| narrator.tell(guest)).unwrap_or_default();
        Course { has_threads, is_crowded, shifts, profile, story }
    }

    /// How often a thread was stopped that could have gone on.
    pub fn interruptions(&self) -> usize {
        self.shifts.iter().filter(|shift| shift.is_interrupted).count()
    }
}

impl Director {
    fn hand_over(&mut self, next: ThreadId) {
        self.progress.insert(self.current, std::mem::take(&mut self.running));
        (self.current, self.running) = (next, self.progress.remove(&next).unwrap_or_default());
    }

    fn end_shift(&mut self, is_interrupted: bool) {
        let until = self.running.position;
        self.shifts.push(Shift { thread: self.current.0, until, is_interrupted });
    }
}

pub(super) fn install(guest: &mut Guest<'_>, policy: Policy, is_told: bool) {
    let (current, has_others, running, progress, points_passed, shifts) = Default::default();
    let narrator = is_told.then(Narrator::default);
    let director = Director {
        policy,
        current,
        has_others,
        running,
        progress,
        points_passed,
        shifts,
        narrator,
    };
    guest.state::<Directing>().director = Some(Box::new(director));
}

fn director<'g>(guest: &'g Guest<'_>) -> Option<&'g Director> {
    guest.peek::<Directing>()?.director.as_deref()
}

fn with_director<T>(
    guest: &mut Guest<'_>,
    body: impl FnOnce(&mut Director, &mut Guest<'_>) -> T,
) -> Option<T> {
    guest.peek::<Directing>()?;
    let mut director = guest.state::<Directing>().director.take()?;
    let result = body(&mut director, guest);
    guest.state::<Directing>().director = Some(director);
    Some(result)
}

/// Notes that a thread or a process has started, and whether accesses were being seen before.
pub(crate) fn note_start(guest: &mut Guest<'_>, were_seen: bool) {
    with_director(guest, |director, guest| {
        guest.state::<Directing>().has_threads = true;
        director.has_others = true;
        if let Policy::Drawn(drawn) = &mut director.policy {
            drawn.note_rival();
        }
        director.narrator.iter_mut().filter(|_| !were_seen).for_each(Narrator::forget_takers);
    });
}

pub(crate) fn has_threads_to_direct(guest: &Guest<'_>) -> bool {
    director(guest).is_some_and(|director| director.has_others)
}

/// It stays at zero without a schedule.
pub(crate) fn points_passed(guest: &Guest<'_>) -> u64 {
    director(guest).map_or(0, |director| director.points_passed)
}

/// What is to be done at a point.
#[derive(Default)]
pub(crate) struct Arrival {
    /// Whether to choose the next thread there.
    pub stops: bool,
    /// Whether to [`depart`] from it.
    pub is_told: bool,
}

/// Notes that the running thread has come to a point. Most of a run's time can be spent here, so it
/// looks its state up only once.
pub(crate) fn arrive(guest: &mut Guest<'_>, access: Access) -> Arrival {
    let (id, seen) = (guest.thread_id(), access.word(guest).map(|word| (access.target, word)));
    let Some(director) = &mut guest.state::<Directing>().director else {
        return Arrival::default();
    };
    let mut arrival = Arrival { stops: false, is_told: director.narrator.is_some() };
    // If it directs another thread, that one has failed, and the main one is ending the test.
    if !director.has_others || director.current != id {
        return arrival;
    }
    director.points_passed += 1;
    let progress = &mut director.running;
    let is_same = std::mem::replace(&mut progress.looked_at, seen) == seen && seen.is_some();
    progress.looks = if is_same { progress.looks.saturating_add(1) } else { 1 };
    progress.reads = if access.may_write { 0 } else { progress.reads.saturating_add(1) };
    if progress.looks > MAX_LOOKS {
        return arrival;
    }
    progress.position = Position { points: progress.position.points + 1, pauses: 0 };
    match &mut director.policy {
        Policy::Drawn(drawn) => arrival.stops = drawn.stops_at(id, access),
        Policy::Listed(listed) => arrival.stops = listed.stops_at(id, progress.position),
        Policy::Ordinary(profiler) => {
            if let Some(weight) = profiler.weigh_next() {
                with_director(guest, |director, guest| {
                    if let Policy::Ordinary(profiler) = &mut director.policy {
                        profiler.note(guest, access, weight);
                    }
                });
            }
        }
    }
    arrival
}

/// Notes that the running thread now makes its access.
pub(crate) fn depart(guest: &mut Guest<'_>, access: Access) {
    with_director(guest, |director, guest| {
        director.narrator.iter_mut().for_each(|narrator| narrator.note_access(guest, access));
    });
}

/// The thread to run next, given the one that would without a schedule; nothing if none can.
pub(crate) fn direct(
    guest: &mut Guest<'_>,
    pause: Pause,
    ordinary: Option<ThreadId>,
) -> Option<ThreadId> {
    let choose = |director: &mut Director, guest: &mut Guest<'_>| {
        let (current, progress) = (director.current, &mut director.running);
        progress.position.pauses += u64::from(pause != Pause::Point);
        let is_spinning =
            pause == Pause::Quantum && (progress.looks > MAX_LOOKS || progress.reads > MAX_READS);
        let (pause, position) = (if is_spinning { Pause::Spin } else { pause }, progress.position);
        let world = guest.world();
        let (now, activity) = (world.clock.peek(ClockId::Monotonic), world.activity());
        let table = guest.state::<Table>();
        director.has_others = table.live.len() > 1;
        let runnable: SmallVec<[_; 16]> = table.runnable(now, activity).collect();
        let next = match &mut director.policy {
            _ if runnable.is_empty() => ordinary,
            Policy::Ordinary(_) => ordinary,
            Policy::Drawn(drawn) => Some(drawn.choose(current, pause, &runnable)),
            Policy::Listed(listed) => Some(listed.choose((current, position), pause, &runnable)),
        };
        if next != Some(current) {
            director.end_shift(pause.interrupts());
            if let Some(narrator) = &mut director.narrator {
                narrator.end_shift(guest, current, pause, next);
            }
            director.hand_over(next.unwrap_or(current));
        }
        next
    };
    with_director(guest, choose).unwrap_or(ordinary)
}
