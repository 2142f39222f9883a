#!/usr/bin/env bash
# How the costs of the world's file system grow.

# readers_of_fixtures: 1,000 tests, each of which reads one file of the folder `fixtures`.
readers_of_fixtures() {
    local test
    for test in {1..1000}; do
        echo "#[test] fn reads_$test() { std::fs::read(\"fixtures/$((test % 100 + 1))\").unwrap(); }"
    done
}

enter_fixture_folder() {
    enter_generated "fixture-folder-$2" readers_of_fixtures
    mkdir -p fixtures
    (cd fixtures && seq "$2" | xargs touch)
    contender "$1" "$(passed 1000)" "$MOLERUN" test --lib --manifest-path "$PWD/Cargo.toml"
}

# Here the work does not grow with the size, so the time may hardly grow at all.
row_growth-fixture-folder() {
    echo "tests that each open one file of a large host folder"
    enter_fixture_folder "1000 files" 1000
    enter_fixture_folder "10000 files" 10000
    warmups=1 measure time 3
    ratio "10000 files" "1000 files" '<=' 1.5
}

# users_of_folders: tests that make, inspect and remove SIZE entries.
users_of_folders() {
    cat <<'RUST'
#![cfg(test)]
use std::{env, fs};
fn size() -> usize {
    env::var("SIZE").unwrap().parse().unwrap()
}
#[test]
fn wide() {
    fs::create_dir("wide").unwrap();
    for name in 0..size() {
        fs::write(format!("wide/{name}"), "").unwrap();
        assert!(fs::metadata("wide").unwrap().is_dir());
    }
    fs::create_dir("wide/zz").unwrap();
    for _ in 0..size() {
        fs::canonicalize("wide/zz").unwrap();
    }
    assert_eq!(fs::read_dir("wide").unwrap().count(), size() + 1);
    for _ in 0..size() / 10 {
        let first = fs::read_dir("wide").unwrap().next().unwrap().unwrap();
        fs::remove_file(first.path()).unwrap();
    }
    fs::remove_dir_all("wide").unwrap();
}
#[test]
fn deep() {
    for _ in 0..size() {
        fs::create_dir("new").unwrap();
        fs::rename("new", "d").unwrap();
        fs::write("file", "").unwrap();
        env::set_current_dir("d").unwrap();
    }
}
RUST
}

# enter_folders TEST NAME SIZE
enter_folders() {
    enter_generated folders users_of_folders
    contender "$2" "$(passed 1)" "$MOLERUN" test --lib --env "SIZE=$3" "$1"
}

enter_wide_folder() { enter_folders wide "$@"; }
enter_deep_folders() { enter_folders deep "$@"; }

row_growth-wide-folder() {
    echo "creating, listing and removing the files of one folder"
    grows 10000 enter_wide_folder
}

row_growth-deep-folders() {
    echo "nesting folders"
    grows 10000 enter_deep_folders
}
