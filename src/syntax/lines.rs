//! From an offset in a text to its line.

use crate::program::Line;

/// The line of the byte at `offset`. It reads the text up to there, so many lookups need [`LineStarts`].
pub fn line_at(text: &str, offset: usize) -> Line {
    Line(1 + text.as_bytes()[..offset].iter().filter(|&&byte| byte == b'\n').count() as u32)
}

/// The offset at which each line of a text starts.
pub struct LineStarts(Vec<usize>);

impl LineStarts {
    pub fn new(text: &str) -> Self {
        Self([0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect())
    }

    pub fn line(&self, offset: usize) -> Line {
        Line(self.0.partition_point(|&start| start <= offset) as u32)
    }

    pub fn start_of(&self, line: Line) -> usize {
        self.0[line.0 as usize - 1]
    }

    /// Where the line after `line` starts, unless the text ends first.
    pub fn start_after(&self, line: Line) -> Option<usize> {
        self.0.get(line.0 as usize).copied()
    }
}
