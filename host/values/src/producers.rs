//! Reads the `producers` section, in which a module names the tools that made it.

use wasmparser::{KnownCustom, Parser, Payload};

/// The version of a tool, such as `rustc`, according to the module's `producers` section. `None` if
/// the section does not name the tool.
pub fn producer_version<'w>(wasm: &'w [u8], tool: &str) -> Option<&'w str> {
    Parser::new(0).parse_all(wasm).map_while(Result::ok).find_map(|payload| {
        let Payload::CustomSection(section) = payload else { return None };
        let KnownCustom::Producers(fields) = section.as_known() else { return None };
        (fields.into_iter().map_while(Result::ok))
            .flat_map(|field| field.values.into_iter().map_while(Result::ok))
            .find_map(|value| (value.name == tool).then_some(value.version))
    })
}
