//! The order of the modules: imports point down and form no circle, no job knows another, and all have one shape.

mod imports;

use std::collections::{BTreeMap, BTreeSet};

use self::imports::{circles, imports};
use crate::support::repository;

const JOBS: [&str; 6] = ["mascon", "daily", "assimilate", "separate", "sealevel", "track"];
/// From the top.
const LAYERS: [&[&str]; 13] = [
    &["api", "cli"],
    &["jobs"],
    &JOBS,
    &["run"],
    &["report"],
    &["series"],
    &["formats"],
    &["orbit"],
    &["gravity"],
    &["earth"],
    &["cluster"],
    &["linalg"],
    &["error"],
];

/// What every job's folder holds. Any further folder holds a part of its method.
const JOB_FILES: [&str; 6] = ["mod.rs", "job.rs", "template.toml", "problem.rs", "solve.rs", "solution.rs"];
/// Each is a folder, or one Rust file.
const JOB_PARTS: [&str; 6] = ["config", "input", "simulate", "result", "report", "tests"];

struct SourceFile {
    /// Below `src`.
    path: String,
    module: String,
    /// Without comments.
    code: String,
}

/// The Rust files in a folder of the repository, by their paths below it.
fn texts(folder: &str) -> BTreeMap<String, String> {
    let root = repository(folder);
    let pattern = format!("{}/**/*.rs", glob::Pattern::escape(root.to_str().unwrap()));
    let read = |file: std::path::PathBuf| {
        let path = file.strip_prefix(&root).unwrap().to_str().unwrap().to_owned();
        (path, std::fs::read_to_string(&file).unwrap())
    };
    glob::glob(&pattern).unwrap().map(|file| read(file.unwrap())).collect()
}

fn sources(folder: &str) -> Vec<SourceFile> {
    let describe = |(path, text): (String, String)| {
        let code =
            text.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n");
        SourceFile { module: module(&path, 0).into(), path, code }
    };
    let files = texts(folder).into_iter().map(describe);
    files.filter(|file| !["lib", "main"].contains(&file.module.as_str())).collect()
}

/// The module at this depth of a file's path: of `daily/input/days.rs`, `daily` at 0 and `input` at 1.
fn module(path: &str, depth: usize) -> &str {
    path.split(['/', '.']).nth(depth).unwrap_or_default()
}

/// Each import between two files for which `is_forbidden` holds.
fn forbidden_imports(is_forbidden: impl Fn(&str, &str) -> bool) -> Vec<String> {
    let imports = imports(&texts("src"));
    let pairs = imports.iter().flat_map(|(file, sources)| sources.iter().map(move |source| (file, source)));
    let forbidden = pairs.filter(|(file, source)| is_forbidden(file, source));
    forbidden.map(|(file, source)| format!("{file} imports {source}")).collect()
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

/// The modules at the top that the code names, test code included. A list of bare modules, `crate::{a, b}`, is
/// read; the entries of any other list are in no layer, and so are refused.
fn modules_named(code: &str) -> impl Iterator<Item = &str> {
    code.split("use crate::{").enumerate().flat_map(|(index, piece)| {
        let (list, rest) = if index == 0 { ("", piece) } else { piece.split_once("};").unwrap() };
        list.split(',').map(str::trim).filter(|name| !name.is_empty()).chain(words_after(rest, "crate::"))
    })
}

fn depth(module: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&module))
}

#[test]
fn imports_point_down() {
    let (mut faults, mut edges) = (BTreeSet::new(), 0);
    for SourceFile { path, module, code } in sources("src") {
        let own = depth(&module).unwrap_or_else(|| panic!("{module} is in no layer"));
        for imported in modules_named(&code).filter(|&imported| imported != module) {
            edges += 1;
            if depth(imported).is_none_or(|its| its <= own) {
                faults.insert(format!("{path} imports crate::{imported}"));
            }
        }
    }
    assert!(edges > 100 && faults.is_empty(), "{faults:#?}");
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let imports = imports(&texts("src"));
    let (circles, edges) = (circles(&imports), imports.values().map(BTreeSet::len).sum::<usize>());
    assert!(edges > 1000 && circles.is_empty(), "{edges} imports: {circles:#?}");
}

#[test]
fn the_api_and_the_command_line_do_not_know_each_other() {
    let faults = forbidden_imports(|file, source| {
        matches!((module(file, 0), module(source, 0)), ("api", "cli") | ("cli", "api"))
    });
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn the_methods_of_the_jobs_know_no_formats_and_no_input() {
    let faults = forbidden_imports(|file, source| {
        let is_in_folder = file.matches('/').count() > 1 && !JOB_PARTS.contains(&module(file, 1));
        let is_method = JOBS.contains(&module(file, 0)) && (is_in_folder || module(file, 1) == "solve");
        let is_input = JOBS.contains(&module(source, 0)) && module(source, 1) == "input";
        is_method && (is_input || module(source, 0) == "formats")
    });
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn the_folders_of_the_jobs_have_one_shape() {
    let mut faults = Vec::new();
    for job in JOBS {
        let folder = repository("src").join(job);
        let has = |name: &str| folder.join(name).exists();
        let parts = JOB_PARTS.into_iter().filter(|part| !has(&format!("{part}.rs")));
        let missing = JOB_FILES.into_iter().chain(parts).filter(|name| !has(name));
        faults.extend(missing.map(|name| format!("{job} lacks {name}")));
        for entry in folder.read_dir().unwrap().flatten().filter(|entry| entry.path().is_file()) {
            let name = entry.file_name().into_string().unwrap();
            if !JOB_FILES.contains(&name.as_str()) && !JOB_PARTS.contains(&name.trim_end_matches(".rs")) {
                faults.push(format!("{job}/{name} belongs in a folder"));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn one_module_imports_mpi() {
    let sources = sources("src");
    let users = sources.iter().filter(|file| words_after(&file.code, "mpi::").next().is_some());
    assert_eq!(users.map(|file| file.module.as_str()).collect::<BTreeSet<_>>(), ["cluster"].into());
}

#[test]
fn every_dependency_is_used() {
    let manifest: toml::Table = std::fs::read_to_string(repository("Cargo.toml")).unwrap().parse().unwrap();
    let sources: Vec<_> = ["src", "tests"].into_iter().flat_map(sources).collect();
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
