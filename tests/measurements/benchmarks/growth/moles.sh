#!/usr/bin/env bash
# How the costs of moles, fakes, expectations and mole files grow.
# shellcheck disable=SC2154 # the script `run` sets $root and $work

# sdk_workloads: one test for each row, whose size is the variable SIZE.
sdk_workloads() {
    cat <<'RUST'
#![cfg(test)]
use moles::{Sequence, expect, fake, mole};

fn size() -> u32 {
    std::env::var("SIZE").unwrap().parse().unwrap()
}
fn price(id: u32) -> u32 {
    id
}
struct Row(u32);
impl Row {
    fn get(&self) -> u32 {
        self.0
    }
    async fn load(&self) -> u32 {
        self.0
    }
    fn tag<T>(&self, _: T) {}
}

#[test]
fn expectations() {
    expect!(price).with(|id| *id == u32::MAX).never();
    for row in 0..size() {
        expect!(price).with(move |id| *id == row).once().returns(row + 1);
    }
    assert!((0..size()).all(|row| price(row) == row + 1));
}
#[test]
fn checkpoints() {
    for round in 0..size() {
        expect!(price).once().returns(round);
        assert_eq!(price(0), round);
        moles::checkpoint();
    }
}
#[test]
fn sequences() {
    let order = Sequence::new();
    (0..size()).for_each(|step| _ = expect!(price).once().in_sequence(&order).returns(step));
    assert!((0..size()).all(|step| price(0) == step));
}
#[test]
fn fakes() {
    drop((0..size()).map(|_| fake::<std::net::TcpStream>()).collect::<Vec<_>>());
}
#[test]
fn instance_moles() {
    let make = |number| {
        let row = fake::<Row>();
        mole!(Row::get, on = &row, move |_| number);
        row
    };
    let rows: Vec<_> = (0..size()).map(make).collect();
    assert!(rows.iter().zip(0..).all(|(row, number)| row.get() == number));
}
#[test]
fn prohibitions() {
    let rows: Vec<_> = (0..size()).map(|_| fake::<Row>()).collect();
    rows.iter().for_each(|row| _ = expect!(Row::tag::<u8>, on = row).never());
    let other = Row(0);
    (0..size()).for_each(|number| other.tag(number));
}
#[test]
fn futures() {
    fn load(row: &'static Row) -> impl Future<Output = u32> {
        async { row.load().await }
    }
    mole!(load, async |_| 7);
    let mut context = std::task::Context::from_waker(std::task::Waker::noop());
    let mut all: Vec<_> = (0..size()).map(|_| Box::pin(load(&Row(0)))).collect();
    assert!(all.iter_mut().rev().all(|future| future.as_mut().poll(&mut context).is_ready()));
}
RUST
}

# enter_sdk_workload NAME SIZE: enters the test of sdk_workloads that $workload names.
enter_sdk_workload() {
    enter_generated sdk-growth sdk_workloads
    printf "\n[dev-dependencies.moles]\npath = '%s'\n" "$root/guest-sdk" >>Cargo.toml
    contender "$1" "$(passed 1)" "$MOLERUN" test --lib --env "SIZE=$2" -- --exact "$workload"
}

row_growth-expectations() {
    echo "expectations of one function, each for one call"
    workload=expectations grows 5000 enter_sdk_workload
}

row_growth-checkpoints() {
    echo "rounds of an expectation, a call and a checkpoint"
    workload=checkpoints grows 5000 enter_sdk_workload
}

row_growth-sequences() {
    echo "steps of one sequence"
    workload=sequences grows 5000 enter_sdk_workload
}

row_growth-fakes() {
    echo "fakes that are alive at once"
    workload=fakes grows 20000 enter_sdk_workload
}

row_growth-instance-moles() {
    echo "fakes that each have a mole of their own"
    workload=instance_moles grows 10000 enter_sdk_workload
}

row_growth-prohibitions() {
    echo "fakes that each have a never() of their own, and as many calls on another value"
    workload=prohibitions grows 5000 enter_sdk_workload
}

row_growth-mole-futures() {
    echo "futures of one async mole that are alive at once"
    workload=futures grows 10000 enter_sdk_workload
}

# enter_mole_entries NAME SIZE: a module with SIZE functions, and a file with a mole for each.
enter_mole_entries() {
    local name=$work/mole-entries-$2
    awk -v count="$2" 'BEGIN {
        print "(module"
        for (i = 1; i <= count; i++) printf "(func $f%d (result i32) (i32.const 0))\n", i
        printf "(func (export \"run\") (result i32) (call $f%d)))\n", count
    }' >"$name.wat"
    awk -v count="$2" 'BEGIN { for (i = 1; i <= count; i++) printf "f%d = %d\n", i, i }' >"$name.toml"
    contender "$1" "^$2\$" "$MOLERUN" --moles "$name.toml" --invoke run "$name.wat"
}

row_growth-mole-entries() {
    echo "entries of a mole file"
    grows 5000 enter_mole_entries
}

# enter_mole_cases NAME SIZE: one mole with SIZE cases, each of which is called once.
enter_mole_cases() {
    local name=$work/mole-cases-$2
    cat >"$name.wat" <<WAT
(module (import "env" "get" (func \$get (param i32) (result i32)))
  (func (export "run") (result i32) (local \$sum i32)
    (loop \$next
      (local.set \$sum (i32.add (local.get \$sum) (call \$get (local.get \$sum))))
      (br_if \$next (i32.lt_u (local.get \$sum) (i32.const $2))))
    (local.get \$sum)))
WAT
    awk -v count="$2" 'BEGIN {
        for (i = 0; i < count; i++) printf "[[\"env.get\".cases]]\nargs = [%d]\nreturns = 1\n", i
    }' >"$name.toml"
    contender "$1" "^$2\$" "$MOLERUN" --moles "$name.toml" --invoke run "$name.wat"
}

row_growth-mole-cases() {
    echo "cases of one mole in a mole file"
    grows 5000 enter_mole_cases
}
