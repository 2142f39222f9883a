//! The table of WASI preview 1's functions, each with the roles of its parameters and its handler.

use molerun_rewriter::Signature;
use molerun_world::Errno;

use super::context::{Answer, Context};
use super::marshal::Param::{self, *};
use super::marshal::Params;
use super::{errno, fd, path, process};
use crate::abi::exchange::{Exchange, Failure, Transfer};
use crate::abi::system_call::{self, Progress, Returned, SystemCall};
use crate::error::Error;
use crate::machine::Memory;

pub(crate) struct Function {
    name: &'static str,
    params: Params,
    answer: fn(&mut Context<'_>, &mut Exchange) -> Answer,
}

impl Function {
    pub fn find(name: &str) -> Option<&'static Function> {
        FUNCTIONS.iter().find(|function| function.name == name)
    }
}

impl SystemCall for Function {
    fn name(&self) -> &'static str {
        self.name
    }

    fn interface(&self) -> &'static str {
        "wasi"
    }

    fn lift(&self, args: &[u64], memory: &Memory<'_>, exchange: &mut Exchange) {
        self.params.lift(args, memory, exchange);
    }

    fn lower(&self, args: &[u64], memory: &mut Memory<'_>, exchange: &Exchange) -> Returned {
        Returned { value: self.params.lower(args, memory, exchange).into(), errno: None }
    }

    fn could_reply(&self, exchange: &Exchange) -> bool {
        self.params.could_reply(exchange)
    }

    fn transfer(&self, args: &[u64], memory: &Memory<'_>, exchange: &Exchange) -> Transfer {
        self.params.transfer(args, memory, exchange)
    }

    fn signature(&self) -> Signature {
        self.params.signature(self.name != "proc_exit")
    }

    fn takes_descriptor(&self) -> bool {
        self.name.starts_with("fd_") || self.name.starts_with("sock_")
    }

    fn reads(&self) -> bool {
        self.params.0.iter().any(|param| matches!(param, Scatter))
    }

    fn answer(
        &self,
        outer: &mut system_call::Context<'_>,
        exchange: &mut Exchange,
    ) -> Result<Progress, Error> {
        if exchange.errno == 0 {
            match (self.answer)(&mut Context::new(outer), exchange) {
                Ok(()) => {}
                Err(Failure::Errno(errno)) => exchange.fail(errno::code(errno)),
                Err(Failure::Halt(error)) => return Err(error),
            }
        }
        Ok(Progress::Done)
    }

    fn repeat_effect(
        &self,
        outer: &mut system_call::Context<'_>,
        exchange: &Exchange,
    ) -> Result<(), Error> {
        let prints = self.name == "fd_write" && matches!(exchange.numbers[..], [1 | 2]);
        if self.name == "proc_exit" || prints && exchange.errno == 0 {
            let request = Exchange { numbers: exchange.numbers.clone(), ..Exchange::default() };
            return self
                .answer(outer, &mut Exchange { inputs: exchange.inputs.clone(), ..request })
                .map(drop);
        }
        Ok(())
    }
}

const fn function(
    name: &'static str,
    params: &'static [Param],
    answer: fn(&mut Context<'_>, &mut Exchange) -> Answer,
) -> Function {
    Function { name, params: Params(params), answer }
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
    function("sock_accept", &[Int, Int, OutInt], fd::socket_accept),
    function("sock_recv", &[Int, Scatter, Int, OutInt, OutInt], fd::socket_receive),
    function("sock_send", &[Int, Gather, Int, OutInt], fd::socket_send),
    function("sock_shutdown", &[Int, Int], fd::require_socket),
];
