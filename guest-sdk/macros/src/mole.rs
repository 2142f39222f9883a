//! `mole!` and `expect!`.

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::parse::{Parse, ParseStream};
use syn::spanned::Spanned;
use syn::{Expr, ExprClosure, Lifetime, Pat, ReturnType, Token, Type};

use crate::lifetimes;
use crate::target::{MAX_ARGUMENTS, Target, ungroup};

pub struct Mole {
    scope: Option<Expr>,
    target: Target,
    replacement: Expr,
}

pub struct Expect {
    is_async: bool,
    target: Target,
}

/// A signature whose result borrows, written out in full.
struct Spelling {
    lifetimes: Vec<Lifetime>,
    params: Vec<Type>,
    result: Type,
}

fn parse_crate(input: ParseStream<'_>) -> syn::Result<TokenTree> {
    let krate = input.parse()?;
    input.parse::<Token![,]>().map(|_| krate)
}

impl Parse for Mole {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let krate = parse_crate(input)?;
        let mut scope = None;
        if input.parse::<Option<Token![in]>>()?.is_some() {
            scope = Some(input.parse()?);
            input.parse::<Token![,]>()?;
        }
        let target = Target::parse(krate, input)?;
        if input.is_empty() {
            return Err(syn::Error::new(
                target.span,
                "expected a closure after the function: `mole!(f, |x| ..)`",
            ));
        }
        input.parse::<Token![,]>()?;
        let replacement = ungroup(input.parse()?);
        input.parse::<Option<Token![,]>>()?;
        Ok(Mole { scope, target, replacement })
    }
}

impl Parse for Expect {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let krate = parse_crate(input)?;
        let is_async = input.parse::<Option<Token![async]>>()?.is_some();
        let target = Target::parse(krate, input)?;
        input.parse::<Option<Token![,]>>()?;
        Ok(Expect { is_async, target })
    }
}

impl Expect {
    pub fn expand(&self) -> TokenStream {
        let bindings = self.target.bindings(None, self.is_async, quote!());
        let [shape, target, instance] =
            ["shape", "target", "instance"].map(|name| self.target.local(name));
        let method = self.target.local(if self.is_async { "expect_async" } else { "expect" });
        quote!({ #bindings #shape.#method(#target, #instance) })
    }
}

impl Mole {
    pub fn expand(&self) -> syn::Result<TokenStream> {
        let closure = self.closure();
        if let Some(extra) = closure.and_then(|closure| closure.inputs.iter().nth(MAX_ARGUMENTS)) {
            return Err(syn::Error::new_spanned(extra, "a mole takes at most 12 arguments"));
        }
        let is_async = closure.is_some_and(|closure| closure.asyncness.is_some());
        let [function, shape, target, instance, spelled] =
            ["function", "shape", "target", "instance", "spelled_mole"]
                .map(|name| self.target.local(name));
        let method =
            self.target.local(if is_async { "replace_with_async" } else { "replace_with" });
        let span = Span::mixed_site().located_at(self.replacement.span());

        let (bindings, replacement) = match closure
            .map(|closure| self.spelling(closure))
            .transpose()?
            .flatten()
            .zip(closure)
        {
            Some((Spelling { lifetimes, params, result }, closure)) => {
                let bound = if is_async { quote!(AsyncFn) } else { quote!(FnMut) };

                // The array has the function's own pointer type, which the spelling must coerce to.
                let check = match is_async {
                    true if self.target.is_by_name() => quote!(),
                    true => quote_spanned!(span=> #spelled(#function);),
                    false => quote_spanned! {span=>
                        fn as_spelled<#(#lifetimes),*>(#(_: #params),*) -> #result { loop {} }
                        let _ = [#function, as_spelled];
                    },
                };
                let bindings =
                    self.target.bindings(Some(vec![None; params.len()]), is_async, check);
                let bare = without_types(closure);
                let bindings = quote_spanned! {span=>
                    fn #spelled<M: for<#(#lifetimes),*> #bound(#(#params),*) -> #result>(mole: M) -> M { mole }
                    #bindings
                };
                (bindings, quote_spanned!(span=> #shape.spelled().#method(#spelled(#bare))))
            }
            None => {
                let annotations =
                    closure.map(|closure| closure.inputs.iter().map(annotation).collect());
                let replacement = &self.replacement;
                (
                    self.target.bindings(annotations, is_async, quote!()),
                    quote_spanned!(span=> #shape.#method(#replacement)),
                )
            }
        };
        let krate = &self.target.krate;
        let attach = self
            .scope
            .as_ref()
            .map_or_else(|| quote!(#krate::Mole::attach), |scope| quote!((#scope).attach));
        Ok(quote_spanned!(span=> { #bindings #attach(#target, #instance, #replacement) }))
    }

    fn closure(&self) -> Option<&ExprClosure> {
        match &self.replacement {
            Expr::Closure(closure) => Some(closure),
            _ => None,
        }
    }

    /// The signature that the closure or the cast spells, if its result borrows.
    fn spelling(&self, closure: &ExprClosure) -> syn::Result<Option<Spelling>> {
        let borrowing = |output: &ReturnType| match output {
            ReturnType::Type(_, ty)
                if lifetimes::any(ty, |lifetime| lifetime.ident != "static") =>
            {
                Some((**ty).clone())
            }
            _ => None,
        };
        let cast = self.target.cast.as_ref();
        let (binder, params, result) = if let Some(result) = borrowing(&closure.output) {
            let spelled = |input| {
                let message = "this mole's result borrows, so spell the type of each argument";
                annotation(input).cloned().ok_or_else(|| syn::Error::new_spanned(input, message))
            };
            (
                &closure.lifetimes,
                closure.inputs.iter().map(spelled).collect::<Result<_, _>>()?,
                result,
            )
        } else if let Some((cast, result)) =
            cast.and_then(|cast| Some((cast, borrowing(&cast.output)?)))
        {
            (&cast.lifetimes, cast.inputs.iter().map(|input| input.ty.clone()).collect(), result)
        } else {
            return Ok(None);
        };
        let declared = binder.iter().flat_map(|binder| &binder.lifetimes);
        let lifetimes =
            declared.map(|param| syn::parse2(param.to_token_stream())).collect::<Result<_, _>>()?;
        let mut spelling = Spelling { lifetimes, params, result };
        spelling.borrow_from_receiver();
        Ok(Some(spelling))
    }
}

impl Spelling {
    /// As in a method, an elided lifetime in the result is that of the first argument.
    fn borrow_from_receiver(&mut self) {
        if let Some(Type::Reference(first)) = self.params.first_mut()
            && first.lifetime.is_none()
        {
            let receiver = Lifetime::new("'receiver", Span::call_site());
            lifetimes::rename(&mut self.result, "_", "'receiver");
            first.lifetime = Some(receiver.clone());
            self.lifetimes.push(receiver);
        }
    }
}

fn annotation(input: &Pat) -> Option<&Type> {
    match input {
        Pat::Type(typed) => Some(&typed.ty),
        _ => None,
    }
}

/// A closure's own annotations cannot tie its result to an argument, so a bound gives it its types.
fn without_types(closure: &ExprClosure) -> ExprClosure {
    let mut bare = ExprClosure { lifetimes: None, output: ReturnType::Default, ..closure.clone() };
    for input in &mut bare.inputs {
        if let Pat::Type(typed) = input {
            *input = (*typed.pat).clone();
        }
    }
    bare
}
