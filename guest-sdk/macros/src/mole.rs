//! `mole!` and `expect!`.

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::parse::{Parse, ParseStream};
use syn::spanned::Spanned;
use syn::{Expr, ExprClosure, Lifetime, Pat, ReturnType, Stmt, Token, Type};

use crate::explore::mentions;
use crate::target::{MAX_ARGUMENTS, Target, ungroup};
use crate::{iterators, lifetimes};

pub struct Mole {
    scope: Option<Expr>,
    target: Target,
    replacement: Expr,
}

pub struct Expect {
    is_async: bool,
    target: Target,
}

/// The signature of a mole that borrows, with every type as the test has written it.
struct Spelling {
    lifetimes: Vec<Lifetime>,
    params: Vec<Type>,
    result: Type,
    /// Whether no lifetime in the signature written for a mole ties the result or an argument to
    /// another argument. The signature then fits the moled function whatever lifetimes that function
    /// has.
    is_general: bool,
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
        let mut target = Target::parse(krate, input)?;
        if input.is_empty() {
            return Err(syn::Error::new(
                target.span,
                "expected a closure after the function: `mole!(f, |x| ..)`",
            ));
        }
        input.parse::<Token![,]>()?;
        let mut replacement = ungroup(input.parse()?);
        if let Expr::Closure(closure) = &mut replacement {
            target.places = closure.inputs.iter().map(Spanned::span).collect();
            if scope.is_none() && !target.is_by_name() {
                unbox_future(closure);
            }
        }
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
        let bindings =
            self.target.bindings(None, self.is_async, quote!(), &self.target.cast_types());
        let [shape, target, instance] =
            ["shape", "target", "instance"].map(|name| self.target.local(name));
        let krate = &self.target.krate;
        let cloner = quote!({
            #[allow(unused_imports)]
            use #krate::__private::{Cloned as _, Moved as _};
            #shape.result_type().cloner()
        });
        if !self.is_async {
            let (method, mode) = (self.target.local("expect"), self.target.mode());
            return quote!({ #bindings #shape.#method(#target, #instance, #mode, #cloner) });
        }
        let method = self.target.local("expect_async");
        let has_short_loan = self.target.has_short_loan(0..MAX_ARGUMENTS);
        quote!({ #bindings #shape.#method(#target, #instance, #cloner, #has_short_loan) })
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
        let spelling = closure.map(|closure| self.spelling(closure)).transpose()?.flatten();
        let checked = self.checked_lifetimes(spelling.as_ref());
        let has_short_loan = closure.filter(|_| is_async).map(|closure| {
            let named = closure.inputs.iter().enumerate().filter(|(_, input)| !is_ignored(input));
            let answer = self.target.has_short_loan(named.clone().map(|(index, _)| index));
            // Nothing tells whether the function's future keeps a borrow inside a spelled type.
            let params = spelling.as_ref().map_or(&[][..], |spelling| &spelling.params);
            let is_unknown =
                named.filter_map(|(index, _)| params.get(index)).any(lifetimes::has_inner_borrow);
            if is_unknown { quote!(true,) } else { quote!(#answer,) }
        });

        let (bindings, replacement) = match spelling.zip(closure) {
            Some((Spelling { lifetimes, params, result, is_general }, closure)) => {
                let bound = if is_async { quote!(AsyncFnMut) } else { quote!(FnMut) };

                // The array has the function's own pointer type, which the spelling must coerce to.
                let check = match is_async {
                    _ if is_general => quote!(),
                    true if self.target.is_by_name() => quote!(),
                    true => quote_spanned!(span=> #spelled(#function);),
                    false => quote_spanned! {span=>
                        fn as_spelled<#(#lifetimes),*>(#(_: #params),*) -> #result { loop {} }
                        let _ = [#function, as_spelled];
                    },
                };
                let bindings =
                    self.target.bindings(Some(vec![None; params.len()]), is_async, check, &[]);
                let bare = without_types(closure);
                let bindings = quote_spanned! {span=>
                    fn #spelled<M: for<#(#lifetimes),*> #bound(#(#params),*) -> #result>(mole: M) -> M { mole }
                    #bindings
                };
                (
                    bindings,
                    quote_spanned!(span=> #shape.spelled().#method(#has_short_loan #spelled(#bare))),
                )
            }
            None => {
                let annotations =
                    closure.map(|closure| closure.inputs.iter().map(annotation).collect());
                let mut replacement = self.replacement.clone();
                if let Expr::Closure(closure) = &mut replacement {
                    iterators::mark(closure, &self.target.krate);
                }
                (
                    self.target.bindings(annotations, is_async, quote!(), &self.written_types()),
                    quote_spanned!(span=> #shape.#method(#has_short_loan #replacement)),
                )
            }
        };
        let krate = &self.target.krate;
        let attach = self
            .scope
            .as_ref()
            .map_or_else(|| quote!(#krate::Mole::attach), |scope| quote!((#scope).attach));
        Ok(quote_spanned!(span=> {
            #bindings
            #shape.check_borrows([#(#checked),*]);
            #attach(#target, #instance, #replacement)
        }))
    }

    /// Whether the mole's closure never names its argument at `index`, and so cannot keep any part of
    /// it.
    fn is_unused(&self, index: usize) -> bool {
        let Some(closure) = self.closure() else { return false };
        closure.inputs.get(index).is_some_and(|input| match untyped(input) {
            Pat::Ident(name) if name.subpat.is_none() => {
                !mentions(closure.body.to_token_stream(), &name.ident)
            }
            other => is_ignored(other),
        })
    }

    /// For each argument of the mole's closure, generates the number of its lifetimes that the
    /// compiler checks, so that the closure cannot treat them as `'static`.
    fn checked_lifetimes(&self, spelling: Option<&Spelling>) -> Vec<TokenStream> {
        let of_argument = |index| {
            let spelled = spelling.and_then(|spelling| spelling.params.get(index));
            match self.is_unused(index) {
                true => quote!(::core::primitive::usize::MAX),
                false => spelled.map_or(0, lifetimes::count).into_token_stream(),
            }
        };
        (0..MAX_ARGUMENTS).map(of_argument).collect()
    }

    /// For each argument that the mole's closure uses, the type that the test wrote on the closure,
    /// or else in the `as fn(..)` cast after the moled function.
    fn written_types(&self) -> Vec<Option<&Type>> {
        let in_cast = self.target.cast_types();
        let of_argument = |index| {
            let own = self.closure().and_then(|closure| annotation(closure.inputs.get(index)?));
            own.or(in_cast.get(index).copied().flatten()).filter(|_| !self.is_unused(index))
        };
        (0..MAX_ARGUMENTS).map(of_argument).collect()
    }

    fn closure(&self) -> Option<&ExprClosure> {
        match &self.replacement {
            Expr::Closure(closure) => Some(closure),
            _ => None,
        }
    }

    /// The signature that the test wrote on the mole's closure or in its `as fn(..)` cast, if the
    /// result borrows or an argument has a borrow inside it. None for any other mole.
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
        let (binder, params, result) = if let Some(result) =
            borrowing(&closure.output).or_else(|| result_beside_inner_borrow(closure))
        {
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
        let is_general = binder.is_none() && lifetimes::count(&result) == 0;
        let mut spelling = Spelling { lifetimes, params, result, is_general };
        spelling.borrow_from_receiver();
        Ok(Some(spelling))
    }
}

impl Spelling {
    /// In the signature written for a mole, gives the result's elided lifetimes the lifetime of the
    /// first argument, as Rust does for a method.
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

/// The closure's result type, if the closure writes out all its types and an argument has a borrow
/// inside it, as `View<'_>` and `&mut Vec<&str>` do.
fn result_beside_inner_borrow(closure: &ExprClosure) -> Option<Type> {
    let ReturnType::Type(_, result) = &closure.output else { return None };
    let types: Vec<_> = closure.inputs.iter().map(annotation).collect::<Option<_>>()?;
    let has_inner_borrow = |ty: &&Type| {
        ty.to_token_stream().to_string().contains("'_")
            || lifetimes::has_inner_borrow(ty) && lifetimes::has_mutable_pointer(ty)
    };
    types.iter().any(has_inner_borrow).then(|| (**result).clone())
}

/// Turns `|x| Box::pin(async { .. })` into `async |x| ..` if the block uses an argument. Only then
/// can the future borrow that argument.
fn unbox_future(closure: &mut ExprClosure) {
    let body = match &*closure.body {
        Expr::Block(block) if let [Stmt::Expr(only, None)] = &block.block.stmts[..] => only,
        other => other,
    };
    let Expr::Call(call) = body else { return };
    let Some(Expr::Async(future)) = call.args.first() else { return };
    let is_used = |input: &Pat| match input {
        Pat::Ident(name) => mentions(future.block.to_token_stream(), &name.ident),
        _ => false,
    };
    if call.func.to_token_stream().to_string() == "Box :: pin"
        && closure.asyncness.is_none()
        && matches!(closure.output, ReturnType::Default)
        && closure.inputs.iter().any(is_used)
    {
        let (block, capture) = (future.block.clone(), closure.capture.or(future.capture));
        (closure.asyncness, closure.capture) = (Some(future.async_token), capture);
        *closure.body = syn::parse_quote!(#block);
    }
}

fn untyped(input: &Pat) -> &Pat {
    match input {
        Pat::Type(typed) => &typed.pat,
        other => other,
    }
}

fn is_ignored(input: &Pat) -> bool {
    matches!(untyped(input), Pat::Wild(_))
}

fn annotation(input: &Pat) -> Option<&Type> {
    match input {
        Pat::Type(typed) => Some(&typed.ty),
        _ => None,
    }
}

/// Removes the type annotations of a mole's closure. They cannot tie its result's lifetime to an
/// argument, so `mole!` gives the types through a trait bound instead.
fn without_types(closure: &ExprClosure) -> ExprClosure {
    let mut bare = ExprClosure { lifetimes: None, output: ReturnType::Default, ..closure.clone() };
    for input in &mut bare.inputs {
        if let Pat::Type(typed) = input {
            *input = (*typed.pat).clone();
        }
    }
    bare
}
