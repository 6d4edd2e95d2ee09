//! An ordered list in storage that the caller provides.

use core::marker::PhantomData;
use core::ops::DerefMut;

/// Room for a list of `T`, such as a vector that is filled with `None`.
pub trait Storage<T>: DerefMut<Target = [Option<T>]> {}

impl<T, S: DerefMut<Target = [Option<T>]>> Storage<T> for S {}

/// # Invariants
///
/// The first `length` entries of `storage` are `Some`, and are the items in order.
#[derive(Clone, Debug)]
pub(super) struct SortedList<T, S> {
    storage: S,
    length: usize,
    items: PhantomData<T>,
}

impl<T: Copy, S: Storage<T>> SortedList<T, S> {
    pub(super) fn with_storage(storage: S) -> Self {
        Self {
            storage,
            length: 0,
            items: PhantomData,
        }
    }

    pub(super) fn capacity(&self) -> usize {
        self.storage.len()
    }

    /// Moves the items to `storage` if it is longer than the present one, and returns the other.
    pub(super) fn grow(&mut self, mut storage: S) -> S {
        if storage.len() <= self.capacity() {
            return storage;
        }
        storage[..self.length].copy_from_slice(&self.storage[..self.length]);
        core::mem::replace(&mut self.storage, storage)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = T> + '_ {
        self.storage[..self.length].iter().flatten().copied()
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.storage[..self.length].iter_mut().flatten()
    }

    /// Adds an item behind all whose key is no greater. The caller has made room for it.
    pub(super) fn insert<K: Ord>(&mut self, item: T, key: impl Fn(&T) -> K) {
        let index = self
            .iter()
            .take_while(|other| key(other) <= key(&item))
            .count();
        if let Some(tail) = self.storage.get_mut(index..=self.length) {
            tail.copy_within(..tail.len() - 1, 1);
            tail[0] = Some(item);
            self.length += 1;
        }
    }

    /// Takes out the first item that is `matches`.
    pub(super) fn remove(&mut self, matches: impl Fn(&T) -> bool) -> Option<T> {
        let index = self.iter().position(|item| matches(&item))?;
        let item = self.storage[index];
        self.storage.copy_within(index + 1..self.length, index);
        self.length -= 1;
        item
    }
}
