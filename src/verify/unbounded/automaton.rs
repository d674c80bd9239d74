//! Each core as an automaton over operations on memory. It is built as the search needs it, by running
//! the machine code, and is finite if the core has finitely many states.

use super::buffers::has_queues;
use crate::cpu::Step;
use crate::model::{EventId, Model, Moment};
use crate::program::{Access, Action, CoreId, Fault, Fence, Kind, Pc, Region};
use crate::verify::explicit::{Context, Interner, MoveEffects, Thread};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

/// What a core does next that its buffers or memory must know of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    Access(Access),
    Fence(Fence),
    /// The core has made an access to private memory. It has no effect, but a barrier can order it.
    Private(Access),
    /// The core has paused, for a claim or in a long run of local steps.
    Resume,
    End,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Core {
    pub thread: Thread,
    pub next: Operation,
    /// Whether a `#StoreLoad` has been passed since the last load, so that a private load must wait.
    follows_store_load: bool,
}

/// The bits of `fence` that order something which `model` does not.
fn effective(fence: Fence, model: Model) -> Fence {
    let fence = fence.effective();
    let useful = match model {
        Model::Sc => Fence::NONE,
        Model::Ibm370 => Fence::STORE_LOAD,
        Model::Tso => Fence::STORE_LOAD | Fence::LOOKASIDE,
        Model::Pso => Fence::STORE_LOAD | Fence::LOOKASIDE | Fence::STORE_STORE,
        _ => Fence::STORE_LOAD | Fence::LOOKASIDE | Fence::STORE_STORE | Fence::LOAD_LOAD,
    };
    Fence(fence.0 & useful.0)
}

/// An access to private memory, as far as order goes: it shares a byte with nothing.
fn private_access(kind: Kind) -> Access {
    Access { action: if kind == Kind::Load { Action::Load } else { Action::Store(0) }, ..Access::default() }
}

impl Core {
    pub fn start(core: CoreId, context: &mut Context) -> Self {
        let mut core = Self {
            thread: Thread::new(core, context.rules),
            next: Operation::Resume,
            follows_store_load: false,
        };
        if !core.thread.paused {
            core.run_local_steps(context, &mut MoveEffects::default());
        }
        core
    }

    /// Completes the next operation, which found the word `found` at `moment` if it is an access.
    pub fn advance(&mut self, found: u64, moment: Moment, context: &mut Context) -> (EventId, MoveEffects) {
        let (mut event, mut effects) = (EventId::default(), MoveEffects::default());
        self.thread.paused = false;
        if let Operation::Access(access) = self.next {
            self.follows_store_load &= !access.kind().loads();
            event = self.thread.retire(&access, found, moment, context, &mut effects);
        }
        self.run_local_steps(context, &mut effects);
        (event, effects)
    }

    fn run_local_steps(&mut self, context: &mut Context, effects: &mut MoveEffects) {
        let next = (0..self.thread.quantum()).find_map(|_| self.local_step(context, effects));
        self.next = next.unwrap_or(Operation::Resume);
        self.thread.clear_dead_state(context);
    }

    /// Runs one instruction, unless it is a shared access. Returns the operation that ends the run.
    fn local_step(&mut self, context: &mut Context, effects: &mut MoveEffects) -> Option<Operation> {
        let rules = context.rules;
        if self.thread.must_pause(rules, effects) {
            return Some(Operation::Resume);
        }
        match self.thread.step(context, effects) {
            Step::Halted => Some(Operation::End),
            Step::Private => None,
            Step::Fence(fence) => {
                let fence = effective(fence, rules.model);
                self.follows_store_load |= fence.has(Fence::STORE_LOAD) && has_queues(rules.model);
                (!fence.is_empty()).then_some(Operation::Fence(fence))
            }
            Step::Access(access) if self.is_private(&access, context) => {
                self.thread.retire_private(&access, context, effects);
                // A private store is performed as early as it may be. Only under `nsw` can a later
                // load be earlier still. One note of it stands for a whole run of local steps.
                let note = Operation::Private(private_access(access.kind()));
                let matters = match access.kind() {
                    Kind::Load => std::mem::take(&mut self.follows_store_load),
                    _ => rules.model == Model::Nsw && self.next != note,
                };
                (matters && !rules.is_single_threaded).then_some(note)
            }
            Step::Access(access) => Some(Operation::Access(access)),
        }
    }

    /// Where a load can wait for a store to its own address, the stack is treated like shared memory.
    fn is_private(&self, access: &Access, context: &mut Context) -> bool {
        let rules = context.rules;
        let is_constant = rules.program.image.region(access.word.address()) == Region::Constant;
        (is_constant || rules.is_single_threaded || !rules.buffers_private_stores)
            && context.is_private(self.thread.core, access)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LocalId(pub u32);

#[derive(Clone, Copy)]
pub struct Successor {
    pub local: LocalId,
    /// Whether the core jumped backwards.
    pub looped: bool,
}

pub struct Automaton {
    cores: Interner<Core>,
    successors: FxHashMap<(LocalId, u64), Successor>,
    /// The loads that each core has been seen to make. A history holds readings for these alone, so a
    /// search counts only if it met no other.
    pub loads: Vec<BTreeSet<Access>>,
    pub len: usize,
}

impl Automaton {
    pub fn new(cores: usize) -> Self {
        Self {
            cores: Interner::new(),
            successors: FxHashMap::default(),
            loads: vec![BTreeSet::new(); cores],
            len: 0,
        }
    }

    #[inline]
    pub fn core(&self, id: LocalId) -> &Core {
        self.cores.get(id.0)
    }

    pub fn intern(&mut self, core: &Core, context: &mut Context) -> LocalId {
        let (id, is_new) = self.cores.intern(core, |core| core.thread.size() - size_of::<Thread>());
        if is_new {
            self.len += 1;
            context.budget.steps += core.thread.size() as u64 / 16;
            if let Operation::Access(load) = core.next
                && load.kind() == Kind::Load
            {
                self.loads[core.thread.core.index()].insert(load);
            }
        }
        LocalId(id)
    }

    pub fn successor(&mut self, id: LocalId, found: u64, context: &mut Context) -> Successor {
        if let Some(&known) = self.successors.get(&(id, found)) {
            return known;
        }
        let mut core = self.core(id).clone();
        let (_, effects) = core.advance(found, Moment::default(), context);
        let successor = Successor { local: self.intern(&core, context), looped: effects.looped };
        self.successors.insert((id, found), successor);
        successor
    }

    /// The state of a core after one of its queued stores has faulted.
    pub fn failed(&mut self, id: LocalId, fault: Fault, context: &mut Context) -> LocalId {
        let mut core = Core { next: Operation::End, ..self.core(id).clone() };
        core.thread.fail(fault.kind, fault.pc);
        self.intern(&core, context)
    }

    /// Whether a core that waits for a store may read its history, before a barrier empties it.
    pub fn may_read_past(&mut self, mut id: LocalId, context: &mut Context) -> bool {
        const LOOKAHEAD: usize = 8;
        for step in 0..LOOKAHEAD {
            match self.core(id).next {
                Operation::Access(access) if access.kind() != Kind::Store => {
                    return access.kind() == Kind::Load;
                }
                // Under `nsw` the barrier drops only what is older than a store, such as the awaited one.
                Operation::Fence(fence)
                    if fence.has(Fence::STORE_LOAD) && (step == 0 || context.rules.model != Model::Nsw) =>
                {
                    return false;
                }
                Operation::End => return false,
                _ => id = self.successor(id, 0, context).local,
            }
        }
        true
    }

    /// An instruction at which a core has many states, as it has in a loop that counts.
    pub fn busiest_instruction(&self, context: &Context) -> Option<(CoreId, Pc)> {
        const MANY: usize = 256;
        let mut counts = BTreeMap::<_, usize>::new();
        for thread in (0..self.len as u32).map(|id| &self.cores.get(id).thread).filter(|it| it.end.is_none())
        {
            *counts.entry((thread.core, thread.site(context.rules))).or_default() += 1;
        }
        counts
            .into_iter()
            .filter(|&(_, count)| count >= MANY)
            .max_by_key(|&(_, count)| count)
            .map(|(at, _)| at)
    }

    pub fn bytes(&self) -> usize {
        self.cores.bytes() + 32 * self.successors.capacity()
    }
}
