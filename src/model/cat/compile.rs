//! Turns the text of a model into a [`Formula`], by running it on symbolic sets and relations. No
//! supported construct branches on an execution, so every error is found here, before any search.

use super::events::Primitive;
use super::formula::{Check, Formula, Op};
use super::library;
use super::monotone::Growth;
use super::operators::{Builder, Term, Type};
use crate::syntax::cat::{self, Definitions, Expression, Form, Name, Span, Statement, Test, unsupported};
use crate::syntax::{Diagnostic, Diagnostics, single_spaced};
use std::rc::Rc;

const FILE_LIMIT: usize = 64;
const DEPTH_LIMIT: usize = 100;
const STEP_LIMIT: usize = 200_000;
const NODE_LIMIT: usize = 10_000;

/// herd defines these, so a `try` must not take them for names that the architecture lacks.
const LACKING: [&str; 24] = [
    "B",
    "PoD",
    "iico_data",
    "iico_ctrl",
    "iico_order",
    "rf-reg",
    "linearisations",
    "classes",
    "tag2events",
    "map",
    "BR",
    "BCC",
    "PRED",
    "Rreg",
    "Wreg",
    "DATA",
    "NDATA",
    "depend",
    "success",
    "control",
    "same-instr",
    "same-static",
    "classes-loc",
    "partition",
];

pub struct File {
    pub path: String,
    pub text: String,
}

/// Finds an included file, given its name and the path of the file that includes it. On `None`, our own are tried.
pub type Includes<'a> = &'a dyn Fn(&str, &str) -> Result<Option<File>, String>;

/// The latest binding that is visible, as an index into [`Compiler::bindings`], and the file being read.
#[derive(Clone, Copy)]
struct Scope {
    latest: Option<usize>,
    file: usize,
}

#[derive(Clone)]
enum Value {
    Term(Term),
    Tuple(Rc<[Value]>),
    Function(Rc<cat::Function>, Scope),
    Procedure(Rc<cat::Procedure>, Scope),
    Domain,
    Range,
}

struct Binding {
    name: Rc<str>,
    value: Value,
    earlier: Option<usize>,
}

/// A diagnostic, and the index of its file. A `try` catches those that are not fatal, which are unknown names.
type Compiled<T> = Result<T, (usize, Diagnostic)>;

struct Compiler<'a> {
    includes: Includes<'a>,
    variants: &'a [String],
    files: Vec<File>,
    bindings: Vec<Binding>,
    builder: Builder,
    checks: Vec<Check>,
    depth: usize,
    steps: usize,
}

pub fn compile(file: File, includes: Includes, variants: &[String]) -> Result<Formula, Diagnostics> {
    let (files, bindings, builder, checks, depth, steps) = Default::default();
    let mut compiler = Compiler { includes, variants, files, bindings, builder, checks, depth, steps };
    let mut scope = Scope { latest: None, file: 0 };
    for (name, primitive) in Primitive::NAMED {
        let node = compiler.builder.node(Op::Primitive(primitive));
        let of = if primitive.is_set() { Type::Set } else { Type::Relation };
        compiler.bind(&mut scope, name.into(), Value::Term(Term { node, of, span: Span::default() }));
        compiler.builder.nodes[node].name = Some(name.into());
    }
    compiler.bind(&mut scope, "domain".into(), Value::Domain);
    compiler.bind(&mut scope, "range".into(), Value::Range);
    match library::include("stdlib.cat")
        .into_iter()
        .chain([file])
        .try_for_each(|it| compiler.read(it, &mut scope))
    {
        Ok(()) => Ok(Formula::new(compiler.builder.nodes, compiler.checks)),
        Err((file, error)) => {
            Err(Diagnostics::single(&compiler.files[file].path, &compiler.files[file].text, error))
        }
    }
}

impl Scope {
    fn error(self, message: impl AsRef<str>, span: Span) -> (usize, Diagnostic) {
        (self.file, Diagnostic::error(message).at(span).fatal())
    }

    fn place<T>(self, result: Result<T, Diagnostic>) -> Compiled<T> {
        result.map_err(|error| (self.file, error))
    }
}

impl Compiler<'_> {
    fn read(&mut self, file: File, scope: &mut Scope) -> Compiled<()> {
        let (statements, mut inner) = (cat::parse(&file.text), Scope { file: self.files.len(), ..*scope });
        self.files.push(file);
        self.statements(&inner.place(statements)?, &mut inner)?;
        scope.latest = inner.latest;
        Ok(())
    }

    fn text(&self, scope: Scope, span: Span) -> String {
        const LONGEST: usize = 100;
        let text = &self.files[scope.file].text[span.range()];
        let shown = &text[..text.floor_char_boundary(LONGEST)];
        single_spaced(&shown.replace(char::is_control, " "))
            + if shown.len() < text.len() { "…" } else { "" }
    }

    fn bind(&mut self, scope: &mut Scope, name: Rc<str>, value: Value) {
        let earlier = scope.latest.replace(self.bindings.len());
        self.bindings.push(Binding { name, value, earlier });
    }

    fn bind_all(
        &mut self,
        scope: &mut Scope,
        names: &[Name],
        value: Value,
        at: (Scope, Span),
    ) -> Compiled<()> {
        let values = match value {
            Value::Tuple(values) if names.len() != 1 => values.to_vec(),
            value => vec![value],
        };
        if values.len() != names.len() {
            return Err(at
                .0
                .error(format!("expected {} values, but found {}", names.len(), values.len()), at.1));
        }
        names.iter().zip(values).for_each(|(name, value)| self.bind(scope, name.text.clone(), value));
        Ok(())
    }

    fn visible(&self, scope: Scope) -> impl Iterator<Item = &Binding> {
        std::iter::successors(scope.latest, |&at| self.bindings[at].earlier).map(|at| &self.bindings[at])
    }

    fn look_up(&mut self, name: &str, span: Span, scope: Scope) -> Compiled<Value> {
        self.steps += self.bindings.len() / 256;
        let found = self.visible(scope).find(|binding| *binding.name == *name).map(|it| it.value.clone());
        match found {
            Some(value) => Ok(value),
            None if LACKING.contains(&name) => {
                Err((scope.file, unsupported(&format!("herd's `{name}`"), span)))
            }
            None => {
                self.steps += self.bindings.len() / 8;
                let error = Diagnostic::error(format!("`{name}` is not defined")).at(span);
                Err((scope.file, error.suggest(name, self.visible(scope).map(|binding| &binding.name))))
            }
        }
    }

    /// Runs `work` one level deeper, within the limits.
    fn step<T>(
        &mut self,
        scope: Scope,
        span: Span,
        work: impl FnOnce(&mut Self) -> Compiled<T>,
    ) -> Compiled<T> {
        self.steps += 1;
        let limits = [
            ("recursion depth", self.depth, DEPTH_LIMIT),
            ("evaluation step", self.steps, STEP_LIMIT),
            ("operation", self.builder.nodes.len() + self.checks.len(), NODE_LIMIT),
            ("included file", self.files.len(), FILE_LIMIT),
        ];
        if let Some((what, _, limit)) = limits.into_iter().find(|(_, used, limit)| used > limit) {
            return Err((scope.file, Diagnostic::limit(what, limit).at(span)));
        }
        self.depth += 1;
        let result = work(self);
        self.depth -= 1;
        result
    }

    fn statements(&mut self, statements: &[Statement], scope: &mut Scope) -> Compiled<()> {
        statements.iter().try_for_each(|statement| self.statement(statement, scope))
    }

    fn statement(&mut self, statement: &Statement, scope: &mut Scope) -> Compiled<()> {
        self.steps += 1;
        match statement {
            Statement::Let(definitions) => self.define(definitions, scope)?,
            &Statement::Check { is_flag, is_negated, test, ref subject, ref name, span } => {
                let wanted = if test == Test::Empty { Type::Either } else { Type::Relation };
                let subject = scope.place(self.term(subject, *scope)?.needed_as(wanted, "this check"))?;
                let text = self.text(*scope, span);
                let name = name.as_ref().map_or(text.clone(), |name| name.text.to_string());
                self.checks.push(Check { name, text, is_flag, is_negated, test, subject });
            }
            Statement::Include(name) => self.step(*scope, name.span, |it| it.include(name, scope))?,
            Statement::Procedure(name, procedure) => {
                self.bind(scope, name.text.clone(), Value::Procedure(procedure.clone(), *scope));
            }
            Statement::Call(name, argument) => {
                let Value::Procedure(procedure, mut inner) = self.look_up(&name.text, name.span, *scope)?
                else {
                    return Err(scope.error(format!("`{}` is not a procedure", name.text), name.span));
                };
                let value = self.value(argument, *scope)?;
                self.bind_all(&mut inner, &procedure.parameters, value, (*scope, argument.span))?;
                self.step(*scope, name.span, |it| it.statements(&procedure.body, &mut inner))?;
            }
            Statement::If(variant, then, otherwise) => {
                self.depth += 1;
                self.statements(if variant.holds(self.variants) { then } else { otherwise }, scope)?;
                self.depth -= 1;
            }
            Statement::With(name, choices) => self.choose_co(name, choices, scope)?,
        }
        Ok(())
    }

    /// As in herd, a file is read only the first time that it is included.
    fn include(&mut self, name: &Name, scope: &mut Scope) -> Compiled<()> {
        if &*name.text == "stdlib.cat" {
            return Ok(());
        }
        self.steps += 100;
        let found = (self.includes)(&name.text, &self.files[scope.file].path);
        let found = found.map_err(|cause| scope.error(cause, name.span))?;
        let Some(file) = found.or_else(|| library::include(&name.text)) else {
            let (file, error) = scope.error(format!("cannot find `{}`", name.text), name.span);
            let error = error.suggest(&name.text, library::file_names());
            return Err((file, error.help("--cat-path DIR adds a folder to search")));
        };
        if self.files.iter().any(|known| known.path == file.path) { Ok(()) } else { self.read(file, scope) }
    }

    /// `with co from generate_cos(base)` tries each coherence order that contains `base`. The search
    /// already tries every order, so this only has to forbid the others.
    fn choose_co(&mut self, name: &Name, choices: &Expression, scope: &mut Scope) -> Compiled<()> {
        let refusal =
            unsupported("`with`, other than `with co from generate_cos(r)` of cross.cat,", choices.span);
        let Form::Apply(function, base) = &*choices.form else { return Err((scope.file, refusal)) };
        let is_standard = matches!(&*function.form, Form::Name(it) if &**it == "generate_cos")
            && matches!(self.value(function, *scope)?, Value::Function(_, home) if self.files[home.file].path.ends_with("cross.cat"));
        if !is_standard || &*name.text != "co" {
            return Err((scope.file, refusal));
        }
        let base = scope.place(self.term(base, *scope)?.needed_as(Type::Relation, "`generate_cos`"))?;
        let [co, writes, location] = [Primitive::Co, Primitive::Writes, Primitive::Location]
            .map(|it| self.builder.node(Op::Primitive(it)));
        let pairs = self.builder.node(Op::Product(writes, writes));
        let comparable = self.builder.node(Op::Intersection(pairs, location));
        let demanded = self.builder.node(Op::Intersection(base, comparable));
        let subject = self.builder.node(Op::Union(demanded, co));
        let text = format!("with co from {}", self.text(*scope, choices.span));
        let (is_flag, is_negated, test) = (false, false, Test::Acyclic);
        self.checks.push(Check { name: text.clone(), text, is_flag, is_negated, test, subject });
        self.bind(
            scope,
            name.text.clone(),
            Value::Term(Term { node: co, of: Type::Relation, span: name.span }),
        );
        Ok(())
    }

    fn define(&mut self, definitions: &Definitions, scope: &mut Scope) -> Compiled<()> {
        let Definitions { is_recursive, bindings } = definitions;
        let is_function = |(_, body): &(_, Expression)| matches!(*body.form, Form::Function(_));
        if *is_recursive && !bindings.iter().all(is_function) {
            // The first pass only learns which of the names are sets.
            let types =
                self.least_solution(bindings, vec![Type::Either; bindings.len()], &mut scope.clone())?;
            return self.least_solution(bindings, types, scope).map(drop);
        }
        // Recursive functions see the bindings that are about to be made, one for each.
        let latest =
            if *is_recursive { Some(self.bindings.len() + bindings.len() - 1) } else { scope.latest };
        let outer = Scope { latest, ..*scope };
        for (names, body) in bindings {
            let value = self.value(body, outer)?;
            if let ([name], Value::Term(term)) = (&names[..], &value) {
                self.builder.nodes[term.node].name.get_or_insert_with(|| name.text.to_string());
            }
            self.bind_all(scope, names, value, (outer, body.span))?;
        }
        Ok(())
    }

    /// Binds the names of a `let rec` on sets and relations, and returns the types of their bodies.
    fn least_solution(
        &mut self,
        bindings: &[(Vec<Name>, Expression)],
        types: Vec<Type>,
        scope: &mut Scope,
    ) -> Compiled<Vec<Type>> {
        let first = self.builder.nodes.len();
        for ((names, body), of) in bindings.iter().zip(types) {
            let node = self.builder.push(Op::Recursive(first));
            let term = Value::Term(Term { node, of, span: body.span });
            self.bind_all(scope, names, term, (*scope, body.span))?;
            self.builder.nodes[node].name = Some(names[0].text.to_string());
        }
        let terms: Vec<_> =
            bindings.iter().map(|(_, body)| self.term(body, *scope)).collect::<Result<_, _>>()?;
        let bodies: Vec<_> = terms.iter().map(|term| term.node).collect();
        self.steps += (self.builder.nodes.len() - first) * bindings.len();
        if !Growth::has_least_solution(&self.builder.nodes, first, &bodies) {
            let what = "a `let rec` whose name stands under `~` or to the right of `\\`";
            return Err((scope.file, unsupported(what, bindings[0].0[0].span)));
        }
        let repeat = self.builder.push(Op::Repeat { first, bodies });
        self.builder.nodes[first..first + terms.len()]
            .iter_mut()
            .for_each(|it| it.op = Op::Recursive(repeat));
        Ok(terms.iter().map(|term| term.of).collect())
    }

    fn term(&mut self, expression: &Expression, scope: Scope) -> Compiled<Term> {
        let found = match self.value(expression, scope)? {
            Value::Term(term) => return Ok(Term { span: expression.span, ..term }),
            Value::Tuple(_) => "a tuple",
            Value::Procedure(..) => "a procedure",
            Value::Function(..) | Value::Domain | Value::Range => "a function",
        };
        Err(scope.error(format!("expected a set or a relation, but this is {found}"), expression.span))
    }

    fn value(&mut self, expression: &Expression, scope: Scope) -> Compiled<Value> {
        let value = self.step(scope, expression.span, |it| it.evaluate(expression, scope))?;
        // A call says more than the function's body does, so its text replaces that.
        if let Value::Term(term) = value
            && (self.builder.nodes[term.node].text.is_empty() || matches!(*expression.form, Form::Apply(..)))
        {
            self.builder.nodes[term.node].text = self.text(scope, expression.span);
        }
        Ok(value)
    }

    fn evaluate(&mut self, &Expression { ref form, span }: &Expression, mut scope: Scope) -> Compiled<Value> {
        let term = |(node, of)| Term { node, of, span };
        match &**form {
            Form::Name(name) => self.look_up(name, span, scope),
            Form::Empty => Ok(Value::Term(term((self.builder.node(Op::Empty), Type::Either)))),
            Form::Unary(operator, operand) => {
                let operand = self.term(operand, scope)?;
                Ok(Value::Term(term(scope.place(self.builder.unary(*operator, operand))?)))
            }
            Form::Chain(operator, operands) => {
                let mut result = self.term(&operands[0], scope)?;
                for operand in &operands[1..] {
                    let operand = self.term(operand, scope)?;
                    result = term(scope.place(self.builder.binary(*operator, result, operand))?);
                }
                Ok(Value::Term(result))
            }
            Form::Tuple(items) => self.tuple(items, scope),
            Form::Function(function) => Ok(Value::Function(function.clone(), scope)),
            Form::Apply(function, argument) => self.apply(function, argument, scope),
            Form::Let(definitions, body) => {
                self.define(definitions, &mut scope)?;
                self.value(body, scope)
            }
            Form::Try(first, second) => match self.value(first, scope) {
                Err((_, error)) if !error.is_fatal() => self.value(second, scope),
                result => result,
            },
            Form::If(variant, then, otherwise) => {
                self.value(if variant.holds(self.variants) { then } else { otherwise }, scope)
            }
            Form::Unsupported(what) => Err((scope.file, unsupported(what, span))),
        }
    }

    fn tuple(&mut self, items: &[Expression], scope: Scope) -> Compiled<Value> {
        let item = |item: &Expression| match self.value(item, scope)? {
            Value::Tuple(_) => Err((scope.file, unsupported("a tuple in a tuple", item.span))),
            value => Ok(value),
        };
        items.iter().map(item).collect::<Result<_, _>>().map(Value::Tuple)
    }

    fn apply(&mut self, function: &Expression, argument: &Expression, scope: Scope) -> Compiled<Value> {
        match self.value(function, scope)? {
            Value::Function(function, mut inner) => {
                let value = self.value(argument, scope)?;
                self.bind_all(&mut inner, &function.parameters, value, (scope, argument.span))?;
                // A mistake in the use of a library's function is shown at the call.
                self.value(&function.body, inner).map_err(|(file, error)| match file == scope.file {
                    true => (file, error),
                    false => {
                        (scope.file, error.at(argument.span).label("in the function that is given this"))
                    }
                })
            }
            end @ (Value::Domain | Value::Range) => {
                let mut node =
                    scope.place(self.term(argument, scope)?.needed_as(Type::Relation, "this function"))?;
                if matches!(end, Value::Range) {
                    node = self.builder.node(Op::Inverse(node));
                }
                Ok(Value::Term(Term {
                    node: self.builder.node(Op::Domain(node)),
                    of: Type::Set,
                    span: argument.span,
                }))
            }
            _ => {
                let (file, error) =
                    scope.error("this is not a function, yet an argument follows it", function.span);
                Err((
                    file,
                    error.help("an operator may be missing, or the next statement's first word misspelt"),
                ))
            }
        }
    }
}
