//! Sequential execution of `setup`, before the cores start, and of `final`, after they stop.

use super::{Cpu, Step};
use crate::program::{Access, Action, Bytes, CoreId, Entry, Fault, Place, Program, Register, WordAddress};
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
}

impl<'a> Start<'a> {
    /// The most instructions that `setup` or `final` may run.
    pub const STEP_LIMIT: u64 = 10_000_000;

    pub fn new(program: &'a Program) -> Self {
        let mut memory = Words::over(|word| program.image.word(word));
        let run = |setup| run_sequentially(program, CoreId::SETUP, setup, &mut memory).err();
        let stopped = program.setup.as_ref().and_then(run);
        Self { program, stopped, written: memory.written, stores: memory.stores }
    }

    pub fn word(&self, word: WordAddress) -> u64 {
        self.written.get(&word).copied().unwrap_or_else(|| self.program.image.word(word))
    }

    /// The words that `setup` wrote, in no order.
    pub fn written(&self) -> impl Iterator<Item = u64> {
        self.written.values().copied()
    }

    pub fn cpu(&self, core: CoreId) -> Cpu {
        Cpu::new(core, &self.program.cores[core.index()])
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
