//! Demangles function names to one spelling, whichever mangling scheme a crate was built with, and
//! takes such names apart.

/// The readable name of a symbol: `std::time::SystemTime::now`, `<a::B as c::D>::e`,
/// `std::fs::read::<&str>`. A symbol that is not Rust's comes back unchanged.
pub fn demangle(symbol: &str) -> String {
    match rustc_demangle::try_demangle(symbol) {
        Ok(demangled) => unwrap_inherent_impl(format!("{demangled:#}")),
        Err(_) => symbol.to_owned(),
    }
}

/// Whether rustc mangled this symbol.
pub fn is_rust(symbol: &str) -> bool {
    rustc_demangle::try_demangle(symbol).is_ok()
}

/// Demangles a v0 symbol with its crate hashes, so that the name tells apart every instantiation
/// and every version of a crate. Copies of one function in several crates get the same name. `None`
/// for any symbol that is not v0.
pub fn exact(symbol: &str) -> Option<String> {
    let demangled = rustc_demangle::try_demangle(symbol).ok()?;
    symbol.starts_with("_R").then(|| demangled.to_string())
}

/// The name without type arguments: `alloc::vec::Vec<u8>::push` gives `alloc::vec::Vec::push`.
pub fn without_generics(name: &str) -> String {
    let mut path = String::with_capacity(name.len());
    let mut rest = name;
    while let Some(open) = rest.find('<') {
        let (before, bracketed) = rest.split_at(open);
        let is_turbofish = before.ends_with("::") && !bracketed.starts_with("<impl ");
        let follows_name = before.ends_with(|c: char| c.is_alphanumeric() || c == '_');
        if is_turbofish || follows_name {
            let Some(close) = closing_bracket(bracketed) else { break };
            path.push_str(before.strip_suffix("::").unwrap_or(before));
            rest = &bracketed[close + 1..];
        } else {
            path.push_str(&rest[..=open]);
            rest = &bracketed[1..];
        }
    }
    path + rest
}

/// Splits `<Type as Trait>::rest` into its three parts.
pub fn split_trait_impl(name: &str) -> Option<(&str, &str, &str)> {
    let close = closing_bracket(name.strip_prefix('<').map(|_| name)?)?;
    let inside = &name[1..close];
    let split = top_level(inside).find(|&at| inside[at..].starts_with(" as "))?;
    Some((&inside[..split], &inside[split + 4..], name[close + 1..].strip_prefix("::")?))
}

/// Whether the function with the demangled `name` belongs to the type, module or crate at the Rust
/// path `path`. A trait's method belongs to the type that implements it. Type arguments are ignored.
pub fn is_within(name: &str, path: &str) -> bool {
    let name = without_generics(name);
    let owner = match split_trait_impl(&name) {
        Some((owner, _, _)) => owner.trim_start_matches("&mut ").trim_start_matches('&'),
        None => &name,
    };
    let under = |owner: &str| {
        owner.strip_prefix(path).is_some_and(|rest| rest.is_empty() || rest.starts_with("::"))
    };
    under(owner) || legacy_impl_owner(&name).is_some_and(under)
}

/// The `Type` in a name such as `module::<impl Trait for Type>::f`, which is how legacy symbols
/// spell an impl that is outside its type's module.
fn legacy_impl_owner(name: &str) -> Option<&str> {
    let inside = name.split_once("<impl ")?.1.split_once('>')?.0;
    Some(inside.rsplit(" for ").next().unwrap_or(inside))
}

/// Turns v0's spelling of an inherent method, `<a::B>::f`, into the usual `a::B::f`.
fn unwrap_inherent_impl(name: String) -> String {
    let starts_with_path = name.strip_prefix('<').is_some_and(|rest| {
        rest.trim_start_matches(|c: char| c.is_alphanumeric() || c == '_').starts_with("::")
    });
    match closing_bracket(&name) {
        Some(close) if starts_with_path && split_trait_impl(&name).is_none() => {
            format!("{}{}", &name[1..close], &name[close + 1..])
        }
        _ => name,
    }
}

/// The index of the `>` that closes the first `<`.
fn closing_bracket(text: &str) -> Option<usize> {
    depths(text).find(|&(at, depth)| depth == 0 && is_closing(text, at)).map(|(at, _)| at)
}

fn top_level(text: &str) -> impl Iterator<Item = usize> {
    depths(text).filter(|&(_, depth)| depth == 0).map(|(at, _)| at)
}

/// Yields each character's byte index, with the nesting depth of angle brackets after that
/// character.
fn depths(text: &str) -> impl Iterator<Item = (usize, usize)> {
    text.char_indices().scan(0_usize, move |depth, (at, c)| {
        if c == '<' {
            *depth += 1;
        } else if is_closing(text, at) {
            *depth = depth.saturating_sub(1);
        }
        Some((at, *depth))
    })
}

fn is_closing(text: &str, at: usize) -> bool {
    text[at..].starts_with('>') && !text[..at].ends_with('-')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_manglings_give_one_spelling() {
        let v0 = "_RNvMs5_NtCsaxmSDLgKxFr_3std4timeNtB5_10SystemTime3now";
        let legacy = "_ZN3std4time10SystemTime3now17h801e08ba7af015b8E";
        assert_eq!(demangle(v0), "std::time::SystemTime::now");
        assert_eq!(demangle(legacy), "std::time::SystemTime::now");
        assert_eq!(demangle("malloc"), "malloc");
        assert!(exact(v0).is_some() && exact(legacy).is_none());
    }

    #[test]
    fn type_arguments_are_removed() {
        for (name, path) in [
            ("alloc::vec::Vec<u8>::push", "alloc::vec::Vec::push"),
            ("a::f::<fn() -> Vec<u8>>::{closure#0}", "a::f::{closure#0}"),
            ("<a::B<T> as c::D<u8>>::e::<i8>", "<a::B as c::D>::e"),
            ("core::str::<impl str>::len", "core::str::<impl str>::len"),
            ("operator<", "operator<"),
        ] {
            assert_eq!(without_generics(name), path);
        }
        for unclosed in ["<", "a<"].map(|part| part.repeat(1 << 20)) {
            assert!(without_generics(&unclosed) == unclosed);
        }
    }

    #[test]
    fn a_trait_method_belongs_to_its_type() {
        assert!(is_within("<bank::Account as core::ops::Drop>::drop", "bank"));
        assert!(is_within("bank::Ledger<u8>::add", "bank::Ledger"));
        assert!(is_within("bank::ext::<impl Show for bank::Account>::show", "bank::Account"));
        assert!(!is_within("banker::pay", "bank"));
        assert!(!is_within("<u8 as bank::Show>::show", "core"));
    }
}
