//! Recursive descent over the grammar in `docs/while.md`. A call is expanded by parsing the body of its
//! `def` again, with the parameters bound.

mod expressions;
mod tokens;

use super::lexer::{KEYWORDS, Token, TokenKind};
use crate::program::Fence;
use crate::program::command::{
    CellId, Command, CommandKind, Declared, Expression, LocalId, LockId, Target, VariableId, WhileProgram,
};
use crate::syntax::diagnostic::{Diagnostic, Piece, Span};
use indexmap::{IndexMap, IndexSet};

const NESTING_LIMIT: usize = 100;
/// The most statements and operands, with calls expanded.
const SIZE_LIMIT: usize = 20_000;
const PARAMETER_LIMIT: usize = 64;

pub const FENCES: [(&str, Fence); 4] = [
    ("wr", Fence::STORE_LOAD),
    ("ww", Fence::STORE_STORE),
    ("rr", Fence::LOAD_LOAD),
    ("rw", Fence::LOAD_STORE),
];

#[derive(Clone, Copy, Debug)]
enum Argument<'a> {
    Name(&'a str),
    Number(i32),
}

struct Definition<'a> {
    parameters: Vec<&'a str>,
    /// The index of the token that opens its body.
    body: usize,
}

/// What the commands have named so far.
#[derive(Default)]
struct Found<'a> {
    variables: IndexSet<&'a str>,
    locks: IndexSet<&'a str>,
    cells: u32,
    /// The operators that fork. Each has two fresh registers, which come after the declared ones.
    forks: Vec<Span>,
}

struct Parser<'a, 't> {
    tokens: &'t [Token<'a>],
    next: usize,
    locals: &'t IndexSet<&'a str>,
    forks_operands: bool,
    definitions: IndexMap<&'a str, Definition<'a>>,
    arguments: Vec<(&'a str, Argument<'a>)>,
    /// Whether a `def` is being read for its syntax alone, so that its parameters could be anything.
    is_defining: bool,
    found: Found<'a>,
    depth: usize,
    operators: usize,
    size: usize,
}

/// The program, with every starting value 0, and the operators that fork.
pub fn parse<'a>(
    tokens: &[Token<'a>],
    locals: &IndexSet<&'a str>,
    forks_operands: bool,
) -> Result<(WhileProgram, Vec<Span>), Diagnostic> {
    let mut parser = Parser {
        tokens,
        next: 0,
        locals,
        forks_operands,
        definitions: IndexMap::new(),
        arguments: Vec::new(),
        is_defining: true,
        found: Found::default(),
        depth: 0,
        operators: 0,
        size: 0,
    };
    while parser.eat("def") {
        parser.definition()?;
    }
    (parser.is_defining, parser.found) = (false, Found::default());
    let command = parser.command()?;
    if parser.peek().kind != TokenKind::End {
        return Err(parser.after_statement("`;` or `||`"));
    }
    let Found { variables, locks, cells, forks } = parser.found;
    let declared = |name: &str| Declared { name: name.into(), start: 0 };
    let program = WhileProgram {
        command,
        variables: variables.into_iter().map(declared).collect(),
        locals: locals
            .iter()
            .copied()
            .chain(std::iter::repeat_n("", 2 * forks.len()))
            .map(declared)
            .collect(),
        locks: locks.into_iter().map(String::from).collect(),
        cells,
    };
    Ok((program, forks))
}

/// A decimal that fits in 32 signed bits. `digits` may have a sign.
pub fn integer(digits: &str, span: Span) -> Result<i32, Diagnostic> {
    digits.parse().map_err(|_| {
        let help = format!("a value is a decimal from {} to {}", i32::MIN, i32::MAX);
        Diagnostic::error(format!("`{digits}` is not a 32-bit integer")).at(span).help(help)
    })
}

impl<'a> Parser<'a, '_> {
    fn definition(&mut self) -> Result<(), Diagnostic> {
        let name = self.name("a name for the `def`")?;
        let mut parameters = Vec::new();
        for parameter in self.list(|parser| parser.name("a parameter"))? {
            if parameters.contains(&parameter.text) {
                let error = Diagnostic::error(format!("two parameters are named `{}`", parameter.text));
                return Err(error.at(parameter.span()));
            }
            parameters.push(parameter.text);
        }
        let body = self.next;
        self.expect("{")?;
        self.block("}")?;
        self.eat(";");
        match self.definitions.insert(name.text, Definition { parameters, body }) {
            Some(_) => Err(Diagnostic::error(format!("`{}` is defined twice", name.text)).at(name.span())),
            None => Ok(()),
        }
    }

    /// `( item, item )`
    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Result<T, Diagnostic>) -> Result<Vec<T>, Diagnostic> {
        self.expect("(")?;
        let mut items = Vec::new();
        while !self.eat(")") {
            if !items.is_empty() && !self.eat(",") {
                return Err(self.expected("`,` or `)`"));
            }
            if items.len() == PARAMETER_LIMIT {
                return Err(Diagnostic::limit("parameter", PARAMETER_LIMIT).at(self.peek().piece.span()));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn command(&mut self) -> Result<Command, Diagnostic> {
        let start = self.start();
        let mut branches = vec![self.sequence()?];
        while self.eat("||") {
            branches.push(self.sequence()?);
        }
        Ok(if branches.len() == 1 {
            branches.remove(0)
        } else {
            self.since(start, CommandKind::Parallel(branches))
        })
    }

    fn sequence(&mut self) -> Result<Command, Diagnostic> {
        let start = self.start();
        let mut statements = vec![self.statement()?];
        while self.eat(";")
            && !matches!(self.peek().kind, TokenKind::End | TokenKind::Fixed("||" | "}" | ")"))
        {
            statements.push(self.statement()?);
        }
        Ok(self.since(start, CommandKind::Sequence(statements)))
    }

    /// The rest of a command in brackets. Papers use round ones as often as braces.
    fn block(&mut self, closer: &'static str) -> Result<Command, Diagnostic> {
        let command = self.command()?;
        if self.eat(closer) {
            Ok(command)
        } else {
            Err(self.after_statement(&format!("`;`, `||` or `{closer}`")))
        }
    }

    fn statement(&mut self) -> Result<Command, Diagnostic> {
        self.operators = 0;
        self.nested(|parser| {
            let start = parser.start();
            let (kind, head_end) = match parser.peek().kind {
                TokenKind::Fixed(opener @ ("{" | "(")) => {
                    parser.next += 1;
                    return parser.block(if opener == "{" { "}" } else { ")" });
                }
                TokenKind::Fixed("if" | "while" | "spawn" | "with") => parser.compound()?,
                TokenKind::Name if parser.tokens[parser.next + 1].kind == TokenKind::Fixed(":") => {
                    let written = parser.name("a label")?;
                    let (name, head_end) = (parser.bound_name(written, "a label")?, parser.start() + 1);
                    (CommandKind::Label(name.into(), parser.body(":")?), head_end)
                }
                _ => (parser.simple()?, parser.end()),
            };
            Ok(Command { head_end, ..parser.since(start, kind) })
        })
    }

    /// A statement that holds others, and where its head ends.
    fn compound(&mut self) -> Result<(CommandKind, usize), Diagnostic> {
        if self.eat("if") {
            let (test, head_end) = (self.expression()?, self.end());
            let then = self.body("then")?;
            let otherwise = if self.is_at("else") { Some(self.body("else")?) } else { None };
            Ok((CommandKind::If(test, then, otherwise), head_end))
        } else if self.eat("while") {
            let (test, head_end) = (self.expression()?, self.end());
            Ok((CommandKind::While(test, self.body("do")?), head_end))
        } else if self.eat("with") {
            let written = self.name("the name of a lock")?;
            let name = self.bound_name(written, "a lock")?;
            let (lock, head_end) = (LockId(self.found.locks.insert_full(name).0 as u32), self.end());
            Ok((CommandKind::With(lock, self.body("do")?), head_end))
        } else {
            let head_end = self.peek().piece.span().end as usize;
            Ok((CommandKind::Spawn(self.body("spawn")?), head_end))
        }
    }

    fn body(&mut self, keyword: &'static str) -> Result<Box<Command>, Diagnostic> {
        self.expect(keyword)?;
        self.statement().map(Box::new)
    }

    fn simple(&mut self) -> Result<CommandKind, Diagnostic> {
        let Token { kind, piece } = self.peek();
        let second = self.tokens.get(self.next + 1).map(|token| token.kind);
        let target = match (kind, second) {
            (TokenKind::Fixed(word), Some(TokenKind::Fixed(":="))) if KEYWORDS.contains(&word) => {
                return Err(self.expected("a name to assign"));
            }
            _ if self.eat("skip") => return Ok(CommandKind::Skip),
            _ if self.eat("fence") => {
                let named = FENCES.into_iter().find(|(name, _)| self.eat(name));
                return Ok(CommandKind::Fence(named.map_or(Fence::FULL, |(_, mask)| mask)));
            }
            _ if self.eat("!") => Target::Cell(self.unit()?),
            (TokenKind::Name, Some(TokenKind::Fixed("("))) => return self.call(),
            (TokenKind::Name, Some(TokenKind::Fixed(":=" | "=" | "<"))) => {
                self.next += 1;
                let name = self.bound_name(piece, "what is assigned")?;
                self.target(name)
            }
            (TokenKind::Name, _) => {
                let starters = ["skip", "fence", "if", "while", "spawn", "with", "def", "local", "init"];
                let headers = ["observe", "operands", "exists", "forall"];
                let error = Diagnostic::error(format!("expected `:=` after `{}`", piece.text));
                return Err(error.at(piece.span()).suggest(piece.text, starters.into_iter().chain(headers)));
            }
            _ => return Err(self.no_statement()),
        };
        self.expect(":=")?;
        let value = if self.eat("ref") {
            self.found.cells += 1;
            Expression::NewCell(CellId(self.found.cells - 1), Box::new(self.expression()?))
        } else {
            self.expression()?
        };
        Ok(CommandKind::Assign(target, value))
    }

    fn call(&mut self) -> Result<CommandKind, Diagnostic> {
        let name = self.name("a name")?;
        let Some(Definition { parameters, body }) = self.definitions.get(name.text) else {
            let error = Diagnostic::error(format!("no earlier `def` is named `{}`", name.text));
            let known = self.definitions.keys().copied().chain(["while", "if", "spawn"]);
            return Err(error.at(name.span()).suggest(name.text, known));
        };
        let (parameters, body) = (parameters.clone(), *body);
        let given = self.list(Self::argument)?;
        if given.len() != parameters.len() {
            let (name, expected) = (name.text, parameters.join(", "));
            let error = Diagnostic::error(format!("this call does not match `def {name}({expected})`"));
            return Err(error
                .at(self.tokens[self.next - 1].piece.span())
                .label(format!("{} given", given.len())));
        }
        let resume = std::mem::replace(&mut self.next, body);
        let outer = std::mem::replace(&mut self.arguments, parameters.into_iter().zip(given).collect());
        let expansion = self.statement()?;
        (self.next, self.arguments) = (resume, outer);
        Ok(CommandKind::Call(Box::new(expansion)))
    }

    fn argument(&mut self) -> Result<Argument<'a>, Diagnostic> {
        match self.literal()? {
            Some(number) => Ok(Argument::Number(number)),
            None => self.name("a name or a number").map(|name| self.bound(name)),
        }
    }

    /// What a name stands for in the call that is being expanded.
    fn bound(&self, name: Piece<'a>) -> Argument<'a> {
        let argument = self.arguments.iter().find(|(parameter, _)| *parameter == name.text);
        argument.map_or(Argument::Name(name.text), |&(_, argument)| argument)
    }

    fn bound_name(&self, name: Piece<'a>, role: &str) -> Result<&'a str, Diagnostic> {
        match self.bound(name) {
            Argument::Name(bound) => Ok(bound),
            Argument::Number(number) => {
                let message = format!("a call gives {number} for `{}`, but {role} must be a name", name.text);
                Err(Diagnostic::error(message).at(name.span()))
            }
        }
    }

    fn local(&self, name: &str) -> Option<LocalId> {
        self.locals.get_index_of(name).map(|index| LocalId(index as u32))
    }

    fn variable(&mut self, name: &'a str) -> VariableId {
        VariableId(self.found.variables.insert_full(name).0 as u32)
    }

    fn target(&mut self, name: &'a str) -> Target {
        self.local(name).map_or_else(|| Target::Variable(self.variable(name)), Target::Local)
    }

    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T, Diagnostic>) -> Result<T, Diagnostic> {
        (self.depth, self.size) = (self.depth + 1, self.size + 1);
        let here = self.peek().piece.span();
        if self.depth > NESTING_LIMIT {
            return Err(Diagnostic::limit("nesting", NESTING_LIMIT).at(here));
        }
        if self.size > SIZE_LIMIT {
            let help = "that counts statements and operands, with every call expanded";
            return Err(Diagnostic::limit("program size", SIZE_LIMIT).at(here).help(help));
        }
        let result = read(self);
        self.depth -= 1;
        result
    }
}
