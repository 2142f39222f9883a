//! The addresses of sockets: those that steps choose, and those that calls give back.

use std::ffi::c_int;
use std::net::{Ipv4Addr, Ipv6Addr};

use crate::call::Named;
use crate::process::Process;

/// The first port that Linux gives to a socket that asks for none.
const FIRST_EPHEMERAL_PORT: u16 = 32768;
/// The number of bytes in the name that Linux gives to a Unix socket that asks for none.
const AUTOMATIC_NAME: usize = 6;

/// The bytes of a `sockaddr`, with their number.
#[derive(Clone)]
#[repr(C, align(8))]
pub struct Address {
    bytes: [u8; size_of::<libc::sockaddr_storage>()],
    pub length: libc::socklen_t,
}

impl Address {
    /// An address for a call to fill.
    pub fn room() -> Address {
        let bytes = [0; size_of::<libc::sockaddr_storage>()];
        Address { bytes, length: bytes.len() as libc::socklen_t }
    }

    fn from_parts(family: c_int, parts: &[&[u8]]) -> Address {
        let (mut address, bytes) = (Address::room(), parts.concat());
        address.bytes[..2].copy_from_slice(&(family as u16).to_ne_bytes());
        address.bytes[2..][..bytes.len()].copy_from_slice(&bytes);
        Address { length: 2 + bytes.len() as libc::socklen_t, ..address }
    }

    /// Chooses an address on loopback, or in the sequence's folder. It is mostly of the socket's family.
    pub fn choose(process: &mut Process, family: c_int) -> Address {
        let others = [libc::AF_INET, libc::AF_INET6, libc::AF_UNIX, libc::AF_UNSPEC];
        let family = if process.chance(6) { process.pick(&others) } else { family };
        let port = process.pick(&[7001u16, 7001, 7001, 7001, 7002, 7002, 0, 80]).to_be_bytes();
        let (home, anywhere) = (Ipv4Addr::LOCALHOST, Ipv4Addr::UNSPECIFIED);
        let mut address = match family {
            libc::AF_INET => {
                let host = process.pick(&[home, home, home, anywhere, Ipv4Addr::new(127, 0, 0, 2)]);
                Address::from_parts(family, &[&port, &host.octets(), &[0; 8]])
            }
            libc::AF_INET6 => {
                let (own, mapped) = (Ipv6Addr::LOCALHOST, home.to_ipv6_mapped());
                let host = process.pick(&[own, own, Ipv6Addr::UNSPECIFIED, mapped]);
                Address::from_parts(family, &[&port, &[0; 4], &host.octets(), &[0; 4]])
            }
            libc::AF_UNIX => {
                let name = process.pick(&["s", "s", "s", "t\0", "\0s", "\0s", "a", "c/s", ""]);
                Address::from_parts(family, &[name.as_bytes()])
            }
            _ => Address::from_parts(family, &[&[0; 26]]),
        };
        if process.chance(2) {
            address.length = process.pick(&[0, 1, 8]);
        }
        address
    }

    pub fn family(&self) -> c_int {
        u16::from_ne_bytes([self.bytes[0], self.bytes[1]]).into()
    }

    pub fn pointer(&mut self) -> *mut libc::sockaddr {
        self.bytes.as_mut_ptr().cast()
    }

    pub fn argument(&mut self) -> Named<*mut libc::sockaddr> {
        Named(self.pointer(), self.describe())
    }

    /// Describes the address, but for a port or a name that the system has chosen.
    pub fn describe(&self) -> String {
        let port = match u16::from_be_bytes([self.bytes[2], self.bytes[3]]) {
            FIRST_EPHEMERAL_PORT.. => "ephemeral".into(),
            port => port.to_string(),
        };
        let name = self.bytes.get(2..self.length as usize).unwrap_or_default();
        let text = match self.family() {
            libc::AF_INET => format!("{}:{port}", Ipv4Addr::from(self.array(4))),
            libc::AF_INET6 => format!("[{}]:{port}", Ipv6Addr::from(self.array::<16>(8))),
            libc::AF_UNIX if name.len() == AUTOMATIC_NAME && name[0] == 0 => "automatic".into(),
            libc::AF_UNIX => format!("\"{}\"", name.escape_ascii()),
            family => format!("family {family}"),
        };
        format!("{text} in {} bytes", self.length)
    }

    fn array<const N: usize>(&self, start: usize) -> [u8; N] {
        *self.bytes[start..].first_chunk().unwrap()
    }
}
