//! Writes rows so that importing them gives the same rows.

use std::io::Write;

use anyhow::Result;
use podtable_model::{Field, FieldType, Schema};

use crate::{Format, formulas};

pub struct Exporter<W: Write> {
    schema: Schema,
    sink: Sink<W>,
    rows: u64,
}

enum Sink<W: Write> {
    Lines(W),
    Array(W),
    Cells(Box<csv::Writer<W>>),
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

impl<W: Write> Exporter<W> {
    pub fn new(schema: Schema, format: Format, output: W) -> Result<Exporter<W>> {
        let sink = match format {
            Format::Jsonl => Sink::Lines(output),
            Format::Json => Sink::Array(output),
            Format::Csv | Format::Tsv => {
                let mut writer = csv::WriterBuilder::new()
                    .delimiter(if format == Format::Csv { b',' } else { b'\t' })
                    .from_writer(output);
                writer.write_record(schema.fields.iter().map(|field| &field.name))?;
                Sink::Cells(Box::new(writer))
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
            Sink::Cells(writer) => {
                let cells =
                    fields()?.map(|(field, value)| cell(field, value.as_deref())).collect::<Result<Vec<_>>>()?;
                writer.write_record(cells).map_err(|error| match error.into_kind() {
                    csv::ErrorKind::Io(error) => error,
                    other => std::io::Error::other(format!("{other:?}")),
                })?;
            }
        }
        self.rows += 1;
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        Ok(match self.sink {
            Sink::Lines(mut output) => output.flush(),
            Sink::Array(mut output) => {
                output.write_all(if self.rows == 0 { b"[]\n" } else { b"\n]\n" }).and_then(|()| output.flush())
            }
            Sink::Cells(mut writer) => writer.flush(),
        }?)
    }
}
