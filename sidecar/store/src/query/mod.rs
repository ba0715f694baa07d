//! Finds rows: by key in [`get`], and here a page of rows or keys, or a fold over all of them.
//!
//! Each works on one view, so its answer is of one revision, and stops when it has spent its [`Allowance`].

pub(crate) mod check;
pub(crate) mod get;
pub(crate) mod plan;

use std::borrow::Cow;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use podtable_model::answers::{List, Listing, Page};
use podtable_model::wire::Reading;
use podtable_model::{Code, Error, Filter, Fold, Folding, IDENTITY_BYTES, Query, Schema, Values, limits};
use prost::Message;

use self::plan::{Plan, encode_cursor};
use crate::engine::failure::Failure;
use crate::engine::layout::Span;
use crate::tables::allowance::Allowance;
use crate::tables::bags::without_identity;
use crate::tables::copy::TableCopy;
use crate::tables::view::{Hit, View};

/// How far a full page looks for one more row, so that the last page has no cursor.
const LOOKAHEAD_ROWS: usize = 1_000;

struct Search<'a> {
    view: &'a View,
    copy: &'a TableCopy,
    query: &'a Query,
    filter: Filter,
    plan: Plan<'a>,
    now: u64,
    allowance: &'a mut Allowance,
    scanned: usize,
    /// Of those, the ones that have not expired.
    live: u64,
    /// The inner key to go on from, if the span was not gone through to its end.
    stopped_at: Option<Vec<u8>>,
    is_cut_off: bool,
}

pub(crate) fn run(
    view: &View,
    copy: &TableCopy,
    query: &Query,
    now: u64,
    allowance: &mut Allowance,
) -> Result<Page, Failure> {
    let filter =
        Filter::new(&copy.table.schema, query.matching.as_ref().map(|json| json.get()), query.condition.as_deref())?;
    let plan = Plan::new(&copy.table, query, &filter)?;
    let mut search = Search {
        view,
        copy,
        query,
        filter,
        plan,
        now,
        allowance,
        scanned: 0,
        live: 0,
        stopped_at: None,
        is_cut_off: false,
    };
    let listing = match &query.fold {
        Some(fold) => Listing::Totals(search.fold(fold)?),
        None => Listing::Items(search.page()?),
    };
    Ok(Page {
        listing,
        is_cut_off: search.is_cut_off,
        cursor: search.stopped_at.as_ref().map(|last| encode_cursor(&copy.table, last)),
        check: query.check.then(|| BASE64_URL_SAFE_NO_PAD.encode(search.reading().encode_to_vec())),
        is_tentative: search.is_tentative(),
        explanation: query.explain.then(|| search.plan.explain(search.scanned)),
        revision: view.revision(),
    })
}

impl Search<'_> {
    fn fold(&mut self, fold: &Fold) -> Result<String, Failure> {
        let table = &*self.copy.table;
        let query = self.query;
        if query.limit.is_some() || query.cursor.is_some() || query.select.is_some() || query.keys_only {
            return Err(Code::Malformed
                .because("a fold takes no \"limit\", \"cursor\", \"select\" or \"keysOnly\"")
                .into());
        }
        let mut folding = Folding::new(&table.schema, fold)?;
        for found in self.view.records(self.copy, &self.plan.span, false) {
            let record = found?.record;
            self.allowance.spend_on(&record)?;
            self.scanned += 1;
            if record.is_live_at(self.now) {
                self.live += 1;
                let row = table.row(&record)?;
                let values = table.schema.values(&row)?;
                if self.filter.accepts(&table.schema, &values)? {
                    folding.add(&values)?;
                }
            }
        }
        Ok(folding.finish())
    }

    fn page(&mut self) -> Result<List, Failure> {
        let table = &*self.copy.table;
        let query = self.query;
        let schema = &table.schema;
        let limit = page_limit(&table.schema, query)?;
        let needs_values = !self.filter.is_empty() || query.keys_only || query.select.is_some();
        let mut list = if query.keys_only { List::of_keys() } else { List::of_rows() };
        let mut lookahead = LOOKAHEAD_ROWS;

        let mut position = None;
        let mut listed_key = None::<Vec<u8>>;
        for found in self.view.records(self.copy, &self.plan.span, query.reverse) {
            let found = found?;
            let is_live = found.record.is_live_at(self.now);
            let is_listed = listed_key.as_deref() == Some(without_identity(found.key()));
            let is_full = list.is_full(limit);
            if (is_full && !is_listed && lookahead == 0) || (self.scanned > 0 && self.allowance.ends_page()) {
                self.stopped_at = position;
                self.is_cut_off = !is_full;
                break;
            }
            self.allowance.spend_on(&found.record)?;
            if is_live && !is_listed {
                let row = table.row(&found.record)?;
                let values = if needs_values { schema.values(&row)? } else { Values::new() };
                let is_wanted = !needs_values || self.filter.accepts(schema, &values)?;
                if is_wanted && is_full {
                    self.stopped_at = position;
                    break;
                }
                if is_wanted {
                    list.push(&shown(schema, query, &row, &values));
                    listed_key = (query.keys_only && schema.is_bag()).then(|| without_identity(found.key()).to_vec());
                }
            }
            lookahead = lookahead.saturating_sub(usize::from(is_full));
            self.scanned += 1;
            self.live += u64::from(is_live);
            position = Some(self.position_after(&found, listed_key.as_deref()));
        }
        Ok(list)
    }

    /// Once a Bag's key has been listed, the next page starts beyond all its rows.
    fn position_after(&self, found: &Hit, listed_key: Option<&[u8]>) -> Vec<u8> {
        let inner = found.entry.key();
        if listed_key != Some(without_identity(found.key())) {
            return inner.to_vec();
        }
        [without_identity(inner), &[if self.query.reverse { 0x00 } else { 0xff }; IDENTITY_BYTES]].concat()
    }

    fn looked_at(&self) -> Span {
        match self.stopped_at.clone() {
            None => self.plan.span.clone(),
            Some(last) if self.query.reverse => self.plan.span.clone().at_or_above(last),
            Some(last) => self.plan.span.clone().below([last, vec![0]].concat()),
        }
    }

    fn is_tentative(&self) -> bool {
        self.copy.overlay.within(&self.looked_at()).next().is_some()
    }

    /// What has looked at tentative rows is no ground for a transaction, so its check names no table.
    fn reading(&self) -> Reading {
        let span = self.looked_at();
        let revision = self.view.revision();
        let table_id = if self.is_tentative() { 0 } else { self.copy.table.id };
        let epoch = Some(self.view.epoch());
        Reading { table_id, revision, epoch, start: span.start.into(), end: span.end.into(), rows: self.live }
    }
}

/// Also checks the rest of what says how a page looks.
fn page_limit(schema: &Schema, query: &Query) -> Result<usize, Error> {
    query.select.iter().flatten().try_for_each(|name| schema.known_field(name).map(drop))?;
    limits::check("\"select\"", query.select.as_ref().map_or(0, Vec::len), limits::FIELDS, "fields")?;
    if query.keys_only && query.select.is_some() {
        return Err(Code::Malformed.because("give either \"keysOnly\" or \"select\""));
    }
    match query.limit.unwrap_or(limits::DEFAULT_PAGE_ROWS) {
        0 => Err(Code::Malformed.because("\"limit\" must be at least 1")),
        limit => limits::check("the page that \"limit\" asks for", limit, limits::PAGE_ROWS, "rows").map(|()| limit),
    }
}

/// As much of a row as the query asks for.
fn shown<'a>(schema: &Schema, query: &Query, row: &'a [u8], values: &Values) -> Cow<'a, [u8]> {
    match &query.select {
        _ if query.keys_only => schema.key_json(values).into_bytes().into(),
        Some(selected) => schema.selected_json(values, selected).into_bytes().into(),
        None => row.into(),
    }
}
