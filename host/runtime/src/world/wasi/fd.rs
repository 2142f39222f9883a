//! The functions on an open descriptor.

use super::{Answer, Exchange};
use crate::world::descriptors::{Descriptor, Target, rights};
use crate::world::fs::{Inode, filetype};
use crate::world::{Errno, World};

const APPEND: u16 = 1;

/// A descriptor of a file, which must have been opened with the `access` rights.
fn file(descriptor: &Descriptor, access: u64) -> Result<Inode, Errno> {
    match descriptor.target {
        Target::File(inode) if descriptor.rights & access == access => Ok(inode),
        Target::File(_) => Err(Errno::BadDescriptor),
        Target::Directory(_) => Err(Errno::IsDirectory),
        Target::Stdin | Target::Output(_) if access == 0 => Err(Errno::NotSeekable),
        Target::Stdin | Target::Output(_) => Err(Errno::BadDescriptor),
    }
}

pub fn advise(world: &mut World, call: &mut Exchange) -> Answer {
    file(world.descriptors.get(call.numbers[0], 0)?, 0)?;
    if call.numbers[3] <= 5 { Ok(()) } else { Err(Errno::Invalid.into()) }
}

pub fn allocate(world: &mut World, call: &mut Exchange) -> Answer {
    let inode = file(world.descriptors.get(call.numbers[0], rights::ALLOCATE)?, rights::WRITE)?;
    let size = world.files.size(inode)?.max(call.numbers[1].saturating_add(call.numbers[2]));
    world.files.resize(inode, size, world.clock.peek(false)).map(drop)
}

pub fn set_size(world: &mut World, call: &mut Exchange) -> Answer {
    let inode = file(world.descriptors.get(call.numbers[0], rights::SET_SIZE)?, rights::WRITE)?;
    world.files.resize(inode, call.numbers[1], world.clock.peek(false)).map(drop)
}

pub fn close(world: &mut World, call: &mut Exchange) -> Answer {
    let closed = world.descriptors.slot(call.numbers[0])?.take().ok_or(Errno::BadDescriptor)?;
    closed.inode().into_iter().for_each(|inode| world.files.release(inode));
    Ok(())
}

pub fn renumber(world: &mut World, call: &mut Exchange) -> Answer {
    let (from, to) = (call.numbers[0], call.numbers[1]);
    world.descriptors.get(from, 0)?;
    world.descriptors.get(to, 0)?;
    let moved = world.descriptors.slot(from)?.take();
    let replaced = std::mem::replace(world.descriptors.slot(to)?, moved);
    replaced.and_then(|old| old.inode()).into_iter().for_each(|inode| world.files.release(inode));
    Ok(())
}

pub fn sync(world: &mut World, call: &mut Exchange) -> Answer {
    Ok(world.descriptors.get(call.numbers[0], 0).map(drop)?)
}

pub fn fdstat(world: &mut World, call: &mut Exchange) -> Answer {
    let descriptor = world.descriptors.get(call.numbers[0], 0)?;
    let kind = descriptor.inode().map_or(filetype::UNKNOWN, |inode| world.files.filetype(inode));
    let head = u64::from(kind) | u64::from(descriptor.flags) << 16;
    put_words(call, &[head, descriptor.rights, descriptor.inheriting]);
    Ok(())
}

pub fn set_flags(world: &mut World, call: &mut Exchange) -> Answer {
    world.descriptors.get(call.numbers[0], 0)?.flags = call.numbers[1] as u16;
    Ok(())
}

pub fn set_rights(world: &mut World, call: &mut Exchange) -> Answer {
    let descriptor = world.descriptors.get(call.numbers[0], 0)?;
    let (base, inheriting) = (call.numbers[1], call.numbers[2]);
    if base & !descriptor.rights != 0 || inheriting & !descriptor.inheriting != 0 {
        return Err(Errno::NotCapable.into());
    }
    descriptor.revoked |= descriptor.rights & !base;
    (descriptor.rights, descriptor.inheriting) = (base, inheriting);
    Ok(())
}

pub fn filestat(world: &mut World, call: &mut Exchange) -> Answer {
    match world.descriptors.get(call.numbers[0], rights::STAT)?.inode() {
        Some(inode) => stat(world, inode, call),
        None => {
            put_words(call, &[0; 8]);
            Ok(())
        }
    }
}

pub(super) fn stat(world: &mut World, inode: Inode, call: &mut Exchange) -> Answer {
    let (kind, size) = (world.files.filetype(inode).into(), world.files.size(inode)?);
    let node = world.files.node(inode)?;
    put_words(
        call,
        &[1, inode, kind, node.links, size, node.accessed, node.modified, node.changed],
    );
    Ok(())
}

pub fn set_times(world: &mut World, call: &mut Exchange) -> Answer {
    let inode = world.descriptors.get(call.numbers[0], rights::SET_TIMES)?.inode();
    let times = [call.numbers[1], call.numbers[2]];
    stamp(world, inode.ok_or(Errno::BadDescriptor)?, times, call.numbers[3])
}

/// `flags` has two bits for each of the access and modification times: as given, or now.
pub(super) fn stamp(world: &mut World, inode: Inode, given: [u64; 2], flags: u64) -> Answer {
    let (now, node) = (world.clock.peek(false), world.files.node(inode)?);
    let choose = |bits, given, old| match bits & 3 {
        0 => Ok(old),
        1 => Ok(given),
        2 => Ok(now),
        _ => Err(Errno::Invalid),
    };
    (node.accessed, node.modified, node.changed) = (
        choose(flags, given[0], node.accessed)?,
        choose(flags >> 2, given[1], node.modified)?,
        now,
    );
    Ok(())
}

pub fn prestat(world: &mut World, call: &mut Exchange) -> Answer {
    let name = world.descriptors.get(call.numbers[0], 0)?.preopen.as_ref();
    put_words(call, &[(name.ok_or(Errno::BadDescriptor)?.len() as u64) << 32]);
    Ok(())
}

pub fn prestat_name(world: &mut World, call: &mut Exchange) -> Answer {
    let name = world.descriptors.get(call.numbers[0], 0)?.preopen.as_ref();
    call.output.extend(name.ok_or(Errno::BadDescriptor)?.bytes());
    if call.output.len() as u64 <= call.numbers[1] {
        Ok(())
    } else {
        Err(Errno::NameTooLong.into())
    }
}

/// `fd_read`, and with an offset `fd_pread`.
pub fn read(world: &mut World, call: &mut Exchange) -> Answer {
    let (capacity, offset) = (call.numbers[1], call.numbers.get(2).copied());
    let descriptor = world.descriptors.get(call.numbers[0], rights::READ)?;
    if descriptor.target == Target::Stdin && offset.is_none() {
        world.read_stdin(capacity as usize, &mut call.output)?;
    } else {
        let start = offset.unwrap_or(descriptor.position);
        world.files.read(file(descriptor, rights::READ)?, start, capacity, &mut call.output)?;
        if offset.is_none() {
            descriptor.position += call.output.len() as u64;
        }
    }
    call.results.push(call.output.len() as u64);
    Ok(())
}

/// `fd_write`, and with an offset `fd_pwrite`.
pub fn write(world: &mut World, call: &mut Exchange) -> Answer {
    let (data, offset) = (&call.inputs[0], call.numbers.get(1).copied());
    let descriptor = world.descriptors.get(call.numbers[0], rights::WRITE)?;
    if let (Target::Output(stream), None) = (descriptor.target, offset) {
        world.output.write(stream, data)?;
    } else {
        let inode = file(descriptor, rights::WRITE)?;
        let start = match descriptor.flags & APPEND {
            0 => offset.unwrap_or(descriptor.position),
            _ => world.files.size(inode)?,
        };
        world.files.write(inode, start, data, world.clock.peek(false))?;
        if offset.is_none() {
            descriptor.position = start + data.len() as u64;
        }
    }
    call.results.push(data.len() as u64);
    Ok(())
}

pub fn seek(world: &mut World, call: &mut Exchange) -> Answer {
    let descriptor = world.descriptors.get(call.numbers[0], rights::SEEK)?;
    let inode = file(descriptor, 0)?;
    let base = match call.numbers[2] {
        0 => 0,
        1 => descriptor.position,
        2 => world.files.size(inode)?,
        _ => return Err(Errno::Invalid.into()),
    };
    let position = (base as i64).checked_add(call.numbers[1] as i64).filter(|&at| at >= 0);
    descriptor.position = position.ok_or(Errno::Invalid)? as u64;
    call.results.push(descriptor.position);
    Ok(())
}

pub fn tell(world: &mut World, call: &mut Exchange) -> Answer {
    let descriptor = world.descriptors.get(call.numbers[0], rights::TELL)?;
    file(descriptor, 0)?;
    call.results.push(descriptor.position);
    Ok(())
}

pub fn read_directory(world: &mut World, call: &mut Exchange) -> Answer {
    let (fd, capacity, cookie) = (call.numbers[0], call.numbers[1] as usize, call.numbers[2]);
    let folder = world.descriptors.directory(fd, rights::READ_DIRECTORY)?;
    if cookie == 0 || world.descriptors.get(fd, 0)?.listing.is_none() {
        let parent = world.files.parent(folder).unwrap_or(folder);
        let dots = [(".".to_owned(), folder), ("..".to_owned(), parent)];
        let entries = dots.into_iter().chain(world.files.entries(folder)?.clone());
        let listing = entries.map(|(name, inode)| (name, inode, world.files.filetype(inode)));
        world.descriptors.set_listing(fd, listing.collect())?;
    }
    let listing = &world.descriptors.get(fd, 0)?.listing;
    let rest = listing.as_deref().and_then(|all| all.get(usize::try_from(cookie).ok()?..));
    for ((name, inode, kind), position) in rest.unwrap_or_default().iter().zip(cookie..u64::MAX) {
        if call.output.len() >= capacity {
            break;
        }
        put_words(call, &[position + 1, *inode, name.len() as u64 | u64::from(*kind) << 32]);
        call.output.extend(name.bytes());
    }
    call.output.truncate(capacity);
    call.results.push(call.output.len() as u64);
    Ok(())
}

fn put_words(call: &mut Exchange, words: &[u64]) {
    call.output.extend(words.iter().flat_map(|word| word.to_le_bytes()));
}
