//! WASI preview 1.
//!
//! A call is lifted out of memory into an [`Exchange`], answered there, and lowered again. So the
//! functions never see a pointer, and a trace of exchanges holds no address and outlives a rebuild.

mod fd;
mod marshal;
mod path;
mod process;

pub(crate) use marshal::Exchange;
use marshal::Param::{self, *};

use super::{Errno, Fault, World};
use crate::Error;

pub(crate) const MODULE: &str = "wasi_snapshot_preview1";

type Answer = Result<(), Fault>;

pub(crate) struct Function {
    pub name: &'static str,
    params: &'static [Param],
    answer: fn(&mut World, &mut Exchange) -> Answer,
}

impl Function {
    pub fn find(name: &str) -> Option<&'static Function> {
        FUNCTIONS.iter().find(|function| function.name == name)
    }

    /// Fills in the exchange's reply.
    pub fn answer(&self, world: &mut World, exchange: &mut Exchange) -> Result<(), Error> {
        if exchange.errno == 0 {
            match (self.answer)(world, exchange) {
                Ok(()) => {}
                Err(Fault::Errno(errno)) => exchange.fail(errno),
                Err(Fault::Halt(error)) => return Err(error),
            }
        }
        Ok(())
    }

    /// What a replayed call still does: it prints, and it exits.
    pub fn repeat_effect(&self, world: &mut World, exchange: &mut Exchange) -> Result<(), Error> {
        let prints = self.name == "fd_write" && matches!(exchange.numbers[..], [1 | 2]);
        if self.name == "proc_exit" || prints && exchange.errno == 0 {
            let request = Exchange { numbers: exchange.numbers.clone(), ..Exchange::default() };
            return self
                .answer(world, &mut Exchange { inputs: exchange.inputs.clone(), ..request });
        }
        Ok(())
    }
}

fn no_socket(world: &mut World, call: &mut Exchange) -> Answer {
    world.descriptors.get(call.numbers[0], 0)?;
    Err(Errno::NotSocket.into())
}

const fn function(
    name: &'static str,
    params: &'static [Param],
    answer: fn(&mut World, &mut Exchange) -> Answer,
) -> Function {
    Function { name, params, answer }
}

static FUNCTIONS: [Function; 46] = [
    function("args_get", &[OutStrings], process::args),
    function("args_sizes_get", &[OutInt, OutInt], process::args_sizes),
    function("environ_get", &[OutStrings], process::environ),
    function("environ_sizes_get", &[OutInt, OutInt], process::environ_sizes),
    function("clock_res_get", &[Int, OutLong], process::clock_resolution),
    function("clock_time_get", &[Int, Long, OutLong], process::clock_time),
    function("fd_advise", &[Int, Long, Long, Int], fd::advise),
    function("fd_allocate", &[Int, Long, Long], fd::allocate),
    function("fd_close", &[Int], fd::close),
    function("fd_datasync", &[Int], fd::sync),
    function("fd_fdstat_get", &[Int, OutStruct], fd::fdstat),
    function("fd_fdstat_set_flags", &[Int, Int], fd::set_flags),
    function("fd_fdstat_set_rights", &[Int, Long, Long], fd::set_rights),
    function("fd_filestat_get", &[Int, OutStruct], fd::filestat),
    function("fd_filestat_set_size", &[Int, Long], fd::set_size),
    function("fd_filestat_set_times", &[Int, Long, Long, Int], fd::set_times),
    function("fd_pread", &[Int, Scatter, Long, OutInt], fd::read),
    function("fd_prestat_get", &[Int, OutStruct], fd::prestat),
    function("fd_prestat_dir_name", &[Int, OutBuffer], fd::prestat_name),
    function("fd_pwrite", &[Int, Gather, Long, OutInt], fd::write),
    function("fd_read", &[Int, Scatter, OutInt], fd::read),
    function("fd_readdir", &[Int, OutBuffer, Long, OutInt], fd::read_directory),
    function("fd_renumber", &[Int, Int], fd::renumber),
    function("fd_seek", &[Int, Long, Int, OutLong], fd::seek),
    function("fd_sync", &[Int], fd::sync),
    function("fd_tell", &[Int, OutLong], fd::tell),
    function("fd_write", &[Int, Gather, OutInt], fd::write),
    function("path_create_directory", &[Int, Bytes], path::create_directory),
    function("path_filestat_get", &[Int, Int, Bytes, OutStruct], path::filestat),
    function("path_filestat_set_times", &[Int, Int, Bytes, Long, Long, Int], path::set_times),
    function("path_link", &[Int, Int, Bytes, Int, Bytes], path::link),
    function("path_open", &[Int, Int, Bytes, Int, Long, Long, Int, OutInt], path::open),
    function("path_readlink", &[Int, Bytes, OutBuffer, OutInt], path::read_link),
    function("path_remove_directory", &[Int, Bytes], path::remove_directory),
    function("path_rename", &[Int, Bytes, Int, Bytes], path::rename),
    function("path_symlink", &[Bytes, Int, Bytes], path::symlink),
    function("path_unlink_file", &[Int, Bytes], path::unlink),
    function("poll_oneoff", &[Subscriptions, OutInt], process::poll),
    function("proc_exit", &[Int], process::exit),
    function("proc_raise", &[Int], |_, _| Err(Errno::NotSupported.into())),
    function("random_get", &[OutBuffer], process::random),
    function("sched_yield", &[], |_, _| Ok(())),
    function("sock_accept", &[Int, Int, OutInt], no_socket),
    function("sock_recv", &[Int, Scatter, Int, OutInt, OutInt], no_socket),
    function("sock_send", &[Int, Gather, Int, OutInt], no_socket),
    function("sock_shutdown", &[Int, Int], no_socket),
];
