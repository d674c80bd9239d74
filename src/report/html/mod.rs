//! One self-contained page. Every list in it has a limit, so that its size has one, and all of the
//! user's text goes in through [`clipped`] and maud's escaping.

mod board;
mod cycles;
mod fence;
mod graph;
mod outcomes;
mod player;
mod scene;
mod source;
mod sweep;

pub use board::Finder;
pub use fence::fence;
pub use sweep::sweep;

use super::notes::{self, Conclusion};
use super::numbers::{counted, listed};
use super::trace::Trace;
use super::{Finding, Run, Standing, Subject, comparison, json, printable, shell_words, shortened};
use crate::model::Model;
use crate::sim::Config;
use board::Board;
use indexmap::IndexSet;
use maud::{DOCTYPE, Markup, PreEscaped, html};

/// The longest name, line of source, and sentence.
const NAME: usize = 48;
const LINE: usize = 160;
const SENTENCE: usize = 700;

fn clipped(text: &str, longest: usize) -> String {
    printable(&shortened(text, longest)).into()
}

/// What every page has around its own sections.
struct Document<'a> {
    subject: &'a Subject,
    models: Vec<Model>,
    facts: Vec<String>,
    conclusions: Vec<Conclusion>,
    caveats: Vec<(&'static str, String)>,
    /// What gives the page again, but for `--html`.
    command: &'a str,
    /// The seed and the settings, where something was simulated.
    machine: Option<(u64, &'a Config)>,
}

impl Document<'_> {
    fn around(&self, sections: &Markup) -> String {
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
                            (counted(subject.program.cores.len(), "core"))
                            @for fact in &self.facts { " · " (clipped(fact, LINE)) }
                        }
                        @if let Some(claim) = &subject.program.claim {
                            p.claim { code { b { (claim.quantifier) } " " (clipped(&claim.text, SENTENCE)) } }
                        }
                        @for conclusion in &self.conclusions { (verdict(conclusion)) }
                        (caveats(&self.caveats))
                    }
                    main { (sections) (source::section(subject)) (self.repetition()) }
                    footer { "simcpu " (json::VERSION) " · program " (subject.hash()) }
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
                @if let Some((seed, config)) = self.machine {
                    details {
                        summary { "Seed " (seed) ", and the machine's settings" }
                        dl.settings {
                            @for (key, value) in config.settings() { div { dt { (key) } dd { (value) } } }
                        }
                    }
                }
            }
        }
    }
}

/// Half a command would do something else, so one that is too long is left out.
fn command(command: &str) -> Markup {
    const LONGEST: usize = 8000;
    html! {
        @if command.len() <= LONGEST { pre.command { code { (printable(command)) } } }
        @else { p.note { "The command is too long to show." } }
    }
}

/// A class for the colour, and a sign that says the same.
const fn tone(standing: Standing) -> (&'static str, &'static str) {
    match standing {
        Standing::Bug | Standing::Refuted | Standing::Violated => ("bad", "✗"),
        Standing::Proved | Standing::Impossible => ("good", "✓"),
        Standing::Possible => ("asked", "∃"),
        Standing::NotSeen | Standing::Unknown => ("unsure", "?"),
        Standing::Unclaimed => ("plain", "–"),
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

fn caveats(caveats: &[(&str, String)]) -> Markup {
    const LISTED: usize = 16;
    html! {
        @for (label, text) in caveats.iter().take(LISTED) { p.caveat { b { (label) } " " (clipped(text, SENTENCE)) } }
        @if caveats.len() > LISTED { p.caveat { "… and " (counted(caveats.len() - LISTED, "more note")) "." } }
    }
}

/// What limits the findings, and then their faults and hangs.
fn caveats_of<'a>(findings: impl Iterator<Item = &'a Finding> + Clone) -> Vec<(&'static str, String)> {
    let mut caveats = IndexSet::new();
    for finding in findings.clone() {
        let (subject, model) = (&finding.subject, finding.model());
        let cuts = notes::cuts(subject, finding.search.cuts());
        caveats.extend(cuts.into_iter().map(|cut| ("Cut", format!("{model}: {cut}"))));
        caveats
            .extend(finding.interrupted.then(|| ("Partial", format!("It was interrupted under {model}."))));
        caveats.extend(notes::guesses(finding).map(|guesses| ("Guesses", guesses)));
        caveats.extend(notes::compiled(subject).map(|note| ("Compiled", note)));
        caveats
            .extend(notes::width_warnings(subject, finding.allowed()).into_iter().map(|it| ("Warning", it)));
        if finding.run.as_ref().is_some_and(|run| run.engine == super::RunEngine::Threads) {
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

fn machine_of(run: Option<&Run>) -> Option<(u64, &Config)> {
    run.map(|run| (run.seed, &run.config))
}

/// The page of `run` or `allowed`, for one program under at least one model.
pub fn findings(findings: &[Finding], command: &str, finder: &mut Finder) -> String {
    let (first, board) = (&findings[0], Board::new(findings, finder));
    let document = Document {
        subject: &first.subject,
        models: findings.iter().map(Finding::model).collect(),
        facts: comparison::joined_facts(findings),
        conclusions: comparison::joined_conclusions(findings),
        caveats: caveats_of(findings.iter()),
        command,
        machine: machine_of(first.run.as_ref()),
    };
    document.around(&html! {
        (outcomes::section(&board, "Outcomes"))
        (scene::section(&board.traces, "One execution"))
        (cycles::section(findings))
    })
}

/// The page of `trace`, for one program under at least one model.
pub fn traces(traces: &[Trace], command: &str) -> String {
    let first = &traces[0];
    let document = Document {
        subject: &first.subject,
        models: traces.iter().map(Trace::model).collect(),
        facts: if traces.len() == 1 { first.facts() } else { Vec::new() },
        conclusions: traces.iter().map(Trace::conclusion).collect(),
        caveats: Vec::new(),
        command,
        machine: first.iteration().map(|iteration| (iteration.seed, &iteration.config)),
    };
    document.around(&scene::tabs(traces, "The execution"))
}
