//! Constraints that pair tasks on one core, or keep them apart.

use std::collections::{BTreeSet, HashMap};

use super::allocation::Allocations;
use super::model::{Element, Model, Result, Role, child, children, kind, name, references};
use super::unmet::Unmet;

type Cpus = BTreeSet<usize>;

/// Whether `constraint` pairs or separates tasks or runnables.
pub(super) fn is_read(constraint: Element<'_>) -> bool {
    let subject = ["Process", "Runnable"]
        .iter()
        .find_map(|subject| kind(constraint).strip_prefix(subject));
    matches!(subject, Some("PairingConstraint" | "SeparationConstraint"))
}

struct Constraint<'a> {
    element: Element<'a>,
    /// The names of the processes in each group.
    groups: Vec<Vec<&'a str>>,
    /// The cores that a pairing chooses from, or that a separation forbids.
    target: Option<Cpus>,
}

impl<'a> Constraint<'a> {
    fn read(
        model: &Model<'a>,
        allocations: &Allocations<'a>,
        element: Element<'a>,
    ) -> Result<'a, Self> {
        let mut groups = Vec::new();
        let tags = ["group", "groups", "processes", "runnables"];
        for group in tags.into_iter().flat_map(|tag| children(element, tag)) {
            let mut members = model.targets(group, "processes", Role::Process)?;
            members.extend(model.targets(group, "runnables", Role::Runnable)?);
            let tag = references(group, "tag").next();
            let is_member = |member: &Element<'a>| {
                members.contains(member) || references(*member, "tags").any(|own| Some(own) == tag)
            };
            let mut names = Vec::new();
            for &process in model.all(Role::Process) {
                if is_member(&process) || model.called_by(process)?.iter().any(is_member) {
                    names.push(name(process));
                }
            }
            groups.push(names);
        }
        let mut cores = Vec::new();
        if let Some(target) = child(element, "target") {
            cores = model.targets(target, "cores", Role::Core)?;
            for scheduler in model.targets(target, "schedulers", Role::Scheduler)? {
                cores.extend(allocations.cores_of(scheduler));
            }
        }
        let target = child(element, "target").map(|_| allocations.cpus(&cores));
        Ok(Self {
            element,
            groups,
            target,
        })
    }

    fn pairs(&self) -> bool {
        kind(self.element).contains("Pairing")
    }

    fn members(&self) -> impl Iterator<Item = &'a str> {
        self.groups.iter().flatten().copied()
    }

    /// Takes out of `open` the cores that this constraint rules out. Returns whether it took any.
    fn narrow(&self, open: &mut HashMap<&'a str, Cpus>) -> bool {
        let mut narrowed = false;
        for (index, group) in self.groups.iter().enumerate() {
            for (place, member) in group.iter().enumerate() {
                let mut cpus = open[member].clone();
                if self.pairs() {
                    let others = self.members().map(|other| &open[other]).chain(&self.target);
                    others.for_each(|allowed| cpus.retain(|cpu| allowed.contains(cpu)));
                } else {
                    let settled = self.apart_from(index, place).map(|other| &open[other]);
                    let taken = settled.filter(|cpus| cpus.len() == 1).chain(&self.target);
                    taken.for_each(|taken| cpus.retain(|cpu| !taken.contains(cpu)));
                }
                narrowed |= open.insert(member, cpus.clone()) != Some(cpus);
            }
        }
        narrowed
    }

    /// What a separation keeps off the core of one member: the other groups. A lone group with no
    /// target can only mean its own members.
    fn apart_from(&self, group: usize, place: usize) -> impl Iterator<Item = &'a str> {
        let is_lone = self.groups.len() == 1 && self.target.is_none();
        let all = self.groups.iter().enumerate();
        let all = all.flat_map(|(index, members)| {
            members
                .iter()
                .enumerate()
                .map(move |(at, &name)| (index, at, name))
        });
        all.filter(move |&(index, at, _)| index != group || is_lone && at != place)
            .map(|(.., name)| name)
    }
}

/// The processor of each process that a constraint binds, by its name. Where the constraints leave a
/// choice, it is the one with the fewest such processes so far.
pub(super) fn bind<'a>(
    model: &Model<'a>,
    allocations: &Allocations<'a>,
    unmet: &mut Unmet,
) -> Result<'a, HashMap<&'a str, usize>> {
    let elements = model
        .all(Role::Constraint)
        .iter()
        .filter(|&&element| is_read(element));
    let constraints = elements.map(|&element| Constraint::read(model, allocations, element));
    let constraints = constraints.collect::<Result<'_, Vec<_>>>()?;
    let members: BTreeSet<&str> = constraints.iter().flat_map(Constraint::members).collect();
    let mut open = HashMap::new();
    for &process in model
        .all(Role::Process)
        .iter()
        .filter(|&&process| members.contains(name(process)))
    {
        open.insert(name(process), allocations.open_to(model, process));
    }
    let (mut bound, mut load) = (HashMap::new(), vec![0; allocations.cores.len()]);
    let mut members = members.into_iter();
    loop {
        while constraints
            .iter()
            .filter(|constraint| constraint.narrow(&mut open))
            .count()
            > 0
        {}
        let Some(member) = members.next() else { break };
        if let Some(&cpu) = open[member].iter().min_by_key(|&&cpu| load[cpu]) {
            load[cpu] += 1;
            open.insert(member, Cpus::from([cpu]));
            bound.insert(member, cpu);
        }
    }
    for constraint in &constraints {
        if constraint.members().any(|member| open[member].is_empty()) {
            unmet.add(
                constraint.element,
                "is not kept by the model's mapping, or by any that frap finds",
            );
        } else if constraint.groups.is_empty() {
            unmet.add(constraint.element, "has no group that frap can read");
        }
    }
    Ok(bound)
}
