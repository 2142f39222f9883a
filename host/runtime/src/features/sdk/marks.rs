//! Keeps real code from reading a fake's mark as data.
//!
//! A fake whose type has no pointer is marked by a serial number in a private integer. Only the
//! module that defines the type can read that field, so the functions there that would are refused.

use std::ops::Range;
use std::sync::Arc;

use molerun_rewriter::FunctionId;
use molerun_values::{FunctionType, Layout, Receiver, Type};

use super::receivers::{fake_of_call, receiver_of};
use super::uses;
use crate::catalog::SourceFunction;
use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::machine::Guest;
use crate::module::ModuleInfo;
use crate::moles::{CallArguments, FakeId};

/// Intercepts each function that would read the byte ranges `marks` of a fake (dummy) value of type
/// `ty`. Those bytes hold the serial number that identifies the fake, so real code must not take them
/// for data.
pub(super) fn guard(guest: &mut Guest<'_>, ty: &Type, marks: &[Range<u32>]) -> Result<(), Error> {
    // std reads the mark in a fake descriptor on purpose: a system call knows the fake by it.
    let Some((home, _)) = ty.path().rsplit_once("::").filter(|_| !marks.is_empty() && !ty.is_std())
    else {
        return Ok(());
    };
    let module = guest.module().clone();
    for source_id in module.source_fns_within(home).iter() {
        let source_fn = &module.catalog().source_fns()[source_id.index()];
        // A test that makes no fake itself has trampolines only on the methods of its moles' futures.
        let can_route = |id: &&FunctionId| module.catalog().trampolines.binary_search(id).is_ok();
        for &id in source_fn.members.iter().filter(can_route) {
            for index in arguments_read(&module, source_fn, id, ty, marks) {
                guest.moles_mut().fakes.add_mark_reader(id, index, &ty.name);
                guest.route(id, Layer::FakeMark, Arc::new(MarkGuard))?;
            }
        }
    }
    Ok(())
}

/// The indices of a function's arguments through which it may read the bytes that hold the
/// identifying serial number of a fake (dummy) value of a given type. The code of a method that is
/// async or takes `self` by value cannot be analysed, so such a method is assumed to read them.
fn arguments_read(
    module: &ModuleInfo,
    source_fn: &SourceFunction,
    id: FunctionId,
    ty: &Type,
    marks: &[Range<u32>],
) -> Vec<usize> {
    let is_method = || source_fn.is_within(ty.path());
    if source_fn.is_async_body() {
        let name = molerun_rewriter::names::without_generics(&source_fn.name);
        return if name.contains(ty.path()) { vec![0] } else { Vec::new() };
    }
    // The function that makes a future only stores its arguments.
    let layout = module.layout(id).filter(|_| source_fn.async_body.is_none());
    let params = layout.iter().flat_map(|layout| &layout.ty.params).enumerate();
    let read = params.filter(|(index, param)| match Receiver::of(module.debug(), &param.ty) {
        Receiver { ty: Some(own), .. } if own.name != ty.name => false,
        Receiver { ty: None, .. } => false,
        Receiver { instance_offset: Some(0), .. } => {
            uses::reads_bytes(module, id, *index, ty, marks)
        }
        Receiver { .. } => is_method(),
    });
    read.map(|(index, _)| index).collect()
}

/// Intercepts a function that would read, as data, the serial number that identifies a fake (dummy)
/// value. It fails each call that passes such a fake, unless a mole or another interceptor has
/// answered the call first.
struct MarkGuard;

impl Handler for MarkGuard {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        function: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        let module = guest.module().clone();
        let found = module.catalog().source_fn(function).zip(module.layout(function));
        let Some((source_fn, layout)) = found else { return Ok(None) };
        for (index, ty) in guest.moles().fakes.marks_read_by(function) {
            let fake = match source_fn.is_async_body() {
                true => fake_of_call(guest, source_fn, &layout, args),
                false => fake_in_argument(guest, &layout, index, args),
            };
            if let Some(fake) = fake.filter(|&fake| guest.moles().fakes[fake].type_name == ty) {
                return Ok(Some(fake.0));
            }
        }
        Ok(None)
    }

    fn run(&self, call: &mut Call<'_>, fake: u32) -> Result<(), Error> {
        let (name, ty) = (call.source_name(), &call.guest.moles().fakes[FakeId(fake)].type_name);
        Err(Error::unmoleable(format!(
            "the real `{name}` may read a field of a fake `{ty}` that holds the fake's mark, and no data. Give the function a mole, or use a real value and tell it by its data in a mole for all instances"
        )))
    }
}

/// The fake (a value that molerun built without a constructor) that one argument of a call is, or
/// points at. None if that argument is a real value.
fn fake_in_argument(
    guest: &mut Guest<'_>,
    layout: &Layout,
    index: usize,
    args: &[u64],
) -> Option<FakeId> {
    let ty = FunctionType { params: layout.ty.params[index..].to_vec(), ..layout.ty.clone() };
    let from_there = Layout { ty, params: layout.params[index..].to_vec(), ..layout.clone() };
    receiver_of(guest, &from_there, &CallArguments::Registers(args.into()))?.fake()
}
