//! The state that all the processes of one test share, and its configuration.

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
use crate::net::{Names, Ports, Transit};
use crate::pipe::Pipe;
use crate::waiters::Waiters;

/// The bytes that the listings of all open folders may take together.
const MAX_LISTED: u64 = 128 << 20;

/// The initial state and the limits of the simulated machine that a test runs on.
#[derive(Clone, Debug, Default)]
pub struct Config {
    /// The seed of the random bytes that a test gets.
    pub seed: u64,
    /// The test's name. It is mixed into the seed, so that each test gets different random bytes.
    pub name: String,
    /// The time at which the wall clock starts, in nanoseconds since 1970.
    pub start_time: u64,
    /// Whether the guest gets the host's real clock, entropy and standard input, in place of
    /// simulated ones.
    pub live: bool,
    /// The folders that the guest is given.
    pub mounts: Arc<Vec<Mount>>,
    /// The cache through which mounted host folders are listed, which also decides which host paths
    /// are hidden from the guest.
    pub host_folders: Arc<HostFolders>,
    /// Cargo's output folders, which hold the programs that the guest may start. None outside
    /// cargo.
    pub built: Option<Arc<BuiltFolders>>,
    /// The absolute path of the folder that the guest starts in. Relative mounts are placed beneath
    /// that folder.
    pub current_dir: Option<Arc<str>>,
    /// All the bytes of standard input. None if the guest is given no input.
    pub stdin: Option<Arc<[u8]>>,
    /// Whether the guest's output is kept in memory.
    pub capture: bool,
    /// Whether the guest's output is also copied to the host's own streams.
    pub echo: bool,
    /// How many bytes the guest may print. None means no limit.
    pub max_output: Option<u64>,
    /// How many bytes the files and folders that the guest creates or changes may take.
    pub max_files: u64,
    /// The bytes of memory that the host may hold for the guest's system calls: listings of host
    /// folders, the streams behind made-up file and socket values, and the data of blocked calls.
    /// None means no limit.
    pub max_memory: Option<u64>,
}

/// The simulated machine of one test: its files, network, clock, entropy and processes.
pub struct World {
    /// The test's virtual clock.
    pub clock: Clock,
    /// The test's source of random bytes.
    pub entropy: Entropy,
    /// The test's standard input and captured output.
    pub console: Console,
    /// The test's processes: their parents, groups, signals and exit statuses.
    pub family: Family,
    /// The system calls that are blocked, and what each depends on.
    pub waiters: Waiters,
    pub(crate) files: FileSystem,
    pub(crate) descriptions: Descriptions,
    /// Counts the memory that the host holds for the guest's system calls against
    /// [`Config::max_memory`].
    memory: Budget,
    /// Counts the memory of the listings of all open folders against [`MAX_LISTED`].
    pub(crate) listed: Budget,
    pub(crate) denied_path: Option<String>,
    pub(crate) locks: Locks,
    pub(crate) names: Names,
    pub(crate) pipes: BTreeMap<DescriptionId, Pipe>,
    pub(crate) buffered: Buffered,
    /// The timers that are armed and not yet readable, by when each expires on the monotonic clock.
    pub(crate) timers: BTreeSet<(u64, DescriptionId)>,
    pub(crate) transit: Transit,
    pub(crate) faults: Faults,
    pub(crate) ports: Ports,
    pub(crate) activity: u64,
}

impl World {
    /// Makes a test's simulated machine. This is cheap, since host folders are not read until the
    /// guest uses them.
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
            waiters: Waiters::default(),
            descriptions: Descriptions::default(),
            memory,
            listed: Budget::new(MAX_LISTED),
            denied_path: None,
            locks: Locks::default(),
            names: Names::default(),
            pipes: BTreeMap::new(),
            buffered: Buffered::default(),
            timers: BTreeSet::new(),
            transit: Transit::new(),
            faults: Faults::default(),
            ports: Ports::default(),
            activity: 0,
        }
    }

    /// Counts bytes that the caller holds for the guest against [`Config::max_memory`], until the
    /// returned value is dropped.
    pub fn reserve_memory(&self, bytes: usize) -> Result<Reservation, Limit> {
        let mut reservation = self.memory.reservation();
        reservation.grow(bytes).map(|()| reservation)
    }

    /// Returns the host paths that are hidden from the guest and that it has asked for, by name or
    /// through a symlink. A request for a path inside a hidden folder is listed as that folder.
    pub fn hidden_requests(&self) -> &BTreeSet<PathBuf> {
        &self.files.hidden_requests
    }

    /// How many bytes are waiting in the buffers of all pipes and sockets.
    pub fn buffered_bytes(&self) -> usize {
        self.buffered.bytes()
    }

    /// Returns the last path by which the guest tried to reach outside the folders that it was
    /// given. It serves to explain a failure.
    pub fn denied_path(&self) -> Option<&str> {
        self.denied_path.as_deref()
    }

    /// Redirects the guest's connections for a `host:port` to an address on the simulated loopback.
    /// The error is a message for the user.
    pub fn route(&mut self, name_and_port: &str, to: SocketAddr) -> Result<(), String> {
        self.names.route(name_and_port, to)
    }

    /// Resolves a host name, and returns no addresses if the name is unknown. The port is only
    /// recorded, to explain a failure.
    pub fn resolve(&mut self, name: &str, port: u16) -> Vec<IpAddr> {
        self.names.resolve(name, port)
    }

    /// Returns the last few host names and addresses that the guest could not reach, oldest first,
    /// with their ports if known.
    pub fn unreachable_hosts(&self) -> &[String] {
        &self.names.unreachable
    }

    /// Returns the last loopback address that refused a connection because nothing listened there.
    pub fn unanswered_address(&self) -> Option<std::net::SocketAddr> {
        self.names.unanswered
    }

    /// Adds `/dev/null`, the other devices and a root certificate to the file system. Later calls
    /// do nothing.
    pub fn add_devices(&mut self) -> SystemResult {
        self.files.add_devices()
    }

    /// Lists the changes that would make the host's folders look as the guest now sees them. Removals
    /// come first, and a folder comes before its entries. The list is empty if the run hides host
    /// paths from the guest, since applying it could destroy them.
    pub fn changes(&mut self) -> Vec<FileChange> {
        self.files.changes()
    }
}
