//! Calls an explored function: builds its arguments from the run's inputs, and observes its result.

use std::sync::Arc;

use molerun_host::tooling::guest::{
    Address, Arguments, Choices, Guest, Isolation, Recipe, chosen_fake,
};
use molerun_host::tooling::prelude::*;
use molerun_host::{Error, ErrorKind};
use molerun_rewriter::FunctionId;
use molerun_support::with_digest;
use molerun_values::{Kind, Layout, Ownership, Reader, Scalar, Step, Type};

use super::constructors::{Callee, Constructors, THEN, is_success, product};
use super::ending::LacksArgument;
use super::formatter;

/// The name under which a saved case records what an explored `fmt` method has written.
pub const TEXT: &str = "text";
/// The name under which a saved case records an explored function's result.
pub const RESULT: &str = "result";
/// What a [`Reader`] that abbreviates values puts in the place of the parts that it leaves out.
pub const ELISION: &str = "..";
/// A saved case holds this many characters of what a `fmt` method has written. A longer text is cut,
/// and gets a digest of the whole.
const MAX_TEXT: usize = 1000;
/// How deeply calls of constructors may nest, when a constructor's own arguments need constructors.
const MAX_DEPTH: usize = 3;
/// How many `&mut self` methods may be called on an argument before the explored function gets it.
const MAX_CHANGES: usize = 3;
/// How many levels of nested variants and booleans count when the explorer decides whether two
/// results of a function are of the same kind.
const SHAPE_DEPTH: usize = 3;

/// Knows how to call one explored function.
#[derive(Clone)]
pub struct Driver {
    pub function: FunctionId,
    /// The function's types and calling convention. None without debug information, and the parameters
    /// are then plain WebAssembly numbers.
    pub layout: Option<Arc<Layout>>,
    pub constructors: Arc<Constructors>,
    pub isolation: Option<Arc<Isolation>>,
    /// Whether an explored function's arguments are assembled field by field wherever possible.
    /// Constructors are then used only for the types that cannot be assembled.
    pub assembles: bool,
    /// Whether an explored function's result that is too long for a saved case is also read whole, so
    /// that the case can hold a digest of it.
    pub digests_result: bool,
}

impl Driver {
    /// Calls the explored function with arguments that are built from the run's inputs, and records
    /// its result among the run's observed values.
    pub fn call(&self, guest: &mut Guest<'_>) -> Result<(), Error> {
        let module = guest.module().clone();
        let result = if let Some(layout) = &self.layout {
            let arguments = self.arguments(guest, (self.function, layout), &[], 0, None)?;
            guest.clear_coverage();
            guest.inputs().arguments_made();
            let (ty, address) =
                (&layout.ty.result, guest.call_for_value(self.function, layout, &arguments)?);
            guest.state::<Choices>().result_shape = shape(guest, ty, address, SHAPE_DEPTH);
            for (param, &at) in layout.ty.params.iter().zip(&arguments.addresses) {
                let Some(text) = formatter::written(guest, &param.ty, at) else { continue };
                let start: String = text.chars().take(MAX_TEXT).collect();
                let shown = with_digest(format!("{start:?}"), &format!("{text:?}"));
                guest.state::<Choices>().observed.push((TEXT.to_owned(), shown));
            }
            let show = |mut reader: Reader<'_>| {
                let mut result = reader.read(ty, guest.bytes_of(ty, address));
                result.replace_addresses("<address>");
                result.to_string()
            };
            let brief = show(Reader::brief(module.debug(), guest.bytes()));
            if self.digests_result && brief.contains(ELISION) {
                with_digest(brief, &show(Reader::whole(module.debug(), guest.bytes())))
            } else {
                brief
            }
        } else {
            let kinds = &module.symbols().signature(self.function).params;
            let arguments = guest
                .choose_numbers(kinds, &(0..kinds.len()).map(parameter_name).collect::<Vec<_>>())?;
            let results = guest.call_with(self.function, &arguments)?;
            guest.result(self.function, None, &arguments.registers, &results, false).to_string()
        };
        guest
            .state::<Choices>()
            .observed
            .extend((result != "()").then(|| (RESULT.to_owned(), result)));
        Ok(())
    }

    /// Calls the explored function for the fuzzer, and records only the variants and booleans in its
    /// result. The callback `before_call` runs once the arguments are built.
    pub fn call_unobserved(
        &self,
        guest: &mut Guest<'_>,
        before_call: &mut dyn FnMut(&mut Guest<'_>),
    ) -> Result<(), Error> {
        let Some(layout) = &self.layout else { return self.call(guest) };
        let arguments = self.arguments(guest, (self.function, layout), &[], 0, None)?;
        before_call(guest);
        let address = guest.call_for_value(self.function, layout, &arguments)?;
        guest.state::<Choices>().result_shape =
            shape(guest, &layout.ty.result, address, SHAPE_DEPTH);
        Ok(())
    }

    /// Builds a function's arguments in Wasm memory, from the part of the run's inputs that the
    /// parameter `path` leads to. For a method that changes an existing value, the parameter
    /// `receiver` is the address to pass as `self`.
    pub(super) fn arguments(
        &self,
        guest: &mut Guest<'_>,
        (function, layout): (FunctionId, &Layout),
        path: &[Step],
        depth: usize,
        receiver: Option<Address>,
    ) -> Result<Arguments, Error> {
        let inputs = guest.inputs();
        let substitute = |guest: &mut Guest<'_>, ty: &Type, address, path: &[Step]| {
            self.substitute(guest, ty, address, path, depth)
        };
        guest.build_arguments(function, layout, |guest, index, ty, address| {
            if let Some(receiver) = receiver.filter(|_| index == 0) {
                return guest.write_words(address, &[receiver.0]);
            }
            let name =
                layout.ty.params[index].name.clone().unwrap_or_else(|| parameter_name(index));
            let path = [path, &[Step::Field(name.clone())]].concat();
            let recipe = Recipe { source: &*inputs, path: &path, substitute: Some(&substitute) };
            let built = match is_function_pointer(ty) {
                true => Err(cannot_make(ty)),
                false => guest.build(ty, address, recipe),
            };
            let Err(error) = built else { return Ok(()) };
            if !matches!(error.kind(), ErrorKind::Mismatch | ErrorKind::Uninhabited) {
                return Err(error);
            }
            inputs.escaped();
            guest.state::<LacksArgument>().0 |= depth == 0;
            let (cause, fix) = (error.message(), "name a function that makes one with --factory");
            Err(rejected(&format!("cannot be given its `{name}` ({cause}): {fix}")))
        })
    }

    /// Builds a part of an explored function's argument that cannot simply be chosen field by field:
    /// a `Formatter`, a fake for `--isolate`, or a type with constructors. Returns false to leave the
    /// value to the ordinary builder.
    fn substitute(
        &self,
        guest: &mut Guest<'_>,
        ty: &Type,
        address: Address,
        path: &[Step],
        depth: usize,
    ) -> Result<bool, Error> {
        if formatter::is_formatter(ty) {
            return formatter::build(guest, ty, address).map(|()| true);
        } else if self.isolation.as_ref().is_some_and(|unit| unit.fakes(ty)) {
            return chosen_fake(guest, ty, address, path).map(|()| true);
        }
        let makers = self.constructors.makers.get(&ty.name);
        let Some(makers) = makers.filter(|_| !self.assembles || is_beyond_choice(guest, ty)) else {
            if is_beyond_choice(guest, ty) {
                return Err(cannot_make(ty));
            } else if ty.has_private_fields() && !ty.is_std() {
                guest.state::<Choices>().assembled.insert(ty.name.clone());
            }
            return Ok(false);
        };
        // A constructor that fails has made no input; it is explored as a function of its own.
        self.construct(guest, ty, makers, address, path, depth).map(|()| true).map_err(|error| {
            match matches!(error.kind(), ErrorKind::Stale | ErrorKind::Unsupported) {
                true => error,
                false => rejected(&format!("no `{}` was made: {}", ty.name, error.message())),
            }
        })
    }

    fn construct(
        &self,
        guest: &mut Guest<'_>,
        ty: &Type,
        makers: &[Callee],
        address: Address,
        path: &[Step],
        depth: usize,
    ) -> Result<(), Error> {
        if depth == MAX_DEPTH {
            guest.inputs().escaped();
            return Err(rejected("its constructors nest too deeply"));
        }
        let mut path = path.to_vec();
        let maker = &makers[pick(guest, &mut path, &[], makers)?];
        let arguments =
            self.arguments(guest, (maker.function, &maker.layout), &path, depth + 1, None)?;
        let (result, made) = (
            &maker.layout.ty.result,
            guest.call_for_value(maker.function, &maker.layout, &arguments)?,
        );
        let is_made = result.name == ty.name
            || variant_at(guest, result, made).is_some_and(|variant| is_success(&variant.name));
        let (_, offset) = product(guest.module(), result)
            .filter(|_| is_made)
            .ok_or_else(|| rejected(&format!("`{}` refused", maker.name)))?;
        guest.copy(made + offset, address, ty.size)?;

        let Some(changers) = self.constructors.changers.get(&ty.name).filter(|_| depth == 0) else {
            return Ok(());
        };
        for _ in 0..MAX_CHANGES {
            path.push(Step::Field(THEN.to_owned()));
            let Some(changer) = pick(guest, &mut path, &["None"], changers)?
                .checked_sub(1)
                .map(|index| &changers[index])
            else {
                break;
            };
            let arguments = self.arguments(
                guest,
                (changer.function, &changer.layout),
                &path,
                depth + 1,
                Some(address),
            )?;
            guest.call_with(changer.function, &arguments)?;
        }
        Ok(())
    }
}

/// Lets a run's inputs choose a constructor or a method to call, or one of the plain names in the
/// parameter `first`, which come before those. Returns the index, and extends `path`, a place among
/// the inputs, to that of the chosen function's arguments.
fn pick(
    guest: &mut Guest<'_>,
    path: &mut Vec<Step>,
    first: &[&str],
    callees: &[Callee],
) -> Result<usize, Error> {
    let names: Vec<_> =
        first.iter().copied().chain(callees.iter().map(|callee| callee.name.as_str())).collect();
    let index = guest.inputs().variant(path, &names)?;
    path.push(Step::Variant(names[index].to_owned()));
    Ok(index)
}

fn is_function_pointer(ty: &Type) -> bool {
    matches!(ty.kind, Kind::Pointer { ownership: Ownership::Function, .. })
}

/// Whether a type holds a pointer that molerun cannot make valid, so that only a constructor can make a
/// value of it.
fn is_beyond_choice(guest: &Guest<'_>, ty: &Type) -> bool {
    let debug = guest.module().debug();
    let mut parts = ty.fields().iter().filter_map(|field| debug.ty(field.ty).ok());
    debug.is_unimplemented(ty)
        || ty.path() == "core::ptr::non_null::NonNull"
        || parts.any(|part| {
            is_function_pointer(&part)
                || ty.has_private_fields() && part.name.starts_with('*') && !ty.is_std()
        })
}

fn cannot_make(ty: &Type) -> Error {
    Error::new(ErrorKind::Mismatch, format!("a `{}` cannot be chosen", ty.name))
}

pub fn parameter_name(index: usize) -> String {
    format!("argument{index}")
}

fn rejected(reason: &str) -> Error {
    Error::new(ErrorKind::Assumption, reason)
}

pub fn variant_at<'a>(
    guest: &Guest<'_>,
    ty: &'a Type,
    address: Address,
) -> Option<&'a molerun_values::Variant> {
    match &ty.kind {
        Kind::Enum { tag: Some(tag), variants } => {
            tag.variant_of(variants, guest.bytes_of(ty, address))
        }
        Kind::Enum { variants, .. } => variants.first(),
        _ => None,
    }
}

/// A text that lists the variants and booleans in an explored function's result. Each boolean is also
/// traced as a branch, since code returns `a < b` without branching and the search should try both
/// values.
fn shape(guest: &mut Guest<'_>, ty: &Type, address: Address, depth: usize) -> String {
    if matches!(ty.kind, Kind::Scalar(Scalar::Bool)) {
        guest.branch_on_bool(address);
        return format!("{:?}", guest.bytes_of(ty, address));
    }
    let variant = variant_at(guest, ty, address);
    let mut text = variant.map(|variant| variant.name.clone()).unwrap_or_default();
    let fields = variant
        .map_or(if ty.name.starts_with('(') { ty.fields() } else { &[] }, |variant| {
            &variant.fields
        });
    for field in fields.iter().filter(|_| depth > 0) {
        if let Ok(inner) = guest.module().debug().ty(field.ty) {
            text += &shape(guest, &inner, address + field.offset, depth - 1);
        }
    }
    text
}
