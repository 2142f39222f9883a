//! The state that the handlers of WASI's functions work on.

use std::collections::BTreeMap;
use std::time::Instant;

use molerun_world::{Access, At, Base, Errno, Fd, Kind, OpenOptions, System};

use super::rights::{self, Rights};
use crate::abi::exchange::Failure;
use crate::abi::system_call;
use crate::machine::{Component, Restart, Scope};
use crate::settings::Settings;

/// The result of the host's implementation of a WASI function.
pub(super) type Answer<T = ()> = Result<T, Failure>;

/// What the WASI layer keeps for a process besides its open descriptors: their rights, and the state
/// of the preopened folders.
#[derive(Default)]
pub(crate) struct Descriptors {
    rights: BTreeMap<Fd, Rights>,
    /// Whether the preopened folders have been opened. That waits for their first use, since it
    /// reads the host and most tests use no files.
    has_preopens: bool,
    /// Whether molerun makes a WASI guest's C library pass every file path as an absolute one, so
    /// that the root is the only preopened folder it needs.
    pub has_absolute_paths: bool,
}

impl Component for Descriptors {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Keep(|saved| Descriptors {
        has_absolute_paths: saved.has_absolute_paths,
        ..Descriptors::default()
    });
}

pub(super) struct Context<'a> {
    pub system: System<'a>,
    pub descriptors: &'a mut Descriptors,
    pub settings: &'a Settings,
    /// The real time at which the running guest times out. None if it has no time limit.
    pub deadline: Option<Instant>,
}

impl<'a> Context<'a> {
    pub(super) fn new(outer: &'a mut system_call::Context<'_>) -> Self {
        Context {
            system: System { world: outer.system.world, process: outer.system.process },
            descriptors: outer.components.get(),
            settings: outer.settings,
            deadline: outer.deadline,
        }
    }

    /// Returns the WASI rights of an open descriptor. Fails if the guest has given up any of the
    /// `needed` rights.
    pub(super) fn rights(&mut self, fd: Fd, needed: u64) -> Answer<&mut Rights> {
        if fd > Fd(2) {
            self.open_preopens()?;
        }
        // A descriptor that WASI did not open itself is a standard stream or a fake's.
        let Access { read, write } = self.system.access(fd)?;
        let transfer = if read { rights::READ } else { 0 } | if write { rights::WRITE } else { 0 };
        let of_stream = || Rights::new(transfer | rights::STAT | rights::POLL, 0);
        let rights = self.descriptors.rights.entry(fd).or_insert_with(of_stream);
        if rights.revoked & needed == 0 { Ok(rights) } else { Err(Errno::Escapes.into()) }
    }

    /// Sets a descriptor's WASI rights, or with None removes them as the descriptor is closed.
    /// Returns the previous rights.
    pub(super) fn replace_rights(&mut self, fd: Fd, rights: Option<Rights>) -> Option<Rights> {
        match rights {
            Some(rights) => self.descriptors.rights.insert(fd, rights),
            None => self.descriptors.rights.remove(&fd),
        }
    }

    /// Checks that a descriptor has a file open, was opened with the WASI rights in `access`, and has
    /// not given up those in `needed`.
    pub(super) fn require_file(&mut self, fd: Fd, needed: u64, access: u64) -> Answer {
        let has_access = self.rights(fd, needed)?.base & access == access;
        Err(Failure::Errno(match self.system.kind(fd)? {
            Kind::File | Kind::Fake if has_access => return Ok(()),
            Kind::Directory => Errno::IsDirectory,
            Kind::Stream if access == 0 => Errno::NotSeekable,
            _ => Errno::BadDescriptor,
        }))
    }

    /// Checks that `fd` is a folder with the `needed` WASI rights and that `path` is UTF-8. Returns
    /// the file path, confined to that folder.
    pub(super) fn at<'p>(&mut self, fd: Fd, needed: u64, path: &'p [u8]) -> Answer<At<'p>> {
        self.rights(fd, needed)?;
        if self.system.kind(fd)? != Kind::Directory {
            return Err(Errno::NotDirectory.into());
        }
        str::from_utf8(path).map_err(|_| Errno::BadEncoding)?;
        Ok(At(Base::Beneath(fd), path))
    }

    /// Opens the preopened folders, unless they are open. This must happen before any descriptor is
    /// closed, since the folders must get the numbers from 3 on.
    pub(super) fn open_preopens(&mut self) -> Answer {
        if std::mem::replace(&mut self.descriptors.has_preopens, true) {
            return Ok(());
        }
        let opened = match self.settings.world.current_dir {
            None => self.system.open_mounts()?,
            Some(_) => self.open_in_tree(),
        };
        for (name, fd) in opened {
            let rights = Rights::new(rights::DIRECTORY, rights::ALL);
            self.replace_rights(fd, Some(Rights { preopen: Some(name), ..rights }));
        }
        Ok(())
    }

    /// Opens the current folder and the mounted folders as WASI preopens, all within one directory
    /// tree. `.` comes first, since wasi-libc treats `.` and `/` as the same name and uses the later
    /// of the two.
    fn open_in_tree(&mut self) -> Vec<(String, Fd)> {
        let mounts = self.settings.world.mounts.iter().map(|mount| mount.guest.as_str());
        let names: Vec<_> = match self.descriptors.has_absolute_paths {
            true => vec!["/"],
            false => mounts.collect(),
        };
        let options = OpenOptions { access: Access::READ, ..OpenOptions::default() };
        let open = |name: &str| {
            let path = absolute_if_windows(name).unwrap_or_else(|| name.to_owned());
            Some((
                name.to_owned(),
                self.system.open(At(Base::Current, path.as_bytes()), options).ok()?,
            ))
        };
        ["."].into_iter().chain(names).filter_map(open).collect()
    }
}

/// On Windows, turns a file path with a drive, such as `C:\a`, into the simulated file system's
/// `/C:/a`. Cargo gives a guest such paths. Returns None for any other path.
pub(crate) fn absolute_if_windows(path: &str) -> Option<String> {
    let has_drive = matches!(path.as_bytes(), [b'A'..=b'Z' | b'a'..=b'z', b':', b'/' | b'\\', ..]);
    (cfg!(windows) && has_drive).then(|| format!("/{}", path.replace('\\', "/")))
}
