//! Host names, and the routes that lead names and addresses to ports on loopback.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use crate::error::Errno;

/// The host name of the simulated machine, which resolves to loopback.
pub const HOST_NAME: &str = "molerun";
/// The first of the IP addresses that are made up for host names which a test redirects to loopback.
/// They are in 198.18.0.0/15, which is reserved for tests.
const FIRST_MADE_UP: u32 = Ipv4Addr::new(198, 18, 0, 1).to_bits();
const MAX_ROUTES: usize = 4096;
/// How many unreachable hosts are remembered for the report of a failure.
const MAX_NOTED: usize = 4;

#[derive(Default)]
pub(crate) struct Names {
    /// The host names that the test has redirected to ports on loopback. The index of a name decides
    /// the IP address that is made up for it.
    routed: Vec<String>,
    routes: BTreeMap<SocketAddr, SocketAddr>,
    /// The latest host names and network addresses that the guest could not reach, oldest first.
    pub unreachable: Vec<String>,
    /// The last address on loopback that was connected to while nothing listened there.
    pub unanswered: Option<SocketAddr>,
}

impl Names {
    pub fn route(&mut self, name_and_port: &str, to: SocketAddr) -> Result<(), String> {
        let (name, port) = host_and_port(name_and_port)?;
        let target = local(to)
            .filter(|target| target.port() != 0)
            .ok_or_else(|| format!("a route must lead to a port on loopback, which {to} is not"))?;
        if self.routes.len() >= MAX_ROUTES {
            return Err(format!("a test can have only {MAX_ROUTES} routes"));
        }
        if self.addresses(name).is_empty() {
            self.routed.push(plain(name));
        }
        for ip in self.addresses(name) {
            self.routes.insert(SocketAddr::new(ip.to_canonical(), port), target);
        }
        Ok(())
    }

    /// The addresses of the host `name`. If the name is unknown, the list is empty and the name is
    /// noted as unreachable.
    pub fn resolve(&mut self, name: &str, port: u16) -> Vec<IpAddr> {
        let found = self.addresses(name);
        if found.is_empty() {
            self.note(if port == 0 { name.to_owned() } else { format!("{name}:{port}") });
        }
        found
    }

    /// Returns the loopback address at which traffic for `to` arrives in the simulated network, after
    /// any redirection that the test has set up. Fails with `ENETUNREACH` if there is none.
    pub fn translate(&mut self, to: SocketAddr) -> Result<SocketAddr, Errno> {
        let to = local(to).unwrap_or(to);
        self.routes.get(&to).copied().or(local(to)).ok_or_else(|| {
            let name = self.routed.iter().zip(0..).find(|&(_, index)| made_up(index) == to.ip());
            self.note(name.map_or(to.to_string(), |(name, _)| format!("{name}:{}", to.port())));
            Errno::NetworkUnreachable
        })
    }

    /// Whether the host `name` with `port` stands for `address`.
    pub fn means(&self, (name, port): (&str, u16), address: SocketAddr) -> bool {
        let is_it = |ip: &IpAddr| ip.is_unspecified() || ip.to_canonical() == address.ip();
        port == address.port() && self.addresses(name).iter().any(is_it)
    }

    fn addresses(&self, name: &str) -> Vec<IpAddr> {
        let name = plain(name);
        if let Ok(literal) = name.parse() {
            return vec![literal];
        }
        if name == HOST_NAME || name.rsplit('.').next() == Some("localhost") {
            return vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()];
        }
        self.routed.iter().position(|routed| *routed == name).map(made_up).into_iter().collect()
    }

    fn note(&mut self, host: String) {
        self.unreachable.retain(|earlier| *earlier != host);
        self.unreachable.push(host);
        self.unreachable.drain(..self.unreachable.len().saturating_sub(MAX_NOTED));
    }
}

/// Splits `host:port`, and strips the brackets from an IPv6 address. The error is a message for the
/// user.
pub(crate) fn host_and_port(text: &str) -> Result<(&str, u16), String> {
    (text.rsplit_once(':'))
        .and_then(|(name, port)| Some((name, port.parse::<u16>().ok()?)))
        .filter(|(name, port)| *port != 0 && is_host(name))
        .map(|(name, port)| (name.trim_matches(['[', ']']), port))
        .ok_or_else(|| format!("`{text}` is not a host and a port, such as `example.com:80`"))
}

/// The source address that the destination `to` sees for a socket which is bound to `bound`.
pub(crate) fn source_for(bound: SocketAddr, to: SocketAddr) -> SocketAddr {
    let is_usable = bound.ip().is_loopback() && bound.is_ipv4() == to.is_ipv4();
    if is_usable { bound } else { (loopback_for(to.ip()), bound.port()).into() }
}

/// `127.0.0.1` or `::1`, whichever has the same IP version as `ip`.
pub(crate) fn loopback_for(ip: IpAddr) -> IpAddr {
    if ip.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() }
}

/// The loopback address that `address` stands for. `None` unless `address` is a loopback or a
/// wildcard address.
fn local(address: SocketAddr) -> Option<SocketAddr> {
    let ip = address.ip().to_canonical();
    let ip = if ip.is_unspecified() { loopback_for(ip) } else { ip };
    ip.is_loopback().then_some(SocketAddr::new(ip, address.port()))
}

fn made_up(index: usize) -> IpAddr {
    Ipv4Addr::from_bits(FIRST_MADE_UP + index as u32).into()
}

fn plain(name: &str) -> String {
    name.strip_suffix('.').unwrap_or(name).to_ascii_lowercase()
}

fn is_host(name: &str) -> bool {
    match name.strip_prefix('[').and_then(|inner| inner.strip_suffix(']')) {
        Some(literal) => literal.parse::<Ipv6Addr>().is_ok(),
        None => {
            (1..=254).contains(&name.len())
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
        }
    }
}
