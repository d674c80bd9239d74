//! Parses expressions, by the precedence of their operators.

use super::{Argument, Parser, integer};
use crate::program::command::{Command, CommandKind, Expression, LocalId, Operator, Target};
use crate::syntax::diagnostic::{Diagnostic, Span};
use crate::syntax::imperative::lexer::{Token, TokenKind};

/// The most operators in one statement, which bounds the depth of its tree.
const OPERATOR_LIMIT: usize = 200;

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

impl Parser<'_, '_> {
    pub(super) fn expression(&mut self) -> Result<Expression, Diagnostic> {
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

    pub(super) fn unit(&mut self) -> Result<Expression, Diagnostic> {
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

    pub(super) fn literal(&mut self) -> Result<Option<i32>, Diagnostic> {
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
}
