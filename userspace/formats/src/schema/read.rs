//! From a tree to the model's description.

use foldhash::HashMap;
use frap_model::limits::{MAX_CHAINS, MAX_INTERRUPTS, MAX_RESOURCES, MAX_TASKS};
use frap_model::{
    ChainDescription, Description, Duration, Interrupt, NonPreemptive, Overheads, Priority,
    Request, Resource, SpinPriority, TaskDescription,
};

use super::cpus::CpuNames;
use super::task_keys::{Kind, TASK_KEY_NAMES, TASK_KEYS};
use super::times::{TimeKind, Times};
use super::{posix, sections};
use crate::error::{Fault, clip};
use crate::note::Note;
use crate::tree::node::{Field, Fields, Node, Value};
use crate::value::priority_order::PriorityOrder;
use crate::value::time::TimeUnit;

const SYSTEM: &[&str] = &[
    "time_unit",
    "processors",
    "resources",
    "tasks",
    "overheads",
    "priority_order",
    "interrupts",
    "chains",
    "posix",
    sections::KEY,
];
const RESOURCE: &[&str] = &["name", "length"];
const REQUEST: &[&str] = &[
    "resource",
    "count",
    "length",
    "spin_priority",
    "try",
    "nested",
];
const CHAIN: &[&str] = &["name", "tasks", "deadline", "from_release"];
const INTERRUPT: &[&str] = &["name", "cpu", "wcet", "period"];

/// A system as its file has it, with the priorities in the file's order.
pub(crate) struct Written {
    pub(crate) description: Description,
    pub(crate) time_unit: Option<TimeUnit>,
}

/// The unit of bare numbers is the file's own, or else `fallback`. A number of `processors`
/// replaces the file's.
pub(crate) fn system(
    root: &Node,
    fallback: Option<TimeUnit>,
    processors: Option<usize>,
    notes: &mut Vec<Note>,
) -> Result<Written, Fault> {
    let (fields, time_unit) = top_level(root, fallback)?;
    if let (Some(own), Some(other)) = (time_unit, fallback)
        && own != other
    {
        let text = format!("the file counts in {own}, so --time-unit {other} has no effect");
        notes.push(Note::new("an unused --time-unit", text));
    }
    for (key, limit) in [
        ("resources", MAX_RESOURCES),
        ("tasks", MAX_TASKS),
        ("interrupts", MAX_INTERRUPTS),
        ("chains", MAX_CHAINS),
    ] {
        if let Some(list) = fields.get(key) {
            Fault::at_most(&list.node.span, list.items()?.len(), limit, key)?;
        }
    }
    let mut reader = Reader {
        times: Times::new(time_unit),
        cpus: CpuNames::of(root)?,
        resources: Vec::new(),
        by_name: HashMap::default(),
    };
    fields.each("resources", |node| reader.declare(node))?;
    fields.required("tasks")?;
    let tasks = fields.each("tasks", |node| reader.task(node))?;
    let interrupts = fields.each("interrupts", |node| reader.interrupt(node))?;
    let chains = fields.each("chains", |node| reader.chain(node))?;
    let overheads = fields.optional("overheads", |field| {
        overheads(field.node, &mut reader.times)
    })?;
    let resources = reader.resources.into_iter().map(Declared::finish);
    let description = Description {
        processors: processors.or(fields.optional("processors", Field::whole)?),
        resources: resources.collect::<Result<_, _>>()?,
        tasks,
        interrupts,
        chains,
        overheads,
        posix: (fields.optional("posix", |field| posix::read(field.node, &mut reader.times))?)
            .unwrap_or_default(),
    };
    if let (None, Some(unconfirmed)) = (description.processors, &reader.cpus.unconfirmed) {
        return Err(unconfirmed.clone());
    }
    notes.extend(reader.cpus.note());
    notes.extend(reader.times.note());
    Ok(Written {
        description,
        time_unit,
    })
}

pub(crate) fn top_level(
    root: &Node,
    fallback: Option<TimeUnit>,
) -> Result<(Fields<'_>, Option<TimeUnit>), Fault> {
    let fields = root.fields("the system", SYSTEM)?;
    let unit = fields.optional("time_unit", |field| {
        let unit = field.scalar()?.0.parse::<TimeUnit>();
        unit.map_err(|_| field.fault("is not one of ns, us, ms and s"))
    })?;
    Ok((fields, unit.or(fallback)))
}

/// The order that the file declares, or else the one that was `given` for it.
pub(crate) fn priority_order(
    root: &Node,
    given: Option<PriorityOrder>,
) -> Result<Option<PriorityOrder>, Fault> {
    let key = "priority_order";
    let Some(node) = root.get(key).filter(|node| !node.is_null()) else {
        return Ok(given);
    };
    let field = Field { key, node };
    let own = (field.scalar()?.0.parse()).map_err(|error| field.fault(error))?;
    match given {
        Some(given) if given != own => {
            let fault = field.fault(format!("contradicts --priority-order {given}"));
            Err(fault.help("leave the option out, or change the file"))
        }
        _ => Ok(Some(own)),
    }
}

pub(crate) fn overheads(node: &Node, times: &mut Times) -> Result<Overheads, Fault> {
    let mut overheads = Overheads::default();
    let entries = overheads.entries_mut();
    let keys = entries.iter().map(|&(key, _)| key);
    let keys: Vec<_> = keys.chain(["serial", "machine"]).collect();
    let fields = node.fields("the overheads", &keys)?;
    for (key, value) in entries {
        let kind = if key == "tick_period" {
            TimeKind::Period
        } else {
            TimeKind::Cost
        };
        *value = times.optional(&fields, key, kind)?.unwrap_or_default();
    }
    overheads.serial = fields.optional("serial", Field::flag)?.unwrap_or_default();
    overheads.machine = fields.optional("machine", Field::name)?;
    Ok(overheads)
}

/// The note on a table of overheads that does not say what the end of a job costs.
pub(crate) fn completion_note(table: &Node) -> Option<Note> {
    let is_table = matches!(table.value, Value::Table(..));
    (is_table && table.get("complete").and_then(Node::text).is_none()).then(|| {
        let text =
            "[overheads] has no `complete`, so `release` is taken to cover the end of a job too";
        Note::new("overheads without `complete`", text)
    })
}

/// A resource while its requests are being read. It needs a length unless they all have one.
struct Declared<'a> {
    node: &'a Node,
    name: String,
    length: Option<Duration>,
    longest_request: Option<Duration>,
    has_default_request: bool,
}

impl Declared<'_> {
    fn finish(self) -> Result<Resource, Fault> {
        let implied = self.longest_request.filter(|_| !self.has_default_request);
        match self.length.or(implied) {
            Some(length) => Ok(Resource::new(self.name, length)),
            None => {
                let cause = format!("resource {:?} needs `length`", clip(&self.name));
                Err(Fault::at(&self.node.span, cause))
            }
        }
    }
}

struct Reader<'a> {
    times: Times,
    cpus: CpuNames,
    resources: Vec<Declared<'a>>,
    /// The resources of each name in lower case.
    by_name: HashMap<String, Vec<usize>>,
}

impl<'a> Reader<'a> {
    fn declare(&mut self, node: &'a Node) -> Result<(), Fault> {
        let fields = node.fields("a resource", RESOURCE)?;
        let name = fields.required("name")?.name()?;
        let namesakes = self.by_name.entry(name.to_lowercase()).or_default();
        namesakes.push(self.resources.len());
        self.resources.push(Declared {
            node,
            name,
            length: self.times.optional(&fields, "length", TimeKind::Cost)?,
            longest_request: None,
            has_default_request: false,
        });
        Ok(())
    }

    fn task(&mut self, node: &Node) -> Result<TaskDescription, Fault> {
        let fields = node.fields("a task", TASK_KEY_NAMES)?;
        let mut task = TaskDescription::default();
        for key in TASK_KEYS {
            let is_required = matches!(key.kind, Kind::Name(_))
                || matches!(key.kind, Kind::RequiredTime(..)) && !key.is_needless_for(&task);
            let field = if is_required {
                Some(fields.required(key.name)?)
            } else {
                fields.get(key.name)
            };
            let Some(field) = field else { continue };
            let task = &mut task;
            match &key.kind {
                Kind::Name(at) => *(at.get_mut)(task) = field.name()?,
                Kind::Task(at) => *(at.get_mut)(task) = Some(field.name()?),
                Kind::Count(at) => *(at.get_mut)(task) = Some(field.whole()?),
                Kind::Cpu(at) => *(at.get_mut)(task) = Some(self.cpus.number(field)?),
                Kind::Priority(at) => *(at.get_mut)(task) = Some(Priority(field.whole()?)),
                Kind::Flag(at) => *(at.get_mut)(task) = field.flag()?,
                Kind::RequiredTime(at, kind) | Kind::Time(at, kind) => {
                    *(at.get_mut)(task) = self.times.read(field, *kind)?
                }
                Kind::OptionalTime(at, kind) => {
                    *(at.get_mut)(task) = Some(self.times.read(field, *kind)?)
                }
                Kind::NonPreemptive(at) => *(at.get_mut)(task) = self.non_preemptive(field)?,
                Kind::Requests(at) => {
                    *(at.get_mut)(task) = fields.each(key.name, |node| self.request(node))?
                }
            }
        }
        Ok(task)
    }

    /// A word is a truth value, and a number is a time.
    fn non_preemptive(&mut self, field: Field<'_>) -> Result<NonPreemptive, Fault> {
        if !field.scalar()?.0.starts_with(char::is_alphabetic) {
            return self
                .times
                .read(field, TimeKind::Cost)
                .map(NonPreemptive::Stretch);
        }
        match field.flag() {
            Ok(true) => Ok(NonPreemptive::WholeJob),
            Ok(false) => Ok(NonPreemptive::Never),
            Err(_) => Err(field.fault("must be a time, true or false")),
        }
    }

    fn interrupt(&mut self, node: &Node) -> Result<Interrupt, Fault> {
        let fields = node.fields("an interrupt", INTERRUPT)?;
        Ok(Interrupt::new(
            fields.required("name")?.name()?,
            self.cpus.number(fields.required("cpu")?)?,
            self.times.read(fields.required("wcet")?, TimeKind::Cost)?,
            self.times
                .read(fields.required("period")?, TimeKind::Period)?,
        ))
    }

    fn chain(&mut self, node: &Node) -> Result<ChainDescription, Fault> {
        let fields = node.fields("a chain", CHAIN)?;
        let name = fields.required("name")?.name()?;
        let key = fields.required("tasks")?.key;
        Ok(ChainDescription {
            name,
            tasks: fields.each(key, |node| Field { key, node }.name())?,
            deadline: self
                .times
                .optional(&fields, "deadline", TimeKind::Deadline)?,
            from_release: fields
                .optional("from_release", Field::flag)?
                .unwrap_or_default(),
        })
    }

    fn request(&mut self, node: &Node) -> Result<Request, Fault> {
        let fields = node.fields("a request", REQUEST)?;
        let length = self.times.optional(&fields, "length", TimeKind::Cost)?;
        let mut resource = fields.required("resource")?.name()?;
        if let Some(declared) = self.find(&resource) {
            declared.longest_request = declared.longest_request.max(length);
            declared.has_default_request |= length.is_none();
            resource.clone_from(&declared.name);
        }
        Ok(Request {
            resource,
            count: fields.optional("count", Field::whole)?.unwrap_or(1),
            length,
            spin_priority: fields.optional("spin_priority", spin_priority)?,
            tries: fields.optional("try", Field::flag)?.unwrap_or_default(),
            nested: fields.each("nested", |node| self.request(node))?,
        })
    }

    /// Letter case matters only between resources that differ in nothing else.
    fn find(&mut self, name: &str) -> Option<&mut Declared<'a>> {
        let namesakes = self.by_name.get(name);
        let index = match namesakes
            .or_else(|| self.by_name.get(&name.to_lowercase()))?
            .as_slice()
        {
            [only] => only,
            several => several
                .iter()
                .find(|&&index| self.resources[index].name == name)?,
        };
        Some(&mut self.resources[*index])
    }
}

fn spin_priority(field: Field<'_>) -> Result<SpinPriority, Fault> {
    if field.scalar()?.0.eq_ignore_ascii_case("max") {
        return Ok(SpinPriority::Max);
    }
    let number = field.whole().map(Priority).map(SpinPriority::At);
    number.map_err(|fault| fault.help("a spin priority is a whole number, or \"max\""))
}
