//! A schedule: everything besides its settings that decides one run of a test with threads.

use std::sync::Arc;

use fastrand::Rng;
use serde::{Deserialize, Serialize};

use super::active::{self, Strategy};
use super::drawn::Drawn;
use super::events::TimeSlice;
use super::listed::Listed;
use super::profile::{Profile, Profiler};
use crate::machine::Guest;
use crate::settings::Settings;

/// The order of threads, and the other behaviour that Linux leaves unspecified, for one run of a
/// test. The test's module must have been loaded with instrumentation for switching threads at atomic
/// accesses.
#[derive(Clone, Debug, Default)]
pub struct Schedule {
    /// Which thread runs when.
    pub order: Order,
    /// What differs from an ordinary run besides the order of threads.
    pub variation: Variation,
}

/// How a schedule chooses the next thread.
#[derive(Clone, Debug, Default)]
pub enum Order {
    /// Threads run in the same order as without a schedule. Such a run collects a [`Profile`] of
    /// which memory they share.
    #[default]
    Ordinary,
    /// Threads are chosen at random, seeded by the schedule's number, and guided by this profile of
    /// which memory they shared in an ordinary run.
    Drawn(Arc<Profile>),
    /// Threads run as this list of time slices says.
    Listed(Vec<TimeSlice>),
}

/// Which behaviour that Linux leaves unspecified, besides the order of threads, differs from an
/// ordinary run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Variation {
    /// The serial number of a thread schedule among those tried for a test. With the seed and the
    /// test's name, it seeds every random choice of the schedule.
    pub number: u32,
    /// Whether the guest's random bytes differ from those of an ordinary run, and with them the order
    /// of a `HashMap` and the branch that `select!` takes.
    pub entropy: bool,
    /// Whether a random waiter of a lock or a condition is woken, in place of the thread that has
    /// waited longest.
    pub wakes: bool,
    /// Whether the events that one `epoll_wait` returns come in a random order.
    pub events: bool,
}

impl Variation {
    /// A phrase for each kind of unspecified behaviour, besides the order of threads, that this run
    /// changes from an ordinary run, for a failure's report.
    pub fn changes(self) -> impl Iterator<Item = &'static str> {
        let all = [
            (self.entropy, "the entropy, as of `HashMap` and `select!`"),
            (self.wakes, "which waiter is woken"),
            (self.events, "the order of ready events"),
        ];
        all.into_iter().filter_map(|(is_varied, what)| is_varied.then_some(what))
    }
}

impl Schedule {
    /// The random thread schedule with this `number`, guided by the `profile` of which memory threads
    /// shared in the test's ordinary run. Number 0 gives the ordinary run itself.
    pub fn drawn(number: u32, profile: &Arc<Profile>) -> Schedule {
        if number == 0 {
            return Schedule::default();
        }
        let variation = Variation { number, entropy: true, wakes: true, events: true };
        Schedule { order: Order::Drawn(Arc::clone(profile)), variation }
    }

    /// Adjusts `settings` for an instance that will run under this schedule.
    pub fn applied_to(&self, mut settings: Settings) -> Settings {
        let seed = self.seed(&settings, "molerun events");
        settings.event_order = self.variation.events.then_some(seed);
        if self.variation.entropy {
            settings.world.name += &format!("\0{}", self.variation.number);
        }
        settings
    }

    /// Puts a fresh Wasm instance under this thread schedule. The instance must have the settings
    /// from [`Schedule::applied_to`]. With `tells_story`, the run also collects a readable account of
    /// what each thread did, which takes time.
    pub fn attach(&self, guest: &mut Guest<'_>, tells_story: bool) {
        let random = |purpose| Rng::with_seed(self.seed(guest.settings(), purpose));
        let strategy = match &self.order {
            Order::Ordinary => Strategy::Ordinary(Profiler::default()),
            Order::Drawn(profile) => {
                Strategy::Drawn(Drawn::new(self.variation.number, random("molerun order"), profile))
            }
            Order::Listed(slices) => Strategy::Listed(Listed::new(slices)),
        };
        let wake_order = self.variation.wakes.then(|| random("molerun wakes"));
        guest.scheduler_mut().set_wake_order(wake_order);
        active::install(guest, strategy, tells_story);
    }

    fn seed(&self, settings: &Settings, purpose: &str) -> u64 {
        // The seed must not depend on whether the entropy is varied, which adds a suffix to the
        // name.
        let name = settings.world.name.split('\0').next().unwrap_or_default();
        let text = format!("{} {name} {}", settings.world.seed, self.variation.number);
        u64::from_le_bytes(blake3::derive_key(purpose, text.as_bytes()).as_chunks().0[0])
    }
}
