//! What a job has learnt so far, which is worth printing if it is interrupted or cut.

use super::{Assurance, Audited};
use crate::program::Fence;
use crate::syntax::Site;

#[derive(Clone, Debug, Default)]
pub struct BestSoFar {
    pub fences: Vec<(Site, Fence)>,
    /// `None` if the fences only prevent the failures that were found before them.
    pub assurance: Option<Assurance>,
    /// The fences that an audit has finished with, each tested on its own.
    pub audited: Vec<Audited>,
}

impl BestSoFar {
    /// Keeps `fences` unless the present ones are fewer, or are known better to work.
    pub(super) fn offer(&mut self, fences: Vec<(Site, Fence)>, assurance: Option<&Assurance>) {
        let is_better = match (assurance, &self.assurance) {
            (_, None) => true,
            (None, Some(_)) => false,
            (Some(new), Some(old)) => {
                new.is_as_good_as(old) && (fences.len() <= self.fences.len() || !old.is_as_good_as(new))
            }
        };
        if is_better {
            (self.fences, self.assurance) = (fences, assurance.cloned());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.fences.is_empty() && self.audited.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::program::Line;

    #[test]
    fn fences_that_pass_give_way_only_to_fewer_that_pass() {
        let site = Site { line: Line(1), after_label: false, column: None, statement: Default::default() };
        let mut best = BestSoFar::default();
        let mut offer = |count, assurance: Option<Assurance>| {
            best.offer(vec![(site, Fence::FULL); count], assurance.as_ref());
            best.fences.len()
        };
        assert_eq!([offer(1, None), offer(2, None), offer(3, Some(Assurance::Proved))], [1, 2, 3]);
        assert_eq!(
            [offer(1, None), offer(4, Some(Assurance::Proved)), offer(2, Some(Assurance::Proved))],
            [3, 3, 2]
        );
    }
}
