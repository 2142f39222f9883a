//! A C function that is answered from the world: its parameters, its handler and its way of
//! returning.

use molerun_rewriter::{Signature, ValKind};
use molerun_world::{Errno, Fd, Kind, System};

use super::call::{Answer, Call, Stop};
use super::layout::Width;
use super::param::Param;
use super::{lift, lower};
use crate::abi::Exchange;
use crate::abi::exchange::Transfer;
use crate::abi::system_call::{Context, Progress, Returned, SystemCall};
use crate::error::Error;
use crate::machine::Memory;

pub const INTERFACE: &str = "linux";
/// The greatest error number that Linux leaves room for.
const MAX_ERRNO: u16 = 4095;

type Answerer = fn(&mut Call<'_>) -> Answer;

/// The type that a C function returns, and how the function reports a failure.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Returns {
    /// The C function returns an `int`. On failure it returns -1 and sets `errno`.
    Int,
    /// The C function returns a 64-bit integer. On failure it returns -1 and sets `errno`.
    Long,
    /// The C function returns a `time_t`. On failure it returns -1 and sets `errno`.
    Time,
    /// The C function returns an `int`. On failure it returns 0 and sets `errno`.
    IntOrZero,
    /// The C function returns the buffer that is its first argument, as `getcwd` does. On failure it
    /// returns null and sets `errno`.
    Buffer,
    /// The C function returns an `int`, which on failure is the error code. It leaves `errno` alone,
    /// as the `pthread` functions do.
    ErrorNumber,
    /// The C function returns `void`, or never returns.
    Nothing,
}

/// What a system call still does to its descriptor when its result is replayed from a recording, so
/// that the replay prints what the recorded run printed. A replay has only the standard streams and
/// their copies open, so on any other descriptor nothing happens.
#[derive(Clone, Copy)]
pub enum Effect {
    Write,
    Close,
    /// When a `dup`-like system call is replayed from a recording, its descriptor is really
    /// duplicated to the number that the recorded call returned.
    Copy,
}

/// A function of Linux's C library that the host implements on the test's simulated machine: its
/// name, parameters, return convention and implementation.
#[derive(Clone, Copy)]
pub struct Function {
    pub name: &'static str,
    /// The symbol under which callers with a 64-bit `time_t` link this C function, if that differs
    /// from its usual name.
    wide_name: Option<&'static str>,
    width: Width,
    params: &'static [Param],
    returns: Returns,
    answer: Answerer,
    /// The implementation that a C function uses instead of its usual one if its first argument is
    /// the descriptor of a file or socket value that molerun has made up.
    for_fake: Option<Answerer>,
    effect: Option<Effect>,
}

/// Describes a C library function that `answer` implements on the test's simulated machine, and that
/// returns an `int` or fails with -1 and `errno`.
pub const fn on_world(name: &'static str, params: &'static [Param], answer: Answerer) -> Function {
    let (width, returns) = (Width::Narrow, Returns::Int);
    Function { name, wide_name: None, width, params, returns, answer, for_fake: None, effect: None }
}

impl Function {
    pub const fn returns(self, returns: Returns) -> Function {
        Function { returns, ..self }
    }

    /// Sets what this C function still does to its descriptor when its result is replayed from a
    /// recording, such as writing to standard output.
    pub const fn repeats(self, effect: Effect) -> Function {
        Function { effect: Some(effect), ..self }
    }

    /// Also provides this C function under the symbol `name`, for callers whose structs have a 64-bit
    /// `time_t`.
    pub const fn wide_as(self, name: &'static str) -> Function {
        Function { wide_name: Some(name), ..self }
    }

    /// Declares that this C function's `time_t` has 64 bits for every caller.
    pub const fn always_wide(self) -> Function {
        Function { width: Width::Wide, ..self }
    }

    pub const fn for_fake(self, answer: Answerer) -> Function {
        Function { for_fake: Some(answer), ..self }
    }

    /// Makes this C function do nothing and return 0 when its descriptor belongs to a file or socket
    /// value that molerun has made up.
    pub const fn ignored_by_fake(self) -> Function {
        self.for_fake(|_| Ok(0))
    }

    /// Returns this C function's variant for a 64-bit `time_t`, if it has one under another name.
    pub fn wide_twin(&self) -> Option<Function> {
        Some(Function { name: self.wide_name?, ..self.always_wide() })
    }

    pub fn registers(&self) -> impl Iterator<Item = ValKind> {
        self.params.iter().flat_map(|param| param.registers()).copied()
    }

    /// Copies a C function's arguments out of guest memory and appends them to the request in
    /// `exchange`, which may already hold a number such as `fcntl`'s command.
    pub fn lift_after(&self, args: &[u64], memory: &Memory<'_>, exchange: &mut Exchange) {
        if let Err(errno) = lift::lift((self.params, self.width), args, memory, exchange) {
            exchange.fail(errno as u16);
        }
    }

    /// Tries once to carry out a call of this C function. It skips a given count of leading numeric
    /// arguments, which only served to select the function, as `fcntl`'s command does.
    pub fn answer_after(
        &self,
        skipped: usize,
        context: &mut Context<'_>,
        exchange: &mut Exchange,
    ) -> Result<Progress, Error> {
        if exchange.errno != 0 {
            return Ok(Progress::Done);
        }
        // Asked first, so that a timer which expires during the attempt is not missed.
        let timer = context.system.world.next_timer();
        let mut call = Call {
            system: System { world: context.system.world, process: context.system.process },
            settings: context.settings,
            width: self.width,
            numbers: &exchange.numbers[skipped..],
            inputs: &exchange.inputs,
            output: &mut exchange.output,
            progress: exchange.results.pop().unwrap_or(0) as usize,
            lengths: &mut exchange.results,
            started: context.started,
        };
        let for_fake = self.for_fake.filter(|_| call.system.kind(call.fd(0)) == Ok(Kind::Fake));
        match for_fake.unwrap_or(self.answer)(&mut call) {
            Ok(value) => exchange.results.push(value),
            Err(Stop::Errno(errno)) => exchange.fail(errno as u16),
            Err(Stop::Halt(error)) => return Err(error),
            Err(Stop::Blocked(until)) => {
                exchange.results = vec![call.progress as u64];
                return Ok(Progress::Blocked { until: until.into_iter().chain(timer).min() });
            }
        }
        Ok(Progress::Done)
    }

    pub fn could_reply_after(&self, skipped: usize, exchange: &Exchange) -> bool {
        let (mut index, mut capacities) = (skipped, Vec::new());
        for param in self.params {
            let number = exchange.numbers.get(index).copied().unwrap_or(0);
            capacities.extend(param.capacities(number, &exchange.inputs[0], self.width));
            index += param.numbers();
        }
        match exchange.results.split_last() {
            _ if exchange.errno != 0 => exchange.errno <= MAX_ERRNO,
            Some((_, lengths)) if lengths.len() == capacities.len() => {
                lengths.iter().zip(capacities).all(|(&length, capacity)| length <= capacity)
                    && lengths.iter().sum::<u64>() == exchange.output.len() as u64
            }
            _ => false,
        }
    }

    pub fn repeat_effect_after(
        &self,
        skipped: usize,
        context: &mut Context<'_>,
        exchange: &Exchange,
    ) -> Result<(), Error> {
        let (Some(effect), Some(&fd), &[value]) =
            (self.effect, exchange.numbers.get(skipped), &exchange.results[..])
        else {
            return Ok(());
        };
        let (system, fd, data) = (&mut context.system, Fd(fd as u32), &exchange.inputs[0]);
        let result = match effect {
            Effect::Write => {
                system.write(fd, None, data.get(..value as usize).unwrap_or(data)).map(drop)
            }
            Effect::Close => system.close(fd),
            Effect::Copy => {
                let copy = Fd(value as u32);
                system.duplicate_to(fd, copy).or_else(|_| system.close(copy))
            }
        };
        match result.map_err(Stop::from) {
            Err(Stop::Halt(error)) => Err(error),
            _ => Ok(()),
        }
    }

    pub fn failure(&self, errno: u16) -> Returned {
        let value = match self.returns {
            Returns::ErrorNumber => return Returned { value: errno.into(), errno: None },
            Returns::IntOrZero | Returns::Buffer | Returns::Nothing => 0,
            Returns::Int | Returns::Long | Returns::Time => u64::MAX,
        };
        Returned { value: self.fit(value), errno: Some(errno) }
    }

    fn result(&self) -> Option<ValKind> {
        match (self.returns, self.width) {
            (Returns::Nothing, _) => None,
            (Returns::Long, _) | (Returns::Time, Width::Wide) => Some(ValKind::I64),
            _ => Some(ValKind::I32),
        }
    }

    fn fit(&self, value: u64) -> u64 {
        if self.result() == Some(ValKind::I64) { value } else { (value as u32).into() }
    }
}

impl SystemCall for Function {
    fn name(&self) -> &'static str {
        self.name
    }

    fn interface(&self) -> &'static str {
        INTERFACE
    }

    fn signature(&self) -> Signature {
        Signature {
            params: self.registers().collect(),
            results: self.result().into_iter().collect(),
        }
    }

    fn lift(&self, args: &[u64], memory: &Memory<'_>, exchange: &mut Exchange) {
        exchange.clear();
        self.lift_after(args, memory, exchange);
    }

    fn answer(
        &self,
        context: &mut Context<'_>,
        exchange: &mut Exchange,
    ) -> Result<Progress, Error> {
        self.answer_after(0, context, exchange)
    }

    fn lower(&self, args: &[u64], memory: &mut Memory<'_>, exchange: &Exchange) -> Returned {
        if exchange.errno != 0 {
            return self.failure(exchange.errno);
        }
        let value =
            if self.returns == Returns::Buffer { args.first() } else { exchange.results.last() };
        match lower::lower(self.params, args, memory, exchange).and(value.ok_or(Errno::Io)) {
            Ok(&value) => Returned { value: self.fit(value), errno: None },
            Err(errno) => self.failure(errno as u16),
        }
    }

    fn could_reply(&self, exchange: &Exchange) -> bool {
        self.could_reply_after(0, exchange)
    }

    fn repeat_effect(&self, context: &mut Context<'_>, exchange: &Exchange) -> Result<(), Error> {
        self.repeat_effect_after(0, context, exchange)
    }

    fn takes_descriptor(&self) -> bool {
        matches!(self.params.first(), Some(Param::Descriptor))
    }

    fn reads(&self) -> bool {
        ["read", "pread", "recv"].iter().any(|verb| self.name.starts_with(verb))
            && self.takes_descriptor()
    }

    fn transfer(&self, args: &[u64], memory: &Memory<'_>, exchange: &Exchange) -> Transfer {
        lower::transfer(self.params, args, memory, exchange)
    }
}
