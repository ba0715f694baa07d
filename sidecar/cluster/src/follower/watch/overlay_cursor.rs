//! How far a watch has got with the tentative rows: first those that there are, and then each change to them, in its place
//! among the committed changes.
//!
//! Whoever applies a watch's events in order sees each row as this pod's reads did, and so never an older one after a newer.
//! For that, the cursor says which committed changes lay under a tentative row. And like the first rows, the tentative ones are
//! listed in pages, each given once the watch has reached the moment that it was cut at.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use podtable_model::{Code, Error};
use podtable_store::{Transition, View};

const TAKEN_BYTES: usize = 256 << 10;

/// By the row's stored key, the last revision whose change to it was covered.
pub type Covers = BTreeMap<Bytes, u64>;

pub struct OverlayCursor {
    /// The number of the last transition that has been dealt with. `None` before the first page.
    seen: Option<u64>,
    /// The key of the last row that has been listed, until all have.
    listed_through: Option<Bytes>,
    page: Option<Page>,
}

struct Page {
    revision: u64,
    last_transition: u64,
    rows: Vec<Arc<Transition>>,
    /// `None` on the last page.
    last_key: Option<Bytes>,
}

pub enum Next {
    ChangesUpTo(u64, Covers),
    Transitions(Vec<Arc<Transition>>),
}

impl Page {
    fn cut(view: &View, table: &str, above: &[u8]) -> Result<Page, Error> {
        let last_transition = view.last_transition(table);
        let mut page = Page { revision: view.revision(), last_transition, rows: Vec::new(), last_key: None };
        let mut bytes = 0;
        for row in view.tentative_rows(table, above) {
            let row = Arc::new(row.map_err(|fault| Code::Internal.because(fault.to_string()))?);
            bytes += row.bytes();
            page.rows.push(row.clone());
            if bytes >= TAKEN_BYTES {
                page.last_key = Some(row.key.clone());
                break;
            }
        }
        Ok(page)
    }
}

impl OverlayCursor {
    pub fn new() -> OverlayCursor {
        OverlayCursor { seen: None, listed_through: Some(Bytes::new()), page: None }
    }

    /// Whether it has given all tentative rows, as they were after the transition of that number or a later one.
    pub fn has_passed(&self, transition: u64) -> bool {
        self.listed_through.is_none() && self.seen >= Some(transition)
    }

    /// `reached` is the last committed revision that the watch has sent.
    pub fn advance(&mut self, view: &View, table: &str, reached: u64) -> Result<Next, Error> {
        let latest = view.last_transition(table);
        if !view.table(table).is_ok_and(|copy| copy.table.is_marked) {
            *self = OverlayCursor { seen: Some(latest), listed_through: None, page: None };
            return Ok(Next::ChangesUpTo(view.revision(), Covers::new()));
        }
        if let (Some(listed_through), None) = (&self.listed_through, &self.page) {
            self.page = Some(Page::cut(view, table, listed_through)?);
        }
        let (revision, last_transition) =
            self.page.as_ref().map_or((view.revision(), latest), |page| (page.revision, page.last_transition));
        let gone = || {
            Code::HistoryGone.because("this pod no longer has its tentative changes from then; read the table again")
        };
        let seen = self.seen.get_or_insert(latest);
        let transitions = view.transitions_after(table, *seen).ok_or_else(gone)?;
        let mut transitions = transitions.take_while(|(number, _)| *number <= last_transition).peekable();
        let is_listed =
            |transition: &Transition| self.listed_through.as_ref().is_none_or(|last| transition.key <= last);

        let mut taken = Vec::new();
        let mut bytes = 0;
        while let Some((number, transition)) =
            transitions.next_if(|(_, next)| next.revision <= reached && bytes < TAKEN_BYTES)
        {
            *seen = number;
            if is_listed(transition) {
                bytes += transition.bytes();
                taken.push(transition.clone());
            }
        }
        if !taken.is_empty() {
            return Ok(Next::Transitions(taken));
        }
        if let Some(up_to) = transitions.peek().map(|(_, next)| next.revision) {
            let together = transitions.map(|(_, transition)| transition).take_while(|next| next.revision == up_to);
            let covers = together
                .filter(|next| is_listed(next))
                .filter_map(|next| Some((next.key.clone(), next.covers_through?)));
            return Ok(Next::ChangesUpTo(up_to, covers.collect()));
        }
        let Some(page) = self.page.take_if(|page| page.revision <= reached) else {
            return Ok(Next::ChangesUpTo(revision, Covers::new()));
        };
        self.listed_through = page.last_key;
        Ok(Next::Transitions(page.rows))
    }
}
