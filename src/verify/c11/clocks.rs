//! Happens-before (C11 5.1.2.4 and 7.17.4), by vector clocks as in FastTrack (Flanagan and Freund 2009).
//!
//! Times only matter as far as they order the accesses that are remembered. [`Clocks::normalise`]
//! renumbers them to just that, so a loop that repeats itself comes back to the same state.

use crate::program::{Access, Bytes, CoreId, Pc, Region, WordAddress};
use smallvec::{SmallVec, smallvec};
use std::collections::BTreeMap;

/// For each core, the latest of its times that is known to have happened before.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Clock(SmallVec<[u32; 4]>);

impl Clock {
    fn join(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(own, &other)| *own = other.max(*own));
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct ThreadClocks {
    now: Clock,
    /// Its clock at its last release fence, which its later relaxed stores publish.
    released: Clock,
    /// What its relaxed loads have read, which its next acquire fence takes in.
    observed: Clock,
    /// What each store in its buffer publishes.
    buffered: Vec<Clock>,
    /// Whether its present time has been published, so that its next access needs a new one.
    is_published: bool,
}

/// An access that a later one may race with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Remembered {
    pub core: CoreId,
    pub bytes: Bytes,
    pub writes: bool,
    pub is_atomic: bool,
    pub pc: Pc,
}

/// Who began a release sequence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Head {
    Thread(CoreId),
    /// An unlock, a post or the like. It synchronises with every later acquire.
    Library,
    /// A reader's unlock. It synchronises with every later acquire but another reader's.
    Reader,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Clocks {
    threads: Vec<ThreadClocks>,
    /// What a load acquires from each location: the heads of the release sequences that its value is in.
    sequences: BTreeMap<(WordAddress, Bytes, Head), Clock>,
    /// Each with its core's time.
    accesses: BTreeMap<WordAddress, Vec<(Remembered, u32)>>,
}

impl Clocks {
    pub fn new(cores: usize) -> Self {
        let zero = Clock(smallvec![0; cores]);
        let [now, released, observed] = [(); 3].map(|()| zero.clone());
        let thread = ThreadClocks { now, released, observed, buffered: Vec::new(), is_published: true };
        Self { threads: vec![thread; cores], sequences: BTreeMap::new(), accesses: BTreeMap::new() }
    }

    /// Remembers an access, and returns the earlier ones that it races with.
    pub fn access(&mut self, word: WordAddress, new: Remembered) -> Vec<Remembered> {
        let (thread, earlier) = (&mut self.threads[new.core.index()], self.accesses.entry(word).or_default());
        thread.now.0[new.core.index()] += u32::from(std::mem::take(&mut thread.is_published));
        let is_ordered = |&(old, time): &(Remembered, u32)| time <= thread.now.0[old.core.index()];
        let conflicts = |old: &Remembered| {
            old.bytes.overlaps(new.bytes) && (old.writes || new.writes) && !(old.is_atomic && new.is_atomic)
        };
        let racers = earlier.iter().filter(|it| conflicts(&it.0) && !is_ordered(it)).map(|it| it.0).collect();
        // Whatever would race with such an earlier access races with this one too.
        let is_covered = |old: &Remembered| {
            new.bytes.contains(old.bytes) && (new.writes || !old.writes) && (old.is_atomic || !new.is_atomic)
        };
        earlier.retain(|it| !(is_covered(&it.0) && is_ordered(it)));
        let entry = (new, thread.now.0[new.core.index()]);
        earlier.insert(earlier.partition_point(|other| *other < entry), entry);
        racers
    }

    /// An atomic load reads what memory holds. If it is relaxed, only a later fence acquires.
    pub fn read(&mut self, core: CoreId, load: &Access, acquires: bool, accepts: impl Fn(Head) -> bool) {
        let thread = &mut self.threads[core.index()];
        let first = (load.word, Bytes::NONE, Head::Thread(CoreId::new(0)));
        for ((_, bytes, head), clock) in
            self.sequences.range(first..).take_while(|(key, _)| key.0 == load.word)
        {
            if bytes.overlaps(load.bytes) && accepts(*head) {
                if acquires { thread.now.join(clock) } else { thread.observed.join(clock) }
            }
        }
    }

    pub fn fence(&mut self, core: CoreId, acquires: bool, releases: bool) {
        let thread = &mut self.threads[core.index()];
        if acquires {
            thread.now.join(&thread.observed);
        }
        if releases {
            (thread.released, thread.is_published) = (thread.now.clone(), true);
        }
    }

    /// A store enters its core's buffer.
    pub fn issue(&mut self, core: CoreId, releases: bool) {
        let thread = &mut self.threads[core.index()];
        thread.is_published |= releases;
        thread.buffered.push(if releases { thread.now.clone() } else { thread.released.clone() });
    }

    /// The store at `index` in the buffer reaches memory, and heads a release sequence if it has a `head`.
    pub fn drain(&mut self, core: CoreId, index: usize, store: &Access, head: Option<Head>) {
        let clock = self.threads[core.index()].buffered.remove(index);
        if !store.kind().loads() {
            self.end_sequences(store, head);
        }
        if let Some(head) = head {
            self.sequences
                .entry((store.word, store.bytes, head))
                .and_modify(|old| old.join(&clock))
                .or_insert(clock);
        }
    }

    /// A release sequence goes on through read-modify-writes, and through the stores of the thread that began it.
    pub fn end_sequences(&mut self, store: &Access, by: Option<Head>) {
        self.sequences.retain(|&(word, bytes, head), _| {
            word != store.word
                || !bytes.overlaps(store.bytes)
                || Some(head) == by
                || !matches!(head, Head::Thread(_))
        });
    }

    pub fn has_sequence_at(&self, word: WordAddress) -> bool {
        let first = (word, Bytes::NONE, Head::Thread(CoreId::new(0)));
        self.sequences.range(first..).next().is_some_and(|(key, _)| key.0 == word)
    }

    /// A new thread starts on `core`, knowing only what its creator left at `start`. Returns whether all that
    /// earlier threads did on that core happened before, which sharing their clock takes for granted.
    pub fn start_thread(
        &mut self,
        core: CoreId,
        start: &Access,
        region: impl Fn(WordAddress) -> Region,
    ) -> bool {
        let (own, cores) = (core.index(), self.threads.len());
        let before = std::mem::replace(&mut self.threads[own], Self::new(cores).threads.swap_remove(0));
        self.read(core, start, true, |_| true);
        self.sequences.retain(|key, _| key.0 != start.word);
        // A new thread's stack is a new object.
        self.accesses.retain(|&word, _| region(word) != Region::Stack(core));
        let thread = &mut self.threads[own];
        let known = std::mem::replace(&mut thread.now.0[own], before.now.0[own]);
        thread.buffered = before.buffered;
        self.accesses.values().flatten().all(|&(access, time)| access.core != core || time <= known)
    }

    /// Replaces each time by how many distinct times of remembered accesses it has reached.
    pub fn normalise(&mut self) {
        let mut times = vec![Vec::new(); self.threads.len()];
        self.accesses.values().flatten().for_each(|&(access, time)| times[access.core.index()].push(time));
        for times in &mut times {
            times.sort_unstable();
            times.dedup();
        }
        let rank =
            |core: usize, time: &mut u32| *time = times[core].partition_point(|other| other <= time) as u32;
        self.accesses.values_mut().flatten().for_each(|(access, time)| rank(access.core.index(), time));
        let renumber =
            |clock: &mut Clock| clock.0.iter_mut().enumerate().for_each(|(core, time)| rank(core, time));
        for (core, ThreadClocks { now, released, observed, buffered, is_published }) in
            self.threads.iter_mut().enumerate()
        {
            // If no remembered access has its present time, that merges with an earlier one, which may be published.
            *is_published |= times[core].last() != Some(&now.0[core]);
            [&mut *now, released, &mut *observed].into_iter().chain(buffered).for_each(renumber);
            observed.join(now);
        }
        self.sequences.values_mut().for_each(renumber);
        self.sequences.retain(|_, clock| clock.0.iter().any(|&time| time > 0));
    }

    /// Roughly how many bytes it takes.
    pub fn size(&self) -> usize {
        let clocks = 4 * self.threads.len() + self.sequences.len();
        512 + clocks * (48 + 4 * self.threads.len())
            + self.accesses.values().map(|it| 64 + 32 * it.len()).sum::<usize>()
    }
}
