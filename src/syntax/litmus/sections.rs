//! The parts of a `.litmus` file: its header, initial state, table of code, and question.

use crate::program::{CoreId, Line};
use crate::syntax::diagnostic::{Diagnostic, Piece, Span};
use crate::syntax::{comment_length, line_at};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Architecture {
    X86,
    X86_64,
    Sparc,
    RiscV,
}

pub struct TestParts<'a> {
    pub architecture: Architecture,
    pub name: &'a str,
    /// What stands between the braces.
    pub init: Piece<'a>,
    pub cores: usize,
    pub rows: Vec<CodeRow<'a>>,
    /// All that follows the table.
    pub question: Piece<'a>,
}

/// One cell for each core.
pub struct CodeRow<'a> {
    pub cells: Vec<CodeCell<'a>>,
    /// The offset just past the `;`.
    pub end: usize,
}

pub struct CodeCell<'a> {
    /// The whole text between the separators.
    pub whole: Piece<'a>,
    pub labels: Vec<Piece<'a>>,
    /// The instruction, which may be empty.
    pub statement: Piece<'a>,
    pub line: Line,
}

impl<'a> TestParts<'a> {
    pub fn column(&self, core: usize) -> impl Iterator<Item = &CodeCell<'a>> {
        self.rows.iter().map(move |row| &row.cells[core])
    }
}

pub fn is_name_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '.'
}

/// The name that `text` starts with, and the trimmed rest.
pub fn first_word(text: Piece<'_>) -> (Piece<'_>, Piece<'_>) {
    let (word, rest) = text.trim().split_before(|c| !is_name_char(c));
    (word, rest.trim())
}

/// What follows `prefix`, trimmed, if `text` starts with it.
pub fn after<'a>(text: Piece<'a>, prefix: &str) -> Option<Piece<'a>> {
    text.text.starts_with(prefix).then(|| text.split_at(prefix.len()).1.trim())
}

/// What stands between two brackets, trimmed, if `text` starts and ends with them.
pub fn between(text: Piece<'_>, open: char, close: char) -> Option<Piece<'_>> {
    let inner = text.text.strip_prefix(open)?.strip_suffix(close)?;
    Some(Piece::new(inner, text.start + 1).trim())
}

pub fn split_once(text: Piece<'_>, separator: char) -> Option<(Piece<'_>, Piece<'_>)> {
    let (head, tail) = text.split_at(text.text.find(separator)?);
    Some((head.trim(), tail.split_at(1).1.trim()))
}

/// Splits at each separator that is outside all brackets, and trims the parts.
pub fn split_list<'a>(text: Piece<'a>, separators: &'a [char]) -> impl Iterator<Item = Piece<'a>> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let mut depth = 0;
        let (part, tail) = rest?.split_before(|c| {
            depth += i32::from(matches!(c, '(' | '[' | '{')) - i32::from(matches!(c, ')' | ']' | '}'));
            depth <= 0 && separators.contains(&c)
        });
        rest = (!tail.text.is_empty()).then(|| tail.split_at(1).1);
        Some(part.trim())
    })
}

/// `text` with spaces in place of comments, descriptions and `Key=value` lines, so offsets hold.
pub fn blank_comments(text: &str) -> Result<String, Diagnostic> {
    let mut clean = String::with_capacity(text.len());
    let mut is_header = true;
    let mut has_title = false;
    // The last byte before here, on this line, that is not blank.
    let mut previous = b'\n';
    let (bytes, mut index) = (text.as_bytes(), 0);
    while let Some(&byte) = bytes.get(index) {
        let rest = || &text[index..];
        let line = || rest().find('\n').unwrap_or(rest().len());
        let skipped = match byte {
            b'(' if rest().starts_with("(*") => comment_length(rest())
                // herd reads nothing before the initial state, so published tests leave a comment open there.
                .or_else(|| rest().find("\n{").filter(|_| is_header))
                .ok_or_else(|| {
                    Diagnostic::error("this comment has no closing `*)`").at(Span::new(index, index + 2))
                })?,
            b'"' if is_header => rest()[1..].find('"').map_or_else(line, |length| length + 2),
            b'A'..=b'Z' | b'a'..=b'z'
                if is_header && has_title && previous == b'\n' && is_property(rest()) =>
            {
                line()
            }
            b'<' if !is_header && matches!(previous, b'\n' | b';' | b')') && rest().starts_with("<<") => {
                rest().find(">>").map_or(rest().len(), |length| length + 2)
            }
            b'#' if matches!(previous, b'\n' | b';') => line(),
            _ => 0,
        };
        if skipped > 0 {
            clean += &text[clean.len()..index];
            clean.extend(bytes[index..index + skipped].iter().map(|&b| if b == b'\n' { '\n' } else { ' ' }));
            index += skipped;
            continue;
        }
        is_header &= byte != b'{';
        has_title |= !byte.is_ascii_whitespace();
        previous = if matches!(byte, b' ' | b'\t') { previous } else { byte };
        index += 1;
    }
    clean += &text[clean.len()..];
    Ok(clean)
}

fn is_property(line: &str) -> bool {
    line.trim_start_matches(|c| is_name_char(c) || c == '-').trim_start_matches(' ').starts_with('=')
}

/// Splits a text that has no comments left.
pub fn split(clean: &str) -> Result<TestParts<'_>, Diagnostic> {
    let (title, rest) = Piece::new(clean, 0).trim().split_before(|c| c == '\n' || c == '{');
    let (word, name) = title.split_before(char::is_whitespace);
    let architecture = architecture(word)?;
    let name = name.trim().split_before(|c| c.is_whitespace() || c == '(' || c == ';').0.text;
    if name.is_empty() || name.contains(char::is_control) {
        return Err(Diagnostic::error("expected the test's name after its architecture").at(title.span()));
    }
    let rest = rest.split_before(|c| c == '{').1;
    if rest.text.is_empty() {
        return Err(Diagnostic::error("the test has no initial state")
            .at(title.span())
            .help("write one in braces before the code, even if it is empty: `{ }`"));
    }
    let mut depth = 0;
    let (init, rest) = rest.split_before(|c| {
        depth += i32::from(c == '{') - i32::from(c == '}');
        depth == 0
    });
    let (brace, init) = init.split_at(1);
    let rest = after(rest, "}")
        .ok_or_else(|| Diagnostic::error("the initial state has no closing `}`").at(brace.span()))?;
    let rest = after(rest, ";").unwrap_or(rest);
    let mut table = CodeParser { rest, line: line_at(clean, rest.start) };
    let cores = table.heading()?;
    let rows = table.rows(cores)?;
    let name = name.strip_suffix(".litmus").unwrap_or(name);
    Ok(TestParts { architecture, name, init, cores, rows, question: table.rest.trim() })
}

fn architecture(word: Piece<'_>) -> Result<Architecture, Diagnostic> {
    let error = match &*word.text.to_ascii_uppercase() {
        "X86" => return Ok(Architecture::X86),
        "X86_64" => return Ok(Architecture::X86_64),
        "SPARC" => return Ok(Architecture::Sparc),
        "RISCV" => return Ok(Architecture::RiscV),
        "" => Diagnostic::error("the test does not start with an architecture and a name"),
        _ => Diagnostic::error(format!("the architecture `{}` is not supported", word.text)),
    };
    Err(error.at(word.span()).help("a .litmus file must be for X86, X86_64, SPARC or RISCV, as in `X86 SB`"))
}

struct CodeParser<'a> {
    rest: Piece<'a>,
    /// The line on which `rest` starts.
    line: Line,
}

impl<'a> CodeParser<'a> {
    fn heading(&mut self) -> Result<usize, Diagnostic> {
        if !self.rest.text.starts_with(['P', 'p']) {
            let found = self.rest.split_before(char::is_whitespace).0;
            return Err(
                Diagnostic::error("expected the heading of the code, as in `P0 | P1 ;`").at(found.span())
            );
        }
        let cells = self.row()?.cells;
        for (core, cell) in cells.iter().enumerate() {
            let name = cell.whole.trim();
            if core == CoreId::LIMIT {
                return Err(Diagnostic::limit("core", CoreId::LIMIT).at(name.span()));
            }
            if name.text.strip_prefix(['P', 'p']).and_then(|number| number.parse().ok()) != Some(core) {
                return Err(Diagnostic::error(format!("expected `P{core}` at the head of this column"))
                    .at(name.span())
                    .help("the heading numbers the columns in order and ends in `;`, as in `P0 | P1 ;`"));
            }
        }
        Ok(cells.len())
    }

    fn rows(&mut self, cores: usize) -> Result<Vec<CodeRow<'a>>, Diagnostic> {
        let mut rows = Vec::new();
        while !ends_table(self.rest.text) {
            let start = self.rest.start;
            let row = self.row()?;
            if row.cells.len() == cores {
                rows.push(row);
            } else if row.cells.iter().any(|cell| !cell.whole.text.trim().is_empty()) {
                let first = row.cells[0].whole;
                let start = start + first.text.len() - first.text.trim_start().len();
                let message =
                    format!("the heading has {cores} columns, but this row has {}", row.cells.len());
                return Err(Diagnostic::error(message)
                    .at(Span::new(start, row.end))
                    .help("a row has a `|` between each two columns, even empty ones, and ends in `;`"));
            }
        }
        Ok(rows)
    }

    fn row(&mut self) -> Result<CodeRow<'a>, Diagnostic> {
        let mut cells = Vec::new();
        loop {
            let text = self.rest.text;
            let end = text.bytes().enumerate().position(|(index, byte)| match byte {
                // `#LoadLoad | #StoreLoad` is one operand, and `lock; inc` one instruction.
                b'|' => !text[index + 1..].trim_start().starts_with('#'),
                b';' => !ends_with_prefix(&text[..index]),
                b'\n' => text[index + 1..]
                    .lines()
                    .next()
                    .is_some_and(|line| !line.trim().is_empty() && ends_table(line)),
                _ => false,
            });
            let (whole, rest) = self.rest.split_at(end.unwrap_or(text.len()));
            cells.push(self.cell(whole));
            if !rest.text.starts_with(['|', ';']) {
                let end = whole.start + whole.text.trim_end().len();
                return Err(Diagnostic::error("this row does not end in `;`").at(Span::new(end, end)));
            }
            self.rest = rest.split_at(1).1;
            if rest.text.starts_with(';') {
                return Ok(CodeRow { cells, end: self.rest.start });
            }
        }
    }

    fn cell(&mut self, whole: Piece<'a>) -> CodeCell<'a> {
        let mut labels = Vec::new();
        let mut statement = whole.trim();
        while let (label, rest) = first_word(statement)
            && let Some(rest) = after(rest, ":").filter(|_| !label.text.is_empty())
        {
            labels.push(label);
            statement = rest;
        }
        let newlines = |text: &str| text.bytes().filter(|&byte| byte == b'\n').count() as u32;
        let shown = if statement.text.is_empty() { whole.trim() } else { statement };
        let line = Line(self.line.0 + newlines(&whole.text[..shown.start - whole.start]));
        self.line.0 += newlines(whole.text);
        CodeCell { whole, labels, statement, line }
    }
}

fn ends_with_prefix(text: &str) -> bool {
    let is_prefix = |word: &str| ["lock", "rep"].iter().any(|prefix| word.eq_ignore_ascii_case(prefix));
    text.trim_end().rsplit(|c| !is_name_char(c)).next().is_some_and(is_prefix)
        && !text.trim_end().rsplit(':').next().is_some_and(|words| words.trim().contains(char::is_whitespace))
}

fn ends_table(text: &str) -> bool {
    const KEYWORDS: [&str; 6] = ["exists", "forall", "final", "locations", "filter", "observed"];
    let text = text.trim_start();
    let (word, rest) = text.split_at(text.find(|c| !is_name_char(c)).unwrap_or(text.len()));
    let is = |keyword: &str| word.eq_ignore_ascii_case(keyword);
    text.is_empty()
        || text.starts_with(['~', '('])
        || KEYWORDS.into_iter().any(is) && !rest.starts_with(':')
        || is("not") && rest.trim_start().starts_with("exists")
}
