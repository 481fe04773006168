//! Walks the syntax of one module, and records what the module defines and what it refers to.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Attribute, Expr, Ident, Item, Meta, Pat, UseTree, Visibility};

use crate::model::{FieldAccess, Module, Use, WrittenPath};
use crate::syntax::{field_name, is_test_only, line, named_type, segments, visible_in, word};
use crate::tokens::{self, Found};

/// Scans the module at `path`, whose `items` are in `file`. Its children are not entered.
pub(crate) fn scan(path: &[String], file: &std::path::Path, items: &[Item]) -> Module {
    let mut scanner = Scanner {
        path,
        module: Module { file: file.to_owned(), ..Module::default() },
        self_type: None,
        variables: BTreeSet::new(),
        parameter_types: BTreeMap::new(),
    };
    items.iter().for_each(|item| scanner.visit_item(item));
    scanner.module
}

struct Scanner<'a> {
    path: &'a [String],
    module: Module,
    /// What `Self` means in the `impl` block that is being walked.
    self_type: Option<Vec<String>>,
    /// The variables of the function that is being walked. They hide items of the same name.
    variables: BTreeSet<String>,
    /// The types of that function's parameters, `self` among them.
    parameter_types: BTreeMap<String, Vec<String>>,
}

impl Scanner<'_> {
    fn add_use(&mut self, tree: &UseTree, mut segments: Vec<String>, visibility: &Visibility) {
        let mut extend = |ident: &Ident| {
            if ident != "self" || segments.is_empty() {
                segments.push(word(ident));
            }
        };
        let name = match tree {
            UseTree::Path(branch) => {
                extend(&branch.ident);
                return self.add_use(&branch.tree, segments, visibility);
            }
            UseTree::Group(group) => {
                let trees = group.items.iter();
                return trees.for_each(|tree| self.add_use(tree, segments.clone(), visibility));
            }
            UseTree::Name(leaf) => {
                extend(&leaf.ident);
                segments.last().cloned()
            }
            UseTree::Rename(leaf) => {
                extend(&leaf.ident);
                Some(word(&leaf.rename))
            }
            UseTree::Glob(_) => None,
        };
        self.module.uses.push(Use {
            path: WrittenPath { segments, line: line(tree) },
            name,
            visible_in: visible_in(self.path, visibility),
            is_reexport: !matches!(visibility, Visibility::Inherited),
        });
    }

    fn add_inline_path(&mut self, path: WrittenPath) {
        if !matches!(path.segments.as_slice(), [only] if self.variables.contains(only)) {
            self.module.inline_paths.push(path);
        }
    }

    fn add_tokens(&mut self, stream: &TokenStream) {
        for found in tokens::search(stream.clone()) {
            match found {
                Found::Path(path) => self.add_inline_path(path),
                Found::Field { variable, field, line } => {
                    self.add_access_through(&variable, field, line);
                }
            }
        }
    }

    fn add_access_through(&mut self, variable: &str, field: String, line: usize) {
        if let Some(owner) = self.parameter_types.get(variable) {
            self.add_access(owner.clone(), field, line);
        }
    }

    fn add_access(&mut self, owner: Vec<String>, field: String, line: usize) {
        let segments = match &self.self_type {
            Some(self_type) if owner == ["Self"] => self_type.clone(),
            _ => owner,
        };
        let owner = WrittenPath { segments, line };
        self.module.field_accesses.push(FieldAccess { owner, field });
    }

    /// Records the accesses of `Owner(first, second)`, as an expression or as a pattern.
    fn add_tuple_accesses(&mut self, owner: &syn::Path, fields: usize) {
        for index in 0..fields {
            self.add_access(segments(owner), index.to_string(), line(owner));
        }
    }

    /// Runs `walk` on an item, unless the item is for tests only. Each item has its own variables.
    fn enter(&mut self, attributes: &[Attribute], walk: impl FnOnce(&mut Self)) {
        if !is_test_only(attributes) {
            let outer = (mem::take(&mut self.variables), mem::take(&mut self.parameter_types));
            walk(self);
            (self.variables, self.parameter_types) = outer;
        }
    }
}

impl<'ast> Visit<'ast> for Scanner<'_> {
    fn visit_item(&mut self, item: &'ast Item) {
        let (attributes, definition) = match item {
            Item::Const(item) => (&item.attrs, Some((&item.ident, &item.vis))),
            Item::Enum(item) => (&item.attrs, Some((&item.ident, &item.vis))),
            Item::Fn(item) => (&item.attrs, Some((&item.sig.ident, &item.vis))),
            Item::Static(item) => (&item.attrs, Some((&item.ident, &item.vis))),
            Item::Struct(item) => (&item.attrs, Some((&item.ident, &item.vis))),
            Item::Trait(item) => (&item.attrs, Some((&item.ident, &item.vis))),
            Item::Type(item) => (&item.attrs, Some((&item.ident, &item.vis))),
            Item::Union(item) => (&item.attrs, Some((&item.ident, &item.vis))),
            Item::ForeignMod(item) => (&item.attrs, None),
            Item::Impl(item) => (&item.attrs, None),
            Item::Macro(item) => (&item.attrs, None),
            Item::Mod(item) => (&item.attrs, None),
            Item::Use(item) => (&item.attrs, None),
            _ => return,
        };
        self.enter(attributes, |scanner| {
            if let Some((name, visibility)) = definition {
                let visible_in = visible_in(scanner.path, visibility);
                scanner.module.items.insert(word(name), visible_in);
            }
            visit::visit_item(scanner, item);
        });
    }

    fn visit_impl_item_fn(&mut self, item: &'ast syn::ImplItemFn) {
        self.enter(&item.attrs, |scanner| visit::visit_impl_item_fn(scanner, item));
    }

    fn visit_impl_item_const(&mut self, item: &'ast syn::ImplItemConst) {
        self.enter(&item.attrs, |scanner| visit::visit_impl_item_const(scanner, item));
    }

    fn visit_trait_item_fn(&mut self, item: &'ast syn::TraitItemFn) {
        self.enter(&item.attrs, |scanner| visit::visit_trait_item_fn(scanner, item));
    }

    fn visit_field(&mut self, field: &'ast syn::Field) {
        self.enter(&field.attrs, |scanner| visit::visit_field(scanner, field));
    }

    fn visit_variant(&mut self, variant: &'ast syn::Variant) {
        self.enter(&variant.attrs, |scanner| visit::visit_variant(scanner, variant));
    }

    fn visit_stmt(&mut self, statement: &'ast syn::Stmt) {
        let attributes: &[Attribute] = match statement {
            syn::Stmt::Local(local) => &local.attrs,
            syn::Stmt::Macro(call) => &call.attrs,
            syn::Stmt::Expr(Expr::Block(block), _) => &block.attrs,
            syn::Stmt::Expr(Expr::Call(call), _) => &call.attrs,
            syn::Stmt::Expr(Expr::MethodCall(call), _) => &call.attrs,
            syn::Stmt::Expr(Expr::If(branch), _) => &branch.attrs,
            _ => &[],
        };
        if !is_test_only(attributes) {
            visit::visit_stmt(self, statement);
        }
    }

    fn visit_local(&mut self, local: &'ast syn::Local) {
        // In `let name = name()`, the value is computed before the variable hides the function.
        local.init.iter().for_each(|value| self.visit_local_init(value));
        self.visit_pat(&local.pat);
    }

    fn visit_item_mod(&mut self, item: &'ast syn::ItemMod) {
        let visible_in = visible_in(self.path, &item.vis);
        self.module.children.insert(word(&item.ident), visible_in);
    }

    fn visit_item_use(&mut self, item: &'ast syn::ItemUse) {
        if item.leading_colon.is_none() {
            self.add_use(&item.tree, Vec::new(), &item.vis);
        }
    }

    fn visit_item_struct(&mut self, item: &'ast syn::ItemStruct) {
        let fields = item.fields.iter().zip(item.fields.members());
        let private = fields.filter(|(field, _)| matches!(field.vis, Visibility::Inherited));
        let names = private.map(|(_, member)| field_name(&member)).collect();
        self.module.private_fields.insert(word(&item.ident), names);
        visit::visit_item_struct(self, item);
    }

    fn visit_item_impl(&mut self, item: &'ast syn::ItemImpl) {
        let self_type = named_type(&item.self_ty);
        if let (None, Some(segments)) = (&item.trait_, self_type.clone()) {
            self.module.inherent_impls.push(WrittenPath { segments, line: line(&item.self_ty) });
        }
        let outer = mem::replace(&mut self.self_type, self_type);
        visit::visit_item_impl(self, item);
        self.self_type = outer;
    }

    fn visit_item_macro(&mut self, item: &'ast syn::ItemMacro) {
        if let Some(name) = &item.ident {
            self.module.items.insert(word(name), self.path.to_vec());
        }
        let words = item.mac.tokens.clone().into_iter().filter_map(|token| match token {
            TokenTree::Ident(ident) => Some(word(&ident)),
            _ => None,
        });
        self.module.macro_items.extend(words.filter(|word| word.starts_with(char::is_uppercase)));
        self.visit_macro(&item.mac);
    }

    fn visit_macro(&mut self, call: &'ast syn::Macro) {
        self.visit_path(&call.path);
        self.add_tokens(&call.tokens);
    }

    fn visit_attribute(&mut self, attribute: &'ast Attribute) {
        if let Meta::List(list) = &attribute.meta {
            // A lone word in an attribute is a keyword of that attribute, and not an item.
            for found in tokens::search(list.tokens.clone()) {
                if let Found::Path(path) = found
                    && path.segments.len() > 1
                {
                    self.add_inline_path(path);
                }
            }
        }
    }

    /// The path in `pub(in path)` imports nothing.
    fn visit_visibility(&mut self, _: &'ast Visibility) {}

    fn visit_path(&mut self, path: &'ast syn::Path) {
        if path.leading_colon.is_none() {
            self.add_inline_path(WrittenPath { segments: segments(path), line: line(path) });
        }
        visit::visit_path(self, path);
    }

    fn visit_pat_ident(&mut self, pattern: &'ast syn::PatIdent) {
        let name = word(&pattern.ident);
        // By Rust's naming convention, a capitalised pattern is a constant or a variant.
        if name.starts_with(char::is_uppercase) {
            self.add_inline_path(WrittenPath { segments: vec![name], line: line(pattern) });
        } else {
            self.parameter_types.remove(&name);
            self.variables.insert(name);
        }
        visit::visit_pat_ident(self, pattern);
    }

    fn visit_receiver(&mut self, _: &'ast syn::Receiver) {
        self.parameter_types.insert("self".to_owned(), vec!["Self".to_owned()]);
    }

    fn visit_pat_type(&mut self, parameter: &'ast syn::PatType) {
        visit::visit_pat_type(self, parameter);
        if let (Pat::Ident(name), Some(path)) = (&*parameter.pat, named_type(&parameter.ty)) {
            self.parameter_types.insert(word(&name.ident), path);
        }
    }

    fn visit_expr_field(&mut self, access: &'ast syn::ExprField) {
        if let Expr::Path(base) = &*access.base
            && let Some(variable) = base.path.get_ident()
        {
            let member = &access.member;
            self.add_access_through(&word(variable), field_name(member), line(member));
        }
        visit::visit_expr_field(self, access);
    }

    fn visit_expr_struct(&mut self, literal: &'ast syn::ExprStruct) {
        for field in &literal.fields {
            self.add_access(
                segments(&literal.path),
                field_name(&field.member),
                line(&field.member),
            );
        }
        visit::visit_expr_struct(self, literal);
    }

    fn visit_pat_struct(&mut self, pattern: &'ast syn::PatStruct) {
        for field in &pattern.fields {
            self.add_access(
                segments(&pattern.path),
                field_name(&field.member),
                line(&field.member),
            );
        }
        visit::visit_pat_struct(self, pattern);
    }

    fn visit_expr_call(&mut self, call: &'ast syn::ExprCall) {
        if let Expr::Path(callee) = &*call.func {
            self.add_tuple_accesses(&callee.path, call.args.len());
        }
        visit::visit_expr_call(self, call);
    }

    fn visit_pat_tuple_struct(&mut self, pattern: &'ast syn::PatTupleStruct) {
        self.add_tuple_accesses(&pattern.path, pattern.elems.len());
        visit::visit_pat_tuple_struct(self, pattern);
    }
}
