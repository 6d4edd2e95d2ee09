//! How long a system can keep a processor busy.

use crate::Analysis;
use frap_model::Duration;

impl Analysis {
    /// The longest that real-time tasks can keep any processor busy without a break. For a system
    /// that is not schedulable it is no bound, but the longest window that was examined.
    pub fn longest_busy_period(&self) -> Duration {
        let windows = self.tasks.iter().map(|task| task.busy);
        windows.max().unwrap_or_default()
    }
}
