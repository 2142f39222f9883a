//! Ties the module's functions to the source functions that they are copies of.
//!
//! One source function may have a standalone copy in each crate that uses it, and more copies
//! inlined into other functions. A mole must replace every standalone copy, and notice every
//! inlined copy.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use molerun_rewriter::{FunctionId, Switch, Symbols, names};
use molerun_values::DebugInfo;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::SourceFunction;
use super::rust::Rustc;
use super::rust::grouper::{Grouper, identities};
use super::rust::sysroot::Sysroot;
use crate::error::{Error, ErrorKind};
use crate::ids::SourceId;

/// What DWARF says of a module's functions.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Sources {
    functions: Vec<Option<Source>>,
    /// Every source function that DWARF describes, by its `SourceId`.
    pub source_fns: Vec<SourceFunction>,
    /// The paths of the source files in which the module's functions are declared, according to
    /// DWARF.
    pub files: Vec<String>,
    /// Why this build could hide calls of a Rust function from a mole, as an optimised build does.
    /// None if moles are reliable.
    pub obstacle: Option<Obstacle>,
}

/// What DWARF says of one function.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Source {
    /// The function in the source code that a Wasm function is a compiled copy of, as an index into
    /// [`Sources::source_fns`].
    pub source_fn: SourceId,
    /// The offset of the function's entry in the debug information.
    pub entry: u32,
    /// Whether DWARF has the types of the function's parameters. A sysroot is often built without
    /// them.
    pub has_types: bool,
    /// Whether the function came already compiled, as part of the sysroot.
    pub is_prebuilt: bool,
    /// Whether rustc compiled the function, and not a C compiler.
    pub is_rust: bool,
    /// Whether the function is a compiler-made shim that only forwards calls to the real function,
    /// like the shim behind a pointer to a `#[track_caller]` function.
    pub is_shim: bool,
}

/// A property of a build that could hide calls from a mole. A string in it names a function that
/// shows the problem.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Obstacle {
    /// Moles are unreliable because the user's code is optimised: the optimiser inlines, merges and
    /// drops calls, often without a trace. The string names an optimised function.
    Optimised(String),
    /// Moles are unreliable because some Rust code has no debug information, so the compiled copies
    /// of a function cannot be found. The string names a function that lacks it.
    NoDebugInfo(String),
    /// Moles are unreliable because, with this compiler, the standard library (which is always
    /// optimised) cannot be told from the user's code.
    UnknownCompiler(Rustc),
}

/// For each source function, the ranges of offsets in the module that its inlined copies occupy.
pub(crate) type InlinedCode = Vec<Vec<Range<u32>>>;

impl Sources {
    pub(crate) fn read(
        wasm: &[u8],
        symbols: &Symbols,
        debug: &DebugInfo,
    ) -> (Sources, InlinedCode) {
        // Damaged debug information is as good as none, and is refused as such.
        let index = debug.function_index().unwrap_or_default();
        let sysroot = Sysroot::find(wasm, symbols, &index);
        let is_sysroot_hidden = sysroot.is_hidden(&index);
        let identities = identities(&index.definitions, &sysroot);
        let mut grouper = Grouper::default();
        let mut functions = vec![None; symbols.functions.len()];
        let mut must_be_plain = Vec::new();
        // A unit whose functions take and return nothing has no types, although its crate does.
        let typed_crates: BTreeSet<_> =
            index.units.iter().filter(|unit| unit.has_types).map(|unit| &unit.build).collect();
        for instance in &index.instances {
            let Some(id) = symbols.function_at(instance.offset) else { continue };
            let (definition, unit) =
                (&index.definitions[instance.definition], &index.units[instance.unit]);
            let is_shim = identities[instance.definition].is_shim;
            let source_fn =
                grouper.source_fn_of(instance.definition, &identities[instance.definition]);
            let is_rust = unit.crate_name.is_some();
            let (entry, is_prebuilt) = (instance.entry, sysroot.has_unit(instance.unit));
            // The optimiser may change how a function takes its arguments, if it sees all its calls.
            let has_types = (unit.has_types || is_rust && typed_crates.contains(&unit.build))
                && (!is_prebuilt || definition.external);
            let source = Source { source_fn, entry, has_types, is_prebuilt, is_rust, is_shim };
            if functions[id.index()].replace(source).is_none() && !is_shim {
                grouper.source_fns[source_fn.index()].members.push(id);
            }
            must_be_plain.extend((is_rust && !is_prebuilt).then_some((id, source_fn)));
        }
        let mut inlined = InlinedCode::new();
        for copy in &index.inlined {
            let identity = &identities[copy.definition];
            if !identity.is_shim {
                let source_fn = grouper.source_fn_of(copy.definition, identity).index();
                inlined.resize(grouper.source_fns.len(), Vec::new());
                grouper.source_fns[source_fn].is_inlined |= !copy.code.is_empty();
                inlined[source_fn].extend_from_slice(&copy.code);
            }
        }
        inlined.resize(grouper.source_fns.len(), Vec::new());
        let (source_fns, files) = grouper.finish();
        let mut sources = Sources { functions, source_fns, files, obstacle: None };
        sources.link_async_bodies(debug);
        // The best example is a function that the user recognises.
        let optimised = (must_be_plain.into_par_iter())
            .filter(|&(id, _)| symbols.looks_optimised(wasm, id))
            .map(|(_, source_fn)| &sources.source_fns[source_fn.index()])
            .min_by_key(|source_fn| source_fn.is_std())
            .map(|source_fn| source_fn.name.to_string());
        sources.obstacle = match optimised {
            Some(_) if is_sysroot_hidden => Some(Obstacle::UnknownCompiler(Rustc::of(wasm))),
            Some(example) => Some(Obstacle::Optimised(example)),
            None => undescribed(wasm, symbols, &sources, &sysroot),
        };
        (sources, inlined)
    }

    /// Sets `async_body` for each `async fn`. The body's path follows from the name of the future
    /// that the function returns.
    fn link_async_bodies(&mut self, debug: &DebugInfo) {
        let mut bodies = HashMap::<_, Vec<_>>::new();
        for (body, index) in self
            .source_fns
            .iter()
            .zip(SourceId::all())
            .filter(|(source_fn, _)| source_fn.is_async_body())
        {
            bodies.entry(body.future_name()).or_default().push((body.file, body.line, index));
        }
        let parents: BTreeSet<_> = bodies
            .keys()
            .filter_map(|future| future.split("::{async_fn_env").next()?.rsplit("::").next())
            .collect();
        for source_fn in
            self.source_fns.iter_mut().filter(|source_fn| parents.contains(source_fn.own_name()))
        {
            let source = source_fn.members.first().and_then(|&id| self.functions[id.index()]);
            let ty = source.and_then(|source| debug.function_type(source.entry).ok());
            let namesakes = ty.and_then(|ty| bodies.get(&ty.result.name)).into_iter().flatten();
            // Of several, a function's own is the first that starts at or after it.
            let own = namesakes.min_by_key(|&&(file, line, _)| {
                (file != source_fn.file, line < source_fn.line, line)
            });
            source_fn.async_body = own.map(|&(_, _, index)| index);
        }
    }

    /// What DWARF says about function `id`. None if DWARF does not describe it.
    pub fn function(&self, id: FunctionId) -> Option<Source> {
        *self.functions.get(id.index())?
    }

    /// The function in the source code that the Wasm function `id` is a compiled copy of, or a
    /// forwarding shim for.
    pub fn source_fn(&self, id: FunctionId) -> Option<&SourceFunction> {
        Some(&self.source_fns[self.function(id)?.source_fn.index()])
    }

    /// The bit in the guest that, while it is on, makes each inlined copy of `source_fn` tell the
    /// host when it is reached.
    pub fn probe_switch(&self, source_fn: SourceId) -> Switch {
        Switch(self.functions.len() as u32 + source_fn.0)
    }

    /// The error for a Rust path, of a type, a module or a crate, under which the Wasm module has no
    /// function. The error suggests similar paths.
    pub fn unknown_path(&self, path: &str) -> Error {
        let paths: Vec<_> = self
            .source_fns
            .iter()
            .filter(|source_fn| !source_fn.is_pure_std())
            .map(|source_fn| names::without_generics(&source_fn.path))
            .collect();
        let prefixes =
            paths.iter().flat_map(|path| path.match_indices("::").map(|(end, _)| &path[..end]));
        let prefixes: BTreeSet<_> = prefixes.filter(|prefix| !prefix.contains('{')).collect();
        let suggestions = molerun_values::did_you_mean(path, prefixes);
        let message = format!("the module has no function in `{path}`{suggestions}");
        Error::new(ErrorKind::UnknownName, message).with_note(
            "a path starts with its crate, and leads to where an item is defined, not re-exported",
        )
    }

    pub(super) fn name(&self, id: FunctionId) -> Option<&str> {
        self.function(id).filter(|source| !source.is_shim).and(self.source_fn(id)).map(|g| &*g.name)
    }
}

impl Obstacle {
    /// The error that says that molerun cannot do `action` because the way the module was built, such
    /// as with optimisation, could hide calls from a mole.
    pub(crate) fn refuse(&self, action: &str) -> Error {
        let kind = match self {
            Obstacle::UnknownCompiler(_) => ErrorKind::Unsupported,
            _ => ErrorKind::Unmoleable,
        };
        Error::new(kind, format!("cannot {action}: {self}"))
    }
}

impl std::fmt::Display for Obstacle {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Obstacle::Optimised(example) => write!(
                f,
                "the module is optimised (see `{example}`), so calls may have been inlined, merged or dropped. Run `molerun test` without --release, or build every crate with opt-level = 0"
            ),
            Obstacle::NoDebugInfo(example) => write!(
                f,
                "the module is stripped or lacks debug information (see `{example}`), so a function's copies cannot be found. Run `molerun test` without --release, or build every crate with debug = true and strip = false"
            ),
            Obstacle::UnknownCompiler(rustc) => f.write_str(
                &rustc.not_understood("its standard library cannot be told from your code"),
            ),
        }
    }
}

/// Looks for a Rust function that DWARF does not describe, and returns the reason that it gives for
/// not trusting moles in this build. A few functions of the standard library are never described, and
/// do not count.
fn undescribed(
    wasm: &[u8],
    symbols: &Symbols,
    sources: &Sources,
    sysroot: &Sysroot,
) -> Option<Obstacle> {
    let describes_std = sources
        .source_fns
        .iter()
        .any(|source_fn| source_fn.is_std() && !source_fn.members.is_empty());
    let bare = (symbols.functions.iter().zip(FunctionId::all()))
        .filter(|&(function, id)| sources.function(id).is_none() && !function.body.is_empty());
    let mut of_std = None;
    for (_, id) in bare {
        let name = match symbols.symbol(id) {
            Some(symbol) if names::is_rust(symbol) => names::demangle(symbol),
            None if sources.source_fns.is_empty() => {
                return Some(Obstacle::NoDebugInfo(format!("func[{id}]")));
            }
            _ => continue,
        };
        match sysroot.is_all_own(&name) {
            true => of_std = of_std.or(Some(name)),
            false if symbols.looks_optimised(wasm, id) => return Some(Obstacle::Optimised(name)),
            false => return Some(Obstacle::NoDebugInfo(name)),
        }
    }
    of_std.filter(|_| !describes_std).map(Obstacle::NoDebugInfo)
}
