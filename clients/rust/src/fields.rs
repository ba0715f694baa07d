//! Tells the sidecar which fields a row's type knows, so that a put keeps the stored values of the others.
//!
//! The names come from `Serialize`, which is all that a transaction's put asks of a row. A derived one also names the
//! fields that `skip_serializing_if` leaves out. No field's value is looked at.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;

use http::HeaderValue;
use http::header::HeaderName;
use serde::ser::{Impossible, SerializeStruct};
use serde::{Serialize, Serializer};

use crate::Request;

type Names = Vec<&'static str>;

/// For each table that a request puts structs into, the JSON names that all their types know.
#[derive(Default)]
pub(crate) struct KnownFields(BTreeMap<Arc<str>, Names>);

impl KnownFields {
    pub fn add<T: Serialize>(&mut self, table: &Arc<str>, row: &T) {
        let names = match row.serialize(NameCollector(Vec::new())) {
            Ok(names) => names,
            // With no names, the sidecar keeps all that is not in the row.
            Err(NoNames::Flattened) => Vec::new(),
            Err(NoNames::NotAStruct) => return,
        };
        self.0.entry(table.clone()).and_modify(|known| known.retain(|name| names.contains(name))).or_insert(names);
    }

    pub fn declared_in(&self, request: Request) -> Request {
        if self.0.is_empty() {
            return request;
        }
        let mut pairs = Vec::new();
        for (table, names) in &self.0 {
            let names: Vec<String> = names.iter().copied().map(encoded).collect();
            pairs.push(format!("{}={}", encoded(table), names.join(",")));
        }
        let value = HeaderValue::try_from(pairs.join("&")).expect("encoded text is fit for a header");
        request.header(HeaderName::from_static("podtable-fields"), value)
    }
}

fn encoded(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

#[derive(Debug, thiserror::Error)]
enum NoNames {
    /// Such as a map, which keeps unknown fields by itself.
    #[error("the row is not a struct")]
    NotAStruct,
    #[error("serde does not name the fields of a struct that has a flattened one")]
    Flattened,
}

impl serde::ser::Error for NoNames {
    fn custom<M: Display>(_: M) -> NoNames {
        NoNames::NotAStruct
    }
}

struct NameCollector(Names);

impl SerializeStruct for NameCollector {
    type Ok = Names;
    type Error = NoNames;

    fn serialize_field<V: Serialize + ?Sized>(&mut self, name: &'static str, _: &V) -> Result<(), NoNames> {
        self.skip_field(name)
    }

    fn skip_field(&mut self, name: &'static str) -> Result<(), NoNames> {
        self.0.push(name);
        Ok(())
    }

    fn end(self) -> Result<Names, NoNames> {
        Ok(self.0)
    }
}

type Never = Impossible<Names, NoNames>;

macro_rules! not_a_struct {
    ($($method:ident($($argument:ty),*) -> $output:ty;)*) => {
        $(fn $method(self $(, _: $argument)*) -> Result<$output, NoNames> {
            Err(NoNames::NotAStruct)
        })*
    };
}

impl Serializer for NameCollector {
    type Ok = Names;
    type Error = NoNames;
    type SerializeSeq = Never;
    type SerializeTuple = Never;
    type SerializeTupleStruct = Never;
    type SerializeTupleVariant = Never;
    type SerializeMap = Never;
    type SerializeStruct = NameCollector;
    type SerializeStructVariant = Never;

    fn serialize_struct(self, name: &'static str, _: usize) -> Result<NameCollector, NoNames> {
        // A `RawValue` poses as a struct.
        if name.starts_with("$serde_json::") { Err(NoNames::NotAStruct) } else { Ok(self) }
    }

    /// A real map knows its length.
    fn serialize_map(self, length: Option<usize>) -> Result<Never, NoNames> {
        Err(if length.is_some() { NoNames::NotAStruct } else { NoNames::Flattened })
    }

    fn serialize_some<V: Serialize + ?Sized>(self, inner: &V) -> Result<Names, NoNames> {
        inner.serialize(self)
    }

    fn serialize_newtype_struct<V: Serialize + ?Sized>(self, _: &'static str, inner: &V) -> Result<Names, NoNames> {
        inner.serialize(self)
    }

    fn serialize_newtype_variant<V: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        _: &'static str,
        _: &V,
    ) -> Result<Names, NoNames> {
        Err(NoNames::NotAStruct)
    }

    not_a_struct! {
        serialize_bool(bool) -> Names;
        serialize_i8(i8) -> Names;
        serialize_i16(i16) -> Names;
        serialize_i32(i32) -> Names;
        serialize_i64(i64) -> Names;
        serialize_u8(u8) -> Names;
        serialize_u16(u16) -> Names;
        serialize_u32(u32) -> Names;
        serialize_u64(u64) -> Names;
        serialize_f32(f32) -> Names;
        serialize_f64(f64) -> Names;
        serialize_char(char) -> Names;
        serialize_str(&str) -> Names;
        serialize_bytes(&[u8]) -> Names;
        serialize_none() -> Names;
        serialize_unit() -> Names;
        serialize_unit_struct(&'static str) -> Names;
        serialize_unit_variant(&'static str, u32, &'static str) -> Names;
        serialize_seq(Option<usize>) -> Never;
        serialize_tuple(usize) -> Never;
        serialize_tuple_struct(&'static str, usize) -> Never;
        serialize_tuple_variant(&'static str, u32, &'static str, usize) -> Never;
        serialize_struct_variant(&'static str, u32, &'static str, usize) -> Never;
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[derive(Default, Serialize)]
    struct User {
        id: i64,
        #[serde(rename = "nick", skip_serializing_if = "Option::is_none")]
        nickname: Option<String>,
    }

    #[derive(Default, Serialize)]
    struct Admin {
        #[serde(flatten)]
        user: User,
    }

    fn names<T: Serialize>(row: &T) -> Option<Names> {
        let mut known = KnownFields::default();
        known.add(&Arc::from("users"), row);
        known.0.into_values().next()
    }

    #[test]
    fn a_struct_names_even_the_fields_that_it_leaves_out() {
        assert_eq!(names(&Box::new(User::default())), Some(vec!["id", "nick"]));
    }

    #[test]
    fn a_flattened_struct_claims_no_field() {
        assert_eq!(names(&Admin::default()), Some(Vec::new()));
    }

    #[test]
    fn rows_that_keep_unknown_fields_say_nothing() {
        assert_eq!(names(&json!({"id": 1})), None);
        assert_eq!(names(&BTreeMap::from([("id", 1)])), None);
        assert_eq!(names(&serde_json::value::to_raw_value(&json!({"id": 1})).unwrap()), None);
    }
}
