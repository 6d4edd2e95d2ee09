//! Adds up what each job does: how long it computes, which sections it has, and when it sleeps.
//!
//! A job's own time is that for which it runs, less its spinning and the interrupts that hit it.

use frap_model::{Duration, Instant, LockId, TaskId};

use crate::{Event, EventKind};

/// How many of the longest sections on one resource are kept apart.
const RANKS: usize = 32;

/// The sections on one resource within a job, or within one enclosing section.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sections {
    /// `None` if the program named only the lock.
    pub resource: Option<u32>,
    pub lock: LockId,
    pub count: u32,
    /// Their lengths outside nested sections, the longest first.
    pub lengths: Vec<Duration>,
    /// The most that any one of them had.
    pub nested: Vec<Sections>,
}

impl Sections {
    fn entry<'a>(list: &'a mut Vec<Self>, like: &Self) -> &'a mut Self {
        let key = |sections: &Self| (sections.resource, sections.lock);
        let index = list.iter().position(|known| key(known) == key(like));
        let index = index.unwrap_or_else(|| {
            list.push(Self {
                resource: like.resource,
                lock: like.lock,
                ..Self::default()
            });
            list.len() - 1
        });
        &mut list[index]
    }

    /// Adds more sections of the same job, or of the same enclosing section, to `list`.
    pub fn add_to(&self, list: &mut Vec<Self>) {
        let entry = Self::entry(list, self);
        entry.count = entry.count.saturating_add(self.count);
        entry.lengths.extend(&self.lengths);
        entry.lengths.sort_by(|a, b| b.cmp(a));
        entry.lengths.truncate(RANKS);
        Self::cover(&mut entry.nested, &self.nested);
    }

    /// Widens `list` until it covers `other`, which is from another job or enclosing section.
    pub fn cover(list: &mut Vec<Self>, other: &[Self]) {
        for sections in other {
            let entry = Self::entry(list, sections);
            entry.count = entry.count.max(sections.count);
            let ranks = entry.lengths.len().max(sections.lengths.len());
            entry.lengths.resize(ranks, Duration::ZERO);
            for (kept, &length) in entry.lengths.iter_mut().zip(&sections.lengths) {
                *kept = length.max(*kept);
            }
            Self::cover(&mut entry.nested, &sections.nested);
        }
    }
}

/// What a job has done so far.
#[derive(Clone, Debug, Default)]
pub(crate) struct Job {
    pub number: u64,
    pub due: Instant,
    /// Whether it has its thread's start-up or shutdown in it, and so is not held to the file.
    pub exempt: bool,
    /// Its own time outside critical sections.
    pub computed: Duration,
    /// Its own time inside them.
    pub held: Duration,
    /// How often it has been given its processor.
    pub switches: u64,
    /// How often it has entered the kernel to take or free a lock.
    pub lock_calls: u64,
    /// How often it has slept, other than in a lock's queue.
    pub sleeps: u64,
    pub sections: Vec<Sections>,
}

impl Job {
    pub(crate) fn section_count(&self) -> u64 {
        self.sections
            .iter()
            .map(|sections| u64::from(sections.count))
            .sum()
    }
}

/// Something that has just ended.
pub(crate) enum Completed<'a> {
    /// A critical section, with those nested in it.
    Section {
        job: &'a Job,
        lock: LockId,
        resource: Option<u32>,
        length: Duration,
    },
    /// A sleep in mid-job, other than in a lock's queue.
    Sleep {
        job: &'a Job,
        since: Instant,
        holding: Option<LockId>,
        /// Whether it lasted until another thread ended it.
        for_thread: bool,
    },
    /// A time for which the task could not be preempted, with any request that overlaps it.
    Stretch { job: &'a Job, length: Duration },
    /// A job, which the end of the trace may have cut off.
    Job { job: &'a Job, finished: bool },
}

#[derive(Clone, Default)]
struct Frame {
    resource: Option<u32>,
    own: Duration,
    nested: Vec<Sections>,
}

#[derive(Clone)]
struct Hold {
    lock: LockId,
    length: Duration,
    /// The resources that are held, the outermost first. There is always one.
    frames: Vec<Frame>,
}

/// A more urgent task waits for the whole of a stretch and a request that overlap.
#[derive(Clone, Copy)]
struct Stretch {
    length: Duration,
    /// How long the request had lasted in which the stretch began, while that request goes on.
    within_request: Option<Duration>,
    /// The stretch is over, and a request that began in it is not.
    awaits_unlock: bool,
}

#[derive(Clone, Default)]
struct TaskAccount {
    job: Option<Job>,
    last_step: Instant,
    interrupted: Duration,
    running: bool,
    waiting: bool,
    hold: Option<Hold>,
    /// How long it has run since its last request, spinning included.
    since_request: Duration,
    stretch: Option<Stretch>,
    asleep_since: Option<Instant>,
    awaits_thread: bool,
}

/// Is told of everything that ends, with its task and its time.
pub(crate) type Reader<'a> = &'a mut dyn FnMut(TaskId, Instant, Completed<'_>);

pub(crate) struct Accounts(Vec<TaskAccount>);

impl Accounts {
    pub fn new(tasks: usize) -> Self {
        Self(vec![TaskAccount::default(); tasks])
    }

    pub fn observe(&mut self, event: &Event, reader: Reader) {
        let id = event.task as TaskId;
        let Some(task) = self.0.get_mut(id) else {
            return;
        };
        if let EventKind::Interrupted(time) = event.kind {
            task.interrupted += time;
            return;
        }
        let now = task.advance(Instant::from_ns(event.time_ns));
        task.take(event.kind, event.job, &mut |completed| {
            reader(id, now, completed)
        });
    }

    /// Reads whatever is under way at `end`.
    pub fn finish(&mut self, end: Instant, reader: Reader) {
        for (id, task) in self.0.iter_mut().enumerate() {
            let now = task.advance(end);
            task.end_job(false, &mut |completed| reader(id, now, completed));
        }
    }

    /// Whether no task has a job.
    pub fn is_idle(&self) -> bool {
        self.0.iter().all(|task| task.job.is_none())
    }
}

impl TaskAccount {
    /// Books the time since the task's last step.
    fn advance(&mut self, to: Instant) -> Instant {
        let now = to.max(self.last_step);
        let elapsed = now - std::mem::replace(&mut self.last_step, now);
        // A record made inside an interrupt comes before that interrupt is reported.
        let lost = self.interrupted.min(elapsed);
        self.interrupted -= lost;
        let own = (elapsed - lost) * u64::from(self.running);
        self.since_request += own;
        if let Some(stretch) = &mut self.stretch {
            stretch.length += own;
        }
        if let Some(job) = self.job.as_mut().filter(|_| !self.waiting) {
            match &mut self.hold {
                None => job.computed += own,
                Some(hold) => {
                    job.held += own;
                    hold.length += own;
                    if let Some(frame) = hold.frames.last_mut() {
                        frame.own += own;
                    }
                }
            }
        }
        now
    }

    fn take(&mut self, kind: EventKind, number: u64, read: &mut dyn FnMut(Completed<'_>)) {
        match kind {
            EventKind::Release { nominal_ns } => {
                self.job = Some(Job {
                    number,
                    due: Instant::from_ns(nominal_ns),
                    ..Job::default()
                });
            }
            EventKind::SwitchTo => {
                self.running = true;
                if let Some(job) = &mut self.job {
                    job.switches += 1;
                }
            }
            EventKind::SwitchAway => (self.running, self.interrupted) = (false, Duration::ZERO),
            EventKind::Request { .. } => {
                (self.waiting, self.since_request) = (true, Duration::ZERO)
            }
            EventKind::Cancel { .. } => self.waiting = false,
            EventKind::Acquire { lock } => {
                self.waiting = false;
                self.hold = Some(Hold {
                    lock: lock as LockId,
                    length: Duration::ZERO,
                    frames: vec![Frame::default()],
                });
            }
            EventKind::Unlock { .. } => {
                self.end_hold(read);
                self.end_overlap(read);
            }
            EventKind::Block if !self.waiting => self.asleep_since = Some(self.last_step),
            EventKind::Block => {}
            EventKind::AwaitsThread => self.awaits_thread = true,
            EventKind::Resume => self.end_sleep(read),
            EventKind::Completion => self.end_job(true, read),
            EventKind::Exit => {
                self.end_job(false, read);
                (self.running, self.waiting, self.stretch) = (false, false, None);
            }
            EventKind::StartUp | EventKind::ShutDown => {
                if let Some(job) = &mut self.job {
                    job.exempt = true;
                }
            }
            EventKind::LockCall => {
                if let Some(job) = &mut self.job {
                    job.lock_calls += 1;
                }
            }
            EventKind::PreemptDisable => {
                let new = Stretch {
                    length: Duration::ZERO,
                    within_request: self.hold.as_ref().map(|_| self.since_request),
                    awaits_unlock: false,
                };
                self.stretch.get_or_insert(new).awaits_unlock = false;
            }
            EventKind::PreemptEnable => match &mut self.stretch {
                Some(stretch) if self.hold.is_some() && stretch.within_request.is_none() => {
                    stretch.awaits_unlock = true;
                }
                _ => self.end_stretch(read),
            },
            EventKind::Enter { resource } => {
                if let Some(hold) = &mut self.hold {
                    hold.enter(resource);
                }
            }
            EventKind::Leave { resource } => {
                if let Some(hold) = &mut self.hold {
                    hold.leave(resource);
                }
            }
            EventKind::Interrupted(_)
            | EventKind::Unlisted { .. }
            | EventKind::GiveUp
            | EventKind::Sporadic
            | EventKind::Displaces { .. }
            | EventKind::Intrusion
            | EventKind::Woken { .. } => {}
        }
    }

    /// Follows an unlock.
    fn end_overlap(&mut self, read: &mut dyn FnMut(Completed<'_>)) {
        match &mut self.stretch {
            Some(stretch) if stretch.awaits_unlock => self.end_stretch(read),
            Some(stretch) => stretch.length += stretch.within_request.take().unwrap_or_default(),
            None => {}
        }
    }

    fn end_stretch(&mut self, read: &mut dyn FnMut(Completed<'_>)) {
        if let (Some(Stretch { length, .. }), Some(job)) = (self.stretch.take(), &self.job) {
            read(Completed::Stretch { job, length });
        }
    }

    fn end_sleep(&mut self, read: &mut dyn FnMut(Completed<'_>)) {
        let for_thread = std::mem::take(&mut self.awaits_thread);
        if let (Some(since), Some(job)) = (self.asleep_since.take(), &mut self.job) {
            job.sleeps += 1;
            let holding = self.hold.as_ref().map(|hold| hold.lock);
            read(Completed::Sleep {
                job,
                since,
                holding,
                for_thread,
            });
        }
    }

    fn end_hold(&mut self, read: &mut dyn FnMut(Completed<'_>)) {
        let (Some(mut hold), Some(job)) = (self.hold.take(), &mut self.job) else {
            return;
        };
        hold.close_down_to(1);
        let (lock, length) = (hold.lock, hold.length);
        let Some(section) = hold.pop() else {
            return;
        };
        section.add_to(&mut job.sections);
        let resource = section.resource;
        read(Completed::Section {
            job,
            lock,
            resource,
            length,
        });
    }

    fn end_job(&mut self, finished: bool, read: &mut dyn FnMut(Completed<'_>)) {
        self.end_sleep(read);
        self.end_hold(read);
        // A thread may sleep between two jobs without having ended its stretch.
        let goes_on = self.stretch.filter(|stretch| !stretch.awaits_unlock);
        self.end_stretch(read);
        self.stretch = goes_on.map(|stretch| Stretch {
            length: Duration::ZERO,
            ..stretch
        });
        if let Some(job) = &self.job.take() {
            read(Completed::Job { job, finished });
        }
    }
}

impl Hold {
    fn enter(&mut self, resource: u32) {
        match &mut self.frames[..] {
            [outermost] if outermost.resource.is_none() => outermost.resource = Some(resource),
            _ => self.frames.push(Frame {
                resource: Some(resource),
                ..Frame::default()
            }),
        }
    }

    /// The outermost resource stands for the whole section, in whatever order they are left.
    fn leave(&mut self, resource: u32) {
        let depth = self
            .frames
            .iter()
            .rposition(|frame| frame.resource == Some(resource));
        if let Some(depth @ 1..) = depth {
            self.close_down_to(depth);
        }
    }

    fn pop(&mut self) -> Option<Sections> {
        self.frames.pop().map(|frame| Sections {
            resource: frame.resource,
            lock: self.lock,
            count: 1,
            lengths: vec![frame.own],
            nested: frame.nested,
        })
    }

    /// Ends the nested sections until `depth` resources are left, and at least one.
    fn close_down_to(&mut self, depth: usize) {
        while self.frames.len() > depth.max(1) {
            if let (Some(section), Some(outer)) = (self.pop(), self.frames.last_mut()) {
                section.add_to(&mut outer.nested);
            }
        }
    }
}
