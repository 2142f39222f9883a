//! What only the source says of a function, such as whether it is public or unsafe.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};

use molerun_host::tooling::modules::{Catalog, SourceFunction};
use molerun_support::{lock, read_source};
use proc_macro2::{TokenStream, TokenTree};
use syn::Visibility;
use syn::ext::IdentExt;

use super::attributes::Attribute;
use super::item::{Item, Kind, is};
use super::macros::{VARIABLE, without_variables};

/// Who may call a function, going by the words before its `fn`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// The function has `pub`.
    Public,
    /// The function has `pub(crate)` or the like.
    Restricted,
    /// The function is declared without any `pub`.
    Private,
    /// A macro's `$variable` stands where the visibility would.
    Unknown,
}

/// A function with a body, as its source file declares it.
#[derive(Clone, Debug)]
pub struct Declaration {
    /// The function's name. None if the name is a macro's `$variable`.
    pub name: Option<String>,
    /// The lines from the function's first word to its name, counted from 1.
    pub lines: RangeInclusive<u32>,
    /// The type of the `impl` that the function is a method of.
    pub owner: Option<String>,
    /// The number of braces and other delimiters around the function.
    pub depth: usize,
    pub access: Access,
    pub is_unsafe: bool,
    /// Whether the function has an attribute such as `#[test]`.
    pub is_test: bool,
    /// Whether the function is in an inline module whose name starts with `test`.
    pub is_in_test_module: bool,
    /// The text of the function's doc comment.
    pub documentation: String,
}

/// A cache of the functions that source files declare, by the path of the file.
#[derive(Default)]
pub struct Declarations(Mutex<HashMap<String, Option<Arc<[Declaration]>>>>);

impl Declarations {
    /// The functions of a file, including those inside functions and macros. None if the file cannot be
    /// read as Rust.
    pub fn in_file(&self, file: &str) -> Option<Arc<[Declaration]>> {
        let read = || {
            let mut found = Vec::new();
            collect(
                without_variables(read_source(file)?.parse().ok()?),
                None,
                0,
                false,
                &mut found,
            );
            Some(found.into())
        };
        lock(&self.0).entry(file.to_owned()).or_insert_with(read).clone()
    }

    /// Finds the source declaration of a function that the debug information describes. None if the
    /// source cannot be read, or has no `fn` on the function's line, as for a function that `derive`
    /// has generated.
    pub fn of(&self, catalog: &Catalog, source_fn: &SourceFunction) -> Option<Declaration> {
        let all = self.in_file(catalog.file(source_fn))?;
        let on_its_line = all.iter().filter(|it| it.lines.contains(&source_fn.line));
        on_its_line.min_by_key(|it| it.name.as_deref() != Some(source_fn.own_name())).cloned()
    }

    /// Whether a function is `pub`, or is a trait's method and so as public as its trait. Without its
    /// source, a function is taken to be public. None for a trait's method that `derive` has generated.
    pub fn is_public(&self, catalog: &Catalog, source_fn: &SourceFunction) -> Option<bool> {
        let name = &source_fn.name;
        let is_trait_method = name.starts_with('<') && name.contains(" as ")
            || name.contains("<impl ") && name.contains(" for ");
        match self.of(catalog, source_fn) {
            Some(declared) => Some(declared.access == Access::Public || is_trait_method),
            None if self.in_file(catalog.file(source_fn)).is_none() => Some(true),
            None => (!is_trait_method).then_some(false),
        }
    }
}

fn collect(
    tokens: TokenStream,
    owner: Option<&str>,
    depth: usize,
    is_in_test_module: bool,
    found: &mut Vec<Declaration>,
) {
    let mut tokens = tokens.into_iter();
    while let Some(item) = Item::take(&mut tokens) {
        let name =
            item.name.as_ref().filter(|name| *name != VARIABLE).map(|it| it.unraw().to_string());
        if let (Kind::Function, Some(ident), Some(_)) = (item.kind, &item.name, item.body()) {
            let has =
                |word| item.tokens.iter().take_while(|it| !is(it, "fn")).any(|it| is(it, word));
            let documentation = item.attributes.iter().filter_map(|it| it.text("doc"));
            found.push(Declaration {
                name: name.clone(),
                lines: *item.lines().start()..=ident.span().start().line as u32,
                owner: owner.map(str::to_owned),
                depth,
                access: match item.visibility() {
                    Visibility::Public(_) => Access::Public,
                    Visibility::Restricted(_) => Access::Restricted,
                    Visibility::Inherited if has(VARIABLE) => Access::Unknown,
                    Visibility::Inherited => Access::Private,
                },
                is_unsafe: has("unsafe"),
                is_test: item.attributes.iter().any(Attribute::makes_a_test),
                is_in_test_module,
                documentation: documentation.collect::<Vec<_>>().join("\n"),
            });
        }
        let owner = name.as_deref().filter(|_| item.kind == Kind::Impl);
        let is_test_module =
            item.kind == Kind::Module && name.as_ref().is_some_and(|it| it.starts_with("test"));
        for token in &item.tokens {
            if let TokenTree::Group(group) = token {
                collect(
                    group.stream(),
                    owner,
                    depth + 1,
                    is_in_test_module || is_test_module,
                    found,
                );
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn functions_are_found_at_any_depth_and_in_any_layout() {
        let source = r#"/// Panics.
            pub
            unsafe fn outer(callback: fn(u8)) { let text = "pub fn not_one() {}"; fn inner() {} }
            impl<T> Trait for a::Type<T> { fn method() {} } trait Trait { fn required(); }
            macro_rules! make { ($vis:vis $name:ident) => { $vis fn $name() {} } }
            mod tests { #[tokio::test(flavor = "x")] pub(crate) async fn r#try() {} }"#;
        let mut found = Vec::new();
        collect(without_variables(source.parse().unwrap()), None, 0, false, &mut found);
        let summary = found.iter().map(|it| (it.name.as_deref(), it.owner.as_deref(), it.access));
        let expected = [
            (Some("outer"), None, Access::Public),
            (Some("inner"), None, Access::Private),
            (Some("method"), Some("Type"), Access::Private),
            (None, None, Access::Unknown),
            (Some("try"), None, Access::Restricted),
        ];
        assert_eq!(summary.collect::<Vec<_>>(), expected);
        let (outer, test) = (&found[0], &found[4]);
        assert_eq!(
            (&outer.lines, outer.is_unsafe, &*outer.documentation),
            (&(2..=3), true, " Panics.")
        );
        assert!(test.is_test && test.is_in_test_module && !outer.is_test && !test.is_unsafe);
    }
}
