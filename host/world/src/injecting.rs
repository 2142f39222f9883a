//! How a test asks for faults, and how an operation learns of its own.

use crate::description::Object;
use crate::error::Errno;
use crate::faults::{Chooser, Injection, Operation, Site, Target};
use crate::fs::Place;
use crate::ids::DescriptionId;
use crate::net::Address;
use crate::world::World;

/// An error of these is a message.
impl World {
    /// Fails the nth such operation from now on.
    pub fn script_fault(
        &mut self,
        target: Target,
        operation: Operation,
        nth: u32,
        injection: Injection,
    ) -> Result<(), String> {
        self.faults.script(target, operation, nth, injection)
    }

    /// Offers each operation to a chooser, until it has failed `most` of them.
    pub fn choose_faults(&mut self, target: Target, most: u32, by: Chooser) -> Result<(), String> {
        self.faults.choose(target, most, by)
    }

    /// Makes bytes take so many nanoseconds, in both directions.
    pub fn set_latency(&mut self, target: Target, nanos: u64) -> Result<(), String> {
        self.faults.delay(target, nanos)
    }

    /// Leaves the disk room for so many more bytes of files.
    pub fn limit_disk(&mut self, bytes: u64) {
        self.files.room = Some(bytes);
    }

    /// Fails if something that was scripted has not happened.
    pub fn verify_faults(&self) -> Result<(), String> {
        self.faults.verify()
    }

    /// A target whose chooser has not been offered any call.
    pub fn unused_fault_target(&self) -> Option<&Target> {
        self.faults.unused()
    }

    /// Ends all faults.
    pub fn stop_faults(&mut self) {
        self.files.room = None;
        self.faults.stop();
    }

    /// The first few faults that have happened.
    pub fn injected_faults(&self) -> &[String] {
        &self.faults.injected
    }
}

impl World {
    /// Meets an operation on the entries in these places.
    pub(crate) fn meet_places(
        &mut self,
        operation: Operation,
        places: &[&Place],
        allocates: bool,
    ) -> Result<(), Errno> {
        if self.faults.is_empty() {
            return Ok(());
        }
        let names: Vec<_> = places.iter().filter_map(|place| place.name.as_deref()).collect();
        self.meet_names(operation, &names, allocates)
    }

    /// The same, given the names.
    pub(crate) fn meet_names(
        &mut self,
        operation: Operation,
        names: &[&[u8]],
        allocates: bool,
    ) -> Result<(), Errno> {
        let site = Site::File { names, allocates };
        Injection::apply(self.faults.meet((operation, 0), site, &self.names), 0).map(drop)
    }

    /// Meets an operation on an open file, and says how many of so many bytes it may move.
    pub(crate) fn meet_file(
        &mut self,
        id: DescriptionId,
        operation: Operation,
        length: usize,
    ) -> Result<usize, Errno> {
        let description = self.descriptions.get(id)?;
        let Some(name) = description.name.as_deref() else { return Ok(length) };
        let site = Site::File { names: &[name], allocates: description.access.write };
        Injection::apply(self.faults.meet((operation, length), site, &self.names), length)
    }

    /// Meets an operation on a socket. Only TCP has faults.
    pub(crate) fn meet_connection(
        &mut self,
        id: DescriptionId,
        operation: Operation,
        length: usize,
    ) -> Option<Injection> {
        let site = self.site_of(id)?;
        self.faults.meet((operation, length), site, &self.names)
    }

    /// How long bytes take between two sockets.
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
