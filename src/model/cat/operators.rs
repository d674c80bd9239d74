//! The operators of cat: what each takes, and the nodes that it makes.

use super::events::Primitive;
use super::formula::{Node, NodeId, Op};
use crate::syntax::Diagnostic;
use crate::syntax::cat::{Binary, Span, Unary};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Set,
    Relation,
    /// `0` and `{}` serve as both.
    Either,
}

/// A set or a relation, and where it was written.
#[derive(Clone, Copy)]
pub struct Term {
    pub node: NodeId,
    pub of: Type,
    pub span: Span,
}

impl Term {
    /// The node, if this has the type that `user` needs.
    pub fn needed_as(self, wanted: Type, user: &str) -> Result<NodeId, Diagnostic> {
        let (found, needed, help) = match (self.of, wanted) {
            (Type::Set, Type::Relation) => {
                ("set", "relation", "`[S]` relates each event of the set S to itself")
            }
            (Type::Relation, Type::Set) => {
                ("relation", "set", "`domain(r)` and `range(r)` are the ends of r")
            }
            _ => return Ok(self.node),
        };
        let error = Diagnostic::error(format!("{user} needs a {needed} here, but this is a {found}"));
        Err(error.at(self.span).label(format!("a {found}")).help(help).fatal())
    }
}

/// Makes each distinct node once.
#[derive(Default)]
pub struct Builder {
    pub nodes: Vec<Node>,
    known: FxHashMap<Op, NodeId>,
}

impl Builder {
    pub fn push(&mut self, op: Op) -> NodeId {
        self.nodes.push(Node { op, name: None, text: String::new() });
        self.nodes.len() - 1
    }

    pub fn node(&mut self, op: Op) -> NodeId {
        let op = self.simplified(op);
        if let Some(&node) = self.known.get(&op) {
            return node;
        }
        self.known.insert(op.clone(), self.nodes.len());
        self.push(op)
    }

    /// herd's library defines `fr`, `coe` and `fre` in ways that hide what they hold, or that they are monotone.
    fn simplified(&self, op: Op) -> Op {
        let is = |node: NodeId, primitive| self.nodes[node].op == Op::Primitive(primitive);
        match op {
            Op::Sequence(a, b) => match self.nodes[a].op {
                Op::Inverse(rf) if is(rf, Primitive::Rf) && is(b, Primitive::Co) => {
                    Op::Primitive(Primitive::Fr)
                }
                _ => op,
            },
            Op::Difference(a, b) => match self.nodes[b].op {
                Op::Intersection(same, other) if same == a => Op::Difference(a, other),
                _ => op,
            },
            _ => op,
        }
    }

    pub fn unary(&mut self, operator: Unary, term: Term) -> Result<(NodeId, Type), Diagnostic> {
        let identity = self.node(Op::Primitive(Primitive::Events));
        let relation = |user| term.needed_as(Type::Relation, user);
        let op = match operator {
            Unary::Identity => return Ok((term.needed_as(Type::Set, "`[ ]`")?, Type::Relation)),
            Unary::Complement if term.of == Type::Set => {
                return Ok((self.node(Op::Difference(identity, term.node)), Type::Set));
            }
            Unary::Complement => Op::Difference(self.node(Op::Product(identity, identity)), term.node),
            Unary::Inverse => Op::Inverse(relation("`^-1`")?),
            Unary::Plus => Op::Closure(relation("`+`")?),
            Unary::Star => Op::Union(identity, self.node(Op::Closure(relation("`*`")?))),
            Unary::Optional => Op::Union(identity, relation("`?`")?),
        };
        Ok((self.node(op), Type::Relation))
    }

    pub fn binary(&mut self, operator: Binary, a: Term, b: Term) -> Result<(NodeId, Type), Diagnostic> {
        let alike = if a.of == Type::Either { b.of } else { a.of };
        let (symbol, takes, gives, op): (_, _, _, fn(NodeId, NodeId) -> Op) = match operator {
            Binary::Union => ("`|`", alike, alike, Op::Union),
            Binary::Intersection => ("`&`", alike, alike, Op::Intersection),
            Binary::Difference => ("`\\`", alike, alike, Op::Difference),
            Binary::Sequence => ("`;`", Type::Relation, Type::Relation, Op::Sequence),
            Binary::Product => ("`*`", Type::Set, Type::Relation, Op::Product),
        };
        Ok((self.node(op(a.needed_as(takes, symbol)?, b.needed_as(takes, symbol)?)), gives))
    }
}
