//! How a column spells its numbers and dates. `1,234` and `01/02/2026` each have two readings, and the cells that have only one
//! show which is meant.

use crate::Reading;

/// With a decimal point and with a decimal comma, or with the month first and with the day first. `None` if it cannot be read so.
pub type Readings<T> = [Option<T>; 2];

/// Which of two spellings the cells that allow only one have had.
#[derive(Clone, Copy, Default)]
pub struct Evidence([bool; 2]);

impl Evidence {
    pub fn note<T>(&mut self, [one, other]: &Readings<T>) {
        self.0[0] |= one.is_some() && other.is_none();
        self.0[1] |= one.is_none() && other.is_some();
    }

    /// A column that does not say how it is spelt goes by the other columns of its kind.
    pub fn or_of(self, alike: impl Iterator<Item = Evidence>) -> Evidence {
        let together = |all: Evidence, one: Evidence| Evidence([0, 1].map(|at| all.0[at] || one.0[at]));
        if self.is_empty() { alike.fold(self, together) } else { self }
    }

    pub fn is_empty(self) -> bool {
        self.0 == [false; 2]
    }

    pub fn verdict(self) -> Option<usize> {
        (self.0[0] != self.0[1]).then_some(usize::from(self.0[1]))
    }
}

/// What the whole file has shown of one column.
#[derive(Clone, Default)]
pub struct Spelling {
    /// Which of the two readings counts, if that is known.
    pub choice: Option<usize>,
    /// Without a choice, whether 1.234 may be taken as JSON would.
    pub trusts_points: bool,
    /// The file has `\N` where that cannot be text, which shows what it stands for in the other columns.
    pub marks_null: bool,
    /// The first that it has.
    pub currency: Option<String>,
}

impl Reading {
    pub(crate) fn choice_for_numbers(&self) -> Option<usize> {
        self.decimal.map(usize::from)
    }

    pub(crate) fn choice_for_dates(&self) -> Option<usize> {
        self.date_order.map(|order| usize::from(order == crate::dates::DateOrder::Dmy))
    }
}
