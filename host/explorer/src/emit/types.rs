//! Searches through the parts of a guest's type.

use std::collections::HashSet;

use molerun_values::{DebugInfo, Kind, Type, TypeId};

/// Whether `test` holds for a type, or for any type that its values can contain or point at.
pub fn holds(debug: &DebugInfo, ty: &Type, test: impl Fn(&Type) -> bool) -> bool {
    let (mut pending, mut seen) = (parts(ty), HashSet::new());
    while let Some(id) = pending.pop() {
        if let Some(part) = seen.insert(id).then(|| debug.ty(id).ok()).flatten() {
            if test(&part) {
                return true;
            }
            pending.extend(parts(&part));
        }
    }
    test(ty)
}

/// The types directly inside a type. A container of std's holds only its type arguments, although its
/// fields are untyped pointers.
fn parts(ty: &Type) -> Vec<TypeId> {
    match &ty.kind {
        Kind::Pointer { pointee, .. } => Vec::from_iter(*pointee),
        Kind::Array { element, .. } => vec![*element],
        Kind::Struct { generics, .. } if ty.is_std() && !generics.is_empty() => generics.clone(),
        Kind::Struct { fields, .. } => fields.iter().map(|field| field.ty).collect(),
        Kind::Enum { variants, .. } => {
            variants.iter().flat_map(|variant| &variant.fields).map(|field| field.ty).collect()
        }
        _ => Vec::new(),
    }
}
