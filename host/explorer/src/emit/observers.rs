//! Finds observers: the methods by which a test can check a value whose fields are private.

use std::collections::HashMap;
use std::sync::Arc;

use molerun_host::tooling::prelude::*;
use molerun_rewriter::{FunctionId, names};
use molerun_values::{Kind, Layout, Ownership};

use super::spelling::{Form, Spelling, form};

/// A method that reveals something about its `self`, such as `fmt`, `next` or a getter.
#[derive(Clone)]
pub struct Observer {
    pub function: FunctionId,
    pub layout: Arc<Layout>,
}

/// The ways in which a generated test can check the values of one type.
#[derive(Default)]
pub struct Observers {
    /// Whether the type implements `PartialEq` with itself.
    pub has_equality: bool,
    pub display: Option<Observer>,
    pub debug: Option<Observer>,
    pub next: Option<Observer>,
    /// The methods that take only `&self` and that the emitted tests may call, sorted by name.
    pub getters: Vec<(String, Observer)>,
}

/// The methods by which a generated test can check a value, such as `fmt`, `next` and getters, by the
/// name of the value's type. A method is found only if the Wasm module has its code.
pub fn find(spelling: &Spelling) -> HashMap<String, Observers> {
    let (info, mut found) = (spelling.module.info(), HashMap::<_, Observers>::new());
    for source_fn in info.catalog().source_fns().iter().filter(|it| !it.is_generated()) {
        let Some(&function) =
            source_fn.members.first().filter(|&&id| info.catalog().is_own_rust(id))
        else {
            continue;
        };
        let Some(layout) = info.layout(function) else { continue };
        let receiver =
            layout.ty.params.first().filter(|first| first.name.as_deref() == Some("self"));
        let Some(&Kind::Pointer { pointee: Some(pointee), ownership }) =
            receiver.map(|it| &it.ty.kind)
        else {
            continue;
        };
        let Ok(ty) = info.debug().ty(pointee) else { continue };
        let (params, observer) =
            (&layout.ty.params, Observer { function, layout: Arc::clone(&layout) });
        let observers = found.entry(ty.name.clone()).or_default();
        match form(&source_fn.name) {
            Form::Trait { name, method, .. } => {
                match (&*names::without_generics(&name), &*method) {
                    ("core::cmp::PartialEq", "eq") => {
                        observers.has_equality |=
                            params.iter().all(|it| it.ty.name == params[0].ty.name)
                    }
                    ("core::fmt::Display", "fmt") => observers.display = Some(observer),
                    ("core::fmt::Debug", "fmt") => observers.debug = Some(observer),
                    ("core::iter::traits::iterator::Iterator", "next") => {
                        observers.next = Some(observer)
                    }
                    _ => {}
                }
            }
            Form::Path(path) => {
                let is_getter = params.len() == 1
                    && ownership == Ownership::Shared
                    && layout.ty.result.size > 0
                    && path == format!("{}::{}", ty.path(), source_fn.own_name())
                    && !source_fn.is_in_test_module();
                if is_getter && spelling.may_call(function) {
                    observers.getters.push((source_fn.own_name().to_owned(), observer));
                }
            }
        }
    }
    found.values_mut().for_each(|observers| observers.getters.sort_by(|a, b| a.0.cmp(&b.0)));
    found
}
