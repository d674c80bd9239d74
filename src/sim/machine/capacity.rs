//! Finite caches. Each core has two set-associative levels, and a full set evicts its oldest line. Replacement
//! is first in, first out, so a hit changes nothing.
//!
//! No line can be evicted until some set has more lines than ways. So an iteration keeps tags only from then
//! on, and takes the lines that it already holds to have arrived in the order of their first use.

use super::cache::CacheLine;
use super::memory::LineEntry;
use crate::program::{CoreId, set_bits};
use crate::sim::config::CacheConfig;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

#[derive(Debug)]
struct CacheLevel {
    sets: u64,
    ways: usize,
    holds: fn(&CacheLine, CoreId) -> bool,
    evict: fn(&mut CacheLine, CoreId),
    /// The lines in each core's sets, oldest first. One that was invalidated stays until its set's next fill.
    tags: FxHashMap<(CoreId, u64), SmallVec<[u32; 4]>>,
}

#[derive(Debug)]
pub struct Capacity {
    /// The levels that have a limit, the second level first, since a line that leaves it leaves both.
    levels: Vec<CacheLevel>,
    /// This many lines fit, wherever they are.
    fewest_ways: usize,
    /// How many lines the smallest level holds.
    pub fewest_lines: usize,
    pub keeps_tags: bool,
}

impl Capacity {
    /// Past this many lines, keeping tags costs less than looking for a crowded set.
    const MOST_UNTAGGED: usize = 64;

    pub fn new(config: &CacheConfig) -> Self {
        let level = |kilobytes: u32, ways: u32, holds, evict| {
            let lines = u64::from(kilobytes) * 1024 / u64::from(config.line_size);
            let ways = lines.min(ways.into());
            let sets = lines.checked_div(ways)?;
            Some(CacheLevel { sets, ways: ways as usize, holds, evict, tags: FxHashMap::default() })
        };
        let second = level(config.l2_kb, config.l2_ways, CacheLine::is_held_by, CacheLine::evict);
        let first = level(
            config.l1_kb,
            config.l1_ways,
            CacheLine::is_in_first_level,
            CacheLine::evict_from_first_level,
        );
        let levels: Vec<_> = second.into_iter().chain(first).collect();
        let fewest = |count: fn(&CacheLevel) -> usize| levels.iter().map(count).min().unwrap_or(usize::MAX);
        let (fewest_ways, fewest_lines) =
            (fewest(|level| level.ways), fewest(|level| level.ways * level.sets as usize));
        Self { levels, fewest_ways, fewest_lines, keeps_tags: false }
    }

    #[inline]
    pub fn reset(&mut self) {
        if std::mem::take(&mut self.keeps_tags) {
            self.levels.iter_mut().for_each(|level| level.tags.clear());
        }
    }

    /// Notes that an iteration has come to the last of the lines that it has `used`, in its starting state.
    #[inline(always)]
    pub fn note_first_use<N>(&mut self, used: &[u32], lines: &mut [LineEntry<N>]) {
        if used.len() > self.fewest_ways {
            self.tag_if_crowded(used, lines);
        }
    }

    #[inline(never)]
    fn tag_if_crowded<N>(&mut self, used: &[u32], lines: &mut [LineEntry<N>]) {
        let latest = used.len() - 1;
        let is_crowded = |level: &CacheLevel| {
            let set = |&line: &u32| lines[line as usize].number % level.sets;
            let own = set(&used[latest]);
            used.len() > level.ways && used.iter().filter(|line| set(line) == own).count() > level.ways
        };
        let untagged = if self.keeps_tags {
            &used[latest..]
        } else if used.len() > Self::MOST_UNTAGGED || self.levels.iter().any(is_crowded) {
            used
        } else {
            return;
        };
        self.keeps_tags = true;
        for &line in untagged {
            for core in set_bits(lines[line as usize].line.holders()) {
                self.fill(CoreId::new(core.into()), line, lines);
            }
        }
    }

    /// Makes room for `line` in each level of `core` that holds it and has no tag for it.
    #[inline(never)]
    pub fn fill<N>(&mut self, core: CoreId, line: u32, lines: &mut [LineEntry<N>]) {
        for CacheLevel { sets, ways, holds, evict, tags } in &mut self.levels {
            let set = tags.entry((core, lines[line as usize].number % *sets)).or_default();
            set.retain(|other| holds(&lines[*other as usize].line, core));
            if holds(&lines[line as usize].line, core) && !set.contains(&line) {
                if set.len() == *ways {
                    evict(&mut lines[set.remove(0) as usize].line, core);
                }
                set.push(line);
            }
        }
    }
}
