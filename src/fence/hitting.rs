//! Minimum hitting sets: the smallest sets of sites that contain a site of every clause.
//!
//! The search is branch and bound, with iterative deepening on the size. It branches on the shortest
//! clause that is not yet hit. If it runs out of effort, a greedy set is returned, with no claim to be least.

/// Sites by index, of which at least one must have a fence. Those listed first are tried first.
pub type Clause = Vec<usize>;

pub struct HittingSets {
    /// Each is sorted, and has no site that it could do without.
    pub sets: Vec<Vec<usize>>,
    /// The size of a minimum hitting set; `None` if the search ran out of effort.
    pub least: Option<usize>,
}

struct HittingSearch<'a> {
    clauses: &'a [Clause],
    chosen: Vec<usize>,
    /// An earlier branch has already listed every set with one of these sites.
    excluded: Vec<usize>,
    sets: Vec<Vec<usize>>,
    wanted: usize,
    effort: u64,
}

/// Up to `wanted` of the smallest sets, and as many of each of the next `extra` sizes.
pub fn hitting_sets(clauses: &[Clause], extra: usize, wanted: usize) -> HittingSets {
    const EFFORT: u64 = 20_000_000;
    let mut search = HittingSearch {
        clauses,
        chosen: Vec::new(),
        excluded: Vec::new(),
        sets: Vec::new(),
        wanted,
        effort: EFFORT,
    };
    let Some(least) = (0..=clauses.len()).find(|&size| {
        search.extend(size);
        !search.sets.is_empty()
    }) else {
        return HittingSets { sets: vec![greedy(clauses)], least: None };
    };
    for size in least + 1..=least + extra {
        search.wanted = search.sets.len() + wanted;
        search.extend(size);
    }
    HittingSets { sets: search.sets, least: Some(least) }
}

fn hits(set: &[usize], clause: &Clause) -> bool {
    clause.iter().any(|site| set.contains(site))
}

impl HittingSearch<'_> {
    /// Lists the sets that have exactly `room` more sites than `chosen`.
    fn extend(&mut self, room: usize) {
        self.effort = self.effort.saturating_sub(self.clauses.iter().map(Vec::len).sum::<usize>() as u64);
        let open =
            |clause: &Clause| clause.iter().copied().filter(|site| !self.excluded.contains(site)).collect();
        let mut unhit: Vec<Clause> =
            self.clauses.iter().filter(|clause| !hits(&self.chosen, clause)).map(open).collect();
        unhit.sort_by_key(Vec::len);
        let Some(tightest) = unhit.first() else {
            let is_needed = |site| {
                self.clauses
                    .iter()
                    .any(|clause| clause.iter().filter(|it| self.chosen.contains(it)).eq([site]))
            };
            if room == 0 && self.chosen.iter().all(is_needed) {
                let mut set = self.chosen.clone();
                set.sort_unstable();
                self.sets.push(set);
            }
            return;
        };
        if disjoint_count(&unhit) > room {
            return;
        }
        let excluded = self.excluded.len();
        for &site in tightest {
            if self.sets.len() >= self.wanted || self.effort == 0 {
                break;
            }
            self.chosen.push(site);
            self.extend(room - 1);
            self.chosen.pop();
            self.excluded.push(site);
        }
        self.excluded.truncate(excluded);
    }
}

/// A lower bound: clauses that share no site need one each.
fn disjoint_count(clauses: &[Clause]) -> usize {
    let mut used = Vec::new();
    let mut take = |clause: &&Clause| {
        let is_disjoint = !hits(&used, clause);
        used.extend(clause.iter().filter(|_| is_disjoint));
        is_disjoint
    };
    clauses.iter().filter(|clause| take(clause)).count()
}

fn greedy(clauses: &[Clause]) -> Vec<usize> {
    let mut set = Vec::new();
    loop {
        let unhit = || clauses.iter().filter(|clause| !hits(&set, clause));
        let reach = |site: &&usize| unhit().filter(|clause| clause.contains(site)).count();
        let Some(&best) = unhit().next().and_then(|clause| clause.iter().max_by_key(reach)) else { break };
        set.push(best);
    }
    set.sort_unstable();
    set
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_smallest_sets_come_first_and_none_has_a_spare_site() {
        let hitting = hitting_sets(&[vec![0, 1], vec![1, 2], vec![3]], 2, 10);
        assert_eq!((hitting.sets, hitting.least), (vec![vec![1, 3], vec![0, 2, 3]], Some(2)));
        assert_eq!(hitting_sets(&[], 0, 1).sets, [Clause::new()]);
        assert_eq!(greedy(&[vec![0, 1], vec![1, 2]]), [1]);
    }
}
