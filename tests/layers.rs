//! The source keeps its layers, so that a reader can take one folder at a time.
//!
//! A folder imports only from those that `src/lib.rs` declares before it. Within a folder, no two
//! files or subfolders import each other.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use syn::visit::{self, Visit};
use syn::{Item, ItemMod, ItemUse, UseTree};

/// The path of a module from the root of the crate, such as `["index", "grid"]`.
type Module = Vec<String>;

/// The text of each file, by its module.
type Sources = BTreeMap<Module, String>;

/// Finds every path in one file that starts with `crate` or `super`, and makes it absolute.
struct PathFinder {
    module: Module,
    found: Vec<Module>,
}

impl PathFinder {
    fn add(&mut self, segments: &[String]) {
        let supers = segments.iter().take_while(|segment| *segment == "super").count();
        if segments.first().is_some_and(|first| first == "crate") {
            self.found.push(segments[1..].to_vec());
        } else if supers > 0 {
            let ancestor = &self.module[..self.module.len() - supers];
            self.found.push([ancestor, &segments[supers..]].concat());
        }
    }

    fn add_tree(&mut self, before: &[String], tree: &UseTree) {
        let with = |name: &syn::Ident| [before, &[name.to_string()]].concat();
        match tree {
            UseTree::Path(path) => self.add_tree(&with(&path.ident), &path.tree),
            UseTree::Name(name) => self.add(&with(&name.ident)),
            UseTree::Rename(rename) => self.add(&with(&rename.ident)),
            UseTree::Glob(_) => self.add(before),
            UseTree::Group(group) => {
                group.items.iter().for_each(|tree| self.add_tree(before, tree))
            }
        }
    }
}

impl Visit<'_> for PathFinder {
    fn visit_item_use(&mut self, item: &ItemUse) {
        self.add_tree(&[], &item.tree);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        let segments: Vec<_> = path.segments.iter().map(|part| part.ident.to_string()).collect();
        self.add(&segments);
        visit::visit_path(self, path);
    }

    fn visit_item_mod(&mut self, item: &ItemMod) {
        self.module.push(item.ident.to_string());
        visit::visit_item_mod(self, item);
        self.module.pop();
    }

    /// `pub(in crate::sql)` imports nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}

fn read_sources(folder: &Path, module: &[String], sources: &mut Sources) {
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let is_own_file = name == "mod" || name == "lib";
        let module = if is_own_file { module.to_vec() } else { [module, &[name]].concat() };
        if path.is_dir() && module != ["bin"] {
            read_sources(&path, &module, sources);
        } else if path.extension().is_some_and(|ending| ending == "rs") {
            sources.insert(module, std::fs::read_to_string(&path).unwrap());
        }
    }
}

/// A sentence for each import that breaks a rule.
fn faults(sources: &Sources) -> BTreeSet<String> {
    let root = syn::parse_file(&sources[&Module::new()]).unwrap();
    let mut layers = Vec::new();
    for item in root.items {
        if let Item::Mod(module) = item {
            layers.push(module.ident.to_string());
        }
    }
    let layer = |name: &String| layers.iter().position(|layer| layer == name);

    let mut faults = BTreeSet::new();
    let mut between_siblings = BTreeSet::new();
    for (module, text) in sources.iter().filter(|(module, _)| !module.is_empty()) {
        let mut finder = PathFinder { module: module.clone(), found: Vec::new() };
        finder.visit_file(&syn::parse_file(text).unwrap());
        for path in finder.found {
            // What the root exports may come from any layer, so it is not to be imported from there.
            let is_earlier = |name| layer(name).is_some() && layer(name) <= layer(&module[0]);
            if !path.first().is_some_and(is_earlier) {
                faults.insert(format!("{} imports crate::{}", module.join("::"), path.join("::")));
            }
            let shared = module.iter().zip(&path).take_while(|(a, b)| a == b).count();
            if let (Some(from), Some(to)) = (module.get(..=shared), path.get(..=shared)) {
                between_siblings.insert((from.join("::"), to.join("::")));
            }
        }
    }
    for (from, to) in &between_siblings {
        if from < to && between_siblings.contains(&(to.clone(), from.clone())) {
            faults.insert(format!("{from} and {to} import each other"));
        }
    }
    faults
}

#[test]
fn the_source_keeps_its_layers() {
    let mut sources = Sources::new();
    read_sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[], &mut sources);
    assert!(sources.len() > 100);
    assert_eq!(faults(&sources), BTreeSet::new());
}

#[test]
fn each_way_of_breaking_the_layers_is_found() {
    let files = [
        ("", "mod low; mod high; pub use high::Top;"),
        ("low", "mod a; mod b; use crate::{high::Top as T};"),
        ("low a", "use super::b::B; fn f() { super::super::high::g(); }"),
        ("low b", "use crate::low::a::A; mod tests { use super::*; use crate::Top; }"),
        ("high", "use crate::low::{a, b};"),
    ];
    let module = |name: &str| name.split_whitespace().map(str::to_owned).collect();
    let sources = files.iter().map(|(name, text)| (module(name), (*text).to_owned())).collect();
    let expected = [
        "high and low import each other",
        "low imports crate::high::Top",
        "low::a and low::b import each other",
        "low::a imports crate::high::g",
        "low::b imports crate::Top",
    ];
    assert_eq!(Vec::from_iter(faults(&sources)), expected);
}
