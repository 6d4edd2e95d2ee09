//! What a user should know about a measurement, besides its figures.

use frap_analysis::{System, TaskId};
use frap_check::Measured;
use frap_rig::Ending;

use crate::units;

pub struct Caveats {
    pub faults: Vec<String>,
    pub doubts: Vec<String>,
    pub remarks: Vec<String>,
}

impl Caveats {
    pub fn of(ending: &Ending) -> Self {
        Self {
            faults: Vec::from_iter(ending.fault()),
            doubts: Vec::from_iter(ending.doubt().into_iter().chain(ending.complaints.clone())),
            remarks: Vec::new(),
        }
    }

    /// Adds where the tasks and resources of `system` turned out otherwise.
    pub fn compare(&mut self, system: &System, measured: &Measured, ending: &Ending) {
        let name = |task: TaskId| &system.tasks()[task].name;
        for (id, usage) in measured
            .tasks
            .iter()
            .enumerate()
            .filter(|(id, _)| !system.is_background(*id))
        {
            if usage.jobs == 0 {
                self.doubts.push(format!(
                    "{} finished no job, so its `wcet` is as it was",
                    name(id)
                ));
            }
            if usage.sleeps > 0 {
                let times = units::count(usage.sleeps as usize, "time");
                self.remarks.push(format!(
                    "{} slept in mid-job {times}, which no bound allows for",
                    name(id)
                ));
            }
            let period = system.tasks()[id].period;
            if let Some(gap) = usage.shortest_period.filter(|&gap| gap * 10 < period * 9) {
                let [gap, period] = [gap, period].map(units::time);
                self.remarks.push(format!(
                    "two jobs of {} came {gap} apart, but its `period` is {period}",
                    name(id)
                ));
            }
        }
        let resources = &system.description().resources;
        for new in &ending.discovered {
            let nearest = resources
                .iter()
                .map(|it| &it.name)
                .filter(|it| strsim::damerau_levenshtein(it, new) <= 2);
            let advice = nearest
                .take(1)
                .map(|it| format!("; if {it:?} was meant, correct the program"))
                .collect::<String>();
            self.remarks.push(format!(
                "the program opened {new:?}, which the file lacked{advice}"
            ));
        }
        for (task, resource) in &measured.found {
            self.remarks.push(format!(
                "{} takes {resource}, which the file did not list",
                name(*task)
            ));
        }
        for (task, resource) in &measured.unseen {
            self.remarks.push(format!(
                "{} never took {resource}, so that request is as it was",
                name(*task)
            ));
        }
    }
}
