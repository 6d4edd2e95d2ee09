//! The system's interrupts. While a handler runs, nothing else happens on its processor.

use frap_model::{Cpu, Instant, Interrupt, System};

pub(super) struct Interrupts<'a> {
    sources: &'a [Interrupt],
    /// For each source, when it last came plus its period.
    eligible: Vec<Instant>,
    /// For each source, when it comes next.
    next: Vec<Instant>,
    /// For each processor, when its handlers end.
    busy_until: Vec<Instant>,
}

impl<'a> Interrupts<'a> {
    /// None comes until it is started.
    pub fn new(system: &'a System) -> Self {
        let sources = system.interrupts();
        Self {
            sources,
            eligible: vec![Instant::ZERO; sources.len()],
            next: vec![Instant::MAX; sources.len()],
            busy_until: vec![Instant::ZERO; system.processors()],
        }
    }

    /// Makes each source come every period, from the time that `first` gives or as soon after it as
    /// it may. [`Instant::MAX`] stops it.
    pub fn start(&mut self, mut first: impl FnMut(&Interrupt) -> Instant) {
        for (index, source) in self.sources.iter().enumerate() {
            self.next[index] = first(source).max(self.eligible[index]);
        }
    }

    /// Begins the handlers that are due, and returns how many there were.
    pub(crate) fn begin_due(&mut self, now: Instant) -> usize {
        let mut begun = 0;
        for (index, source) in self.sources.iter().enumerate() {
            if self.next[index] <= now {
                self.busy_until[source.cpu] = now.max(self.busy_until[source.cpu]) + source.wcet;
                self.eligible[index] = now + source.period;
                self.next[index] = self.eligible[index];
                begun += 1;
            }
        }
        begun
    }

    pub fn occupy(&self, cpu: Cpu, now: Instant) -> bool {
        self.busy_until[cpu] > now
    }

    /// When a handler next begins or ends.
    pub(crate) fn next_change(&self, now: Instant) -> Instant {
        let ends = self
            .sources
            .iter()
            .map(|source| self.busy_until[source.cpu]);
        let changes = ends
            .filter(|&end| end > now)
            .chain(self.next.iter().copied());
        changes.min().unwrap_or(Instant::MAX)
    }

    /// The first time at which every source may come.
    pub(crate) fn all_eligible(&self) -> Instant {
        self.eligible.iter().copied().max().unwrap_or_default()
    }
}
