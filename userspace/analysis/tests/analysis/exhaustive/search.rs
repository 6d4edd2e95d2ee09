//! Visits every state that a tiny system can reach.

use std::collections::{BinaryHeap, HashMap};

use super::machine::{Ages, Left, Machine, Shape, State};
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
    assert!(!machine.overflowed, "a backlog was too long for the search");
    machine.worst
}

/// The states seen, less those that another [covers](State::split).
#[derive(Default)]
struct Frontier {
    by_shape: HashMap<Shape, Vec<Group>>,
    /// A state is taken out when it is visited or covered.
    states: Vec<Option<State>>,
    open: BinaryHeap<((u32, u32), usize)>,
}

/// The states of one shape that have the same left to do.
struct Group {
    left: Left,
    /// Each with its index in `states`.
    ages: Vec<(Ages, usize)>,
}

/// Whether no byte of `larger` is under that of `smaller`. All are under 128.
fn covers(larger: u128, smaller: u128) -> bool {
    const TOP_BITS: u128 = u128::from_le_bytes([128; 16]);
    ((larger | TOP_BITS) - smaller) & TOP_BITS == TOP_BITS
}

fn covers_all(larger: &Left, smaller: &Left) -> bool {
    (larger.iter().zip(smaller)).all(|(&larger, &smaller)| covers(larger, smaller))
}

impl Frontier {
    fn offer(&mut self, state: State) {
        let (shape, left, ages) = state.split();
        let groups = self.by_shape.entry(shape).or_default();
        let own = groups
            .iter()
            .position(|group| group.left == left)
            .unwrap_or_else(|| {
                let ages = Vec::new();
                groups.push(Group { left, ages });
                groups.len() - 1
            });
        let has_older = |group: &Group| {
            group
                .ages
                .iter()
                .rev()
                .any(|&(known, _)| covers(known, ages))
        };
        let mut fuller = groups.iter().filter(|group| covers_all(&group.left, &left));
        if has_older(&groups[own]) || fuller.any(has_older) {
            return;
        }
        for group in groups
            .iter_mut()
            .filter(|group| covers_all(&left, &group.left))
        {
            for (_, index) in group
                .ages
                .extract_if(.., |&mut (known, _)| covers(ages, known))
            {
                self.states[index] = None;
            }
        }
        groups[own].ages.push((ages, self.states.len()));
        self.open.push((state.promise(), self.states.len()));
        self.states.push(Some(state));
    }

    fn take(&mut self) -> Option<State> {
        std::iter::from_fn(|| self.open.pop()).find_map(|(_, index)| self.states[index].take())
    }
}
