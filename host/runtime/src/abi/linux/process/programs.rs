//! Finds what runs when a guest names a program: a stand-in, or a module in its world.

use std::sync::Arc;
use std::time::Instant;

use molerun_world::{Code, CommandLine, Errno, Executable, Process, Program, System, SystemError};

use super::status::{Status, Stop};
use crate::error::{Error, ErrorKind};
use crate::ids::Address;
use crate::machine::{Child, ChildProcess, Component, Guest, Restart, Scope};
use crate::scheduler::signals::Inherited;
use crate::scheduler::{self, StandIn};
use crate::settings::Settings;

/// The most bytes that a program's arguments may take, and also the most for its environment
/// variables.
const MAX_STRINGS: usize = 2 << 20;
/// `E2BIG`, the error for arguments or variables that take too many bytes.
const TOO_LONG: Stop = Stop::Errno(7);
/// The longest chain of scripts in which each script has the next as its interpreter.
const MAX_SCRIPTS: usize = 4;
/// The file extension that cargo gives to a WebAssembly binary, which a test may leave out when it
/// names a program to start.
const SUFFIX: &[u8] = b".wasm";

/// Instantiates and runs the WebAssembly modules that a test starts as child processes.
pub(crate) trait Launcher: Send + Sync {
    /// Makes a fresh Wasm instance of the module in `code` for a child process, with settings
    /// modelled on `like`, which are its parent's.
    fn instantiate(&self, code: &Code, like: &Settings) -> Result<Box<dyn Child>, Error>;

    /// Runs the program in a child process's Wasm instance, and returns how it has ended. Even a
    /// normal exit is returned as an `Error`.
    fn run(&self, child: &mut Guest<'_>) -> Error;
}

/// What starts WebAssembly modules as a test's child processes. If it is `None`, as in the embedding
/// API, the only programs that can be started are those that the test has replaced with closures.
#[derive(Default)]
pub(crate) struct Launching(pub Option<Arc<dyn Launcher>>);

impl Component for Launching {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// The program that a guest asks to start, with its arguments and variables.
pub(super) struct Request {
    name: Vec<u8>,
    /// Whether a program's name that has no slash is looked for in `PATH`.
    searches: bool,
    line: CommandLine,
}

enum Found {
    StandIn(StandIn),
    Module(Executable, Arc<dyn Launcher>),
}

/// The bytes of the C string at `address`, without its NUL. Fails with `EFAULT` for a null or
/// unterminated string.
pub(super) fn text_at<'g>(guest: &'g Guest<'_>, address: u32) -> Status<&'g [u8]> {
    let rest = guest.bytes().get(address as usize..).filter(|_| address != 0);
    let text = rest.and_then(|rest| Some(&rest[..memchr::memchr(0, rest)?]));
    Ok(text.ok_or(Errno::BadAddress)?)
}

/// The C strings in the null-terminated array of pointers at `list`. A null `list` gives no
/// strings.
fn texts_at(guest: &Guest<'_>, list: u32) -> Status<Vec<Vec<u8>>> {
    let (mut texts, mut size) = (Vec::new(), 0);
    if list == 0 {
        return Ok(texts);
    }
    loop {
        let entry = guest.words(Address(list) + 4 * texts.len() as u32);
        let [address] = entry.map_err(|_| Errno::BadAddress)?;
        if address == 0 {
            break;
        }
        let text = text_at(guest, address)?;
        size += text.len() + 5;
        if size > MAX_STRINGS {
            return Err(TOO_LONG);
        }
        texts.push(text.to_vec());
    }
    Ok(texts)
}

fn file_name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or(path)
}

impl Request {
    /// Reads which program to start, with its arguments and environment, from the three guest
    /// pointers that `execve` takes. A flag says whether a name without a slash is to be looked for
    /// in `PATH`.
    pub fn read(
        guest: &Guest<'_>,
        [name, args, variables]: [u32; 3],
        searches: bool,
    ) -> Status<Self> {
        // The explorer follows no input into another process, or into the search for a program.
        guest.note_escape();
        let line =
            CommandLine { args: texts_at(guest, args)?, variables: texts_at(guest, variables)? };
        Ok(Request { name: text_at(guest, name)?.to_vec(), searches, line })
    }

    /// Finds and loads the program that an `exec` or `posix_spawn` asks for. On success the returned
    /// child takes over all the state of the given process, such as its descriptors, and leaves it
    /// only its id.
    pub fn load(
        mut self,
        guest: &mut Guest<'_>,
        process: &mut Process,
        inherited: Inherited,
    ) -> Status<ChildProcess> {
        let found = self.find(guest, process)?;
        let name = String::from_utf8_lossy(file_name(&self.name)).into_owned();
        if scheduler::trace_role(guest).is_some() {
            return Err(Error::new(
                ErrorKind::Unsupported,
                format!("it started `{name}`, and a trace cannot hold a second process: mole the function that starts it, or leave this test out with --skip"),
            ).into());
        }
        let (id, line) = (process.id(), Some(Arc::new(self.line)));
        let mut take = |guest: &mut Guest<'_>, executable| {
            System { world: guest.world(), process }.close_for_exec();
            guest.world().family.set_discarded(id, inherited.discarded());
            (process.executable, process.command_line) = (executable, line.clone());
            std::mem::replace(process, id.into())
        };
        Ok(match found {
            Found::StandIn(stand_in) => {
                scheduler::stand_in_process(name, take(guest, None), stand_in)
            }
            Found::Module(executable, launcher) => {
                let started = Instant::now();
                let mut child = (launcher.instantiate(&executable.code, guest.settings()))
                    .map_err(|error| error.within(format_args!("cannot start `{name}`")))?;
                // Loading one of the host's few modules is molerun's own work. A guest can write
                // any number of modules, so loading those counts against its time-out.
                if matches!(executable.code, Code::Host(_)) {
                    guest.extend_deadline(started.elapsed());
                }
                inherited.apply(&mut child.guest());
                let main = move |child: &mut Guest<'_>| launcher.run(child);
                scheduler::instance_process(name, take(guest, Some(executable)), child, main)?
            }
        })
    }

    fn find(&mut self, guest: &mut Guest<'_>, process: &mut Process) -> Status<Found> {
        let launcher = guest.state::<Launching>().0.clone();
        for _ in 0..=MAX_SCRIPTS {
            if let Some(stand_in) = guest.processes().find_stand_in(|name| self.is_called(name)) {
                return Ok(Found::StandIn(stand_in.clone()));
            }
            let system = &mut System { world: guest.world(), process };
            match (self.look_up(system), &launcher) {
                (Ok(Program::Script { path, command }), _) => self.interpret(path, command),
                (Ok(Program::Module(module)), Some(launcher)) => {
                    return Ok(Found::Module(self.as_on_linux(system, module), launcher.clone()));
                }
                (Ok(Program::Module(_)) | Err(SystemError::Errno(Errno::NotFound)), _) => {
                    system.world.family.note_missing(&self.name);
                    return Err(Errno::NotFound.into());
                }
                (Err(error), _) => return Err(error.into()),
            }
        }
        Err(Errno::Loop.into())
    }

    /// Whether a closure that the test has registered in place of the program `name` applies to the
    /// program being started. A name without a slash matches a program in any folder.
    fn is_called(&self, name: &[u8]) -> bool {
        let own = if name.contains(&b'/') { &self.name } else { file_name(&self.name) };
        own == name || own.strip_suffix(SUFFIX) == Some(name)
    }

    fn look_up(&self, system: &mut System<'_>) -> Result<Program, SystemError> {
        let folders = self.line.variables.iter().find_map(|entry| entry.strip_prefix(b"PATH="));
        match self.searches {
            true => system.find_program(&self.name, folders),
            false => system.program_at(&self.name),
        }
    }

    /// Turns a request to start `script` into one to start its interpreter. `command` has the words
    /// of the `#!` line. The simulated Linux has no `env` program, so this arranges the search of
    /// `PATH` that `env` would do.
    fn interpret(&mut self, script: Vec<u8>, mut command: Vec<Vec<u8>>) {
        self.searches = command.len() > 1 && file_name(&command[0]) == b"env";
        command.drain(..usize::from(self.searches));
        self.name = command[0].clone();
        let own_name = ..self.line.args.len().min(1);
        self.line.args.splice(own_name, command.into_iter().chain([script]));
    }

    /// Drops `.wasm` from the name of a program being started, if the shorter file path leads to the
    /// same module. Programs print their own names, which should look as they do natively.
    fn as_on_linux(&mut self, system: &mut System<'_>, module: Executable) -> Executable {
        let stem = self.name.strip_suffix(SUFFIX).unwrap_or_default().to_vec();
        match system.program_at(&stem) {
            Ok(Program::Module(alias)) if alias.code == module.code => {
                if let Some(first) = self.line.args.first_mut().filter(|arg| **arg == self.name) {
                    first.clone_from(&stem);
                }
                self.name = stem;
                alias
            }
            _ => module,
        }
    }
}
