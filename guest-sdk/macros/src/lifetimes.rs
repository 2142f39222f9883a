//! Finds and renames the lifetimes in a type.

use proc_macro2::Span;
use quote::ToTokens;
use syn::visit_mut::{self, VisitMut};
use syn::{Lifetime, Type};

/// Calls a closure on each lifetime of a type, except those inside function types. An elided
/// lifetime is passed as `'_`.
struct Lifetimes<F>(F);

impl<F: FnMut(&mut Lifetime)> VisitMut for Lifetimes<F> {
    fn visit_type_reference_mut(&mut self, reference: &mut syn::TypeReference) {
        let span = reference.and_token.span;
        reference.lifetime.get_or_insert_with(|| Lifetime::new("'_", span));
        visit_mut::visit_type_reference_mut(self, reference);
    }

    fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
        self.0(lifetime);
    }

    // Function types have lifetimes of their own.
    fn visit_type_bare_fn_mut(&mut self, _: &mut syn::TypeBareFn) {}
    fn visit_parenthesized_generic_arguments_mut(
        &mut self,
        _: &mut syn::ParenthesizedGenericArguments,
    ) {
    }
}

/// Whether the type has a lifetime for which `wanted` holds.
pub fn any(ty: &Type, wanted: impl Fn(&Lifetime) -> bool) -> bool {
    let mut found = false;
    Lifetimes(|lifetime: &mut Lifetime| found |= wanted(lifetime)).visit_type_mut(&mut ty.clone());
    found
}

/// Renames to `to` each lifetime in `ty` that is called `from`. The name `_` selects the elided
/// lifetimes.
pub fn rename(ty: &mut Type, from: &str, to: &str) {
    let rename = |lifetime: &mut Lifetime| {
        if lifetime.ident == from {
            *lifetime = Lifetime::new(to, Span::call_site());
        }
    };
    Lifetimes(rename).visit_type_mut(ty);
}

/// How many lifetimes the type has, other than `'static`.
pub fn count(ty: &Type) -> usize {
    let mut count = 0;
    let add = |lifetime: &mut Lifetime| count += usize::from(lifetime.ident != "static");
    Lifetimes(add).visit_type_mut(&mut ty.clone());
    count
}

/// Whether the type has a borrow other than an outermost reference, as `View<'_>` and `(&str, u8)` do.
pub fn has_inner_borrow(ty: &Type) -> bool {
    match ty {
        Type::Group(group) => has_inner_borrow(&group.elem),
        Type::Reference(reference) => count(&reference.elem) > 0,
        other => count(other) > 0,
    }
}

/// Whether the type has a `&mut` or a `*mut`, behind which no lifetime can be shortened.
pub fn has_mutable_pointer(ty: &Type) -> bool {
    ty.to_token_stream()
        .to_string()
        .split(|c: char| !c.is_alphanumeric() && c != '_')
        .any(|word| word == "mut")
}

/// A copy of `ty` in which every lifetime other than `'static` is replaced by `name`.
pub fn unify(ty: &Type, name: &Lifetime) -> Type {
    let (mut ty, rename) = (ty.clone(), |lifetime: &mut Lifetime| {
        if lifetime.ident != "static" {
            lifetime.clone_from(name);
        }
    });
    Lifetimes(rename).visit_type_mut(&mut ty);
    ty
}
