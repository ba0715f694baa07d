//! Writes rows so that importing them gives the same rows.

use std::io::Write;

use anyhow::Result;
use itertools::Itertools;
use podtable_model::{Field, FieldType, Schema};

use crate::cells::BACKSLASH_N;
use crate::{Format, formulas};

pub struct Exporter<W: Write> {
    schema: Schema,
    sink: Sink<W>,
    rows: u64,
}

enum Sink<W: Write> {
    Lines(W),
    Array(W),
    Cells(W, &'static str),
}

fn cell(field: &Field, json: Option<&str>) -> Result<String> {
    Ok(match (json.filter(|json| *json != "null" || field.kind == FieldType::Any), field.kind) {
        (None, _) => String::new(),
        (Some(json), FieldType::String | FieldType::Bytes | FieldType::Sketch | FieldType::Timestamp) => {
            formulas::guarded(&serde_json::from_str::<String>(json)?).into()
        }
        (Some(json), _) => json.to_owned(),
    })
}

/// The text `\N` is quoted so that it is not taken for no value, which the `csv` crate cannot be asked to do.
fn write_cells(
    output: &mut impl Write,
    delimiter: &str,
    cells: impl IntoIterator<Item = String>,
) -> std::io::Result<()> {
    let needs_quotes = |cell: &str| cell.contains(['"', '\r', '\n']) || cell.contains(delimiter) || cell == BACKSLASH_N;
    let quoted = |cell: String| if needs_quotes(&cell) { format!("\"{}\"", cell.replace('"', "\"\"")) } else { cell };
    writeln!(output, "{}", cells.into_iter().map(quoted).join(delimiter))
}

impl<W: Write> Exporter<W> {
    pub fn new(schema: Schema, format: Format, mut output: W) -> Result<Exporter<W>> {
        let sink = match format {
            Format::Jsonl => Sink::Lines(output),
            Format::Json => Sink::Array(output),
            Format::Csv | Format::Tsv => {
                let delimiter = if format == Format::Csv { "," } else { "\t" };
                write_cells(&mut output, delimiter, schema.fields.iter().map(|field| field.name.clone()))?;
                Sink::Cells(output, delimiter)
            }
        };
        Ok(Exporter { schema, sink, rows: 0 })
    }

    pub fn row(&mut self, json: &str) -> Result<()> {
        let fields = || self.schema.values(json.as_bytes()).map(|values| self.schema.fields.iter().zip(values));
        // An import would give these their defaults if they were left out.
        let nulls = || -> Result<String> {
            let lacking = fields()?.filter(|(field, value)| value.is_none() && field.default.is_some());
            Ok(lacking.map(|(field, _)| format!(",\"{}\":null", field.name)).collect())
        };
        let members = json.strip_suffix('}').unwrap_or(json);
        match &mut self.sink {
            Sink::Lines(output) => writeln!(output, "{members}{}}}", nulls()?)?,
            Sink::Array(output) => {
                write!(output, "{}\n{members}{}}}", if self.rows == 0 { '[' } else { ',' }, nulls()?)?
            }
            Sink::Cells(output, delimiter) => {
                let cells =
                    fields()?.map(|(field, value)| cell(field, value.as_deref())).collect::<Result<Vec<_>>>()?;
                write_cells(output, delimiter, cells)?;
            }
        }
        self.rows += 1;
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        Ok(match self.sink {
            Sink::Lines(mut output) | Sink::Cells(mut output, _) => output.flush(),
            Sink::Array(mut output) => {
                output.write_all(if self.rows == 0 { b"[]\n" } else { b"\n]\n" }).and_then(|()| output.flush())
            }
        }?)
    }
}
