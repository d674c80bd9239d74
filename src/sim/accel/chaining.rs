//! Block chaining, as in Shade (Cmelik and Keppel, 1994), for a pipeline that has left the [memo
//! table](super::memo).
//!
//! What a scoreboard does depends on the path through the code, and not on any value. So a block is decoded
//! once for each state of the scoreboard in which it starts, and each way out of it is timed once, by the
//! machine's own [`Scoreboard`]. From then on a pipeline only computes its values and follows links. It does not
//! apply under `rmo`, where the loads in flight would multiply the states.

use super::fusion::FusedProgram;
use crate::cpu::{Kernel, Step, kernel};
use crate::program::{FaultKind, Fence, Instruction, Op, Pc};
use crate::sim::machine::{Demand, Pipeline, Scoreboard};
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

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

    /// Does as [`Pipeline::resume`] does, for a pipeline that may be `at` a block.
    #[inline(always)]
    pub fn resume(&mut self, pipeline: &mut Pipeline, at: &mut Option<ChainedBlockId>, value: u64) {
        let program = self.program;
        if pipeline.in_flight.is_some() || !program.is_fused() {
            return program.resume(pipeline, value);
        }
        pipeline.resume_by(
            value,
            &program.decoded,
            #[inline(always)]
            |pipeline| match *at {
                Some(id) => self.run(id, pipeline, at),
                None => self.enter_or_step(pipeline, at),
            },
        );
    }

    /// Looking for a block is slow, so a pipeline that has left the chains waits for its next segment.
    #[inline(never)]
    fn enter_or_step(&mut self, pipeline: &mut Pipeline, at: &mut Option<ChainedBlockId>) -> Option<Demand> {
        if pipeline.segment.instructions == 0 {
            *at = self.find((pipeline.cpu.pc, pipeline.cpu.next_pc), pipeline.scoreboard.clone());
        }
        if at.is_some() { None } else { pipeline.step(&self.program.decoded, false) }
    }

    #[inline(always)]
    fn run(
        &mut self,
        id: ChainedBlockId,
        pipeline: &mut Pipeline,
        at: &mut Option<ChainedBlockId>,
    ) -> Option<Demand> {
        let (program, block) = (self.program.decoded.program, &self.blocks[id.0 as usize]);
        if pipeline.segment.instructions + block.arithmetic.len() as u32 >= Pipeline::PAUSE_AFTER {
            return self.leave(id, 0, pipeline, at);
        }
        let (cpu, last) = (&mut pipeline.cpu, &block.last);
        block.arithmetic.iter().for_each(|(kernel, instruction)| kernel(cpu, instruction));
        (cpu.pc, cpu.next_pc) = block.at_last;
        // The commonest kinds have arms of their own, in which the compiler knows the operation.
        let outcome = match last.op {
            Op::Branch { test, annul, target } => {
                cpu.decide(program, test, last.rs1, annul, target);
                Some(None)
            }
            op @ Op::Load { .. } => {
                demand_of(cpu.access(program, &Instruction { op, ..*last }).map(Step::Access), pipeline)
            }
            op @ Op::Store(_) => {
                demand_of(cpu.access(program, &Instruction { op, ..*last }).map(Step::Access), pipeline)
            }
            _ => demand_of(cpu.step(program), pipeline),
        };
        // A halt or a fault has changed no register, so the plain pipeline can run the instruction again.
        let Some(demand) = outcome else { return self.leave(id, block.arithmetic.len(), pipeline, at) };
        let mut to = (pipeline.cpu.pc, pipeline.cpu.next_pc);
        if demand.is_some_and(Demand::is_access) {
            (to, pipeline.site) = ((to.1, to.1.next()), pipeline.cpu.site(program));
        } else if demand.is_some() {
            pipeline.site = block.at_last.0;
        }
        match block.links.iter().flatten().find(|link| link.to == to) {
            Some(link) => {
                pipeline.scoreboard.clock += link.cycles;
                pipeline.segment.instructions += link.instructions;
                *at = Some(link.next);
            }
            None => *at = self.link(id, to, pipeline),
        }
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

    /// Gives `pipeline` its own scoreboard again, after `ran` instructions of a block, and takes a plain step.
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

/// The demand that a step makes, if any. Returns `None` if it is a halt or a fault.
#[inline(always)]
fn demand_of(step: Result<Step, FaultKind>, pipeline: &mut Pipeline) -> Option<Option<Demand>> {
    match step.ok()? {
        Step::Private | Step::Fence(Fence::NONE) => Some(None),
        Step::Fence(fence) => Some(Some(Demand::Fence(fence))),
        Step::Access(access) => {
            pipeline.access = access;
            Some(Some(Demand::of(&access)))
        }
        Step::Halted => None,
    }
}

/// The counters from `start` on, while no instruction transfers control.
fn straight_on(start: Counters) -> impl Iterator<Item = Counters> {
    std::iter::successors(Some(start), |&(_, next)| Some((next, next.next())))
}
