//! Optimistic assumptions, and their refinement.
//!
//! A search assumes the best: that stacks are private, that computed jumps go to labels and return
//! sites, and that a predictor has already seen every target and value. It checks each step against
//! those assumptions, and when one fails it weakens it and starts a new pass. The first step that
//! breaks an assumption is reached without relying on it, so a pass that breaks none has missed nothing.

use super::budget::table_bytes;
use super::live_registers::LiveRegisters;
use super::machine::{AddressFlow, SpinEdges};
use super::rules::Rules;
use crate::program::{Access, CoreId, Kind, Pc, Program, Region, WordAddress};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;

pub struct Assumptions {
    /// The stack words that another core touches. All others are assumed private.
    escaped: FxHashSet<WordAddress>,
    /// The targets of computed jumps that the static analyses below did not expect.
    unexpected_targets: BTreeSet<Pc>,
    pub live_registers: LiveRegisters,
    pub spin_edges: SpinEdges,
    pub address_flow: AddressFlow,
    /// Whether a lookahead has failed to end, so that lookaheads unroll a loop only a few times.
    bounds_unrolling: bool,
    /// Whether a core has started a second thread, which can see what the first left on its stack and heap.
    reuses_cores: bool,
    /// An assumption has failed, so the pass must stop at once.
    is_refuted: bool,
    /// Where each computed jump has gone.
    jump_targets: FxHashMap<Pc, BTreeSet<Pc>>,
    /// What each word has held.
    values: FxHashMap<WordAddress, BTreeSet<u64>>,
    /// How many targets and values there are, and how many there were when the pass began.
    predictions: usize,
    predictions_at_start: usize,
    /// Whether some core has predicted a target or a value.
    has_predicted: bool,
}

impl Assumptions {
    /// Past this many escaped words, all stacks count as shared, which ends the restarts.
    const MAX_ESCAPED: usize = 256;
    /// Past this many, an escaping word takes its neighbours along, since they tend to follow it.
    const ESCAPED_SINGLY: usize = 16;

    pub fn new(program: &Program) -> Self {
        Self {
            escaped: FxHashSet::default(),
            unexpected_targets: BTreeSet::new(),
            live_registers: LiveRegisters::new(program, &BTreeSet::new(), false),
            spin_edges: SpinEdges::new(true),
            address_flow: AddressFlow::new(true),
            bounds_unrolling: false,
            reuses_cores: false,
            is_refuted: false,
            jump_targets: FxHashMap::default(),
            values: FxHashMap::default(),
            predictions: 0,
            predictions_at_start: 0,
            has_predicted: false,
        }
    }

    /// Adopts what the last pass learnt.
    pub fn refine(&mut self, program: &Program) {
        if std::mem::take(&mut self.is_refuted) {
            self.live_registers = LiveRegisters::new(program, &self.unexpected_targets, self.reuses_cores);
            self.spin_edges = SpinEdges::new(self.unexpected_targets.is_empty());
            self.address_flow = AddressFlow::new(self.unexpected_targets.is_empty());
        }
        self.predictions_at_start = self.predictions;
    }

    pub fn is_refuted(&self) -> bool {
        self.is_refuted
    }

    /// Whether some move that this pass worked out might now be worked out differently.
    pub fn have_changed(&self) -> bool {
        self.is_refuted || (self.has_predicted && self.predictions != self.predictions_at_start)
    }

    pub fn is_private(&mut self, rules: &Rules, core: CoreId, access: &Access) -> bool {
        match rules.program.image.region(access.word.address()) {
            _ if !rules.options.reductions.private_memory || access.role.is_nondeterministic() => false,
            _ if rules.is_single_threaded => true,
            Region::Constant => true,
            Region::Stack(owner) if owner.index() < CoreId::LIMIT && !rules.shares_stacks => {
                if self.escaped.len() >= Self::MAX_ESCAPED || self.escaped.contains(&access.word) {
                    return false;
                }
                let stays_private = owner == core && access.kind() != Kind::Atomic;
                if !stays_private {
                    let count = if self.escaped.len() < Self::ESCAPED_SINGLY { 1 } else { 8 };
                    self.escaped.extend((0..count).map(|offset| WordAddress(access.word.0 + offset)));
                    self.is_refuted = true;
                }
                stays_private
            }
            _ => false,
        }
    }

    /// Learns that the computed jump at `from` can go to `target`.
    pub fn check_jump(&mut self, program: &Program, from: Pc, target: Pc) {
        let jump = program.instruction(from);
        self.predictions += usize::from(self.jump_targets.entry(from).or_default().insert(target));
        let is_new_return_site =
            jump.is_return() && !program.is_return_site(target) && !self.unexpected_targets.contains(&target);
        if is_new_return_site || !self.live_registers.covers(jump, target) {
            self.unexpected_targets.insert(target);
            self.is_refuted = true;
        }
    }

    pub fn predict_jump(&mut self, from: Pc) -> BTreeSet<Pc> {
        self.has_predicted = true;
        self.jump_targets.get(&from).cloned().unwrap_or_default()
    }

    pub fn learn_value(&mut self, word: WordAddress, value: u64) {
        self.predictions += usize::from(self.values.entry(word).or_default().insert(value));
    }

    pub fn predict_value(&mut self, word: WordAddress) -> impl Iterator<Item = u64> {
        self.has_predicted = true;
        self.values.get(&word).into_iter().flatten().copied()
    }

    pub fn bounds_unrolling(&self) -> bool {
        self.bounds_unrolling
    }

    /// Learns that a lookahead can go on for too long, as it does in a loop that counts.
    pub fn bound_unrolling(&mut self) {
        self.is_refuted |= !std::mem::replace(&mut self.bounds_unrolling, true);
    }

    pub fn reuses_cores(&self) -> bool {
        self.reuses_cores
    }

    pub fn reuse_cores(&mut self) {
        self.is_refuted |= !std::mem::replace(&mut self.reuses_cores, true);
    }

    pub fn bytes(&self) -> usize {
        table_bytes::<[u64; 16]>(self.values.capacity() + self.jump_targets.capacity())
            + 24 * self.predictions
    }
}
