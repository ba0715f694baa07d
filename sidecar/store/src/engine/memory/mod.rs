//! A table in memory: a persistent B+ tree, so that a view's copy of it costs nothing.
//!
//! A general persistent map gives each entry an allocation and a counter. That took half as much memory again, and a miss of
//! the processor's cache for each neighbour whenever a node was copied. Hence leaves that are packed.

mod fences;
mod page;

use std::sync::Arc;

use self::fences::Fences;
use self::page::{Item, MOST_BYTES, MOST_ENTRIES, Page};
use super::entry::Entry;
use super::layout::Span;

const MOST_CHILDREN: usize = 24;
/// The allocation's header, and the page's fence and slot in a half-full branch.
const PAGE_OVERHEAD: usize = 192;

#[derive(Clone)]
enum Node {
    Page(Page),
    Branch(Arc<Branch>),
}

#[derive(Clone)]
struct Branch {
    /// Apart, because most copies of a branch leave them as they are.
    fences: Arc<Fences>,
    children: Vec<Node>,
}

/// What no longer fits a node, in order, each after its fence.
type Overflow = Vec<(Arc<[u8]>, Node)>;
type Items<'a> = Box<dyn DoubleEndedIterator<Item = Item<'a>> + 'a>;

/// With an eighth for the allocator's rounding.
fn footprint(page: &Page) -> usize {
    if page.count() == 0 { 0 } else { page.bytes() + page.bytes() / 8 + PAGE_OVERHEAD }
}

/// Adds the pages for `items`. Keys that arrive in order, which `is_appended` suggests, leave full pages behind.
fn paginate(items: &[Item], is_appended: bool, pages: &mut impl FnMut(Page)) {
    if items.len() <= 1 || (items.len() <= MOST_ENTRIES && items.iter().map(Item::bytes).sum::<usize>() <= MOST_BYTES) {
        return pages(Page::new(items));
    }
    let (low, high) = items.split_at(if is_appended { items.len() - 1 } else { items.len() / 2 });
    [low, high].into_iter().for_each(|items| paginate(items, false, pages));
}

impl Page {
    fn set(&mut self, key: &[u8], value: Option<&[u8]>, bytes: &mut usize) -> Overflow {
        if value.is_some_and(|value| self.overwrite(key, value)) {
            return Overflow::new();
        }
        let mut items = Vec::with_capacity(MOST_ENTRIES + 1);
        let mut first = None;
        let mut overflow = Overflow::new();
        items.extend(self.items());
        let place = items.binary_search_by(|item| item.key.cmp(key));
        match (place, value.map(|value| Item::new(key, value))) {
            (Ok(at), Some(item)) => items[at] = item,
            (Ok(at), None) => drop(items.remove(at)),
            (Err(at), Some(item)) => items.insert(at, item),
            (Err(_), None) => return overflow,
        }
        *bytes -= footprint(self);
        paginate(&items, place == Err(self.count()), &mut |page| {
            *bytes += footprint(&page);
            let fence = first.as_ref().and(page.items().next()).map(|lowest| lowest.key.into());
            match fence {
                Some(fence) => overflow.push((fence, Node::Page(page))),
                None => first = Some(page),
            }
        });
        first.into_iter().for_each(|first| *self = first);
        overflow
    }
}

impl Branch {
    fn adopt(&mut self, after: usize, overflow: Overflow) {
        for (at, (fence, node)) in (after..).zip(overflow) {
            Arc::make_mut(&mut self.fences).insert(at, fence);
            self.children.insert(at + 1, node);
        }
    }

    fn set(&mut self, key: &[u8], value: Option<&[u8]>, bytes: &mut usize) -> Overflow {
        let at = self.fences.child_for(key);
        let overflow = self.children[at].set(key, value, bytes);
        self.adopt(at, overflow);
        if value.is_none() && self.children[at].is_empty() && self.children.len() > 1 {
            self.children.remove(at);
            Arc::make_mut(&mut self.fences).remove(at.saturating_sub(1));
        }
        if self.children.len() <= MOST_CHILDREN {
            return Overflow::new();
        }
        let half = self.children.len() / 2;
        let fences = Arc::make_mut(&mut self.fences);
        let high = Branch { fences: Arc::new(fences.split_off(half)), children: self.children.split_off(half) };
        vec![(fences.remove(half - 1), Node::Branch(Arc::new(high)))]
    }
}

impl Node {
    fn is_empty(&self) -> bool {
        match self {
            Node::Page(page) => page.count() == 0,
            Node::Branch(branch) => matches!(&branch.children[..], [only] if only.is_empty()),
        }
    }

    fn set(&mut self, key: &[u8], value: Option<&[u8]>, bytes: &mut usize) -> Overflow {
        match self {
            Node::Page(page) => page.set(key, value, bytes),
            Node::Branch(branch) => Arc::make_mut(branch).set(key, value, bytes),
        }
    }

    fn within(&self, span: Arc<Span>) -> Items<'_> {
        match self {
            Node::Page(page) => Box::new(page.items().filter(move |item| span.contains(item.key))),
            Node::Branch(branch) => {
                let children = branch.fences.child_for(&span.start)..=branch.fences.child_for(&span.end);
                Box::new(branch.children[children].iter().flat_map(move |child| child.within(span.clone())))
            }
        }
    }
}

#[derive(Clone)]
pub struct MemoryTable {
    root: Node,
    bytes: usize,
}

impl Default for MemoryTable {
    fn default() -> MemoryTable {
        MemoryTable { root: Node::Page(Page::new(&[])), bytes: 0 }
    }
}

impl MemoryTable {
    /// An estimate of the memory in use.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn get(&self, key: &[u8]) -> Option<&[u8]> {
        let mut node = &self.root;
        loop {
            match node {
                Node::Page(page) => return page.get(key),
                Node::Branch(branch) => node = &branch.children[branch.fences.child_for(key)],
            }
        }
    }

    pub fn set(&mut self, key: &[u8], value: Option<&[u8]>) {
        let overflow = self.root.set(key, value, &mut self.bytes);
        if !overflow.is_empty() {
            let mut root = Branch { fences: Arc::default(), children: vec![self.root.clone()] };
            root.adopt(0, overflow);
            self.root = Node::Branch(Arc::new(root));
        }
        while let Node::Branch(root) = &self.root
            && let [only] = &root.children[..]
        {
            self.root = only.clone();
        }
    }

    pub fn wipe(&mut self, span: &Span) {
        if *span == Span::everything() {
            *self = MemoryTable::default();
        } else {
            self.clone().root.within(Arc::new(span.clone())).for_each(|item| self.set(item.key, None));
        }
    }

    /// `span` must not be empty.
    pub fn scan(&self, span: &Span) -> impl DoubleEndedIterator<Item = Entry> + use<'_> {
        self.root.within(Arc::new(span.clone())).map(|item| Entry::new(item.key, item.value))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// Half of the keys agree beyond what a fence keeps at hand, and some differ only in trailing zeros.
    fn key(number: u16) -> Vec<u8> {
        [&vec![7; usize::from(number % 2) * 20][..], &(number / 4).to_be_bytes(), &vec![0; usize::from(number & 2)]]
            .concat()
    }

    fn pairs(scan: impl Iterator<Item = Entry>) -> Vec<(Vec<u8>, Vec<u8>)> {
        scan.map(|entry| (entry.key().to_vec(), entry.value().to_vec())).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), max_shrink_iters: 0, ..ProptestConfig::default() })]

        #[test]
        fn it_agrees_with_the_standard_map_and_older_copies_stay_as_they_were(
            writes in prop::collection::vec((0..3_000u16, prop::option::weighted(0.8, prop_oneof![9 => 0..400usize, 1 => 0..4_000usize])), 0..4_000),
            ends in (0..3_000u16, 0..3_000u16),
        ) {
            let mut table = MemoryTable::default();
            let mut model = BTreeMap::new();
            let mut copies = Vec::new();
            for (at, (number, length)) in writes.into_iter().enumerate() {
                let value = length.map(|length| vec![at as u8; length]);
                table.set(&key(number), value.as_deref());
                prop_assert_eq!(table.get(&key(number)), value.as_deref());
                match value {
                    Some(value) => model.insert(key(number), value),
                    None => model.remove(&key(number)),
                };
                copies.extend((at % 1_000 == 500).then(|| (table.clone(), model.clone())));
            }
            let span = Span { start: key(ends.0).min(key(ends.1)), end: [key(ends.0).max(key(ends.1)), vec![0]].concat() };
            let mut within: Vec<_> = model.clone().into_iter().filter(|(key, _)| span.contains(key)).collect();
            prop_assert_eq!(&pairs(table.scan(&span)), &within);
            within.reverse();
            prop_assert_eq!(pairs(table.scan(&span).rev()), within);
            table.wipe(&span);
            model.retain(|key, _| !span.contains(key));
            copies.push((table, model));
            for (mut table, model) in copies {
                prop_assert_eq!(pairs(table.scan(&Span::everything())), Vec::from_iter(model.clone()));
                for (key, value) in &model {
                    prop_assert_eq!(table.get(key), Some(&value[..]));
                    table.set(key, None);
                }
                prop_assert_eq!((table.bytes(), matches!(table.root, Node::Page(_))), (0, true));
            }
        }
    }
}
