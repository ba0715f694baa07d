//! What a query, or all reads of one transaction, may spend.

use podtable_environment::Instant;
use podtable_model::wire::Record;
use podtable_model::{Code, Result, limits};

#[derive(Clone, Copy)]
pub(crate) enum Allowance {
    /// Time, from this moment on.
    Since(Instant),
    /// Inside a transaction, where every voter must stop at the same row. A row counts once more for each KiB.
    Rows(usize),
}

impl Allowance {
    pub const TRANSACTION: Allowance = Allowance::Rows(limits::TRANSACTION_SCAN);

    /// Whether a page must end before its next row. Only one outside a transaction can end early and still be right.
    pub fn ends_page(&self) -> bool {
        matches!(self, Allowance::Since(began) if began.elapsed() >= limits::PAGE_TIME)
    }

    /// As how many rows one of that size counts.
    pub fn cost_of(row: &[u8]) -> usize {
        1 + row.len() / 1024
    }

    pub fn spend_on(&mut self, record: &Record) -> Result<()> {
        self.spend(Allowance::cost_of(&record.json))
    }

    pub fn spend(&mut self, rows: usize) -> Result<()> {
        let spent = match self {
            Allowance::Since(began) if began.elapsed() < limits::FOLD_TIME => return Ok(()),
            Allowance::Since(_) => format!("the query was stopped; the limit is {:?}", limits::FOLD_TIME),
            Allowance::Rows(left) => match left.checked_sub(rows) {
                Some(rest) => {
                    *left = rest;
                    return Ok(());
                }
                None => format!(
                    "the transaction looks at more rows than the limit, which is {}, counting each once more for each KiB",
                    limits::TRANSACTION_SCAN
                ),
            },
        };
        Err(Code::OverBudget.because(spent))
    }
}
