//! Adds advice to the compiler's error for a mole that gives an iterator of the wrong type, as
//! every mole on a function with `impl Iterator` does.

use proc_macro2::{Span, TokenTree};
use syn::spanned::Spanned;
use syn::{Block, Expr, ExprClosure, ReturnType, Stmt, parse_quote_spanned};

/// The methods that a chain of iterator adapters starts with.
const SOURCES: [&str; 8] =
    ["into_iter", "iter", "iter_mut", "drain", "chars", "bytes", "lines", "split"];

const ADAPTERS: [&str; 10] =
    ["map", "filter", "filter_map", "flat_map", "chain", "copied", "cloned", "rev", "take", "zip"];

/// Wraps each result expression of a mole's closure that looks like an iterator in
/// `moles::__private::iterator`. A type error then quotes that function's source line, which has
/// advice for the user. Other values are left alone, since the wrapper makes the error longer.
pub fn mark(closure: &mut ExprClosure, krate: &TokenTree) {
    if matches!(closure.output, ReturnType::Default) {
        mark_value(&mut closure.body, krate);
    }
}

fn mark_value(value: &mut Expr, krate: &TokenTree) {
    match value {
        Expr::Block(inner) => mark_block(&mut inner.block, krate),
        Expr::If(choice) => {
            if let Some((_, otherwise)) = &mut choice.else_branch {
                mark_block(&mut choice.then_branch, krate);
                mark_value(otherwise, krate);
            }
        }
        Expr::Match(choice) => {
            choice.arms.iter_mut().for_each(|arm| mark_value(&mut arm.body, krate));
        }
        _ if looks_like_iterator(value) => {
            let span = Span::mixed_site().located_at(value.span());
            *value = parse_quote_spanned!(span=> #krate::__private::iterator(#value));
        }
        _ => {}
    }
}

fn mark_block(block: &mut Block, krate: &TokenTree) {
    if let Some(Stmt::Expr(last, None)) = block.stmts.last_mut() {
        mark_value(last, krate);
    }
}

fn looks_like_iterator(value: &Expr) -> bool {
    match value {
        Expr::Range(_) => true,
        Expr::Paren(inner) => looks_like_iterator(&inner.expr),
        Expr::Call(call) => matches!(
            &*call.func,
            Expr::Path(function) if function.path.segments.iter().any(|part| part.ident == "iter")
        ),
        Expr::MethodCall(call) => {
            SOURCES.iter().any(|source| call.method == source)
                || ADAPTERS.iter().any(|adapter| call.method == adapter)
                    && looks_like_iterator(&call.receiver)
        }
        _ => false,
    }
}
