//! The rules of docs/architecture.md that the compiler cannot hold.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs;
use std::path::{Path, PathBuf};

/// The crates that touch the machine. All others are the core, or build on it without I/O.
const WITH_IO: [&str; 4] = ["os", "bound", "daemon", "cli"];
const IO: [&str; 12] = [
    "tokio::",
    "std::fs",
    "std::thread",
    "std::process",
    "std::env",
    "UdpSocket",
    "TcpStream",
    "::now()",
    "getrandom",
    "rustix::",
    "libc::",
    "tracing::",
];

fn files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(path.extension().filter(|&ending| ending == "rs").map(|_| path.to_owned())),
    }
}

/// For each crate: each file's name below its `src`, and its code. Tests are left out, and comments are blank lines.
fn crates() -> BTreeMap<String, BTreeMap<String, String>> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut crates = BTreeMap::from([("cli".to_owned(), sources(&root.join("src")))]);
    for entry in fs::read_dir(root.join("crates")).unwrap().map(Result::unwrap) {
        crates.insert(entry.file_name().into_string().unwrap(), sources(&entry.path().join("src")));
    }
    assert!(crates.values().map(BTreeMap::len).sum::<usize>() > 100);
    crates
}

fn sources(root: &Path) -> BTreeMap<String, String> {
    let mut sources = BTreeMap::new();
    for file in files(root) {
        let name = file.strip_prefix(root).unwrap().to_str().unwrap();
        if name.contains("tests") || name.contains("scenarios") {
            continue;
        }
        let text = fs::read_to_string(&file).unwrap();
        let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
        let code = lines.map(|line| if line.trim_start().starts_with("//") { "" } else { line });
        sources.insert(name.to_owned(), code.collect::<Vec<_>>().join("\n"));
    }
    sources
}

#[test]
fn the_core_does_no_io() {
    for (name, sources) in crates().iter().filter(|(name, _)| !WITH_IO.contains(&name.as_str())) {
        for (file, code) in sources {
            let line = code.lines().find(|line| IO.iter().any(|word| line.contains(word)));
            assert_eq!(line, None, "I/O in crates/{name}/src/{file}");
        }
    }
}

#[test]
fn every_crate_but_os_takes_the_lint_that_forbids_unsafe_code() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    for name in crates().keys().filter(|&name| name != "os") {
        let folder = if name == "cli" { root.to_owned() } else { root.join("crates").join(name) };
        let manifest = fs::read_to_string(folder.join("Cargo.toml")).unwrap();
        assert!(manifest.contains("[lints]\nworkspace = true"), "{name}");
    }
}

/// A module's path below the crate, as in `["daemon", "net"]`.
type Module = Vec<String>;

/// What one file brings into scope, and every path that it names.
#[derive(Default)]
struct Uses {
    imports: BTreeMap<String, String>,
    paths: BTreeSet<String>,
}

fn is_in_name(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// Turns `a::{b, c::{d as e}}` into `a::b` and `a::c::d`, each under the name that it gets.
fn flatten_import(tree: &str) -> Vec<(String, String)> {
    let mut prefixes = vec![String::new()];
    let mut imports = Vec::new();
    for piece in tree.split_inclusive(['{', '}', ',']) {
        let path = prefixes.concat() + piece.trim_end_matches(['{', '}', ',']).trim();
        if piece.ends_with('{') {
            prefixes.push(piece.trim_end_matches('{').trim().into());
            continue;
        }
        let (path, alias) = path.split_once(" as ").unwrap_or((&path, ""));
        let path = path.trim_end_matches("::self");
        let name = if alias.is_empty() { path.rsplit("::").next().unwrap() } else { alias };
        if !name.is_empty() {
            imports.push((name.to_owned(), path.to_owned()));
        }
        if piece.ends_with('}') {
            prefixes.pop();
        }
    }
    imports
}

impl Uses {
    /// A `pub use` only passes a name on, so it counts as a use only if the file names it again.
    fn of(code: &str) -> Self {
        let unescaped = code.replace("\\\\", "").replace("\\\"", "").replace("'\"'", "");
        let without_strings: String = unescaped.split('"').step_by(2).collect();
        let mut uses = Self::default();
        let mut lines = without_strings.lines().map(str::trim);
        while let Some(line) = lines.next() {
            let import = line
                .split_once("use ")
                .filter(|(before, _)| ["", "pub ", "pub(super) ", "pub(crate) "].contains(before));
            let Some((visibility, start)) = import else {
                let words = line.split(|it| !is_in_name(it) && it != ':' && it != '.');
                let paths = words.map(|word| word.trim_start_matches("..").split('.').next().unwrap());
                uses.paths.extend(paths.filter(|path| !path.ends_with(':')).map(String::from));
                continue;
            };
            let mut tree = start.to_owned();
            while !tree.ends_with(';') {
                tree += lines.next().unwrap();
            }
            for (name, path) in flatten_import(tree.trim_end_matches(';')) {
                if visibility.is_empty() {
                    uses.paths.insert(path.clone());
                }
                uses.imports.insert(name, path);
            }
        }
        uses
    }
}

/// Follows a path through modules and re-exports. Gives the module that it ends in, and whether it names an item there.
fn resolve(modules: &BTreeMap<Module, Uses>, from: &Module, path: &str) -> (Module, bool) {
    let mut module = from.clone();
    for name in path.split("::") {
        let child = [module.clone(), vec![name.to_owned()]].concat();
        let import = modules.get(&module).and_then(|uses| uses.imports.get(name));
        match (name, import) {
            ("crate", _) => module.clear(),
            ("super", _) => drop(module.pop()),
            ("self", _) => {}
            _ if modules.contains_key(&child) => module = child,
            (_, Some(import)) if import.split("::").next() != Some(name) => {
                match resolve(modules, &module, import) {
                    (home, true) => return (home, true),
                    (imported, false) => module = imported,
                }
            }
            _ => return (module, true),
        }
    }
    (module, false)
}

/// For each file of the sources, the other files whose items it uses.
fn dependencies(sources: &BTreeMap<String, String>) -> BTreeMap<String, BTreeSet<String>> {
    let module_of = |file: &str| -> Module {
        let names = file.trim_end_matches(".rs").trim_end_matches("/mod").split('/');
        names.filter(|&name| name != "lib").map(String::from).collect()
    };
    let modules: BTreeMap<_, _> =
        sources.iter().map(|(file, code)| (module_of(file), Uses::of(code))).collect();
    let used_by = |module: &Module, uses: &Uses| {
        let ends = uses.paths.iter().map(|path| resolve(&modules, module, path));
        ends.filter(|(home, is_item)| *is_item && home != module).map(|(home, _)| home.join("/")).collect()
    };
    modules.iter().map(|(module, uses)| (module.join("/"), used_by(module, uses))).collect()
}

/// The shortest circle through each file that is in one, each circle once.
fn circles(sources: &BTreeMap<String, String>) -> Vec<String> {
    let graph = dependencies(sources);
    let mut found = BTreeMap::new();
    for start in graph.keys() {
        let mut seen = BTreeSet::new();
        let mut walks = VecDeque::from([vec![start.as_str()]]);
        while let Some(walk) = walks.pop_front() {
            let Some(next) = graph.get(*walk.last().unwrap()) else { continue };
            if next.contains(start) {
                found.entry(BTreeSet::from_iter(walk.clone())).or_insert(walk.join(" -> "));
                break;
            }
            for file in next.iter().filter(|file| seen.insert(file.as_str())) {
                walks.push_back([&walk[..], &[file.as_str()]].concat());
            }
        }
    }
    found.into_values().collect()
}

#[test]
fn no_files_use_each_other_in_a_circle() {
    for (name, sources) in crates() {
        let circles = circles(&sources).join("\n");
        assert!(
            circles.is_empty(),
            "in {name}, each file uses the next, and the last uses the first:\n{circles}"
        );
    }
}

#[test]
fn a_circle_is_found_through_re_exports_and_inline_paths() {
    let with_c = |code: &str| {
        let files = [
            ("top/mod.rs", "pub use self::a::A;\npub use b::{\nB as Bee,\n};"),
            ("top/a.rs", "use super::{Bee, c};\npub struct A;"),
            ("top/b.rs", "pub struct B(crate::top::c::C);"),
            ("top/c.rs", code),
        ];
        circles(&files.into_iter().map(|(file, code)| (file.to_owned(), code.to_owned())).collect())
    };
    assert_eq!(with_c("pub struct C; const NAME: &str = \"super::A\";"), [""; 0]);
    assert_eq!(with_c("pub struct C(super::A);"), ["top/a -> top/b -> top/c"]);
}
