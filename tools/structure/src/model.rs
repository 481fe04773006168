//! What the rules need to know about a crate's source, as plain data.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

/// The names that lead from the crate root to a module. The root's own path is empty.
pub(crate) type ModulePath = Vec<String>;

/// Every module of a crate, but for those that only tests compile.
pub(crate) type Modules = BTreeMap<ModulePath, Module>;

#[derive(Default)]
pub(crate) struct Module {
    pub(crate) file: PathBuf,
    /// The child modules, each with the module within which it is visible.
    pub(crate) children: BTreeMap<String, ModulePath>,
    /// The other items that are defined here, likewise.
    pub(crate) items: BTreeMap<String, ModulePath>,
    /// Capitalised words that are passed to a macro in the place of an item. The macro probably
    /// defines types with these names.
    pub(crate) macro_items: BTreeSet<String>,
    /// The private fields of each struct. A tuple struct's fields are named "0", "1" and so on.
    pub(crate) private_fields: BTreeMap<String, BTreeSet<String>>,
    pub(crate) uses: Vec<Use>,
    /// The paths that are written outside `use` declarations.
    pub(crate) inline_paths: Vec<WrittenPath>,
    /// The type of each inherent `impl` block.
    pub(crate) inherent_impls: Vec<WrittenPath>,
    pub(crate) field_accesses: Vec<FieldAccess>,
}

/// A path as the source spells it, before it is resolved.
#[derive(Clone)]
pub(crate) struct WrittenPath {
    pub(crate) segments: Vec<String>,
    pub(crate) line: usize,
}

/// One leaf of a `use` tree.
pub(crate) struct Use {
    pub(crate) path: WrittenPath,
    /// The name that it brings into scope, or `None` for a glob.
    pub(crate) name: Option<String>,
    /// The module within which the name is visible.
    pub(crate) visible_in: ModulePath,
    /// Whether it has a `pub` of any kind.
    pub(crate) is_reexport: bool,
}

/// A place where a field is read, written, initialised or matched.
pub(crate) struct FieldAccess {
    /// The type that has the field, with the line of the access.
    pub(crate) owner: WrittenPath,
    pub(crate) field: String,
}

/// A module's path as Rust spells it, such as `crate::shard::store`.
pub(crate) fn spell(module: &[String]) -> String {
    module.iter().fold("crate".to_owned(), |path, name| path + "::" + name)
}
