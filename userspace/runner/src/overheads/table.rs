//! From a calibration's samples to an `[overheads]` table.

use super::{Calibration, Unit};
use frap_model::{Duration, Overheads};
use frap_trace::Summary;

fn time(ns: f64) -> Duration {
    Duration::from_ns(ns.ceil() as u64)
}

impl Calibration {
    /// The largest sample of each kind as the analysis takes them, and the names of the kinds that
    /// were not measured in nanoseconds, and so are left at zero.
    pub fn table(&self) -> (Overheads, Vec<&'static str>) {
        let mut missing = Vec::new();
        let mut largest = |name| {
            let samples = self.summary(name);
            missing.extend(samples.is_none().then_some(name));
            time(samples.map_or(0.0, |summary| summary.max))
        };
        // On a counted clock these two are waits for other processors' turns, and are charged as such.
        let [release_latency, ipi] = match self.counted_clock {
            None => ["RELEASE_LATENCY", "SEND_RESCHED"].map(&mut largest),
            Some(_) => [Duration::ZERO; 2],
        };
        let mut table = Overheads {
            release_latency,
            release: largest("RELEASE"),
            complete: largest("COMPLETE"),
            schedule: largest("SCHED") + largest("SCHED2"),
            context_switch: largest("CXS"),
            ipi,
            lock: largest("LOCK"),
            unlock: largest("UNLOCK"),
            cancel: largest("CANCEL"),
            migration: time(self.summary("MIGRATE").map_or(0.0, |summary| summary.max)),
            machine: self.machine.clone(),
            ..Overheads::default()
        };
        if self.direct.is_none() {
            missing.extend(["system calls", "the tick", "interrupt entry and exit"]);
        }
        self.add_direct_costs(&mut table);
        self.add_delays(&mut table);
        if let Some(clock) = self.counted_clock {
            table.turn = clock.round(&table);
            table.serial = !clock.lockstep;
        }
        (table, missing)
    }

    fn summary(&self, event: &str) -> Option<Summary> {
        let samples = self.charged_events.get(event);
        samples
            .filter(|samples| samples.unit == Unit::Ns)
            .map(|samples| samples.summary)
    }

    fn add_direct_costs(&self, table: &mut Overheads) {
        let Some(direct) = &self.direct else {
            return;
        };
        // On a counted clock the same code always takes as long, so any more is another processor's.
        let largest =
            |summary: Summary| time(self.counted_clock.map_or(summary.max, |_| summary.median));
        // The traces start and end inside the handlers. Without one, all of a tick counts as the rest.
        let handler = direct.tick_handler_ns.map_or(0.0, |handler| handler.median);
        let entry_and_exit = time(direct.interrupt_ns.median) - time(handler);
        let longest_handler = time(self.summary("TICK").map_or(0.0, |tick| tick.max));
        table.release += entry_and_exit;
        table.tick = (longest_handler + entry_and_exit).max(largest(direct.interrupt_ns));
        table.tick_period = Duration::from_ns(direct.tick_period_ns);
        table.syscall = largest(direct.null_call_ns);
        table.fast_path = largest(direct.fast_path_ns);
        if self.counted_clock.is_some_and(|clock| clock.processors > 1) {
            table.ipi = entry_and_exit;
        }
    }

    fn add_delays(&self, table: &mut Overheads) {
        let Some(delays) = self.under_load.or(self.without_load) else {
            return;
        };
        // What the task saw holds its release and the switch too, which are charged apart.
        let charged = table.release + table.switch() + table.syscall;
        let held_up = time(delays.latency_ns.max) - time(delays.least_latency_ns).min(charged);
        table.release_latency = table.longest_hold_up().max(held_up);
        // Linux's timers and its balancing follow some ticks, too seldom together for a probe to be
        // sure of meeting that. On a counted clock, they were never seen to double the handler's 99th
        // percentile. Its maximum would depend on which rare paths this measurement happened to meet.
        let rare = self.summary("TICK").map_or(0.0, |tick| tick.max - tick.p99);
        let seldom = self
            .counted_clock
            .map_or(Duration::ZERO, |_| (table.tick - time(rare)) * 2);
        table.tick = table.tick.max(seldom).max(time(delays.interruption_ns.max));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::overheads::{CountedClock, Delays, Direct, Samples};
    use frap_trace::feather;

    fn summary(median: u64, max: u64) -> Summary {
        Summary::of(vec![0, median, max]).unwrap()
    }

    fn calibration() -> Calibration {
        let samples = Samples {
            unit: Unit::Ns,
            summary: summary(10, 100),
        };
        Calibration {
            charged_events: feather::all()
                .map(|overhead| (overhead.name.to_owned(), samples))
                .collect(),
            direct: Some(Direct {
                null_call_ns: summary(3, 4),
                fast_path_ns: summary(5, 6),
                interrupt_ns: summary(30, 50),
                tick_handler_ns: Some(summary(10, 12)),
                tick_period_ns: 1000,
            }),
            ..Calibration::default()
        }
    }

    #[test]
    fn the_table_has_the_maxima_and_needs_no_traced_tick() {
        let mut calibration = calibration();
        let charged = |calibration: &Calibration| {
            let (table, missing) = calibration.table();
            let times = [table.release, table.schedule, table.syscall, table.tick];
            (times.map(Duration::as_ns), missing)
        };
        assert_eq!(charged(&calibration), ([120, 200, 4, 120], vec![]));
        calibration.charged_events.remove("TICK");
        assert_eq!(charged(&calibration), ([120, 200, 4, 50], vec![]));
        calibration.charged_events.remove("CANCEL");
        assert_eq!(charged(&calibration).1, ["CANCEL"]);
    }

    #[test]
    fn no_more_is_taken_from_a_latency_than_is_charged_for_its_release() {
        let latency = |least_latency_ns| {
            let under_load = Some(Delays {
                latency_ns: summary(900, 5000),
                least_latency_ns,
                interruption_ns: summary(30, 700),
            });
            let (table, _) = Calibration {
                under_load,
                ..calibration()
            }
            .table();
            [table.release_latency, table.tick].map(Duration::as_ns)
        };
        assert_eq!(latency(300.0), [4700, 700]);
        assert_eq!(latency(800.0), [5000 - (120 + 300 + 4), 700]);
    }

    #[test]
    fn a_counted_clock_has_its_turns_apart() {
        let table = |lockstep| {
            let counted_clock = Some(CountedClock {
                processors: 3,
                lockstep,
                turn_ns: 10_000,
            });
            Calibration {
                counted_clock,
                ..calibration()
            }
            .table()
            .0
        };
        let [lockstep, turns] = [true, false].map(table);
        assert_eq!(
            [lockstep.turn, lockstep.ipi, lockstep.syscall].map(Duration::as_ns),
            [20_000, 20, 3]
        );
        assert_eq!([lockstep.serial, turns.serial], [false, true]);
    }
}
