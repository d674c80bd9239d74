//! The words for an execution's accesses, addresses and values.

use super::{Holder, Source};
use crate::model::{Event, EventId, Execution};
use crate::program::{Address, Dialect, FREED, Kind, Pc, Program, Region, Width};
use crate::report::Subject;
use std::collections::BTreeSet;

pub struct Narrator<'a> {
    pub subject: &'a Subject,
    pub execution: &'a Execution,
    /// The addresses in stacks and heaps that are accessed.
    unnamed: BTreeSet<Address>,
}

impl<'a> Narrator<'a> {
    pub fn new(subject: &'a Subject, execution: &'a Execution) -> Self {
        let is_unnamed = |address: &Address| {
            matches!(subject.program.image.region(*address), Region::Heap | Region::Stack(_))
        };
        let unnamed =
            execution.events.iter().map(|event| event.access.address()).filter(is_unnamed).collect();
        Self { subject, execution, unnamed }
    }

    pub fn program(&self) -> &'a Program {
        &self.subject.program
    }

    pub fn event(&self, id: EventId) -> &'a Event {
        self.execution.event(id)
    }

    /// `core 0's load of flag1 (line 16)`
    pub fn name(&self, id: EventId) -> String {
        format!("core {}'s {}", self.event(id).core, self.deed(id))
    }

    /// `load of flag1 (line 16)`
    pub fn deed(&self, id: EventId) -> String {
        let event = self.event(id);
        let what = match event.access.kind() {
            Kind::Load => "load of",
            Kind::Store => "store to",
            Kind::Atomic => "atomic on",
        };
        format!("{what} {} ({})", self.address(id), self.line(event.pc))
    }

    /// `line 16`
    pub fn line(&self, pc: Pc) -> String {
        let program = self.program();
        let is_assembly_of_c = program.dialect == Dialect::CompiledC && program.origin(pc).c_line.is_none();
        format!("{}line {}", if is_assembly_of_c { "assembly " } else { "" }, program.line(pc))
    }

    /// The statement at [`Narrator::line`], with single spaces.
    pub fn statement(&self, pc: Pc) -> String {
        self.subject.statement(pc).split_whitespace().collect::<Vec<_>>().join(" ")
    }

    pub fn address(&self, id: EventId) -> String {
        self.program().address_name(self.event(id).access.address())
    }

    /// A number, or the name of what it points at.
    pub fn value(&self, bits: u64, width: Width) -> String {
        /// A number this close below an accessed address is taken to point at its structure.
        const STRUCTURE: u64 = 256;
        let above = self.unnamed.range(Address(bits)..).next();
        match above {
            _ if bits == FREED => "freed".into(),
            Some(field) if field.0 - bits < STRUCTURE => Address(bits).to_string(),
            _ => self.program().value(bits, width, width >= Width::Word).to_string(),
        }
    }

    pub fn read(&self, id: EventId) -> Option<String> {
        self.event(id).read().map(|bits| self.value(bits, self.event(id).access.width()))
    }

    pub fn written(&self, id: EventId) -> Option<String> {
        self.event(id).written().map(|bits| self.value(bits, self.event(id).access.width()))
    }

    /// `x=1` for a store.
    pub fn entry(&self, store: EventId) -> String {
        format!("{}={}", self.address(store), self.written(store).unwrap_or_default())
    }

    /// `R x=0`, `W x=1` or `RW x=0→1`, as the literature labels events.
    pub fn label(&self, id: EventId) -> String {
        let address = self.address(id);
        match (self.read(id), self.written(id)) {
            (Some(read), Some(written)) => format!("RW {address}={read}→{written}"),
            (Some(read), None) => format!("R {address}={read}"),
            (None, _) => format!("W {}", self.entry(id)),
        }
    }

    /// In a few words, such as `from core 1, line 12`.
    pub fn source(&self, source: Source) -> String {
        let writer = |store| format!("core {}, {}", self.event(store).core, self.line(self.event(store).pc));
        match source {
            Source::Initial => "initial".into(),
            Source::Memory(store) => format!("from {}", writer(store)),
            Source::OwnBuffer(_) => "from own buffer".into(),
            Source::SharedBuffer(store) => format!("from {}, in a shared buffer", writer(store)),
            Source::Old(None) => "an old value: the initial one".into(),
            Source::Old(Some(store)) => format!("an old value, from {}", writer(store)),
            Source::Several => "from several stores".into(),
        }
    }

    /// `buffer`, or `shared 0+1` for the one that cores 0 and 1 share.
    pub fn holder(&self, holder: Holder) -> String {
        let (Holder::Shared(node), Some(topology)) = (holder, &self.execution.topology) else {
            return "buffer".into();
        };
        let cores = self.program().core_ids().filter(|&core| topology.path(core).contains(&node));
        format!("shared {}", cores.map(|core| core.to_string()).collect::<Vec<_>>().join("+"))
    }
}
