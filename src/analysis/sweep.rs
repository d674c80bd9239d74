//! The job of `sweep`: one search, and a run on each of several machines.

use super::{Analyser, Finding, JobError, Simulator, Subject};
use crate::model::AnyModel;
use std::sync::Arc;

/// The runs of one program under one model.
#[derive(Clone, Debug)]
pub struct Sweep {
    /// The settings that vary; the last varies fastest.
    pub keys: Vec<String>,
    /// There is at least one.
    pub points: Vec<Point>,
}

#[derive(Clone, Debug)]
pub struct Point {
    /// The value of each of [`Sweep::keys`].
    pub values: Vec<String>,
    pub finding: Finding,
}

impl Sweep {
    /// The finding that decides the verdict: the first with the worst standing.
    pub fn decisive(&self) -> &Finding {
        let findings = self.points.iter().map(|point| &point.finding);
        findings
            .min_by_key(|finding| (finding.standing(), finding.failures().is_none()))
            .expect("a sweep has a point")
    }
}

impl Analyser<'_> {
    /// `grid` has at least one point: the values of `keys` there, and a simulator with those values.
    pub fn sweep(
        &self,
        subject: &Arc<Subject>,
        model: AnyModel,
        keys: Vec<String>,
        grid: &[(Vec<String>, Simulator)],
    ) -> Result<Sweep, JobError> {
        const USUAL_ITERATIONS: u64 = 100_000;
        let planned = self.plan(&subject.program, &[model], &grid[0].1, USUAL_ITERATIONS)?;
        let searched = Finding::new(Arc::clone(subject), self.search(&subject.program, model, &mut None)?);
        let mut points = Vec::new();
        for (values, simulator) in grid {
            let run = Some(self.simulate(subject, model, simulator, planned)?);
            let interrupted = self.caller.is_stopped();
            let finding = Finding { run, interrupted, ..searched.clone() };
            points.push(Point { values: values.clone(), finding });
            if interrupted {
                break;
            }
        }
        Ok(Sweep { keys, points })
    }
}
