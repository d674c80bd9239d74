//! What every page has around its own sections: the verdict, the source, and how to repeat the job.

use super::markup::{LINE, SENTENCE, caveats, clipped, command, tone};
use super::source;
use crate::analysis::{Finding, RunEngine, Subject};
use crate::model::AnyModel;
use crate::report::notes::{self, Conclusion};
use crate::report::numbers::{counted, listed};
use crate::report::{judged, shell_words};
use crate::sim::Config;
use indexmap::IndexSet;
use maud::{DOCTYPE, Markup, PreEscaped, html};

pub struct Document<'a> {
    pub subject: &'a Subject,
    pub models: Vec<AnyModel>,
    /// Whether the facts open with the number of cores, which a sweep may vary.
    pub shows_cores: bool,
    pub facts: Vec<String>,
    pub conclusions: Vec<Conclusion>,
    pub caveats: Vec<(&'static str, String)>,
    /// The command that writes this page again, less its `--html`.
    pub command: &'a str,
    /// `None` if nothing was simulated.
    pub machine: Option<MachineSettings<'a>>,
}

/// The machine that ran the page's executions.
pub struct MachineSettings<'a> {
    pub seed: u64,
    pub config: &'a Config,
    /// The point of a sweep that these settings belong to, such as `buffer.depth=4`.
    pub point: Option<&'a str>,
}

impl<'a> MachineSettings<'a> {
    pub const fn new(seed: u64, config: &'a Config) -> Self {
        Self { seed, config, point: None }
    }

    pub fn of(finding: &'a Finding) -> Option<Self> {
        finding.run.as_ref().map(|run| Self::new(run.seed, &run.config))
    }
}

impl Document<'_> {
    /// The whole page, with `sections` between the verdict and the source.
    pub fn around(&self, sections: &Markup) -> String {
        const POLICY: &str =
            "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:";
        let (subject, models) = (self.subject, listed(&self.models));
        let path = clipped(&subject.source.path, LINE);
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy" content=(POLICY);
                    link rel="icon" href="data:,";
                    title { (path) " under " (models) " · simcpu" }
                    style { (PreEscaped(include_str!("page.css"))) }
                }
                body {
                    header {
                        button #theme type="button" title="Switch between light and dark" { "◐ Theme" }
                        h1 { code { (path) } " " span { "under " (models) } }
                        p.facts {
                            @if self.shows_cores { (counted(subject.program.cores.len(), subject.agent())) }
                            @for (index, fact) in self.facts.iter().enumerate() { @if self.shows_cores || index > 0 { " · " } (clipped(fact, LINE)) }
                        }
                        @if let Some(claim) = &subject.program.claim {
                            p.claim { code { b { (claim.quantifier) } " " (clipped(&claim.text, SENTENCE)) } }
                        }
                        @for conclusion in &self.conclusions { (verdict(conclusion)) }
                        (caveats(&self.caveats))
                    }
                    main { (sections) (source::section(subject)) (self.repetition()) }
                    footer { "simcpu " (crate::analysis::VERSION) " · program " (subject.hash()) }
                    script { (PreEscaped(include_str!("page.js"))) }
                }
            }
        };
        page.into_string() + "\n"
    }

    fn repetition(&self) -> Markup {
        html! {
            section #repeat {
                h2 { "Repeat it" }
                (command(self.command))
                @if let Some(compiled) = &self.subject.compiled {
                    p.note { "The C was compiled with" }
                    (command(&shell_words(&compiled.command)))
                }
                @if let Some(MachineSettings { seed, config, point }) = &self.machine {
                    details {
                        summary { "Seed " (seed) ", and the machine's settings" @if let Some(point) = point { " at " (point) } }
                        dl.settings {
                            @for (key, value) in config.settings() { div { dt { (key) } dd { (value) } } }
                        }
                    }
                }
            }
        }
    }
}

fn verdict(conclusion: &Conclusion) -> Markup {
    let (class, sign) = tone(conclusion.standing);
    html! {
        p.verdict.(class) {
            strong { span aria-hidden="true" { (sign) " " } (conclusion.headline) }
            " " span { (clipped(&conclusion.text, SENTENCE)) }
        }
    }
}

/// Labelled notes on all that limits the findings, followed by their faults and hangs.
pub fn caveats_of<'a>(findings: impl Iterator<Item = &'a Finding> + Clone) -> Vec<(&'static str, String)> {
    let mut caveats = IndexSet::new();
    for finding in findings.clone() {
        let (subject, model) = (&finding.subject, finding.model());
        let cuts = notes::explained_cuts(subject, finding);
        caveats.extend(cuts.into_iter().map(|cut| ("Cut", format!("{model}: {cut}"))));
        caveats
            .extend(finding.interrupted.then(|| ("Partial", format!("It was interrupted under {model}."))));
        caveats.extend(judged::flags(finding).map(|flags| ("Flag", flags)));
        caveats.extend(notes::guesses(finding).map(|guesses| ("Guesses", guesses)));
        caveats.extend(notes::compiled(subject).map(|note| ("Compiled", note)));
        caveats
            .extend(notes::width_warnings(subject, finding.allowed()).into_iter().map(|it| ("Warning", it)));
        if finding.run.as_ref().is_some_and(|run| run.engine == RunEngine::Threads) {
            caveats
                .insert(("Threads", "The cores ran on OS threads, so no seed repeats these counts.".into()));
        }
    }
    for finding in findings {
        caveats
            .extend(finding.faults().iter().map(|row| ("Fault", notes::fault(&finding.subject, &row.fault))));
        caveats.extend(notes::hang(&finding.subject, finding.allowed()).map(|hang| ("Hang", hang)));
    }
    caveats.into_iter().collect()
}

#[cfg(test)]
mod tests {
    use super::caveats_of;
    use crate::analysis::{Analyser, Subject};
    use crate::model::cat::{CatModel, File};
    use crate::model::{AnyModel, Model};
    use crate::syntax::{Source, parse};
    use crate::verify::Limits;
    use std::sync::Arc;
    use std::sync::atomic::AtomicBool;

    fn has_caveat(text: &str, model: AnyModel, label: &str, words: &str) -> bool {
        let source = Source::new("test.s", text);
        let subject = Arc::new(Subject { program: parse(&source).unwrap().program, source, compiled: None });
        let stop = Arc::new(AtomicBool::new(false));
        let findings = Analyser::new(&stop, Limits::DEFAULT).allowed(&subject, &[model]).unwrap();
        caveats_of(findings.iter()).iter().any(|caveat| caveat.0 == label && caveat.1.contains(words))
    }

    #[test]
    fn a_page_names_the_flags_that_a_model_raises() {
        let file =
            File { path: "flag.cat".into(), text: "include \"tso.cat\"\nflag ~empty rfe as talks\n".into() };
        let model = CatModel::load("flag.cat", Vec::new(), file, &|_, _| Ok(None), &[]).unwrap();
        let text = ".data\nx: .word 0\n.text\nP0: st %g0, [x]\nP1: ld [x], %o0\n";
        assert!(has_caveat(text, AnyModel::Cat(model), "Flag", "raises talks"));
    }

    #[test]
    fn a_page_says_why_a_claim_on_fair_executions_is_open() {
        let text = "!@ endless\n!@ progress again\n.data\nx: .word 0\n.text\n\
                    P0:\nagain: st %g0, [x]\nba P0\nnop\n\
                    P1: ld [x], %o0\nba P1\nnop\n";
        assert!(has_caveat(text, Model::Tso.into(), "Cut", "keeps growing"));
    }
}
