//! Rewriting changes no result.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use molerun_rewriter::{FunctionId, Plan, Probe, Step, Switch, Symbols, ValKind, abi, rewrite};
use molerun_support::{cores, spawn_workers};
use molerun_tests::spec::{self, Unchanged, Variant};
use molerun_tests::{Run, Scratch};
use wasmtime::{Func, FuncType, Instance, Linker, Module, Ref, Store, Val, ValType};

/// A rewriting that puts trampolines and probes everywhere. In about half of the modules, the
/// trampolines are then armed with hooks that decline each call.
pub struct Trampolines {
    pub asked: &'static AtomicUsize,
}

impl Variant for Trampolines {
    fn rewrite(&self, wasm: &[u8]) -> Result<Vec<u8>, String> {
        let symbols = Symbols::read(wasm).map_err(|error| error.to_string())?;
        let switch = symbols.functions.len() as u32;
        let probes = symbols
            .functions
            .iter()
            .map(|function| Probe { code: function.body.clone(), switch: Switch(switch) })
            .collect();
        let plan = Plan { probes, branches: symbols.ids().collect(), ..Plan::everything(&symbols) };
        rewrite(wasm, &symbols, &plan)
            .map(|rewritten| rewritten.wasm)
            .map_err(|error| error.to_string())
    }

    fn instantiated(&self, store: &mut Store<()>, instance: Instance, original: &[u8]) {
        let symbols = Symbols::read(original).unwrap();
        for id in symbols.ids().filter(|_| original.len().is_multiple_of(2)) {
            let asked = self.asked;
            arm(store, instance, &symbols, id, move || {
                (asked.fetch_add(1, Ordering::Relaxed), 0).1
            });
        }
    }
}

/// A rewriting that marks every function, and inlines the small ones.
pub struct Inlining;

impl Variant for Inlining {
    fn rewrite(&self, wasm: &[u8]) -> Result<Vec<u8>, String> {
        let symbols = Symbols::read(wasm).map_err(|error| error.to_string())?;
        let defined = symbols.ids().filter(|id| !symbols.functions[id.index()].body.is_empty());
        let plan = Plan { marked: defined.collect(), inline: true, ..Plan::default() };
        rewrite(wasm, &symbols, &plan).map(|it| it.wasm).map_err(|error| error.to_string())
    }
}

/// Arms the trampoline of function `id`, if its parameters are numbers. `ask` says whether the host
/// takes a call, and a call that is taken returns 77.
fn arm(
    store: &mut Store<()>,
    instance: Instance,
    symbols: &Symbols,
    id: FunctionId,
    ask: impl Fn() -> i32 + Send + Sync + 'static,
) {
    let number = |kind: &ValKind| match kind {
        ValKind::I32 => Some(ValType::I32),
        ValKind::I64 => Some(ValType::I64),
        ValKind::F32 => Some(ValType::F32),
        ValKind::F64 => Some(ValType::F64),
        _ => None,
    };
    let params = symbols
        .signature(id)
        .params
        .iter()
        .chain(&[ValKind::I32])
        .map(number)
        .collect::<Option<Vec<_>>>();
    let (Some(params), Some(switch)) =
        (params, instance.get_global(&mut *store, &abi::switch_export(Switch::of(id))))
    else {
        return;
    };
    let (ty, type_index) = (
        FuncType::new(store.engine(), params, [ValType::I32]),
        symbols.functions[id.index()].type_index,
    );
    let hooks = instance.get_table(&mut *store, abi::HOOKS).unwrap();
    let mut set = |slot: u32, value: Box<dyn Fn() -> i32 + Send + Sync>| {
        let hook = Func::new(&mut *store, ty.clone(), move |_, _, results| {
            results[0] = Val::I32(value());
            Ok(())
        });
        hooks.set(&mut *store, slot.into(), Ref::Func(Some(hook))).unwrap();
    };
    set(abi::ask_slot(type_index), Box::new(ask));
    set(abi::answer_slot(type_index), Box::new(|| 77));
    let bits = switch.get(&mut *store).unwrap_i64() | Switch::of(id).mask();
    switch.set(store, Val::I64(bits)).unwrap();
}

#[test]
fn spec_tests_give_the_same_results() {
    static ASKED: AtomicUsize = AtomicUsize::new(0);
    let traced = crate::model::Traced::default();
    let variants: [(&str, &dyn Variant); 3] = [
        ("trampolines", &Trampolines { asked: &ASKED }),
        ("tracing", &traced),
        ("inlining", &Inlining),
    ];
    let (engine, files) = (spec::engine(), spec::files());
    let (next, returned, unparsed, differences) =
        (AtomicUsize::new(0), AtomicUsize::new(0), Mutex::new(Vec::new()), Mutex::new(Vec::new()));
    let work = |_| {
        while let Some(file) = files.get(next.fetch_add(1, Ordering::Relaxed)) {
            let Some(before) = spec::results(&engine, file, &Unchanged) else {
                unparsed.lock().unwrap().push(format!("{}/{}", file.parent(), file.name()));
                continue;
            };
            returned.fetch_add(
                before.values().filter(|result| result.starts_with('=')).count(),
                Ordering::Relaxed,
            );
            for (name, variant) in variants {
                let after = spec::results(&engine, file, variant).unwrap();
                // wasmtime validates a few modules with custom descriptors that it cannot compile.
                let mut comparable =
                    before.iter().filter(|(_, result)| !result.starts_with("failed to "));
                if let Some((offset, result)) =
                    comparable.find(|&(offset, result)| after[offset] != *result)
                {
                    let place = format!(
                        "{}/{}:{}",
                        file.parent(),
                        file.name(),
                        file.raw()[..*offset].lines().count()
                    );
                    differences
                        .lock()
                        .unwrap()
                        .push(format!("{place}: {result:?}, with {name} {:?}", after[offset]));
                }
            }
        }
    };
    spawn_workers(cores(), work, || ()).unwrap();
    println!("{} files, {returned:?} calls that return", files.len());
    assert_eq!(differences.into_inner().unwrap(), [""; 0]);
    assert_eq!(unparsed.into_inner().unwrap(), [""; 0]);
    assert!(returned.into_inner() > 50_000 && ASKED.load(Ordering::Relaxed) > 10_000);
    assert_eq!(traced.wrong.into_inner().unwrap(), [""; 0]);
    assert!(traced.modelled.into_inner() > 10_000);
}

#[test]
fn each_copy_of_a_function_starts_with_its_locals_at_zero() {
    let wasm = wat::parse_str(
        r#"(module
        (func $next (param $keeps i32) (result i32) (local $count i32)
            (if (local.get $keeps) (then (local.set $count (i32.const 10))))
            (local.tee $count (i32.add (local.get $count) (i32.const 1))))
        (func (export "sum") (result i32)
            (i32.add (call $next (i32.const 1)) (call $next (i32.const 0)))))"#,
    );
    let inlined = Inlining.rewrite(&wasm.unwrap()).unwrap();
    assert_eq!(Symbols::read(&inlined).unwrap().functions.len(), 1);
    let mut store = Store::new(&spec::engine(), ());
    let module = Module::new(store.engine(), inlined).unwrap();
    let instance = Instance::new(&mut store, &module, &[]).unwrap();
    let sum = instance.get_typed_func::<(), i32>(&mut store, "sum").unwrap();
    assert_eq!(sum.call(&mut store, ()).unwrap(), 12);
}

#[test]
fn the_next_call_is_found_along_unconditional_jumps() {
    let next_after_first = |code: &str| {
        let callees = "(func $first) (func $one) (func $two) (table 1 funcref)";
        let wasm = wat::parse_str(format!("(module {callees} (func (param i32) {code}))")).unwrap();
        let (symbols, caller) = (Symbols::read(&wasm).unwrap(), FunctionId(3));
        let flow = symbols.control_flow(&wasm, caller);
        let first = flow.0.iter().find(|it| it.step == Step::Call(Some(FunctionId(0)))).unwrap();
        symbols.call_after(&wasm, caller, first.offset).map(|callee| callee.0)
    };
    for (code, expected) in [
        ("call $first call $one", Some(1)),
        ("(block call $first (br 0) (block call $one)) call $two", Some(2)),
        ("(loop call $one call $first (br 0)) call $two", Some(1)),
        ("(if (local.get 0) (then call $first) (else call $one)) call $two", Some(2)),
        ("call $first (br_if 0 (local.get 0)) call $one", None),
        ("call $first (call_indirect (local.get 0)) call $one", None),
        ("call $first (loop (br 0)) call $one", None),
    ] {
        assert_eq!(next_after_first(code), expected, "{code}");
    }
}

const WAYS_TO_CALL: &str = r#"(module
    (import "env" "outer" (func $outer (result i32)))
    (func $inner (export "inner") (result i32) i32.const 1)
    (export "outer" (func $outer))
    (table 2 funcref) (elem (i32.const 0) $outer $inner)
    (func (export "direct_outer") (result i32) call $outer)
    (func (export "direct_inner") (result i32) call $inner)
    (func (export "table_outer") (result i32) (call_indirect (result i32) (i32.const 0)))
    (func (export "table_inner") (result i32) (call_indirect (result i32) (i32.const 1))))"#;

#[test]
fn a_written_module_runs_anywhere_and_every_way_to_call_meets_a_trampoline() {
    let scratch = Scratch::default();
    scratch.write("in.wat", WAYS_TO_CALL);
    scratch.molerun().args(["rewrite", "in.wat", "-o", "once.wasm"]).run().exits(0);
    scratch.molerun().args(["rewrite", "once.wasm", "-o", "twice.wasm"]).run().exits(0);
    let engine = spec::engine();
    let mut linker = Linker::new(&engine);
    linker.func_wrap("env", "outer", || 1).unwrap();
    let mut store = Store::new(&engine, ());
    let mut instantiate = |name: &str| {
        let module =
            Module::new(&engine, std::fs::read(scratch.path().join(name)).unwrap()).unwrap();
        linker.instantiate(&mut store, &module).unwrap()
    };
    let (once, twice) = (instantiate("once.wasm"), instantiate("twice.wasm"));
    let all = |store: &mut Store<()>, instance: Instance| {
        ["outer", "direct_outer", "table_outer", "inner", "direct_inner", "table_inner"].map(
            |name| {
                instance
                    .get_typed_func::<(), i32>(&mut *store, name)
                    .unwrap()
                    .call(&mut *store, ())
                    .unwrap()
            },
        )
    };
    assert_eq!((all(&mut store, once), all(&mut store, twice)), ([1; 6], [1; 6]));

    let symbols = Symbols::read(&wat::parse_str(WAYS_TO_CALL).unwrap()).unwrap();
    arm(&mut store, once, &symbols, FunctionId(0), || 1);
    assert_eq!(all(&mut store, once), [77, 77, 77, 1, 1, 1]);
    arm(&mut store, once, &symbols, FunctionId(1), || 1);
    assert_eq!(all(&mut store, once), [77; 6]);
}

/// `$alone` and `$grouped` look the same, as do `$ask` and the type of a trampoline's first hook.
#[test]
fn a_type_in_a_recursion_group_stays_apart_from_its_twin() {
    let scratch = Scratch::default();
    scratch.write(
        "m.wat",
        r#"(module
        (rec (type $grouped (func (result i32))) (type $ask (func (param i32) (result i32))))
        (type $alone (func (result i32)))
        (import "env" "get" (func $get (type $alone)))
        (table 1 funcref) (elem (i32.const 0) $inner)
        (func $inner (type $grouped) (i32.const 1))
        (func (export "sum") (type $alone) (i32.add (call $get) (call $inner)))
        (func $mismatch (export "mismatch") (type $alone) (call_indirect (type $alone) (i32.const 0))))"#,
    );
    let invoke = |name| {
        scratch
            .molerun()
            .args(["--mole=env.get=2", "--mole=inner=40", "--invoke", name, "m.wat"])
            .run()
    };
    assert_eq!(invoke("sum").exits(0).stdout, "42\n");
    invoke("mismatch").exits(101).says("indirect call type mismatch").says("0: mismatch");
}
