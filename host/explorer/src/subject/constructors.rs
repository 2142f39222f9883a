//! Finds the ways to get a value whose fields are private: the public functions that return such a
//! value, and the methods that then change it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use molerun_host::tooling::modules::ModuleInfo;
use molerun_host::tooling::prelude::*;
use molerun_host::{Error, ErrorKind, Module};
use molerun_rewriter::{FunctionId, names};
use molerun_values::{Kind, Layout, Type};

use crate::source::Declarations;

/// In a case's inputs, the name of the field that chooses which method to call on an argument after a
/// constructor has made it.
pub const THEN: &str = "then";
/// When the explorer builds arguments, it considers at most this many constructors, and as many `&mut
/// self` methods, for one type.
const MAX_CHOICES: usize = 24;

/// A constructor or a method that molerun can call to prepare an argument.
#[derive(Clone)]
pub struct Callee {
    pub name: String,
    pub function: FunctionId,
    pub layout: Arc<Layout>,
}

/// A module's constructors and mutating methods, each by the name of the type that it makes or changes.
#[derive(Default)]
pub struct Constructors {
    pub makers: HashMap<String, Vec<Callee>>,
    /// The public methods of each type that take `&mut self`.
    pub changers: HashMap<String, Vec<Callee>>,
}

/// The type that a function with this result makes, and its offset in the result. For a `Result` or an
/// `Option`, that is the payload of `Ok` or `Some`.
pub fn product(module: &ModuleInfo, result: &Arc<Type>) -> Option<(Arc<Type>, u32)> {
    match &result.kind {
        Kind::Enum { variants, .. }
            if matches!(result.path(), "core::result::Result" | "core::option::Option") =>
        {
            let field =
                variants.iter().find(|variant| is_success(&variant.name))?.fields.first()?;
            Some((module.debug().ty(field.ty).ok()?, field.offset))
        }
        _ => Some((Arc::clone(result), 0)),
    }
}

pub fn is_success(variant: &str) -> bool {
    matches!(variant, "Ok" | "Some")
}

impl Constructors {
    /// Finds the public constructors and `&mut self` methods with which the explorer can build
    /// arguments. A function that `--factory` names replaces all of them for the type that it
    /// returns.
    pub fn find(
        module: &Module,
        declarations: &Declarations,
        factories: &[String],
    ) -> Result<Self, Error> {
        let (catalog, mut found) = (module.info().catalog(), Constructors::default());
        let callee = |function| {
            Some(Callee {
                name: catalog.name(function),
                function,
                layout: module.info().layout(function)?,
            })
        };
        let mut public = BTreeMap::new();
        for source_fn in catalog.source_fns() {
            let Some(&id) = source_fn.members.first().filter(|&&id| catalog.is_own_rust(id)) else {
                continue;
            };
            if source_fn.is_generated()
                || source_fn.is_in_test_module()
                || source_fn.is_data_trait()
            {
                continue;
            }
            let is_public = declarations.is_public(catalog, source_fn);
            let is_usable = is_public.unwrap_or(source_fn.own_name() == "default")
                && declarations.of(catalog, source_fn).is_none_or(|declared| !declared.is_unsafe);
            public.extend(
                is_usable.then(|| callee(id)).flatten().map(|callee| (callee.name.clone(), callee)),
            );
        }
        for callee in public.into_values() {
            if let Some((made, _)) = product(module.info(), &callee.layout.ty.result)
                .filter(|(made, _)| made.has_private_fields() && !made.is_std())
            {
                found.makers.entry(made.name.clone()).or_default().push(callee.clone());
            }
            let receiver = callee
                .layout
                .ty
                .params
                .first()
                .filter(|param| param.name.as_deref() == Some("self"));
            if let Some(changed) = receiver.and_then(|param| param.ty.name.strip_prefix("&mut ")) {
                found.changers.entry(changed.to_owned()).or_default().push(callee.clone());
            }
        }
        for (name, callees) in found.makers.iter_mut().chain(&mut found.changers) {
            callees.sort_by_key(|callee| difficulty(callee, name));
            callees.truncate(MAX_CHOICES);
        }

        let mut given = HashMap::<_, Vec<_>>::new();
        for name in factories {
            let factory = catalog.find(name)?.into_iter().find_map(callee);
            let made = factory.and_then(|factory| {
                Some((product(module.info(), &factory.layout.ty.result)?.0, factory))
            });
            let (made, factory) = made.ok_or_else(|| {
                Error::new(
                    ErrorKind::Mismatch,
                    format!("the factory `{name}` has no types in the debug information"),
                )
            })?;
            found.changers.remove(&made.name);
            given.entry(made.name.clone()).or_default().push(factory);
        }
        found.makers.extend(given);
        Ok(found)
    }
}

/// A sort key that puts first the constructor whose own arguments are easiest to make, since the first
/// constructor is the default.
fn difficulty(callee: &Callee, made: &str) -> (bool, usize, bool) {
    let params = &callee.layout.ty.params;
    let is_of_a_crate = |name: &str| {
        name.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c)).any(|path| {
            path.contains("::")
                && !["core::", "alloc::", "std::"].iter().any(|library| path.starts_with(library))
        })
    };
    let is_new = names::without_generics(&callee.name).ends_with("::new");
    (
        params.iter().any(|param| param.ty.name.contains(made)),
        params.iter().filter(|param| is_of_a_crate(&param.ty.name)).count(),
        !is_new,
    )
}
