//! Gives a program with `main` more cores when a search shows that it needs them.

use super::Subject;
use crate::cpu::fit_cores;
use crate::program::CoreId;
use crate::verify::{Allowed, Limit};
use std::sync::Arc;

/// Repeats `job` with more cores for as long as its search runs out of them. A number that the user has
/// given stands. Returns the last result, with the subject that gave it.
pub fn with_enough_cores<T, E>(
    subject: &Arc<Subject>,
    mut job: impl FnMut(&Arc<Subject>) -> Result<T, E>,
    searched: impl Fn(&T) -> Option<&Allowed>,
) -> Result<(Arc<Subject>, T), E> {
    let (is_given, mut subject) = (subject.source.overrides.threads.is_some(), Arc::clone(subject));
    loop {
        let (result, cores) = (job(&subject)?, subject.program.cores.len());
        let ran_out =
            searched(&result).is_some_and(|it| it.cuts.iter().any(|cut| cut.limit == Limit::Threads));
        if !ran_out || is_given || cores == CoreId::LIMIT {
            return Ok((subject, result));
        }
        let Subject { source, program, .. } = Arc::make_mut(&mut subject);
        source.overrides.threads = Some((cores + cores.div_ceil(2)).min(CoreId::LIMIT));
        fit_cores(program, source.overrides.threads);
    }
}
