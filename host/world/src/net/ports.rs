//! An index of the IP sockets by port, so that finding one does not visit every idle connection.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::ids::DescriptionId;

/// Linux's default range of the ports that it gives to sockets that ask for none.
const EPHEMERAL: Range<u16> = 32768..61000;

/// The TCP and UDP sockets that have a local port.
#[derive(Default)]
pub(crate) struct Ports {
    /// The sockets that have bound their port themselves.
    bound: BTreeSet<(u16, DescriptionId)>,
    /// The server ends of connections, each of which shares the port of its listener.
    server_ends: BTreeSet<(u16, DescriptionId)>,
    /// The ephemeral port that was given out last.
    last_ephemeral: u16,
}

impl Ports {
    pub fn add_bound(&mut self, port: u16, id: DescriptionId) {
        self.bound.insert((port, id));
    }

    pub fn add_server_end(&mut self, port: u16, id: DescriptionId) {
        self.server_ends.insert((port, id));
    }

    pub fn remove(&mut self, port: u16, id: DescriptionId) {
        let was_there = self.bound.remove(&(port, id)) || self.server_ends.remove(&(port, id));
        debug_assert!(was_there, "every socket with a port is in the index");
    }

    /// The sockets that have bound `port`, oldest first.
    pub fn bound(&self, port: u16) -> impl Iterator<Item = DescriptionId> {
        on_port(&self.bound, port)
    }

    /// All sockets whose local port is `port`, including the server ends of connections.
    pub fn users(&self, port: u16) -> impl Iterator<Item = DescriptionId> {
        self.bound(port).chain(on_port(&self.server_ends, port))
    }

    /// Picks an unused ephemeral port. Ports are given out in rotation, so that a port which has
    /// just been closed stays closed for a long time.
    pub fn next_ephemeral(&mut self) -> Option<u16> {
        let next = EPHEMERAL.start.max(self.last_ephemeral + 1);
        let mut ports = (next..EPHEMERAL.end).chain(EPHEMERAL.start..next);
        self.last_ephemeral = ports.find(|&port| self.users(port).next().is_none())?;
        Some(self.last_ephemeral)
    }
}

fn on_port(set: &BTreeSet<(u16, DescriptionId)>, port: u16) -> impl Iterator<Item = DescriptionId> {
    set.range((port, DescriptionId(0))..=(port, DescriptionId(u64::MAX))).map(|&(_, id)| id)
}
