//! What a WASI function works on.

use std::collections::BTreeMap;
use std::time::Instant;

use molerun_world::{Access, At, Base, Errno, Fd, Kind, OpenOptions, System};

use super::rights::{self, Rights};
use crate::abi::exchange::Failure;
use crate::abi::system_call;
use crate::machine::{Component, Restart, Scope};
use crate::settings::Settings;

pub(super) type Answer<T = ()> = Result<T, Failure>;

/// WASI's own state in one process.
#[derive(Default)]
pub(crate) struct Descriptors {
    rights: BTreeMap<Fd, Rights>,
    /// Opening the folders reads the host, and most tests never ask for one.
    has_preopens: bool,
    /// Whether the guest's C library is made to spell every path from the root.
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
    /// When the instance runs out of real time.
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

    /// The rights of an open descriptor that has not given up any of the `needed` ones.
    pub(super) fn rights(&mut self, fd: Fd, needed: u64) -> Answer<&mut Rights> {
        if fd > Fd(2) {
            self.open_preopens()?;
        }
        // What WASI did not open itself is a stream.
        let Access { read, write } = self.system.access(fd)?;
        let transfer = if read { rights::READ } else { 0 } | if write { rights::WRITE } else { 0 };
        let of_stream = || Rights::new(transfer | rights::STAT | rights::POLL, 0);
        let rights = self.descriptors.rights.entry(fd).or_insert_with(of_stream);
        if rights.revoked & needed == 0 { Ok(rights) } else { Err(Errno::Escapes.into()) }
    }

    /// Gives a descriptor other rights, or none as it is closed, and returns those that it had.
    pub(super) fn replace_rights(&mut self, fd: Fd, rights: Option<Rights>) -> Option<Rights> {
        match rights {
            Some(rights) => self.descriptors.rights.insert(fd, rights),
            None => self.descriptors.rights.remove(&fd),
        }
    }

    /// Checks that a descriptor is of a file, and was opened with the `access` rights.
    pub(super) fn require_file(&mut self, fd: Fd, needed: u64, access: u64) -> Answer {
        let has_access = self.rights(fd, needed)?.base & access == access;
        Err(Failure::Errno(match self.system.kind(fd)? {
            Kind::File | Kind::Scripted if has_access => return Ok(()),
            Kind::Directory => Errno::IsDirectory,
            Kind::Stream if access == 0 => Errno::NotSeekable,
            _ => Errno::BadDescriptor,
        }))
    }

    /// A path beneath a folder that has the `needed` rights.
    pub(super) fn at<'p>(&mut self, fd: Fd, needed: u64, path: &'p [u8]) -> Answer<At<'p>> {
        self.rights(fd, needed)?;
        if self.system.kind(fd)? != Kind::Directory {
            return Err(Errno::NotDirectory.into());
        }
        str::from_utf8(path).map_err(|_| Errno::BadEncoding)?;
        Ok(At(Base::Beneath(fd), path))
    }

    /// Must come before any descriptor is closed, since the folders take the numbers from 3 on.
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

    /// wasi-libc takes `.` and `/` for one folder, and of two such it uses the later.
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

/// `C:\a` as the world spells it, which is `/C:/a`. On Windows, cargo gives a guest such paths.
pub(crate) fn absolute_if_windows(path: &str) -> Option<String> {
    let has_drive = matches!(path.as_bytes(), [b'A'..=b'Z' | b'a'..=b'z', b':', b'/' | b'\\', ..]);
    (cfg!(windows) && has_drive).then(|| format!("/{}", path.replace('\\', "/")))
}
