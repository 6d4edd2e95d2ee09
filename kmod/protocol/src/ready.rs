//! A ready queue with constant-time pick: one list for each priority, under a two-level bitmap.

use super::Priority;

const LEVELS: usize = Priority::LOWEST.number() as usize + 1;

/// A task's place on its processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(pub(super) u16);

impl Slot {
    /// The slot with this [index](Self::index).
    pub const fn at(index: u16) -> Self {
        Self(index)
    }

    /// A number below the processor's capacity, by which the caller can keep its own data.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy)]
struct Node {
    /// `None` while the task is not ready.
    level: Option<Priority>,
    tie: u64,
    next: Option<Slot>,
}

/// # Invariants
///
/// - A node is in the list of its `level`, and in no other.
/// - A bit of `occupied` is set exactly if that level's list is not empty, and a bit of
///   `occupied_words` exactly if that word is not 0.
#[derive(Clone, Copy)]
pub(super) struct ReadyQueue<const TASKS: usize> {
    occupied_words: u8,
    occupied: [u64; LEVELS / 64],
    heads: [Option<Slot>; LEVELS],
    nodes: [Node; TASKS],
}

impl<const TASKS: usize> ReadyQueue<TASKS> {
    pub(super) const fn new() -> Self {
        let node = Node {
            level: None,
            tie: 0,
            next: None,
        };
        Self {
            occupied_words: 0,
            occupied: [0; LEVELS / 64],
            heads: [None; LEVELS],
            nodes: [node; TASKS],
        }
    }

    #[inline(always)]
    pub(super) fn first(&self) -> Option<Slot> {
        let word = self.occupied_words.trailing_zeros() as usize;
        let bit = self.occupied.get(word)?.trailing_zeros() as usize;
        self.heads[word * 64 + bit]
    }

    pub(super) fn contains(&self, slot: Slot) -> bool {
        self.nodes[slot.index()].level.is_some()
    }

    /// Moves a task to `level`, behind those there whose `tie` is no greater.
    #[inline(always)]
    pub(super) fn place(&mut self, slot: Slot, level: Priority, tie: u64) {
        let index = level.number() as usize;
        let (node, head) = (&mut self.nodes[slot.index()], &mut self.heads[index]);
        // Most tasks have their priority to themselves.
        match (node.level, *head) {
            (None, None) => {
                *head = Some(slot);
                self.occupy(slot, level, tie, None);
            }
            (_, Some(first)) if first == slot && node.next.is_none() => node.tie = tie,
            _ => self.move_to(slot, level, tie),
        }
    }

    #[inline(never)]
    fn move_to(&mut self, slot: Slot, level: Priority, tie: u64) {
        self.remove(slot);
        let link = self.link(level.number() as usize, |_, node| node.tie > tie);
        let next = link.replace(slot);
        self.occupy(slot, level, tie, next);
    }

    #[inline(always)]
    fn occupy(&mut self, slot: Slot, level: Priority, tie: u64, next: Option<Slot>) {
        let index = level.number() as usize;
        self.nodes[slot.index()] = Node {
            level: Some(level),
            tie,
            next,
        };
        self.occupied[index / 64] |= 1 << (index % 64);
        self.occupied_words |= 1 << (index / 64);
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, slot: Slot) {
        let Some(level) = self.nodes[slot.index()].level.take() else {
            return;
        };
        let index = level.number() as usize;
        let next = self.nodes[slot.index()].next;
        *self.link(index, |other, _| other == slot) = next;
        if self.heads[index].is_none() {
            self.occupied[index / 64] &= !(1 << (index % 64));
            if self.occupied[index / 64] == 0 {
                self.occupied_words &= !(1 << (index / 64));
            }
        }
    }

    /// The link to the first task of a level that is `matches`, or the link that ends the level.
    fn link(&mut self, level: usize, matches: impl Fn(Slot, &Node) -> bool) -> &mut Option<Slot> {
        let mut before = None;
        let mut at = self.heads[level];
        while let Some(slot) = at.filter(|&slot| !matches(slot, &self.nodes[slot.index()])) {
            before = Some(slot);
            at = self.nodes[slot.index()].next;
        }
        match before {
            Some(slot) => &mut self.nodes[slot.index()].next,
            None => &mut self.heads[level],
        }
    }
}
