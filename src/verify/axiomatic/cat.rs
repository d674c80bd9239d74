//! The search under a `.cat` model. It makes none of the assumptions that the parent module lists,
//! unless the model's text is shown to imply them.

use super::candidates::Consistency;
use super::enumerate::Collector;
use super::runs::RunFinder;
use super::{Axiom, Quota, Refutation, allowed_by, schedule};
use crate::cpu::Start;
use crate::model::cat::{CatModel, Check, Evaluator, Implied};
use crate::model::{Edge, EdgeLabel, Event, EventId, ExecutionGraph, Model};
use crate::program::{Outcome, Program, Symbol};
use crate::verify::guesses::Guesses;
use crate::verify::{self, Allowed, Cut, Find, Limit, Limits, Options, Reductions, Witness};
use std::cell::{Cell, RefCell};

/// One search: which of the model's checks it enforces, and what it may assume.
struct Search<'a> {
    start: &'a Start<'a>,
    model: CatModel,
    options: Options,
    guesses: Guesses,
    /// The checks after this many are not enforced.
    enforced: usize,
    /// A flag that every execution must raise.
    raised: Option<&'static Check>,
    is_coherent: bool,
    /// The built-in model that can make every store that this one can.
    values_from: Model,
    has_dependencies: Cell<bool>,
    has_mixed_sizes: Cell<bool>,
}

/// Prepares a search, unless `setup` stops the program before any core starts, which no model changes.
fn with_search<T>(
    program: &Program,
    model: CatModel,
    options: &Options,
    run: impl FnOnce(Search) -> T,
) -> Option<T> {
    // A model may order other events by way of those on private memory, so none is left out.
    let reductions = Reductions { private_memory: false, ..options.reductions };
    let options = Options { reductions, ..options.clone() };
    let start = &options.start(program);
    let implied = if reductions.cat_analysis { model.implied(program) } else { Implied::default() };
    // Under `spec`, the stores on both sides of a branch are found, and those that follow from a guess.
    let values_from = match implied {
        Implied { causality: true, .. } => Model::Sc,
        Implied { no_thin_air: true, .. } => Model::Rmo,
        _ => Model::Spec,
    };
    start.stopped.is_none().then(|| {
        run(Search {
            start,
            model,
            options,
            guesses: Guesses::new(start, Model::Spec),
            enforced: model.checks().len(),
            raised: None,
            is_coherent: implied.coherence,
            values_from,
            has_dependencies: Cell::new(false),
            has_mixed_sizes: Cell::new(false),
        })
    })
}

pub fn allowed(program: &Program, model: CatModel, options: &Options) -> Allowed {
    let search = |mut search: Search| {
        let mut allowed = search.run(&mut Allowed::default());
        for flag in model.checks().iter().filter(|check| check.is_flag) {
            search.raised = Some(flag);
            match search.first(&|_| true, &|_, _| Some(())) {
                Ok(()) => _ = allowed.flags.insert(flag.name.clone()),
                Err(found) => allowed.cuts.extend(found.cuts),
            }
        }
        allowed
    };
    with_search(program, model, options, search).unwrap_or_else(|| {
        verify::allowed(program, Model::Sc, &Options { engine: Default::default(), ..options.clone() })
    })
}

pub fn witness(
    program: &Program,
    model: CatModel,
    options: &Options,
    wanted: &dyn Fn(&Find) -> bool,
) -> Result<Witness, Box<Allowed>> {
    let exists = Cell::new(false);
    let show = |search: &Search, find, graph: &ExecutionGraph| {
        exists.set(true);
        let mut execution = schedule::timed(graph, &search.evaluator(graph).ordered_pairs(graph))?;
        execution.drop_private_events(program);
        Some(Witness { find, execution })
    };
    let found = with_search(program, model, options, |search| {
        search.first(wanted, &|find, graph| show(&search, find, graph))
    });
    found.unwrap_or_else(|| verify::any_witness(program, Model::Sc, options, wanted)).map_err(
        |mut allowed| {
            allowed.cuts.extend(exists.get().then_some(Cut {
                limit: Limit::Unordered,
                bound: 0,
                culprit: None,
            }));
            allowed
        },
    )
}

/// An execution with a `wanted` outcome that passes as many of the first checks as it can, and the next one.
pub fn refute(
    program: &Program,
    model: CatModel,
    options: &Options,
    wanted: &dyn Fn(&Outcome) -> bool,
) -> Option<Refutation> {
    const TRIED: usize = 4;
    let options =
        Options { limits: Limits { unroll: options.limits.unroll, ..Limits::QUICK }, ..options.clone() };
    let is_wanted = |find: &Find| matches!(find, Find::Outcome(outcome) if wanted(outcome));
    let search = |mut search: Search| {
        let prefixes = (1..model.checks().len()).rev().take(TRIED).chain([0]);
        let attempts =
            [true, false].into_iter().flat_map(|is_plain| prefixes.clone().map(move |it| (it, is_plain)));
        attempts.into_iter().find_map(|(enforced, is_plain)| {
            (search.enforced, search.is_coherent) = (enforced, is_plain);
            search.values_from = if is_plain { Model::Sc } else { Model::Spec };
            search.first(&is_wanted, &|find, graph| search.refutation(find, graph)).ok()
        })
    };
    with_search(program, model, &options, search).flatten()
}

impl Search<'_> {
    fn run<C: Collector + AsMut<Allowed>>(&self, collector: &mut C) -> Allowed {
        let mut finder = RunFinder::new(self.start, self.values_from, &self.options);
        finder.is_coherent = self.is_coherent;
        let mut allowed =
            allowed_by(self.start, finder, &self.options, &|graph| self.judge(graph), collector);
        if !self.has_dependencies.get() && !self.start.program.code.iter().any(|it| it.steers()) {
            allowed.guesses.clear();
        }
        allowed.cuts.extend(self.has_mixed_sizes.get().then_some(Cut {
            limit: Limit::MixedSizes,
            bound: 0,
            culprit: None,
        }));
        allowed
    }

    /// What `make` gives for the first execution that it accepts, or else all that the search found.
    fn first<T>(
        &self,
        wanted: &dyn Fn(&Find) -> bool,
        make: &dyn Fn(Find, &ExecutionGraph) -> Option<T>,
    ) -> Result<T, Box<Allowed>> {
        let mut first = First { wanted, make, made: None, allowed: Allowed::default() };
        let allowed = self.run(&mut first);
        first.made.ok_or_else(|| Box::new(allowed))
    }

    fn evaluator(&self, x: &ExecutionGraph) -> Evaluator {
        let is_guessable = |load: &Event| self.guesses.may_guess(Model::Spec, &load.access, load.found);
        Evaluator::new(self.model, x, self.start.program.annotations.as_deref(), &is_guessable)
    }

    fn judge(&self, x: &ExecutionGraph) -> Judge {
        self.has_dependencies.update(|has| has || !x.addr.is_empty() || !x.data.is_empty());
        let program = self.start.program;
        let is_whole = |Event { access, .. }: &Event| {
            let fits = |it: &Symbol| (it.address, it.size) == (access.address(), access.width().bytes());
            access.role.is_nondeterministic() || program.symbols.iter().any(fits)
        };
        // Our memory is big-endian and RISC-V's is not, so a part of a variable would get the wrong bytes.
        let is_mixed = program.is_riscv() && !x.execution.events.iter().all(is_whole);
        self.has_mixed_sizes.update(|has| has || is_mixed);
        let bytes = Evaluator::bytes(self.model, x);
        let evaluator = (!is_mixed && bytes as u64 <= self.options.limits.memory)
            .then(|| self.evaluator(x))
            .filter(Evaluator::is_well_formed)
            .map(RefCell::new);
        Judge {
            evaluator,
            bytes,
            prunes: self.options.reductions.cat_analysis,
            enforced: &self.model.checks()[..self.enforced],
            raised: self.raised,
        }
    }

    fn refutation(&self, find: Find, x: &ExecutionGraph) -> Option<Refutation> {
        let (Find::Outcome(outcome), mut evaluator) = (find, self.evaluator(x)) else { return None };
        let check = evaluator.failed_check(x, self.model.checks())?;
        let edges = evaluator.counterexample(check, x.execution.events.len());
        let cycle = edges.iter().map(|&(from, _, to)| Some(Edge { from, relation: label(x, from, to)?, to }));
        let is_closed = edges.first().map(|edge| edge.0) == edges.last().map(|edge| edge.2);
        Some(Refutation {
            outcome,
            axiom: Axiom::Check(&check.name, &check.text),
            execution: x.execution.clone(),
            communication: x.immediate_communication(),
            cycle: cycle.collect::<Option<_>>().filter(|_| is_closed).unwrap_or_default(),
            preserved: Vec::new(),
            named: edges,
        })
    }
}

/// The basic relation that leads from one access to another, if one does.
fn label(x: &ExecutionGraph, from: EventId, to: EventId) -> Option<EdgeLabel> {
    if x.execution.in_program_order(from, to) {
        return Some(EdgeLabel::Po);
    }
    x.locations.iter().map(|location| x.communication(location)).find_map(|it| {
        let labelled = [(it.rf, EdgeLabel::Rf), (it.co, EdgeLabel::Co), (it.fr, EdgeLabel::Fr)];
        labelled.into_iter().find(|(relation, _)| relation.contains(from, to)).map(|(_, label)| label)
    })
}

struct Judge {
    /// `None` if it would take more `bytes` than the limit or for mixed sizes, either of which cuts the search,
    /// and for events that no execution has.
    evaluator: Option<RefCell<Evaluator>>,
    bytes: usize,
    prunes: bool,
    enforced: &'static [Check],
    raised: Option<&'static Check>,
}

impl Consistency for Judge {
    fn rules_out(&self, partial: &ExecutionGraph, _: usize) -> bool {
        self.evaluator
            .as_ref()
            .is_none_or(|it| self.prunes && it.borrow_mut().rules_out(partial, self.enforced))
    }

    fn allows(&self, complete: &ExecutionGraph) -> bool {
        self.evaluator.as_ref().map(RefCell::borrow_mut).is_some_and(|mut evaluator| {
            evaluator.failed_check(complete, self.enforced).is_none()
                && self.raised.is_none_or(|flag| evaluator.passes(flag))
                && !evaluator.has_given_up
        })
    }

    fn charge(&self, quota: &mut Quota) {
        quota.check_memory(self.bytes);
        if let Some(mut evaluator) = self.evaluator.as_ref().map(RefCell::borrow_mut) {
            quota.take_steps(std::mem::take(&mut evaluator.steps));
            quota.check(evaluator.has_given_up, Limit::Steps, Evaluator::STEP_LIMIT);
        }
    }
}

struct First<'a, T> {
    wanted: &'a dyn Fn(&Find) -> bool,
    make: &'a dyn Fn(Find, &ExecutionGraph) -> Option<T>,
    made: Option<T>,
    allowed: Allowed,
}

impl<T> Collector for First<'_, T> {
    fn wants(&self, find: &Find) -> bool {
        self.made.is_none() && ((self.wanted)(find) || self.allowed.wants(find))
    }

    fn receive(&mut self, find: Find, graph: &ExecutionGraph) {
        if self.made.is_none() && (self.wanted)(&find) {
            self.made = (self.make)(find.clone(), graph);
        }
        self.allowed.receive(find, graph);
    }

    fn is_satisfied(&self) -> bool {
        self.made.is_some() || self.allowed.is_satisfied()
    }
}

impl<T> AsMut<Allowed> for First<'_, T> {
    fn as_mut(&mut self) -> &mut Allowed {
        &mut self.allowed
    }
}

impl AsMut<Self> for Allowed {
    fn as_mut(&mut self) -> &mut Self {
        self
    }
}
