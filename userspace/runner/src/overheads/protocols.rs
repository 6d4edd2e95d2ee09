//! What a lock call and an unlock call cost under each protocol, when nobody else wants the lock.

use super::systems::shared_system;
use crate::recorder::in_system;
use crate::{Error, Result, Setup};
use frap_analysis::{Budget, Solver, analyze};
use frap_client::litmus::{Lock, LockType, Params, RealTime};
use frap_client::raw;
use frap_model::Protocol;
use frap_trace::Summary;
use frap_uapi::clock;
use serde::{Deserialize, Serialize};
use std::time::Duration;

const PAIRS: usize = 301;

/// The calls of one protocol, as a task sees them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Calls {
    /// The protocol, and the case if it has several.
    pub protocol: String,
    /// The median time to take a free lock.
    pub lock_ns: f64,
    /// The median time to free it.
    pub unlock_ns: f64,
}

impl Calls {
    /// `pair` takes the lock, calls its argument, and frees the lock.
    fn time(
        protocol: &str,
        mut pair: impl FnMut(&mut dyn FnMut()) -> frap_client::Result<()>,
    ) -> Result<Self> {
        let mut samples = [const { Vec::new() }; 3];
        samples.iter_mut().for_each(|series| series.reserve(PAIRS));
        for _ in 0..PAIRS {
            let (earlier, before) = (clock::now(), clock::now());
            let mut between = before;
            pair(&mut || between = clock::now())?;
            let times = [before - earlier, between - before, clock::now() - between];
            for (samples, time) in samples.iter_mut().zip(times) {
                samples.push(clock::nanoseconds(time));
            }
        }
        let [clock, lock, unlock] =
            samples.map(|series| Summary::of(series).map_or(0.0, |summary| summary.median));
        Ok(Self {
            protocol: protocol.to_owned(),
            lock_ns: (lock - clock).max(0.0),
            unlock_ns: (unlock - clock).max(0.0),
        })
    }
}

/// Times every protocol on processor `own`. Those that move a task are timed with the lock on `other` too.
pub(crate) fn protocol_costs(own: usize, other: usize) -> Result<Vec<Calls>> {
    let spinning = [
        ("FRAP, MSRP and PWLP", Protocol::Frap),
        ("MrsP", Protocol::Mrsp),
        ("Hybrid", Protocol::Hybrid),
    ];
    let spinning = spinning.map(|(name, protocol)| by_name(name, protocol, own, other));
    let mut costs = spinning.into_iter().collect::<Result<Vec<_>>>()?;
    let timed =
        std::thread::scope(|scope| scope.spawn(|| by_number(own as u32, other as u32)).join());
    costs.extend(timed.expect("timing does not panic")?);
    Ok(costs)
}

fn by_name(name: &str, protocol: Protocol, own: usize, other: usize) -> Result<Calls> {
    let system = shared_system(own, other)?;
    let table = analyze(&system, protocol, Solver::default(), Budget::UNLIMITED).table;
    let mut setup = Setup::new(&system, &table);
    setup.protocol = protocol;
    in_system(&setup, &setup.config()?, |loaded| {
        let mutex = raw::open_mutex(loaded, "lock", ())?;
        let _task = raw::begin_task(loaded, "task")?;
        Calls::time(name, |inside| mutex.lock().map(|_guard| inside()))
    })
}

/// LITMUS^RT's own protocols.
fn by_number(own: u32, other: u32) -> Result<Vec<Calls>> {
    let namespace = std::fs::File::open("/proc/self/exe").map_err(Error::from)?;
    let long = Duration::from_secs(3600);
    let mut task = RealTime::enter(&Params::periodic(own, 1, long, long))?;
    let types = [
        ("FMLP", LockType::Fmlp),
        ("MPCP", LockType::Mpcp),
        ("MPCP_VS", LockType::MpcpVs),
        ("PCP", LockType::Pcp(own)),
        ("DPCP", LockType::Dpcp(own)),
        ("DPCP, on another CPU", LockType::Dpcp(other)),
        ("DFLP", LockType::Dflp(own)),
        ("DFLP, on another CPU", LockType::Dflp(other)),
    ];
    let time = |(name, lock_type)| {
        let lock = Lock::open_as(&namespace, 0, lock_type)?;
        Calls::time(name, |inside| task.lock(&lock).map(|_guard| inside()))
    };
    types.into_iter().map(time).collect()
}
