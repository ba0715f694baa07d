//! Reduces rows to counts, sums, extremes and distinct values, in all or by group.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::row::value::Scalar;
use crate::{Code, Field, FieldType, Result, Schema, Values, limits};

/// Each list names fields. Absent and null values are passed over.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Fold {
    /// The count is always given; this is for those who ask all the same.
    #[serde(rename = "count")]
    _count: bool,
    sum: Vec<String>,
    min: Vec<String>,
    max: Vec<String>,
    distinct: Vec<String>,
    group_by: Vec<String>,
}

/// By each value's comparable form, its JSON.
type Sorted = BTreeMap<Vec<u8>, String>;

#[derive(Clone)]
enum Total {
    Integers(i128),
    Floats(f64),
    Min(Sorted),
    Max(Sorted),
    Distinct(Sorted),
}

struct Group {
    /// The members of its JSON object.
    label: String,
    count: u64,
    totals: Vec<Total>,
}

pub struct Folding<'a> {
    schema: &'a Schema,
    group_by: Vec<&'a Field>,
    /// What to compute: the fold's name, the field, and where it starts.
    columns: Vec<(&'static str, &'a Field, Total)>,
    groups: BTreeMap<Vec<Option<Vec<u8>>>, Group>,
    held: Held,
}

#[derive(Default)]
struct Held {
    values: usize,
    bytes: usize,
}

impl Held {
    fn add(&mut self, bytes: usize) -> Result<()> {
        self.values += 1;
        self.bytes += bytes;
        limits::check("the fold", self.values, limits::FOLD_VALUES, "groups and distinct values")?;
        limits::check("the fold's answer", self.bytes, limits::ANSWER_BYTES, "bytes")
    }
}

impl<'a> Folding<'a> {
    pub fn new(schema: &'a Schema, fold: &Fold) -> Result<Folding<'a>> {
        let fields = |names: &[String]| {
            limits::check("a list in \"fold\"", names.len(), limits::KEY_FIELDS, "fields")?;
            names.iter().map(|name| schema.known_field(name)).collect::<Result<Vec<_>>>()
        };
        let mut columns = Vec::new();
        for (kind, names) in [("sum", &fold.sum), ("min", &fold.min), ("max", &fold.max), ("distinct", &fold.distinct)]
        {
            for field in fields(names)? {
                let start = match (kind, field.kind) {
                    ("sum", FieldType::Integer) => Total::Integers(0),
                    ("sum", FieldType::Float) => Total::Floats(0.0),
                    ("min", ordered) if ordered.is_scalar() => Total::Min(Sorted::new()),
                    ("max", ordered) if ordered.is_scalar() => Total::Max(Sorted::new()),
                    ("distinct", _) => Total::Distinct(Sorted::new()),
                    (_, other) => {
                        return Err(Code::SchemaMismatch.because(format!(
                            "\"{}\" is {}, which has no {kind}",
                            field.name,
                            other.described()
                        )));
                    }
                };
                columns.push((kind, field, start));
            }
        }
        Ok(Folding {
            schema,
            group_by: fields(&fold.group_by)?,
            columns,
            groups: BTreeMap::new(),
            held: Held::default(),
        })
    }

    fn new_group(&self, label: String) -> Group {
        Group { label, count: 0, totals: self.columns.iter().map(|(_, _, start)| start.clone()).collect() }
    }

    pub fn add(&mut self, values: &Values) -> Result<()> {
        let schema = self.schema;
        let value = |field: &Field| schema.value(values, &field.name);
        let key = self
            .group_by
            .iter()
            .map(|field| value(field).map(|json| field.comparable(json)).transpose())
            .collect::<Result<_>>()?;
        let mut group = match self.groups.remove(&key) {
            Some(group) => group,
            None => {
                let members =
                    self.group_by.iter().map(|field| format!("\"{}\":{}", field.name, value(field).unwrap_or("null")));
                let label = members.collect::<Vec<_>>().join(",");
                self.held.add(2 * label.len() + 64 * (1 + self.columns.len()))?;
                self.new_group(label)
            }
        };
        group.count += 1;
        for ((_, field, _), total) in self.columns.iter().zip(&mut group.totals) {
            value(field).map_or(Ok(()), |json| total.add(field, json, &mut self.held))?;
        }
        self.groups.insert(key, group);
        Ok(())
    }

    /// The members of the answer's JSON object.
    pub fn finish(self) -> String {
        if self.group_by.is_empty() {
            let empty = self.new_group(String::new());
            return self.members(self.groups.values().next().unwrap_or(&empty));
        }
        let groups =
            self.groups.values().map(|group| format!("{{\"group\":{{{}}},{}}}", group.label, self.members(group)));
        format!("\"groups\":[{}]", groups.collect::<Vec<_>>().join(","))
    }

    fn members(&self, group: &Group) -> String {
        let columns: Vec<_> = self.columns.iter().zip(&group.totals).collect();
        let mut json = format!("\"count\":{}", group.count);
        for same_kind in columns.chunk_by(|(a, _), (b, _)| a.0 == b.0) {
            let members = same_kind.iter().map(|((_, field, _), total)| format!("\"{}\":{}", field.name, total.json()));
            json += &format!(",\"{}\":{{{}}}", same_kind[0].0.0, members.collect::<Vec<_>>().join(","));
        }
        json
    }
}

impl Total {
    fn add(&mut self, field: &Field, json: &str, held: &mut Held) -> Result<()> {
        let keeps_least = matches!(self, Total::Min(_));
        match (self, Scalar::parse(field.kind, json)) {
            (Total::Integers(sum), Some(Scalar::Integer(integer))) => *sum += i128::from(integer),
            (Total::Floats(sum), Some(Scalar::Float(float))) if (*sum + float).is_finite() => *sum += float,
            (Total::Integers(_) | Total::Floats(_), _) => {
                return Err(Code::OutOfRange.because(format!("the sum of \"{}\" overflows", field.name)));
            }
            (Total::Min(extreme) | Total::Max(extreme), _) => {
                let size = |kept: &Sorted| kept.values().map(|json| 2 * json.len()).sum::<usize>();
                held.bytes -= size(extreme);
                extreme.entry(field.comparable(json)?).or_insert_with(|| json.to_owned());
                if extreme.len() > 1 {
                    drop(if keeps_least { extreme.pop_last() } else { extreme.pop_first() });
                }
                held.bytes += size(extreme);
                limits::check("the fold's answer", held.bytes, limits::ANSWER_BYTES, "bytes")?;
            }
            (Total::Distinct(seen), _) => {
                if seen.insert(field.comparable(json)?, json.to_owned()).is_none() {
                    held.add(2 * json.len())?;
                }
            }
        }
        Ok(())
    }

    fn json(&self) -> String {
        match self {
            Total::Integers(sum) => sum.to_string(),
            Total::Floats(sum) => serde_json::Value::from(*sum).to_string(),
            Total::Min(extreme) | Total::Max(extreme) => {
                extreme.values().next().map_or("null", String::as_str).to_owned()
            }
            Total::Distinct(seen) => format!("[{}]", seen.values().map(String::as_str).collect::<Vec<_>>().join(",")),
        }
    }
}
