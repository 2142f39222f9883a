//! What a test can count on under cargo. These pass natively too.

use std::path::Path;
use std::{env, fs};

const PACKAGE: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn it_has_cargos_variables() {
    for (name, value) in [
        ("CARGO_PKG_VERSION", "1.2.3"),
        ("CARGO_MANIFEST_DIR", PACKAGE),
        ("CARGO_MANIFEST_PATH", env!("CARGO_MANIFEST_PATH")),
        ("OUT_DIR", env!("OUT_DIR")),
        ("SHOP_CURRENCY", "EUR"),
        ("SHOP_BUILD", "new"),
        ("SHOP_LEGACY", "a=b"),
    ] {
        assert_eq!(Path::new(&env::var(name).expect(name)), Path::new(value));
    }
}

#[test]
fn it_starts_in_its_package() {
    assert_eq!(env::current_dir().unwrap(), Path::new(PACKAGE));
    let manifest = fs::canonicalize("tests/../Cargo.toml").unwrap();
    assert_eq!(manifest, Path::new(PACKAGE).join("Cargo.toml"));
}

#[test]
fn it_reads_the_workspace_by_any_path() {
    let root = Path::new(PACKAGE).ancestors().nth(2).unwrap();
    for data in ["../../data".into(), root.join("data"), env::var("SHOP_DATA").unwrap().into()] {
        assert_eq!(fs::read_to_string(data.join("prices.txt")).unwrap().trim(), "tea 3");
    }
    assert!(root.join(file!()).is_file());
}

#[test]
fn it_reads_what_the_build_script_wrote() {
    assert_eq!(fs::read_to_string(concat!(env!("OUT_DIR"), "/tax.txt")).unwrap(), "19");
}

#[test]
fn it_has_two_temporary_folders_and_may_make_a_third() {
    fs::write(concat!(env!("CARGO_TARGET_TMPDIR"), "/shop"), "").unwrap();
    fs::write(env::temp_dir().join("shop"), "").unwrap();
    fs::remove_file(env::temp_dir().join("shop")).unwrap();
    fs::create_dir("tmp").unwrap();
    fs::remove_dir("tmp").unwrap();
}

#[test]
fn its_thread_has_its_name() {
    assert_eq!(std::thread::current().name(), Some("its_thread_has_its_name"));
}

#[test]
fn receipt() {
    insta::assert_snapshot!(shop::receipt());
}

/// Natively, a test has everything.
#[cfg(target_pointer_width = "32")]
#[test]
fn it_has_nothing_else_of_the_host() {
    for name in ["HOST_SECRET", "CARGO_REGISTRY_TOKEN", "CARGO_HOME"] {
        assert_eq!(env::var_os(name), None, "{name}");
    }
    // On Linux the test has values of molerun's own for these.
    for (name, of_host) in [("HOME", option_env!("HOME")), ("PATH", option_env!("PATH"))] {
        assert!(env::var(name).ok().is_none_or(|value| Some(&*value) != of_host), "{name}");
    }
    let mut beside = fs::read_dir("../../..").unwrap().map(|entry| entry.unwrap().file_name());
    assert!(beside.all(|name| name != "secret.txt"));
    assert!(fs::read("../../../secret.txt").is_err());
}
