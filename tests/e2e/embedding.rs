//! The API of `molerun-host`.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use molerun_host::{Error, ErrorKind, Event, Instance, Loader, Module, Settings, Stream};
use molerun_tests::{Guest, Scratch, target};

pub fn loader() -> Loader {
    Loader::new().cache_dir(Some(target("molerun-cache")))
}

const REACTOR: &str = r#"(module
    (import "env" "get" (func $get (param i32) (result i64 f32)))
    (import "env" "fill" (func $fill (param i32 i32)))
    (import "env" "memory" (memory 1))
    (import "env" "table" (table 1 funcref))
    (import "env" "base" (global $base i32))
    (global $started (mut i32) (i32.const 0))
    (elem (i32.const 0) $factorial)
    (func $start (global.set $started (call $factorial (i32.const 3)))) (start $start)
    (func (export "_initialize") (global.set $started (i32.add (global.get $started) (global.get $base))))
    (func (export "started") (result i32) global.get $started)
    (func $factorial (export "factorial") (param i32) (result i32)
        (if (result i32) (local.get 0)
            (then (i32.mul (local.get 0) (call_indirect (param i32) (result i32) (i32.sub (local.get 0) (i32.const 1)) (i32.const 0))))
            (else (i32.const 1))))
    (func $fetch (export "fetch") (param i32) (result i64 f32) (call $get (local.get 0)))
    (func (export "load") (param i32) (result i32) (call $fill (local.get 0) (i32.const 4)) (i32.load (local.get 0)))
    (func (export "spin") (loop br 0)))"#;

fn reactor() -> Module {
    loader().branch_events(true).load_bytes(REACTOR).unwrap()
}

fn instance() -> Instance {
    reactor().instance().unwrap()
}

#[test]
fn initialisers_run_once_and_after_moles_are_attached() -> Result<(), Error> {
    let module = reactor();
    let mut plain = module.instance_with(Settings::new().global("env.base", 100))?;
    assert_eq!([plain.call::<_, i32>("started", ())?, plain.call("started", ())?], [106, 106]);
    let mut moled = module.instance()?;
    moled.mole("factorial", |_, _: i32| Ok(-1))?;
    assert_eq!(moled.call::<_, i32>("started", ())?, -1);
    assert!(
        module
            .instance_with(Settings::new().global("env.bass", 1))
            .unwrap_err()
            .message()
            .contains("no global `env.bass`")
    );
    assert!(
        module
            .instance_with(Settings::new().global("env.base", 1.0))
            .unwrap_err()
            .message()
            .contains("is an i32")
    );
    Ok(())
}

#[test]
fn a_mole_calls_its_original_and_is_detached() -> Result<(), Error> {
    let mut instance = instance();
    instance.call::<_, i32>("started", ())?;
    let mole = instance.mole("factorial", |call, n: u32| {
        Ok(call.original::<_, u32>(n)? + call.original::<_, u32>(n + 1)?)
    })?;
    assert_eq!(
        (instance.call::<_, u32>("factorial", 3)?, mole.calls(), mole.arguments()),
        (6 + 24, 1, vec![3])
    );
    mole.detach();
    assert_eq!(instance.call::<_, u32>("factorial", 3)?, 6);
    Ok(())
}

#[test]
fn a_mole_uses_memory_and_calls_back() -> Result<(), Error> {
    let mut instance = instance();
    instance.mole("env.fill", |call, (address, _): (u32, u32)| {
        let n = call.read(address, 1)?[0];
        let result: u32 = call.call("factorial", u32::from(n))?;
        call.write(address, &result.to_le_bytes())
    })?;
    instance.write(64, &[5])?;
    assert_eq!((instance.call::<_, i32>("load", 64)?, instance.read(64, 2)?), (120, vec![120, 0]));
    assert!(
        instance
            .call::<_, i32>("load", -1)
            .unwrap_err()
            .message()
            .contains("outside the guest's memory")
    );
    Ok(())
}

#[test]
fn mistakes_are_errors() {
    let mut instance = instance();
    let mismatch = instance.mole("env.get", |_, _: i32| Ok(1_i64)).unwrap_err();
    assert_eq!(
        (mismatch.kind(), mismatch.message()),
        (ErrorKind::Mismatch, "`env.get` is (i32) -> (i64, f32), not (i32) -> i64")
    );
    assert!(
        instance
            .mole("env.got", |_, ()| Ok(()))
            .unwrap_err()
            .message()
            .contains("did you mean `env.get`")
    );
    assert_eq!(instance.call::<_, ()>("factorial", 1).unwrap_err().kind(), ErrorKind::Mismatch);
    assert_eq!(instance.run().unwrap_err().kind(), ErrorKind::UnknownName);

    let unmoled = instance.call::<_, (i64, f32)>("fetch", 1).unwrap_err();
    assert!(unmoled.message().contains("--mole 'env.get=[0, 0]'"), "{unmoled:?}");
    instance.mole("env.get", |_, _: i32| Err::<(i64, f32), _>(Error::trap("offline"))).unwrap();
    let trapped = instance.call::<_, (i64, f32)>("fetch", 1).unwrap_err();
    assert_eq!((trapped.message(), &*trapped.backtrace()[0].function), ("offline", "fetch"));

    let mut narrow = loader().moleable(["fetch"]).load_bytes(REACTOR).unwrap().instance().unwrap();
    assert_eq!(
        narrow.mole("factorial", |_, n: i32| Ok(n)).unwrap_err().kind(),
        ErrorKind::Unmoleable
    );
}

#[test]
fn an_instance_outlives_a_time_out() -> Result<(), Error> {
    let mut instance =
        reactor().instance_with(Settings::new().timeout(Some(Duration::from_millis(200))))?;
    assert_eq!(instance.call::<_, ()>("spin", ()).unwrap_err().kind(), ErrorKind::Limit);
    assert_eq!(instance.call::<_, i32>("factorial", 4)?, 24);
    Ok(())
}

#[tokio::test]
async fn async_moles_nest() -> Result<(), Error> {
    let mut instance = instance();
    instance.mole_async("env.get", |_, key: i32| {
        Box::pin(async move {
            tokio::task::yield_now().await;
            Ok((i64::from(key), 0.5_f32))
        })
    })?;
    assert!(instance.call::<_, (i64, f32)>("fetch", 1).unwrap_err().message().contains("is async"));
    instance.mole_async("fetch", |call, key: i32| {
        Box::pin(async move {
            assert!(call.original::<_, (i64, f32)>(key).is_err());
            call.original_async::<_, (i64, f32)>(key + 1).await
        })
    })?;
    let spawned =
        tokio::spawn(async move { instance.call_async::<_, (i64, f32)>("fetch", 1).await });
    assert_eq!(spawned.await.unwrap()?, (2, 0.5));
    Ok(())
}

#[tokio::test]
async fn a_program_with_an_async_mole_gives_its_exit_code() -> Result<(), Error> {
    let module = loader().load_bytes(
        r#"(module (import "env" "count" (func $count (param i32 i32) (result i32)))
            (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
            (memory (export "memory") 1) (data (i32.const 8) "né")
            (func (export "_start") (call $exit (call $count (i32.const 8) (i32.const 3)))))"#,
    )?;
    let mut instance = module.instance()?;
    instance.mole_async("env.count", |call, (address, length): (u32, u32)| {
        Box::pin(async move {
            assert!(call.read_str(address, length - 1).is_err());
            Ok(call.read_str(address, length)?.chars().count() as u32)
        })
    })?;
    assert_eq!(instance.run_async().await?, 2);
    Ok(())
}

#[test]
fn a_watcher_sees_calls_and_branches() -> Result<(), Error> {
    let (mut instance, events) = (instance(), Arc::new(Mutex::new(Vec::new())));
    instance.call::<_, i32>("started", ())?;
    let seen = Arc::clone(&events);
    instance.watch(&["f*", "env.*"], &["fetch"], move |event| {
        seen.lock().unwrap().push(match event {
            Event::Enter { function, depth, arguments, .. } => {
                format!("{depth} {function}({})", arguments[0])
            }
            Event::Leave { depth, result, .. } => {
                format!("{depth} {:?}", result.map(|result| result.to_json()))
            }
            Event::Branch { depth, arm, .. } => format!("{depth} arm {arm}"),
            _ => unreachable!(),
        });
    })?;
    instance.call::<_, i32>("factorial", 1)?;
    instance.call::<_, (i64, f32)>("fetch", 7).unwrap_err();
    let expected = [
        "0 factorial(1)",
        "1 arm 1",
        "1 factorial(0)",
        "2 arm 0",
        "1 Some(\"1\")",
        "0 Some(\"1\")",
        "0 env.get(7)",
        "0 None",
    ];
    assert_eq!(*events.lock().unwrap(), expected);
    Ok(())
}

#[test]
fn a_closures_writes_replay_at_another_address() -> Result<(), Error> {
    let scratch = Scratch::default();
    let path = scratch.path().join("trace");
    let mut recorded = instance();
    recorded.mole("env.fill", |call, (address, _): (u32, u32)| call.write(address, &[1, 1]))?;
    recorded.record(&path, &[])?;
    assert_eq!(recorded.call::<_, i32>("load", 1000)?, 257);
    recorded.finish_trace()?;

    let mut replayed = instance();
    replayed.replay(&path)?;
    assert_eq!(replayed.call::<_, i32>("load", 2000)?, 257);
    assert_eq!(replayed.call::<_, i32>("load", 2000).unwrap_err().kind(), ErrorKind::Divergence);
    Ok(())
}

#[test]
fn a_program_has_the_world_that_it_is_given() -> Result<(), Error> {
    let scratch = Scratch::default();
    scratch.write("file", "x");
    let settings = Settings::new()
        .args(["nosy", "arg"])
        .env("SECRET", "s")
        .stdin("typed")
        .dir(scratch.path(), "/d")?;
    let module = loader().moleable([""; 0]).load(Guest::program("host", "nosy", &[]).module)?;
    let mut instance = module.instance_with(settings)?;
    assert_eq!(instance.run()?, 3);
    assert!(instance.output().of(Stream::Stdout).ends_with(b"Ok(\"typed\")\nOk([120])\n"));
    assert_eq!(instance.output().of(Stream::Stderr), b"Some(\"arg\") Ok(\"s\")\n");
    Ok(())
}
