//! The page of `sweep`: plots of the weak rate and the cycles against the settings.

use super::document::{Document, MachineSettings, caveats_of};
use super::endings::{EndingTable, Finder};
use super::markup::{NAME, clipped};
use super::plot::{Plot, Quantity, Reading};
use super::{outcomes, traces};
use crate::analysis::Sweep;
use crate::report::numbers::{Rate, counted, grouped};
use crate::report::sweep::point_text;
use crate::report::text;
use maud::{Markup, html};
use std::cmp::Reverse;

/// The page for one program, with a sweep for each of at least one model. Its outcomes, executions
/// and settings are all of one point: that with the most failures, or else the most weak outcomes.
pub fn sweep(sweeps: &[Sweep], command: &str, finder: &mut Finder) -> String {
    let points = sweeps.iter().flat_map(|sweep| sweep.points.iter().map(move |point| (sweep, point)));
    let (sweep, shown) = points
        .min_by_key(|(_, point)| Reverse((point.failures().hits, point.weak().map(|rate| rate.hits))))
        .expect("a sweep has a point");
    let finding = &shown.finding;
    let table = EndingTable::new(std::slice::from_ref(finding), finder);
    let settings = point_text(&sweep.keys, &shown.values);
    let document = Document {
        shows_cores: true,
        subject: &finding.subject,
        models: sweeps.iter().map(|sweep| sweep.decisive().model()).collect(),
        facts: text::facts(&sweeps[0].points[0].finding),
        conclusions: sweeps.iter().flat_map(Sweep::conclusions).collect(),
        caveats: caveats_of(sweeps.iter().filter_map(|sweep| Some(&sweep.points.last()?.finding))),
        command,
        machine: MachineSettings::of(finding)
            .map(|machine| MachineSettings { point: Some(&settings), ..machine }),
    };
    document.around(&html! {
        @for sweep in sweeps { (section(sweep)) }
        (outcomes::section(&table, &format!("Outcomes under {} at {settings}", finding.model())))
        (traces::section(&table.traces, &format!("One execution at {settings}")))
    })
}

fn section(sweep: &Sweep) -> Markup {
    let plot = Plot::new(&sweep.keys, sweep.points.iter().map(|point| &point.values[..]).collect());
    // The interval of a rate of zero says only how long the run was, and would be taken for a bar.
    let weak = |index: usize| {
        sweep.points[index]
            .weak()
            .map(|rate| Reading { value: rate.share(), interval: (rate.hits > 0).then(|| rate.interval()) })
    };
    let cycles = |index: usize| Some(Reading { value: sweep.points[index].cycles().mean?, interval: None });
    let is_never_weak = sweep.points.iter().all(|point| point.weak().is_some_and(|rate| rate.hits == 0));
    html! {
        section.sweep {
            h2 { "The sweep under " (sweep.decisive().model()) }
            div.charts {
                (plot.figure("Iterations with a weak outcome", Quantity::Share, &weak))
                (plot.figure("Mean cycles", Quantity::Count, &cycles))
            }
            p.note {
                @if is_never_weak { "No iteration had a weak outcome." }
                @else { "A whisker spans the 95% interval of a rate above zero." }
                @if !plot.has_every_point() { " Not every point is plotted." }
            }
            (table(sweep))
        }
    }
}

fn table(sweep: &Sweep) -> Markup {
    const ROWS: usize = 128;
    let number = |figure: Option<u64>| figure.map_or("–".into(), grouped);
    let rates = sweep.trouble_columns();
    html! {
        details open[sweep.points.len() <= 16] {
            summary { (counted(sweep.points.len(), "point")) }
            div.scrolls { table.figures {
                thead { tr {
                    @for key in &sweep.keys { th { @for part in key.split_inclusive('.') { (part) wbr; } } }
                    @for name in rates.iter().map(|(name, _)| name).chain(&["weak", "95% interval", "mean cycles", "p99"]) { th { (name) } }
                } }
                @for point in sweep.points.iter().take(ROWS) {
                    tr {
                        @for value in &point.values { th scope="row" { (clipped(value, NAME)) } }
                        @for (_, rate) in &rates { td { (rate(point).share_text()) } }
                        td { (point.weak().map_or("?".into(), Rate::share_text)) }
                        td.faint { (point.weak().map(Rate::interval_text).unwrap_or_default()) }
                        td { (number(point.cycles().mean.map(|mean| mean.round() as u64))) }
                        td { (number(point.cycles().p99.map(|cycle| cycle.0))) }
                    }
                }
            } }
            @if sweep.points.len() > ROWS { p.note { "These are the first " (ROWS) ". " code { "--format csv" } " lists them all." } }
        }
    }
}
