//! Reads the claims about every state, and about executions that never end.

use super::QuestionBuilder;
use crate::program::{CoreId, Mark, Misread, Pc, Property, PropertyKind};
use crate::syntax::assembler::annotation::Annotation;
use crate::syntax::assembler::check::reachable;
use crate::syntax::assembler::report::Report;
use crate::syntax::assembler::text::Token;
use crate::syntax::diagnostic::{Diagnostic, Piece, Span};
use crate::syntax::{condition, single_spaced};
use std::cell::RefCell;
use std::collections::BTreeSet;

impl QuestionBuilder<'_> {
    pub(super) fn add_property(&mut self, kind: PropertyKind, annotation: &Annotation, report: &mut Report) {
        if self.program.properties.len() == Property::LIMIT {
            return annotation.complain(report, Diagnostic::limit("claim", Property::LIMIT));
        }
        let mut property = Property::new(kind, single_spaced(annotation.body.text));
        match kind {
            PropertyKind::Terminates => property.text.clear(),
            PropertyKind::Unreachable => {
                if let Err(error) = self.read_state_condition(annotation.body, &mut property) {
                    annotation.complain(report, error);
                }
            }
            _ => annotation.each(report, "a label", |cursor| {
                let span = cursor.span;
                self.instructions_at(cursor.take(Token::Name, "a label")?, span)
                    .map(|at| property.labels.extend(at))
            }),
        }
        if kind == PropertyKind::Exclusive && !property.labels.is_empty() && self.program.threads.is_none() {
            self.check_contention(&property);
        }
        if !self.program.properties.contains(&property) {
            self.program.properties.push(property);
        }
    }

    fn read_state_condition(&mut self, text: Piece, property: &mut Property) -> Result<(), Diagnostic> {
        let builder = RefCell::new(self);
        let equals = |location, value| builder.borrow_mut().equals(location, value);
        condition::parse_on_states(text, property, equals, |core, label| {
            builder.borrow_mut().core_at(core, label)
        })
    }

    /// The two sides of `1@label`, or of `@label` for any core.
    fn core_at(&mut self, core: Piece, label: Piece) -> Result<(Option<CoreId>, BTreeSet<Pc>), Diagnostic> {
        if core.text.is_empty() {
            return Ok((None, self.instructions_at(label.text, label.span())?));
        }
        if self.program.threads.is_some() {
            let error =
                Diagnostic::error("in a program with `main`, a thread has no fixed core").at(core.span());
            return Err(error.help(format!("write `@{}`, which says that some thread is there", label.text)));
        }
        let cores = self.program.cores.len();
        let number = core.text.trim_start_matches('P').parse().ok().filter(|&number| number < cores);
        let id = number.map(CoreId::new).ok_or_else(|| {
            let error = Diagnostic::error("expected a core's number before `@`").at(core.span());
            error.help(format!("the cores are numbered from 0 to {}", cores - 1))
        })?;
        let labels = self.instructions_at(label.text, label.span())?;
        if !self.may_reach(id, &labels) {
            let warning = Diagnostic::warning(format!("core {id} has no path to `{}`", label.text));
            self.warnings.push(warning.at(label.span()).label("so this is never true"));
        }
        Ok((Some(id), labels))
    }

    /// The instruction at a label, and at each copy of `!@ at` with that name.
    fn instructions_at(&self, name: &str, span: Span) -> Result<BTreeSet<Pc>, Diagnostic> {
        let marks = [Mark::At(name.into()), Mark::Label(name.into())];
        let found: BTreeSet<_> = marks.iter().flat_map(|mark| self.program.marked(mark)).collect();
        if !found.is_empty() {
            return Ok(found);
        }
        let error = Diagnostic::error(format!("`{name}` is not a label of code")).at(span);
        Err(match self.is_compiled {
            true => error
                .help(format!("in C, write `asm volatile(\"!@ at {name}\" ::: \"memory\");`"))
                .help("the compiler drops such a line if it can show that nothing reaches it"),
            false => self.symbols.suggest(error, name),
        })
    }

    fn may_reach(&self, core: CoreId, labels: &BTreeSet<Pc>) -> bool {
        reachable(self.program, self.program.cores[core.index()].pc).iter().any(|pc| labels.contains(pc))
    }

    /// `exclusive` holds trivially if only one core can reach its labels.
    fn check_contention(&mut self, property: &Property) {
        if self.program.core_ids().filter(|&core| self.may_reach(core, &property.labels)).take(2).count() < 2
        {
            let message =
                format!("no two cores have a path to `{}`, so they cannot meet there", property.text);
            let misreading = Diagnostic::misreading(Misread::Condition, message);
            self.warnings.push(misreading.help("name the label of each core, as in `exclusive cs0 cs1`"));
        }
    }
}
