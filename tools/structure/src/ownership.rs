//! The rule that a type keeps to its file: its inherent methods are in one file, and its private
//! fields are touched only in the file that defines it.

use std::collections::BTreeMap;
use std::path::Path;

use crate::finding::{Finding, Rule, Site};
use crate::model::{ModulePath, Modules, WrittenPath, spell};
use crate::resolve::{Target, resolve};

/// A type's defining module and name. Types of the same name in different modules differ.
type TypeId = (ModulePath, String);

/// For each type, the first offending line of each file.
type Sites<'a> = BTreeMap<TypeId, BTreeMap<&'a Path, Site>>;

pub(crate) fn check(modules: &Modules) -> Vec<Finding> {
    let (mut impls, mut accesses) = (Sites::new(), Sites::new());
    for (path, module) in modules {
        let site = |line, note| Site { file: module.file.clone(), line, note };
        for written in &module.inherent_impls {
            let Some(id) = type_named(modules, path, written) else { continue };
            let note = format!("impl {}", id.1);
            impls.entry(id).or_default().entry(&module.file).or_insert(site(written.line, note));
        }
        // Rust itself keeps private fields from all but the defining module and its descendants,
        // so in any other module the access is to something else of that name.
        for access in &module.field_accesses {
            let Some(id) = type_named(modules, path, &access.owner) else { continue };
            let home = &modules[&id.0];
            let is_private =
                home.private_fields.get(&id.1).is_some_and(|fields| fields.contains(&access.field));
            if is_private && home.file != module.file && path.starts_with(&id.0) {
                let site = site(access.owner.line, format!("touches `{}`", access.field));
                accesses.entry(id).or_default().entry(&module.file).or_insert(site);
            }
        }
    }
    impls.retain(|_, files| files.len() > 1);
    findings(impls, Rule::MethodsInOneFile, "has methods in more than one file")
        .chain(findings(
            accesses,
            Rule::FieldsInOwnFile,
            "has private fields that other files touch",
        ))
        .collect()
}

fn type_named(modules: &Modules, from: &[String], path: &WrittenPath) -> Option<TypeId> {
    // In `Type::function(argument)` and `Type::Variant { .. }`, the path goes on past the type.
    let shorter = WrittenPath { segments: path.segments.split_last()?.1.to_vec(), ..*path };
    let is_module = |target: &Target| matches!(target, Target::Module(_));
    if !resolve(modules, from, &shorter).iter().any(is_module) {
        return None;
    }
    resolve(modules, from, path).into_iter().find_map(|target| match target {
        Target::Item(module, name) => Some((module, name)),
        _ => None,
    })
}

fn findings(sites: Sites, rule: Rule, problem: &str) -> impl Iterator<Item = Finding> {
    sites.into_iter().map(move |((module, name), files)| Finding {
        rule,
        summary: format!("`{}::{name}` {problem}", spell(&module)),
        sites: files.into_values().collect(),
    })
}
