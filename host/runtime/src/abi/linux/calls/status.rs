//! Handlers for `stat` and its relatives, for the times of files, and for extended attributes.

use molerun_world::{Access, Device, Errno, FileType, Inode, Metadata, SetTime};

use super::call::{Answer, Call, USER_ID};
use super::constants::*;
use super::layout::SECOND;
use super::layouts::{stat, statfs, statvfs, statx, statx_timestamp};
use super::param::Param::{self, *};
use super::param::Shape;
use super::paths::{target, type_bits};

const BLOCK: u64 = 4096;
pub const STAT: Param = Out(&Shape::of(stat::SIZE, &[]));
pub const STATX: Param = Out(&Shape::of(statx::SIZE, &[]));
pub const STATVFS: Param = Out(&Shape::of(statvfs::SIZE, &[]));
pub const STATFS: Param = Out(&Shape::of(statfs::SIZE, &[]));
const LOOKUP_FLAGS: u32 =
    AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH | AT_NO_AUTOMOUNT | AT_STATX_SYNC_TYPE;

/// A file's metadata from the simulated file system, with the further fields that Linux's `stat`
/// reports.
struct LinuxMetadata {
    found: Metadata,
    /// The minor number of the device that holds the file. Streams are on a second device, since
    /// their inodes are numbered separately.
    device: u32,
    mode: u32,
    /// For a character device such as `/dev/null`, its minor number. Its major number is always 1.
    special: Option<u32>,
}

impl LinuxMetadata {
    fn blocks(&self) -> u64 {
        if self.found.file_type == FileType::Symlink {
            0
        } else {
            self.found.size.div_ceil(BLOCK) * 8
        }
    }
}

fn describe(call: &mut Call<'_>) -> Answer<LinuxMetadata> {
    let inode = target(call, call.flags(1, LOOKUP_FLAGS)?)?;
    let mut found = match inode {
        Some(inode) => call.system.metadata(inode)?,
        None => call.system.metadata_of(call.fd(0))?,
    };
    match found.file_type {
        FileType::Directory if found.links > 0 => {
            (found.links, found.size) = (call.system.folder_links(found.inode)?, BLOCK);
        }
        FileType::Other if inode.is_none() => {
            // The standard streams look like pipes. They are the only such streams that go one way.
            if call.system.access(call.fd(0))? != Access::READ_WRITE {
                found.file_type = FileType::Pipe;
            }
            let inode = Inode(u64::MAX - call.numbers[0]);
            (found.inode, found.mode, found.links) = (inode, 0o600, 1);
        }
        _ => {}
    }
    let special = match found.file_type {
        FileType::Device(Device::Null) => Some(3),
        FileType::Device(Device::Zero) => Some(5),
        FileType::Device(Device::Full) => Some(7),
        FileType::Device(Device::Random) => Some(8),
        FileType::Device(Device::Urandom) => Some(9),
        _ => None,
    };
    let (device, mode) =
        (if inode.is_some() { 1 } else { 2 }, type_bits(found.file_type) | found.mode);
    Ok(LinuxMetadata { found, device, mode, special })
}

pub fn stat(call: &mut Call<'_>) -> Answer {
    let described @ LinuxMetadata { found, .. } = &describe(call)?;
    let record = (call.record(stat::SIZE))
        .with(stat::st_dev, described.device)
        .with(stat::st_ino, found.inode.0)
        .with(stat::st_mode, described.mode)
        .with(stat::st_nlink, found.links)
        .with(stat::st_uid, USER_ID)
        .with(stat::st_gid, USER_ID)
        .with(stat::st_rdev, described.special.map_or(0, |minor| 1 << 8 | minor))
        .with(stat::st_size, found.size)
        .with(stat::st_blksize, BLOCK)
        .with(stat::st_blocks, described.blocks())
        .with_time(stat::st_atime, stat::st_atime_nsec, found.accessed)?
        .with_time(stat::st_mtime, stat::st_mtime_nsec, found.modified)?
        .with_time(stat::st_ctime, stat::st_ctime_nsec, found.changed)?;
    call.finish(record)
}

pub fn statx(call: &mut Call<'_>) -> Answer {
    let described @ LinuxMetadata { found, .. } = &describe(call)?;
    let mut record = (call.record(statx::SIZE))
        .with(statx::stx_mask, STATX_BASIC_STATS | STATX_BTIME)
        .with(statx::stx_dev_minor, described.device)
        .with(statx::stx_ino, found.inode.0)
        .with(statx::stx_mode, described.mode)
        .with(statx::stx_nlink, found.links)
        .with(statx::stx_uid, USER_ID)
        .with(statx::stx_gid, USER_ID)
        .with(statx::stx_rdev_major, described.special.is_some())
        .with(statx::stx_rdev_minor, described.special.unwrap_or(0))
        .with(statx::stx_size, found.size)
        .with(statx::stx_blksize, BLOCK)
        .with(statx::stx_blocks, described.blocks());
    for (field, time) in [
        (statx::stx_atime, found.accessed),
        (statx::stx_btime, found.created),
        (statx::stx_ctime, found.changed),
        (statx::stx_mtime, found.modified),
    ] {
        let stamp = call.record(statx_timestamp::SIZE);
        let stamp = stamp.with_time(statx_timestamp::tv_sec, statx_timestamp::tv_nsec, time)?;
        record = record.with_bytes(field, stamp.as_ref());
    }
    call.finish(record)
}

/// For `statfs` and `statvfs`, returns the total and the free blocks of the simulated file system,
/// which is as large as the test's limit on file data.
fn blocks(call: &mut Call<'_>) -> Answer<(u64, u64)> {
    target(call, call.int(1))?;
    Ok((call.settings.world.max_files / BLOCK, call.system.free_space() / BLOCK))
}

pub fn file_system(call: &mut Call<'_>) -> Answer {
    let (total, free) = blocks(call)?;
    let record = (call.record(statfs::SIZE))
        .with(statfs::f_type, TMPFS_MAGIC)
        .with(statfs::f_bsize, BLOCK)
        .with(statfs::f_frsize, BLOCK)
        .with(statfs::f_blocks, total)
        .with(statfs::f_bfree, free)
        .with(statfs::f_bavail, free)
        .with(statfs::f_namelen, 255);
    call.finish(record)
}

pub fn space(call: &mut Call<'_>) -> Answer {
    let (total, free) = blocks(call)?;
    let record = (call.record(statvfs::SIZE))
        .with(statvfs::f_bsize, BLOCK)
        .with(statvfs::f_frsize, BLOCK)
        .with(statvfs::f_blocks, total)
        .with(statvfs::f_bfree, free)
        .with(statvfs::f_bavail, free)
        .with(statvfs::f_namemax, 255);
    call.finish(record)
}

/// Handles `utimensat`, `utimes` and their relatives. `UNIT` is the nanoseconds in one unit of each
/// time's sub-second field.
pub fn set_times<const UNIT: u64>(call: &mut Call<'_>) -> Answer {
    let time = |index: usize| match call.numbers[index + 1] {
        _ if call.int(1) == 0 => Ok(SetTime::Now),
        rest if UNIT == 1 && rest == u64::from(UTIME_NOW) => Ok(SetTime::Now),
        rest if UNIT == 1 && rest == u64::from(UTIME_OMIT) => Ok(SetTime::Keep),
        rest if rest < SECOND / UNIT => Ok(SetTime::To(
            i128::from(call.long(index)) * i128::from(SECOND) + i128::from(rest * UNIT),
        )),
        _ => Err(Errno::Invalid),
    };
    let (accessed, modified) = (time(2)?, time(4)?);
    let flags = call.flags(6, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH)?;
    let inode = target(call, flags)?.ok_or(Errno::NotSupported)?;
    Ok(call.system.set_times(inode, accessed, modified).map(|()| 0)?)
}

/// Handles the `xattr` functions, which fail with `ENOTSUP` if the file exists.
pub fn no_attributes(call: &mut Call<'_>) -> Answer {
    target(call, call.int(1))?;
    Err(Errno::NotSupported.into())
}
