//! Writes the call of a function with a case's inputs, as a person would write it.

use molerun_host::tooling::prelude::*;
use molerun_rewriter::{FunctionId, names};
use molerun_values::{Kind, Ownership, Parameter, Type};
use serde_json::Value as Json;

use super::Omission;
use super::spelling::{Form, form, identifier, snake_case};
use super::writer::{Purpose, Writer, Written};
use crate::subject::{THEN, parameter_name};

/// The traits of the prelude that have one implementation for a type, so that `value.method()` is clear.
const PLAIN_METHODS: [&str; 5] =
    ["Iterator", "DoubleEndedIterator", "ExactSizeIterator", "Clone", "Extend"];

/// The Rust source of a function call in a generated test or a report, and what is needed to write
/// assertions after it.
pub struct Call {
    pub expression: String,
    /// The result's type, if the compiler needs it written out to know which function is meant.
    pub annotation: Option<String>,
    /// The index of each `&mut` parameter, with the name of the variable that is passed to it.
    pub changed: Vec<(usize, String)>,
    /// For a `fmt` method, the arguments of a `format!` that calls it.
    pub format: Option<String>,
}

impl Writer<'_> {
    /// Writes a call of a function with a case's inputs as Rust source. The parameter `receiver`
    /// names the variable to pass as `&mut self`; if it is None, `self` is built from the inputs like
    /// any other argument.
    pub fn call(
        &mut self,
        function: FunctionId,
        inputs: &Json,
        receiver: Option<&str>,
    ) -> Written<Call> {
        let info = self.spelling.module.info();
        let (layout, source_fn) = (info.layout(function), info.catalog().source_fn(function));
        let (layout, source_fn) = layout
            .zip(source_fn.filter(|_| info.catalog().is_rust(function)))
            .ok_or(Omission::NotRust)?;
        if self.purpose != Purpose::Report && !self.spelling.may_call(function) {
            return Err(Omission::Private);
        }
        let (form, params) = (form(&source_fn.name), &layout.ty.params[..]);
        let type_arguments = source_fn.path.find('<').map(|start| &source_fn.path[start..]);
        let has_self = params.first().is_some_and(|first| first.name.as_deref() == Some("self"));
        let (trait_name, method) = match &form {
            Form::Trait { name, method, .. } => (names::without_generics(name), method.as_str()),
            Form::Path(path) => (String::new(), path.rsplit("::").next().unwrap_or_default()),
        };
        if method.contains("::") {
            self.spell(&source_fn.name.replace('<', "{"))?;
        }
        let of_std = trait_name
            .strip_prefix("core::")
            .and_then(|it| it.rsplit("::").next())
            .unwrap_or_default();
        let placeholder =
            trait_name.starts_with("core::fmt::").then(|| placeholder(of_std)).flatten();
        let params = if placeholder.is_some() { &params[..params.len().min(1)] } else { params };

        let has_many_impls = matches!(&form, Form::Trait { name, .. } if name.contains('<'));
        let shows_types = type_arguments.is_some()
            || has_many_impls
            || !trait_name.is_empty()
                && params
                    .first()
                    .is_some_and(|first| !first.ty.name.contains("::") || first.ty.is_std());
        let showed_types = std::mem::replace(&mut self.shows_types, shows_types);
        let arguments = self.arguments(params, inputs, receiver);
        self.shows_types = showed_types;
        let arguments = arguments?;
        let borrowed = arguments.iter().map(|argument| argument.strip_prefix("&mut "));
        let names = self.names();
        let changed = borrowed.enumerate().filter_map(|(index, name)| {
            Some((index, names.iter().find(|known| Some(known.as_str()) == name)?.clone()))
        });
        let mut call = Call {
            expression: String::new(),
            annotation: None,
            changed: changed.collect(),
            format: None,
        };

        let this = arguments.first().map(|first| as_receiver(first)).unwrap_or_default();
        let (all, rest) = (arguments.join(", "), arguments.get(1..).unwrap_or_default().join(", "));
        let method = identifier(method);
        let is_inferred = type_arguments.is_none_or(|list| {
            let mut each = list.split([',', '<', '>']).map(str::trim).filter(|it| !it.is_empty());
            each.all(|argument| params.iter().any(|param| param.ty.name.contains(argument)))
        });
        let mut needs_annotation = !is_inferred;
        call.expression = match (&form, of_std) {
            _ if let Some(placeholder) = placeholder => {
                call.format = Some(format!("\"{placeholder}\", {this}"));
                match placeholder {
                    "{}" => format!("{this}.to_string()"),
                    _ => format!("format!(\"{placeholder}\", {this})"),
                }
            }
            (Form::Path(path), _) => {
                let (spelled, owner) =
                    (self.spell(path)?, path.rsplit("::").nth(1).unwrap_or_default());
                let is_free = !owner.starts_with(char::is_uppercase);
                // A trait's own method is not in scope.
                if has_self && params[0].ty.name.contains(owner) {
                    format!("{this}.{method}({rest})")
                } else if let Some(list) = type_arguments.filter(|_| is_free && !is_inferred) {
                    needs_annotation = false;
                    format!("{spelled}::{}({all})", self.spell(list)?)
                } else {
                    format!("{spelled}({all})")
                }
            }
            (_, name) if has_self && PLAIN_METHODS.contains(&name) => {
                format!("{this}.{method}({rest})")
            }
            (_, "Index") => format!("&{this}[{rest}]"),
            (_, "IndexMut") => format!("&mut {this}[{rest}]"),
            (Form::Trait { ty, .. }, "FromStr") if type_arguments.is_none() => {
                format!("{this}.parse::<{}>()", self.spell(ty)?)
            }
            (Form::Trait { ty, .. }, "Default" | "From") if !ty.contains(['<', '&', '[', '(']) => {
                format!("{}::{method}({all})", self.spell(ty)?)
            }
            // A legacy name has `T` where a generic impl has a type.
            (Form::Trait { name, .. }, _)
                if type_arguments.is_some() || has_self && !name.contains('<') =>
            {
                needs_annotation |= !has_self;
                format!("{}::{method}({all})", self.spell(&trait_name)?)
            }
            (Form::Trait { ty, name, .. }, _) => {
                format!("<{} as {}>::{method}({all})", self.spell(ty)?, self.spell(name)?)
            }
        };
        call.annotation =
            needs_annotation.then(|| self.spell(&layout.ty.result.name).ok()).flatten();
        Ok(call)
    }

    fn arguments(
        &mut self,
        params: &[Parameter],
        inputs: &Json,
        receiver: Option<&str>,
    ) -> Written<Vec<String>> {
        let argument = |(index, param): (usize, &Parameter)| {
            let name = param.name.clone().unwrap_or_else(|| parameter_name(index));
            let hint = if name == "self" { self.name_for(&param.ty) } else { name.clone() };
            match receiver.filter(|_| index == 0) {
                Some(receiver) => Ok(format!("&mut {receiver}")),
                None => self.value(&param.ty, &inputs[&name], &hint),
            }
        };
        params.iter().enumerate().map(argument).collect()
    }

    fn name_for(&self, receiver: &Type) -> String {
        match receiver.kind {
            Kind::Pointer { pointee, ownership: Ownership::Shared | Ownership::Mutable }
                if let Ok(ty) = self.ty(pointee) =>
            {
                snake_case(ty.short_name())
            }
            _ => snake_case(receiver.short_name()),
        }
    }

    /// Writes the Rust expression for a value whose JSON in a case names a constructor, and perhaps
    /// methods to call afterwards. None if the JSON describes the value in any other way.
    pub(super) fn constructed(&mut self, ty: &Type, json: &Json, hint: &str) -> Option<Written> {
        let is_composite = matches!(ty.kind, Kind::Struct { .. } | Kind::Enum { .. });
        let (maker, arguments) =
            self.step(json).filter(|_| is_composite && self.purpose != Purpose::Expected)?;
        let layout = self.spelling.module.info().layout(maker)?;
        // A string may happen to be a function's name.
        let made = crate::subject::product(self.spelling.module.info(), &layout.ty.result)?.0;
        (made.name == ty.name)
            .then(|| self.construct(layout.ty.result.name != ty.name, maker, arguments, hint))
    }

    fn construct(
        &mut self,
        may_refuse: bool,
        maker: FunctionId,
        mut arguments: &Json,
        hint: &str,
    ) -> Written {
        let call = self.call(maker, arguments, None)?;
        let mut made = match call.annotation {
            Some(ty) => self.bind(hint, call.expression, false, Some(ty)),
            None => call.expression,
        };
        if may_refuse {
            made += self.unwrapping(maker);
        }
        while let Some((changer, next)) = self.step(&arguments[THEN]) {
            made = self.bind(hint, made, true, None);
            let call = self.call(changer, next, Some(&made))?.expression;
            let layout = self.spelling.module.info().layout(changer).ok_or(Omission::NotRust)?;
            let result = &layout.ty.result;
            let is_plain =
                matches!(result.kind, Kind::Unit | Kind::Scalar(_) | Kind::Pointer { .. });
            let is_statement = (is_plain || result.name == "()") && !call.starts_with('&');
            self.add_statement(if is_statement { call } else { format!("let _ = {call}") });
            arguments = next;
        }
        Ok(made)
    }

    /// The text that takes the value out of a constructor's `Option` or `Result`. `Result::unwrap` needs an
    /// error that has `Debug`, so other results go through `ok()` first.
    fn unwrapping(&self, maker: FunctionId) -> &'static str {
        let info = self.spelling.module.info();
        let result = info.layout(maker).map(|layout| layout.ty.result.clone());
        let Some(Kind::Enum { variants, .. }) = result.as_ref().map(|result| &result.kind) else {
            return "";
        };
        let error =
            variants.iter().find(|variant| variant.name == "Err").and_then(|it| it.fields.first());
        let has_debug = error.and_then(|field| self.ty(field.ty).ok()).is_none_or(|error| {
            let is_own = error.name.contains("::") && !error.is_std();
            !is_own
                || self
                    .spelling
                    .function_named(&format!("<{} as core::fmt::Debug>::fmt", error.name))
                    .is_some()
        });
        if has_debug { ".unwrap()" } else { ".ok().unwrap()" }
    }

    /// The constructor or method that a case's JSON input names, and that function's arguments. None
    /// if the input names no function of the Wasm module.
    fn step<'j>(&self, json: &'j Json) -> Option<(FunctionId, &'j Json)> {
        let (name, arguments) = match json {
            Json::String(name) => (name, &Json::Null),
            _ => json.as_object()?.iter().next()?,
        };
        Some((name.contains("::").then(|| self.spelling.function_named(name))??, arguments))
    }
}

/// The `format!` placeholder that calls a trait's `fmt`, such as `{:x}` for `LowerHex`.
fn placeholder(trait_name: &str) -> Option<&'static str> {
    Some(match trait_name {
        "Display" => "{}",
        "Debug" => "{:?}",
        "Binary" => "{:b}",
        "Octal" => "{:o}",
        "LowerHex" => "{:x}",
        "UpperHex" => "{:X}",
        "LowerExp" => "{:e}",
        "UpperExp" => "{:E}",
        _ => return None,
    })
}

/// Turns the text of a `self` argument into the text before the dot of a method call. That drops any `&`,
/// since the call borrows by itself.
fn as_receiver(argument: &str) -> String {
    let value = argument.strip_prefix("&mut ").or(argument.strip_prefix('&')).unwrap_or(argument);
    let is_operation = value.starts_with(['-', '&', '.']) || value.starts_with("std::time::UNIX");
    if is_operation { format!("({value})") } else { value.to_owned() }
}
