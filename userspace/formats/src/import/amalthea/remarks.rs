//! What is assumed or set aside in a model, each with the names that it concerns.

use std::collections::HashSet;

use crate::note::{Note, listed, quoted};

#[derive(Default)]
pub(super) struct Remarks {
    in_order: Vec<(&'static str, Vec<String>)>,
    seen: HashSet<(&'static str, String)>,
}

impl Remarks {
    pub(super) fn add(&mut self, remark: &'static str, name: &str) {
        if !self.seen.insert((remark, name.to_owned())) {
            return;
        }
        match self.in_order.iter_mut().find(|(known, _)| *known == remark) {
            Some((_, names)) => names.push(quoted(name)),
            None => self.in_order.push((remark, vec![quoted(name)])),
        }
    }

    /// One note for each remark.
    pub(super) fn notes(self) -> impl Iterator<Item = Note> {
        self.in_order.into_iter().map(|(remark, names)| {
            Note::new(
                remark,
                format!("{remark}: {}", listed(names).unwrap_or_default()),
            )
        })
    }
}
