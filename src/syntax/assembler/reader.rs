//! The first pass: runs each statement, filling the sections and the symbol table.

use super::Mnemonics;
use super::expression::Expression;
use super::lexer::Cursor;
use super::macros::{Conditionals, Macros};
use super::scan::{Kind, STATEMENT_LIMIT, Statement, is_in_name};
use super::sections::{Content, Sections, Segment, Written};
use super::select;
use super::symbols::{Definition, Symbol, SymbolId, Symbols};
use crate::program::{Dialect, Line};
use crate::syntax::diagnostic::{Diagnostic, Diagnostics, Piece, Span};
use crate::syntax::{FILE_LIMIT, Source, single_spaced};
use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashSet};

/// The most bytes of statements, counting each that a macro or a repetition makes.
pub const EXPANSION_LIMIT: usize = 2 * FILE_LIMIT;

/// A repetition can make one error without end, and it shows only once.
const REPEATED_ERRORS: usize = 200;

/// The errors and warnings found so far.
pub struct Report<'a> {
    pub source: &'a Source,
    pub diagnostics: Diagnostics,
}

impl Report<'_> {
    pub fn add(&mut self, diagnostic: Diagnostic) {
        self.diagnostics.push(&self.source.path, &self.source.text, diagnostic);
    }
}

/// What a compiler's `.file` and `.loc` lines say.
#[derive(Default)]
pub struct CSource {
    pub name: Option<String>,
    /// The numbers that `.loc` calls the main file by.
    pub numbers: FxHashSet<i64>,
    pub line: Option<Line>,
}

/// What to do after a statement.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    Next,
    ExitMacro,
    End,
    /// A limit was reached, or the file's structure is broken.
    Abandon,
}

pub struct Reader<'a> {
    pub report: Report<'a>,
    pub mnemonics: Mnemonics,
    pub symbols: Symbols,
    pub sections: Sections,
    pub macros: Macros<'a>,
    /// The text of each `!@` line, by where it starts.
    pub annotations: IndexMap<usize, String, FxBuildHasher>,
    pub c_source: CSource,
    pub is_compiled: bool,
    pub in_runtime: bool,
    pub written: Written,
    wants_gaps: bool,
    errors: usize,
    statements: usize,
    bytes: usize,
}

impl<'a> Reader<'a> {
    pub fn new(source: &'a Source, mnemonics: Mnemonics, wants_gaps: bool) -> Self {
        Self {
            report: Report { source, diagnostics: Diagnostics::default() },
            mnemonics,
            symbols: Symbols::default(),
            sections: Sections::new(),
            macros: Macros::default(),
            annotations: IndexMap::default(),
            c_source: CSource::default(),
            is_compiled: source.dialect == Dialect::CompiledC,
            in_runtime: false,
            written: Written::NOWHERE,
            wants_gaps,
            errors: 0,
            statements: 0,
            bytes: 0,
        }
    }

    pub fn run(&mut self, mut statements: &[Statement<'a>]) -> Flow {
        let mut conditionals = Conditionals::default();
        while let Some(statement) = statements.split_off_first() {
            let flow =
                self.statement(statement, &mut statements, &mut conditionals).unwrap_or_else(|error| {
                    let flow = if error.is_fatal() { Flow::Abandon } else { Flow::Next };
                    self.complain(statement, error);
                    flow
                });
            if self.report.diagnostics.is_full() || self.errors > REPEATED_ERRORS {
                return Flow::Abandon;
            }
            if flow != Flow::Next {
                return flow;
            }
        }
        let Some(opening) = conditionals.unclosed() else { return Flow::Next };
        self.report.add(Diagnostic::error("this `.if` has no `.endif`").at(opening));
        Flow::Abandon
    }

    fn complain(&mut self, statement: &Statement, error: Diagnostic) {
        let error = if statement.is_verbatim {
            error.or_at(statement.span)
        } else {
            let help = format!(
                "as expanded from line {}, this reads `{}`",
                self.macros.outermost_use, statement.text
            );
            error.at(statement.span).help(help)
        };
        self.errors += 1;
        self.report.add(error);
    }

    /// Counts a statement against the limits on expansion.
    pub fn charge(&mut self, bytes: usize) -> Result<(), Diagnostic> {
        self.statements += 1;
        self.bytes += bytes;
        if self.statements > STATEMENT_LIMIT {
            Err(Diagnostic::limit("macro expansion", format!("{STATEMENT_LIMIT} statements")))
        } else if self.bytes > EXPANSION_LIMIT {
            Err(Diagnostic::limit("macro expansion", format!("{} MiB", EXPANSION_LIMIT >> 20)))
        } else {
            Ok(())
        }
    }

    /// Runs one statement. One that opens a block takes the block from `following`.
    fn statement(
        &mut self,
        statement: &Statement<'a>,
        following: &mut &[Statement<'a>],
        conditionals: &mut Conditionals,
    ) -> Result<Flow, Diagnostic> {
        self.charge(statement.text.len())?;
        if !self.in_runtime {
            self.written = Written { span: statement.span, line: statement.line, c_line: self.c_source.line };
        }
        match statement.kind {
            Kind::Operation => return self.operation(statement, following, conditionals),
            _ if conditionals.is_skipping() => {}
            Kind::Label => {
                self.label(&statement.text)?;
                self.gap_after(statement)?;
            }
            Kind::Annotation => {
                self.annotations.insert(statement.span.start as usize, statement.text.to_string());
            }
        }
        Ok(Flow::Next)
    }

    fn operation(
        &mut self,
        statement: &Statement<'a>,
        following: &mut &[Statement<'a>],
        conditionals: &mut Conditionals,
    ) -> Result<Flow, Diagnostic> {
        let (head, rest) = statement.head();
        let head_span = statement.piece().split_at(head.len()).0.span();
        if self.conditional(&head, rest, statement, conditionals)? || conditionals.is_skipping() {
            return Ok(Flow::Next);
        }
        if rest.text.starts_with('=') && !head.is_empty() {
            let name = &statement.text[..head.len()];
            if rest.text.starts_with("==") {
                self.equate(name, &mut Cursor::new(rest.split_at(2).1))?;
            } else {
                self.assign(name, &mut Cursor::new(rest.split_at(1).1))?;
            }
        } else if let Some(flow) = self.expansion(&head, rest, statement, following)? {
            return Ok(flow);
        } else if head.starts_with('.') {
            self.directive(&head, &mut Cursor::new(rest)).map_err(|error| error.or_at(head_span))?;
        } else if head.is_empty() {
            return Err(Cursor::new(rest).expected("an instruction, a directive or a label"));
        } else {
            self.instruction(&head, head_span, rest, statement)?;
            self.gap_after(statement)?;
        }
        Ok(Flow::Next)
    }

    fn instruction(
        &mut self,
        mnemonic: &str,
        span: Span,
        rest: Piece,
        statement: &Statement,
    ) -> Result<(), Diagnostic> {
        let forms = select::forms(mnemonic, self.mnemonics).ok_or_else(|| {
            let error = select::unknown_mnemonic(mnemonic, self.macros.names()).at(span);
            if rest.text.is_empty() && mnemonic.ends_with(|last: char| last.is_ascii_digit()) {
                return error.help("a label ends with `:`");
            }
            error
        })?;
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
        let selected = select::select(mnemonic, forms, rest, &mut self.symbols);
        self.place_dot()?;
        let text = single_spaced(&statement.text);
        for mut pending in selected? {
            if let Some((_, immediate)) = &mut pending.operand {
                immediate.span = statement.locate(immediate.span);
            }
            self.push(Content::Instruction(pending, text.as_str().into()))?;
        }
        Ok(())
    }

    pub fn push(&mut self, content: Content) -> Result<(), Diagnostic> {
        self.sections.push(content, self.written)
    }

    pub fn gap_after(&mut self, statement: &Statement) -> Result<(), Diagnostic> {
        match statement.site {
            Some(site) if self.wants_gaps && !self.in_runtime => self.push(Content::Gap(site)),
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
            return if self.in_runtime { Ok(()) } else { Err(self.redefinition(id)) };
        }
        self.symbols[id].span = Some(self.written.span).filter(|_| !self.in_runtime);
        self.place(id)
    }

    pub fn redefinition(&self, id: SymbolId) -> Diagnostic {
        let symbol = &self.symbols[id];
        let error = Diagnostic::error(format!("`{}` is defined twice", symbol.name));
        match symbol.span {
            Some(first) if first != self.written.span => {
                let line = self.report.source.text[..first.start as usize].matches('\n').count() + 1;
                error.help(format!("the first definition is on line {line}"))
            }
            _ => error.help("in a macro or a repetition, use a numeric label such as `1:`"),
        }
    }

    /// Makes a symbol a label of the current place.
    pub fn place(&mut self, id: SymbolId) -> Result<(), Diagnostic> {
        self.symbols[id].definition = Definition::Label(self.sections.position());
        self.push(Content::Label(id))
    }

    fn place_dot(&mut self) -> Result<(), Diagnostic> {
        self.symbols.dot.take().map_or(Ok(()), |dot| self.place(dot))
    }

    pub fn expression(&mut self, cursor: &mut Cursor) -> Result<Expression, Diagnostic> {
        let expression = Expression::parse(cursor, &mut self.symbols);
        self.place_dot()?;
        expression
    }

    /// An expression whose value is needed now.
    pub fn constant(&mut self, cursor: &mut Cursor) -> Result<i64, Diagnostic> {
        let first = cursor.span;
        let expression = self.expression(cursor)?;
        self.symbols
            .constant(&expression)
            .map_err(|error| error.at(cursor.since(first)).label("the value must be known by this line"))
    }

    pub fn assign(&mut self, name: &str, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        if name == "." {
            return self.directive(".org", cursor);
        }
        let value = self.expression(cursor)?;
        cursor.finish()?;
        let is_fixed = |symbol: &Symbol| symbol.position().is_some() || symbol.formula.is_some();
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
}
