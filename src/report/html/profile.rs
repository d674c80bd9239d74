//! The pages of `profile`, and of a `sweep` that studies timing.

use super::document::{Document, MachineSettings};
use super::markup::{LINE, clipped};
use super::plot::{Plot, Quantity, Reading};
use crate::analysis::{Profiled, Study};
use crate::report::numbers::grouped;
use crate::report::profile::{Cells, LEGEND};
use crate::report::sweep::point_text;
use maud::{Markup, html};

fn document<'a>(first: &'a Profiled, all: Vec<&Profiled>, command: &'a str) -> Document<'a> {
    Document {
        subject: &first.subject,
        models: all.iter().map(|it| it.model).collect(),
        facts: first.facts(),
        shows_cores: true,
        conclusions: Vec::new(),
        caveats: Vec::new(),
        command,
        machine: Some(MachineSettings::new(first.machine.seed, &first.machine.config)),
    }
}

/// The page for one program, with a profile for each of at least one model.
pub fn profile(profiles: &[Profiled], command: &str) -> String {
    const SHARED_LINES: usize = 8;
    document(&profiles[0], profiles.iter().collect(), command).around(&html! {
        @for profile in profiles {
            section {
                h2 { "Where the cycles go under " (profile.model) }
                (super::markup::caveats(&profile.notes(SHARED_LINES)))
                h3 { "Cores" } (table(&profile.core_cells()))
                h3 { "Source lines" } (table(&profile.line_cells()))
                h3 { "Variables" } (table(&profile.variable_cells()))
                p.note { "Each figure is a mean for one iteration · " (LEGEND.join(" · ")) }
            }
        }
    })
}

/// The page for one program, with a study for each of at least one model.
pub fn study(studies: &[Study], command: &str) -> String {
    let (values, first) = &studies[0].points[0];
    let point = point_text(&studies[0].keys, values);
    let mut document = document(first, studies.iter().map(|study| &study.points[0].1).collect(), command);
    document.facts = studies[0].facts();
    document.shows_cores = !studies[0].varies_cores();
    document.caveats = studies.iter().flat_map(Study::caveats).collect();
    document.machine = document.machine.map(|machine| MachineSettings { point: Some(&point), ..machine });
    document.around(&html! { @for study in studies { (study_section(study)) } })
}

fn study_section(study: &Study) -> Markup {
    let plot = Plot::new(&study.keys, study.points.iter().map(|(values, _)| &values[..]).collect());
    let figure = |title: &str, read: fn(&Profiled) -> Option<f64>| {
        let reading = |index: usize| Some(Reading { value: read(&study.points[index].1)?, interval: None });
        plot.figure(title, Quantity::Count, &reading)
    };
    html! {
        section.sweep {
            h2 { "The sweep under " (study.points[0].1.model) }
            div.charts {
                @if let Some(label) = study.label() {
                    (figure(&format!("Cycles for each pass of {}", clipped(label, LINE)), |it| it.cycles_per_pass(it.profile.labels.first()?)))
                    (figure("Longest wait for a pass, in cycles", |it| Some(it.profile.labels.first()?.longest_wait as f64)))
                } @else {
                    (figure("Mean cycles", |it| Some(it.mean(it.profile.cycles))))
                }
            }
            @if !plot.has_every_point() { p.note { "Not every point is plotted." } }
            (table(&study.cells()))
        }
    }
}

fn table(Cells { headings, rows }: &Cells) -> Markup {
    const ROWS: usize = 128;
    html! {
        div.scrolls { table.figures {
            thead { tr { @for (index, heading) in headings.iter().enumerate() { th.words[index == 0] { (clipped(heading, LINE)) } } } }
            @for row in rows.iter().take(ROWS) {
                tr { th.words scope="row" { code { (clipped(&row[0], LINE)) } } @for cell in &row[1..] { td { (clipped(cell, LINE)) } } }
            }
        } }
        @if rows.len() > ROWS { p.note { "These are the first " (ROWS) " of " (grouped(rows.len())) ". " code { "--format csv" } " lists them all." } }
    }
}
