//! What the last close of a description does to the rest of the world.

use crate::access::Access;
use crate::description::Object;
use crate::error::Errno;
use crate::ids::DescriptionId;
use crate::locks::Holder;
use crate::net::{Listener, Socket, State};
use crate::pipe::PipeEnd;
use crate::ready::Ready;
use crate::world::World;

impl World {
    /// Records that a descriptor of the open file description `id` was closed. After the last
    /// descriptor, it frees the description's locks, file, pipe or socket.
    pub(crate) fn release(&mut self, id: DescriptionId) {
        self.deliver_late();
        self.waiters.alert(id);
        let Some(last) = self.descriptions.release(id) else { return };
        for (set, fd) in last.watchers {
            self.descriptions.epoll(set).into_iter().for_each(|set| set.remove((id, fd)));
        }
        if let Some(inode) = last.object.inode() {
            for holder in [Holder::Whole(id), Holder::Description(id)] {
                self.activity += u64::from(self.locks.remove(inode, holder, &(0..u64::MAX)));
            }
            self.files.release(inode);
        }
        match last.object {
            Object::Pipe(end) => self.close_pipe(id, end),
            Object::Timer(timer) => {
                if let Some(due) = timer.pending_until() {
                    self.timers.remove(&(due, id));
                    self.waiters.alert_all();
                }
            }
            Object::Epoll(set) => {
                for (watched, fd) in set.watches.into_keys() {
                    if let Ok(watched) = self.descriptions.get(watched) {
                        watched.watchers.retain(|&watcher| watcher != (id, fd));
                    }
                }
            }
            Object::Socket(socket) => self.close_socket(id, *socket),
            _ => {}
        }
    }

    fn close_pipe(&mut self, id: DescriptionId, end: PipeEnd) {
        let Some(pipe) = self.pipes.get_mut(&end.pipe) else { return };
        if !pipe.leave(id) {
            pipe.buffer.clear(&mut self.buffered);
            self.pipes.remove(&end.pipe);
        } else if pipe.side(Access::READ).open.is_empty() {
            self.wake_pipe(end, Access::WRITE, Ready::ALL);
        } else if pipe.side(Access::WRITE).open.is_empty() {
            self.wake_pipe(end, Access::READ, Ready::ALL);
        }
    }

    fn close_socket(&mut self, id: DescriptionId, mut socket: Socket) {
        let (is_tcp, loses_data) = (socket.is_tcp(), socket.has_input() || socket.is_unaccepted);
        let aborts = loses_data || socket.options.linger == Some(0);
        let is_open = socket.is_connected();
        socket.inbox.clear(&mut self.buffered);
        if let Some(address) = socket.local_ip() {
            self.ports.remove(address.port(), id);
        }
        match socket.state {
            _ if socket.is_unix_datagram() => self.wake_senders(id),
            State::Listening(listener) => self.stop_listening(listener),
            State::Connecting(listener) => {
                if let Ok(listener) = self.descriptions.listener(listener) {
                    listener.waiting.retain(|&(client, _)| client != id);
                }
            }
            State::Connected(peer) if is_tcp && aborts && is_open => self.reset(peer),
            State::Connected(peer) => {
                if let Ok(other) = self.descriptions.socket(peer) {
                    (other.is_read_shut, other.has_peer_finished) = (true, true);
                    other.is_write_shut |= !is_tcp;
                    if loses_data && !is_tcp {
                        other.error = Some(Errno::ConnectionReset);
                    }
                    self.wake(peer, Ready::ALL);
                }
                // Bytes that come after the close are refused, which is after the end of the stream.
                if is_tcp && is_open && socket.in_transit > 0 {
                    self.reset(peer);
                }
            }
            State::Idle | State::Broken => {}
        }
    }

    /// Resets every connection of `listener` that has not been accepted.
    pub(crate) fn stop_listening(&mut self, listener: Listener) {
        self.activity += 1;
        listener.established.into_iter().for_each(|unaccepted| self.release(unaccepted));
        listener.waiting.into_iter().for_each(|(client, _)| self.reset(client));
    }

    /// Ends a TCP connection, or the attempt at one, as a packet with RST does.
    pub(crate) fn reset(&mut self, id: DescriptionId) {
        let Ok(socket) = self.descriptions.socket(id) else { return };
        socket.error = Some(match socket.state {
            State::Connected(_) if socket.has_peer_finished => Errno::BrokenPipe,
            State::Connected(_) => Errno::ConnectionReset,
            _ => Errno::ConnectionRefused,
        });
        (socket.state, socket.is_read_shut, socket.is_write_shut) = (State::Broken, true, true);
        self.wake(id, Ready::ALL);
    }

    /// Wakes every socket that may be waiting for room in the inbox of the Unix datagram socket
    /// `receiver`.
    pub(crate) fn wake_senders(&mut self, receiver: DescriptionId) {
        self.activity += 1;
        let senders: Vec<_> = (self.descriptions.sockets())
            .filter(|&(id, sender)| match sender.state {
                State::Connected(to) => to == receiver,
                _ => sender.is_unix_datagram() && id != receiver,
            })
            .map(|(id, _)| id)
            .collect();
        senders.into_iter().for_each(|sender| self.wake(sender, Ready::WRITE));
    }
}
