//! Takes a row from one version to another, and lays a write in one version over a row of another.

use std::borrow::Cow;
use std::collections::BTreeSet;

use bytes::Bytes;

use crate::row::operand::operand;
use crate::versions::definition::Link;
use crate::versions::lineage::Compiled;
use crate::wire::Record;
use crate::{Code, Dialect, Expression, Field, FieldType, Lineage, Result, Schema, Values};
use podtable_cel::{Bindings, Trouble, Value};

/// A field on its way through the migrations.
#[derive(Clone)]
struct Cell<'a> {
    name: &'a str,
    json: Cow<'a, str>,
    kind: FieldType,
    items: Option<FieldType>,
    /// No expression has made it.
    is_carried: bool,
}

struct Cells<'a, 'b>(&'b [Cell<'a>], Dialect);

impl Bindings for Cells<'_, '_> {
    fn field(&self, name: &str) -> Result<Value, Trouble> {
        let cell = self.0.iter().find(|cell| cell.name == name);
        cell.map_or(Ok(Value::Null), |cell| operand(cell.kind, cell.items, &cell.json, self.1))
    }

    fn variable(&self, _: &str) -> Result<Value, Trouble> {
        self.fields(self.0.iter().map(|cell| cell.name).collect())
    }
}

/// To a required field of any type, null is one JSON value among others. To all other fields it is the lack of a value.
pub(crate) fn takes_null_as_a_value(field: &Field, dialect: Dialect) -> bool {
    field.kind == FieldType::Any && !field.optional && !dialect.is_first()
}

/// The inner error is for want of a value, which an optional or defaulted field can do without.
fn evaluate<'a>(
    name: &'a str,
    expression: &Expression,
    cells: &[Cell<'a>],
    target: &Schema,
) -> Result<Result<Cell<'a>, Trouble>> {
    // A rename keeps the value's very spelling.
    if let Some(cell) = expression.as_field().and_then(|source| cells.iter().find(|cell| cell.name == source)) {
        return Ok(Ok(Cell { name, is_carried: false, ..cell.clone() }));
    }
    let is_null_a_value = || {
        let has_all_it_reads = expression.fields().into_iter().all(|read| cells.iter().any(|cell| cell.name == read));
        has_all_it_reads && target.field(name).is_some_and(|field| takes_null_as_a_value(field, expression.dialect()))
    };
    let made = expression.evaluate(&Cells(cells, expression.dialect())).and_then(|value| {
        let kind = match value {
            Value::Null if is_null_a_value() => FieldType::Any,
            Value::Null => return Err(Trouble::Missing("the expression gives null".into())),
            Value::Timestamp(_) => FieldType::Timestamp,
            Value::Bytes(_) => FieldType::Bytes,
            _ => FieldType::Any,
        };
        Ok(Cell { name, json: value.to_json()?.into(), kind, items: None, is_carried: false })
    });
    match made {
        Err(trouble @ (Trouble::Wrong(_) | Trouble::Costly(_))) => {
            Err(Code::SchemaMismatch.because(format!("\"{name}\": {trouble}")))
        }
        made => Ok(made),
    }
}

impl Lineage {
    /// Each link on the way, with the version that it leads to.
    fn way(&self, from: u32, to: u32) -> impl Iterator<Item = Result<(u32, &Link, &Compiled)>> {
        (1..=from.abs_diff(to)).map(move |distance| {
            let (version, link) =
                if from < to { (from + distance, from + distance) } else { (from - distance, from - distance + 1) };
            let known = self.rules.get(&link).zip(self.definition.links.get(&link));
            let (rules, link) = known
                .ok_or_else(|| Code::SchemaMismatch.because(format!("there is no migration to version {link}")))?;
            Ok((version, link, &rules[usize::from(from > to)]))
        })
    }

    pub(crate) fn convert(&self, mut json: Bytes, mut from: u32, to: u32) -> Result<Bytes> {
        while from != to {
            let mut between = self
                .schemas
                .range(from.min(to)..=from.max(to))
                .map(|(version, _)| *version)
                .filter(|version| *version != from);
            let next = if from < to { between.next() } else { between.next_back() }.unwrap_or(to);
            json = self.convert_between_known(&json, from, next)?;
            from = next;
        }
        Ok(json)
    }

    /// The versions in between were never declared to this store, so their rows have whatever fields the migrations leave.
    fn convert_between_known(&self, json: &[u8], from: u32, to: u32) -> Result<Bytes> {
        let source = self.schema(from)?;
        let target = self.schema(to)?;
        let source_version = &self.definition.versions[&from];
        let target_version = &self.definition.versions[&to];
        let mut cells: Vec<Cell> = Vec::with_capacity(source.fields.len() + target.fields.len());
        for (field, json) in source.fields.iter().zip(source.values(json)?) {
            cells.extend(json.map(|json| Cell {
                name: &field.name,
                json,
                kind: field.kind,
                items: field.items,
                is_carried: true,
            }));
        }
        let mut lacking = Vec::new();
        let mut since = 0;
        let mut dialect = Dialect::First;
        for step in self.way(from, to) {
            let (_, link, rules) = step?;
            since = link.since;
            dialect = link.dialect;
            cells.retain(|cell| !cell.is_carried || source_version.had_by(cell.name, since));
            let made = rules
                .iter()
                .map(|(name, expression)| Ok((name, evaluate(name, expression, &cells, target)?)))
                .collect::<Result<Vec<_>>>()?;
            cells.retain(|cell| !rules.contains_key(cell.name));
            for (name, cell) in made {
                match cell {
                    Ok(cell) => cells.push(cell),
                    Err(trouble) => lacking.push((name, trouble)),
                }
            }
        }
        let mut values = Values::with_capacity(target.fields.len());
        for field in &target.fields {
            let cell = cells.iter().find(|cell| cell.name == field.name && target_version.had_by(&field.name, since));
            let given = cell
                .filter(|cell| field.optional || cell.json != "null" || takes_null_as_a_value(field, dialect))
                .map(|cell| field.conformed(&cell.json))
                .transpose()?;
            let value = given.or_else(|| target_version.fills.get(&field.name).map(|fill| fill.as_str().into()));
            if let (None, false, Some((name, trouble))) =
                (&value, field.optional, lacking.iter().rfind(|(name, _)| **name == field.name))
            {
                return Err(Code::SchemaMismatch.because(format!("\"{name}\": {trouble}")));
            }
            values.push(value);
        }
        target.assemble_json(&mut values, |_| false)
    }

    /// The fields of `to` that depend on a row of `from`.
    pub(crate) fn reached(&self, from: u32, to: u32) -> Result<BTreeSet<&str>> {
        let mut reached: BTreeSet<&str> = self.schema(from)?.fields.iter().map(|field| field.name.as_str()).collect();
        for step in self.way(from, to) {
            let (version, link, rules) = step?;
            let depends = |expression: &Expression| {
                expression.takes_whole_row() || expression.fields().iter().any(|field| reached.contains(field))
            };
            let made: Vec<&str> =
                rules.iter().filter(|(_, expression)| depends(expression)).map(|(name, _)| name.as_str()).collect();
            let known = [from, version].map(|version| self.definition.versions.get(&version));
            reached.retain(|name| {
                !rules.contains_key(*name) && known.iter().flatten().all(|version| version.had_by(name, link.since))
            });
            reached.extend(made);
            if let Some(schema) = self.schemas.get(&version) {
                reached.retain(|name| schema.field(name).is_some());
            }
        }
        Ok(reached)
    }

    /// What is stored for `written`, a row as its writer's version has it. Fields that the writer cannot see stay as they
    /// are in `replaced`, and so do those that it sees in part and has not changed.
    pub fn stored(&self, written: Record, replaced: Option<&Record>) -> Result<Record> {
        let definition = &self.definition;
        let served = [Some(written.version), replaced.map(|row| row.version)]
            .into_iter()
            .flatten()
            .filter(|version| definition.served.contains(version));
        let version = served.fold(definition.current, u32::max);
        if (written.version, written.shape) == (version, definition.shape) {
            return Ok(written);
        }
        let new = self.moved(&written, version)?;
        let old = replaced.filter(|_| written.version != version).and_then(|row| self.row(row, version).ok());
        let Some(old) = old else { return Ok(new) };
        let schema = self.schema(version)?;
        let reached = self.reached(written.version, version)?;
        let shown = |json: &Bytes| self.convert(json.clone(), version, written.version).ok();
        let unchanged = shown(&old).and_then(|seen| self.convert(seen, written.version, version).ok());
        let old = schema.values(&old)?;
        let unchanged = unchanged.as_ref().map(|json| schema.values(json)).transpose()?;
        let mut merged = schema.values(&new.json)?;
        let mut untouched = Vec::new();
        for (at, field) in schema.fields.iter().enumerate() {
            if !reached.contains(field.name.as_str()) {
                merged[at] = old[at].clone();
            } else if merged[at] != old[at] && unchanged.as_ref().is_some_and(|unchanged| unchanged[at] == merged[at]) {
                untouched.push(at);
            }
        }
        // The writer must read back what it wrote. Fields that make one of its values may only fit together.
        let together = (untouched.len() > 1).then_some(&untouched[..]);
        for positions in together.into_iter().chain(untouched.chunks(1)) {
            let mut tried = merged.clone();
            positions.iter().for_each(|at| tried[*at] = old[*at].clone());
            if shown(&schema.assemble_json(&mut tried, |_| false)?) == shown(&new.json) {
                merged = tried;
            }
        }
        let json = schema.assemble_json(&mut merged, |_| false)?;
        Ok(Record { json, ..new })
    }
}
