//! A file's records, as one table's rows.

use std::collections::HashMap;

use anyhow::{Context, Result, bail, ensure};
use itertools::Itertools;
use jiff::tz::Offset;
use podtable_model::{Field, FieldType, Row, Schema, excerpt};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::DataFile;
use crate::cells::{self, Evidence, Spelling};
use crate::dates::DateOrder;
use crate::records::{Record, plain_name};

const PROBLEMS_SHOWN: usize = 20;

/// Gets the line, key and JSON of each row that fits by itself. Later rows may yet be bad, or clash with it.
type TakeRow<'a> = dyn FnMut(usize, &[u8], &str) + 'a;

pub struct Import {
    pub file: DataFile,
    schema: Schema,
    /// By plain name, a field's position, or `None` for a column that is left out.
    columns: HashMap<String, Option<usize>>,
    spellings: Vec<Spelling>,
}

#[derive(Default)]
pub struct Findings {
    pub rows: u64,
    pub bad_rows: u64,
    /// The first few.
    pub problems: Vec<String>,
}

impl Findings {
    fn note(&mut self, line: usize, problem: &str) {
        self.bad_rows += 1;
        self.problems.extend((self.problems.len() < PROBLEMS_SHOWN).then(|| format!("line {line}: {problem}")));
    }
}

impl Import {
    /// Each of `renames` is `COLUMN=FIELD`, or `COLUMN=` to leave one out.
    pub fn new(mut file: DataFile, schema: Schema, renames: &[String]) -> Result<Import> {
        let mut columns: HashMap<_, _> =
            schema.fields.iter().enumerate().map(|(at, field)| (plain_name(&field.name), Some(at))).collect();
        for rename in renames {
            let (column, field) =
                rename.rsplit_once('=').context("--column takes COLUMN=FIELD, or COLUMN= to leave one out")?;
            let position = schema.fields.iter().position(|known| known.name == field);
            ensure!(position.is_some() || field.is_empty(), "--column names {field:?}, which the table does not have");
            columns.insert(plain_name(column), position);
        }
        file.find_header(|name| columns.contains_key(&plain_name(name)))?;
        let mut import = Import { file, schema, columns, spellings: Vec::new() };
        import.check_header()?;
        import.learn_spellings().map(|()| import)
    }

    fn position(&self, name: &str) -> Result<Option<usize>, String> {
        let exact = self.schema.fields.iter().position(|field| field.name == name);
        // Renames count for more than the name itself, but two fields may differ only in case.
        match self.columns.get(name).or_else(|| self.columns.get(&plain_name(name))) {
            Some(Some(at))
                if exact.is_some()
                    && self.schema.fields[*at].name != name
                    && plain_name(&self.schema.fields[*at].name) == plain_name(name) =>
            {
                Ok(exact)
            }
            Some(position) => Ok(*position),
            None => Err(format!(
                "the table has no field {0:?}, only {1}; give --column '{0}=FIELD', or --column '{0}=' to leave it out",
                excerpt(name, 60).escape_debug().to_string(),
                self.schema.fields.iter().map(|field| &field.name).join(", ")
            )),
        }
    }

    fn check_header(&self) -> Result<()> {
        let Some(header) = &self.file.header else { return Ok(()) };
        let names = header.names.iter().map(|name| name.trim()).filter(|name| !name.is_empty());
        let positions: Vec<_> = names
            .map(|name| self.position(name))
            .try_collect()
            .map_err(|problem| anyhow::anyhow!("line {}: {problem}", header.line))?;
        if let Some(twice) = positions.into_iter().flatten().duplicates().next() {
            bail!("line {}: two columns are for the field {:?}", header.line, self.schema.fields[twice].name);
        }
        Ok(())
    }

    /// A column that does not say how it is spelt goes by the other columns of its kind.
    fn learn_spellings(&mut self) -> Result<()> {
        let fields = &self.schema.fields;
        let reading = &self.file.reading;
        let zone = reading.time_zone.unwrap_or(Offset::UTC);
        let mut evidence = vec![Evidence::default(); fields.len()];
        let mut lacks_zone = false;
        let is_spelt =
            |field: &Field| matches!(field.kind, FieldType::Integer | FieldType::Float | FieldType::Timestamp);
        let note = |_, record: Result<Record, String>| {
            for (name, cell) in record.iter().flatten() {
                if let Ok(Some(at)) = self.position(name)
                    && is_spelt(&fields[at])
                    && let Some(text) = cell.text()
                {
                    let (readings, is_local) = cells::readings(fields[at].kind, text.trim(), zone);
                    evidence[at].note(&readings);
                    lacks_zone |= is_local;
                }
            }
            Ok(())
        };
        if fields.iter().any(is_spelt) {
            self.file.read(note)?;
        }
        let is_date = |at: usize| fields[at].kind == FieldType::Timestamp;
        let spelling = |at: usize| {
            let given =
                if is_date(at) { reading.date_order.map(|order| order == DateOrder::Dmy) } else { reading.decimal };
            let alike = (0..fields.len()).filter(|other| is_date(*other) == is_date(at)).map(|other| evidence[other]);
            let seen =
                if evidence[at].is_empty() { alike.fold(Evidence::default(), Evidence::and) } else { evidence[at] };
            let trusts_points = fields[at].kind == FieldType::Float
                && seen.is_empty()
                && self.file.header.as_ref().is_none_or(|header| header.delimiter != b';');
            Spelling { choice: given.map(usize::from).or(seen.verdict()), trusts_points, zone }
        };
        self.spellings = (0..fields.len()).map(spelling).collect();
        if lacks_zone && reading.time_zone.is_none() {
            self.file.notes.push("Times without a zone are read as UTC; --time-zone gives another.".into());
        }
        Ok(())
    }

    fn json(&self, record: Record) -> Result<String, String> {
        let mut json = String::from("{");
        for (name, cell) in &record {
            if let Some(at) = self.position(name)?
                && let Some(value) = cells::json(&self.schema.fields[at], cell, self.spellings[at])?
            {
                json.extend([if json.len() > 1 { ",\"" } else { "\"" }, &self.schema.fields[at].name, "\":", &value]);
            }
        }
        Ok(json + "}")
    }

    fn row(&self, json: &str) -> podtable_model::Result<Row> {
        let row = self.schema.new_row(json.as_bytes())?;
        self.schema.check_indexable(&row.json).map(|()| row)
    }

    /// A hash for each thing that no other row may have.
    fn identities<'a>(&'a self, row: &'a Row) -> impl Iterator<Item = u64> {
        let key = (!row.key.is_empty() && !self.schema.is_bag()).then(|| xxh3_64_with_seed(&row.key, 0));
        let unique = self.schema.indexes.iter().filter(|index| index.unique).zip(1..).filter_map(|(index, seed)| {
            let values = self.schema.values(&row.json).ok()?;
            let parts: Option<Vec<&str>> = index
                .fields
                .iter()
                .map(|name| self.schema.value(&values, name).filter(|json| *json != "null"))
                .collect();
            Some(xxh3_64_with_seed(parts?.join(",").as_bytes(), seed))
        });
        key.into_iter().chain(unique)
    }

    /// Tries every row. It takes 16 bytes for each row's key, and as much for each unique index.
    pub fn check(&self, step: &dyn Fn(), take: &mut TakeRow) -> Result<Findings> {
        let mut findings = Findings::default();
        let mut seen = Vec::new();
        let mut first_keyless = None;
        self.file.read(|line, record| {
            findings.rows += 1;
            step();
            let row = record
                .and_then(|record| self.json(record))
                .and_then(|json| Ok((self.row(&json).map_err(|error| error.detail)?, json)));
            match (row, first_keyless) {
                (Ok((row, _)), Some(first)) if !row.key.is_empty() => {
                    findings.note(
                        line,
                        &format!("its key could be the one that line {first} is given; put the rows without keys last"),
                    );
                }
                (Ok((row, json)), _) => {
                    first_keyless = first_keyless.or(row.key.is_empty().then_some(line));
                    seen.extend(self.identities(&row).map(|hash| (hash, line)));
                    take(line, &row.key, &json);
                }
                (Err(problem), _) => findings.note(line, &problem),
            }
            Ok(())
        })?;
        seen.sort_unstable();
        for ((_, first), (_, line)) in seen.iter().tuple_windows().filter(|(one, other)| one.0 == other.0) {
            findings
                .note(*line, &format!("it has the same key, or the same values in a unique index, as line {first}"));
        }
        Ok(findings)
    }
}
