//! A recursive-descent parser for cat, with herd's precedence.

use super::lexer::{Kind, Token, tokens};
use super::{Binary, Definitions, Expression, Form, Function, Name, Procedure, Span, Statement};
use super::{Test, Unary, Variant, unsupported};
use crate::syntax::Diagnostic;
use std::rc::Rc;

const FILE_LIMIT: usize = 256 << 10;
const NESTING_LIMIT: usize = 48;

/// From the loosest to the tightest. `++` adds to a set of sets, which we lack.
const OPERATORS: [(&str, Option<Binary>); 6] = [
    ("|", Some(Binary::Union)),
    ("++", None),
    (";", Some(Binary::Sequence)),
    ("\\", Some(Binary::Difference)),
    ("&", Some(Binary::Intersection)),
    ("*", Some(Binary::Product)),
];
const TESTS: [(&str, Test); 3] =
    [("acyclic", Test::Acyclic), ("irreflexive", Test::Irreflexive), ("empty", Test::Empty)];
const OPENINGS: [&str; 9] =
    ["let", "acyclic", "irreflexive", "empty", "flag", "include", "procedure", "call", "show"];

type Parsed<T> = Result<T, Diagnostic>;

pub fn parse(text: &str) -> Parsed<Vec<Statement>> {
    if text.len() > FILE_LIMIT {
        return Err(Diagnostic::limit("model size", "256 KB"));
    }
    let mut parser = Parser { tokens: tokens(text)?, at: 0, depth: 0 };
    parser.skip_title()?;
    let statements = parser.statements()?;
    if parser.peek(0).kind == Kind::End { Ok(statements) } else { Err(parser.expected("a statement")) }
}

struct Parser<'a> {
    tokens: Vec<Token<'a>>,
    at: usize,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn peek(&self, ahead: usize) -> Token<'a> {
        self.tokens[(self.at + ahead).min(self.tokens.len() - 1)]
    }

    fn next(&mut self) -> Token<'a> {
        let token = self.peek(0);
        self.at += usize::from(token.kind != Kind::End);
        token
    }

    fn eat(&mut self, symbol: &str) -> bool {
        let is_there = self.peek(0).text == symbol;
        self.at += usize::from(is_there);
        is_there
    }

    fn expect(&mut self, symbol: &str) -> Parsed<()> {
        if self.eat(symbol) { Ok(()) } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    fn expected(&self, what: &str) -> Diagnostic {
        let Token { kind, text, span } = self.peek(0);
        let found = if kind == Kind::End { "the end of the file".into() } else { format!("`{text}`") };
        Diagnostic::error(format!("expected {what}, but found {found}")).at(span)
    }

    /// From `start` to the last token that was read.
    fn since(&self, start: Span) -> Span {
        Span { start: start.start, end: self.tokens[self.at - 1].span.end }
    }

    fn made(&self, start: Span, form: Form) -> Expression {
        Expression { form: Box::new(form), span: self.since(start) }
    }

    fn descend(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > NESTING_LIMIT {
            return Err(Diagnostic::limit("nesting", NESTING_LIMIT).at(self.peek(0).span));
        }
        Ok(())
    }

    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let depth = self.depth;
        self.descend()?;
        let inner = read(self);
        self.depth = depth;
        inner
    }

    fn separated<T>(&mut self, by: &str, mut read: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![read(self)?];
        while self.eat(by) {
            items.push(read(self)?);
        }
        Ok(items)
    }

    fn word(&mut self, kind: Kind, what: &str) -> Parsed<Name> {
        if self.peek(0).kind != kind {
            return Err(self.expected(what));
        }
        let Token { text, span, .. } = self.next();
        Ok(Name { text: text.trim_matches('"').into(), span })
    }

    fn name(&mut self) -> Parsed<Name> {
        self.word(Kind::Name, "a name")
    }

    /// A title is a name, a string, or a name and then either.
    fn skip_title(&mut self) -> Parsed<()> {
        let first = self.peek(0);
        if first.kind == Kind::Name {
            self.next();
        }
        let second = self.peek(0);
        if matches!(second.kind, Kind::Name | Kind::Text) {
            self.next();
        }
        // A misspelt check, as in `acylic po`, has the form of a title, and must not pass for one.
        if let (Kind::Name, Kind::Name, Some(word)) =
            (first.kind, second.kind, crate::syntax::near_miss(first.text, OPENINGS))
            && first.text.bytes().all(|letter| letter.is_ascii_lowercase())
        {
            let error = Diagnostic::error(format!("expected a statement, but found `{}`", first.text));
            return Err(error
                .at(first.span)
                .help(format!("did you mean `{word}`? A title can be put in quotes")));
        }
        self.eat("catdep");
        Ok(())
    }

    fn statements(&mut self) -> Parsed<Vec<Statement>> {
        let mut statements = Vec::new();
        while !matches!(self.peek(0).text, "" | "end" | "else") {
            statements.extend(self.nested(Self::statement)?);
        }
        Ok(statements)
    }

    /// `None` for a statement that only affects herd's pictures.
    fn statement(&mut self) -> Parsed<Option<Statement>> {
        if matches!(self.peek(0).text, "flag" | "~" | "acyclic" | "irreflexive" | "empty") {
            return self.check().map(Some);
        }
        let unknown = self.expected("a statement");
        let Token { text, span, .. } = self.next();
        Ok(Some(match text {
            "let" => {
                let definitions = self.definitions()?;
                self.eat("in");
                Statement::Let(definitions)
            }
            "include" => Statement::Include(self.word(Kind::Text, "a file's name in quotes")?),
            "procedure" if self.peek(0).text == "rec" => return Err(unsupported("`procedure rec`", span)),
            "procedure" => {
                let (name, parameters) = (self.name()?, self.parameters()?);
                self.expect("=")?;
                let body = self.statements()?;
                self.expect("end")?;
                Statement::Procedure(name, Rc::new(Procedure { parameters, body }))
            }
            "call" => {
                let call = Statement::Call(self.name()?, self.operand()?);
                self.alias()?;
                call
            }
            "if" => {
                let (variant, then) = (self.variant()?, self.statements()?);
                let otherwise = if self.eat("else") { self.statements()? } else { Vec::new() };
                self.expect("end")?;
                Statement::If(variant, then, otherwise)
            }
            "with" => {
                let name = self.name()?;
                self.expect("from")?;
                Statement::With(name, self.expression()?)
            }
            "show" | "unshow" | "debug" => {
                self.expression()?;
                return self.alias().map(|_| None);
            }
            "enum" | "forall" | "match" | "instructions" | "default" | "assert" | "undefined_unless"
            | "when" => {
                return Err(unsupported(&format!("`{text}`"), span));
            }
            _ => return Err(unknown.suggest(text, OPENINGS)),
        }))
    }

    fn alias(&mut self) -> Parsed<Option<Name>> {
        self.eat("as").then(|| self.name()).transpose()
    }

    fn check(&mut self) -> Parsed<Statement> {
        let (start, is_flag, is_negated) = (self.peek(0).span, self.eat("flag"), self.eat("~"));
        let Some(&(_, test)) = TESTS.iter().find(|(word, _)| self.eat(word)) else {
            return Err(self.expected("`acyclic`, `irreflexive` or `empty`"));
        };
        let subject = self.expression()?;
        let (span, name) = (self.since(start), self.alias()?);
        if is_flag && name.is_none() {
            return Err(Diagnostic::error("a flag needs a name").at(span).help("add `as NAME`"));
        }
        Ok(Statement::Check { is_flag, is_negated, test, subject, name, span })
    }

    fn parameter(&mut self) -> Parsed<Name> {
        let span = self.peek(0).span;
        if self.eat("_") { Ok(Name { text: "".into(), span }) } else { self.name() }
    }

    fn parameters(&mut self) -> Parsed<Vec<Name>> {
        if !self.eat("(") {
            return Ok(vec![self.parameter()?]);
        }
        let names = if self.peek(0).text == ")" { Vec::new() } else { self.separated(",", Self::parameter)? };
        self.expect(")").map(|()| names)
    }

    fn function(&mut self, arrow: &str) -> Parsed<Expression> {
        let (start, parameters) = (self.peek(0).span, self.parameters()?);
        self.expect(arrow)?;
        let body = self.expression()?;
        Ok(self.made(start, Form::Function(Rc::new(Function { parameters, body }))))
    }

    fn definitions(&mut self) -> Parsed<Definitions> {
        let is_recursive = self.eat("rec");
        let bindings = self.separated("and", |parser| {
            let names = parser.separated(",", Self::parameters)?.concat();
            let is_function = names.len() == 1
                && (parser.peek(0).kind == Kind::Name || matches!(parser.peek(0).text, "(" | "_"));
            if is_function {
                return Ok((names, parser.function("=")?));
            }
            parser.expect("=")?;
            Ok((names, parser.expression()?))
        })?;
        Ok(Definitions { is_recursive, bindings })
    }

    fn variant(&mut self) -> Parsed<Variant> {
        let all = |parser: &mut Self| parser.separated("&&", Self::simple_variant).map(Variant::All);
        self.separated("||", all).map(Variant::Any)
    }

    fn simple_variant(&mut self) -> Parsed<Variant> {
        if self.eat("not") {
            return Ok(Variant::Not(Box::new(self.nested(Self::simple_variant)?)));
        }
        if self.eat("(") {
            let inner = self.nested(Self::variant)?;
            return self.expect(")").map(|()| inner);
        }
        self.eat("variant");
        Ok(Variant::Named(self.word(Kind::Text, "a variant's name in quotes")?.text))
    }

    fn expression(&mut self) -> Parsed<Expression> {
        self.nested(|parser| {
            let start = parser.peek(0).span;
            let form = if parser.eat("let") {
                let definitions = parser.definitions()?;
                parser.expect("in")?;
                Form::Let(definitions, parser.expression()?)
            } else if parser.eat("fun") {
                return parser.function("->");
            } else if parser.eat("try") {
                let first = parser.expression()?;
                parser.expect("with")?;
                Form::Try(first, parser.expression()?)
            } else if parser.eat("if") {
                parser.conditional()?
            } else if parser.eat("match") {
                parser.skip_to_end()?;
                Form::Unsupported("`match`")
            } else {
                let mut items = parser.separated(",", |parser| parser.chain(0))?;
                if items.len() == 1 {
                    return Ok(items.remove(0));
                }
                Form::Tuple(items)
            };
            Ok(parser.made(start, form))
        })
    }

    fn conditional(&mut self) -> Parsed<Form> {
        let first = self.tokens[self.at..].iter().find(|token| token.text != "(");
        let is_variant =
            first.is_some_and(|it| it.kind == Kind::Text || matches!(it.text, "not" | "variant"));
        let variant = is_variant.then(|| self.variant()).transpose()?;
        if !is_variant {
            self.expression()?;
            if !(self.eat("=") || self.eat("subset") || self.eat("in")) {
                return Err(self.expected("`=`, `subset` or `in`"));
            }
            self.expression()?;
        }
        self.expect("then")?;
        let then = self.expression()?;
        self.expect("else")?;
        let otherwise = self.expression()?;
        Ok(variant
            .map_or(Form::Unsupported("`if` on anything but a variant"), |it| Form::If(it, then, otherwise)))
    }

    fn skip_to_end(&mut self) -> Parsed<()> {
        let mut open = 1;
        while open > 0 {
            match self.next().text {
                "" => return Err(self.expected("`end`")),
                "match" | "begin" => open += 1,
                "end" => open -= 1,
                _ => {}
            }
        }
        Ok(())
    }

    /// Operands joined by the operator at `level` of [`OPERATORS`].
    fn chain(&mut self, level: usize) -> Parsed<Expression> {
        let Some(&(symbol, operator)) = OPERATORS.get(level) else { return self.nested(Self::unary) };
        let start = self.peek(0).span;
        let mut operands = self.separated(symbol, |parser| parser.chain(level + 1))?;
        if operands.len() == 1 {
            return Ok(operands.remove(0));
        }
        Ok(self.made(start, operator.map_or(Form::Unsupported("`++`"), |it| Form::Chain(it, operands))))
    }

    fn starts_operand(&self, ahead: usize) -> bool {
        let Token { kind, text, .. } = self.peek(ahead);
        matches!(kind, Kind::Name | Kind::Tag) || matches!(text, "(" | "[" | "{" | "_" | "0" | "begin")
    }

    fn unary(&mut self) -> Parsed<Expression> {
        let start = self.peek(0).span;
        if self.eat("~") {
            let inner = self.nested(Self::unary)?;
            return Ok(self.made(start, Form::Unary(Unary::Complement, inner)));
        }
        let (is_name, mut result) = (self.peek(0).kind == Kind::Name, self.operand()?);
        while is_name && self.starts_operand(0) {
            self.descend()?;
            let argument = self.operand()?;
            result = self.made(start, Form::Apply(result, argument));
        }
        loop {
            // A `*` before an operand is a product.
            let is_product = self.starts_operand(if self.peek(1).text == "~" { 2 } else { 1 });
            let operator = match self.peek(0).text {
                "+" => Unary::Plus,
                "?" => Unary::Optional,
                "^" => Unary::Inverse,
                "*" if !is_product => Unary::Star,
                _ => return Ok(result),
            };
            self.next();
            self.descend()?;
            if operator == Unary::Inverse {
                self.expect("-1")?;
            }
            result = self.made(start, Form::Unary(operator, result));
        }
    }

    fn operand(&mut self) -> Parsed<Expression> {
        if !self.starts_operand(0) {
            return Err(self.expected("a set or a relation"));
        }
        let Token { kind, text, span } = self.next();
        let form = match text {
            "0" => Form::Empty,
            "{" if self.eat("}") => Form::Empty,
            "(" if self.eat(")") => Form::Tuple(Vec::new()),
            "{" => self.enclosed("}").map(|_| Form::Unsupported("a set that lists its members"))?,
            "[" => Form::Unary(Unary::Identity, self.enclosed("]")?),
            "(" => *self.enclosed(")")?.form,
            "begin" => *self.enclosed("end")?.form,
            _ if kind == Kind::Tag => Form::Unsupported("a tag"),
            _ => Form::Name(text.into()),
        };
        Ok(self.made(span, form))
    }

    fn enclosed(&mut self, closing: &str) -> Parsed<Expression> {
        let inner = self.expression()?;
        self.expect(closing).map(|()| inner)
    }
}
