//! All that decides one run of a test with threads, besides its settings.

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

/// One way for a test to run. Its module must have switch points.
#[derive(Clone, Debug, Default)]
pub struct Schedule {
    /// Which thread runs when.
    pub order: Order,
    /// What else differs from an ordinary run.
    pub variation: Variation,
}

/// How the next thread is chosen.
#[derive(Clone, Debug, Default)]
pub enum Order {
    /// As without a schedule. Such a run gives a [`Profile`].
    #[default]
    Ordinary,
    /// At random, by the variation's number.
    Drawn(Arc<Profile>),
    /// By a list.
    Listed(Vec<TimeSlice>),
}

/// What is unspecified besides the order of threads, and which of that is varied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Variation {
    /// With the seed and the test's name, it decides all that is drawn.
    pub number: u32,
    /// The entropy, and with it the order of a `HashMap` and the branch that `select!` takes.
    pub entropy: bool,
    /// Which of several waiters is woken.
    pub wakes: bool,
    /// The order of the events that `epoll` gives at once.
    pub events: bool,
}

impl Variation {
    /// What it changes, in words.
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
    /// The schedule of this number, given what the ordinary run has shown. That one has number 0.
    pub fn drawn(number: u32, profile: &Arc<Profile>) -> Schedule {
        if number == 0 {
            return Schedule::default();
        }
        let variation = Variation { number, entropy: true, wakes: true, events: true };
        Schedule { order: Order::Drawn(Arc::clone(profile)), variation }
    }

    /// The settings for an instance that runs under it.
    pub fn applied_to(&self, mut settings: Settings) -> Settings {
        let seed = self.seed(&settings, "molerun events");
        settings.event_order = self.variation.events.then_some(seed);
        if self.variation.entropy {
            settings.world.name += &format!("\0{}", self.variation.number);
        }
        settings
    }

    /// Puts a fresh instance with those settings under it. Telling its story costs time.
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
        // It must not depend on whether the entropy is varied.
        let name = settings.world.name.split('\0').next().unwrap_or_default();
        let text = format!("{} {name} {}", settings.world.seed, self.variation.number);
        u64::from_le_bytes(blake3::derive_key(purpose, text.as_bytes()).as_chunks().0[0])
    }
}
