//! Draws a schedule while it runs: as a random walk, by PCT, or as a gathering.
//!
//! PCT (Burckhardt and others, ASPLOS 2010) gives each thread a random priority, always runs the
//! highest thread that can run, and at a few random points drops the running thread below all
//! others. That holds a thread back for a long time, which a walk almost never does. A walk makes
//! many switches close together, which PCT does not. A gathering drops every thread at one place,
//! so that all are in the middle of the same operation, as a cycle of many locks needs. PCT would
//! have to guess each of those drops.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;

use super::events::{Access, Context, Target};
use super::profile::Profile;
use crate::ids::ThreadId;
use crate::scheduler::chooser::Pause;

/// A schedule that switches threads as a random walk aims at no more than about this many switches,
/// so that a long test stays quick.
const MAX_SWITCHES: u64 = 20_000;
/// In a priority-based thread schedule, the running thread is dropped to the lowest priority after
/// this many scheduling decisions. Otherwise two threads that wake each other for ever would starve a
/// third.
const MAX_CHOICES: u32 = 10_000;
/// In a priority-based thread schedule, the priorities of threads that are held back until their next
/// turn. Threads that have been demoted for good have lower priorities, and all other threads have
/// higher ones.
const HELD: Range<i64> = 0..1 << 32;

/// The state of a test's run in which the order of threads is chosen at random as it goes.
pub(super) struct Drawn {
    random: Rng,
    /// What an earlier run found out about shared memory, which limits thread switches to accesses
    /// that may be shared. `None` if every atomic access and system call counts, as it must in some
    /// schedules, since one run does not show all that threads share.
    profile: Option<Arc<Profile>>,
    method: Method,
}

enum Method {
    /// A random walk, which switches threads at one in this many atomic accesses and system calls, on
    /// average.
    Walk(u64),
    /// Always runs the thread with the highest random priority. Threads are demoted either at random
    /// points, as in probabilistic concurrency testing (PCT), or all at one place in the code.
    Priorities(Priorities),
}

#[derive(Default)]
struct Priorities {
    of_thread: BTreeMap<ThreadId, i64>,
    /// The scheduling priority of the thread that was demoted last. The next thread to be demoted
    /// goes below it.
    lowest: i64,
    /// Whether a thread gets a new random priority after it has waited or been held back. With many
    /// changes of priority, the early changes would otherwise fix the order for good.
    forgets: bool,
    changes: Vec<Change>,
    gathering: Option<Gathering>,
    /// In a priority-based thread schedule, how many yields or loop preemptions may pass without any
    /// thread blocking, before the running thread is demoted.
    patience: u32,
    yields: u32,
    choices: u32,
    /// Whether the running thread has reached a point at which its priority is to be lowered.
    must_drop: bool,
    /// Whether a thread of higher priority may have been woken or started, so that the next thread
    /// must be chosen again at the next atomic access or system call.
    has_rival: bool,
}

/// A planned change of priority in probabilistic concurrency testing (PCT). It demotes the thread
/// that reaches the last of `points_left` atomic accesses or system calls, counting only those at the
/// code location `context` if that is set.
struct Change {
    context: Option<Context>,
    points_left: u64,
}

/// A thread schedule's rule that lowers the priority of each thread when it reaches one code location
/// for the `nth` time, so that all threads end up in the middle of the same operation.
struct Gathering {
    context: Context,
    nth: u64,
    arrivals: BTreeMap<ThreadId, u64>,
}

impl Gathering {
    /// Picks a random code location, and a count of visits, at which a thread schedule will hold back
    /// every thread. `None` if the run that `profile` describes reached no location twice.
    fn draw(random: &mut Rng, profile: &Profile) -> Option<Gathering> {
        let repeated = |place: &Vec<(Context, u64)>| {
            let contexts: Vec<_> = place.iter().copied().filter(|&(_, times)| times > 1).collect();
            (!contexts.is_empty()).then_some(contexts)
        };
        let places: Vec<_> = profile.places.iter().filter_map(repeated).collect();
        let &(context, times) = random.choice(&places).and_then(|place| random.choice(place))?;
        // `times` counts the arrivals of all threads, so each thread is likelier to reach a low
        // count.
        let most = 1 << random.u32(..times.ilog2());
        Some(Gathering { context, nth: random.u64(1..=most), arrivals: BTreeMap::new() })
    }

    fn stops(&mut self, thread: ThreadId, context: Context) -> bool {
        if context != self.context {
            return false;
        }
        let arrivals = self.arrivals.entry(thread).or_default();
        *arrivals += 1;
        *arrivals == self.nth
    }
}

impl Drawn {
    pub fn new(number: u32, mut random: Rng, profile: &Arc<Profile>) -> Drawn {
        let gathering = (number % 4 == 3).then(|| Gathering::draw(&mut random, profile)).flatten();
        let is_by_line = number % 4 == 1;
        let counts_all = is_by_line || gathering.is_some() || random.u8(..4) == 0;
        let points = if counts_all { profile.all_points } else { profile.shared_points }.max(4);
        let method = if number % 4 == 2 {
            let least = (points / MAX_SWITCHES).max(1).ilog2() + 1;
            // The other methods make rare switches, so a walk favours frequent switches.
            let most = random.u32(least..=points.ilog2().min(least + 8));
            Method::Walk(1 << random.u32(least..=most))
        } else {
            // An async runtime has thousands of switch points for each line of the user's code. So
            // in half of the PCT schedules each such line gets the same chance, and all other
            // points together get the chance of one line.
            let places = if is_by_line { &profile.places[..] } else { &[] };
            let counts = if places.is_empty() { [1, 1, 2, 2, 3, 4] } else { [1, 2, 4, 8, 16, 32] };
            let count = if gathering.is_some() { 0 } else { counts[random.usize(..counts.len())] };
            let change = |_| match random.choice(places).and_then(|place| random.choice(place)) {
                Some(&(context, times)) => {
                    Change { context: Some(context), points_left: random.u64(1..=times) }
                }
                None => Change { context: None, points_left: random.u64(1..=points) },
            };
            let changes = (0..count).map(change).collect();
            let patience = [1, 8, 32][random.usize(..3)];
            Method::Priorities(Priorities {
                changes,
                gathering,
                patience,
                forgets: is_by_line,
                ..Priorities::default()
            })
        };
        Drawn { random, profile: (!counts_all).then(|| Arc::clone(profile)), method }
    }

    /// Notes that the running thread may have made another thread runnable, such as by starting
    /// that thread.
    pub fn note_rival(&mut self) {
        if let Method::Priorities(priorities) = &mut self.method {
            priorities.has_rival = true;
        }
    }

    /// Counts an atomic access or a system call that `thread` has reached, and returns whether the
    /// random schedule chooses the next thread there.
    pub fn stops_at(&mut self, thread: ThreadId, Access { context, target, .. }: Access) -> bool {
        if self.profile.as_ref().is_some_and(|profile| !profile.may_be_shared(context)) {
            return false;
        }
        match &mut self.method {
            Method::Walk(odds) => self.random.u64(..*odds) == 0,
            Method::Priorities(Priorities { changes, gathering, must_drop, has_rival, .. }) => {
                *must_drop |= gathering.as_mut().is_some_and(|it| it.stops(thread, context));
                changes.retain_mut(|change| {
                    change.points_left -= u64::from(change.context.is_none_or(|it| it == context));
                    *must_drop |= change.points_left == 0;
                    change.points_left > 0
                });
                std::mem::replace(has_rival, target == Target::World) || *must_drop
            }
        }
    }

    /// Chooses the next thread after `current` has paused. `runnable` must not be empty.
    pub fn choose(&mut self, current: ThreadId, pause: Pause, runnable: &[ThreadId]) -> ThreadId {
        let chosen = match &mut self.method {
            Method::Walk(_) => {
                let may_stay = !pause.can_go_on() || pause == Pause::Quantum;
                let others = || runnable.iter().copied().filter(|&id| may_stay || id != current);
                others().nth(self.random.usize(..others().count().max(1)))
            }
            Method::Priorities(priorities) => {
                priorities.note(current, pause, &mut self.random);
                let (known, random) = (&mut priorities.of_thread, &mut self.random);
                let priority = |&id: &_| *known.entry(id).or_insert_with(|| random.i64(HELD.end..));
                let highest = runnable.iter().copied().max_by_key(priority);
                if let Some(held) = highest.filter(|id| HELD.contains(&known[id])) {
                    known.remove(&held);
                }
                // The chosen thread may have been stopped just before a system call, which can wake
                // another.
                priorities.has_rival |= highest != Some(current);
                highest
            }
        };
        chosen.unwrap_or(current)
    }
}

impl Priorities {
    fn note(&mut self, current: ThreadId, pause: Pause, random: &mut Rng) {
        self.choices = (self.choices + 1) % MAX_CHOICES;
        match pause {
            Pause::Point => {}
            Pause::Spin => self.yields = self.patience,
            Pause::Yield | Pause::Quantum => self.yields += 1,
            Pause::Wait(_) | Pause::End => self.yields = 0,
        }
        let is_changed = std::mem::take(&mut self.must_drop);
        if self.forgets && self.choices == 0 && pause != Pause::Spin {
            self.of_thread.clear();
        } else if self.forgets && is_changed {
            self.of_thread.insert(current, random.i64(HELD));
        } else if is_changed || self.yields >= self.patience || self.choices == 0 {
            (self.lowest, self.yields) = (self.lowest - 1, 0);
            self.of_thread.insert(current, self.lowest);
        } else if self.forgets && !pause.can_go_on() {
            self.of_thread.remove(&current);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const THREADS: [ThreadId; 3] = [ThreadId(0), ThreadId(1), ThreadId(2)];

    fn schedules() -> impl Iterator<Item = Drawn> {
        (1..60).map(|number| Drawn::new(number, Rng::with_seed(number.into()), &Arc::default()))
    }

    #[test]
    fn a_spinning_thread_gives_way() {
        for mut drawn in schedules() {
            let first = drawn.choose(THREADS[0], Pause::Point, &THREADS);
            assert_ne!(drawn.choose(first, Pause::Spin, &THREADS), first);
            assert_eq!(drawn.choose(first, Pause::Spin, &[first]), first);
        }
    }

    #[test]
    fn two_threads_that_wake_each_other_do_not_starve_a_third() {
        let wait = Pause::Wait(crate::scheduler::Wait::Signal);
        for mut drawn in schedules() {
            let mut turns = (0..3 * MAX_CHOICES as usize).map(|turn| {
                drawn.choose(THREADS[turn % 2], wait, &[THREADS[1 - turn % 2], THREADS[2]])
            });
            let mut again = |_| turns.any(|chosen| chosen == THREADS[2]);
            assert!((0..2).all(&mut again));
        }
    }
}
