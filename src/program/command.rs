//! A `.while` program as a tree of commands, with its calls expanded and its names resolved.

use super::{Address, Fence, Pc};
use std::collections::BTreeMap;
use std::ops::Range;

/// An index into [`WhileProgram::variables`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct VariableId(pub u32);

/// An index into [`WhileProgram::locals`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LocalId(pub u32);

/// An index into [`WhileProgram::locks`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LockId(pub u32);

/// The cell of a `ref`, counted from 0 in the order of the expanded text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CellId(pub u32);

impl VariableId {
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

impl LocalId {
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

impl LockId {
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// A shared variable or a register, with its starting value.
#[derive(Clone, Debug)]
pub struct Declared {
    /// Empty for the fresh register that holds an operand which is evaluated in parallel.
    pub name: String,
    pub start: i32,
}

#[derive(Clone, Debug)]
pub struct WhileProgram {
    pub command: Command,
    pub variables: Vec<Declared>,
    /// The registers.
    pub locals: Vec<Declared>,
    pub locks: Vec<String>,
    pub cells: u32,
}

#[derive(Clone, Debug)]
pub struct Command {
    pub kind: CommandKind,
    /// Its bytes in the file.
    pub range: Range<usize>,
    /// Where the part that reports quote ends. For a loop that part is `while x = 0`.
    pub head_end: usize,
}

#[derive(Clone, Debug)]
pub enum CommandKind {
    Skip,
    Assign(Target, Expression),
    Fence(Fence),
    /// What braces enclose, and each branch of `||`, even if that is one statement.
    Sequence(Vec<Command>),
    Parallel(Vec<Command>),
    If(Expression, Box<Command>, Option<Box<Command>>),
    While(Expression, Box<Command>),
    Spawn(Box<Command>),
    With(LockId, Box<Command>),
    /// The body of a `def`, with the arguments in place.
    Call(Box<Command>),
    /// `name: c`, for the claims on every state and on executions that never end.
    Label(String, Box<Command>),
}

#[derive(Clone, Debug)]
pub enum Target {
    Variable(VariableId),
    Local(LocalId),
    /// `!e := ...`
    Cell(Expression),
}

#[derive(Clone, Debug)]
pub enum Expression {
    Number(i32),
    Variable(VariableId),
    Local(LocalId),
    /// `-e` is `0 - e`.
    Binary(Operator, Box<[Expression; 2]>),
    Not(Box<Expression>),
    /// `!e`
    Contents(Box<Expression>),
    /// `ref e`
    NewCell(CellId, Box<Expression>),
    /// The old value and the new.
    Cas(VariableId, Box<[Expression; 2]>),
    /// An operator that forks: the command `t1 := e1 || t2 := e2`, and then the operator on `t1` and `t2`.
    Forked(Box<Command>, Box<Expression>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Add,
    Subtract,
    Multiply,
}

impl Operator {
    pub fn apply(self, a: i32, b: i32) -> i32 {
        match self {
            Self::Or => (a != 0 || b != 0).into(),
            Self::And => (a != 0 && b != 0).into(),
            Self::Equal => (a == b).into(),
            Self::NotEqual => (a != b).into(),
            Self::Less => (a < b).into(),
            Self::LessOrEqual => (a <= b).into(),
            Self::Greater => (a > b).into(),
            Self::GreaterOrEqual => (a >= b).into(),
            Self::Add => a.wrapping_add(b),
            Self::Subtract => a.wrapping_sub(b),
            Self::Multiply => a.wrapping_mul(b),
        }
    }
}

/// A node of the tree.
#[derive(Clone, Copy, Debug)]
pub enum Phrase<'a> {
    Command(&'a Command),
    Expression(&'a Expression),
}

impl<'a> Phrase<'a> {
    /// The phrases just below this one, in the order of the text.
    pub fn parts(self) -> Vec<Self> {
        let (command, expression) = (Self::Command, Self::Expression);
        match self {
            Self::Command(it) => match &it.kind {
                CommandKind::Skip | CommandKind::Fence(_) => Vec::new(),
                CommandKind::Assign(Target::Cell(cell), value) => vec![expression(cell), expression(value)],
                CommandKind::Assign(_, value) => vec![expression(value)],
                CommandKind::Sequence(parts) | CommandKind::Parallel(parts) => {
                    parts.iter().map(command).collect()
                }
                CommandKind::If(test, then, otherwise) => [expression(test), command(then)]
                    .into_iter()
                    .chain(otherwise.as_deref().map(command))
                    .collect(),
                CommandKind::While(test, body) => vec![expression(test), command(body)],
                CommandKind::Spawn(body)
                | CommandKind::With(_, body)
                | CommandKind::Call(body)
                | CommandKind::Label(_, body) => {
                    vec![command(body)]
                }
            },
            Self::Expression(it) => match it {
                Expression::Number(_) | Expression::Variable(_) | Expression::Local(_) => Vec::new(),
                Expression::Binary(_, operands) | Expression::Cas(_, operands) => {
                    operands.iter().map(expression).collect()
                }
                Expression::Not(inner) | Expression::Contents(inner) | Expression::NewCell(_, inner) => {
                    vec![expression(inner)]
                }
                Expression::Forked(fork, value) => vec![command(fork), expression(value)],
            },
        }
    }

    /// This phrase and all below it, in the order of the text.
    pub fn all(self) -> impl Iterator<Item = Self> {
        let mut open = vec![self];
        std::iter::from_fn(move || {
            let phrase = open.pop()?;
            open.extend(phrase.parts().into_iter().rev());
            Some(phrase)
        })
    }

    pub const fn kind(self) -> Option<&'a CommandKind> {
        if let Self::Command(command) = self { Some(&command.kind) } else { None }
    }
}

impl Expression {
    /// Whether it holds a shared variable, a `!` or a `cas`.
    pub fn touches_memory(&self) -> bool {
        Phrase::Expression(self)
            .all()
            .any(|it| matches!(it, Phrase::Expression(Self::Variable(_) | Self::Contents(_) | Self::Cas(..))))
    }
}

impl WhileProgram {
    pub fn phrases(&self) -> impl Iterator<Item = Phrase<'_>> {
        Phrase::Command(&self.command).all()
    }

    pub fn has_loops(&self) -> bool {
        self.phrases().any(|it| matches!(it.kind(), Some(CommandKind::While(..))))
    }

    /// The numbers in the text of its commands.
    pub fn constants(&self) -> impl Iterator<Item = i32> {
        self.phrases().filter_map(|phrase| match phrase {
            Phrase::Expression(&Expression::Number(number)) => Some(number),
            _ => None,
        })
    }
}

/// What a [`super::Program`] keeps of the `.while` program that it was translated from.
#[derive(Clone, Debug)]
pub struct Translation {
    pub source: WhileProgram,
    /// For each core, the numbers of the buffers that it shares under `tree`, nearest first.
    pub paths: Vec<Vec<u8>>,
    /// The barrier of each `spawn`. Under `tree` it waits only for this many buffers of its core's path,
    /// which are those that the new thread does not share.
    pub spawns: BTreeMap<Pc, usize>,
    /// Whether it has a lock, or a thread that another starts.
    pub can_block: bool,
}

impl Translation {
    /// An integer is kept sign-extended to 64 bits. A reference is its cell's address plus this.
    pub const REFERENCE: u64 = 1 << 62;

    /// The cell that a value refers to, unless it is an integer.
    pub const fn cell(bits: u64) -> Option<Address> {
        if bits as i32 as u64 == bits { None } else { Some(Address(bits.wrapping_sub(Self::REFERENCE))) }
    }
}
