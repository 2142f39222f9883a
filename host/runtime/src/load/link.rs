//! Links a module's machine code to the host functions that provide its imports.

use std::collections::HashSet;
use std::sync::Arc;

use molerun_rewriter::{FunctionId, Import, ItemKind, Symbols};
use wasmtime::{
    Extern, ExternType, Func, Global, InstancePre, Linker, Memory, Ref, Store, Table, Tag,
};

use super::engine::Tier;
use crate::abi::{self, SystemCalls};
use crate::catalog::Catalog;
use crate::dispatch::{self, Call, Handler};
use crate::error::{Error, ErrorKind};
use crate::features::{sdk, unknown_imports};
use crate::machine::{Code, State};
use crate::numbers::value;

/// A module's machine code from one compilation, with its imports resolved, ready to be instantiated.
pub(crate) struct Linked {
    pub tier: Tier,
    pub code: Arc<Code>,
    /// The handler that answers each imported function when no mole does, by function index.
    pub originals: Arc<[Arc<dyn Handler>]>,
    /// For each imported function, the system call that it is, if it is one.
    pub system_calls: SystemCalls,
    /// The module with its imports already resolved. `None` if the imports must be created for each
    /// instance, because some are not functions or share a name.
    linked: Option<InstancePre<State>>,
}

impl Linked {
    pub(super) fn new(
        module: wasmtime::Module,
        tier: Tier,
        offsets: impl AsRef<[u8]> + Send + Sync + 'static,
        catalog: &Catalog,
    ) -> Result<Self, Error> {
        let imports = &catalog.symbols.imports;
        let (mut originals, mut system_calls) = (Vec::new(), Vec::new());
        for provider in imports.iter().filter_map(|import| Provider::of(import, &catalog.symbols)) {
            let provider = provider?;
            system_calls.push(if let Provider::System(call) = provider {
                Some(call)
            } else {
                None
            });
            originals.push(provider.handler());
        }
        let mut names = HashSet::new();
        let is_plain = imports.iter().all(|import| {
            matches!(import.kind, ItemKind::Function(_))
                && names.insert((&import.module, &import.name))
        });
        let linked = is_plain.then(|| link(&module)).transpose().map_err(cannot_link)?;
        Ok(Linked {
            tier,
            code: Arc::new(Code::new(module, catalog.symbols.functions.len(), offsets)),
            originals: originals.into(),
            system_calls: SystemCalls(system_calls.into()),
            linked,
        })
    }

    pub fn instantiate(&self, store: &mut Store<State>) -> wasmtime::Result<wasmtime::Instance> {
        let mut globals = store.data().settings().globals.clone();
        if let Some(linked) = self.linked.as_ref().filter(|_| globals.is_empty()) {
            return linked.instantiate(store);
        }
        let mut ids = 0..;
        let imports = self.code.module.imports().map(|import| {
            let name = format!("{}.{}", import.module(), import.name());
            let no_default =
                || wasmtime::format_err!("the import `{name}` is a reference that cannot be null");
            Ok::<Extern, wasmtime::Error>(match import.ty() {
                ExternType::Func(ty) => {
                    let stub = dispatch::import_stub(FunctionId(ids.next().unwrap_or_default()));
                    // SAFETY: the stub goes by the catalog's signature of this import, which is `ty`.
                    unsafe { Func::new_unchecked(&mut *store, ty, stub) }.into()
                }
                ExternType::Memory(ty) => Memory::new(&mut *store, ty)?.into(),
                ExternType::Table(ty) => {
                    let null = Ref::null(ty.element().heap_type());
                    Table::new(&mut *store, ty, null)?.into()
                }
                ExternType::Global(ty) => {
                    let value = match globals.remove(&name) {
                        Some((kinds, bits)) if kinds.len() == 1 => value(kinds[0], bits[0]),
                        Some(_) => wasmtime::bail!("the global `{name}` takes one number"),
                        None => ty.content().default_value().ok_or_else(no_default)?,
                    };
                    let content = ty.content().clone();
                    let mismatch = |_| wasmtime::format_err!("the global `{name}` is an {content}");
                    Global::new(&mut *store, ty, value).map_err(mismatch)?.into()
                }
                ExternType::Tag(ty) => Tag::new(&mut *store, &ty)?.into(),
            })
        });
        let imports = imports.collect::<Result<Vec<_>, _>>()?;
        if let Some(name) = globals.keys().next() {
            wasmtime::bail!("it imports no global `{name}`");
        }
        wasmtime::Instance::new(store, &self.code.module, &imports)
    }
}

/// The part of the host that implements an imported function.
#[derive(Clone, Copy)]
enum Provider {
    System(abi::Function),
    Sdk(sdk::Function),
    /// The host does not know the import, so the setting for unknown imports decides.
    Unknown,
}

impl Provider {
    /// Finds what implements a module's import: a system call, a function of the `moles` SDK, or
    /// nothing known. `None` if the import is not a function.
    fn of(import: &Import, symbols: &Symbols) -> Option<Result<Provider, Error>> {
        let ItemKind::Function(id) = import.kind else { return None };
        let signature = symbols.signature(id);
        let find = || match abi::Function::find(import, signature, symbols.platform)? {
            Some(call) => Ok(Provider::System(call)),
            None => {
                Ok(sdk::Function::of(import, signature)?.map_or(Provider::Unknown, Provider::Sdk))
            }
        };
        Some(find())
    }

    fn handler(self) -> Arc<dyn Handler> {
        match self {
            Provider::System(function) => Arc::new(move |call: &mut Call<'_>| function.run(call)),
            Provider::Sdk(function) => Arc::new(move |call: &mut Call<'_>| function.run(call)),
            Provider::Unknown => Arc::new(unknown_imports::answer),
        }
    }
}

/// Whether the host implements this import itself, as a system call or a function of the SDK, so
/// that it needs no mole.
pub fn is_provided(import: &Import, symbols: &Symbols) -> bool {
    Provider::of(import, symbols)
        .is_some_and(|found| found.is_ok_and(|by| !matches!(by, Provider::Unknown)))
}

fn link(module: &wasmtime::Module) -> wasmtime::Result<InstancePre<State>> {
    let mut linker = Linker::new(module.engine());
    for (import, id) in module.imports().zip(FunctionId::all()) {
        if let ExternType::Func(ty) = import.ty() {
            let stub = dispatch::import_stub(id);
            // SAFETY: the stub goes by the catalog's signature of this import, which is `ty`.
            unsafe { linker.func_new_unchecked(import.module(), import.name(), ty, stub) }?;
        }
    }
    linker.instantiate_pre(module)
}

fn cannot_link(error: wasmtime::Error) -> Error {
    Error::new(ErrorKind::InvalidModule, format!("cannot link the module: {error:#}"))
}
