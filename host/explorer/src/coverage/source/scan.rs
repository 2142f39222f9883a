//! Makes the outline of a source file.

use cargo_platform::CfgExpr;
use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::parse::discouraged::Speculative;
use syn::parse::{ParseStream, Parser};
use syn::spanned::Spanned;
use syn::visit::{self, Visit};
use syn::{Block, Expr, Stmt, Token};

use super::outline::{
    Choice, Gate, GuardClause, Jump, Outline, Span, Target, Trigger, WrittenFunction,
};
use crate::source::{Attribute, Item, Kind, VARIABLE, any_token, is, without_variables};

/// The tokens by which control can leave a statement before its end.
const EXITS: [&str; 4] = ["return", "break", "continue", "?"];

/// Finds the constructs that coverage treats specially in the text of a source file. Returns None if
/// the text is not made of Rust's tokens.
pub fn outline(text: &str) -> Option<Outline> {
    // The columns of the debug information do not count a byte order mark.
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let line_starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1));
    let outline =
        Outline { text: text.to_owned(), line_starts: line_starts.collect(), ..Outline::default() };
    let mut scanner = Scanner { outline, ..Scanner::default() };
    scanner.scan(without_variables(text.parse().ok()?), 0..text.len());
    scanner.outline.finish();
    Some(scanner.outline)
}

#[derive(Default)]
struct Scanner {
    outline: Outline,
    /// The span and the label of each loop around the current position, innermost last.
    loops: Vec<(Span, Option<syn::Lifetime>)>,
    /// The items that are written inside functions, whose lines are not those functions' own.
    nested_items: Vec<Span>,
    is_in_function: bool,
    is_in_macro: bool,
}

impl Scanner {
    /// Scans a source file, or a macro's arguments, for the constructs that coverage treats
    /// specially. The tokens cover the span `whole`. Where `syn` cannot parse an item or a statement,
    /// the scan goes on inside its delimiters, so that little is lost.
    fn scan(&mut self, tokens: TokenStream, whole: Span) {
        let read = |input: ParseStream| {
            while !input.is_empty() {
                let (statement, argument) = (input.fork(), input.fork());
                if let Ok(parsed) = statement.parse::<Stmt>() {
                    input.advance_to(&statement);
                    self.visit_stmt(&parsed);
                } else if let Ok(parsed) = argument.parse::<Expr>()
                    && (argument.is_empty() || argument.parse::<Token![,]>().is_ok())
                {
                    input.advance_to(&argument);
                    self.visit_expr(&parsed);
                } else if let Some(item) =
                    Item::take(&mut std::iter::from_fn(|| input.parse().ok()))
                {
                    let span = if item.kind == Kind::Block {
                        whole.clone()
                    } else {
                        item.span().byte_range()
                    };
                    self.scan_unparsed(&item, span);
                }
            }
            Ok(())
        };
        // The only error left is that some parser has ignored the end of a group.
        let _ = read.parse2(tokens);
    }

    fn scan_unparsed(&mut self, item: &Item, span: Span) {
        let gates = item.attributes.iter().filter_map(Attribute::gate);
        self.outline.gates.extend(gates.map(|predicate| Gate { span: span.clone(), predicate }));
        let inside = |this: &mut Self| {
            for token in &item.tokens {
                if let TokenTree::Group(group) = token {
                    this.scan(group.stream(), span_of(group));
                }
            }
        };
        match (&item.name, item.body()) {
            (Some(name), Some(body)) if item.kind == Kind::Function => {
                let is_test = item.attributes.iter().any(Attribute::makes_a_test);
                self.function(span_of(name).start, body, is_test.then_some(span), inside);
            }
            _ => inside(self),
        }
    }

    /// Visits a syntax node that can have attributes, and records the node's span as the code that
    /// each `cfg` among them applies to.
    fn with_gates(&mut self, node: &impl ToTokens, visit: impl FnOnce(&mut Self)) {
        let first = self.outline.gates.len();
        visit(self);
        if self.outline.gates.len() > first {
            // In `#[cfg(a)] x = y`, syn gives the attribute to `x`, so the gate grows with its parents.
            let span = span_of(node);
            let is_own = |gate: &&mut Gate| gate.span.is_empty() || gate.span.start == span.start;
            self.outline.gates[first..]
                .iter_mut()
                .filter(is_own)
                .for_each(|gate| gate.span = span.clone());
        }
    }

    /// Records the lines of a function for coverage, and scans its body. The parameter `start` is the
    /// byte offset of its signature, and `as_test` is its whole span if it is a test.
    fn function(
        &mut self,
        start: usize,
        body: &impl ToTokens,
        as_test: Option<Span>,
        visit: impl FnOnce(&mut Self),
    ) {
        let predicate = || "test".parse::<CfgExpr>().ok();
        self.outline.gates.extend(as_test.map(|span| Gate { span, predicate: predicate() }));
        let (first_item, first_generated) = (self.nested_items.len(), self.outline.generated.len());
        let was_in_function = std::mem::replace(&mut self.is_in_function, true);
        visit(self);
        self.is_in_function = was_in_function;
        if self.is_in_macro {
            return;
        }
        let (body, mut code) = (body.to_token_stream(), vec![start]);
        code.push(span_of(&body).end.saturating_sub(1));
        any_token(body, |token| {
            let is_word = matches!(token, TokenTree::Ident(_) | TokenTree::Literal(_));
            code.extend((is_word && !is(token, "else")).then(|| token.span().byte_range().start));
            false
        });
        let skipped =
            [&self.nested_items[first_item..], &self.outline.generated[first_generated..]];
        code.retain(|at| !skipped.iter().copied().flatten().any(|span| span.contains(at)));
        code.sort_unstable();
        code.dedup_by_key(|position| self.outline.line_of(*position));
        self.outline.functions.push(WrittenFunction { code });
    }

    fn parsed_function(
        &mut self,
        (whole, attributes): (&impl ToTokens, &[syn::Attribute]),
        (signature, body): (&syn::Signature, &Block),
        visit: impl FnOnce(&mut Self),
    ) {
        let mut attributes = attributes.iter().flat_map(|it| Attribute::flatten(it.meta.clone()));
        let as_test = attributes.any(|it| it.makes_a_test()).then(|| span_of(whole));
        self.function(span_of(&signature.fn_token).start, body, as_test, visit);
    }

    /// Records a statement or the body of a `match` arm for coverage, if it is a `return`, `break` or
    /// `continue` without a value.
    fn jump(&mut self, expression: Option<&Expr>, trigger: impl FnOnce() -> Option<Trigger>) {
        let loop_of = |label: &Option<syn::Lifetime>| {
            let is_named = |own: &Option<syn::Lifetime>| {
                label
                    .as_ref()
                    .is_none_or(|it| own.as_ref().is_some_and(|own| own.ident == it.ident))
            };
            self.loops.iter().rfind(|(_, own)| is_named(own)).map(|(span, _)| span.clone())
        };
        let target = match expression {
            Some(Expr::Return(it)) if it.expr.is_none() => Some(Target::FunctionEnd),
            Some(Expr::Break(it)) if it.expr.is_none() => loop_of(&it.label).map(Target::AfterLoop),
            Some(Expr::Continue(it)) => loop_of(&it.label).map(Target::LoopStart),
            _ => None,
        };
        if let Some(target) = target
            && let Some(trigger) = trigger()
        {
            self.outline.jumps.push(Jump { position: span_of(&expression).start, target, trigger });
        }
    }

    /// Records a `return`, `break` or `continue` for coverage, if it is all that one outcome of an
    /// `if`, a `match` or a `let .. else` does.
    fn jump_as_outcome(&mut self, outcome: &Expr, choice: &Choice) {
        let first = match outcome {
            Expr::Block(it) => it.block.stmts.first().and_then(expression_of),
            other => Some(other),
        };
        self.jump(first, || Some(Trigger::Choice(choice.clone())));
    }
}

/// Overrides the methods of `syn`'s visitor for the syntax nodes that can have a `cfg`, so that they
/// record the span which the `cfg` applies to.
macro_rules! visit_with_gates {
    ($($method:ident: $Node:ident),*) => {$(
        fn $method(&mut self, node: &syn::$Node) {
            self.with_gates(node, |this| visit::$method(this, node));
        }
    )*};
}

impl Visit<'_> for Scanner {
    visit_with_gates!(
        visit_arm: Arm, visit_field: Field, visit_field_pat: FieldPat, visit_field_value: FieldValue,
        visit_fn_arg: FnArg, visit_foreign_item: ForeignItem, visit_generic_param: GenericParam,
        visit_impl_item: ImplItem, visit_pat: Pat, visit_stmt: Stmt, visit_trait_item: TraitItem,
        visit_variant: Variant
    );

    fn visit_attribute(&mut self, attribute: &syn::Attribute) {
        self.outline.generated.push(span_of(attribute));
        let gates =
            Attribute::flatten(attribute.meta.clone()).into_iter().filter_map(|it| it.gate());
        self.outline.gates.extend(gates.map(|predicate| Gate { span: 0..0, predicate }));
    }

    fn visit_item(&mut self, item: &syn::Item) {
        self.nested_items.extend(self.is_in_function.then(|| span_of(item)));
        let is_type = matches!(item, syn::Item::Struct(_) | syn::Item::Enum(_));
        self.outline.generated.extend(is_type.then(|| span_of(item)));
        self.with_gates(item, |this| visit::visit_item(this, item));
    }

    fn visit_item_fn(&mut self, it: &syn::ItemFn) {
        self.parsed_function((it, &it.attrs), (&it.sig, &it.block), |this| {
            visit::visit_item_fn(this, it)
        });
    }

    fn visit_impl_item_fn(&mut self, it: &syn::ImplItemFn) {
        self.parsed_function((it, &it.attrs), (&it.sig, &it.block), |this| {
            visit::visit_impl_item_fn(this, it)
        });
    }

    fn visit_trait_item_fn(&mut self, it: &syn::TraitItemFn) {
        let Some(body) = &it.default else { return };
        self.parsed_function((it, &it.attrs), (&it.sig, body), |this| {
            visit::visit_trait_item_fn(this, it)
        });
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        if call.path.is_ident(VARIABLE) && call.tokens.is_empty() {
            return;
        }
        let (start, arguments) =
            (span_of(&call.path).start, call.delimiter.span().join().byte_range());
        if !self.is_in_function && !self.is_in_macro {
            self.outline.generated.push(start..arguments.start);
        }
        self.outline.macro_calls.push(start..arguments.end);
        let was_in_macro = std::mem::replace(&mut self.is_in_macro, true);
        self.scan(call.tokens.clone(), arguments);
        self.is_in_macro = was_in_macro;
    }

    fn visit_expr(&mut self, expression: &Expr) {
        let outer_loops = self.loops.len();
        if let Expr::Loop(syn::ExprLoop { label, .. })
        | Expr::While(syn::ExprWhile { label, .. })
        | Expr::ForLoop(syn::ExprForLoop { label, .. }) = expression
        {
            self.loops.push((span_of(expression), label.as_ref().map(|it| it.name.clone())));
        }
        self.with_gates(expression, |this| visit::visit_expr(this, expression));
        self.loops.truncate(outer_loops);
    }

    fn visit_expr_if(&mut self, it: &syn::ExprIf) {
        let choice = choice(vec![joined(&it.if_token, &it.cond)], 2);
        let (statements, next_jump) = (&it.then_branch.stmts, self.outline.jumps.len());
        self.jump(statements.first().and_then(expression_of), || {
            Some(Trigger::Choice(choice.clone()))
        });
        let last = statements.last().and_then(expression_of);
        if let Some((_, otherwise)) = &it.else_branch {
            self.jump_as_outcome(otherwise, &choice);
        } else if matches!(last, Some(Expr::Return(_) | Expr::Break(_) | Expr::Continue(_))) {
            let bare_jump = (self.outline.jumps.len() > next_jump).then_some(next_jump);
            let block = it.then_branch.brace_token.span.join().byte_range();
            self.outline.guard_clauses.push(GuardClause { choice, block, bare_jump });
        }
        visit::visit_expr_if(self, it);
    }

    fn visit_expr_match(&mut self, it: &syn::ExprMatch) {
        let end = it.brace_token.span.join().byte_range().end;
        self.outline.matches.push(span_of(&it.match_token).start..end);
        let tests = it.arms.iter().map(|arm| joined(&arm.pat, &arm.guard.as_ref().map(|it| &it.1)));
        let choice =
            choice(tests.chain([joined(&it.match_token, &it.expr)]).collect(), it.arms.len());
        it.arms.iter().for_each(|arm| self.jump_as_outcome(&arm.body, &choice));
        visit::visit_expr_match(self, it);
    }

    fn visit_local(&mut self, it: &syn::Local) {
        if let Some(syn::LocalInit { expr, diverge: Some((keyword, otherwise)), .. }) = &it.init {
            let test = joined(&it.let_token, &joined(expr, keyword));
            self.jump_as_outcome(otherwise, &choice(vec![test], 2));
        }
        visit::visit_local(self, it);
    }

    fn visit_block(&mut self, block: &Block) {
        let mut previous = None::<&Stmt>;
        for statement in &block.stmts {
            self.jump(expression_of(statement), || {
                let can_exit = |token: &TokenTree| EXITS.iter().any(|exit| is(token, exit));
                let before = previous.filter(|it| !any_token(it.to_token_stream(), can_exit))?;
                Some(Trigger::Statement(span_of(before)))
            });
            self.visit_stmt(statement);
            previous = Some(statement);
        }
    }
}

/// Describes an `if`, a `match` or a `let .. else` that has this many outcomes. `tests` are the
/// tokens of its conditions, patterns and guards.
fn choice(tests: Vec<TokenStream>, outcomes: usize) -> Choice {
    let has_question_mark = any_token(tests.iter().cloned().flatten(), |token| is(token, "?"));
    let tests: Vec<_> = tests.iter().map(span_of).collect();
    let span = tests.iter().cloned().reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
    Choice { span: span.unwrap_or_default(), tests, outcomes, has_question_mark }
}

fn joined(first: &impl ToTokens, second: &impl ToTokens) -> TokenStream {
    quote::quote!(#first #second)
}

fn expression_of(statement: &Stmt) -> Option<&Expr> {
    if let Stmt::Expr(expression, _) = statement { Some(expression) } else { None }
}

fn span_of(node: &impl ToTokens) -> Span {
    node.span().byte_range()
}
