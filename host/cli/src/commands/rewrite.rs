//! `molerun rewrite`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use molerun_host::tooling::modules::read_module;
use molerun_rewriter::{Plan, Symbols, rewrite};
use molerun_support::{AtomicFile, Contents};

#[derive(clap::Args)]
pub struct Args {
    /// A .wasm or .wat file
    module: PathBuf,
    /// Where to write the rewritten module
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
}

pub fn run(args: &Args) -> Result<i32> {
    let wasm = read_module(&args.module)?;
    let rewritten = Symbols::read(&wasm)
        .and_then(|symbols| rewrite(&wasm, &symbols, &Plan::everything(&symbols)));
    let rewritten = rewritten.with_context(|| args.module.display().to_string())?;
    let write = || {
        let mut file = AtomicFile::create(&args.output, Contents::Binary)?;
        file.write_all(&rewritten.wasm)?;
        file.commit()
    };
    write().with_context(|| format!("cannot write {}", args.output.display()))?;
    Ok(0)
}
