//! Starts a WASI guest in a folder other than the root.
//!
//! WASI has no current folder: wasi-libc keeps one, which starts as `/`, and has no means to change
//! it unless the guest calls `chdir` itself. So until it does, the host completes each relative path
//! as it enters the library, and answers `getcwd`.

use std::sync::{Arc, LazyLock};

use crate::abi::wasi::{self, absolute_if_windows};
use crate::catalog::KnownFunction;
use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::ids::Address;
use crate::machine::{Component, Guest, Restart, Scope};

/// To simulate a current folder on WASI, the host makes relative file paths absolute in this many
/// guest buffers, used in turn. The C library keeps pointing into a path until its system call is
/// made, and one call may take several paths.
const PATHS_IN_USE: usize = 4;

/// A guest buffer in which the host makes a relative file path absolute has room for at least twice
/// this many bytes, since a buffer that proves too small is never freed.
const USUAL_PATH_BYTES: u32 = 256;

/// The current folder of a WASI process, which the host tracks until the guest calls `chdir`
/// itself.
#[derive(Clone, Default)]
pub(crate) struct CurrentDir {
    path: Option<Arc<str>>,
    /// The address and the size of each guest buffer in which the host makes a relative file path
    /// absolute. They are used in turn.
    buffers: [(Address, u32); PATHS_IN_USE],
}

impl Component for CurrentDir {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Keep(Self::clone);
}

impl CurrentDir {
    pub fn path(&self) -> Option<&str> {
        self.path.as_deref()
    }
}

/// Makes a WASI guest start in the folder `path`, or with None in the root. It must be called
/// before any guest code runs.
pub(crate) fn start_in(guest: &mut Guest<'_>, path: Option<Arc<str>>) -> Result<(), Error> {
    static HANDLERS: LazyLock<[Arc<dyn Handler>; 3]> =
        LazyLock::new(|| [Arc::new(complete_path), Arc::new(getcwd), Arc::new(chdir)]);
    let path = path.filter(|_| !guest.is_linux());
    let (module, is_set) = (guest.module().clone(), path.is_some());
    guest.state::<wasi::Descriptors>().has_absolute_paths =
        is_set && module.catalog().known(KnownFunction::FindRelpath).is_some();
    guest.state::<CurrentDir>().path = path;
    for &(known, id) in module.catalog().known_functions.iter().filter(|_| is_set) {
        let index = match known {
            KnownFunction::FindRelpath => 0,
            KnownFunction::Getcwd => 1,
            KnownFunction::Chdir => 2,
            _ => continue,
        };
        guest.route(id, Layer::BuiltIn, Arc::clone(&HANDLERS[index]))?;
    }
    Ok(())
}

/// Intercepts a C library function of a WASI guest whose first argument is a file path. It makes a
/// relative path absolute, and passes the call on.
fn complete_path(call: &mut Call<'_>) -> Result<(), Error> {
    let given = call.args[0] as u32;
    let rest = call.guest.bytes().get(given as usize..).unwrap_or_default();
    let path = &rest[..memchr::memchr(0, rest).unwrap_or(0)];
    let on_drive = str::from_utf8(path).ok().and_then(absolute_if_windows);
    // The part that is copied, with its NUL, keeps its labels.
    let (start, copied) =
        match (on_drive, call.guest.peek::<CurrentDir>().and_then(CurrentDir::path)) {
            (Some(whole), _) => (whole + "\0", 0),
            (None, Some(current)) if !matches!(path, [] | [b'/', ..]) => {
                (format!("{}/", current.trim_end_matches('/')), path.len() as u32 + 1)
            }
            _ => return call.proceed(),
        };
    let completed = next_buffer(&mut call.guest, (start.len() as u32).saturating_add(copied))?;
    call.guest.write(completed, start.as_bytes())?;
    call.guest.copy(Address(given), completed + start.len() as u32, copied)?;
    call.restart(&[&[completed.into()], &call.args[1..]].concat())?;
    call.proceed()
}

fn next_buffer(guest: &mut Guest<'_>, size: u32) -> Result<Address, Error> {
    guest.state::<CurrentDir>().buffers.rotate_left(1);
    if guest.state::<CurrentDir>().buffers[0].1 < size {
        let size = size.max(USUAL_PATH_BYTES).saturating_mul(2);
        let address = guest.without_moles(|guest| guest.allocate(size, 1))?;
        guest.state::<CurrentDir>().buffers[0] = (address, size);
    }
    Ok(guest.state::<CurrentDir>().buffers[0].0)
}

fn chdir(call: &mut Call<'_>) -> Result<(), Error> {
    complete_path(call)?;
    if call.results()[..] == [0] {
        call.guest.state::<CurrentDir>().path = None;
    }
    Ok(())
}

fn getcwd(call: &mut Call<'_>) -> Result<(), Error> {
    let Some(path) = call.guest.state::<CurrentDir>().path().map(|path| format!("{path}\0")) else {
        return call.proceed();
    };
    let buffer = match (call.args[0] as u32, call.args[1]) {
        (0, _) => {
            let malloc = call.guest.module().catalog().known(KnownFunction::Malloc);
            let Some(malloc) = malloc else { return call.answer(&[0]) };
            call.guest.call_function(malloc, &[path.len() as u64])?[0] as u32
        }
        (buffer, size) if size >= path.len() as u64 => buffer,
        // Even `/` does not fit in one byte, so the library sets `errno` as it should.
        (buffer, _) => return call.restart(&[buffer.into(), 1]).and_then(|()| call.proceed()),
    };
    if buffer != 0 {
        call.write(buffer, path.as_bytes())?;
    }
    call.answer(&[buffer.into()])
}
