//! What all the programs of one test share.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use crate::budget::{Budget, Reservation};
use crate::buffer::Buffered;
use crate::clock::Clock;
use crate::console::{Console, Input};
use crate::description::Descriptions;
use crate::entropy::Entropy;
use crate::error::{Limit, SystemResult};
use crate::family::Family;
use crate::faults::Faults;
use crate::fs::{BuiltFolders, FileChange, FileSystem, HostFolders, Layout, Mount};
use crate::ids::DescriptionId;
use crate::locks::Locks;
use crate::net::{Names, Transit};
use crate::pipe::Pipe;

/// The bytes that the listings of all open folders may take together.
const MAX_LISTED: u64 = 128 << 20;

/// How a world starts.
#[derive(Clone, Debug, Default)]
pub struct Config {
    /// Seeds the entropy.
    pub seed: u64,
    /// Mixed into the seed, so that each test has entropy of its own.
    pub name: String,
    /// The wall clock, in nanoseconds since 1970.
    pub start_time: u64,
    /// Whether the clock, entropy and standard input are the host's.
    pub live: bool,
    /// The folders that the guest is given.
    pub mounts: Arc<Vec<Mount>>,
    /// The cache through which the mounts are read, which also decides which host paths are hidden.
    pub host_folders: Arc<HostFolders>,
    /// Where the programs are that the guest may look for.
    pub built: Option<Arc<BuiltFolders>>,
    /// The absolute path that the guest starts in, and that mounts are relative to.
    pub current_dir: Option<Arc<str>>,
    /// The whole of the standard input.
    pub stdin: Option<Arc<[u8]>>,
    /// Whether output is kept.
    pub capture: bool,
    /// Whether output goes to the host's streams.
    pub echo: bool,
    /// Bytes that may be printed.
    pub max_output: Option<u64>,
    /// Bytes of files that may be created or changed.
    pub max_files: u64,
    /// The bytes of memory that the host may hold for the guest's system calls: the host folders that
    /// the guest has looked into, and the data of calls that wait. None means no limit.
    pub max_memory: Option<u64>,
}

/// The world of one test.
pub struct World {
    /// Its time.
    pub clock: Clock,
    /// Its random bytes.
    pub entropy: Entropy,
    /// Its standard streams.
    pub console: Console,
    /// Its processes.
    pub family: Family,
    pub(crate) files: FileSystem,
    pub(crate) descriptions: Descriptions,
    /// Enforces [`Config::max_memory`].
    memory: Budget,
    /// Enforces [`MAX_LISTED`].
    pub(crate) listed: Budget,
    pub(crate) denied_path: Option<String>,
    pub(crate) locks: Locks,
    pub(crate) names: Names,
    pub(crate) pipes: BTreeMap<DescriptionId, Pipe>,
    pub(crate) buffered: Buffered,
    pub(crate) timers: Vec<DescriptionId>,
    pub(crate) transit: Transit,
    pub(crate) faults: Faults,
    /// The ephemeral port that was given out last.
    pub(crate) last_port: u16,
    pub(crate) activity: u64,
}

impl World {
    /// A world that has read nothing of the host yet.
    pub fn new(config: &Config) -> Self {
        let input = match &config.stdin {
            Some(bytes) => Input::Given(Arc::clone(bytes), 0),
            None if config.live => Input::Live,
            None => Input::Absent,
        };
        let Config { capture, echo, max_output: limit, start_time, .. } = *config;
        let layout = Layout {
            mounts: Arc::clone(&config.mounts),
            built: config.built.clone(),
            start_dir: config.current_dir.clone(),
            host_folders: Arc::clone(&config.host_folders),
            start_time,
        };
        let memory = Budget::new(config.max_memory.unwrap_or(u64::MAX));
        World {
            clock: Clock::new(start_time, config.live),
            entropy: Entropy::new(config.seed, config.name.clone(), config.live),
            console: Console { input, capture, echo, limit, ..Console::default() },
            family: Family::default(),
            files: FileSystem::new(layout, config.max_files, memory.reservation()),
            descriptions: Descriptions::default(),
            memory,
            listed: Budget::new(MAX_LISTED),
            denied_path: None,
            locks: Locks::default(),
            names: Names::default(),
            pipes: BTreeMap::new(),
            buffered: Buffered::default(),
            timers: Vec::new(),
            transit: Transit::new(),
            faults: Faults::default(),
            last_port: 0,
            activity: 0,
        }
    }

    /// Counts bytes that the caller holds for the guest against [`Config::max_memory`], until the
    /// returned value is dropped.
    pub fn reserve_memory(&self, bytes: usize) -> Result<Reservation, Limit> {
        let mut reservation = self.memory.reservation();
        reservation.grow(bytes).map(|()| reservation)
    }

    /// Returns the hidden host paths that the guest has asked for by name, or through a symlink. For a
    /// path inside a hidden folder, it has that folder.
    pub fn hidden_requests(&self) -> &BTreeSet<PathBuf> {
        &self.files.hidden_requests
    }

    /// The last path that led outside the folders given, to explain a failure.
    pub fn denied_path(&self) -> Option<&str> {
        self.denied_path.as_deref()
    }

    /// Leads a name or an address, with its port, to a port on loopback. An error is a message.
    pub fn route(&mut self, name_and_port: &str, to: SocketAddr) -> Result<(), String> {
        self.names.route(name_and_port, to)
    }

    /// The addresses of a name, or none. The port serves only to explain a failure.
    pub fn resolve(&mut self, name: &str, port: u16) -> Vec<IpAddr> {
        self.names.resolve(name, port)
    }

    /// The last few names and addresses that led nowhere, oldest first, with their ports if known.
    pub fn unreachable_hosts(&self) -> &[String] {
        &self.names.unreachable
    }

    /// The last address on loopback that the guest has tried in vain, because nothing listened there.
    pub fn unanswered_address(&self) -> Option<std::net::SocketAddr> {
        self.names.unanswered
    }

    /// Puts `/dev/null` and its kin, and a root certificate, in the tree, unless they are there.
    pub fn add_devices(&mut self) -> SystemResult {
        self.files.add_devices()
    }

    /// What would make the host's folders look as the guest now sees them, in the order to do it.
    pub fn changes(&mut self) -> Vec<FileChange> {
        self.files.changes()
    }
}
