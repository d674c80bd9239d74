//! A trace for a terminal.

use crate::analysis::Trace;
use crate::report::story::{Story, print_cycle};
use crate::report::{Look, Page, Span, histogram, text};

impl Trace {
    pub fn text(&self, look: Look) -> String {
        let mut page = Page::new(look);
        text::heading(&mut page, &self.subject, self.model().name(), &self.facts());
        let story = self.story();
        if let Some(story) = story.as_ref().filter(|story| story.length() > 0) {
            story.print_columns(&mut page);
            histogram::print_legend(&mut page, &legend(story));
            page.gap();
            if !story.cycle.is_empty() {
                page.line([Span::faint("No interleaving gives this cycle:")]);
                story.print_cycle(&mut page);
            }
        }
        if let Some(refuted) = self.refuted() {
            page.paragraph(Span::default(), 0, Span::plain(refuted.sentence()));
            page.gap();
            print_cycle(&mut page, &refuted.narrator, &refuted.cycle, |edge| refuted.reason(edge));
        }
        page.gap();
        self.caveats().into_iter().for_each(|(label, caveat)| page.labelled(label, caveat));
        page.gap();
        text::conclusions(&mut page, vec![self.conclusion()]);
        if let Some(story) = &story {
            story.print_reason(&mut page);
        }
        page.finish()
    }
}

fn legend(story: &Story) -> Vec<String> {
    let mut legend = Vec::new();
    if story.has_buffered_stores() {
        legend.extend(["[x=1] in the buffer", "○ a buffer moves"]);
    }
    if !story.reorderings.is_empty() {
        legend.extend(["▶ runs early", "▷ is left behind"]);
    }
    legend.into_iter().map(String::from).collect()
}
