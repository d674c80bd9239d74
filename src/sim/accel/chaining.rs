//! Block chaining, as in Shade (Cmelik and Keppel, 1994), for a pipeline that has left the [memo
//! table](super::memo).
//!
//! What a scoreboard does depends on the path through the code, and not on any value. So a block is decoded
//! once for each state of the scoreboard in which it starts, and each way out of it is timed once, by the
//! machine's own [`Scoreboard`]. From then on a pipeline only computes its values and follows links. It does not
//! apply under `rmo`, where the loads in flight would multiply the states.

use super::fusion::FusedProgram;
use crate::cpu::{Kernel, Step, kernel};
use crate::model::EventId;
use crate::program::{Fence, Instruction, Op, Pc};
use crate::sim::Number;
use crate::sim::machine::{
    Demand, IssuedAccess, Pipeline, PipelineOutput, PipelineSegment, Scoreboard, TimedMemory,
};
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

/// The memory behind a pipeline.
pub trait MemoryPort<'m, N> {
    fn memory(&mut self) -> &mut TimedMemory<'m, N>;

    /// May meet the demand that ends a segment of so many cycles and instructions, so that the pipeline need not stop.
    #[inline(always)]
    fn serve(&mut self, _: Demand, _: &IssuedAccess, _cycles: u64, _instructions: u32) -> Option<u64> {
        None
    }
}

impl<'m, N> MemoryPort<'m, N> for TimedMemory<'m, N> {
    #[inline(always)]
    fn memory(&mut self) -> &mut Self {
        self
    }
}

/// While a pipeline is at a block, only the clock of its own scoreboard is kept up to date.
#[derive(Clone, Copy)]
pub struct ChainedBlockId(u32);

/// A value of `pc` and of `next_pc`.
type Counters = (Pc, Pc);

/// Straight arithmetic, which may begin in a delay slot, and one instruction of any kind after it.
struct ChainedBlock {
    arithmetic: Box<[(Kernel, Instruction)]>,
    last: Instruction,
    at_last: Counters,
    /// The latest two ways out. Only an indirect jump has more.
    links: [Option<Link>; 2],
}

#[derive(Clone, Copy)]
struct Link {
    /// Where the next block starts.
    to: Counters,
    next: ChainedBlockId,
    cycles: u64,
    instructions: u32,
}

impl ChainedBlock {
    #[inline(always)]
    fn link_to(&self, to: Counters) -> Option<&Link> {
        self.links.iter().flatten().find(|link| link.to == to)
    }
}

impl Link {
    /// Counts the block that has just run, and returns the next.
    #[inline(always)]
    fn follow(&self, scoreboard: &mut Scoreboard, segment: &mut PipelineSegment) -> ChainedBlockId {
        scoreboard.clock += self.cycles;
        segment.instructions += self.instructions;
        self.next
    }
}

/// Why links cannot be followed any further, and at which block.
enum Stop {
    /// The pipeline would pause in it.
    Pause(ChainedBlockId),
    /// Its arithmetic has run, and its last instruction is of a rarer kind, faults, or has no link yet.
    Last(ChainedBlockId),
    /// Its branch has gone a way that has no link yet.
    Unlinked(ChainedBlockId),
}

pub struct BlockChains<'a> {
    program: &'a FusedProgram<'a>,
    /// How each of `blocks` starts.
    starts: IndexSet<(Counters, Scoreboard), FxBuildHasher>,
    blocks: Vec<ChainedBlock>,
}

impl<'a> BlockChains<'a> {
    const MOST_BLOCKS: usize = 1 << 13;
    const LONGEST: usize = 32;

    pub fn new(program: &'a FusedProgram<'a>) -> Self {
        Self { program, starts: IndexSet::default(), blocks: Vec::new() }
    }

    /// Does as [`Pipeline::resume`] and [`PipelineOutput::update`] do, for a pipeline that may be `at` a block.
    #[inline(always)]
    pub fn resume<'m, N: Number>(
        &mut self,
        pipeline: &mut Pipeline,
        at: &mut Option<ChainedBlockId>,
        value: u64,
        output: &mut PipelineOutput,
        port: &mut impl MemoryPort<'m, N>,
    ) {
        let program = self.program;
        if at.is_none() && (pipeline.in_flight.is_some() || !program.is_fused()) {
            program.resume(pipeline, value);
            return output.update(pipeline, port.memory());
        }
        let began = pipeline.scoreboard.clock;
        pipeline.resume_by(
            value,
            &program.decoded,
            #[inline(always)]
            |pipeline| {
                let demand = match *at {
                    Some(id) => match self.follow_links(id, pipeline, at, output, port, began) {
                        Ok(demand) => return Some(demand),
                        Err(Stop::Pause(id)) => self.leave(id, 0, pipeline, at),
                        Err(Stop::Last(id)) => self.finish_block(id, pipeline, at),
                        Err(Stop::Unlinked(id)) => {
                            *at = self.link(id, (pipeline.cpu.pc, pipeline.cpu.next_pc), pipeline);
                            None
                        }
                    },
                    None => self.enter_or_step(pipeline, at),
                };
                output.set_request(
                    demand.unwrap_or(Demand::Pause),
                    pipeline.access,
                    pipeline.site,
                    port.memory(),
                );
                demand
            },
        );
        output.set_segment(&pipeline.segment);
    }

    /// Looking for a block is slow, so a pipeline that has left the chains waits for its next segment.
    #[inline(never)]
    fn enter_or_step(&mut self, pipeline: &mut Pipeline, at: &mut Option<ChainedBlockId>) -> Option<Demand> {
        if pipeline.segment.instructions == 0 {
            *at = self.find((pipeline.cpu.pc, pipeline.cpu.next_pc), pipeline.scoreboard.clone());
        }
        if at.is_some() { None } else { pipeline.step(&self.program.decoded, false) }
    }

    /// Runs blocks that end in a branch, up to a load or a store that `port` does not serve, whose request goes
    /// straight to `output`. The segment `began` in that cycle.
    /// Each kind has an arm of its own, in which the compiler knows the operation.
    #[inline(always)]
    fn follow_links<'m, N: Number>(
        &self,
        mut id: ChainedBlockId,
        pipeline: &mut Pipeline,
        at: &mut Option<ChainedBlockId>,
        output: &mut PipelineOutput,
        port: &mut impl MemoryPort<'m, N>,
        began: u64,
    ) -> Result<Demand, Stop> {
        let (program, Pipeline { cpu, scoreboard, segment, site, .. }) =
            (self.program.decoded.program, pipeline);
        loop {
            let block @ ChainedBlock { arithmetic, last, at_last, links } = &self.blocks[id.0 as usize];
            if segment.instructions + arithmetic.len() as u32 >= Pipeline::PAUSE_AFTER {
                return Err(Stop::Pause(id));
            }
            arithmetic.iter().for_each(|(kernel, instruction)| kernel(cpu, instruction));
            (cpu.pc, cpu.next_pc) = *at_last;
            macro_rules! request {
                ($op:expr, $link:expr) => {{
                    let instruction = Instruction { op: $op, ..*last };
                    let access = cpu.access(program, &instruction).or(Err(Stop::Last(id)))?;
                    // A later pause or halt is blamed on this site. Nothing reads the pipeline's own access.
                    *site = cpu.site(program);
                    let (demand, location) = (Demand::of(&access), port.memory().locate(access.address()));
                    let request = IssuedAccess { access, location, site: *site, event: EventId::default() };
                    id = $link.follow(scoreboard, segment);
                    let Some(value) = port.serve(demand, &request, scoreboard.clock - began, segment.instructions) else {
                        (output.request, *at) = (request, Some(id));
                        return Ok(demand);
                    };
                    cpu.deliver(&instruction, value);
                    cpu.skip();
                    // Only differences of this clock matter, so the next segment can begin where this one did.
                    (scoreboard.clock, segment.instructions) = (began, 0);
                }};
            }
            // An access has only one way out.
            match (last.op, &links[0]) {
                (op @ Op::Load { .. }, Some(link)) => request!(op, link),
                (op @ Op::Store(_), Some(link)) => request!(op, link),
                (Op::Branch { test, annul, target }, _) => {
                    cpu.decide(program, test, last.rs1, annul, target);
                    let link = block.link_to((cpu.pc, cpu.next_pc));
                    id = link.ok_or(Stop::Unlinked(id))?.follow(scoreboard, segment);
                }
                _ => return Err(Stop::Last(id)),
            }
        }
    }

    /// Runs the last instruction of a block, whatever it is.
    #[inline(never)]
    fn finish_block(
        &mut self,
        id: ChainedBlockId,
        pipeline: &mut Pipeline,
        at: &mut Option<ChainedBlockId>,
    ) -> Option<Demand> {
        let (program, block, cpu) =
            (self.program.decoded.program, &self.blocks[id.0 as usize], &mut pipeline.cpu);
        let (demand, to) = match cpu.step(program) {
            Ok(Step::Private | Step::Fence(Fence::NONE)) => (None, (cpu.pc, cpu.next_pc)),
            Ok(Step::Fence(fence)) => {
                pipeline.site = block.at_last.0;
                (Some(Demand::Fence(fence)), (cpu.pc, cpu.next_pc))
            }
            Ok(Step::Access(access)) => {
                (pipeline.access, pipeline.site) = (access, cpu.site(program));
                (Some(Demand::of(&access)), (cpu.next_pc, cpu.next_pc.next()))
            }
            // A halt or a fault has changed no register, so the plain pipeline can run the instruction again.
            Ok(Step::Halted) | Err(_) => return self.leave(id, block.arithmetic.len(), pipeline, at),
        };
        *at = match block.link_to(to) {
            Some(link) => Some(link.follow(&mut pipeline.scoreboard, &mut pipeline.segment)),
            None => self.link(id, to, pipeline),
        };
        demand
    }

    /// Times the block that `pipeline` has just run, and links it to the next, if there is room for that.
    #[cold]
    fn link(&mut self, id: ChainedBlockId, to: Counters, pipeline: &mut Pipeline) -> Option<ChainedBlockId> {
        let (decoded, block) = (&self.program.decoded, &self.blocks[id.0 as usize]);
        let (mut instructions, pc) = (block.arithmetic.len() as u32, block.at_last.0);
        let mut scoreboard = self.scoreboard_after(id, block.arithmetic.len());
        if block.last.op != Op::Membar(Fence::NONE) {
            scoreboard.issue(&decoded.costs[pc.index()], decoded.issue_width, to.1 != pc.next().next());
            instructions += 1;
        }
        let cycles = scoreboard.clock;
        pipeline.scoreboard = scoreboard.clone().delayed(pipeline.scoreboard.clock);
        pipeline.segment.instructions += instructions;
        let next = self.find(to, scoreboard)?;
        let links = &mut self.blocks[id.0 as usize].links;
        *links = [Some(Link { to, next, cycles, instructions }), links[0]];
        Some(next)
    }

    /// Gives `pipeline` its own scoreboard again, after `ran` instructions of a block, and takes a plain step
    /// unless it must pause.
    #[cold]
    fn leave(
        &self,
        id: ChainedBlockId,
        ran: usize,
        pipeline: &mut Pipeline,
        at: &mut Option<ChainedBlockId>,
    ) -> Option<Demand> {
        pipeline.scoreboard = self.scoreboard_after(id, ran).delayed(pipeline.scoreboard.clock);
        pipeline.segment.instructions += ran as u32;
        *at = None;
        if pipeline.segment.instructions == Pipeline::PAUSE_AFTER {
            return Some(Demand::Pause);
        }
        pipeline.step(&self.program.decoded, false)
    }

    /// The scoreboard after the first `count` arithmetic instructions of a block that starts in cycle 0.
    fn scoreboard_after(&self, id: ChainedBlockId, count: usize) -> Scoreboard {
        let (decoded, (start, mut scoreboard)) = (&self.program.decoded, self.starts[id.0 as usize].clone());
        for (pc, _) in straight_on(start).take(count) {
            scoreboard.issue(&decoded.costs[pc.index()], decoded.issue_width, false);
        }
        scoreboard
    }

    /// The block that starts so. It is decoded if it is new, unless there is no room for it.
    fn find(&mut self, start: Counters, mut scoreboard: Scoreboard) -> Option<ChainedBlockId> {
        scoreboard.normalise();
        let key = (start, scoreboard);
        if self.blocks.len() == Self::MOST_BLOCKS {
            return self.starts.get_index_of(&key).map(|index| ChainedBlockId(index as u32));
        }
        let (index, is_new) = self.starts.insert_full(key);
        if is_new {
            let code = |pc| *self.program.decoded.program.instruction(pc);
            let decode = |(pc, _)| Some((kernel(&code(pc))?, code(pc)));
            let arithmetic: Box<[_]> = straight_on(start).map_while(decode).take(Self::LONGEST).collect();
            let at_last = straight_on(start).nth(arithmetic.len())?;
            self.blocks.push(ChainedBlock { arithmetic, last: code(at_last.0), at_last, links: [None; 2] });
        }
        Some(ChainedBlockId(index as u32))
    }
}

/// The counters from `start` on, while no instruction transfers control.
fn straight_on(start: Counters) -> impl Iterator<Item = Counters> {
    std::iter::successors(Some(start), |&(_, next)| Some((next, next.next())))
}
