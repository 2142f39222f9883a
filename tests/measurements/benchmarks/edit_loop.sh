#!/usr/bin/env bash
# The rows that time `molerun test` beside `cargo test`, as a developer types them.
# shellcheck disable=SC2154 # tests/measurements/benchmarks/run sets $root, $work and $MOLERUN

readonly FLATE2_TESTS=71

# enter_sample NAME EDIT: enters a fresh copy of a sample, changed by EDIT.
enter_sample() {
    local copy=$work/crates/$1
    rm -rf "$copy"
    mkdir -p "$copy"
    cp -R "$root/samples/$1"/{Cargo.toml,src,tests} "$copy"
    cd "$copy" || exit
    sed -i "s|\"../../guest-sdk\"|'$root/guest-sdk'|" Cargo.toml
    "$2"
}

# An edit: samples/third-party gets two large dependencies, and a test that uses them.
with_regex_and_json() {
    cp "$root/samples/Cargo.lock" .
    sed -i 's/^\[dependencies\]$/&\nregex = "1"\nserde_json = "1"/' Cargo.toml
    printf '\n[workspace]\n' >>Cargo.toml
    cat >>src/lib.rs <<'RUST'

pub fn release(manifest: &str) -> Option<String> {
    std::hint::black_box("edited");
    let manifest: serde_json::Value = serde_json::from_str(manifest).ok()?;
    let version = regex::Regex::new(r"^v(\d+\.\d+)").ok()?.captures(manifest["tag"].as_str()?)?;
    Some(version[1].to_owned())
}
RUST
    cat >>tests/moles.rs <<'RUST'

#[test]
fn a_release() {
    assert_eq!(third_party::release(r#"{"tag": "v1.2.3"}"#).unwrap(), "1.2");
}
RUST
}

# An edit: the tests of samples/service are built natively too, but for one that would ask a name server.
with_native_tests() {
    cp "$root/samples/service/Cargo.lock" .
    sed -i -e '/^#!\[cfg(molerun)\]$/d' -e 's/^async fn any_other_host/#[ignore]\n&/' tests/shop.rs
    sed -i 's/^pub async fn start.*{$/&\n    std::hint::black_box("edited");/' src/lib.rs
}

# Changes one line, to one that no earlier run has seen, and whose length moves the data after it.
edit_a_line() {
    local padding
    printf -v padding '%*s' $((RANDOM % 32)) ''
    sed -i "s/black_box(\"edited.*\")/black_box(\"edited $EPOCHREALTIME$padding\")/" src/lib.rs
}

# Natively a test with a mole fails at once, and the others run.
native_test() {
    cargo test "$@" || [ $? = 101 ]
}

# both_tests PLATFORM UNDER_MOLERUN NATIVELY CARGO_ARGS...: enters the two commands, with what each prints.
both_tests() {
    contender "molerun test" "$2" "$MOLERUN" test --platform "$1" "${@:4}"
    contender "cargo test" "$3" native_test "${@:4}"
}

# edit_loop PLATFORM
edit_loop() {
    local natively="^test result: FAILED\. 1 passed; 6 failed;"
    echo "samples/third-party with regex and serde_json, on $1"
    enter_sample third-party with_regex_and_json
    echo "  after an edit of one line"
    both_tests "$1" "$(passed 7)" "$natively" --no-fail-fast
    measure time 9 edit_a_line
    ratio "molerun test" "cargo test" '<=' 1
    echo "  with no edit"
    both_tests "$1" "$(passed 7)" "$natively" --no-fail-fast
    measure time 21
    ratio "molerun test" "cargo test" '<=' 1.5
}

row_edit() { edit_loop linux; }
row_edit-wasi() { edit_loop wasi; }

# molerun's cached answers depend on every CARGO_* variable, and cargo's builds do not.
without_answers() {
    CARGO_UNUSED=$EPOCHREALTIME "$@"
}

row_answers() {
    echo "samples/third-party with no edit, with and without the cached answers of cargo and rustc"
    enter_sample third-party with_regex_and_json
    contender "cached answers" "$(passed 7)" "$MOLERUN" test
    contender "no answers" "$(passed 7)" without_answers "$MOLERUN" test
    measure time 21
    ratio "no answers" "cached answers" '>=' 1.1
}

row_edit-service() {
    echo "samples/service on linux, after an edit of one line"
    enter_sample service with_native_tests
    both_tests linux "$(passed 6 1)" "^test result: FAILED\. 2 passed; 4 failed;" --no-fail-fast
    measure time 7 edit_a_line
    ratio "molerun test" "cargo test" '<=' 1.25
}

# An edit: links the SDK, for one more test, which has a mole and is not built natively.
with_one_mole() {
    printf "\n[dev-dependencies.moles]\npath = '%s'\n" "$root/guest-sdk" >>Cargo.toml
    cat >>src/lib.rs <<'RUST'

#[cfg(target_pointer_width = "32")]
#[test]
fn has_a_mole() {
    use std::time::{SystemTime, UNIX_EPOCH};
    moles::mole!(SystemTime::now, || UNIX_EPOCH);
    assert_eq!(SystemTime::now(), UNIX_EPOCH);
}
RUST
}

# heavy_suite PLATFORM
heavy_suite() {
    echo "flate2 --lib, on $1"
    enter_crate flate2 with_one_mole
    echo "  cold cache"
    both_tests "$1" "$(passed $((FLATE2_TESTS + 1)))" "$(passed $FLATE2_TESTS)" --lib
    warmups=1 measure time 5 empty_caches
    ratio "molerun test" "cargo test" '<=' 2
    echo "  warm cache"
    both_tests "$1" "$(passed $((FLATE2_TESTS + 1)))" "$(passed $FLATE2_TESTS)" --lib
    measure time 5
    ratio "molerun test" "cargo test" '<=' 1.5
}

row_heavy() { heavy_suite linux; }
row_heavy-wasi() { heavy_suite wasi; }
