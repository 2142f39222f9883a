//! Gives a faked call a chosen result, and chosen changes to what it borrows mutably.

use std::collections::HashMap;
use std::sync::Arc;

use molerun_rewriter::names;
use molerun_values::{Defaults, Kind, Layout, Passing, Step, Type, show_path};

use super::choices::{Choices, fresh_name, note_faked};
use super::fakes;
use super::receivers::fake_of_call;
use crate::dispatch::{Call, Handler};
use crate::error::{Error, ErrorKind};
use crate::ids::Address;
use crate::machine::{Component, Guest, Restart, Scope};
use crate::moles::{Behavior, FakeId};
use crate::values::Recipe;

/// Builds guest values that the explorer chooses. For some types it makes fakes instead: dummy values
/// whose methods are intercepted and return chosen results.
#[derive(Clone, Copy)]
pub(super) struct Faker<'a> {
    /// Says whether an explorer input of a type is made as a fake (a dummy value whose methods are
    /// intercepted), and not chosen field by field.
    pub is_fake: &'a dyn Fn(&Type) -> bool,
    /// The interceptor to put on the methods of each type for which a fake (a dummy value built
    /// without a constructor) is made.
    pub methods: &'a Arc<dyn Handler>,
}

/// What the fakes (dummy values whose methods return results that the explorer chooses) have answered
/// so far, so that a fake gives the same answer when it is asked again.
#[derive(Default)]
struct ChosenFakes {
    /// For each fake value, the name of the explorer input that answered each call of a `&self`
    /// method, by the method's name and its other arguments. A repeated call gets the same input.
    answers: HashMap<FakeId, HashMap<(String, String), String>>,
    /// The bytes of each fake (a dummy value whose methods are intercepted) that is part of an
    /// explorer input, by its place within the input and its type's name.
    fakes: HashMap<String, Vec<u8>>,
}

impl Component for ChosenFakes {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

impl Faker<'_> {
    /// Writes into guest memory a fake (a value built without a constructor) whose methods return
    /// values that the explorer chooses. Asking again for the same part of the test's input gives the
    /// same fake.
    pub fn fake(
        self,
        guest: &mut Guest<'_>,
        ty: &Type,
        address: Address,
        path: &[Step],
    ) -> Result<(), Error> {
        let key = format!("{} {}", show_path(path), ty.name);
        guest.inputs().parts(path, &[])?;
        guest.state::<Choices>().fakes.extend((path.len() == 1).then(|| show_path(path)));
        if let Some(bytes) = guest.state::<ChosenFakes>().fakes.get(&key).cloned() {
            return guest.write(address, &bytes);
        }
        fakes::create(guest, ty, address, Some(Behavior::Choose), self.methods)?;
        let bytes = guest.bytes_of(ty, address).to_vec();
        guest.limiter().count_record(key.len() + bytes.len())?;
        guest.state::<ChosenFakes>().fakes.insert(key, bytes);
        Ok(())
    }

    /// A callback for building an explorer input. It puts a fake (a dummy value whose methods are
    /// intercepted) in place of each type that `self.is_fake` selects, and of each trait object that
    /// nothing implements.
    fn substitute(self) -> impl Fn(&mut Guest<'_>, &Type, Address, &[Step]) -> Result<bool, Error> {
        move |guest, ty, address, path| {
            if (self.is_fake)(ty) || guest.module().debug().is_unimplemented(ty) {
                return self.fake(guest, ty, address, path).map(|()| true);
            }
            if ty.has_private_fields() && !ty.is_std() {
                guest.state::<Choices>().assembled.insert(ty.name.clone());
            }
            Ok(false)
        }
    }

    /// Builds in guest memory, at a given address and of a given type, the value that the explorer
    /// has chosen for one named input or part of an input.
    pub fn choose(
        self,
        guest: &mut Guest<'_>,
        ty: &Type,
        address: Address,
        path: &[Step],
    ) -> Result<(), Error> {
        guest.build(
            ty,
            address,
            Recipe { source: &*guest.inputs(), path, substitute: Some(&self.substitute()) },
        )
    }

    /// Answers an intercepted call with a result that the explorer chooses, without running the real
    /// function. The last parameter, `site`, is the offset of the call instruction in the Wasm
    /// module.
    pub fn answer(
        self,
        call: &mut Call<'_>,
        layout: Option<Arc<Layout>>,
        site: u32,
    ) -> Result<(), Error> {
        let module = call.guest.module().clone();
        let name = names::without_generics(&call.source_name());
        let Some((source_fn, layout)) = module.catalog().source_fn(call.function).zip(layout)
        else {
            return Err(Error::unmoleable(format!(
                "cannot fake `{name}`, whose types the debug information lacks: keep it real with --real, or give it a mole"
            )));
        };
        let fake = fake_of_call(&mut call.guest, source_fn, &layout, &call.args.clone());
        if fake.is_some() && source_fn.is_clone() {
            return call.answer_with_copy(&layout);
        }
        // A failure to format makes `to_string` panic.
        if layout.ty.result.name == "core::result::Result<(), core::fmt::Error>" {
            return call.answer_with(&layout, Recipe::of(&Defaults));
        }

        let input = name_input(call, &layout, &name, fake, site)?;
        for (index, (param, passing)) in layout
            .ty
            .params
            .iter()
            .zip(&layout.params)
            .enumerate()
            .filter(|_| !source_fn.is_async_body())
        {
            let name = format!("{input} {}", param.name.clone().unwrap_or(index.to_string()));
            self.change(call, &param.ty, passing, &name, site)?;
        }
        call.drop_arguments(&layout)?;
        if layout.ty.result.size == 0 && !(self.is_fake)(&layout.ty.result) {
            let is_never = matches!(&layout.ty.result.kind, Kind::Enum { variants, .. } if variants.is_empty());
            return if is_never {
                Err(Error::new(ErrorKind::Assumption, format!("`{name}` does not return")))
            } else {
                Ok(())
            };
        }
        note_faked(&mut call.guest, &input, site)?;
        let path = [Step::Field(input)];
        let (inputs, substitute) = (call.guest.inputs(), self.substitute());
        let recipe = Recipe { source: &*inputs, path: &path, substitute: Some(&substitute) };
        let answered = if source_fn.is_async_body() {
            call.answer_ready(&layout, recipe)
        } else {
            call.answer_with(&layout, recipe)
        };
        answered.map_err(|error| match error.within(format_args!("the result of `{name}`")) {
            // On WASI a `Child` has none, so that `spawn` can only fail.
            error if error.kind() == ErrorKind::Uninhabited => {
                inputs.escaped();
                Error::new(ErrorKind::Assumption, error.message())
            }
            error => error,
        })
    }

    /// In a call whose result the explorer chooses, lets it also overwrite what one `&mut` argument
    /// points at. Fake values and types with private fields are left alone, since the real function
    /// could not set them freely either.
    fn change(
        self,
        call: &mut Call<'_>,
        ty: &Type,
        passing: &Passing,
        name: &str,
        site: u32,
    ) -> Result<(), Error> {
        /// When an intercepted call gets a `&mut [T]`, the explorer may overwrite only this many
        /// elements at its start.
        const MAX_ELEMENTS: u64 = 64;
        let debug = call.guest.module().debug();
        let (ty, address, count) = match (debug.mutable_pointee(ty), passing.registers(&call.args))
        {
            (Some((ty, false)), &[address]) => (ty, Address::of(address), None),
            (Some((ty, true)), &[address, length]) => {
                (ty, Address::of(address), Some(length.min(MAX_ELEMENTS) as u32))
            }
            _ => return Ok(()),
        };
        if (self.is_fake)(&ty) || !debug.is_plain_data(&ty) {
            return Ok(());
        }
        let name = fresh_name(&mut call.guest, name)?;
        let mut path = vec![Step::Field(name.clone())];
        if call.guest.inputs().variant(&path, &["Unchanged", "Changed"])? == 0 {
            return Ok(());
        }
        note_faked(&mut call.guest, &name, site)?;
        path.push(Step::Variant("Changed".to_owned()));
        (0..count.unwrap_or(1)).try_for_each(|index| {
            let path = [&path[..], count.map(|_| Step::Index(index)).as_slice()].concat();
            self.choose(&mut call.guest, &ty, address + index.wrapping_mul(ty.size), &path)
        })
    }
}

/// Names the explorer input that serves as an intercepted call's result. The name is made of the
/// function and its caller, and not of a line, so that a saved case outlives an edit. A `&self`
/// method of a fake value gets the same input again until that fake is borrowed mutably.
fn name_input(
    call: &mut Call<'_>,
    layout: &Layout,
    name: &str,
    fake: Option<FakeId>,
    site: u32,
) -> Result<String, Error> {
    let receiver = layout.ty.params.first().map_or("", |param| &param.ty.name);
    if let Some(fake) = fake.filter(|_| receiver.starts_with("&mut ")) {
        call.guest.state::<ChosenFakes>().answers.remove(&fake);
    }
    let key =
        fake.filter(|_| receiver.starts_with('&') && !receiver.starts_with("&mut ")).map(|fake| {
            let arguments = call.guest.arguments(call.function, Some(layout), &call.args, true);
            let further: String =
                arguments.iter().skip(1).map(|(_, it)| format!("{it},")).collect();
            (fake, (name.to_owned(), further))
        });
    if let Some(known) = key
        .as_ref()
        .and_then(|(fake, key)| call.guest.peek::<ChosenFakes>()?.answers.get(fake)?.get(key))
    {
        return Ok(known.clone());
    }
    let catalog = call.guest.module().catalog();
    let caller = catalog
        .symbols
        .function_at(site)
        .map(|id| names::without_generics(&catalog.name(id)))
        .unwrap_or_default();
    let caller =
        caller.split("::{").next().and_then(|path| path.rsplit("::").next()).unwrap_or_default();
    let input = fresh_name(&mut call.guest, &format!("{name}@{caller}"))?;
    if let Some((fake, key)) = key {
        call.guest.limiter().count_record(key.0.len() + key.1.len() + input.len())?;
        call.guest
            .state::<ChosenFakes>()
            .answers
            .entry(fake)
            .or_default()
            .insert(key, input.clone());
    }
    Ok(input)
}
