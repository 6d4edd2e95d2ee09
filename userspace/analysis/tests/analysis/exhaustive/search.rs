//! Visits every state that a tiny system can reach.

use std::collections::{BinaryHeap, HashMap};

use super::machine::{Amounts, Machine, Shape, State};
use super::tiny::Tiny;

/// Each task's longest response time, or `horizon` if a job can take that long.
pub fn worst_responses(tiny: &Tiny, horizon: u8) -> Vec<u8> {
    let mut machine = Machine::new(tiny, horizon);
    let mut frontier = Frontier::default();
    frontier.offer(machine.start());
    while let Some(state) = frontier.take() {
        machine.expand(state);
        for &next in &machine.next {
            frontier.offer(next);
        }
    }
    machine.worst
}

/// The states seen, less those that another [covers](State::split).
#[derive(Default)]
struct Frontier {
    /// By shape, the amounts that no others cover, each with its index in `states`.
    greatest: HashMap<Shape, Vec<(Amounts, usize)>>,
    /// A state is taken out when it is visited or covered.
    states: Vec<Option<State>>,
    open: BinaryHeap<((u32, u32), usize)>,
}

/// Whether no byte of `larger` is under that of `smaller`. All are under 128.
fn covers(larger: &[u64; 6], smaller: &[u64; 6]) -> bool {
    const TOP_BITS: u64 = u64::from_le_bytes([128; 8]);
    let kept = |n: usize| (larger[n] | TOP_BITS).wrapping_sub(smaller[n]);
    kept(0) & kept(1) & kept(2) & kept(3) & kept(4) & kept(5) & TOP_BITS == TOP_BITS
}

impl Frontier {
    fn offer(&mut self, state: State) {
        let (shape, amounts) = state.split();
        let greatest = self.greatest.entry(shape).or_default();
        if greatest
            .iter()
            .rev()
            .any(|(known, _)| covers(known, &amounts))
        {
            return;
        }
        for (_, index) in greatest.extract_if(.., |(known, _)| covers(&amounts, known)) {
            self.states[index] = None;
        }
        greatest.push((amounts, self.states.len()));
        self.open.push((state.promise(), self.states.len()));
        self.states.push(Some(state));
    }

    fn take(&mut self) -> Option<State> {
        std::iter::from_fn(|| self.open.pop()).find_map(|(_, index)| self.states[index].take())
    }
}
