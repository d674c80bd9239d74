//! Decides whether some reachable state can never finish.
//!
//! Such a state stays so when its stores drain and its history is forgotten. So it is enough to ask of
//! each reachable [`Control`] with empty buffers whether an end can be reached from it, and there are
//! finitely many. Most can finish without any reordering, which one sequential search shows for all.

use super::channel::Precision;
use super::coverage::Coverage;
use super::machine::{Control, State};
use super::search::{Decider, Stop};
use super::tables::Tables;
use crate::program::{CoreId, Pc};
use crate::verify::Find;
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashSet};

/// The graph of sequential steps, and which of its states are known to be able to finish.
#[derive(Default)]
struct Finishing {
    controls: IndexSet<Control, FxBuildHasher>,
    predecessors: Vec<Vec<u32>>,
    can_finish: Vec<bool>,
}

impl Finishing {
    fn add(&mut self, control: Control) -> usize {
        let (index, is_new) = self.controls.insert_full(control);
        if is_new {
            self.predecessors.push(Vec::new());
            self.can_finish.push(false);
        }
        index
    }

    fn has(&self, control: &Control) -> bool {
        self.controls.get_index_of(control).is_some_and(|index| self.can_finish[index])
    }

    /// Notes that `control` can finish, and so can all that leads to it.
    fn mark(&mut self, control: &Control) {
        let mut open = Vec::from_iter(self.controls.get_index_of(control));
        while let Some(index) = open.pop() {
            if !std::mem::replace(&mut self.can_finish[index], true) {
                open.extend(self.predecessors[index].iter().map(|&it| it as usize));
            }
        }
    }
}

impl Decider<'_> {
    /// Sets `can_hang`, given all that is reachable at this depth. Fails if it needs a greater depth.
    pub(super) fn decide_hangs(
        &mut self,
        depth: usize,
        reached: &Coverage,
        tables: &mut Tables,
    ) -> Result<(), Stop> {
        let mut drained: Vec<_> = reached.ids().filter(|&id| tables.is_drained(reached.state(id))).collect();
        // The clearest hang has the fewest cores still running.
        drained.sort_by_cached_key(|&id| self.running(&reached.state(id).control).len());
        let controls = || drained.iter().map(|&id| &reached.state(id).control);
        let has_ends = controls().any(|control| self.is_end(control));
        let mut finishing = if has_ends { self.sequential_graph(controls())? } else { Finishing::default() };
        let (mut stuck, mut unsure) = (FxHashSet::default(), FxHashSet::default());
        for (&id, control) in drained.iter().zip(controls()) {
            if finishing.has(control) || unsure.contains(control) {
                continue;
            }
            if has_ends && !stuck.contains(control) {
                match self.can_finish(control, depth, &finishing, tables)? {
                    Some(true) => finishing.mark(control),
                    Some(false) => _ = stuck.insert(control),
                    None => _ = unsure.insert(control),
                }
            }
            if (!has_ends || stuck.contains(control)) && self.report(reached, id, &self.hang(control))? {
                return Ok(());
            }
        }
        if !has_ends || !stuck.is_empty() {
            // The paths to those states were false alarms, but there may be others.
            let (mut tables, root) = (self.tables(Precision::Truncated(depth)), self.machine.initial.clone());
            self.explore(root, &mut tables, |this, real, id, is_drained| {
                let control = &real.state(id).control;
                Ok(is_drained
                    && (!has_ends || stuck.contains(control))
                    && this.report(real, id, &this.hang(control))?)
            })?;
        } else if unsure.iter().all(|control| finishing.has(control)) {
            self.found.allowed.can_hang = Some(false);
        }
        self.found.allowed.can_hang.map(|_| ()).ok_or(Stop::TooCoarse)
    }

    fn running(&self, control: &Control) -> Vec<(CoreId, Pc)> {
        let threads = self.machine.threads(control);
        threads.filter(|it| it.end.is_none()).map(|it| (it.core, it.site(self.context.rules))).collect()
    }

    pub(super) fn hang(&self, control: &Control) -> Find {
        Find::Hang(self.running(control))
    }

    /// Whether an execution ends here, once its stores have drained.
    fn is_end(&self, control: &Control) -> bool {
        self.has_halted(control) || self.faults(control).next().is_some()
    }

    fn sequential_graph<'c>(&mut self, roots: impl Iterator<Item = &'c Control>) -> Result<Finishing, Stop> {
        let (mut graph, mut tables, mut ends) =
            (Finishing::default(), self.tables(Precision::Sequential), Vec::new());
        roots.for_each(|root| _ = graph.add(root.clone()));
        for index in 0.. {
            let Some(control) = graph.controls.get_index(index).cloned() else { break };
            self.check_limits(graph.controls.len() * 4 * size_of::<State>())?;
            if self.is_end(&control) {
                ends.push(control);
                continue;
            }
            for (_, next) in self.machine.successors(&control.into(), &mut tables, &mut self.context) {
                let next = graph.add(next.control);
                graph.predecessors[next].push(index as u32);
            }
        }
        ends.iter().for_each(|end| graph.mark(end));
        Ok(graph)
    }

    /// Whether an end can be reached from `root`; `None` if this depth cannot tell.
    fn can_finish(
        &mut self,
        root: &Control,
        depth: usize,
        finishing: &Finishing,
        summaries: &mut Tables,
    ) -> Result<Option<bool>, Stop> {
        let mut truncated = self.tables(Precision::Truncated(depth));
        let mut may_finish = false;
        for tables in [summaries, &mut truncated] {
            let mut is_confirmed = false;
            self.explore(root.clone(), tables, |this, reached, id, is_drained| {
                let control = &reached.state(id).control;
                let is_goal = this.is_end(control) || (is_drained && finishing.has(control));
                may_finish |= is_goal;
                is_confirmed = is_goal && this.confirm(reached, id).is_some();
                Ok(is_goal)
            })?;
            if is_confirmed || !may_finish {
                return Ok(Some(is_confirmed));
            }
        }
        Ok(None)
    }
}
