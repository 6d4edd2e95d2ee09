//! Writes a system as a complete file, with every time exact.

use frap_model::{
    Description, Duration, Interrupt, NonPreemptive, Overheads, Priority, Request, Resource,
    SpinPriority, TaskDescription,
};

use crate::item::Item;
use crate::posix;
use crate::priority::PriorityOrder;
use crate::time::TimeUnit;

/// A description as TOML, with bare numbers in `unit` or else each time as a string.
///
/// Reading the text gives the same description. For a complete file, with every processor, priority
/// and spin priority, pass [`System::describe`](frap_model::System::describe).
pub fn to_toml(description: &Description, unit: Option<TimeUnit>) -> String {
    Writer(unit).system(description, None).toml_file()
}

/// Like [`to_toml`], as JSON on one line with no line end.
pub fn to_json(description: &Description, unit: Option<TimeUnit>) -> String {
    Writer(unit).system(description, None).json()
}

/// A spin priority that was given as a number.
pub(crate) fn spin_number(spin: SpinPriority) -> Option<Priority> {
    match spin {
        SpinPriority::At(priority) => Some(priority),
        SpinPriority::Max => None,
    }
}

/// Each time carries its unit, so that the table can be moved to any file.
pub(crate) fn overheads(overheads: &Overheads) -> Item<'static> {
    let entries = overheads.entries().into_iter();
    Item::Table(
        entries
            .map(|(key, time)| (key, Writer(None).time(time)))
            .collect(),
    )
}

fn table<'a, const N: usize>(entries: [(&'static str, Option<Item<'a>>); N]) -> Item<'a> {
    let mut present = Vec::with_capacity(entries.iter().filter(|it| it.1.is_some()).count());
    for (key, item) in entries {
        present.extend(item.map(|item| (key, item)));
    }
    Item::Table(present)
}

fn list<'a, T>(items: &'a [T], write: impl Fn(&'a T) -> Item<'a>) -> Item<'a> {
    Item::List(items.iter().map(write).collect())
}

/// Writes times as bare numbers in its unit, or else each with its own.
#[derive(Clone, Copy)]
pub(crate) struct Writer(pub(crate) Option<TimeUnit>);

impl Writer {
    pub(crate) fn time(self, time: Duration) -> Item<'static> {
        Item::Time(time, self.0)
    }

    fn unless_zero(self, time: Duration) -> Option<Item<'static>> {
        (!time.is_zero()).then(|| self.time(time))
    }

    /// `system`, with `order` if that is to be declared.
    pub(crate) fn system(self, system: &Description, order: Option<PriorityOrder>) -> Item<'_> {
        let interrupts = &system.interrupts;
        table([
            ("time_unit", self.0.map(Item::shown)),
            ("priority_order", order.map(Item::shown)),
            ("processors", system.processors.map(Item::count)),
            (
                "resources",
                Some(list(&system.resources, |one| self.resource(one))),
            ),
            ("tasks", Some(list(&system.tasks, |task| self.task(task)))),
            (
                "interrupts",
                (!interrupts.is_empty()).then(|| list(interrupts, |one| self.interrupt(one))),
            ),
            ("overheads", system.overheads.as_ref().map(overheads)),
            ("posix", posix::item(&system.posix)),
        ])
    }

    pub(crate) fn task(self, task: &TaskDescription) -> Item<'_> {
        let timing = |time| match task.background {
            true => self.unless_zero(time),
            false => Some(self.time(time)),
        };
        let non_preemptive = match task.non_preemptive {
            NonPreemptive::Never => None,
            NonPreemptive::Stretch(stretch) => Some(self.time(stretch)),
            NonPreemptive::WholeJob => Some(Item::True),
        };
        table([
            ("name", Some(Item::text(&task.name))),
            ("cpu", task.cpu.map(Item::count)),
            ("pinned", task.pinned.then_some(Item::True)),
            ("background", task.background.then_some(Item::True)),
            ("priority", task.priority.map(priority)),
            ("wcet", timing(task.wcet)),
            ("period", timing(task.period)),
            ("deadline", task.deadline.map(|time| self.time(time))),
            ("offset", self.unless_zero(task.offset)),
            ("jitter", self.unless_zero(task.jitter)),
            ("non_preemptive", non_preemptive),
            (
                "requests",
                Some(list(&task.requests, |one| self.request(one))),
            ),
        ])
    }

    fn interrupt(self, interrupt: &Interrupt) -> Item<'static> {
        Item::Table(vec![
            ("name", Item::shown(&interrupt.name)),
            ("cpu", Item::count(interrupt.cpu)),
            ("wcet", self.time(interrupt.wcet)),
            ("period", self.time(interrupt.period)),
        ])
    }

    pub(crate) fn resource(self, resource: &Resource) -> Item<'_> {
        Item::Table(vec![
            ("name", Item::text(&resource.name)),
            ("length", self.time(resource.length)),
        ])
    }

    pub(crate) fn request(self, request: &Request) -> Item<'_> {
        let spin = |spin| spin_number(spin).map_or(Item::text("max"), priority);
        let nested = &request.nested;
        table([
            ("resource", Some(Item::text(&request.resource))),
            ("count", Some(Item::Whole(request.count.into()))),
            ("length", request.length.map(|length| self.time(length))),
            ("spin_priority", request.spin_priority.map(spin)),
            (
                "nested",
                (!nested.is_empty()).then(|| list(nested, |one| self.request(one))),
            ),
        ])
    }
}

fn priority<'a>(priority: Priority) -> Item<'a> {
    Item::Whole(priority.0.into())
}
