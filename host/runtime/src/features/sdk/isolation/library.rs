//! Which parts of the standard library are faked under isolation, and how.
//!
//! std's generic functions are compiled into the user's crate, and so have types in DWARF. The
//! others may have none, so `catalog::rust::effects` lists their results.

use std::sync::Arc;

use molerun_rewriter::{FunctionId, names};
use molerun_values::{FunctionType, Kind, Layout, Passing, Scalar, Type};

use crate::catalog::SourceFunction;
use crate::catalog::rust::effects;
use crate::module::ModuleInfo;

/// Describes how a function of std that has outside effects, and no types in DWARF, returns its
/// result, so that the explorer can choose that result when it isolates code. The arguments are left
/// out, since such a faked call ignores them.
pub(super) fn layout(
    module: &ModuleInfo,
    id: FunctionId,
    source_fn: &SourceFunction,
) -> Option<Layout> {
    let scalar = |name: &str, scalar: Scalar| {
        Arc::new(Type {
            name: name.to_owned(),
            size: scalar.size(),
            align: scalar.size(),
            kind: Kind::Scalar(scalar),
        })
    };
    let result = match effects::untyped_result(&names::without_generics(&source_fn.name))? {
        "bool" => scalar("bool", Scalar::Bool),
        "u64" => scalar("u64", Scalar::Unsigned(8)),
        name => effects::result_type(module.debug(), name)?,
    };
    let passing = match (&result.kind, module.symbols().signature(id).results.len()) {
        (&Kind::Scalar(scalar), 1) => Passing::Direct { first: 0, pieces: vec![(0, scalar)] },
        (Kind::Scalar(_), _) | (_, 1..) => return None,
        _ => Passing::Indirect(0),
    };
    Some(Layout {
        ty: FunctionType { params: Vec::new(), result },
        params: Vec::new(),
        result: passing,
    })
}
