//! What the cores of one search share: the program, the rules, and what the search has learnt.

use super::retries::Retries;
use crate::cpu::{Cpu, Start, Step};
use crate::model::{EventId, Execution, Model, Moment};
use crate::program::{Access, CoreId, FaultKind, Fence, Kind, Op, Pc, Program, Region, WordAddress};
use crate::verify::guesses::Guesses;
use crate::verify::liveness::Liveness;
use crate::verify::widths::WidthWatch;
use crate::verify::{Cut, Limit, Options};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;

/// A search starts from hopeful assumptions, checks them at every step, and starts again with
/// what it has learnt if one fails. The first step that breaks an assumption is reached without
/// relying on it, so a search that ends with nothing learnt has missed nothing.
#[derive(Default)]
pub struct Knowledge {
    /// Stack words that another core touches.
    escaped: FxHashSet<WordAddress>,
    /// Targets of computed jumps that liveness did not foresee.
    odd_targets: BTreeSet<Pc>,
    /// Where each computed jump has gone, for predicting it.
    pub jumps: FxHashMap<Pc, BTreeSet<Pc>>,
    /// What each word has held, for guessing it.
    pub values: FxHashMap<WordAddress, BTreeSet<u64>>,
    /// Whether some core has predicted from `jumps` or `values`.
    pub consulted: bool,
    /// An assumption failed: the search must stop now.
    pub refuted: bool,
    /// `jumps` or `values` grew.
    pub grown: bool,
}

impl Knowledge {
    /// Past this many escaped words, all stacks count as shared, which ends the restarts.
    const ESCAPES: usize = 256;
    /// Neighbouring words tend to escape together.
    const ESCAPES_ONE_BY_ONE: usize = 16;

    fn escape(&mut self, word: WordAddress) {
        let count = if self.escaped.len() < Self::ESCAPES_ONE_BY_ONE { 1 } else { 8 };
        self.escaped.extend((0..count).map(|offset| WordAddress(word.0 + offset)));
        self.refuted = true;
    }
}

/// What happened while a core made one move and settled.
#[derive(Default)]
pub struct Transition {
    /// It finished an instruction.
    pub advanced: bool,
    /// It jumped backwards. Every cycle of states has such a move.
    pub looped: bool,
    /// The shared accesses that it reached.
    pub reached: Vec<Access>,
}

pub struct Context<'a> {
    pub start: &'a Start<'a>,
    pub program: &'a Program,
    pub model: Model,
    pub options: &'a Options,
    /// The most accesses that a core may perform early in this pass.
    pub window: usize,
    /// Whether to look for a cycle: see [`super::Tint`].
    pub tinting: bool,
    /// Whether a load may have to wait for a private store, which must then queue like any other.
    pub queues_private_stores: bool,
    pub guesses: Guesses,
    shares_stacks: bool,
    pub knowledge: Knowledge,
    pub liveness: Liveness,
    pub retries: Retries,
    pub widths: WidthWatch,
    pub steps: u64,
    pub transition: Transition,
    /// Set by a core that withholds a move because of a limit.
    pub cut: Option<Cut>,
    /// Set by a core whose window is filled by a loop that could fill any window.
    pub window_repeats: bool,
    /// Set while a path is replayed as a witness.
    pub journal: Option<Execution>,
    pub now: Moment,
}

impl<'a> Context<'a> {
    pub fn new(start: &'a Start<'a>, model: Model, options: &'a Options) -> Self {
        let program = start.program;
        let looks_aside = |op| matches!(op, Op::Membar(fence) if fence.has(Fence::LOOKASIDE));
        let guesses = Guesses::new(start, model);
        Self {
            start,
            program,
            model,
            options,
            window: options.limits.window,
            tinting: false,
            queues_private_stores: model == Model::Ibm370 || program.code.iter().any(|at| looks_aside(at.op)),
            shares_stacks: guesses.may_reach_a_stack(program),
            guesses,
            knowledge: Knowledge::default(),
            liveness: Liveness::new(program, &BTreeSet::new()),
            retries: Retries::new(true),
            widths: WidthWatch::new(start),
            steps: 0,
            transition: Transition::default(),
            cut: None,
            window_repeats: false,
            journal: None,
            now: Moment::default(),
        }
    }

    /// Takes up what the last pass learnt.
    pub fn begin_pass(&mut self) {
        if std::mem::take(&mut self.knowledge.refuted) {
            self.liveness = Liveness::new(self.program, &self.knowledge.odd_targets);
            self.retries = Retries::new(self.knowledge.odd_targets.is_empty());
        }
        self.knowledge.grown = false;
    }

    /// Whether no other core can see or change what `access` touches.
    pub fn is_private(&mut self, core: CoreId, access: &Access) -> bool {
        if !self.options.reductions.private_memory {
            return false;
        }
        match self.program.image.region(access.word.address()) {
            _ if self.program.cores.len() == 1 => true,
            Region::Constant => true,
            Region::Stack(owner) if owner.index() < CoreId::LIMIT && !self.shares_stacks => {
                let escaped = &self.knowledge.escaped;
                if escaped.len() >= Knowledge::ESCAPES || escaped.contains(&access.word) {
                    return false;
                }
                let stays_private = owner == core && access.kind() != Kind::Atomic;
                if !stays_private {
                    self.knowledge.escape(access.word);
                }
                stays_private
            }
            _ => false,
        }
    }

    /// [`Cpu::step`], counted, with each computed jump checked against liveness.
    #[inline]
    pub fn step(&mut self, cpu: &mut Cpu) -> Result<Step, FaultKind> {
        self.steps += 1;
        let (from, instruction) = (cpu.pc, self.program.instruction(cpu.pc));
        let step = cpu.step(self.program)?;
        if matches!(instruction.op, Op::Jump | Op::Return) {
            self.knowledge.grown |= self.knowledge.jumps.entry(from).or_default().insert(cpu.next_pc);
            let is_odd_return = instruction.is_return() && !self.program.is_return_site(cpu.next_pc);
            let is_news = is_odd_return && !self.knowledge.odd_targets.contains(&cpu.next_pc);
            if is_news || !self.liveness.foresaw(instruction, cpu.next_pc) {
                self.knowledge.odd_targets.insert(cpu.next_pc);
                self.knowledge.refuted = true;
            }
        }
        Ok(step)
    }

    pub fn withhold(&mut self, limit: Limit, bound: usize, core: CoreId, pc: Pc) {
        self.cut = Some(Cut { limit, bound: bound as u64, culprit: Some((core, pc)) });
    }

    /// Notes in the journal that a core reached an access.
    pub fn issue(&mut self, core: CoreId, site: Pc, access: Access) -> EventId {
        let now = self.now.time;
        self.journal.as_mut().map_or_else(EventId::default, |journal| journal.issue(core, site, access, now))
    }

    pub fn perform(&mut self, event: EventId, found: u64, moment: Moment) {
        if let Some(journal) = &mut self.journal {
            journal.perform(event, found, moment);
        }
    }
}
