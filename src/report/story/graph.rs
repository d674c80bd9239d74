//! An execution as a graph small enough to draw.

use super::{Narrator, Story};
use crate::analysis::Subject;
use crate::model::{Edge, EdgeLabel, EventId};
use crate::program::Fence;
use rustc_hash::FxHashSet;

pub struct Diagram {
    /// For each core, the accesses that are drawn, in program order.
    pub columns: Vec<Vec<EventId>>,
    pub arrows: Vec<Arrow>,
    /// How many accesses are not drawn.
    pub omitted: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Arrow {
    pub edge: Edge,
    pub is_on_cycle: bool,
    pub is_reordered: bool,
    /// The barriers between two neighbours in a column.
    pub fences: Fence,
}

impl Arrow {
    /// `po`, `po #StoreLoad` or `po, reordered`.
    pub fn label(&self, subject: &Subject) -> String {
        let fences: String = match self.fences.names().count() {
            1.. if subject.is_while() => format!(" {}", subject.barrier(self.fences)),
            0..=2 => self.fences.names().map(|name| format!(" #{name}")).collect(),
            _ => " membar".into(),
        };
        let remark = match self.edge.relation {
            _ if !self.is_reordered => "",
            EdgeLabel::Rf => ", early",
            _ => ", reordered",
        };
        format!("{}{fences}{remark}", self.edge.relation.name())
    }
}

impl Diagram {
    /// Of the accesses that `is_shown` picks, the `limit` nearest to `cycle`, or else to the end.
    pub fn new(
        narrator: &Narrator,
        communication: &[Edge],
        cycle: &[Edge],
        limit: usize,
        is_shown: impl Fn(EventId) -> bool,
    ) -> Self {
        let execution = narrator.execution;
        let mut columns = vec![Vec::new(); narrator.program().cores.len()];
        for id in execution.ids().filter(|&id| is_shown(id)) {
            columns[execution.event(id).core.index()].push(id);
        }
        let mut nearest = Vec::new();
        for column in &columns {
            let anchors: Vec<_> =
                cycle.iter().filter_map(|edge| column.binary_search(&edge.from).ok()).collect();
            let distance = |at: usize| {
                anchors.iter().map(|anchor| anchor.abs_diff(at)).min().unwrap_or(column.len() - at)
            };
            nearest.extend(column.iter().enumerate().map(|(at, &id)| (distance(at), id)));
        }
        nearest.sort_unstable();
        let drawn: FxHashSet<_> = nearest.into_iter().take(limit).map(|(_, id)| id).collect();
        columns.iter_mut().for_each(|column| column.retain(|id| drawn.contains(id)));

        let plain = |edge| Arrow {
            edge,
            is_on_cycle: cycle.contains(&edge),
            is_reordered: false,
            fences: Fence::NONE,
        };
        let next = |pair: &[EventId]| {
            let (from, to) = (pair[0], pair[1]);
            let start = execution.barriers.partition_point(|barrier| barrier.before <= from);
            let between = execution.barriers[start..].iter().take_while(|barrier| barrier.before <= to);
            let own = between.filter(|barrier| barrier.core == execution.event(from).core);
            let fences = own.fold(Fence::NONE, |all, barrier| all | barrier.fence);
            Arrow { fences, ..plain(Edge { from, relation: EdgeLabel::Po, to }) }
        };
        let mut arrows: Vec<_> = columns.iter().flat_map(|column| column.windows(2)).map(next).collect();
        let is_drawn = |edge: &Edge| drawn.contains(&edge.from) && drawn.contains(&edge.to);
        for edge in communication.iter().chain(cycle).copied().filter(is_drawn) {
            if arrows.iter().all(|arrow| arrow.edge != edge) {
                arrows.push(plain(edge));
            }
        }
        Self { columns, arrows, omitted: execution.events.len() - drawn.len() }
    }
}

impl Story<'_> {
    /// With at most `limit` accesses.
    pub fn graph(&self, limit: usize) -> Diagram {
        let has_a_value = |id| {
            let event = self.execution().event(id);
            event.performed != crate::model::Moment::NEVER || !event.access.kind().loads()
        };
        let is_shown = |id| !self.is_folded(id) && has_a_value(id);
        let mut graph = Diagram::new(&self.narrator, &self.communication, &self.cycle, limit, is_shown);
        for arrow in graph.arrows.iter_mut().filter(|arrow| arrow.is_on_cycle) {
            arrow.is_reordered = self.runs_against_time(&arrow.edge);
        }
        graph
    }
}
