//! The list that an answer begins with. Its items go straight into the answer's buffer, since a page can be megabytes.

use super::{closed, push_member};
use crate::limits;

pub struct List {
    json: Vec<u8>,
    items: usize,
}

impl List {
    fn named(name: &str) -> List {
        List { json: [b"{\"", name.as_bytes(), b"\":["].concat(), items: 0 }
    }

    pub fn of_rows() -> List {
        List::named("rows")
    }

    pub fn of_keys() -> List {
        List::named("keys")
    }

    pub fn of_results() -> List {
        List::named("results")
    }

    pub fn of_messages() -> List {
        List::named("messages")
    }

    pub fn of_conflicts() -> List {
        List::named("conflicts")
    }

    pub(super) fn of_samples() -> List {
        List::named("samples")
    }

    /// `item` is JSON.
    pub fn push(&mut self, item: &[u8]) {
        if self.json.len() > limits::PAGE_BYTES / 8 {
            // Once and for all: to grow it, a large page is held twice.
            self.json.reserve_exact((limits::PAGE_BYTES + limits::ROW_BYTES).saturating_sub(self.json.len()));
        }
        self.json.extend((self.items > 0).then_some(b','));
        self.json.extend_from_slice(item);
        self.items += 1;
    }

    pub fn items(&self) -> usize {
        self.items
    }

    /// Of the answer so far.
    pub fn bytes(&self) -> usize {
        self.json.len()
    }

    /// Whether a page ends here, be it for its number of items or for its size.
    pub fn is_full(&self, most_items: usize) -> bool {
        self.items >= most_items || self.bytes() >= limits::PAGE_BYTES
    }

    /// The whole answer.
    pub fn end_with_revision(self, revision: u64) -> Vec<u8> {
        let mut json = self.end();
        push_member(&mut json, "revision", &revision);
        closed(json)
    }

    /// The answer so far, ready for further members.
    pub(super) fn end(mut self) -> Vec<u8> {
        self.json.push(b']');
        self.json
    }
}
