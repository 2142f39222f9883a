//! Steps that start children, let them take steps, signal them and wait for them.
//!
//! A child is this program again. Only one process of a sequence acts at a time: the parent sends a
//! child the seed of a step, and waits until the child has answered or ended.

use std::collections::BTreeMap;
use std::ffi::c_int;
use std::io::Read;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::Command;

use super::{Steps, signals};
use crate::call::{Named, Zeroed, buffer, errno};
use crate::process::{Child, Kind, Process, copy_out_of_reach};

pub const OPENING: Steps = &[(1, spawn)];
pub const STEPS: Steps = &[(2, spawn), (14, step), (3, kill), (4, wait), (1, groups)];

/// The first argument of a child.
pub const CHILD_FLAG: &str = "--child";
/// The seed with which a parent only asks a child to answer.
pub const NO_STEP: [u8; 8] = [0; 8];
const MOST_CHILDREN: usize = 3;

/// Moves a descriptor of the sequence's own machinery to a number that no step can name.
pub fn out_of_reach(fd: OwnedFd) -> OwnedFd {
    let copy = copy_out_of_reach(fd.as_raw_fd());
    // SAFETY: the descriptor is open and new, and nothing else owns it.
    unsafe { OwnedFd::from_raw_fd(copy) }
}

/// Reads the parent's descriptors from a child's argument, and keeps those that `exec` has left open.
pub fn inherited(argument: &str) -> BTreeMap<c_int, Kind> {
    let pairs = argument.split_terminator(',').map(|pair| pair.split_once('=').unwrap());
    let kinds =
        pairs.map(|(fd, kind)| (fd.parse().unwrap(), Kind::ALL[kind.parse::<usize>().unwrap()]));
    kinds.filter(|&(fd, _): &(c_int, _)| call!(silent fcntl(fd, named!(F_GETFD))) != -1).collect()
}

fn spawn(process: &mut Process) {
    if process.is_child || process.children.len() == MOST_CHILDREN {
        return;
    }
    let (ours, theirs) = UnixStream::pair().unwrap();
    let [ours, theirs] = [ours, theirs].map(|end| out_of_reach(end.into()));
    let kinds = process.descriptors.iter().map(|(fd, &kind)| format!("{fd}={},", kind as usize));
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args([CHILD_FLAG, process.area, &kinds.collect::<String>()]).stdin(theirs);
    let has_own_group = process.chance(30);
    if has_own_group {
        command.process_group(0);
    }
    println!("spawn child {}, in its own group: {has_own_group}", process.children.len());
    let id = command.spawn().unwrap().id() as libc::pid_t;
    drop(command);
    let mut child = Child { id, channel: Some(ours.into()) };
    await_answer(&mut child);
    process.children.push(child);
}

/// Waits until a child has answered, or else until it has ended.
fn await_answer(child: &mut Child) {
    if child.channel.as_mut().is_some_and(|channel| channel.read_exact(&mut [0]).is_err()) {
        child.channel = None;
        let mut info = libc::siginfo_t::zeroed();
        let (id, flags) = (child.id as libc::id_t, libc::WEXITED | libc::WNOWAIT);
        while call!(silent waitid(named!(P_PID), id, &mut info, flags)) == -1
            && errno() == libc::EINTR
        {}
        println!("(the child has ended)");
    }
}

fn ask(child: &mut Child, mut seed: [u8; 8]) {
    if let Some(channel) = &child.channel {
        call!(silent send(channel.as_raw_fd(), buffer(&mut seed), seed.len(), named!(MSG_NOSIGNAL)));
    }
    await_answer(child);
}

/// Chooses a child, and gives its index and its process ID. None if there is no child.
fn choose(process: &mut Process) -> Option<(usize, Named<libc::pid_t>)> {
    let index = process.index(process.children.len())?;
    Some((index, Named(process.children[index].id, format!("child {index}"))))
}

/// In a parent, lets a child take a step. In a child, seldom exits.
fn step(process: &mut Process) {
    if process.is_child && process.chance(15) {
        let code = process.pick(&[0, 1, 255, 256]);
        println!("exit({code})");
        std::process::exit(code);
    }
    let Some((index, _)) = choose(process) else { return };
    println!("in child {index}:");
    ask(&mut process.children[index], process.random.u64(1..).to_le_bytes());
    println!("back in the parent");
}

fn kill(process: &mut Process) {
    let Some((index, id)) = choose(process) else { return };
    let signal = if process.chance(20) { libc::SIGKILL } else { signals::choose(process) };
    // A negative ID names the group that the child leads, if it leads one.
    let id = if process.chance(20) { Named(-id.0, format!("the group of {}", id.1)) } else { id };
    // Linux may soon reuse the ID of a child that was reaped without a wait.
    if is_reaped(&process.children[index]) {
        return;
    }
    call!(kill(id, signal));
    ask(&mut process.children[index], NO_STEP);
}

fn is_reaped(child: &Child) -> bool {
    let (mut info, flags) =
        (libc::siginfo_t::zeroed(), libc::WEXITED | libc::WNOWAIT | libc::WNOHANG);
    call!(silent waitid(named!(P_PID), child.id as libc::id_t, &mut info, flags)) == -1
}

fn wait(process: &mut Process) {
    let id = match choose(process) {
        Some((_, id)) if process.children.len() > 1 || process.chance(50) => id,
        _ => one_of!(process, (-1) (-1) 0),
    };
    let flags = named!(WNOHANG) | some_of!(process, WUNTRACED 10, WCONTINUED 10, WEXITED 3);
    let mut status = 0;
    let Some(found) = call!(hidden waitpid(id, &mut status, flags)) else { return };
    let index = process.children.iter().position(|child| i64::from(child.id) == found);
    show!("child {index:?} with the status {status:#x}");
    index.map(|index| process.children.remove(index));
}

fn groups(process: &mut Process) {
    let id = choose(process).map_or(named!(0), |(_, id)| id);
    if process.children.iter().any(|child| child.id == id.0 && is_reaped(child)) {
        return;
    }
    // Whether the first process leads its group and its session depends on who started it.
    if process.is_child && process.chance(50) {
        call!(hidden setsid());
    } else if process.is_child || id.0 != 0 {
        call!(setpgid(id.clone(), process.pick(&[0, 0, -1])));
    } else {
        return;
    }
    let own = if id.0 == 0 { call!(silent getpid()) } else { id.0 };
    show!("it leads a group: {}", call!(silent getpgid(id.clone())) == own);
    show!("it leads a session: {}", call!(silent getsid(id)) == own);
}

/// Ends the children that still run, by closing their channels.
pub fn end_all(process: &mut Process) {
    for child in &mut process.children {
        child
            .channel
            .iter()
            .for_each(|channel| channel.shutdown(std::net::Shutdown::Write).unwrap());
        await_answer(child);
    }
}
