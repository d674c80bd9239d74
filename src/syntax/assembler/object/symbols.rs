//! The symbol table, and the values of expressions over it.

use super::expression::{Expression, NESTING_LIMIT, Operator, SymbolId};
use super::position::{Position, Segment};
use crate::program::{Address, Fence, Pc, Width};
use crate::syntax::assembler::registers::register_named;
use crate::syntax::diagnostic::{Diagnostic, Span};
use rustc_hash::FxHashMap;
use std::cell::Cell;
use std::ops::{Index, IndexMut};
use std::rc::Rc;

pub const OFFSET_TABLE: &str = "_GLOBAL_OFFSET_TABLE_";
/// The section that holds the initial values of the thread-local variables, and the labels around them.
pub const TLS_SECTION: &str = "THREAD-LOCAL";
pub const TLS_START: &str = "__tls_start";
pub const TLS_END: &str = "__tls_end";
/// The most steps spent on all of a file's expressions.
const EVALUATION_LIMIT: u64 = 50_000_000;

#[derive(Clone, Debug, Default)]
pub enum Definition {
    #[default]
    None,
    Label(Position),
    Equals(Expression),
}

#[derive(Clone, Debug, Default)]
pub struct SymbolEntry {
    pub name: Rc<str>,
    pub definition: Definition,
    /// The text of an `.eqv`, which is read again at each use.
    pub formula: Option<Rc<str>>,
    /// Where the user defined it.
    pub span: Option<Span>,
    /// The address, once the program is laid out.
    pub address: Option<Address>,
    /// The size that `.size` or `.common` gave.
    pub size: Option<Expression>,
    /// The width of the data directive that follows the label.
    pub width: Option<Width>,
    pub is_function: bool,
    pub is_weak: bool,
    pub is_mentioned: bool,
}

impl SymbolEntry {
    pub fn is_defined(&self) -> bool {
        !matches!(self.definition, Definition::None)
    }

    pub fn is_missing(&self) -> bool {
        self.is_mentioned && !self.is_defined()
    }

    pub fn position(&self) -> Option<Position> {
        match self.definition {
            Definition::Label(position) => Some(position),
            _ => None,
        }
    }

    /// The instruction that it labels, once the program is laid out. It is meaningless for a label of data.
    pub fn pc(&self) -> Option<Pc> {
        Pc::at(self.address?, usize::MAX)
    }

    pub fn is_in(&self, segment: Segment) -> bool {
        self.position().is_some_and(|position| position.segment == segment)
    }

    /// Whether a linker would see the name: `.L1`, `1` and `.` stay in the assembler.
    pub fn is_named(&self) -> bool {
        !(self.name.starts_with(".L")
            || &*self.name == "."
            || self.name.starts_with(|c: char| c.is_ascii_digit()))
    }
}

/// A number, or a distance from a label that need have no address yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Relocatable {
    pub label: Option<SymbolId>,
    pub offset: i64,
}

#[derive(Default)]
pub struct Symbols {
    all: Vec<SymbolEntry>,
    /// An assignment to a name that has a value makes a new symbol, so earlier uses keep the old.
    by_name: FxHashMap<Rc<str>, SymbolId>,
    /// What `1b` and `1f` mean here.
    locals: FxHashMap<(u32, bool), SymbolId>,
    /// The label for a `.` that was just parsed, until the reader places it.
    pub dot: Option<SymbolId>,
    steps: Cell<u64>,
    searches: Cell<u64>,
}

impl Symbols {
    pub fn find(&self, name: &str) -> Option<SymbolId> {
        self.by_name.get(name).copied()
    }

    pub fn iter(&self) -> impl Iterator<Item = (SymbolId, &SymbolEntry)> {
        self.all.iter().enumerate().map(|(index, symbol)| (SymbolId(index as u32), symbol))
    }

    /// A symbol that no name finds.
    pub fn anonymous(&mut self, name: &str) -> SymbolId {
        self.all.push(SymbolEntry { name: name.into(), ..SymbolEntry::default() });
        SymbolId(self.all.len() as u32 - 1)
    }

    pub fn intern(&mut self, name: &str) -> SymbolId {
        self.find(name).unwrap_or_else(|| self.renew(name))
    }

    fn renew(&mut self, name: &str) -> SymbolId {
        let id = self.anonymous(name);
        self.by_name.insert(self[id].name.clone(), id);
        id
    }

    pub fn formula(&self, name: &str) -> Option<Rc<str>> {
        self[self.find(name)?].formula.clone()
    }

    /// What a name stands for in an expression.
    pub fn mention(&mut self, name: &str) -> Expression {
        if name == "." {
            let dot = self.dot.unwrap_or_else(|| self.anonymous(name));
            return Expression::Symbol(*self.dot.insert(dot));
        }
        let id = self.intern(name);
        self[id].is_mentioned = true;
        match self[id].definition {
            Definition::Equals(Expression::Number(number)) => Expression::Number(number),
            _ => Expression::Symbol(id),
        }
    }

    pub fn local(&mut self, number: u32, is_forward: bool) -> Result<SymbolId, Diagnostic> {
        if let Some(&id) = self.locals.get(&(number, is_forward)) {
            return Ok(id);
        }
        if !is_forward {
            return Err(Diagnostic::error(format!("there is no label `{number}:` before this")));
        }
        let id = self.anonymous(&number.to_string());
        self.locals.insert((number, true), id);
        Ok(id)
    }

    /// The symbol that `number:` defines here.
    pub fn next_local(&mut self, number: u32) -> SymbolId {
        let id = self.locals.remove(&(number, true)).unwrap_or_else(|| self.anonymous(&number.to_string()));
        self.locals.insert((number, false), id);
        id
    }

    pub fn forget_locals(&mut self) {
        self.locals.clear();
    }

    /// Gives `name` a value, reduced if it can be, so that `n = n + 1` builds no chain.
    pub fn assign(&mut self, name: &str, expression: Expression, span: Span) {
        let mut spans_text = false;
        expression.for_each_symbol(&mut |id| spans_text |= self[id].is_in(Segment::Text));
        let reduced = match self.evaluate(&expression) {
            // Distances in the text change when it is laid out.
            Ok(Relocatable { label: None, offset }) if !spans_text => Expression::Number(offset),
            Ok(Relocatable { label: Some(label), offset }) if !spans_text => Expression::Binary(
                Operator::Add,
                Box::new([Expression::Symbol(label), Expression::Number(offset)]),
            ),
            _ => expression,
        };
        let id = self.find(name).filter(|&id| !self[id].is_defined()).unwrap_or_else(|| self.renew(name));
        self[id].definition = Definition::Equals(reduced);
        self[id].span = Some(span);
    }

    pub fn spend(&self, steps: u64) -> Result<(), Diagnostic> {
        self.steps.set(self.steps.get() + steps);
        if self.steps.get() > EVALUATION_LIMIT {
            return Err(Diagnostic::limit("expression step", EVALUATION_LIMIT));
        }
        Ok(())
    }

    pub fn evaluate(&self, expression: &Expression) -> Result<Relocatable, Diagnostic> {
        self.evaluate_at(expression, 0)
    }

    /// The value of an expression that must not depend on an address, or on a later line.
    pub fn constant(&self, expression: &Expression) -> Result<i64, Diagnostic> {
        match self.evaluate(expression)? {
            Relocatable { label: None, offset } => Ok(offset),
            Relocatable { label: Some(label), .. } => Err(self.not_a_number(label)),
        }
    }

    /// The label that a symbol is, or is another name for.
    pub fn label_of(&self, id: SymbolId) -> Option<SymbolId> {
        self.evaluate(&Expression::Symbol(id)).ok().filter(|value| value.offset == 0)?.label
    }

    /// The number or the address that a value comes to.
    pub fn number(&self, value: Relocatable) -> Result<i64, Diagnostic> {
        let Some(label) = value.label else { return Ok(value.offset) };
        let address = self[label].address.ok_or_else(|| self.not_a_number(label))?;
        Ok(value.offset.wrapping_add(address.0 as i64))
    }

    fn evaluate_at(&self, expression: &Expression, depth: usize) -> Result<Relocatable, Diagnostic> {
        self.spend(1)?;
        match expression {
            &Expression::Number(offset) => Ok(Relocatable { label: None, offset }),
            &Expression::Symbol(id) => match &self[id].definition {
                Definition::Equals(_) if depth > NESTING_LIMIT => {
                    let help = format!("is `{}` defined in terms of itself?", self[id].name);
                    Err(Diagnostic::limit("expression nesting", NESTING_LIMIT).help(help))
                }
                Definition::Equals(inner) => self.evaluate_at(inner, depth + 1),
                _ => Ok(Relocatable { label: Some(id), offset: 0 }),
            },
            Expression::Binary(operator, sides) => {
                let a = self.evaluate_at(&sides[0], depth + 1)?;
                self.combine(*operator, a, self.evaluate_at(&sides[1], depth + 1)?)
            }
        }
    }

    fn combine(&self, operator: Operator, a: Relocatable, b: Relocatable) -> Result<Relocatable, Diagnostic> {
        let (label, a, b) = match (operator, a.label, b.label) {
            (Operator::Add | Operator::Subtract, label, None) | (Operator::Add, None, label) => {
                (label, a.offset, b.offset)
            }
            (Operator::Subtract, Some(to), Some(from))
                if let Some(distance) = self.early_distance(from, to) =>
            {
                (None, a.offset.wrapping_add(distance), b.offset)
            }
            _ => (None, self.number(a)?, self.number(b)?),
        };
        Ok(Relocatable { label, offset: operator.apply(a, b)? })
    }

    /// Before the layout, only labels in one subsection have a distance.
    fn early_distance(&self, from: SymbolId, to: SymbolId) -> Option<i64> {
        let (start, end) = (self[from].position()?, self[to].position()?);
        (self[from].address.is_none() && start.subsection == end.subsection)
            .then(|| i64::from(end.offset) - i64::from(start.offset))
    }

    fn not_a_number(&self, id: SymbolId) -> Diagnostic {
        if self[id].is_defined() {
            Diagnostic::error(format!("expected a plain number, but `{}` is an address", self[id].name))
        } else {
            self.undefined(&self[id].name)
        }
    }

    pub fn undefined(&self, name: &str) -> Diagnostic {
        if name.starts_with(|first: char| first.is_ascii_digit()) {
            return Diagnostic::error(format!("there is no label `{name}:` after this"));
        }
        let error = Diagnostic::error(format!("undefined symbol `{name}`"));
        if register_named(&format!("%{name}")).is_some() {
            error.help(format!("did you mean the register `%{name}`?"))
        } else if let Some((_, mask)) = Fence::NAMES.iter().find(|(_, mask)| mask.eq_ignore_ascii_case(name))
        {
            error.help(format!("did you mean `#{mask}`?"))
        } else {
            self.suggest(error, name)
        }
    }

    /// Suggests a known name that is close to `name`. The search is slow, so only the first errors get one.
    pub fn suggest(&self, diagnostic: Diagnostic, name: &str) -> Diagnostic {
        const SEARCHES: u64 = 100;
        const SEARCHED: usize = 5000;
        if self.searches.replace(self.searches.get() + 1) >= SEARCHES {
            return diagnostic;
        }
        let known = self.all.iter().take(SEARCHED).filter(|symbol| symbol.span.is_some());
        diagnostic.suggest(name, known.map(|symbol| &*symbol.name))
    }
}

impl Index<SymbolId> for Symbols {
    type Output = SymbolEntry;
    fn index(&self, id: SymbolId) -> &SymbolEntry {
        &self.all[id.0 as usize]
    }
}

impl IndexMut<SymbolId> for Symbols {
    fn index_mut(&mut self, id: SymbolId) -> &mut SymbolEntry {
        &mut self.all[id.0 as usize]
    }
}

/// The size that `.size` or `.common` gave.
pub fn declared_size(symbols: &Symbols, id: SymbolId) -> Option<u64> {
    symbols.constant(symbols[id].size.as_ref()?).ok()?.try_into().ok()
}
