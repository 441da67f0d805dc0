//! Holds the help and the manual to the code.

mod commands;
mod settings;

use std::path::Path;

/// The name and the text of each file in the repository that matches a glob.
fn files(pattern: &str) -> Vec<(String, String)> {
    let root = env!("CARGO_MANIFEST_DIR");
    let read = |path: &Path| {
        (path.strip_prefix(root).unwrap().display().to_string(), std::fs::read_to_string(path).unwrap())
    };
    let paths = glob::glob(&format!("{}/{pattern}", glob::Pattern::escape(root))).unwrap();
    paths.map(|path| read(&path.unwrap())).collect()
}

/// The language and the text of each fenced block of a page.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'))
}
