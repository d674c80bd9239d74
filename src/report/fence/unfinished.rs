//! The best that `fence` had found when it was interrupted or cut.

use super::data::placed;
use super::hunks;
use super::text::{print_hunks, site_name};
use crate::analysis::{Standing, Subject, Verdict};
use crate::fence::{Assurance, BestSoFar};
use crate::model::AnyModel;
use crate::report::json::{self, Headed, Header};
use crate::report::notes::Conclusion;
use crate::report::numbers::counted;
use crate::report::{Look, Page, Span, style, text};
use crate::syntax::{self, Edit};
use serde_json::{Value, json};

impl BestSoFar {
    pub fn text(&self, subject: &Subject, model: AnyModel, look: Look) -> String {
        let mut page = Page::new(look);
        text::heading(&mut page, subject, model.name(), &["unfinished".into()]);
        if subject.compiled.is_none() && !self.fences.is_empty() {
            let edits: Vec<_> = self.fences.iter().map(|&(site, mask)| (site, Edit::Insert(mask))).collect();
            print_hunks(&mut page, hunks(&subject.source.text, &syntax::edit(&subject.source, &edits)));
        }
        // A line of C may hold several accesses, with the fence between them.
        let after = if subject.compiled.is_some() { "In the code of" } else { "After" };
        let new = self
            .fences
            .iter()
            .map(|&(site, mask)| (format!("{after} {}", site_name(subject, site)), subject.mask(mask)));
        let old = self.audited.iter().map(|it| {
            (format!("At {}", site_name(subject, it.site)), format!("{}: {}", it.name(), standing(it)))
        });
        for (place, fence) in new.chain(old) {
            page.line([Span::new(place, style::STRONG), Span::plain(format!("  {fence}"))]);
        }
        page.gap();
        let fences = counted(self.fences.len(), "fence");
        let text = match &self.assurance {
            _ if self.fences.is_empty() => {
                "Each of these was tested with all the others in place. The audit did not finish.".into()
            }
            Some(Assurance::Proved) => format!(
                "With {fences}, a search found no failure under {model}. Cheaper ones may do, and the edited file was not checked."
            ),
            Some(_) => format!(
                "With {fences}, no failure was found under {model}, but a limit cut the search, so that is no proof."
            ),
            None => format!(
                "With {fences}, the first failures that were found under {model} cannot happen. More fences may be needed."
            ),
        };
        text::conclusions(
            &mut page,
            vec![Conclusion { standing: Standing::Unknown, headline: "BEST SO FAR", text }],
        );
        page.finish()
    }

    pub fn json(&self, subject: &Subject, model: AnyModel) -> String {
        let fences = self.fences.iter().map(|&(site, mask)| placed(subject, site, None, mask, json!({})));
        let audited = self
            .audited
            .iter()
            .map(|it| placed(subject, it.site, it.c_line, it.mask, json!({"status": it.standing})));
        let best = json!({"fences": fences.collect::<Value>(), "passed": self.assurance.is_some(), "audit": audited.collect::<Value>()});
        let rest = json!({"fences": [], "verified": false, "minimal": false, "best_so_far": best});
        json::line(&Headed { header: Header::new("fence", subject, model, Verdict::Unknown), rest })
    }
}

fn standing(fence: &crate::fence::Audited) -> String {
    json!(fence.standing).as_str().unwrap_or_default().into()
}
