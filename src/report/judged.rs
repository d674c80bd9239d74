//! Sentences on `.cat` models, and on a run that another model judges.

use super::notes::{self, Conclusion};
use super::numbers::{counted, listed, listed_up_to};
use crate::analysis::{Finding, Standing};
use crate::sim::Ending;

pub const UNORDERED: &str = "The model allows such an execution, as `allowed` shows. But it breaks coherence or \
    atomicity, so no order of steps can tell it.";

pub const MIXED_SIZES: &str = "Some execution accesses a variable at another size than its own, which is not \
    supported in RISC-V tests. Declare each variable's type between the braces.";

/// Whether the simulated machine kept within what the judge allows.
pub fn conclusion(finding: &Finding) -> Option<Conclusion> {
    const NAMED: usize = 3;
    let (simulated, judge, subject) = (finding.simulated?, finding.model(), &finding.subject);
    let rejected = finding.rejected().map(|(ending, seen)| {
        let what = match ending {
            Ending::Outcome(outcome) => subject.state(outcome),
            Ending::Fault(fault) => notes::fault(subject, fault),
            _ => "a failure".into(),
        };
        format!("{what} ({})", counted(seen.count, "time"))
    });
    let rejected: Vec<_> = rejected.collect();
    let (standing, headline, text) = if !rejected.is_empty() {
        let all = listed_up_to(NAMED, rejected.into_iter());
        (Standing::Refuted, "REFUTED", format!("The {simulated} machine did what {judge} forbids: {all}."))
    } else if finding.allowed().is_complete() {
        let iterations = counted(finding.iterations(), "iteration");
        let text = format!("Under {judge}, all that the {simulated} machine did in {iterations} is allowed.");
        (Standing::Proved, "CONSISTENT", text)
    } else {
        let text =
            format!("The search was cut, so {judge} may forbid something that the {simulated} machine did.");
        (Standing::Unknown, "UNKNOWN", text)
    };
    Some(Conclusion { standing, headline, text })
}

/// The `flag` checks of a `.cat` model that some allowed execution raises.
pub fn flags(finding: &Finding) -> Option<String> {
    let flags = &finding.allowed().flags;
    (!flags.is_empty())
        .then(|| format!("Under {}, some execution raises {}.", finding.model(), listed(flags)))
}

/// What a result rests on, if a `.cat` model may let a value justify itself. `values` lists the guesses.
pub fn guesses(finding: &Finding, values: &str) -> Option<String> {
    (finding.model().is_cat() && !finding.allowed().guesses.is_empty()).then(|| {
        format!(
            "If {} lets a value justify itself, such values were tried only among 0, initial values and the \
             program's constants{values}.",
            finding.model()
        )
    })
}
