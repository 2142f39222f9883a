//! The handlers of WASI's `fd_*` and `sock_*` functions, which act on an open descriptor.

use molerun_world::{Errno, FileType, Inode, Kind, Metadata, Seek, SetTime};

use super::context::{Answer, Context};
use super::rights;
use crate::abi::exchange::Exchange;

/// The bit of `fdflags` that sends each write to the end of the file.
pub(super) const APPEND: u64 = 1;
/// The size in bytes of WASI's `dirent`, which comes before each name in the output of `fd_readdir`.
const DIRENT_SIZE: usize = 24;

pub fn advise(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    wasi.require_file(call.fd(0), 0, 0)?;
    if call.numbers[3] <= 5 { Ok(()) } else { Err(Errno::Invalid.into()) }
}

pub fn allocate(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    wasi.require_file(call.fd(0), rights::ALLOCATE, rights::WRITE)?;
    Ok(wasi.system.allocate(call.fd(0), call.numbers[1].saturating_add(call.numbers[2]))?)
}

pub fn set_size(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    wasi.require_file(call.fd(0), rights::SET_SIZE, rights::WRITE)?;
    Ok(wasi.system.set_size(call.fd(0), call.numbers[1])?)
}

pub fn close(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    wasi.open_preopens()?;
    wasi.replace_rights(call.fd(0), None);
    Ok(wasi.system.close(call.fd(0))?)
}

pub fn renumber(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let (from, to) = (call.fd(0), call.fd(1));
    wasi.open_preopens()?;
    wasi.rights(from, 0)?;
    wasi.rights(to, 0)?;
    if from != to {
        wasi.system.duplicate_to(from, to)?;
        wasi.system.close(from)?;
        let moved = wasi.replace_rights(from, None);
        wasi.replace_rights(to, moved);
    }
    Ok(())
}

pub fn sync(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    wasi.rights(call.fd(0), 0)?;
    Ok(wasi.system.sync(call.fd(0))?)
}

pub fn fdstat(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let &mut rights::Rights { base, inheriting, flags, .. } = wasi.rights(call.fd(0), 0)?;
    let kind = filetype(wasi.system.metadata_of(call.fd(0))?.file_type);
    put_words(call, &[kind | u64::from(flags) << 16, base, inheriting]);
    Ok(())
}

pub fn set_flags(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    wasi.rights(call.fd(0), 0)?.flags = call.numbers[1] as u16;
    wasi.system.status(call.fd(0))?.append = call.numbers[1] & APPEND != 0;
    Ok(())
}

pub fn set_rights(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let rights = wasi.rights(call.fd(0), 0)?;
    let (base, inheriting) = (call.numbers[1], call.numbers[2]);
    if base & !rights.base != 0 || inheriting & !rights.inheriting != 0 {
        return Err(Errno::Escapes.into());
    }
    rights.revoked |= rights.base & !base;
    (rights.base, rights.inheriting) = (base, inheriting);
    Ok(())
}

pub fn filestat(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    wasi.rights(call.fd(0), rights::STAT)?;
    put_stat(call, wasi.system.metadata_of(call.fd(0))?);
    Ok(())
}

pub(super) fn put_stat(call: &mut Exchange, found: Metadata) {
    let device = (found.inode != Inode::default()).into();
    put_words(call, &[device, found.inode.0, filetype(found.file_type), found.links, found.size]);
    let times = [found.accessed, found.modified, found.changed];
    put_words(call, &times.map(|time| time.clamp(0, u64::MAX.into()) as u64));
}

pub fn set_times(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    wasi.rights(call.fd(0), rights::SET_TIMES)?;
    match wasi.system.inode_of(call.fd(0))? {
        Some(inode) => {
            apply_times(wasi, inode, [call.numbers[1], call.numbers[2]], call.numbers[3])
        }
        None if wasi.system.kind(call.fd(0))? == Kind::Fake => Ok(()),
        None => Err(Errno::BadDescriptor.into()),
    }
}

/// Sets a file's access and modification times for WASI. Its `fstflags` argument has two bits for
/// each time: one to use the given value, and one to use the current time.
pub(super) fn apply_times(
    wasi: &mut Context<'_>,
    inode: Inode,
    given: [u64; 2],
    flags: u64,
) -> Answer {
    let choose = |bits, given: u64| match bits & 3 {
        0 => Ok(SetTime::Keep),
        1 => Ok(SetTime::To(given.into())),
        2 => Ok(SetTime::Now),
        _ => Err(Errno::Invalid),
    };
    Ok(wasi.system.set_times(inode, choose(flags, given[0])?, choose(flags >> 2, given[1])?)?)
}

pub fn prestat(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let name = wasi.rights(call.fd(0), 0)?.preopen.as_ref();
    put_words(call, &[(name.ok_or(Errno::BadDescriptor)?.len() as u64) << 32]);
    Ok(())
}

pub fn prestat_name(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let name = wasi.rights(call.fd(0), 0)?.preopen.as_ref();
    call.output.extend(name.ok_or(Errno::BadDescriptor)?.bytes());
    if call.output.len() as u64 <= call.numbers[1] {
        Ok(())
    } else {
        Err(Errno::NameTooLong.into())
    }
}

/// Checks that a descriptor may be used for a WASI read or write. With an offset it must be a file,
/// and without one it may also be a stream.
fn check_transfer(
    wasi: &mut Context<'_>,
    call: &Exchange,
    right: u64,
    offset: Option<u64>,
) -> Answer {
    wasi.rights(call.fd(0), right)?;
    match wasi.system.kind(call.fd(0))? {
        Kind::Stream if offset.is_none() => Ok(()),
        _ => wasi.require_file(call.fd(0), right, right),
    }
}

/// Handles WASI's `fd_read`, and also `fd_pread`, which has an offset as a further argument.
pub fn read(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    receive(wasi, call, call.numbers.get(2).copied())
}

fn receive(wasi: &mut Context<'_>, call: &mut Exchange, offset: Option<u64>) -> Answer {
    check_transfer(wasi, call, rights::READ, offset)?;
    wasi.system.read(call.fd(0), offset, call.numbers[1], &mut call.output)?;
    call.results.push(call.output.len() as u64);
    Ok(())
}

/// Handles WASI's `fd_write`, and also `fd_pwrite`, which has an offset as a further argument.
pub fn write(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    send(wasi, call, call.numbers.get(1).copied())
}

fn send(wasi: &mut Context<'_>, call: &mut Exchange, offset: Option<u64>) -> Answer {
    check_transfer(wasi, call, rights::WRITE, offset)?;
    let count = wasi.system.write(call.fd(0), offset, &call.inputs[0])?;
    call.results.push(count as u64);
    Ok(())
}

/// Fails with `ENOTSOCK` unless a WASI call's descriptor belongs to a value that molerun has made up
/// (a fake). WASI cannot open a socket, so those are the only sockets.
pub fn require_socket(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    wasi.rights(call.fd(0), 0)?;
    match wasi.system.kind(call.fd(0))? {
        Kind::Fake => Ok(()),
        _ => Err(Errno::NotSocket.into()),
    }
}

pub fn socket_accept(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    require_socket(wasi, call).map(|()| call.results.push(call.numbers[0]))
}

pub fn socket_receive(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    require_socket(wasi, call)?;
    receive(wasi, call, None).map(|()| call.results.push(0))
}

pub fn socket_send(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    require_socket(wasi, call)?;
    send(wasi, call, None)
}

pub fn seek(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    wasi.require_file(call.fd(0), rights::SEEK, 0)?;
    let from = [Seek::Start, Seek::Current, Seek::End].get(call.numbers[2] as usize);
    let position =
        wasi.system.seek(call.fd(0), *from.ok_or(Errno::Invalid)?, call.numbers[1] as i64)?;
    call.results.push(position);
    Ok(())
}

pub fn tell(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    wasi.require_file(call.fd(0), rights::TELL, 0)?;
    let position = wasi.system.seek(call.fd(0), Seek::Current, 0)?;
    call.results.push(position);
    Ok(())
}

pub fn read_directory(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let (fd, capacity, cookie) = (call.fd(0), call.numbers[1] as usize, call.numbers[2]);
    wasi.rights(fd, rights::READ_DIRECTORY)?;
    let rest = match wasi.system.kind(fd)? {
        Kind::Fake => &[],
        _ => wasi.system.list(fd, cookie, capacity.div_ceil(DIRENT_SIZE))?,
    };
    for (entry, position) in rest.iter().zip(cookie..u64::MAX) {
        if call.output.len() >= capacity {
            break;
        }
        let length_and_type = entry.name.len() as u64 | filetype(entry.file_type) << 32;
        put_words(call, &[position + 1, entry.inode.0, length_and_type]);
        call.output.extend(&entry.name);
    }
    call.output.truncate(capacity);
    call.results.push(call.output.len() as u64);
    Ok(())
}

/// Returns WASI's number for a type of file, which is 0 for an unknown type.
fn filetype(file_type: FileType) -> u64 {
    match file_type {
        FileType::Directory => 3,
        FileType::File => 4,
        FileType::Symlink => 7,
        _ => 0,
    }
}

fn put_words(call: &mut Exchange, words: &[u64]) {
    call.output.extend(words.iter().flat_map(|word| word.to_le_bytes()));
}
