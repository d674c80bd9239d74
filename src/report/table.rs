//! Columns that line up, and the bars beside them.

use super::{Page, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Align {
    Left,
    Right,
}

/// Rows of cells. A column with nothing in it takes no room.
#[derive(Clone, Debug, Default)]
pub struct Table {
    aligns: Vec<Align>,
    rows: Vec<Vec<Span>>,
}

impl Table {
    pub const GAP: usize = 2;

    /// A table with a heading over each column.
    pub fn new(columns: impl IntoIterator<Item = (impl Into<String>, Align)>) -> Self {
        let (headings, aligns) = columns.into_iter().map(|(name, align)| (Span::faint(name), align)).unzip();
        Self { aligns, rows: vec![headings] }
    }

    /// Adds a row, which may end early.
    pub fn push(&mut self, cells: impl IntoIterator<Item = Span>) {
        self.rows.push(cells.into_iter().collect());
    }

    pub fn has_headings(&self) -> bool {
        self.rows.first().is_some_and(|headings| headings.iter().any(|heading| heading.width() > 0))
    }

    fn widths(&self) -> Vec<usize> {
        let widest = |column| self.rows.iter().filter_map(|row| row.get(column)).map(Span::width).max();
        (0..self.aligns.len()).map(|column| widest(column).unwrap_or(0)).collect()
    }

    /// With a gap before each column.
    pub fn width(&self) -> usize {
        self.widths().into_iter().filter(|&width| width > 0).map(|width| width + Self::GAP).sum()
    }

    /// Each row as a line of [`Table::width`].
    pub fn lines(self) -> impl Iterator<Item = Vec<Span>> {
        let columns: Vec<_> = self.widths().into_iter().zip(self.aligns).collect();
        self.rows.into_iter().map(move |row| {
            let cells = row.into_iter().chain(std::iter::repeat_with(Span::default));
            let shown = columns.iter().zip(cells).filter(|((width, _), _)| *width > 0);
            let padded = |(&(width, align), cell): (&(usize, Align), Span)| {
                let spare = width - cell.width();
                let before = if align == Align::Right { spare } else { 0 };
                [Span::spaces(Self::GAP + before), cell, Span::spaces(spare - before)]
            };
            shown.flat_map(padded).collect()
        })
    }
}

impl Page {
    pub fn table(&mut self, table: Table) {
        table.lines().for_each(|line| self.line(line));
    }
}

/// A bar of `length` (0 to 1) times `width` characters, in eighths. Only 0 leaves it empty.
pub fn bar(length: f64, width: usize) -> String {
    const ENDS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
    let eighths = (length.clamp(0.0, 1.0) * (8 * width) as f64).ceil() as usize;
    "█".repeat(eighths / 8) + ENDS[eighths % 8]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::Look;
    use crate::report::numbers::Rate;

    #[test]
    fn columns_line_up_by_displayed_width() {
        let mut table = Table::new([("name", Align::Left), ("", Align::Left), ("n", Align::Right)]);
        table.push(["日本語", "", "100"].map(Span::plain));
        let mut page = Page::new(Look { colour: false, width: 80, fold: true });
        page.table(table);
        assert_eq!(page.finish(), "  name      n\n  日本語  100\n");
    }

    #[test]
    fn three_in_ten_million_is_visible() {
        let drawn = |hits| bar(Rate::new(hits, 10_000_000).log_length(), 10);
        assert_eq!([drawn(0), drawn(3), drawn(10_000_000)], ["", "█▏", "██████████"]);
    }
}
