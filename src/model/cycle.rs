//! Cycles in a list of edges, for executions that may be too long for a matrix.
//!
//! Topological sorting (Kahn 1962), run in both directions, removes the events that are on no cycle. A
//! 0-1 breadth-first search from each of the others then finds the cycle that is easiest to read.

use super::{Edge, EdgeLabel, EventId};
use rustc_hash::FxHashMap;
use std::collections::VecDeque;

fn by_source(events: usize, edges: &[Edge]) -> Vec<Vec<Edge>> {
    let mut leaving = vec![Vec::new(); events];
    edges.iter().for_each(|edge| leaving[edge.from.0].push(*edge));
    leaving
}

pub fn is_acyclic(events: usize, edges: &[Edge]) -> bool {
    on_or_between_cycles(&by_source(events, edges)).is_empty()
}

/// The shortest cycle among `edges`, with each run of `po` or `co` edges joined into one.
pub fn shortest_cycle(events: usize, edges: &[Edge]) -> Option<Vec<Edge>> {
    /// This many starts find the shortest cycle in any execution that a person would read.
    const STARTS: usize = 256;
    /// Each start may visit every edge, so a long execution gets fewer.
    const VISITS: usize = 4_000_000;
    let leaving = by_source(events, edges);
    let cycles =
        on_or_between_cycles(&leaving).into_iter().filter_map(|start| cycle_through(start, &leaving));
    cycles.take((VISITS / edges.len().max(1)).clamp(1, STARTS)).map(joined).min_by_key(Vec::len)
}

/// The events that are left after repeatedly removing those with no edge in, and those with no edge out.
fn on_or_between_cycles(leaving: &[Vec<Edge>]) -> Vec<EventId> {
    let mut links = [vec![Vec::new(); leaving.len()], vec![Vec::new(); leaving.len()]];
    for edge in leaving.iter().flatten() {
        links[0][edge.from.0].push(edge.to.0);
        links[1][edge.to.0].push(edge.from.0);
    }
    let mut peeled = vec![false; leaving.len()];
    for (forward, backward) in [(&links[0], &links[1]), (&links[1], &links[0])] {
        let mut waiting: Vec<_> = backward.iter().map(Vec::len).collect();
        let mut free: Vec<_> = (0..leaving.len()).filter(|&event| waiting[event] == 0).collect();
        while let Some(event) = free.pop() {
            peeled[event] = true;
            for &next in &forward[event] {
                waiting[next] -= 1;
                free.extend((waiting[next] == 0).then_some(next));
            }
        }
    }
    (0..leaving.len()).filter(|&event| !peeled[event]).map(EventId).collect()
}

/// A cycle through `start` with the fewest edges other than `po`.
fn cycle_through(start: EventId, leaving: &[Vec<Edge>]) -> Option<Vec<Edge>> {
    let mut reached_by = FxHashMap::default();
    let mut frontier = VecDeque::new();
    let mut at = start;
    while !reached_by.contains_key(&start) {
        for &edge in &leaving[at.0] {
            if edge.relation == EdgeLabel::Po { frontier.push_front(edge) } else { frontier.push_back(edge) }
        }
        let edge =
            std::iter::from_fn(|| frontier.pop_front()).find(|edge| !reached_by.contains_key(&edge.to))?;
        reached_by.insert(edge.to, edge);
        at = edge.to;
    }
    let back = |edge: &Edge| (edge.from != start).then(|| reached_by[&edge.from]);
    let mut cycle: Vec<_> = std::iter::successors(Some(reached_by[&start]), back).collect();
    cycle.reverse();
    Some(cycle)
}

fn joined(mut cycle: Vec<Edge>) -> Vec<Edge> {
    let absorbs = |first: EdgeLabel, second: EdgeLabel| {
        matches!(
            (first, second),
            (EdgeLabel::Po, EdgeLabel::Po) | (EdgeLabel::Co | EdgeLabel::Fr, EdgeLabel::Co)
        )
    };
    let count = cycle.len();
    let opening =
        (0..count).find(|&at| !absorbs(cycle[(at + count - 1) % count].relation, cycle[at].relation));
    cycle.rotate_left(opening.unwrap_or(0));
    cycle.dedup_by(|second, first| {
        // An edge from an access to itself would hide the other access, which is the explanation.
        let joins = absorbs(first.relation, second.relation) && first.from != second.to;
        if joins {
            first.to = second.to;
        }
        joins
    });
    cycle
}
