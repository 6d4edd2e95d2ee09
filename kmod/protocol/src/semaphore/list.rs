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
pub(super) struct Roster<T, S> {
    storage: S,
    length: usize,
    items: PhantomData<T>,
}

impl<T: Copy, S: Storage<T>> Roster<T, S> {
    pub(super) fn within(storage: S) -> Self {
        Self {
            storage,
            length: 0,
            items: PhantomData,
        }
    }

    pub(super) fn room(&self) -> usize {
        self.storage.len()
    }

    /// Moves the items to `storage` if it is longer than the present one, and returns the other.
    pub(super) fn enlarge(&mut self, mut storage: S) -> S {
        if storage.len() <= self.room() {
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
        let place = self.iter().take_while(|it| key(it) <= key(&item)).count();
        if let Some(tail) = self.storage.get_mut(place..=self.length) {
            tail.copy_within(..tail.len() - 1, 1);
            tail[0] = Some(item);
            self.length += 1;
        }
    }

    /// Takes out the first item that is `sought`.
    pub(super) fn remove(&mut self, sought: impl Fn(&T) -> bool) -> Option<T> {
        let place = self.iter().position(|it| sought(&it))?;
        let item = self.storage[place];
        self.storage.copy_within(place + 1..self.length, place);
        self.length -= 1;
        item
    }
}
