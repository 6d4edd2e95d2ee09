//! What each experiment varies, and what it measures. The rest is the paper's default.

use frap_model::{Duration, Protocol, System};
use strum::{Display, EnumMessage, EnumString, IntoStaticStr, VariantArray};

use super::results::{Results, Row};
use super::sample::{Sampler, percent, timed};
use crate::{
    Budget, Feasibility, GenerateError, Generator, GivenPriorities, Method, Placement, Solver,
    is_schedulable, place, verdict,
};

/// One experiment. Each variant's line is also its help text.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Display, EnumMessage, EnumString, IntoStaticStr, VariantArray,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Study {
    /// Sweep the tasks for each processor (N)
    Tasks,
    /// Sweep the processors (M)
    Processors,
    /// Sweep the most requests for a resource (A)
    Requests,
    /// Sweep the longest critical section (L)
    Length,
    /// Sweep the share of tasks that use resources (rsf)
    Sharing,
    /// Sweep the resources (K)
    Resources,
    /// Systems that FRAP schedules and another protocol does not, and the reverse, by A
    RequestsTable,
    /// The same by L
    LengthTable,
    /// The time that each analysis takes, by N and M
    Cost,
    /// What search and moving tasks add to the paper's assignment
    Placement,
}

/// The protocols that the paper compares FRAP with. Its PWLP is the holistic analysis.
const BASELINES: [(&str, Protocol); 4] = [
    ("MSRP", Protocol::Msrp),
    ("PWLP", Protocol::PwlpHolistic),
    ("MrsP", Protocol::Mrsp),
    ("Hybrid", Protocol::Hybrid),
];

const TIMED: [(&str, Protocol, Solver); 5] = [
    ("PWLP holistic", Protocol::PwlpHolistic, Solver::Greedy),
    ("MSRP mcmf", Protocol::Msrp, Solver::Mcmf),
    ("PWLP mcmf", Protocol::Pwlp, Solver::Mcmf),
    ("MSRP greedy", Protocol::Msrp, Solver::Greedy),
    ("PWLP greedy", Protocol::Pwlp, Solver::Greedy),
];

/// A row's label, and the systems that it draws.
type Setting = (String, Generator);

fn vary<T: Copy + ToString>(label: &str, values: &[T], set: fn(&mut Generator, T)) -> Vec<Setting> {
    let setting = |&value: &T| {
        let mut generator = Generator::default();
        set(&mut generator, value);
        (format!("{label}{}", value.to_string()), generator)
    };
    values.iter().map(setting).collect()
}

impl Study {
    /// Whether it varies one parameter, so that a line chart suits it.
    pub fn is_sweep(self) -> bool {
        (self as usize) < Self::RequestsTable as usize
    }

    /// How many systems the paper draws for each row.
    pub fn default_count(self) -> u64 {
        match self {
            Self::RequestsTable | Self::LengthTable => 10_000,
            Self::Tasks
            | Self::Processors
            | Self::Requests
            | Self::Length
            | Self::Sharing
            | Self::Resources
            | Self::Cost
            | Self::Placement => 1000,
        }
    }

    fn parameter(self) -> &'static str {
        match self {
            Self::Tasks => "tasks per processor (N)",
            Self::Processors => "processors (M)",
            Self::Requests | Self::RequestsTable => "most requests (A)",
            Self::Length | Self::LengthTable => "longest section, µs (L)",
            Self::Sharing => "sharing factor (rsf)",
            Self::Resources => "resources (K)",
            Self::Cost | Self::Placement => "setting",
        }
    }

    /// How many rows it has.
    pub fn rows(self) -> usize {
        self.settings().len()
    }

    fn settings(self) -> Vec<Setting> {
        let tasks = |generator: &mut Generator, n| generator.tasks_per_processor = n;
        let processors = |generator: &mut Generator, m| generator.processors = m;
        let length = |generator: &mut Generator, us| {
            generator.length = Duration::from_us(1)..=Duration::from_us(us);
        };
        match self {
            Self::Tasks => vary("", &[1, 2, 3, 4, 5, 6, 7, 8], tasks),
            Self::Processors => vary("", &[2, 4, 6, 8, 10, 12, 14, 16, 18, 20], processors),
            Self::Requests => vary("", &[1, 5, 10, 15, 20, 25, 30], |g, a| g.max_count = a),
            Self::RequestsTable => vary("", &[1, 5, 10, 20, 30], |g, a| g.max_count = a),
            Self::Length | Self::LengthTable => vary("", &[15, 50, 100, 200, 300], length),
            Self::Sharing => vary("", &[0.1, 0.2, 0.3, 0.4, 0.5], |g, rsf| g.sharing = rsf),
            Self::Resources => vary("", &[4, 8, 12, 16, 20, 24], |g, k| g.resources = Some(k)),
            Self::Cost => [
                vary("N=", &[1, 3, 5, 7], tasks),
                vary("M=", &[4, 8, 12, 16], processors),
            ]
            .concat(),
            Self::Placement => [vary("L=", &[100, 300], length), vary("N=", &[7], tasks)].concat(),
        }
    }

    /// Carries it out. `method` is FRAP's assignment in the two tables.
    pub fn run(self, sampler: &Sampler, method: Method) -> Result<Results, GenerateError> {
        let row = |(setting, generator): &Setting| {
            let values = match self {
                Self::RequestsTable | Self::LengthTable => {
                    sampler.means(generator, |system| differences(system, method))?
                }
                Self::Cost => {
                    let ns = sampler.means(generator, costs)?;
                    ns.into_iter().map(|ns| ns / 1e3).collect()
                }
                Self::Placement => {
                    let mut values = sampler.means(generator, improvements)?;
                    if let Some(ns) = values.last_mut() {
                        *ns /= 1e6;
                    }
                    values
                }
                Self::Tasks
                | Self::Processors
                | Self::Requests
                | Self::Length
                | Self::Sharing
                | Self::Resources => sampler.means(generator, schedulability)?,
            };
            let setting = setting.clone();
            Ok(Row { setting, values })
        };
        let (title, columns) = self.headings(method);
        Ok(Results {
            name: self.to_string(),
            title: format!(
                "{title} ({} systems each, seed {})",
                sampler.count, sampler.seed
            ),
            parameter: self.parameter(),
            columns,
            rows: self
                .settings()
                .iter()
                .map(row)
                .collect::<Result<_, GenerateError>>()?,
        })
    }

    fn headings(self, method: Method) -> (String, Vec<String>) {
        let owned =
            |headings: &[&str]| headings.iter().map(|&heading| heading.to_owned()).collect();
        let baselines = BASELINES.map(|(name, _)| name);
        match self {
            Self::RequestsTable | Self::LengthTable => {
                let both_ways =
                    baselines.map(|name| [format!("FRAP&!{name}"), format!("!FRAP&{name}")]);
                let title = format!("Percent scheduled by one and not the other, method {method}");
                (title, both_ways.concat())
            }
            Self::Cost => (
                "Mean CPU time to a verdict, µs".into(),
                owned(&TIMED.map(|timed| timed.0)),
            ),
            Self::Placement => {
                let columns = ["paper", "search", "undecided", "placed", "ms to place"];
                ("Percent of systems".into(), owned(&columns))
            }
            Self::Tasks
            | Self::Processors
            | Self::Requests
            | Self::Length
            | Self::Sharing
            | Self::Resources => {
                let columns = [&["FRAP (search)", "FRAP (paper)"][..], &baselines].concat();
                ("Percent schedulable".into(), owned(&columns))
            }
        }
    }
}

fn frap_passes(system: &System, method: Method) -> bool {
    verdict(system, method) == Feasibility::Schedulable
}

fn baselines_pass(system: &System) -> [bool; 4] {
    BASELINES
        .map(|(_, protocol)| is_schedulable(system, protocol, Solver::Greedy, Budget::UNLIMITED))
}

fn schedulability(system: &System) -> [u64; 6] {
    let [search, paper] = [Method::Search, Method::Paper].map(|method| frap_passes(system, method));
    let [msrp, pwlp, mrsp, hybrid] = baselines_pass(system);
    [search, paper, msrp, pwlp, mrsp, hybrid].map(percent)
}

fn differences(system: &System, method: Method) -> [u64; 8] {
    let frap = frap_passes(system, method);
    let both_ways = baselines_pass(system).map(|other| [frap && !other, !frap && other]);
    std::array::from_fn(|column| percent(both_ways.as_flattened()[column]))
}

fn costs(system: &System) -> [u64; 5] {
    TIMED.map(|(_, protocol, solver)| {
        timed(|| is_schedulable(system, protocol, solver, Budget::UNLIMITED)).1
    })
}

fn improvements(system: &System) -> [u64; 5] {
    let search = verdict(system, Method::Search);
    let (placed, ns) = timed(|| {
        let given = GivenPriorities::larger_first(system);
        place(
            system,
            &given,
            &Placement::default(),
            Budget::UNLIMITED,
            |_| true,
        )
    });
    [
        percent(frap_passes(system, Method::Paper)),
        percent(search == Feasibility::Schedulable),
        percent(search == Feasibility::Undecided),
        percent(placed.assignment.verdict == Feasibility::Schedulable),
        ns,
    ]
}
