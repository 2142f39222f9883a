//! What is known of a file, and its times.

use molerun_world::{Access, Device, Errno, FileType, Inode, Metadata, SetTime};

use super::call::{Answer, Call, USER_ID};
use super::constants::*;
use super::function::{Function, function};
use super::layout::SECOND;
use super::layouts::{stat, statfs, statvfs, statx, statx_timestamp};
use super::param::Param::{self, *};
use super::param::{Shape, TWO_TIMESPECS, TWO_TIMEVALS};
use super::paths::{HERE, NO_FOLLOW, target, type_bits};

const BLOCK: u64 = 4096;
const STAT: Param = Out(&Shape::of(stat::SIZE, &[]));
const STATX: Param = Out(&Shape::of(statx::SIZE, &[]));
const STATVFS: Param = Out(&Shape::of(statvfs::SIZE, &[]));
const STATFS: Param = Out(&Shape::of(statfs::SIZE, &[]));
const FOLLOW: Param = Fixed(0);
const ITSELF: Param = Fixed(AT_EMPTY_PATH);
const LOOKUP_FLAGS: u32 =
    AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH | AT_NO_AUTOMOUNT | AT_STATX_SYNC_TYPE;

pub(super) const FUNCTIONS: &[Function] = &[
    function("stat", &[HERE, Text, STAT, FOLLOW], stat).wide_as("__stat_time64"),
    function("lstat", &[HERE, Text, STAT, NO_FOLLOW], stat).wide_as("__lstat_time64"),
    function("fstat", &[Descriptor, STAT, ITSELF], stat).wide_as("__fstat_time64"),
    function("fstatat", &[Int, Text, STAT, Int], stat).wide_as("__fstatat_time64"),
    function("statx", &[Int, Text, Int, Unused, STATX], statx),
    function("statvfs", &[HERE, Text, STATVFS, FOLLOW], space),
    function("fstatvfs", &[Descriptor, STATVFS, ITSELF], space),
    function("statfs", &[HERE, Text, STATFS, FOLLOW], file_system),
    function("fstatfs", &[Descriptor, STATFS, ITSELF], file_system),
    function("utimensat", &[Int, Text, Maybe(&TWO_TIMESPECS), Int], set_times::<1>)
        .wide_as("__utimensat_time64"),
    function("futimens", &[Descriptor, Maybe(&TWO_TIMESPECS), ITSELF], set_times::<1>)
        .wide_as("__futimens_time64")
        .ignored_by_fake(),
    function("utimes", &[HERE, Text, Maybe(&TWO_TIMEVALS), FOLLOW], set_times::<1000>)
        .wide_as("__utimes_time64"),
    function("lutimes", &[HERE, Text, Maybe(&TWO_TIMEVALS), NO_FOLLOW], set_times::<1000>)
        .wide_as("__lutimes_time64"),
    function("futimes", &[Descriptor, Maybe(&TWO_TIMEVALS), ITSELF], set_times::<1000>)
        .wide_as("__futimes_time64")
        .ignored_by_fake(),
    function("getxattr", &[HERE, Text, Unused, Unused, Unused, FOLLOW], no_attributes),
    function("lgetxattr", &[HERE, Text, Unused, Unused, Unused, NO_FOLLOW], no_attributes),
    function("fgetxattr", &[Descriptor, Unused, Unused, Unused, ITSELF], no_attributes),
    function("setxattr", &[HERE, Text, Unused, Unused, Unused, Unused, FOLLOW], no_attributes),
    function("lsetxattr", &[HERE, Text, Unused, Unused, Unused, Unused, NO_FOLLOW], no_attributes),
    function("fsetxattr", &[Descriptor, Unused, Unused, Unused, Unused, ITSELF], no_attributes),
    function("removexattr", &[HERE, Text, Unused, FOLLOW], no_attributes),
    function("lremovexattr", &[HERE, Text, Unused, NO_FOLLOW], no_attributes),
    function("fremovexattr", &[Descriptor, Unused, ITSELF], no_attributes),
    function("listxattr", &[HERE, Text, Unused, Unused, FOLLOW], no_attributes),
    function("llistxattr", &[HERE, Text, Unused, Unused, NO_FOLLOW], no_attributes),
    function("flistxattr", &[Descriptor, Unused, Unused, ITSELF], no_attributes),
];

/// What the world knows, in Linux's terms.
struct Described {
    found: Metadata,
    /// The minor number of its device. Streams have one of their own, since they are numbered apart.
    device: u32,
    mode: u32,
    /// The minor number of a device itself, whose major number is 1.
    special: Option<u32>,
}

impl Described {
    fn blocks(&self) -> u64 {
        if self.found.file_type == FileType::Symlink {
            0
        } else {
            self.found.size.div_ceil(BLOCK) * 8
        }
    }
}

fn describe(call: &mut Call<'_>) -> Answer<Described> {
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
            // The standard streams, which alone go one way, look like pipes.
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
    Ok(Described { found, device, mode, special })
}

fn stat(call: &mut Call<'_>) -> Answer {
    let described @ Described { found, .. } = &describe(call)?;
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

fn statx(call: &mut Call<'_>) -> Answer {
    let described @ Described { found, .. } = &describe(call)?;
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

/// All the blocks of the file system, which is as large as the limit on files, and the free ones.
fn blocks(call: &mut Call<'_>) -> Answer<(u64, u64)> {
    target(call, call.int(1))?;
    Ok((call.settings.world.max_files / BLOCK, call.system.free_space() / BLOCK))
}

fn file_system(call: &mut Call<'_>) -> Answer {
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

fn space(call: &mut Call<'_>) -> Answer {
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

/// `UNIT` is the nanoseconds that the parts of a second are counted in.
fn set_times<const UNIT: u64>(call: &mut Call<'_>) -> Answer {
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

/// The file system has no extended attributes.
fn no_attributes(call: &mut Call<'_>) -> Answer {
    target(call, call.int(1))?;
    Err(Errno::NotSupported.into())
}
