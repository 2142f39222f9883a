//! Packets in transit between two sockets: attempts to connect, and bytes that an injected latency
//! delays.

use crate::access::Access;
use crate::clock::ClockId;
use crate::description::{Object, Status};
use crate::error::{Errno, SystemResult};
use crate::ids::DescriptionId;
use crate::net::{Address, Late, Socket, State, source_for};
use crate::ready::Ready;
use crate::world::World;

/// The most network packets that a test's injected delays can hold back at once.
const MAX_IN_TRANSIT: usize = 1 << 20;

impl World {
    /// Schedules the delayed packet `late` to arrive for socket `id` after `nanos` nanoseconds.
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

    /// Delivers the delayed packets that are due. The clock tells nobody when it moves, so every
    /// operation that looks at a socket calls this first.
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
                    // The end of the stream may have come with these bytes.
                    self.wake(id, Ready::ALL);
                }
                Late::Attempt(at) => self.knock(id, at),
            }
        }
    }

    /// Delivers the attempt of the socket `client` to connect to the address `at` to the listening
    /// socket. If that listener has gone, the attempt is refused.
    pub(crate) fn knock(&mut self, client: DescriptionId, at: Address) {
        let state = self.descriptions.socket_ref(client).map(|socket| &socket.state);
        let Some(&State::Connecting(id)) = state else { return };
        let queued = self.descriptions.listener(id).map(|it| it.waiting.push_back((client, at)));
        if queued.is_err() || self.admit_waiting(id).is_err() {
            self.reset(client);
        }
    }

    /// Completes the waiting connections of listener `id` for as long as its backlog has room.
    pub(crate) fn admit_waiting(&mut self, id: DescriptionId) -> SystemResult {
        // A Unix client is not queued, but retries after any activity.
        self.activity += 1;
        while let listener = self.descriptions.listener(id)?
            && !listener.is_full()
            && let Some((client, reached)) = listener.waiting.pop_front()
        {
            self.establish(client, id, reached)?;
        }
        Ok(())
    }

    /// Completes a connection: makes the server's socket for a connecting client, links the two, and
    /// queues the new socket for the listener to accept.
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

    /// Resets the connection of socket `id` at both ends, as a router between them can. The bytes
    /// that socket `id` has not read are lost.
    pub(crate) fn break_connection(&mut self, id: DescriptionId) {
        let Ok(socket) = self.descriptions.socket(id) else { return };
        socket.inbox.clear(&mut self.buffered);
        (socket.in_transit, socket.has_peer_finished) = (0, false);
        if let State::Connected(peer) = socket.state {
            self.reset(peer);
        }
        self.reset(id);
        // The call that has met the injected fault reports the error, so the socket must not report
        // it again.
        self.descriptions.socket(id).into_iter().for_each(|socket| socket.error = None);
    }
}
