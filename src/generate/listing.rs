//! Assembly text, laid out as a person would type it.

use crate::program::Register;
use std::fmt::Display;

/// The most loads on one core, each of which needs a register of its own.
pub const LOAD_LIMIT: usize = 12;

/// The register for a core's load: `%o0` to `%o5`, then `%i0` to `%i5`.
pub fn result_register(load: usize) -> Register {
    let first = if load < 6 { Register::O0 } else { Register::I0 };
    Register(first.0 + (load % 6) as u8)
}

/// `x`, `y`, `z`, `a`, `b` and so on, as in the literature.
pub fn location_name(index: usize) -> String {
    let letter = char::from(b"xyzabcdefghijklmnopqrstuvw"[index % 26]);
    if index < 26 { letter.into() } else { format!("{letter}{}", index / 26) }
}

#[derive(Default)]
pub struct Listing {
    text: String,
    line_start: usize,
}

impl Listing {
    const WIDTH: usize = 80;
    const REMARK_COLUMN: usize = 40;

    pub fn line(&mut self, line: impl Display) {
        self.line_start = self.text.len();
        self.text += format!("{line}").trim_end();
        self.text.push('\n');
    }

    /// A comment, wrapped at spaces.
    pub fn paragraph(&mut self, words: &str) {
        let mut line = "!".to_owned();
        for word in words.split_whitespace() {
            if line.len() + 1 + word.len() > Self::WIDTH {
                self.line(std::mem::replace(&mut line, "!".to_owned()));
            }
            line = format!("{line} {word}");
        }
        self.line(line);
    }

    pub fn label(&mut self, label: impl Display) {
        self.line(format_args!("{label}:"));
    }

    pub fn data(&mut self, label: &str, directive: &str) {
        self.line(format_args!("{:7} {directive} 0", format!("{label}:")));
    }

    pub fn op(&mut self, mnemonic: &str, operands: impl Display) {
        self.line(format_args!("        {mnemonic:7} {operands}"));
    }

    pub fn branch(&mut self, mnemonic: &str, operands: impl Display) {
        self.op(mnemonic, operands);
        self.op(" nop", "");
    }

    /// Adds a comment to the end of the last line.
    pub fn remark(&mut self, remark: impl Display) {
        self.text.pop();
        let padding = Self::REMARK_COLUMN.saturating_sub(self.text.len() - self.line_start).max(1);
        self.text += &format!("{:padding$}! {remark}\n", "");
    }

    /// The text of this listing, followed by that of `rest`.
    pub fn join(self, rest: Self) -> String {
        self.text + &rest.text
    }
}
