//! Group locks: resources joined by nesting share one lock.

use crate::{Lock, LockId, Resource};

/// A partition of the resources, as a forest in which each group's root is its first resource.
pub(super) struct Groups {
    parent: Vec<usize>,
}

impl Groups {
    pub fn new(resources: usize) -> Self {
        let parent = (0..resources).collect();
        Self { parent }
    }

    pub fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root(a), self.root(b));
        self.parent[a.max(b)] = a.min(b);
    }

    fn root(&mut self, mut resource: usize) -> usize {
        while self.parent[resource] != resource {
            self.parent[resource] = self.parent[self.parent[resource]];
            resource = self.parent[resource];
        }
        resource
    }

    /// The locks, in the order of their first resources, and the lock of each resource.
    pub fn into_locks(self, resources: &[Resource]) -> (Vec<Lock>, Vec<LockId>) {
        let mut locks: Vec<Lock> = Vec::new();
        let mut lock_of: Vec<LockId> = Vec::new();
        for (index, (resource, parent)) in resources.iter().zip(self.parent).enumerate() {
            if parent == index {
                lock_of.push(locks.len());
                locks.push(Lock {
                    name: resource.name.clone(),
                    resources: vec![index],
                });
            } else {
                lock_of.push(lock_of[parent]);
                let lock = &mut locks[lock_of[parent]];
                lock.name.extend(["+", &resource.name]);
                lock.resources.push(index);
            }
        }
        (locks, lock_of)
    }
}
