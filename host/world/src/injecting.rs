//! The methods by which a test asks for faults, and those by which an operation finds out whether
//! it has one.

use crate::description::Object;
use crate::error::Errno;
use crate::faults::{Chooser, Fault, Operation, Site, Target};
use crate::fs::Place;
use crate::ids::DescriptionId;
use crate::net::Address;
use crate::world::World;

/// The methods by which a test injects I/O faults into its simulated machine. Their errors are
/// messages for the user.
impl World {
    /// Arranges for a fault to be injected into one future system call: the n-th that does a given
    /// operation on the selected files or connections, counting from 1 and from now.
    pub fn script_fault(
        &mut self,
        target: Target,
        operation: Operation,
        nth: u32,
        fault: Fault,
    ) -> Result<(), String> {
        self.faults.script(target, operation, nth, fault)
    }

    /// Lets the callback `by` pick a fault to inject, or none, for each system call on the files or
    /// connections that `target` selects, until it has picked `most` faults.
    pub fn choose_faults(&mut self, target: Target, most: u32, by: Chooser) -> Result<(), String> {
        self.faults.choose(target, most, by)
    }

    /// Delays the bytes of the TCP connections that `target` selects by `nanos` nanoseconds, in both
    /// directions.
    pub fn set_latency(&mut self, target: Target, nanos: u64) -> Result<(), String> {
        self.faults.delay(target, nanos)
    }

    /// Lets files grow by only this many more bytes, after which writes fail with `ENOSPC`.
    pub fn limit_disk(&mut self, bytes: u64) {
        self.files.room = Some(bytes);
    }

    /// Fails if a fault that the test ordered for a specific system call was never injected, or if an
    /// injected latency has delayed nothing.
    pub fn verify_faults(&self) -> Result<(), String> {
        self.faults.verify()
    }

    /// Returns a selection of files or connections that was given to [`World::choose_faults`] and
    /// that no system call has matched, which suggests a misspelled name.
    pub fn unused_fault_target(&self) -> Option<&Target> {
        self.faults.unused()
    }

    /// Removes all of the test's fault-injection rules, and its limit on the simulated disk's free
    /// space.
    pub fn stop_faults(&mut self) {
        self.files.room = None;
        self.faults.stop();
    }

    /// Returns descriptions of the first few faults that were injected, for the report of a
    /// failure.
    pub fn injected_faults(&self) -> &[String] {
        &self.faults.injected
    }
}

impl World {
    /// Fails with the injected error, if the test's fault-injection rules hit an operation on the
    /// given file paths. The caller says whether the operation may need space on the disk.
    pub(crate) fn inject_at_paths(
        &mut self,
        operation: Operation,
        places: &[&Place],
        allocates: bool,
    ) -> Result<(), Errno> {
        if self.faults.is_empty() {
            return Ok(());
        }
        let names: Vec<_> = places.iter().filter_map(|place| place.name.as_deref()).collect();
        self.inject_at_names(operation, &names, allocates)
    }

    /// Fails with the injected error, if the test's fault-injection rules hit an operation on files
    /// with the given names.
    pub(crate) fn inject_at_names(
        &mut self,
        operation: Operation,
        names: &[&[u8]],
        allocates: bool,
    ) -> Result<(), Errno> {
        let site = Site::File { names, allocates };
        Fault::apply(self.faults.fault_for((operation, 0), site, &self.names), 0).map(drop)
    }

    /// Applies the test's fault-injection rules to an operation on an open file. Returns how many of
    /// the requested bytes the operation may transfer, or the injected error.
    pub(crate) fn inject_into_file(
        &mut self,
        id: DescriptionId,
        operation: Operation,
        length: usize,
    ) -> Result<usize, Errno> {
        let description = self.descriptions.get(id)?;
        let Some(name) = description.name.as_deref() else { return Ok(length) };
        let site = Site::File { names: &[name], allocates: description.access.write };
        Fault::apply(self.faults.fault_for((operation, length), site, &self.names), length)
    }

    /// Returns the fault to inject into an operation on a socket, if any. Only TCP sockets have
    /// faults.
    pub(crate) fn inject_into_connection(
        &mut self,
        id: DescriptionId,
        operation: Operation,
        length: usize,
    ) -> Option<Fault> {
        let site = self.site_of(id)?;
        self.faults.fault_for((operation, length), site, &self.names)
    }

    /// Returns the nanoseconds by which the test has delayed bytes between two connected sockets.
    pub(crate) fn latency(&mut self, ends: [DescriptionId; 2]) -> u64 {
        let ends: Vec<_> = ends.into_iter().filter_map(|end| self.site_of(end)).collect();
        self.faults.latency(&ends, &self.names)
    }

    fn site_of(&mut self, id: DescriptionId) -> Option<Site<'static>> {
        let description = self.descriptions.get(id).ok().filter(|_| !self.faults.is_empty())?;
        let Object::Socket(socket) = &description.object else { return None };
        let server = if socket.is_server_end { &socket.local } else { socket.peer.as_ref()? };
        let (&Address::Ip(named), true) = (server, socket.is_tcp()) else { return None };
        Some(Site::Connection {
            server: [named, self.names.translate(named).unwrap_or(named)],
            is_incoming: socket.is_server_end,
            blocks: !description.status.nonblocking,
        })
    }
}
