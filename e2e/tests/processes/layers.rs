//! Holds the code to the layers that its crates list in their openings: no import points up.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use podtable_e2e::REPOSITORY;

/// Each file has a table of layers, which are the modules beside it. With the module's own path in its crate.
const LAYERED: [(&str, &[&str]); 4] = [
    ("sidecar/store/src/lib.rs", &[]),
    ("sidecar/cluster/src/lib.rs", &[]),
    ("sidecar/cluster/src/follower/mod.rs", &["follower"]),
    ("operator/src/lib.rs", &[]),
];

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let within = |path: PathBuf| if path.is_dir() { rust_files(&path) } else { vec![path] };
    let files = folder.read_dir().unwrap().flat_map(|entry| within(entry.unwrap().path()));
    files.filter(|file| file.extension().is_some_and(|ending| ending == "rs")).collect()
}

/// Every path that `text`, which begins just after a `::`, goes on to name.
fn endings(text: &str) -> Vec<Vec<String>> {
    let text = text.trim_start();
    if let Some(group) = text.strip_prefix('{') {
        let mut starts = vec![0];
        let mut depth = 0;
        for (at, letter) in group.char_indices() {
            match letter {
                '{' => depth += 1,
                '}' if depth == 0 => break,
                '}' => depth -= 1,
                ',' if depth == 0 => starts.push(at + 1),
                _ => {}
            }
        }
        return starts.into_iter().flat_map(|start| endings(&group[start..])).collect();
    }
    let is_in_name = |letter: char| letter.is_alphanumeric() || "_*".contains(letter);
    let (name, rest) = text.split_at(text.find(|letter| !is_in_name(letter)).unwrap_or(text.len()));
    match rest.strip_prefix("::") {
        _ if name.is_empty() => Vec::new(),
        Some(rest) => endings(rest).into_iter().map(|ending| [vec![name.to_owned()], ending].concat()).collect(),
        None => vec![vec![name.to_owned()]],
    }
}

/// The paths within its crate that the code of `module` names, from the crate's root.
fn imports(module: &[String], source: &str) -> Vec<Vec<String>> {
    let mut module = module.to_vec();
    let lines: Vec<&str> = source.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let mut paths = Vec::new();
    for code in lines.join("\n").split("\nmod tests {") {
        for (at, _) in code.match_indices("crate::").chain(code.match_indices("super::")) {
            for written in endings(&code[at..]).into_iter().filter(|_| !code[..at].ends_with("::")) {
                let mut path = module.clone();
                for name in written {
                    match name.as_str() {
                        "crate" => path.clear(),
                        "super" => drop(path.pop()),
                        _ => path.push(name),
                    }
                }
                paths.push(path);
            }
        }
        module.push("tests".into());
    }
    paths
}

/// What `module` takes from a layer above its own, or from the opening, which could pass anything on.
fn upward_imports(layers: &[&str], base: &[&str], module: &[String], source: &str) -> Vec<String> {
    let level = |path: &[String]| layers.iter().position(|layer| *layer == path[base.len()]);
    let own = level(module).unwrap_or_else(|| panic!("{module:?} is in no layer"));
    let within =
        imports(module, source).into_iter().filter(|path| path.len() > base.len() && path[..base.len()] == *base);
    let upward = within.filter(|path| level(path).is_none_or(|level| level > own));
    upward.map(|path| format!("{} imports {}", module.join("::"), path.join("::"))).collect()
}

#[test]
fn no_import_points_up_a_layer() {
    let mut violations = Vec::new();
    for (opening, base) in LAYERED {
        let opening = Path::new(REPOSITORY).join(opening);
        let folder = opening.parent().unwrap();
        let text = std::fs::read_to_string(&opening).unwrap();
        let layers: Vec<&str> =
            text.lines().filter_map(|line| line.strip_prefix("//! | `")?.split('`').next()).collect();
        for file in rust_files(folder).into_iter().filter(|file| *file != opening) {
            let relative = file.strip_prefix(folder).unwrap().with_extension("");
            let names = relative.iter().map(|name| name.to_str().unwrap()).filter(|name| *name != "mod");
            let module: Vec<String> = base.iter().copied().chain(names).map(str::to_owned).collect();
            violations.extend(upward_imports(&layers, base, &module, &std::fs::read_to_string(&file).unwrap()));
        }
    }
    assert_eq!(violations, [""; 0]);
}

#[test]
fn an_import_that_points_up_is_found_however_it_is_written() {
    let module = ["middle", "file"].map(str::to_owned);
    for (source, count) in [
        ("use crate::low::A; use super::B; use crate::middle::C; // no comment counts\n// crate::high::D", 0),
        ("use crate::high::A;", 1),
        ("use crate::{low::{A, B}, high::{C, D}};", 2),
        ("use super::super::high;", 1),
        ("fn f() { crate::high::g() }", 1),
        ("use crate::PassedOn;", 1),
        ("use crate::*;", 1),
        ("\nmod tests {\n use super::super::*; use super::super::super::high::A; }", 1),
    ] {
        assert_eq!(upward_imports(&["low", "middle", "high"], &[], &module, source).len(), count, "{source}");
    }
}

#[test]
fn each_large_type_has_its_methods_in_one_folder() {
    let files = rust_files(&Path::new(REPOSITORY).join("sidecar"));
    for name in ["View", "Draft", "Execution", "Follower"] {
        let has_methods = |file: &&PathBuf| {
            let text = std::fs::read_to_string(file).unwrap();
            let blocks = text.lines().filter(|line| line.starts_with("impl") && !line.contains(" for "));
            blocks.flat_map(|line| line.split(|letter: char| !letter.is_alphanumeric())).any(|word| word == name)
        };
        let folders: BTreeSet<&Path> = files.iter().filter(has_methods).filter_map(|file| file.parent()).collect();
        assert_eq!(folders.len(), 1, "{name}: {folders:?}");
    }
}
