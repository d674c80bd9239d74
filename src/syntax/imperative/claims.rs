//! The claims about every state, and about executions that never end, over a program's labels.

use super::headers::{Name, Questioner, in_ascii, items};
use super::layout::Layout;
use super::lexer::{Header, HeaderKind};
use super::threads::{Lifetime, Thread};
use super::translate::Code;
use crate::program::{Condition, CoreId, Mark, Misread, Pc, Property, PropertyKind};
use crate::syntax::diagnostic::{Diagnostic, Diagnostics, Piece};
use crate::syntax::{Source, condition, single_spaced};
use std::cell::RefCell;
use std::collections::BTreeSet;

pub struct ClaimReader<'r, 'a> {
    pub questioner: &'r mut Questioner<'a>,
    pub threads: &'r [Thread<'r>],
    pub code: &'r Code<'r>,
    pub layout: &'r Layout,
    pub warnings: &'r mut Diagnostics,
}

impl ClaimReader<'_, '_> {
    /// The claims of the headers, and then those of the flags.
    pub fn read(&mut self, source: &Source, headers: &[Header<'_>]) -> Result<Vec<Property>, Diagnostics> {
        let written = headers.iter().filter_map(|header| match header.kind {
            HeaderKind::Property(kind) => Some((kind, &*source.path, &*source.text, header.rest)),
            _ => None,
        });
        let flags = source.overrides.properties.iter();
        let flagged = flags.map(|(kind, text)| (*kind, kind.flag(), &**text, Piece::new(text, 0)));
        let mut properties = Vec::new();
        for (kind, path, text, body) in written.chain(flagged) {
            let property = match properties.len() {
                Property::LIMIT => Err(Diagnostic::limit("claim", Property::LIMIT)),
                _ => self.property(kind, body),
            };
            let property =
                property.map_err(|error| Diagnostics::single(path, text, error.or_at(body.span())))?;
            self.doubts(&property)
                .into_iter()
                .for_each(|it| self.warnings.push(path, text, it.at(body.span())));
            if !properties.contains(&property) {
                properties.push(property);
            }
        }
        Ok(properties)
    }

    fn property(&mut self, kind: PropertyKind, body: Piece<'_>) -> Result<Property, Diagnostic> {
        let mut property = Property::new(kind, single_spaced(body.text));
        match kind {
            PropertyKind::Terminates => property.text.clear(),
            PropertyKind::Unreachable => self.read_condition(body, &mut property)?,
            // A thread that waits for its branches is not starving, but one that forks for ever may be.
            PropertyKind::NoStarvation if self.threads.iter().any(|it| it.lifetime == Lifetime::Repeated) => {
                let message = "`no-starvation` cannot be checked with a fork inside an `if` or a `while`";
                return Err(Diagnostic::error(message));
            }
            _ if items(body).next().is_none() => return Err(Diagnostic::error("expected a label")),
            _ => items(body)
                .try_for_each(|label| self.instructions_at(label).map(|at| property.labels.extend(at)))?,
        }
        Ok(property)
    }

    fn read_condition(&mut self, written: Piece<'_>, property: &mut Property) -> Result<(), Diagnostic> {
        let (reader, text) = (RefCell::new(self), in_ascii(written.text));
        let equals = |written: Piece<'_>, value: Piece<'_>| {
            let Self { questioner, code, layout, .. } = &mut **reader.borrow_mut();
            let name = questioner.name(written)?;
            if matches!(name, Name::Local(local) if code.handed_over.contains(&local)) {
                let message = format!(
                    "`{}` passes between threads, so only its final value can be tested",
                    written.text
                );
                return Err(Diagnostic::error(message).at(written.span()));
            }
            let value = questioner.value(value, &|cell| layout.reference(cell))?;
            Ok(Condition::Equals { location: questioner.observed.insert_full(name).0, value })
        };
        let at_label = |thread, label| reader.borrow().thread_at(thread, label);
        condition::parse_on_states(Piece::new(&text, written.start), property, equals, at_label)
    }

    /// The two sides of `1@label`, or of `@label` for any thread.
    fn thread_at(
        &self,
        thread: Piece<'_>,
        label: Piece<'_>,
    ) -> Result<(Option<CoreId>, BTreeSet<Pc>), Diagnostic> {
        let labels = self.instructions_at(label)?;
        if thread.text.is_empty() {
            return Ok((None, labels));
        }
        let owners = self.owners(&labels);
        let core = owners.iter().find(|core| core.to_string() == thread.text).ok_or_else(|| {
            let owners: Vec<_> = owners.iter().map(CoreId::to_string).collect();
            let help = format!("the threads that have it are: {}", owners.join(", "));
            Diagnostic::error(format!("thread `{}` has no label `{}`", thread.text, label.text))
                .at(thread.span())
                .help(help)
        })?;
        Ok((Some(*core), labels))
    }

    fn instructions_at(&self, label: Piece<'_>) -> Result<BTreeSet<Pc>, Diagnostic> {
        let marks = self.code.marks.iter().filter_map(|(mark, pc)| match mark {
            Mark::At(name) => Some((name, *pc)),
            _ => None,
        });
        let found: BTreeSet<_> =
            marks.clone().filter(|(name, _)| *name == label.text).map(|(_, pc)| pc).collect();
        if found.is_empty() {
            let error =
                Diagnostic::error(format!("no statement has the label `{}`", label.text)).at(label.span());
            return Err(error
                .suggest(label.text, marks.map(|(name, _)| name))
                .help("a label is written `cs: skip`"));
        }
        Ok(found)
    }

    /// The threads in whose code these instructions lie.
    fn owners(&self, labels: &BTreeSet<Pc>) -> BTreeSet<CoreId> {
        labels
            .iter()
            .map(|&pc| CoreId::new(self.code.entries.partition_point(|entry| entry.pc <= pc) - 1))
            .collect()
    }

    /// `exclusive` holds trivially if only one thread has its labels.
    fn doubts(&self, property: &Property) -> Option<Diagnostic> {
        (property.kind == PropertyKind::Exclusive && self.owners(&property.labels).len() < 2).then(|| {
            let message = format!("only one thread has `{}`, so no two can meet there", property.text);
            Diagnostic::misreading(Misread::Condition, message)
                .help("name each thread's label, as in `exclusive cs0 cs1`")
        })
    }
}
