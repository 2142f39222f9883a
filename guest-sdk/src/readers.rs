//! The default methods of `Read`, for files and sockets. std overrides them with faster versions
//! that never call `read`. While `read` has a mole, the host redirects those versions to the
//! defaults here.

use std::fs::File;
use std::hint::black_box;
use std::io::{self, Read};
use std::net::TcpStream;

/// A reader that implements only `read`, so that all its other methods are `Read`'s defaults. The
/// host finds this type by name, and passes the address of a `T` as the address of the wrapper.
#[repr(transparent)]
struct OnlyRead<T>(T);

impl<T: Read> Read for OnlyRead<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

/// Makes the linker keep the vtables of `OnlyRead`, a wrapper with the default methods of `Read`, for
/// files and sockets. The host calls those defaults so that every way of reading reaches a mole on
/// `read`. A vtable has even the unstable methods, which this crate cannot name.
pub(crate) fn link() {
    fn erase<T: Read + 'static>(reader: *mut OnlyRead<T>) -> *mut dyn Read {
        reader
    }
    black_box((
        erase::<File> as *const (),
        erase::<&File> as *const (),
        erase::<TcpStream> as *const (),
        erase::<&TcpStream> as *const (),
    ));
}
