//! The SDK's imports, called with hostile pointers, lengths and table indices.

use std::collections::BTreeSet;
use std::time::Duration;

use molerun_host::{Loader, Settings};
use molerun_tests::{Guest, target};

use super::rounds;

#[test]
fn every_import_takes_any_arguments() {
    let guest = Guest::program("hostile", "hostile", &[]);
    let loader = Loader::new().cache_dir(Some(target("molerun-cache")));
    let module = loader.load(guest.module).unwrap();
    let (mut returned, mut failures) = (BTreeSet::new(), 0);
    rounds(2000, |dice| {
        // A wild table index may name a function that never returns.
        let settings = Settings::new().timeout(Some(Duration::from_secs(1))).max_memory(64 << 20);
        let mut instance = module.instance_with(settings.stdin(dice.bytes(2048))).unwrap();
        if let Err(error) = instance.run() {
            assert!(!error.to_string().is_empty());
            // Looking up the frames reads the guest's state too.
            failures += usize::from(!error.backtrace().is_empty());
        }
        let printed = String::from_utf8_lossy(instance.output().all());
        returned.extend(printed.lines().map(str::to_owned));
    });
    for reached in ["attach", "detach", "moled", "closure", "fake", "behaved_value", "behave_path"]
    {
        assert!(returned.contains(reached), "no round got past `{reached}`: {returned:?}");
    }
    assert!(failures > 100);
}
