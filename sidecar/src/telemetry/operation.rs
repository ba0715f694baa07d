//! The few kinds that requests are counted and traced by.

use http::Method;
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

    /// With the kind and the name of what the path is about.
    pub fn of<'a>(method: &Method, path: &'a str) -> (Operation, (&'a str, &'a str)) {
        let mut segments = path.split('/').skip(2);
        let [kind, name, verb] = [(); 3].map(|()| segments.next().unwrap_or_default());
        let operation = match (kind, verb, method == Method::GET || method == Method::HEAD) {
            ("tables", "rows", true) => Operation::Get,
            ("tables", "rows" | "clear", false) => Operation::Write,
            ("tables", "query", _) => Operation::Query,
            ("tables", "estimate", _) => Operation::Estimate,
            ("tables", "watch", _) => Operation::Watch,
            ("txn", ..) => Operation::Transaction,
            ("queues" | "topics", _, true) => Operation::Browse,
            ("queues", "take", _) => Operation::Take,
            ("queues" | "topics", ..) => Operation::Message,
            ("events", "", false) => Operation::Event,
            _ => Operation::Other,
        };
        (operation, (kind, name))
    }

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
