//! std gives files and sockets ways to read that never call their `read`, such as the one that
//! `BufReader` uses. While `read` has a mole, they are redirected to `Read`'s default methods,
//! which the SDK links in.

use std::sync::Arc;

use molerun_rewriter::{FunctionId, names};

use super::calls;
use crate::catalog::rust::sysroot::is_std_item;
use crate::catalog::{Catalog, SourceFunction};
use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::ids::SourceId;
use crate::machine::{Callee, Guest};
use crate::moles::{CallArguments, Target};

const READ: &str = "std::io::Read";
const WRAPPER: &str = "moles::readers::OnlyRead";

/// If `source_fn` is std's implementation of a method of `Read`, the names of the implementing type
/// and of the method.
fn read_method(source_fn: &SourceFunction) -> Option<(&str, &str)> {
    let name = source_fn.is_std_io().then_some(&source_fn.name)?;
    let (owner, implemented, method) = names::split_trait_impl(name)?;
    (implemented == READ).then_some((owner, method))
}

/// If `source_fn` is std's `read` for a file or a socket, each other method of `Read` that the type
/// overrides, with the function pointer of the default method.
pub(super) fn detours(catalog: &Catalog, source_fn: &SourceFunction) -> Vec<(SourceId, u32)> {
    let Some((owner, "read")) = read_method(source_fn) else { return Vec::new() };
    let detour = |(other, index): (&SourceFunction, SourceId)| {
        let (_, method) = read_method(other).filter(|&(found, _)| found == owner)?;
        let ending = format!("::{method}<{WRAPPER}<{owner}>>");
        let is_default_method = |id| {
            let implemented =
                catalog.source_fn(id).and_then(|source_fn| source_fn.path.strip_suffix(&ending));
            implemented.is_some_and(|path| is_std_item(path, "io", "Read"))
        };
        let (&pointer, _) = catalog.symbols.table.iter().find(|&(_, &id)| is_default_method(id))?;
        (method != "is_read_vectored" && !other.members.is_empty()).then_some((index, pointer))
    };
    catalog.source_fns().iter().zip(SourceId::all()).filter_map(detour).collect()
}

pub(super) fn route(guest: &mut Guest<'_>, read: Target) -> Result<(), Error> {
    let module = guest.module().clone();
    let Some(source_fn) = read.source_fn(&module) else { return Ok(()) };
    for (other, pointer) in detours(module.catalog(), source_fn) {
        let handler: Arc<dyn Handler> =
            Arc::new(Detour { read, default_method: guest.pointee(pointer)? });
        for &member in &module.catalog().source_fns()[other.index()].members {
            guest.route(member, Layer::Detour, Arc::clone(&handler))?;
        }
    }
    Ok(())
}

struct Detour {
    read: Target,
    default_method: Callee,
}

impl Handler for Detour {
    /// Takes a call of another `Read` method of a file or a socket, if a mole would take a `read` of
    /// the same receiver. Each such method has the address for its result and then `self` as its
    /// first arguments, as `read` does.
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        _: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        Ok(calls::select(guest, self.read, &CallArguments::Registers(args.into())).map(|_| 0))
    }

    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        call.forward(self.default_method)
    }
}
