//! Queues in the state machine. A message is a row, and each thing that happens to it is a change of that row, so it can be a
//! part of any transaction. No operation looks at more messages than it moves.

mod operations;
mod places;
