//! The syntax of cat, the language of herd's memory models (Alglave, Cousot and Maranget, "Syntax and
//! semantics of the weak consistency model specification language cat", 2016).

mod lexer;
mod parser;

pub use super::diagnostic::Span;
pub use parser::parse;

use super::Diagnostic;
use std::rc::Rc;

#[derive(Clone, Debug)]
pub struct Name {
    pub text: Rc<str>,
    pub span: Span,
}

#[derive(Debug)]
pub enum Statement {
    Let(Definitions),
    Check {
        is_flag: bool,
        is_negated: bool,
        test: Test,
        subject: Expression,
        name: Option<Name>,
        span: Span,
    },
    Include(Name),
    Procedure(Name, Rc<Procedure>),
    Call(Name, Expression),
    If(Variant, Vec<Statement>, Vec<Statement>),
    /// `with NAME from CHOICES`
    With(Name, Expression),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Test {
    Acyclic,
    Irreflexive,
    Empty,
}

#[derive(Debug)]
pub struct Definitions {
    pub is_recursive: bool,
    /// Several names on the left take a tuple apart.
    pub bindings: Vec<(Vec<Name>, Expression)>,
}

#[derive(Debug)]
pub struct Function {
    pub parameters: Vec<Name>,
    pub body: Expression,
}

#[derive(Debug)]
pub struct Procedure {
    pub parameters: Vec<Name>,
    pub body: Vec<Statement>,
}

/// A condition on the variants that the user has switched on.
#[derive(Debug)]
pub enum Variant {
    Named(Rc<str>),
    Not(Box<Variant>),
    All(Vec<Variant>),
    Any(Vec<Variant>),
}

#[derive(Debug)]
pub struct Expression {
    pub form: Box<Form>,
    pub span: Span,
}

#[derive(Debug)]
pub enum Form {
    Name(Rc<str>),
    /// `0` or `{}`
    Empty,
    Unary(Unary, Expression),
    /// Two or more operands, grouped from the left.
    Chain(Binary, Vec<Expression>),
    Tuple(Vec<Expression>),
    Function(Rc<Function>),
    Apply(Expression, Expression),
    Let(Definitions, Expression),
    Try(Expression, Expression),
    If(Variant, Expression, Expression),
    /// This is an error only if it is evaluated, since herd's library has it in functions that we never call.
    Unsupported(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unary {
    /// `~e`
    Complement,
    /// `r^-1`
    Inverse,
    /// `r+`
    Plus,
    /// `r*`
    Star,
    /// `r?`
    Optional,
    /// `[S]`
    Identity,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binary {
    Union,
    Sequence,
    Difference,
    Intersection,
    Product,
}

impl Variant {
    pub fn holds(&self, chosen: &[String]) -> bool {
        match self {
            Self::Named(name) => chosen.iter().any(|it| **it == **name),
            Self::Not(inner) => !inner.holds(chosen),
            Self::All(parts) => parts.iter().all(|part| part.holds(chosen)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(chosen)),
        }
    }
}

/// The error for a part of herd's language that we lack. No `try` catches it.
pub fn unsupported(what: &str, span: Span) -> Diagnostic {
    Diagnostic::error(format!("{what} is not supported")).at(span).fatal()
}
