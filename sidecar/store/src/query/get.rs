//! Finds what one key holds.

use bytes::Bytes;
use podtable_mapped::Record;
use podtable_model::answers::{Content, Found, List};
use podtable_model::{TENTATIVE, limits, wire};

use crate::engine::failure::Failure;
use crate::engine::layout::{self, Span};
use crate::tables::allowance::Allowance;
use crate::tables::copy::TableCopy;
use crate::tables::mapped::Form;
use crate::tables::view::View;

pub(crate) fn by_key(
    view: &View,
    copy: &TableCopy,
    key: &[u8],
    now: u64,
    allowance: &mut Allowance,
) -> Result<Found, Failure> {
    if copy.table.schema.is_bag() {
        return in_bag(view, copy, key, now, allowance);
    }
    if let Some(found) = by_hash(copy, key, now) {
        return Ok(found);
    }
    let stored = view.record(copy, key)?;
    stored.iter().try_for_each(|record| allowance.spend_on(record))?;
    let Some(record) = stored.filter(|record| record.is_live_at(now)) else {
        return Ok(Found { content: Content::Nothing, revision: 0 });
    };
    let ttl_ms = ttl_ms(&record, now);
    Ok(Found { content: Content::Row { json: copy.table.row(&record)?, ttl_ms }, revision: record.revision })
}

/// Only a sidecar has hash indexes, so no transaction's allowance is affected.
fn by_hash(copy: &TableCopy, key: &[u8], now: u64) -> Option<Found> {
    let mut buffer = Vec::new();
    let Record { row, revision, expires } = copy.hashed(Form::Json, key, now, &mut buffer)?;
    if row.is_empty() {
        return Some(Found { content: Content::Nothing, revision: 0 });
    }
    let row_bytes = row.len();
    let json = Bytes::from(buffer);
    let json = json.slice(json.len() - row_bytes..);
    let content = Content::Row { json, ttl_ms: (expires != 0).then(|| expires - now) };
    Some(Found { content, revision: if revision == 0 { TENTATIVE } else { revision } })
}

/// Of a row that is live.
fn ttl_ms(record: &wire::Record, now: u64) -> Option<u64> {
    (record.expires != 0).then(|| record.expires - now)
}

fn in_bag(view: &View, copy: &TableCopy, key: &[u8], now: u64, allowance: &mut Allowance) -> Result<Found, Failure> {
    let span = Span::prefixed(layout::row(key));
    let mut rows = List::of_rows();
    let mut ttls_ms = Vec::new();
    for found in view.records(copy, &span, false) {
        let record = found?.record;
        allowance.spend_on(&record)?;
        if record.is_live_at(now) {
            rows.push(&copy.table.row(&record)?);
            ttls_ms.push(ttl_ms(&record, now));
            limits::check(
                "the key's rows so far, which a query would page,",
                rows.bytes(),
                limits::ANSWER_BYTES,
                "bytes",
            )?;
        }
    }
    let revision = match rows.items() {
        0 => 0,
        _ if copy.overlay.within(&span).next().is_some() => TENTATIVE,
        _ => view.bag_revision(copy, key)?,
    };
    Ok(Found { content: Content::Bag { rows, ttls_ms }, revision })
}
