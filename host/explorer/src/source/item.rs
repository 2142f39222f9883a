//! Splits tokens into items. An item is known by its keyword, so syntax that `syn` does not accept,
//! such as `fn a(x in 0..1)` inside `proptest!`, costs neither the item nor its neighbours.

use std::ops::RangeInclusive;

use proc_macro2::{Delimiter, Group, Ident, Span, TokenStream, TokenTree};
use syn::parse::{ParseStream, Parser};
use syn::{Generics, Token, Type, Visibility};

use super::attributes::Attribute;

/// What sort of thing an [`Item`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The contents of a file, with the file's inner attributes.
    File,
    /// The contents of a module, an `impl` or a macro, with their inner attributes.
    Block,
    /// A `mod`, with or without braces.
    Module,
    /// A function or a method.
    Function,
    /// The definition of a trait.
    Trait,
    /// An `impl` block, whose name as an item is that of the type which it is for.
    Impl,
    /// A struct, an enum, a union or a type alias.
    Type,
    /// A `const` or a `static`.
    Constant,
    /// A `use` declaration.
    Use,
    /// A `macro_rules!`.
    MacroDefinition,
    /// A call of a macro in the place of an item.
    MacroCall,
    /// Any other tokens between two items, such as an `extern` block.
    Other,
}

/// An item of a module, an `impl`, a trait or a macro.
pub struct Item {
    /// The kind of a Rust item, such as a function or a module, going by its keyword.
    pub kind: Kind,
    /// The name that the item defines, or that of the macro which it calls.
    pub name: Option<Ident>,
    /// The item's attributes, without any that are malformed.
    pub attributes: Vec<Attribute>,
    /// The item's tokens after its attributes.
    pub tokens: Vec<TokenTree>,
}

impl Item {
    /// Takes the next item from `source`. An inner attribute comes as an empty [`Kind::Block`].
    pub fn take(source: &mut impl Iterator<Item = TokenTree>) -> Option<Item> {
        let (mut attributes, mut tokens) = (Vec::new(), Vec::new());
        for token in source {
            match (&tokens[..], &token) {
                ([hash, bang @ ..], TokenTree::Group(brackets))
                    if is(hash, "#") && bang.iter().all(|it| is(it, "!")) =>
                {
                    let meta = syn::parse2(brackets.stream());
                    attributes.extend(meta.into_iter().flat_map(Attribute::flatten));
                    if std::mem::take(&mut tokens).len() > 1 {
                        return Some(Item { kind: Kind::Block, name: None, attributes, tokens });
                    }
                }
                _ => {
                    let is_last = is(&token, ";")
                        || braces(&token).is_some()
                            && !matches!(classify(&tokens).0, Kind::Use | Kind::Constant);
                    tokens.push(token);
                    if is_last {
                        break;
                    }
                }
            }
        }
        let (kind, name) = classify(&tokens);
        (!tokens.is_empty()).then_some(Item { kind, name, attributes, tokens })
    }

    /// The braces that end the item, or the arguments of a macro's call in any delimiters.
    pub fn body(&self) -> Option<&Group> {
        match (self.kind, self.tokens.iter().rfind(|token| !is(token, ";"))?) {
            (Kind::MacroCall | Kind::MacroDefinition, TokenTree::Group(group)) => Some(group),
            (_, last) => braces(last),
        }
    }

    /// The visibility that is written before the item.
    pub fn visibility(&self) -> Visibility {
        parse_start(&self.tokens[..self.tokens.len().min(2)], |input| input.parse())
            .unwrap_or(Visibility::Inherited)
    }

    /// The span from the item's first token after its attributes to its last token.
    pub fn span(&self) -> Span {
        let ends = self.tokens.first().zip(self.tokens.last());
        ends.and_then(|(first, last)| first.span().join(last.span())).unwrap_or(Span::call_site())
    }

    /// The numbers of the lines that the item takes up after its attributes, counted from 1.
    pub fn lines(&self) -> RangeInclusive<u32> {
        self.span().start().line as u32..=self.span().end().line as u32
    }
}

/// The kind and the name of the item that these tokens start.
fn classify(tokens: &[TokenTree]) -> (Kind, Option<Ident>) {
    use TokenTree::Ident as Word;
    let at_keyword = |at: usize| {
        let [Word(word), rest @ ..] = &tokens[at..] else { return None };
        let (kind, name) = match (&*word.to_string(), rest) {
            ("use", _) => return Some((Kind::Use, None)),
            ("impl", _) => return Some((Kind::Impl, implementing_type(rest))),
            ("macro_rules", [_, Word(name), ..]) => (Kind::MacroDefinition, name),
            ("mod", [Word(name), ..]) => (Kind::Module, name),
            ("fn", [Word(name), ..]) => (Kind::Function, name),
            ("trait", [Word(name), ..]) => (Kind::Trait, name),
            ("struct" | "enum" | "union" | "type", [Word(name), ..]) => (Kind::Type, name),
            ("const" | "static", [Word(name), colon, ..] | [Word(_), Word(name), colon, ..])
                if is(colon, ":") =>
            {
                (Kind::Constant, name)
            }
            (_, [bang, TokenTree::Group(_), ..]) if is(bang, "!") => (Kind::MacroCall, word),
            _ => return None,
        };
        Some((kind, Some(name.clone())))
    };
    (0..tokens.len()).find_map(at_keyword).unwrap_or((Kind::Other, None))
}

/// The name of the type in the tokens after `impl`, without its path, its arguments and any `&`.
fn implementing_type(header: &[TokenTree]) -> Option<Ident> {
    let header = header.split(|token| braces(token).is_some()).next()?;
    let mut ty = parse_start(header, |input| {
        input.parse::<Generics>()?;
        let first = input.parse::<Type>()?;
        if input.parse::<Option<Token![for]>>()?.is_some() { input.parse() } else { Ok(first) }
    })?;
    while let Type::Reference(reference) = ty {
        ty = *reference.elem;
    }
    let Type::Path(ty) = ty else { return None };
    Some(ty.path.segments.last()?.ident.clone())
}

/// Parses the start of some tokens, and ignores the rest.
fn parse_start<T>(tokens: &[TokenTree], parse: fn(ParseStream) -> syn::Result<T>) -> Option<T> {
    let then_skip = |input: ParseStream| Ok((parse(input)?, input.parse::<TokenStream>()?).0);
    then_skip.parse2(tokens.iter().cloned().collect()).ok()
}

fn braces(token: &TokenTree) -> Option<&Group> {
    match token {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => Some(group),
        _ => None,
    }
}

/// Whether a token is the word or the punctuation mark `text`.
pub fn is(token: &TokenTree, text: &str) -> bool {
    match token {
        TokenTree::Ident(ident) => ident == text,
        TokenTree::Punct(punct) => text.chars().eq([punct.as_char()]),
        _ => false,
    }
}

/// Whether `test` holds for some token at any depth. The tokens come in no particular order.
pub fn any_token(
    tokens: impl IntoIterator<Item = TokenTree>,
    mut test: impl FnMut(&TokenTree) -> bool,
) -> bool {
    let mut pending = Vec::from_iter(tokens);
    while let Some(token) = pending.pop() {
        match token {
            _ if test(&token) => return true,
            TokenTree::Group(group) => pending.extend(group.stream()),
            _ => {}
        }
    }
    false
}
