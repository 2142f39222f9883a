use std::fmt::Debug;
use std::fs::File;
use std::io;
use std::net::{TcpListener, TcpStream};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

/// Calls a C function, and gives its result or `errno`. The caller passes valid pointers.
macro_rules! c {
    ($function:ident($($arg:expr),* $(,)?)) => {
        // SAFETY: as the macro says.
        match unsafe { libc::$function($($arg),*) } as i64 {
            -1 => Err(std::io::Error::last_os_error().raw_os_error().unwrap()),
            value => Ok::<i64, i32>(value),
        }
    };
}

/// A pause that is long enough for another thread to block. No test fails if that thread has not
/// blocked yet.
pub const MOMENT: Duration = Duration::from_millis(20);

/// A new temporary folder, which is removed when this value is dropped.
pub struct Folder(pub PathBuf);

impl Folder {
    pub fn new() -> Folder {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let name =
            format!("syscalls-{}-{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        let path = std::env::temp_dir().canonicalize().unwrap().join(name);
        std::fs::create_dir(&path).unwrap();
        Folder(path)
    }

    pub fn join(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// Opens a file to read and write it, creating it if need be.
    pub fn open(&self, name: &str) -> File {
        File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(self.join(name))
            .unwrap()
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        std::fs::remove_dir_all(&self.0).unwrap();
    }
}

#[track_caller]
pub fn errno<T: Debug>(result: io::Result<T>) -> i32 {
    result.unwrap_err().raw_os_error().unwrap()
}

#[track_caller]
pub fn own<T: From<OwnedFd>>(opened: Result<i64, i32>) -> T {
    // SAFETY: the call that gave the descriptor has just opened it.
    unsafe { OwnedFd::from_raw_fd(opened.unwrap() as i32) }.into()
}

/// Returns a C struct that is all zeros. `T` must be a type for which that is valid.
pub fn zeroed<T: Copy>() -> T {
    // SAFETY: all zeros is a value of each struct that this is used for.
    unsafe { std::mem::zeroed() }
}

/// Returns the events that `poll` reports for a descriptor, without waiting.
pub fn conditions(fd: &impl AsRawFd) -> i16 {
    poll(fd, libc::POLLIN | libc::POLLOUT | libc::POLLRDHUP, 0)
}

/// Waits for what a kernel may take a moment to deliver.
#[track_caller]
pub fn wait_for(fd: &impl AsRawFd, events: i16) {
    assert_ne!(poll(fd, events, 60_000) & events, 0);
}

fn poll(fd: &impl AsRawFd, events: i16, timeout: i32) -> i16 {
    let mut entry = libc::pollfd { fd: fd.as_raw_fd(), events, revents: -1 };
    c!(poll(&mut entry, 1, timeout)).unwrap();
    entry.revents
}

pub fn set_option<T>(socket: &impl AsRawFd, level: i32, name: i32, value: T) -> Result<i64, i32> {
    c!(setsockopt(
        socket.as_raw_fd(),
        level,
        name,
        (&raw const value).cast(),
        size_of::<T>() as u32
    ))
}

pub fn option<T: Copy>(socket: &impl AsRawFd, level: i32, name: i32) -> T {
    let (mut value, mut length) = (zeroed::<T>(), size_of::<T>() as u32);
    c!(getsockopt(socket.as_raw_fd(), level, name, (&raw mut value).cast(), &mut length)).unwrap();
    assert_eq!(length as usize, size_of::<T>());
    value
}

/// Returns the client's end and the server's end of a new TCP connection.
pub fn connection() -> (TcpStream, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    (TcpStream::connect(listener.local_addr().unwrap()).unwrap(), listener.accept().unwrap().0)
}

pub fn read_some(mut source: impl io::Read) -> io::Result<String> {
    let mut buffer = [0; 100];
    let count = source.read(&mut buffer)?;
    Ok(String::from_utf8(buffer[..count].to_vec()).unwrap())
}

pub fn pattern(length: usize) -> Vec<u8> {
    let mut bytes = Vec::from_iter(0..251).repeat(length / 251 + 1);
    bytes.truncate(length);
    bytes
}
