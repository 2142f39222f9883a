//! Sending and receiving on sockets.

use std::net::SocketAddr;

use crate::error::{Errno, SystemError, SystemResult};
use crate::faults::{Fault, Operation};
use crate::ids::{DescriptionId, Fd};
use crate::net::{Address, Domain, Late, Socket, SocketType, State};
use crate::ready::Ready;
use crate::system::view::System;

/// The most data in a UDP datagram over IPv4, which is what fits in a packet after the headers.
const MAX_UDP_V4: usize = 65_507;
/// The most data in a UDP datagram over IPv6.
const MAX_UDP_V6: usize = 65_527;

/// The length and the sender of what one receive has taken from a socket.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Received {
    /// The length of the whole message that a socket has received, even if only a part of it fitted
    /// into the caller's buffer. For a stream socket, the number of bytes received.
    pub length: usize,
    /// The address of the message's sender. `None` on a stream socket, or if the sender has no
    /// address.
    pub from: Option<Address>,
}

impl System<'_> {
    /// Sends `data` on the socket `fd`, and returns how many bytes were sent. A message is sent
    /// whole, but a stream may take only a part.
    pub fn send(&mut self, fd: Fd, data: &[u8], to: Option<&Address>) -> SystemResult<usize> {
        self.world.deliver_late();
        let (id, socket) = self.socket_of(fd)?;
        // A Unix socket keeps its error for the next read.
        if let Some(error) = socket.error.take_if(|_| socket.domain != Domain::Unix) {
            return Err(error.into());
        }
        if socket.is_write_shut {
            return Err(Errno::BrokenPipe.into());
        }
        match (socket.domain, socket.kind, &socket.state) {
            (Domain::Unix, SocketType::Datagram, _) => self.send_unix_datagram(id, data, to),
            (_, SocketType::Datagram, _) => self.send_udp(id, data, to).map(|()| data.len()),
            (Domain::Unix, SocketType::Stream, State::Connected(_)) if to.is_some() => {
                Err(Errno::AlreadyConnected.into())
            }
            (_, SocketType::Packets, &State::Connected(peer)) => self.send_message(id, peer, data),
            (_, _, &State::Connected(peer)) => self.send_stream(id, peer, data),
            (_, _, State::Connecting(_)) => Err(SystemError::WouldBlock),
            (Domain::Unix, ..) => Err(Errno::NotConnected.into()),
            _ => Err(Errno::BrokenPipe.into()),
        }
    }

    /// Receives up to a given number of bytes from a socket, all from one message if the socket
    /// carries messages, and appends them to a buffer. If the caller only peeks, the bytes stay in
    /// the socket to be received again.
    pub fn receive(
        &mut self,
        fd: Fd,
        capacity: usize,
        peek: bool,
        out: &mut Vec<u8>,
    ) -> SystemResult<Received> {
        self.world.deliver_late();
        let (id, socket) = self.socket_of(fd)?;
        let has_ended = socket.has_peer_finished && socket.in_transit == 0;
        let length = capacity.min(socket.arrived());
        // A read that would block does not count towards injected faults, so that a blocking reader
        // and a reader that uses `epoll` meet a fault at the same read.
        let is_counted = socket.is_tcp()
            && matches!(socket.state, State::Connected(_))
            && (length > 0 || has_ended);
        let capacity =
            if is_counted { self.fault_for(id, Operation::Read, length)? } else { capacity };
        self.take_input(fd, capacity, peek, out)
    }

    /// Applies any injected fault to a read or write on a connected socket. Returns how many of the
    /// requested bytes are transferred, or fails if the fault breaks the connection.
    fn fault_for(
        &mut self,
        id: DescriptionId,
        operation: Operation,
        length: usize,
    ) -> SystemResult<usize> {
        let fault = self.world.inject_into_connection(id, operation, length);
        match fault {
            Some(Fault::Error(_)) => self.world.break_connection(id),
            // Callers take a short count for a drained or a full buffer, and wait for an edge.
            Some(_) if operation == Operation::Read => self.world.wake(id, Ready::READ),
            Some(_) => self.world.wake(id, Ready::WRITE),
            None => {}
        }
        Ok(Fault::apply(fault, length)?)
    }

    /// Receives as [`System::receive`] does, but without applying injected faults.
    pub(in crate::system) fn take_input(
        &mut self,
        fd: Fd,
        capacity: usize,
        peek: bool,
        out: &mut Vec<u8>,
    ) -> SystemResult<Received> {
        let nonblocking = self.status(fd)?.nonblocking;
        let (id, socket) = self.socket_of(fd)?;
        let is_udp = socket.kind == SocketType::Datagram && socket.domain != Domain::Unix;
        if !socket.has_input() || is_udp && socket.error.is_some() {
            return without_input(socket, nonblocking).map(|()| Received::default());
        }
        let was_full = self.is_holding_back(id)?;
        let socket = self.world.descriptions.socket(id)?;
        let (length, from) = match socket.messages.front() {
            Some((length, Address::Unnamed)) => (*length, None),
            Some((length, from)) => (*length, Some(socket.shown(from))),
            None => (capacity.min(socket.arrived()), None),
        };
        socket.inbox.peek(length.min(capacity), out);
        if !peek {
            socket.messages.pop_front();
            socket.inbox.discard(length, &mut self.world.buffered);
            match (socket.kind, &socket.state) {
                _ if !was_full => {}
                (SocketType::Datagram, _) => self.world.wake_senders(id),
                (_, &State::Connected(peer)) => self.world.wake(peer, Ready::WRITE),
                _ => {}
            }
        }
        Ok(Received { length, from })
    }

    /// Whether a sender may be blocked because the receive buffer of socket `id` is full.
    fn is_holding_back(&self, id: DescriptionId) -> Result<bool, Errno> {
        let socket = self.peek_socket(id)?;
        Ok(match socket.state {
            State::Connected(peer) => {
                self.peek_socket(peer).is_ok_and(|peer| socket.room_for(peer) == 0)
            }
            _ => socket.domain == Domain::Unix,
        })
    }

    fn send_stream(
        &mut self,
        id: DescriptionId,
        to: DescriptionId,
        data: &[u8],
    ) -> SystemResult<usize> {
        if data.is_empty() {
            return Ok(0);
        }
        let Ok(receiver) = self.peek_socket(to) else {
            let count = self.fault_for(id, Operation::Write, data.len())?;
            // TCP learns that the peer has closed only from the reset that answers this write.
            self.world.reset(id);
            return Ok(count);
        };
        let count = data.len().min(receiver.room_for(self.peek_socket(id)?));
        if count == 0 {
            return Err(SystemError::WouldBlock);
        }
        let (count, latency) =
            (self.fault_for(id, Operation::Write, count)?, self.world.latency([id, to]));
        if latency > 0 {
            self.world.send_late(to, Late::Bytes(count), latency)?;
        }
        let receiver = self.world.descriptions.socket(to)?;
        receiver.inbox.push(&data[..count], &mut self.world.buffered)?;
        if latency > 0 {
            receiver.in_transit += count;
        } else {
            self.world.wake(to, Ready::READ);
        }
        Ok(count)
    }

    fn send_unix_datagram(
        &mut self,
        id: DescriptionId,
        data: &[u8],
        to: Option<&Address>,
    ) -> SystemResult<usize> {
        // Whether this blocks depends on the receiver, and on which socket has its name.
        self.world.waiters.depend_on_everything();
        let receiver = match (to, &self.peek_socket(id)?.state) {
            (Some(name), _) => self.find_unix(SocketType::Datagram, name)?,
            (None, &State::Connected(peer)) if self.peek_socket(peer).is_ok() => peer,
            (None, State::Connected(_)) => {
                let socket = self.world.descriptions.socket(id)?;
                (socket.state, socket.peer) = (State::Idle, None);
                return Err(Errno::ConnectionRefused.into());
            }
            (None, _) => return Err(Errno::NotConnected.into()),
        };
        self.check_sender(id, receiver)?;
        self.send_message(id, receiver, data)
    }

    /// Fails if socket `id` may not send to the Unix datagram socket `to`. A connected datagram
    /// socket accepts messages only from its peer.
    pub(super) fn check_sender(&self, id: DescriptionId, to: DescriptionId) -> Result<(), Errno> {
        match self.peek_socket(to)?.state {
            State::Connected(peer) if peer != id => Err(Errno::NotPermitted),
            _ => Ok(()),
        }
    }

    fn send_message(
        &mut self,
        id: DescriptionId,
        to: DescriptionId,
        data: &[u8],
    ) -> SystemResult<usize> {
        let (sender, receiver) = (self.peek_socket(id)?, self.peek_socket(to)?);
        match receiver.room_for(sender) {
            _ if data.len() > sender.options.send_buffer => Err(Errno::MessageTooLong.into()),
            _ if receiver.is_read_shut => Err(Errno::BrokenPipe.into()),
            0 => Err(SystemError::WouldBlock),
            _ => self.deliver(to, data, sender.local.clone()).map(|()| data.len()),
        }
    }

    fn send_udp(&mut self, id: DescriptionId, data: &[u8], to: Option<&Address>) -> SystemResult {
        let peer = self.peek_socket(id)?.peer.clone();
        let to = to.or(peer.as_ref()).ok_or(Errno::DestinationRequired)?;
        let (named, real) = self.destination(id, to)?;
        if named.port() == 0 {
            return Err(Errno::Invalid.into());
        }
        if data.len() > if named.is_ipv4() { MAX_UDP_V4 } else { MAX_UDP_V6 } {
            return Err(Errno::MessageTooLong.into());
        }
        let source = self.source(id, real)?;
        let aliases = &mut self.world.descriptions.socket(id)?.aliases;
        if named == real {
            aliases.remove(&real)
        } else {
            aliases.insert(real, named)
        };
        match self.find_udp(source, real) {
            Some((receiver, from))
                if self.peek_socket(receiver)?.room_for(self.peek_socket(id)?) > 0 =>
            {
                self.deliver(receiver, data, from)?;
            }
            None if peer == Some(Address::Ip(named)) => {
                self.world.descriptions.socket(id)?.error = Some(Errno::ConnectionRefused);
                self.world.wake(id, Ready::ERROR);
            }
            // A datagram is lost if the inbox is full, or if no socket has the port.
            _ => {}
        }
        Ok(())
    }

    /// The UDP socket that receives a datagram sent from `from` to `to`, and the address under
    /// which that socket sees the sender. Connected and exactly bound sockets are preferred.
    fn find_udp(&self, from: SocketAddr, to: SocketAddr) -> Option<(DescriptionId, Address)> {
        let fit = |(id, socket, bound): (DescriptionId, &Socket, SocketAddr)| {
            let alias = socket.aliases.get(&from);
            let sender = Address::Ip(*alias.unwrap_or(&from));
            // A route may have led from one version of IP to the other.
            let is_reached = alias.is_some() || socket.covers(bound.ip(), to.ip());
            let hears = socket.peer.as_ref().is_none_or(|peer| *peer == sender);
            (is_reached && hears).then_some(((socket.peer.is_some(), bound == to), (id, sender)))
        };
        let found = self.on_port(SocketType::Datagram, to.port()).filter_map(fit);
        found.max_by_key(|&(rank, _)| rank).map(|(_, best)| best)
    }

    fn deliver(&mut self, to: DescriptionId, data: &[u8], from: Address) -> SystemResult {
        let receiver = self.world.descriptions.socket(to)?;
        receiver.inbox.push(data, &mut self.world.buffered)?;
        receiver.messages.push_back((data.len(), from));
        self.world.wake(to, Ready::READ);
        Ok(())
    }
}

/// The result of a read on a socket that has no input. `Ok` means the end of the stream.
fn without_input(socket: &mut Socket, nonblocking: bool) -> SystemResult {
    // The end of a stream comes after its bytes.
    if socket.in_transit > 0 {
        return Err(SystemError::WouldBlock);
    }
    if socket.is_tcp() && socket.has_peer_finished {
        return Ok(());
    }
    if let Some(error) = socket.error.take() {
        return Err(error.into());
    }
    match (socket.kind, &socket.state) {
        (SocketType::Datagram, _) if nonblocking => Err(SystemError::WouldBlock),
        _ if socket.is_read_shut => Ok(()),
        (SocketType::Datagram, _) | (_, State::Connected(_) | State::Connecting(_)) => {
            Err(SystemError::WouldBlock)
        }
        (SocketType::Stream, _) if socket.domain == Domain::Unix => Err(Errno::Invalid.into()),
        _ => Err(Errno::NotConnected.into()),
    }
}
