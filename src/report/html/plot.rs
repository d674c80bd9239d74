//! Line plots of a sweep. The cores, or else the setting with more values, runs along the horizontal axis, and the
//! other has a line for each of its values.

use super::markup::{NAME, clipped};
use crate::analysis::Study;
use crate::report::numbers::{listed, rate_unit};
use indexmap::IndexSet;
use maud::{Markup, html};

/// One for each line. They are hollow, so that a marker shows the one beneath it.
const MARKERS: [&str; 6] = ["○", "□", "△", "◇", "▽", "+"];
/// The most points on one line.
const POINTS: usize = 64;

// The edges of the plotted area, in SVG units.
const LEFT: f64 = 68.0;
const RIGHT: f64 = 410.0;
const TOP: f64 = 10.0;
const BASE: f64 = 190.0;

pub struct Plot<'a> {
    keys: &'a [String],
    /// The value of each key at each point.
    points: Vec<&'a [String]>,
    /// The index of the setting on the horizontal axis.
    across: usize,
    axis: SettingAxis<'a>,
    /// The values of the other setting, or a single `None` if only one varies.
    series: Vec<Option<&'a str>>,
}

/// What a plot's vertical axis measures.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quantity {
    /// A fraction of the iterations.
    Share,
    Count,
}

/// The value of one point, and the ends of its confidence interval.
#[derive(Clone, Copy)]
pub struct Reading {
    pub value: f64,
    pub interval: Option<(f64, f64)>,
}

/// One line as it is drawn, with each series that would be drawn in the same place.
struct Curve<'a> {
    series: Vec<Option<&'a str>>,
    points: Vec<(f64, Reading)>,
}

/// The horizontal axis. Numbers are placed to scale, and words at even distances.
struct SettingAxis<'a> {
    /// Each value with its position, from left to right.
    ticks: Vec<(&'a str, f64)>,
    is_logarithmic: bool,
}

impl<'a> SettingAxis<'a> {
    fn new(values: Vec<&'a str>) -> Self {
        const INSET: f64 = 18.0;
        let numbers: Option<Vec<f64>> = values.iter().map(|value| number(value)).collect();
        let is_logarithmic = numbers.as_deref().is_some_and(is_geometric);
        let coordinates = match numbers {
            Some(numbers) if is_logarithmic => numbers.into_iter().map(f64::ln).collect(),
            Some(numbers) => numbers,
            None => (0..values.len()).map(|index| index as f64).collect(),
        };
        let (least, span) = (coordinates[0], coordinates[coordinates.len() - 1] - coordinates[0]);
        let position = |coordinate: f64| {
            let fraction = if span > 0.0 { (coordinate - least) / span } else { 0.5 };
            tenths(LEFT + INSET + (RIGHT - LEFT - 2.0 * INSET) * fraction)
        };
        Self {
            ticks: values.into_iter().zip(coordinates.into_iter().map(position)).collect(),
            is_logarithmic,
        }
    }

    /// The ticks that have room for a label.
    fn labels(&self) -> Vec<(String, f64)> {
        const CHARACTER_WIDTH: f64 = 8.0;
        let mut labels: Vec<_> = self.ticks.iter().map(|&(value, x)| (clipped(value, 8), x)).collect();
        labels.dedup_by(|next, kept| {
            next.1 - kept.1 < CHARACTER_WIDTH * ((next.0.len() + kept.0.len()) as f64 / 2.0 + 1.0)
        });
        labels
    }
}

/// The vertical axis, from zero to a round number.
struct ValueAxis {
    step: f64,
    steps: u32,
    /// What a value is multiplied by for its label, and the label's suffix.
    unit: (f64, &'static str),
}

impl ValueAxis {
    fn new(highest: f64, quantity: Quantity) -> Self {
        let highest = if highest > 0.0 { highest } else { 1.0 };
        let magnitude = 10f64.powf((highest / 4.0).log10().floor());
        let factor = [1.0, 2.0, 5.0].into_iter().find(|factor| 4.0 * factor * magnitude >= highest);
        let step = factor.unwrap_or(10.0) * magnitude;
        let (exponent, name) = if quantity == Quantity::Share { rate_unit(highest) } else { (0, "") };
        Self { step, steps: (highest / step).ceil() as u32, unit: (10f64.powi(exponent), name) }
    }

    fn y(&self, value: f64) -> f64 {
        tenths(BASE - (BASE - TOP) * value / (f64::from(self.steps) * self.step))
    }

    fn labels(&self) -> impl Iterator<Item = (String, f64)> {
        let (scale, name) = self.unit;
        let decimals = (-((self.step * scale).log10() + 1e-9).floor()).max(0.0) as usize;
        let values = (0..=self.steps).map(|index| f64::from(index) * self.step);
        values.map(move |value| (format!("{:.decimals$}{name}", value * scale), self.y(value)))
    }
}

impl<'a> Plot<'a> {
    pub fn new(keys: &'a [String], points: Vec<&'a [String]>) -> Self {
        let rank = |&key: &usize| (keys[key] == Study::CORES, values(&points, key).len());
        let across = (0..keys.len()).rev().max_by_key(rank).unwrap_or(0);
        let series = match keys.len() {
            1 => vec![None],
            _ => thinned(values(&points, 1 - across), MARKERS.len()).into_iter().map(Some).collect(),
        };
        Self {
            keys,
            across,
            axis: SettingAxis::new(thinned(values(&points, across), POINTS)),
            series,
            points,
        }
    }

    pub fn has_every_point(&self) -> bool {
        self.axis.ticks.len() * self.series.len() >= self.points.len()
    }

    fn points(&self, series: Option<&str>, read: &dyn Fn(usize) -> Option<Reading>) -> Vec<(f64, Reading)> {
        let is_at = |point: &[String], tick: &str| {
            point[self.across] == tick && series.is_none_or(|it| point[1 - self.across] == it)
        };
        let placed = |&(tick, x)| Some((x, read(self.points.iter().position(|point| is_at(point, tick))?)?));
        self.axis.ticks.iter().filter_map(placed).collect()
    }

    /// Plots what `read` gives for the index of each point.
    pub fn figure(&self, title: &str, quantity: Quantity, read: &dyn Fn(usize) -> Option<Reading>) -> Markup {
        let curve = |&series| Curve { series: vec![series], points: self.points(series, read) };
        let curves: Vec<_> = self.series.iter().map(curve).filter(|curve| !curve.points.is_empty()).collect();
        let top = |(_, reading): &(f64, Reading)| reading.interval.map_or(reading.value, |(_, high)| high);
        let highest = curves.iter().flat_map(|curve| &curve.points).map(top).fold(0.0, f64::max);
        let vertical = ValueAxis::new(highest, quantity);
        let (curves, y) = (merged(curves, &vertical), |value| vertical.y(value));
        html! {
            figure {
                h3 { (title) }
                svg.chart viewBox={ "0 0 " (RIGHT + 10.0) " " (BASE + 42.0) } role="img" aria-label=(title) {
                    @for (label, y) in vertical.labels() {
                        path.rule d={ "M" (LEFT) " " (y) "H" (RIGHT) } {}
                        text x=(LEFT - 6.0) y=(y + 4.0) text-anchor="end" { (label) }
                    }
                    @for (label, x) in self.axis.labels() {
                        text.tick x=(x) y=(BASE + 20.0) text-anchor="middle" { (label) }
                    }
                    text x=((LEFT + RIGHT) / 2.0) y=(BASE + 37.0) text-anchor="middle" {
                        (self.keys[self.across]) @if self.axis.is_logarithmic { " (log scale)" }
                    }
                    @for (index, Curve { points, .. }) in curves.iter().enumerate() {
                        g class={ "series s" (index) } {
                            polyline points={ @for (x, reading) in points { (x) "," (y(reading.value)) " " } } {}
                            @for (x, Reading { value, interval }) in points {
                                @if let Some((low, high)) = interval { path d={ "M" (x) " " (y(*low)) "V" (y(*high)) } {} }
                                text x=(x) y=(y(*value)) { (MARKERS[index]) }
                            }
                        }
                    }
                }
                (self.legend(&curves))
            }
        }
    }

    fn legend(&self, curves: &[Curve]) -> Markup {
        html! {
            figcaption.legend {
                @if curves.is_empty() { "This is not known at any point." }
                @for (index, Curve { series, .. }) in curves.iter().enumerate().filter(|_| self.keys.len() > 1) {
                    span class={ "series s" (index) } {
                        (MARKERS[index]) " " (self.keys[1 - self.across]) "="
                        (listed(series.iter().flatten().map(|value| clipped(value, NAME))))
                        @if series.len() > 1 { " (the lines coincide)" }
                    }
                    " "
                }
            }
        }
    }
}

/// Joins curves that are too close everywhere to be told apart, so that the legend can say so.
fn merged<'a>(curves: Vec<Curve<'a>>, vertical: &ValueAxis) -> Vec<Curve<'a>> {
    const LINE_WIDTH: f64 = 1.5;
    let is_near = |(a, b): (&(f64, Reading), &(f64, Reading))| {
        a.0 == b.0 && (vertical.y(a.1.value) - vertical.y(b.1.value)).abs() < LINE_WIDTH
    };
    let mut distinct: Vec<Curve> = Vec::new();
    for curve in curves {
        let coincides = |other: &&mut Curve| {
            other.points.len() == curve.points.len() && other.points.iter().zip(&curve.points).all(is_near)
        };
        match distinct.iter_mut().find(coincides) {
            Some(other) => other.series.extend(curve.series),
            None => distinct.push(curve),
        }
    }
    distinct
}

fn number(value: &str) -> Option<f64> {
    value.parse().ok().filter(|number: &f64| number.is_finite())
}

fn tenths(coordinate: f64) -> f64 {
    (10.0 * coordinate).round() / 10.0
}

/// The distinct values of one setting, in ascending order.
fn values<'a>(points: &[&'a [String]], key: usize) -> Vec<&'a str> {
    let mut values: IndexSet<_> = points.iter().map(|point| &*point[key]).collect();
    let magnitude = |value| number(value).unwrap_or(f64::INFINITY);
    values.sort_by(|a, b| magnitude(a).total_cmp(&magnitude(b)).then(a.cmp(b)));
    values.into_iter().collect()
}

/// Whether ascending `numbers` span a wide range, and lie more evenly on a log scale than on a linear one.
fn is_geometric(numbers: &[f64]) -> bool {
    let &[first, _, .., last] = numbers else { return false };
    let widest_gap = |scale: fn(f64) -> f64| {
        let gaps = numbers.windows(2).map(|pair| scale(pair[1]) - scale(pair[0]));
        gaps.fold(0.0, f64::max) / (scale(last) - scale(first))
    };
    first > 0.0 && last >= 16.0 * first && widest_gap(f64::ln) < widest_gap(|number| number)
}

/// At most `limit` of `all`, evenly spread, with the first and the last among them.
fn thinned(all: Vec<&str>, limit: usize) -> Vec<&str> {
    if all.len() <= limit {
        return all;
    }
    (0..limit).map(|index| all[index * (all.len() - 1) / (limit - 1)]).collect()
}
