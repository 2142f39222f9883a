//! Shares a search's work among its methods, by weighted fair queueing. A method's share grows while
//! that method finds new code.

use crate::work::{MILLISECOND, Work};

/// When a search divides its effort among solving, Z3 and fuzzing, a method's past finds count half
/// as much after this much more estimated cost.
const HALF_LIFE: Work = 250 * MILLISECOND;
/// How many extra multiples of its base share of a search's effort a method, such as fuzzing, gets if
/// it has made all of the recent finds.
const BONUS: f64 = 4.0;

/// A way to look for new inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// Running inputs with symbolic tracing, and solving for inputs that reverse their branches with
    /// molerun's built-in solvers.
    Flip,
    /// Asking Z3 for inputs that reverse a branch, where molerun's built-in solvers found no answer.
    Solve,
    /// Fuzzing: running randomly edited inputs without symbolic tracing.
    Mutate,
}

/// Tracks how much of its share of a search's effort each method has used: the built-in solvers, Z3
/// and the fuzzer.
#[derive(Default)]
pub struct WorkShares {
    /// The virtual clock of each search method (the built-in solvers, Z3 and the fuzzer): its
    /// estimated cost so far, divided by its share at the time. The method with the earliest clock
    /// goes next.
    clocks: [f64; 3],
    finds: [f64; 3],
    /// The total estimated cost of a search so far, over the built-in solvers, Z3 and the fuzzer.
    pub work: Work,
}

impl WorkShares {
    /// Chooses the search method, such as Z3 or fuzzing, that is furthest behind its share of the
    /// effort. `ready` lists the methods that have something to do, each with the credit that it must
    /// have saved up first. A method saves up nothing while it has nothing to do.
    pub fn next(&mut self, ready: &[(Method, Work)]) -> Option<Method> {
        let due = |&(method, price): &(Method, Work)| self.clocks[method as usize] + price as f64;
        let &(next, _) = ready.iter().min_by(|a, b| due(a).total_cmp(&due(b)))?;
        let now = self.clocks[next as usize];
        for (index, clock) in self.clocks.iter_mut().enumerate() {
            if ready.iter().all(|&(method, _)| method as usize != index) {
                *clock = clock.max(now);
            }
        }
        Some(next)
    }

    /// Charges a search method, such as Z3 or fuzzing, for the estimated cost `work` of a round, and
    /// credits it with the round's `finds` of new coverage or endings. `share` is the method's weight
    /// while it finds nothing.
    pub fn charge(&mut self, method: Method, share: f64, work: Work, finds: u64) {
        let kept = HALF_LIFE as f64 / (HALF_LIFE + work) as f64;
        self.finds.iter_mut().for_each(|finds| *finds *= kept);
        self.finds[method as usize] += finds as f64;
        let part = self.finds[method as usize] / (1.0 + self.finds.iter().sum::<f64>());
        self.clocks[method as usize] += work as f64 / (share * (1.0 + BONUS * part));
        self.work += work;
    }
}

#[cfg(test)]
mod tests {
    use super::Method::{Flip, Mutate, Solve};
    use super::*;

    fn rounds(finder: Option<Method>, price: Work) -> [u32; 3] {
        let (mut shares, mut rounds) = (WorkShares::default(), [0; 3]);
        for _ in 0..900 {
            let method = shares.next(&[(Flip, 0), (Solve, price), (Mutate, 0)]).unwrap();
            shares.charge(method, 1.0, MILLISECOND, (Some(method) == finder).into());
            rounds[method as usize] += 1;
        }
        rounds
    }

    #[test]
    fn work_goes_to_the_method_that_finds_and_an_expensive_step_waits() {
        assert_eq!(rounds(None, 0), [300; 3]);
        let [flips, _, mutations] = rounds(Some(Mutate), 0);
        assert!(mutations > 4 * flips && flips > 100, "{flips} {mutations}");
        assert_eq!(rounds(None, 500 * MILLISECOND)[Solve as usize], 0);
    }
}
