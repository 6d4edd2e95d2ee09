//! The page in a real browser, and the Perfetto trace.

mod browser;
mod page;
mod perfetto;

use frap_analysis::{Analysis, Budget, Generator, Solver, analyze};
use frap_model::{
    ChainDescription, Description, Duration, Priority, Protocol, Request, Resource, System,
    TaskDescription,
};
use frap_report::Schedule;
use frap_sim::{Releases, Scenario, Simulation, simulate};
use frap_trace::Guarantee;
use frap_trace::{Judge, Judgement, RunFacts, Slack, Tolerances, Workload};

struct Sample {
    system: System,
    analysis: Analysis,
    simulation: Simulation,
}

impl Sample {
    /// One job each, under PWLP. `holder` has the lock from 0 to 4 ms. `waiter` spins from 1, is
    /// cancelled at 2 by `urgent`, which runs to 3, and holds from 4 to 8.
    fn cancellation([holder, waiter, urgent, lock]: [&str; 4]) -> Self {
        let ms = Duration::from_ms;
        let task = |name, cpu, priority, offset| TaskDescription {
            cpu: Some(cpu),
            priority: Some(Priority(priority)),
            offset: ms(offset),
            requests: vec![Request::new(lock, 1)],
            ..TaskDescription::new(name, Duration::ZERO, ms(20))
        };
        let urgent = TaskDescription {
            wcet: ms(1),
            requests: Vec::new(),
            ..task(urgent, 1, 2, 2)
        };
        let system = System::new(Description {
            resources: vec![Resource::new(lock, ms(4))],
            tasks: vec![task(holder, 0, 1, 0), task(waiter, 1, 1, 1), urgent],
            ..Description::default()
        });
        let scenario = Scenario {
            releases: vec![Releases::Periodic],
            duration: Some(ms(10)),
            ..Scenario::default()
        };
        Self::simulate(system.unwrap(), Protocol::Pwlp, &scenario)
    }

    fn plain() -> Self {
        Self::cancellation(["holder", "waiter", "urgent", "bus"])
    }

    /// `read` releases `act`, which sleeps, and a chain of this name goes through both.
    fn pipeline(name: &str) -> Self {
        let ms = Duration::from_ms;
        let act = TaskDescription {
            after: Some("read".to_owned()),
            suspension: ms(2),
            ..TaskDescription::new("act", ms(3), Duration::ZERO)
        };
        let system = System::new(Description {
            tasks: vec![TaskDescription::new("read", ms(1), ms(10)), act],
            chains: vec![ChainDescription {
                name: name.to_owned(),
                tasks: vec!["read".to_owned(), "act".to_owned()],
                deadline: Some(ms(20)),
                from_release: false,
            }],
            ..Description::default()
        });
        let scenario = Scenario {
            releases: vec![Releases::Periodic],
            ..Scenario::default()
        };
        Self::simulate(system.unwrap(), Protocol::Frap, &scenario)
    }

    /// Sixty tasks, with more events than a page holds.
    fn large() -> Self {
        let scenario = Scenario {
            max_events: 600_000,
            ..Scenario::default()
        };
        Self::simulate(
            Generator::default().system(2, 0).unwrap(),
            Protocol::Frap,
            &scenario,
        )
    }

    fn simulate(system: System, protocol: Protocol, scenario: &Scenario) -> Self {
        let analysis = analyze(&system, protocol, Solver::default(), Budget::UNLIMITED);
        let simulation = simulate(&Guarantee::new(&system, &analysis), scenario).unwrap();
        Self {
            system,
            analysis,
            simulation,
        }
    }

    /// The verdict if the file had given each of `tasks` half of the `wcet` that it used.
    fn with_overruns(&self, tasks: &[usize]) -> Judgement {
        let mut declared = self.system.description().clone();
        for &task in tasks {
            let wcet = &mut declared.tasks[task].wcet;
            *wcet = Duration::from_ns(wcet.as_ns() / 2);
        }
        let declared = System::new(declared).unwrap();
        let guarantee = Guarantee::new(&self.system, &self.analysis);
        let terms = Tolerances {
            workload: Workload::Program,
            reaction: Some(Duration::ZERO),
            slack: Some(Slack::default()),
        };
        let mut judge = Judge::new(&guarantee, &declared, terms);
        let events = &self.simulation.events;
        for &event in events {
            judge.observe(&event);
        }
        judge.finish(RunFacts::uneventful(Duration::from_ns(
            events.last().unwrap().time_ns,
        )))
    }

    fn schedule(&self) -> Schedule<'_> {
        Schedule {
            judgement: &self.simulation.judgement,
            events: &self.simulation.events,
        }
    }
}

const HOSTILE: [&str; 4] = [
    "</script><img src=x onerror=alert(1)>",
    "<!--<script>\"'&amp;\\",
    "制動装置 🚗",
    "</style><b id=injected>",
];
