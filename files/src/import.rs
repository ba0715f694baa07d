//! A file's records, as one table's rows.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};

use anyhow::{Context, Result, bail, ensure};
use itertools::Itertools;
use podtable_model::{FieldType, Row, Schema, excerpt};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::cells::{self, Assumption, BACKSLASH_N, Column};
use crate::records::{Cell, Record, plain_name};
use crate::spelling::{Evidence, Spelling};
use crate::{DataFile, FOOTER_ROWS, dates, numbers};

const PROBLEMS_SHOWN: usize = 20;

/// Gets the line, key and JSON of each row that fits by itself. Later rows may yet be bad, or clash with it.
type TakeRow<'a> = dyn FnMut(usize, &[u8], &str) + 'a;

pub struct Import {
    file: DataFile,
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
    /// What has been assumed, for the user to see.
    pub notes: Vec<String>,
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
        file.survey(|name| columns.contains_key(&plain_name(name)))?;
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
            None if self.file.reading.ignore_extra_columns => Ok(None),
            None => Err(format!(
                "the table has no field {0:?}, only {1}; give --column '{0}=FIELD', or to leave it out --column '{0}=' or \
                 --ignore-extra-columns",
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
        ensure!(positions.iter().any(Option::is_some), "line {}: no column is for a field of the table", header.line);
        if let Some(twice) = positions.into_iter().flatten().duplicates().next() {
            bail!("line {}: two columns are for the field {:?}", header.line, self.schema.fields[twice].name);
        }
        Ok(())
    }

    /// Reads the file once, unless all fields are text.
    fn learn_spellings(&mut self) -> Result<()> {
        let fields = &self.schema.fields;
        let mut spellings = vec![Spelling::default(); fields.len()];
        let mut evidence = vec![Evidence::default(); fields.len()];
        let mut has_backslash_n = false;
        let note = |_, record: Result<Record, String>| {
            for (name, cell) in record.iter().flatten() {
                let (Ok(Some(at)), Some(text)) = (self.position(name), cell.text()) else { continue };
                let kind = fields[at].kind;
                has_backslash_n |= matches!(cell, Cell::Text(BACKSLASH_N, _)) && !cells::takes_text(kind);
                if kind == FieldType::Timestamp {
                    evidence[at].note(&dates::readings(text.trim()));
                } else if matches!(kind, FieldType::Integer | FieldType::Float) {
                    let number = numbers::read(text.trim());
                    evidence[at].note(&number.readings);
                    if spellings[at].currency.is_none() && number.is_readable() {
                        spellings[at].currency = number.currency.map(str::to_owned);
                    }
                }
            }
            Ok(())
        };
        if !fields.iter().all(|field| cells::takes_text(field.kind)) {
            self.file.read(note)?;
        }
        let has_semicolons = self.file.has_semicolons();
        let reading = &self.file.reading;
        let is_date = |at: usize| fields[at].kind == FieldType::Timestamp;
        for (at, spelling) in spellings.iter_mut().enumerate() {
            let given = if is_date(at) { reading.choice_for_dates() } else { reading.choice_for_numbers() };
            let alike = (0..fields.len()).filter(|other| is_date(*other) == is_date(at));
            let seen = evidence[at].or_of(alike.map(|other| evidence[other]));
            spelling.marks_null = has_backslash_n;
            spelling.choice = given.or(seen.verdict());
            spelling.trusts_points = fields[at].kind == FieldType::Float && seen.is_empty() && !has_semicolons;
        }
        self.spellings = spellings;
        Ok(())
    }

    fn json(&self, record: Record, assume: &dyn Fn(Assumption)) -> Result<String, String> {
        let mut json = String::from("{");
        for (name, cell) in &record {
            let Some(at) = self.position(name)? else { continue };
            let field = &self.schema.fields[at];
            let column = Column { field, spelling: &self.spellings[at], reading: &self.file.reading, assume };
            if let Some(value) = column.json(cell)? {
                json.extend([if json.len() > 1 { ",\"" } else { "\"" }, &field.name, "\":", &value]);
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
        let assumed = RefCell::new(BTreeMap::new());
        // Since the last row that fitted.
        let mut bad_at_the_end = 0;
        self.file.read(|line, record| {
            findings.rows += 1;
            step();
            let assume = |assumption| _ = assumed.borrow_mut().entry(assumption).or_insert(line);
            let row = record
                .and_then(|record| self.json(record, &assume))
                .and_then(|json| Ok((self.row(&json).map_err(|error| error.detail)?, json)));
            bad_at_the_end = if row.is_err() { bad_at_the_end + 1 } else { 0 };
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
        let is_footer = (1..=FOOTER_ROWS as u64).contains(&bad_at_the_end)
            && bad_at_the_end < findings.rows
            && bad_at_the_end == findings.bad_rows;
        if let Some(last) = findings.problems.last_mut().filter(|last| is_footer && !last.contains(" --")) {
            let count = bad_at_the_end + u64::from(self.file.reading.skip_last.unwrap_or(0));
            *last += &format!("; if the file ends in totals or a footer, give --skip-last {count}");
        }
        findings.notes.clone_from(&self.file.notes);
        let names = self.file.header.iter().flat_map(|header| &header.names).map(|name| name.trim());
        let extra = names.filter(|name| !name.is_empty() && !self.columns.contains_key(&plain_name(name)));
        findings.notes.extend(extra.map(|name| format!("The column {:?} is left out.", excerpt(name, 60))));
        findings.notes.extend(assumed.into_inner().into_iter().map(|(assumption, line)| assumption.note(line)));
        findings.notes.extend((findings.rows == 0).then(|| "The file has no rows.".into()));
        seen.sort_unstable();
        for ((_, first), (_, line)) in seen.iter().tuple_windows().filter(|(one, other)| one.0 == other.0) {
            findings
                .note(*line, &format!("it has the same key, or the same values in a unique index, as line {first}"));
        }
        Ok(findings)
    }
}
