//! A table that would hold a file's rows.

use std::collections::HashSet;

use anyhow::{Result, anyhow, ensure};
use itertools::Itertools;
use jiff::tz::Offset;
use podtable_model::limits;
use xxhash_rust::xxh3::xxh3_64;

use crate::records::{Cell, plain_name};
use crate::{DataFile, cells, dates, numbers};

/// In order of preference.
const TYPES: [&str; 7] = ["integer", "float", "boolean", "timestamp", "list", "map", "string"];
/// Values that are compared, in all columns together, to find a key.
const KEY_SAMPLE: usize = 2_000_000;

struct Column {
    name: String,
    fits: [bool; TYPES.len()],
    filled: usize,
    /// Cells that only a string would not take for no value.
    voids: usize,
    /// `None` once two are the same.
    values: Option<HashSet<u64>>,
}

fn fits(cell: &Cell) -> [bool; TYPES.len()] {
    let text = cell.text().unwrap_or_default();
    let is_json = |text: &str| serde_json::from_str::<&serde_json::value::RawValue>(text).is_ok();
    let text = text.trim();
    let is_date = dates::readings(text, Offset::UTC).0.iter().any(Option::is_some);
    match cell {
        Cell::Json(json) => {
            let first = json.chars().next().unwrap_or(' ');
            [
                json.parse::<i64>().is_ok(),
                json.parse::<f64>().is_ok(),
                "tf".contains(first),
                is_date,
                first == '[',
                first == '{',
                first == '"',
            ]
        }
        Cell::Text(_) => {
            // Postcodes and telephone numbers are text, and so is an id that is too long to be exact.
            let is_code = text.starts_with('+')
                || matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..])
                || (text.len() > 18 && text.bytes().all(|byte| byte.is_ascii_digit()) && text.parse::<i64>().is_err());
            let is_number = !is_code && numbers::readings(text).iter().any(Option::is_some);
            let [is_list, is_map] = ['[', '{'].map(|first| text.starts_with(first) && is_json(text));
            [
                is_number && text.parse::<i64>().is_ok(),
                is_number,
                cells::boolean(text).is_some(),
                is_date,
                is_list,
                is_map,
                true,
            ]
        }
    }
}

impl Column {
    fn note(&mut self, cell: &Cell, compares: bool) {
        let (Cell::Text(text) | Cell::Json(text)) = cell;
        match cell {
            Cell::Text("") | Cell::Json("null") => return,
            Cell::Text(_) if cells::is_nothing(text) => self.voids += 1,
            _ => self.fits.iter_mut().zip(fits(cell)).for_each(|(all, this)| *all &= this),
        }
        self.filled += 1;
        self.values.take_if(|values| compares && !values.insert(xxh3_64(text.as_bytes())));
    }

    fn kind(&self) -> &'static str {
        if self.filled == self.voids {
            "string"
        } else {
            TYPES.into_iter().zip(self.fits).find(|(_, fits)| *fits).map_or("any", |(kind, _)| kind)
        }
    }

    fn is_complete(&self, rows: usize) -> bool {
        self.filled == rows && (self.voids == 0 || self.kind() == "string")
    }
}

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
    file.find_header(|_| false)?;
    let mut columns = Vec::<Column>::new();
    let mut rows = 0;
    let mut cells = 0;
    file.read(|line, record| {
        rows += 1;
        for (name, cell) in record.map_err(|problem| anyhow!("line {line}: {problem}"))? {
            let at = columns.iter().position(|column| column.name == name).unwrap_or(columns.len());
            ensure!(at < limits::FIELDS, "line {line}: a table can have {} fields", limits::FIELDS);
            if at == columns.len() {
                columns.push(Column {
                    name: name.into(),
                    fits: [true; _],
                    filled: 0,
                    voids: 0,
                    values: Some(HashSet::new()),
                });
            }
            cells += usize::from(columns[at].values.is_some());
            columns[at].note(&cell, cells <= KEY_SAMPLE);
            ensure!(columns[at].filled <= rows, "line {line}: there are two columns {:?}", columns[at].name);
        }
        Ok(())
    })?;
    ensure!(!columns.is_empty(), "the file has no rows");
    let names: Vec<_> = columns.iter().enumerate().map(|(at, column)| field_name(&column.name, at)).collect();
    if let Some(twice) = names.iter().map(|(name, _)| name).duplicates().next() {
        anyhow::bail!("two columns would both be the field {twice:?}");
    }
    let may_be_key = |at: &usize| {
        columns[*at].values.is_some()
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
        let hint = if *is_found {
            String::new()
        } else {
            format!("  # import with --column {:?}", format!("{}={name}", column.name))
        };
        manifest += &format!("    - {{name: {}, type: {}{optional}}}{hint}\n", yaml(name), column.kind());
    }
    Ok(manifest)
}
