//! libtest's descriptors, damaged in a module whose own listing stays whole.

use molerun_host::tooling::testing::{Discovery, Report, Suite};
use molerun_host::{Compiler, Loader, Module, Settings};

use super::{Dice, rounds};

const WORDS: usize = 19;
const PAGES: u32 = 32;
const END: u32 = PAGES << 16;
const TEXTS: u32 = 1024;
const POINTERS: u32 = 2048;
const DESCRIPTORS: u32 = 4096;
const LISTING: &str = "a: test\nb: test\n\n2 tests, 0 benchmarks\n";
const EMPTY_LISTING: &str = "0 tests, 0 benchmarks\n";

/// Each of libtest's entries: its name, its number of parameters, and whether it returns an exit code.
type Entry = (&'static str, usize, bool);
const ENTRIES: [Entry; 4] = [
    ("test_main_static", 2, false),
    ("test_main", 3, false),
    ("test_main_env_args", 2, true),
    ("test_main", 4, true),
];

/// What `main` hands to libtest, and the memory behind it.
#[derive(Clone)]
struct Tests {
    entry: Entry,
    arguments: [u32; 4],
    pointers: [u32; 8],
    descriptors: Vec<u32>,
}

impl Tests {
    fn whole(entry: Entry) -> Tests {
        let descriptor = |index: u32| {
            let (name, file) = (TEXTS + index, TEXTS + 2);
            [0, 0, 0, 0x8000_0001, name, 1, 0, file, 4, 0, 0, 7, 4, 7, 9, 0, 0, 1, 0]
        };
        let second = DESCRIPTORS + 4 * WORDS as u32;
        Tests {
            entry,
            arguments: match entry.1 {
                2 => [POINTERS, 2, 0, 0],
                3 => [POINTERS, 1, POINTERS + 20, 0],
                _ => [POINTERS, 1, POINTERS, 2],
            },
            // The last three are the vector that merged doctests may come in.
            pointers: [DESCRIPTORS, second, 0, 0, 0, 2, DESCRIPTORS, 2],
            descriptors: [descriptor(0), descriptor(1)].concat(),
        }
    }

    fn damage(&mut self, dice: &mut Dice) {
        const EDGES: [u32; 10] = [0, 1, 2, 3, 256, END - 1, END, 1 << 30, 0x8000_0001, u32::MAX];
        let words = match dice.below(8) {
            0 => &mut self.arguments[..],
            1 => &mut self.pointers[..],
            _ => &mut self.descriptors[..],
        };
        let (at, other) = (dice.below(words.len()), dice.pick(words));
        words[at] = match dice.below(6) {
            0 => dice.roll() as u32,
            1 => other,
            2 => words[at].wrapping_add(dice.below(9) as u32).wrapping_sub(4),
            _ => dice.pick(&EDGES),
        };
    }

    /// Its libtest lists `a` and `b` whatever it is asked, except that none is ignored. `prepare` is
    /// code that runs first.
    fn module(&self, prepare: &str) -> Module {
        let data = |words: &[u32]| -> String {
            words.iter().flat_map(|word| word.to_le_bytes()).map(|b| format!("\\{b:02x}")).collect()
        };
        let (pointers, descriptors) = (data(&self.pointers), data(&self.descriptors));
        let (entry, count, has_code) = self.entry;
        let (result, code, dropped) =
            if has_code { ("(result i32)", "(i32.const 0)", "drop") } else { ("", "", "") };
        let params = "i32 ".repeat(count);
        let arguments: String =
            self.arguments[..count].iter().map(|word| format!("(i32.const {word})")).collect();
        // Doctests are listed by calling their entry again with other arguments.
        let argument_count = match entry == "test_main" {
            true => "(local.get 1)",
            false => "(drop (call $sizes (i32.const 0) (i32.const 4))) (i32.load (i32.const 0))",
        };
        let (listed, empty) = (LISTING.len(), EMPTY_LISTING.len());
        let text = format!(
            r#"(module
            (import "wasi_snapshot_preview1" "args_sizes_get" (func $sizes (param i32 i32) (result i32)))
            (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
            (memory (export "memory") {PAGES})
            (global $__stack_pointer (mut i32) (i32.const 512))
            (global $heap (mut i32) (i32.const 8192))
            (table 4 funcref) (elem (i32.const 1) $doctest_body $print $malloc)
            (data (i32.const {TEXTS}) "ab") (data (i32.const 1026) "t.rsran")
            (data (i32.const 1100) {LISTING:?}) (data (i32.const 1200) {EMPTY_LISTING:?})
            (data (i32.const {POINTERS}) "{pointers}") (data (i32.const {DESCRIPTORS}) "{descriptors}")
            (func $malloc (param i32) (result i32)
                (global.get $heap) (global.set $heap (i32.add (global.get $heap) (i32.const 64))))
            (func $print (param i32 i32)
                (i32.store (i32.const 8) (local.get 0)) (i32.store (i32.const 12) (local.get 1))
                (drop (call $write (i32.const 1) (i32.const 8) (i32.const 1) (i32.const 16))))
            (func $doctest_body (param i32)
                (call $print (i32.const 1030) (i32.const 3))
                (i32.store (local.get 0) (i32.const 0x80000000)))
            (func $test::{entry} (param {params}) {result}
                {argument_count} (i32.const 3) (i32.eq)
                (if (then (call $print (i32.const 1200) (i32.const {empty})))
                    (else (call $print (i32.const 1100) (i32.const {listed})))) {code})
            (func (export "_start") (local $at i32) {prepare} (call $test::{entry} {arguments}) {dropped}))"#
        );
        Loader::new().cache_dir(None).compiler(Compiler::Baseline).load_bytes(text).unwrap()
    }
}

/// How many tests pass; nothing if the module is refused.
fn passes(module: &Module) -> Option<usize> {
    let suite = Suite::discover(&Discovery::new(module)).ok()?.expect("it has libtest");
    let names: Vec<_> = suite.tests.iter().map(|test| &test.name).collect();
    assert_eq!(names, ["a", "b"], "damage must neither hide a test nor invent one");
    let passed = suite.tests.iter().filter(|test| {
        assert!(!test.ignored && !test.should_panic, "{test:?}");
        let report = Report::of(module, Settings::new(), |instance| suite.run(instance, test));
        let has_passed = report.result.is_ok();
        assert!(!has_passed || report.output.all() == b"ran", "{test:?} passed without running");
        has_passed
    });
    Some(passed.count())
}

#[test]
fn damaged_descriptors_lose_no_test_and_pass_none_that_did_not_run() {
    for entry in ENTRIES {
        assert_eq!(passes(&Tests::whole(entry).module("")), Some(2));
    }
    let mut outcomes = std::collections::BTreeSet::new();
    rounds(400, |dice| {
        let mut tests = Tests::whole(dice.pick(&ENTRIES));
        (0..dice.pick(&[1, 1, 2, 5])).for_each(|_| tests.damage(dice));
        outcomes.insert(passes(&tests.module("")));
    });
    assert!([None, Some(0), Some(2)].iter().all(|kind| outcomes.contains(kind)), "{outcomes:?}");
}

/// 200,000 pointers to a name of 1 MiB would be 200 GiB.
#[test]
fn descriptors_that_share_a_huge_name_are_not_all_copied() {
    let mut tests = Tests::whole(ENTRIES[0]);
    tests.arguments[..2].copy_from_slice(&[1 << 16, 200_000]);
    tests.descriptors[4..6].copy_from_slice(&[1 << 20, 1 << 20]);
    let fill = format!(
        "(loop (i32.store offset=65536 (local.get $at) (i32.const {DESCRIPTORS}))
            (br_if 0 (i32.ne (local.tee $at (i32.add (local.get $at) (i32.const 4))) (i32.const 800000))))"
    );
    assert_eq!(passes(&tests.module(&fill)), Some(0));
}
