//! A core's in-order pipeline, between one demand on memory and the next.
//!
//! Its timing is relative: a miss or a wait freezes the whole pipeline. So what it does next depends
//! only on its state and on the value that it is given, which is what lets [`super::script`] cache it.

use super::Settings;
use super::scoreboard::{Cost, Front, Scoreboard};
use crate::cpu::{Cpu, Registers, Step};
use crate::model::Model;
use crate::program::{Access, FaultKind, Fence, Instruction, Kind, Op, Pc, Program, RegisterSet, set_bits};

/// Names one of the loads that a core under `rmo` has in flight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Tag(pub u8);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Tags(u16);

impl Tags {
    pub const LIMIT: usize = 16;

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
pub struct Stretch {
    pub cycles: u32,
    pub instructions: u32,
    pub demand: Demand,
    /// Under `rmo`: the loads that the demand depends on, and a load's own tag.
    pub depends: Tags,
    pub tag: Tag,
}

/// A program, decoded for one machine.
pub struct Timing<'a> {
    pub program: &'a Program,
    costs: Vec<Cost>,
    issue_width: u32,
    /// How many loads may be in flight; 0 if a load blocks.
    pub tags: u8,
    /// Whether to list the empty barriers that a stretch passes, for a journal.
    pub lists_slots: bool,
}

impl<'a> Timing<'a> {
    pub fn new(program: &'a Program, Settings { model, config, .. }: &Settings) -> Self {
        let cost = |instruction| Cost::new(instruction, config);
        Self {
            program,
            costs: program.code.iter().map(cost).collect(),
            issue_width: config.pipeline.issue_width,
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
        // Kept in locals while the stretch runs, so that they stay in the host's registers.
        let (mut front, mut instructions) = (self.scoreboard.front, 0);
        self.stretch.demand = match self.in_flight {
            Some(_) => self.run::<true>(timing, &mut front, &mut instructions),
            None => self.run::<false>(timing, &mut front, &mut instructions),
        };
        self.stretch.cycles = (front.clock - self.scoreboard.front.clock).min(u32::MAX.into()) as u32;
        (self.scoreboard.front, self.stretch.instructions) = (front, instructions);
    }

    #[inline(always)]
    fn run<const NON_BLOCKING: bool>(
        &mut self,
        timing: &Timing,
        front: &mut Front,
        instructions: &mut u32,
    ) -> Demand {
        let (program, costs, width) = (timing.program, &timing.costs[..], timing.issue_width);
        while *instructions < Self::PAUSE_AFTER {
            let pc = self.cpu.pc;
            if NON_BLOCKING && let Some(tag) = self.awaited(program.instruction(pc), timing) {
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
                    self.scoreboard.drain(front);
                    return Demand::Halt;
                }
                Err(kind) => {
                    self.site = self.cpu.site(program);
                    return Demand::Fault(kind);
                }
            };
            self.scoreboard.issue(front, cost, width, self.cpu.next_pc != pc.next().next());
            *instructions += 1;
            if NON_BLOCKING && self.track(pc, timing) {
                return Demand::Branch;
            }
            if let Some(demand) = demand {
                return demand;
            }
        }
        Demand::Pause
    }

    /// A load whose value must be known before `instruction` can run.
    fn awaited(&self, instruction: &Instruction, timing: &Timing) -> Option<Tag> {
        let in_flight = self.in_flight.as_ref()?;
        let needed = match instruction.op {
            Op::Save | Op::Restore | Op::Return | Op::Halt | Op::Boundary => RegisterSet::ALL,
            _ => instruction.sources() | instruction.destinations(),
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
        let depends = Tags(in_flight.depends.read(instruction.sources()).fold(0, |all, tags| all | tags.0));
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
        instruction.steers() && depends != Tags::default()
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
