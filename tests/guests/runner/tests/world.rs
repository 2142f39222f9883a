//! The world, as std sees it.

use std::hint::black_box;
use std::path::Path;
use std::time::{Duration, Instant, UNIX_EPOCH};
use std::{env, fs};

fn in_package(path: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

#[test]
fn fixtures_are_there_by_both_paths() {
    assert_eq!(fs::read_to_string("fixtures/hello.txt").unwrap().trim(), "hello fixture");
    assert_eq!(
        fs::read(in_package("fixtures/hello.txt")).unwrap(),
        fs::read("./fixtures/hello.txt").unwrap()
    );
    assert!(Path::new(&env::var("CARGO_MANIFEST_DIR").unwrap()).join("Cargo.toml").is_file());
    assert!(env::current_dir().unwrap().join("Cargo.toml").is_file());
}

#[test]
fn changes_are_seen_by_both_paths() {
    fs::write("fixtures/hello.txt", "changed").unwrap();
    fs::write(in_package("created.txt"), "new").unwrap();
    fs::rename("fixtures/nested", "moved").unwrap();
    assert_eq!(fs::read_to_string(in_package("fixtures/hello.txt")).unwrap(), "changed");
    assert_eq!(fs::read_to_string("created.txt").unwrap(), "new");
    assert_eq!(fs::read_to_string("moved/a.txt").unwrap().trim(), "a");
    fs::remove_dir_all("fixtures").unwrap();
    assert!(!in_package("fixtures").exists());
}

#[test]
fn appending_keeps_what_the_host_had() {
    use std::io::Write;
    fs::File::options()
        .append(true)
        .open("fixtures/nested/a.txt")
        .unwrap()
        .write_all(b"more")
        .unwrap();
    assert_eq!(
        fs::read_to_string("fixtures/nested/a.txt").unwrap().split_whitespace().collect::<Vec<_>>(),
        ["a", "more"]
    );
}

#[test]
fn the_temporary_folder_starts_empty() {
    assert_eq!(fs::read_dir(env::temp_dir()).unwrap().count(), 0);
    let folder = env::temp_dir().join(std::process::id().to_string());
    fs::create_dir_all(folder.join("a/b")).unwrap();
    for name in 0..500 {
        fs::write(folder.join(format!("a/b/{name}")), "").unwrap();
    }
    fs::remove_dir_all(&folder).unwrap();
    assert!(!folder.exists());
}

/// fails: ../../Cargo.toml` leads outside the folders that it was given
#[test]
fn the_workspaces_parent_is_out_of_reach() {
    assert!(fs::read("/etc/passwd").is_err());
    assert!(fs::read(in_package("fixtures/../../../Cargo.toml")).is_err());
    assert!(fs::read("../Cargo.toml").is_ok());
    fs::read("../../Cargo.toml").unwrap();
}

#[test]
fn sleeping_takes_no_time() {
    let start = Instant::now();
    assert_eq!(UNIX_EPOCH.elapsed().unwrap().as_secs(), 1_767_225_600);
    std::thread::sleep(Duration::from_secs(86_400));
    // On Linux, a thread wakes one nanosecond after its deadline.
    assert_eq!(start.elapsed(), Duration::new(86_400, cfg!(unix).into()));
    assert_eq!(UNIX_EPOCH.elapsed().unwrap().as_secs(), 1_767_225_600 + 86_400);
}

#[test]
fn waiting_for_the_clock_ends() {
    let start = Instant::now();
    while start.elapsed() < Duration::from_millis(10) {}
    assert!(Instant::now() < Instant::now());
    assert!(start.checked_sub(Duration::from_secs(3600)).is_some());
}

#[test]
fn the_environment_is_not_the_hosts() {
    assert!(env::vars().all(|(key, _)| key == "CARGO" || key.starts_with("CARGO_")));
    assert_eq!(std::io::read_to_string(std::io::stdin()).unwrap(), "");
}

#[test]
fn nans_are_canonical() {
    assert_eq!((black_box(0.0_f32) / black_box(0.0)).to_bits(), 0x7fc0_0000);
    assert_eq!(
        (black_box(f64::from_bits(0xfff8_0000_0000_0123)) + black_box(1.0)).to_bits(),
        0x7ff8 << 48
    );
}

#[test]
fn listings_that_stay_open_are_limited() {
    let folder = std::env::temp_dir();
    for index in 0..1500 {
        std::fs::write(folder.join(format!("{index:0250}")), "").unwrap();
    }
    let open = || {
        let mut listing = std::fs::read_dir(&folder)?;
        listing.next().transpose().map(|_| listing)
    };
    let kept: Vec<_> = std::iter::repeat_with(open).map_while(Result::ok).collect();
    assert!((100..500).contains(&kept.len()), "{}", kept.len());
    drop(kept);
    assert!(open().is_ok());
}

#[test]
fn the_current_folder_can_be_changed() {
    assert!(env::set_current_dir("missing").is_err());
    assert_eq!(env::current_dir().unwrap(), in_package(""));
    env::set_current_dir("fixtures").unwrap();
    assert_eq!(env::current_dir().unwrap(), in_package("fixtures"));
    assert!(Path::new("hello.txt").is_file() && !Path::new("Cargo.toml").exists());
}
