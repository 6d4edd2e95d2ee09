//! Drives MrsP and Hybrid as the kernel module does, one locked step at a time.
//!
//! Each processor has a user of the one lock, an urgent task above the ceiling, and a task below it
//! that is always ready. A processor may run on for any time before it acts on a new choice.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};

use frap_protocol::persistent::{Discipline, Help};
use frap_protocol::{Access, LockQueue, Parting, Place, Priority, Processor, Seat, Slot};

const MOST_CPUS: usize = 3;

/// With room for a visitor that has unlocked and not yet left, beside the next.
type Rules = Processor<5>;

/// A mistake to plant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// An unlock tells the first waiter and leaves it to take the lock, as it does under FRAP.
    NoGrant,
    GrantCallsNoHelp,
    /// A waiter that was switched away is not told to look at the lock again.
    ResumedWaiterDoesNotLook,
    NeverInvitedHome,
    /// A holder that moves keeps no place on its own processor.
    HomeIsGivenUp,
}

/// What a user does next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Next {
    Ask,
    /// It tries again once it is rung.
    Spin,
    /// It offers its processor to the user of this one.
    Fetch(u8),
    Unlock,
    /// It has freed the lock, and grants it to the user of this processor with interrupts off.
    Grant(u8),
    /// It ends its request once it is at home.
    Return,
}

#[derive(Clone)]
struct Cpu {
    rules: Rules,
    /// The slots of the user, the urgent task and the low one.
    own: [Slot; 3],
    running: Option<Slot>,
    preemptions_left: u8,
    user: User,
}

#[derive(Clone, Copy, Debug)]
struct User {
    /// Where it is now.
    seat: Seat,
    next: Next,
    rung: bool,
    sheltered: bool,
    sections_left: u8,
}

#[derive(Clone)]
pub struct Machine {
    discipline: Discipline,
    fault: Option<Fault>,
    cpus: Vec<Cpu>,
    queue: LockQueue<[Place; MOST_CPUS]>,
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
            let mut rules = Processor::new(number as u8);
            let own = [5, 1, 9].map(|it| rules.add(priority(it), it).unwrap());
            rules.wake(own[0]);
            rules.wake(own[2]);
            let user = User {
                seat: rules.seat(own[0]),
                next: Next::Ask,
                rung: false,
                sheltered: false,
                sections_left: sections,
            };
            Cpu {
                rules,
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
            queue: LockQueue::within([Place::VACANT; MOST_CPUS]),
            help: Help::default(),
            holder: None,
            waiting: VecDeque::new(),
        }
    }

    pub fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        for cpu in &self.cpus {
            let User {
                seat,
                next,
                rung,
                sheltered,
                sections_left,
            } = cpu.user;
            (
                seat.cpu,
                seat.slot.index(),
                next,
                rung,
                sheltered,
                sections_left,
            )
                .hash(&mut hasher);
            let slots = [cpu.running, cpu.rules.most_urgent()].map(|it| it.map(Slot::index));
            let own = cpu
                .own
                .map(|it| (cpu.rules.is_ready(it), cpu.rules.is_absent(it)));
            (slots, own, cpu.preemptions_left).hash(&mut hasher);
        }
        (format!("{:?}", self.help), self.holder, &self.waiting).hash(&mut hasher);
        hasher.finish()
    }

    pub fn has_visitor(&self) -> bool {
        (0..self.cpus.len()).any(|user| self.is_away(user))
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
            let steps = (0..self.cpus.len()).flat_map(|cpu| steps.iter().map(move |it| (cpu, it)));
            Vec::from_iter(steps.filter_map(|(cpu, step)| {
                let mut next = self.clone();
                step(&mut next, cpu).then_some(next)
            }))
        };
        self.check_always();
        let mut next = after(&[Self::switch, Self::proceed, Self::invite_home]);
        if next.is_empty() {
            self.check_at_rest();
        }
        next.extend(after(&[
            Self::preempt,
            Self::finish_urgent,
            Self::end_shelter,
            Self::ask,
            Self::unlock,
        ]));
        let done = |cpu: &Cpu| cpu.user.sections_left == 0;
        let has_ended = self.cpus.iter().all(done) && self.queue.is_idle() && !self.has_visitor();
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
        let has_room = |&user: &usize| !self.cpus[user].rules.is_ready(self.cpus[user].own[1]);
        let could_run = self.waiting.iter().chain([&holder]).any(has_room);
        let helped = self.discipline == Discipline::Mrsp;
        assert!(
            self.runs(holder) || (helped && !could_run),
            "a holder is not helped: {:?}, {:?}",
            self.help,
            Vec::from_iter(self.cpus.iter().map(|it| (it.running, it.user)))
        );
        let User {
            seat, sheltered, ..
        } = self.cpus[holder].user;
        let host = &self.cpus[usize::from(seat.cpu)];
        let keeps_out = self.runs(holder) && host.rules.is_ready(host.own[1]);
        assert!(
            !(helped && keeps_out) || sheltered,
            "a holder keeps an urgent task out"
        );
    }

    fn has(&self, fault: Fault) -> bool {
        self.fault == Some(fault)
    }

    fn access(&self) -> Access {
        self.discipline.access(Access::global(priority(5)))
    }

    fn home(&self, user: usize) -> Seat {
        self.cpus[user].rules.seat(self.cpus[user].own[0])
    }

    fn is_away(&self, user: usize) -> bool {
        self.cpus[user].user.seat != self.home(user)
    }

    fn runs(&self, user: usize) -> bool {
        let seat = self.cpus[user].user.seat;
        self.cpus[usize::from(seat.cpu)].running == Some(seat.slot)
    }

    fn user_running_on(&self, cpu: usize) -> Option<usize> {
        (0..self.cpus.len())
            .find(|&it| self.runs(it) && usize::from(self.cpus[it].user.seat.cpu) == cpu)
    }

    fn is_helped(&self, user: usize) -> bool {
        self.discipline == Discipline::Mrsp && self.holder == Some(user)
    }

    /// The rules of the processor where a user is, and its slot there.
    fn place(&mut self, user: usize) -> (&mut Rules, Slot) {
        let seat = self.cpus[user].user.seat;
        (&mut self.cpus[usize::from(seat.cpu)].rules, seat.slot)
    }

    fn shelter(&mut self, user: usize, sheltered: bool) {
        self.cpus[user].user.sheltered = sheltered;
        let (rules, slot) = self.place(user);
        rules.shelter(slot, sheltered);
    }

    fn stall(&mut self, user: usize) {
        let (home, site) = (self.home(user), self.cpus[user].user.seat.cpu);
        (self.help).stall(home, site, &self.queue, |cpu| {
            self.cpus[cpu].user.rung = true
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
        self.cpus[user].user.rung = false;
        if self.holder != Some(user) {
            let stalled = self.help.call(user as u8, &mut self.queue, |_| {
                panic!("a waiter preempted its holder")
            });
            let (access, cpu) = (self.access(), &mut self.cpus[user]);
            let attempt = cpu.rules.try_lock(cpu.own[0], access, &mut self.queue);
            self.waiting.extend(attempt.requested.then_some(user));
            if attempt.acquired.is_none() {
                cpu.user.next = stalled.map_or(Next::Spin, |home| Next::Fetch(home.cpu));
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
        let host = &mut self.cpus[cpu].rules;
        let Some(seat) = self
            .help
            .receive(host, &self.queue, 0)
            .map(|it| host.seat(it))
        else {
            return false;
        };
        let (away, gives_up) = (self.is_away(user), self.has(Fault::HomeIsGivenUp));
        match self.place(user) {
            (rules, slot) if away => rules.remove(slot),
            (rules, slot) if gives_up => rules.block(slot),
            (rules, slot) => rules.set_absent(slot, true),
        }
        (self.cpus[user].user.seat, self.cpus[user].user.sheltered) = (seat, false);
        true
    }

    fn grant(&mut self, user: usize) {
        let (access, cpu) = (self.access(), &mut self.cpus[user]);
        if cpu
            .rules
            .grant(cpu.own[0], access, &mut self.queue)
            .is_some()
        {
            cpu.user.rung = true;
            self.acquire(user);
            if self.is_helped(user) && !self.runs(user) && !self.has(Fault::GrantCallsNoHelp) {
                self.stall(user);
            }
        }
    }

    // Each of the steps below returns whether it could be made.

    fn switch(&mut self, cpu: usize) -> bool {
        let (rules, before) = (&self.cpus[cpu].rules, self.user_running_on(cpu));
        let choice = rules.most_urgent().filter(|&it| !rules.is_absent(it));
        let uninterruptible =
            before.is_some_and(|it| matches!(self.cpus[it].user.next, Next::Grant(_)));
        if choice == self.cpus[cpu].running || uninterruptible {
            return false;
        }
        self.cpus[cpu].running = choice;
        if let Some(user) = before.filter(|&it| self.is_helped(it)) {
            self.shelter(user, false);
            self.stall(user);
        } else if let Some(user) = before.filter(|it| self.waiting.contains(it)) {
            self.cpus[user].user.rung |= !self.has(Fault::ResumedWaiterDoesNotLook);
        }
        if let Some(user) = self.user_running_on(cpu).filter(|&it| self.is_helped(it)) {
            if self.help.resume() {
                self.shelter(user, true);
            }
        }
        true
    }

    /// What a user does inside a lock or unlock call.
    fn proceed(&mut self, user: usize) -> bool {
        let User { next, rung, .. } = self.cpus[user].user;
        match (next, self.runs(user), self.is_away(user)) {
            (Next::Spin, true, _) if rung => self.attempt(user),
            (Next::Fetch(holder), true, _) => {
                self.offer(holder.into(), self.cpus[user].user.seat.cpu.into());
                self.cpus[user].user.next = Next::Spin;
            }
            (Next::Grant(heir), true, _) => {
                self.grant(heir.into());
                self.cpus[user].user.next = Next::Return;
            }
            (Next::Return, false, true) => {
                let (rules, slot) = self.place(user);
                rules.remove(slot);
                let (home, cpu) = (self.home(user), &mut self.cpus[user]);
                cpu.rules.set_absent(home.slot, false);
                cpu.rules.wake(home.slot);
                cpu.user.seat = home;
            }
            (Next::Return, true, false) => {
                let cpu = &mut self.cpus[user];
                (cpu.user.next, cpu.user.sections_left) = (Next::Ask, cpu.user.sections_left - 1);
                if cpu.user.sections_left == 0 {
                    cpu.rules.block(cpu.own[0]);
                }
            }
            _ => return false,
        }
        true
    }

    fn invite_home(&mut self, user: usize) -> bool {
        self.is_away(user) && !self.has(Fault::NeverInvitedHome) && self.offer(user, user)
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
        self.shelter(user, false);
        let (seat, home, mut rung) = (self.cpus[user].user.seat, self.home(user), None);
        let rules = &mut self.cpus[usize::from(seat.cpu)].rules;
        let _gives_way = rules.unlock(seat.slot, &mut self.queue, Parting::Unlocked, |it| {
            rung = Some(it)
        });
        if seat != home {
            rules.block(seat.slot);
            self.cpus[user].rules.lower(home.slot);
        }
        rung.inspect(|&cpu| self.cpus[cpu].user.rung = true);
        let heir = self
            .queue
            .spinner_on_offer()
            .filter(|_| !self.has(Fault::NoGrant));
        self.cpus[user].user.next = heir.map_or(Next::Return, |it| Next::Grant(it.cpu));
        self.holder = None;
        true
    }

    fn preempt(&mut self, cpu: usize) -> bool {
        let cpu = &mut self.cpus[cpu];
        let comes = cpu.preemptions_left > 0 && !cpu.rules.is_ready(cpu.own[1]);
        if comes {
            cpu.preemptions_left -= 1;
            cpu.rules.wake(cpu.own[1]);
        }
        comes
    }

    fn finish_urgent(&mut self, cpu: usize) -> bool {
        let cpu = &mut self.cpus[cpu];
        let ends = cpu.running == Some(cpu.own[1]) && cpu.rules.is_ready(cpu.own[1]);
        ends.then(|| cpu.rules.block(cpu.own[1])).is_some()
    }

    fn end_shelter(&mut self, user: usize) -> bool {
        let sheltered = self.cpus[user].user.sheltered;
        sheltered.then(|| self.shelter(user, false)).is_some()
    }
}
