//! Memoisation of pipelines, as in FastSim (Schnarr and Larus, "Fast out-of-order processor simulation
//! using memoization", 1998).
//!
//! A pipeline's next state depends only on its present state and on the value that answers its demand.
//! Iterations mostly repeat each other's private work, so after the first few they only follow links in
//! this table. It applies until the table is full. A core that then leaves the table runs a pipeline of its
//! own for the rest of the iteration.

use super::chaining::{BlockChains, ChainedBlockId, MemoryPort};
use super::fusion::FusedProgram;
use crate::cpu::Start;
use crate::model::Model;
use crate::program::CoreId;
use crate::sim::machine::{Demand, InFlight, Pipeline, PipelineId, PipelineOutput, Pipelines, TimedMemory};
use crate::sim::{Number, Settings};
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

#[derive(Clone, Copy, Default)]
struct MemoEntry {
    output: PipelineOutput,
    /// The states that follow two values: zero, and the first other value that was seen.
    successors: [Option<(u64, PipelineId)>; 2],
    /// A load has led back to this state, so it may be where a spin loop starts.
    may_spin: bool,
}

impl MemoEntry {
    #[inline(always)]
    fn after(&self, value: u64) -> Option<PipelineId> {
        self.successors[usize::from(value != 0)].filter(|&(known, _)| known == value).map(|(_, next)| next)
    }
}

pub struct MemoTable<'a> {
    program: &'a FusedProgram<'a>,
    /// There is an entry for each of `live`, and then one for each of `states`.
    entries: Vec<MemoEntry>,
    /// Each core's own pipeline, for when it has left the table.
    live: Vec<(Pipeline, Option<ChainedBlockId>)>,
    chains: BlockChains<'a>,
    states: IndexSet<Pipeline, FxBuildHasher>,
    other_successors: FxHashMap<(PipelineId, u64), PipelineId>,
    initial: Vec<PipelineId>,
    bytes_left: usize,
}

impl<'a> MemoTable<'a> {
    const BYTES: usize = 8 << 20;

    pub fn new(
        start: &Start,
        program: &'a FusedProgram<'a>,
        settings: &Settings,
        memory: &mut TimedMemory<impl Number>,
    ) -> Self {
        let live: Vec<_> =
            start.program.core_ids().map(|core| Pipeline::new(start.cpu(core), &program.decoded)).collect();
        let (entries, (states, other_successors, initial)) =
            (vec![MemoEntry::default(); live.len()], Default::default());
        let bytes_left = if settings.shortcuts.pipeline_cache { Self::BYTES } else { 0 };
        let (own, chains) = (live.iter().map(|it| (it.clone(), None)).collect(), BlockChains::new(program));
        let mut table =
            Self { program, entries, live: own, chains, states, other_successors, initial, bytes_left };
        table.initial =
            live.into_iter().map(|pipeline| table.insert_successor(pipeline, 0, memory)).collect();
        table
    }

    pub fn is_full(&self) -> bool {
        self.bytes_left == 0
    }

    /// Whether this id always stands for the same state.
    #[inline(always)]
    pub fn is_memoised(&self, id: PipelineId) -> bool {
        id.0 as usize >= self.live.len()
    }

    #[inline(always)]
    pub fn may_spin(&self, id: PipelineId) -> bool {
        self.entries[id.0 as usize].may_spin
    }

    /// The state that follows a memoised one, unless the table has no room for it.
    pub fn successor(
        &mut self,
        id: PipelineId,
        value: u64,
        memory: &mut TimedMemory<impl Number>,
    ) -> Option<PipelineId> {
        let entry = &self.entries[id.0 as usize];
        let known = entry.after(value).or_else(|| self.other_successors.get(&(id, value)).copied());
        if known.is_some() || self.is_full() {
            return known;
        }
        let is_load = entry.output.segment.demand == Demand::Load;
        let next = self.insert_successor(self.pipeline(id).clone(), value, memory);
        self.entries[next.0 as usize].may_spin |= is_load && next.0 <= id.0;
        if let free @ None = &mut self.entries[id.0 as usize].successors[usize::from(value != 0)] {
            *free = Some((value, next));
        } else {
            self.other_successors.insert((id, value), next);
            self.bytes_left = self.bytes_left.saturating_sub(48);
        }
        Some(next)
    }

    #[inline]
    fn pipeline(&self, id: PipelineId) -> &Pipeline {
        self.live.get(id.0 as usize).map_or_else(|| &self.states[id.0 as usize - self.live.len()], |it| &it.0)
    }

    #[inline(never)]
    fn resume_slowly(
        &mut self,
        core: CoreId,
        id: PipelineId,
        value: u64,
        memory: &mut TimedMemory<impl Number>,
    ) -> PipelineId {
        if self.is_memoised(id)
            && let Some(next) = self.follow_or_leave(core, id, value, memory)
        {
            return next;
        }
        self.resume_live(core, value, memory);
        PipelineId(core.index() as u32)
    }

    /// Resumes the pipeline of a core that has left the table.
    #[inline(always)]
    pub fn resume_live<'m, N: Number>(
        &mut self,
        core: CoreId,
        value: u64,
        port: &mut impl MemoryPort<'m, N>,
    ) {
        let (pipeline, block) = &mut self.live[core.index()];
        self.chains.resume(pipeline, block, value, &mut self.entries[core.index()].output, port);
    }

    /// If the table has no successor for `id`, this gives `core` its own copy of that pipeline.
    #[inline(never)]
    fn follow_or_leave(
        &mut self,
        core: CoreId,
        id: PipelineId,
        value: u64,
        memory: &mut TimedMemory<impl Number>,
    ) -> Option<PipelineId> {
        let next = self.successor(id, value, memory);
        if next.is_none() {
            self.live[core.index()] = (self.pipeline(id).clone(), None);
        }
        next
    }

    fn insert_successor(
        &mut self,
        mut pipeline: Pipeline,
        value: u64,
        memory: &mut TimedMemory<impl Number>,
    ) -> PipelineId {
        self.program.resume(&mut pipeline, value);
        pipeline.scoreboard.normalise();
        let in_flight = pipeline.in_flight.as_ref().map_or(0, |_| size_of::<InFlight>());
        let bytes = size_of::<(Pipeline, MemoEntry)>() + 160 * pipeline.cpu.registers.depth() + in_flight;
        let (index, is_new) = self.states.insert_full(pipeline);
        if is_new {
            self.entries.push_mut(MemoEntry::default()).output.update(&self.states[index], memory);
            self.bytes_left = self.bytes_left.saturating_sub(bytes);
        }
        PipelineId((self.live.len() + index) as u32)
    }
}

/// A memo table in use. If `MODEL` is an index in [`Model::ALL`], the machine is compiled for that model.
/// Each such copy lengthens the build, so only batches have them.
pub struct Memoised<'t, 'a, const MODEL: usize = { usize::MAX }>(pub &'t mut MemoTable<'a>);

pub const fn index_of(model: Model) -> usize {
    let mut index = 0;
    while Model::ALL[index] as usize != model as usize {
        index += 1;
    }
    index
}

impl<const MODEL: usize> Pipelines for Memoised<'_, '_, MODEL> {
    const MODEL: Option<Model> = if MODEL < Model::ALL.len() { Some(Model::ALL[MODEL]) } else { None };

    #[inline(always)]
    fn start(&mut self, core: CoreId, _: &mut TimedMemory<impl Number>) -> PipelineId {
        self.0.initial[core.index()]
    }

    #[inline(always)]
    fn resume(
        &mut self,
        core: CoreId,
        id: PipelineId,
        value: u64,
        memory: &mut TimedMemory<impl Number>,
    ) -> PipelineId {
        self.0.entries[id.0 as usize]
            .after(value)
            .unwrap_or_else(|| self.0.resume_slowly(core, id, value, memory))
    }

    #[inline(always)]
    fn output(&self, id: PipelineId) -> &PipelineOutput {
        &self.0.entries[id.0 as usize].output
    }

    #[inline(always)]
    fn pipeline(&self, id: PipelineId) -> &Pipeline {
        self.0.pipeline(id)
    }
}
