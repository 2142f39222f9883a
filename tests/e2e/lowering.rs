//! Exceptions and atomics mean the same after the rewriter has lowered them, and an exception passes
//! through the host.

use molerun_host::{ErrorKind, Event, Instance, Loader};
use molerun_tests::seeded;
use proptest::prelude::*;

/// The exports that mark a module as built for the Linux platform, so that the rewriter lowers it.
const LINUX: &str = r#"
    (func (export "molerun_linux_abi_1"))
    (global (export "__tls_base") i32 (i32.const 0))
    (global (export "__stack_pointer") (mut i32) (i32.const 4096))"#;

/// `run(n)` has `$throw` throw the first tag for 1, the second for 2, and nothing for 0.
const EXCEPTIONS: &str = r#"
    (tag $first (param i32))
    (tag $second (param i32))
    (global $cleaned (mut i32) (i32.const 0))
    (table funcref (elem $throw))
    (func $throw (param i32) (result f64)
        (if (i32.eq (local.get 0) (i32.const 1)) (then (throw $first (i32.const 10))))
        (if (i32.eq (local.get 0) (i32.const 2)) (then (throw $second (i32.const 20))))
        (f64.const 3))
    (func $clean_up (param i32) (result i32) (local $caught exnref)
        (local.set $caught (block $cleanup (result exnref)
            (return (i32.add (i32.const 100) (i32.trunc_f64_s (try_table (result f64) (catch_all_ref $cleanup)
                (call_indirect (param i32) (result f64) (local.get 0) (i32.const 0))))))))
        (global.set $cleaned (i32.add (global.get $cleaned) (i32.const 1000)))
        (throw_ref (local.get $caught)))
    (func $catch_second (param i32) (result i32)
        (block $caught (result i32 exnref)
            (try_table (catch_ref $second $caught) (return (call $clean_up (local.get 0))))
            unreachable)
        drop)
    (func (export "run") (param i32) (result i32)
        (block $caught (result i32)
            (loop (result i32) (try_table (result i32) (catch $first $caught) (call $catch_second (local.get 0)))))
        (i32.add (global.get $cleaned)))
    (func (export "uncaught") (result i32) (call $clean_up (i32.const 1)))"#;

fn instance(parts: &[&str]) -> Instance {
    let text = format!("(module (memory 1) {})", parts.join(" "));
    Loader::new().cache_dir(None).load_bytes(text).unwrap().instance().unwrap()
}

fn results(mut instance: Instance) -> [i32; 4] {
    let results = [0, 1, 2, 0].map(|n| instance.call("run", n).unwrap());
    let uncaught = instance.call::<_, i32>("uncaught", ()).unwrap_err();
    assert!(
        uncaught.kind() == ErrorKind::Trap && uncaught.message().contains("threw an exception")
    );
    assert_eq!(instance.call::<_, i32>("run", 0).unwrap(), 3103);
    results
}

#[test]
fn exceptions_are_caught_alike_lowered_or_not_and_watched_or_moled() {
    for platform in ["", LINUX] {
        let expected = [103, 1010, 2020, 2103];
        assert_eq!(results(instance(&[platform, EXCEPTIONS])), expected);

        let (mut watched, (sender, events)) =
            (instance(&[platform, EXCEPTIONS]), std::sync::mpsc::channel());
        watched
            .watch(&["throw", "clean_up"], &[], move |event| sender.send(event).unwrap())
            .unwrap();
        assert_eq!(results(watched), expected);
        let left = events.iter().filter(|event| matches!(event, Event::Leave { result: None, .. }));
        assert_eq!(left.count(), 6);

        let mut moled = instance(&[platform, EXCEPTIONS]);
        moled.mole("throw", |call, n: i32| call.original::<_, f64>(n)).unwrap();
        assert_eq!(results(moled), expected);
    }
}

/// Each width of an atomic access: the value's type, the suffixes for the width and for the
/// extension in an instruction's name, and the size in bytes.
const WIDTHS: [(&str, &str, &str, u32); 7] = [
    ("i32", "", "", 4),
    ("i32", "8", "_u", 1),
    ("i32", "16", "_u", 2),
    ("i64", "", "", 8),
    ("i64", "8", "_u", 1),
    ("i64", "16", "_u", 2),
    ("i64", "32", "_u", 4),
];
const OPERATIONS: [&str; 9] =
    ["add", "sub", "and", "or", "xor", "xchg", "cmpxchg", "load", "store"];

/// Exports `(a, b) -> old` for each atomic instruction, which acts on address 16.
fn atomics() -> String {
    let function = |(ty, bits, unsigned, _): (&str, &str, &str, u32), operation| {
        let (narrow, widen) =
            if ty == "i32" { ("i32.wrap_i64", "i64.extend_i32_u") } else { ("", "") };
        let [a, b] = [0, 1].map(|index| format!("local.get {index} {narrow}"));
        let code = match operation {
            "load" => format!("{ty}.atomic.load{bits}{unsigned} offset=8"),
            "store" => format!("{a} {ty}.atomic.store{bits} offset=8 atomic.fence {ty}.const 0"),
            "cmpxchg" => format!("{a} {b} {ty}.atomic.rmw{bits}.cmpxchg{unsigned} offset=8"),
            _ => format!("{a} {ty}.atomic.rmw{bits}.{operation}{unsigned} offset=8"),
        };
        format!(
            r#"(func (export "{ty}{bits}{operation}") (param i64 i64) (result i64) i32.const 8 {code} {widen})"#
        )
    };
    WIDTHS
        .iter()
        .flat_map(|&width| OPERATIONS.map(|operation| function(width, operation)))
        .collect()
}

#[test]
fn atomics_compute_what_the_specification_says() {
    let instance = std::cell::RefCell::new(instance(&[LINUX, &atomics()]));
    proptest!(seeded(60), |(memory: u64, other: u64, b: u64, differs_from in 0..=64_u32)| {
        let mut instance = instance.borrow_mut();
        // Equal to memory in its low bits, so that an exchange succeeds at some widths.
        let a = memory ^ other.checked_shl(differs_from).unwrap_or(0);
        for ((ty, bits, _, bytes), operation) in WIDTHS.into_iter().flat_map(|w| OPERATIONS.map(|o| (w, o))) {
            let mask = u64::MAX >> (64 - 8 * bytes);
            let new = match operation {
                "add" => memory.wrapping_add(a),
                "sub" => memory.wrapping_sub(a),
                "and" => memory & a,
                "or" => memory | a,
                "xor" => memory ^ a,
                "xchg" | "store" => a,
                "cmpxchg" if memory & mask == a & mask => b,
                _ => memory,
            };
            instance.write(16, &memory.to_le_bytes()).unwrap();
            let old: u64 = instance.call(&format!("{ty}{bits}{operation}"), (a, b)).unwrap();
            prop_assert_eq!(old, if operation == "store" { 0 } else { memory & mask });
            prop_assert_eq!(instance.read(16, 8).unwrap(), (memory & !mask | new & mask).to_le_bytes());
        }
    });
}
