//! A table of outcomes. Their values take the room that the other columns leave, in the plainest
//! form that fits: under their names, under letters, or listed below each row.

use super::numbers::grouped;
use super::{Align, Page, Span, Table, printable, style};
use crate::program::{Outcome, Program};
use anstyle::Style;
use unicode_width::UnicodeWidthStr;

/// The width of the mark before the values and of the rule after them.
const FRAME: usize = 4;

/// What a row is about.
#[derive(Clone)]
pub enum Label<'a> {
    Outcome(&'a Outcome),
    /// A row that is no outcome, such as `timeout`.
    Other(&'static str),
}

pub struct StateRow<'a> {
    /// One character, or none.
    pub mark: Span,
    pub label: Label<'a>,
    pub style: Style,
}

/// The left part of the table.
#[derive(Default)]
pub struct States<'a> {
    /// One or two lines.
    heading: Vec<String>,
    /// For each row, its cell and the `name=value` pairs that go below it.
    cells: Vec<(String, Vec<String>)>,
    /// Lists of `name=value` pairs that go below the table, each with its lead.
    keys: Vec<(&'static str, Vec<String>)>,
    rows: &'a [StateRow<'a>],
}

struct ValueColumn {
    name: String,
    /// One for each row that is an outcome.
    values: Vec<String>,
}

impl ValueColumn {
    fn pair(&self, row: usize) -> String {
        format!("{}={}", self.name, self.values[row])
    }
}

impl<'a> States<'a> {
    /// Fits `rows` into `room` characters, marks included. `all` are the outcomes before folding.
    pub fn fit<'o>(
        program: &Program,
        rows: &'a [StateRow<'a>],
        all: impl Iterator<Item = &'o Outcome> + Clone,
        room: usize,
    ) -> Self {
        let outcomes: Vec<_> = rows.iter().filter_map(StateRow::outcome).collect();
        let columns = program.observed().iter().enumerate().map(|(index, location)| {
            let observe = |bits| program.names().observation(location, bits);
            let value =
                |outcome: &&Outcome| printable(&program.observation(outcome, index).1.to_string()).into();
            ValueColumn {
                name: printable(&observe(0).0).into(),
                values: outcomes.iter().map(value).collect(),
            }
        });
        let columns: Vec<_> = columns.collect();
        let room = room.saturating_sub(FRAME);
        if outcomes.is_empty() || columns.is_empty() {
            let cells = outcomes.iter().map(|_| ("finished".into(), Vec::new())).collect();
            return Self { heading: vec!["outcome".into()], cells, ..Self::default() }.beside(rows);
        }
        if let Some(states) = Self::named(&columns.iter().collect::<Vec<_>>(), room) {
            return states.beside(rows);
        }
        let varies = |index: usize| {
            let value = |outcome: &Outcome| (outcome.0[index], program.printed(outcome, index));
            all.clone().any(|outcome| value(outcome) != value(outcomes[0]))
        };
        let (varying, fixed): (Vec<_>, Vec<_>) =
            columns.iter().enumerate().partition(|(index, _)| varies(*index));
        let varying: Vec<_> = varying.into_iter().map(|(_, column)| column).collect();
        if varying.is_empty() {
            return Self::listed(&columns.iter().collect::<Vec<_>>(), outcomes.len()).beside(rows);
        }
        let mut states = Self::named(&varying, room)
            .or_else(|| Self::lettered(&varying, room))
            .unwrap_or_else(|| Self::listed(&varying, outcomes.len()));
        if !fixed.is_empty() {
            states
                .keys
                .push(("In every outcome: ", fixed.iter().map(|(_, column)| column.pair(0)).collect()));
        }
        states.beside(rows)
    }

    /// Each name on one line, or else with a register's core above it.
    fn named(columns: &[&ValueColumn], room: usize) -> Option<Self> {
        let names = columns.iter().map(|column| column.name.clone()).collect();
        let split = |column: &&ValueColumn| match column.name.split_once(':') {
            Some((core, register)) if core.parse::<u8>().is_ok() => (format!("{core}:"), register.to_owned()),
            _ => (String::new(), column.name.clone()),
        };
        Self::grid(columns, vec![names], 2, room).or_else(|| {
            let (cores, registers) = columns.iter().map(split).unzip();
            Self::grid(columns, vec![cores, registers], 1, room)
        })
    }

    fn lettered(columns: &[&ValueColumn], room: usize) -> Option<Self> {
        let letters: Vec<_> = ('a'..='z').chain('A'..='Z').take(columns.len()).map(String::from).collect();
        let key = letters.iter().zip(columns).map(|(letter, column)| format!("{letter}={}", column.name));
        let keys = vec![("Columns: ", key.collect::<Vec<_>>())];
        let fitted = (letters.len() == columns.len()).then(|| Self::grid(columns, vec![letters], 1, room))?;
        Some(Self { keys, ..fitted? })
    }

    fn grid(columns: &[&ValueColumn], headings: Vec<Vec<String>>, gap: usize, room: usize) -> Option<Self> {
        let widest = |(index, column): (usize, &&ValueColumn)| {
            let texts = column.values.iter().chain(headings.iter().map(|heading| &heading[index]));
            texts.map(|text| text.width()).max().unwrap_or(0)
        };
        let widths: Vec<_> = columns.iter().enumerate().map(widest).collect();
        if widths.iter().map(|width| width + gap).sum::<usize>() > room + gap {
            return None;
        }
        let join = |texts: &mut dyn Iterator<Item = &String>| {
            let padded = texts.zip(&widths).map(|(text, width)| " ".repeat(width - text.width()) + text);
            padded.collect::<Vec<_>>().join(&" ".repeat(gap))
        };
        let cell = |row| (join(&mut columns.iter().map(|column| &column.values[row])), Vec::new());
        let heading = headings.iter().map(|heading| join(&mut heading.iter()));
        Some(Self {
            heading: heading.filter(|line| !line.trim().is_empty()).collect(),
            cells: (0..columns.first()?.values.len()).map(cell).collect(),
            ..Self::default()
        })
    }

    /// The first outcome in full, and of the others what differs from it, where that is shorter.
    fn listed(columns: &[&ValueColumn], outcomes: usize) -> Self {
        let cell = |row: usize| {
            let differing = columns.iter().filter(|column| column.values[row] != column.values[0]);
            let pairs = if row > 0 && differing.clone().count() + 2 < columns.len() {
                ["as #1, but".into()].into_iter().chain(differing.map(|column| column.pair(row))).collect()
            } else {
                columns.iter().map(|column| column.pair(row)).collect()
            };
            (format!("#{}", row + 1), pairs)
        };
        Self { heading: vec!["outcome".into()], cells: (0..outcomes).map(cell).collect(), ..Self::default() }
    }

    /// Fills in the cells of the rows that are not outcomes.
    fn beside(self, rows: &'a [StateRow<'a>]) -> Self {
        let mut outcomes = self.cells.into_iter();
        let cell = |row: &StateRow| match row.label {
            Label::Outcome(_) => outcomes.next().unwrap_or_default(),
            Label::Other(text) => (text.into(), Vec::new()),
        };
        Self { cells: rows.iter().map(cell).collect(), rows, ..self }
    }

    pub fn width(&self) -> usize {
        let texts = self.heading.iter().chain(self.cells.iter().map(|(cell, _)| cell));
        FRAME + texts.map(|text| text.width()).max().unwrap_or(0)
    }

    /// Prints each row with its line of `rest`, a table with headings, and then what was `folded`.
    pub fn print(self, page: &mut Page, rest: Table, folded: Option<String>) {
        const INDENT: usize = 4;
        const MOST_PAIRS: usize = 128;
        let has_rule = rest.has_headings() && self.cells.iter().all(|(_, below)| below.is_empty());
        let rule = Span::faint(if has_rule { " │" } else { "" });
        let list = |page: &mut Page, lead, mut pairs: Vec<String>, separator, style| {
            if page.look.fold && pairs.len() > MOST_PAIRS {
                let more = pairs.split_off(MOST_PAIRS).len();
                pairs.push(more_to_list(more));
            }
            page.flow(lead, INDENT, pairs.iter().map(|pair| &**pair), separator, style);
        };
        let width = self.width();
        let mut rest = rest.lines();
        let left = |mark: Span, cell: Span| {
            let (after_mark, after_cell) = (2 - mark.width(), width - FRAME - cell.width());
            [mark, Span::spaces(after_mark), cell, Span::spaces(after_cell), rule.clone()]
        };
        for (index, heading) in self.heading.iter().enumerate() {
            let others = if index + 1 == self.heading.len() { rest.next() } else { None };
            let own = left(Span::default(), Span::new(heading, style::STRONG));
            page.line(own.into_iter().chain(others.unwrap_or_default()));
        }
        for ((row, (cell, below)), others) in self.rows.iter().zip(self.cells).zip(rest) {
            page.line(left(row.mark.clone(), Span::new(cell, row.style)).into_iter().chain(others));
            if !below.is_empty() {
                list(page, Span::spaces(INDENT), below, " ", row.style);
            }
        }
        if let Some(folded) = folded {
            page.paragraph(Span::spaces(2), INDENT, Span::faint(folded));
        }
        if !self.keys.is_empty() {
            page.gap();
        }
        for (lead, pairs) in self.keys {
            list(page, Span::faint(format!("  {lead}")), pairs, "  ", style::FAINT);
        }
    }
}

impl<'a> StateRow<'a> {
    pub fn outcome(&self) -> Option<&'a Outcome> {
        match self.label {
            Label::Outcome(outcome) => Some(outcome),
            Label::Other(_) => None,
        }
    }
}

/// Splits a long list into the rows to show and those to fold, both in their order. It shows the
/// first few, and then those of the highest `interest`. Rows of many `values` are shown fewer.
pub fn fold<T>(rows: Vec<T>, values: usize, page: &Page, interest: impl Fn(&T) -> u8) -> (Vec<T>, Vec<T>) {
    let (first, shown, longest_whole) = if values > 32 { (3, 6, 8) } else { (8, 20, 32) };
    if !page.look.fold || rows.len() <= longest_whole {
        return (rows, Vec::new());
    }
    let mut ranked: Vec<_> = rows.into_iter().enumerate().collect();
    ranked[first..].sort_by_key(|(_, row)| std::cmp::Reverse(interest(row)));
    let folded = ranked.split_off(shown);
    let [shown, folded] = [ranked, folded].map(|mut part| {
        part.sort_by_key(|(index, _)| *index);
        part.into_iter().map(|(_, row)| row).collect()
    });
    (shown, folded)
}

/// What stands for `count` folded items.
pub fn more_to_list(count: usize) -> String {
    format!("… and {} more. --all lists them.", grouped(count))
}

/// A table for [`States::print`] whose columns are all aligned alike.
pub fn columns(headings: impl IntoIterator<Item = impl Into<String>>, align: Align) -> Table {
    Table::new(headings.into_iter().map(|heading| (heading, align)))
}
