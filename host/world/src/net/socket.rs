//! The state of one socket.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use crate::buffer::Buffer;
use crate::error::Errno;
use crate::fs::Inode;
use crate::ids::{DescriptionId, ProcessId};

/// The bytes that each message takes of a socket's buffer besides its data, so that empty messages
/// fill the buffer too.
const MESSAGE_COST: usize = 256;

/// The address family of a socket: IPv4, IPv6 or Unix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Domain {
    V4,
    V6,
    Unix,
}

/// How a socket carries bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SocketType {
    /// `SOCK_STREAM`: a connection that carries bytes with no boundaries between messages.
    Stream,
    /// `SOCK_DGRAM`: separate messages, without a connection.
    Datagram,
    /// `SOCK_SEQPACKET`: separate messages over a connection.
    Packets,
}

/// The address of a socket.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Address {
    /// The IP address and port of a TCP or UDP socket.
    Ip(SocketAddr),
    /// The socket has not been bound to an address.
    Unnamed,
    /// The path of a Unix socket in the file system.
    Path(Vec<u8>),
    /// The name of a Unix socket in Linux's abstract namespace.
    Abstract(Vec<u8>),
}

/// The options that `setsockopt` sets. An accepted socket starts with the options of its listener.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are those of the options")]
pub struct SocketOptions {
    pub reuse_address: bool,
    pub reuse_port: bool,
    pub v6_only: bool,
    /// `SO_LINGER`, in seconds. If it is zero, closing the socket resets its connection.
    pub linger: Option<u32>,
    /// How many nanoseconds a send may block. `None` means no limit.
    pub send_timeout: Option<u64>,
    /// How many nanoseconds a receive may block. `None` means no limit.
    pub receive_timeout: Option<u64>,
    pub send_buffer: usize,
    pub receive_buffer: usize,
    /// The socket options that are only stored, by their `setsockopt` level and name. They have no
    /// effect on a network that never loses a packet.
    pub inert: BTreeMap<(i32, i32), i32>,
}

/// Whether a socket listens, connects or is connected.
pub(crate) enum State {
    Idle,
    Listening(Listener),
    /// The socket waits for room in the backlog of this listener.
    Connecting(DescriptionId),
    /// The socket is connected to the socket with this id, which may have been closed since.
    Connected(DescriptionId),
    /// The socket's TCP connection has been refused or reset.
    Broken,
}

#[derive(Default)]
pub(crate) struct Listener {
    pub backlog: usize,
    /// The server ends of the connections that wait to be accepted, which have no descriptor yet.
    pub established: VecDeque<DescriptionId>,
    /// The client sockets that found a listener's backlog full, each with the address that it
    /// connected to.
    pub waiting: VecDeque<(DescriptionId, Address)>,
}

/// The network packets that an injected fault delays, each with its socket. The map's key is the time
/// of arrival on the monotonic clock, and then a number that keeps the order of sending.
pub(crate) type Transit = BTreeMap<(u64, u64), (DescriptionId, Late)>;

/// A packet that an injected fault delays.
pub(crate) enum Late {
    /// A client socket's delayed attempt to connect to this address.
    Attempt(Address),
    /// This many bytes of a delayed TCP packet. They are already in the receiving socket's buffer,
    /// but cannot be read until the delay has passed.
    Bytes(usize),
}

pub(crate) struct Socket {
    pub domain: Domain,
    pub kind: SocketType,
    pub options: SocketOptions,
    pub state: State,
    /// The socket's own address. An IP address is kept canonical, so an IPv4 address is never
    /// mapped into IPv6.
    pub local: Address,
    /// The address of the socket's peer as the guest has given it, before any redirection to loopback
    /// that the test has set up.
    pub peer: Option<Address>,
    /// The inode of a Unix socket's file. `None` unless the socket is bound to a file path.
    pub node: Option<Inode>,
    /// For each datagram of this UDP socket that the test has redirected to loopback, maps the real
    /// destination to the address that the guest used, so that replies seem to come from that
    /// address.
    pub aliases: BTreeMap<SocketAddr, SocketAddr>,
    pub inbox: Buffer,
    /// How many bytes at the end of a socket's receive buffer cannot be read yet, because an injected
    /// latency delays them.
    pub in_transit: usize,
    /// The length and the sender of each message in a socket's receive buffer.
    pub messages: VecDeque<(usize, Address)>,
    pub error: Option<Errno>,
    pub is_read_shut: bool,
    pub is_write_shut: bool,
    /// Whether the other end of a socket's connection has said that it will send no more.
    pub has_peer_finished: bool,
    /// Whether `connect` has started an attempt and has not yet reported how the attempt ended.
    pub is_connect_pending: bool,
    pub is_server_end: bool,
    pub is_unaccepted: bool,
    /// The process that has created the socket. For the server's end of a connection, it is the
    /// process that has created the listener.
    pub maker: ProcessId,
    /// The process that has created the socket at the other end of the connection. `None` until this
    /// socket has been connected.
    pub peer_maker: Option<ProcessId>,
}

impl Socket {
    pub fn new(domain: Domain, kind: SocketType, maker: ProcessId) -> Socket {
        // These are about the sizes that Linux gives on loopback. Tests rely on writing that much
        // before any read.
        let (send_buffer, receive_buffer) = match (domain, kind) {
            (Domain::V4 | Domain::V6, SocketType::Stream) => (2_626_560, 131_072),
            _ => (212_992, 212_992),
        };
        Socket {
            domain,
            kind,
            options: SocketOptions { send_buffer, receive_buffer, ..SocketOptions::default() },
            state: State::Idle,
            local: Address::Unnamed,
            peer: None,
            node: None,
            aliases: BTreeMap::new(),
            inbox: Buffer::default(),
            in_transit: 0,
            messages: VecDeque::new(),
            error: None,
            is_read_shut: false,
            is_write_shut: false,
            has_peer_finished: false,
            is_connect_pending: false,
            is_server_end: false,
            is_unaccepted: false,
            maker,
            peer_maker: None,
        }
    }

    pub fn is_tcp(&self) -> bool {
        self.domain != Domain::Unix && self.kind == SocketType::Stream
    }

    pub fn is_unix_datagram(&self) -> bool {
        self.domain == Domain::Unix && self.kind == SocketType::Datagram
    }

    pub fn is_listening(&self) -> bool {
        matches!(self.state, State::Listening(_))
    }

    /// Whether the socket has a peer. A TCP connection that both ends have shut down has no peer.
    pub fn is_connected(&self) -> bool {
        match self.state {
            State::Connected(_) => !(self.is_tcp() && self.is_write_shut && self.has_peer_finished),
            _ => self.kind == SocketType::Datagram && self.peer.is_some(),
        }
    }

    pub fn has_input(&self) -> bool {
        self.arrived() > 0 || !self.messages.is_empty()
    }

    /// How many bytes in the socket's receive buffer can be read now, which leaves out those that an
    /// injected latency still delays.
    pub fn arrived(&self) -> usize {
        self.inbox.len().saturating_sub(self.in_transit)
    }

    /// How many more bytes this socket's receive buffer can take from `sender`.
    pub fn room_for(&self, sender: &Socket) -> usize {
        let capacity = match (self.domain, self.kind) {
            (Domain::Unix, _) => sender.options.send_buffer,
            (_, SocketType::Stream) => sender.options.send_buffer + self.options.receive_buffer,
            _ => self.options.receive_buffer,
        };
        capacity.saturating_sub(self.inbox.len() + MESSAGE_COST * self.messages.len())
    }

    pub fn local_ip(&self) -> Option<SocketAddr> {
        match self.local {
            Address::Ip(address) => Some(address),
            _ => None,
        }
    }

    pub fn wildcard(&self) -> IpAddr {
        match self.domain {
            Domain::V6 => Ipv6Addr::UNSPECIFIED.into(),
            _ => Ipv4Addr::UNSPECIFIED.into(),
        }
    }

    /// Whether this socket, if it is bound to the address `bound`, receives what is sent to `ip`.
    pub fn covers(&self, bound: IpAddr, ip: IpAddr) -> bool {
        let takes_version =
            bound.is_ipv4() == ip.is_ipv4() || bound.is_ipv6() && !self.options.v6_only;
        bound == ip || bound.is_unspecified() && takes_version
    }

    /// Checks an IP address from the guest against this socket's family, and converts it to the
    /// canonical form that sockets keep.
    pub fn canonical(&self, address: &Address) -> Result<SocketAddr, Errno> {
        match (self.domain, address) {
            (Domain::V6, Address::Ip(SocketAddr::V4(_))) if self.is_tcp() => Err(Errno::Invalid),
            (Domain::V4, Address::Ip(SocketAddr::V6(_))) => Err(Errno::FamilyNotSupported),
            (_, Address::Ip(given)) => Ok(SocketAddr::new(given.ip().to_canonical(), given.port())),
            _ => Err(Errno::FamilyNotSupported),
        }
    }

    /// Converts an address to the form in which this socket reports it to the guest, such as IPv4
    /// mapped into IPv6.
    pub fn shown(&self, address: &Address) -> Address {
        match (self.domain, address) {
            (Domain::V6, Address::Ip(SocketAddr::V4(v4))) => {
                Address::Ip((v4.ip().to_ipv6_mapped(), v4.port()).into())
            }
            (Domain::V4 | Domain::V6, Address::Unnamed) => Address::Ip((self.wildcard(), 0).into()),
            _ => address.clone(),
        }
    }
}

impl Listener {
    pub fn is_full(&self) -> bool {
        self.established.len() > self.backlog
    }
}
