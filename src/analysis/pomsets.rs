//! The job of `pomsets`: lists a `.while` program's pomsets, and says which can execute.

use super::{Analyser, JobError, Subject};
use crate::pomset::{self, Alphabet, Bounds, Budget, Denotation, Exhausted, Footstep, Order, Pomset};
use crate::program::Program;
use crate::program::command::WhileProgram;
use std::collections::BTreeSet;

/// The bounds on pomsets, as far as the user gave them.
#[derive(Clone, Debug)]
pub struct PomsetRequest {
    pub values: Option<BTreeSet<i32>>,
    pub size: Option<usize>,
    /// The most pomsets in any one set.
    pub limit: u64,
}

#[derive(Debug)]
pub struct Pomsets<'a> {
    pub subject: &'a Subject,
    pub alphabet: Alphabet,
    pub bounds: Bounds,
    /// Whether some run did not finish within the size.
    pub is_cut: bool,
    pub program_order: Vec<Pomset>,
    /// The executable ones come first.
    pub tso: Vec<TsoPomset>,
}

#[derive(Debug)]
pub struct TsoPomset {
    pub pomset: Pomset,
    pub footprint: BTreeSet<Footstep>,
    /// From the program's starting memory.
    pub is_executable: bool,
}

impl PomsetRequest {
    /// The size, if a loop needs one and none was given.
    pub const LOOP_SIZE: usize = 10;

    pub(super) fn size_for(&self, programs: &[&WhileProgram]) -> Option<usize> {
        self.size.or(programs.iter().any(|program| program.has_loops()).then_some(Self::LOOP_SIZE))
    }

    /// `flags` are those that make the job smaller.
    pub(super) fn failure(&self, exhausted: Exhausted, flags: &str) -> JobError {
        match exhausted {
            Exhausted::Interrupted => JobError::Interrupted("interrupted".into()),
            Exhausted::Limit => JobError::Limit(format!(
                "this goes past the limit of {} pomsets, or of the work allowed for so many\n\
                 their number grows exponentially: lower {flags}, or raise --max-pomsets",
                self.limit
            )),
        }
    }
}

/// The commands of a program that has pomsets, or why it has none.
pub(super) fn denotable(program: &Program) -> Result<&WhileProgram, JobError> {
    let refusal = |why: String| JobError::Unsuitable(format!("{} has no pomsets: {why}", program.name));
    let translation =
        program.translation.as_ref().ok_or_else(|| refusal("it is not a .while program".into()))?;
    match pomset::obstacle(&translation.source) {
        Some(phrase) => Err(refusal(format!("they are not defined for `{phrase}`"))),
        None => Ok(&translation.source),
    }
}

impl Analyser<'_> {
    /// Without values, reads guess 0, 1, the starting values and all that an execution writes.
    pub fn pomsets<'s>(
        &self,
        subject: &'s Subject,
        request: &PomsetRequest,
    ) -> Result<Pomsets<'s>, JobError> {
        let program = denotable(&subject.program)?;
        let work = || {
            let (alphabet, budget) =
                (Alphabet::of(&[program]), || Budget::new(request.limit, self.caller.stop_flag()));
            let values = request.values.clone().unwrap_or([0, 1].into());
            let mut bounds = Bounds { values, size: request.size_for(&[program]), rounds: None };
            if request.values.is_none() {
                pomset::add_written_values(program, &mut bounds, &budget())?;
            }
            let budget = budget();
            let distinct = |order| {
                let denotation = Denotation::new(program, &alphabet, order, &bounds, &budget);
                let pomsets: BTreeSet<_> = denotation.closed_runs()?.iter().map(|run| run.pomset()).collect();
                Ok((pomsets, denotation.is_cut()))
            };
            let ((program_order, is_cut), (buffered, is_tso_cut)) =
                (distinct(Order::Program)?, distinct(Order::Tso)?);
            let memory: Vec<_> = program.variables.iter().map(|variable| variable.start).collect();
            let describe = |pomset| {
                let footprint = pomset::footprint(&pomset, None, &budget)?.steps;
                let is_executable = footprint.iter().any(|step| step.agrees_with(&memory));
                Ok(TsoPomset { pomset, footprint, is_executable })
            };
            let mut tso = buffered.into_iter().map(describe).collect::<Result<Vec<_>, _>>()?;
            tso.sort_by_key(|it| !it.is_executable);
            let (program_order, is_cut) = (Vec::from_iter(program_order), is_cut || is_tso_cut);
            Ok(Pomsets { subject, alphabet, bounds, is_cut, program_order, tso })
        };
        let listed = self.caller.wait_for("listing pomsets", work);
        listed.map_err(|exhausted| request.failure(exhausted, "--size or the number of --values"))
    }
}

impl Pomsets<'_> {
    pub fn executable(&self) -> usize {
        self.tso.iter().filter(|it| it.is_executable).count()
    }
}
