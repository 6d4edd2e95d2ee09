//! Chains in each command that needs no kernel.

use serde_json::json;

use crate::Folder;

/// Apart, the two stages take 4 ms and 7 ms from the release. `load` delays whichever it is beside.
const FILE: &str = "time_unit = 'ms'
processors = 3
tasks = [
  { name = 'read', cpu = 0, wcet = 4, period = 20 },
  { name = 'act', cpu = 1, wcet = 2, after = 'read', suspension = 1 },
  { name = 'load', cpu = 1, wcet = 5, period = 10 },
]
chains = [{ name = 'loop', tasks = ['read', 'act'], deadline = 28 }]
";

#[test]
fn a_chain_that_may_miss_fails_the_system_until_placement_mends_it() {
    let folder = Folder::new().with("s.toml", FILE);
    let result = folder.frap("analyze s.toml --json", 1).json();
    let expected = json!([{ "name": "loop", "outcome": "misses", "bound_ns": 32_000_000, "polling_ns": 20_000_000, "deadline_ns": 28_000_000 }]);
    assert_eq!(result["chains"], expected);
    let simulated = folder.frap("simulate s.toml --json", 1).json();
    assert_eq!(
        (&simulated["violations"], &simulated["verdict"]),
        (&json!([]), &json!("failed"))
    );

    folder.frap("assign s.toml --place -o placed.toml", 0);
    let placed = &folder.frap("simulate placed.toml --json", 0).json()["chains"][0];
    assert_eq!(
        json!([placed["bound_ns"], placed["max_latency_ns"]]),
        json!([27_000_000, 27_000_000])
    );
}
