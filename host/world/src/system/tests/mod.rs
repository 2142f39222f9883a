mod files;
mod locks;
mod network;
mod polling;
mod processes;
mod waiters;

use crate::*;

const BLOCKING: Status = Status { append: false, nonblocking: false };

/// Runs a test on a simulated machine that has no host folders mounted.
fn in_empty_world(test: impl FnOnce(&mut System<'_>)) {
    let mut world = World::new(&Config { max_files: 1 << 20, ..Config::default() });
    let mut process = Process::new(&mut world);
    test(&mut System { world: &mut world, process: &mut process });
}

fn take(system: &mut System<'_>, fd: Fd, count: u64) -> SystemResult<String> {
    let mut bytes = Vec::new();
    system.read(fd, None, count, &mut bytes).map(|()| String::from_utf8(bytes).unwrap())
}

/// Writes to a descriptor until the write would block, and returns how many bytes went in.
fn fill(system: &mut System<'_>, fd: Fd) -> usize {
    let mut total = 0;
    loop {
        match system.write(fd, None, &[b'x'; 50_000]) {
            Ok(count) => total += count,
            Err(error) => break assert_eq!(error, SystemError::WouldBlock),
        }
    }
    total
}

fn fails<T>(errno: Errno) -> SystemResult<T> {
    Err(errno.into())
}
