//! How long the iterations took, and where the cycles went.

use crate::analysis::{Finding, Run};
use crate::report::numbers::{Rate, grouped};
use maud::{Markup, html};

const BINS: u64 = 60;
const WIDTH: f64 = 420.0;
const TOP: f64 = 32.0;
const BASE: f64 = 132.0;

/// The horizontal axis. All models share it, so that their charts can be compared.
#[derive(Clone, Copy)]
struct CycleAxis {
    start: u64,
    /// The cycles in one bin.
    step: u64,
}

impl CycleAxis {
    fn end(self) -> u64 {
        self.start + BINS * self.step
    }

    fn x(self, cycles: u64) -> f64 {
        WIDTH * (cycles.min(self.end()) - self.start) as f64 / (BINS * self.step) as f64
    }
}

pub fn section(findings: &[Finding]) -> Markup {
    let runs: Vec<_> =
        findings.iter().filter_map(|finding| Some((finding.model(), finding.run.as_ref()?))).collect();
    let quantiles =
        |share| runs.iter().filter_map(move |(_, run)| run.tally.cycles.quantile(share)).map(|it| it.0);
    let Some((start, end)) = quantiles(0.0).min().zip(quantiles(0.995).max()) else { return html! {} };
    let axis = CycleAxis { start, step: (end - start) / (BINS - 1) + 1 };
    html! {
        section #cycles {
            h2 { "Cycles per iteration" }
            div.charts {
                @for (model, run) in &runs {
                    figure { @if runs.len() > 1 { h3 { (model) } } (chart(run, axis)) }
                    @if runs.len() == 1 { figure { (spending(run)) } }
                }
            }
        }
    }
}

fn chart(run: &Run, axis: CycleAxis) -> Markup {
    let cycles = &run.tally.cycles;
    let (Some(mean), Some((least, most))) = (cycles.mean(), cycles.range) else {
        return html! { p.note { "No iteration finished." } };
    };
    let mut bins = [0; BINS as usize];
    for (&value, &count) in &cycles.buckets {
        bins[(value.saturating_sub(axis.start) / axis.step).min(BINS - 1) as usize] += count;
    }
    let tallest = bins.into_iter().max().unwrap_or(1) as f64;
    let width = WIDTH / BINS as f64;
    let marks = [("p50", 0.5, 11), ("p99", 0.99, 25)]
        .map(|(name, share, y)| (name, cycles.quantile(share).unwrap_or(most).0, y));
    html! {
        svg.chart viewBox={ "-4 0 " (WIDTH + 8.0) " " (BASE + 20.0) } role="img" aria-label="The distribution of cycles per iteration" {
            @for (index, count) in bins.into_iter().enumerate().filter(|&(_, count)| count > 0) {
                @let (from, height) = (axis.start + index as u64 * axis.step, ((BASE - TOP) * count as f64 / tallest).max(1.0).round());
                rect x=(index as f64 * width) y=(BASE - height) width=(width - 1.0) height=(height) {
                    title { "from " (grouped(from)) " cycles: " (grouped(count)) }
                }
            }
            path.rule d={ "M0 " (BASE) "H" (WIDTH) } {}
            @for (name, value, y) in marks {
                @let x = axis.x(value.max(axis.start)).round();
                @let (anchor, nudge) = if x > WIDTH * 0.7 { ("end", -4.0) } else { ("start", 4.0) };
                path.marker d={ "M" (x) " " (y - 9) "V" (BASE) } {}
                text x=(x + nudge) y=(y) text-anchor=(anchor) { (name) " " (grouped(value)) }
            }
            text x="0" y=(BASE + 16.0) { (grouped(axis.start)) }
            text x=(WIDTH / 2.0) y=(BASE + 16.0) text-anchor="middle" { (grouped(axis.start + BINS / 2 * axis.step)) }
            text x=(WIDTH) y=(BASE + 16.0) text-anchor="end" { (grouped(axis.end())) @if most.0 >= axis.end() { " or more" } }
        }
        figcaption { "min " (grouped(least.0)) " · mean " (grouped(mean.round() as u64)) " · max " (grouped(most.0)) }
    }
}

fn spending(run: &Run) -> Markup {
    let spent = &run.tally.spent;
    let causes = [
        ("pipeline", spent.pipeline()),
        ("cache misses", spent.miss),
        ("barriers", spent.barrier),
        ("buffer full", spent.buffer_full),
        ("long stalls", spent.stall),
    ];
    html! {
        table.spending {
            @for (name, cycles) in causes {
                @let percent = format!("{:.1}%", 100.0 * Rate::new(cycles, spent.total).share());
                tr.plain {
                    th scope="row" { (name) } td.number { (percent) }
                    td.plot { div.track { span.bar style={ "width:" (percent) } {} } }
                }
            }
        }
        figcaption { "Where the cores' cycles went" }
    }
}
