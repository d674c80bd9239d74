//! The cycle that makes an execution weak, and the edges in it whose target took effect before their source.

use super::steps::reads_the_past;
use super::{Narrator, Story};
use crate::model::{AnyModel, Edge, EdgeLabel, EventId, Execution, Model};
use crate::program::Kind;
use crate::report::{Page, Span, style};

/// `early` took effect before `late`, though an edge of the cycle leads from `late` to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reordering {
    pub early: EventId,
    pub late: EventId,
    how: How,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum How {
    PassedTheBuffer,
    RanAhead,
    ReadThePast,
    /// This happens only under `tree`.
    SawANeighbour,
}

impl Reordering {
    pub(super) fn of(edge: &Edge, model: AnyModel, execution: &Execution) -> Option<Self> {
        let (late, early) = (edge.from, edge.to);
        let (first, second) = (execution.event(late), execution.event(early));
        let how = match edge.relation {
            EdgeLabel::Rf if first.core != second.core && second.performed < first.performed => {
                How::SawANeighbour
            }
            _ if !execution.is_reordered(late, early) => return None,
            _ if reads_the_past(execution, model, early) => How::ReadThePast,
            _ if first.access.kind() == Kind::Store && first.issued <= second.performed.time => {
                How::PassedTheBuffer
            }
            _ => How::RanAhead,
        };
        Some(Self { early, late, how })
    }

    pub fn sentence(&self, narrator: &Narrator) -> String {
        let (early, late) = (narrator.name(self.early), narrator.description(self.late));
        let verb =
            |id| if narrator.event(id).access.kind() == Kind::Store { "reached memory" } else { "ran" };
        let (did, done) = (verb(self.early), verb(self.late));
        let buffer = if narrator.execution.topology.is_some() { "a buffer" } else { "the buffer" };
        match self.how {
            How::PassedTheBuffer => format!("{early} {did} while its {late} was still in {buffer}"),
            How::RanAhead => format!("{early} {did} before its earlier {late} {done}"),
            How::ReadThePast => format!("{early} read memory as it was before its earlier {late} {done}"),
            How::SawANeighbour => {
                format!(
                    "{early} saw {} in a shared buffer, before it reached memory",
                    narrator.name(self.late)
                )
            }
        }
    }

    /// A few words to put beside the early access.
    pub fn brief(&self, narrator: &Narrator) -> String {
        match self.how {
            How::SawANeighbour => "sees it early".into(),
            _ => format!("passes {}", narrator.line(narrator.event(self.late).pc)),
        }
    }
}

impl EdgeLabel {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Po => "po",
            Self::Rf => "rf",
            Self::Co => "co",
            Self::Fr => "fr",
        }
    }

    /// The words that lead from the first access to the second.
    pub const fn phrase(self) -> &'static str {
        match self {
            Self::Po => "comes in the program before",
            Self::Rf => "is read by",
            Self::Co => "is overwritten by",
            Self::Fr => "reads a value older than",
        }
    }
}

/// Each access of `cycle` on a line, and under it the edge that leaves it, with any `remark`.
pub fn print_cycle(
    page: &mut Page,
    narrator: &Narrator,
    cycle: &[Edge],
    remark: impl Fn(&Edge) -> Option<String>,
) {
    const RAIL: &str = "  │   ";
    for (index, edge) in cycle.iter().enumerate() {
        let values = match (narrator.read(edge.from), narrator.written(edge.from)) {
            _ if narrator.subject.is_while() && narrator.event(edge.from).access.role.is_library() => {
                String::new()
            }
            (Some(read), Some(written)) => format!("  {read} → {written}"),
            (read, written) => read.or(written).map_or(String::new(), |value| format!("  = {value}")),
        };
        let rail = Span::faint(if index == 0 { "  ╭─▶ " } else { RAIL });
        page.line([rail, Span::plain(narrator.name(edge.from)), Span::faint(values)]);
        if let Some(calls) = narrator.subject.calls(narrator.subject.frames(narrator.event(edge.from).pc)) {
            for line in super::columns::wrapped(&calls, page.look.width.saturating_sub(RAIL.len())) {
                page.line([Span::faint(RAIL), Span::faint(format!("  {line}"))]);
            }
        }
        let relation = Span::new(format!("  {}  ", edge.relation.name()), style::ACCENT);
        let indent = relation.width();
        let lead = [Span::faint(RAIL), relation, Span::faint(edge.relation.phrase())];
        let room = page.look.width.saturating_sub(lead.iter().map(Span::width).sum());
        match remark(edge).map(|remark| format!("({remark})")) {
            None => page.line(lead),
            Some(remark) if remark.len() < room => {
                page.line(lead.into_iter().chain([Span::new(format!(" {remark}"), style::CAUTION)]));
            }
            Some(remark) => {
                page.line(lead);
                let room = page.look.width.saturating_sub(Span::faint(RAIL).width() + indent);
                for line in super::columns::wrapped(&remark, room) {
                    page.line([Span::faint(RAIL), Span::spaces(indent), Span::new(line, style::CAUTION)]);
                }
            }
        }
    }
    if !cycle.is_empty() {
        page.line([Span::faint("  ╰── the first again")]);
    }
}

impl Story<'_> {
    pub fn runs_against_time(&self, edge: &Edge) -> bool {
        self.reorderings.iter().any(|it| (it.late, it.early) == (edge.from, edge.to))
    }

    /// The reorderings in sentences, or that there are none.
    pub fn print_reason(&self, page: &mut Page) {
        for (index, sentence) in self.sentences().into_iter().enumerate() {
            let lead =
                Span::new(format!("{:10}", if index == 0 { "Reordered" } else { "" }), style::CAUTION.bold());
            page.paragraph(lead, 10, Span::plain(sentence));
        }
        if let Some(sentence) = self.orderliness() {
            page.labelled("In order", sentence);
        }
    }

    /// What there is to say of an execution without a cycle.
    pub fn orderliness(&self) -> Option<&'static str> {
        let is_whole = !self.execution().truncated && self.length() > 0;
        (self.cycle.is_empty() && is_whole && self.model != Model::Sc)
            .then_some("No reordering matters here: some interleaving gives the same values.")
    }

    pub fn print_cycle(&self, page: &mut Page) {
        let remark = |edge: &Edge| {
            let word = if edge.relation == EdgeLabel::Rf { "seen early" } else { "reordered" };
            self.runs_against_time(edge).then(|| word.into())
        };
        print_cycle(page, &self.narrator, &self.cycle, remark);
    }
}
