//! The words for an execution's accesses, addresses and values.

use super::library::LibraryCalls;
use super::{Action, ReadFrom, Step, StoreBuffer};
use crate::analysis::Subject;
use crate::model::{Event, EventId, Execution, Objects};
use crate::program::{Address, CoreId, FREED, Names, Pc, Program, Region, Value, Width};
use crate::report::notes;
use std::collections::BTreeSet;

pub struct Narrator<'a> {
    pub subject: &'a Subject,
    pub execution: &'a Execution,
    /// The addresses in stacks and heaps that are accessed.
    unnamed: BTreeSet<Address>,
    objects: Objects<'a>,
    pub(super) calls: LibraryCalls,
}

impl<'a> Narrator<'a> {
    pub fn new(subject: &'a Subject, execution: &'a Execution) -> Self {
        let is_unnamed = |address: &Address| {
            matches!(subject.program.image.region(*address), Region::Heap | Region::Stack(_))
        };
        let unnamed =
            execution.events.iter().map(|event| event.access.address()).filter(is_unnamed).collect();
        let objects = Objects::of(&subject.program, execution);
        let calls = LibraryCalls::new(subject, execution, &objects);
        Self { subject, execution, unnamed, objects, calls }
    }

    pub fn program(&self) -> &'a Program {
        &self.subject.program
    }

    pub fn event(&self, id: EventId) -> &'a Event {
        self.execution.event(id)
    }

    /// `core 0's load of flag1 (line 16)`
    pub fn name(&self, id: EventId) -> String {
        format!("{}'s {}", self.thread(id), self.description(id))
    }

    /// `core 1`, or with `main`, `thread 1`.
    pub fn thread(&self, id: EventId) -> String {
        let core = self.event(id).core;
        self.calls
            .thread(core, id)
            .map_or(format!("{} {core}", self.subject.agent()), |(number, _)| format!("thread {number}"))
    }

    /// Whether a step is the thread library's own.
    pub fn is_library(&self, step: &Step) -> bool {
        match step.act {
            Action::Barrier(_) => {
                step.pc >= self.program().runtime || self.program().instruction(step.pc).role.is_library()
            }
            _ => step.event.is_some_and(|id| self.event(id).access.role.is_library()),
        }
    }

    /// Whether a step is inside the library, and is not the one that stands for a call.
    pub fn is_hidden(&self, step: &Step) -> bool {
        let stands_for_a_call = step.act.is_instruction()
            && !matches!(step.act, Action::Barrier(_))
            && step.event.is_some_and(|id| self.calls.get(id).is_some());
        self.is_library(step) && !stands_for_a_call
    }

    /// `load of flag1 (line 16)`
    pub fn description(&self, id: EventId) -> String {
        let event = self.event(id);
        if event.access.role.is_library() && self.subject.is_while() {
            return format!("{} ({})", self.subject.synchronisation(event), self.line(event.pc));
        }
        if event.access.role.is_library() {
            let effect = self.calls.get(id).map_or(String::new(), |phrase| format!(" that {phrase}"));
            return format!("call{effect} ({})", self.line(event.pc));
        }
        let what = notes::access_to(event.access.kind());
        format!("{what} {} ({})", self.address(id), self.line(event.pc))
    }

    /// `line 16`
    pub fn line(&self, pc: Pc) -> String {
        self.subject.line(pc)
    }

    /// The statement at [`Narrator::line`], with single spaces.
    pub fn statement(&self, pc: Pc) -> String {
        self.subject.spaced_statement(pc)
    }

    fn names(&self, id: EventId) -> Names<'_> {
        self.objects.names(self.program(), self.execution, id)
    }

    /// The name in C of what an access touches.
    pub fn c_address(&self, id: EventId) -> Option<String> {
        let access = self.event(id).access;
        self.names(id).location(access.address(), access.width())
    }

    pub fn address(&self, id: EventId) -> String {
        self.c_address(id).unwrap_or_else(|| self.plain_address(id))
    }

    /// A symbol with an offset, or a place in a stack or a heap.
    pub fn plain_address(&self, id: EventId) -> String {
        self.program().address_name(self.event(id).access.address())
    }

    /// What `bits` mean in the memory that an access touches.
    pub fn value(&self, id: EventId, bits: u64) -> Value {
        let (names, access) = (self.names(id), self.event(id).access);
        let pointer =
            || names.pointer(bits, None).filter(|_| access.width() == Width::Extended).map(Value::Symbol);
        let in_c = names.value(access.address(), access.width(), bits).or_else(pointer);
        in_c.filter(|_| bits != FREED).unwrap_or_else(|| self.plain_value(bits, access.width()))
    }

    /// A number, or the plain address that it points at.
    pub fn plain_value(&self, bits: u64, width: Width) -> Value {
        /// A number this close below an accessed address is taken to point at its structure.
        const STRUCTURE: u64 = 256;
        let above = self.unnamed.range(Address(bits)..).next();
        match above {
            _ if bits == FREED => Value::Symbol("freed".into()),
            Some(field) if field.0 - bits < STRUCTURE => Value::Symbol(Address(bits).to_string()),
            _ => self.program().value(bits, width, width >= Width::Word),
        }
    }

    pub fn read(&self, id: EventId) -> Option<Value> {
        self.event(id).read().map(|bits| self.value(id, bits))
    }

    pub fn written(&self, id: EventId) -> Option<Value> {
        self.event(id).written().map(|bits| self.value(id, bits))
    }

    /// `x=1` for a store.
    pub fn entry(&self, store: EventId) -> String {
        self.written(store).map_or(String::new(), |value| format!("{}={value}", self.address(store)))
    }

    /// `R x=0`, `W x=1` or `RW x=0→1`, as the literature labels events.
    pub fn label(&self, id: EventId) -> String {
        if self.event(id).access.role.is_library() {
            let unnamed = if self.subject.is_while() {
                self.subject.synchronisation(self.event(id))
            } else {
                "library call".into()
            };
            return self.calls.get(id).map_or(unnamed, String::from);
        }
        let address = self.address(id);
        match (self.read(id), self.written(id)) {
            (Some(read), Some(written)) => format!("RW {address}={read}→{written}"),
            (Some(read), None) => format!("R {address}={read}"),
            (None, _) => format!("W {}", self.entry(id)),
        }
    }

    /// In a few words, such as `from core 1, line 12`.
    pub fn source(&self, source: ReadFrom) -> String {
        let writer = |store| format!("{}, {}", self.thread(store), self.line(self.event(store).pc));
        match source {
            ReadFrom::Initial => "initial".into(),
            ReadFrom::Memory(store) => format!("from {}", writer(store)),
            ReadFrom::OwnBuffer(_) => "from own buffer".into(),
            ReadFrom::SharedBuffer(store) => format!("from {}, in a shared buffer", writer(store)),
            ReadFrom::Old(None) => "an old value: the initial one".into(),
            ReadFrom::Old(Some(store)) => format!("an old value, from {}", writer(store)),
            ReadFrom::Several => "from several stores".into(),
        }
    }

    /// The cores whose stores go through a buffer.
    pub fn owners(&self, holder: StoreBuffer) -> Vec<CoreId> {
        let tree = self.execution.topology.as_ref();
        let owns = |&core: &CoreId| match holder {
            StoreBuffer::Core(owner) => owner == core,
            StoreBuffer::Shared(node) => tree.is_some_and(|tree| tree.path(core).contains(&node)),
        };
        self.program().core_ids().filter(owns).collect()
    }

    /// `buffer`, or `shared 0+1` for the one that cores 0 and 1 share.
    pub fn holder(&self, holder: StoreBuffer) -> String {
        let owners: Vec<_> = self.owners(holder).iter().map(CoreId::to_string).collect();
        if let StoreBuffer::Core(_) = holder {
            "buffer".into()
        } else {
            format!("shared {}", owners.join("+"))
        }
    }
}
