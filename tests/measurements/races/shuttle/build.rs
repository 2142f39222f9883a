//! Ports the races, by giving them shuttle's types. Cargo.toml does the same for tokio.

fn main() {
    let out = std::path::PathBuf::from(std::env::var_os("OUT_DIR").unwrap());
    for file in ["tasks.rs", "threads.rs"] {
        println!("cargo::rerun-if-changed=../src/{file}");
        let text = std::fs::read_to_string(format!("../src/{file}")).unwrap();
        let text = text.replace("std::sync", "shuttle::sync");
        std::fs::write(out.join(file), text.replace("std::thread", "shuttle::thread")).unwrap();
    }
}
