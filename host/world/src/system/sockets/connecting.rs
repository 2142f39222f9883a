//! How connections start and end.

use std::net::{Shutdown, SocketAddr};

use crate::description::Status;
use crate::error::{Errno, SystemError, SystemResult};
use crate::faults::{Fault, Operation};
use crate::ids::{DescriptionId, Fd};
use crate::net::{Address, Domain, Late, Listener, SocketType, State};
use crate::ready::Ready;
use crate::system::view::System;

/// The longest backlog of a listener, which is Linux's default `somaxconn`.
const MAX_BACKLOG: usize = 4096;
/// No socket connection is made while a test has this many open file descriptions. The limit on
/// descriptors does not bound connections that have not been accepted, since those have no
/// descriptor.
const MAX_DESCRIPTIONS: usize = 1 << 14;

impl System<'_> {
    /// Makes the socket `fd` listen for connections. As in Linux, `backlog + 1` connections can
    /// wait to be accepted.
    pub fn listen(&mut self, fd: Fd, backlog: usize) -> SystemResult {
        let (id, socket) = self.socket_of(fd)?;
        if socket.kind == SocketType::Datagram {
            return Err(Errno::NotSupported.into());
        }
        if !matches!(socket.state, State::Idle | State::Listening(_))
            || socket.domain == Domain::Unix && socket.local == Address::Unnamed
        {
            return Err(Errno::Invalid.into());
        }
        if !socket.is_listening() {
            if socket.is_tcp() {
                let address = self.ensure_bound(id)?;
                self.check_port(id, address)?;
            }
            self.world.descriptions.socket(id)?.state = State::Listening(Listener::default());
        }
        self.world.descriptions.listener(id)?.backlog = backlog.min(MAX_BACKLOG);
        self.world.admit_waiting(id)
    }

    /// Whether the socket `fd` is listening for connections.
    pub fn is_listening(&mut self, fd: Fd) -> SystemResult<bool> {
        Ok(self.socket_of(fd)?.1.is_listening())
    }

    /// Accepts the oldest waiting connection of the listener `fd`. Returns the connection's new
    /// descriptor and the client's address.
    pub fn accept(&mut self, fd: Fd, status: Status) -> SystemResult<(Fd, Address)> {
        self.world.deliver_late();
        let (id, socket) = self.socket_of(fd)?;
        if socket.kind == SocketType::Datagram {
            return Err(Errno::NotSupported.into());
        }
        let listener = self.world.descriptions.listener(id)?;
        let number = self.process.lowest_free(Fd(0))?;
        let accepted = listener.established.pop_front().ok_or(SystemError::WouldBlock)?;
        self.put(number, accepted);
        *self.status(number)? = status;
        let socket = self.world.descriptions.socket(accepted)?;
        socket.is_unaccepted = false;
        let client = socket.shown(socket.peer.as_ref().unwrap_or(&Address::Unnamed));
        self.world.admit_waiting(id).map(|()| (number, client))
    }

    /// Connects the socket `fd` to `to`, or sets the peer of a datagram socket. After
    /// [`SystemError::WouldBlock`] the attempt goes on, and calling this again reports how the
    /// attempt has ended.
    pub fn connect(&mut self, fd: Fd, to: &Address) -> SystemResult {
        self.world.deliver_late();
        let nonblocking = self.status(fd)?.nonblocking;
        let (id, socket) = self.socket_of(fd)?;
        match (socket.domain, socket.kind) {
            (Domain::Unix, _) => self.connect_unix(id, to),
            (_, SocketType::Stream) => self.connect_tcp(id, to, nonblocking),
            _ => {
                let (named, _) = self.destination(id, to)?;
                let source = self.source(id, named)?;
                let socket = self.world.descriptions.socket(id)?;
                (socket.local, socket.peer) = (Address::Ip(source), Some(Address::Ip(named)));
                Ok(())
            }
        }
    }

    /// Makes a datagram socket forget its peer.
    pub fn disconnect(&mut self, fd: Fd) -> SystemResult {
        let (_, socket) = self.socket_of(fd)?;
        if socket.kind != SocketType::Datagram {
            return Err(Errno::Invalid.into());
        }
        (socket.state, socket.peer) = (State::Idle, None);
        Ok(())
    }

    /// Ends one direction of a connection, or both. A listener that stops reading stops listening.
    pub fn shutdown(&mut self, fd: Fd, how: Shutdown) -> SystemResult {
        let (id, socket) = self.socket_of(fd)?;
        let (reading, writing) = (how != Shutdown::Write, how != Shutdown::Read);
        if socket.is_listening() {
            if reading
                && let State::Listening(listener) =
                    std::mem::replace(&mut socket.state, State::Idle)
            {
                self.world.stop_listening(listener);
                self.world.wake(id, Ready::ALL);
            }
            return Ok(());
        }
        let is_unix = socket.domain == Domain::Unix;
        let outcome =
            if is_unix || socket.is_connected() { Ok(()) } else { Err(Errno::NotConnected) };
        // Linux shuts a socket even as it reports that there is no peer.
        if matches!(socket.state, State::Connecting(_)) {
            return Ok(outcome?);
        }
        socket.is_read_shut |= reading;
        socket.is_write_shut |= writing;
        if let (&State::Connected(peer), false) =
            (&socket.state, socket.kind == SocketType::Datagram)
            && (writing || is_unix)
            && let Ok(other) = self.world.descriptions.socket(peer)
        {
            other.is_read_shut |= writing;
            other.has_peer_finished |= writing;
            other.is_write_shut |= reading && is_unix;
            self.world.wake(peer, Ready::ALL);
        }
        self.world.wake(id, Ready::ALL);
        Ok(outcome?)
    }

    fn connect_tcp(&mut self, id: DescriptionId, to: &Address, nonblocking: bool) -> SystemResult {
        let socket = self.world.descriptions.socket(id)?;
        if !socket.is_connect_pending {
            if !matches!(socket.state, State::Idle) {
                return Err(Errno::AlreadyConnected.into());
            }
            self.start_tcp(id, to)?;
            if nonblocking {
                return Err(Errno::InProgress.into());
            }
        }
        let socket = self.world.descriptions.socket(id)?;
        socket.is_connect_pending = matches!(socket.state, State::Connecting(_));
        match socket.state {
            State::Connecting(_) if nonblocking => Err(Errno::Already.into()),
            State::Connecting(_) => Err(SystemError::WouldBlock),
            State::Broken => {
                (socket.state, socket.is_read_shut, socket.is_write_shut) =
                    (State::Idle, false, false);
                socket.has_peer_finished = false;
                Err(socket.error.take().unwrap_or(Errno::ConnectionAborted).into())
            }
            _ => Ok(()),
        }
    }

    fn start_tcp(&mut self, id: DescriptionId, to: &Address) -> SystemResult {
        let (named, real) = self.destination(id, to)?;
        self.check_room()?;
        let source = self.source(id, named)?;
        let listener = self.find_listener(real, source.port());
        // A client that retries until its server is up needs no note about the earlier refusals.
        let unanswered = &mut self.world.names.unanswered;
        *unanswered =
            if listener.is_none() { Some(real) } else { unanswered.filter(|&at| at != real) };
        let socket = self.world.descriptions.socket(id)?;
        (socket.local, socket.peer) = (Address::Ip(source), Some(Address::Ip(named)));
        socket.is_connect_pending = true;
        // Without a listener, the attempt goes to the socket itself, which refuses it.
        socket.state = State::Connecting(listener.unwrap_or(id));
        match self.world.inject_into_connection(id, Operation::Connect, 0) {
            Some(Fault::Slow(nanos)) => {
                self.world.send_late(id, Late::Attempt(Address::Ip(real)), nanos)?;
            }
            Some(_) => self.world.reset(id),
            None => self.world.knock(id, Address::Ip(real)),
        }
        Ok(())
    }

    /// The listener that gets a connection to `at`. A listener on that exact address wins over a
    /// listener on a wildcard. Listeners that share an address divide the clients by `client_port`.
    fn find_listener(&self, at: SocketAddr, client_port: u16) -> Option<DescriptionId> {
        let mut found: Vec<_> = (self.on_port(SocketType::Stream, at.port()))
            .filter(|(_, socket, bound)| {
                socket.is_listening() && socket.covers(bound.ip(), at.ip())
            })
            .collect();
        if found.iter().any(|&(_, _, bound)| bound == at) {
            found.retain(|&(_, _, bound)| bound == at);
        }
        Some(found[usize::from(client_port).checked_rem(found.len())?].0)
    }

    fn connect_unix(&mut self, id: DescriptionId, to: &Address) -> SystemResult {
        // Whether this blocks depends on the listener, and on which socket has its name.
        self.world.waiters.depend_on_everything();
        let kind = self.peek_socket(id)?.kind;
        let target = self.find_unix(kind, to)?;
        let name = self.peek_socket(target)?.local.clone();
        if kind == SocketType::Datagram {
            self.check_sender(id, target)?;
            self.world.descriptions.socket(id)?.state = State::Connected(target);
        } else {
            let listener = self.world.descriptions.listener(target);
            let is_full = listener.map_err(|_| Errno::ConnectionRefused)?.is_full();
            match self.peek_socket(id)?.state {
                State::Idle if is_full => return Err(SystemError::WouldBlock),
                State::Idle => self.check_room()?,
                State::Listening(_) => return Err(Errno::Invalid.into()),
                _ => return Err(Errno::AlreadyConnected.into()),
            }
            self.world.establish(id, target, name.clone())?;
        }
        self.world.descriptions.socket(id)?.peer = Some(name);
        Ok(())
    }

    fn check_room(&self) -> Result<(), Errno> {
        if self.world.descriptions.len() < MAX_DESCRIPTIONS {
            Ok(())
        } else {
            Err(Errno::NoBuffers)
        }
    }
}
