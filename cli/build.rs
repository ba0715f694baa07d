//! Lists the console's files for `src/console/pages.rs`, which puts them into the binary: its own pages, and the libraries that
//! `src/console/package-lock.json` pins.
//!
//! npm installs those and checks their hashes. For a build without a network, run `npm ci` in a copy of `src/console` beforehand,
//! and give its `node_modules` as `PODTABLE_CONSOLE_LIBRARIES`.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const INSTALLED: &str = "PODTABLE_CONSOLE_LIBRARIES";
const MANIFESTS: [&str; 2] = ["package.json", "package-lock.json"];
/// The name that each is served under, and its place in `node_modules`.
const LIBRARIES: [(&str, &str); 6] = [
    ("preact.js", "preact/dist/preact.mjs"),
    ("hooks.js", "preact/hooks/dist/hooks.mjs"),
    ("preact-licence.txt", "preact/LICENSE"),
    ("uplot.js", "uplot/dist/uPlot.esm.js"),
    ("uplot.css", "uplot/dist/uPlot.min.css"),
    ("uplot-licence.txt", "uplot/LICENSE"),
];

/// Gives `node_modules`. It does nothing if these versions are there already.
fn install(console: &Path, folder: &Path) -> Result<PathBuf> {
    let pinned = fs::read(console.join("package-lock.json"))?;
    let receipt = folder.join("installed.json");
    if fs::read(&receipt).ok().as_ref() != Some(&pinned) {
        fs::create_dir_all(folder)?;
        for name in MANIFESTS {
            fs::copy(console.join(name), folder.join(name))?;
        }
        let mut npm = Command::new("npm");
        npm.args(["ci", "--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund"]).current_dir(folder);
        let ending =
            npm.status().map_err(|error| format!("the console's libraries need npm, or {INSTALLED}: {error}"))?;
        if !ending.success() {
            return Err(
                format!("npm could not install the console's libraries; without a network, set {INSTALLED}").into()
            );
        }
        fs::write(receipt, pinned)?;
    }
    Ok(folder.join("node_modules"))
}

fn add_files(folder: &Path, prefix: &str, files: &mut Vec<(String, PathBuf)>) -> Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if entry.file_type()?.is_dir() {
            add_files(&entry.path(), &format!("{prefix}/{name}"), files)?;
        } else if !name.starts_with('.') {
            files.push((format!("{prefix}/{name}"), entry.path()));
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    let console = PathBuf::from(env::var("CARGO_MANIFEST_DIR")?).join("src/console");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    println!("cargo::rerun-if-env-changed={INSTALLED}");
    println!("cargo::rerun-if-changed=src/console/pages");
    println!("cargo::rerun-if-changed=src/console/package-lock.json");

    let modules = match env::var_os(INSTALLED) {
        Some(folder) => fs::canonicalize(folder).map_err(|error| format!("{INSTALLED}: {error}"))?,
        None => install(&console, &out.join("npm"))?,
    };
    let mut files = LIBRARIES.map(|(name, place)| (format!("/libraries/{name}"), modules.join(place))).to_vec();
    add_files(&console.join("pages"), "", &mut files)?;
    files.sort();
    // Copies, since two checkouts may share this folder, and one of them may be gone by the next build.
    let mut list = String::new();
    for (number, (name, file)) in files.iter().enumerate() {
        let copy = out.join(format!("page-{number}"));
        fs::copy(file, &copy).map_err(|error| format!("{}: {error}", file.display()))?;
        list += &format!("({name:?}, include_str!({copy:?})),\n");
    }
    Ok(fs::write(out.join("pages.rs"), format!("&[{list}]"))?)
}
