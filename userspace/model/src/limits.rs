//! The largest system that is accepted.

use crate::Duration;

/// Processors in a system.
pub const MAX_PROCESSORS: usize = 1024;
/// Tasks in a system.
pub const MAX_TASKS: usize = 4096;
/// Resources in a system.
pub const MAX_RESOURCES: usize = 65_536;
/// Interrupts in a system.
pub const MAX_INTERRUPTS: usize = 4096;
/// Chains in a system.
pub const MAX_CHAINS: usize = 1024;
/// Tasks in one chain.
pub const MAX_CHAIN_LENGTH: usize = 64;
/// Jobs of one task in one period.
pub const MAX_BURST: u32 = 65_536;
/// Sleeps in one job.
pub const MAX_SUSPENSIONS: u32 = 1_000_000;
/// Entries in all lists of requests together, nested ones included.
pub const MAX_REQUESTS: usize = 100_000;
/// Times that one job takes one lock.
pub const MAX_COUNT: u32 = 1_000_000_000;
/// Resources held at once.
pub const MAX_NESTING: usize = 16;
/// Bytes in a name.
pub const MAX_NAME_BYTES: usize = 256;
/// Any time, and a job's whole execution: 100 days, which a JSON number holds exactly.
pub const MAX_TIME: Duration = Duration::from_secs(100 * 24 * 3600);
