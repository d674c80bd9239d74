//! The page of `sweep`: plots of the weak rate and the cycles against the settings.

use super::board::Board;
use super::{Document, Finder, NAME, caveats_of, clipped, machine_of, outcomes, scene};
use crate::report::numbers::{Rate, counted, grouped};
use crate::report::{Point, Sweep, text};
use indexmap::IndexSet;
use maud::{Markup, html};

/// For one program, with a sweep for each of at least one model.
pub fn sweep(sweeps: &[Sweep], command: &str, finder: &mut Finder) -> String {
    let first = &sweeps[0].points[0].finding;
    let points = sweeps.iter().flat_map(|sweep| sweep.points.iter().map(move |point| (sweep, point)));
    let (sweep, weakest) = points
        .clone()
        .max_by_key(|(_, point)| point.weak().map(|rate| rate.hits))
        .expect("a sweep has a point");
    let board = Board::new(std::slice::from_ref(&weakest.finding), finder);
    let settings: Vec<_> =
        sweep.keys.iter().zip(&weakest.values).map(|(key, value)| format!("{key}={value}")).collect();
    let title = format!("Outcomes under {} at {}", weakest.finding.model(), settings.join(", "));
    let document = Document {
        subject: &first.subject,
        models: sweeps.iter().map(|sweep| sweep.decisive().model()).collect(),
        facts: text::facts(first),
        conclusions: sweeps.iter().flat_map(Sweep::conclusions).collect(),
        caveats: caveats_of(sweeps.iter().filter_map(|sweep| Some(&sweep.points.last()?.finding))),
        command,
        machine: machine_of(first.run.as_ref()),
    };
    document.around(&html! {
        @for sweep in sweeps { (section(sweep)) }
        (outcomes::section(&board, &title))
        (scene::section(&board.traces, "One execution"))
    })
}

/// The key with more values runs along the axis, and the other has a line for each value.
struct Plot<'a> {
    sweep: &'a Sweep,
    across: usize,
    ticks: IndexSet<&'a str>,
    series: IndexSet<Option<&'a str>>,
}

/// A value, and the ends of its interval.
type Reading = (f64, Option<(f64, f64)>);

const MARKERS: [&str; 6] = ["●", "■", "▲", "◆", "▼", "✚"];
const LEFT: f64 = 62.0;
const RIGHT: f64 = 410.0;
const TOP: f64 = 10.0;
const BASE: f64 = 190.0;

impl<'a> Plot<'a> {
    const TICKS: usize = 64;

    fn new(sweep: &'a Sweep) -> Self {
        let values =
            |key: usize| sweep.points.iter().map(|point| &*point.values[key]).collect::<IndexSet<_>>();
        let across = (0..sweep.keys.len()).rev().max_by_key(|&key| values(key).len()).unwrap_or(0);
        let series = sweep.points.iter().map(|point| point.values.get(1 - across).map(|it| &**it)).collect();
        Self {
            sweep,
            across,
            ticks: thinned(values(across), Self::TICKS),
            series: thinned(series, MARKERS.len()),
        }
    }

    fn x(&self, tick: usize) -> f64 {
        (LEFT + (RIGHT - LEFT) * (tick as f64 + 0.5) / self.ticks.len() as f64).round()
    }

    fn line(&self, series: Option<&str>, read: &dyn Fn(&Point) -> Option<Reading>) -> Vec<(f64, Reading)> {
        let points = self
            .sweep
            .points
            .iter()
            .filter(|point| point.values.get(1 - self.across).map(|it| &**it) == series);
        let placed = |point: &Point| {
            Some((self.x(self.ticks.get_index_of(&*point.values[self.across])?), read(point)?))
        };
        points.filter_map(placed).take(Self::TICKS).collect()
    }

    fn figure(&self, title: &str, unit: &str, read: &dyn Fn(&Point) -> Option<Reading>) -> Markup {
        let lines: Vec<_> = self.series.iter().map(|&series| self.line(series, read)).collect();
        let highest = lines
            .iter()
            .flatten()
            .map(|(_, (value, ends))| ends.map_or(*value, |ends| ends.1))
            .fold(1e-9, f64::max);
        let magnitude = 10f64.powf((highest / 4.0).log10().floor());
        let step = [1.0, 2.0, 5.0].into_iter().find(|step| 4.0 * step * magnitude >= highest).unwrap_or(10.0)
            * magnitude;
        let (rules, decimals) = ((highest / step).ceil(), (-step.log10().floor()).max(0.0) as usize);
        let y = |value: f64| (10.0 * (BASE - (BASE - TOP) * value / (rules * step))).round() / 10.0;
        html! {
            figure {
                h3 { (title) }
                svg.chart viewBox={ "0 0 " (RIGHT + 10.0) " " (BASE + 38.0) } role="img" aria-label=(title) {
                    @for value in (0..=rules as u32).map(|rule| f64::from(rule) * step) {
                        path.rule d={ "M" (LEFT) " " (y(value)) "H" (RIGHT) } {}
                        text x=(LEFT - 6.0) y=(y(value) + 4.0) text-anchor="end" { (format!("{value:.decimals$}{unit}")) }
                    }
                    @for (tick, name) in self.ticks.iter().enumerate().step_by(self.ticks.len().div_ceil(8)) {
                        text x=(self.x(tick)) y=(BASE + 17.0) text-anchor="middle" { (clipped(name, 8)) }
                    }
                    text x=((LEFT + RIGHT) / 2.0) y=(BASE + 34.0) text-anchor="middle" { (self.sweep.keys[self.across]) }
                    @for (index, line) in lines.iter().enumerate() {
                        g class={ "series s" (index) } {
                            polyline points={ @for (x, (value, _)) in line { (x) "," (y(*value)) " " } } {}
                            @for (x, (value, ends)) in line {
                                @if let Some((low, high)) = ends { path d={ "M" (x) " " (y(*low)) "V" (y(*high)) } {} }
                                text x=(x) y=(y(*value)) { (MARKERS[index]) }
                            }
                        }
                    }
                }
            }
        }
    }
}

/// At most `limit` of them, evenly spread.
fn thinned<T: std::hash::Hash + Eq>(all: IndexSet<T>, limit: usize) -> IndexSet<T> {
    let stride = all.len().div_ceil(limit).max(1);
    all.into_iter().step_by(stride).collect()
}

fn section(sweep: &Sweep) -> Markup {
    let plot = Plot::new(sweep);
    let percent =
        |rate: Rate| (100.0 * rate.share(), Some((100.0 * rate.interval().0, 100.0 * rate.interval().1)));
    html! {
        section.sweep {
            h2 { "The sweep under " (sweep.decisive().model()) }
            div.charts {
                (plot.figure("Iterations with a weak outcome", "%", &|point| point.weak().map(percent)))
                (plot.figure("Mean cycles", "", &|point| Some((point.cycles().mean?, None))))
            }
            p.legend {
                @for (index, value) in plot.series.iter().flatten().enumerate() {
                    span class={ "series s" (index) } { (MARKERS[index]) " " (sweep.keys[1 - plot.across]) "=" (clipped(value, NAME)) } " "
                }
                @if plot.ticks.len() * plot.series.len() < sweep.points.len() { span { "Not every point is plotted." } }
            }
            (table(sweep))
        }
    }
}

fn table(sweep: &Sweep) -> Markup {
    const ROWS: usize = 128;
    let number = |figure: Option<u64>| figure.map_or("–".into(), grouped);
    html! {
        details open[sweep.points.len() <= 16] {
            summary { (counted(sweep.points.len(), "point")) }
            div.scrolls { table.figures {
                thead { tr {
                    @for key in &sweep.keys { th { (key) } }
                    @for name in ["weak", "95% interval", "failing", "timeout", "mean cycles", "p99"] { th { (name) } }
                } }
                @for point in sweep.points.iter().take(ROWS) {
                    tr {
                        @for value in &point.values { th scope="row" { (clipped(value, NAME)) } }
                        td { (point.weak().map_or("?".into(), Rate::share_text)) }
                        td.faint { (point.weak().map(Rate::interval_text).unwrap_or_default()) }
                        td { (point.failures().share_text()) }
                        td { (point.timeouts().share_text()) }
                        td { (number(point.cycles().mean.map(|mean| mean.round() as u64))) }
                        td { (number(point.cycles().p99.map(|cycle| cycle.0))) }
                    }
                }
            } }
            @if sweep.points.len() > ROWS { p.note { "These are the first " (ROWS) ". " code { "--format csv" } " lists them all." } }
        }
    }
}
