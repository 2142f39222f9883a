//! The rows of the C functions that act on sockets.

use crate::abi::linux::calls::constants::*;
use crate::abi::linux::calls::param::Param::{
    self, Array, Data, Descriptor, Fixed, Incoming, Int, Out, Outgoing, Resized, Text,
};
use crate::abi::linux::calls::param::{BUFFER, TWO_INTS};
use crate::abi::linux::calls::{on_world, socket_options, sockets};
use crate::abi::linux::row::{IntoRow, Row, rows};

pub(super) fn all() -> Vec<Row> {
    rows![
        on_world("socket", &[Int, Int, Int], sockets::socket),
        on_world("socketpair", &[Int, Int, Int, Out(&TWO_INTS)], sockets::socket_pair),
        on_world("bind", &[Descriptor, Param::Address], sockets::bind).ignored_by_fake(),
        on_world("listen", &[Descriptor, Int], sockets::listen).ignored_by_fake(),
        on_world("accept", &[Descriptor, Resized, Fixed(0)], sockets::accept)
            .for_fake(sockets::accept_fake),
        on_world("accept4", &[Descriptor, Resized, Int], sockets::accept)
            .for_fake(sockets::accept_fake)
            .number(SYS_accept4),
        on_world("connect", &[Descriptor, Param::Address], sockets::connect).ignored_by_fake(),
        on_world("shutdown", &[Descriptor, Int], sockets::shutdown).ignored_by_fake(),
        on_world("getsockname", &[Descriptor, Resized], sockets::local_address)
            .for_fake(sockets::fake_address),
        on_world("getpeername", &[Descriptor, Resized], sockets::peer_address)
            .for_fake(sockets::fake_address),
        on_world("send", &[Descriptor, Data, Int], |call| sockets::send(call, call.int(1)))
            .for_fake(sockets::send_fake),
        on_world("sendto", &[Descriptor, Data, Int, Param::Address], |call| sockets::send(
            call,
            call.int(1)
        ))
        .for_fake(sockets::send_fake),
        on_world("sendmsg", &[Descriptor, Outgoing, Int], sockets::send_message)
            .for_fake(sockets::send_fake),
        on_world("recv", &[Descriptor, BUFFER, Int], sockets::receive::<1>)
            .for_fake(sockets::receive_fake::<1>),
        on_world("recvfrom", &[Descriptor, BUFFER, Int, Resized], sockets::receive::<2>)
            .for_fake(sockets::receive_fake::<2>),
        on_world("recvmsg", &[Descriptor, Incoming, Int], sockets::receive::<3>)
            .for_fake(sockets::receive_fake::<3>),
        on_world("resolve", &[Text, Int, Array(sockets::RESOLVED)], sockets::resolve).internal(),
        on_world("getsockopt", &[Descriptor, Int, Int, Resized], socket_options::get)
            .for_fake(|call| call.finish(vec![0; call.int(3).min(16) as usize])),
        on_world("setsockopt", &[Descriptor, Int, Int, Data], socket_options::set)
            .ignored_by_fake(),
    ]
}
