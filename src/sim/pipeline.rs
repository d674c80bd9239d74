//! A core's in-order pipeline, between one demand on memory and the next.
//!
//! Its timing is relative: a miss or a wait freezes the whole pipeline. So what it does next depends
//! only on its state and on the value that it is given, which is what lets [`super::script`] cache it.

use super::Settings;
use super::fusion::{Fusion, Run};
use super::scoreboard::{Cost, Scoreboard};
use crate::cpu::{Cpu, Registers, Step};
use crate::model::Model;
use crate::program::{Access, FaultKind, Fence, Kind, Op, Pc, Program, RegisterSet, set_bits};

/// Names one of the loads that a core under `rmo` has in flight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Tag(pub u8);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Tags(u16);

impl Tags {
    pub const LIMIT: usize = 16;
    const NONE: Self = Self(0);

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Tag> {
        set_bits(self.0.into()).map(Tag)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Demand {
    Load,
    Store,
    Atomic,
    Fence(Fence),
    /// Under `rmo`: an instruction needs the value of this load.
    Await(Tag),
    /// Under `rmo`: a branch depends on loads.
    Branch,
    /// A long run of private instructions stops for breath, so that a timeout is noticed.
    #[default]
    Pause,
    Halt,
    Fault(FaultKind),
}

/// A run of private instructions, and the demand that ends it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(C)] // In this order the two counts cannot be read as one word, which would stall the host.
pub struct Stretch {
    pub cycles: u32,
    pub demand: Demand,
    /// Under `rmo`: the loads that the demand depends on, and a load's own tag.
    pub depends: Tags,
    pub tag: Tag,
    pub instructions: u32,
}

/// A program, decoded for one machine.
pub struct Timing<'a> {
    pub program: &'a Program,
    costs: Vec<Cost>,
    issue_width: u32,
    fusion: Fusion,
    /// How many loads may be in flight; 0 if a load blocks.
    pub tags: u8,
    /// Whether to list the empty barriers that a stretch passes, for a journal.
    pub lists_slots: bool,
}

impl<'a> Timing<'a> {
    pub fn new(program: &'a Program, Settings { model, config, shortcuts, .. }: &Settings) -> Self {
        let costs: Vec<_> = program.code.iter().map(|instruction| Cost::new(instruction, config)).collect();
        let issue_width = config.pipeline.issue_width;
        Self {
            program,
            fusion: if shortcuts.fusion {
                Fusion::new(program, &costs, issue_width)
            } else {
                Fusion::default()
            },
            costs,
            issue_width,
            tags: if *model == Model::Rmo { config.rmo.loads as u8 } else { 0 },
            lists_slots: false,
        }
    }
}

/// The loads whose values have not been asked for yet, and what depends on which load.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct InFlight {
    loads: [Option<Pc>; Tags::LIMIT],
    unknown: RegisterSet,
    depends: Registers<Tags>,
    next: Tag,
}

impl InFlight {
    /// The loads that any of `registers` depends on.
    #[inline(always)]
    fn behind(&self, registers: RegisterSet) -> Tags {
        Tags(self.depends.read(registers & RegisterSet::ALL).fold(0, |all, tags| all | tags.0))
    }

    /// Whether a run would make no demand.
    #[inline(always)]
    fn lets_pass(&self, run: &Run) -> bool {
        (run.touched & self.unknown).is_empty() && self.behind(run.steering) == Tags::NONE
    }

    /// Follows dependence through arithmetic.
    #[inline(always)]
    fn follow(&mut self, cost: &Cost) {
        let tags = self.behind(cost.reads);
        cost.writes.iter().for_each(|register| self.depends[register] = tags);
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pipeline {
    pub cpu: Cpu,
    pub stretch: Stretch,
    /// The demand's access, if it has one, and its instruction.
    pub access: Access,
    pub site: Pc,
    scoreboard: Scoreboard,
    in_flight: Option<Box<InFlight>>,
    /// Empty barriers mark where a fence could go. They cost nothing.
    pub slots: Vec<Pc>,
}

impl Pipeline {
    const PAUSE_AFTER: u32 = 1024;

    pub fn start(cpu: Cpu, timing: &Timing) -> Self {
        let (stretch, access, site) = Default::default();
        let in_flight = (timing.tags > 0).then(Box::default);
        let mut pipeline = Self {
            cpu,
            stretch,
            access,
            site,
            scoreboard: Scoreboard::default(),
            in_flight,
            slots: Vec::new(),
        };
        pipeline.resume(0, timing);
        pipeline
    }

    /// Answers the demand, with the value that was read if it asked for one, and runs to the next.
    #[inline]
    pub fn resume(&mut self, value: u64, timing: &Timing) {
        let program = timing.program;
        match (self.stretch.demand, &mut self.in_flight) {
            (Demand::Load | Demand::Store | Demand::Atomic, in_flight) => {
                if in_flight.is_none() {
                    self.cpu.deliver(program.instruction(self.cpu.pc), value);
                }
                self.cpu.skip();
            }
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
        self.stretch.instructions = 0;
        self.stretch.demand = match self.in_flight {
            Some(_) => self.run::<true>(timing),
            None => self.run::<false>(timing),
        };
        self.stretch.cycles = (self.scoreboard.clock - began).min(u32::MAX.into()) as u32;
    }

    #[inline(always)]
    fn run<const NON_BLOCKING: bool>(&mut self, timing: &Timing) -> Demand {
        let (program, costs, width) = (timing.program, &timing.costs[..], timing.issue_width);
        while let room @ 1.. = Self::PAUSE_AFTER - self.stretch.instructions {
            let in_flight = self.in_flight.as_deref_mut().filter(|_| NON_BLOCKING);
            if let Some(run) = timing.fusion.ahead(&self.cpu, room)
                && in_flight.as_ref().is_none_or(|loads| loads.lets_pass(run))
            {
                let passed = timing.fusion.take(run, program, &mut self.cpu, &mut self.scoreboard);
                if let Some(loads) = in_flight.filter(|loads| loads.behind(run.touched) != Tags::NONE) {
                    passed.iter().for_each(|each| loads.follow(&each.cost));
                }
                self.stretch.instructions += passed.len() as u32;
                continue;
            }
            let pc = self.cpu.pc;
            if NON_BLOCKING && let Some(tag) = self.awaited(pc, timing) {
                return Demand::Await(tag);
            }
            let cost = &costs[pc.index()];
            let demand = match self.cpu.step(program) {
                Ok(Step::Private) => None,
                Ok(Step::Access(access)) => {
                    (self.access, self.site) = (access, self.cpu.site(program));
                    Some(match access.kind() {
                        Kind::Load => Demand::Load,
                        Kind::Store => Demand::Store,
                        Kind::Atomic => Demand::Atomic,
                    })
                }
                Ok(Step::Fence(Fence::NONE)) => {
                    self.slots.extend(timing.lists_slots.then_some(pc));
                    continue;
                }
                Ok(Step::Fence(fence)) => {
                    self.site = pc;
                    Some(Demand::Fence(fence))
                }
                Ok(Step::Halted) => {
                    self.scoreboard.drain();
                    return Demand::Halt;
                }
                Err(kind) => {
                    self.site = self.cpu.site(program);
                    return Demand::Fault(kind);
                }
            };
            self.scoreboard.issue(cost, width, self.cpu.next_pc != pc.next().next());
            self.stretch.instructions += 1;
            if NON_BLOCKING && self.track(pc, timing) {
                return Demand::Branch;
            }
            if let Some(demand) = demand {
                return demand;
            }
        }
        Demand::Pause
    }

    /// A load whose value must be known before the instruction at `pc` can run.
    #[inline(always)]
    fn awaited(&self, pc: Pc, timing: &Timing) -> Option<Tag> {
        let (in_flight, instruction) = (self.in_flight.as_ref()?, timing.program.instruction(pc));
        let needed = match instruction.op {
            Op::Save | Op::Restore | Op::Return | Op::Halt | Op::Boundary => RegisterSet::ALL,
            _ => timing.costs[pc.index()].touched(),
        };
        let needs_a_tag = instruction.access_kind().is_some_and(Kind::loads);
        if needs_a_tag && in_flight.loads[usize::from(in_flight.next.0)].is_some() {
            return Some(in_flight.next);
        }
        if (needed & in_flight.unknown).is_empty() {
            return None;
        }
        let writes_one = |pc: Pc| !(timing.program.instruction(pc).destinations() & needed).is_empty();
        in_flight.loads.iter().position(|load| load.is_some_and(writes_one)).map(|index| Tag(index as u8))
    }

    /// Follows dependence through an instruction, and says whether it is a branch on a load.
    fn track(&mut self, pc: Pc, timing: &Timing) -> bool {
        let Some(in_flight) = &mut self.in_flight else { return false };
        let instruction = timing.program.instruction(pc);
        let depends = in_flight.behind(timing.costs[pc.index()].reads);
        let mut result = depends;
        if instruction.access_kind().is_some_and(Kind::loads) {
            // The core waits for a tag's last load before it reuses the tag, which covers its dependants.
            let tag = in_flight.next;
            result = Tags(1 << tag.0);
            in_flight.depends.iter_mut().for_each(|tags| tags.0 &= !result.0);
            in_flight.loads[usize::from(tag.0)] = Some(pc);
            in_flight.unknown = in_flight.unknown | instruction.destinations();
            in_flight.next = Tag((tag.0 + 1) % timing.tags);
            self.stretch.tag = tag;
        }
        in_flight.depends.flow(instruction, result);
        self.stretch.depends = depends;
        instruction.steers() && depends != Tags::NONE
    }

    /// Restarts the clock at zero, so that states which will behave alike are equal.
    pub fn normalise(&mut self) {
        self.scoreboard.normalise();
    }

    /// The registers as they will be once every load in flight has returned `value(tag)`.
    pub fn settled(&self, program: &Program, value: impl Fn(Tag) -> u64) -> Cpu {
        let mut cpu = self.cpu.clone();
        let is_unissued =
            |tag| matches!(self.stretch.demand, Demand::Load | Demand::Atomic) && tag == self.stretch.tag;
        for (index, load) in self.in_flight.iter().flat_map(|in_flight| in_flight.loads).enumerate() {
            if let Some(pc) = load.filter(|_| !is_unissued(Tag(index as u8))) {
                cpu.deliver(program.instruction(pc), value(Tag(index as u8)));
            }
        }
        cpu
    }

    pub fn size(&self) -> usize {
        size_of::<Self>()
            + 160 * self.cpu.registers.depth()
            + self.in_flight.as_ref().map_or(0, |_| size_of::<InFlight>())
    }
}
