//! Modules from wasm-smith: rewriting changes no result, and damage to one is refused.

use std::sync::atomic::{AtomicUsize, Ordering};

use arbitrary::Unstructured;
use molerun_host::Loader;
use molerun_rewriter::Symbols;
use molerun_tests::spec::{self, Unchanged, Variant};
use wasmtime::{Engine, Instance, Module, Store, Trap, Val};

use super::{Dice, rounds};
use crate::rewriter::{Inlining, Trampolines};

fn config(dice: &mut Dice) -> wasm_smith::Config {
    wasm_smith::Config {
        max_imports: 0,
        min_types: 2,
        min_funcs: 3,
        max_funcs: 10,
        max_memories: 2,
        max_memory32_bytes: 1 << 18,
        max_memory64_bytes: 1 << 18,
        memory_max_size_required: true,
        max_table_elements: 100,
        table_max_size_required: true,
        export_everything: true,
        threads_enabled: false,
        gc_enabled: dice.below(4) == 0,
        ..wasm_smith::Config::default()
    }
}

fn generate(dice: &mut Dice) -> Vec<u8> {
    generate_from(config(dice), dice)
}

fn generate_from(config: wasm_smith::Config, dice: &mut Dice) -> Vec<u8> {
    let bytes = dice.bytes(6000);
    let mut module = wasm_smith::Module::new(config, &mut Unstructured::new(&bytes)).unwrap();
    // Counted by the module itself, so that trampolines do not use any.
    module.ensure_termination(200).unwrap();
    module.to_bytes()
}

/// The result of each exported function, and then every global and memory.
fn observe(engine: &Engine, original: &Module, wasm: &[u8], variant: &dyn Variant) -> Vec<String> {
    let failure = |error: wasmtime::Error| format!("! {:?}", error.downcast_ref::<Trap>());
    let show = |value: &Val| match value.ref_() {
        Some(reference) => format!("null: {}", reference.is_null()),
        None => format!("{value:?}"),
    };
    let module = Module::new(engine, variant.rewrite(wasm).unwrap()).unwrap();
    let mut store = Store::new(engine, ());
    let instance = match Instance::new(&mut store, &module, &[]) {
        Ok(instance) => instance,
        Err(error) => return vec![failure(error)],
    };
    variant.instantiated(&mut store, instance, wasm);
    let mut seen = Vec::new();
    for export in original.exports() {
        let Some(ty) = export.ty().func().cloned() else { continue };
        let args: Option<Vec<_>> = ty.params().map(|ty| Val::default_for_ty(&ty)).collect();
        let Some(args) = args else { continue };
        let mut results = vec![Val::I32(0); ty.results().len()];
        let function = instance.get_func(&mut store, export.name()).unwrap();
        seen.push(match function.call(&mut store, &args, &mut results) {
            Ok(()) => format!("= {:?}", results.iter().map(show).collect::<Vec<_>>()),
            Err(error) => failure(error),
        });
        store.take_pending_exception();
    }
    for name in original.exports().map(|export| export.name()) {
        if let Some(global) = instance.get_global(&mut store, name) {
            seen.push(show(&global.get(&mut store)));
        } else if let Some(memory) = instance.get_memory(&mut store, name) {
            let used = memory.data(&store).iter().enumerate().filter(|&(_, &byte)| byte != 0);
            seen.push(format!("{:?}", used.collect::<Vec<_>>()));
        }
    }
    seen
}

#[test]
fn rewriting_changes_no_result() {
    static ASKED: AtomicUsize = AtomicUsize::new(0);
    let variants: [&dyn Variant; 2] =
        [&Trampolines { asked: &ASKED }, &crate::model::Traced::default()];
    let (engine, mut returned) = (spec::engine(), 0);
    rounds(150, |dice| {
        let wasm = generate(dice);
        let original = Module::new(&engine, &wasm).unwrap();
        let before = observe(&engine, &original, &wasm, &Unchanged);
        for variant in variants {
            assert_eq!(before, observe(&engine, &original, &wasm, variant));
        }
        returned += before.iter().filter(|result| result.starts_with('=')).count();
    });
    assert!(returned > 50 && ASKED.load(Ordering::Relaxed) > 10, "{returned}, {ASKED:?}");
}

#[test]
fn inlining_changes_no_result() {
    let (engine, mut changed) = (spec::engine(), 0);
    let calls = |wasm: &[u8]| {
        let symbols = Symbols::read(wasm).unwrap();
        symbols.ids().map(|id| symbols.callees(wasm, id).len()).sum::<usize>()
    };
    rounds(200, |dice| {
        use wasm_smith::InstructionKind::{Control, MemoryInt, NumericInt, Parametric, Variable};
        let kinds = [Control, MemoryInt, NumericInt, Parametric, Variable];
        let small_and_plain = wasm_smith::Config {
            allowed_instructions: wasm_smith::InstructionKinds::new(&kinds),
            max_instructions: 12,
            min_funcs: 10,
            max_types: 3,
            gc_enabled: false,
            exceptions_enabled: false,
            tail_call_enabled: false,
            multi_value_enabled: false,
            reference_types_enabled: false,
            ..config(dice)
        };
        let wasm = generate_from(small_and_plain, dice);
        let original = Module::new(&engine, &wasm).unwrap();
        let before = observe(&engine, &original, &wasm, &Unchanged);
        assert_eq!(before, observe(&engine, &original, &wasm, &Inlining));
        changed += usize::from(calls(&Inlining.rewrite(&wasm).unwrap()) != calls(&wasm));
    });
    assert!(changed > 10, "{changed}");
}

#[test]
fn a_damaged_module_loads_or_is_refused() {
    let (loader, mut outcomes) = (Loader::new().cache_dir(None), [0, 0]);
    rounds(200, |dice| {
        let mut wasm = generate(dice);
        for _ in 0..dice.below(4) {
            let at = dice.below(wasm.len());
            wasm[at] = dice.roll() as u8;
        }
        outcomes[usize::from(loader.load_bytes(wasm).is_ok())] += 1;
    });
    assert!(outcomes.iter().all(|&count| count > 20), "{outcomes:?}");
}
