//! The worst B + W by the paper's minimum-cost maximum-flow network.
//!
//! The equal items of a queue share one node, whose capacity is their number.

use std::collections::VecDeque;

use super::level::Arrival;
use super::queues::{Blocking, Queues};
use crate::budget::Meter;
use frap_model::Duration;

const SOURCE: usize = 0;
const SINK: usize = 1;
/// What it costs to add an edge, in steps.
const FOR_AN_EDGE: usize = 64;

/// The worst B + W of a window with several arrivals.
#[derive(Default)]
pub(crate) struct Blockings {
    /// How often each of the level's arrivals blocks.
    pub times: Vec<u64>,
    /// B: those, with the items that they take.
    pub on_arrival: Duration,
    pub total: Duration,
}

pub(crate) fn solve(queues: &mut Queues, arrivals: &[Arrival]) -> Blocking {
    let Blockings { times, total, .. } = solve_for(queues, arrivals, 1);
    let arrival = times.iter().position(|&times| times > 0).unwrap_or(0);
    Blocking { arrival, total }
}

/// Jobs that sleep arrive `count` times in a window, and each time compete with W for an item.
pub(crate) fn solve_for(queues: &mut Queues, arrivals: &[Arrival], count: u64) -> Blockings {
    let meter = &queues.workload.meter;
    let mut network = Network::default();
    network.out.resize(2, Vec::new());
    // The low part of a gain breaks ties toward the first arrival, as the greedy solver does.
    let scale = arrivals.len() as i128;
    let gain = |time: Duration| i128::from(time.as_ns()) * scale;

    // Step 1: the blocking items, each counted at most once.
    let mut runs = Vec::new();
    for index in 0..queues.queues.len() {
        queues.list_steps(index);
        let queue = &queues.queues[index];
        let (mut item, mut passed) = (queue.first, 0);
        for step in queues.steps[queue.steps.clone()].iter().rev() {
            if step.items > passed {
                let (node, count) = (network.node(), step.items - passed);
                let edge = network.edge(node, SINK, count, 0);
                runs.push(Run {
                    queue: index,
                    item,
                    count,
                    node,
                    edge,
                });
            }
            (item, passed) = (item - step.drop, step.items);
        }
    }

    meter.spend(FOR_AN_EDGE * runs.len() * queues.releases.len() + runs.len() * arrivals.len());
    if meter.is_spent() {
        return Blockings::default();
    }

    // Step 2: each arrival blocking, with or without a remote item.
    let blocked = network.node();
    network.edge(SOURCE, blocked, count, 0);
    let (mut choices, mut waits) = (Vec::new(), Vec::new());
    for (index, arrival) in arrivals.iter().enumerate() {
        let (node, preference) = (network.node(), scale - 1 - index as i128);
        choices.push(network.edge(blocked, node, count, gain(arrival.fixed) + preference));
        network.edge(node, SINK, count, 0);
        for run in runs.iter().filter(|run| arrival.queue == Some(run.queue)) {
            waits.push((
                network.edge(node, run.node, count, gain(run.item)),
                run.item,
            ));
        }
    }

    // Step 3: one item for each release of a task that can cancel a request for its lock.
    for (rank, &releases) in queues.wake_ups.iter().enumerate() {
        let node = network.node();
        network.edge(SOURCE, node, releases, 0);
        for run in runs
            .iter()
            .filter(|run| rank < queues.queues[run.queue].preemptors)
        {
            network.edge(node, run.node, run.count, gain(run.item));
        }
    }

    network.maximise(meter);
    let times: Vec<u64> = choices.iter().map(|&edge| network.flow(edge)).collect();
    let fixed = arrivals
        .iter()
        .zip(&times)
        .map(|(arrival, &times)| arrival.fixed * times);
    let mut total: Duration = fixed.sum();
    let waited = waits.iter().map(|&(edge, item)| item * network.flow(edge));
    let on_arrival = total + waited.sum();
    for run in &runs {
        total += run.item * network.flow(run.edge);
        queues.queues[run.queue].taken += network.flow(run.edge);
    }
    Blockings {
        times,
        on_arrival,
        total,
    }
}

/// Equal items of one queue.
struct Run {
    queue: usize,
    item: Duration,
    count: u64,
    node: usize,
    /// The edge to the sink.
    edge: usize,
}

struct Edge {
    to: usize,
    capacity: u64,
    /// The negative of the cost.
    gain: i128,
}

/// A residual network, in which edge `n ^ 1` is the reverse of edge `n`.
#[derive(Default)]
struct Network {
    edges: Vec<Edge>,
    out: Vec<Vec<usize>>,
}

impl Network {
    fn node(&mut self) -> usize {
        self.out.push(Vec::new());
        self.out.len() - 1
    }

    fn edge(&mut self, from: usize, to: usize, capacity: u64, gain: i128) -> usize {
        for (from, to, capacity, gain) in [(from, to, capacity, gain), (to, from, 0, -gain)] {
            self.out[from].push(self.edges.len());
            self.edges.push(Edge { to, capacity, gain });
        }
        self.edges.len() - 2
    }

    fn flow(&self, edge: usize) -> u64 {
        self.edges[edge ^ 1].capacity
    }

    /// Sends flow along the best path for as long as there is one.
    fn maximise(&mut self, meter: &Meter) {
        while !meter.is_spent()
            && let Some(path) = self.best_path(meter)
        {
            let capacities = path.iter().map(|&edge| self.edges[edge].capacity);
            let volume = capacities.min().unwrap_or(0);
            for edge in path {
                self.edges[edge].capacity -= volume;
                self.edges[edge ^ 1].capacity += volume;
            }
        }
    }

    /// Bellman and Ford's search for the path of most gain.
    fn best_path(&self, meter: &Meter) -> Option<Vec<usize>> {
        let mut best = vec![i128::MIN; self.out.len()];
        let mut reached_by = vec![None; self.out.len()];
        let mut waiting = vec![false; self.out.len()];
        let mut pending = VecDeque::from([SOURCE]);
        best[SOURCE] = 0;
        while let Some(node) = pending.pop_front() {
            waiting[node] = false;
            meter.spend(4 * (1 + self.out[node].len()));
            for &index in &self.out[node] {
                let edge = &self.edges[index];
                if edge.capacity > 0 && best[node] + edge.gain > best[edge.to] {
                    best[edge.to] = best[node] + edge.gain;
                    reached_by[edge.to] = Some(index);
                    if !std::mem::replace(&mut waiting[edge.to], true) {
                        pending.push_back(edge.to);
                    }
                }
            }
        }
        let last = reached_by[SINK]?;
        let before = |&edge: &usize| reached_by[self.edges[edge ^ 1].to];
        Some(std::iter::successors(Some(last), before).collect())
    }
}
