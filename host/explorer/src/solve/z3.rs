//! Runs Z3 as a child process, so that molerun installs without Z3 and a stuck query can be killed.

use std::io;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::runtime::Runtime;

use super::{Answer, Query, simplest, smt};
use crate::expr::{Kind, Op};
use crate::work::{self, MILLISECOND, Work};

/// The advice that messages give on how to install the solver.
pub const INSTALL_HINT: &str =
    "install Z3 with `apt-get install z3`, `brew install z3` or `pip install z3-solver`";

/// The text that Z3 is asked to echo after each query, which marks the end of its reply.
const END_OF_REPLY: &str = "molerun-end";
const MAX_MEGABYTES: u32 = 2048;
/// A query with more nodes than this goes to Z3's bit-vector tactic, and not to its incremental solver.
const MAX_EASY_NODES: usize = 300;
/// The resource limit (`rlimit`) of a query with [`Effort::Brief`].
const BRIEF_STEPS: u64 = 100_000;
/// The greatest estimated cost that a search is charged for a query on which Z3 crashes or times out.
/// A crash has not used up a long time limit.
const MOST_FOR_FAILURE: Work = 2000 * MILLISECOND;

/// How long Z3 may work on a query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// A fixed number of Z3's own steps, which unlike a time gives the same answer on any machine.
    Brief,
    /// Z3 may take the whole of `--solver-timeout` for the query.
    Full,
}

/// A Z3 process, which is started for the first query and started again after a crash or a time-out.
pub struct Z3 {
    program: Option<PathBuf>,
    timeout: Duration,
    process: Option<(Process, Runtime)>,
    /// How many queries have been sent to Z3.
    pub queries: u64,
    /// The estimated cost of the queries since the caller last reset this field.
    pub work: Work,
    /// The running Z3 process's count of its own steps (`rlimit`) after the last query.
    steps: u64,
}

struct Process {
    _child: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
}

impl Z3 {
    /// A Z3 solver whose process has not been started yet. If `program` turns out not to start, every
    /// answer is [`Answer::NoSolver`].
    pub fn new(program: &Path, timeout: Duration) -> Self {
        let program = Some(program.to_owned());
        Z3 { program, timeout, process: None, queries: 0, work: 0, steps: 0 }
    }

    pub fn solve(&mut self, query: &Query, effort: Effort) -> Answer {
        let lengths = query.arena.variables.iter().filter(|variable| variable.kind == Kind::Length);
        // Most queries have no solution of any length, and one try shows that.
        let mut values = match self.check(query, "", effort) {
            Ok(values) => values,
            Err(answer) => return answer,
        };
        if !query.check(&mut values) && lengths.clone().next().is_some() {
            let most = smt::constant(query.max_length, 32);
            let bounds: String =
                lengths.map(|length| format!("(assert (bvule b{} {most}))", length.node)).collect();
            values = match self.check(query, &bounds, effort) {
                Ok(values) => values,
                Err(Answer::Impossible) => return Answer::TooLong,
                Err(answer) => return answer,
            };
        }
        // Z3's model is checked by molerun's own evaluator before it is used.
        match query.check(&mut values) {
            true => Answer::Found(query.changes(&simplest(query, values))),
            false => Answer::Unknown,
        }
    }

    /// Sends a query to Z3, with `more` as further assertions. Returns the nodes' values with the
    /// variables set to a model, or else the answer that says why there is no model.
    fn check(&mut self, query: &Query, more: &str, effort: Effort) -> Result<Vec<u64>, Answer> {
        let is_hard =
            |op| matches!(op, Op::Mul | Op::DivS | Op::DivU | Op::RemS | Op::RemU | Op::Lookup(_));
        // The incremental solver answers an easy query in a millisecond, and the tactics take ten to
        // start but are far better at the rest.
        let check = match query.arena.nodes.iter().any(|node| is_hard(node.op))
            || query.arena.nodes.len() > MAX_EASY_NODES
        {
            _ if smt::has_floats(query) => "(check-sat-using qffpbv)",
            true => "(check-sat-using qfbv)",
            false => "(check-sat)",
        };
        let names: String =
            query.arena.variables.iter().map(|variable| format!(" b{}", variable.node)).collect();
        let steps = if effort == Effort::Brief { BRIEF_STEPS } else { 0 };
        let script = format!(
            "(push)\n{}{more}\n(set-option :rlimit {steps})\n{check}\n(set-option :rlimit 0)\n\
             (get-value ({names}))\n(pop)\n(get-info :rlimit)\n(echo \"{END_OF_REPLY}\")\n",
            smt::assertions(query)
        );
        let reply = match self.exchange(&script) {
            Ok(reply) => reply,
            Err(_) if self.program.is_none() => return Err(Answer::NoSolver),
            Err(_) => {
                self.work += work::of(self.timeout).min(MOST_FOR_FAILURE);
                return Err(Answer::Unknown);
            }
        };
        let counted = reply.split_once("(:rlimit ").and_then(|(_, rest)| rest.split_once(')'));
        let counted = counted.and_then(|(steps, _)| steps.parse().ok()).unwrap_or(self.steps);
        let used = counted.saturating_sub(std::mem::replace(&mut self.steps, counted));
        self.work += work::QUERY + work::SOLVER_STEP * used;
        match reply.lines().next().map(str::trim) {
            Some("unsat") => Err(Answer::Impossible),
            Some("sat") => {
                let mut values = query.values();
                let numbers = reply
                    .split("#x")
                    .skip(1)
                    .map(|rest| u64::from_str_radix(rest.split(')').next()?.trim(), 16).ok());
                for (variable, number) in query.arena.variables.iter().zip(numbers) {
                    values[variable.node as usize] = number.unwrap_or_default()
                        & crate::expr::mask(query.arena[variable.node].bits);
                }
                Ok(values)
            }
            _ if effort == Effort::Brief => Err(Answer::Slow),
            _ => Err(Answer::Unknown),
        }
    }

    /// Sends a script to Z3 and returns its reply, starting the process if need be. A process that
    /// fails or times out is dropped, which kills it.
    fn exchange(&mut self, script: &str) -> io::Result<String> {
        let (mut process, runtime) = match self.process.take() {
            Some(running) => running,
            None => {
                let program = self.program.as_deref().ok_or(io::ErrorKind::NotFound)?;
                let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
                let started = runtime.block_on(async { Process::start(program) });
                self.steps = 0;
                (started.inspect_err(|_| self.program = None)?, runtime)
            }
        };
        self.queries += 1;
        let reply = runtime.block_on(async {
            tokio::time::timeout(self.timeout, process.exchange(script)).await
        })??;
        self.process = Some((process, runtime));
        Ok(reply)
    }
}

impl Process {
    fn start(program: &Path) -> io::Result<Process> {
        let mut command = Command::new(program);
        command.args(["-in", "-smt2", &format!("-memory:{MAX_MEGABYTES}")]).kill_on_drop(true);
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
        let (input, output) =
            child.stdin.take().zip(child.stdout.take()).ok_or(io::ErrorKind::BrokenPipe)?;
        Ok(Process { _child: child, input, output: BufReader::new(output) })
    }

    async fn exchange(&mut self, script: &str) -> io::Result<String> {
        const MAX_REPLY: usize = 1 << 26;
        self.input.write_all(script.as_bytes()).await?;
        self.input.flush().await?;
        let mut reply = String::new();
        while !reply.trim_end().trim_end_matches('"').ends_with(END_OF_REPLY) {
            if self.output.read_line(&mut reply).await? == 0 || reply.len() > MAX_REPLY {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(reply)
    }
}
