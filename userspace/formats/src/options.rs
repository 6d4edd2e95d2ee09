//! What the user says about a file, beside the file itself.

use frap_model::Overheads;

use crate::value::number::DecimalMark;
use crate::value::priority_order::PriorityOrder;
use crate::value::time::TimeUnit;

/// What a file may leave unsaid, or what replaces its word.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    /// The unit of bare numbers, if the file gives none. For SchedCAT it is microseconds otherwise.
    pub time_unit: Option<TimeUnit>,
    /// The decimal mark of a CSV or TSV table, in place of the one that its numbers show.
    pub decimal_mark: Option<DecimalMark>,
    /// The number of processors, in place of the file's.
    pub processors: Option<usize>,
    /// The kernel's costs, in place of the file's.
    pub overheads: Option<Overheads>,
}

/// Options that are given when a file is opened, and hold whenever it is read or rewritten.
#[derive(Clone, Debug, Default)]
pub struct OpenOptions {
    /// The order of the file's priorities. A file that declares the other order is refused.
    pub priority_order: Option<PriorityOrder>,
    /// Each `wcet` has the task's critical sections in it. A file that says otherwise is refused.
    pub wcet_includes_sections: bool,
    /// The sheet of a workbook or the section of a Markdown file, in place of the only one that
    /// holds a task table.
    pub sheet: Option<String>,
    /// Guard the shared labels of an Amalthea model with locks, held for so many cycles for each
    /// four bytes of a label.
    pub label_locks: Option<u32>,
    /// Leave out the tasks of an Amalthea model that do not fit, in place of refusing the model.
    pub skip_unfit: bool,
    /// The names of what an Amalthea model states, and frap is neither to check nor to charge.
    pub set_aside: Vec<String>,
}
