//! The keys that name other tasks: `after`, and a chain's `tasks`.

use std::iter::successors;

use super::entries::{self, Names};
use super::{Checked, at};
use crate::{Activation, Cause, Chain, Description, Place, Task, TaskId, spelling};

/// The real-time task of this name.
fn find(description: &Description, names: &Names, name: &str) -> Result<TaskId, Cause> {
    let Some(&id) = names.get(name) else {
        let known: Vec<&str> = description.tasks.iter().map(|task| &*task.name).collect();
        return Err(Cause::UnknownTask {
            name: name.to_owned(),
            nearest: spelling::nearest(name, &known).map(str::to_owned),
        });
    };
    if description.tasks[id].background {
        let name = name.to_owned();
        return Err(Cause::NoJobs { name });
    }
    Ok(id)
}

/// Gives each task with `after` its predecessor, and the activation of the first task of its line.
pub(super) fn link(description: &Description, names: &Names, tasks: &mut [Task]) -> Checked {
    for (id, described) in description.tasks.iter().enumerate() {
        let found = (described.after.as_ref()).map(|name| find(description, names, name));
        tasks[id].after = (found.transpose()).map_err(|cause| (Place::Task(id), "after", cause))?;
    }
    for id in 0..tasks.len() {
        let line = successors(tasks[id].after, |&before| tasks[before].after);
        let Some(first) = line.take(tasks.len()).last() else {
            continue;
        };
        // After as many steps as there are tasks, a walk that has not ended is within a circle.
        if tasks[first].after.is_some() {
            return Err((Place::Task(first), "after", Cause::Circle));
        }
        let (first, task) = (&description.tasks[first], &mut tasks[id]);
        task.activation = Activation::Sporadic {
            period: first.period,
            burst: first.burst.unwrap_or(1),
            jitter: Default::default(),
        };
        task.offset = first.offset;
        task.deadline = description.tasks[id].deadline.or(Some(first.period));
    }
    Ok(())
}

/// The chains, each parted into stages.
pub(super) fn chains(
    description: &Description,
    names: &Names,
    tasks: &[Task],
) -> Checked<Vec<Chain>> {
    let releases = |&before: &TaskId, &task: &TaskId| {
        successors(tasks[task].after, |&id| tasks[id].after).any(|id| id == before)
    };
    let (mut chains, mut chain_names) = (Vec::new(), Names::new());
    for (index, chain) in description.chains.iter().enumerate() {
        at(Place::Chain(index), entries::chain(chain, &mut chain_names))?;
        let ids = chain
            .tasks
            .iter()
            .map(|name| find(description, names, name));
        let ids: Vec<TaskId> = (ids.collect::<Result<_, _>>())
            .map_err(|cause| (Place::Chain(index), "tasks", cause))?;
        chains.push(Chain {
            name: chain.name.clone(),
            stages: ids.chunk_by(releases).map(<[TaskId]>::to_vec).collect(),
            deadline: chain.deadline,
            from_release: chain.from_release,
        });
    }
    Ok(chains)
}
