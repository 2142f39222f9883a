//! Tests the C plugin from native Rust, without its host.

use std::process::Command;
use std::sync::{LazyLock, mpsc};
use std::time::Duration;

use molerun_host::{Error, Instance, Module};

/// Compiled and loaded once. Each test has an instance of its own.
static PLUGIN: LazyLock<Module> = LazyLock::new(|| {
    let path = concat!(env!("CARGO_TARGET_TMPDIR"), "/thermostat.wasm");
    // On Windows a bare `bash` is WSL's.
    let shell = if cfg!(windows) { "sh" } else { "bash" };
    assert!(Command::new(shell).args(["build", path]).status().unwrap().success());
    Module::load(path).unwrap()
});

fn with_limit(limit: &'static str) -> Result<Instance, Error> {
    let mut plugin = PLUGIN.instance()?;
    plugin.mole("env.read_setting", move |call, (name, value, _capacity): (u32, u32, i32)| {
        assert_eq!(call.read_c_str(name)?, "limit");
        call.write(value, limit.as_bytes())?;
        Ok(limit.len() as i32)
    })?;
    Ok(plugin)
}

#[test]
fn a_warm_room_raises_the_alarm() -> Result<(), Error> {
    let mut plugin = with_limit("25")?;
    let sensor = plugin.mole("env.read_sensor", |_, _room: i32| Ok(600))?;
    plugin.mole("calibrate", |call, raw: i32| Ok(call.original::<_, i32>(raw)? + 11))?;
    let (sender, alarms) = mpsc::channel();
    plugin.mole("env.raise_alarm", move |call, (text, degrees): (u32, i32)| {
        sender.send((call.read_c_str(text)?.to_owned(), degrees)).unwrap();
        Ok(())
    })?;

    assert_eq!(plugin.call::<_, i32>("check_room", 3)?, 31);
    assert_eq!(sensor.arguments(), [3]);
    assert_eq!(alarms.try_recv(), Ok(("too warm".to_owned(), 31)));
    Ok(())
}

#[tokio::test]
async fn a_slow_sensor_is_awaited() -> Result<(), Error> {
    let mut plugin = with_limit("99")?;
    plugin.mole_async("env.read_sensor", |_, room: i32| {
        Box::pin(async move {
            tokio::time::sleep(Duration::from_millis(1)).await;
            Ok(room * 100)
        })
    })?;
    assert_eq!(plugin.call_async::<_, i32>("check_room", 6).await?, 20);
    Ok(())
}
