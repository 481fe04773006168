//! Follows `mod` declarations from a crate's root file, and parses each file on the way.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use syn::{Expr, ExprLit, Item, ItemMod, Lit};

use crate::model::{ModulePath, Modules};
use crate::scan::scan;
use crate::syntax::{is_test_only, word};

/// Reads the crate whose `lib.rs` or `main.rs` is `root`.
pub(crate) fn modules(root: &Path) -> Result<Modules> {
    let mut modules = Modules::new();
    add_file(&mut modules, ModulePath::new(), root, &root.with_file_name(""))?;
    Ok(modules)
}

/// Adds the module in `file`, and its children, whose files are in `folder`.
fn add_file(modules: &mut Modules, path: ModulePath, file: &Path, folder: &Path) -> Result<()> {
    let text =
        fs::read_to_string(file).with_context(|| format!("cannot read {}", file.display()))?;
    let syntax = syn::parse_file(&text)
        .map_err(|error| anyhow!("{}:{}: {error}", file.display(), error.span().start().line))?;
    if is_test_only(&syntax.attrs) {
        return Ok(());
    }
    add_items(modules, path, &syntax.items, file, folder)
}

fn add_items(
    modules: &mut Modules,
    path: ModulePath,
    items: &[Item],
    file: &Path,
    folder: &Path,
) -> Result<()> {
    for item in items {
        let Item::Mod(child) = item else { continue };
        if is_test_only(&child.attrs) {
            continue;
        }
        let name = word(&child.ident);
        let child_folder = folder.join(&name);
        let child_path = [path.as_slice(), &[name]].concat();
        if let Some((_, items)) = &child.content {
            add_items(modules, child_path, items, file, &child_folder)?;
        } else if let Some(relative) = path_attribute(child) {
            let child_file = file.with_file_name(relative);
            add_file(modules, child_path, &child_file, &child_file.with_file_name(""))?;
        } else {
            let flat = child_folder.with_extension("rs");
            let child_file = if flat.is_file() { flat } else { child_folder.join("mod.rs") };
            add_file(modules, child_path, &child_file, &child_folder)?;
        }
    }
    let module = scan(&path, file, items);
    modules.insert(path, module);
    Ok(())
}

/// The file that `#[path = "..."]` names.
fn path_attribute(module: &ItemMod) -> Option<PathBuf> {
    let attribute = module.attrs.iter().find(|attribute| attribute.path().is_ident("path"))?;
    match &attribute.meta.require_name_value().ok()?.value {
        Expr::Lit(ExprLit { lit: Lit::Str(text), .. }) => Some(text.value().into()),
        _ => None,
    }
}
