//! The function that `mole!` or `expect!` names, and the code that learns its types.

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::parse::{Parse, ParseStream};
use syn::spanned::Spanned;
use syn::{Expr, ExprLit, Ident, Lifetime, Lit, LitStr, Token, Type, TypeBareFn};

use crate::lifetimes;

pub const MAX_ARGUMENTS: usize = 12;

pub struct Target {
    /// The `$crate` token by which generated code names the `moles` crate.
    pub krate: TokenTree,
    kind: Kind,
    /// The function type in `mole!(function as fn(..), ..)` or the same form of `expect!`, if the
    /// test has written that cast.
    pub cast: Option<TypeBareFn>,
    instance: Option<Expr>,
    pub span: Span,
    text: String,
    /// The span of each argument of the mole's closure, for the compiler's errors to point at.
    pub places: Vec<Span>,
}

enum Kind {
    Function(Expr),
    Destructor(Type),
    Name(LitStr),
}

impl Target {
    /// Parses the start of a `mole!` or an `expect!`: the function to replace, and the optional `, on
    /// = object` that limits it to one receiver.
    pub fn parse(krate: TokenTree, input: ParseStream<'_>) -> syn::Result<Self> {
        let expr = ungroup(Expr::parse(input)?);
        let (function, mut cast) = match &expr {
            Expr::Cast(cast) => (ungroup((*cast.expr).clone()), Some(function_type(&cast.ty)?)),
            other => (other.clone(), None),
        };
        let text = function
            .to_token_stream()
            .to_string()
            .replace(" :: ", "::")
            .replace("< ", "<")
            .replace(" >", ">");
        let kind = match function {
            Expr::Lit(ExprLit { lit: Lit::Str(name), .. }) if let Some(cast) = &mut cast => {
                name_wildcards(&krate, cast)?;
                Kind::Name(name)
            }
            Expr::Lit(literal) => {
                let message =
                    "a function's name needs its type: `\"path::to::f\" as fn(u32) -> u32`";
                return Err(syn::Error::new_spanned(literal, message));
            }
            Expr::Path(path) if let Some(ty) = dropped_type(&path) => Kind::Destructor(ty),
            Expr::Path(_) => Kind::Function(expr.clone()),
            other => {
                let message =
                    "expected the path of a function, such as `db::save` or `Account::balance`";
                return Err(syn::Error::new_spanned(other, message));
            }
        };
        let mut instance = None;
        if input.peek(Token![,]) && input.peek2(keyword::on) && input.peek3(Token![=]) {
            let _: (Token![,], keyword::on, Token![=]) =
                (input.parse()?, input.parse()?, input.parse()?);
            instance = Some(input.parse()?);
        }
        Ok(Target { krate, kind, cast, instance, span: expr.span(), text, places: Vec::new() })
    }

    /// An identifier for a local variable in the expansion of `mole!` or `expect!`. Compiler errors
    /// about it point at the moled function's name.
    pub fn local(&self, name: &str) -> Ident {
        Ident::new(name, Span::mixed_site().located_at(self.span))
    }

    /// Generates the `let` statements that start the expansion of `mole!` or `expect!`. They bind the
    /// moled function, its inferred signature, its description for the host and the `on = ..`
    /// receiver.
    ///
    /// The parameter `annotations` has an optional type for each argument, if their number is known.
    /// `check` is code that only has to compile. `written` has the types that the test wrote for the
    /// arguments which the closure uses, so that the borrows inside them can be shortened.
    pub fn bindings(
        &self,
        annotations: Option<Vec<Option<&Type>>>,
        is_async: bool,
        check: TokenStream,
        written: &[Option<&Type>],
    ) -> TokenStream {
        let span = Span::mixed_site().located_at(self.span);
        let (krate, text) = (&self.krate, &self.text);
        let private = quote!(#krate::__private);
        let [function, shape, target, instance] =
            ["function", "shape", "target", "instance"].map(|n| self.local(n));
        let place = quote!(::core::file!(), ::core::line!());
        let (outside, inside, described) = match &self.kind {
            Kind::Function(expr) => (
                quote!(let #function = #expr;),
                quote!(),
                quote_spanned!(span=> #private::Target::pointer(#function as *const (), #text, #place)),
            ),
            Kind::Destructor(ty) => (
                quote!(let #function = #private::drop_of::<#ty>;),
                quote!(),
                quote!(#private::Target::destructor(#function as *const (), #text, #place)),
            ),
            Kind::Name(name) => {
                let (cast, marked) =
                    (&self.cast, format!("{}{}\0", moles_abi::target::NAME_MARKER, name.value()));
                (
                    quote!(),
                    quote!(let #function: #cast = #private::unreachable_value();),
                    quote!(#private::Target::name(#marked, #place)),
                )
            }
        };
        let annotations =
            annotations.or_else(|| Some(vec![None; self.cast.as_ref()?.inputs.len()]));
        let mut signature = match annotations {
            Some(annotations) => self.signature_of_call(&annotations),
            None => quote_spanned!(span=> #private::Signature::of_function(&#function)),
        };
        // The type after a name is the function's as it is written, without `async`.
        if is_async && !self.is_by_name() {
            signature = quote_spanned!(span=> #signature.awaited());
        }
        let known = (0..MAX_ARGUMENTS).map(|index| {
            // The compiler suggests a type for this variable, and so for the closure's own argument.
            let name = Ident::new("argument", self.places.get(index).copied().unwrap_or(span));
            let index = syn::Index::from(index);
            let value = quote_spanned!(span=> signature.arguments().#index);
            quote_spanned!(name.span()=> { let #name = #value; #name.is_of_a_known_type() })
        });
        let kinds = (0..MAX_ARGUMENTS).map(|index| {
            let (ty, index) = (written.get(index).copied().flatten(), syn::Index::from(index));
            self.shortened(quote_spanned!(span=> probes.#index.kind()), ty)
        });
        let on = match &self.instance {
            Some(expr) => quote_spanned!(expr.span()=> #shape.on(#expr)),
            None => quote!(#private::Instance::ALL),
        };
        quote_spanned! {span=>
            #outside
            #[allow(unused_imports, unused_mut, unused_unsafe, unreachable_code, clippy::all, clippy::pedantic, clippy::restriction)]
            let #shape = #private::infer(|| {
                use #private::{Borrowed as _, Known as _, Nested as _, Owned as _};
                #inside
                #check
                let signature = #signature;
                let known = (#(#known,)*);
                let mut probes = signature.probes();
                // An error in `known` silences those that would follow from it.
                (known, signature.classify((#(#kinds,)*))).1
            });
            let #target = #described;
            let #instance = #on;
        }
    }

    /// Wraps `kind`, the generated expression that infers how an argument borrows, so that a mole's
    /// closure gets the borrows inside that argument only for the call. That needs `written`, the
    /// argument's type as the test wrote it, which must have no `&mut`.
    fn shortened(&self, kind: TokenStream, written: Option<&Type>) -> TokenStream {
        let can_shorten =
            |ty: &&Type| lifetimes::has_inner_borrow(ty) && !lifetimes::has_mutable_pointer(ty);
        let Some(ty) = written.filter(can_shorten) else { return kind };
        let (krate, span) = (&self.krate, Span::mixed_site().located_at(ty.span()));
        let call = Lifetime::new("'moles_call", span);
        let (count, ty) = (lifetimes::count(ty), lifetimes::unify(ty, &call));
        quote_spanned! {span=>
            #krate::__private::written::<_, dyn for<#call> #krate::__private::Shortened<#call, Type = #ty>, #count>(
                #kind,
                |same| same,
                |argument, _| argument,
            )
        }
    }

    /// The type of each argument in the `as fn(..)` cast that a test wrote after the function in
    /// `mole!` or `expect!`. Empty if there is no cast.
    pub fn cast_types(&self) -> Vec<Option<&Type>> {
        self.cast.iter().flat_map(|cast| &cast.inputs).map(|input| Some(&input.ty)).collect()
    }

    /// Generates an expression that says whether an argument at one of `indices` is a borrow that the
    /// moled function's future may outlive. For a function named by a string this cannot be known, so
    /// every borrow counts.
    pub fn has_short_loan(&self, indices: impl Iterator<Item = usize>) -> TokenStream {
        let (krate, [function, shape]) =
            (&self.krate, ["function", "shape"].map(|n| self.local(n)));
        let questions = indices.map(|index| match self.is_by_name() {
            true => quote!(#shape.is_borrow(#index)),
            false => {
                quote!(#shape.loan::<#index, _>(#krate::__private::type_of(&#function)).is_short())
            }
        });
        quote!({
            #[allow(unused_imports)]
            use #krate::__private::{Other as _, Short as _};
            false #(|| #questions)*
        })
    }

    /// For `expect!`, generates a marker value that selects the form of `.returning(..)`: `Lending`
    /// if the expected function's result borrows from its receiver, and otherwise `Direct`.
    pub fn mode(&self) -> TokenStream {
        let (krate, [function, shape]) =
            (&self.krate, ["function", "shape"].map(|n| self.local(n)));
        let function = match (&self.kind, &self.cast) {
            (Kind::Name(_), Some(cast)) => quote!(::core::marker::PhantomData::<#cast>),
            _ => quote!(#krate::__private::type_of(&#function)),
        };
        quote!({
            #[allow(unused_imports)]
            use #krate::__private::{Other as _, Returned as _};
            #shape.loan::<0, _>(#function).mode()
        })
    }

    pub fn is_by_name(&self) -> bool {
        matches!(self.kind, Kind::Name(_))
    }

    /// Generates code that infers the moled function's signature from a call of it, which works for
    /// every ABI and for unsafe functions. The argument types in `annotations` apply after the call,
    /// so they select a generic function's instantiation but cause no coercion.
    fn signature_of_call(&self, annotations: &[Option<&Type>]) -> TokenStream {
        let span = Span::mixed_site().located_at(self.span);
        let (krate, function) = (&self.krate, self.local("function"));
        let names = |prefix| {
            (0..annotations.len())
                .map(|index| format_ident!("{prefix}{index}", span = span))
                .collect()
        };
        let (args, types): (Vec<_>, Vec<_>) = (names("argument"), names("type"));
        let constraints = annotations.iter().zip(&types).filter_map(|(annotation, name)| {
            let (ty, mut name) = ((*annotation)?, name.clone());
            name.set_span(span.located_at(ty.span()));
            Some(quote!(let _: ::core::marker::PhantomData<#ty> = #name;))
        });
        quote_spanned! {span=>
            #krate::__private::Signature::of_call(|(#(#args,)*)| {
                #(let #types = #krate::__private::type_of(&#args);)*
                let result = unsafe { #function(#(#args),*) };
                #(#constraints)*
                result
            })
        }
    }
}

mod keyword {
    syn::custom_keyword!(on);
}

/// Looks through the invisible group around a fragment that another macro passed on.
pub fn ungroup(expr: Expr) -> Expr {
    match expr {
        Expr::Group(group) => ungroup(*group.expr),
        other => other,
    }
}

fn function_type(ty: &Type) -> syn::Result<TypeBareFn> {
    match ty {
        Type::Group(group) => function_type(&group.elem),
        Type::BareFn(function)
            if function.variadic.is_none() && function.inputs.len() <= MAX_ARGUMENTS =>
        {
            Ok(function.clone())
        }
        other => Err(syn::Error::new_spanned(
            other,
            "expected `fn(..) -> ..`, with at most 12 arguments",
        )),
    }
}

/// Replaces each argument type that contains a `_` by the SDK's marker type `Unnamed`.
fn name_wildcards(krate: &TokenTree, function: &mut TypeBareFn) -> syn::Result<()> {
    fn has_wildcard(tokens: TokenStream) -> bool {
        let mut is_lifetime = false;
        tokens.into_iter().any(|token| {
            let follows_quote = std::mem::replace(&mut is_lifetime, token.to_string() == "'");
            match token {
                TokenTree::Ident(ident) => ident == "_" && !follows_quote,
                TokenTree::Group(group) => has_wildcard(group.stream()),
                _ => false,
            }
        })
    }
    if has_wildcard(function.output.to_token_stream()) {
        let message = "spell the result's type: only an argument can be `_`";
        return Err(syn::Error::new_spanned(&function.output, message));
    }
    for input in function.inputs.iter_mut().filter(|input| has_wildcard(input.ty.to_token_stream()))
    {
        input.ty = Type::Verbatim(quote!(#krate::__private::Unnamed));
    }
    Ok(())
}

/// The `T` of the path `<T as Drop>::drop`. None for any other path.
fn dropped_type(path: &syn::ExprPath) -> Option<Type> {
    let mut names = path.path.segments.iter().rev().map(|segment| &segment.ident);
    (names.next()? == "drop" && names.next()? == "Drop")
        .then_some((*path.qself.as_ref()?.ty).clone())
}
