//! From the model's description to a tree, with every time exact.

use frap_model::{
    ChainDescription, Cpu, Description, Duration, Interrupt, NonPreemptive, Overheads, Request,
    Resource, SpinPriority, TaskDescription,
};

use super::task_keys::{Kind, TASK_KEYS, TaskKey};
use super::{posix, sections};
use crate::tree::item::{Item, Pair};
use crate::value::priority_order::PriorityOrder;
use crate::value::time::TimeUnit;

/// How a description's values are written.
#[derive(Clone, Copy, Default)]
pub(crate) struct Writer<'a> {
    /// The unit of bare numbers. Without one, each time has its own.
    pub(crate) unit: Option<TimeUnit>,
    /// The order that the priorities are in, which is declared unless it is the default.
    pub(crate) order: PriorityOrder,
    /// Whether each `wcet` has the sections in it, which is then declared.
    pub(crate) wcet_includes_sections: bool,
    /// The processors' names, if they have any.
    pub(crate) cpu_names: &'a [String],
}

impl<'a> Writer<'a> {
    pub(crate) fn system(self, system: &'a Description) -> Vec<Pair<'a>> {
        let unit = Pair::new("time_unit", Item::Text(self.unit.map_or("", Into::into)));
        let order = Pair::new("priority_order", Item::Text(self.order.into()));
        let included = Pair::new(sections::KEY, Item::Flag(self.wcet_includes_sections));
        let resources = Item::list(&system.resources, |resource| self.resource(resource));
        let tasks = Item::list(&system.tasks, |task| self.task(task));
        let interrupts = Item::list(&system.interrupts, |interrupt| self.interrupt(interrupt));
        let chains = Item::list(&system.chains, |chain| self.chain(chain));
        let pairs = [
            Some(unit.default_if(self.unit.is_none())),
            Some(order.default_if(self.order == PriorityOrder::default())),
            Some(included.default_if(!self.wcet_includes_sections)),
            (system.processors).map(|processors| Pair::new("processors", count(processors))),
            Some(Pair::new("resources", resources)),
            Some(Pair::new("tasks", tasks)),
            Some(Pair::new("interrupts", interrupts).default_if(system.interrupts.is_empty())),
            Some(Pair::new("chains", chains).default_if(system.chains.is_empty())),
            system.overheads.as_ref().map(overheads),
            Some(posix::write(&system.posix)),
        ];
        pairs.into_iter().flatten().collect()
    }

    fn task(self, task: &'a TaskDescription) -> Item<'a> {
        let mut pairs = Vec::with_capacity(TASK_KEYS.len());
        pairs.extend(TASK_KEYS.iter().filter_map(|key| self.task_key(key, task)));
        Item::Table(pairs)
    }

    /// One key of `task`, unless the task leaves it to the model.
    #[inline]
    pub(crate) fn task_key(self, key: &TaskKey, task: &'a TaskDescription) -> Option<Pair<'a>> {
        let (item, is_default) = match &key.kind {
            Kind::Name(at) => (Item::Text((at.get)(task)), false),
            Kind::Task(at) => (Item::Text((at.get)(task).as_ref()?), false),
            Kind::Count(at) => {
                let count = (at.get)(task).unwrap_or(1);
                (Item::Whole(count), (at.get)(task).is_none())
            }
            Kind::Cpu(at) => (self.cpu((*(at.get)(task))?), false),
            Kind::Priority(at) => (Item::Whole((*(at.get)(task))?.0), false),
            Kind::Flag(at) => {
                let flag = *(at.get)(task);
                (Item::Flag(flag), !flag)
            }
            Kind::RequiredTime(at, _) => {
                let time = *(at.get)(task);
                (self.time(time), time.is_zero() && key.is_needless_for(task))
            }
            Kind::Time(at, _) => {
                let time = *(at.get)(task);
                (self.time(time), time.is_zero())
            }
            Kind::OptionalTime(at, _) => (self.time((*(at.get)(task))?), false),
            Kind::NonPreemptive(at) => match *(at.get)(task) {
                NonPreemptive::Never => (Item::Flag(false), true),
                NonPreemptive::Stretch(stretch) => (self.time(stretch), false),
                NonPreemptive::WholeJob => (Item::Flag(true), false),
            },
            Kind::Requests(at) => (self.requests((at.get)(task)), false),
        };
        Some(Pair::new(key.name, item).default_if(is_default))
    }

    fn interrupt(self, interrupt: &'a Interrupt) -> Item<'a> {
        Item::Table(vec![
            Pair::new("name", Item::Text(&interrupt.name)),
            Pair::new("cpu", self.cpu(interrupt.cpu)),
            Pair::new("wcet", self.time(interrupt.wcet)),
            Pair::new("period", self.time(interrupt.period)),
        ])
    }

    fn chain(self, chain: &'a ChainDescription) -> Item<'a> {
        let deadline = (chain.deadline).map(|deadline| Pair::new("deadline", self.time(deadline)));
        let from_release = Pair::new("from_release", Item::Flag(chain.from_release));
        let pairs = [
            Some(Pair::new("name", Item::Text(&chain.name))),
            Some(Pair::new(
                "tasks",
                Item::list(&chain.tasks, |task| Item::Text(task)),
            )),
            deadline,
            Some(from_release.default_if(!chain.from_release)),
        ];
        Item::Table(pairs.into_iter().flatten().collect())
    }

    fn resource(self, resource: &'a Resource) -> Item<'a> {
        Item::Table(vec![
            Pair::new("name", Item::Text(&resource.name)),
            Pair::new("length", self.time(resource.length)),
        ])
    }

    fn requests(self, requests: &'a [Request]) -> Item<'a> {
        Item::list(requests, |request| {
            let mut pairs = Vec::with_capacity(6);
            pairs.push(Pair::new("resource", Item::Text(&request.resource)));
            pairs.push(Pair::new("count", Item::Whole(request.count)));
            if let Some(length) = request.length {
                pairs.push(Pair::new("length", self.time(length)));
            }
            if let Some(spin) = request.spin_priority {
                let spin = match spin {
                    SpinPriority::At(priority) => Item::Whole(priority.0),
                    SpinPriority::Max => Item::Text("max"),
                };
                pairs.push(Pair::new("spin_priority", spin));
            }
            pairs.push(Pair::new("try", Item::Flag(request.tries)).default_if(!request.tries));
            let nested = Pair::new("nested", self.requests(&request.nested));
            pairs.push(nested.default_if(request.nested.is_empty()));
            Item::Table(pairs)
        })
    }

    fn cpu(self, cpu: Cpu) -> Item<'a> {
        (self.cpu_names.get(cpu)).map_or(count(cpu), |name| Item::Text(name))
    }

    fn time(self, time: Duration) -> Item<'a> {
        Item::Time(time, self.unit)
    }
}

/// The model's limits are far below the point at which this saturates.
fn count(count: usize) -> Item<'static> {
    Item::Whole(count.try_into().unwrap_or(u32::MAX))
}

/// Each time carries its unit, so that the table can be moved to any file.
pub(crate) fn overheads(overheads: &Overheads) -> Pair<'_> {
    let machine = (overheads.machine.iter()).map(|name| Pair::new("machine", Item::Text(name)));
    let times = (overheads.entries()).map(|(key, time)| Pair::new(key, Item::Time(time, None)));
    let serial = Pair::new("serial", Item::Flag(overheads.serial));
    let pairs = machine.chain(times).chain([serial]);
    Pair::new("overheads", Item::Table(pairs.collect()))
}
