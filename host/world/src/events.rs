//! Works out what each description is ready for, and tells waiters and `epoll` sets when that
//! changes.

use crate::access::Access;
use crate::clock::ClockId;
use crate::description::Object;
use crate::ids::DescriptionId;
use crate::net::{Socket, SocketType, State};
use crate::objects::{Interest, Timer, WatchKey};
use crate::pipe::PipeEnd;
use crate::ready::Ready;
use crate::world::World;

impl World {
    /// A counter that changes whenever something has happened that could let a blocked system call
    /// go on.
    pub fn activity(&self) -> u64 {
        self.activity
    }

    /// Takes the numbers of the blocked system calls, registered with [`Waiters`](crate::Waiters),
    /// that may get another answer if they are retried now.
    pub fn take_alerted_waiters(&mut self) -> impl Iterator<Item = u32> {
        // A retry would make an overdue timer expire, which is itself activity.
        if self.earliest_timer().is_some_and(|due| due <= self.clock.peek(ClockId::Monotonic)) {
            self.waiters.alert_all();
        }
        self.waiters.take_alerted()
    }

    /// When a `timerfd` will next become readable or a delayed packet arrive, on the monotonic clock.
    pub fn next_timer(&mut self) -> Option<u64> {
        self.expire_timers();
        self.earliest_timer()
    }

    fn earliest_timer(&self) -> Option<u64> {
        let arrival = self.transit.first_key_value().map(|(&(due, _), _)| due);
        self.timers.first().map(|&(due, _)| due).into_iter().chain(arrival).min()
    }

    /// Makes each `timerfd` that is due readable, and delivers the delayed network packets that are
    /// due. The clock tells nobody when it moves, so every operation that looks at a timer calls this
    /// first.
    pub(crate) fn expire_timers(&mut self) {
        self.deliver_late();
        let mut expired = Vec::new();
        while let Some(&(due, id)) = self.timers.first()
            && due <= self.clock.peek(ClockId::Monotonic)
        {
            self.timers.pop_first();
            expired.push(id);
        }
        // `epoll` reports timers that expire together in the order in which they were created.
        expired.sort_unstable();
        for id in expired {
            self.update_timer(id, |_| {});
            self.wake(id, Ready::READ);
        }
    }

    /// Counts the expirations of a `timerfd` up to now, runs a closure on the timer, and keeps the
    /// index of pending timers right. Returns `None` if the given id is not a timer's.
    pub(crate) fn update_timer<T>(
        &mut self,
        id: DescriptionId,
        change: impl FnOnce(&mut Timer) -> T,
    ) -> Option<T> {
        let Object::Timer(timer) = self.descriptions.object_mut(id)? else { return None };
        let before = timer.pending_until();
        // Only `expire_timers` may make a timer readable, since it also wakes the timer's waiters.
        if !before.is_some_and(|due| self.timers.contains(&(due, id))) {
            timer.catch_up(self.clock.peek(ClockId::Monotonic));
        }
        let result = change(timer);
        let after = timer.pending_until();
        if after != before {
            if let Some(due) = before {
                self.timers.remove(&(due, id));
            }
            self.timers.extend(after.map(|due| (due, id)));
            self.waiters.alert_all();
        }
        Some(result)
    }

    /// Announces that the readiness `events` have happened on the open file description `id`. This
    /// marks the system calls that are blocked on it for a retry, and queues the events in the
    /// `epoll` sets that watch it.
    pub(crate) fn wake(&mut self, id: DescriptionId, events: Ready) {
        self.activity += 1;
        let mut woken_sets = Vec::new();
        let (mut next, mut done) = (Some((id, events)), 0);
        while let Some((id, events)) = next {
            self.waiters.alert(id);
            let watchers = self.descriptions.get(id).map(|woken| woken.watchers.clone());
            for (set, fd) in watchers.unwrap_or_default() {
                let is_wanted =
                    self.descriptions.epoll(set).is_ok_and(|set| set.notice((id, fd), events));
                if is_wanted && !woken_sets.contains(&set) {
                    woken_sets.push(set);
                }
            }
            next = woken_sets.get(done).map(|&set| (set, Ready::READ));
            done += 1;
        }
    }

    /// Announces the readiness `events` to everything that has the given `side` (reading or writing)
    /// of a pipe open.
    pub(crate) fn wake_pipe(&mut self, end: PipeEnd, side: Access, events: Ready) {
        let woken = self.pipes.get(&end.pipe).map(|pipe| pipe.side(side).open.clone());
        woken.into_iter().flatten().for_each(|id| self.wake(id, events));
    }

    pub(crate) fn readiness(&mut self, id: DescriptionId) -> Ready {
        let access = self.descriptions.get(id).map(|open| open.access).unwrap_or_default();
        match self.descriptions.object(id) {
            None => Ready::NONE,
            Some(Object::Stdin) => Ready::READ,
            Some(Object::Output(_)) => Ready::WRITE,
            Some(&Object::Pipe(end)) => {
                self.pipes.get(&end.pipe).map_or(Ready::NONE, |pipe| pipe.readiness(end, access))
            }
            Some(Object::Counter(counter)) => {
                Ready::READ.when(counter.value > 0)
                    | Ready::WRITE.when(counter.value < u64::MAX - 1)
            }
            Some(Object::Timer(timer)) => Ready::READ.when(timer.expirations > 0),
            Some(Object::Socket(socket)) => self.socket_readiness(socket),
            Some(Object::Epoll(_)) => Ready::READ.when(self.first_event(id).is_some()),
            Some(_) => Ready::READ | Ready::WRITE,
        }
    }

    /// The oldest event of the `epoll` set `id`, which stays in the set's queue. Descriptors that are
    /// ahead of it in the queue, but are no longer ready, are removed from the queue.
    pub(crate) fn first_event(&mut self, id: DescriptionId) -> Option<(WatchKey, Interest, Ready)> {
        loop {
            let set = self.descriptions.epoll(id).ok()?;
            let key = *set.queue.front()?;
            let interest = set.watches.get(&key)?.interest;
            let ready = self.readiness(key.0).reported_for(interest.events);
            if !ready.is_empty() {
                return Some((key, interest, ready));
            }
            self.descriptions.epoll(id).ok()?.dequeue();
        }
    }

    fn socket_readiness(&self, socket: &Socket) -> Ready {
        let by_state = match &socket.state {
            State::Listening(listener) => Ready::READ.when(!listener.established.is_empty()),
            State::Connecting(_) => Ready::NONE,
            &State::Connected(peer) => {
                let peer = self.descriptions.socket_ref(peer);
                let has_room = peer.is_none_or(|peer| peer.room_for(socket) > 0);
                Ready::WRITE.when(has_room || socket.is_write_shut)
            }
            State::Idle | State::Broken => {
                Ready::WRITE | Ready::HANG_UP.when(socket.kind != SocketType::Datagram)
            }
        };
        let ending = (Ready::READ | Ready::READ_HANG_UP).when(socket.is_read_shut)
            | Ready::HANG_UP.when(socket.is_read_shut && socket.is_write_shut)
            | Ready::ERROR.when(socket.error.is_some());
        by_state | Ready::READ.when(socket.has_input()) | ending.when(socket.in_transit == 0)
    }
}
