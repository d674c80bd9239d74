//! Counterexample-guided fence insertion, as in Memorax (Abdulla, Atig, Chen, Leonardsson and Rezine, 2012).
//!
//! Each bad execution gives a clause of sites, and a minimum hitting set of the clauses is the next
//! placement to try. Every placement that meets the goal hits every clause, so the first hitting set that
//! passes has the fewest fences. Their masks are then weakened, one bit at a time.

use super::blame::{self, Overtaking};
use super::hitting::{Clause, hitting_sets};
use super::judge::{Assurance, Judge, Judgement, Measure};
use super::sites::{Sites, useful_bits, weakenings};
use super::{Job, Obstacle, Priority};
use crate::model::Model;
use crate::parallel;
use crate::program::{Fence, Line, Program};
use crate::syntax::{self, Edit, Site, Source};
use crate::verify::Witness;
use rustc_hash::FxHashMap;

#[derive(Clone, Debug)]
pub struct Inserted {
    pub site: Site,
    pub mask: Fence,
    pub c_line: Option<Line>,
    /// The pair of accesses that it keeps in order.
    pub orders: Option<Overtaking>,
}

#[derive(Clone, Debug)]
pub struct Repair {
    pub fences: Vec<Inserted>,
    /// The file with the fences in it.
    pub text: String,
    pub assurance: Assurance,
    /// It is proved that no fewer lines can do, and that no bit can be dropped.
    pub is_minimal: bool,
    /// The fewest lines that could do, as far as the search has shown.
    pub least: Option<usize>,
    pub before: Measure,
    pub after: Measure,
}

/// The sites that have a fence, each with its mask.
type Placement = Vec<(usize, Fence)>;

/// Sites at which the strongest fences meet the goal, and how far that is known.
type Passing = (Vec<usize>, Assurance);

/// A placement that passes, after the bits that it does not need have been dropped.
struct Weakened {
    placement: Placement,
    standard: Assurance,
    /// Each bit that stays was shown to be needed.
    is_tight: bool,
}

struct FenceSearch<'a> {
    sites: Sites,
    judge: Judge<'a>,
    /// Every bit that can matter. Lines are chosen with this mask, and weakened afterwards.
    strongest: Fence,
    clauses: Vec<Clause>,
    /// Without this, every fence is taken to cost the same.
    compares_prices: bool,
    prices: FxHashMap<Vec<usize>, f64>,
}

pub fn repair(source: &Source, program: &Program, job: &Job, priority: Priority) -> Result<Repair, Obstacle> {
    let judge = Judge::new(program, job)?;
    let before = judge.measure(program, job.iterations)?;
    // This spares a program that needs no fence a second search. The copy leaves the full searches for the fences.
    if let Judgement::Passes(assurance) = judge.clone().judge_in_full(program)? {
        job.best.lock().offer(Vec::new(), Some(&assurance));
        let is_minimal = assurance == Assurance::Proved && judge.knows_failures();
        let (fences, text) = (Vec::new(), source.text.clone());
        return Ok(Repair { fences, text, assurance, is_minimal, least: Some(0), before, after: before });
    }
    let mut search = FenceSearch { compares_prices: true, ..FenceSearch::new(source, judge)? };

    loop {
        let (first, least) = search.first_that_passes()?;
        let Weakened { placement, standard, is_tight } = search.best(first, priority)?;
        let fences = search.describe_all(&placement)?;

        let edits: Vec<_> = fences.iter().map(|fence| (fence.site, Edit::Insert(fence.mask))).collect();
        let edited = Source { text: syntax::edit(source, &edits), ..source.clone() };
        let fenced = syntax::parse(&edited)?.program;
        if edited.text != source.text {
            search.judge.compare_under_sc(&fenced)?;
        }
        let Some(assurance) = search.judge.confirm(&fenced, &standard)? else {
            job.best.lock().assurance = None;
            search.reconsider(&placement)?;
            continue;
        };
        let is_minimal = assurance == Assurance::Proved
            && least == Some(fences.len())
            && is_tight
            && search.judge.knows_failures();
        let after = if fences.is_empty() { before } else { search.judge.measure(&fenced, job.iterations)? };
        return Ok(Repair { fences, text: edited.text, assurance, is_minimal, least, before, after });
    }
}

/// As few fences as make the program right, whatever they cost. No file is edited or checked.
pub fn missing(source: &Source, program: &Program, job: &Job) -> Result<Vec<Inserted>, Obstacle> {
    let mut search = FenceSearch::new(source, Judge::new(program, job)?)?;
    let ((set, assurance), _) = search.first_that_passes()?;
    let mut judge = search.judge.clone();
    let Weakened { placement, .. } = search.weaken(&mut judge, &set, assurance, false)?;
    search.judge = judge;
    search.describe_all(&placement)
}

impl<'a> FenceSearch<'a> {
    fn new(source: &Source, mut judge: Judge<'a>) -> Result<Self, Obstacle> {
        let (slotted, slots) = syntax::with_slots(source)?;
        let (sites, strongest) = (Sites::of_slots(slotted, slots), useful_bits(judge.job.settings.model));
        judge.adopt(&sites.program);
        Ok(Self {
            sites,
            judge,
            strongest,
            clauses: Vec::new(),
            compares_prices: false,
            prices: FxHashMap::default(),
        })
    }

    fn fenced_at(&self, set: &[usize]) -> Program {
        self.sites.with(set.iter().map(|&site| (site, self.strongest)))
    }

    /// Sorts `sets` by price, the cheapest first.
    fn by_price(&mut self, sets: Vec<Vec<usize>>) -> Result<Vec<(f64, Vec<usize>)>, Obstacle> {
        let price = |set: &Vec<usize>| {
            // Between equal prices, prefer a fence that does not split a label from its instruction.
            let splits = set.iter().filter(|&&site| self.sites.list[site].0.after_label).count();
            Ok::<_, Obstacle>((set.clone(), self.judge.price(&self.fenced_at(set))? + 1e-6 * splits as f64))
        };
        let unpriced: Vec<_> = sets
            .iter()
            .filter(|set| self.compares_prices && !self.prices.contains_key(*set))
            .cloned()
            .collect();
        let found = parallel::map(&unpriced, self.judge.job.jobs, price);
        self.prices.extend(found.into_iter().collect::<Result<Vec<_>, _>>()?);
        let mut priced: Vec<_> =
            sets.into_iter().map(|set| (self.prices.get(&set).copied().unwrap_or(0.0), set)).collect();
        priced.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(priced)
    }

    fn offer(&self, placement: &Placement, assurance: Option<&Assurance>) {
        let fences = placement.iter().map(|&(site, mask)| (self.sites.list[site].0, mask));
        self.judge.job.best.lock().offer(fences.collect(), assurance);
    }

    /// Judges fences at `set`, and learns a clause if they fail.
    fn attempt(&mut self, set: &[usize]) -> Result<Option<Assurance>, Obstacle> {
        let placement: Placement = set.iter().map(|&site| (site, self.strongest)).collect();
        self.offer(&placement, None);
        match self.judge.judge(&self.fenced_at(set))? {
            Judgement::Passes(assurance) => {
                self.offer(&placement, Some(&assurance));
                Ok(Some(assurance))
            }
            Judgement::Fails(witness) => self.learn(set, &witness).map(|()| None),
        }
    }

    /// Learns a clause from a placement whose edited file has failed. A clause is made of the sites that
    /// an execution passes, so the failure must be found again in the program that has every site.
    fn reconsider(&mut self, placement: &Placement) -> Result<(), Obstacle> {
        let set: Vec<_> = placement.iter().map(|&(site, _)| site).collect();
        let witness = self.judge.find_again(&self.fenced_at(&set))?;
        self.learn(&set, &witness)
    }

    fn learn(&mut self, set: &[usize], witness: &Witness) -> Result<(), Obstacle> {
        let is_partial = witness.execution.truncated || witness.execution.loop_start.is_some();
        let model = self.judge.job.model();
        let mut clause = if model == Model::Tree || model.is_cat() || is_partial {
            let (mut failing, all) = (set.to_vec(), Vec::from_iter(0..self.sites.list.len()));
            self.add_while_failing(&mut failing, &all)?;
            all.into_iter().filter(|site| !failing.contains(site)).collect()
        } else {
            blame::clause(&self.sites, &witness.execution)
        };
        clause.retain(|site| !set.contains(site));
        if clause.is_empty() {
            return Err(match witness.execution.shortest_cycle() {
                Some(_) => {
                    Obstacle::NoRoom(Overtaking::find(&self.sites, &witness.execution, None).map(Box::new))
                }
                None if self.judge.sequential.is_complete() => Obstacle::PositionDependent,
                None => Obstacle::FailsInOrder,
            });
        }
        let priced = self.by_price(clause.into_iter().map(|site| vec![site]).collect())?;
        self.clauses.push(priced.into_iter().flat_map(|(_, set)| set).collect());
        Ok(())
    }

    /// Adds to `failing` as many of `more` as it can while the program still fails, by bisection. This
    /// finds a clause where the witness cannot: under `tree` or `rvwmo`, or if it is truncated or never ends.
    fn add_while_failing(&mut self, failing: &mut Vec<usize>, more: &[usize]) -> Result<(), Obstacle> {
        let wider = [&failing[..], more].concat();
        if matches!(self.judge.judge(&self.fenced_at(&wider))?, Judgement::Fails(_)) {
            *failing = wider;
        } else if more.len() > 1 {
            let (left, right) = more.split_at(more.len() / 2);
            self.add_while_failing(failing, left)?;
            self.add_while_failing(failing, right)?;
        }
        Ok(())
    }

    /// A set that passes, and the size below which none can.
    fn first_that_passes(&mut self) -> Result<(Passing, Option<usize>), Obstacle> {
        loop {
            let mut hitting = hitting_sets(&self.clauses, 0, 1);
            let set = hitting.sets.swap_remove(0);
            if let Some(assurance) = self.attempt(&set)? {
                return Ok(((set, assurance), hitting.least));
            }
        }
    }

    /// The few cheapest sets that pass, preferring those that are proved. Their order may change once they are weakened.
    fn cheapest_that_pass(&mut self, first: Passing, priority: Priority) -> Result<Vec<Passing>, Obstacle> {
        const CANDIDATES: usize = 128;
        let (finalists, attempts) = if self.judge.is_slow { (1, 4) } else { (4, 64) };
        let (extra, most) = if priority == Priority::Cycles { (3, usize::MAX) } else { (0, first.0.len()) };
        let mut tried = vec![first.0.clone()];
        let mut passing = vec![(self.by_price(tried.clone())?[0].0, first)];
        for _ in 0..attempts {
            let mut sets = hitting_sets(&self.clauses, extra, CANDIDATES).sets;
            sets.retain(|set| set.len() <= most && !tried.contains(set));
            let cheapest = self.by_price(sets)?.into_iter().next();
            let would_place = |(price, _): &(f64, _)| {
                passing.get(finalists - 1).is_none_or(|(last, _)| price < last)
                    || passing[0].1.1 != Assurance::Proved
            };
            let Some((price, set)) = cheapest.filter(would_place) else { break };
            tried.push(set.clone());
            if let Some(assurance) = self.attempt(&set)? {
                passing.push((price, (set, assurance)));
                // A set that is proved beats any cheaper one that is not.
                if passing.iter().any(|(_, (_, it))| *it == Assurance::Proved) {
                    passing.retain(|(_, (_, it))| *it == Assurance::Proved);
                }
                passing.sort_by(|a, b| a.0.total_cmp(&b.0));
            }
        }
        Ok(passing.into_iter().take(finalists).map(|(_, passing)| passing).collect())
    }

    /// Weakens the cheapest sets that pass, and returns the one that is then cheapest.
    fn best(&mut self, first: Passing, priority: Priority) -> Result<Weakened, Obstacle> {
        let passing = self.cheapest_that_pass(first, priority)?;
        let weaken = |(set, assurance): &Passing| {
            let mut judge = self.judge.clone();
            // Only one makes offers, so that the best so far does not depend on which thread is last.
            let weakened = self.weaken(&mut judge, set, assurance.clone(), *set == passing[0].0)?;
            Ok::<_, Obstacle>((judge.price(&self.sites.with(weakened.placement.clone()))?, weakened, judge))
        };
        let mut finalists = Vec::new();
        for result in parallel::map(&passing, self.judge.job.jobs, weaken) {
            let (price, weakened, judge) = result?;
            self.judge.learn_from(judge);
            finalists.push((price, weakened));
        }
        finalists.sort_by(|a, b| a.0.total_cmp(&b.0));
        let best = finalists.swap_remove(0).1;
        self.offer(&best.placement, Some(&best.standard));
        Ok(best)
    }

    /// If it `offers`, each weaker placement that passes becomes the best so far.
    fn weaken(
        &self,
        judge: &mut Judge,
        set: &[usize],
        standard: Assurance,
        offers: bool,
    ) -> Result<Weakened, Obstacle> {
        let mut placement: Placement = set.iter().map(|&site| (site, self.strongest)).collect();
        let mut is_tight = !matches!(standard, Assurance::Tested { .. });
        let bits = if is_tight { weakenings(&self.sites.program, self.strongest) } else { Vec::new() };
        for (bit, index) in bits.into_iter().flat_map(|bit| (0..set.len()).map(move |index| (bit, index))) {
            let mut weaker = placement.clone();
            weaker[index].1 = weaker[index].1.without(bit);
            if weaker[index].1.is_empty() || weaker == placement {
                continue;
            }
            match judge.judge(&self.sites.with(weaker.clone()))? {
                Judgement::Passes(assurance) if assurance.is_as_good_as(&standard) => {
                    if offers {
                        self.offer(&weaker, Some(&assurance));
                    }
                    placement = weaker;
                }
                Judgement::Passes(_) => is_tight = false,
                Judgement::Fails(_) => {}
            }
        }
        Ok(Weakened { placement, standard, is_tight })
    }

    fn describe_all(&mut self, placement: &Placement) -> Result<Vec<Inserted>, Obstacle> {
        (0..placement.len()).map(|index| self.describe(placement, index)).collect()
    }

    fn describe(&mut self, placement: &Placement, index: usize) -> Result<Inserted, Obstacle> {
        let (own, mask) = placement[index];
        let others = placement.iter().copied().filter(|&(site, _)| site != own);
        let orders = match self.judge.judge(&self.sites.with(others))? {
            Judgement::Fails(witness) => Overtaking::find(&self.sites, &witness.execution, Some((own, mask))),
            Judgement::Passes(_) => None,
        };
        let (site, pcs) = &self.sites.list[own];
        let c_line = pcs.first().and_then(|&pc| self.sites.program.origin(pc).c_line);
        Ok(Inserted { site: *site, mask, c_line, orders })
    }
}
