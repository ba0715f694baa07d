//! A client for the podtable sidecar in this pod.
//!
//! ```no_run
//! # async fn example() -> podtable_client::Result<()> {
//! #[derive(serde::Deserialize, serde::Serialize)]
//! struct User {
//!     id: i64,
//!     email: String,
//! }
//!
//! let users = podtable_client::Client::from_env()?.table::<i64, User>("users");
//! users.put(&User { id: 1, email: "ada@example.com".into() }).await?;
//! assert!(users.get(&1).await?.is_some());
//! # Ok(())
//! # }
//! ```

mod cached;
mod client;
mod error;
mod events;
mod fields;
mod keys;
mod mapped;
mod mirror;
mod query;
mod queue;
mod request;
mod table;
mod topic;
mod transaction;
mod transport;
mod watch;

pub use cached::CachedTable;
pub use client::Client;
pub use error::{Error, Result};
pub use http::Method;
pub use query::{Patch, Query};
pub use queue::{Delivery, Queue};
pub use request::Request;
pub use table::{Entry, Lookup, NEVER, Read, Table, Write};
pub use topic::{Message, Topic};
pub use transaction::Transaction;
pub use transport::Answer;
pub use watch::{Change, Changes, Op, Watch};
