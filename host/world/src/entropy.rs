//! Random bytes that are the same on every run.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use crate::error::{Errno, SystemResult};

/// The source of a test's random bytes: a stream that is determined by the seed and the test's name,
/// or the host's own entropy if the run is not simulated (a live run).
pub struct Entropy(Source);

enum Source {
    /// The random number generator has not been seeded yet. Most tests need no random bytes, so
    /// seeding waits for the first request.
    Unused {
        seed: u64,
        name: String,
    },
    Seeded(Box<ChaCha8Rng>),
    Live,
}

impl Entropy {
    pub(crate) fn new(seed: u64, name: String, live: bool) -> Self {
        Entropy(if live { Source::Live } else { Source::Unused { seed, name } })
    }

    /// Fills a buffer with the next random bytes.
    pub fn fill(&mut self, bytes: &mut [u8]) -> SystemResult {
        if let Source::Unused { seed, name } = &self.0 {
            let mut hash = blake3::Hasher::new();
            hash.update(&seed.to_le_bytes()).update(name.as_bytes());
            self.0 = Source::Seeded(Box::new(ChaCha8Rng::from_seed(hash.finalize().into())));
        }
        match &mut self.0 {
            Source::Seeded(generator) => generator.fill_bytes(bytes),
            _ => getrandom::fill(bytes).map_err(|_| Errno::Io)?,
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_seed_and_the_name_decide_the_bytes() {
        let first = |seed, name: &str| {
            let mut bytes = [0; 16];
            Entropy::new(seed, name.into(), false).fill(&mut bytes).unwrap();
            bytes
        };
        assert_eq!(first(0, "a"), first(0, "a"));
        assert_ne!(first(0, "a"), first(1, "a"));
        assert_ne!(first(0, "a"), first(0, "b"));
    }
}
