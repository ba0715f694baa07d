//! The few kinds that requests are counted and traced by.

use podtable_model::SpanCategory;

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    Get,
    Query,
    Estimate,
    Write,
    Transaction,
    Watch,
    /// Looking at a queue's messages, or replaying a topic's.
    Browse,
    /// It may wait for a message, so its time says little.
    Take,
    Message,
    Event,
    Other,
}

impl Operation {
    pub const NAMES: [&str; 11] =
        ["get", "query", "estimate", "write", "txn", "watch", "browse", "take", "message", "event", "other"];

    pub fn name(self) -> &'static str {
        Operation::NAMES[self as usize]
    }

    pub fn is_read(self) -> bool {
        matches!(self, Operation::Get | Operation::Query | Operation::Estimate | Operation::Browse)
    }

    pub fn category(self) -> Option<SpanCategory> {
        match self {
            Operation::Get | Operation::Query | Operation::Estimate | Operation::Watch => Some(SpanCategory::Reads),
            Operation::Write | Operation::Transaction => Some(SpanCategory::Writes),
            Operation::Browse | Operation::Take | Operation::Message => Some(SpanCategory::Messages),
            Operation::Event => Some(SpanCategory::Events),
            Operation::Other => None,
        }
    }
}
