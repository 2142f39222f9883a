//! `getaddrinfo`, which asks the host to resolve names in the test's world.

use core::ffi::{CStr, c_char, c_int};
use core::net::{IpAddr, Ipv6Addr};
use core::ptr::null_mut;
use core::{mem, str};

use libc::{AF_INET, AF_INET6, AF_UNSPEC, EAI_NONAME, addrinfo, sockaddr_in, sockaddr_in6};

use crate::heap::{boxed, free};
use crate::host::{self, Address};
use crate::string::{bytes, duplicate};

const KINDS: [(c_int, c_int); 3] = [
    (libc::SOCK_STREAM, libc::IPPROTO_TCP),
    (libc::SOCK_DGRAM, libc::IPPROTO_UDP),
    (libc::SOCK_RAW, 0),
];

const SERVICES: [(&str, u16); 6] =
    [("ftp", 21), ("ssh", 22), ("smtp", 25), ("domain", 53), ("http", 80), ("https", 443)];

/// One element of the list that `getaddrinfo` returns: an `addrinfo`, and the address that it
/// points to.
#[repr(C)]
struct Entry {
    info: addrinfo,
    address: SocketAddress,
}

#[repr(C)]
union SocketAddress {
    v4: sockaddr_in,
    v6: sockaddr_in6,
}

/// Returns a host or service name that was given to `getaddrinfo` as a `str`. A name with invalid
/// UTF-8 becomes a replacement character, which matches no name.
///
/// # Safety
///
/// `text` must be a C string that outlives `'a`.
unsafe fn text<'a>(text: *const c_char) -> &'a str {
    str::from_utf8(bytes(text)).unwrap_or("\u{fffd}")
}

/// For `getaddrinfo`, returns the port for a network service's number or name, or 0 if `service` is
/// null or empty.
///
/// # Safety
///
/// `service` must be null or a C string.
unsafe fn port(service: *const c_char, flags: c_int) -> Result<u16, c_int> {
    if service.is_null() || *service == 0 {
        return Ok(0);
    }
    let service = text(service);
    match service.parse() {
        Ok(port) => Ok(port),
        Err(_) if flags & libc::AI_NUMERICSERV != 0 => Err(EAI_NONAME),
        Err(_) => SERVICES
            .iter()
            .find(|known| known.0 == service)
            .map(|known| known.1)
            .ok_or(libc::EAI_SERVICE),
    }
}

/// For `getaddrinfo`, writes the IP addresses of a host name to a slice, and returns how many it has
/// written.
///
/// # Safety
///
/// `name` must be null or a C string.
unsafe fn addresses(
    name: *const c_char,
    port: u16,
    flags: c_int,
    out: &mut [Address],
) -> Result<usize, c_int> {
    if name.is_null() {
        let (mut v4, mut v6) = ([0; 16], [0; 16]);
        if flags & libc::AI_PASSIVE == 0 {
            v4[..4].copy_from_slice(&[127, 0, 0, 1]);
            v6 = Ipv6Addr::LOCALHOST.octets();
        }
        out[0] = Address { family: AF_INET as u16, port, bytes: v4 };
        out[1] = Address { family: AF_INET6 as u16, port, bytes: v6 };
        return Ok(2);
    }
    if flags & libc::AI_NUMERICHOST != 0 && text(name).parse::<IpAddr>().is_err() {
        return Err(EAI_NONAME);
    }
    let count = usize::try_from(host::resolve(name, port.into(), out.as_mut_ptr(), out.len()));
    count.map(|count| count.min(out.len())).map_err(|_| EAI_NONAME)
}

/// Allocates one element of the list that `getaddrinfo` returns. Returns null if there is no room.
///
/// # Safety
///
/// It has no requirements: an `Entry` is valid when it is all zeros.
unsafe fn entry(address: &Address, kind: c_int, protocol: c_int) -> *mut addrinfo {
    let pointer = boxed(mem::zeroed::<Entry>());
    let Some(Entry { info, address: to }) = pointer.as_mut() else { return null_mut() };
    let Address { family, port, bytes } = *address;
    let length = if c_int::from(family) == AF_INET {
        (to.v4.sin_family, to.v4.sin_port) = (family, port.to_be());
        to.v4.sin_addr.s_addr = u32::from_ne_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]);
        size_of::<sockaddr_in>()
    } else {
        (to.v6.sin6_family, to.v6.sin6_port, to.v6.sin6_addr.s6_addr) =
            (family, port.to_be(), bytes);
        size_of::<sockaddr_in6>()
    };
    (info.ai_family, info.ai_socktype, info.ai_protocol) = (family.into(), kind, protocol);
    (info.ai_addr, info.ai_addrlen) =
        ((&raw mut (*pointer).address).cast(), length as libc::socklen_t);
    pointer.cast()
}

/// Builds the linked list that `getaddrinfo` returns, and stores its head through the last parameter,
/// `first`. After a failure, the caller must free what was built.
///
/// # Safety
///
/// `name` and `service` must each be null or a C string, and `first` must point to a null pointer.
unsafe fn look_up(
    name: *const c_char,
    service: *const c_char,
    hints: &addrinfo,
    first: *mut *mut addrinfo,
) -> Result<(), c_int> {
    if name.is_null() && service.is_null() {
        return Err(EAI_NONAME);
    }
    if ![AF_UNSPEC, AF_INET, AF_INET6].contains(&hints.ai_family) {
        return Err(libc::EAI_FAMILY);
    }
    let allows = |hint: c_int, value: c_int| hint == 0 || hint == value;
    let kinds = KINDS
        .iter()
        .filter(|kind| allows(hints.ai_socktype, kind.0) && allows(hints.ai_protocol, kind.1));
    kinds.clone().next().ok_or(libc::EAI_SOCKTYPE)?;

    let mut found = [Address::default(); 16];
    let count = addresses(name, port(service, hints.ai_flags)?, hints.ai_flags, &mut found)?;
    let mut last = first;
    for address in
        found[..count].iter().filter(|address| allows(hints.ai_family, address.family.into()))
    {
        for &(kind, protocol) in kinds.clone() {
            *last = entry(address, kind, protocol);
            last = &raw mut (*last).as_mut().ok_or(libc::EAI_MEMORY)?.ai_next;
        }
    }
    let first = (*first).as_mut().ok_or(EAI_NONAME)?;
    if hints.ai_flags & libc::AI_CANONNAME != 0 && !name.is_null() {
        first.ai_canonname = duplicate(CStr::from_ptr(name).to_bytes());
        first.ai_canonname.as_ref().ok_or(libc::EAI_MEMORY)?;
    }
    Ok(())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn getaddrinfo(
    name: *const c_char,
    service: *const c_char,
    hints: Option<&addrinfo>,
    out: *mut *mut addrinfo,
) -> c_int {
    let mut list = null_mut();
    if let Err(code) = look_up(name, service, hints.unwrap_or(&mem::zeroed()), &mut list) {
        freeaddrinfo(list);
        return code;
    }
    *out = list;
    0
}

#[unsafe(no_mangle)]
unsafe extern "C" fn freeaddrinfo(mut list: *mut addrinfo) {
    while !list.is_null() {
        let info = list.read();
        free(info.ai_canonname.cast());
        free(list.cast());
        list = info.ai_next;
    }
}
