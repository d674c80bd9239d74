//! `fence` for a terminal.

use super::{DiffLine, change, mean_cycles, overtaking, per_million, without_tabs};
use crate::analysis::{FenceResult, Fencing, Saved, Subject};
use crate::fence::{Audit, Audited, Measure, Necessity, Obstacle, Repair};
use crate::model::Model;
use crate::program::{Pc, SourceFrame};
use crate::report::numbers::{counted, listed};
use crate::report::story::{Clock, Story};
use crate::report::{Align, Look, Page, Span, Table, notes, style, text};
use crate::syntax::Site;

impl Fencing<'_> {
    pub fn text(&self, look: Look) -> String {
        let mut page = Page::new(look);
        text::heading(&mut page, self.subject, self.model().name(), &self.facts());
        match &self.result {
            FenceResult::Repaired(repair) => self.repair(&mut page, repair),
            FenceResult::Audited(audit) => self.audit(&mut page, audit),
            FenceResult::Beyond(Obstacle::WrongUnderSc(witness)) => {
                Story::new(self.subject, Model::Sc.into(), &witness.execution, Clock::Moves)
                    .print_columns(&mut page);
            }
            FenceResult::Beyond(_) => {}
        }
        page.gap();
        notes::compiled(self.subject).into_iter().for_each(|note| page.labelled("Compiled", note));
        page.gap();
        text::conclusions(&mut page, self.conclusions());
        page.gap();
        for sentence in self.saved() {
            page.paragraph(Span::default(), 0, Span::faint(sentence));
        }
        page.finish().trim_end().to_owned() + "\n"
    }

    /// What was written, or else how to have it written.
    fn saved(&self) -> Vec<String> {
        let wrote =
            |saved: &Saved| if let Saved::To(name) = saved { Some(format!("Wrote {name}.")) } else { None };
        let mut sentences: Vec<_> = [&self.output, &self.patch].into_iter().filter_map(wrote).collect();
        let has_patch = self.answers_in_c() && !self.c_diffs().is_empty();
        if let (Saved::NotAsked, Saved::NotAsked) = (&self.output, &self.patch) {
            let flags = if has_patch {
                "--patch FILE.diff to save the changes to the C"
            } else {
                "-o FILE to save it"
            };
            sentences.extend(
                (has_patch || !self.diff().is_empty()).then(|| format!("Nothing was written. Add {flags}.")),
            );
        }
        sentences
    }

    fn print_diff(&self, page: &mut Page) {
        if self.answers_in_c() && matches!(self.output, Saved::NotAsked) || self.diff().is_empty() {
            return page.gap();
        }
        if self.subject.speaks_c() {
            page.line([Span::new("The assembly", style::STRONG)]);
        }
        print_hunks(page, self.diff());
    }

    fn print_c(&self, page: &mut Page) {
        for (path, hunks) in self.c_diffs() {
            page.line([Span::new(path, style::STRONG)]);
            print_hunks(page, hunks);
        }
        for (place, advice) in self.c_advice() {
            page.paragraph(Span::new(format!("{place}: "), style::STRONG), 2, Span::plain(advice));
        }
        page.gap();
    }

    /// A site for a column of lines: `16`, `16 of P1` or `lock.h:5`.
    pub fn site(&self, site: Site) -> String {
        let name = site_name(self.subject, site);
        name.strip_prefix("line ").unwrap_or(&name).into()
    }

    /// `line 16`, `the label on line 16` or `lock.h:5`
    pub fn new_site(&self, site: Site) -> String {
        let label = if site.after_label && !self.subject.speaks_c() { "the label on " } else { "" };
        format!("{label}{}", site_name(self.subject, site))
    }

    fn repair(&self, page: &mut Page, repair: &Repair) {
        self.print_c(page);
        self.print_diff(page);
        let is_explained = |index: &usize| {
            let mut changes = self.in_c.iter().flat_map(|in_c| &in_c.patch.0);
            self.answers_in_c()
                && matches!(self.output, Saved::NotAsked)
                && changes.any(|it| it.fences.contains(index))
        };
        for fence in
            (0..repair.fences.len()).filter(|index| !is_explained(index)).map(|index| &repair.fences[index])
        {
            let after = if self.answers_in_c() { "In the assembly, after" } else { "After" };
            let title = format!("{after} {}", self.new_site(fence.site));
            let title = self.subject.beside_statement(fence.site).unwrap_or(title);
            page.line([
                Span::new(title, style::STRONG),
                Span::plain(format!("  {}", self.subject.mask(fence.mask))),
            ]);
            if let Some(pair) = &fence.orders {
                page.paragraph(
                    Span::spaces(2),
                    2,
                    Span::plain(format!("keeps {}", overtaking(self.subject, pair))),
                );
            }
        }
        page.gap();
        let rows = [("before", repair.before), ("after", repair.after)];
        prices(
            page,
            if repair.fences.is_empty() { vec![("as it is", repair.before)] } else { rows.to_vec() },
            true,
        );
    }

    fn audit(&self, page: &mut Page, audit: &Audit) {
        if !audit.skipped.is_empty() {
            let why =
                "two fences share a line, or a macro gives one several masks. Give each a line of its own";
            page.labelled(
                "Skipped",
                format!(
                    "{} {}: {why}.",
                    if self.subject.speaks_c() { "Assembly line" } else { "Line" },
                    listed(&audit.skipped)
                ),
            );
            page.gap();
        }
        if audit.fences.is_empty() {
            let what = if self.in_c.is_some() { "assembly" } else { "program" };
            page.line([Span::plain(format!("The {what} has no fence to audit."))]);
            page.gap();
            return self.print_c(page);
        }
        let columns = [("line", Align::Right), ("fence", Align::Left), ("", Align::Left)];
        let figures = [("fails without, per M", Align::Right), ("cycles", Align::Right)];
        let mut table = Table::new(columns.into_iter().chain(figures));
        for fence in &audit.fences {
            let (standing, look) = match fence.standing {
                Necessity::Needed => ("needed", style::GOOD),
                Necessity::Weakenable => ("can be weakened", style::CAUTION),
                Necessity::Redundant if fence.kept.is_empty() => ("redundant", style::CAUTION),
                Necessity::Redundant => ("redundant alone", style::CAUTION),
                Necessity::Unknown => ("not known", style::PLAIN),
            };
            table.push([
                Span::plain(self.site(fence.site)),
                Span::plain(fence.name()),
                Span::new(standing, look),
                Span::plain(per_million(fence.without)),
                Span::plain(change(audit.before, fence.without, true).unwrap_or("-".into())),
            ]);
        }
        page.table(table);
        page.gap();
        for fence in &audit.fences {
            let lead = Span::new(format!("{}: ", self.audited_site(fence.site)), style::STRONG);
            page.paragraph(lead, 2, Span::plain(self.remark(fence)));
        }
        page.gap();
        self.print_diff(page);
        self.print_c(page);
        let rows = [("as it is", audit.before), ("slimmed", audit.after)];
        prices(page, rows[..if audit.text == self.subject.source.text { 1 } else { 2 }].to_vec(), false);
    }

    /// `Line 16`, or `lock.h:5 (in unlock, called from main.c:8)`
    fn audited_site(&self, site: Site) -> String {
        match self.subject.calls(frames_at(self.subject, site)) {
            Some(calls) => format!("{} ({calls})", self.site(site)),
            None if self.subject.speaks_c() => self.site(site),
            None => format!("Line {}", self.site(site)),
        }
    }

    /// Why an audited fence stays, shrinks or goes.
    pub fn remark(&self, fence: &Audited) -> String {
        let shrinks = if fence.kept == fence.mask {
            String::new()
        } else {
            format!(" {} is enough.", self.subject.mask(fence.kept))
        };
        match (&fence.witness, fence.standing) {
            (Some((find, pair)), _) => {
                let keeps = pair
                    .as_ref()
                    .map_or(String::new(), |pair| format!(" It keeps {}.", overtaking(self.subject, pair)));
                format!("if it goes, {}.{keeps}{shrinks}", self.failure(find))
            }
            (None, Necessity::Redundant) if fence.kept.is_empty() => "it can go.".into(),
            (None, Necessity::Redundant) => {
                format!("it could go on its own, but must stay once the others have gone.{shrinks}")
            }
            (None, _) => "nothing failed without it, but a limit cut the search, so it stays.".into(),
        }
    }
}

/// The frames of the instruction at a site, or else of the last one before it.
pub(super) fn frames_at(subject: &Subject, site: Site) -> &[SourceFrame] {
    let program = &subject.program;
    let line = |pc: &Pc| program.origin(*pc).line;
    let before = (0..program.runtime.0).map(Pc).filter(|pc| line(pc) <= site.line).max_by_key(line);
    before.map_or(&[], |pc| subject.frames(pc))
}

/// `line 16`, with the thread of a litmus file. In C it is `lock.h:5`, with the line of an assembly file that was given.
pub(super) fn site_name(subject: &Subject, site: Site) -> String {
    let column = site.column.map_or(String::new(), |core| format!(" of P{core}"));
    match frames_at(subject, site) {
        frames @ [_, ..] if subject.compiled.is_none() => {
            format!("{} (assembly line {})", subject.line_of(frames, site.line), site.line)
        }
        frames => subject.line_of(frames, site.line) + &column,
    }
}

pub(super) fn print_hunks(page: &mut Page, hunks: Vec<Vec<DiffLine>>) {
    for (index, hunk) in hunks.into_iter().enumerate() {
        if index > 0 {
            page.line([Span::faint("    ⋮")]);
        }
        for line in hunk {
            let look = match line.sign {
                '+' => style::GOOD,
                '-' => style::BAD,
                _ => style::PLAIN,
            };
            let number = line.line.map_or(String::new(), |number| number.to_string());
            let text = format!("{} {}", line.sign, without_tabs(&line.text));
            page.line([Span::faint(format!("{number:>5} ")), Span::new(text, look)]);
        }
    }
    page.gap();
}

fn prices(page: &mut Page, rows: Vec<(&str, Measure)>, adds_fences: bool) {
    let Some(&(_, first)) = rows.first() else { return };
    let sample = counted(first.iterations, "iteration");
    let columns = [
        (&*sample, Align::Left),
        ("failures per million", Align::Right),
        ("mean cycles", Align::Right),
        (if rows.len() > 1 { "cycles of waiting" } else { "" }, Align::Right),
    ];
    let mut table = Table::new(columns);
    for (index, (name, measure)) in rows.into_iter().enumerate() {
        let change = change(measure, first, adds_fences).filter(|_| index > 0).unwrap_or_default();
        table.push([name.into(), per_million(measure), mean_cycles(measure), change].map(Span::plain));
    }
    page.table(table);
}
