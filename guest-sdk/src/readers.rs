//! `Read`'s own ways to read, for the types that std gives faster ones that never call `read`. While
//! `read` has a mole, the host sends their calls here.

use std::fs::File;
use std::hint::black_box;
use std::io::{self, Read};
use std::net::TcpStream;

/// The host knows it by name, and passes the address of a `T` for its own.
#[repr(transparent)]
struct OnlyRead<T>(T);

impl<T: Read> Read for OnlyRead<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

/// Keeps their vtables in the module. Those have every method, the unstable ones too.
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
