//! Stress-tests the fences that a program has, by taking each one, and each of its bits, away.

use super::blame::Overtaking;
use super::judge::{Assurance, Judge, Judgement, Measure};
use super::sites::{Sites, weakenings};
use super::{Job, Obstacle};
use crate::program::{Fence, Line, Op, Pc, Program};
use crate::syntax::{self, Edit, Site, Source};
use crate::verify::{Find, Witness};
use serde::Serialize;
use std::collections::BTreeSet;

/// What becomes of the program when one fence changes and all the others stay.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Necessity {
    /// It needs every bit.
    Needed,
    /// It is needed, but some bit is not.
    Weakenable,
    Redundant,
    /// No failure was found without it, but no proof either.
    Unknown,
}

#[derive(Clone, Debug)]
pub struct Audited {
    pub site: Site,
    pub c_line: Option<Line>,
    pub statement: String,
    pub mask: Fence,
    pub standing: Necessity,
    /// The bits that can each go on their own.
    pub spare_bits: Fence,
    /// Its mask in the slimmed file, in which all changes are made together.
    pub kept: Fence,
    /// What goes wrong without it, and a pair that is then out of order and that `kept` orders.
    pub witness: Option<(Find, Option<Overtaking>)>,
    pub without: Measure,
}

#[derive(Clone, Debug)]
pub struct Audit {
    pub fences: Vec<Audited>,
    /// Lines whose fences cannot be edited as one: two on a line, or a macro's with several masks.
    pub skipped: Vec<Line>,
    /// The file with every change made, and how far it is known to meet the goal.
    pub text: String,
    pub assurance: Assurance,
    pub before: Measure,
    pub after: Measure,
}

struct Auditor<'a> {
    sites: Sites,
    judge: Judge<'a>,
    standard: Assurance,
    /// For each failure rate.
    iterations: u64,
}

pub fn audit(source: &Source, program: &Program, job: &Job) -> Result<Audit, Obstacle> {
    let mut judge = Judge::new(program, job)?;
    let standard = match judge.judge_in_full(program)? {
        Judgement::Passes(assurance) => assurance,
        Judgement::Fails(witness) => return Err(Obstacle::AlreadyBroken(witness)),
    };
    let (masks, list): (Vec<_>, Vec<_>) = syntax::existing_fences(source, program)
        .into_iter()
        .map(|(site, mask, pcs)| (mask, (site, pcs)))
        .unzip();
    // Each fence has a rate, beside those before and after.
    let iterations = job.iterations_for(masks.len() + 2);
    let before = judge.measure(program, iterations)?;
    let mut auditor = Auditor { sites: Sites::new(program.clone(), list), judge, standard, iterations };
    let is_skipped = |&pc: &Pc| {
        matches!(program.instruction(pc).op, Op::Membar(mask) if !mask.is_empty())
            && !program.instruction(pc).role.is_library()
            && auditor.sites.at(pc).is_none()
    };
    let skipped: BTreeSet<_> =
        (0..program.runtime.0).map(Pc).filter(is_skipped).map(|pc| program.origin(pc).line).collect();
    let skipped = Vec::from_iter(skipped);
    let examine =
        |(index, mask)| auditor.examine(index, mask).inspect(|it| job.best.lock().audited.push(it.0.clone()));
    let (mut fences, failures): (Vec<_>, Vec<_>) =
        masks.into_iter().enumerate().map(examine).collect::<Result<_, _>>()?;
    auditor.slim(&mut fences)?;
    for (index, (fence, failure)) in fences.iter_mut().zip(failures).enumerate() {
        let pair = |execution| Overtaking::find(&auditor.sites, &execution, Some((index, fence.kept)));
        fence.witness = failure.map(|Witness { find, execution }| (find, pair(execution)));
    }

    let edit = |fence: &Audited| {
        (fence.site, if fence.kept.is_empty() { Edit::Remove } else { Edit::Replace(fence.kept) })
    };
    let edits: Vec<_> =
        fences.iter().filter(|fence| fence.kept != fence.mask || fence.mask.is_empty()).map(edit).collect();
    if edits.is_empty() {
        return Ok(Audit {
            fences,
            skipped,
            text: source.text.clone(),
            assurance: auditor.standard,
            before,
            after: before,
        });
    }
    let edited = Source { text: syntax::edit(source, &edits), ..source.clone() };
    let slimmed = syntax::parse(&edited)?.program;
    auditor.judge.compare_under_sc(&slimmed)?;
    let assurance = auditor.judge.confirm(&slimmed, &auditor.standard)?.ok_or(Obstacle::Unconfirmed)?;
    Ok(Audit {
        fences,
        skipped,
        text: edited.text,
        assurance,
        before,
        after: auditor.judge.measure(&slimmed, iterations)?,
    })
}

impl Auditor<'_> {
    fn passes(&mut self, masks: impl IntoIterator<Item = (usize, Fence)>) -> Result<bool, Obstacle> {
        let judgement = self.judge.judge(&self.sites.with(masks))?;
        Ok(matches!(judgement, Judgement::Passes(assurance) if assurance.is_as_good_as(&self.standard)))
    }

    fn weakenings(&self, statement: &str, mask: Fence) -> Vec<Fence> {
        let program = &self.sites.program;
        if has_a_mask(statement) || program.is_riscv() {
            weakenings(program, mask.effective())
        } else {
            Vec::new()
        }
    }

    /// Also returns the execution that fails without the fence, if there is one.
    fn examine(&mut self, index: usize, mask: Fence) -> Result<(Audited, Option<Witness>), Obstacle> {
        let (site, pcs) = &self.sites.list[index];
        let origin = pcs.first().map(|&pc| self.sites.program.origin(pc));
        let (site, c_line) = (*site, origin.and_then(|origin| origin.c_line));
        let statement = origin.map_or(String::new(), |origin| origin.statement.to_string());
        let removed = self.sites.with([(index, Fence::NONE)]);
        let (mut standing, mut spare_bits, mut witness) = (Necessity::Unknown, Fence::NONE, None);
        match self.judge.judge(&removed)? {
            Judgement::Passes(assurance) if assurance.is_as_good_as(&self.standard) => {
                (standing, spare_bits) = (Necessity::Redundant, mask.effective());
            }
            Judgement::Passes(_) => {}
            Judgement::Fails(failure) => {
                witness = Some(*failure);
                let bits = self.weakenings(&statement, mask);
                for bit in bits.into_iter().filter(|&bit| bit != mask) {
                    if self.passes([(index, mask.effective().without(bit))])? {
                        spare_bits |= bit;
                    }
                }
                standing = if spare_bits.is_empty() { Necessity::Needed } else { Necessity::Weakenable };
            }
        }
        let without = self.judge.measure(&removed, self.iterations)?;
        let kept = mask;
        Ok((
            Audited { site, c_line, statement, mask, standing, spare_bits, kept, witness: None, without },
            witness,
        ))
    }

    /// Makes the changes one after another, the most costly fences first, each against those made so far.
    fn slim(&mut self, fences: &mut [Audited]) -> Result<(), Obstacle> {
        let mut order = Vec::from_iter(0..fences.len());
        let cycles = |index: usize| fences[index].without.mean_waits.unwrap_or(f64::INFINITY);
        order.sort_by(|&a, &b| cycles(a).total_cmp(&cycles(b)));
        let spare = |fence: &Audited| {
            let mut bits = self.weakenings(&fence.statement, fence.mask);
            bits.retain(|bits| bits.without(fence.spare_bits).is_empty());
            bits
        };
        let spare: Vec<_> = fences.iter().map(spare).collect();
        let mut try_mask = |fences: &mut [Audited], index: usize, mask: Fence| {
            let masks = fences.iter().map(|fence| fence.kept).enumerate();
            if self.passes(masks.chain([(index, mask)]))? {
                fences[index].kept = mask;
            }
            Ok::<_, Obstacle>(())
        };
        for &index in &order {
            if fences[index].standing == Necessity::Redundant {
                try_mask(fences, index, Fence::NONE)?;
            }
        }
        for &index in &order {
            for bit in spare[index].iter().copied() {
                let weaker = fences[index].kept.effective().without(bit);
                if !weaker.is_empty() && weaker != fences[index].kept {
                    try_mask(fences, index, weaker)?;
                }
            }
        }
        Ok(())
    }
}

impl Audited {
    /// The mask in brief, or the instruction if it has none.
    pub fn name(&self) -> String {
        match self.mask.names().collect::<Vec<_>>() {
            _ if !has_a_mask(&self.statement) => self.statement.clone(),
            names if names.len() > 2 => format!("membar {:#x}", self.mask.0),
            names => names.join("|"),
        }
    }
}

/// False for the fences that are not written as a `membar`.
fn has_a_mask(statement: &str) -> bool {
    let statement = statement.to_ascii_lowercase();
    !statement.ends_with("fence") && !statement.starts_with("fence")
}
