//! What a profile counts, summed over its iterations. It holds only integers, so profiles add up exactly.

use crate::program::Address;
use crate::sim::Tally;
use rustc_hash::FxHashMap;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Profile {
    pub tally: Tally,
    /// How many iterations were observed, finished or not.
    pub iterations: u64,
    /// Their lengths, or the cycles from the first `!@ begin` to the last `!@ end` if the program has those.
    pub cycles: u64,
    pub cores: Vec<CoreTime>,
    /// There is one for each instruction. What the runtime does counts for the user's call.
    pub sites: Vec<AccessCounts>,
    pub addresses: FxHashMap<Address, AddressProfile>,
    /// By the address at which the line starts.
    pub false_sharing: FxHashMap<Address, FalseSharing>,
    /// There is one for each label that was asked about.
    pub labels: Vec<Passes>,
}

/// Defines a struct of counters that can be added.
macro_rules! counters {
    ($(#[$about:meta])* $name:ident { $($(#[$field_about:meta])* $field:ident),* $(,)? }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct $name {
            $($(#[$field_about])* pub $field: u64),*
        }

        impl std::ops::AddAssign for $name {
            fn add_assign(&mut self, other: Self) {
                $(self.$field = self.$field.saturating_add(other.$field);)*
            }
        }
    };
}

counters! {
    /// One core's cycles. Each is of exactly one kind.
    CoreTime {
        instructions,
        computing,
        /// In rounds of a loop that changed nothing, with their misses and barriers.
        spinning,
        /// Waiting in the thread library for another thread.
        blocked,
        miss,
        barrier,
        buffer_full,
        stall,
    }
}

impl CoreTime {
    pub fn cycles(&self) -> u64 {
        self.computing
            + self.spinning
            + self.blocked
            + self.miss
            + self.barrier
            + self.buffer_full
            + self.stall
    }
}

counters! {
    /// The counts for the accesses of one instruction, or to one address.
    AccessCounts {
        /// The cycles that cores spent at the instruction, or waiting at an access to the address.
        cycles,
        accesses,
        /// Accesses that had to fetch their line from another core or from memory.
        misses,
        upgrades,
        /// The copies in other cores that these accesses destroyed.
        invalidations,
        /// The cycles for which these accesses waited in their line's queue.
        queued,
        failed_cas,
    }
}

impl AccessCounts {
    /// A load that the store buffer answers is a hit too.
    pub fn hits(&self) -> u64 {
        self.accesses.saturating_sub(self.misses + self.upgrades)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AddressProfile {
    pub counts: AccessCounts,
    /// A bit for each core that read it, and for each that wrote it.
    pub readers: u64,
    pub writers: u64,
}

counters! {
    /// The transfers of one line that would not have been needed if each variable had a line of its own.
    FalseSharing {
        transfers,
        /// What they took, with their time in the queue.
        cycles,
    }
}

/// How the cores passed one label.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Passes {
    pub by_core: Vec<u64>,
    /// For each core, the iterations in which it competed for the label and never passed it, though another did.
    pub starved: Vec<u64>,
    /// The most cycles from a core's start, or from one of its passes, to its next.
    pub longest_wait: u64,
    /// The iterations with a pass, and the sum of their indices of fairness, in millionths.
    pub iterations: u64,
    pub fairness_sum: u64,
}

impl Passes {
    pub fn total(&self) -> u64 {
        self.by_core.iter().sum()
    }

    /// The mean of Jain's index (Jain, Chiu and Hawe, 1984). It is 1 if the cores that compete pass equally
    /// often, and 1/n if one of n has every pass.
    pub fn fairness(&self) -> Option<f64> {
        (self.iterations > 0).then(|| self.fairness_sum as f64 / 1e6 / self.iterations as f64)
    }

    /// Adds an iteration, with the index and the passes of each core that competed in it.
    pub(super) fn add_iteration(&mut self, competitors: &[(usize, u64)]) {
        let counts = || competitors.iter().map(|&(_, count)| count as f64);
        let (sum, squares): (f64, f64) = (counts().sum(), counts().map(|count| count * count).sum());
        if sum > 0.0 {
            self.iterations += 1;
            self.fairness_sum += (1e6 * sum * sum / (competitors.len() as f64 * squares)).round() as u64;
            for &(core, count) in competitors {
                self.by_core[core] += count;
                self.starved[core] += u64::from(count == 0);
            }
        }
    }
}

fn add_each<T: std::ops::AddAssign>(sums: &mut [T], more: Vec<T>) {
    sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
}

impl Profile {
    pub(super) fn add(&mut self, other: Self) {
        self.tally.add(&other.tally);
        self.iterations += other.iterations;
        self.cycles = self.cycles.saturating_add(other.cycles);
        add_each(&mut self.cores, other.cores);
        add_each(&mut self.sites, other.sites);
        for (address, more) in other.addresses {
            let sum = self.addresses.entry(address).or_default();
            sum.counts += more.counts;
            (sum.readers, sum.writers) = (sum.readers | more.readers, sum.writers | more.writers);
        }
        for (line, more) in other.false_sharing {
            *self.false_sharing.entry(line).or_default() += more;
        }
        for (sum, more) in self.labels.iter_mut().zip(other.labels) {
            add_each(&mut sum.by_core, more.by_core);
            add_each(&mut sum.starved, more.starved);
            sum.longest_wait = sum.longest_wait.max(more.longest_wait);
            sum.iterations += more.iterations;
            sum.fairness_sum += more.fairness_sum;
        }
    }
}
