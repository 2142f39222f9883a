//! Handlers for reading, writing and copying data, and for a file's position and size.

use molerun_world::{Errno, Fd, FileType, Seek, System, SystemError, SystemResult};

use super::call::{Answer, Call, Direction};
use super::constants::*;
use super::param::MAX_TRANSFER;

/// The most bytes that one `sendfile` or `splice` copies to a pipe or a socket. It is more than
/// either accepts at once.
const MAX_STREAMED: usize = 4 << 20;

pub fn read(call: &mut Call<'_>, offset: Option<u64>) -> Answer {
    let (fd, capacity) = (call.fd(0), call.numbers[1].min(MAX_TRANSFER));
    let result = call.system.read(fd, offset, capacity, call.output);
    call.or_wait(result, fd, Direction::In)?;
    Ok(call.reply([]))
}

pub fn write(call: &mut Call<'_>, offset: Option<u64>) -> Answer {
    write_all(call, true, |system, fd, data| system.write(fd, offset, data))
}

/// Writes the data of a `write`-like or `send`-like system call, with a closure that does one write.
/// A blocking pipe or socket gets all of the data, over as many attempts as that takes.
pub fn write_all(
    call: &mut Call<'_>,
    may_wait: bool,
    write: impl Fn(&mut System<'_>, Fd, &[u8]) -> SystemResult<usize>,
) -> Answer {
    let (fd, data) = (call.fd(0), &call.inputs[0]);
    let errno = loop {
        match write(&mut call.system, fd, &data[call.progress..]) {
            Ok(count) => call.progress += count,
            Err(SystemError::WouldBlock) if may_wait => {
                break call.wait_on(fd, Direction::Out).map(|()| Errno::Again)?;
            }
            Err(SystemError::WouldBlock) => break Errno::Again,
            Err(SystemError::Errno(errno)) => break errno,
            Err(limit) => return Err(limit.into()),
        }
        if call.progress == data.len()
            || call.system.status(fd)?.nonblocking
            || !matches!(file_type(call, fd)?, FileType::Pipe | FileType::Socket)
        {
            return Ok(call.progress as u64);
        }
    };
    if call.progress > 0 { Ok(call.progress as u64) } else { Err(errno.into()) }
}

fn file_type(call: &mut Call<'_>, fd: Fd) -> Answer<FileType> {
    Ok(call.system.metadata_of(fd)?.file_type)
}

pub fn seek(call: &mut Call<'_>) -> Answer {
    let (fd, offset) = (call.fd(0), call.long(1));
    let (from, offset) = match call.int(2) {
        SEEK_SET => (Seek::Start, offset),
        SEEK_CUR => (Seek::Current, offset),
        SEEK_END => (Seek::End, offset),
        // Holes are not reported: all of a file counts as data.
        SEEK_DATA | SEEK_HOLE if offset as u64 >= call.system.metadata_of(fd)?.size => {
            call.system.seek(fd, Seek::Current, 0)?;
            return Err(Errno::NoAddress.into());
        }
        SEEK_DATA => (Seek::Start, offset),
        SEEK_HOLE => (Seek::End, 0),
        _ => return Err(Errno::Invalid.into()),
    };
    Ok(call.system.seek(fd, from, offset)?)
}

pub fn truncate(call: &mut Call<'_>) -> Answer {
    Ok(call.system.truncate(call.fd(0), call.offset(1)?).map(|()| 0)?)
}

pub fn allocate(call: &mut Call<'_>) -> Answer {
    let (fd, start, length) = (call.fd(0), call.offset(2)?, call.offset(3)?);
    match call.int(1) {
        _ if length == 0 => Err(Errno::Invalid.into()),
        _ if !call.system.access(fd)?.write => Err(Errno::BadDescriptor.into()),
        0 => Ok(call.system.allocate(fd, start + length).map(|()| 0)?),
        _ => Err(Errno::NotSupported.into()),
    }
}

pub fn advise(call: &mut Call<'_>) -> Answer {
    match file_type(call, call.fd(0))? {
        FileType::Pipe => Err(Errno::NotSeekable.into()),
        _ if call.long(2) < 0 || call.int(3) > POSIX_FADV_NOREUSE => Err(Errno::Invalid.into()),
        _ => Ok(0),
    }
}

pub fn sync(call: &mut Call<'_>) -> Answer {
    match file_type(call, call.fd(0))? {
        FileType::File | FileType::Directory => Ok(call.system.sync(call.fd(0)).map(|()| 0)?),
        _ => Err(Errno::Invalid.into()),
    }
}

/// The source or the destination of `sendfile`, `splice` or `copy_file_range`, with the offset that
/// the caller gave for it.
#[derive(Clone, Copy)]
struct Side {
    fd: Fd,
    offset: Option<u64>,
    file_type: FileType,
}

impl Side {
    /// Reads the source or the destination of a copying system call such as `splice`, from the
    /// descriptor in the numeric argument at `index`. If `has_offset`, an optional offset follows
    /// that descriptor.
    fn at(call: &mut Call<'_>, index: usize, has_offset: bool) -> Answer<Side> {
        let is_given = has_offset && call.int(index + 1) != 0;
        let offset = if is_given { Some(call.offset(index + 2)?) } else { None };
        Ok(Side { fd: call.fd(index), offset, file_type: file_type(call, call.fd(index))? })
    }

    fn offset_after(self, count: u64) -> [u8; 8] {
        (self.offset.unwrap_or(0) + count).to_le_bytes()
    }
}

pub fn send_file(call: &mut Call<'_>) -> Answer {
    let (to, from) = (Side::at(call, 0, false)?, Side::at(call, 1, true)?);
    if from.file_type != FileType::File {
        return Err(Errno::Invalid.into());
    }
    let count = copy(call, from, to, call.int(4), true)?;
    call.reply(from.offset_after(count));
    Ok(count)
}

pub fn splice(call: &mut Call<'_>) -> Answer {
    let may_wait = call.int(7) & SPLICE_F_NONBLOCK == 0;
    copy_between(call, may_wait, |types| types.contains(&FileType::Pipe))
}

pub fn copy_file_range(call: &mut Call<'_>) -> Answer {
    call.flags(7, 0)?;
    if call.system.status(call.fd(3))?.append {
        return Err(Errno::BadDescriptor.into());
    }
    copy_between(call, true, |types| types == [FileType::File; 2])
}

fn copy_between(call: &mut Call<'_>, may_wait: bool, fits: fn([FileType; 2]) -> bool) -> Answer {
    let (from, to) = (Side::at(call, 0, true)?, Side::at(call, 3, true)?);
    if !fits([from.file_type, to.file_type]) {
        return Err(Errno::Invalid.into());
    }
    let count = copy(call, from, to, call.int(6), may_wait)?;
    call.reply(from.offset_after(count));
    call.reply(to.offset_after(count));
    Ok(count)
}

/// Copies bytes between two descriptors. It refuses the standard streams and made-up file or socket
/// values with `EINVAL`, so that callers fall back on `read` and `write`, which a made-up value can
/// answer and a replayed run can print.
fn copy(call: &mut Call<'_>, from: Side, to: Side, most: u32, may_wait: bool) -> Answer {
    let limit = match to.file_type {
        _ if from.file_type == FileType::Other || call.system.status(to.fd)?.append => None,
        FileType::Other => None,
        FileType::File => Some(MAX_TRANSFER as usize),
        _ => Some(MAX_STREAMED),
    };
    let most = limit.ok_or(Errno::Invalid)?.min(most as usize);
    match call.system.splice((from.fd, from.offset), (to.fd, to.offset), most) {
        Err(SystemError::WouldBlock) if !may_wait => Err(Errno::Again.into()),
        result if call.system.available(from.fd)? == Some(0) => {
            call.or_wait(result, from.fd, Direction::In).map(|count| count as u64)
        }
        result => call.or_wait(result, to.fd, Direction::Out).map(|count| count as u64),
    }
}
