//! What the command line attaches to each instance: moles, the monitor, and a recording or a replay.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, ValueEnum, ValueHint};
use molerun_host::internal::{FixedMole, Problem, TraceReader, TraceWriter};
use molerun_host::{Error, ErrorKind, Instance, Module, Settings, UnknownImports};
use molerun_rewriter::ItemKind;

use crate::mole_files::Written;
use crate::monitor::{Printer, TraceFormat};
use crate::runner::{follows_another, if_present};
use crate::terminal;

#[derive(Args, Debug)]
pub struct RiggingOptions {
    /// Give an import (env.get) or a function (db::balance) a fixed result
    #[arg(long, value_name = "NAME=JSON", help_heading = "Moles")]
    mole: Vec<String>,
    /// Read such moles from a JSON or TOML file
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = "Moles")]
    moles: Vec<PathBuf>,
    /// What an import without a mole does when it is called [default: trap]
    #[arg(long, help_heading = "Moles")]
    unknown_imports: Option<Unknown>,

    /// Print the calls of the functions that match
    #[arg(long, value_name = "GLOB", help_heading = "Monitor")]
    trace: Vec<String>,
    /// Leave these functions out
    #[arg(long, value_name = "GLOB", help_heading = "Monitor")]
    trace_exclude: Vec<String>,
    /// How calls are printed [default: text]
    #[arg(long, value_name = "FORMAT", help_heading = "Monitor")]
    trace_format: Option<TraceFormat>,
    /// Print them to a file and not to standard error
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = "Monitor")]
    trace_output: Option<PathBuf>,

    /// Write each import's calls to a trace, which may hold secrets
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = "Record and replay")]
    record: Option<PathBuf>,
    /// Record this internal function's calls, and not those inside it
    #[arg(long, value_name = "NAME", help_heading = "Record and replay")]
    boundary: Vec<String>,
    /// Answer those calls from a trace
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, conflicts_with = "record", help_heading = "Record and replay")]
    replay: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Unknown {
    /// Fail, and say how to mole it
    Trap,
    /// Return zeros
    Default,
    /// Return what the explorer or a saved case chooses
    Choose,
}

/// The options with their files read, before there is a module.
pub struct Blueprint<'a> {
    options: &'a RiggingOptions,
    moles: Vec<Written>,
    record: Option<&'a Path>,
    boundaries: &'a [String],
    replay: Option<TraceReader>,
}

/// The options, checked against a module.
#[derive(Default)]
pub struct Rigging {
    moles: Vec<Arc<FixedMole>>,
    watch: Option<(Printer, Vec<String>, Vec<String>)>,
    record: Option<TraceWriter>,
    replay: Option<TraceReader>,
}

impl RiggingOptions {
    pub fn chooses_imports(&self) -> bool {
        matches!(self.unknown_imports, Some(Unknown::Choose))
    }

    pub fn read(&self) -> Result<Blueprint<'_>> {
        let mut moles = Vec::new();
        for file in &self.moles {
            moles.extend(Written::from_file(file)?);
        }
        for argument in &self.mole {
            moles.push(Written::from_argument(argument)?);
        }
        ensure!(
            self.boundary.is_empty() || self.record.is_some() || self.replay.is_some(),
            "--boundary needs --record"
        );
        Ok(Blueprint {
            options: self,
            moles,
            record: self.record.as_deref(),
            boundaries: &self.boundary,
            replay: self.replay.as_deref().map(TraceReader::open).transpose()?,
        })
    }
}

impl Blueprint<'_> {
    /// The functions that the module must be loaded with as moleable.
    pub fn moleable(&self) -> Vec<String> {
        let recorded = self.replay.iter().flat_map(TraceReader::boundaries);
        let named = self
            .moles
            .iter()
            .map(|mole| &mole.name)
            .chain(&self.options.trace)
            .chain(self.boundaries);
        named.chain(recorded).cloned().collect()
    }

    pub fn has_trace(&self) -> bool {
        self.record.is_some() || self.replay.is_some()
    }

    pub fn without_trace(self) -> Self {
        Blueprint { record: None, boundaries: &[], replay: None, ..self }
    }

    /// Checks everything against the module, and adds to its settings what must be there from the start.
    pub fn fit(self, module: &Module, mut settings: Settings) -> Result<(Rigging, Settings)> {
        let (imports, mut moles) = (&module.symbols().imports, Vec::<Arc<FixedMole>>::new());
        for written in &self.moles {
            let is_import_module = imports.iter().any(|import| import.module == written.name)
                && module.catalog().find(&written.name).is_err();
            let dotted = if is_import_module { written.dotted() } else { Vec::new() };
            for written in dotted.iter().chain(dotted.is_empty().then_some(written)) {
                let mut globals = imports.iter().filter(|import| import.kind == ItemKind::Global);
                if globals
                    .any(|import| format!("{}.{}", import.module, import.name) == written.name)
                {
                    settings = with_global(module, settings, written)?;
                } else {
                    moles.retain(|earlier| earlier.name != written.name);
                    moles.extend(if_present(module, &written.name, fixed_mole(module, written))?);
                }
            }
        }
        let options = self.options;
        for name in self.boundaries {
            if_present(
                module,
                name,
                module.moleable(name).with_context(|| format!("--boundary {name}")),
            )?;
        }
        let mut traced = Vec::new();
        for glob in &options.trace {
            let matching = module.matching_some(glob).context("--trace");
            traced.extend(if_present(module, glob, matching)?.map(|_| glob.clone()));
        }
        if self.record.is_some() && std::env::var_os("NEXTEST").is_some() {
            bail!("nextest's processes cannot share one trace: record with `molerun test`");
        }
        let append = follows_another();
        let watch =
            self.printer(append)?.map(|printer| (printer, traced, options.trace_exclude.clone()));
        let rigging = Rigging { moles, watch, record: self.writer(append)?, replay: self.replay };
        let unknown = match options.unknown_imports {
            None | Some(Unknown::Trap) => UnknownImports::Trap,
            Some(Unknown::Default) => UnknownImports::Default,
            Some(Unknown::Choose) => UnknownImports::Choose,
        };
        Ok((rigging, settings.unknown_imports(unknown)))
    }

    fn writer(&self, append: bool) -> Result<Option<TraceWriter>> {
        // A function with a mole is a boundary too, so that a replay needs nothing but the trace.
        let internal = self.moles.iter().map(|mole| &mole.name).filter(|name| !name.contains('.'));
        let boundaries: Vec<_> = self.boundaries.iter().chain(internal).cloned().collect();
        let open = if append { TraceWriter::append } else { TraceWriter::create };
        Ok(self.record.map(|path| open(path, &boundaries)).transpose()?)
    }

    fn printer(&self, append: bool) -> Result<Option<Printer>> {
        let out: Arc<Mutex<dyn std::io::Write + Send>> = match &self.options.trace_output {
            _ if self.options.trace.is_empty() => return Ok(None),
            Some(path) => {
                let cannot_write = || format!("cannot write {}", path.display());
                if !append {
                    std::fs::File::create(path).with_context(cannot_write)?;
                }
                let file = std::fs::File::options().create(true).append(true).open(path);
                Arc::new(Mutex::new(file.with_context(cannot_write)?))
            }
            None => Arc::new(Mutex::new(anstream::stderr())),
        };
        Ok(Some(Printer { format: self.options.trace_format.unwrap_or_default(), out }))
    }
}

fn with_global(module: &Module, settings: Settings, written: &Written) -> Result<Settings> {
    let problem = Problem { key: None, message: "a global takes a number".to_owned() };
    module.with_global(settings, &written.name, &written.json).ok_or_else(|| written.blame(problem))
}

fn fixed_mole(module: &Module, written: &Written) -> Result<Arc<FixedMole>> {
    let mole = FixedMole::new(module, &written.name, &written.json)
        .map_err(|problem| written.blame(problem))?;
    if mole
        .functions()
        .iter()
        .any(|&id| module.is_optimised(id) && module.catalog().is_own_code(id))
    {
        terminal::warn(&format!(
            "`{}` is optimised, so some of its calls may be gone or its result assumed; build with -O0 to be sure",
            mole.name
        ));
    }
    Ok(mole)
}

impl Rigging {
    /// Whether instances write to one stream as they run, and so must take turns.
    pub fn is_serial(&self) -> bool {
        self.watch.is_some() || self.record.is_some()
    }

    /// Rigs a program's instance, or that of a `(suite, test)`.
    pub fn attach(&self, instance: &mut Instance, test: Option<(&str, &str)>) -> Result<(), Error> {
        self.moles.iter().try_for_each(|mole| mole.attach(instance))?;
        if let Some((printer, include, exclude)) = &self.watch {
            test.iter().for_each(|(_, name)| printer.start_test(name));
            let (printer, exclude) =
                (printer.clone(), exclude.iter().map(String::as_str).collect::<Vec<_>>());
            instance.watch(include, &exclude, move |event| printer.print(&event))?;
        }
        self.record.iter().try_for_each(|writer| writer.attach(instance, test))?;
        self.replay.iter().try_for_each(|reader| reader.attach(instance, test))
    }

    /// Ends the instance's trace. Calls that a replay left over are the better explanation of a
    /// failure too, unless that was the trace's own.
    pub fn finish<T>(&self, instance: &mut Instance, result: Result<T, Error>) -> Result<T, Error> {
        match (result, instance.finish_trace()) {
            (Err(error), Err(left_over))
                if !matches!(error.kind(), ErrorKind::Divergence | ErrorKind::InvalidTrace) =>
            {
                Err(error.with_note(left_over.message()))
            }
            (result, finished) => result.and_then(|value| finished.map(|()| value)),
        }
    }

    /// Warns of each mole that nothing has called.
    pub fn report_unused(&self) {
        for mole in self.moles.iter().filter(|mole| !mole.was_called() && self.replay.is_none()) {
            terminal::warn(&format!("the mole on `{}` was never called", mole.name));
        }
    }
}
