//! Attributes, and the `cfg` predicates in them.

use cargo_platform::CfgExpr;
use proc_macro2::{TokenStream, TokenTree};
use syn::{Expr, ExprLit, Lit, Meta};

use super::macros::VARIABLE;

/// An attribute or a macro is taken to make tests if one of these words is a part of its name.
const TEST_WORDS: [&str; 7] =
    ["test", "tests", "rstest", "proptest", "quickcheck", "bench", "explore"];

/// A `cfg` predicate. None if the predicate cannot be read, as when a macro's `$variable` is in it.
pub type Condition = Option<CfgExpr>;

/// An attribute, taken out of any `cfg_attr`s around it.
pub struct Attribute {
    /// The attribute's path and arguments.
    pub meta: Meta,
    /// The predicates of the `cfg_attr`s, all of which must hold for the attribute to apply.
    pub conditions: Vec<Condition>,
}

impl Attribute {
    /// The attributes that `meta` stands for: those that a `cfg_attr` lists, or else `meta` itself.
    pub fn flatten(meta: Meta) -> Vec<Attribute> {
        let tokens: Vec<_> = match meta {
            Meta::List(list) if list.path.is_ident("cfg_attr") => list.tokens.into_iter().collect(),
            meta => return vec![Attribute { meta, conditions: Vec::new() }],
        };
        let is_comma = |it: &TokenTree| matches!(it, TokenTree::Punct(it) if it.as_char() == ',');
        let mut parts = tokens.split(is_comma).map(|part| TokenStream::from_iter(part.to_vec()));
        let outer = parts.next().and_then(|predicate| condition(&predicate));
        let listed = parts.filter_map(|part| syn::parse2(part).ok());
        let mut attributes: Vec<_> = listed.flat_map(Attribute::flatten).collect();
        attributes.iter_mut().for_each(|attribute| attribute.conditions.insert(0, outer.clone()));
        attributes
    }

    /// The condition under which a `cfg` attribute keeps its item. None for any other attribute.
    pub fn gate(&self) -> Option<Condition> {
        let Meta::List(list) = &self.meta else { return None };
        list.path.is_ident("cfg").then(|| match self.conditions[..] {
            [] => condition(&list.tokens),
            _ => Some(CfgExpr::Any(vec![not_all(&self.conditions)?, condition(&list.tokens)?])),
        })
    }

    /// Whether this is an attribute such as `#[test]`, `#[tokio::test]` or `#[rstest]`.
    pub fn makes_a_test(&self) -> bool {
        self.meta.path().segments.last().is_some_and(|last| names_tests(&last.ident.to_string()))
    }

    /// The value of `#[name = VALUE]`. None if the attribute has another name or another form.
    pub fn value(&self, name: &str) -> Option<&Expr> {
        let Meta::NameValue(pair) = &self.meta else { return None };
        pair.path.is_ident(name).then_some(&pair.value)
    }

    /// The text of `#[name = "TEXT"]`. None if the attribute has another name or another form.
    pub fn text(&self, name: &str) -> Option<String> {
        let Expr::Lit(ExprLit { lit: Lit::Str(text), .. }) = self.value(name)? else { return None };
        Some(text.value())
    }
}

/// Whether the name of an attribute or of a macro suggests that it makes tests.
pub fn names_tests(name: &str) -> bool {
    name.split('_').any(|word| TEST_WORDS.contains(&word))
}

/// Parses the predicate of a `cfg`, which may have a comma before or after it.
pub(super) fn condition(predicate: &TokenStream) -> Condition {
    let text = predicate.to_string();
    text.trim_matches([',', ' ']).parse().ok().filter(|_| !text.contains(VARIABLE))
}

/// The condition that holds when at least one of `conditions` does not.
pub(super) fn not_all(conditions: &[Condition]) -> Condition {
    let all = match conditions {
        [only] => only.clone()?,
        _ => CfgExpr::All(conditions.iter().cloned().collect::<Option<_>>()?),
    };
    Some(CfgExpr::Not(Box::new(all)))
}
