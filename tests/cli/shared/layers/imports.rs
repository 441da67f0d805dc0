//! Which file of a crate imports from which. A path is followed through re-exports to the file that defines its
//! item. Test code is left out, and so are `mod` declarations and re-exports that their own file does not use.
//!
//! It reads tokens and not a syntax tree, so that it also sees the paths inside macros.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

type Path = Vec<String>;
/// The files that each file imports from, all named from below `src`.
pub type Imports = BTreeMap<String, BTreeSet<String>>;

const DEFINING_WORDS: [&str; 7] = ["fn", "struct", "enum", "trait", "type", "const", "static"];
/// Ends the search where two modules import everything from each other.
const MOST_HOPS: usize = 8;

#[derive(Default)]
struct Module {
    file: String,
    defined: BTreeSet<String>,
    /// Each name that a `use` brings in, which may be `*`, and its path.
    brought_in: Vec<(String, Path)>,
    /// The paths in its code, and those of its private `use` declarations.
    mentioned: BTreeSet<Path>,
}

#[derive(PartialEq)]
enum Target {
    Module(Path),
    ItemOf(Path),
}

struct Crate<'a> {
    texts: &'a BTreeMap<String, String>,
    modules: BTreeMap<Path, Module>,
}

/// `texts` holds the code of each file, starting from `lib.rs`.
pub fn imports(texts: &BTreeMap<String, String>) -> Imports {
    let mut tree = Crate { texts, modules: BTreeMap::new() };
    tree.read_file(&Path::new(), "lib.rs");
    let mut imports = Imports::new();
    for (at, module) in &tree.modules {
        let file_of = |path: &Path| match tree.resolve(at, path, 0)? {
            Target::ItemOf(owner) => Some(tree.modules[&owner].file.clone()),
            Target::Module(_) => None,
        };
        let files = module.mentioned.iter().filter_map(file_of).filter(|file| *file != module.file);
        imports.entry(module.file.clone()).or_default().extend(files);
    }
    imports
}

/// The shortest circle through each file that lies on one, written from its first file in the alphabet.
pub fn circles(imports: &Imports) -> BTreeSet<String> {
    let shortest = |start: &String| {
        let (mut routes, mut seen) = (VecDeque::from([vec![start.as_str()]]), BTreeSet::new());
        while let Some(mut route) = routes.pop_front() {
            let next = &imports[route[route.len() - 1]];
            if next.contains(start) {
                let first = (0..route.len()).min_by_key(|&place| route[place])?;
                route.rotate_left(first);
                return Some(format!("{} -> {}", route.join(" -> "), route[0]));
            }
            let unseen = next.iter().filter(|&file| seen.insert(file));
            routes.extend(unseen.map(|file| [&route[..], &[file.as_str()]].concat()));
        }
        None
    };
    imports.keys().filter_map(shortest).collect()
}

fn child(parent: &[String], name: &str) -> Path {
    [parent, &[name.into()]].concat()
}

/// A word or a mark of punctuation as it is written, or the opening bracket of a group.
fn spelling(token: &TokenTree) -> String {
    match token {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => "{".into(),
        TokenTree::Group(group) if group.to_string().replace(' ', "") == "[cfg(test)]" => {
            "[cfg(test)]".into()
        }
        TokenTree::Group(_) => "(".into(),
        other => other.to_string(),
    }
}

/// Each name that a `use` tree brings in, with its whole path.
fn use_tree(prefix: &[String], tokens: &[TokenTree]) -> Vec<(String, Path)> {
    let mut found = Vec::new();
    for branch in tokens.split(|token| spelling(token) == ",").filter(|branch| !branch.is_empty()) {
        let words = branch.iter().map(spelling).take_while(|word| word != "as" && word != "{");
        let is_step = |word: &String| word != ":" && (word != "self" || prefix.is_empty());
        let path: Path = prefix.iter().cloned().chain(words.filter(is_step)).collect();
        match &branch[branch.len() - 1] {
            TokenTree::Group(group) => found.extend(use_tree(&path, &Vec::from_iter(group.stream()))),
            last if spelling(last) == "self" => found.push((path[path.len() - 1].clone(), path)),
            last => found.push((spelling(last), path.into_iter().filter(|word| word != "*").collect())),
        }
    }
    found
}

impl Crate<'_> {
    fn read_file(&mut self, at: &Path, file: &str) {
        self.module(at).file = file.into();
        self.read(at, self.texts[file].parse().unwrap_or_else(|cause| panic!("{file}: {cause}")));
    }

    fn module(&mut self, at: &Path) -> &mut Module {
        self.modules.entry(at.clone()).or_default()
    }

    fn read(&mut self, at: &Path, code: TokenStream) {
        let tokens = Vec::from_iter(code);
        let words: Vec<String> = tokens.iter().map(spelling).collect();
        let word = |place: usize| words.get(place).map_or("", String::as_str);
        let next = |from: usize, ends: &[&str]| (from..).find(|&place| ends.contains(&word(place))).unwrap();
        let is_name = |place: usize| matches!(tokens.get(place), Some(TokenTree::Ident(_)));
        let mut place = 0;
        while place < tokens.len() {
            let before = |distance: usize| word(place.wrapping_sub(distance));
            match (&tokens[place], word(place)) {
                (_, "[cfg(test)]") => place = next(place, &[";", "{", ""]),
                (_, "use") if is_name(place + 1) => {
                    let is_reexport = before(1) == "pub" || [before(2), before(1)] == ["pub", "("];
                    let end = next(place, &[";", ""]);
                    let (names, module) = (use_tree(&[], &tokens[place + 1..end]), self.module(at));
                    module
                        .mentioned
                        .extend(names.iter().filter(|_| !is_reexport).map(|(_, path)| path.clone()));
                    module.brought_in.extend(names);
                    place = end;
                }
                (_, "mod") => {
                    self.read_module(at, word(place + 1), &tokens[place + 2]);
                    place += 2;
                }
                (TokenTree::Group(group), _) => self.read(at, group.stream()),
                (TokenTree::Ident(_), name) if DEFINING_WORDS.contains(&name) => {}
                (TokenTree::Ident(_), name) if DEFINING_WORDS.contains(&before(1)) && before(2) != "'" => {
                    self.module(at).defined.insert(name.into());
                }
                // After one dot stands a field or a method, but after two the end of a range.
                (TokenTree::Ident(_), name) if before(1) != "." || before(2) == "." => {
                    let mut path = vec![name.to_owned()];
                    while [word(place + 1), word(place + 2)] == [":", ":"] && is_name(place + 3) {
                        place += 3;
                        path.push(word(place).into());
                    }
                    self.module(at).mentioned.insert(path);
                }
                _ => {}
            }
            place += 1;
        }
    }

    /// `body` is a group in braces, or the semicolon of a module that has a file.
    fn read_module(&mut self, parent: &Path, name: &str, body: &TokenTree) {
        let at = child(parent, name);
        if let TokenTree::Group(body) = body {
            self.module(&at).file = self.modules[parent].file.clone();
            return self.read(&at, body.stream());
        }
        let plain = format!("{}.rs", at.join("/"));
        let file = if self.texts.contains_key(&plain) { plain } else { format!("{}/mod.rs", at.join("/")) };
        self.read_file(&at, &file);
    }

    /// `None` for what is not of this crate, such as a local variable or an item of a dependency.
    fn resolve(&self, from: &Path, path: &[String], hops: usize) -> Option<Target> {
        let mut at = from.clone();
        for (place, name) in path.iter().enumerate() {
            let inner = child(&at, name);
            match name.as_str() {
                "crate" => at.clear(),
                "self" => {}
                "super" => drop(at.pop()),
                // A function may have the name of its module, and is then what a path ends in.
                _ if place + 1 < path.len() && self.modules.contains_key(&inner) => at = inner,
                _ => match self.look_up(&at, name, hops) {
                    Some(Target::Module(module)) => at = module,
                    // What is found nowhere was defined by a macro.
                    None if place > 0
                        && self.modules[&at].brought_in.iter().all(|(known, _)| known != name) =>
                    {
                        return Some(Target::ItemOf(at));
                    }
                    item => return item,
                },
            }
        }
        Some(Target::Module(at))
    }

    fn look_up(&self, at: &Path, name: &str, hops: usize) -> Option<Target> {
        let module = self.modules.get(at).filter(|_| hops < MOST_HOPS)?;
        let paths = |wanted: &str| {
            let named = module.brought_in.iter().filter(|(known, _)| known == wanted);
            named.map(|(_, path)| path).collect::<Vec<_>>()
        };
        if let Some(&path) = paths(name).first() {
            // `use name;` exports a macro of this module.
            let is_own_macro = path.len() == 1 && path[0] == name;
            return if is_own_macro {
                Some(Target::ItemOf(at.clone()))
            } else {
                self.resolve(at, path, hops + 1)
            };
        }
        if self.modules.contains_key(&child(at, name)) {
            return Some(Target::Module(child(at, name)));
        }
        if module.defined.contains(name) {
            return Some(Target::ItemOf(at.clone()));
        }
        paths("*").into_iter().filter(|path| path[0] != name).find_map(|path| {
            match self.resolve(at, path, hops + 1)? {
                Target::Module(source) => self.look_up(&source, name, hops + 1),
                Target::ItemOf(_) => None,
            }
        })
    }
}

#[test]
fn a_circle_is_found_however_it_is_written_and_only_in_the_code_that_ships() {
    let found = |code: &str| {
        let files = [
            ("lib.rs", "mod a; mod b;"),
            (
                "a/mod.rs",
                "mod one; mod two; pub use one::{One as First, one}; pub use two::*; pub struct Own;",
            ),
            ("a/one.rs", "use super::Own; pub struct One(crate::b::B); pub fn one() {}"),
            ("a/two.rs", "pub const TWO: usize = self::inner::N; mod inner { use super::super::one::One; }"),
            ("b.rs", &format!("pub struct B; {code}")),
        ];
        Vec::from_iter(circles(&imports(&files.map(|(file, text)| (file.into(), text.into())).into())))
    };
    for code in [
        "use crate::a::First;",
        "use crate::{a::{self as short}}; fn f(_: short::First) {}",
        "fn f() { println!(\"{}\", super::a::one()) }",
        "#[cfg(test)] mod tests; use crate::a::*; fn f() -> First {}",
    ] {
        assert_eq!(found(code), ["a/one.rs -> b.rs -> a/one.rs"], "{code}");
    }
    assert_eq!(found("fn f() { 0..crate::a::TWO }"), ["a/one.rs -> b.rs -> a/two.rs -> a/one.rs"]);
    for code in [
        "use crate::a::Own;",
        "#[cfg(test)] mod tests { use crate::a::First; } #[cfg(test)] use crate::a::{TWO};",
        "/// crate::a::First\nconst TEXT: &str = \"crate::a::First\";",
    ] {
        assert!(found(code).is_empty(), "{code}");
    }
}
