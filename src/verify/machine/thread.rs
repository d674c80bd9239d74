//! A core's place in its program: its registers, and the memory that only it touches.

use super::{Context, Tint};
use crate::cpu::{Cpu, Step};
use crate::model::{EventId, Moment};
use crate::program::{Access, CoreId, Fault, FaultKind, Pc, Place, Region, RegisterSet, WordAddress};
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum End {
    Halted,
    Faulted(Fault),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Thread {
    pub core: CoreId,
    pub cpu: Cpu,
    /// The private words that differ from their initial values.
    pub private: BTreeMap<WordAddress, u64>,
    pub end: Option<End>,
    /// The shared access that the core has stopped at.
    pub next: Option<Access>,
    /// It stopped in a long run of private instructions, so that an endless one shows as a cycle.
    pub paused: bool,
    pub tinted: bool,
}

impl Thread {
    pub fn new(core: CoreId, context: &Context) -> Self {
        let (cpu, private) = (context.start.cpu(core), BTreeMap::new());
        Self { core, cpu, private, end: None, next: None, paused: false, tinted: false }
    }

    pub fn site(&self, context: &Context) -> Pc {
        self.cpu.site(context.program)
    }

    /// How many instructions to run before a pause: enough to pay for a copy of the state.
    pub fn patience(&self) -> usize {
        4096 + 4 * self.size()
    }

    /// Runs the next instruction, if the core can still run one and it is no access.
    #[inline]
    pub fn step(&mut self, context: &mut Context) -> Step {
        if self.end.is_some() {
            return Step::Halted;
        }
        let from = self.cpu.pc;
        let step = context.step(&mut self.cpu).unwrap_or_else(|kind| {
            self.fail(kind, self.site(context));
            Step::Halted
        });
        match step {
            Step::Halted => _ = self.end.get_or_insert(End::Halted),
            Step::Access(_) => {}
            Step::Private => self.moved_on(from, context),
            Step::Fence(fence) => {
                if let Some(journal) = &mut context.journal {
                    journal.pass(self.core, from, fence, context.now.time);
                }
                self.moved_on(from, context);
            }
        }
        step
    }

    /// Stops at a shared access.
    pub fn reach(&mut self, access: Access, context: &mut Context) {
        self.next = Some(access);
        if context.transition.advanced {
            context.transition.reached.push(access);
        }
    }

    /// Moves past a shared access that is performed at `moment`, or else later.
    pub fn pass(&mut self, access: &Access, found: u64, moment: Moment, context: &mut Context) -> EventId {
        let event = context.issue(self.core, self.site(context), *access);
        context.perform(event, found, moment);
        self.finish(access, found, context);
        event
    }

    /// Moves past a private access, and returns the word that it found.
    pub fn access_private(&mut self, access: &Access, context: &mut Context) -> u64 {
        let found = self.exchange_private(access, context);
        if context.journal.is_some()
            && matches!(context.program.image.region(access.word.address()), Region::Data | Region::Heap)
        {
            // Only a lone core has private data, and it does everything in order.
            context.now.order += 1;
            context.now.time += 1;
            self.pass(access, found, context.now, context);
        } else {
            self.finish(access, found, context);
        }
        found
    }

    /// Performs an access on private memory, and returns the word that it found.
    pub fn exchange_private(&mut self, access: &Access, context: &Context) -> u64 {
        let initial = || context.start.word(access.word);
        let found = self.private.get(&access.word).copied().unwrap_or_else(initial);
        match access.apply(found) {
            new if new == found => {}
            new if new == initial() => _ = self.private.remove(&access.word),
            new => _ = self.private.insert(access.word, new),
        }
        found
    }

    fn finish(&mut self, access: &Access, found: u64, context: &mut Context) {
        self.next = None;
        context.widths.notice(access);
        if let Err(kind) = access.check_not_freed(found) {
            return self.fail(kind, self.site(context));
        }
        let from = self.cpu.pc;
        self.cpu.finish_access(context.program, access, found);
        self.moved_on(from, context);
    }

    fn moved_on(&self, from: Pc, context: &mut Context) {
        context.transition.advanced = true;
        context.transition.looped |= self.cpu.pc <= from;
    }

    pub fn fail(&mut self, kind: FaultKind, pc: Pc) {
        self.end = Some(End::Faulted(Fault { core: self.core, pc, kind }));
        self.next = None;
    }

    /// The tints that the next shared access may have.
    pub fn tints(&self, context: &Context) -> &'static [Tint] {
        match (self.tinted, context.tinting) {
            (true, _) => &[Tint::Later],
            (false, true) => &[Tint::Plain, Tint::Head],
            (false, false) => &[Tint::Plain],
        }
    }

    /// The registers that can still matter.
    pub fn live(&self, context: &Context) -> RegisterSet {
        let observed = context.program.locations.iter().filter_map(|location| match location.place {
            Place::Register(core, register) if core == self.core => Some(register),
            _ => None,
        });
        match self.end {
            _ if !context.options.reductions.dead_registers => RegisterSet::ALL,
            None => context.liveness.at(context.program, &self.cpu),
            Some(End::Halted) => observed.fold(RegisterSet::NONE, |set, register| set | register),
            Some(End::Faulted(_)) => RegisterSet::NONE,
        }
    }

    /// Drops what can no longer matter, so that states which behave alike are equal.
    pub fn forget(&mut self, context: &Context) {
        self.cpu.registers.retain(self.live(context));
        if self.end.is_some() && context.program.cores.len() > 1 && context.program.finale.is_none() {
            self.private.clear();
        }
    }

    pub fn size(&self) -> usize {
        size_of::<Self>() + 128 * self.cpu.registers.depth() + 32 * self.private.len()
    }
}
