//! `fence` for a terminal.

use super::{change, mean_cycles, overtaking, per_million, without_tabs};
use crate::analysis::{FenceResult, Fencing, Saved};
use crate::fence::{Audit, Audited, Measure, Necessity, Obstacle, Repair};
use crate::model::Model;
use crate::program::{Dialect, Line};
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
                Story::new(self.subject, Model::Sc, &witness.execution, Clock::Moves)
                    .print_columns(&mut page);
            }
            FenceResult::Beyond(_) => {}
        }
        page.gap();
        notes::compiled(self.subject).into_iter().for_each(|note| page.labelled("Compiled", note));
        page.gap();
        text::conclusions(&mut page, self.conclusions());
        page.gap();
        match (&self.output, self.diff().is_empty()) {
            (Saved::To(output), _) => {
                page.paragraph(Span::default(), 0, Span::faint(format!("Wrote {output}.")))
            }
            (Saved::NotAsked, false) => {
                page.line([Span::faint("Nothing was written. Add -o FILE to save it.")])
            }
            (Saved::NotAsked, true) | (Saved::Failed, _) => {}
        }
        page.finish().trim_end().to_owned() + "\n"
    }

    fn print_diff(&self, page: &mut Page) {
        for (index, hunk) in self.diff().into_iter().enumerate() {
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

    /// `line 16`, with the thread of a litmus file or the line of a C file.
    pub fn site(&self, site: Site, c_line: Option<Line>) -> String {
        let column = site.column.map_or(String::new(), |core| format!(" of P{core}"));
        let is_compiled = self.subject.program.dialect == Dialect::CompiledC;
        let c_line = c_line.filter(|_| is_compiled).map_or(String::new(), |line| format!(" (C {line})"));
        format!("{}{column}{c_line}", site.line)
    }

    fn repair(&self, page: &mut Page, repair: &Repair) {
        self.print_diff(page);
        for fence in &repair.fences {
            let place = if fence.site.after_label { "the label on line" } else { "line" };
            let title = format!("After {place} {}", self.site(fence.site, fence.c_line));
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
            page.labelled("Skipped", format!("Line {}: {why}.", listed(&audit.skipped)));
            page.gap();
        }
        if audit.fences.is_empty() {
            return page.line([Span::plain("The program has no fence to audit.")]);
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
                Span::plain(self.site(fence.site, fence.c_line)),
                Span::plain(fence.name()),
                Span::new(standing, look),
                Span::plain(per_million(fence.without)),
                Span::plain(change(audit.before, fence.without, true).unwrap_or("-".into())),
            ]);
        }
        page.table(table);
        page.gap();
        for fence in &audit.fences {
            let lead = Span::new(format!("Line {}: ", self.site(fence.site, fence.c_line)), style::STRONG);
            page.paragraph(lead, 2, Span::plain(self.remark(fence)));
        }
        page.gap();
        self.print_diff(page);
        let rows = [("as it is", audit.before), ("slimmed", audit.after)];
        prices(page, rows[..if audit.text == self.subject.source.text { 1 } else { 2 }].to_vec(), false);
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
