//! A static taint analysis of where a loaded value can flow. It tells a reduction when the load can be moved
//! in an execution without changing what its core can speculate.

use crate::cpu::{Cpu, Registers};
use crate::program::{Alu, Fence, Kind, Op, Pc, Program, Test};
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Hazard {
    /// The value steers an address, ahead of a store that may pass the load.
    ///
    /// A stubborn set may hold a core's next load without its speculative moves, if no other core is known to
    /// write the word. But a store that passes the load could be what makes another core write it, so the search
    /// must still reach that store after the load. It does, unless the value leads to a fault or an alias on the
    /// way. A branch on the value, or a `#LoadStore`, ends the hazard, since no later store can pass the load.
    HideAStore,
    /// A later load depends on the value, and no `#LoadLoad` comes first.
    FeedALoad,
}

/// Whether a register depends on the load. Through memory, that is not known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Taint {
    #[default]
    Clean,
    Maybe,
    Surely,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Path {
    pc: Pc,
    next_pc: Pc,
    registers: Registers<Taint>,
    is_in_memory: bool,
    /// Whether the value has been an address or a divisor.
    has_steered: bool,
}

pub struct AddressFlow {
    returns_are_known: bool,
    known: FxHashMap<(Hazard, Pc, Pc), bool>,
}

impl AddressFlow {
    /// Past this many states of its paths, a load is taken to have the hazard.
    const MOST_STATES: usize = 2048;

    pub fn new(returns_are_known: bool) -> Self {
        Self { returns_are_known, known: FxHashMap::default() }
    }

    /// Whether the access that `cpu` is at may have the hazard.
    pub fn may(&mut self, hazard: Hazard, program: &Program, cpu: &Cpu) -> bool {
        *self.known.entry((hazard, cpu.pc, cpu.next_pc)).or_insert_with(|| {
            let mut registers = Registers::default();
            registers.flow(program.instruction(cpu.pc), Taint::Surely);
            let (pc, next_pc) = (cpu.next_pc, cpu.next_pc.next());
            let mut open = vec![Path { pc, next_pc, registers, is_in_memory: false, has_steered: false }];
            let mut seen = FxHashSet::default();
            while let Some(path) = open.pop() {
                if seen.insert(path.clone())
                    && (seen.len() > Self::MOST_STATES
                        || !path.step(hazard, program, self.returns_are_known, &mut open))
                {
                    return true;
                }
            }
            false
        })
    }
}

impl Path {
    /// Adds the paths that go on from this one to `open`. Returns false if this step may be the hazard.
    fn step(
        mut self,
        hazard: Hazard,
        program: &Program,
        returns_are_known: bool,
        open: &mut Vec<Self>,
    ) -> bool {
        let Some(instruction) = program.code.get(self.pc.index()) else { return true };
        let taint_of = |registers| self.registers.read(registers).max().unwrap_or_default();
        let (mut taint, address) = (taint_of(instruction.sources()), taint_of(instruction.address_sources()));
        let is_spent = !self.is_in_memory && self.registers.iter_mut().all(|it| *it == Taint::Clean);
        let (barrier, is_decided) = match hazard {
            Hazard::HideAStore => (Fence::LOAD_STORE, instruction.steers() && taint == Taint::Surely),
            Hazard::FeedALoad => (Fence::LOAD_LOAD, false),
        };
        if (is_spent && !self.has_steered) || is_decided {
            return true;
        }
        if let Some(kind) = instruction.access_kind() {
            let is_hazard = match hazard {
                Hazard::HideAStore => kind.stores() && self.has_steered && taint != Taint::Surely,
                Hazard::FeedALoad => address != Taint::Clean || (kind == Kind::Load && self.is_in_memory),
            };
            if is_hazard {
                return false;
            }
            self.has_steered |= address != Taint::Clean;
            // A load of what an atomic wrote has to follow that atomic in any case.
            let is_tracked = kind == Kind::Store || (kind, hazard) == (Kind::Atomic, Hazard::HideAStore);
            self.is_in_memory |= is_tracked && taint != Taint::Clean;
            taint = taint.max(if self.is_in_memory && kind != Kind::Store { Taint::Maybe } else { taint });
        }
        let after = self.next_pc.next();
        let places = match instruction.op {
            Op::Halt | Op::Trap(Test::Always, _) => return true,
            Op::Membar(fence) if fence.effective().has(barrier) => {
                return true;
            }
            Op::Branch { test: Test::Always, annul: true, target } => vec![(target, target.next())],
            Op::Branch { test: Test::Always, target, .. } | Op::Call(target) => vec![(self.next_pc, target)],
            Op::Branch { annul: true, target, .. } => vec![(self.next_pc, target), (after, after.next())],
            Op::Branch { target, .. } => vec![(self.next_pc, target), (self.next_pc, after)],
            Op::Jump | Op::Return if instruction.is_return() && returns_are_known => {
                let sites = (0..program.code.len() as u32).map(Pc).filter(|&pc| program.is_return_site(pc));
                sites.map(|site| (self.next_pc, site)).collect()
            }
            Op::Jump | Op::Return => return false,
            _ => vec![(self.next_pc, after)],
        };
        self.has_steered |= taint != Taint::Clean && may_fault(instruction.op);
        self.registers.flow(instruction, taint);
        open.extend(places.into_iter().map(|(pc, next_pc)| Self { pc, next_pc, ..self.clone() }));
        true
    }
}

fn may_fault(op: Op) -> bool {
    match op {
        Op::Alu(alu) | Op::AluCc(alu) => matches!(alu, Alu::Sdivx | Alu::Udivx | Alu::Sdiv | Alu::Udiv),
        _ => matches!(op, Op::Save | Op::Allocate),
    }
}
