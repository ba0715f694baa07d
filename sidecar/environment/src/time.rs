//! The machine's clocks, besides the runtime's monotonic one.

use std::time::Duration;

pub trait Time: Send + Sync {
    /// Since 1970, as far as this machine knows. It can be wrong, and can jump either way.
    fn wall_clock(&self) -> Duration;

    /// A monotonic clock that goes on when the process is started again.
    fn since_boot(&self) -> Duration;

    /// What differs after each start of the machine. `None` where the system does not tell.
    fn boot_id(&self) -> Option<Vec<u8>>;
}
