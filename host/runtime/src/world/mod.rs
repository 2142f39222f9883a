//! Everything outside the guest: clock, entropy, environment, streams and files.

mod clock;
mod descriptors;
mod errno;
mod fs;
mod output;
pub(crate) mod wasi;

use std::io::Read;
use std::time::Instant;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

pub(crate) use clock::{Clock, nanos};
use descriptors::Descriptors;
use errno::{Errno, Fault};
use fs::FileSystem;
pub use output::{Output, Stream};

use crate::Settings;

/// The world of one instance.
pub(crate) struct World {
    pub settings: Settings,
    pub clock: Clock,
    pub output: Output,
    /// When the instance runs out of real time.
    pub deadline: Option<Instant>,
    /// The last path that led outside the folders given, to explain a failure.
    pub denied_path: Option<String>,
    /// Whether the guest read from a standard input that it was not given.
    pub missed_stdin: bool,
    entropy: Option<ChaCha8Rng>,
    stdin_position: usize,
    files: FileSystem,
    descriptors: Descriptors,
}

impl World {
    pub fn new(settings: Settings) -> Self {
        let clock = Clock::new(settings.start_time, settings.live);
        let mut files = FileSystem::new(settings.start_time, settings.max_files);
        let descriptors = Descriptors::new(files.mount_all(&settings.mounts));
        World {
            output: Output::new(settings.capture, settings.echo, settings.max_output),
            clock,
            deadline: None,
            denied_path: None,
            missed_stdin: false,
            entropy: None,
            stdin_position: 0,
            files,
            descriptors,
            settings,
        }
    }

    fn random(&mut self, bytes: &mut [u8]) -> Result<(), Fault> {
        if self.settings.live {
            return getrandom::fill(bytes).map_err(|_| Errno::Io.into());
        }
        let entropy = self.entropy.get_or_insert_with(|| {
            let mut seed = blake3::Hasher::new();
            seed.update(&self.settings.seed.to_le_bytes()).update(self.settings.name.as_bytes());
            ChaCha8Rng::from_seed(seed.finalize().into())
        });
        entropy.fill_bytes(bytes);
        Ok(())
    }

    fn read_stdin(&mut self, capacity: usize, out: &mut Vec<u8>) -> Result<(), Fault> {
        match &self.settings.stdin {
            Some(given) => {
                let rest = &given[self.stdin_position..];
                out.extend(&rest[..rest.len().min(capacity)]);
                self.stdin_position += out.len();
            }
            None if self.settings.live => {
                out.resize(capacity.min(1 << 16), 0);
                let count = std::io::stdin().read(out).map_err(|_| Errno::Io)?;
                out.truncate(count);
            }
            None => self.missed_stdin = true,
        }
        Ok(())
    }
}
