//! Handlers for opening, naming and listing files and folders.

use molerun_world::{
    Access, At, Base, Errno, Fd, FileType, Follow, Inode, OpenOptions, Seek, SystemError,
};

use super::call::{Answer, Call, USER_ID, missing, status};
use super::constants::*;
use super::layout::Record;
use super::layouts::dirent;

/// Returns the inode that an `*at` system call is about, from its folder descriptor, its file path
/// and the `AT_` flags in `flags`. None if the call is about a descriptor that has no inode, such as
/// a socket.
pub fn target(call: &mut Call<'_>, flags: u32) -> Answer<Option<Inode>> {
    let follow = if flags & AT_SYMLINK_NOFOLLOW == 0 { Follow::Yes } else { Follow::No };
    let at = match call.at(0, 0)? {
        At(Base::Directory(fd), []) if flags & AT_EMPTY_PATH != 0 => {
            return Ok(call.system.inode_of(fd)?);
        }
        At(base, []) if flags & AT_EMPTY_PATH != 0 => At(base, b"."),
        at => at,
    };
    Ok(Some(call.system.inode_at(at, follow)?))
}

/// Handles `open`. Opening a named pipe waits for the pipe's other end, and between attempts
/// `call.progress` holds the new descriptor plus one.
pub fn open(call: &mut Call<'_>) -> Answer {
    if call.progress == 0 {
        call.progress = open_now(call)?.0 as usize + 1;
    }
    let (fd, flags) = (Fd(call.progress as u32 - 1), call.int(1));
    if flags & O_NONBLOCK == 0 && !call.system.is_fully_open(fd)? {
        call.wait(None)?;
    }
    call.opened(fd, flags)
}

fn open_now(call: &mut Call<'_>) -> Answer<Fd> {
    let (at, flags, mode) = (call.at(0, 0)?, call.int(1), call.int(2));
    let has = |flag: u32| flags & flag == flag;
    let follow = if has(O_NOFOLLOW) { Follow::No } else { Follow::Yes };
    let access = match flags & (O_WRONLY | O_RDWR) {
        O_RDONLY => Access::READ,
        O_WRONLY => Access::WRITE,
        O_RDWR => Access::READ_WRITE,
        _ => return Err(Errno::Invalid.into()),
    };
    let fd = if has(O_PATH) || has(O_TMPFILE) {
        let inode = call.system.inode_at(at, follow)?;
        let found = call.system.metadata(inode)?;
        match () {
            () if has(O_DIRECTORY) && found.file_type != FileType::Directory => {
                return Err(Errno::NotDirectory.into());
            }
            () if has(O_PATH) => call.system.open_handle(inode)?,
            () if !access.write => return Err(Errno::Invalid.into()),
            () if !allows(found.mode, W_OK | X_OK) => return Err(Errno::Access.into()),
            () => call.system.open_temporary(
                mode & !call.system.process.umask,
                access,
                status(flags),
            )?,
        }
    } else {
        let options = OpenOptions {
            access,
            status: status(flags),
            follow,
            create: has(O_CREAT).then_some(mode),
            exclusive: has(O_EXCL),
            truncate: has(O_TRUNC),
            directory: has(O_DIRECTORY),
        };
        call.system.open(at, options)?
    };
    Ok(fd)
}

/// Handles `mknod`, which can make only a named pipe. Making a device needs root.
pub fn create_node(call: &mut Call<'_>) -> Answer {
    match call.int(1) & S_IFMT {
        S_IFIFO => create_pipe(call),
        S_IFCHR | S_IFBLK | S_IFDIR => Err(Errno::NotPermitted.into()),
        kind => Err(missing(format_args!("`mknod` with the type {kind:#o}")).into()),
    }
}

pub fn create_pipe(call: &mut Call<'_>) -> Answer {
    let at = call.at(0, 0)?;
    Ok(call.system.create_pipe(at, call.int(1)).map(|()| 0)?)
}

pub fn truncate(call: &mut Call<'_>) -> Answer {
    let (at, size) = (call.at(0, 0)?, call.offset(1)?);
    let fd =
        call.system.open(at, OpenOptions { access: Access::WRITE, ..OpenOptions::default() })?;
    let result = call.system.truncate(fd, size);
    Ok(call.system.close(fd).and(result).map(|()| 0)?)
}

pub fn create_directory(call: &mut Call<'_>) -> Answer {
    let at = call.at(0, 0)?;
    Ok(call.system.create_directory(at, call.int(1) & 0o1777).map(|()| 0)?)
}

pub fn unlink(call: &mut Call<'_>) -> Answer {
    let at = call.at(0, 0)?;
    match call.flags(1, AT_REMOVEDIR)? {
        0 => call.system.unlink(at)?,
        _ => call.system.remove_directory(at)?,
    }
    Ok(0)
}

/// Handles the `rename` functions. As on many file systems, `RENAME_EXCHANGE` fails with `EINVAL`.
pub fn rename(call: &mut Call<'_>) -> Answer {
    let (from, to) = (call.at(0, 0)?, call.at(1, 1)?);
    if call.flags(2, RENAME_NOREPLACE)? != 0 && call.system.inode_at(to, Follow::No).is_ok() {
        call.system.inode_at(from, Follow::No)?;
        return Err(Errno::Exists.into());
    }
    Ok(call.system.rename(from, to).map(|()| 0)?)
}

pub fn link(call: &mut Call<'_>) -> Answer {
    let (from, to) = (call.at(0, 0)?, call.at(1, 1)?);
    let follows = call.flags(2, AT_SYMLINK_FOLLOW | AT_EMPTY_PATH)? & AT_SYMLINK_FOLLOW != 0;
    Ok(call.system.link(from, if follows { Follow::Yes } else { Follow::No }, to).map(|()| 0)?)
}

pub fn symlink(call: &mut Call<'_>) -> Answer {
    let (target, at) = (&call.inputs[0], call.at(0, 1)?);
    if target.is_empty() {
        return Err(Errno::NotFound.into());
    }
    Ok(call.system.symlink(target, at).map(|()| 0)?)
}

pub fn read_link(call: &mut Call<'_>) -> Answer {
    let (at, capacity) = (call.at(0, 0)?, call.numbers[1] as usize);
    let mut target = match at.1 {
        _ if capacity == 0 => return Err(Errno::Invalid.into()),
        b"/proc/self/exe" => executable(call).ok_or(Errno::NotFound)?,
        _ => call.system.read_link(at)?.to_vec(),
    };
    target.truncate(capacity);
    Ok(call.reply(target))
}

fn executable(call: &Call<'_>) -> Option<Vec<u8>> {
    let known = call.system.process.executable.as_ref().map(|own| own.path.clone());
    known.or_else(|| call.settings.own_path().map(String::into_bytes))
}

pub fn real_path(call: &mut Call<'_>) -> Answer {
    let At(_, path) = call.at(0, 0)?;
    let real = call.system.real_path(path)?;
    call.reply(&real[..real.len().min(call.numbers[1] as usize)]);
    Ok(real.len() as u64)
}

/// Whether a file's `mode` grants the permissions that `access(2)` is asked about in `wanted`. The
/// guest's user owns every file, so only the owner's bits count.
fn allows(mode: u32, wanted: u32) -> bool {
    mode >> 6 & wanted == wanted
}

pub fn access(call: &mut Call<'_>) -> Answer {
    let wanted = call.flags(1, R_OK | W_OK | X_OK)?;
    let flags = call.flags(2, AT_EACCESS | AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH)?;
    let inode = target(call, flags)?.ok_or(Errno::Invalid)?;
    if allows(call.system.metadata(inode)?.mode, wanted) {
        Ok(0)
    } else {
        Err(Errno::Access.into())
    }
}

pub fn set_mode(call: &mut Call<'_>) -> Answer {
    let flags = call.flags(2, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH)?;
    let inode = target(call, flags)?.ok_or(Errno::NotSupported)?;
    if call.system.metadata(inode)?.file_type == FileType::Symlink {
        return Err(Errno::NotSupported.into());
    }
    Ok(call.system.set_mode(inode, call.int(1)).map(|()| 0)?)
}

/// Handles the `chown` functions. They succeed only if the owner and the group stay the same, since
/// the guest is not root.
pub fn set_owner(call: &mut Call<'_>) -> Answer {
    target(call, call.flags(3, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH)?)?;
    let stays = |id| matches!(id, USER_ID | u32::MAX);
    if stays(call.int(1)) && stays(call.int(2)) { Ok(0) } else { Err(Errno::NotPermitted.into()) }
}

pub fn change_directory(call: &mut Call<'_>) -> Answer {
    let folder = target(call, call.int(1))?.ok_or(Errno::NotDirectory)?;
    Ok(call.system.set_current_dir(folder).map(|()| 0)?)
}

pub fn current_dir(call: &mut Call<'_>) -> Answer {
    let path = [call.system.current_dir()?, vec![0]].concat();
    match call.numbers[0] as usize {
        0 => Err(Errno::Invalid.into()),
        capacity if capacity < path.len() => Err(Errno::Range.into()),
        _ => call.finish(path),
    }
}

pub fn set_umask(call: &mut Call<'_>) -> Answer {
    let mask = call.int(0) & 0o777;
    Ok(std::mem::replace(&mut call.system.process.umask, mask).into())
}

pub fn list(call: &mut Call<'_>) -> Answer {
    let (fd, capacity, width) = (call.fd(0), call.numbers[1] as usize, call.width);
    if !call.system.access(fd)?.read {
        return Err(Errno::BadDescriptor.into());
    }
    let mut position = call.system.seek(fd, Seek::Current, 0).map_err(|error| match error {
        SystemError::Errno(Errno::NotSeekable) => Errno::NotDirectory.into(),
        other => other,
    })?;
    let most = capacity / dirent::d_name.place() as usize + 1;
    for entry in call.system.list(fd, position, most)? {
        let length = (dirent::d_name.place() as usize + entry.name.len() + 1).next_multiple_of(8);
        match call.output.len() {
            used if used + length <= capacity => position += 1,
            0 => return Err(Errno::Invalid.into()),
            _ => break,
        }
        // A name from the host may be longer than Linux allows, and is then longer than the struct.
        let head = Record::new(dirent::SIZE, width)
            .with(dirent::d_ino, entry.inode.0)
            .with(dirent::d_off, position)
            .with(dirent::d_reclen, length as u64)
            .with(dirent::d_type, type_bits(entry.file_type) >> 12);
        let end = call.output.len() + length;
        call.output
            .extend(head.as_ref()[..dirent::d_name.place() as usize].iter().chain(&entry.name));
        call.output.resize(end, 0);
    }
    call.system.seek(fd, Seek::Start, position as i64)?;
    Ok(call.reply([]))
}

/// Returns the `S_IFMT` bits of a mode for a type of file.
pub fn type_bits(file_type: FileType) -> u32 {
    match file_type {
        FileType::File => S_IFREG,
        FileType::Directory => S_IFDIR,
        FileType::Symlink => S_IFLNK,
        FileType::Device(_) => S_IFCHR,
        FileType::Pipe => S_IFIFO,
        FileType::Socket => S_IFSOCK,
        FileType::Other => 0,
    }
}
