//! The fewest changes that make a file say something new, whatever its syntax.

use crate::tree::item::{Item, Pair};
use crate::tree::node::{Node, Value};
use crate::value::time::{self, TimeUnit};

/// A change to one key of a table.
pub(super) struct Change<'a> {
    /// The way from the top level to the table: keys, each with an index if it holds a list.
    pub(super) path: Vec<(&'static str, Option<usize>)>,
    pub(super) table: &'a Node,
    pub(super) key: &'static str,
    pub(super) action: Action<'a>,
}

pub(super) enum Action<'a> {
    /// Gives the key this value. A new key follows the last of the `earlier` ones that is there.
    Set {
        item: Item<'a>,
        earlier: &'a [Pair<'a>],
    },
    /// Adds to the key's list, which is not empty.
    Append(&'a [Item<'a>]),
}

/// The changes to the file `root`, which says `old`, after which it says `new`. A key that `new`
/// lacks stays as it is, and a time that was a bare number in `unit` stays one.
pub(super) fn between<'a>(
    root: &'a Node,
    old: &[Pair<'a>],
    new: &'a [Pair<'a>],
    unit: Option<TimeUnit>,
) -> Vec<Change<'a>> {
    let mut comparison = Comparison {
        unit,
        path: Vec::new(),
        changes: Vec::new(),
    };
    comparison.table(root, old, new);
    comparison.changes
}

struct Comparison<'a> {
    unit: Option<TimeUnit>,
    path: Vec<(&'static str, Option<usize>)>,
    changes: Vec<Change<'a>>,
}

impl<'a> Comparison<'a> {
    fn table(&mut self, table: &'a Node, old: &[Pair<'a>], new: &'a [Pair<'a>]) {
        for (index, &Pair { key, ref item, .. }) in new.iter().enumerate() {
            let before = old
                .iter()
                .find(|pair| pair.key == key)
                .map(|pair| &pair.item);
            if before == Some(item) {
                continue;
            }
            let (node, nodes) = (table.get(key), table.items_of(key));
            let action = if let Some((node, before)) = node.zip(before)
                && let Some((old, new)) = editable(node, before, item)
            {
                self.within((key, None), node, old, new);
                continue;
            } else if let (Some(Item::List(before)), Item::List(items)) = (before, item)
                && let Some(tables) = all_editable(nodes, before, items)
            {
                for (index, (node, (old, new))) in nodes.iter().zip(tables).enumerate() {
                    self.within((key, Some(index)), node, old, new);
                }
                match &items[nodes.len()..] {
                    [] => continue,
                    added => Action::Append(added),
                }
            } else {
                Action::Set {
                    item: self.written_like(node, item),
                    earlier: &new[..index],
                }
            };
            let path = self.path.clone();
            self.changes.push(Change {
                path,
                table,
                key,
                action,
            });
        }
    }

    fn within(
        &mut self,
        step: (&'static str, Option<usize>),
        table: &'a Node,
        old: &[Pair<'a>],
        new: &'a [Pair<'a>],
    ) {
        self.path.push(step);
        self.table(table, old, new);
        self.path.pop();
    }

    fn written_like(&self, old: Option<&Node>, item: &Item<'a>) -> Item<'a> {
        let is_bare = (old.and_then(Node::text)).is_some_and(|old| time::split(old).1.is_empty());
        if let Item::Time(time, _) = *item
            && is_bare
        {
            return Item::Time(time, self.unit);
        }
        item.clone()
    }
}

/// What a table says, and what it is to say.
type Versions<'old, 'a> = (&'old [Pair<'a>], &'a [Pair<'a>]);

/// A table is edited key by key unless it loses a key. Then it is replaced as a whole.
fn editable<'old, 'a>(
    node: &Node,
    old: &'old Item<'a>,
    new: &'a Item<'a>,
) -> Option<Versions<'old, 'a>> {
    let (Item::Table(old), Item::Table(new)) = (old, new) else {
        return None;
    };
    let stays = |old: &Pair<'_>| new.iter().any(|new| new.key == old.key);
    (matches!(node.value, Value::Table(_)) && old.iter().all(stays)).then_some((old, new))
}

/// Likewise, a list is edited table by table unless it is empty or gets shorter.
fn all_editable<'old, 'a>(
    nodes: &[Node],
    old: &'old [Item<'a>],
    new: &'a [Item<'a>],
) -> Option<Vec<Versions<'old, 'a>>> {
    if nodes.is_empty() || nodes.len() != old.len() || old.len() > new.len() {
        return None;
    }
    let tables = nodes.iter().zip(old).zip(new);
    tables
        .map(|((node, old), new)| editable(node, old, new))
        .collect()
}
