//! Inserting fences.

use super::{Error, ErrorKind, Program, Search};
use crate::analysis::{self, FenceRequest, Machine};
use crate::fence::Priority;
use crate::model::Model;

/// A `membar` to insert.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fence {
    /// The source line that it follows, or whose label it follows.
    pub line: u32,
    /// Such as `["StoreLoad"]`.
    pub mask: Vec<&'static str>,
}

/// A program with the fences that it needs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fenced {
    /// The source, with the new lines in it.
    pub text: String,
    /// The new lines; none if the program was right already.
    pub fences: Vec<Fence>,
    /// It is proved that the fences are enough. Otherwise a limit cut the proof.
    pub verified: bool,
    /// It is proved that no fewer or weaker ones would do.
    pub minimal: bool,
}

/// Inserts the fewest fences that make the claim hold or an `exists` impossible. With no condition,
/// they leave only the outcomes of `sc`. It is an error if no fence can help.
pub fn fence(program: &Program, model: Model) -> Result<Fenced, Error> {
    Search::new().fence(program, model)
}

impl Search {
    /// Does what [`fence`] does, within this search's limits.
    pub fn fence(&self, program: &Program, model: Model) -> Result<Fenced, Error> {
        let request = FenceRequest {
            goal: None,
            audit: false,
            priority: Priority::Count,
            machine: Machine::default(),
            iterations: None,
            measures_rates: false,
            jobs: 1,
            best: Default::default(),
        };
        let fencing =
            self.analyser().fence(&program.subject, model.into(), &request).map_err(Error::of_job)?;
        let (verified, minimal) = (fencing.is_verified(), fencing.is_minimal());
        match fencing.result {
            analysis::FenceResult::Repaired(repair) => {
                let fences = repair.fences.iter();
                let fences =
                    fences.map(|fence| Fence { line: fence.site.line.0, mask: fence.mask.names().collect() });
                Ok(Fenced { fences: fences.collect(), text: repair.text, verified, minimal })
            }
            analysis::FenceResult::Beyond(obstacle) => Err(Error::new(ErrorKind::Unfenceable, obstacle)),
            analysis::FenceResult::Audited(_) => unreachable!("no audit was asked for"),
        }
    }
}
