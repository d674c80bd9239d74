//! The header lines, and the flags that replace them.

use super::lexer::{Header, HeaderKind, is_name, is_name_char};
use super::parser::integer;
use crate::program::command::{CellId, LocalId, VariableId, WhileProgram};
use crate::program::{Claim, Condition, Quantifier};
use crate::syntax::diagnostic::{Diagnostic, Diagnostics, Piece};
use crate::syntax::{Source, condition, single_spaced};
use indexmap::{IndexMap, IndexSet};

const NAME_LIMIT: usize = 10_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Name {
    Variable(VariableId),
    Local(LocalId),
}

/// The items of a list, in which commas are optional.
pub fn items(mut rest: Piece<'_>) -> impl Iterator<Item = Piece<'_>> {
    let separates = |c: char| c.is_whitespace() || c == ',' || c == ';';
    std::iter::from_fn(move || {
        let item;
        (item, rest) = rest.split_before(|c| !separates(c)).1.split_before(separates);
        (!item.text.is_empty()).then_some(item)
    })
}

fn of_kind<'a>(headers: &[Header<'a>], kind: HeaderKind) -> impl Iterator<Item = Header<'a>> {
    headers.iter().copied().filter(move |header| header.kind == kind)
}

pub fn locals<'a>(headers: &[Header<'a>]) -> Result<IndexSet<&'a str>, Diagnostic> {
    let mut locals = IndexSet::new();
    for name in of_kind(headers, HeaderKind::Local).flat_map(|header| items(header.rest)) {
        if !is_name(name.text) {
            let error = Diagnostic::error(format!("`{}` cannot name a register", name.text));
            return Err(error.at(name.span()).help("a header takes its whole line, and `init` gives values"));
        }
        if locals.insert(name.text) && locals.len() > NAME_LIMIT {
            return Err(Diagnostic::limit("register", NAME_LIMIT).at(name.span()));
        }
    }
    Ok(locals)
}

pub fn forks_operands(headers: &[Header<'_>]) -> Result<bool, Diagnostic> {
    let mut lines = of_kind(headers, HeaderKind::Operands).peekable();
    let is_given = lines.peek().is_some();
    match lines.find(|header| !header.rest.text.eq_ignore_ascii_case("parallel")) {
        None => Ok(is_given),
        Some(header) => Err(Diagnostic::error("expected `operands parallel`")
            .at(header.word.span())
            .help("without this header, operands are evaluated from left to right")),
    }
}

/// Reads the lines that speak of a program's names.
pub struct Questioner<'a> {
    source: &'a Source,
    headers: &'a [Header<'a>],
    names: IndexMap<String, Name>,
    cells: u32,
    /// The names of an outcome, and then those that only a claim on states tests. A condition's locations index this.
    pub observed: IndexSet<Name>,
}

impl<'a> Questioner<'a> {
    pub fn new(source: &'a Source, headers: &'a [Header<'a>], program: &WhileProgram) -> Self {
        let variables = (0..).map(|id| Name::Variable(VariableId(id))).zip(&program.variables);
        let locals = (0..).map(|id| Name::Local(LocalId(id))).zip(&program.locals);
        let named = variables.chain(locals).filter(|(_, declared)| !declared.name.is_empty());
        let names = named.map(|(name, declared)| (declared.name.clone(), name)).collect();
        Self { source, headers, names, cells: program.cells, observed: IndexSet::new() }
    }

    /// The items of one kind of header, each with the path and the text that it lies in.
    fn listed(&self, kind: HeaderKind) -> Vec<(&'a str, &'a str, Piece<'a>)> {
        let listed = of_kind(self.headers, kind).flat_map(|header| items(header.rest));
        listed.map(|item| (&*self.source.path, &*self.source.text, item)).collect()
    }

    fn flagged(flag: &'a str, values: &'a [String]) -> Vec<(&'a str, &'a str, Piece<'a>)> {
        values
            .iter()
            .flat_map(|text| items(Piece::new(text, 0)).map(move |item| (flag, &**text, item)))
            .collect()
    }

    pub fn set_starting_values(&self, program: &mut WhileProgram) -> Result<(), Diagnostics> {
        let given = [self.listed(HeaderKind::Init), Self::flagged("--init", &self.source.overrides.init)];
        for (path, text, item) in given.concat() {
            let (name, value) =
                self.starting_value(item).map_err(|it| Diagnostics::single(path, text, it))?;
            match name {
                Name::Variable(id) => program.variables[id.index()].start = value,
                Name::Local(id) => program.locals[id.index()].start = value,
            }
        }
        Ok(())
    }

    fn starting_value(&self, item: Piece<'_>) -> Result<(Name, i32), Diagnostic> {
        let (name, rest) = item.split_before(|c| c == '=');
        if name.text.is_empty() || rest.text.len() < 2 {
            let error = Diagnostic::error("expected a name and a value, as in `x=1`");
            return Err(error.at(item.span()).help("no spaces go around `=`"));
        }
        Ok((self.name(name)?, number(rest.split_at(1).1)?))
    }

    /// Reads what is observed and claimed. `reference` gives the value that refers to a cell.
    pub fn ask(&mut self, reference: &dyn Fn(CellId) -> u64) -> Result<Option<Claim>, Diagnostics> {
        let (source, overrides) = (self.source, &self.source.overrides);
        let listed = match &overrides.observe[..] {
            [] => self.listed(HeaderKind::Observe),
            flags => Self::flagged("--observe", flags),
        };
        for (path, text, item) in listed {
            let name = self.name(item).map_err(|error| Diagnostics::single(path, text, error))?;
            self.observed.insert(name);
        }
        let mut lines = self.headers.iter().filter_map(|header| match header.kind {
            HeaderKind::Claim(quantifier) => Some((quantifier, *header)),
            _ => None,
        });
        let written = lines.next().map(|(word, header)| (word, &*source.path, &*source.text, header.rest));
        if let Some((_, second)) = lines.next() {
            let error = Diagnostic::error("a program takes one condition").help("join them with /\\ or \\/");
            return Err(Diagnostics::single(&source.path, &source.text, error.at(second.word.span())));
        }
        let flagged =
            overrides.flagged_claim().map(|(word, flag, text)| (word, flag, text, Piece::new(text, 0)));
        let claim = flagged.or(written).map(|(quantifier, path, text, condition)| {
            self.claim(quantifier, condition, reference)
                .map_err(|error| Diagnostics::single(path, text, error))
        });
        let claim = claim.transpose()?;
        if self.observed.is_empty() {
            self.observed.extend(self.names.values());
        }
        Ok(claim)
    }

    fn claim(
        &mut self,
        quantifier: Quantifier,
        written: Piece<'_>,
        reference: &dyn Fn(CellId) -> u64,
    ) -> Result<Claim, Diagnostic> {
        let text = in_ascii(written.text);
        let condition = condition::parse(Piece::new(&text, written.start), |name, value| {
            let name = self.name(name)?;
            let location = self.observed.insert_full(name).0;
            Ok(Condition::Equals { location, value: self.value(value, reference)? })
        })?;
        Ok(Claim { quantifier, condition, text: single_spaced(written.text) })
    }

    pub fn value(&self, written: Piece<'_>, reference: &dyn Fn(CellId) -> u64) -> Result<u64, Diagnostic> {
        match written.text.strip_prefix("ref#").map(str::parse::<u32>) {
            Some(Ok(number)) if (1..=self.cells).contains(&number) => Ok(reference(CellId(number - 1))),
            Some(_) => {
                Err(Diagnostic::error(format!("the program has no `{}`", written.text)).at(written.span()))
            }
            None if self.names.contains_key(written.text) => {
                let error = Diagnostic::error("a condition compares a name only with a value");
                Err(error.at(written.span()).help("compare value by value, as in `x=1 /\\ y=1`"))
            }
            None => number(written).map(|number| number as u64),
        }
    }

    pub fn name(&self, written: Piece<'_>) -> Result<Name, Diagnostic> {
        self.names.get(written.text).copied().ok_or_else(|| {
            let message = format!("`{}` is neither a register nor a variable of the program", written.text);
            Diagnostic::error(message).at(written.span()).suggest(written.text, self.names.keys())
        })
    }
}

fn number(written: Piece<'_>) -> Result<i32, Diagnostic> {
    match ["false", "true"].iter().position(|word| word.eq_ignore_ascii_case(written.text)) {
        Some(truth) => Ok(truth as i32),
        None => integer(&written.text.replace('−', "-"), written.span()),
    }
}

/// A condition in the signs that its grammar has. Every byte keeps its offset, so that carets point right.
pub fn in_ascii(text: &str) -> String {
    const SIGNS: [(&str, &str); 6] =
        [("∧", "/\\"), ("and", "/\\"), ("∨", "\\/"), ("or", "\\/"), ("¬", "~"), ("≠", "!=")];
    let mut ascii = String::new();
    let mut rest = text;
    while !rest.is_empty() {
        let word = rest.find(|c| !is_name_char(c)).unwrap_or(rest.len());
        let token;
        (token, rest) = rest.split_at(word.max(rest.ceil_char_boundary(1)));
        match SIGNS.iter().find(|(sign, _)| sign.eq_ignore_ascii_case(token)) {
            Some((_, plain)) => ascii += &format!("{plain:0$}", token.len()),
            None => ascii += token,
        }
    }
    ascii
}
