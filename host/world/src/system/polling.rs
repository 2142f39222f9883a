//! The readiness of single descriptors, and `epoll` sets.

use std::collections::BTreeSet;

use super::view::System;
use crate::access::Access;
use crate::description::{Description, Object, Status};
use crate::error::{Errno, SystemResult};
use crate::ids::{DescriptionId, Fd};
use crate::objects::{Interest, Watch, WatchKey};
use crate::ready::Ready;

/// The longest chain of `epoll` sets in which each set watches the next.
const MAX_NESTED: usize = 5;

impl System<'_> {
    /// The conditions that `poll` would report of `fd` now.
    pub fn readiness(&mut self, fd: Fd) -> SystemResult<Ready> {
        self.world.expire_timers();
        let id = self.process.get(fd)?.description;
        self.world.waiters.depend_on(id);
        Ok(self.world.readiness(id))
    }

    /// Creates an empty `epoll` set, and returns its descriptor.
    pub fn epoll(&mut self) -> SystemResult<Fd> {
        self.install(Object::Epoll(Default::default()), Access::READ_WRITE, Status::default())
    }

    /// Adds `fd` to the `epoll` set `set`. It stays in the set until the last descriptor of its open
    /// file description is closed.
    pub fn watch(&mut self, set: Fd, fd: Fd, interest: Interest) -> SystemResult {
        let (set, key, is_watched) = self.find_watch(set, fd)?;
        if is_watched {
            return Err(Errno::Exists.into());
        }
        if self.world.descriptions.epoll(key.0).is_ok() {
            self.check_nesting(set, key.0)?;
        }
        self.description(fd)?.watchers.push((set, fd));
        self.arm(set, key, interest)
    }

    /// Changes what the `epoll` set `set` reports of `fd`, as `EPOLL_CTL_MOD` does. This also arms an
    /// `EPOLLONESHOT` entry again.
    pub fn rewatch(&mut self, set: Fd, fd: Fd, interest: Interest) -> SystemResult {
        let (set, key, true) = self.find_watch(set, fd)? else {
            return Err(Errno::NotFound.into());
        };
        self.arm(set, key, interest)
    }

    /// Removes `fd` from the `epoll` set `set`.
    pub fn unwatch(&mut self, set: Fd, fd: Fd) -> SystemResult {
        let (set, key, true) = self.find_watch(set, fd)? else {
            return Err(Errno::NotFound.into());
        };
        self.world.descriptions.epoll(set)?.remove(key);
        self.description(fd)?.watchers.retain(|&watcher| watcher != (set, fd));
        Ok(())
    }

    /// Takes at most `capacity` events from the `epoll` set `set`, each with the user data that was
    /// registered for its descriptor.
    pub fn take_events(&mut self, set: Fd, capacity: usize) -> SystemResult<Vec<(Ready, u64)>> {
        let id = self.process.get(set)?.description;
        self.world.descriptions.epoll(id)?;
        self.world.expire_timers();
        self.world.waiters.depend_on(id);
        let (mut events, mut lasting) = (Vec::new(), Vec::new());
        while events.len() < capacity
            && let Some((key, interest, ready)) = self.world.first_event(id)
        {
            let set = self.world.descriptions.epoll(id)?;
            set.dequeue();
            set.watches.entry(key).and_modify(|watch| watch.is_armed = !interest.one_shot);
            lasting.extend((!interest.edge).then_some(key));
            events.push((ready, interest.token));
        }
        for key in lasting {
            self.world.descriptions.epoll(id)?.notice(key, Ready::ALL);
        }
        Ok(events)
    }

    fn find_watch(&mut self, set: Fd, fd: Fd) -> Result<(DescriptionId, WatchKey, bool), Errno> {
        let (set, id) = (self.process.get(set)?.description, self.process.get(fd)?.description);
        if let Object::File(_) | Object::Directory(..) | Object::Device(..) =
            self.description(fd)?.object
        {
            return Err(Errno::NotPermitted);
        }
        let is_watched = self.world.descriptions.epoll(set)?.watches.contains_key(&(id, fd));
        if set == id { Err(Errno::Invalid) } else { Ok((set, (id, fd), is_watched)) }
    }

    fn arm(&mut self, id: DescriptionId, key: WatchKey, interest: Interest) -> SystemResult {
        self.world.expire_timers();
        let ready = self.world.readiness(key.0);
        let set = self.world.descriptions.epoll(id)?;
        let is_queued = set.watches.get(&key).is_some_and(|watch| watch.is_queued);
        set.watches.insert(key, Watch { interest, is_armed: true, is_queued });
        if set.notice(key, ready) {
            self.world.wake(id, Ready::READ);
        }
        Ok(())
    }

    /// Fails if adding the `epoll` set `inner` to the set `outer` would make a cycle, or too long a
    /// chain of sets.
    fn check_nesting(&mut self, outer: DescriptionId, inner: DescriptionId) -> Result<(), Errno> {
        let above = self.levels(outer, |set| set.watchers.iter().map(|&(set, _)| set).collect());
        let below = self.levels(inner, |set| match &set.object {
            Object::Epoll(set) => set.watches.keys().map(|&(watched, _)| watched).collect(),
            _ => Vec::new(),
        });
        let is_circle = below.iter().any(|level| level.contains(&outer));
        if is_circle || above.len() + below.len() > MAX_NESTED { Err(Errno::Loop) } else { Ok(()) }
    }

    /// Walks nested `epoll` sets from a starting set, with a function that gives each set's
    /// neighbours. Returns the sets reached, grouped by the number of steps; the first group is the
    /// starting set alone.
    fn levels(
        &mut self,
        from: DescriptionId,
        step: fn(&Description) -> Vec<DescriptionId>,
    ) -> Vec<BTreeSet<DescriptionId>> {
        let descriptions = &mut self.world.descriptions;
        let next = |level: &BTreeSet<DescriptionId>| {
            let reached = level.iter().flat_map(|&id| descriptions.get(id).map(|set| step(set)));
            let mut reached: BTreeSet<_> = reached.flatten().collect();
            reached.retain(|&id| descriptions.epoll(id).is_ok());
            Some(reached).filter(|reached| !reached.is_empty())
        };
        std::iter::successors(Some(BTreeSet::from([from])), next).collect()
    }
}
