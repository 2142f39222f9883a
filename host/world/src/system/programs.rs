//! Finds the file for a program's name, and tells whether that file is a module or a script.

use super::view::{At, Base, Follow, System};
use crate::error::{Errno, SystemError, SystemResult};
use crate::fs::{FileType, MAX_NAME, permission};
use crate::process::{Code, Executable};

const DEFAULT_PATH: &[u8] = b"/usr/local/bin:/bin:/usr/bin";
const MODULE_MAGIC: &[u8] = b"\0asm";
/// How many bytes of a script Linux reads to find its `#!` line.
const FIRST_LINE: u64 = 256;
/// How many path components one search of `PATH` may resolve. A real search needs a few thousand at
/// most, but a guest's `PATH` can name a million folders, each behind 40 long symlinks.
const MAX_SEARCH_STEPS: u64 = 1 << 18;

/// The content of an executable file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Program {
    /// A WebAssembly module.
    Module(Executable),
    /// A script that starts with `#!`.
    Script {
        /// The script's path, which its interpreter gets as an argument.
        path: Vec<u8>,
        /// The words after the `#!`: an interpreter, and perhaps one argument.
        command: Vec<Vec<u8>>,
    },
}

impl System<'_> {
    /// Returns the WebAssembly module or `#!` script at a file path. A native executable cannot run
    /// in the simulated Linux, so it counts as not found.
    pub fn program_at(&mut self, path: &[u8]) -> SystemResult<Program> {
        let is_own = |own: &&Executable| path == b"/proc/self/exe" || path == own.path;
        if let Some(own) = self.process.executable.as_ref().filter(is_own) {
            return Ok(Program::Module(own.clone()));
        }
        let inode = self.inode_at(At(Base::Current, path), Follow::Yes)?;
        if self.world.files.file_type(inode) != FileType::File {
            return Err(Errno::Access.into());
        }
        let mut start = Vec::new();
        self.world.files.read(inode, 0, FIRST_LINE, &mut start)?;
        let (is_module, on_host) =
            (start.starts_with(MODULE_MAGIC), self.world.files.unchanged_host_file(inode));
        // A host's module needs no execute permission, since Windows has none to give it.
        if !(is_module && on_host.is_some()) && self.metadata(inode)?.mode & permission::SEARCH == 0
        {
            return Err(Errno::Access.into());
        }
        if is_module {
            let written = self.world.files.shared_bytes(inode).map(Code::Bytes);
            let code =
                on_host.map(Code::Host).or(written).expect("a file is the host's or written");
            return Ok(Program::Module(Executable { path: self.real_path(path)?, code }));
        }
        let command = start.strip_prefix(b"#!").map(interpreter).filter(|words| !words.is_empty());
        Ok(Program::Script { path: path.to_vec(), command: command.ok_or(Errno::NotFound)? })
    }

    /// Finds a program as `execvp` does. A name without a slash is looked for in `folders`, the
    /// value of `PATH`.
    pub fn find_program(&mut self, name: &[u8], folders: Option<&[u8]>) -> SystemResult<Program> {
        if name.is_empty() || name.contains(&b'/') {
            return self.program_at(name);
        }
        if name.len() > MAX_NAME {
            return Err(Errno::NameTooLong.into());
        }
        let (mut failure, steps_before) = (Errno::NotFound, self.world.files.steps);
        for folder in folders.unwrap_or(DEFAULT_PATH).split(|&byte| byte == b':') {
            if self.world.files.steps - steps_before > MAX_SEARCH_STEPS {
                return Err(Errno::Loop.into());
            }
            let folder = if folder.is_empty() { b"." } else { folder };
            match self.program_at(&[folder, b"/", name].concat()) {
                Err(SystemError::Errno(Errno::Access)) => failure = Errno::Access,
                Err(SystemError::Errno(_)) => {}
                found => return found,
            }
        }
        Err(failure.into())
    }
}

/// Splits the rest of a `#!` line into the interpreter and, as Linux does, a single argument.
fn interpreter(script: &[u8]) -> Vec<Vec<u8>> {
    let line = script.split(|&byte| matches!(byte, b'\n' | 0)).next().unwrap_or_default();
    let words = line.trim_ascii().splitn(2, u8::is_ascii_whitespace).map(<[u8]>::trim_ascii);
    words.filter(|word| !word.is_empty()).map(<[u8]>::to_vec).collect()
}
