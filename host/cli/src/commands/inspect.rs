//! `molerun inspect`.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use molerun_host::tooling::modules::{Catalog, is_provided, layout_of, read_module};
use molerun_rewriter::ItemKind;
use molerun_values::DebugInfo;

use crate::options::{Layers, Options, Origin};
use crate::report::terminal::{self, one_line};
use crate::report::waiting;
use crate::run::AttachmentPlan;

#[derive(clap::Args)]
pub struct Args {
    /// A .wasm or .wat file, such as one that `molerun test --no-run` names
    module: Option<PathBuf>,
    /// List only the functions that match this glob
    #[arg(long = "fn", value_name = "GLOB")]
    functions: Option<String>,
}

pub fn run(args: &Args, given: &[OsString]) -> Result<i32> {
    let path = args.module.as_ref().context(
        "name a module: `molerun test --no-run` builds a package's tests, and prints the path of each",
    )?;
    let _wait = waiting::on(|| format!("reading {}", one_line(&path.to_string_lossy())));
    let wasm = Arc::new(read_module(path)?);
    let catalog = Catalog::describe(&wasm).with_context(|| path.display().to_string())?;
    let (symbols, debug) = (&catalog.symbols, DebugInfo::new(&wasm));
    let mut out = std::io::BufWriter::new(anstream::stdout());
    let mut section = |title: &str, lines: Vec<String>| -> std::io::Result<()> {
        waiting::aside(|| {
            writeln!(out, "{title} ({}):", lines.len())?;
            lines.iter().try_for_each(|line| writeln!(out, "  {}", one_line(line)))?;
            out.flush()
        })
    };
    let item = |kind| match kind {
        ItemKind::Function(id) => symbols.signature(id).to_string(),
        other => format!("{other:?}").to_lowercase(),
    };

    let imports = symbols.imports.iter().map(|import| {
        let is_open = matches!(import.kind, ItemKind::Function(_)) && !is_provided(import, symbols);
        format!(
            "{}.{}: {}{}",
            import.module,
            import.name,
            item(import.kind),
            if is_open { "  [needs a mole]" } else { "" }
        )
    });
    section("imports", imports.collect())?;
    section(
        "exports",
        symbols
            .exports
            .iter()
            .map(|export| format!("{}: {}", export.name, item(export.kind)))
            .collect(),
    )?;

    if catalog.has_libtest {
        let options: Options = Layers::of::<Options>().resolve_for(Origin::Unknown, given)?;
        let plan = AttachmentPlan::read(&options.attachments)?;
        let module = options.loader(None).moleable(plan.moleable()).load(path)?;
        let suite = plan.discover(&module)?;
        let tests = suite.iter().flat_map(|suite| &suite.tests).map(|test| {
            let mark = |applies, mark| if applies { mark } else { "" };
            format!(
                "{}{}{}",
                test.name,
                mark(test.should_panic, "  [should panic]"),
                mark(test.ignored, "  [ignored]")
            )
        });
        section("tests", tests.collect())?;
    }

    let describe = |id| match layout_of(&catalog, &debug, id) {
        Some((layout, _)) => {
            let params = layout.ty.params.iter();
            let params: Vec<_> = params
                .map(|p| format!("{}: {}", p.name.as_deref().unwrap_or("_"), p.ty.brief()))
                .collect();
            let result = Some(layout.ty.result.brief()).filter(|result| result != "()");
            format!(
                "{}({}){}",
                catalog.name(id),
                params.join(", "),
                result.map(|ty| format!(" -> {ty}")).unwrap_or_default()
            )
        }
        None => format!("{}: {}", catalog.name(id), symbols.signature(id)),
    };
    let matching = catalog.matching(args.functions.as_deref().unwrap_or("*"));
    let functions: BTreeSet<_> =
        matching.into_iter().filter(|&id| !catalog.is_import(id)).map(describe).collect();
    section("functions", functions.into_iter().collect())?;
    if let Some(obstacle) = catalog.obstacle().filter(|_| catalog.has_libtest) {
        terminal::note(&format!("`mole!` will refuse this build: {obstacle}"));
    }
    Ok(0)
}
