//! The rows of the C functions that name files, and that read and change their metadata and locks.

use crate::abi::linux::calls::constants::*;
use crate::abi::linux::calls::param::Param::{
    self, Descriptor, Fixed, Int, Long, Maybe, Mode, Text, Unused,
};
use crate::abi::linux::calls::param::{BUFFER, TWO_TIMESPECS, TWO_TIMEVALS};
use crate::abi::linux::calls::{Returns, locks, on_world, paths, status};
use crate::abi::linux::row::{IntoRow, Row, rows};

// A function such as `stat` shares the handler of `fstatat`. These stand for the arguments that it lacks.
const HERE: Param = Fixed(AT_FDCWD);
const NO_FLAGS: Param = Fixed(0);
const FOLLOW: Param = Fixed(0);
const NO_FOLLOW: Param = Fixed(AT_SYMLINK_NOFOLLOW);
const ITSELF: Param = Fixed(AT_EMPTY_PATH);
const CREATE: Param = Fixed(O_CREAT | O_WRONLY | O_TRUNC);

pub(super) fn all() -> Vec<Row> {
    rows![
        // Paths and folders
        on_world("open", &[HERE, Text, Int, Mode], paths::open),
        on_world("openat", &[Int, Text, Int, Mode], paths::open),
        on_world("creat", &[HERE, Text, CREATE, Int], paths::open),
        on_world("truncate", &[HERE, Text, Long], paths::truncate),
        on_world("mkdir", &[HERE, Text, Int], paths::create_directory),
        on_world("mkdirat", &[Int, Text, Int], paths::create_directory),
        on_world("mkfifo", &[HERE, Text, Int], paths::create_pipe),
        on_world("mkfifoat", &[Int, Text, Int], paths::create_pipe),
        on_world("mknod", &[HERE, Text, Int, Long], paths::create_node),
        on_world("mknodat", &[Int, Text, Int, Long], paths::create_node),
        on_world("rmdir", &[HERE, Text, Fixed(AT_REMOVEDIR)], paths::unlink),
        on_world("unlink", &[HERE, Text, NO_FLAGS], paths::unlink),
        on_world("unlinkat", &[Int, Text, Int], paths::unlink),
        on_world("rename", &[HERE, Text, HERE, Text, NO_FLAGS], paths::rename),
        on_world("renameat", &[Int, Text, Int, Text, NO_FLAGS], paths::rename),
        on_world("renameat2", &[Int, Text, Int, Text, Int], paths::rename).number(SYS_renameat2),
        on_world("link", &[HERE, Text, HERE, Text, NO_FLAGS], paths::link),
        on_world("linkat", &[Int, Text, Int, Text, Int], paths::link),
        on_world("symlink", &[Text, HERE, Text], paths::symlink),
        on_world("symlinkat", &[Text, Int, Text], paths::symlink),
        on_world("readlink", &[HERE, Text, BUFFER], paths::read_link),
        on_world("readlinkat", &[Int, Text, BUFFER], paths::read_link),
        on_world("access", &[HERE, Text, Int, NO_FLAGS], paths::access),
        on_world("faccessat", &[Int, Text, Int, Int], paths::access).number(SYS_faccessat2),
        on_world("chmod", &[HERE, Text, Int, NO_FLAGS], paths::set_mode),
        on_world("fchmodat", &[Int, Text, Int, Int], paths::set_mode),
        on_world("fchmod", &[Descriptor, Int, Fixed(AT_EMPTY_PATH)], paths::set_mode)
            .ignored_by_fake()
            .number(SYS_fchmod),
        on_world("chown", &[HERE, Text, Int, Int, NO_FLAGS], paths::set_owner),
        on_world("lchown", &[HERE, Text, Int, Int, NO_FOLLOW], paths::set_owner),
        on_world("fchownat", &[Int, Text, Int, Int, Int], paths::set_owner),
        on_world("fchown", &[Descriptor, Int, Int, Fixed(AT_EMPTY_PATH)], paths::set_owner)
            .ignored_by_fake(),
        on_world("chdir", &[HERE, Text, NO_FLAGS], paths::change_directory),
        on_world("fchdir", &[Descriptor, Fixed(AT_EMPTY_PATH)], paths::change_directory)
            .ignored_by_fake(),
        on_world("getcwd", &[BUFFER], paths::current_dir).returns(Returns::Buffer),
        on_world("getdents64", &[Descriptor, BUFFER], paths::list)
            .for_fake(|call| call.finish([]))
            .number(SYS_getdents64),
        on_world("umask", &[Int], paths::set_umask),
        // Unlike the C function, the system call has no flags.
        on_world("fchmodat", &[Int, Text, Int, NO_FLAGS], paths::set_mode)
            .only_by_number(SYS_fchmodat),
        on_world("realpath", &[HERE, Text, BUFFER], paths::real_path).internal(),
        // The metadata of files
        on_world("stat", &[HERE, Text, status::STAT, FOLLOW], status::stat)
            .wide_as("__stat_time64"),
        on_world("lstat", &[HERE, Text, status::STAT, NO_FOLLOW], status::stat)
            .wide_as("__lstat_time64"),
        on_world("fstat", &[Descriptor, status::STAT, ITSELF], status::stat)
            .wide_as("__fstat_time64"),
        on_world("fstatat", &[Int, Text, status::STAT, Int], status::stat)
            .wide_as("__fstatat_time64"),
        on_world("statx", &[Int, Text, Int, Unused, status::STATX], status::statx)
            .number(SYS_statx),
        on_world("statvfs", &[HERE, Text, status::STATVFS, FOLLOW], status::space),
        on_world("fstatvfs", &[Descriptor, status::STATVFS, ITSELF], status::space),
        on_world("statfs", &[HERE, Text, status::STATFS, FOLLOW], status::file_system),
        on_world("fstatfs", &[Descriptor, status::STATFS, ITSELF], status::file_system),
        on_world("utimensat", &[Int, Text, Maybe(&TWO_TIMESPECS), Int], status::set_times::<1>)
            .wide_as("__utimensat_time64"),
        on_world("futimens", &[Descriptor, Maybe(&TWO_TIMESPECS), ITSELF], status::set_times::<1>)
            .wide_as("__futimens_time64")
            .ignored_by_fake(),
        on_world("utimes", &[HERE, Text, Maybe(&TWO_TIMEVALS), FOLLOW], status::set_times::<1000>)
            .wide_as("__utimes_time64"),
        on_world(
            "lutimes",
            &[HERE, Text, Maybe(&TWO_TIMEVALS), NO_FOLLOW],
            status::set_times::<1000>
        )
        .wide_as("__lutimes_time64"),
        on_world("futimes", &[Descriptor, Maybe(&TWO_TIMEVALS), ITSELF], status::set_times::<1000>)
            .wide_as("__futimes_time64")
            .ignored_by_fake(),
        on_world("getxattr", &[HERE, Text, Unused, Unused, Unused, FOLLOW], status::no_attributes),
        on_world(
            "lgetxattr",
            &[HERE, Text, Unused, Unused, Unused, NO_FOLLOW],
            status::no_attributes
        ),
        on_world("fgetxattr", &[Descriptor, Unused, Unused, Unused, ITSELF], status::no_attributes),
        on_world(
            "setxattr",
            &[HERE, Text, Unused, Unused, Unused, Unused, FOLLOW],
            status::no_attributes
        ),
        on_world(
            "lsetxattr",
            &[HERE, Text, Unused, Unused, Unused, Unused, NO_FOLLOW],
            status::no_attributes
        ),
        on_world(
            "fsetxattr",
            &[Descriptor, Unused, Unused, Unused, Unused, ITSELF],
            status::no_attributes
        ),
        on_world("removexattr", &[HERE, Text, Unused, FOLLOW], status::no_attributes),
        on_world("lremovexattr", &[HERE, Text, Unused, NO_FOLLOW], status::no_attributes),
        on_world("fremovexattr", &[Descriptor, Unused, ITSELF], status::no_attributes),
        on_world("listxattr", &[HERE, Text, Unused, Unused, FOLLOW], status::no_attributes),
        on_world("llistxattr", &[HERE, Text, Unused, Unused, NO_FOLLOW], status::no_attributes),
        on_world("flistxattr", &[Descriptor, Unused, Unused, ITSELF], status::no_attributes),
        // Locks
        on_world("flock", &[Descriptor, Int], locks::lock_whole).ignored_by_fake(),
    ]
}
