//! The world and the limits of one instance.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use molerun_rewriter::ValKind;
use molerun_world::{BuiltFolders, Config, HostFolders, IsHidden, Mount, guest_path, nanos};

use crate::error::{Error, ErrorKind};
use crate::numbers::{Registers, Values, kinds, to_registers};

/// The default start of the virtual clock, 2026-01-01T00:00:00Z, as the time since the Unix epoch.
const DEFAULT_START: Duration = Duration::from_secs(1_767_225_600);
const DEFAULT_MAX_MEMORY: u64 = 1 << 30;

/// What an instance can see of the outside world, and the limits on its resources.
///
/// By default the guest has no arguments, variables or files, its clock starts on 2026-01-01, and
/// its output is captured. It has 60 seconds for each call, 1 GiB of memory, 16 MiB of output and
/// 256 MiB of files.
#[derive(Clone, Debug)]
#[must_use]
pub struct Settings {
    pub(crate) world: Config,
    pub(crate) args: Vec<String>,
    pub(crate) env: Arc<BTreeMap<String, String>>,
    pub(crate) temp_dir: Option<Arc<str>>,
    /// Whether the folder that the guest starts in has an entry `tmp`.
    pub(crate) current_has_tmp: bool,
    pub(crate) unknown_imports: UnknownImports,
    /// The initial values of imported globals, by `module.name`, each as its type and its bits.
    pub(crate) globals: BTreeMap<String, (Vec<ValKind>, Registers)>,
    pub(crate) timeout: Option<Duration>,
    pub(crate) fuel: Option<u64>,
    pub(crate) max_memory: u64,
    /// The seed for the order in which events that are ready at the same time are delivered. With
    /// `None`, the oldest event comes first.
    pub(crate) event_order: Option<u64>,
}

/// What happens when the guest calls an import that the host does not provide and that has no mole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum UnknownImports {
    /// A call of an import that nothing provides fails, with an error that names the import and says
    /// how to mole it.
    #[default]
    Trap,
    /// A call of an import that nothing provides returns zeros.
    Default,
    /// A call of an import that nothing provides returns the values that the explorer or a saved case
    /// chooses, and zeros if there is neither.
    Choose,
}

impl Default for Settings {
    fn default() -> Self {
        Settings {
            world: Config {
                start_time: nanos(DEFAULT_START),
                capture: true,
                max_output: Some(16 << 20),
                max_files: 256 << 20,
                max_memory: Some(DEFAULT_MAX_MEMORY),
                ..Config::default()
            },
            args: Vec::new(),
            env: Arc::default(),
            temp_dir: None,
            current_has_tmp: false,
            unknown_imports: UnknownImports::Trap,
            globals: BTreeMap::new(),
            timeout: Some(Duration::from_secs(60)),
            fuel: None,
            max_memory: DEFAULT_MAX_MEMORY,
            event_order: None,
        }
    }
}

impl Settings {
    /// Creates the default settings, under which the guest sees nothing of the host.
    pub fn new() -> Self {
        Settings::default()
    }

    /// Seeds the random bytes that the guest receives. The same seed gives the same bytes on every
    /// run.
    pub fn seed(mut self, seed: u64) -> Self {
        self.world.seed = seed;
        self
    }

    /// Starts the guest's virtual clock at this time. The time is clamped to the years 1970 to
    /// 2554, which WASI can express.
    pub fn time(mut self, start: SystemTime) -> Self {
        self.world.start_time = nanos(start.duration_since(UNIX_EPOCH).unwrap_or_default());
        self
    }

    /// Sets whether the guest uses the host's real clock, entropy and standard input. Files are
    /// still copied on write.
    pub fn live(mut self, live: bool) -> Self {
        self.world.live = live;
        self
    }

    /// Sets the guest's command-line arguments, starting with the program's name.
    pub fn args(self, args: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Settings { args: args.into_iter().map(Into::into).collect(), ..self }
    }

    pub(crate) fn more_args(mut self, args: &[String]) -> Self {
        self.args.extend_from_slice(args);
        self
    }

    /// Sets an environment variable of the guest.
    pub fn env(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        Arc::make_mut(&mut self.env).insert(key.into(), value.into());
        self
    }

    /// Gives the guest a copy-on-write view of a host folder, under the path `guest`.
    ///
    /// # Errors
    /// When `host` is not a folder.
    pub fn dir(mut self, host: impl AsRef<Path>, guest: impl Into<String>) -> Result<Self, Error> {
        let host = host.as_ref();
        let canonical =
            std::fs::read_dir(host).and_then(|_| host.canonicalize()).map_err(|error| {
                Error::new(
                    ErrorKind::Io,
                    format!("cannot open the folder {}: {error}", host.display()),
                )
            })?;
        let mut guest = guest.into();
        // In a tree, the folder that the guest starts in needs a place of its own.
        if let Some(current) = &mut self.world.current_dir
            && is_current_folder(&guest)
        {
            if !guest.starts_with('/') {
                guest = absolute_guest_path(&canonical);
            }
            *current = guest.as_str().into();
        }
        Arc::make_mut(&mut self.world.mounts).push(Mount { host: Some(canonical), guest });
        Ok(self)
    }

    /// Shows the host's `folders` to the guest at their own paths, with empty folders above them,
    /// and starts the guest in `current`. Call this before [`Settings::dir`], whose guest paths are
    /// then relative to `current`.
    pub(crate) fn host_tree(mut self, folders: &[PathBuf], current: &Path) -> Result<Self, Error> {
        for folder in folders {
            self = self.dir(folder, guest_path(folder))?;
        }
        self.world.current_dir = Some(absolute_guest_path(current).into());
        self.current_has_tmp = current.join("tmp").exists();
        Ok(self)
    }

    /// Hides from the guest each host file or folder for which `is_hidden` returns true.
    pub(crate) fn hide_host_paths(mut self, is_hidden: IsHidden) -> Self {
        self.world.host_folders = Arc::new(HostFolders::hiding(is_hidden));
        self
    }

    /// Gives the guest an empty temporary folder, which Rust's `env::temp_dir` returns. The folder
    /// is `/tmp` unless that would hide a folder from [`Settings::dir`], so call that method first.
    pub fn temp_dir(mut self) -> Self {
        // WASI cannot tell `/tmp` from `tmp` in the current folder.
        let is_in_tree = self.world.current_dir.is_some();
        let takes_name = |mount: &Mount| match mount.guest.trim_matches(['.', '/']) {
            "" => mount.host.as_ref().is_some_and(|host| host.join("tmp").exists()),
            name => name == "tmp" || is_in_tree && name.starts_with("tmp/"),
        };
        let guest = temp_dir_name(self.current_has_tmp || self.world.mounts.iter().any(takes_name));
        Arc::make_mut(&mut self.world.mounts).push(Mount { host: None, guest: guest.to_owned() });
        Settings { temp_dir: Some(guest.into()), ..self }
    }

    /// Sets the bytes that the guest reads from its standard input, after which the input ends.
    pub fn stdin(mut self, bytes: impl Into<Vec<u8>>) -> Self {
        self.world.stdin = Some(bytes.into().into());
        self
    }

    /// Sends the guest's output to the host's standard output and standard error as it is written,
    /// and does not capture it.
    pub fn inherit_output(mut self) -> Self {
        (self.world.capture, self.world.echo) = (false, true);
        self
    }

    /// Sets what happens when the guest calls an import that the host does not provide and that has
    /// no mole.
    pub fn unknown_imports(self, unknown_imports: UnknownImports) -> Self {
        Settings { unknown_imports, ..self }
    }

    /// Sets the initial value of the imported global `module.name`, which is otherwise zero.
    pub fn global<T: Values>(mut self, name: impl Into<String>, value: T) -> Self {
        self.globals.insert(name.into(), (kinds::<T>(), to_registers(value)));
        self
    }

    /// Limits the real time of each call from the host into the guest. `None` means no limit.
    pub fn timeout(self, timeout: Option<Duration>) -> Self {
        Settings { timeout, ..self }
    }

    /// Limits the instructions of each call from the host. The module must have been loaded with
    /// [`Loader::count_fuel`](crate::Loader::count_fuel).
    pub fn fuel(self, fuel: u64) -> Self {
        Settings { fuel: Some(fuel), ..self }
    }

    /// Limits the guest's memory, in bytes.
    pub fn max_memory(mut self, max_memory: u64) -> Self {
        self.world.max_memory = Some(max_memory);
        Settings { max_memory, ..self }
    }

    /// Limits how many bytes the guest may print. `None` means no limit.
    pub fn max_output(mut self, max_output: Option<u64>) -> Self {
        self.world.max_output = max_output;
        self
    }

    /// Limits the total size of the files that the guest creates or changes, in bytes.
    pub fn max_files(mut self, max_files: u64) -> Self {
        self.world.max_files = max_files;
        self
    }

    /// A copy of these settings for running the test or saved case `name`, with its output
    /// captured.
    pub(crate) fn for_test(&self, name: &str) -> Self {
        let mut settings = self.clone().args(["test"]);
        (settings.world.name, settings.world.capture) = (name.to_owned(), true);
        settings
    }

    pub(crate) fn echo(mut self, echo: bool) -> Self {
        self.world.echo = echo;
        self
    }

    /// Makes cargo's output folder `programs` look to the guest as it does in a native build:
    /// binaries have no extension, and the folder of the test `module` is inside it. The guest must
    /// already have been given that folder.
    pub(crate) fn native_layout(mut self, programs: &Path, module: &Path) -> Self {
        let tests = module.canonicalize().ok().and_then(|file| Some(file.parent()?.to_owned()));
        self.world.built = programs.canonicalize().ok().map(|programs| {
            let tests = tests.filter(|tests| !tests.starts_with(&programs));
            Arc::new(BuiltFolders { programs, tests })
        });
        self
    }

    /// The absolute path at which the guest sees a file of the host. `None` if the file is in no
    /// folder that the guest has at an absolute path.
    pub(crate) fn path_of(&self, file: &Path) -> Option<String> {
        let moved = self.world.built.as_ref().and_then(|built| {
            let name = file.strip_prefix(built.tests.as_ref()?).ok()?;
            Some(built.programs.join(BuiltFolders::TESTS).join(name))
        });
        let file = moved.as_deref().unwrap_or(file);
        let mut mounts = self.world.mounts.iter().filter(|mount| mount.guest.starts_with('/'));
        mounts.find_map(|mount| {
            let rest = guest_path(file.strip_prefix(mount.host.as_ref()?).ok()?);
            Some(format!("{}/{rest}", mount.guest.trim_end_matches('/')))
        })
    }

    /// The path that a program is given as its own executable when its module is in none of the
    /// guest's folders. It is the first argument, made absolute.
    pub(crate) fn own_path(&self) -> Option<String> {
        let program = self.args.first()?;
        let start = self.world.current_dir.as_deref().unwrap_or("/").trim_end_matches('/');
        Some(if program.starts_with('/') { program.clone() } else { format!("{start}/{program}") })
    }

    pub(crate) fn timed_out(&self) -> Error {
        let seconds = self.timeout.unwrap_or_default().as_secs_f64();
        Error::timeout(format!("timed out after {seconds} s (--timeout)"))
    }
}

pub(crate) fn temp_dir_name(is_tmp_taken: bool) -> &'static str {
    if is_tmp_taken { "/.molerun-tmp" } else { "/tmp" }
}

fn is_current_folder(guest: &str) -> bool {
    guest.split('/').all(|part| matches!(part, "" | "."))
}

/// Converts a host path to an absolute guest path. A Windows drive becomes a folder in the guest's
/// root.
fn absolute_guest_path(path: &Path) -> String {
    format!("/{}", guest_path(path).trim_start_matches("//?/").trim_start_matches('/'))
}
