//! Carries the work of `fence` back to the C that a program was compiled from.
//!
//! A fence in the assembly suggests changes to the source, but the compiler is then free to move
//! other things. So changes are only ever proposed here: the changed files are compiled, and that
//! program is judged in its turn.

mod patch;
mod strengthen;
mod weaken;

pub use patch::{Change, ChangeKind, Patch};

use super::{Analyser, FenceResult, Fencing, Subject};
use crate::fence::{self, Assurance, Inserted, Job, Obstacle};
use crate::parallel;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The most times that changed source is compiled for one job.
pub const COMPILATION_LIMIT: usize = 200;

/// Compiles a program again with some of its files changed.
pub trait Recompiler: Sync {
    /// Whether a file, named as in the program's debug information, can be changed.
    fn can_change(&self, path: &str) -> bool;

    /// Unless it `needs_lines`, an access in a delay slot may have the line of its branch, which saves a compilation.
    fn compile(&self, texts: &BTreeMap<String, String>, needs_lines: bool) -> Result<Recompiled, String>;
}

pub struct Recompiled {
    pub subject: Subject,
    /// For each file in its debug information, the path that the original program has for it.
    pub original_paths: BTreeMap<String, String>,
}

/// What a job found for the source.
#[derive(Debug)]
pub struct InC {
    pub patch: Patch,
    pub outcome: InCOutcome,
    /// In an audit, the orders and fences that cannot be weaker, each as a change that changes nothing.
    pub needed: Vec<Change>,
    /// In an audit, how many were not tried, because of an interruption or [`COMPILATION_LIMIT`].
    pub untried: usize,
}

#[derive(Debug, PartialEq, Eq)]
pub enum InCOutcome {
    /// The patched source was compiled, and meets the goal this far.
    Checked(Assurance),
    /// The changes follow from the fences in the assembly, and nobody has compiled them.
    Unchecked,
    /// No change that was tried meets the goal, for this reason.
    Failed(String),
}

impl Analyser<'_> {
    /// Fills in [`Fencing::in_c`]. Without a `recompiler`, as for an assembly file, new fences are only translated.
    pub fn carry_to_c(&self, fencing: &mut Fencing, recompiler: Option<&dyn Recompiler>) {
        let subject = fencing.subject;
        if subject.program.source_map.files.is_empty() && recompiler.is_none()
            || !fencing.misreadings.is_empty()
        {
            return;
        }
        let job = Job { iterations: 1, best: Arc::default(), ..fencing.job.clone() };
        let mut trials = Trials { subject, job, recompiler, compilations: 0, last_error: None };
        fencing.in_c = self.caller.wait_for("checking the C", || match &fencing.result {
            FenceResult::Repaired(repair) if !repair.fences.is_empty() => Some(trials.strengthen(repair)),
            FenceResult::Audited(audit) if recompiler.is_some() => Some(trials.weaken(&audit.assurance)),
            _ => None,
        });
    }
}

/// Compiles and judges patches of one program.
struct Trials<'a> {
    subject: &'a Subject,
    job: Job,
    recompiler: Option<&'a dyn Recompiler>,
    compilations: usize,
    /// Why the latest patch that was refused could not even be judged.
    last_error: Option<String>,
}

impl<'a> Trials<'a> {
    /// The text of a file that may be changed.
    fn editable(&self, path: &str) -> Option<&'a str> {
        self.subject.c_text(path).filter(|_| self.recompiler.is_none_or(|it| it.can_change(path)))
    }

    fn must_stop(&self) -> bool {
        self.compilations >= COMPILATION_LIMIT || self.job.options.is_stopped()
    }

    /// Counts a compilation, and keeps its error.
    fn count_compilation(&mut self, compiled: Result<Recompiled, String>) -> Option<Recompiled> {
        self.compilations += 1;
        compiled.map_err(|error| self.last_error = Some(error)).ok()
    }

    /// The index of the first of `patches` that meets the goal as far as `standard`, and how far it does. Later
    /// ones are compiled meanwhile, but count only once their turn comes, so that the jobs change no result.
    fn first_patch_that_passes(
        &mut self,
        patches: &[Patch],
        standard: &Assurance,
    ) -> Option<(usize, Assurance)> {
        let (recompiler, subject, jobs) = (self.recompiler?, self.subject, self.job.jobs.max(1));
        let mut compilations = patches
            .chunks(jobs)
            .flat_map(|some| parallel::map(some, jobs, |patch| compile(recompiler, subject, patch, false)))
            .enumerate();
        while !self.must_stop() {
            let (index, compiled) = compilations.next()?;
            let assurance =
                self.count_compilation(compiled).and_then(|it| self.job.assess(&it.subject.program).ok()?);
            if let Some(assurance) = assurance.filter(|assurance| matches(assurance, standard)) {
                return Some((index, assurance));
            }
        }
        None
    }

    /// How far the patched source meets the goal, if that is as far as `standard`.
    fn check(&mut self, patch: &Patch, standard: &Assurance) -> Option<Assurance> {
        self.first_patch_that_passes(std::slice::from_ref(patch), standard).map(|(_, assurance)| assurance)
    }

    /// The fences that the patched source still lacks.
    fn missing_fences(&mut self, patch: &Patch) -> Option<(Recompiled, Vec<Inserted>)> {
        let recompiler = self.recompiler.filter(|_| !self.must_stop())?;
        let compiled = self.count_compilation(compile(recompiler, self.subject, patch, true))?;
        let Subject { source, program, .. } = &compiled.subject;
        match fence::missing(source, program, &self.job) {
            Ok(fences) => Some((compiled, fences)),
            Err(Obstacle::Interrupted) => None,
            Err(obstacle) => {
                self.last_error = Some(obstacle.to_string());
                None
            }
        }
    }
}

/// The patched program, unless it has lost some of what was to be checked in `subject`.
fn compile(
    recompiler: &dyn Recompiler,
    subject: &Subject,
    patch: &Patch,
    needs_lines: bool,
) -> Result<Recompiled, String> {
    let compiled = recompiler.compile(&patch.texts(subject), needs_lines)?;
    let (new, old) = (&compiled.subject.program, &subject.program);
    let lines = |subject: &Subject| subject.assertion_lines().len();
    if lines(&compiled.subject) < lines(subject) || new.assertions == 0 && old.assertions > 0 {
        Err("the optimiser then removes an assertion".into())
    } else if let Some(misreading) = new.misreadings.first() {
        Err(misreading.reason.clone())
    } else {
        Ok(compiled)
    }
}

/// Whether `assurance` is of the kind of `standard`, or of a better kind.
fn matches(assurance: &Assurance, standard: &Assurance) -> bool {
    let rank = |assurance: &Assurance| match assurance {
        Assurance::Proved => 2,
        Assurance::Bounded(_) => 1,
        _ => 0,
    };
    rank(assurance) >= rank(standard)
}
