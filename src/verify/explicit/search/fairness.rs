//! Finds a fair execution that never ends and breaks a liveness claim, as a path and then a loop.
//!
//! This is the usual test of strongly connected components for weak fairness (Lichtenstein and Pnueli
//! 1985; the components are Tarjan's, 1972). First the moves that pass the claim's labels are removed.
//! An endless execution of what is left stays in one component from some point on, and a loop can take
//! in the whole of a component. So a fair one exists exactly if some component meets every [`Duty`].
//!
//! A loop returns to the state that it started from. So the only stores that it could hold back for ever
//! are those that wait in that state, and stores to one address leave in order: one drain for each
//! address is enough. The same holds for the old values of `nsw`, which must not be readable for ever.

use super::graph::{GlobalId, StateGraph};
use super::space::{StateSpace, Transition, locals};
use crate::program::{Breach, CoreId, Kind, Pc, Progress, PropertyId, PropertyKind, Role};
use crate::verify::explicit::Context;
use crate::verify::explicit::machine::{CoreMachine, Duty};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;

/// One move of a path, with the state that it leaves.
pub type Edge = (GlobalId, Transition);

pub enum Liveness {
    /// No fair loop in the graph breaks the claim.
    Holds,
    /// The loop starts and ends at `root`. It is empty if every core is blocked there.
    Broken { breach: Breach, root: GlobalId, cycle: Vec<Edge> },
    /// The search was interrupted, or the only such loops never commit what they have speculated.
    Undecided,
}

pub struct FairLoops<'f, 'a, C: CoreMachine> {
    pub space: &'f mut StateSpace<C>,
    pub graph: &'f StateGraph,
    pub context: &'f mut Context<'a>,
    /// Whether all the successors of a state are in the graph.
    pub is_expanded: &'f dyn Fn(GlobalId) -> bool,
}

/// The executions that would break a claim: those in which `victim`, or else every core, starves.
#[derive(Clone, Copy)]
struct Starvation {
    property: PropertyId,
    victim: Option<CoreId>,
}

impl<C: CoreMachine> FairLoops<'_, '_, C> {
    pub fn check(&mut self, property: PropertyId) -> Liveness {
        let program = self.context.rules.program;
        let victims = match program.property(property).kind {
            // Threads that all wait to join each other have no one victim, and make no progress.
            PropertyKind::NoStarvation => program.core_ids().map(Some).chain([None]).collect(),
            _ => vec![None],
        };
        let mut result = Liveness::Holds;
        for victim in victims {
            match self.search(Starvation { property, victim }) {
                Liveness::Holds => {}
                Liveness::Undecided => result = Liveness::Undecided,
                broken => return broken,
            }
        }
        result
    }

    fn search(&mut self, starvation: Starvation) -> Liveness {
        let (mut nearest, mut is_undecided) = (None, false);
        let is_whole = self.for_each_component(starvation, |this, component| {
            let committed = component.iter().filter(|&&id| !this.space.is_speculating(this.graph.state(id)));
            match committed.min() {
                Some(&root) if nearest.as_ref().is_some_and(|(known, _)| *known < root) => {}
                Some(&root) if this.is_fair(starvation, component, root) => {
                    nearest = Some((root, FxHashSet::from_iter(component.iter().copied())));
                }
                Some(_) => {}
                None => is_undecided |= this.is_fair(starvation, component, component[0]),
            }
        });
        match nearest {
            Some((root, members)) => {
                let cycle = self.fair_cycle(starvation, &members, root);
                Liveness::Broken { breach: self.breach(starvation, root, &cycle), root, cycle }
            }
            None if is_undecided || !is_whole => Liveness::Undecided,
            None => Liveness::Holds,
        }
    }

    /// Whether an execution that breaks the claim can stay in this state.
    fn may_stay(&self, starvation: Starvation, id: GlobalId) -> bool {
        let (state, rules) = (self.graph.state(id), self.context.rules);
        // A detached thread that never ends does not keep its program from ending.
        let may_abandon = rules.program.property(starvation.property).kind == PropertyKind::Terminates
            && self.space.progress(state, rules) == Progress::OnlyDetached;
        (self.is_expanded)(id)
            && !(self.space.is_finished(state, rules) || may_abandon)
            && self.space.faults(state).next().is_none()
            && starvation.victim.is_none_or(|victim| self.can_starve(state, victim))
    }

    /// Whether a core has a thread that has not stopped. One that waits to join another wants no turn.
    fn can_starve(&self, state: &[u32], core: CoreId) -> bool {
        let thread = self.space.thread(state, core);
        thread.is_running()
            && thread
                .next
                .is_none_or(|access| !matches!(access.role, Role::Join | Role::Rejoin | Role::Begin))
    }

    fn transitions(&mut self, id: GlobalId) -> Vec<Transition> {
        let mut transitions = Vec::new();
        // The state has been expanded, so its transitions are all in the tables.
        _ = self.space.transitions(self.graph.state(id), &mut transitions, self.context.rules);
        transitions
    }

    /// The moves from a state that pass no label which would end the starvation, and where they lead.
    fn edges(&mut self, starvation: Starvation, id: GlobalId) -> Vec<(Transition, GlobalId)> {
        let (state, mut edges) = (self.graph.state(id), Vec::new());
        let (labels, mut next) =
            (&self.context.rules.program.property(starvation.property).labels, state.to_vec());
        for transition in self.transitions(id) {
            // A core pauses once each time that it comes to a label, so it passes the label by going on.
            let passes = self.stepping_core(&transition).is_some_and(|core| {
                let thread = self.space.thread(state, core);
                starvation.victim.is_none_or(|victim| victim == core)
                    && thread.paused
                    && labels.contains(&thread.cpu.pc)
            });
            if !passes && self.space.follow_known(state, &transition, &mut next, self.context.rules) {
                let target = self.graph.find(&next).filter(|&target| self.may_stay(starvation, target));
                edges.extend(target.map(|target| (transition, target)));
            }
        }
        edges
    }

    /// The core that gets further in its program by this transition.
    fn stepping_core(&self, transition: &Transition) -> Option<CoreId> {
        let Transition::Core { core, id, successor, .. } = *transition else { return None };
        (self.space.automaton.get(id).enabled.is_next || successor.advanced).then_some(core)
    }

    /// Calls `visit` on each strongly connected component. Returns false if it was interrupted.
    fn for_each_component(
        &mut self,
        starvation: Starvation,
        mut visit: impl FnMut(&mut Self, &[GlobalId]),
    ) -> bool {
        const UNSEEN: u32 = u32::MAX;
        const DONE: u32 = u32::MAX - 1;
        // For a state on `open`, the lowest place there that it is known to lead back to.
        let mut lowest = vec![UNSEEN; self.graph.len()];
        let (mut open, mut path) = (Vec::new(), Vec::<(usize, Vec<GlobalId>)>::new());
        for start in self.graph.ids() {
            let mut entering =
                (lowest[start.index()] == UNSEEN && self.may_stay(starvation, start)).then_some(start);
            loop {
                if let Some(id) = entering.take() {
                    if self.context.rules.options.is_stopped() {
                        return false;
                    }
                    lowest[id.index()] = open.len() as u32;
                    path.push((open.len(), self.edges(starvation, id).iter().map(|&(_, to)| to).collect()));
                    open.push(id);
                }
                let Some((place, successors)) = path.last_mut() else { break };
                let (place, id) = (*place, open[*place]);
                match successors.last() {
                    Some(&next) if lowest[next.index()] == UNSEEN => entering = Some(next),
                    Some(&next) => {
                        lowest[id.index()] = lowest[id.index()].min(lowest[next.index()]);
                        successors.pop();
                    }
                    None => {
                        path.pop();
                        if lowest[id.index()] as usize == place {
                            visit(self, &open[place..]);
                            open.drain(place..).for_each(|member| lowest[member.index()] = DONE);
                        }
                    }
                }
            }
        }
        true
    }

    /// What waits in a state's buffers, with repeats.
    fn waiting(&self, id: GlobalId) -> Vec<Duty> {
        let state = self.graph.state(id);
        let of_cores = locals(state).flat_map(|local| self.space.automaton.core(local).duties());
        of_cores.chain(self.space.memory(state).duties()).collect()
    }

    /// What a fair loop through `root` has to do.
    fn duties(&self, root: GlobalId) -> FxHashSet<Duty> {
        self.context.rules.program.core_ids().map(Duty::Step).chain(self.waiting(root)).collect()
    }

    /// The cores that cannot step in a state, which excuses them.
    fn excused(&mut self, id: GlobalId) -> Vec<Duty> {
        let enabled: Vec<_> = self.transitions(id).iter().filter_map(|it| self.stepping_core(it)).collect();
        self.context.rules.program.core_ids().filter(|core| !enabled.contains(core)).map(Duty::Step).collect()
    }

    /// The duties that a move meets.
    fn met_by(&self, (from, transition): Edge, to: GlobalId) -> Vec<Duty> {
        let (mut met, after) = (self.waiting(from), self.waiting(to));
        for duty in after {
            met.iter().position(|other| *other == duty).map(|index| met.swap_remove(index));
        }
        // A drain may make room for the next store, which leaves as many waiting as before.
        if let Transition::Core { core, id, .. } = transition
            && let Some(store) =
                self.space.automaton.get(id).operation.filter(|it| it.access.kind() == Kind::Store)
        {
            met.push(Duty::drain(core, &store.access));
        }
        met.extend(self.stepping_core(&transition).map(Duty::Step));
        met
    }

    /// Whether nothing can move, though the program has not finished.
    fn is_deadlock(&mut self, id: GlobalId) -> bool {
        let state = self.graph.state(id);
        !self.space.is_speculating(state)
            && locals(state).all(|local| {
                let info = self.space.automaton.info(local);
                info.cut.is_none() && info.withheld().next().is_none()
            })
            && self.transitions(id).is_empty()
    }

    fn is_fair(&mut self, starvation: Starvation, component: &[GlobalId], root: GlobalId) -> bool {
        if component.len() == 1 && self.edges(starvation, root).iter().all(|&(_, to)| to != root) {
            return self.is_deadlock(root);
        }
        let (members, mut duties) = (FxHashSet::from_iter(component.iter().copied()), self.duties(root));
        component.iter().any(|&id| {
            self.excused(id).iter().for_each(|duty| _ = duties.remove(duty));
            for (transition, to) in
                self.edges(starvation, id).into_iter().filter(|(_, to)| members.contains(to))
            {
                self.met_by((id, transition), to).iter().for_each(|duty| _ = duties.remove(duty));
            }
            duties.is_empty()
        })
    }

    /// A loop from `root` that goes to the nearest unmet duty until none is left, and then returns.
    fn fair_cycle(
        &mut self,
        starvation: Starvation,
        members: &FxHashSet<GlobalId>,
        root: GlobalId,
    ) -> Vec<Edge> {
        let (mut duties, mut cycle, mut here) = (self.duties(root), Vec::new(), root);
        self.excused(root).iter().for_each(|duty| _ = duties.remove(duty));
        while !duties.is_empty() || here != root || cycle.is_empty() {
            let (mut parents, mut queue) = (FxHashMap::<GlobalId, Edge>::default(), VecDeque::from([here]));
            let mut goal = None;
            while let Some(id) = queue.pop_front().filter(|_| goal.is_none()) {
                for (transition, to) in
                    self.edges(starvation, id).into_iter().filter(|(_, to)| members.contains(to))
                {
                    let met = [self.met_by((id, transition), to), self.excused(to)].concat();
                    if if duties.is_empty() {
                        to == root
                    } else {
                        met.iter().any(|duty| duties.contains(duty))
                    } {
                        met.iter().for_each(|duty| _ = duties.remove(duty));
                        goal = Some(((id, transition), to));
                        break;
                    }
                    if to != here && !parents.contains_key(&to) {
                        parents.insert(to, (id, transition));
                        queue.push_back(to);
                    }
                }
            }
            let Some((last, to)) = goal else { break };
            let leg: Vec<_> =
                std::iter::successors(Some(last), |(from, _)| parents.get(from).copied()).collect();
            cycle.extend(leg.into_iter().rev());
            here = to;
        }
        cycle
    }

    /// Names each core that runs for ever without passing a label.
    fn breach(&self, starvation: Starvation, root: GlobalId, cycle: &[Edge]) -> Breach {
        let (rules, state) = (self.context.rules, self.graph.state(root));
        let labels = &rules.program.property(starvation.property).labels;
        let passes = |core| {
            cycle
                .iter()
                .any(|&(id, _)| labels.contains(&self.space.thread(self.graph.state(id), core).cpu.pc))
        };
        let starves = |&core: &CoreId| match starvation.victim {
            Some(victim) => self.can_starve(state, core) && (victim == core || !passes(core)),
            None => self.space.thread(state, core).is_running(),
        };
        let place = |core| -> (CoreId, Pc) { (core, self.space.thread(state, core).site(rules)) };
        Breach {
            property: starvation.property,
            cores: rules.program.core_ids().filter(starves).map(place).collect(),
        }
    }
}
