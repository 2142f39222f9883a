//! The parts of an `async fn`: the function that makes its future, and the body that polls it.

use molerun_values::{Kind, Layout, Parameter, Passing, Receiver, Type};

use crate::catalog::SourceFunction;
use crate::ids::{Address, SourceId};
use crate::machine::Guest;
use crate::module::ModuleInfo;
use crate::moles::Target;

/// The discriminant of an `async fn`'s future, which rustc lays out as an enum, before its first
/// poll.
pub(super) const UNRESUMED: u128 = 0;
/// The discriminant of an `async fn`'s future, which rustc lays out as an enum, after it has
/// finished.
pub(super) const RETURNED: u128 = 1;

/// The function that polls the future of the `async fn` `target`. None if `target` is not async, or
/// nothing awaits it.
pub(super) fn body(module: &ModuleInfo, target: Target) -> Option<(SourceId, &SourceFunction)> {
    let index = target.source_fn(module)?.async_body?;
    Some((index, Target::Source(index).source_fn(module)?))
}

/// Whether the result type of `function`, as DWARF gives it, is the future of an `async fn`.
pub(super) fn is_async(function: &Layout) -> bool {
    function.ty.result.short_name() == "{async_fn_env#0}"
}

/// Whether `target` is itself an `async fn`, and not a plain function that returns another's
/// future.
pub(super) fn has_own_body(module: &ModuleInfo, target: Target) -> bool {
    target.layout(module).zip(target.source_fn(module)).is_some_and(|(layout, source_fn)| {
        let own = format!("::{}::{{async_fn_env", source_fn.own_name());
        is_async(&layout) && layout.ty.result.name.contains(&own)
    })
}

/// The functions of a module that poll one type of future, with any type arguments.
pub(super) fn pollers<'m>(
    module: &'m ModuleInfo,
    future: &'m Type,
) -> impl Iterator<Item = (SourceId, &'m SourceFunction)> {
    SourceId::all()
        .zip(module.catalog().source_fns())
        .filter(|(_, source_fn)| source_fn.polls(future.path()))
}

/// The name of the `T` in `Pin<Box<dyn Future<Output = T>>>`. None for any other type.
pub(super) fn boxed_output(ty: &Type) -> Option<&str> {
    let object = ty.name.strip_prefix("core::pin::Pin<alloc::boxed::Box<")?.trim_start_matches('(');
    let rest = object.strip_prefix("dyn core::future::future::Future<Output=")?;
    let mut depth = 1;
    let closes = |&(at, c): &(usize, char)| {
        depth += i32::from(c == '<') - i32::from(c == '>' && !rest[..at].ends_with('-'));
        depth == 0
    };
    Some(&rest[..rest.char_indices().find(closes)?.0])
}

/// The name of a future's `Output` type. None if the module never polls such a future.
pub(super) fn output_name(module: &ModuleInfo, future: &Type) -> Option<String> {
    let of_poller = |(_, source_fn): (SourceId, &SourceFunction)| {
        let layout = module.layout(*source_fn.members.first()?)?;
        let polled = Receiver::of(module.debug(), &layout.ty.params.first()?.ty).ty?;
        let Kind::Enum { variants, .. } = &layout.ty.result.kind else { return None };
        let output = module.debug().ty(variants.first()?.fields.first()?.ty).ok()?;
        (polled.name == future.name).then(|| output.name.clone())
    };
    boxed_output(future).map(str::to_owned).or_else(|| pollers(module, future).find_map(of_poller))
}

/// When a call is the first poll of an `async fn`'s future, returns the function's first argument as
/// stored in that future, and its address. None for a later poll.
pub(super) fn first_argument(
    guest: &Guest<'_>,
    body: &Layout,
    args: &[u64],
) -> Option<(Parameter, Address)> {
    let (debug, Passing::Direct { first, .. }) = (guest.module().debug(), body.params.first()?)
    else {
        return None;
    };
    let future = Receiver::of(debug, &body.ty.params[0].ty).ty?;
    let Kind::Enum { tag, variants } = &future.kind else { return None };
    let address = Address::of(*args.get(*first)?);
    let state = (*tag)?.variant_of(variants, guest.bytes_of(&future, address))?;
    let field = state.fields.first().filter(|_| state.tag == Some(UNRESUMED))?;
    Some((
        Parameter { name: None, ty: debug.ty(field.ty).ok()?, in_frame: false },
        address + field.offset,
    ))
}
