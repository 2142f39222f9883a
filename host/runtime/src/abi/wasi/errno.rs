//! WASI's numbers for errors.

use molerun_world::Errno;

/// Returns WASI's number for an error code of the simulated Linux.
pub(super) fn code(errno: Errno) -> u16 {
    match errno {
        Errno::Access => 2,
        Errno::Again => 6,
        Errno::BadDescriptor => 8,
        Errno::Exists => 20,
        Errno::BadAddress => 21,
        Errno::BadEncoding => 25,
        Errno::Invalid => 28,
        Errno::IsDirectory => 31,
        Errno::Loop => 32,
        Errno::TooManyOpen => 33,
        Errno::NameTooLong => 37,
        Errno::NotFound => 44,
        Errno::NoSpace => 51,
        Errno::NotDirectory => 54,
        Errno::NotEmpty => 55,
        Errno::NotSocket => 57,
        Errno::NotSupported => 58,
        Errno::NotPermitted => 63,
        Errno::BrokenPipe => 64,
        Errno::NotSeekable => 70,
        Errno::Escapes => 76,
        // This is `EIO`. The remaining codes come only from operations that WASI lacks.
        _ => 29,
    }
}
