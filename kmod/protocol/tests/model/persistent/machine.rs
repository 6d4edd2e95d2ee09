//! Drives MrsP and Hybrid as the kernel module does, one locked step at a time.
//!
//! Each processor has a user of the one lock, an urgent task above the ceiling, and a task below it
//! that is always ready. A processor may run on for any time before it acts on a new choice.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};

use frap_protocol::persistent::{Discipline, Help};
use frap_protocol::{
    Access, LockQueue, Priority, Processor, QueueEntry, ReleaseCause, Slot, TaskSlot,
};

const MAX_CPUS: usize = 3;

/// With room for a migrated holder that has unlocked and not yet left, beside the next.
type Scheduler = Processor<5>;

/// A mistake to plant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// An unlock tells the first waiter and leaves it to take the lock, as it does under FRAP.
    NoGrant,
    GrantCallsNoHelp,
    /// A waiter that was switched away is not told to look at the lock again.
    ResumedWaiterDoesNotLook,
    NeverRecalledHome,
    /// A holder that moves keeps no place on its own processor.
    HomeIsGivenUp,
}

/// What a user does next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Next {
    Ask,
    /// It tries again once it is notified.
    Spin,
    /// It offers its processor to the user of this one.
    Pull(u8),
    Unlock,
    /// It has freed the lock, and grants it to the user of this processor with interrupts off.
    Grant(u8),
    /// It ends its request once it is at home.
    Return,
}

#[derive(Clone)]
struct Cpu {
    processor: Scheduler,
    /// The slots of the user, the urgent task and the low one.
    own: [Slot; 3],
    running: Option<Slot>,
    preemptions_left: u8,
    user: User,
}

#[derive(Clone, Copy, Debug)]
struct User {
    /// Where it is now.
    location: TaskSlot,
    next: Next,
    notified: bool,
    non_preemptive: bool,
    sections_left: u8,
}

#[derive(Clone)]
pub struct Machine {
    discipline: Discipline,
    fault: Option<Fault>,
    cpus: Vec<Cpu>,
    queue: LockQueue<[QueueEntry; MAX_CPUS]>,
    help: Help,
    /// What must be true of the lock, kept apart from the queue under test. Users go by their homes.
    holder: Option<usize>,
    waiting: VecDeque<usize>,
}

fn priority(number: u32) -> Priority {
    Priority::base(number).unwrap()
}

impl Machine {
    pub fn new(
        discipline: Discipline,
        cpus: usize,
        [sections, preemptions]: [u8; 2],
        fault: Option<Fault>,
    ) -> Self {
        let cpu = |number| {
            let mut processor = Processor::new(number as u8);
            let own = [5, 1, 9].map(|number| processor.add(priority(number), number).unwrap());
            processor.wake(own[0]);
            processor.wake(own[2]);
            let user = User {
                location: processor.task_slot(own[0]),
                next: Next::Ask,
                notified: false,
                non_preemptive: false,
                sections_left: sections,
            };
            Cpu {
                processor,
                own,
                running: Some(own[0]),
                preemptions_left: preemptions,
                user,
            }
        };
        Self {
            discipline,
            fault,
            cpus: (0..cpus).map(cpu).collect(),
            queue: LockQueue::with_storage([QueueEntry::EMPTY; MAX_CPUS]),
            help: Help::default(),
            holder: None,
            waiting: VecDeque::new(),
        }
    }

    pub fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        for cpu in &self.cpus {
            let User {
                location,
                next,
                notified,
                non_preemptive,
                sections_left,
            } = cpu.user;
            (
                location.cpu,
                location.slot.index(),
                next,
                notified,
                non_preemptive,
                sections_left,
            )
                .hash(&mut hasher);
            let slots =
                [cpu.running, cpu.processor.most_urgent()].map(|slot| slot.map(Slot::index));
            let own = cpu
                .own
                .map(|slot| (cpu.processor.is_ready(slot), cpu.processor.is_absent(slot)));
            (slots, own, cpu.preemptions_left).hash(&mut hasher);
        }
        (format!("{:?}", self.help), self.holder, &self.waiting).hash(&mut hasher);
        hasher.finish()
    }

    pub fn has_migrated_holder(&self) -> bool {
        (0..self.cpus.len()).any(|user| self.has_migrated(user))
    }

    /// Whether the lock was granted to a task that has not run since.
    pub fn has_unaware_holder(&self) -> bool {
        let unaware = |user: usize| self.cpus[user].user.next == Next::Spin && !self.runs(user);
        self.holder.is_some_and(unaware)
    }

    /// Checks this state, and returns those that one step leads to.
    pub fn successors(&self) -> Vec<Self> {
        type Step = fn(&mut Machine, usize) -> bool;
        let after = |steps: &[Step]| {
            let steps =
                (0..self.cpus.len()).flat_map(|cpu| steps.iter().map(move |step| (cpu, step)));
            steps
                .filter_map(|(cpu, step)| {
                    let mut next = self.clone();
                    step(&mut next, cpu).then_some(next)
                })
                .collect::<Vec<_>>()
        };
        self.check_always();
        let mut next = after(&[Self::switch, Self::proceed, Self::recall_home]);
        if next.is_empty() {
            self.check_at_rest();
        }
        next.extend(after(&[
            Self::preempt,
            Self::finish_urgent,
            Self::end_non_preemptive,
            Self::ask,
            Self::unlock,
        ]));
        let done = |cpu: &Cpu| cpu.user.sections_left == 0;
        let has_ended =
            self.cpus.iter().all(done) && self.queue.is_idle() && !self.has_migrated_holder();
        assert!(has_ended || !next.is_empty(), "deadlock");
        next
    }

    fn check_always(&self) {
        for cpu in &self.cpus {
            let engaged = !matches!(cpu.user.next, Next::Ask | Next::Return);
            assert!(
                !engaged || cpu.running != Some(cpu.own[2]),
                "a task below the ceiling runs"
            );
        }
    }

    /// The kernel has nothing left to do, so tasks may now run on for any time.
    fn check_at_rest(&self) {
        let Some(holder) = self.holder else {
            return assert!(
                self.waiting.is_empty(),
                "a free lock keeps a waiter waiting"
            );
        };
        let has_room = |&user: &usize| !self.cpus[user].processor.is_ready(self.cpus[user].own[1]);
        let could_run = self.waiting.iter().chain([&holder]).any(has_room);
        let helped = self.discipline == Discipline::Mrsp;
        assert!(
            self.runs(holder) || (helped && !could_run),
            "a holder is not helped: {:?}, {:?}",
            self.help,
            self.cpus
                .iter()
                .map(|cpu| (cpu.running, cpu.user))
                .collect::<Vec<_>>()
        );
        let User {
            location,
            non_preemptive,
            ..
        } = self.cpus[holder].user;
        let host = &self.cpus[usize::from(location.cpu)];
        let keeps_out = self.runs(holder) && host.processor.is_ready(host.own[1]);
        assert!(
            !(helped && keeps_out) || non_preemptive,
            "a holder keeps an urgent task out"
        );
    }

    fn has(&self, fault: Fault) -> bool {
        self.fault == Some(fault)
    }

    fn access(&self) -> Access {
        self.discipline.access(Access::global(priority(5)))
    }

    fn home(&self, user: usize) -> TaskSlot {
        self.cpus[user].processor.task_slot(self.cpus[user].own[0])
    }

    fn has_migrated(&self, user: usize) -> bool {
        self.cpus[user].user.location != self.home(user)
    }

    fn runs(&self, user: usize) -> bool {
        let location = self.cpus[user].user.location;
        self.cpus[usize::from(location.cpu)].running == Some(location.slot)
    }

    fn user_running_on(&self, cpu: usize) -> Option<usize> {
        (0..self.cpus.len())
            .find(|&user| self.runs(user) && usize::from(self.cpus[user].user.location.cpu) == cpu)
    }

    fn is_helped(&self, user: usize) -> bool {
        self.discipline == Discipline::Mrsp && self.holder == Some(user)
    }

    /// The rules of the processor where a user is, and its slot there.
    fn place(&mut self, user: usize) -> (&mut Scheduler, Slot) {
        let location = self.cpus[user].user.location;
        (
            &mut self.cpus[usize::from(location.cpu)].processor,
            location.slot,
        )
    }

    fn set_non_preemptive(&mut self, user: usize, non_preemptive: bool) {
        self.cpus[user].user.non_preemptive = non_preemptive;
        let (processor, slot) = self.place(user);
        processor.set_non_preemptive(slot, non_preemptive);
    }

    fn stall(&mut self, user: usize) {
        let (home, cpu) = (self.home(user), self.cpus[user].user.location.cpu);
        (self.help).stall(home, cpu, &self.queue, |cpu| {
            self.cpus[cpu].user.notified = true
        });
    }

    fn acquire(&mut self, user: usize) {
        assert!(self.holder.replace(user).is_none(), "two holders");
        assert!(
            self.waiting.pop_front() == Some(user),
            "a grant out of turn"
        );
    }

    fn attempt(&mut self, user: usize) {
        self.cpus[user].user.notified = false;
        if self.holder != Some(user) {
            let stalled = self.help.call(user as u8, &mut self.queue, |_| {
                panic!("a waiter preempted its holder")
            });
            let (access, cpu) = (self.access(), &mut self.cpus[user]);
            let attempt = cpu.processor.try_lock(cpu.own[0], access, &mut self.queue);
            self.waiting.extend(attempt.requested.then_some(user));
            if attempt.acquired.is_none() {
                cpu.user.next = stalled.map_or(Next::Spin, |home| Next::Pull(home.cpu));
                return;
            }
            self.acquire(user);
        }
        self.cpus[user].user.next = Next::Unlock;
    }

    /// Linux offers to move a task that is not running. Returns whether it moved.
    fn offer(&mut self, user: usize, cpu: usize) -> bool {
        if !self.is_helped(user) || self.runs(user) {
            return false;
        }
        let host = &mut self.cpus[cpu].processor;
        let Some(location) = self
            .help
            .receive(host, &self.queue, 0)
            .map(|slot| host.task_slot(slot))
        else {
            return false;
        };
        let (migrated, gives_up) = (self.has_migrated(user), self.has(Fault::HomeIsGivenUp));
        match self.place(user) {
            (processor, slot) if migrated => processor.remove(slot),
            (processor, slot) if gives_up => processor.block(slot),
            (processor, slot) => processor.set_absent(slot, true),
        }
        (
            self.cpus[user].user.location,
            self.cpus[user].user.non_preemptive,
        ) = (location, false);
        true
    }

    fn grant(&mut self, user: usize) {
        let (access, cpu) = (self.access(), &mut self.cpus[user]);
        if cpu
            .processor
            .grant(cpu.own[0], access, &mut self.queue)
            .is_some()
        {
            cpu.user.notified = true;
            self.acquire(user);
            if self.is_helped(user) && !self.runs(user) && !self.has(Fault::GrantCallsNoHelp) {
                self.stall(user);
            }
        }
    }

    // Each of the steps below returns whether it could be made.

    fn switch(&mut self, cpu: usize) -> bool {
        let (processor, before) = (&self.cpus[cpu].processor, self.user_running_on(cpu));
        let choice = processor
            .most_urgent()
            .filter(|&slot| !processor.is_absent(slot));
        let uninterruptible =
            before.is_some_and(|user| matches!(self.cpus[user].user.next, Next::Grant(_)));
        if choice == self.cpus[cpu].running || uninterruptible {
            return false;
        }
        self.cpus[cpu].running = choice;
        if let Some(user) = before.filter(|&user| self.is_helped(user)) {
            self.set_non_preemptive(user, false);
            self.stall(user);
        } else if let Some(user) = before.filter(|user| self.waiting.contains(user)) {
            self.cpus[user].user.notified |= !self.has(Fault::ResumedWaiterDoesNotLook);
        }
        if let Some(user) = self
            .user_running_on(cpu)
            .filter(|&user| self.is_helped(user))
        {
            if self.help.resume() {
                self.set_non_preemptive(user, true);
            }
        }
        true
    }

    /// What a user does inside a lock or unlock call.
    fn proceed(&mut self, user: usize) -> bool {
        let User { next, notified, .. } = self.cpus[user].user;
        match (next, self.runs(user), self.has_migrated(user)) {
            (Next::Spin, true, _) if notified => self.attempt(user),
            (Next::Pull(holder), true, _) => {
                self.offer(holder.into(), self.cpus[user].user.location.cpu.into());
                self.cpus[user].user.next = Next::Spin;
            }
            (Next::Grant(next_holder), true, _) => {
                self.grant(next_holder.into());
                self.cpus[user].user.next = Next::Return;
            }
            (Next::Return, false, true) => {
                let (processor, slot) = self.place(user);
                processor.remove(slot);
                let (home, cpu) = (self.home(user), &mut self.cpus[user]);
                cpu.processor.set_absent(home.slot, false);
                cpu.processor.wake(home.slot);
                cpu.user.location = home;
            }
            (Next::Return, true, false) => {
                let cpu = &mut self.cpus[user];
                (cpu.user.next, cpu.user.sections_left) = (Next::Ask, cpu.user.sections_left - 1);
                if cpu.user.sections_left == 0 {
                    cpu.processor.block(cpu.own[0]);
                }
            }
            _ => return false,
        }
        true
    }

    fn recall_home(&mut self, user: usize) -> bool {
        self.has_migrated(user) && !self.has(Fault::NeverRecalledHome) && self.offer(user, user)
    }

    fn ask(&mut self, user: usize) -> bool {
        let User {
            next,
            sections_left,
            ..
        } = self.cpus[user].user;
        let asks = next == Next::Ask && sections_left > 0 && self.runs(user);
        asks.then(|| self.attempt(user)).is_some()
    }

    fn unlock(&mut self, user: usize) -> bool {
        if self.cpus[user].user.next != Next::Unlock || !self.runs(user) {
            return false;
        }
        self.help.resume();
        self.set_non_preemptive(user, false);
        let (location, home, mut notified) = (self.cpus[user].user.location, self.home(user), None);
        let processor = &mut self.cpus[usize::from(location.cpu)].processor;
        let _gives_way = processor.unlock(
            location.slot,
            &mut self.queue,
            ReleaseCause::Unlocked,
            |cpu| notified = Some(cpu),
        );
        if location != home {
            processor.block(location.slot);
            self.cpus[user].processor.lower(home.slot);
        }
        notified.inspect(|&cpu| self.cpus[cpu].user.notified = true);
        let next_holder = self
            .queue
            .spinner_to_grant()
            .filter(|_| !self.has(Fault::NoGrant));
        self.cpus[user].user.next = next_holder.map_or(Next::Return, |next| Next::Grant(next.cpu));
        self.holder = None;
        true
    }

    fn preempt(&mut self, cpu: usize) -> bool {
        let cpu = &mut self.cpus[cpu];
        let comes = cpu.preemptions_left > 0 && !cpu.processor.is_ready(cpu.own[1]);
        if comes {
            cpu.preemptions_left -= 1;
            cpu.processor.wake(cpu.own[1]);
        }
        comes
    }

    fn finish_urgent(&mut self, cpu: usize) -> bool {
        let cpu = &mut self.cpus[cpu];
        let ends = cpu.running == Some(cpu.own[1]) && cpu.processor.is_ready(cpu.own[1]);
        ends.then(|| cpu.processor.block(cpu.own[1])).is_some()
    }

    fn end_non_preemptive(&mut self, user: usize) -> bool {
        let non_preemptive = self.cpus[user].user.non_preemptive;
        non_preemptive
            .then(|| self.set_non_preemptive(user, false))
            .is_some()
    }
}
