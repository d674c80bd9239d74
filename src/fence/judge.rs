//! Whether one choice of fences meets the goal, and what it costs.

use super::{Goal, Job, Obstacle};
use crate::model::Model;
use crate::program::{Address, Outcome, Program, Region};
use crate::sim::{self, Config, Control, Ending, Settings, Tally};
use crate::verify::{self, Allowed, Cut, Find, Limit, Limits, Options, Robustness, Witness};
use parking_lot::Mutex;
use std::collections::BTreeSet;
use std::sync::Arc;

/// How far a program is known to meet the goal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Assurance {
    Proved,
    /// Every execution within these limits on buffers or windows meets it.
    Bounded(BTreeSet<Cut>),
    /// The search ran out, and this many iterations finished on the stress machine with no failure.
    Tested {
        cuts: BTreeSet<Cut>,
        iterations: u64,
    },
}

impl Assurance {
    /// Whether this is enough to remove a fence from a program whose assurance was `standard`.
    pub(super) fn is_as_good_as(&self, standard: &Self) -> bool {
        matches!(
            (self, standard),
            (Self::Proved, _) | (Self::Bounded(_), Self::Bounded(_) | Self::Tested { .. })
        )
    }
}

pub enum Judgement {
    Passes(Assurance),
    Fails(Box<Witness>),
}

/// What a simulation of a program showed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Measure {
    pub iterations: u64,
    /// Those that missed the goal, faulted or timed out.
    pub failures: u64,
    /// `None` if none finished. For an endless program, it is the cycles for each pass of a label.
    pub mean_cycles: Option<f64>,
    /// The mean cycles, over all the cores, of the kinds of wait that a fence can cause.
    pub mean_waits: Option<f64>,
}

impl Measure {
    /// The cycles that the fences cost in one iteration: how much longer the cores wait than `without` them.
    /// An iteration's length is no guide, as a fence may make it shorter by changing who wins a race.
    pub fn price(self, without: Self) -> Option<f64> {
        Some((self.mean_waits? - without.mean_waits?).max(0.0))
    }
}

#[derive(Clone)]
pub struct Judge<'a> {
    pub job: &'a Job,
    /// What the original program does under `sc`.
    pub sequential: Allowed,
    stress: Settings,
    /// How many iterations take a few seconds at most.
    affordable: u64,
    /// Whether a timeout on the stress machine means a hang, since there is none under `sc`.
    trusts_timeouts: bool,
    /// How many more searches may run out before the program counts as too large to explore.
    full_searches_left: u32,
    /// Whether some placement is proved. One that is only tested will then not be chosen, so it is tested less.
    has_a_proof: bool,
    /// Whether some judgement needed more than a quick search.
    pub is_slow: bool,
    /// Copies of a judge make their full searches one at a time, since each may take all the memory allowed.
    full_search: Arc<Mutex<()>>,
}

impl<'a> Judge<'a> {
    const QUICK_STATES: u64 = 20_000;

    pub fn new(program: &Program, job: &'a Job) -> Result<Self, Obstacle> {
        let sequential = verify::baseline(program, &job.options);
        let stress =
            Settings { config: Config::preset("stress").unwrap_or_default(), ..job.settings.clone() };
        let affordable = sim::affordable_iterations(program, &stress);
        let full_searches_left =
            if sequential.cuts.iter().any(|cut| cut.limit.ends_a_search()) { 0 } else { 2 };
        let mut judge = Self {
            job,
            sequential,
            stress,
            affordable,
            trusts_timeouts: false,
            full_searches_left,
            has_a_proof: false,
            is_slow: false,
            full_search: Arc::default(),
        };
        let under_sc = Settings { model: Model::Sc, is_rvwmo: false, ..judge.stress.clone() };
        let iterations = if full_searches_left == 0 { affordable / 10 } else { affordable / 1000 };
        // Only the machine of `rvwmo` runs a RISC-V test.
        let tally = if program.is_riscv() {
            Tally::default()
        } else {
            judge.simulate(program, &under_sc, iterations)?
        };
        judge.trusts_timeouts = tally.seen(&Ending::Timeout).is_none();
        let seen = tally.endings.keys().filter_map(|ending| {
            if let Ending::Outcome(outcome) = ending { Some(outcome.clone()) } else { None }
        });
        judge.sequential.outcomes.extend(seen);
        let Allowed { outcomes, faults, can_hang, breaches, .. } = &judge.sequential;
        if outcomes.iter().any(|outcome| judge.is_bad(program, outcome))
            || !faults.is_empty()
            || !breaches.is_empty()
            || (*can_hang == Some(true) && !program.is_endless)
        {
            let found =
                verify::witness(program, Model::Sc, &job.options, &|find| judge.is_failure(program, find));
            if let Ok(witness) = found {
                return Err(Obstacle::WrongUnderSc(Box::new(witness)));
            }
        }
        match judge.first_failure(program, &under_sc, &tally, false) {
            Some(witness) => Err(Obstacle::WrongUnderSc(witness)),
            None => Ok(judge),
        }
    }

    /// Takes in what a copy of this judge has learnt.
    pub fn learn_from(&mut self, copy: Self) {
        self.sequential.outcomes.extend(copy.sequential.outcomes);
        self.full_searches_left = self.full_searches_left.min(copy.full_searches_left);
        self.has_a_proof |= copy.has_a_proof;
        self.is_slow |= copy.is_slow;
    }

    /// Whether it is known which outcomes miss the goal.
    pub fn knows_failures(&self) -> bool {
        self.job.goal != Goal::Sc || self.sequential.is_complete()
    }

    fn is_bad(&self, program: &Program, outcome: &Outcome) -> bool {
        match self.job.goal {
            Goal::Claim => program.claim.as_ref().is_some_and(|claim| claim.singles_out(outcome)),
            Goal::Sc | Goal::Robust => {
                !self.sequential.outcomes.contains(outcome)
                    || program.claim.as_ref().is_some_and(|claim| claim.is_violated_by(outcome))
            }
        }
    }

    fn is_failure(&self, program: &Program, find: &Find) -> bool {
        if let Find::Outcome(outcome) = find {
            self.is_bad(program, outcome)
        } else {
            find.is_failure(program)
        }
    }

    /// Whether `program` meets the goal. Short simulations and searches are tried before long ones.
    pub fn judge(&mut self, program: &Program) -> Result<Judgement, Obstacle> {
        if self.is_slow
            && let Some(witness) = self.stress_test(program, self.affordable / 500, false)?
        {
            return Ok(Judgement::Fails(witness));
        }
        let mut cuts = match self.search(program, Self::QUICK_STATES)? {
            Ok(judgement) => return Ok(judgement),
            Err(cuts) => cuts,
        };
        self.is_slow = true;
        if let Some(witness) = self.stress_test(program, self.affordable / 50, false)? {
            return Ok(Judgement::Fails(witness));
        }
        if self.full_searches_left > 0 {
            let full_search = Arc::clone(&self.full_search);
            let _alone = full_search.lock();
            cuts = match self.search(program, u64::MAX)? {
                Ok(judgement) => return Ok(judgement),
                Err(cuts) => cuts,
            };
            // A search that gives up on an endless loop costs little, so it is not counted.
            self.full_searches_left -= u32::from(cuts.iter().all(|cut| cut.limit != Limit::Endless));
        }
        let iterations = self.job.stress_iterations.div_ceil(if self.has_a_proof { 20 } else { 1 });
        let settings = self.stress.clone();
        let tally = self.simulate(program, &settings, iterations)?;
        Ok(match self.first_failure(program, &settings, &tally, self.trusts_timeouts) {
            Some(witness) => Judgement::Fails(witness),
            // An iteration that timed out might have failed later, so only those that finished count.
            None => {
                let lasted = tally.seen(&Ending::Lasted).map_or(0, |seen| seen.count);
                Judgement::Passes(Assurance::Tested { cuts, iterations: tally.cycles.count() + lasted })
            }
        })
    }

    /// Like [`Self::judge`], but makes a full search even if earlier ones have run out.
    pub fn judge_in_full(&mut self, program: &Program) -> Result<Judgement, Obstacle> {
        self.full_searches_left += 1;
        self.judge(program)
    }

    /// Explores at most `states`. The inner error holds the cuts, if the search ran out.
    fn search(
        &mut self,
        program: &Program,
        states: u64,
    ) -> Result<Result<Judgement, BTreeSet<Cut>>, Obstacle> {
        let (model, limits) = (self.job.settings.model, self.job.options.limits);
        let steps = limits.steps.min(states.saturating_mul(500));
        let options = Options {
            limits: Limits { states: limits.states.min(states), steps, ..limits },
            ..self.job.options.clone()
        };
        let found = match self.job.goal {
            Goal::Robust => match verify::robustness(program, model, &options) {
                Robustness::Robust => Err(self.sequential.all_cuts().copied().collect()),
                Robustness::Fragile(execution) => Ok(Witness { find: Find::Cycle, execution: *execution }),
                Robustness::Unknown(cuts) if cuts.is_empty() => {
                    return Ok(Ok(Judgement::Passes(Assurance::Bounded(cuts))));
                }
                Robustness::Unknown(cuts) => Err(cuts),
            },
            _ => verify::any_witness(program, self.job.model(), &options, &|find| {
                self.is_failure(program, find)
            })
            .map_err(|allowed| allowed.all_cuts().copied().collect()),
        };
        self.check_stop()?;
        Ok(match found {
            Ok(witness) if self.learns_sc_outcome(&witness) => return self.search(program, states),
            Ok(witness) => Ok(Judgement::Fails(Box::new(witness))),
            Err(cuts) if cuts.is_empty() => {
                self.has_a_proof = true;
                Ok(Judgement::Passes(Assurance::Proved))
            }
            Err(cuts) if cuts.iter().any(|cut| cut.limit.ends_a_search()) => Err(cuts),
            Err(cuts) => Ok(Judgement::Passes(Assurance::Bounded(cuts))),
        })
    }

    /// Whether the witness has no cycle, and so shows an outcome of `sc` that a cut search missed. If so, it
    /// is recorded.
    fn learns_sc_outcome(&mut self, witness: &Witness) -> bool {
        let Find::Outcome(outcome) = &witness.find else { return false };
        self.job.goal != Goal::Claim
            && !self.sequential.is_complete()
            && !witness.execution.truncated
            && witness.execution.shortest_cycle().is_none()
            && self.sequential.outcomes.insert(outcome.clone())
    }

    fn stress_test(
        &mut self,
        program: &Program,
        iterations: u64,
        with_timeouts: bool,
    ) -> Result<Option<Box<Witness>>, Obstacle> {
        let settings = self.stress.clone();
        let tally = self.simulate(program, &settings, iterations)?;
        Ok(self.first_failure(program, &settings, &tally, with_timeouts))
    }

    fn first_failure(
        &mut self,
        program: &Program,
        settings: &Settings,
        tally: &Tally,
        with_timeouts: bool,
    ) -> Option<Box<Witness>> {
        tally.endings.iter().find_map(|(ending, seen)| {
            let find = match ending {
                Ending::Outcome(outcome) if self.is_bad(program, outcome) => Find::Outcome(outcome.clone()),
                Ending::Fault(fault) => Find::Fault(*fault),
                Ending::Breach(breach) => Find::Breach(breach.clone()),
                Ending::Timeout if with_timeouts => Find::Hang(Vec::new()),
                _ => return None,
            };
            let witness = Witness {
                find,
                execution: sim::replay(program, settings, seen.first, &self.control())?.execution,
            };
            // A timeout with no cycle could happen under `sc` too, so it is only a slow iteration.
            let is_slow = *ending == Ending::Timeout && witness.execution.shortest_cycle().is_none();
            (!is_slow && !self.learns_sc_outcome(&witness)).then(|| Box::new(witness))
        })
    }

    pub fn measure(&self, program: &Program, iterations: u64) -> Result<Measure, Obstacle> {
        let tally = self.simulate(program, &self.job.settings, iterations)?;
        let fails = |ending: &Ending| match ending {
            Ending::Outcome(outcome) => self.is_bad(program, outcome),
            Ending::Fault(_) | Ending::Breach(_) | Ending::Timeout => true,
            Ending::Filtered | Ending::Lasted => false,
        };
        let failures =
            tally.endings.iter().filter(|(ending, _)| fails(ending)).map(|(_, seen)| seen.count).sum();
        // Under `rmo`, a core waits for a load that a fence held back only when it needs the value.
        let late_loads = if self.job.settings.model == Model::Rmo { tally.spent.miss } else { 0 };
        let waits = tally.spent.barrier as f64 + tally.spent.buffer_full as f64 + late_loads as f64;
        let mean_cycles = tally.cycles.mean();
        let mean_waits = mean_cycles.map(|_| waits / tally.cycles.count() as f64);
        if program.is_endless {
            // Its iterations all have one length, so a fence shows only in the time that a pass takes.
            let per_pass = tally.exposure.cycles_per_pass();
            return Ok(Measure {
                iterations: tally.iterations(),
                failures,
                mean_cycles: per_pass,
                mean_waits: per_pass,
            });
        }
        Ok(Measure { iterations: tally.iterations(), failures, mean_cycles, mean_waits })
    }

    /// The mean waits over a short run, for ranking.
    pub fn price(&self, program: &Program) -> Result<f64, Obstacle> {
        Ok(self.measure(program, self.affordable / 500)?.mean_waits.unwrap_or(f64::INFINITY))
    }

    fn simulate(&self, program: &Program, settings: &Settings, iterations: u64) -> Result<Tally, Obstacle> {
        let jobs = if iterations > self.affordable / 200 { self.job.jobs } else { 1 };
        let tally = sim::simulate(program, settings, 0..iterations.max(1), jobs, &self.control());
        self.check_stop()?;
        tally.map_err(Obstacle::Refused)
    }

    fn control(&self) -> Control {
        Control { stop: self.job.options.stop.clone(), ..Control::default() }
    }

    fn check_stop(&self) -> Result<(), Obstacle> {
        if self.job.options.is_stopped() { Err(Obstacle::Interrupted) } else { Ok(()) }
    }

    /// Refuses an edited file that does not do under `sc` what the original does.
    pub fn compare_under_sc(&self, edited: &Program) -> Result<(), Obstacle> {
        let differs = |after: Allowed| after.is_complete() && after.outcomes != self.sequential.outcomes;
        // A return address in an observed register moves with the code, and means nothing.
        let is_comparable = self.sequential.is_complete()
            && !self.sequential.outcomes.iter().any(|it| names_code(edited, it));
        if is_comparable && differs(verify::baseline(edited, &self.job.options)) {
            return Err(Obstacle::PositionDependent);
        }
        Ok(())
    }

    /// Judges the edited file itself, whose fences passed earlier with `expected`. Returns `None` if it
    /// fails now. After a proof, a failure can only mean that the new lines changed the program.
    pub fn confirm(&mut self, edited: &Program, expected: &Assurance) -> Result<Option<Assurance>, Obstacle> {
        self.adopt(edited);
        match self.judge_in_full(edited)? {
            Judgement::Passes(assurance) => Ok(Some(assurance)),
            Judgement::Fails(_) if *expected == Assurance::Proved => Err(Obstacle::PositionDependent),
            Judgement::Fails(_) => Ok(None),
        }
    }

    /// Tries harder than before to make `program` fail, since its edited file has.
    pub fn find_again(&mut self, program: &Program) -> Result<Box<Witness>, Obstacle> {
        self.adopt(program);
        if let Judgement::Fails(witness) = self.judge_in_full(program)? {
            return Ok(witness);
        }
        let iterations = 4 * self.affordable.max(self.job.stress_iterations);
        self.stress_test(program, iterations, self.trusts_timeouts)?.ok_or(Obstacle::Unconfirmed)
    }

    /// Takes `sc`'s outcomes from `program` if they hold code addresses, which new lines move.
    pub fn adopt(&mut self, program: &Program) {
        if self.job.goal != Goal::Claim && self.sequential.outcomes.iter().any(|it| names_code(program, it)) {
            self.sequential = verify::baseline(program, &self.job.options);
        }
    }
}

fn names_code(program: &Program, outcome: &Outcome) -> bool {
    outcome.0.iter().any(|&value| program.image.region(Address(value)) == Region::Constant)
}
