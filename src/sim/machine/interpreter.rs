//! Keeps each core's pipeline, and runs it from one demand to the next.

use super::memory::{MemoryIndex, TimedMemory};
use super::observation::Observer;
use super::pipeline::{DecodedProgram, Demand, Pipeline, PipelineSegment};
use super::system::IssuedAccess;
use crate::cpu::Start;
use crate::model::Model;
use crate::program::{Access, CoreId, Pc};
use crate::sim::Number;

/// Names the state of a pipeline that is stopped at a demand.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct PipelineId(pub u32);

/// All that a core needs to know of a pipeline that is stopped at a demand.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
#[repr(C, align(16))] // With this alignment the host can forward a copy of the request from a copy of the whole.
pub struct PipelineOutput {
    pub request: IssuedAccess,
    pub segment: PipelineSegment,
}

impl PipelineOutput {
    #[inline(always)]
    pub fn update(&mut self, pipeline: &Pipeline, memory: &mut TimedMemory<impl Number>) {
        self.set_segment(&pipeline.segment);
        self.set_request(pipeline.segment.demand, pipeline.access, pipeline.site, memory);
    }

    /// Copies field by field, because a wide read of what the pipeline has just written stalls the host.
    #[inline(always)]
    pub fn set_segment(&mut self, new: &PipelineSegment) {
        let segment = &mut self.segment;
        (segment.cycles, segment.instructions) = (new.cycles, new.instructions);
        (segment.demand, segment.depends, segment.tag) = (new.demand, new.depends, new.tag);
    }

    #[inline(always)]
    pub fn set_request(
        &mut self,
        demand: Demand,
        access: Access,
        site: Pc,
        memory: &mut TimedMemory<impl Number>,
    ) {
        let request = &mut self.request;
        (request.access, request.site) = (access, site);
        request.location =
            if demand.is_access() { memory.locate(access.address()) } else { MemoryIndex::default() };
    }
}

/// The pipelines of all the cores. [`Interpreter`] defines what each method does.
pub trait Pipelines {
    /// If this is set, the machine is compiled for that model alone, and keeps no journal.
    const MODEL: Option<Model> = None;

    /// Runs `core` from its entry to its first demand.
    fn start(&mut self, core: CoreId, memory: &mut TimedMemory<impl Number>) -> PipelineId;

    /// Answers the demand of `core`, which is in state `id`, with `value`, and runs to its next demand.
    fn resume(
        &mut self,
        core: CoreId,
        id: PipelineId,
        value: u64,
        memory: &mut TimedMemory<impl Number>,
    ) -> PipelineId;

    fn output(&self, id: PipelineId) -> &PipelineOutput;

    fn pipeline(&self, id: PipelineId) -> &Pipeline;

    /// Whoever is to be told what the machine does.
    #[inline(always)]
    fn observer(&mut self) -> Option<&mut dyn Observer> {
        None
    }
}

/// Runs one instruction at a time. A pipeline's id is the number of its core.
pub struct Interpreter<'a> {
    start: &'a Start<'a>,
    decoded: &'a DecodedProgram<'a>,
    cores: Vec<(Pipeline, PipelineOutput)>,
}

impl<'a> Interpreter<'a> {
    pub fn new(start: &'a Start<'a>, decoded: &'a DecodedProgram<'a>) -> Self {
        let at_entry = |core| (Pipeline::new(start.cpu(core), decoded), PipelineOutput::default());
        Self { start, decoded, cores: start.program.core_ids().map(at_entry).collect() }
    }
}

impl Pipelines for &mut Interpreter<'_> {
    fn start(&mut self, core: CoreId, memory: &mut TimedMemory<impl Number>) -> PipelineId {
        self.cores[core.index()].0 = Pipeline::new(self.start.cpu(core), self.decoded);
        self.resume(core, PipelineId(core.index() as u32), 0, memory)
    }

    fn resume(
        &mut self,
        core: CoreId,
        id: PipelineId,
        value: u64,
        memory: &mut TimedMemory<impl Number>,
    ) -> PipelineId {
        let (pipeline, output) = &mut self.cores[core.index()];
        pipeline.resume(value, self.decoded);
        output.update(pipeline, memory);
        id
    }

    fn output(&self, id: PipelineId) -> &PipelineOutput {
        &self.cores[id.0 as usize].1
    }

    fn pipeline(&self, id: PipelineId) -> &Pipeline {
        &self.cores[id.0 as usize].0
    }
}
