//! The handlers of WASI's `path_*` functions.

use molerun_world::{Access, Errno, Follow, Kind, OpenOptions, Status};

use super::context::{Answer, Context};
use super::fd;
use super::rights::{self, Rights};
use crate::abi::exchange::Exchange;

const CREATE: u64 = 1;
const DIRECTORY: u64 = 2;
const EXCLUSIVE: u64 = 4;
const TRUNCATE: u64 = 8;

fn follow(lookup: u64) -> Follow {
    if lookup & 1 != 0 { Follow::Yes } else { Follow::No }
}

pub fn open(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let [_, lookup, how, asked, inheriting, flags] = call.numbers[..] else {
        return Err(Errno::Invalid.into());
    };
    let has = |flag| how & flag != 0;
    let needed = rights::OPEN
        | if has(CREATE) { rights::CREATE_FILE } else { 0 }
        | if has(TRUNCATE) { rights::PATH_SET_SIZE } else { 0 };
    let asked = asked | if asked & rights::WRITE == 0 { rights::READ } else { 0 };
    let options = OpenOptions {
        access: Access { read: asked & rights::READ != 0, write: asked & rights::WRITE != 0 },
        status: Status { append: flags & fd::APPEND != 0, nonblocking: false },
        follow: follow(lookup),
        create: has(CREATE).then_some(0o666),
        exclusive: has(EXCLUSIVE),
        truncate: has(TRUNCATE),
        directory: has(DIRECTORY),
    };
    let at = wasi.at(call.fd(0), needed, &call.inputs[0])?;
    let opened = wasi.system.open(at, options)?;
    let rights = match wasi.system.kind(opened)? {
        Kind::Directory => Rights::new(rights::DIRECTORY, inheriting | rights::ALL),
        _ => Rights::new(asked, inheriting),
    };
    wasi.replace_rights(opened, Some(Rights { flags: flags as u16, ..rights }));
    call.results.push(opened.0.into());
    Ok(())
}

pub fn create_directory(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let at = wasi.at(call.fd(0), rights::CREATE_DIRECTORY, &call.inputs[0])?;
    Ok(wasi.system.create_directory(at, 0o777)?)
}

pub fn filestat(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let at = wasi.at(call.fd(0), rights::PATH_STAT, &call.inputs[0])?;
    let inode = wasi.system.inode_at(at, follow(call.numbers[1]))?;
    fd::put_stat(call, wasi.system.metadata(inode)?);
    Ok(())
}

pub fn set_times(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let [_, lookup, accessed, modified, flags] = call.numbers[..] else {
        return Err(Errno::Invalid.into());
    };
    let at = wasi.at(call.fd(0), rights::PATH_SET_TIMES, &call.inputs[0])?;
    let inode = wasi.system.inode_at(at, follow(lookup))?;
    fd::apply_times(wasi, inode, [accessed, modified], flags)
}

pub fn link(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    // Hosts differ on whether a link follows a symlink, and WASI lets none ask for it.
    if follow(call.numbers[1]) == Follow::Yes {
        return Err(Errno::Invalid.into());
    }
    let from = wasi.at(call.fd(0), rights::LINK_SOURCE, &call.inputs[0])?;
    let to = wasi.at(call.fd(2), rights::LINK_TARGET, &call.inputs[1])?;
    Ok(wasi.system.link(from, Follow::No, to)?)
}

pub fn read_link(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let at = wasi.at(call.fd(0), rights::READ_LINK, &call.inputs[0])?;
    call.output.extend(wasi.system.read_link(at)?.iter().take(call.numbers[1] as usize));
    call.results.push(call.output.len() as u64);
    Ok(())
}

pub fn remove_directory(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let at = wasi.at(call.fd(0), rights::REMOVE_DIRECTORY, &call.inputs[0])?;
    Ok(wasi.system.remove_directory(at)?)
}

pub fn unlink(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let at = wasi.at(call.fd(0), rights::UNLINK, &call.inputs[0])?;
    Ok(wasi.system.unlink(at)?)
}

pub fn rename(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let from = wasi.at(call.fd(0), rights::RENAME_SOURCE, &call.inputs[0])?;
    let to = wasi.at(call.fd(1), rights::RENAME_TARGET, &call.inputs[1])?;
    Ok(wasi.system.rename(from, to)?)
}

pub fn symlink(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let target = str::from_utf8(&call.inputs[0]).map_err(|_| Errno::BadEncoding)?;
    if target.starts_with('/') {
        return Err(Errno::NotPermitted.into());
    }
    let at = wasi.at(call.fd(0), rights::SYMLINK, &call.inputs[1])?;
    Ok(wasi.system.symlink(target.as_bytes(), at)?)
}
