//! Recursive descent over the grammar in `docs/while.md`. A call is expanded by parsing the body of its
//! `def` again, with the parameters bound.

use super::lexer::{KEYWORDS, Token, TokenKind};
use crate::program::Fence;
use crate::program::command::{
    CellId, Command, CommandKind, Declared, Expression, LocalId, LockId, Operator, Target, VariableId,
    WhileProgram,
};
use crate::syntax::diagnostic::{Diagnostic, Piece, Span};
use indexmap::{IndexMap, IndexSet};

const NESTING_LIMIT: usize = 100;
/// The most operators in one statement, which bounds the depth of its tree.
const OPERATOR_LIMIT: usize = 200;
/// The most statements and operands, with calls expanded.
const SIZE_LIMIT: usize = 20_000;
const PARAMETER_LIMIT: usize = 64;

pub const FENCES: [(&str, Fence); 4] = [
    ("wr", Fence::STORE_LOAD),
    ("ww", Fence::STORE_STORE),
    ("rr", Fence::LOAD_LOAD),
    ("rw", Fence::LOAD_STORE),
];

/// The binary operators, loosest first. `not` stands just above the comparisons.
const LEVELS: [&[(&str, Operator)]; 5] = [
    &[("or", Operator::Or)],
    &[("and", Operator::And)],
    &[
        ("=", Operator::Equal),
        ("!=", Operator::NotEqual),
        ("<", Operator::Less),
        ("<=", Operator::LessOrEqual),
        (">", Operator::Greater),
        (">=", Operator::GreaterOrEqual),
    ],
    &[("+", Operator::Add), ("-", Operator::Subtract)],
    &[("*", Operator::Multiply)],
];
const COMPARISONS: usize = 2;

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

    fn expression(&mut self) -> Result<Expression, Diagnostic> {
        self.operation(0)
    }

    /// An expression whose loosest operator is at `level` of [`LEVELS`], or tighter.
    fn operation(&mut self, level: usize) -> Result<Expression, Diagnostic> {
        let Some(operators) = LEVELS.get(level) else { return self.unit() };
        if level == COMPARISONS && self.eat("not") {
            return self.nested(|parser| Ok(Expression::Not(Box::new(parser.operation(level)?))));
        }
        let start = self.start();
        let (mut left, mut is_chain) = (self.operation(level + 1)?, false);
        while let Some(&(_, operator)) = operators.iter().find(|(sign, _)| self.is_at(sign)) {
            let (left_range, sign) = (start..self.end(), self.peek().piece.span());
            if level == COMPARISONS && std::mem::replace(&mut is_chain, true) {
                let error = Diagnostic::error("comparisons do not chain").at(sign);
                return Err(error.help("join them with `and`, or add brackets"));
            }
            (self.next, self.operators) = (self.next + 1, self.operators + 1);
            if self.operators > OPERATOR_LIMIT {
                return Err(Diagnostic::limit("operator", OPERATOR_LIMIT).at(sign));
            }
            let (right_start, right) = (self.start(), self.operation(level + 1)?);
            left = if self.forks_operands && left.touches_memory() && right.touches_memory() {
                self.fork(operator, sign, [(left, left_range), (right, right_start..self.end())])
            } else {
                Expression::Binary(operator, Box::new([left, right]))
            };
        }
        Ok(left)
    }

    /// `e1 + e2` as `{ t1 := e1 || t2 := e2 }` and then `t1 + t2`.
    fn fork(
        &mut self,
        operator: Operator,
        sign: Span,
        operands: [(Expression, std::ops::Range<usize>); 2],
    ) -> Expression {
        let first = (self.locals.len() + 2 * self.found.forks.len()) as u32;
        let (fresh, start) = ([LocalId(first), LocalId(first + 1)], operands[0].1.start);
        self.found.forks.push(sign);
        let branches = operands.into_iter().zip(fresh).map(|((operand, range), local)| Command {
            kind: CommandKind::Assign(Target::Local(local), operand),
            head_end: range.end,
            range,
        });
        let fork = self.since(start, CommandKind::Parallel(branches.collect()));
        let value = Expression::Binary(operator, Box::new(fresh.map(Expression::Local)));
        Expression::Forked(Box::new(fork), Box::new(value))
    }

    fn unit(&mut self) -> Result<Expression, Diagnostic> {
        self.nested(|parser| {
            if let Some(number) = parser.literal()? {
                Ok(Expression::Number(number))
            } else if parser.eat("(") {
                let inner = parser.expression()?;
                parser.expect(")").map(|()| inner)
            } else if parser.eat("-") {
                Ok(Expression::Binary(Operator::Subtract, Box::new([Expression::Number(0), parser.unit()?])))
            } else if parser.eat("!") {
                Ok(Expression::Contents(Box::new(parser.unit()?)))
            } else if parser.eat("cas") {
                parser.cas()
            } else {
                let name = parser.name("an expression")?;
                Ok(match parser.bound(name) {
                    Argument::Number(number) => Expression::Number(number),
                    Argument::Name(name) => match parser.local(name) {
                        Some(local) => Expression::Local(local),
                        None => Expression::Variable(parser.variable(name)),
                    },
                })
            }
        })
    }

    fn cas(&mut self) -> Result<Expression, Diagnostic> {
        self.expect("(")?;
        let written = self.name("a shared variable")?;
        let name = self.bound_name(written, "what `cas` changes")?;
        if self.local(name).is_some() && !self.is_defining {
            let error =
                Diagnostic::error(format!("`cas` needs a shared variable, and `{name}` is a register"));
            return Err(error.at(written.span()));
        }
        let variable = self.variable(name);
        let operands = [self.cas_operand()?, self.cas_operand()?];
        self.expect(")")?;
        Ok(Expression::Cas(variable, Box::new(operands)))
    }

    fn cas_operand(&mut self) -> Result<Expression, Diagnostic> {
        self.expect(",")?;
        let (start, operand) = (self.start(), self.expression()?);
        if operand.touches_memory() && !self.is_defining {
            let error = Diagnostic::error("the values of a `cas` must not touch memory");
            let help = "read it into a register first, and declare that with `local`";
            return Err(error.at(Span::new(start, self.end())).help(help));
        }
        Ok(operand)
    }

    fn literal(&mut self) -> Result<Option<i32>, Diagnostic> {
        if let Some(truth) = ["false", "true"].into_iter().position(|word| self.eat(word)) {
            return Ok(Some(truth as i32));
        }
        let sign = if self.is_at("-") { "-" } else { "" };
        let Token { kind: TokenKind::Number, piece } = self.tokens[self.next + sign.len()] else {
            return Ok(None);
        };
        self.next += sign.len() + 1;
        integer(&format!("{sign}{}", piece.text), piece.span()).map(Some)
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

    fn peek(&self) -> Token<'a> {
        self.tokens[self.next]
    }

    /// Where the next token starts.
    fn start(&self) -> usize {
        self.peek().piece.start
    }

    /// Where the last token ended.
    fn end(&self) -> usize {
        self.tokens[self.next - 1].piece.span().end as usize
    }

    fn since(&self, start: usize, kind: CommandKind) -> Command {
        Command { kind, range: start..self.end(), head_end: self.end() }
    }

    fn is_at(&self, fixed: &'static str) -> bool {
        self.peek().kind == TokenKind::Fixed(fixed)
    }

    fn eat(&mut self, fixed: &'static str) -> bool {
        let is_there = self.is_at(fixed);
        self.next += usize::from(is_there);
        is_there
    }

    fn expect(&mut self, fixed: &'static str) -> Result<(), Diagnostic> {
        if self.eat(fixed) {
            return Ok(());
        }
        let error = self.expected(&format!("`{fixed}`"));
        Err(match (fixed, self.peek().kind) {
            (":=", _) => error.help("assignment is `:=`, and `=` compares"),
            (_, TokenKind::Fixed("||")) => error.help("`||` runs commands in parallel; disjunction is `or`"),
            (_, TokenKind::Name) => error.suggest(self.peek().piece.text, [fixed]),
            _ => error,
        })
    }

    fn name(&mut self, what: &str) -> Result<Piece<'a>, Diagnostic> {
        let Token { kind: TokenKind::Name, piece } = self.peek() else { return Err(self.expected(what)) };
        self.next += 1;
        Ok(piece)
    }

    fn expected(&self, what: &str) -> Diagnostic {
        let Token { kind, piece } = self.peek();
        let error = Diagnostic::error(format!("expected {what}")).at(piece.span());
        match kind {
            TokenKind::End => error.label("the program ends here"),
            TokenKind::Fixed(word) if KEYWORDS.contains(&word) && !what.starts_with('`') => {
                error.label(format!("`{word}` is a reserved word"))
            }
            _ => error,
        }
    }

    fn no_statement(&self) -> Diagnostic {
        let error = self.expected("a statement");
        match self.peek().kind {
            TokenKind::Fixed("else") => error.help("no `;` goes before `else`; group statements with braces"),
            TokenKind::Fixed("and" | "or") => {
                error.label("").help("a header, such as a condition, takes only one line")
            }
            TokenKind::Fixed("def") => error.help("every `def` comes before the first statement"),
            TokenKind::Fixed("cas") => error.help("`cas` gives a value, as in `ok := cas(x, 0, 1)`"),
            TokenKind::Fixed("}" | ")" | "||" | ";") | TokenKind::End => error.help("`skip` does nothing"),
            TokenKind::Fixed("local" | "init" | "observe" | "operands" | "exists" | "forall") => {
                error.help("a header takes a line of its own")
            }
            _ => error,
        }
    }

    fn after_statement(&self, what: &str) -> Diagnostic {
        let (error, Token { kind, piece }) = (self.expected(what), self.peek());
        match kind {
            TokenKind::Name if self.tokens[self.next - 1].kind == TokenKind::Fixed("fence") => {
                error.help("the kinds of fence are `wr`, `ww`, `rr` and `rw`")
            }
            TokenKind::Name | TokenKind::Fixed("if" | "while" | "spawn" | "with" | "fence" | "skip") => error
                .help("a `;` goes between statements, even after `}` or at the end of a line")
                .suggest(piece.text, ["else"]),
            _ => error,
        }
    }
}
