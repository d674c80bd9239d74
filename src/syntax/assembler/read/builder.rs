//! Adds labels, instructions and symbols to an [`ObjectFile`]. The directives are built on these steps.

use super::parser::parse_expression;
use super::select::select;
use super::table::{Form, Mnemonics};
use crate::program::{FaultKind, Instruction, Op, Role};
use crate::syntax::assembler::object::{
    CSource, Content, Definition, Expression, ObjectFile, Sections, Segment, SymbolEntry, SymbolId, Symbols,
    Written,
};
use crate::syntax::assembler::report::Report;
use crate::syntax::assembler::text::{Cursor, Statement, is_in_name};
use crate::syntax::diagnostic::{Diagnostic, Piece};
use crate::syntax::{line_at, single_spaced};
use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;
use serde::Deserialize;
use serde::de::value::{Error, StrDeserializer};

/// How a text is read.
#[derive(Clone, Copy)]
pub struct ReadMode {
    pub mnemonics: Mnemonics,
    /// Whether to record each place where a fence could be written.
    pub marks_gaps: bool,
    /// The runtime has no lines in the user's file, and its labels yield to the user's.
    pub is_runtime: bool,
}

pub struct Builder<'a, 'b> {
    pub sections: &'a mut Sections,
    pub symbols: &'a mut Symbols,
    pub annotations: &'a mut IndexMap<usize, String, FxBuildHasher>,
    pub c_source: &'a mut CSource,
    pub report: &'a mut Report<'b>,
    pub mode: ReadMode,
    /// Where the current statement is.
    pub written: Written,
}

impl<'a, 'b> Builder<'a, 'b> {
    pub fn new(object: &'a mut ObjectFile, report: &'a mut Report<'b>, mode: ReadMode) -> Self {
        let ObjectFile { sections, symbols, annotations, c_source } = object;
        Self { sections, symbols, annotations, c_source, report, mode, written: Written::NOWHERE }
    }

    pub fn instruction(
        &mut self,
        mnemonic: &str,
        suffix: Option<&str>,
        forms: &[Form],
        rest: Piece,
        statement: &Statement,
    ) -> Result<(), Diagnostic> {
        let position = self.sections.position();
        if !position.segment.is_code() {
            return Err(Diagnostic::error("this instruction is in a data section")
                .help("put `.text` before the code")
                .fatal());
        }
        if !position.offset.is_multiple_of(4) {
            return Err(Diagnostic::error("this instruction is misaligned")
                .help("put `.align 4` before it")
                .fatal());
        }
        let selected = select(mnemonic, forms, rest, self.symbols);
        self.place_dot()?;
        let text = single_spaced(&statement.text);
        for mut unresolved in selected? {
            if let Some((_, immediate)) = &mut unresolved.operand {
                immediate.span = statement.locate(immediate.span);
            }
            if let Some(suffix) = suffix {
                apply_suffix(&mut unresolved.instruction, suffix)?;
            }
            self.push(Content::Instruction(unresolved, text.as_str().into()))?;
        }
        Ok(())
    }

    pub fn push(&mut self, content: Content) -> Result<(), Diagnostic> {
        self.sections.push(content, self.written)
    }

    pub fn gap_after(&mut self, statement: &Statement) -> Result<(), Diagnostic> {
        match statement.site {
            Some(site) if self.mode.marks_gaps => self.push(Content::Gap(site)),
            _ => Ok(()),
        }
    }

    pub fn label(&mut self, name: &str) -> Result<(), Diagnostic> {
        let id = match name.parse() {
            Ok(number) => self.symbols.next_local(number),
            Err(_)
                if name.starts_with(|first: char| first.is_ascii_digit())
                    || !name.chars().all(is_in_name) =>
            {
                return Err(Diagnostic::error(format!("`{name}` cannot be the name of a label")));
            }
            Err(_) => self.symbols.intern(name),
        };
        if self.symbols[id].is_defined() {
            // The user's own routine wins over the runtime's.
            return if self.mode.is_runtime { Ok(()) } else { Err(self.redefinition(id)) };
        }
        self.symbols[id].span = Some(self.written.span).filter(|_| !self.mode.is_runtime);
        self.place(id)
    }

    pub fn redefinition(&self, id: SymbolId) -> Diagnostic {
        let symbol = &self.symbols[id];
        let error = Diagnostic::error(format!("`{}` is defined twice", symbol.name));
        match symbol.span {
            Some(first) if first != self.written.span => {
                let line = line_at(&self.report.source.text, first.start as usize);
                error.help(format!("the first definition is on line {line}"))
            }
            _ => error.help("in a macro or a repetition, use a numeric label such as `1:`"),
        }
    }

    /// Makes a symbol a label of the current place.
    pub fn place(&mut self, id: SymbolId) -> Result<(), Diagnostic> {
        self.symbols[id].definition = Definition::Label(self.sections.position());
        self.debug_label(id);
        self.push(Content::Label(id))
    }

    fn place_dot(&mut self) -> Result<(), Diagnostic> {
        self.symbols.dot.take().map_or(Ok(()), |dot| self.place(dot))
    }

    pub fn expression(&mut self, cursor: &mut Cursor) -> Result<Expression, Diagnostic> {
        let expression = parse_expression(cursor, self.symbols);
        self.place_dot()?;
        expression
    }

    /// Parses an expression whose value must be known by this line.
    pub fn constant(&mut self, cursor: &mut Cursor) -> Result<i64, Diagnostic> {
        let first = cursor.span;
        let expression = self.expression(cursor)?;
        self.symbols
            .constant(&expression)
            .map_err(|error| error.at(cursor.since(first)).label("the value must be known by this line"))
    }

    pub fn assign(&mut self, name: &str, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        if name == "." {
            return if self.is_ignoring() { Ok(()) } else { self.org(cursor).and_then(|()| cursor.finish()) };
        }
        let value = self.expression(cursor)?;
        cursor.finish()?;
        let is_fixed = |symbol: &SymbolEntry| symbol.position().is_some() || symbol.formula.is_some();
        if let Some(fixed) = self.symbols.find(name).filter(|&id| is_fixed(&self.symbols[id])) {
            return Err(self.redefinition(fixed));
        }
        self.symbols.assign(name, value, self.written.span);
        Ok(())
    }

    pub fn check_undefined(&self, name: &str) -> Result<(), Diagnostic> {
        let defined = self.symbols.find(name).filter(|&id| self.symbols[id].is_defined());
        defined.map_or(Ok(()), |id| Err(self.redefinition(id)))
    }

    /// `.eqv` and `==`. Uses before this line take the value that the formula has here.
    pub fn equate(&mut self, name: &str, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        let formula = cursor.rest();
        self.check_undefined(name)?;
        self.assign(name, cursor)?;
        if let Some(id) = self.symbols.find(name) {
            self.symbols[id].formula = Some(formula.into());
        }
        Ok(())
    }

    pub fn is_ignoring(&self) -> bool {
        self.sections.position().segment == Segment::Ignored
    }

    /// Reads a comma-separated list, which may be empty.
    pub fn each(
        &mut self,
        cursor: &mut Cursor,
        mut read: impl FnMut(&mut Self, &mut Cursor) -> Result<(), Diagnostic>,
    ) -> Result<(), Diagnostic> {
        let mut more = !cursor.is_done();
        while more {
            read(self, cursor)?;
            more = cursor.eat(",");
        }
        Ok(())
    }

    pub fn org(&mut self, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        let here = self.sections.position();
        let expression = self.expression(cursor)?;
        let value = self.symbols.evaluate(&expression)?;
        let base = value.label.map_or(Some(0), |label| {
            self.symbols[label]
                .position()
                .filter(|base| base.subsection == here.subsection)
                .map(|base| base.offset)
        });
        let distance = base.map(|base| value.offset.saturating_add(i64::from(base) - i64::from(here.offset)));
        let count = distance.and_then(|distance| u64::try_from(distance).ok());
        let fill = self.optional(cursor)?.unwrap_or(0);
        self.repeated(
            &[fill as u8],
            count.ok_or_else(|| Diagnostic::error("`.` can only move forward in its section"))?,
        )
    }

    /// A further operand, which may be left out or left empty.
    pub fn optional(&mut self, cursor: &mut Cursor) -> Result<Option<i64>, Diagnostic> {
        (cursor.eat(",") && cursor.text != ",").then(|| self.constant(cursor)).transpose()
    }

    pub fn repeated(&mut self, pattern: &[u8], count: u64) -> Result<(), Diagnostic> {
        self.sections.reserve(count.saturating_mul(pattern.len() as u64))?;
        if count == 0 || pattern.is_empty() {
            Ok(())
        } else {
            self.push(Content::Bytes(pattern.repeat(count as usize)))
        }
    }
}

/// In the runtime, a suffix names the kind of a trap or the role of an access.
fn apply_suffix(instruction: &mut Instruction, suffix: &str) -> Result<(), Diagnostic> {
    let result: Result<(), Error> = match &mut instruction.op {
        Op::Trap(_, kind) => {
            FaultKind::deserialize(StrDeserializer::new(&suffix.replace('_', "-"))).map(|it| *kind = it)
        }
        _ => Role::deserialize(StrDeserializer::new(suffix)).map(|role| instruction.role = role),
    };
    result.map_err(|error| Diagnostic::error(error.to_string()))
}
