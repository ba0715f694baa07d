//! Rows to and from files. Whatever can be read in two ways is refused, with its line and the option that settles it.
//!
//! Files are streamed to learn how they spell numbers and dates, and again to check every row and pass it on.

mod cells;
mod column_types;
mod dates;
mod delimited;
mod export;
mod formulas;
mod header;
mod import;
mod infer;
mod numbers;
mod objects;
mod reading;
mod records;
mod sorting;
mod spelling;
mod text;
mod totals;

pub use export::Exporter;
pub use import::{Findings, Import};
pub use infer::infer;
pub use reading::Reading;
pub use records::{DataFile, Format};
pub use sorting::Sorting;

/// Of one row as it stands in a file.
const RECORD_BYTES: usize = 4 * podtable_model::limits::ROW_BYTES;
/// So many rows at the end may be totals and a footer.
const FOOTER_ROWS: usize = 5;
