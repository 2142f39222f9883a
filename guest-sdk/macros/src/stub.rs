//! `#[moles::stub]`.

use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote};
use syn::parse::{Parse, ParseStream};
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{
    Expr, FnArg, GenericParam, Ident, ItemTrait, Path, ReturnType, Token, TraitItem, TraitItemFn,
    Type, parse_quote,
};

use crate::lifetimes;

#[derive(Default)]
pub struct Options {
    /// For `#[moles::stub(other::Trait)]`, the Rust path of the foreign trait to implement. The
    /// annotated trait is then only a copy of that trait's declaration.
    foreign: Option<Path>,
    constants: Vec<(Path, Expr)>,
}

impl Parse for Options {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let mut options = Options::default();
        for option in Punctuated::<syn::Meta, Token![,]>::parse_terminated(input)? {
            match option {
                syn::Meta::Path(path) if options.foreign.is_none() => options.foreign = Some(path),
                syn::Meta::NameValue(constant) => {
                    options.constants.push((constant.path, constant.value))
                }
                other => {
                    return Err(syn::Error::new_spanned(
                        other,
                        "expected one trait's path, or `CONSTANT = value`",
                    ));
                }
            }
        }
        Ok(options)
    }
}

/// The fields, setters and trait items of the struct that `#[moles::stub]` generates, collected from
/// the annotated trait's items.
#[derive(Default)]
struct Parts {
    field_names: Vec<Ident>,
    field_types: Vec<TokenStream>,
    setters: Vec<TokenStream>,
    items: Vec<TokenStream>,
}

pub fn expand(options: &Options, item: &ItemTrait) -> syn::Result<TokenStream> {
    let (name, visibility, unsafety) = (&item.ident, &item.vis, &item.unsafety);
    let stub = format_ident!("{name}Stub");
    let (mut generics, mut parts) = (item.generics.clone(), Parts::default());
    let mut associated = Vec::new();
    for member in &item.items {
        if let TraitItem::Type(syn::TraitItemType { ident, bounds, generics: own, .. }) = member {
            if !own.params.is_empty() {
                return Err(syn::Error::new_spanned(
                    own,
                    "a generic associated type cannot be stubbed",
                ));
            }
            generics.params.push(parse_quote!(#ident: #bounds));
            parts.items.push(quote!(type #ident = #ident;));
            associated.push(ident.clone());
        }
    }
    for member in &item.items {
        match member {
            TraitItem::Fn(method) => parts.add_method(item, method, &associated)?,
            TraitItem::Const(syn::TraitItemConst { ident, ty, default, .. }) => {
                match options.constants.iter().find(|(name, _)| name.is_ident(ident)) {
                    Some((_, value)) => parts.items.push(quote!(const #ident: #ty = #value;)),
                    None if default.is_some() => {}
                    None => {
                        return Err(syn::Error::new_spanned(
                            ident,
                            format!("give it a value: `#[moles::stub({ident} = ..)]`"),
                        ));
                    }
                }
            }
            _ => {}
        }
    }

    let markers = generics.params.iter().filter_map(|param| match param {
        GenericParam::Type(syn::TypeParam { ident, .. }) => Some(quote!(*const #ident)),
        GenericParam::Lifetime(syn::LifetimeParam { lifetime, .. }) => Some(quote!(&#lifetime ())),
        GenericParam::Const(_) => None,
    });
    let (parameters, arguments, conditions) = generics.split_for_impl();
    let trait_arguments = item.generics.split_for_impl().1;
    let original = options.foreign.is_none().then_some(item);
    let implemented =
        options.foreign.as_ref().map_or_else(|| name.to_token_stream(), Path::to_token_stream);
    let is_async_trait = |attr: &&syn::Attribute| {
        attr.path().segments.iter().any(|part| part.ident == "async_trait")
    };
    let async_trait = item.attrs.iter().filter(is_async_trait);
    let doc = format!("An implementation of `{name}` with one closure for each method.");
    let Parts { field_names, field_types, setters, items } = parts;
    Ok(quote! {
        #original

        #[doc = #doc]
        #[allow(dead_code, clippy::type_complexity)]
        #visibility struct #stub #parameters #conditions {
            #(#field_names: #field_types,)*
            behavior: ::moles::Behavior,
            generics: ::core::marker::PhantomData<fn() -> (#(#markers,)*)>,
        }

        #[allow(dead_code)]
        impl #parameters #stub #arguments #conditions {
            /// Creates a stub of the trait with no closures set, so that its methods all panic.
            #visibility fn new() -> Self {
                ::core::default::Default::default()
            }

            /// Sets what this stub's methods do when the test has given them no closure.
            #visibility fn behavior(mut self, behavior: ::moles::Behavior) -> Self {
                self.behavior = behavior;
                self
            }

            #(#setters)*
        }

        impl #parameters ::core::default::Default for #stub #arguments #conditions {
            fn default() -> Self {
                let (behavior, generics) = ::core::default::Default::default();
                Self { #(#field_names: ::moles::__private::Method::UNSET,)* behavior, generics }
            }
        }

        impl #parameters ::core::clone::Clone for #stub #arguments #conditions {
            fn clone(&self) -> Self {
                Self { #(#field_names: self.#field_names.clone(),)* ..*self }
            }
        }

        impl #parameters ::core::fmt::Debug for #stub #arguments #conditions {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                f.write_str(::core::stringify!(#stub))
            }
        }

        #(#async_trait)*
        #[allow(unused_variables, unused_mut, unused_parens, unused_braces, refining_impl_trait, unreachable_code, clippy::all, clippy::pedantic)]
        #unsafety impl #parameters #implemented #trait_arguments for #stub #arguments #conditions {
            #(#items)*
        }
    })
}

impl Parts {
    fn add_method(
        &mut self,
        item: &ItemTrait,
        method: &TraitItemFn,
        associated: &[Ident],
    ) -> syn::Result<()> {
        let mut signature = method.sig.clone();
        let (mut args, mut patterns, mut types) = (Vec::new(), Vec::new(), Vec::new());
        for input in &mut signature.inputs {
            if let FnArg::Typed(typed) = input {
                let arg = format_ident!("argument{}", args.len());
                patterns.push(std::mem::replace(&mut typed.pat, parse_quote!(#arg)));
                args.push(arg);
                types.push((*typed.ty).clone());
            }
        }
        let mut result = match &signature.output {
            ReturnType::Default => parse_quote!(()),
            ReturnType::Type(_, ty) => (**ty).clone(),
        };
        let output = future_output(&result);
        let is_async = output.is_some() || signature.asyncness.is_some();
        if let Some(output) = output {
            // An `async fn` implements it, and the compiler checks its other bounds.
            signature.asyncness = Some(Default::default());
            signature.output = parse_quote!(-> #output);
            result = output;
        }
        let mut rewriter = Rewriter { associated, found_impl: false };
        rewriter.visit_type_mut(&mut result);
        if rewriter.found_impl {
            let message = "a stub has no type for this `impl Trait`: write the trait's implementation by hand";
            return Err(syn::Error::new_spanned(&method.sig.output, message));
        }
        types.iter_mut().for_each(|ty| rewriter.visit_type_mut(ty));

        let (name, setter) = (
            format!("{}::{}", item.ident, signature.ident),
            format_ident!("on_{}", signature.ident),
        );
        let generics = &signature.generics;
        let is_generic =
            rewriter.found_impl || generics.params.len() > generics.lifetimes().count();
        let has_self = signature.receiver().is_some();
        let behavior = if has_self {
            quote!(self.behavior)
        } else {
            quote!(::moles::Behavior::NotImplemented)
        };
        let (mut closure_call, mut fix) =
            (quote!(), "it is generic or static, so give it a mole".to_owned());
        if has_self && !is_generic {
            let bound = closure_bound(quote!(FnMut), &signature, &types, result.clone());
            let (visibility, doc) = (&item.vis, format!("Sets the closure for `{name}`."));
            self.setters.push(quote! {
                #[doc = #doc]
                #visibility fn #setter(mut self, closure: impl #bound + 'static) -> Self {
                    self.#setter = ::moles::__private::Method::<dyn #bound>::new(|| ::std::sync::Arc::new(::moles::__private::Guarded::new(closure)));
                    self
                }
            });
            closure_call = quote! {
                if self.#setter.is_set() {
                    return self.#setter.call(#name, move |closure| closure(#(#args),*));
                }
            };
            fix = format!("give the stub a closure with `.{setter}(..)`");
            self.field_types.push(quote!(::moles::__private::Method<dyn #bound>));
            self.field_names.push(setter.clone());
            if is_async {
                let bound = closure_bound(quote!(AsyncFnMut), &signature, &types, result);
                closure_call.extend(self.add_async_setter(item, &name, &setter, &bound, &args));
            }
        }
        let fallthrough = method.default.as_ref().map(|body| {
            let condition = if has_self {
                quote!(::core::matches!(#behavior, ::moles::Behavior::Fallthrough))
            } else {
                quote!(true)
            };
            let wait = (is_async && method.sig.asyncness.is_none()).then(|| quote!(.await));
            quote!(if #condition { #(let #patterns = #args;)* return (#body) #wait; })
        });
        self.items.push(quote! {
            #signature {
                #closure_call
                #fallthrough
                ::moles::__private::unhandled(#behavior, #name, #fix)
            }
        });
        Ok(())
    }

    /// Adds to a generated trait stub the setter `on_NAME_async` for an async method's closure, and a
    /// field for it. Returns the code with which the method calls that closure. Adds nothing if the
    /// setter's name is taken.
    fn add_async_setter(
        &mut self,
        item: &ItemTrait,
        name: &str,
        plain: &Ident,
        bound: &TokenStream,
        args: &[Ident],
    ) -> TokenStream {
        let (visibility, setter) = (&item.vis, format_ident!("{plain}_async"));
        if item.items.iter().any(|other| {
            matches!(other, TraitItem::Fn(other) if setter == format!("on_{}", other.sig.ident))
        }) {
            return quote!();
        }
        let doc = format!("Sets a closure for `{name}` that may await.");
        self.setters.push(quote! {
            #[doc = #doc]
            #visibility fn #setter(mut self, closure: impl #bound + 'static) -> Self {
                self.#plain = ::moles::__private::Method::UNSET;
                self.#setter = ::moles::__private::AsyncMethod::new_async(closure, |closure, (#(#args,)*)| closure(#(#args),*));
                self
            }
        });
        self.field_types.push(quote!(::moles::__private::AsyncMethod));
        self.field_names.push(setter.clone());
        quote! {
            if self.#setter.is_set() {
                return self.#setter.call_async(#name, (#(#args,)*)).await;
            }
        }
    }
}

/// The `T` of `impl Future<Output = T>`. None for any other type.
fn future_output(ty: &Type) -> Option<Type> {
    let Type::ImplTrait(opaque) = ty else { return None };
    opaque.bounds.iter().find_map(|bound| {
        let syn::TypeParamBound::Trait(bound) = bound else { return None };
        let last = bound.path.segments.last().filter(|last| last.ident == "Future")?;
        let syn::PathArguments::AngleBracketed(arguments) = &last.arguments else { return None };
        match arguments.args.first()? {
            syn::GenericArgument::AssocType(output) => Some(output.ty.clone()),
            _ => None,
        }
    })
}

/// For `#[moles::stub]`, generates the `FnMut` or `AsyncFnMut` bound of the closure that implements
/// one trait method. The closure does not get `self`, so whatever the result borrows from `self`
/// becomes `'static`.
fn closure_bound(
    kind: TokenStream,
    signature: &syn::Signature,
    types: &[Type],
    mut result: Type,
) -> TokenStream {
    if signature.receiver().is_some_and(|receiver| lifetimes::any(&receiver.ty, |_| true)) {
        lifetimes::rename(&mut result, "_", "'static");
    }
    let (in_arguments, others): (Vec<_>, Vec<_>) =
        (signature.generics.lifetimes()).map(|param| &param.lifetime).partition(|&declared| {
            types.iter().any(|ty| lifetimes::any(ty, |lifetime| lifetime == declared))
        });
    for lifetime in others {
        lifetimes::rename(&mut result, &lifetime.ident.to_string(), "'static");
    }
    quote!(for<#(#in_arguments),*> ::core::ops::#kind(#(#types),*) -> #result)
}

/// A type visitor for `#[moles::stub]`. It turns an associated type such as `Self::Item` into the
/// stub's type parameter `Item`, and notes whether it has met an `impl Trait`.
struct Rewriter<'a> {
    associated: &'a [Ident],
    found_impl: bool,
}

impl VisitMut for Rewriter<'_> {
    fn visit_type_mut(&mut self, ty: &mut Type) {
        self.found_impl |= matches!(ty, Type::ImplTrait(_));
        if let Type::Path(syn::TypePath { qself, path }) = ty
            && let Some(last) = path.segments.last().map(|segment| segment.ident.clone())
            && self.associated.contains(&last)
            && qself.as_ref().map_or(path.segments[0].ident == "Self", |qself| {
                qself.ty.to_token_stream().to_string() == "Self"
            })
        {
            *ty = parse_quote!(#last);
        }
        visit_mut::visit_type_mut(self, ty);
    }
}
