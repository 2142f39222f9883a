//! The estimated cost of each step of a search. Budgets are counted in these estimates and not in time,
//! so that a seed gives the same search on any machine.

use std::time::Duration;

/// An estimated cost, in units of about one nanosecond of one core.
pub type Work = u64;

const MICROSECOND: Work = 1_000;
pub const MILLISECOND: Work = 1_000_000;

/// The estimated fixed cost of one run of the fuzzer, which is mostly that of restoring the Wasm
/// instance from its snapshot.
pub const RESET: Work = 6 * MICROSECOND;
/// The cost of each branch arm that a mutated run takes, with the code that leads there.
pub const ARM: Work = 14;
/// The estimated cost of one loop iteration in a run of the fuzzer. It is used when the 8-bit
/// coverage counters of the branch arms have wrapped around.
pub const ITERATION: Work = 30;
/// The estimated cost of reading one coverage counter, or the distance between one comparison's
/// operands, after a run of the fuzzer.
pub const FEATURE: Work = 10;
/// The cost of supplying one input value to a mutated run.
pub const CHOICE: Work = 2 * MICROSECOND;
/// The cost of a panic or a trap, with its backtrace.
pub const FAILURE: Work = 40 * MICROSECOND;
/// The cost of a mutated run that exceeds a limit, such as that on its stack.
pub const LIMIT: Work = 5 * MILLISECOND;
/// The cost of growing the guest's memory during a mutated run.
pub const GROWTH: Work = 100 * MICROSECOND;
/// The estimated cost of logging the operands of one comparison for the fuzzer.
pub const LOGGED: Work = 200;
/// The cost of searching one byte of an input for the operands of one logged comparison.
pub const SIFTED: Work = 20;

/// The estimated cost of creating a Wasm instance and running its start-up.
pub const INSTANCE: Work = 300 * MICROSECOND;
/// The cost of one call from a traced run to the tracer, with the guest code that leads there.
pub const HOOK: Work = 300;
/// The estimated cost of each byte that a symbolically traced run allocates, whose taint tags it may
/// have to fill.
pub const LABELLED_BYTE: Work = 2;
/// The cost of a traced run that exceeds a limit, which is often its time limit.
pub const TIME_OUT: Work = 1000 * MILLISECOND;
/// The estimated cost, for each expression node of a traced run, of picking out the conditions that a
/// solver query needs.
pub const SLICED: Work = 20;
/// The estimated cost, for each expression node of a solver query, of building the query and
/// narrowing its ranges.
pub const ANALYSED: Work = 200;
/// The estimated cost for each expression node of a solver query each time the query is evaluated.
pub const EVALUATED: Work = 6;
/// The fixed cost of sending a query to Z3.
pub const QUERY: Work = 5 * MILLISECOND;
/// The cost of one step of Z3, as its resource counter `rlimit` counts them.
pub const SOLVER_STEP: Work = 400;

/// The time converted to the units of estimated cost in which a search counts its budgets, about one
/// nanosecond of one core each.
pub fn of(time: Duration) -> Work {
    time.as_nanos().try_into().unwrap_or(Work::MAX)
}
