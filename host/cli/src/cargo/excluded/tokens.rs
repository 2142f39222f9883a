//! Splits Rust's tokens into items and their attributes.
//!
//! Unlike a parser, this reads every edition, and the bodies of macros.

use proc_macro2::{Delimiter, Group, TokenTree};

/// An item, or whatever else stands between two ends of items.
pub struct Item<'a> {
    /// The brackets of each `#[...]` before it.
    pub attributes: Vec<&'a Group>,
    pub tokens: &'a [TokenTree],
}

/// The brackets of the `#![...]` attributes that start a file or a module, and the tokens after them.
pub fn inner_attributes(mut tokens: &[TokenTree]) -> (Vec<&Group>, &[TokenTree]) {
    let mut attributes = Vec::new();
    while let [hash, bang, TokenTree::Group(attribute), rest @ ..] = tokens
        && is(hash, "#")
        && is(bang, "!")
    {
        attributes.push(attribute);
        tokens = rest;
    }
    (attributes, tokens)
}

/// An item ends at a `;` or after its braces. A macro's repetition, `$(...)*`, is an item too.
pub fn items(mut tokens: &[TokenTree]) -> Vec<Item<'_>> {
    let mut items = Vec::new();
    while !tokens.is_empty() {
        let mut attributes = Vec::new();
        loop {
            match tokens {
                [hash, TokenTree::Group(attribute), rest @ ..] if is(hash, "#") => {
                    attributes.push(attribute);
                    tokens = rest;
                }
                // `$(#[$meta])*` passes on attributes that are not known here.
                _ if let Some((body, rest)) = repetition(tokens)
                    && let [hash, _] = &contents(body)[..]
                    && is(hash, "#") =>
                {
                    tokens = rest;
                }
                _ => break,
            }
        }
        let length = match repetition(tokens) {
            Some((_, rest)) => tokens.len() - rest.len(),
            None => (tokens.iter())
                .position(|token| is(token, ";") || braces(token).is_some())
                .map_or(tokens.len(), |last| last + 1),
        };
        let (item, rest) = tokens.split_at(length);
        items.push(Item { attributes, tokens: item });
        tokens = rest;
    }
    items
}

/// The parentheses of the `$(...)*` that the tokens start with, and the tokens after its operator.
pub fn repetition(tokens: &[TokenTree]) -> Option<(&Group, &[TokenTree])> {
    let [dollar, TokenTree::Group(body), rest @ ..] = tokens else { return None };
    let is_operator = |token| ["*", "+", "?"].iter().any(|operator| is(token, operator));
    let operator = rest.iter().take(2).position(is_operator).filter(|_| is(dollar, "$"))?;
    Some((body, &rest[operator + 1..]))
}

pub fn contents(group: &Group) -> Vec<TokenTree> {
    group.stream().into_iter().collect()
}

pub fn braces(token: &TokenTree) -> Option<&Group> {
    match token {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => Some(group),
        _ => None,
    }
}

/// Whether a token is this word or this mark of punctuation.
pub fn is(token: &TokenTree, text: &str) -> bool {
    match token {
        TokenTree::Ident(ident) => ident == text,
        TokenTree::Punct(punct) => text.chars().eq([punct.as_char()]),
        _ => false,
    }
}

/// The value of a string literal.
pub fn string(token: &TokenTree) -> Option<String> {
    Some(litrs::StringLit::parse(token.to_string()).ok()?.into_value())
}

/// The tokens on one line, spaced as rustfmt would space a `cfg`.
pub fn text(tokens: &[TokenTree]) -> String {
    let spell = |token: &TokenTree| match token {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Parenthesis => {
            format!("({})", text(&contents(group)))
        }
        _ if is(token, "=") => " = ".to_owned(),
        _ if is(token, ",") => ", ".to_owned(),
        _ => token.to_string(),
    };
    tokens.iter().map(spell).collect::<String>().trim_end_matches(", ").to_owned()
}
