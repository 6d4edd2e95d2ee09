//! Numbers for an order of priorities, as many as can be of them the given ones.

use super::given::GivenPriorities;
use frap_model::{Cpu, Priority, TaskId};

/// The priorities of one processor's real-time tasks, in the model's numbers.
pub(super) struct Numbering {
    priorities: Vec<(TaskId, Priority)>,
    /// How many of them the author would see changed.
    pub changed: usize,
}

impl Numbering {
    /// Numbers the tasks that `cpus` puts on `cpu` by their `urgency`, which is the same only for
    /// tasks with the same given number.
    pub fn new<K: Ord>(
        given: &GivenPriorities<'_>,
        cpus: &[Cpu],
        cpu: Cpu,
        urgency: impl Fn(TaskId) -> K,
    ) -> Self {
        let mut tasks: Vec<(TaskId, Priority)> = (0..cpus.len())
            .filter(|&task| cpus[task] == cpu)
            .filter_map(|task| Some((task, given.number(task)?)))
            .collect();
        tasks.sort_by_key(|&(task, _)| urgency(task));
        if given.smaller_first {
            tasks.reverse();
        }
        let equals: Vec<_> = tasks
            .chunk_by(|a, b| urgency(a.0) == urgency(b.0))
            .collect();
        let stayed = |&&(task, _): &&(TaskId, _)| given.system.tasks()[task].cpu == cpu;
        // Of two ways to keep as many numbers, the better changes those of tasks that moved.
        let level = |equals: &&[(TaskId, Priority)]| Level {
            number: equals[0].1.0,
            weight: equals.len() * (tasks.len() + 1) + equals.iter().filter(stayed).count(),
        };
        let numbers = rising_numbers(&equals.iter().map(level).collect::<Vec<_>>());

        let (mut priorities, mut changed) = (Vec::new(), 0);
        for (equals, &number) in equals.iter().zip(&numbers) {
            let priority = if given.smaller_first {
                numbers[0] + (numbers[numbers.len() - 1] - number)
            } else {
                number
            };
            for &(task, old) in *equals {
                priorities.push((task, Priority(priority)));
                changed += usize::from(old.0 != number);
            }
        }
        Self {
            priorities,
            changed,
        }
    }

    /// Writes the numbers among those of all tasks.
    pub fn apply(&self, all: &mut [Option<Priority>]) {
        for &(task, priority) in &self.priorities {
            all[task] = Some(priority);
        }
    }
}

/// Every task's priority, in the same order on each processor as `order`.
pub(super) fn of_all(
    given: &GivenPriorities<'_>,
    cpus: &[Cpu],
    order: &[Option<Priority>],
) -> Vec<Option<Priority>> {
    let mut priorities = vec![None; cpus.len()];
    for cpu in 0..given.system.processors() {
        Numbering::new(given, cpus, cpu, |task| order[task]).apply(&mut priorities);
    }
    priorities
}

/// A number, and what it is worth to keep it.
struct Level {
    number: u32,
    weight: usize,
}

/// Strictly rising numbers for `levels` that keep the greatest weight. No new number is 0.
///
/// Two levels can both keep their numbers if those leave room for the levels between them, that is,
/// if the number less the index does not fall. So this is a heaviest non-decreasing subsequence.
fn rising_numbers(levels: &[Level]) -> Vec<u32> {
    let offset = |index: usize| i64::from(levels[index].number) - index as i64;
    let least = levels.first().map_or(1, |first| first.number.min(1));
    let room = i64::from(least)..=i64::from(u32::MAX) + 1 - levels.len() as i64;

    // For each level that can be kept: the best weight up to it, and the kept level before it.
    let mut best: Vec<Option<(usize, Option<usize>)>> = Vec::with_capacity(levels.len());
    let heaviest = |best: &[Option<(usize, Option<usize>)>], most_offset: i64| {
        (0..best.len())
            .filter(|&index| offset(index) <= most_offset)
            .filter_map(|index| Some((best[index]?.0, index)))
            .max()
    };
    for (index, level) in levels.iter().enumerate() {
        let (weight, before) = heaviest(&best, offset(index)).unzip();
        let fits = room.contains(&offset(index));
        best.push(fits.then_some((level.weight + weight.unwrap_or(0), before)));
    }

    // Each other level follows the kept one before it; those before the first lead up to that.
    let mut offsets = vec![i64::from(least); levels.len()];
    let mut kept = heaviest(&best, i64::MAX).map(|(_, index)| index);
    let mut end = levels.len();
    while let Some(index) = kept {
        kept = best[index].and_then(|(_, before)| before);
        let start = if kept.is_some() { index } else { 0 };
        offsets[start..end].fill(offset(index));
        end = start;
    }
    (0..)
        .zip(offsets)
        .map(|(index, offset)| (offset + index) as u32)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn renumbered(numbers: &[u32]) -> Vec<u32> {
        let level = |&number| Level { number, weight: 1 };
        rising_numbers(&numbers.iter().map(level).collect::<Vec<_>>())
    }

    #[test]
    fn no_rising_numbers_keep_more() {
        let digits = |n: u32| [n % 7, n / 7 % 7, n / 49 % 7, n / 343];
        let rising: Vec<Vec<u32>> = (0..1u32 << 10)
            .filter(|set| set.count_ones() == 4)
            .map(|set| (0..10).filter(|bit| set >> bit & 1 == 1).collect())
            .collect();
        for old in (0..7u32.pow(4)).map(digits) {
            let allowed = |new: &[u32]| new.is_sorted_by(|a, b| a < b) && new[0] >= old[0].min(1);
            let kept = |new: &[u32]| old.iter().zip(new).filter(|(old, new)| old == new).count();
            let most = rising
                .iter()
                .filter(|new| allowed(new))
                .map(|new| kept(new));
            let new = renumbered(&old);
            assert!(allowed(&new), "{old:?} {new:?}");
            assert_eq!(Some(kept(&new)), most.max(), "{old:?} {new:?}");
        }
    }

    #[test]
    fn the_largest_number_is_kept_only_at_the_top() {
        assert_eq!(renumbered(&[7, u32::MAX]), [7, u32::MAX]);
        assert_eq!(renumbered(&[u32::MAX, 7]), [6, 7]);
    }
}
