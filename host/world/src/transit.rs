//! What is on its way between two sockets: an attempt to connect, or bytes that are late.

use crate::access::Access;
use crate::clock::ClockId;
use crate::description::{Object, Status};
use crate::error::{Errno, SystemResult};
use crate::ids::DescriptionId;
use crate::net::{Address, Late, Socket, State, source_for};
use crate::ready::Ready;
use crate::world::World;

const MAX_IN_TRANSIT: usize = 1 << 20;

impl World {
    /// Has something of a socket's arrive in so many nanoseconds.
    pub(crate) fn send_late(&mut self, id: DescriptionId, late: Late, nanos: u64) -> SystemResult {
        if self.transit.len() >= MAX_IN_TRANSIT {
            return Err(Errno::NoBuffers.into());
        }
        // Blocked calls must work out their deadlines again.
        self.activity += 1;
        self.waiters.alert_all();
        let due = self.clock.peek(ClockId::Monotonic).saturating_add(nanos);
        self.transit.insert((due, self.activity), (id, late));
        Ok(())
    }

    /// Time passes without telling anyone, so whatever looks at a socket starts with this.
    pub(crate) fn deliver_late(&mut self) {
        while let Some(first) = self.transit.first_entry()
            && first.key().0 <= self.clock.peek(ClockId::Monotonic)
        {
            let (id, late) = first.remove();
            self.waiters.alert_all();
            let Ok(socket) = self.descriptions.socket(id) else { continue };
            match late {
                Late::Bytes(count) => {
                    socket.in_transit = socket.in_transit.saturating_sub(count);
                    // The end of the stream may have come with them.
                    self.wake(id, Ready::ALL);
                }
                Late::Attempt(at) => self.knock(id, at),
            }
        }
    }

    /// Brings a client's attempt to its listener. If that is not there, the attempt is refused.
    pub(crate) fn knock(&mut self, client: DescriptionId, at: Address) {
        let state = self.descriptions.socket_ref(client).map(|socket| &socket.state);
        let Some(&State::Connecting(id)) = state else { return };
        let queued = self.descriptions.listener(id).map(|it| it.waiting.push_back((client, at)));
        if queued.is_err() || self.admit_waiting(id).is_err() {
            self.reset(client);
        }
    }

    /// Completes connections for as long as the backlog has room.
    pub(crate) fn admit_waiting(&mut self, id: DescriptionId) -> SystemResult {
        // A Unix client waits by trying again.
        self.activity += 1;
        while let listener = self.descriptions.listener(id)?
            && !listener.is_full()
            && let Some((client, reached)) = listener.waiting.pop_front()
        {
            self.establish(client, id, reached)?;
        }
        Ok(())
    }

    pub(crate) fn establish(
        &mut self,
        client: DescriptionId,
        listener: DescriptionId,
        at: Address,
    ) -> SystemResult {
        let socket = self.descriptions.socket(client)?;
        let peer = match (&at, socket.local_ip()) {
            (&Address::Ip(at), Some(bound)) => Address::Ip(source_for(bound, at)),
            _ => socket.local.clone(),
        };
        let peer_maker = Some(socket.maker);
        let parent = self.descriptions.socket(listener)?;
        let server = Socket {
            options: parent.options.clone(),
            state: State::Connected(client),
            local: at,
            peer: Some(peer),
            is_server_end: true,
            is_unaccepted: true,
            peer_maker,
            ..Socket::new(parent.domain, parent.kind, parent.maker)
        };
        let (descriptions, address) = (&mut self.descriptions, server.local_ip());
        descriptions.socket(client)?.peer_maker = Some(server.maker);
        let server =
            descriptions.add(Object::Socket(server.into()), Access::READ_WRITE, Status::default());
        if let Some(address) = address {
            self.ports.add_server_end(address.port(), server);
        }
        descriptions.listener(listener)?.established.push_back(server);
        descriptions.socket(client)?.state = State::Connected(server);
        self.wake(listener, Ready::READ);
        self.wake(client, Ready::WRITE);
        Ok(())
    }

    /// Ends a connection at both ends, as a router between them can. What this end has not read is lost.
    pub(crate) fn break_connection(&mut self, id: DescriptionId) {
        let Ok(socket) = self.descriptions.socket(id) else { return };
        socket.inbox.clear(&mut self.buffered);
        (socket.in_transit, socket.has_peer_finished) = (0, false);
        if let State::Connected(peer) = socket.state {
            self.reset(peer);
        }
        self.reset(id);
        // The call that meets the fault reports it.
        self.descriptions.socket(id).into_iter().for_each(|socket| socket.error = None);
    }
}
