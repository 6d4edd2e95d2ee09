//! What each processor has lately been doing, to say why a job was late.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::ops::Range;

use frap_model::{Cpu, Duration, Instant, System, TaskId};

use crate::{Event, EventKind};

/// The stretches kept for each processor.
const DEPTH: usize = 4096;
/// The occupants named for one job.
const LISTED: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Occupant {
    Task(TaskId),
    /// Of Linux's threads that ran in a row, only the last is known.
    Linux([u8; 8]),
    Interrupts,
    Scheduler,
}

#[derive(Clone, Default)]
struct Processor {
    /// Each stretch begins where the one before it ends.
    stretches: VecDeque<(Occupant, Range<Instant>)>,
    running: Option<TaskId>,
}

impl Processor {
    fn add(&mut self, occupant: Occupant, until: Instant) {
        let since = (self.stretches.back()).map_or(Instant::ZERO, |(_, times)| times.end);
        if self.stretches.len() == DEPTH {
            self.stretches.pop_front();
        }
        if until > since {
            self.stretches.push_back((occupant, since..until));
        }
    }

    fn advance(&mut self, until: Instant) {
        self.add(
            self.running.map_or(Occupant::Scheduler, Occupant::Task),
            until,
        );
    }
}

pub(super) struct History(Vec<Processor>);

impl History {
    pub fn new(system: &System) -> Self {
        Self(vec![Processor::default(); system.processors()])
    }

    pub fn observe(&mut self, event: &Event) {
        let Some(processor) = self.0.get_mut(event.cpu as Cpu) else {
            return;
        };
        let (task, now) = (event.task as TaskId, Instant::from_ns(event.time_ns));
        let is_running = processor.running == Some(task);
        match event.kind {
            EventKind::Displaces { thread } => processor.add(Occupant::Linux(thread), now),
            EventKind::Interrupted(length) if is_running => {
                processor.advance(Instant::from_ns(now.as_ns().saturating_sub(length.as_ns())));
                processor.add(Occupant::Interrupts, now);
            }
            EventKind::SwitchTo => {
                processor.advance(now);
                processor.running = Some(task);
            }
            EventKind::SwitchAway | EventKind::Exit if is_running => {
                processor.advance(now);
                processor.running = None;
            }
            _ => {}
        }
    }

    /// What had `cpu` for longest in `window`, which ends now, as a clause.
    pub fn describe(
        &mut self,
        system: &System,
        cpu: Cpu,
        window: Range<Instant>,
    ) -> Option<String> {
        let processor = &mut self.0[cpu];
        if processor.running.is_some() {
            processor.advance(window.end);
        }
        let mut totals: Vec<(Occupant, Duration)> = Vec::new();
        let stretches = processor.stretches.iter().rev();
        for (occupant, times) in stretches.take_while(|(_, times)| times.end > window.start) {
            let length = times.end.min(window.end) - times.start.max(window.start);
            match totals.iter_mut().find(|(known, _)| known == occupant) {
                Some((_, total)) => *total += length,
                None => totals.push((*occupant, length)),
            }
        }
        totals.sort_by_key(|&(_, total)| Reverse(total));
        let parts = totals.iter().take(LISTED);
        let parts: Vec<_> = parts
            .map(|&(occupant, total)| format!("{} for {total}", name(system, occupant)))
            .collect();
        (!parts.is_empty()).then(|| format!("CPU {cpu} was used by {}", parts.join(", by ")))
    }
}

fn name(system: &System, occupant: Occupant) -> String {
    match occupant {
        Occupant::Task(task) => system.tasks()[task].name.clone(),
        Occupant::Linux(name) if name == *b"swapper/" => "Linux's idle thread".to_owned(),
        Occupant::Linux(name) => {
            let more = if name[7] == 0 { "" } else { "…" };
            let name = String::from_utf8_lossy(&name);
            format!(
                "Linux's thread {:?}",
                name.trim_end_matches('\0').to_owned() + more
            )
        }
        Occupant::Interrupts => "interrupts".to_owned(),
        Occupant::Scheduler => "the scheduler".to_owned(),
    }
}
