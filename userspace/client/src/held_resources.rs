//! The resources of one lock that a thread holds.

use std::cell::Cell;

/// The most resources of one group lock that a thread can hold at once, as in a system file.
const MAX_NESTED: usize = 16;

/// A set of resource indices. It never allocates, since lock calls use it.
///
/// # Invariants
///
/// `count` is at most [`MAX_NESTED`], and the set is that many of `resources` from the first.
pub(crate) struct HeldResources {
    resources: [Cell<u32>; MAX_NESTED],
    count: Cell<usize>,
}

impl HeldResources {
    pub(crate) const fn new() -> Self {
        Self {
            resources: [const { Cell::new(0) }; MAX_NESTED],
            count: Cell::new(0),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.count.get() == 0
    }

    pub(crate) fn is_full(&self) -> bool {
        self.count.get() == MAX_NESTED
    }

    /// The one that was taken first, unless that has been unlocked since.
    pub(crate) fn outermost(&self) -> u32 {
        self.resources[0].get()
    }

    pub(crate) fn contains(&self, resource: u32) -> bool {
        self.position(resource).is_some()
    }

    /// The set must not be full.
    pub(crate) fn insert(&self, resource: u32) {
        let count = self.count.get();
        self.resources[count].set(resource);
        self.count.set(count + 1);
    }

    /// Returns whether the resource was in the set.
    pub(crate) fn remove(&self, resource: u32) -> bool {
        let Some(position) = self.position(resource) else {
            return false;
        };
        let last = self.count.get() - 1;
        self.resources[position].set(self.resources[last].get());
        self.count.set(last);
        true
    }

    pub(crate) fn clear(&self) {
        self.count.set(0);
    }

    fn position(&self, resource: u32) -> Option<usize> {
        let mut held = self.resources.iter().take(self.count.get());
        held.position(|held| held.get() == resource)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resources_leave_in_any_order() {
        let held = HeldResources::new();
        (10..10 + MAX_NESTED as u32).for_each(|resource| held.insert(resource));
        assert!(held.is_full());
        assert!(held.remove(12) && !held.remove(12) && !held.is_full());
        assert_eq!(held.outermost(), 10);
        for resource in (10..10 + MAX_NESTED as u32).filter(|&resource| resource != 12) {
            assert!(held.contains(resource) && held.remove(resource));
        }
        assert!(held.is_empty() && !held.contains(10));
    }
}
