//! Small questions about single pieces of syntax.

use syn::ext::IdentExt;
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::{Attribute, Ident, Member, Meta, Token, Type, Visibility};

use crate::model::ModulePath;

/// Whether `attributes` keep their item out of every build but that of the tests.
pub(crate) fn is_test_only(attributes: &[Attribute]) -> bool {
    attributes.iter().any(|attribute| requires_test(&attribute.meta))
}

fn requires_test(condition: &Meta) -> bool {
    match condition {
        Meta::Path(path) => path.is_ident("test"),
        Meta::List(list) if list.path.is_ident("cfg") || list.path.is_ident("all") => list
            .parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated)
            .is_ok_and(|conditions| conditions.iter().any(requires_test)),
        _ => false,
    }
}

/// The module within which an item with `visibility` can be named, if it is in the module `home`.
pub(crate) fn visible_in(home: &[String], visibility: &Visibility) -> ModulePath {
    let restriction = match visibility {
        Visibility::Public(_) => return ModulePath::new(),
        Visibility::Inherited => return home.to_vec(),
        Visibility::Restricted(restricted) => segments(&restricted.path),
    };
    let mut module = home.to_vec();
    for segment in restriction {
        match segment.as_str() {
            "crate" => module.clear(),
            "super" => drop(module.pop()),
            "self" => {}
            _ => module.push(segment),
        }
    }
    module
}

/// The path of a type such as `Name<T>` or `&mut Name`.
pub(crate) fn named_type(written: &Type) -> Option<Vec<String>> {
    match written {
        Type::Path(named) => Some(segments(&named.path)),
        Type::Reference(reference) => named_type(&reference.elem),
        _ => None,
    }
}

pub(crate) fn field_name(member: &Member) -> String {
    match member {
        Member::Named(name) => word(name),
        Member::Unnamed(position) => position.index.to_string(),
    }
}

pub(crate) fn segments(path: &syn::Path) -> Vec<String> {
    path.segments.iter().map(|segment| word(&segment.ident)).collect()
}

pub(crate) fn word(ident: &Ident) -> String {
    ident.unraw().to_string()
}

pub(crate) fn line(syntax: &impl Spanned) -> usize {
    syntax.span().start().line
}
