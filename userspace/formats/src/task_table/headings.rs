//! What the headings of task tables mean.

use std::fmt;

use crate::schema::task_keys::TASK_KEYS;
use crate::value::time::{self, TimeUnit};
use crate::value::word::{canonical, letters};

/// What a column holds, by its heading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Meaning {
    /// A key of each task.
    Key(&'static str, Spelling),
    /// Free text.
    Notes,
    /// Something that no bound depends on.
    Irrelevant,
    /// A kind of task, which is irrelevant if it is one of [`ORDINARY_KINDS`].
    Kind,
    /// Something that can bear on the bounds but that no key holds, and what to do about it.
    Unmodelled(Harmless, &'static str),
}

/// When a column that no key holds changes no bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Harmless {
    IfZero,
    IfOne,
    /// It follows from the deadlines, so it adds nothing to a table that has them.
    BesideDeadlines,
    Never,
}

/// How a heading stands for a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Spelling {
    /// No resource can have this name.
    Reserved,
    /// Another usual name.
    Synonym,
    /// A textbook's symbol, which other books use for other things.
    Symbol,
    /// It serves only if no other column has the key.
    Fallback,
    /// A fallback whose cells may be numbers of instances, unless they number the rows.
    Ordinal,
    /// One over the key. It too serves only if no other column has the key.
    Rate,
    /// The key's opposite.
    Opposite,
    /// Its numbers may be masks of processors.
    Affinity,
    /// A point in time, beside which a deadline may be one too.
    Instant,
    /// It says that the deadline counts from each release.
    Relative,
}

use self::Meaning::{Irrelevant, Key, Kind, Notes, Unmodelled};
use self::Spelling::{
    Affinity, Fallback, Instant, Opposite, Ordinal, Rate, Relative, Reserved, Symbol, Synonym,
};

/// Headings are listed by their [`letters`]. A key's own name is listed only if it is reserved.
#[rustfmt::skip]
const MEANINGS: &[(Meaning, &[&str])] = &[
    (Key("name", Reserved), &["name", "task", "taskname"]),
    (Key("name", Synonym), &["tasks", "thread", "threadname", "process", "processname", "taskτi"]),
    (Key("name", Fallback), &[
        "id", "taskid", "tid", "pid", "threadid", "taskno", "tasknumber", "index", "i",
        "label", "τ", "τi", "tau",
    ]),
    (Key("name", Ordinal), &["no", "nr", "number"]),
    (Key("cpu", Reserved), &["cpu", "core", "processor"]),
    (Key("cpu", Synonym), &[
        "cpuid", "coreid", "processorid", "cpuname", "corename", "assignedcore", "assignedcpu",
        "pe",
    ]),
    (Key("cpu", Affinity), &["affinity", "cpuaffinity", "coreaffinity"]),
    (Key("priority", Reserved), &["priority", "prio"]),
    (Key("priority", Synonym), &["pri", "basepriority", "taskpriority", "fixedpriority"]),
    (Key("priority", Symbol), &["π", "πi"]),
    (Key("wcet", Reserved), &["wcet"]),
    (Key("wcet", Synonym), &[
        "executiontime", "exectime", "execution", "exec", "computationtime", "computation",
        "worstcaseexecutiontime", "maxexecutiontime", "runtime", "bursttime", "burst", "cost",
        "budget", "capacity", "cmax",
    ]),
    (Key("wcet", Symbol), &["c", "ci", "e", "ei"]),
    (Key("period", Reserved), &["period"]),
    (Key("period", Synonym), &[
        "periode", "taskperiod", "cycletime", "interval", "interarrival", "interarrivaltime",
        "mininterarrival", "mininterarrivaltime", "minimuminterarrivaltime", "mit",
    ]),
    (Key("period", Symbol), &["t", "ti", "p", "pi"]),
    (Key("period", Rate), &["rate", "frequency", "freq", "hz"]),
    (Key("deadline", Reserved), &["deadline"]),
    (Key("deadline", Synonym), &["taskdeadline"]),
    (Key("deadline", Relative), &["relativedeadline", "reldeadline"]),
    (Key("deadline", Symbol), &["d", "di", "dl"]),
    (Key("offset", Reserved), &["offset", "phase"]),
    (Key("offset", Instant), &["arrival", "arrivaltime", "releasetime", "starttime", "firstrelease"]),
    (Key("offset", Symbol), &["o", "oi", "φ", "φi", "phi"]),
    (Key("pinned", Reserved), &["pinned"]),
    (Key("jitter", Synonym), &["releasejitter", "maxjitter"]),
    (Key("jitter", Symbol), &["j", "ji"]),
    (Key("blocking", Synonym), &["blockingtime", "maxblocking", "blockingterm"]),
    (Key("blocking", Symbol), &["b", "bi"]),
    (Key("after", Synonym), &["triggeredby", "releasedby", "activatedby"]),
    (Key("suspension", Synonym), &["selfsuspension", "suspensiontime"]),
    (Key("non_preemptive", Synonym), &["nonpreemptible", "nonpreemptable"]),
    (Key("non_preemptive", Symbol), &["np", "npr"]),
    (Key("non_preemptive", Opposite), &["preemptive", "preemptible", "preemptable"]),
    (Notes, &["note", "notes", "comment", "comments", "remark", "remarks", "description"]),
    (Irrelevant, &[
        "bcet", "acet", "cmin", "bestcaseexecutiontime", "minexecutiontime", "avgexecutiontime",
        "averageexecutiontime", "meanexecutiontime", "utilization", "utilisation", "util", "u",
        "ui", "load", "cpuload", "cpuutilization", "cpuutilisation", "wcrt", "bcrt",
        "responsetime", "worstcaseresponsetime", "r", "ri", "slack", "schedulable",
        "hyperperiod", "color", "colour", "stack", "stacksize", "owner", "asil",
    ]),
    (Kind, &["type", "kind", "tasktype"]),
    (Unmodelled(Harmless::Never, "a partition need not be a processor. If each is one, call the \
                 column `cpu`; frap has no bounds for partitions that share a processor's time"),
     &["partition", "partitionid"]),
    (Unmodelled(Harmless::IfOne, INSTANCES),
     &["instances", "copies", "count", "quantity", "qty", "multiplicity", "numberofinstances"]),
    (Unmodelled(Harmless::BesideDeadlines, "add a column `deadline`"), &["laxity", "density"]),
    (Unmodelled(Harmless::IfZero, "if a job sleeps for that long in its middle, call the column `suspension`"),
     &["sleep", "iotime"]),
    (Unmodelled(Harmless::IfZero, "add it to each `wcet`, or give the kernel's costs with --overheads"),
     &["overhead", "overheads", "contextswitch", "contextswitchtime", "crpd"]),
];

pub(super) const INSTANCES: &str = "give each instance of a task a row of its own. If the cells \
                                    only tell the rows apart, call the column `id`";

pub(super) const ORDINARY_KINDS: [&str; 6] =
    ["periodic", "sporadic", "hard", "firm", "soft", "task"];

/// Whether this key of a task or of a request can hold a time.
pub(super) fn takes_time(key: &str) -> bool {
    key == "length"
        || TASK_KEYS
            .iter()
            .any(|known| known.name == key && known.takes_time())
}

fn meaning_of(label: &str) -> Option<Meaning> {
    // Every cell of the first rows is asked, and nearly all are blank or numbers.
    if !label.contains(|c: char| c.is_alphabetic() || c == '#') {
        return None;
    }
    let word = match (label.starts_with('#'), letters(label)) {
        (true, word) if word.is_empty() => "no".to_owned(),
        (true, word) if word == "tasks" => "instances".to_owned(),
        (_, word) => word,
    };
    let found = MEANINGS
        .iter()
        .find(|(_, words)| words.contains(&word.as_str()));
    let listed = found.map(|&(meaning, _)| meaning);
    // A key's own name means that key, whatever else the word may mean. But textbooks call the
    // execution time the burst, so only a column `wcet` beside it shows that it counts jobs.
    match keys().find(|key| key.chars().filter(|&c| c != '_').eq(word.chars())) {
        Some(key) if listed != Some(Key(key, Reserved)) && key != "burst" => {
            Some(Key(key, Synonym))
        }
        _ => listed,
    }
}

/// The keys of a task that a column can hold.
pub(super) fn keys() -> impl Iterator<Item = &'static str> {
    TASK_KEYS
        .iter()
        .filter(|key| key.is_scalar())
        .map(|key| key.name)
}

/// The unit of a column's bare numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unit {
    Time(TimeUnit),
    /// So many hertz.
    Rate(u64),
}

impl Unit {
    /// Reads `ms`, `[Hz]`, `in µs` and the like.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let text = text.trim().trim_matches(['(', ')', '[', ']', '（', '）']);
        let text = text.strip_prefix("in ").unwrap_or(text).trim();
        let rate = || time::hertz(text).or((text == "1/s").then_some(1));
        (text.parse().ok().map(Self::Time)).or_else(|| rate().map(Self::Rate))
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Time(unit) => unit.fmt(out),
            Self::Rate(1) => out.write_str("Hz"),
            Self::Rate(1_000) => out.write_str("kHz"),
            Self::Rate(_) => out.write_str("MHz"),
        }
    }
}

/// A heading such as `wcet`, `wcet (ms)`, `wcet_ms` or `bus [20 us]`, taken apart.
#[derive(Clone, Copy)]
pub(super) struct Heading<'a> {
    pub(super) label: &'a str,
    pub(super) meaning: Option<Meaning>,
    pub(super) unit: Option<Unit>,
    /// What else stood in brackets, such as the length of a resource.
    pub(super) remark: Option<&'a str>,
}

impl<'a> Heading<'a> {
    pub(super) fn parse(text: &'a str) -> Self {
        let bracketed = text
            .strip_suffix([')', ']', '）'])
            .and_then(|rest| rest.rsplit_once(['(', '[', '（']));
        let tidy = |label: &'a str| label.trim_end_matches(|c: char| c.is_whitespace() || c == '/');
        // Only after a word for a time, since a resource may be called `cache_s`.
        let suffixed = || {
            let (label, unit) = text.rsplit_once(['_', ' ', '/'])?;
            let label = tidy(label).trim_end_matches(" in");
            let is_time = match meaning_of(label) {
                Some(Key(key, _)) => takes_time(key),
                Some(other) => other != Notes,
                None => canonical(label).ends_with("length"),
            };
            (is_time && Unit::parse(unit).is_some()).then_some((label, unit))
        };
        let (label, inside) = match bracketed.or_else(suffixed) {
            Some((label, inside)) => (tidy(label), Some(inside)),
            None => (text, None),
        };
        let meaning = meaning_of(label);
        // `Hz` alone is a heading, and so is `Period (T)`.
        let own_unit = || Unit::parse(label).filter(|_| meaning == Some(Key("period", Rate)));
        let unit = inside.and_then(Unit::parse).or_else(own_unit);
        let is_symbol = |inside: &&str| match (meaning, meaning_of(inside)) {
            (Some(Key("priority", _)), Some(_)) => letters(inside).starts_with(['p', 'π']),
            (Some(Key(key, _)), Some(Key(same, _))) => key == same,
            _ => false,
        };
        // A symbol that changes what a key's word means is kept, so that the column is refused.
        let symbol = match meaning {
            Some(Key(..)) if label.contains(['%', '％', '‰']) => Some("%"),
            Some(Key("cpu", _)) if label.starts_with('#') => Some("#"),
            _ => None,
        };
        Self {
            label,
            meaning,
            unit,
            remark: symbol.or(inside.filter(|inside| unit.is_none() && !is_symbol(inside))),
        }
    }

    pub(super) fn key(self) -> Option<&'static str> {
        match self.meaning? {
            Key(key, _) => Some(key),
            Notes | Irrelevant | Kind | Unmodelled(..) => None,
        }
    }

    /// Whether its brackets hold a number, as a resource's do.
    pub(super) fn has_length(self) -> bool {
        let starts_as_number = |remark: &str| {
            remark
                .trim()
                .starts_with(|c: char| c.is_ascii_digit() || c == '.')
        };
        self.remark.is_some_and(starts_as_number)
    }
}
