//! Follows a written path, through `use` declarations and globs, to the module that defines what
//! the path names.

use std::collections::BTreeSet;

use crate::model::{ModulePath, Modules, WrittenPath, spell};

/// What a path names.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Target {
    Module(ModulePath),
    /// An item of this crate, by its module and its name there.
    Item(ModulePath, String),
    /// Something of another crate.
    External,
}

/// A place where one module depends on another module of the same crate.
pub(crate) struct Import<'a> {
    pub(crate) from: &'a ModulePath,
    /// The module that defines what is imported.
    pub(crate) to: ModulePath,
    /// The full path of what is imported.
    pub(crate) what: String,
    pub(crate) line: usize,
}

/// Every import of the crate, in the order of the modules and then of the lines.
pub(crate) fn imports(modules: &Modules) -> Vec<Import<'_>> {
    let mut imports = Vec::new();
    for (from, module) in modules {
        let mut add = |target, path: &WrittenPath| {
            let (what, to) = match target {
                Target::Item(to, name) => (format!("{}::{name}", spell(&to)), to),
                // Naming an enclosing module, as `use super::*` does, says nothing about which of
                // its items are used. The paths that name those items do.
                Target::Module(to) if !from.starts_with(&to) => (spell(&to), to),
                _ => return,
            };
            imports.push(Import { from, to, what, line: path.line });
        };
        for declaration in &module.uses {
            for target in resolve(modules, from, &declaration.path) {
                // A folder that re-exports a part of itself does not thereby use that part.
                let is_within = match &target {
                    Target::Module(to) | Target::Item(to, _) => to.starts_with(from),
                    Target::External => false,
                };
                if !(declaration.is_reexport && is_within) {
                    add(target, &declaration.path);
                }
            }
        }
        for path in &module.inline_paths {
            // Outside a `use`, a lone word with a module's name is a variable or a function.
            let targets = resolve(modules, from, path).into_iter();
            targets
                .filter(|target| path.segments.len() > 1 || matches!(target, Target::Item(..)))
                .for_each(|target| add(target, path));
        }
    }
    imports.retain(|import| *import.from != import.to);
    imports.sort_by_key(|import| (import.from, import.line));
    imports
}

/// What `path` names when it is written in the module `from`. There may be several answers, since
/// a module and a function can share a name.
pub(crate) fn resolve(modules: &Modules, from: &[String], path: &WrittenPath) -> BTreeSet<Target> {
    Resolver { modules, in_progress: Vec::new() }.path(from, &path.segments)
}

struct Resolver<'a> {
    modules: &'a Modules,
    /// The names that are being looked up, each with its module. Globs may import one another, so
    /// the search would not end without this list.
    in_progress: Vec<(ModulePath, String)>,
}

impl Resolver<'_> {
    fn path(&mut self, from: &[String], segments: &[String]) -> BTreeSet<Target> {
        let mut targets = BTreeSet::from([Target::Module(from.to_vec())]);
        for (position, segment) in segments.iter().enumerate() {
            // Modules sort first. If there is none, the rest of the path names a variant or an
            // associated item, and the type that has it is the answer.
            let Some(Target::Module(module)) = targets.first().cloned() else { break };
            targets = match segment.as_str() {
                "crate" => [Target::Module(ModulePath::new())].into(),
                "self" => [Target::Module(module)].into(),
                "super" => [Target::Module(module[..module.len().saturating_sub(1)].into())].into(),
                name => self.name(&module, name, from),
            };
            if targets.is_empty() && position == 0 {
                return [Target::External].into();
            }
        }
        targets
    }

    /// What `name` means in the module `owner`, as far as the module `viewer` may see it.
    fn name(&mut self, owner: &[String], name: &str, viewer: &[String]) -> BTreeSet<Target> {
        let mut targets = BTreeSet::new();
        let Some(module) = self.modules.get(owner) else { return targets };
        if module.children.get(name).is_some_and(|visible_in| viewer.starts_with(visible_in)) {
            targets.insert(Target::Module([owner, &[name.to_owned()]].concat()));
        }
        let item = Target::Item(owner.to_vec(), name.to_owned());
        if module.items.get(name).is_some_and(|visible_in| viewer.starts_with(visible_in)) {
            targets.insert(item.clone());
        }

        let search = (owner.to_vec(), name.to_owned());
        if self.in_progress.contains(&search) {
            return targets;
        }
        self.in_progress.push(search);
        let visible = || module.uses.iter().filter(|used| viewer.starts_with(&used.visible_in));
        for named in visible().filter(|used| used.name.as_deref() == Some(name)) {
            targets.extend(self.path(owner, &named.path.segments));
        }
        // A name that is defined or imported outright hides the names that globs bring.
        if targets.is_empty() {
            for glob in visible().filter(|used| used.name.is_none()) {
                if let Some(Target::Module(source)) = self.path(owner, &glob.path.segments).first()
                {
                    targets.extend(self.name(source, name, owner));
                }
            }
        }
        self.in_progress.pop();

        let is_imported = module.uses.iter().any(|used| used.name.as_deref() == Some(name));
        if targets.is_empty() && !is_imported && module.macro_items.contains(name) {
            targets.insert(item);
        }
        targets
    }
}
