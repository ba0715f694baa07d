use std::path::Path;

use podtable_e2e::REPOSITORY;

fn sources(folder: &Path) -> String {
    let read = |path: &Path| match path.extension() {
        _ if path.is_dir() && !path.ends_with("node_modules") => sources(path),
        Some(ending) if ending == "rs" => std::fs::read_to_string(path).unwrap(),
        _ => String::new(),
    };
    folder.read_dir().unwrap().map(|entry| read(&entry.unwrap().path())).collect()
}

#[test]
fn every_test_that_the_manual_names_exists() {
    let code = ["e2e", "operator", "sidecar"].map(|folder| sources(&Path::new(REPOSITORY).join(folder))).concat();
    let cells = include_str!("../../../docs/guarantees.md").lines().filter_map(|line| line.rsplit('|').nth(1));
    let named: Vec<&str> = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect();
    assert!(named.len() > 30);
    assert_eq!(named.into_iter().filter(|name| !code.contains(&format!("fn {name}("))).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn every_file_that_the_architecture_names_exists() {
    let quoted = include_str!("../../../docs/architecture.md").split('`').skip(1).step_by(2);
    let named: Vec<&str> = quoted.filter(|text| text.contains('/') && text.ends_with(".rs")).collect();
    let exists = |file: &&str| ["", "sidecar"].iter().any(|base| Path::new(REPOSITORY).join(base).join(file).exists());
    assert!(named.len() > 20);
    assert_eq!(named.into_iter().filter(|file| !exists(file)).collect::<Vec<_>>(), [""; 0]);
}
