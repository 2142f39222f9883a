//! Rust's tokens with their positions, and where the constructs among them end.
//!
//! Unlike a parser's tree, tokens can be had of every edition and of the bodies of macros, and a
//! construct that is not understood does not cost the rest of its file.

use std::ops::Range;

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};

/// A range of bytes in a source file.
pub type Span = Range<usize>;

/// Groups that are nested deeper are taken to be empty, so that no file overflows the stack.
const MAX_DEPTH: usize = 200;
/// The operators whose single characters would be mistaken for others.
const OPERATORS: [&str; 8] = ["=>", "==", "!=", "<=", ">=", "..", "..=", "::"];

pub struct Token {
    /// For a group, its opening delimiter.
    pub text: String,
    pub span: Span,
    /// The tokens inside a group.
    pub inner: Vec<Token>,
}

impl Token {
    pub fn is(&self, text: &str) -> bool {
        self.text == text
    }

    pub fn is_any(&self, texts: &[&str]) -> bool {
        texts.contains(&&*self.text)
    }

    /// Whether it is a keyword or an identifier, or starts a macro's `$variable`.
    pub fn is_name(&self) -> bool {
        self.text.starts_with(|c: char| c.is_alphabetic() || c == '_' || c == '$')
    }

    /// Whether it, or a token at any depth inside it, is one of these.
    pub fn has_any(&self, texts: &[&str]) -> bool {
        self.is_any(texts) || self.inner.iter().any(|token| token.has_any(texts))
    }
}

/// None if the text is not made of Rust's tokens.
pub fn parse(text: &str) -> Option<Vec<Token>> {
    Some(convert(text.parse().ok()?, 0))
}

fn convert(stream: TokenStream, depth: usize) -> Vec<Token> {
    let (mut tokens, mut is_joined) = (Vec::<Token>::new(), false);
    for tree in stream.into_iter().take_while(|_| depth < MAX_DEPTH) {
        let (text, inner) = match &tree {
            TokenTree::Group(group) => {
                let opening = match group.delimiter() {
                    Delimiter::Brace => "{",
                    Delimiter::Bracket => "[",
                    Delimiter::Parenthesis | Delimiter::None => "(",
                };
                (opening.to_owned(), convert(group.stream(), depth + 1))
            }
            other => (other.to_string(), Vec::new()),
        };
        let span = tree.span().byte_range();
        let continues =
            |last: &Token| last.is("'") || OPERATORS.contains(&&*(last.text.clone() + &text));
        match tokens.last_mut().filter(|last| is_joined && continues(last)) {
            Some(last) => {
                last.text += &text;
                last.span.end = span.end;
            }
            None => tokens.push(Token { text, span, inner }),
        }
        is_joined = matches!(&tree, TokenTree::Punct(mark) if mark.spacing() == Spacing::Joint);
    }
    tokens
}

/// The span from the first token to the last.
pub fn span_of(tokens: &[Token]) -> Span {
    tokens.first().zip(tokens.last()).map_or(0..0, |(first, last)| first.span.start..last.span.end)
}

/// The item, statement, field or arm that the tokens start with, and so what an attribute before
/// them applies to.
pub fn element(tokens: &[Token]) -> &[Token] {
    const ITEMS: [&str; 10] =
        ["fn", "impl", "struct", "enum", "union", "trait", "type", "const", "static", "let"];
    // A comma ends a field or an arm, but in an item it only separates generic parameters.
    let mut is_item = false;
    let last = tokens.iter().enumerate().position(|(index, token)| {
        is_item |= token.is_any(&ITEMS);
        let goes_on = |next: &Token| next.is_any(&["else", ".", "?", "=>", "=", "|", ";"]);
        token.is(";")
            || token.is(",") && !is_item
            || token.is("{") && !tokens.get(index + 1).is_some_and(goes_on)
    });
    last.map_or(tokens, |last| &tokens[..=last])
}

/// The index of the block of the `if`, `match`, `while`, `for` or `loop` that the tokens start with.
/// None for the `if` of an arm's guard.
pub fn body_index(tokens: &[Token]) -> Option<usize> {
    // How many constructs inside the condition still wait for their own block.
    let (mut nested, mut in_pattern) = (0, tokens.first()?.is("for"));
    for (index, token) in tokens.iter().enumerate().skip(1) {
        match &*token.text {
            "=>" | ";" => return None,
            "let" => in_pattern = true,
            "=" | "in" => in_pattern = false,
            "if" if tokens[index - 1].is("else") => {}
            "if" | "else" | "match" | "loop" | "unsafe" | "async" => nested += 1,
            "{" if in_pattern || tokens[index - 1].is("!") => {}
            "{" if nested > 0 => nested -= 1,
            "{" => return Some(index),
            _ => {}
        }
    }
    None
}

/// One arm of a `match`.
pub struct Arm<'a> {
    /// The pattern and its guard.
    pub test: &'a [Token],
    pub body: &'a [Token],
}

/// The arms among the tokens inside the braces of a `match`.
pub fn arms(tokens: &[Token]) -> Vec<Arm<'_>> {
    // A body ends with a comma or a block, but may hold commas too, so arms are found backwards.
    let ends_a_body = |&index: &usize| {
        tokens[index].is(",")
            || tokens[index].is("{") && !tokens[index + 1].is_any(&["|", "if", "=>"])
    };
    let (mut arms, mut end) = (Vec::new(), tokens.len());
    while let Some(arrow) = tokens[..end].iter().rposition(|token| token.is("=>")) {
        let start = (0..arrow).rev().find(ends_a_body).map_or(0, |last| last + 1);
        arms.push(Arm { test: &tokens[start..arrow], body: &tokens[arrow + 1..end] });
        end = start;
    }
    arms
}
