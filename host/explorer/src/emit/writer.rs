//! Collects the statements that come before a call, and chooses the names of their variables.

use std::sync::Arc;

use molerun_host::tooling::prelude::*;
use molerun_values::{Type, TypeId};

use super::Omission;
use super::spelling::{Spelling, identifier};

/// A piece of Rust source, or the reason why a case cannot be written as Rust.
pub type Written<T = String> = Result<T, Omission>;

/// What the Rust source that is generated from a case is for, which decides whether it must compile
/// and whether borrowed values need variables.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// The generated source is an argument in a test. It must compile, so each borrowed value gets a
    /// variable.
    Test,
    /// A value that is used within one statement, as in `assert_eq!`, so that temporaries are enough.
    Expected,
    /// The generated source is a call in the explorer's report. It need not compile, so a value that
    /// Rust cannot express becomes a comment.
    Report,
}

struct Statement {
    /// For a `let`: the variable's name, whether it is `mut`, and its type if that must be written.
    binds: Option<(String, bool, Option<String>)>,
    expression: String,
}

/// Writes the calls and the input values of the explorer's cases as Rust source.
pub struct Writer<'a> {
    pub spelling: &'a Spelling,
    pub purpose: Purpose,
    /// Whether literals must show their types, as in `1_u8`, because a generic function takes them.
    pub shows_types: bool,
    /// Whether the generated source has a `usize` so large that the width of `usize` may matter.
    pub has_large_size: bool,
    /// Whether the generated source writes a `usize` that is large enough for its width to matter as
    /// a plain number, and not relative to `usize::MAX`.
    pub has_fixed_size: bool,
    statements: Vec<Statement>,
}

impl<'a> Writer<'a> {
    pub fn new(spelling: &'a Spelling, purpose: Purpose) -> Self {
        Writer {
            spelling,
            purpose,
            shows_types: false,
            has_large_size: false,
            has_fixed_size: false,
            statements: Vec::new(),
        }
    }

    pub fn statements(&self) -> Vec<String> {
        let show = |Statement { binds, expression }: &Statement| match binds {
            None => format!("{expression};"),
            Some((name, is_mutable, ty)) => {
                let ty = ty.as_ref().map(|ty| format!(": {ty}")).unwrap_or_default();
                format!("let {}{name}{ty} = {expression};", if *is_mutable { "mut " } else { "" })
            }
        };
        self.statements.iter().map(show).collect()
    }

    pub fn add_statement(&mut self, expression: String) {
        self.statements.push(Statement { binds: None, expression });
    }

    pub fn names(&self) -> Vec<String> {
        self.statements.iter().filter_map(|it| Some(it.binds.as_ref()?.0.clone())).collect()
    }

    /// Adds a `let` for an expression to the generated source, and returns the variable's name, which
    /// is based on the parameter `hint`. An expression that is already a variable is returned as it
    /// is.
    pub fn bind(
        &mut self,
        hint: &str,
        expression: String,
        is_mutable: bool,
        ty: Option<String>,
    ) -> String {
        let mut bound = self.statements.iter_mut().filter_map(|it| it.binds.as_mut());
        if let Some((_, was_mutable, _)) = bound.find(|(name, ..)| *name == expression) {
            *was_mutable |= is_mutable;
            return expression;
        }
        let name = fresh(hint, &self.names());
        self.statements.push(Statement { binds: Some((name.clone(), is_mutable, ty)), expression });
        name
    }

    /// In generated source, gives a `let` to an expression that is about to be borrowed, unless a
    /// temporary would live long enough. Returns the text to borrow.
    pub fn bind_for_borrow(&mut self, hint: &str, expression: String, is_mutable: bool) -> String {
        if self.purpose == Purpose::Test || self.names().contains(&expression) {
            self.bind(hint, expression, is_mutable, None)
        } else {
            expression
        }
    }

    /// The Rust path by which generated source can name a type or a function. Source that is only for
    /// a report falls back on the compiler's name.
    pub fn spell(&self, name: &str) -> Written {
        let as_defined = || (self.purpose == Purpose::Report).then(|| name.to_owned());
        self.spelling.of(name).or_else(as_defined).ok_or(Omission::Private)
    }

    pub fn ty(&self, id: impl Into<Option<TypeId>>) -> Written<Arc<Type>> {
        let id = id.into().ok_or(Omission::Argument)?;
        self.spelling.module.info().debug().ty(id).map_err(|_| Omission::Argument)
    }
}

/// A valid name for a variable, which is based on `hint` and is not among the `taken` names.
pub fn fresh(hint: &str, taken: &[String]) -> String {
    let hint = match hint.trim_start_matches('_') {
        hint if !hint.starts_with(char::is_lowercase) || identifier(hint) != hint => "value",
        "self" | "crate" | "super" => "value",
        hint => hint,
    };
    let numbered = (2..).map(|number| format!("{hint}{number}"));
    [hint.to_owned()]
        .into_iter()
        .chain(numbered)
        .find(|name| !taken.contains(name))
        .expect("the numbered names never end")
}
