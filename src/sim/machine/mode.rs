//! Which rules the machine follows.

use crate::model::Model;
use crate::sim::{Config, Cycle, Number};

#[derive(Clone, Copy, Debug)]
pub struct Mode {
    pub model: Model,
    /// Under `rmo`: whether it keeps the further orders of RVWMO.
    pub is_rvwmo: bool,
    /// Whether each access and barrier is written to the journal.
    pub is_traced: bool,
}

impl Mode {
    /// Whether a load may be performed at an earlier time than the turn in which it is simulated.
    #[inline(always)]
    pub fn backdates(self) -> bool {
        matches!(self.model, Model::Rmo | Model::Nsw)
    }

    /// How long a load can still find a value that has been overwritten.
    pub fn staleness<N: Number>(self, config: &Config) -> Cycle<N> {
        Cycle::of(if self.model == Model::Nsw { config.nsw.staleness } else { 0 })
    }
}
