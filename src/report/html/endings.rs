//! Which endings a page lists, and which of them get an execution to look at.

use crate::analysis::{Finding, Iteration, Request, Row, Standing, Trace};
use crate::program::Outcome;
use crate::report::endings::OtherEnding;
use crate::report::histogram::Mark;
use crate::sim::Seen;
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// Finds the trace that a request asks for, unless that would cost too much.
pub type Finder<'a> = dyn FnMut(&Finding, Request) -> Option<Trace> + 'a;

/// A row for each way in which an execution can end, and a column for each model.
pub struct EndingTable<'a> {
    pub findings: &'a [Finding],
    pub rows: Vec<EndingRow<'a>>,
    /// How many outcomes are not listed.
    pub omitted: usize,
    /// The page opens on the first.
    pub traces: Vec<Trace>,
}

pub struct EndingRow<'a> {
    pub kind: EndingKind<'a>,
    pub mark: Option<Mark>,
    /// One for each finding.
    pub cells: Vec<EndingCell>,
}

#[derive(Clone, Copy)]
pub enum EndingKind<'a> {
    Outcome(&'a Outcome),
    /// Any outcome that breaks the claim or satisfies `exists`, when no model allows one.
    RuledOut,
    Other(OtherEnding),
}

#[derive(Clone, Copy, Default)]
pub struct EndingCell {
    pub allowed: Option<bool>,
    pub weak: Option<bool>,
    pub seen: Option<Seen>,
    pub on_hardware: u64,
    /// An index into [`EndingTable::traces`].
    pub trace: Option<usize>,
}

impl EndingCell {
    pub fn count(&self) -> u64 {
        self.seen.map_or(0, |seen| seen.count)
    }

    pub fn is_possible(&self) -> bool {
        self.allowed == Some(true) || self.seen.is_some()
    }
}

impl EndingRow<'_> {
    pub fn is_weak(&self) -> bool {
        self.cells.iter().any(|cell| cell.weak == Some(true))
    }

    fn count(&self) -> u64 {
        self.cells.iter().map(EndingCell::count).sum()
    }

    /// Whether `cell` is a failure that the run or the hardware met. A run meets a hang as a timeout.
    fn was_seen_to_fail(&self, cell: &EndingCell, finding: &Finding) -> bool {
        match (self.kind, self.mark) {
            (EndingKind::Other(OtherEnding::Hang), _) => cell.is_possible() && finding.timeouts().is_some(),
            (_, Some(Mark::Forbidden)) => cell.allowed == Some(false) && cell.count() + cell.on_hardware > 0,
            (_, Some(Mark::Violates | Mark::Fails)) => cell.seen.is_some(),
            (_, Some(Mark::Asked) | None) => false,
        }
    }

    /// Sorts failures first, then weak outcomes, and then the rest, each with the commonest first.
    fn rank(&self) -> impl Ord + use<> {
        let is_asked = matches!(self.kind, EndingKind::RuledOut);
        (self.mark.is_none() && !is_asked, self.mark, !self.is_weak(), Reverse(self.count()))
    }
}

impl<'a> EndingTable<'a> {
    const OUTCOMES: usize = 48;
    const TRACES: usize = 48;

    pub fn new(findings: &'a [Finding], finder: &mut Finder) -> Self {
        let mut rows = outcomes(findings);
        let omitted = rows.len().saturating_sub(Self::OUTCOMES);
        if omitted > 0 {
            // The commonest outcomes keep a quarter of the rows, even if they are neither failures nor weak.
            rows.sort_by_key(|row| Reverse(row.count()));
            let commonest = rows.iter().take(Self::OUTCOMES / 4).filter(|row| row.count() > 0).count();
            rows[commonest..].sort_by_cached_key(EndingRow::rank);
            rows.truncate(Self::OUTCOMES);
        }
        let allowing = |row: &EndingRow| row.cells.iter().filter(|cell| cell.is_possible()).count();
        rows.sort_by_key(|row| (Reverse(allowing(row)), Reverse(row.count()), row.is_weak()));
        rows.extend(other_endings(findings));
        let mut table = Self { findings, rows, omitted, traces: Vec::new() };
        table.find_traces(finder);
        table
    }

    fn find_traces(&mut self, finder: &mut Finder) {
        let columns = 0..self.findings.len();
        let mut cells: Vec<_> =
            (0..self.rows.len()).flat_map(|row| columns.clone().map(move |column| (row, column))).collect();
        cells.sort_by_key(|&(index, column)| {
            let (row, cell) = (&self.rows[index], &self.rows[index].cells[column]);
            let was_seen_to_fail = row.was_seen_to_fail(cell, &self.findings[column]);
            // Every row gets one execution before an ordinary outcome gets a second.
            let is_ordinary =
                row.mark.is_none() && !row.is_weak() && matches!(row.kind, EndingKind::Outcome(_));
            let is_second = is_ordinary && row.cells[..column].iter().any(EndingCell::is_possible);
            (!was_seen_to_fail, is_second, row.rank(), index, cell.seen.is_none(), !cell.is_possible())
        });
        for (index, column) in cells {
            let (finding, row) = (&self.findings[column], &mut self.rows[index]);
            let request =
                request(finding, row.kind, &row.cells[column]).filter(|_| self.traces.len() < Self::TRACES);
            if let Some(trace) = request.and_then(|request| finder(finding, request)) {
                row.cells[column].trace = Some(self.traces.len());
                self.traces.push(trace);
            }
        }
    }
}

/// Asks for a replay if the run had this ending, and otherwise for a search.
fn request(finding: &Finding, kind: EndingKind, cell: &EndingCell) -> Option<Request> {
    let run = finding.run.as_ref().filter(|run| run.can_be_replayed());
    if let (Some(run), Some(seen)) = (run, cell.seen) {
        return Some(Request::Iteration(Box::new(Iteration::of(run, seen.first))));
    }
    match kind {
        EndingKind::Outcome(outcome) => cell.allowed.map(|_| Request::exactly(&finding.subject, outcome)),
        EndingKind::RuledOut => Some(Request::Failure),
        EndingKind::Other(OtherEnding::Fault) => cell.is_possible().then_some(Request::Fault),
        EndingKind::Other(OtherEnding::Hang) => cell.is_possible().then_some(Request::Hang),
        EndingKind::Other(OtherEnding::Breach) => cell.is_possible().then_some(Request::Failure),
        EndingKind::Other(OtherEnding::Timeout | OtherEnding::Lasted | OtherEnding::Filtered) => None,
    }
}

fn outcomes(findings: &[Finding]) -> Vec<EndingRow<'_>> {
    let mut rows = BTreeMap::new();
    for (column, finding) in findings.iter().enumerate() {
        for result in finding.rows() {
            let Row { outcome, allowed, weak, seen, on_hardware, .. } = result;
            let absent = |other: &Finding| EndingCell {
                allowed: other.allowed().admits(outcome),
                ..EndingCell::default()
            };
            let blank = || EndingRow {
                kind: EndingKind::Outcome(outcome),
                mark: None,
                cells: findings.iter().map(absent).collect(),
            };
            let row = rows.entry(outcome).or_insert_with(blank);
            row.cells[column] = EndingCell { allowed, weak, seen, on_hardware, trace: None };
            row.mark = row.mark.into_iter().chain(Mark::of(&finding.subject, &result)).min();
        }
    }
    rows.into_values().collect()
}

fn other_endings(findings: &[Finding]) -> Vec<EndingRow<'static>> {
    let cell = |allowed, seen| EndingCell { allowed, seen, weak: Some(false), ..EndingCell::default() };
    let row = |ending: OtherEnding| EndingRow {
        kind: EndingKind::Other(ending),
        mark: ending.mark(),
        cells: findings.iter().map(|finding| cell(ending.allowed(finding), ending.seen(finding))).collect(),
    };
    let mut rows = Vec::from(OtherEnding::ALL.map(row));
    rows.retain(|row| row.cells.iter().any(EndingCell::is_possible));
    let is_ruled_out =
        |finding: &Finding| matches!(finding.standing(), Standing::Proved | Standing::Impossible);
    if findings[0].subject.program.claim.is_some() && findings.iter().all(is_ruled_out) {
        let cells = vec![cell(Some(false), None); findings.len()];
        rows.push(EndingRow { kind: EndingKind::RuledOut, mark: None, cells });
    }
    rows
}
