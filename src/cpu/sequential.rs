//! Sequential execution of `setup`, before the cores start, of `main` while it is alone, and of `final`.

use super::{Cpu, Step};
use crate::program::{
    Access, Action, Bytes, CoreId, Entry, Fault, FaultKind, Pc, Place, Program, Register, Role, WordAddress,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// Plain memory, by words.
pub trait Memory {
    fn read(&mut self, word: WordAddress) -> u64;
    /// Performs `store`, which found `old`.
    fn write(&mut self, store: &Access, old: u64);
}

/// An overlay: the words that have been written, above a memory that `underlying` reads.
pub struct Words<F> {
    pub written: FxHashMap<WordAddress, u64>,
    /// The address and width of each store, without its value.
    pub stores: FxHashSet<Access>,
    underlying: F,
}

impl<F: FnMut(WordAddress) -> u64> Words<F> {
    pub fn over(underlying: F) -> Self {
        Self { written: FxHashMap::default(), stores: FxHashSet::default(), underlying }
    }
}

impl<F: FnMut(WordAddress) -> u64> Memory for Words<F> {
    fn read(&mut self, word: WordAddress) -> u64 {
        self.written.get(&word).copied().unwrap_or_else(|| (self.underlying)(word))
    }

    fn write(&mut self, store: &Access, old: u64) {
        self.written.insert(store.word, store.apply(old));
        self.stores.insert(Access { action: Action::Store(0), ..*store });
    }
}

/// Why `setup` or `final` did not return.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stopped {
    Fault(Fault),
    /// It ran [`Start::STEP_LIMIT`] instructions.
    TooLong,
}

/// A program with its `setup` done: what every execution starts from.
#[derive(Clone)]
pub struct Start<'a> {
    pub program: &'a Program,
    /// Set if `setup` did not return, which ends every execution.
    pub stopped: Option<Stopped>,
    written: FxHashMap<WordAddress, u64>,
    /// Where `setup` stored.
    pub stores: FxHashSet<Access>,
    /// Core 0, if it has already run the part of `main` that no other thread can see.
    main: Option<Cpu>,
}

impl<'a> Start<'a> {
    /// The most instructions that `setup` or `final` may run.
    pub const STEP_LIMIT: u64 = 10_000_000;

    pub fn new(program: &'a Program) -> Self {
        let mut memory = Words::over(|word| program.image.word(word));
        let run = |setup| run_sequentially(program, CoreId::SETUP, setup, &mut memory).err();
        let stopped = program.setup.as_ref().and_then(run);
        Self { program, stopped, written: memory.written, stores: memory.stores, main: None }
    }

    /// The start of a search. If `skips_prologue`, `main` has run as far as it is alone and makes no choice.
    /// That loses no outcome, because creating a thread releases all the stores so far. It saves the states in
    /// which they are still buffered, of which there could be more than a buffer holds.
    pub fn for_search(program: &'a Program, skips_prologue: bool) -> Self {
        if program.threads.is_none() || !skips_prologue {
            return Self::new(program);
        }
        let mut memory = Words::over(|word| program.image.word(word));
        let main = Some(run_prologue(program, &mut memory, |_, _, _| {}));
        Self { program, stopped: None, written: memory.written, stores: memory.stores, main }
    }

    /// Calls `visit` with the site of each access that was skipped, the access, and the word that it found.
    pub fn replay_prologue(&self, visit: impl FnMut(Pc, Access, u64)) {
        if self.main.is_some() {
            run_prologue(self.program, &mut Words::over(|word| self.program.image.word(word)), visit);
        }
    }

    pub fn word(&self, word: WordAddress) -> u64 {
        self.written.get(&word).copied().unwrap_or_else(|| self.program.image.word(word))
    }

    /// The words that `setup` wrote, in no order.
    pub fn written(&self) -> impl Iterator<Item = u64> {
        self.written.values().copied()
    }

    pub fn cpu(&self, core: CoreId) -> Cpu {
        match &self.main {
            Some(main) if core.index() == 0 => main.clone(),
            _ => Cpu::new(core, &self.program.cores[core.index()]),
        }
    }

    /// Runs `final`, then reads every one of [`Program::locations`] into `values`. Returns how
    /// many instructions that took.
    #[inline(always)]
    pub fn finish(
        &self,
        memory: &mut impl Memory,
        register: impl Fn(CoreId, Register) -> u64,
        values: &mut Vec<u64>,
    ) -> Result<u64, Stopped> {
        let steps = match &self.program.finale {
            Some(finale) => run_sequentially(self.program, CoreId::FINAL, finale, memory)?,
            None => 0,
        };
        values.resize(self.program.locations.len(), 0);
        for (value, location) in values.iter_mut().zip(&self.program.locations) {
            *value = match location.place {
                Place::Register(core, name) => location.width.truncate(register(core, name)),
                Place::Memory(address) => {
                    Bytes::at(address, location.width).extract(memory.read(address.word()))
                }
            };
        }
        Ok(steps)
    }
}

/// Runs `main` up to the first instruction that is left to an engine.
fn run_prologue(program: &Program, memory: &mut impl Memory, mut visit: impl FnMut(Pc, Access, u64)) -> Cpu {
    const MOST_STEPS: u64 = 1_000_000;
    let mut cpu = Cpu::new(CoreId::new(0), &program.cores[0]);
    for _ in 0..MOST_STEPS {
        match cpu.step(program) {
            Ok(Step::Private | Step::Fence(_)) => {}
            Ok(Step::Halted) | Err(_) => break,
            Ok(Step::Access(access)) => {
                let old = memory.read(access.word);
                if needs_an_engine(&access, old) || access.check_not_freed(old).is_err() {
                    break;
                }
                if access.kind().stores() {
                    memory.write(&access, old);
                }
                visit(cpu.site(program), access, old);
                cpu.finish_access(program, &access, old);
            }
        }
    }
    cpu
}

fn needs_an_engine(access: &Access, found: u64) -> bool {
    matches!(access.role, Role::Create | Role::End)
        || access.role.is_nondeterministic()
        || access.waits_at(found)
}

fn run_sequentially(
    program: &Program,
    core: CoreId,
    entry: &Entry,
    memory: &mut impl Memory,
) -> Result<u64, Stopped> {
    let mut cpu = Cpu::new(core, entry);
    let fault = |cpu: &Cpu, kind| Stopped::Fault(Fault { core, pc: cpu.site(program), kind });
    for steps in 0..Start::STEP_LIMIT {
        match cpu.step(program).map_err(|kind| fault(&cpu, kind))? {
            Step::Private | Step::Fence(_) => {}
            Step::Halted => return Ok(steps),
            Step::Access(access) => {
                let old = memory.read(access.word);
                if needs_an_engine(&access, old) {
                    return Err(fault(&cpu, FaultKind::Unsupported));
                }
                access.check_not_freed(old).map_err(|kind| fault(&cpu, kind))?;
                if access.kind().stores() {
                    memory.write(&access, old);
                }
                cpu.finish_access(program, &access, old);
            }
        }
    }
    Err(Stopped::TooLong)
}
