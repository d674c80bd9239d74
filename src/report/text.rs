//! The parts that the terminal reports share: a heading, caveats and conclusions.

use super::notes::{self, Conclusion};
use super::numbers::{counted, grouped, listed};
use super::{Page, Span, shell_words, shortened, style};
use crate::analysis::{Finding, RunEngine, Standing, Subject};
use anstyle::Style;

/// The first lines of any report: what it is about, and some facts about the job.
pub fn title<'a>(page: &mut Page, title: String, facts: impl IntoIterator<Item = &'a String>) {
    page.paragraph(Span::default(), 2, Span::new(title, style::STRONG));
    page.flow(Span::default(), 0, facts.into_iter().map(String::as_str), " · ", style::FAINT);
}

/// The file, the models, some facts about the job, and the question asked.
pub fn heading(page: &mut Page, subject: &Subject, models: &str, facts: &[String]) {
    const LONGEST_CLAIM: usize = 300;
    let cores = counted(subject.program.cores.len(), subject.agent());
    title(page, format!("{} under {models}", subject.source.path), [&cores].into_iter().chain(facts));
    if let Some(claim) = &subject.program.claim {
        let text = shortened(&claim.text, if page.look.fold { LONGEST_CLAIM } else { usize::MAX });
        page.paragraph(Span::new(format!("{} ", claim.quantifier), style::ACCENT), 2, Span::plain(text));
    }
    for property in &subject.program.properties {
        let text = shortened(&property.text, if page.look.fold { LONGEST_CLAIM } else { usize::MAX });
        page.paragraph(Span::new(format!("{} ", property.kind.word()), style::ACCENT), 2, Span::plain(text));
    }
    page.gap();
}

pub(super) fn facts(finding: &Finding) -> Vec<String> {
    let mut facts = match &finding.run {
        None if finding.search.others.is_empty() => {
            vec![format!("{} engine", finding.search.settings.engine)]
        }
        None => vec!["all engines".into()],
        Some(run) => {
            let iterations = counted(finding.iterations(), "iteration");
            let shard = run.shard.map(|shard| format!("shard {shard}"));
            let always = [iterations, format!("seed {}", run.seed), format!("machine {}", run.machine)];
            let is_older = run.machine_version != crate::sim::MACHINE_VERSION;
            let version = is_older.then(|| format!("version {} of the machine", run.machine_version));
            always.into_iter().chain(version).chain(shard).collect()
        }
    };
    facts.extend(finding.simulated.map(|model| format!("simulating {model}")));
    facts.extend(finding.search.settings.topology.iter().map(|tree| format!("topology {tree}")));
    facts
}

/// Whether the table of outcomes is left out, as it is when they are beside the point.
pub(super) fn hides_outcomes(page: &Page, finding: &Finding) -> bool {
    page.look.fold
        && finding.subject.has_incidental_outcomes()
        && finding.hardware.is_none()
        && !finding.is_inconsistent()
}

/// All that limits what the findings on one program mean.
pub(super) fn caveats(page: &mut Page, findings: &[Finding]) {
    let Some(first) = findings.first() else { return };
    let subject = &first.subject;
    if findings.iter().all(|finding| hides_outcomes(page, finding)) && subject.program.observed > 0 {
        page.labelled("Outcomes", "The assertions are the claim. --observe LOC or --all shows final values.");
    }
    let mut cuts = indexmap::IndexMap::<_, Vec<_>>::new();
    for finding in findings {
        for cut in notes::explained_cuts(subject, finding) {
            cuts.entry(cut).or_default().push(finding.model());
        }
    }
    for (cut, models) in cuts {
        page.labelled("Cut", if findings.len() == 1 { cut } else { format!("{}: {cut}", listed(models)) });
    }
    for flags in findings.iter().filter_map(super::judged::flags) {
        page.labelled("Flag", flags);
    }
    for guesses in findings.iter().filter_map(notes::guesses) {
        page.labelled("Guesses", guesses);
    }
    if let (Some(compiled), Some(note)) = (&subject.compiled, notes::compiled(subject)) {
        page.labelled("Compiled", note);
        page.command(shell_words(&compiled.command));
    }
    if first.run.as_ref().is_some_and(|run| run.engine == RunEngine::Threads) {
        let note = "Each core ran on its own OS thread, so these counts cannot be repeated from the seed.";
        page.labelled("Threads", note);
    }
    for finding in findings.iter().filter(|finding| finding.interrupted) {
        let progress = finding.run.as_ref().map_or(String::new(), |run| {
            format!(" after {} of {}", grouped(finding.iterations()), counted(run.planned, "iteration"))
        });
        page.labelled("Partial", format!("interrupted under {}{progress}", finding.model()));
    }
}

pub const fn standing_style(standing: Standing) -> Style {
    match standing {
        Standing::Bug | Standing::Refuted | Standing::Violated => style::BAD,
        Standing::Proved | Standing::Impossible => style::GOOD,
        Standing::Possible => style::ACCENT,
        Standing::NotSeen | Standing::Unknown => style::CAUTION,
        Standing::Unclaimed => style::PLAIN,
    }
}

pub fn conclusions(page: &mut Page, conclusions: Vec<Conclusion>) {
    let indent = conclusions.iter().map(|each| each.headline.len() + 2).fold(Page::LABEL_WIDTH, usize::max);
    for Conclusion { standing, headline, text } in conclusions {
        let lead = Span::new(format!("{headline:indent$}"), standing_style(standing).bold());
        page.paragraph(lead, indent, Span::plain(text));
    }
}

/// Offers the command that shows the execution of most interest, if there is one.
pub(super) fn trace(page: &mut Page, finding: &Finding) {
    if let Some((what, command)) = notes::trace(finding) {
        page.gap();
        page.line([Span::faint(format!("{what}:"))]);
        page.command(command);
    }
}
