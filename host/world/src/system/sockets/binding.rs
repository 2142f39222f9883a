//! Creating sockets, binding them to addresses, and finding them by address.

use std::net::SocketAddr;

use crate::access::Access;
use crate::description::{Object, Status};
use crate::error::{Errno, SystemError, SystemResult};
use crate::fs::permission;
use crate::ids::{DescriptionId, Fd, ProcessId};
use crate::net::{
    Address, Domain, Socket, SocketOptions, SocketType, State, loopback_for, source_for,
};
use crate::system::view::{At, Base, Follow, System};

impl System<'_> {
    /// Creates an unbound socket, and returns its descriptor.
    pub fn socket(&mut self, domain: Domain, kind: SocketType, status: Status) -> SystemResult<Fd> {
        if kind == SocketType::Packets && domain != Domain::Unix {
            return Err(Errno::SocketTypeNotSupported.into());
        }
        let socket = Box::new(Socket::new(domain, kind, self.process.id));
        self.install(Object::Socket(socket), Access::READ_WRITE, status)
    }

    /// Makes two Unix sockets that are connected to each other.
    pub fn socket_pair(&mut self, kind: SocketType, status: Status) -> SystemResult<[Fd; 2]> {
        self.require_two_free_descriptors()?;
        let [first, second] = self.world.descriptions.upcoming();
        let [first, second] = [second, first].map(|other| {
            let mut socket = Box::new(Socket::new(Domain::Unix, kind, self.process.id));
            socket.peer_maker = Some(socket.maker);
            (socket.state, socket.peer) = (State::Connected(other), Some(Address::Unnamed));
            self.install(Object::Socket(socket), Access::READ_WRITE, status)
        });
        Ok([first?, second?])
    }

    /// The process that has created the other end of the Unix socket `fd`. `None` for an IP socket,
    /// or for a socket that has never been connected.
    pub fn peer_process(&mut self, fd: Fd) -> SystemResult<Option<ProcessId>> {
        let (_, socket) = self.socket_of(fd)?;
        Ok(socket.peer_maker.filter(|_| socket.domain == Domain::Unix))
    }

    /// Binds a socket to `address`. Port 0 asks for any free port, and an unnamed Unix address for
    /// any free abstract name.
    pub fn bind(&mut self, fd: Fd, address: &Address) -> SystemResult {
        let (id, socket) = self.socket_of(fd)?;
        if socket.local != Address::Unnamed {
            return Err(Errno::Invalid.into());
        }
        if socket.domain != Domain::Unix {
            let address = socket.canonical(address)?;
            return Ok(self.bind_ip(id, address)?);
        }
        let kind = socket.kind;
        let is_taken = |name: &Address| self.with_abstract_name(kind, name).is_some();
        let (local, node) = match address {
            Address::Ip(_) => return Err(Errno::Invalid.into()),
            Address::Abstract(_) if is_taken(address) => return Err(Errno::AddressInUse.into()),
            Address::Abstract(_) => (address.clone(), None),
            Address::Unnamed => {
                let mut names = (id.0..).map(|n| Address::Abstract(format!("{n:05x}").into()));
                (names.find(|name| !is_taken(name)).ok_or(Errno::AddressInUse)?, None)
            }
            Address::Path(path) => {
                let (place, now) = (self.locate(At(Base::Current, path), Follow::No)?, self.now());
                if place.inode.is_some() {
                    return Err(Errno::AddressInUse.into());
                }
                let mode = 0o777 & !self.process.umask;
                (address.clone(), Some(self.world.files.create_socket(&place, mode, now)?))
            }
        };
        let socket = self.world.descriptions.socket(id)?;
        (socket.local, socket.node) = (local, node);
        Ok(())
    }

    /// The local address of the socket `fd`, as `getsockname` reports it.
    pub fn local_address(&mut self, fd: Fd) -> SystemResult<Address> {
        let (_, socket) = self.socket_of(fd)?;
        Ok(socket.shown(&socket.local))
    }

    /// The address of the peer of the socket `fd`, as `getpeername` reports it.
    pub fn peer_address(&mut self, fd: Fd) -> SystemResult<Address> {
        let (_, socket) = self.socket_of(fd)?;
        let peer = socket.peer.as_ref().filter(|_| socket.is_connected());
        Ok(socket.shown(peer.ok_or(Errno::NotConnected)?))
    }

    /// The address family and the type with which the socket `fd` was created.
    pub fn socket_type(&mut self, fd: Fd) -> SystemResult<(Domain, SocketType)> {
        let (_, socket) = self.socket_of(fd)?;
        Ok((socket.domain, socket.kind))
    }

    /// The options of the socket `fd`, for reading or changing them.
    pub fn socket_options(&mut self, fd: Fd) -> SystemResult<&mut SocketOptions> {
        let id = self.process.get(fd)?.description;
        let socket = self.world.descriptions.socket(id)?;
        self.world.waiters.touch(id);
        // The sizes of this socket's buffers decide how much its peer can send.
        if let State::Connected(peer) = socket.state {
            self.world.waiters.touch(peer);
        }
        Ok(&mut socket.options)
    }

    /// Takes the pending error of the socket `fd`, as reading `SO_ERROR` does.
    pub fn take_error(&mut self, fd: Fd) -> SystemResult<Option<Errno>> {
        Ok(self.socket_of(fd)?.1.error.take())
    }

    /// The socket behind `fd`, for an operation that may change it or block on it.
    pub(super) fn socket_of(&mut self, fd: Fd) -> Result<(DescriptionId, &mut Socket), Errno> {
        let id = self.process.get(fd)?.description;
        let socket = self.world.descriptions.socket(id)?;
        self.world.waiters.depend_on(id);
        self.world.waiters.touch(id);
        Ok((id, socket))
    }

    pub(super) fn peek_socket(&self, id: DescriptionId) -> Result<&Socket, Errno> {
        self.world.descriptions.socket_ref(id).ok_or(Errno::NotSocket)
    }

    fn bind_ip(&mut self, id: DescriptionId, mut address: SocketAddr) -> Result<(), Errno> {
        let (socket, ip) = (self.peek_socket(id)?, address.ip());
        if ip.is_ipv4() && socket.options.v6_only {
            return Err(Errno::Invalid);
        }
        if !(ip.is_loopback() || ip.is_unspecified() || ip.is_multicast() && !socket.is_tcp()) {
            return Err(Errno::AddressNotAvailable);
        }
        match address.port() {
            0 => address.set_port(self.world.ports.next_ephemeral().ok_or(Errno::AddressInUse)?),
            _ => self.check_port(id, address)?,
        }
        self.world.descriptions.socket(id)?.local = Address::Ip(address);
        self.world.ports.add_bound(address.port(), id);
        Ok(())
    }

    /// Fails with `EADDRINUSE` if another socket has `address` and may not share it with socket
    /// `id`.
    pub(super) fn check_port(&self, id: DescriptionId, address: SocketAddr) -> Result<(), Errno> {
        let socket = self.peek_socket(id)?;
        let is_in_the_way = |other: &Socket, bound: SocketAddr| {
            let (ours, theirs) = (&socket.options, &other.options);
            let shares = ours.reuse_port && theirs.reuse_port
                || ours.reuse_address && theirs.reuse_address && !other.is_listening();
            let overlaps =
                socket.covers(address.ip(), bound.ip()) || other.covers(bound.ip(), address.ip());
            overlaps && !shares
        };
        let is_taken = (self.world.ports.users(address.port()))
            .filter_map(|other| self.ip_socket(socket.kind, other))
            .any(|(other_id, other, bound)| other_id != id && is_in_the_way(other, bound));
        if is_taken { Err(Errno::AddressInUse) } else { Ok(()) }
    }

    /// The IP sockets of a given type that have bound a given port, oldest first, each with its
    /// address.
    pub(super) fn on_port(
        &self,
        kind: SocketType,
        port: u16,
    ) -> impl Iterator<Item = (DescriptionId, &Socket, SocketAddr)> {
        self.world.ports.bound(port).filter_map(move |id| self.ip_socket(kind, id))
    }

    fn ip_socket(
        &self,
        kind: SocketType,
        id: DescriptionId,
    ) -> Option<(DescriptionId, &Socket, SocketAddr)> {
        let socket = self.world.descriptions.socket_ref(id).filter(|socket| socket.kind == kind)?;
        Some((id, socket, socket.local_ip()?))
    }

    /// The local address of the IP socket `id`. An unbound socket is first bound to an ephemeral
    /// port.
    pub(super) fn ensure_bound(&mut self, id: DescriptionId) -> Result<SocketAddr, Errno> {
        let socket = self.peek_socket(id)?;
        if socket.local == Address::Unnamed {
            self.bind_ip(id, (socket.wildcard(), 0).into())?;
        }
        self.peek_socket(id)?.local_ip().ok_or(Errno::Invalid)
    }

    /// The source address that a given destination sees on an IP socket's packets. A socket that has
    /// no address is bound first.
    pub(super) fn source(
        &mut self,
        id: DescriptionId,
        to: SocketAddr,
    ) -> Result<SocketAddr, Errno> {
        Ok(source_for(self.ensure_bound(id)?, to))
    }

    /// Resolves the address that an IP socket connects or sends to. Returns the address that the
    /// socket reports as its peer, and the loopback address that its packets really reach.
    pub(super) fn destination(
        &mut self,
        id: DescriptionId,
        to: &Address,
    ) -> Result<(SocketAddr, SocketAddr), Errno> {
        let socket = self.peek_socket(id)?;
        let mut named = socket.canonical(to)?;
        if named.is_ipv4() && socket.options.v6_only {
            return Err(Errno::NetworkUnreachable);
        }
        if named.ip().is_unspecified() {
            named.set_ip(loopback_for(named.ip()));
        }
        Ok((named, self.world.names.translate(named)?))
    }

    /// Finds the Unix socket of a given type that is bound to a given file path or abstract name.
    pub(super) fn find_unix(
        &mut self,
        kind: SocketType,
        name: &Address,
    ) -> SystemResult<DescriptionId> {
        let found = match name {
            Address::Ip(_) | Address::Unnamed => return Err(Errno::Invalid.into()),
            Address::Abstract(_) => self.with_abstract_name(kind, name),
            Address::Path(path) => {
                let node = self.inode_at(At(Base::Current, path), Follow::Yes)?;
                self.world.files.require(node, permission::WRITE)?;
                let mut sockets = self.world.descriptions.sockets();
                match sockets.find(|(_, socket)| socket.node == Some(node)) {
                    Some((_, socket)) if socket.kind != kind => {
                        return Err(Errno::WrongProtocol.into());
                    }
                    found => found.map(|(id, _)| id),
                }
            }
        };
        found.ok_or(SystemError::Errno(Errno::ConnectionRefused))
    }

    /// The socket of type `kind` that is bound to the abstract `name`. An accepted socket reports
    /// its listener's name, but does not count as bound to it.
    fn with_abstract_name(&self, kind: SocketType, name: &Address) -> Option<DescriptionId> {
        let holds = |socket: &Socket| socket.kind == kind && socket.local == *name;
        let mut sockets = self.world.descriptions.sockets();
        sockets.find(|(_, socket)| holds(socket) && !socket.is_server_end).map(|(id, _)| id)
    }
}
