//! Checks that the explorer's model of each WebAssembly operation agrees with wasmtime, and that
//! following inputs changes no result.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use molerun_explorer::testing::{Follower, Solver};
use molerun_rewriter::shadow::{ShadowMap, ShadowPlan};
use molerun_rewriter::{Plan, Symbols, rewrite};
use molerun_tests::spec::{self, Variant};
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use wasmtime::{Instance, Module, Store, Val, ValType};

fn with_labels(wasm: &[u8]) -> Result<(Vec<u8>, ShadowMap), String> {
    let symbols = Symbols::read(wasm).map_err(|error| error.to_string())?;
    let covered = symbols.ids().collect();
    let shadow = Some(ShadowPlan { covered, labelled_bytes: 1 << 17, ..ShadowPlan::default() });
    let rewritten = rewrite(wasm, &symbols, &Plan { shadow, ..Plan::default() })
        .map_err(|error| error.to_string())?;
    Ok((rewritten.wasm, rewritten.shadow.unwrap_or_default()))
}

fn bits_of(value: &Val) -> Option<(u8, u64)> {
    match *value {
        Val::I32(number) => Some((32, (number as u32).into())),
        Val::F32(bits) => Some((32, bits.into())),
        Val::I64(number) => Some((64, number as u64)),
        Val::F64(bits) => Some((64, bits)),
        _ => None,
    }
}

fn is_nan(value: &Val) -> bool {
    value.f32().is_some_and(f32::is_nan) || value.f64().is_some_and(f64::is_nan)
}

/// Runs the specification's tests with each argument as an input, and compares each result with the
/// value of the explorer's model.
#[derive(Default)]
pub struct Traced {
    pub modelled: AtomicUsize,
    pub wrong: Mutex<Vec<String>>,
}

thread_local! {
    static LAST_MAP: RefCell<ShadowMap> = RefCell::default();
    static FOLLOWERS: RefCell<HashMap<String, Follower>> = RefCell::default();
}

impl Variant for Traced {
    fn rewrite(&self, wasm: &[u8]) -> Result<Vec<u8>, String> {
        let (wasm, map) = with_labels(wasm)?;
        LAST_MAP.set(map);
        Ok(wasm)
    }

    fn instantiated(&self, store: &mut Store<()>, instance: Instance, _: &[u8]) {
        let follower = LAST_MAP.with_borrow(|map| Follower::new(store, instance, map));
        FOLLOWERS.with_borrow_mut(|all| {
            all.extend(follower.map(|follower| (format!("{instance:?}"), follower)))
        });
    }

    fn calling(&self, store: &mut Store<()>, instance: Instance, args: &[Val]) {
        let numbers: Vec<_> = args.iter().map(bits_of).collect();
        FOLLOWERS.with_borrow_mut(|all| {
            all.get_mut(&format!("{instance:?}")).map(|follower| follower.label(store, &numbers))
        });
    }

    fn returned(&self, store: &Store<()>, instance: Instance, name: &str, results: &[Val]) {
        let modelled =
            FOLLOWERS.with_borrow(|all| all.get(&format!("{instance:?}"))?.modelled(store));
        let real = results.first().filter(|result| !is_nan(result)).and_then(bits_of);
        if let Some((modelled, (_, real))) = modelled.zip(real) {
            self.modelled.fetch_add(1, Ordering::Relaxed);
            // A NaN's sign and payload are the engine's to choose, and show when it is reinterpreted.
            if modelled != real && !name.contains("nan") && !name.contains("bitpattern") {
                self.wrong
                    .lock()
                    .unwrap()
                    .push(format!("{name}: {real:#x}, and modelled {modelled:#x}"));
            }
        }
    }
}

/// Each numeric instruction, with the types of its operands and of its result.
fn instructions() -> Vec<(String, Vec<&'static str>, &'static str)> {
    let mut all = Vec::new();
    let mut add =
        |ty: &'static str, names: &str, operands: &[&'static str], result: &'static str| {
            all.extend(
                names.split(' ').map(|name| (format!("{ty}.{name}"), operands.to_vec(), result)),
            );
        };
    for ty in ["i32", "i64"] {
        add(
            ty,
            "add sub mul div_s div_u rem_s rem_u and or xor shl shr_s shr_u rotl rotr",
            &[ty, ty],
            ty,
        );
        add(ty, "eq ne lt_s lt_u gt_s gt_u le_s le_u ge_s ge_u", &[ty, ty], "i32");
        add(ty, "clz ctz popcnt extend8_s extend16_s", &[ty], ty);
        add(ty, "eqz", &[ty], "i32");
        for float in ["f32", "f64"] {
            add(
                ty,
                &format!("trunc_{float}_s trunc_{float}_u trunc_sat_{float}_s trunc_sat_{float}_u"),
                &[float],
                ty,
            );
            add(float, &format!("convert_{ty}_s convert_{ty}_u"), &[ty], float);
        }
    }
    for (ty, integer) in [("f32", "i32"), ("f64", "i64")] {
        add(ty, "add sub mul div min max copysign", &[ty, ty], ty);
        add(ty, "eq ne lt gt le ge", &[ty, ty], "i32");
        add(ty, "abs neg ceil floor trunc nearest sqrt", &[ty], ty);
        add(ty, &format!("reinterpret_{integer}"), &[integer], ty);
        add(integer, &format!("reinterpret_{ty}"), &[ty], integer);
    }
    add("i32", "wrap_i64", &["i64"], "i32");
    add("i64", "extend_i32_s extend_i32_u", &["i32"], "i64");
    add("i64", "extend32_s", &["i64"], "i64");
    add("f32", "demote_f64", &["f64"], "f32");
    add("f64", "promote_f32", &["f32"], "f64");
    all
}

fn operand(ty: &ValType) -> BoxedStrategy<Val> {
    let integer = prop_oneof![
        any::<i64>(),
        -3..70_i64,
        (0..64_u32, -1..=1_i64).prop_map(|(bit, off)| (1_i64 << bit).wrapping_add(off))
    ];
    let float = prop_oneof![
        proptest::num::f64::ANY,
        integer.clone().prop_map(|whole| whole as f64),
        (-9..9_i32).prop_map(|halves| f64::from(halves) / 2.0)
    ];
    match ty {
        ValType::I32 => integer.prop_map(|number| Val::I32(number as i32)).boxed(),
        ValType::I64 => integer.prop_map(Val::I64).boxed(),
        ValType::F32 => float.prop_map(|number| Val::from(number as f32)).boxed(),
        _ => float.prop_map(Val::from).boxed(),
    }
}

/// The expression that is traced from a run on some operands must predict a run on any others: its
/// result, or that it traps.
#[test]
fn each_operation_is_modelled_as_wasmtime_computes_it() {
    let instructions = instructions();
    assert_eq!(instructions.len(), 136);
    let functions = instructions.iter().map(|(name, operands, result)| {
        let gets: String = (0..operands.len()).map(|index| format!("local.get {index} ")).collect();
        format!(
            "(func (export \"{name}\") (param {}) (result {result}) {gets}{name})",
            operands.join(" ")
        )
    });
    let plain = wat::parse_str(format!("(module {})", functions.collect::<String>())).unwrap();
    let (engine, (traced, map)) = (spec::engine(), with_labels(&plain).unwrap());
    let [plain, traced] = [plain, traced].map(|wasm| Module::new(&engine, wasm).unwrap());
    let (mut random, mut solver) =
        (proptest::test_runner::TestRunner::deterministic(), Solver::default());
    for (name, ..) in &instructions {
        let mut asked = 0;
        for _ in 0..100 {
            let mut store = Store::new(&engine, ());
            let [plain, traced] =
                [&plain, &traced].map(|module| Instance::new(&mut store, module, &[]).unwrap());
            let mut follower = Follower::new(&mut store, traced, &map).unwrap();
            let types: Vec<_> =
                plain.get_func(&mut store, name).unwrap().ty(&store).params().collect();
            let [first, second] = [(); 2].map(|()| {
                types
                    .iter()
                    .map(|ty| operand(ty).new_tree(&mut random).unwrap().current())
                    .collect::<Vec<_>>()
            });
            follower.label(&mut store, &first.iter().map(bits_of).collect::<Vec<_>>());
            let mut call = |instance: Instance, args: &[Val]| {
                let mut result = [Val::I32(0)];
                instance
                    .get_func(&mut store, name)
                    .unwrap()
                    .call(&mut store, args, &mut result)
                    .ok()
                    .map(|()| result[0])
            };
            let (followed, real) = (call(traced, &first), call(plain, &second));
            let bits: Vec<_> = second.iter().filter_map(bits_of).map(|(_, bits)| bits).collect();
            let ((predicted, is_same_path), context) =
                (follower.predict(&store, &bits), format!("{name} {first:?} then {second:?}"));
            assert!(
                !is_same_path || followed.is_some() == real.is_some(),
                "{context}: a trap is not a branch"
            );
            let Some(real) = real.filter(|_| followed.is_some()) else { continue };
            assert!(is_same_path, "{context}: a branch that is none");
            let (width, expected) = bits_of(&real).unwrap();
            if is_nan(&real) {
                assert!(
                    is_nan(
                        &predicted
                            .map(|bits| if width == 32 {
                                Val::F32(bits as u32)
                            } else {
                                Val::F64(bits)
                            })
                            .unwrap()
                    ),
                    "{context}"
                );
                continue;
            }
            assert_eq!(predicted, Some(expected), "{context}");
            if asked < 2 {
                asked += 1;
                assert_eq!(
                    follower.solver_allows(&store, &mut solver, &bits, expected),
                    Some([true, false]),
                    "{context} in Z3"
                );
            }
        }
        assert_eq!(asked, 2, "{name} was never compared");
    }
}
