//! Answers the calls of an import that the platform does not provide and that has no mole, as
//! `--unknown-imports` says.

use super::sdk::fresh_name;
use crate::dispatch::Call;
use crate::error::Error;
use crate::settings::UnknownImports;

pub(crate) fn answer(call: &mut Call<'_>) -> Result<(), Error> {
    match call.guest.settings().unknown_imports {
        UnknownImports::Trap => Err(refusal(call)),
        UnknownImports::Default => call.answer(&[]),
        UnknownImports::Choose => {
            let name = call.name();
            let kinds = call.guest.module().symbols().signature(call.function).results.clone();
            let paths: Vec<_> = kinds
                .iter()
                .map(|_| fresh_name(&mut call.guest, &name))
                .collect::<Result<_, _>>()?;
            let chosen = call.guest.choose_numbers(&kinds, &paths)?;
            call.answer_labelled(&chosen.registers, &chosen.labels)
        }
    }
}

fn refusal(call: &Call<'_>) -> Error {
    let (name, signature) = (call.name(), call.guest.module().symbols().signature(call.function));
    let example = match signature.results.len() {
        0 => "null".to_owned(),
        1 => "0".to_owned(),
        count => format!("[{}]", vec!["0"; count].join(", ")),
    };
    if let Some(function) = name.strip_prefix("env.").filter(|_| call.guest.is_linux()) {
        return Error::trap(format!(
            "it called the C function `{function}` {signature}, which neither molerun's Linux platform nor any C in this build defines. Give it a mole: `moles::mole!` takes a foreign function, and so does --mole '{name}={example}'"
        ));
    }
    Error::trap(format!(
        "it called the import `{name}` {signature}, which nothing provides. Give it a mole, such as --mole '{name}={example}', or use --unknown-imports default"
    ))
}
