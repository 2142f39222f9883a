//! Advice for saved cases that may have been found on another platform than the one that they now run
//! on.

use molerun_explorer::cases::Cases;
use molerun_rewriter::Platform as ModulePlatform;

use crate::options::{FILE, Platform};

/// Advice for when the explorer's saved cases were found on another platform (simulated Linux or
/// WASI) than the current one, `now`: it says how to run them there. None if the platform is the
/// same.
pub fn change_of_platform(saved: &Cases, now: ModulePlatform) -> Option<String> {
    // Files that name no platform were written when WASI was the default for a workspace with cases.
    // Only Linux has the threads that a schedule needs.
    let has_threads = saved.cases.iter().any(|case| case.schedule.is_some());
    let guess = if has_threads { ModulePlatform::Linux } else { ModulePlatform::Wasi };
    let then = saved.platform.unwrap_or(guess);
    if then == now {
        return None;
    }
    let [then, now] = [then, now].map(|platform| Platform::from(platform).name());
    let cause = match saved.platform {
        Some(_) => format!("the cases were found on the platform `{then}`"),
        None => format!("an earlier molerun saved the cases, perhaps on the platform `{then}`"),
    };
    Some(format!(
        "{cause}, and this build is for `{now}`: to run them there, set `platform = \"{then}\"` in {FILE}"
    ))
}
