//! The order of the modules: imports point down, and no job knows another.

use std::collections::BTreeSet;

use crate::support::repository;

const JOBS: [&str; 5] = ["mascon", "daily", "assimilate", "separate", "sealevel"];
/// From the top.
const LAYERS: [&[&str]; 12] = [
    &["api", "cli"],
    &["jobs"],
    &JOBS,
    &["run"],
    &["report"],
    &["series"],
    &["formats"],
    &["gravity"],
    &["earth"],
    &["cluster"],
    &["linalg"],
    &["error"],
];

struct SourceFile {
    /// Below `src`.
    path: String,
    module: String,
    /// Without comments.
    code: String,
}

fn sources() -> Vec<SourceFile> {
    let root = repository("src");
    let pattern = format!("{}/**/*.rs", glob::Pattern::escape(root.to_str().unwrap()));
    let read = |file: std::path::PathBuf| {
        let path = file.strip_prefix(&root).unwrap().to_str().unwrap().to_owned();
        let text = std::fs::read_to_string(&file).unwrap();
        let code =
            text.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n");
        SourceFile { module: path.split(['/', '.']).next().unwrap().into(), path, code }
    };
    let files = glob::glob(&pattern).unwrap().map(|file| read(file.unwrap()));
    files.filter(|file| !["lib", "main"].contains(&file.module.as_str())).collect()
}

fn is_in_word(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

/// The word after each `prefix` that starts a path.
fn words_after<'a>(code: &'a str, prefix: &'a str) -> impl Iterator<Item = &'a str> {
    let starts =
        code.match_indices(prefix).filter(|(at, _)| !code[..*at].ends_with(|c| is_in_word(c) || c == ':'));
    starts.map(|(at, _)| code[at + prefix.len()..].split(|letter| !is_in_word(letter)).next().unwrap())
}

fn depth(module: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&module))
}

#[test]
fn imports_point_down() {
    let (mut faults, mut edges) = (BTreeSet::new(), 0);
    for SourceFile { path, module, code } in sources() {
        let own = depth(&module).unwrap_or_else(|| panic!("{module} is in no layer"));
        // `crate::{..}` gives an empty word, and is refused since it would hide its imports from this test.
        for imported in words_after(&code, "crate::").filter(|&imported| imported != module) {
            edges += 1;
            if depth(imported).is_none_or(|its| its <= own) {
                faults.insert(format!("{path} imports crate::{imported}"));
            }
        }
    }
    assert!(edges > 100 && faults.is_empty(), "{faults:#?}");
}

#[test]
fn one_module_imports_mpi() {
    let sources = sources();
    let users = sources.iter().filter(|file| words_after(&file.code, "mpi::").next().is_some());
    assert_eq!(users.map(|file| file.module.as_str()).collect::<BTreeSet<_>>(), ["cluster"].into());
}

#[test]
fn every_dependency_is_used() {
    let manifest: toml::Table = std::fs::read_to_string(repository("Cargo.toml")).unwrap().parse().unwrap();
    let sources = sources();
    let is_used = |name: &&String| {
        let path = format!("{}::", name.replace('-', "_"));
        let own_module = format!("mod {name};");
        sources
            .iter()
            .any(|file| words_after(&file.code, &path).next().is_some() && !file.code.contains(&own_module))
    };
    let tables =
        ["dependencies", "dev-dependencies"].into_iter().filter_map(|name| manifest.get(name)?.as_table());
    let unused: Vec<_> = tables.flat_map(toml::Table::keys).filter(|name| !is_used(name)).collect();
    assert!(unused.is_empty(), "{unused:?}");
}
