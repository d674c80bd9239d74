//! A core's in-order pipeline, between one demand on memory and the next.
//!
//! Its timing is relative, because a miss or a wait freezes the whole pipeline. So what it does next depends
//! only on its state and on the value that it is given.

use super::scoreboard::{Cost, Scoreboard};
use crate::cpu::{Cpu, Registers, Step};
use crate::model::Model;
use crate::program::{Access, FaultKind, Fence, Kind, Op, Pc, Program, RegisterSet, Role, set_bits};
use crate::sim::Settings;

/// Names one of the loads that a core under `rmo` has in flight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Tag(pub u8);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Tags(u16);

impl Tags {
    pub const LIMIT: usize = 16;
    pub const NONE: Self = Self(0);

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Tag> {
        set_bits(self.0.into()).map(Tag)
    }
}

/// Why a pipeline has stopped, and what it needs from its core to go on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Demand {
    Load,
    Store,
    Atomic,
    /// An access of the thread library that may block, yield or draw a random value.
    Library,
    Fence(Fence),
    /// `rd %tick` needs the core's clock.
    Clock,
    /// Under `rmo`: an instruction needs the value of this load.
    Await(Tag),
    /// Under `rmo`: a branch depends on loads.
    Branch,
    /// The pipeline has run many instructions without touching memory. It stops so that a timeout is
    /// noticed.
    #[default]
    Pause,
    Halt,
    Fault(FaultKind),
}

impl Demand {
    #[inline(always)]
    pub fn of(access: &Access) -> Self {
        match access.kind() {
            _ if access.role.is_library() && needs_the_scheduler(access) => Self::Library,
            Kind::Load => Self::Load,
            Kind::Store => Self::Store,
            Kind::Atomic => Self::Atomic,
        }
    }

    #[inline(always)]
    pub fn is_access(self) -> bool {
        matches!(self, Self::Load | Self::Store | Self::Atomic | Self::Library)
    }
}

fn needs_the_scheduler(access: &Access) -> bool {
    access.can_wait() || matches!(access.role, Role::Choice | Role::Draw | Role::Yield | Role::Dispatch)
}

/// A run of private instructions, and the demand that ends it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(C)] // In this order the two counts cannot be read as one word, which would stall the host.
pub struct PipelineSegment {
    pub cycles: u32,
    pub demand: Demand,
    /// Under `rmo`: the loads that the demand depends on, and a load's own tag.
    pub depends: Tags,
    pub tag: Tag,
    pub instructions: u32,
}

/// A program, decoded for one machine.
pub struct DecodedProgram<'a> {
    pub program: &'a Program,
    pub costs: Vec<Cost>,
    pub issue_width: u32,
    /// How many loads may be in flight. It is 0 if a load blocks.
    pub tags: u8,
    /// Whether to list the empty barriers that a segment passes, for a journal.
    pub lists_slots: bool,
}

impl<'a> DecodedProgram<'a> {
    pub fn new(program: &'a Program, Settings { model, config, .. }: &Settings) -> Self {
        Self {
            program,
            costs: program.code.iter().map(|instruction| Cost::new(instruction, config)).collect(),
            issue_width: config.pipeline.issue_width,
            tags: if *model == Model::Rmo { config.rmo.loads as u8 } else { 0 },
            lists_slots: false,
        }
    }
}

/// The loads whose values have not been asked for yet, and what depends on which load.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct InFlight {
    loads: [Option<Pc>; Tags::LIMIT],
    /// The registers that those loads will write.
    pub unknown: RegisterSet,
    pub depends: Registers<Tags>,
    next: Tag,
}

impl InFlight {
    /// The loads that any of `registers` depends on.
    #[inline(always)]
    pub fn behind(&self, registers: RegisterSet) -> Tags {
        Tags(self.depends.read(registers & RegisterSet::ALL).fold(0, |all, tags| all | tags.0))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pipeline {
    pub cpu: Cpu,
    pub segment: PipelineSegment,
    /// The demand's access, if it has one, and its instruction.
    pub access: Access,
    pub site: Pc,
    pub scoreboard: Scoreboard,
    pub in_flight: Option<Box<InFlight>>,
    /// The empty barriers that the segment passed. They mark where a fence could go, and cost nothing.
    pub slots: Vec<Pc>,
}

impl Pipeline {
    pub const PAUSE_AFTER: u32 = 1024;

    /// A pipeline that is paused before its first instruction.
    pub fn new(cpu: Cpu, decoded: &DecodedProgram) -> Self {
        let (segment, access, site, scoreboard, slots) = Default::default();
        Self {
            cpu,
            segment,
            access,
            site,
            scoreboard,
            in_flight: (decoded.tags > 0).then(Box::default),
            slots,
        }
    }

    /// Answers the demand, with the value that was read if it asked for one, and runs to the next.
    pub fn resume(&mut self, value: u64, decoded: &DecodedProgram) {
        self.resume_by(value, decoded, |pipeline| pipeline.step(decoded, decoded.tags > 0))
    }

    /// Does as [`Pipeline::resume`] does, by calling `advance` until it returns a demand.
    #[inline(always)]
    pub fn resume_by(
        &mut self,
        value: u64,
        decoded: &DecodedProgram,
        mut advance: impl FnMut(&mut Self) -> Option<Demand>,
    ) {
        let program = decoded.program;
        match (self.segment.demand, &mut self.in_flight) {
            (Demand::Load | Demand::Store | Demand::Atomic | Demand::Library, in_flight) => {
                if in_flight.is_none() {
                    self.cpu.deliver(program.instruction(self.cpu.pc), value);
                }
                self.cpu.skip();
            }
            (Demand::Clock, _) => self.cpu.finish_tick(program, value),
            (Demand::Await(tag), Some(in_flight)) => {
                if let Some(pc) = in_flight.loads[usize::from(tag.0)].take() {
                    self.cpu.deliver(program.instruction(pc), value);
                    in_flight.unknown = in_flight.unknown - program.instruction(pc).destinations();
                }
            }
            _ => {}
        }
        self.slots.clear();
        let began = self.scoreboard.clock;
        self.segment.instructions = 0;
        self.segment.demand = loop {
            if self.segment.instructions == Self::PAUSE_AFTER {
                break Demand::Pause;
            }
            if let Some(demand) = advance(self) {
                break demand;
            }
        };
        self.segment.cycles = (self.scoreboard.clock - began).min(u32::MAX.into()) as u32;
    }

    /// Runs one instruction, and returns the demand that it makes, if any.
    #[inline(always)]
    pub fn step(&mut self, decoded: &DecodedProgram, is_non_blocking: bool) -> Option<Demand> {
        let (program, pc) = (decoded.program, self.cpu.pc);
        if is_non_blocking && let Some(tag) = self.awaited(pc, decoded) {
            return Some(Demand::Await(tag));
        }
        let demand = match self.cpu.step(program) {
            Ok(Step::Private) => None,
            Ok(Step::Access(access)) => {
                (self.access, self.site) = (access, self.cpu.site(program));
                Some(Demand::of(&access))
            }
            Ok(Step::Fence(Fence::NONE)) => {
                self.slots.extend(decoded.lists_slots.then_some(pc));
                return None;
            }
            Ok(Step::Fence(fence)) => {
                self.site = pc;
                Some(Demand::Fence(fence))
            }
            Ok(Step::Halted) => {
                self.scoreboard.drain();
                return Some(Demand::Halt);
            }
            Err(FaultKind::ReadsClock) => Some(Demand::Clock),
            Err(kind) => {
                self.site = self.cpu.site(program);
                return Some(Demand::Fault(kind));
            }
        };
        let is_taken = self.cpu.next_pc != pc.next().next();
        self.scoreboard.issue(&decoded.costs[pc.index()], decoded.issue_width, is_taken);
        self.segment.instructions += 1;
        if is_non_blocking && self.track(pc, decoded) { Some(Demand::Branch) } else { demand }
    }

    /// A load whose value must be known before the instruction at `pc` can run.
    #[inline(always)]
    fn awaited(&self, pc: Pc, decoded: &DecodedProgram) -> Option<Tag> {
        let (in_flight, instruction) = (self.in_flight.as_ref()?, decoded.program.instruction(pc));
        let needed = match instruction.op {
            Op::Save | Op::Restore | Op::Return | Op::Halt | Op::Boundary => RegisterSet::ALL,
            _ => decoded.costs[pc.index()].touched(),
        };
        let needs_a_tag = instruction.access_kind().is_some_and(Kind::loads);
        if needs_a_tag && in_flight.loads[usize::from(in_flight.next.0)].is_some() {
            return Some(in_flight.next);
        }
        if (needed & in_flight.unknown).is_empty() {
            return None;
        }
        let writes_one = |pc: Pc| !(decoded.program.instruction(pc).destinations() & needed).is_empty();
        in_flight.loads.iter().position(|load| load.is_some_and(writes_one)).map(|index| Tag(index as u8))
    }

    /// Follows dependence through an instruction, and says whether it is a branch on a load.
    fn track(&mut self, pc: Pc, decoded: &DecodedProgram) -> bool {
        let Some(in_flight) = &mut self.in_flight else { return false };
        let instruction = decoded.program.instruction(pc);
        let depends = in_flight.behind(decoded.costs[pc.index()].reads);
        let mut result = depends;
        if instruction.access_kind().is_some_and(Kind::loads) {
            // The core waits for a tag's last load before it reuses the tag, which covers its dependants.
            let tag = in_flight.next;
            result = Tags(1 << tag.0);
            in_flight.depends.iter_mut().for_each(|tags| tags.0 &= !result.0);
            in_flight.loads[usize::from(tag.0)] = Some(pc);
            in_flight.unknown = in_flight.unknown | instruction.destinations();
            in_flight.next = Tag((tag.0 + 1) % decoded.tags);
            self.segment.tag = tag;
        }
        in_flight.depends.flow(instruction, result);
        self.segment.depends = depends;
        instruction.steers() && depends != Tags::NONE
    }

    /// The registers as they will be once every load in flight has returned `value(tag)`.
    pub fn settled(&self, program: &Program, value: impl Fn(Tag) -> u64) -> Cpu {
        let mut cpu = self.cpu.clone();
        let is_unissued = |tag| {
            matches!(self.segment.demand, Demand::Load | Demand::Atomic | Demand::Library)
                && tag == self.segment.tag
        };
        for (index, load) in self.in_flight.iter().flat_map(|in_flight| in_flight.loads).enumerate() {
            if let Some(pc) = load.filter(|_| !is_unissued(Tag(index as u8))) {
                cpu.deliver(program.instruction(pc), value(Tag(index as u8)));
            }
        }
        cpu
    }
}
