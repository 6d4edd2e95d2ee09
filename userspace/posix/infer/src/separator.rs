//! Finds the waits that part a thread's work into jobs. LiME (Brandenburg et al., RTAS 2025) calls such
//! a wait the job separator.

use crate::period::{self, Pace};
use crate::step::{Site, ThreadId, Wait};
use frap_posix::Call;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// Fewer waits at one site show no loop.
const FEWEST_WAITS: usize = 3;
/// So many before or after the loop are another loop, unless that does less than this share of its work.
const WAITS_OF_ANOTHER_LOOP: usize = 10;
const SHARE_OF_A_START_UP: u64 = 5;
/// A wait is one for a time although it returns early this often, or once in so many waits.
const FEW_EARLY_RETURNS: usize = 2;
const WAITS_PER_EARLY_RETURN: usize = 50;

/// How a thread's jobs are parted.
pub(crate) struct Separation {
    pub(crate) separators: BTreeSet<Site>,
    /// `None` if a job is due whenever the thread wakes.
    pub(crate) pace: Option<Pace>,
    /// Whether a wait for another thread has been made a separator, beside the loop's own.
    pub(crate) is_split: bool,
    /// The other waits in its jobs: those that a `suspension` covers, and those that nothing does.
    pub(crate) suspensions: BTreeSet<Site>,
    pub(crate) unbounded: Vec<(Call, Option<ThreadId>)>,
}

/// The waits at one site, in order.
struct Group<'a> {
    site: Site,
    waits: Vec<&'a Wait>,
}

fn groups<'a>(waits: impl Iterator<Item = &'a Wait>) -> Vec<Group<'a>> {
    let mut by_site = BTreeMap::<_, Vec<_>>::new();
    waits.for_each(|wait| by_site.entry(wait.site).or_default().push(wait));
    by_site
        .into_iter()
        .map(|(site, waits)| Group { site, waits })
        .collect()
}

fn pace_of<'a>(waits: impl Iterator<Item = &'a Wait>) -> Option<Pace> {
    // Until it first sleeps, a thread is catching up with its start.
    let steady = waits
        .skip_while(|wait| !wait.slept())
        .filter(|wait| wait.timed_out());
    period::pace(&steady.filter_map(|wait| wait.due).collect::<Vec<_>>())
}

impl Group<'_> {
    fn sleeps(&self) -> usize {
        self.waits.iter().filter(|wait| wait.slept()).count()
    }

    fn is_a_loop(&self) -> bool {
        self.waits.len() >= FEWEST_WAITS && self.sleeps() > 1 && self.site.1.is_some()
    }

    /// A loop's first wait and its longest may be for the program's start or end.
    fn time_asleep(&self) -> u64 {
        let lengths = self.waits.iter().skip(1).map(|wait| wait.asleep());
        lengths.clone().fold(0, u64::saturating_add) - lengths.max().unwrap_or(0)
    }

    fn ordinals(&self) -> Range<u64> {
        self.waits[0].ordinal..self.waits[self.waits.len() - 1].ordinal
    }

    /// The processor time from its first wait to its last.
    fn work(&self) -> u64 {
        self.waits[self.waits.len() - 1]
            .own
            .saturating_sub(self.waits[0].own)
    }

    fn is_timed(&self) -> bool {
        let early = self
            .waits
            .iter()
            .filter(|wait| wait.end.is_some() && !wait.timed_out())
            .count();
        early <= FEW_EARLY_RETURNS.max(self.waits.len() / WAITS_PER_EARLY_RETURN)
            && early * 2 < self.waits.len()
    }

    fn pace(&self) -> Option<Pace> {
        pace_of(self.waits.iter().copied()).filter(|_| self.is_timed())
    }

    fn lies_mostly_in(&self, ordinals: &Range<u64>) -> bool {
        self.waits
            .iter()
            .filter(|wait| ordinals.contains(&wait.ordinal))
            .count()
            * 2
            >= self.waits.len()
    }
}

/// The wait of the loop that does the most work. In that loop, one that keeps to an exact period is
/// preferred, and otherwise the one in which the thread sleeps for longest.
fn main_wait<'a>(loops: &'a [Group<'a>]) -> Option<&'a Group<'a>> {
    let longest = loops.iter().max_by_key(|group| group.time_asleep())?;
    let elsewhere = loops.iter().filter(|group| {
        group.sleeps() >= WAITS_OF_ANOTHER_LOOP && !group.lies_mostly_in(&longest.ordinals())
    });
    let busiest = elsewhere
        .chain([longest])
        .max_by_key(|group| group.work())?;
    let ordinals = busiest.ordinals();
    let span = |ordinals: Range<u64>| ordinals.end - ordinals.start;
    let in_loop = loops.iter().filter(|group| {
        group.lies_mostly_in(&ordinals) && span(group.ordinals()) * 2 >= span(ordinals.clone())
    });
    in_loop.max_by_key(|group| {
        (
            matches!(group.pace(), Some(Pace::Exact(_))),
            group.time_asleep(),
        )
    })
}

/// `None` if the thread has no loop. `is_task` says which other threads are real-time.
pub(crate) fn separate(waits: &[Wait], is_task: impl Fn(ThreadId) -> bool) -> Option<Separation> {
    let mut loops = groups(waits.iter());
    loops.retain(Group::is_a_loop);
    let main = main_wait(&loops)?;
    let mut found = Separation {
        separators: BTreeSet::from([main.site]),
        pace: main.pace(),
        is_split: false,
        suspensions: BTreeSet::new(),
        unbounded: Vec::new(),
    };
    let others = loops.iter().filter(|group| group.site != main.site);
    found.join_copies(
        waits,
        others
            .clone()
            .filter(|group| group.site.0 == main.site.0 && group.is_timed()),
    );
    let is_another_loop = |group: &&Group| {
        group.sleeps() >= WAITS_OF_ANOTHER_LOOP
            && !group.lies_mostly_in(&main.ordinals())
            && group.work() > main.work() / SHARE_OF_A_START_UP
    };
    for group in others.filter(is_another_loop) {
        found
            .pace
            .take_if(|_| !found.separators.contains(&group.site));
        found.separators.insert(group.site);
    }
    found.sort_other_waits(waits, is_task);
    Some(found)
}

impl Separation {
    /// A compiler may copy a loop's sleep, and a program may have one in each branch.
    fn join_copies<'a>(&mut self, waits: &[Wait], copies: impl Iterator<Item = &'a Group<'a>>) {
        let mut sites = self.separators.clone();
        sites.extend(copies.map(|group| group.site));
        let joined = pace_of(waits.iter().filter(|wait| sites.contains(&wait.site)));
        let is_as_steady = match (self.pace, joined) {
            (Some(_), Some(Pace::Exact(_))) | (Some(Pace::Steady(_)), Some(Pace::Steady(_))) => {
                true
            }
            (Some(Pace::Pause(own)), Some(Pace::Pause(joined))) => own == joined,
            _ => false,
        };
        if is_as_steady {
            (self.separators, self.pace) = (sites, joined);
        }
    }

    /// What was seen of a wait for another task is no bound. If the thread keeps to no times of its own,
    /// such a wait can end a job instead, and the task's bound is then for each part of its cycle.
    fn sort_other_waits(&mut self, waits: &[Wait], is_task: impl Fn(ThreadId) -> bool) {
        let is_separator = |wait: &&Wait| self.separators.contains(&wait.site);
        let first = waits
            .iter()
            .filter(is_separator)
            .find(|wait| wait.slept())
            .map_or(0, |wait| wait.ordinal);
        let last = waits
            .iter()
            .rfind(is_separator)
            .map_or(0, |wait| wait.ordinal);
        let in_jobs = waits
            .iter()
            .filter(|wait| (first..last).contains(&wait.ordinal) && !is_separator(wait));
        let keeps_to_times = matches!(self.pace, Some(Pace::Exact(_) | Pace::Steady(_)));
        for group in groups(in_jobs) {
            let (call, caller) = group.site;
            let wakers = group
                .waits
                .iter()
                .filter_map(|wait| wait.waker.map(|(thread, _)| thread));
            let task = wakers.clone().find(|&thread| is_task(thread));
            if group.waits.iter().all(|wait| wait.timed_out())
                || task.is_none() && !call.awaits_a_thread()
            {
                self.suspensions
                    .extend((group.sleeps() > 0).then_some(group.site));
            } else if keeps_to_times || call.may_be_a_lock() || caller.is_none() {
                self.unbounded.push((call, task.or(wakers.clone().next())));
            } else {
                self.separators.insert(group.site);
                (self.pace, self.is_split) = (None, true);
            }
        }
    }
}
