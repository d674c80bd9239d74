//! Every way in which one core can run, if each load may return anything that some store writes.

use super::Budget;
use super::preserved::Preserved;
use super::relation::Events;
use crate::cpu::{Cpu, Start, Step};
use crate::model::{Barrier, EventId, Model};
use crate::program::{Access, Action, CoreId, FREED, Fault, Kind, Op, Pc, Region, WordAddress};
use crate::verify::guesses::Guesses;
use crate::verify::widths::WidthWatch;
use crate::verify::{Cut, Limit, Options};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};

pub const EVENT_LIMIT: usize = Events::BITS as usize;

#[derive(Clone, Copy, Debug)]
pub struct Event {
    pub core: CoreId,
    pub site: Pc,
    pub access: Access,
    pub found: u64,
    /// The core's own earlier events that this one must follow.
    pub follows: Events,
}

impl Event {
    /// What it leaves in its own bytes.
    pub fn leaves(&self) -> u64 {
        self.access.apply(self.found) & self.access.bytes.0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Halted,
    Faulted(Fault),
    Cut,
}

/// One core's run, or the start of one.
#[derive(Clone)]
pub struct Run {
    pub cpu: Cpu,
    pub events: Vec<Event>,
    pub barriers: Vec<Barrier>,
    pub private: FxHashMap<WordAddress, u64>,
    pub end: End,
}

#[derive(Clone)]
struct Runner {
    run: Run,
    preserved: Preserved,
    /// How often each branch on a loaded value has been reached.
    visits: BTreeMap<Pc, u32>,
    /// Some store's address came from a load.
    stored_blindly: bool,
    /// A store hit a freed block. That shows only when it is performed, so the core runs on.
    late_fault: Option<Fault>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mood {
    /// Only runs that could be part of a legal execution.
    Strict,
    /// Also runs that cannot, to find the stores that a core can make before a load of its own is
    /// decided. Such a store may be what that load then reads.
    Hopeful,
    /// Runs that ignore the core's own stores too, to explain why they are not legal.
    Careless,
}

pub struct Runs<'a> {
    start: &'a Start<'a>,
    model: Model,
    pub guesses: Guesses,
    /// For each word, the plain stores that each core can make.
    pub stores: FxHashMap<WordAddress, BTreeSet<(CoreId, Access)>>,
    /// Stack words that another core touches; `None` if all memory counts as shared.
    pub escaped: Option<FxHashSet<WordAddress>>,
    /// `stores` or `escaped` grew.
    grown: bool,
    is_discovering: bool,
    unroll: u32,
    pub widths: WidthWatch,
    /// In place of `stores`: for each core, what its shared accesses find, in order.
    pub script: Option<Vec<Vec<u64>>>,
}

impl<'a> Runs<'a> {
    pub fn new(start: &'a Start<'a>, model: Model, options: &Options) -> Self {
        let guesses = Guesses::new(start, model);
        let (escaped, widths) =
            (options.reductions.private_memory.then(FxHashSet::default), WidthWatch::new(start));
        let (stores, grown, is_discovering, script) = Default::default();
        Self {
            start,
            model,
            guesses,
            stores,
            escaped,
            grown,
            is_discovering,
            unroll: options.limits.unroll,
            widths,
            script,
        }
    }

    /// Finds the stores, round by round. A value passes through no more stores than an execution
    /// has, so that many rounds are enough even for a counter.
    pub fn discover(&mut self, budget: &mut Budget) {
        let mut rounds = 0;
        self.is_discovering = true;
        loop {
            self.grown = false;
            let escaped = self.escaped.as_ref().map(FxHashSet::len);
            let stores = |run: &Run| run.events.iter().filter(|event| event.access.kind().stores()).count();
            let cores = self.start.program.core_ids();
            let most = |core| self.of(core, Mood::Hopeful, budget).iter().map(stores).max().unwrap_or(0);
            let longest_chain: usize = cores.map(most).sum();
            rounds = if escaped == self.escaped.as_ref().map(FxHashSet::len) { rounds + 1 } else { 0 };
            if !self.grown || rounds > longest_chain || budget.is_spent() {
                self.is_discovering = false;
                return;
            }
        }
    }

    pub fn of(&mut self, core: CoreId, mood: Mood, budget: &mut Budget) -> Vec<Run> {
        let (events, barriers, private) = Default::default();
        let run = Run { cpu: self.start.cpu(core), events, barriers, private, end: End::Cut };
        let mut open = vec![Runner {
            run,
            preserved: Preserved::default(),
            visits: BTreeMap::new(),
            stored_blindly: false,
            late_fault: None,
        }];
        let (mut runs, mut bytes) = (Vec::new(), 0);
        while let Some(mut runner) = open.pop().filter(|_| budget.take_state()) {
            if let Some(end) = self.follow(core, &mut runner, mood, &mut open, budget) {
                bytes +=
                    size_of::<Run>() + size_of_val(&runner.run.events[..]) + 32 * runner.run.private.len();
                budget.check_memory(bytes * self.start.program.cores.len());
                runs.push(Run { end: runner.late_fault.map_or(end, End::Faulted), ..runner.run });
            }
        }
        runs
    }

    /// Runs to an end, or to a shared access, where it leaves a runner in `open` for each value.
    fn follow(
        &mut self,
        core: CoreId,
        runner: &mut Runner,
        mood: Mood,
        open: &mut Vec<Runner>,
        budget: &mut Budget,
    ) -> Option<End> {
        let program = self.start.program;
        while runner.run.end == End::Cut && budget.take_steps(1) {
            let (pc, site) = (runner.run.cpu.pc, runner.run.cpu.site(program));
            let instruction = program.instruction(pc);
            let is_loaded = runner.preserved.provenance(instruction.sources()).is_loaded;
            let mut cut = |limit, bound: usize| {
                if mood == Mood::Strict {
                    budget.note(Cut { limit, bound: bound as u64, culprit: Some((core, site)) });
                }
                Some(End::Cut)
            };
            if runner.run.events.len() == EVENT_LIMIT {
                return cut(Limit::Events, EVENT_LIMIT);
            }
            if instruction.steers() && is_loaded && self.script.is_none() {
                let visits = runner.visits.entry(pc).or_default();
                *visits += 1;
                if *visits > self.unroll {
                    return cut(Limit::Unroll, self.unroll as usize);
                }
            }
            let is_hopeful =
                mood != Mood::Strict && is_loaded && matches!(self.model, Model::Rmo | Model::Spec);
            if let (Op::Branch { test, annul, target }, true, Model::Spec) =
                (instruction.op, is_hopeful && mood == Mood::Hopeful, self.model)
            {
                let mut other = runner.clone();
                other.run.cpu.branch(test, annul, target, true);
                open.push(other);
                runner.run.cpu.branch(test, annul, target, false);
                continue;
            }
            match runner.run.cpu.step(program) {
                Err(_) if is_hopeful && mood == Mood::Hopeful && !instruction.has_delay_slot() => {
                    runner.run.cpu.skip()
                }
                Err(kind) => return Some(End::Faulted(Fault { core, pc: site, kind })),
                Ok(Step::Halted) => return Some(End::Halted),
                Ok(Step::Private) => runner.preserved.compute(instruction, self.model),
                Ok(Step::Fence(fence)) => {
                    let before = EventId(runner.run.events.len());
                    runner.run.barriers.push(Barrier { core, pc, fence, before, issued: 0 });
                    runner.preserved.fence(fence);
                }
                Ok(Step::Access(access)) => {
                    budget.take_steps(runner.preserved.len() as u64);
                    self.widths.notice(&access);
                    let is_blind = runner.preserved.provenance(instruction.address_sources()).is_loaded;
                    runner.stored_blindly |= is_hopeful && is_blind && access.kind().stores();
                    if self.is_private(core, &access) {
                        let word = runner
                            .run
                            .private
                            .entry(access.word)
                            .or_insert_with(|| self.start.word(access.word));
                        let found = std::mem::replace(word, access.apply(*word));
                        self.pass(core, runner, access, found, 0);
                        continue;
                    }
                    for found in self.findings(core, runner, &access, mood) {
                        let mut next = runner.clone();
                        self.pass(core, &mut next, access, found, 1 << runner.run.events.len());
                        open.push(next);
                    }
                    return None;
                }
            }
        }
        Some(runner.run.end)
    }

    fn pass(&mut self, core: CoreId, runner: &mut Runner, access: Access, found: u64, itself: Events) {
        let (program, run) = (self.start.program, &mut runner.run);
        let site = run.cpu.site(program);
        let is_guessable = self.guesses.may_guess(self.model, &access, found);
        let follows = runner.preserved.access(
            program.instruction(run.cpu.pc),
            &access,
            itself,
            is_guessable,
            self.model,
        );
        if itself != 0 {
            let event = Event { core, site, access, found, follows };
            run.events.push(event);
            if access.kind().stores() && self.is_discovering {
                let store = Access { action: Action::Store(event.leaves()), ..access };
                self.grown |= self.stores.entry(access.word).or_default().insert((core, store));
            }
        }
        run.cpu.finish_access(program, &access, found);
        if let Err(kind) = access.check_not_freed(found) {
            let fault = Fault { core, pc: site, kind };
            if access.kind() == Kind::Store && itself != 0 {
                runner.late_fault.get_or_insert(fault);
            } else {
                run.end = End::Faulted(fault);
            }
        }
    }

    fn is_private(&mut self, core: CoreId, access: &Access) -> bool {
        let Some(escaped) = &mut self.escaped else { return false };
        match self.start.program.image.region(access.word.address()) {
            _ if self.start.program.cores.len() == 1 && self.script.is_none() => true,
            // Any load may be guessed, and guesses are tried only at events.
            _ if self.model == Model::Spec && self.script.is_none() => false,
            Region::Constant => true,
            Region::Stack(owner) if owner == core && access.kind() != Kind::Atomic => {
                !escaped.contains(&access.word)
            }
            Region::Stack(_) => {
                self.grown |= escaped.insert(access.word);
                false
            }
            _ => false,
        }
    }

    /// Each word that a shared access could find: the core's own view, under any of the others' stores.
    fn findings(&self, core: CoreId, runner: &Runner, access: &Access, mood: Mood) -> BTreeSet<u64> {
        if let Some(script) = &self.script {
            return script[core.index()].get(runner.run.events.len()).copied().into_iter().collect();
        }
        let own = runner
            .run
            .events
            .iter()
            .filter(|event| event.access.word == access.word && event.access.kind().stores());
        let own = own.map(|event| Access { action: Action::Store(event.leaves()), ..event.access });
        let others =
            self.stores.get(&access.word).into_iter().flatten().filter(|(writer, _)| *writer != core);
        let mut stores: Vec<_> =
            others.map(|&(_, store)| store).filter(|store| store.overlaps(access)).collect();
        let mut base = self.start.word(access.word);
        if runner.stored_blindly || mood == Mood::Careless {
            stores.extend(own);
        } else {
            base = own.clone().fold(base, |word, store| store.apply(word));
            stores.extend(own.filter(|store| store.overlaps(access) && !store.bytes.contains(access.bytes)));
        }
        let is_freed = |word| access.check_not_freed(word).is_err();
        if access.kind() == Kind::Store {
            let may_be_freed = is_freed(base) || stores.iter().any(|store| is_freed(store.apply(0)));
            return [(!is_freed(base)).then_some(0), may_be_freed.then_some(FREED)]
                .into_iter()
                .flatten()
                .collect();
        }
        // Stores nest, so a word is some wide stores with narrower ones over them.
        stores.sort_by_key(|store| std::cmp::Reverse(store.width()));
        let mut words = BTreeSet::from([access.view(base)]);
        for store in stores {
            let beneath = if store.bytes.contains(access.bytes) { 1 } else { words.len() };
            words.extend(
                words.iter().take(beneath).map(|&word| access.view(store.apply(word))).collect::<Vec<_>>(),
            );
        }
        if mood == Mood::Hopeful && self.model == Model::Spec {
            words.extend(self.guesses.for_load(access));
        }
        words
    }
}
