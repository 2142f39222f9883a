//! The functions that take a path.

use super::{Answer, Exchange, fd};
use crate::world::descriptors::{Descriptor, Target, rights};
use crate::world::fs::{Place, filetype};
use crate::world::{Errno, Fault, World};

const FOLLOW: u64 = 1;
const CREATE: u64 = 1;
const DIRECTORY: u64 = 2;
const EXCLUSIVE: u64 = 4;
const TRUNCATE: u64 = 8;

fn locate(
    world: &mut World,
    fd: u64,
    needed: u64,
    path: &[u8],
    lookup: u64,
) -> Result<Place, Fault> {
    let base = world.descriptors.directory(fd, needed)?;
    let place = world.files.resolve(base, path, lookup & FOLLOW != 0);
    if matches!(place, Err(Fault::Errno(Errno::NotCapable))) {
        world.denied_path = Some(String::from_utf8_lossy(path).into_owned());
    }
    place
}

pub fn open(world: &mut World, call: &mut Exchange) -> Answer {
    let [fd, lookup, how, asked, inheriting, flags] = call.numbers[..] else {
        return Err(Errno::Invalid.into());
    };
    let has = |flag| how & flag != 0;
    if has(DIRECTORY) && has(CREATE | TRUNCATE) {
        return Err(Errno::Invalid.into());
    }
    let needed = rights::OPEN
        | if has(CREATE) { rights::CREATE_FILE } else { 0 }
        | if has(TRUNCATE) { rights::PATH_SET_SIZE } else { 0 };
    let only_new = has(CREATE) && has(EXCLUSIVE);
    let place = locate(world, fd, needed, &call.inputs[0], if only_new { 0 } else { lookup })?;
    let (number, now) = (world.descriptors.vacancy()?, world.clock.peek(false));
    let inode = match place.inode {
        Some(_) if only_new => return Err(Errno::Exists.into()),
        None if has(CREATE) => world.files.create_file(&place, now)?,
        _ => place.existing()?,
    };
    let mut descriptor = match world.files.filetype(inode) {
        filetype::DIRECTORY if asked & rights::WRITE != 0 || has(CREATE | TRUNCATE) => {
            return Err(Errno::IsDirectory.into());
        }
        filetype::DIRECTORY => {
            Descriptor::new(Target::Directory(inode), rights::DIRECTORY, inheriting | rights::ALL)
        }
        filetype::SYMLINK => return Err(Errno::Loop.into()),
        _ if has(DIRECTORY) => return Err(Errno::NotDirectory.into()),
        filetype::FILE => {
            let read = if asked & rights::WRITE == 0 { rights::READ } else { 0 };
            Descriptor::new(Target::File(inode), asked | read, inheriting)
        }
        _ => return Err(Errno::Access.into()),
    };
    if has(TRUNCATE) {
        world.files.resize(inode, 0, now)?;
    }
    descriptor.flags = flags as u16;
    world.files.retain(inode);
    *world.descriptors.slot(number)? = Some(descriptor);
    call.results.push(number);
    Ok(())
}

pub fn create_directory(world: &mut World, call: &mut Exchange) -> Answer {
    let place = locate(world, call.numbers[0], rights::CREATE_DIRECTORY, &call.inputs[0], 0)?;
    world.files.create_directory(&place, world.clock.peek(false)).map(drop)
}

pub fn filestat(world: &mut World, call: &mut Exchange) -> Answer {
    let place =
        locate(world, call.numbers[0], rights::PATH_STAT, &call.inputs[0], call.numbers[1])?;
    fd::stat(world, place.existing()?, call)
}

pub fn set_times(world: &mut World, call: &mut Exchange) -> Answer {
    let [fd, lookup, accessed, modified, flags] = call.numbers[..] else {
        return Err(Errno::Invalid.into());
    };
    let place = locate(world, fd, rights::PATH_SET_TIMES, &call.inputs[0], lookup)?;
    fd::stamp(world, place.existing()?, [accessed, modified], flags)
}

pub fn link(world: &mut World, call: &mut Exchange) -> Answer {
    // Hosts differ on whether a link follows a symlink, and WASI lets none ask for it.
    if call.numbers[1] & FOLLOW != 0 {
        return Err(Errno::Invalid.into());
    }
    let from = locate(world, call.numbers[0], rights::LINK_SOURCE, &call.inputs[0], 0)?;
    let to = locate(world, call.numbers[2], rights::LINK_TARGET, &call.inputs[1], 0)?;
    world.files.link(from.existing()?, &to, world.clock.peek(false))
}

pub fn read_link(world: &mut World, call: &mut Exchange) -> Answer {
    let place = locate(world, call.numbers[0], rights::READ_LINK, &call.inputs[0], 0)?;
    let target = world.files.symlink_target(place.existing()?).ok_or(Errno::Invalid)?;
    call.output.extend(target.bytes().take(call.numbers[1] as usize));
    call.results.push(call.output.len() as u64);
    Ok(())
}

pub fn remove_directory(world: &mut World, call: &mut Exchange) -> Answer {
    let place = locate(world, call.numbers[0], rights::REMOVE_DIRECTORY, &call.inputs[0], 0)?;
    world.files.remove(&place, true, world.clock.peek(false))
}

pub fn unlink(world: &mut World, call: &mut Exchange) -> Answer {
    let place = locate(world, call.numbers[0], rights::UNLINK, &call.inputs[0], 0)?;
    world.files.remove(&place, false, world.clock.peek(false))
}

pub fn rename(world: &mut World, call: &mut Exchange) -> Answer {
    let from = locate(world, call.numbers[0], rights::RENAME_SOURCE, &call.inputs[0], 0)?;
    let to = locate(world, call.numbers[1], rights::RENAME_TARGET, &call.inputs[1], 0)?;
    world.files.rename(&from, &to, world.clock.peek(false))
}

pub fn symlink(world: &mut World, call: &mut Exchange) -> Answer {
    let target = str::from_utf8(&call.inputs[0]).map_err(|_| Errno::BadEncoding)?;
    if target.starts_with('/') {
        return Err(Errno::NotPermitted.into());
    }
    if target.len() > crate::world::fs::MAX_PATH {
        return Err(Errno::NameTooLong.into());
    }
    let place = locate(world, call.numbers[0], rights::SYMLINK, &call.inputs[1], 0)?;
    world.files.create_symlink(&place, target, world.clock.peek(false))
}
