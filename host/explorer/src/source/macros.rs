//! Makes the body of a `macro_rules!` look like ordinary Rust.

use proc_macro2::{Delimiter, Group, Ident, Punct, Spacing, TokenStream, TokenTree};

/// The identifier that takes the place of each `$variable`.
pub const VARIABLE: &str = "__macro_variable";
/// Groups that are nested deeper are emptied, so that no file overflows the stack of a parser.
const MAX_DEPTH: usize = 100;

/// Replaces each `$variable` by [`VARIABLE`], and each repetition `$(...)*` by one copy of its contents.
/// A repeated variable, such as `$($item)*`, becomes a call `VARIABLE! {}`, which is valid anywhere.
/// All tokens keep their positions.
pub fn without_variables(stream: TokenStream) -> TokenStream {
    rewritten(stream, 0).into_iter().collect()
}

fn rewritten(stream: TokenStream, depth: usize) -> Vec<TokenTree> {
    let is_among = |it: &TokenTree, marks: &str| matches!(it, TokenTree::Punct(it) if marks.contains(it.as_char()));
    let (mut tokens, mut out) = (stream.into_iter().peekable(), Vec::new());
    while let Some(token) = tokens.next().filter(|_| depth < MAX_DEPTH) {
        let after_dollar = tokens.next_if(|_| is_among(&token, "$"));
        let span = after_dollar.as_ref().unwrap_or(&token).span();
        let mut push = |mut token: TokenTree| {
            token.set_span(span);
            out.push(token);
        };
        match (token, after_dollar) {
            (_, Some(TokenTree::Ident(name))) if name == "crate" => push(name.into()),
            (_, Some(TokenTree::Group(repeated))) => {
                let has_separator = tokens.next_if(|next| !is_among(next, "*+?")).is_some();
                tokens.next();
                let contents = rewritten(repeated.stream(), depth + 1);
                let last = match contents.last() {
                    Some(TokenTree::Ident(last)) if last == VARIABLE => Some(last.span()),
                    _ => None,
                };
                out.extend(contents);
                if let Some(span) = last.filter(|_| !has_separator) {
                    let bang = Punct::new('!', Spacing::Alone).into();
                    let braces = Group::new(Delimiter::Brace, TokenStream::new()).into();
                    let mut call: [TokenTree; 2] = [bang, braces];
                    call.iter_mut().for_each(|token| token.set_span(span));
                    out.extend(call);
                }
            }
            (_, Some(_)) => push(Ident::new(VARIABLE, span).into()),
            (TokenTree::Group(group), None) => {
                let contents = rewritten(group.stream(), depth + 1).into_iter().collect();
                push(Group::new(group.delimiter(), contents).into());
            }
            (token, None) => push(token),
        }
    }
    out
}
