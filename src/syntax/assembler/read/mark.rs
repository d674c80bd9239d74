//! `!@ at NAME`, `!@ begin` and `!@ end`: places in the code, which a compiler may copy any number of times.

use super::Builder;
use crate::program::{Mark, Op, Pc};
use crate::syntax::assembler::object::{Content, Segment, Symbols, runs_delay_slot};
use crate::syntax::assembler::text::{Statement, is_in_name};
use crate::syntax::diagnostic::Diagnostic;

/// Each copy is a symbol that no expression can name, because its name has a space.
const PREFIX: &str = "!@ ";

/// What follows `at`, if this `!@` line starts with that word.
pub fn named_by<'s>(statement: &'s Statement) -> Option<&'s str> {
    let line = statement.text.trim();
    let (word, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    word.eq_ignore_ascii_case("at").then(|| rest.split('!').next().unwrap_or(rest).trim())
}

/// `begin` or `end`, if this `!@` line is only that word.
pub fn region_bound(statement: &Statement) -> Option<&'static str> {
    let line = statement.text.split('!').next()?.trim();
    ["begin", "end"].into_iter().find(|word| word.eq_ignore_ascii_case(line))
}

/// Every label and mark of the user's code, once the symbols have their addresses.
pub fn placed_marks(symbols: &Symbols) -> Vec<(Mark, Pc)> {
    let mark = |name: &str| match name.strip_prefix(PREFIX) {
        None => Mark::Label(name.into()),
        Some("begin") => Mark::Begin,
        Some("end") => Mark::End,
        Some(line) => Mark::At(line.strip_prefix("at ").unwrap_or(line).into()),
    };
    let in_code = symbols.iter().map(|(_, symbol)| symbol).filter(|symbol| symbol.is_in(Segment::Text));
    in_code.filter_map(|symbol| Some((mark(&symbol.name), symbol.pc()?))).collect()
}

impl Builder<'_, '_> {
    pub fn mark(&mut self, name: &str) -> Result<(), Diagnostic> {
        if name.is_empty() || !name.chars().all(is_in_name) {
            return Err(Diagnostic::error("expected one name after `!@ at`"));
        }
        self.place_mark(&format!("at {name}"))
    }

    /// The mark gets a `nop` of its own. The next instruction may be a branch target, and a core that
    /// jumps there has not passed the mark. `line` is what follows `!@`.
    pub fn place_mark(&mut self, line: &str) -> Result<(), Diagnostic> {
        let (position, word) = (self.sections.position(), line.split(' ').next().unwrap_or(line));
        if !position.segment.is_code() || !position.offset.is_multiple_of(4) {
            return Err(Diagnostic::error(format!("`!@ {word}` must stand among instructions")));
        }
        if self.sections.last_instruction().is_some_and(runs_delay_slot) {
            let error = Diagnostic::error(format!("`!@ {word}` cannot stand in a delay slot"));
            return Err(error.help(if word == "at" {
                "use an ordinary label"
            } else {
                "move it before the branch"
            }));
        }
        let statement = format!("{PREFIX}{line}");
        let id = self.symbols.anonymous(&statement);
        self.place(id)?;
        self.push(Content::bare(Op::Nop, &statement))
    }
}
