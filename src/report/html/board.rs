//! Which endings a page lists, and which of them get an execution to look at.

use crate::program::Outcome;
use crate::report::histogram::Mark;
use crate::report::trace::{Iteration, Request, Trace};
use crate::report::{Finding, Row, RunEngine, Standing};
use crate::sim::{Ending, Seen};
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// Gives the trace that a request names, unless that would cost too much.
pub type Finder<'a> = dyn FnMut(&Finding, Request) -> Option<Trace> + 'a;

/// Endings by models.
pub struct Board<'a> {
    pub findings: &'a [Finding],
    pub lines: Vec<Line<'a>>,
    /// How many outcomes are not listed.
    pub folded: usize,
    /// The one of most interest comes first.
    pub traces: Vec<Trace>,
}

pub struct Line<'a> {
    pub what: What<'a>,
    pub mark: Option<Mark>,
    /// One for each finding.
    pub cells: Vec<Cell>,
}

#[derive(Clone, Copy)]
pub enum What<'a> {
    Outcome(&'a Outcome),
    /// Whatever the claim singles out, where no model allows any.
    SingledOut,
    Fault,
    Hang,
    Timeout,
    Filtered,
}

#[derive(Clone, Copy, Default)]
pub struct Cell {
    pub allowed: Option<bool>,
    pub weak: Option<bool>,
    pub seen: Option<Seen>,
    pub on_hardware: u64,
    /// An index into [`Board::traces`].
    pub trace: Option<usize>,
}

impl Cell {
    pub fn count(&self) -> u64 {
        self.seen.map_or(0, |seen| seen.count)
    }

    pub fn is_possible(&self) -> bool {
        self.allowed == Some(true) || self.seen.is_some()
    }
}

impl Line<'_> {
    pub fn is_weak(&self) -> bool {
        self.cells.iter().any(|cell| cell.weak == Some(true))
    }

    fn count(&self) -> u64 {
        self.cells.iter().map(Cell::count).sum()
    }

    /// The least is of most interest.
    fn rank(&self) -> impl Ord + use<> {
        let is_asked = matches!(self.what, What::SingledOut);
        (self.mark.is_none() && !is_asked, self.mark, !self.is_weak(), Reverse(self.count()))
    }
}

impl<'a> Board<'a> {
    const OUTCOMES: usize = 48;
    const TRACES: usize = 48;

    pub fn new(findings: &'a [Finding], finder: &mut Finder) -> Self {
        let mut lines = outcomes(findings);
        let folded = lines.len().saturating_sub(Self::OUTCOMES);
        if folded > 0 {
            // A quarter of the room goes to the commonest, however dull.
            lines.sort_by_key(|line| Reverse(line.count()));
            let commonest = lines.iter().take(Self::OUTCOMES / 4).filter(|line| line.count() > 0).count();
            lines[commonest..].sort_by_cached_key(Line::rank);
            lines.truncate(Self::OUTCOMES);
        }
        let allowing = |line: &Line| line.cells.iter().filter(|cell| cell.is_possible()).count();
        lines.sort_by_key(|line| (Reverse(allowing(line)), Reverse(line.count()), line.is_weak()));
        lines.extend(other_endings(findings));
        let mut board = Self { findings, lines, folded, traces: Vec::new() };
        board.find_traces(finder);
        board
    }

    fn find_traces(&mut self, finder: &mut Finder) {
        let columns = 0..self.findings.len();
        let mut cells: Vec<_> =
            (0..self.lines.len()).flat_map(|row| columns.clone().map(move |column| (row, column))).collect();
        cells.sort_by_key(|&(row, column)| {
            (self.lines[row].rank(), row, !self.lines[row].cells[column].is_possible())
        });
        for (row, column) in cells {
            let (finding, line) = (&self.findings[column], &mut self.lines[row]);
            let request =
                request(finding, line.what, &line.cells[column]).filter(|_| self.traces.len() < Self::TRACES);
            if let Some(trace) = request.and_then(|request| finder(finding, request)) {
                line.cells[column].trace = Some(self.traces.len());
                self.traces.push(trace);
            }
        }
    }
}

/// A replay where the run had one, and otherwise a search.
fn request(finding: &Finding, what: What, cell: &Cell) -> Option<Request> {
    let run = finding.run.as_ref().filter(|run| run.engine == RunEngine::Batch);
    if let (Some(run), Some(seen)) = (run, cell.seen) {
        return Some(Request::Iteration(Box::new(Iteration::of(run, seen.first))));
    }
    match what {
        What::Outcome(outcome) => cell.allowed.map(|_| Request::exactly(&finding.subject, outcome)),
        What::SingledOut => Some(Request::Failure),
        What::Fault => cell.is_possible().then_some(Request::Fault),
        What::Hang => cell.is_possible().then_some(Request::Hang),
        What::Timeout | What::Filtered => None,
    }
}

fn outcomes(findings: &[Finding]) -> Vec<Line<'_>> {
    let mut lines = BTreeMap::new();
    for (column, finding) in findings.iter().enumerate() {
        for row in finding.rows() {
            let Row { outcome, allowed, weak, seen, on_hardware, .. } = row;
            let absent =
                |other: &Finding| Cell { allowed: other.allowed().admits(outcome), ..Cell::default() };
            let blank = || Line {
                what: What::Outcome(outcome),
                mark: None,
                cells: findings.iter().map(absent).collect(),
            };
            let line = lines.entry(outcome).or_insert_with(blank);
            line.cells[column] = Cell { allowed, weak, seen, on_hardware, trace: None };
            line.mark = line.mark.into_iter().chain(Mark::of(&finding.subject, &row)).min();
        }
    }
    lines.into_values().collect()
}

/// Whether a model allows an ending, and how often its run had it.
type Answer = (Option<bool>, Option<Seen>);

fn other_endings(findings: &[Finding]) -> Vec<Line<'static>> {
    let line = |what, mark, answer: fn(&Finding) -> Answer| {
        let cell = |(allowed, seen)| Cell { allowed, seen, weak: Some(false), ..Cell::default() };
        Line { what, mark, cells: findings.iter().map(answer).map(cell).collect() }
    };
    let mut lines = vec![
        line(What::Fault, Some(Mark::Fails), |finding| {
            (finding.admits_a_fault(), finding.seen_where(|it| matches!(it, Ending::Fault(_))))
        }),
        line(What::Hang, Some(Mark::Fails), |finding| (finding.allowed().can_hang, None)),
        line(What::Timeout, None, |finding| (None, finding.timeouts())),
        line(What::Filtered, None, |finding| (None, finding.seen_where(|it| *it == Ending::Filtered))),
    ];
    lines.retain(|line| line.cells.iter().any(Cell::is_possible));
    let is_ruled_out =
        |finding: &Finding| matches!(finding.standing(), Standing::Proved | Standing::Impossible);
    if findings[0].subject.program.claim.is_some() && findings.iter().all(is_ruled_out) {
        lines.push(line(What::SingledOut, None, |_| (Some(false), None)));
    }
    lines
}
