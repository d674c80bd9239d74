//! The rules that let threads and cells be counted from the text, and registers go without copying.

use super::head;
use crate::program::command::{Command, CommandKind, Expression, LocalId, Phrase, Target, WhileProgram};
use crate::syntax::diagnostic::{Diagnostic, Span};
use std::collections::BTreeSet;

/// The registers that some phrases name.
#[derive(Clone, Debug, Default)]
pub struct Uses {
    pub named: BTreeSet<LocalId>,
    pub assigned: BTreeSet<LocalId>,
}

impl Uses {
    pub fn within(command: &Command) -> Self {
        let mut uses = Self::default();
        Phrase::Command(command).all().for_each(|phrase| uses.add(phrase));
        uses
    }

    /// Adds the phrase itself, but none of its parts.
    pub fn add(&mut self, phrase: Phrase<'_>) {
        if let Some((local, is_assigned)) = named_by(phrase) {
            self.named.insert(local);
            self.assigned.extend(is_assigned.then_some(local));
        }
    }

    /// A register that `phrase` names as well, if either of the two assigns it.
    fn conflict(&self, phrase: Phrase<'_>) -> Option<LocalId> {
        let (local, is_assigned) = named_by(phrase)?;
        (if is_assigned { &self.named } else { &self.assigned }).contains(&local).then_some(local)
    }
}

fn named_by(phrase: Phrase<'_>) -> Option<(LocalId, bool)> {
    match (phrase, phrase.kind()) {
        (Phrase::Expression(&Expression::Local(local)), _) => Some((local, false)),
        (_, Some(&CommandKind::Assign(Target::Local(local), _))) => Some((local, true)),
        _ => None,
    }
}

/// What surrounds a phrase.
#[derive(Clone, Copy, Default)]
struct Scope {
    statement: Span,
    is_in_loop: bool,
    is_in_branch: bool,
}

struct Checker<'a> {
    program: &'a WhileProgram,
    /// What the `spawn`s so far use.
    spawned: Uses,
    /// For each `||` around the phrase, what its earlier branches use.
    siblings: Vec<Uses>,
}

pub fn check(program: &WhileProgram) -> Result<(), Diagnostic> {
    let mut checker = Checker { program, spawned: Uses::default(), siblings: Vec::new() };
    checker.check(Phrase::Command(&program.command), Scope::default())
}

impl Checker<'_> {
    fn check(&mut self, phrase: Phrase<'_>, mut scope: Scope) -> Result<(), Diagnostic> {
        if let Phrase::Command(command) = phrase {
            scope.statement = head(command);
        }
        self.check_registers(phrase)
            .and_then(|()| check_place(phrase, scope))
            .map_err(|it| it.at(scope.statement))?;
        match phrase.kind() {
            Some(CommandKind::Parallel(branches)) => {
                self.siblings.push(Uses::default());
                for branch in branches.iter().map(Phrase::Command) {
                    self.check(branch, Scope { is_in_branch: true, ..scope })?;
                    let earlier = self.siblings.last_mut().expect("it was pushed above");
                    branch.all().for_each(|part| earlier.add(part));
                }
                self.siblings.pop();
            }
            kind => {
                scope.is_in_loop |= matches!(kind, Some(CommandKind::While(..)));
                phrase.parts().into_iter().try_for_each(|part| self.check(part, scope))?;
                if let Some(CommandKind::Spawn(_)) = kind {
                    phrase.all().for_each(|part| self.spawned.add(part));
                }
            }
        }
        Ok(())
    }

    fn check_registers(&self, phrase: Phrase<'_>) -> Result<(), Diagnostic> {
        let in_sibling = self.siblings.iter().find_map(|uses| uses.conflict(phrase));
        let (local, other) = match (in_sibling, self.spawned.conflict(phrase)) {
            (Some(local), _) => (local, "another branch of `||`"),
            (_, Some(local)) => (local, "an earlier `spawn`"),
            _ => return Ok(()),
        };
        let name = &self.program.locals[local.index()].name;
        let message = format!("the register `{name}` is also in {other}, and one of the two assigns it");
        Err(Diagnostic::error(message)
            .help("give each thread its own register, or take this one out of `local`"))
    }
}

fn check_place(phrase: Phrase<'_>, scope: Scope) -> Result<(), Diagnostic> {
    let is_spawn = matches!(phrase.kind(), Some(CommandKind::Spawn(_)));
    let message = match phrase {
        Phrase::Expression(Expression::NewCell(..)) if scope.is_in_loop => "`ref` cannot be inside a `while`",
        _ if is_spawn && scope.is_in_loop => "`spawn` cannot be inside a `while`",
        _ if is_spawn && scope.is_in_branch => "`spawn` cannot be inside a branch of `||`",
        _ => return Ok(()),
    };
    Err(Diagnostic::error(message).help("threads and cells are counted from the text"))
}
