//! The job of `run --judge`: simulates one model, and checks what it does against another.

use super::{Analyser, Finding, HardwareCounts, JobError, Simulator, Subject};
use crate::model::AnyModel;
use crate::sim::{Ending, Seen};
use std::sync::Arc;

impl Analyser<'_> {
    /// The one finding is on `judge`, with a run of `simulated`.
    pub fn judge(
        &self,
        subject: &Arc<Subject>,
        [simulated, judge]: [AnyModel; 2],
        simulator: &Simulator,
        hardware: Option<&HardwareCounts>,
    ) -> Result<Vec<Finding>, JobError> {
        let planned = self.plan(&subject.program, &[simulated], simulator, simulator.usual_most())?;
        self.for_each_model(subject, &[judge], |finding| {
            let run = Some(self.simulate(subject, simulated, simulator, planned)?);
            let simulated = Some(simulated).filter(|&model| model != judge);
            Ok(Finding { run, simulated, hardware: hardware.cloned(), ..finding })
        })
    }
}

impl Finding {
    /// Whether the run was of another model, and this one forbids the ending.
    pub fn rejects(&self, ending: &Ending) -> bool {
        self.simulated.is_some() && self.rules_out(ending)
    }

    pub fn rejected(&self) -> impl Iterator<Item = (&Ending, Seen)> {
        self.endings().filter(|(ending, _)| self.rejects(ending))
    }

    /// Whether real hardware, or the machine of another model, did what this model forbids.
    pub fn is_refuted(&self) -> bool {
        self.refuted().next().is_some() || self.rejected().next().is_some()
    }
}
