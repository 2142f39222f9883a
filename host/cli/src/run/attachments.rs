//! What the command line attaches to each instance: moles, the monitor, and a recording or a replay.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, bail, ensure};
use molerun_host::tooling::attachments::{FixedMole, Problem, TraceReader, TraceWriter};
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::testing::{Discovery, Suite, watch_variables};
use molerun_host::{Error, ErrorKind, Instance, Module, Settings};
use molerun_rewriter::ItemKind;
use molerun_support::lock;

use super::children::Children;
use crate::cargo::runner::{follows_another, if_present};
use crate::options::{AttachmentOptions, MoleSpec, Platform};
use crate::report::calls::Printer;
use crate::report::terminal;

/// The options for fixed moles (`--mole`), call printing (`--trace`), `--record` and `--replay`, with
/// their input files read. They are not yet checked against a WebAssembly module.
pub struct AttachmentPlan<'a> {
    options: &'a AttachmentOptions,
    moles: Vec<MoleSpec>,
    record: Option<&'a Path>,
    boundaries: &'a [String],
    replay: Option<TraceReader>,
}

/// What the command line adds to each Wasm instance of one module: fixed moles, call printing
/// (`--trace`), and recording or replay. All of it has been checked against that module.
#[derive(Default)]
pub struct Attachments {
    moles: Vec<Arc<FixedMole>>,
    /// For `--trace`: the printer of calls, the globs of the functions to print, and the globs of
    /// those to leave out.
    watch: Option<(Printer, Vec<String>, Vec<String>)>,
    call_log: Option<Arc<Mutex<CallLog>>>,
    record: Option<TraceWriter>,
    replay: Option<TraceReader>,
    children: Option<Children>,
}

/// The file to which `--trace-output` prints function calls. A failed write must not disturb the
/// running test, so the error is kept until the run is over.
struct CallLog {
    path: PathBuf,
    file: File,
    failure: Option<io::Error>,
}

impl Write for CallLog {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.failure.is_none() {
            // A reader such as `head` may stop reading when it has seen enough.
            let failure = self.file.write_all(bytes).err();
            self.failure = failure.filter(|error| error.kind() != io::ErrorKind::BrokenPipe);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl<'a> AttachmentPlan<'a> {
    pub fn read(options: &'a AttachmentOptions) -> Result<Self> {
        let mut moles = Vec::new();
        for file in &options.moles {
            moles.extend(MoleSpec::from_file(file)?);
        }
        for argument in &options.mole {
            moles.push(MoleSpec::from_argument(argument)?);
        }
        ensure!(
            options.boundary.is_empty() || options.record.is_some() || options.replay.is_some(),
            "--boundary needs --record"
        );
        Ok(AttachmentPlan {
            options,
            moles,
            record: options.record.as_deref(),
            boundaries: &options.boundary,
            replay: options.replay.as_deref().map(TraceReader::open).transpose()?,
        })
    }

    /// Whether `--trace`, `--record` or `--replay` is given. A test then cannot be silently
    /// restarted, since its function calls have been printed, recorded or replayed.
    pub fn is_observed(&self) -> bool {
        self.record.is_some() || self.replay.is_some() || !self.options.trace.is_empty()
    }

    /// The names and globs of the functions that the rewriter must make interceptable: those of fixed
    /// moles, of `--trace` and `--boundary`, and those recorded in the `--replay` file.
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

    /// The platform (simulated Linux or WASI) on which the `--replay` file was recorded.
    pub fn platform(&self) -> Option<Platform> {
        self.replay.as_ref()?.platform().map(Platform::from)
    }

    pub fn without_trace(self) -> Self {
        AttachmentPlan { record: None, boundaries: &[], replay: None, ..self }
    }

    /// Lists a module's tests under default settings, with the moles of `--mole` and `--moles` in
    /// place. None if the module is not a test binary.
    pub fn discover(&self, module: &Module) -> Result<Option<Suite>> {
        self.discover_with(Discovery::new(module))
    }

    /// Lists a module's tests with the moles of `--mole` and `--moles` in place, since start-up code
    /// may call a moled function. None if the module is not a test binary.
    pub fn discover_with(&self, discovery: Discovery<'_>) -> Result<Option<Suite>> {
        let module = discovery.module;
        if !Suite::may_be_in(module, discovery.is_test_binary) {
            return Ok(None);
        }
        // A mole that does not fit only matters here if the listing fails without it.
        let mut misfit = None;
        let settings = discovery.settings.unknown_imports(self.options.unknown_imports());
        let (moles, settings) = self.moles_in(module, settings, |_, mole| {
            Ok(mole.map_err(|error| misfit = Some(error)).ok())
        })?;
        let children = Children::new(module, &self.moles, None);
        let prepare = |instance: &mut Instance| {
            children.attach(instance);
            moles.iter().try_for_each(|mole| mole.attach(&mut instance.guest()))
        };
        Suite::discover(&Discovery { settings, prepare: &prepare, ..discovery })
            .map_err(|error| misfit.unwrap_or(error.into()))
    }

    /// Builds the moles that `--mole` and `--moles` give for a module's functions, and adds the
    /// values that they give for imported Wasm globals to the settings. The callback `filter` gets
    /// each function's mole, or the reason why it does not fit, and may leave that mole out.
    fn moles_in(
        &self,
        module: &Module,
        mut settings: Settings,
        mut filter: impl FnMut(&str, Result<Arc<FixedMole>>) -> Result<Option<Arc<FixedMole>>>,
    ) -> Result<(Vec<Arc<FixedMole>>, Settings)> {
        let mut moles = Vec::<Arc<FixedMole>>::new();
        let imports = module.info().symbols().imports.iter();
        let globals: HashSet<_> = (imports.filter(|import| import.kind == ItemKind::Global))
            .map(|import| format!("{}.{}", import.module, import.name))
            .collect();
        for spec in &MoleSpec::expand(&self.moles, module.info().catalog()) {
            if globals.contains(&spec.name) {
                settings = with_global(module, settings, spec)?;
            } else {
                let mole = FixedMole::new(module.info(), &spec.name, &spec.json);
                moles.extend(filter(&spec.name, mole.map_err(|problem| spec.locate(problem)))?);
            }
        }
        // Of several moles with one name, the last one holds.
        let mut names = HashSet::new();
        moles.reverse();
        moles.retain(|mole| names.insert(mole.name.clone()));
        moles.reverse();
        Ok((moles, settings))
    }

    /// Checks the options for moles, `--trace`, `--record` and `--replay` against `module`, and opens
    /// their output files. The returned settings have the values that moles give to imported globals,
    /// which a Wasm instance needs before it starts.
    pub fn resolve(self, module: &Module, settings: Settings) -> Result<(Attachments, Settings)> {
        let (moles, settings) =
            self.moles_in(module, settings, |name, mole| if_present(module, name, mole))?;
        moles.iter().for_each(|mole| warn_if_optimised(module, mole));
        let options = self.options;
        for name in self.boundaries {
            if_present(
                module,
                name,
                module.info().moleable(name).with_context(|| format!("--boundary {name}")),
            )?;
        }
        let mut traced = Vec::new();
        for glob in &options.trace {
            let matching = module.info().matching_some(glob).context("--trace");
            traced.extend(if_present(module, glob, matching)?.map(|_| glob.clone()));
        }
        if self.record.is_some() && std::env::var_os("NEXTEST").is_some() {
            bail!("nextest's processes cannot share one trace: record with `molerun test`");
        }
        let append = follows_another()?;
        let call_log = self.call_log(append)?;
        let watch = (!options.trace.is_empty()).then(|| {
            let out: Arc<Mutex<dyn Write + Send>> = match &call_log {
                Some(log) => log.clone(),
                None => Arc::new(Mutex::new(anstream::stderr())),
            };
            let printer = Printer { format: options.trace_format.unwrap_or_default(), out };
            (printer, traced, options.trace_exclude.clone())
        });
        let for_children = watch
            .as_ref()
            .map(|(printer, _, exclude)| (printer.clone(), options.trace.clone(), exclude.clone()));
        let children = Some(Children::new(module, &self.moles, for_children));
        let attachments = Attachments {
            moles,
            watch,
            call_log,
            record: self.writer(module, append)?,
            replay: self.replay,
            children,
        };
        Ok((attachments, settings.unknown_imports(options.unknown_imports())))
    }

    fn writer(&self, module: &Module, append: bool) -> Result<Option<TraceWriter>> {
        // A function with a mole is a boundary too, so that a replay needs nothing but the trace.
        let internal = self.moles.iter().map(|mole| &mole.name).filter(|name| !name.contains('.'));
        let boundaries: Vec<_> = self.boundaries.iter().chain(internal).cloned().collect();
        let open = if append { TraceWriter::append } else { TraceWriter::create };
        let platform = module.info().symbols().platform;
        Ok(self.record.map(|path| open(path, platform, &boundaries)).transpose()?)
    }

    fn call_log(&self, append: bool) -> Result<Option<Arc<Mutex<CallLog>>>> {
        let path = self.options.trace_output.clone();
        let Some(path) = path.filter(|_| !self.options.trace.is_empty()) else { return Ok(None) };
        let cannot_write = || format!("cannot write {}", path.display());
        if !append {
            File::create(&path).with_context(cannot_write)?;
        }
        let file = File::options().create(true).append(true).open(&path);
        let file = file.with_context(cannot_write)?;
        Ok(Some(Arc::new(Mutex::new(CallLog { path, file, failure: None }))))
    }
}

fn with_global(module: &Module, settings: Settings, spec: &MoleSpec) -> Result<Settings> {
    let problem = Problem { key: None, message: "a global takes a number".to_owned() };
    module.with_global(settings, &spec.name, &spec.json).ok_or_else(|| spec.locate(problem))
}

fn warn_if_optimised(module: &Module, mole: &FixedMole) {
    if mole
        .functions()
        .iter()
        .any(|&id| module.info().is_optimised(id) && module.info().catalog().is_own_code(id))
    {
        terminal::warn(&format!(
            "`{}` is optimised, so some of its calls may be gone or its result assumed; build with -O0 to be sure",
            mole.name
        ));
    }
}

impl Attachments {
    /// Whether tests must run one at a time, because `--trace` or `--record` makes them all write to
    /// one stream as they run.
    pub fn is_serial(&self) -> bool {
        self.watch.is_some() || self.record.is_some()
    }

    /// Attaches the moles of `--mole` and `--moles` to a Wasm instance and the child processes that
    /// it starts. It does not set up `--trace`, `--record` or `--replay` for that instance.
    pub fn attach_moles(&self, instance: &mut Instance) -> Result<(), Error> {
        self.moles.iter().try_for_each(|mole| mole.attach(&mut instance.guest()))?;
        self.children.iter().for_each(|children| children.attach(instance));
        Ok(())
    }

    /// Sets up the command line's moles, `--trace`, `--record` and `--replay` on a Wasm instance.
    /// `test` holds the names of the suite and the test that the instance will run, and is None for a
    /// program.
    pub fn attach(&self, instance: &mut Instance, test: Option<(&str, &str)>) -> Result<(), Error> {
        self.attach_moles(instance)?;
        if let Some((printer, include, exclude)) = &self.watch {
            test.iter().for_each(|(_, name)| printer.start_test(name));
            let (printer, exclude) =
                (printer.clone(), exclude.iter().map(String::as_str).collect::<Vec<_>>());
            instance.watch(include, &exclude, move |event| printer.print(&event))?;
        }
        self.record.iter().try_for_each(|writer| writer.attach(&mut instance.guest(), test))?;
        self.replay.iter().try_for_each(|reader| reader.attach(&mut instance.guest(), test))
    }

    /// Makes a Wasm instance note the environment variables that it looks for and does not find.
    /// Under `--replay` the variables come from the recording, so nothing is noted.
    pub fn watch_variables(&self, instance: &mut Instance) -> Result<(), Error> {
        if self.replay.is_some() { Ok(()) } else { watch_variables(&mut instance.guest()) }
    }

    /// Ends a Wasm instance's `--record` or `--replay`, and combines any error of that with the
    /// test's own `result`. If the test has failed and the replay has calls left over, the failure
    /// gets a note that says so.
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

    /// After a binary's last test, finishes the files of `--record` and `--trace-output`, and warns
    /// of each command-line mole that nothing has called.
    pub fn conclude(&self) -> Result<()> {
        let by_child = self.children.as_ref().map(Children::called_moles).unwrap_or_default();
        let unused =
            self.moles.iter().filter(|it| !it.was_called() && !by_child.contains(&it.name));
        for mole in unused.filter(|_| self.replay.is_none()) {
            terminal::warn(&format!("the mole on `{}` was never called", mole.name));
        }
        self.record.iter().try_for_each(TraceWriter::tidy)?;
        if let Some(CallLog { path, failure: Some(error), .. }) =
            self.call_log.as_deref().map(lock).as_deref()
        {
            bail!("cannot write {}: {error}", path.display());
        }
        Ok(())
    }
}
