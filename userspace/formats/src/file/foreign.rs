//! Formats that frap does not read, so that a refusal can name them and say what to do.

use crate::error::Fault;

const LIST_TASKS: &str = "in a TOML file or a table, list each task's `name`, `cpu`, `priority`, \
                          `wcet` and `period`, and its requests for locks";

/// A better refusal than its first syntax error, if `text` is in a format that is known.
pub(crate) fn refusal(text: &str) -> Option<Fault> {
    let start: String = (text.chars().filter(|c| !c.is_whitespace()).take(1 << 16)).collect();
    let has = |words: &[&str]| words.iter().any(|word| start.contains(word));
    let is_xml = start.starts_with('<');
    let (format, hint) = if has(&["\"tasks\":{"]) && has(&["\"run", "\"phases\"", "\"global\""]) {
        (
            "an rt-app workload",
            "rt-app counts in microseconds: the period is the timer's, each `run` between `lock` \
             and `unlock` is a request's `length`, and the others add up to `wcet`",
        )
    } else if has(&["OIL_VERSION="]) || has(&["};"]) && has(&["TASK"]) && has(&["PRIORITY="]) {
        (
            "an OSEK OIL file",
            "OIL holds no execution times, so measure them. A period is its alarm's CYCLETIME \
             times the counter's tick, and `SCHEDULE = NON` is `non_preemptive = true`",
        )
    } else if is_xml && has(&["<AUTOSAR"]) {
        ("an AUTOSAR file", "or export it as an Amalthea model")
    } else if is_xml && has(&["<simulation"]) {
        ("a SimSo configuration", "its times are in milliseconds")
    } else if is_xml && has(&["<cheddar"]) {
        (
            "a Cheddar model",
            "a task's `capacity` includes its critical sections, so add `wcet_includes_sections`",
        )
    } else if has(&["Processing_Resource(", "<mast_mdl:"]) {
        ("a MAST model", "each transaction must be a single task")
    } else if has(&["Dispatch_Protocol=>"]) {
        (
            "an AADL model",
            "`wcet` is the upper end of Compute_Execution_Time",
        )
    } else if has(&["tasks:-"]) && !has(&["tasks="]) || is_yaml(text) {
        ("YAML", "JSON with those keys is read too")
    } else {
        return None;
    };
    let cause = format!("this is {format}, which frap does not read");
    Some(Fault::anywhere(cause).help(format!("{LIST_TASKS}; {hint}")))
}

/// Whether every line is a key or an item, and some key opens a block.
fn is_yaml(text: &str) -> bool {
    let lines = text.split(['\n', '\r']).map(str::trim);
    let mut lines =
        lines.filter(|line| !line.is_empty() && !line.starts_with('#') && *line != "---");
    let is_entry = |line: &str| {
        let key = line.split_once(':').map(|(key, _)| key);
        line.starts_with("- ")
            || key.is_some_and(|key| !key.contains([',', ';', '=', '{', '[', '<', '|', '\t']))
    };
    lines
        .clone()
        .any(|line| line.ends_with(':') || line.starts_with("- "))
        && lines.all(is_entry)
}

/// The refusal of a compressed file.
pub(crate) fn packed(bytes: &[u8]) -> Option<Fault> {
    let packers: [(&[u8], _); 4] = [
        (b"\x1f\x8b", "gzip"),
        (b"\xfd7zXZ\0", "xz"),
        (b"\x28\xb5\x2f\xfd", "zstd"),
        (b"BZh91AY", "bzip2"),
    ];
    let (_, packer) = packers.iter().find(|(mark, _)| bytes.starts_with(mark))?;
    let fault = Fault::anywhere(format!("the file is compressed with {packer}"));
    Some(fault.help(format!(
        "unpack it, or pipe it in: `{packer} -dc FILE | frap analyze -`"
    )))
}
