//! A table that would hold a file's rows.

use anyhow::{Result, anyhow, ensure};
use itertools::Itertools;
use podtable_model::limits;

use crate::DataFile;
use crate::cells;
use crate::column_types::Column;
use crate::records::plain_name;

/// Values that are compared, in all columns together, to find a key.
const KEY_SAMPLE: usize = 2_000_000;

/// Also whether an import finds the column by it.
fn field_name(column: &str, at: usize) -> (String, bool) {
    let is_word = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    let words = column.split(|letter| !is_word(letter)).filter(|word| !word.is_empty()).join("_");
    let name = match if words == column { words } else { words.to_lowercase() } {
        name if name.is_empty() => format!("column_{}", at + 1),
        name if name.starts_with(|first: char| first.is_ascii_digit()) => format!("_{name}"),
        name => name,
    };
    let name: String = name.chars().take(limits::NAME_LENGTH).collect();
    let is_found = plain_name(&name) == plain_name(column);
    (name, is_found)
}

/// A `ReplicatedTable` in YAML.
pub fn infer(file: &mut DataFile, table: &str, store: &str) -> Result<String> {
    file.survey(|_| false)?;
    let mut columns = Vec::<Column>::new();
    let mut rows = 0;
    let mut cells = 0;
    file.read(|line, record| {
        rows += 1;
        for (name, cell) in record.map_err(|problem| anyhow!("line {line}: {problem}"))? {
            let at = columns.iter().position(|column| column.name == name).unwrap_or(columns.len());
            ensure!(at < limits::FIELDS, "line {line}: a table can have {} fields", limits::FIELDS);
            if at == columns.len() {
                columns.push(Column::new(name.into()));
            }
            cells += usize::from(columns[at].is_unique());
            columns[at].note(line, &cell, &file.reading, cells <= KEY_SAMPLE);
            ensure!(columns[at].filled <= rows, "line {line}: there are two columns {:?}", columns[at].name);
        }
        Ok(())
    })?;
    ensure!(!columns.is_empty(), "the file has no rows");
    let evidence: Vec<_> = columns.iter().map(Column::evidence).collect();
    columns.iter_mut().for_each(|column| column.choose_decimal_mark(&evidence, file));
    let names: Vec<_> = columns.iter().enumerate().map(|(at, column)| field_name(&column.name, at)).collect();
    if let Some(twice) = names.iter().map(|(name, _)| name).duplicates().next() {
        anyhow::bail!("two columns would both be the field {twice:?}");
    }
    let may_be_key = |at: &usize| {
        columns[*at].is_unique()
            && columns[*at].is_complete(rows)
            && ["integer", "string"].contains(&columns[*at].kind())
    };
    let key = (0..columns.len())
        .filter(may_be_key)
        .min_by_key(|at| plain_name(&names[*at].0) != "id")
        .map(|at| names[at].0.clone());
    let generated = ["id", "row_id", "generated_id"]
        .into_iter()
        .find(|free| names.iter().all(|(name, _)| plain_name(name) != plain_name(free)))
        .unwrap_or("generated_key");

    // YAML 1.1 would read some names as something else.
    let yaml = |name: &str| {
        if cells::boolean(name).is_some() || cells::is_nothing(name) || !name.starts_with(char::is_alphabetic) {
            format!("{name:?}")
        } else {
            name.to_owned()
        }
    };
    let mut manifest = format!(
        "apiVersion: podtable.io/v1alpha1\nkind: ReplicatedTable\nmetadata:\n  name: {}\nspec:\n  store: {}\n",
        yaml(table),
        yaml(store)
    );
    manifest += &match key {
        Some(key) => format!("  key: [{}]\n  fields:\n", yaml(&key)),
        None => format!(
            "  key: [{generated}]\n  autoIncrement: true\n  fields:\n    - {{name: {generated}, type: integer}}\n"
        ),
    };
    for (column, (name, is_found)) in columns.iter().zip(&names) {
        let optional = if column.is_complete(rows) { "" } else { ", optional: true" };
        if let Some(line) = column.odd_one_out() {
            file.notes.push(format!(
                "Most of {name:?} are numbers, but line {line} has none, so its type is {}.",
                column.kind()
            ));
        }
        let rename = (!is_found).then(|| format!("--column {:?}", format!("{}={name}", column.name)));
        let options = rename.into_iter().chain(column.assumed_option(&file.reading)).join(" ");
        let hint = if options.is_empty() { String::new() } else { format!("  # import with {options}") };
        manifest += &format!("    - {{name: {}, type: {}{optional}}}{hint}\n", yaml(name), column.kind());
    }
    Ok(manifest)
}
