//! What the engines and the reports know of the thread library in `isa/threads.s`.
//!
//! Every core runs from time zero. Core 0 calls `main`, and each other core waits for a start function.
//! The state of each thread is in memory, in its core's record.

use super::{Access, Address, CoreId, Entry, Outcome, Pc, Program, Register, Role, Value, WordAddress};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ops::Range;

#[derive(Clone, Debug)]
pub struct Threads {
    /// Where the cores' records start.
    pub records: Address,
    /// The constant word that tells `pthread_create` how many cores there are.
    pub core_count: Address,
    /// Where each core but the first starts.
    pub idle: Pc,
    /// The named labels of the text, which the library may be asked to call.
    pub functions: BTreeMap<Pc, String>,
    /// The word that holds one more than the core that is in an atomic section, if the program has any.
    pub atomic_owner: Option<Address>,
    /// Whether the program can be over while a thread is still running: it calls `exit`, or detaches one.
    pub may_abandon_threads: bool,
    /// Whether the program uses `rand`, and whether it reads a clock that stands still.
    pub uses_rand: bool,
    pub has_still_clock: bool,
    /// The part of `printf` that formats, and where it goes when it is done.
    pub formatter: Option<Range<Pc>>,
    /// The location of what is printed, if that is observed. The text is in the last locations of all.
    pub stdout: Option<usize>,
    /// The start function of each core, if it was seen to run only one thread, created by `main`.
    pub starts: Vec<Option<Pc>>,
}

/// How far a program with `main` has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Progress {
    Running,
    /// Only detached threads have yet to end. If they never do, that is no hang.
    OnlyDetached,
    Finished,
}

/// A thread that is blocked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Wait {
    pub core: CoreId,
    /// The user's call.
    pub pc: Pc,
    pub role: Role,
    /// The lock, semaphore, condition variable or barrier.
    pub object: Address,
    /// The core that holds the lock, or that is being joined.
    pub holder: Option<CoreId>,
}

impl Threads {
    /// The most threads that one core may create in one execution.
    pub const CREATION_LIMIT: u64 = 10_000;
    /// The most bytes of standard output that an outcome holds.
    pub const STDOUT_LIMIT: usize = 256;
    const RECORD_SIZE: u64 = 64;
    /// The place of the status in a record, and two of its bits.
    const STATUS: u64 = 8;
    const RUNNING: u64 = 1;
    const DETACHED: u64 = 2;
    /// Set in the status of `main` if it left by `pthread_exit`, which waits for detached threads too.
    const LINGERS: u64 = 16;
    /// The bits of a lock's word that hold one more than the core of its owner.
    const OWNER: u64 = 0x7f;

    /// The core whose record holds `address`.
    pub fn core_of(&self, address: Address) -> Option<CoreId> {
        let index = address.0.wrapping_sub(self.records.0) / Self::RECORD_SIZE;
        (index < CoreId::LIMIT as u64).then(|| CoreId::new(index as usize))
    }

    /// The function that a [`Role::Create`] stores, and that a [`Role::Start`] finds, in `word`.
    pub fn start_function(word: u64) -> Option<Pc> {
        Pc::at(Address(word & 0xffff_fffc), u32::MAX as usize)
    }

    /// Ending a thread releases, so memory holds all the stores of a thread that it shows to have ended.
    pub fn progress(&self, cores: usize, mut read: impl FnMut(WordAddress) -> u64) -> Progress {
        let mut status =
            |core: u64| read(Address(self.records.0 + core * Self::RECORD_SIZE + Self::STATUS).word());
        let lingers = status(0) & Self::LINGERS != 0;
        let of_core = |core| {
            let status = status(core);
            match (status & Self::RUNNING, status & Self::DETACHED) {
                (0, _) => Progress::Finished,
                (_, detached) if detached == 0 || core == 0 || lingers => Progress::Running,
                _ => Progress::OnlyDetached,
            }
        };
        (0..cores as u64).map(of_core).min().unwrap_or(Progress::Finished)
    }

    /// The core that is in an atomic section, so that no other may move.
    pub fn atomic_core(&self, read: impl FnOnce(WordAddress) -> u64) -> Option<CoreId> {
        read(self.atomic_owner?.word()).checked_sub(1).map(|core| CoreId::new(core as usize))
    }

    /// Describes a core that is stopped at `access`, whose word holds `word`, unless it is idle or free to go
    /// on. A routine that sleeps on its core's own record keeps the user's object in `%i0`.
    pub fn wait(&self, core: CoreId, pc: Pc, access: &Access, word: u64, i0: u64) -> Option<Wait> {
        let (role, address) = (access.role, access.address());
        let owner = (access.bytes.extract(word) & Self::OWNER).checked_sub(1);
        let (object, holder) = match role {
            Role::Lock | Role::ReadLock => (address, owner.map(|core| CoreId::new(core as usize))),
            Role::Join => (address, self.core_of(address)),
            Role::Wake | Role::Leave => (Address(i0), None),
            _ => (address, None),
        };
        (role != Role::Start && access.waits_at(word)).then_some(Wait { core, pc, role, object, holder })
    }
}

impl Program {
    /// Gives a program with `main` this many cores, which is how many threads it can have at a time.
    pub fn set_core_count(&mut self, count: usize) {
        let Some(threads) = &self.threads else { return };
        let idle = |core| Entry {
            label: "thread".into(),
            pc: threads.idle,
            registers: vec![(Register::G7, CoreId::new(core).thread_block().0)],
        };
        self.cores.truncate(count);
        self.cores.extend((self.cores.len()..count).map(idle));
        let at = (threads.core_count.0 - Address::TEXT.0) as usize;
        self.image.constant[at..at + 8].copy_from_slice(&(count as u64).to_be_bytes());
    }

    /// Whether an outcome can depend on where a thread is when the program ends around it.
    pub fn observes_abandoned_threads(&self) -> bool {
        self.threads.as_ref().is_some_and(|threads| threads.may_abandon_threads)
            && (!self.locations.is_empty() || self.finale.is_some())
    }

    /// How many words of printed text follow the observed values in an outcome.
    pub fn printed_words(&self) -> usize {
        self.threads.as_ref().and_then(|threads| threads.stdout).map_or(0, |_| Threads::STDOUT_LIMIT / 8)
    }

    /// The text that was printed, in quotes, if the location with this index is `stdout`.
    pub fn printed(&self, outcome: &Outcome, location: usize) -> Option<Value> {
        self.threads.as_ref()?.stdout.filter(|&stdout| stdout == location)?;
        let bytes = outcome.0.get(self.observed..)?.iter().flat_map(|word| word.to_be_bytes());
        // The location itself holds twice the length, and the library's lock.
        let text: Vec<_> = bytes.take((outcome.0[location] / 2) as usize).collect();
        Some(Value::Symbol(format!("{:?}", String::from_utf8_lossy(&text))))
    }

    pub fn has_atomic_sections(&self) -> bool {
        self.threads.as_ref().is_some_and(|threads| threads.atomic_owner.is_some())
    }
}
