//! Works out the blocks, lines and branches of one function, leaving out those that only the compiler
//! has added.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use molerun_host::Module;
use molerun_host::tooling::prelude::*;
use molerun_rewriter::shadow::{Block, BranchSite};
use molerun_rewriter::{ControlFlow, FunctionId, Step};
use serde::Serialize;

use super::jumps::{Exits, Location};
use super::source::{Choice, Outline, Span, Trigger};

/// How many instructions of a branch arm coverage searches for the arm's first call, which shows
/// whether the compiler has added the arm.
const MAX_FOLLOWED: usize = 200;

/// A file, a line and a column from the debug information. Lines and columns count from 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub file: Arc<str>,
    pub line: u32,
    pub column: u32,
}

/// For coverage, one of the destinations that a branch instruction can jump to.
#[derive(Debug)]
pub struct Arm {
    /// The arm's index among those of its branch instruction.
    pub number: u32,
    /// The indices of the coverage counters of a branch arm. The arm was taken if any of those
    /// counters is not zero.
    pub counters: Vec<u32>,
}

/// A branch instruction that has two or more arms which the source code asks for.
#[derive(Debug)]
pub struct Branch {
    /// The branch instruction's byte offset in the Wasm module.
    pub offset: u32,
    /// Where the branch is in the source. None without debug information.
    pub place: Option<Place>,
    /// The arms, without those that lead only to checks or drops that the compiler has added.
    pub arms: Vec<Arm>,
}

/// The coverage counters of one function, grouped by block, by line and by branch.
#[derive(Debug, Default)]
pub struct Function {
    /// The function's demangled name.
    pub name: String,
    /// The index of the coverage counter of each basic block that counts in a report.
    pub blocks: Vec<u32>,
    /// For each source file and line number, the indices of the coverage counters that show the line
    /// has run.
    pub lines: BTreeMap<(Arc<str>, u32), Vec<u32>>,
    /// The function's branches, in the order of their instructions.
    pub branches: Vec<Branch>,
}

/// The numbers of lines, blocks and branch arms in some code, and how many of each are covered.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Tally {
    pub lines: usize,
    pub lines_covered: usize,
    pub blocks: usize,
    pub blocks_covered: usize,
    pub branches: usize,
    pub branches_covered: usize,
}

impl std::iter::Sum for Tally {
    fn sum<I: Iterator<Item = Tally>>(tallies: I) -> Tally {
        tallies.fold(Tally::default(), |a, b| Tally {
            lines: a.lines + b.lines,
            lines_covered: a.lines_covered + b.lines_covered,
            blocks: a.blocks + b.blocks,
            blocks_covered: a.blocks_covered + b.blocks_covered,
            branches: a.branches + b.branches,
            branches_covered: a.branches_covered + b.branches_covered,
        })
    }
}

impl Function {
    /// Counts the function's lines, blocks and arms. `is_hit` says whether a counter is above zero.
    pub fn tally(&self, is_hit: &impl Fn(&u32) -> bool) -> Tally {
        let arms = || self.branches.iter().flat_map(|branch| &branch.arms);
        Tally {
            lines: self.lines.len(),
            lines_covered: self
                .lines
                .values()
                .filter(|counters| counters.iter().any(is_hit))
                .count(),
            blocks: self.blocks.len(),
            blocks_covered: self.blocks.iter().filter(|counter| is_hit(counter)).count(),
            branches: arms().count(),
            branches_covered: arms().filter(|arm| arm.counters.iter().any(is_hit)).count(),
        }
    }

    /// A branch's location for a report: `file:line:column`, or else the function's name and an offset.
    pub fn place_of(&self, branch: &Branch) -> String {
        let in_source = |Place { file, line, column }: &Place| format!("{file}:{line}:{column}");
        branch
            .place
            .as_ref()
            .map_or_else(|| format!("{} at {:#x}", self.name, branch.offset), in_source)
    }
}

/// A Wasm function's code, and what is known of its source, from which its coverage is worked out.
pub(super) struct Code<'a> {
    module: &'a Module,
    id: FunctionId,
    flow: ControlFlow,
    /// The file that declares the function. None without debug information.
    file: Option<Arc<str>>,
    /// The positions of the constructs that coverage treats specially in the function's source file.
    /// It is empty if the file is not Rust, or cannot be read.
    outline: &'a Outline,
    /// Whether the function belongs to a test. Only then does its code under `cfg(test)` count for
    /// coverage.
    is_test: bool,
    /// The function's rows of the DWARF line table: ranges of offsets in the Wasm module, in order,
    /// each with its source location. The location is None if it is in another file, as for code that
    /// is inlined or comes from a macro.
    rows: Vec<(Range<u32>, Option<Place>)>,
}

impl<'a> Code<'a> {
    pub fn new(module: &'a Module, id: FunctionId, outline: &'a Outline, is_test: bool) -> Self {
        let (info, catalog) = (module.info(), module.info().catalog());
        let file = catalog.source_fn(id).map(|source_fn| Arc::<str>::from(catalog.file(source_fn)));
        let rows = info.debug().lines_in(&info.symbols().functions[id.index()].body).into_iter();
        let rows = rows.filter(|(_, at)| at.line != 0).map(|(code, at)| {
            let own = file.clone().filter(|file| at.file.as_deref() == Some(file));
            (code, own.map(|file| Place { file, line: at.line, column: at.column }))
        });
        let (rows, flow) = (rows.collect(), info.symbols().control_flow(info.wasm(), id));
        Code { module, id, flow, file, outline, is_test, rows }
    }

    /// Maps the coverage counters of a function's basic blocks and branch instructions to the lines
    /// and branches of its source.
    pub fn describe(&self, blocks: &[Block], sites: &[BranchSite]) -> Function {
        let name = self.module.info().catalog().name(self.id);
        let mut function = Function { name, ..Function::default() };
        let mut implicit_calls = BTreeSet::new();
        let branches = sites.iter().filter_map(|site| self.branch(site, &mut implicit_calls));
        function.branches = branches.collect();

        let mut lines = BTreeMap::<u32, Vec<u32>>::new();
        // Each counter, with each position in the source that its block has code for.
        let mut positions = Vec::new();
        for block in blocks.iter().filter(|block| {
            !block.is_trivial && implicit_calls.range(block.code.clone()).next().is_none()
        }) {
            let places: Vec<_> = self.places(&block.code).filter(|it| self.counts(it)).collect();
            if self.file.is_none() || !places.is_empty() {
                function.blocks.push(block.counter);
            }
            for place in places {
                positions.push((self.position(place), block.counter));
                lines.entry(place.line).or_default().push(block.counter);
            }
        }
        positions.sort_unstable();
        self.complete(&mut lines, &positions, sites);
        if let Some(file) = &self.file {
            let with_file = |(line, counters)| ((Arc::clone(file), line), counters);
            function.lines = lines.into_iter().map(with_file).collect();
        }
        function
    }

    /// Assigns coverage counters to the source lines that have little or no code of their own: the
    /// first line of a macro call or a `match`, a bare `return`, `break` or `continue`, and the `}`
    /// of a guard clause.
    fn complete(
        &self,
        lines: &mut BTreeMap<u32, Vec<u32>>,
        positions: &[(usize, u32)],
        sites: &[BranchSite],
    ) {
        let outline = self.outline;
        let counters_in = |span: &Span| {
            let first = positions.partition_point(|&(position, _)| position < span.start);
            let inside = positions[first..].iter().take_while(|(position, _)| *position < span.end);
            inside.map(|&(_, counter)| counter).collect::<Vec<_>>()
        };
        // The only code on the first line of a long `assert!` is the call that panics, and on that
        // of a `match` it may be the way to one arm. Either line has run if any code inside has.
        for span in outline.macro_calls.iter().chain(&outline.matches) {
            if let Some(counters) = lines.get_mut(&outline.line_of(span.start)) {
                counters.extend(counters_in(span));
            }
        }
        let mut add = |position: usize, counters: Vec<u32>| {
            // A line that has code of its own, such as the whole `if`, goes by that code.
            if !counters.is_empty() {
                lines.entry(outline.line_of(position)).or_insert(counters);
            }
        };
        let is_here = |choice: &Choice| !counters_in(&choice.span).is_empty();
        for jump in &outline.jumps {
            match &jump.trigger {
                Trigger::Statement(span) => add(jump.position, counters_in(span)),
                Trigger::Choice(choice) if is_here(choice) => {
                    add(jump.position, self.exits(choice, sites).to(&jump.target));
                }
                Trigger::Choice(_) => {}
            }
        }
        // As in llvm-cov, the `}` of a guard clause stands for the way past it.
        for guard in outline.guard_clauses.iter().filter(|guard| is_here(&guard.choice)) {
            let target = guard.bare_jump.map(|index| &outline.jumps[index].target);
            add(guard.block.end - 1, self.exits(&guard.choice, sites).past(&guard.block, target));
        }
    }

    fn exits<'c>(&self, choice: &'c Choice, sites: &[BranchSite]) -> Exits<'c> {
        let is_test = |site: &&BranchSite| {
            let position = self.place_at(site.offset).map(|place| self.position(place));
            position.is_some_and(|position| choice.is_tested_at(position))
        };
        Exits::new(&self.flow, &|offset| self.locate(offset), sites.iter().filter(is_test), choice)
    }

    /// Describes the branch instruction `site` for coverage. None if fewer than two of its arms come
    /// from the source code. Where the compiler has added an arm for a check or a drop, the offset of
    /// that call goes in `implicit_calls`.
    fn branch(&self, site: &BranchSite, implicit_calls: &mut BTreeSet<u32>) -> Option<Branch> {
        // Where rustc drops a partly moved enum, it may leave a branch whose arms all land together.
        if self.flow.arms(site.offset).windows(2).all(|pair| pair[0] == pair[1]) {
            return None;
        }
        let catalog = self.module.info().catalog();
        let (place, mut arms) = (self.place_at(site.offset), BTreeMap::<u32, Vec<u32>>::new());
        let numbers = catalog.shadow.as_ref().and_then(|map| map.tables.get(&site.offset));
        for (index, (counter, &start)) in
            site.counters.clone().zip(self.flow.arms(site.offset)).enumerate()
        {
            let mut followed = self.flow.follow(start).take(MAX_FOLLOWED);
            let first = followed.find(|it| matches!(it.step, Step::Call(_) | Step::Unreachable));
            let is_written = match first.map(|it| (&it.step, it.offset)) {
                Some((Step::Unreachable, _)) => self.file.is_none(),
                Some((&Step::Call(Some(callee)), offset)) => {
                    let is_drop = catalog.source_fn(callee).and_then(|it| it.dropped_type());
                    let is_drop_flag = is_drop.is_some() && self.place_at(offset) == place;
                    let is_implicit = is_drop_flag || is_implicit_check(&catalog.name(callee));
                    implicit_calls.extend(is_implicit.then_some(offset));
                    !is_implicit
                }
                _ => true,
            };
            if is_written {
                let number = numbers.and_then(|numbers| numbers.get(index).copied());
                arms.entry(number.unwrap_or(index as u32)).or_default().push(counter);
            }
        }
        let counts = place.map_or(self.file.is_none(), |place| self.counts(place));
        let arms: Vec<_> =
            arms.into_iter().map(|(number, counters)| Arm { number, counters }).collect();
        let branch = Branch { offset: site.offset, place: place.cloned(), arms };
        (counts && branch.arms.len() > 1).then_some(branch)
    }

    fn rows_in(&self, code: &Range<u32>) -> &[(Range<u32>, Option<Place>)] {
        let rows = &self.rows[self.rows.partition_point(|(row, _)| row.end <= code.start)..];
        &rows[..rows.partition_point(|(row, _)| row.start < code.end)]
    }

    fn places(&self, code: &Range<u32>) -> impl Iterator<Item = &Place> {
        self.rows_in(code).iter().filter_map(|(_, place)| place.as_ref())
    }

    fn place_at(&self, offset: u32) -> Option<&Place> {
        self.rows_in(&(offset..offset + 1)).last()?.1.as_ref()
    }

    fn position(&self, place: &Place) -> usize {
        self.outline.position(place.line, place.column)
    }

    /// Whether the code at a source location counts for coverage, which generated code and tests do not.
    fn counts(&self, place: &Place) -> bool {
        let position = self.position(place);
        !self.outline.is_generated(position)
            && (self.is_test || !self.outline.is_for_tests(position))
    }

    fn locate(&self, offset: u32) -> Location {
        match self.rows_in(&(offset..offset + 1)).last() {
            None => Location::CleanUp,
            Some((_, None)) => Location::OtherFile,
            Some((_, Some(place))) => match self.position(place) {
                position if self.outline.ends_a_scope(position) => Location::CleanUp,
                position => Location::At(position),
            },
        }
    }
}

/// Whether `callee` is the panic of a check that the compiler adds, such as that of an index. No test
/// is expected to make every such check fail, so its arm is not a branch to cover.
fn is_implicit_check(callee: &str) -> bool {
    let checks = [
        "panic_const::",
        "panic_bounds_check",
        "panic_misaligned_pointer",
        "panic_null_pointer",
        "panic_invalid_enum",
    ];
    callee
        .strip_prefix("core::panicking::")
        .is_some_and(|name| checks.iter().any(|check| name.starts_with(check)))
}
