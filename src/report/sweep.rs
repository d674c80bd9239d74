//! How rates and cycles move with one or two settings of the machine.

use super::json::{self, CycleFigures, Header, SettingsObject};
use super::numbers::{Rate, grouped};
use super::table::bar;
use super::{Align, Look, Page, Span, Table, csv, notes, style, text};
use crate::analysis::{Finding, Point, Sweep};
use crate::sim::{Cycles, Ending};
use serde::Serialize;
use serde_json::{Map, Value};

/// A point of a sweep or a study, as `buffer.depth=4, cores=2`.
pub(super) fn point_text(keys: &[String], values: &[String]) -> String {
    Vec::from_iter(keys.iter().zip(values).map(|(key, value)| format!("{key}={value}"))).join(", ")
}

/// A point as a JSON object, in which a value is a number or a Boolean if it reads as one.
pub(super) fn point_object(keys: &[String], values: &[String]) -> Map<String, Value> {
    let value = |text: &String| serde_json::from_str(text).unwrap_or_else(|_| Value::from(&**text));
    keys.iter().cloned().zip(values.iter().map(value)).collect()
}

/// A column's heading, and how to read its rate at a point.
type RateColumn = (&'static str, fn(&Point) -> Rate);

impl Point {
    fn rate(&self, seen: Option<crate::sim::Seen>) -> Rate {
        Rate::new(seen.map_or(0, |seen| seen.count), self.finding.iterations())
    }

    /// `None` if the search under `sc` could not tell for some outcome.
    pub fn weak(&self) -> Option<Rate> {
        let weak = |(outcome, seen): (_, crate::sim::Seen)| {
            Some(seen.count * u64::from(self.finding.search.is_weak(outcome)?))
        };
        let hits = self.finding.seen_outcomes().map(weak).sum::<Option<u64>>()?;
        Some(Rate::new(hits, self.finding.iterations()))
    }

    /// Iterations that broke the claim or faulted.
    pub fn failures(&self) -> Rate {
        self.rate(self.finding.failures())
    }

    /// Iterations whose outcome satisfies the condition.
    pub fn satisfying(&self) -> Option<Rate> {
        let condition = &self.finding.subject.program.claim.as_ref()?.condition;
        let holds =
            |ending: &Ending| matches!(ending, Ending::Outcome(outcome) if condition.holds(&outcome.0));
        Some(self.rate(self.finding.seen_where(holds)))
    }

    pub fn timeouts(&self) -> Rate {
        self.rate(self.finding.timeouts())
    }

    pub fn cycles(&self) -> CycleFigures {
        CycleFigures::new(self.finding.run.as_ref().map_or(&Cycles::default(), |run| &run.tally.cycles))
    }
}

#[derive(Serialize)]
struct SweepObject<'a> {
    #[serde(flatten)]
    header: Header<'a>,
    complete: bool,
    interrupted: bool,
    seed: Option<u64>,
    vary: &'a [String],
    points: Vec<PointObject>,
    settings: SettingsObject<'a>,
}

#[derive(Serialize)]
struct PointObject {
    set: Map<String, Value>,
    iterations: u64,
    weak: Option<u64>,
    weak_rate: Option<f64>,
    weak_interval: Option<(f64, f64)>,
    satisfying: Option<u64>,
    failures: u64,
    timeouts: u64,
    outcomes_seen: usize,
    cycles: CycleFigures,
}

impl Sweep {
    pub fn text(&self, look: Look) -> String {
        const BAR_WIDTH: usize = 24;
        let (first, mut page) = (&self.points[0].finding, Page::new(look));
        text::heading(&mut page, &first.subject, first.model().name(), &text::facts(first));
        let mut keys: Vec<_> = self.keys.iter().map(|key| &**key).collect();
        if self.table(&keys, 0).width() > look.width {
            keys = keys.iter().map(|key| key.split_once('.').map_or(*key, |(_, name)| name)).collect();
        }
        let narrowest = self.table(&keys, 0).width() + Table::GAP;
        page.table(self.table(&keys, look.width.saturating_sub(narrowest).min(BAR_WIDTH)));
        let legend = ["weak: iterations with an outcome that sc forbids".into(), "mean, p99: cycles".into()];
        super::histogram::print_legend(&mut page, &legend);
        page.gap();
        text::caveats(&mut page, std::slice::from_ref(&self.points[self.points.len() - 1].finding));
        page.gap();
        text::conclusions(&mut page, self.conclusions());
        text::trace(&mut page, self.decisive());
        page.finish()
    }

    /// The counts of one point would mislead, so the verdict speaks of the search where it can.
    pub fn conclusions(&self) -> Vec<notes::Conclusion> {
        let decisive = self.decisive();
        let searched = Finding { run: None, ..decisive.clone() };
        notes::conclusions(if searched.standing() == decisive.standing() { &searched } else { decisive })
    }

    /// The columns of failures and of timeouts, each only if some point has any.
    pub(super) fn trouble_columns(&self) -> Vec<RateColumn> {
        let mut columns: Vec<RateColumn> = vec![("failing", Point::failures), ("timeout", Point::timeouts)];
        columns.retain(|(_, rate)| self.points.iter().any(|point| rate(point).hits > 0));
        columns
    }

    fn table(&self, keys: &[&str], bar_width: usize) -> Table {
        let optional = self.trouble_columns();
        let headings =
            keys.iter().copied().chain(["mean", "p99"]).chain(optional.iter().map(|(name, _)| *name));
        let headings = headings.chain(["weak", "95% interval"]).map(|heading| (heading, Align::Right));
        let mut table = Table::new(headings.chain([("", Align::Left)]));
        let highest =
            self.points.iter().filter_map(Point::weak).map(Rate::share).fold(f64::MIN_POSITIVE, f64::max);
        for point in &self.points {
            let (cycles, weak) = (point.cycles(), point.weak());
            let figures = [cycles.mean.map(|mean| mean.round() as u64), cycles.p99.map(|cycle| cycle.0)];
            let mut cells: Vec<_> =
                point.values.iter().map(|value| Span::new(value, style::STRONG)).collect();
            cells.extend(figures.map(|figure| Span::plain(figure.map_or("–".into(), grouped))));
            cells.extend(optional.iter().map(|(_, rate)| Span::plain(rate(point).share_text())));
            cells.push(Span::plain(weak.map_or("?".into(), Rate::share_text)));
            cells.extend(weak.into_iter().flat_map(|weak| {
                [
                    Span::faint(weak.interval_text()),
                    Span::new(bar(weak.share() / highest, bar_width), style::CAUTION),
                ]
            }));
            table.push(cells);
        }
        table
    }

    pub fn json(&self) -> String {
        let first = &self.points[0].finding;
        let point = |point: &Point| PointObject {
            set: point_object(&self.keys, &point.values),
            iterations: point.finding.iterations(),
            weak: point.weak().map(|rate| rate.hits),
            weak_rate: point.weak().map(Rate::share),
            weak_interval: point.weak().map(Rate::interval),
            satisfying: point.satisfying().map(|rate| rate.hits),
            failures: point.failures().hits,
            timeouts: point.timeouts().hits,
            outcomes_seen: point.finding.seen_outcomes().count(),
            cycles: point.cycles(),
        };
        json::line(&SweepObject {
            header: Header::new("sweep", &first.subject, first.model(), self.decisive().verdict()),
            complete: first.allowed().is_complete(),
            interrupted: self.points.iter().any(|point| point.finding.interrupted),
            seed: first.run.as_ref().map(|run| run.seed),
            vary: &self.keys,
            points: self.points.iter().map(point).collect(),
            settings: SettingsObject::new(first),
        })
    }

    pub fn csv_header(&self) -> String {
        format!(
            "program,model,{},iterations,seed,weak,weak_rate,weak_low,weak_high,satisfying,failures,timeouts,\
             cycles_min,cycles_mean,cycles_p50,cycles_p99,cycles_max\n",
            self.keys.join(",")
        )
    }

    pub fn csv(&self) -> String {
        csv::rows(self.points.iter().map(|point| {
            let (finding, weak, cycles) = (&point.finding, point.weak(), point.cycles());
            let (low, high) = weak.map(Rate::interval).unzip();
            let hits = |rate: Option<Rate>| csv::optional(rate.map(|rate| rate.hits));
            let cycle = |cycle: Option<crate::sim::Cycle>| csv::optional(cycle.map(|cycle| cycle.0));
            let mut fields = vec![csv::text(&finding.subject.program.name), finding.model().to_string()];
            fields.extend(point.values.iter().cloned());
            fields.extend([
                finding.iterations().to_string(),
                csv::optional(finding.run.as_ref().map(|run| run.seed)),
            ]);
            fields.push(hits(weak));
            fields.extend([weak.map(Rate::share), low, high].map(csv::optional));
            fields.extend([point.satisfying(), Some(point.failures()), Some(point.timeouts())].map(hits));
            fields.extend([cycle(cycles.min), csv::optional(cycles.mean)]);
            fields.extend([cycles.p50, cycles.p99, cycles.max].map(cycle));
            fields
        }))
    }
}
