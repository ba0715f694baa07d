//! Chooses where a query looks: in which order, the key's or an index's, and between which bytes.
//!
//! Unless the query names an index, one is chosen only where the answer's order stays what was promised.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use podtable_model::answers::{Explanation, Using};
use podtable_model::{Code, Field, FieldType, Filter, IndexState, Query, Result, Table, TableIndex, TableType, key};
use serde_json::value::RawValue;

use crate::engine::layout::{self, Span};

pub(crate) struct Plan<'a> {
    pub index: Option<&'a TableIndex>,
    pub span: Span,
    /// The fields whose values in `match` narrow the span.
    matched: Vec<&'a str>,
    is_bounded: bool,
}

/// Fields that entries are sorted by, behind some fixed bytes.
struct Order<'a> {
    start: Vec<u8>,
    fields: Vec<&'a Field>,
    is_nullable: bool,
}

impl<'a> Order<'a> {
    fn of_key(table: &'a Table, start: Vec<u8>) -> Order<'a> {
        Order { start, fields: table.schema.key_fields().collect(), is_nullable: false }
    }

    fn of_index(table: &'a Table, index: &'a TableIndex) -> Order<'a> {
        Order {
            start: layout::index(index.id, &[]),
            fields: table.schema.index_fields(&index.spec).collect(),
            is_nullable: true,
        }
    }

    /// The values that `filter` requires of the first fields.
    fn matched<'f>(&self, filter: &'f Filter) -> Vec<&'f str> {
        self.fields.iter().map_while(|field| filter.required(&field.name)).collect()
    }

    fn encode(&self, values: &[&str]) -> Result<Vec<u8>> {
        let values = self.fields.iter().copied().zip(values.iter().copied());
        let encoded = if self.is_nullable { TableIndex::encode(values)? } else { key::encode(values)?.to_vec() };
        Ok([self.start.clone(), encoded].concat())
    }

    /// The entries that begin with the values in `json`.
    fn starting_with(&self, name: &str, json: &RawValue) -> Result<Option<Span>> {
        let values = key::split(json.get())?;
        if values.len() > self.fields.len() {
            return Err(Code::Malformed.because(format!("\"{name}\" has more values than there are fields to sort by")));
        }
        // Clients that send every field give null for a bound that they do not want, and no key is null.
        if json.get() == "null" && !self.is_nullable {
            return Ok(None);
        }
        let mut start = self.encode(&values).map_err(|error| error.at(format_args!("\"{name}\"")))?;
        let is_text = |(field, json): (&&Field, &&str)| {
            matches!(field.kind, FieldType::String | FieldType::Bytes) && *json != "null"
        };
        if name == "prefix" && self.fields.iter().zip(&values).next_back().is_some_and(is_text) {
            start.truncate(start.len() - key::TERMINATOR.len());
        }
        Ok(Some(Span::prefixed(start)))
    }

    fn span(&self, query: &Query, filter: &Filter) -> Result<Span> {
        let mut span = Span::prefixed(self.encode(&self.matched(filter))?);
        let bounds = [
            ("from", &query.from),
            ("above", &query.above),
            ("to", &query.to),
            ("through", &query.through),
            ("prefix", &query.prefix),
        ];
        for (name, json) in bounds {
            let Some(json) = json else { continue };
            let Some(equal) = self.starting_with(name, json)? else { continue };
            span = match name {
                "from" => span.at_or_above(equal.start),
                "above" => span.at_or_above(equal.end),
                "to" => span.below(equal.start),
                "through" => span.below(equal.end),
                _ => span.within(equal),
            };
        }
        Ok(span)
    }
}

impl<'a> Plan<'a> {
    pub fn new(table: &'a Table, query: &Query, filter: &Filter) -> Result<Plan<'a>> {
        let foreign = || Code::Malformed.because("\"cursor\" does not come from this query, or its index is gone");
        let cursor =
            query.cursor.as_ref().map(|cursor| decode_cursor(table, cursor).ok_or_else(foreign)).transpose()?;
        let index = match &query.index {
            Some(name) => Some(named_index(table, name)?),
            None => best_index(table, query, filter, cursor.as_deref()),
        };
        let mut order =
            index.map_or_else(|| Order::of_key(table, layout::row(&[])), |index| Order::of_index(table, index));
        if cursor.as_ref().is_some_and(|cursor| !cursor.starts_with(&order.start)) {
            return Err(foreign());
        }
        let names = |order: &Order<'a>| {
            order.fields.iter().take(order.matched(filter).len()).map(|field| field.name.as_str()).collect()
        };
        let mut matched: Vec<&str> = names(&order);
        // Entries with the same values are in key order, so the key's own bounds go on from there.
        if index.is_some() && query.index.is_none() && matched.len() == order.fields.len() {
            order = Order::of_key(table, order.encode(&order.matched(filter))?);
            matched.extend::<Vec<&str>>(names(&order));
        }
        let span = order.span(query, filter)?;
        let span = match cursor {
            Some(last) if query.reverse => span.below(last),
            Some(last) => span.above(&last),
            None => span,
        };
        Ok(Plan { index, span, matched, is_bounded: query.has_bounds() })
    }

    pub fn explain(&self, scanned: usize) -> Explanation {
        let using = match self.index {
            Some(_) => Using::Index,
            None if self.is_bounded || !self.matched.is_empty() => Using::Key,
            None => Using::Scan,
        };
        Explanation {
            index: self.index.map(|index| index.spec.name.clone()),
            matched: self.matched.iter().map(|name| (*name).to_owned()).collect(),
            scanned,
            using,
        }
    }
}

fn named_index<'a>(table: &'a Table, name: &str) -> Result<&'a TableIndex> {
    let index = table.indexes.iter().find(|index| index.spec.name == name).ok_or_else(|| {
        let known: Vec<&String> = table.indexes.iter().map(|index| &index.spec.name).collect();
        Code::SchemaMismatch.because(format!(
            "the table has no index {:?}; its indexes are {known:?}",
            podtable_model::excerpt(name, 80)
        ))
    })?;
    match &index.state {
        IndexState::Ready => Ok(index),
        IndexState::Building { .. } => {
            Err(Code::Unavailable.because(format!("the index {name:?} is still being built")))
        }
        IndexState::Failed { message, .. } => {
            Err(Code::Conflict.because(format!("the index {name:?} could not be built: {message}")))
        }
    }
}

fn best_index<'a>(table: &'a Table, query: &Query, filter: &Filter, cursor: Option<&[u8]>) -> Option<&'a TableIndex> {
    let key_matched = Order::of_key(table, Vec::new()).matched(filter).len();
    // Listing a Bag's keys once each needs the rows of a key to come together.
    let needs_key_order = table.schema.kind == TableType::OrderedSet || (table.schema.is_bag() && query.keys_only);
    let any_order_will_do = !needs_key_order || query.fold.is_some();
    let may_match_in_part = any_order_will_do && key_matched == 0 && !query.has_bounds();
    let usable = table.indexes.iter().filter(|index| index.state == IndexState::Ready).filter_map(|index| {
        let order = Order::of_index(table, index);
        let matched = order.matched(filter).len();
        let is_whole = matched == order.fields.len();
        // Later pages stay with the order of the first, whatever indexes have been added since.
        let fits = cursor.map_or(key_matched < table.schema.key.len(), |cursor| cursor.starts_with(&order.start));
        (fits && (is_whole || (matched > 0 && may_match_in_part)))
            .then_some(((is_whole && index.spec.unique, matched, is_whole), index))
    });
    usable.max_by_key(|(rank, _)| *rank).map(|(_, index)| index)
}

pub(crate) fn encode_cursor(table: &Table, inner_key: &[u8]) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(layout::in_table(table.id, inner_key))
}

fn decode_cursor(table: &Table, cursor: &str) -> Option<Vec<u8>> {
    Some(BASE64_URL_SAFE_NO_PAD.decode(cursor).ok()?.strip_prefix(layout::in_table(table.id, &[]).as_slice())?.to_vec())
}
