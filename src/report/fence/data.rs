//! `fence` as JSON and CSV.

use super::text::frames_at;
use crate::analysis::{FenceResult, Fencing, Subject};
use crate::fence::{Assurance, Measure, Obstacle, Overtaking};
use crate::program::{Fence, Line};
use crate::report::csv;
use crate::report::json::{self, CPlaceObject, CutObject, Headed, Header, PlaceObject, StateObject};
use crate::report::numbers::Rate;
use crate::syntax::Site;
use crate::verify::Find;
use serde_json::{Value, json};

fn names(mask: Fence) -> Vec<&'static str> {
    mask.names().collect()
}

fn measure(measure: Measure) -> Value {
    let per_million = 1e6 * Rate::new(measure.failures, measure.iterations).share();
    json!({"iterations": measure.iterations, "failures": measure.failures, "failures_per_million": per_million, "mean_cycles": measure.mean_cycles})
}

/// A fence's place and mask, and then `more`.
pub(super) fn placed(subject: &Subject, site: Site, c_line: Option<Line>, mask: Fence, more: Value) -> Value {
    let mut object = json!({"line": site.line, "mask": names(mask)});
    let optional = [
        ("after_label", site.after_label.then_some(json!(true))),
        ("core", site.column.map(|core| json!(core))),
        ("c_line", c_line.map(|line| json!(line))),
        ("c", CPlaceObject::new(subject, frames_at(subject, site)).map(|place| json!(place))),
    ];
    let optional = optional.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?)));
    optional
        .chain(more.as_object().cloned().unwrap_or_default())
        .for_each(|(key, value)| object[key] = value);
    object
}

impl Fencing<'_> {
    fn pair(&self, pair: &Overtaking) -> Value {
        let mut object = json!(pair);
        for (key, party) in [("first", &pair.first), ("second", &pair.second)] {
            party.c_location.iter().for_each(|name| object[key]["c_location"] = json!(name));
            CPlaceObject::new(self.subject, &party.frames)
                .iter()
                .for_each(|place| object[key]["c"] = json!(place));
        }
        object
    }

    fn found(&self, find: &Find) -> Value {
        match find {
            Find::Outcome(outcome) => {
                json!({"kind": "outcome", "state": StateObject(&self.subject.program, outcome)})
            }
            Find::Fault(fault) => {
                json!({"kind": "fault", "fault": fault.kind, "at": PlaceObject::new(self.subject, (fault.core, fault.pc))})
            }
            Find::Hang(_) => json!({"kind": "hang"}),
            Find::Breach(breach) => {
                json!({"kind": "breach", "breaks": self.subject.program.property(breach.property).to_string()})
            }
            Find::Cycle => json!({"kind": "cycle"}),
        }
    }

    pub fn json(&self) -> String {
        let (settings, search) = (&self.job.settings, &self.search);
        let mut rest = json!({
            "goal": self.job.goal,
            "minimize": self.priority,
            "seed": settings.seed,
            "settings": {"limits": search.limits, "reductions": search.reductions, "topology": search.topology,
                         "max_cycles": settings.max_cycles, "machine": settings.config},
            "fences": [],
            "verified": self.is_verified(),
            "minimal": self.is_minimal(),
        });
        match &self.result {
            FenceResult::Repaired(repair) => {
                let fences = repair.fences.iter().map(|it| {
                    placed(
                        self.subject,
                        it.site,
                        it.c_line,
                        it.mask,
                        json!({"orders": it.orders.as_ref().map(|pair| self.pair(pair))}),
                    )
                });
                rest["fences"] = fences.collect();
                rest["price"] = json!(repair.after.price(repair.before));
            }
            FenceResult::Audited(audit) => {
                let fences = audit.fences.iter().map(|it| {
                    let witness = it.witness.as_ref();
                    let more = json!({
                        "status": it.standing, "spare": names(it.spare_bits), "kept": names(it.kept),
                        "witness": witness.map(|(find, _)| self.found(find)), "orders": witness.and_then(|(_, pair)| Some(self.pair(pair.as_ref()?))),
                        "without": measure(it.without), "cycles": audit.before.price(it.without),
                    });
                    placed(self.subject, it.site, it.c_line, it.mask, more)
                });
                (rest["audit"], rest["not_audited"]) = (fences.collect(), json!(audit.skipped));
            }
            FenceResult::Beyond(Obstacle::WrongUnderSc(witness)) => {
                rest["obstacle"] = json!({"reason": "wrong-under-sc", "witness": self.found(&witness.find)});
            }
            FenceResult::Beyond(Obstacle::AlreadyBroken(witness)) => {
                rest["obstacle"] = json!({"reason": "too-few-fences", "witness": self.found(&witness.find)});
            }
            FenceResult::Beyond(_) => rest["obstacle"] = json!({"reason": "no-place"}),
        }
        if let Some((_, assurance, [before, after])) = self.edited() {
            if let Assurance::Bounded(cuts) | Assurance::Tested { cuts, .. } = assurance {
                rest["cuts"] =
                    json!(cuts.iter().map(|cut| CutObject::new(self.subject, cut)).collect::<Vec<_>>());
            }
            if let &Assurance::Tested { iterations, .. } = assurance {
                rest["tested"] = json!({"iterations": iterations, "failure_rate_below": Rate::new(0, iterations).interval().1});
            }
            (rest["before"], rest["after"]) = (measure(before), measure(after));
        }
        self.in_c.iter().for_each(|in_c| rest["c"] = in_c.json());
        json::line(&Headed { header: Header::new("fence", self.subject, self.model(), self.verdict()), rest })
    }

    pub const CSV_HEADER: &'static str =
        "program,model,verified,line,mask,status,kept,failures_without,iterations,cycles\n";

    /// A row for each fence.
    pub fn csv(&self) -> String {
        let row = |site: Site, mask, status: Value, kept, figures: [String; 3]| {
            let opening = [
                csv::text(&self.subject.program.name),
                self.model().to_string(),
                self.is_verified().to_string(),
            ];
            let fence = [
                site.line.to_string(),
                names(mask).join("|"),
                status.as_str().unwrap_or_default().into(),
                names(kept).join("|"),
            ];
            opening.into_iter().chain(fence).chain(figures)
        };
        match &self.result {
            FenceResult::Repaired(repair) => csv::rows(
                repair
                    .fences
                    .iter()
                    .map(|it| row(it.site, it.mask, json!("inserted"), it.mask, Default::default())),
            ),
            FenceResult::Audited(audit) => csv::rows(audit.fences.iter().map(|it| {
                let figures = [
                    it.without.failures.to_string(),
                    it.without.iterations.to_string(),
                    csv::optional(audit.before.price(it.without)),
                ];
                row(it.site, it.mask, json!(it.standing), it.kept, figures)
            })),
            FenceResult::Beyond(_) => String::new(),
        }
    }
}
