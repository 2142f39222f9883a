//! `#[moles::explore]` and `#[derive(Choose)]`.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{
    Attribute, Data, DeriveInput, Expr, Fields, FnArg, ItemFn, LitStr, Pat, Type, parse_quote,
};

/// Expands `#[moles::explore]`: keeps the function, and adds a `#[test]` that calls it with chosen
/// arguments.
pub fn test(options: TokenStream, mut function: ItemFn) -> syn::Result<TokenStream> {
    let mut allowed = Vec::new();
    let parser = syn::meta::parser(|option| {
        if !option.path.is_ident("allow_panic") {
            return Err(option.error("expected `allow_panic` or `allow_panic = \"text\"`"));
        }
        allowed.push(if option.input.peek(syn::Token![=]) {
            option.value()?.parse::<LitStr>()?.value()
        } else {
            String::new()
        });
        Ok(())
    });
    syn::parse::Parser::parse2(parser, options)?;
    let signature = &mut function.sig;
    if signature.generics.type_params().next().is_some() {
        return Err(syn::Error::new_spanned(
            &signature.ident,
            "a parameterized test cannot be generic",
        ));
    }
    let is_test_attribute = |attribute: &&Attribute| {
        ["test", "should_panic"].iter().any(|name| attribute.path().is_ident(name))
    };
    let is_async = signature.asyncness.is_some();
    let is_executor = |attribute: &mut Attribute| {
        let mut names = attribute.path().segments.iter().skip(1);
        is_async && names.next_back().is_some_and(|name| name.ident == "test")
    };
    let executors: Vec<_> = function.attrs.extract_if(.., is_executor).collect();
    if let Some(attribute) = function.attrs.iter().find(is_test_attribute) {
        return Err(syn::Error::new_spanned(
            attribute,
            "`#[moles::explore]` makes the test, so remove this; for panics, give it `allow_panic`",
        ));
    }

    let (mut names, mut arguments) = (Vec::new(), Vec::new());
    for (index, input) in signature.inputs.iter_mut().enumerate() {
        let FnArg::Typed(input) = input else {
            return Err(syn::Error::new_spanned(input, "a test has no `self`"));
        };
        let name = match &*input.pat {
            Pat::Ident(pattern) => pattern.ident.unraw().to_string(),
            _ => format!("argument{index}"),
        };
        let (borrow, owned) = match &*input.ty {
            Type::Reference(syn::TypeReference { mutability, elem, .. }) => {
                (quote!(&#mutability), owner(elem))
            }
            other => (quote!(), other.to_token_stream()),
        };
        arguments.push(match factory(&input.attrs)? {
            Some(factory) => {
                let span = factory.span();
                let made = quote_spanned!(span=> ::moles::factory::<#owned, _, _, _>(#factory));
                quote_spanned!(span=> #borrow ::moles::__private::field_with(#name, || #made))
            }
            None => quote_spanned!(input.ty.span()=> #borrow ::moles::choose::<#owned>(#name)),
        });
        input.attrs.retain(|attribute| !attribute.path().is_ident("choose"));
        names.push(name);
    }
    let (name, output, names) =
        (signature.ident.clone(), signature.output.clone(), names.join(" "));
    let test = format_ident!("{}{}", moles_abi::EXPLORE_PREFIX, name, span = name.span());
    let for_test: Vec<_> =
        function.attrs.extract_if(.., |attribute| attribute.path().is_ident("ignore")).collect();
    let call = quote!(#name(#(#arguments),*));
    let (header, call) = match (is_async, executors.is_empty()) {
        (false, _) => (quote!(#[test]), call),
        (true, true) => (quote!(#[test]), quote!(::moles::__private::block_on(#call))),
        (true, false) => (quote!(#(#executors)* async), quote!(#call.await)),
    };
    // A call of an `async fn` would run nothing, so an emitted case goes through the test.
    let entry = if is_async { &test } else { &name };
    Ok(quote! {
        #[cfg(test)]
        #function

        #(#for_test)*
        #header fn #test() #output {
            ::moles::__private::parameters(#names, #entry as *const ());
            #(::moles::allow_panic(#allowed);)*
            #call
        }
    })
}

/// The owned type to choose for a parameter of type `&borrowed`: `Vec<T>` for `[T]`, and `String`
/// for `str`.
fn owner(borrowed: &Type) -> TokenStream {
    match borrowed {
        Type::Slice(syn::TypeSlice { elem, .. }) => quote!(::std::vec::Vec<#elem>),
        Type::Path(path) if path.path.is_ident("str") => quote!(::std::string::String),
        other => other.to_token_stream(),
    }
}

/// The function that a `#[choose(factory = function)]` among these attributes names, if there is
/// one.
fn factory(attributes: &[Attribute]) -> syn::Result<Option<Expr>> {
    let mut found = None;
    for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("choose")) {
        attribute.parse_nested_meta(|option| match option.path.is_ident("factory") {
            true => option.value()?.parse().map(|function| found = Some(function)),
            false => Err(option.error("expected `factory = function`")),
        })?;
    }
    Ok(found)
}

pub fn derive(mut input: DeriveInput) -> syn::Result<TokenStream> {
    let name = &input.ident;
    let body = match (factory(&input.attrs)?, &input.data) {
        (Some(factory), _) => {
            quote_spanned!(factory.span()=> ::moles::factory::<Self, _, _, _>(#factory))
        }
        (None, Data::Struct(data)) => construct(quote!(Self), &data.fields)?,
        (None, Data::Enum(data)) if !data.variants.is_empty() => {
            // The first variant is the default, so it must not be one that holds the enum again.
            let mut variants: Vec<_> = data.variants.iter().collect();
            variants.sort_by_key(|variant| mentions(variant.fields.to_token_stream(), name));
            let names: Vec<_> =
                variants.iter().map(|variant| variant.ident.unraw().to_string()).collect();
            let arms = variants.iter().zip(&names).enumerate().map(
                |(index, (syn::Variant { ident, fields, .. }, name))| {
                    let value = construct(quote!(Self::#ident), fields)?;
                    Ok(if fields.is_empty() {
                        quote!(#index => #value)
                    } else {
                        quote!(#index => ::moles::__private::payload(#name, || #value))
                    })
                },
            );
            let (arms, names) = (arms.collect::<syn::Result<Vec<_>>>()?, names.join(" "));
            quote!(match ::moles::__private::variant(#names) { #(#arms,)* _ => ::core::unreachable!() })
        }
        _ => {
            return Err(syn::Error::new_spanned(
                name,
                "`Choose` can be derived for a struct, or for an enum with a variant",
            ));
        }
    };
    for parameter in input.generics.type_params_mut() {
        parameter.bounds.push(parse_quote!(::moles::Choose));
    }
    let (parameters, arguments, conditions) = input.generics.split_for_impl();
    Ok(quote! {
        #[automatically_derived]
        impl #parameters ::moles::Choose for #name #arguments #conditions {
            const IS_PLAIN: bool = true;

            fn choose() -> Self {
                #body
            }
        }
    })
}

/// For `#[derive(Choose)]`, generates an expression that builds the struct or variant named by
/// `path`, with a value from the explorer for each field.
fn construct(path: TokenStream, fields: &Fields) -> syn::Result<TokenStream> {
    let values = fields.iter().zip(fields.members()).enumerate().map(|(index, (field, member))| {
        let ty = &field.ty;
        let choose = match factory(&field.attrs)? {
            Some(factory) => {
                quote_spanned!(factory.span()=> ::moles::factory::<#ty, _, _, _>(#factory))
            }
            None => quote_spanned!(ty.span()=> ::moles::__private::whole::<#ty>()),
        };
        Ok(match field.ident.as_ref().map(|name| name.unraw().to_string()) {
            Some(name) => quote!(#member: ::moles::__private::field_with(#name, || #choose)),
            None if fields.len() == 1 => quote!(#member: #choose),
            None => quote!(#member: ::moles::__private::element_with(#index, || #choose)),
        })
    });
    let values = values.collect::<syn::Result<Vec<_>>>()?;
    Ok(quote!(#path { #(#values),* }))
}

/// Whether `tokens` contain the identifier `name` or `Self`, at any depth.
pub fn mentions(tokens: TokenStream, name: &syn::Ident) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Ident(ident) => ident == *name || ident == "Self",
        TokenTree::Group(group) => mentions(group.stream(), name),
        _ => false,
    })
}
