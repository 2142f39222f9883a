//! Which mole takes a call, and for how long.

use std::cell::Cell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use moles::{Mole, expect, mole};
use vendor::{Account, double};

#[test]
fn attach_replace_detach() {
    let first = mole!(double, |_| 1);
    let second = mole!(double, |_| 2);
    first.detach();
    assert_eq!(double(5), 2);
    second.detach();
    assert_eq!((double(5), first.calls(), second.calls()), (10, 0, 1));
}

#[test]
fn closures_keep_state_and_are_dropped_when_detached() {
    let shared = Rc::new(());
    let (held, mut count) = (Rc::clone(&shared), 0);
    let counter = mole!(double, move |_| {
        count += Rc::strong_count(&held) as u32;
        count
    });
    assert_eq!([double(0), double(0)], [2, 4]);
    counter.detach();
    assert_eq!(Rc::strong_count(&shared), 1);
}

#[test]
fn a_mole_can_replace_itself_while_it_runs() {
    let text = "kept".to_owned();
    mole!(vendor::greet, move |_| {
        mole!(vendor::greet, |_| "second".to_owned());
        drop(vec![0_u8; 4]);
        text.clone()
    });
    assert_eq!([vendor::greet(""), vendor::greet("")], ["kept", "second"]);
}

#[test]
fn inside_its_mole_a_function_is_its_original() {
    mole!(double, |x| vendor::quadruple(x) + 1);
    mole!(vendor::quadruple, |x| vendor::quadruple(x) * 10);
    assert_eq!(double(1), 41);
}

#[test]
fn without_moles_nests() {
    mole!(double, |_| 0);
    assert_eq!(moles::without_moles(|| (moles::without_moles(|| double(1)), double(2))), (2, 4));
    assert_eq!(double(1), 0);
}

#[test]
fn a_scope_borrows_and_restores() {
    mole!(vendor::log, |_| panic!("hidden"));
    let outer = mole!(double, |_| 1);
    let mut lines = Vec::new();
    moles::scope(|s| {
        mole!(in s, vendor::log, |line| lines.push(line.to_owned()));
        mole!(in s, double, |_| 2);
        vendor::log(&double(0).to_string());
    });
    assert_eq!((lines, double(0), outer.calls()), (vec!["2".to_owned()], 1, 1));
}

#[test]
fn an_instance_behind_a_smart_pointer() {
    let (one, other) = (Rc::new(Account::new("a", 1)), Rc::new(Account::new("b", 2)));
    mole!(Account::balance, on = &one, |_| 10);
    mole!(Account::shared_balance, on = &one, |_| 20);
    assert_eq!(
        [one.balance(), other.balance(), one.shared_balance(), other.shared_balance()],
        [10, 2, 20, 2]
    );
}

#[test]
fn moles_on_what_the_sdk_uses_do_not_reach_it() {
    let hits = [
        mole!(Vec::<Mole>::push, |_, _| ()),
        mole!(Vec::<String>::push, |_, _| ()),
        mole!(Cell::<usize>::get, |_| 77),
        mole!(<String as Clone>::clone, |_| String::new()),
        mole!(String::from_utf8_lossy, |_| "".into()),
        mole!(str::len, |_| 0),
    ];
    let saved = expect!(vendor::save).times(2).returns(Ok(()));
    moles::scope(|s| {
        mole!(in s, "vendor::double" as fn(u32) -> u32, |_| 0);
        assert_eq!((vendor::save(double(1), "a"), vendor::save(2, "b")), (Ok(()), Ok(())));
    });
    let (calls, log) = (hits.map(|mole| mole.calls()), moles::call_log());
    hits.iter().for_each(Mole::detach);
    assert_eq!((calls, saved.calls(), double(1)), ([0; 6], 2, 2));
    assert_eq!(log, [r#"vendor::save(0, "a")"#, r#"vendor::save(2, "b")"#]);
}

#[test]
fn the_clock_is_set_and_advanced() {
    let start = Instant::now();
    moles::clock::set(UNIX_EPOCH + Duration::from_secs(5));
    assert_eq!(SystemTime::now(), UNIX_EPOCH + Duration::from_secs(5));
    moles::clock::advance(Duration::from_secs(60));
    assert_eq!(
        (UNIX_EPOCH.elapsed().unwrap().as_secs(), start.elapsed()),
        (65, Duration::from_secs(60))
    );
}

/// Section 4.3 of the Moles paper: the heap maps a method, or an instance and a method, to a mole.
#[test]
fn random_sequences_follow_the_model() {
    let accounts = [100, 101, 102].map(|cents| Account::new("", cents));
    let mut seed = 0x2545_f491_u32;
    let mut below = |bound: u32| {
        seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        ((seed >> 16) % bound) as usize
    };
    let mut heap = HashMap::<(usize, Option<usize>), usize>::new();
    let mut handles = Vec::<(Mole, usize)>::new();
    let mut outcomes = [0; 3];
    for _ in 0..5_000 {
        let (method, instance, id) = (below(2), below(3), handles.len());
        let (account, result) = (&accounts[instance], 1000 + id as u32);
        match below(10) {
            0 | 1 => {
                let key = (method, (below(3) > 0).then_some(instance));
                let mole = match key {
                    (0, None) => mole!(Account::balance, move |_| result),
                    (0, Some(_)) => mole!(Account::balance, on = account, move |_| result),
                    (_, None) => mole!(Account::statement, move |_| result.to_string()),
                    (_, Some(_)) => {
                        mole!(Account::statement, on = account, move |_| result.to_string())
                    }
                };
                heap.insert(key, id);
                handles.push((mole, 0));
            }
            2..=4 if id > 0 => {
                let victim = id - 1 - below(12).min(id - 1);
                handles[victim].0.detach();
                heap.retain(|_, attached| *attached != victim);
            }
            _ => {
                let (for_one, for_all) =
                    (heap.get(&(method, Some(instance))), heap.get(&(method, None)));
                let call = || {
                    if method == 0 { account.balance().to_string() } else { account.statement() }
                };
                let expected = for_one
                    .or(for_all)
                    .map_or_else(|| moles::without_moles(call), |id| (1000 + id).to_string());
                assert_eq!(call(), expected);
                for_one.or(for_all).into_iter().for_each(|&id| handles[id].1 += 1);
                outcomes[if for_one.is_some() { 0 } else { 1 + usize::from(for_all.is_none()) }] +=
                    1;
            }
        }
    }
    assert!(handles.iter().all(|(mole, calls)| mole.calls() == *calls));
    assert!(outcomes.iter().all(|&count| count > 200), "{outcomes:?}");
}

#[test]
fn a_call_at_compile_time_is_not_moled() {
    const fn limit() -> u8 {
        1
    }
    mole!(limit, || 2);
    assert_eq!((limit(), const { limit() }), (2, 1));
}

#[test]
fn moles_take_in_the_users_part_of_choosing() {
    struct ByHand(u32, Vec<ByFactory>);
    impl moles::Choose for ByHand {
        fn choose() -> Self {
            let inner = moles::choose::<[ByFactory; 1]>("inner");
            ByHand(vendor::double(1), inner.into())
        }
    }
    #[derive(moles::Choose)]
    #[choose(factory = |x: u32| ByFactory(vendor::double(x)))]
    struct ByFactory(u32);

    mole!(vendor::double, |_| 9);
    let (value,) = moles::choose::<(ByHand,)>("value");
    assert_eq!((value.0, value.1[0].0, vendor::double(1)), (9, 9, 9));
    let real = moles::without_moles(|| moles::choose::<ByHand>("real"));
    assert_eq!((real.0, real.1[0].0), (2, 0));
}
