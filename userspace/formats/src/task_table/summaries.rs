//! Rows such as `Total` and `Average`, which would otherwise be analysed as more tasks.

use frap_model::{Description, TaskDescription};

use crate::error::Fault;
use crate::note::{Note, listed, quoted};
use crate::tree::node::Node;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Statistic {
    Sum,
    Mean,
    Median,
    Least,
    Greatest,
    /// One that is not worked out here.
    Other,
}

#[rustfmt::skip]
const WORDS: [(Statistic, &[&str]); 6] = [
    (Statistic::Sum, &[
        "total", "totals", "subtotal", "sum", "summary", "overall", "all", "σ", "∑", "summe",
        "gesamt", "somme", "suma", "totale", "合計", "合计", "итого",
    ]),
    (Statistic::Mean, &["average", "averages", "avg", "mean", "ø", "mittelwert", "durchschnitt", "moyenne", "平均"]),
    (Statistic::Median, &["median"]),
    (Statistic::Least, &["min", "minimum"]),
    (Statistic::Greatest, &["max", "maximum"]),
    (Statistic::Other, &["std", "stdev", "stddev", "variance", "hyperperiod", "lcm", "gcd", "utilization", "utilisation"]),
];

fn says_total(name: &str) -> bool {
    let name = name.to_lowercase();
    name.contains("total") || name.starts_with("sum")
}

impl Statistic {
    /// The statistic that a word of `name` stands for, and whether that word is all of the name.
    fn named_by(name: &str) -> Option<(Self, bool)> {
        let name = name.to_lowercase();
        let words = name.split(|c: char| c.is_ascii() && !c.is_ascii_alphanumeric());
        let words: Vec<&str> = words.filter(|word| !word.is_empty()).collect();
        let found = WORDS
            .iter()
            .find(|(_, known)| words.iter().any(|word| known.contains(word)));
        let found = found.map(|&(statistic, _)| (statistic, words.len() == 1));
        found.or(says_total(&name).then_some((Self::Sum, false)))
    }

    fn of(self, mut values: Vec<f64>) -> Option<f64> {
        values.sort_by(f64::total_cmp);
        let (count, sum) = (values.len(), values.iter().sum());
        match self {
            Self::Sum if count > 0 => Some(sum),
            _ if count < 2 => None,
            Self::Mean => Some(sum / count as f64),
            Self::Median => Some((values[(count - 1) / 2] + values[count / 2]) / 2.0),
            Self::Least => values.first().copied(),
            Self::Greatest => values.last().copied(),
            Self::Sum | Self::Other => None,
        }
    }

    /// Whether `row` holds this statistic of `tasks`. Periods are seldom added up, and a sheet
    /// shows a mean with few digits.
    fn describes(self, row: &TaskDescription, tasks: &[&TaskDescription]) -> bool {
        let tolerance = if self == Self::Mean { 0.2 } else { 0.001 };
        let holds = |time: fn(&TaskDescription) -> u64| {
            let wanted = self.of(tasks.iter().map(|task| time(task) as f64).collect());
            wanted.is_some_and(|wanted| (time(row) as f64 - wanted).abs() <= tolerance * wanted)
        };
        holds(|task| task.wcet.as_ns()) && (self == Self::Sum || holds(|task| task.period.as_ns()))
    }
}

/// Refuses a row whose name and values sum up the others. With only such a name, it gets a note.
pub(crate) fn refuse_summaries(
    description: &Description,
    root: &Node,
    notes: &mut Vec<Note>,
) -> Result<(), Fault> {
    let tasks = &description.tasks;
    let named: Vec<_> = tasks
        .iter()
        .map(|task| Statistic::named_by(&task.name))
        .collect();
    let is_plain = |id: &usize| named[*id].is_none();
    let mut doubtful = Vec::new();
    for (id, (task, row)) in tasks.iter().zip(root.items_of("tasks")).enumerate() {
        let Some((statistic, is_whole_name)) = named[id] else {
            doubtful.extend(task.name.starts_with('#').then(|| quoted(&task.name)));
            continue;
        };
        let is_last = !(id + 1..tasks.len()).any(|later| is_plain(&later));
        let above: Vec<_> = tasks[..id].iter().collect();
        let all: Vec<_> = (0..tasks.len())
            .filter(is_plain)
            .map(|id| &tasks[id])
            .collect();
        let group: Vec<_> = (0..id)
            .rev()
            .take_while(is_plain)
            .map(|id| &tasks[id])
            .collect();
        let mut candidates = [above, all, group].into_iter();
        let fits = candidates
            .any(|others| (is_last || others.len() > 1) && statistic.describes(task, &others));
        // `max_speed` and `check_all` are likelier to be tasks whose times fit by chance.
        if fits && (is_whole_name || is_last && says_total(&task.name)) {
            let what = if statistic == Statistic::Sum {
                "totals"
            } else {
                "statistics"
            };
            let cause = format!("this looks like a row of {what}, not a task");
            return Err(
                Fault::at(&row.span, cause).help("delete the row; if it is a task, rename it")
            );
        }
        doubtful.extend((fits || is_whole_name).then(|| quoted(&task.name)));
    }
    if let Some(names) = listed(doubtful) {
        let text =
            format!("these rows are read as tasks, though their names suggest otherwise: {names}");
        notes.push(Note::new("doubtful rows", text));
    }
    Ok(())
}
