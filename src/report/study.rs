//! How cycles move with the cores, a macro or a setting of the machine.

use super::json::{self, BareHeader, CycleFigures};
use super::numbers::{counted, grouped};
use super::profile::{Cells, figure};
use super::sweep::{point_object, point_text};
use super::table::bar;
use super::{Align, Look, Page, Span, Table, csv, style, text};
use crate::analysis::{Profiled, Study};
use serde_json::{Value, json};

impl Study {
    fn first(&self) -> &Profiled {
        &self.points[0].1
    }

    pub fn facts(&self) -> Vec<String> {
        let machine = &self.first().machine;
        vec![format!("seed {}", machine.seed), format!("machine {}", machine.name)]
    }

    /// The caveats of each point, after its values.
    pub fn caveats(&self) -> Vec<(&'static str, String)> {
        let of_point = |(values, profile): &(Vec<String>, Profiled)| {
            let point = point_text(&self.keys, values);
            profile.caveats().into_iter().map(move |(label, text)| (label, format!("At {point}: {text}")))
        };
        self.points.iter().flat_map(of_point).collect()
    }

    /// The figure that the study is about: cycles for each pass if there is a label, and otherwise in all.
    fn cost(&self, profile: &Profiled) -> Option<f64> {
        match self.label() {
            Some(_) => profile.cycles_per_pass(&profile.profile.labels[0]),
            None => Some(profile.mean(profile.profile.cycles)),
        }
    }

    pub fn cells(&self) -> Cells {
        let more =
            if self.label().is_some() { &["fairness", "longest wait", "cycles a pass"][..] } else { &[] };
        let headings =
            self.keys.iter().map(|key| &**key).chain(["iterations", "cycles"]).chain(more.iter().copied());
        let row = |(values, profile): &(Vec<String>, Profiled)| {
            let mut row = values.clone();
            row.extend([grouped(profile.profile.iterations), figure(profile.mean(profile.profile.cycles))]);
            if let Some(passes) = self.label().and(profile.profile.labels.first()) {
                row.push(passes.fairness().map_or("–".into(), |index| format!("{index:.2}")));
                row.extend([grouped(passes.longest_wait), self.cost(profile).map_or("–".into(), figure)]);
            }
            if profile.timeouts() > 0 && !profile.subject.program.is_endless {
                row[self.keys.len() + 1].insert_str(0, "timeout: ");
            }
            row
        };
        Cells { headings: headings.map(String::from).collect(), rows: self.points.iter().map(row).collect() }
    }

    pub fn text(&self, look: Look) -> String {
        const BAR_WIDTH: usize = 24;
        const CAVEATS: usize = 8;
        let (first, mut page) = (self.first(), Page::new(look));
        let title = format!("{} under {}", first.subject.source.path, first.model);
        let cores = (!self.varies_cores()).then(|| counted(first.subject.program.cores.len(), "core"));
        let facts: Vec<_> = cores.into_iter().chain(self.facts()).collect();
        text::title(&mut page, title, &facts);
        page.gap();
        let costs: Vec<_> =
            self.points.iter().map(|(_, profile)| self.cost(profile).unwrap_or(0.0)).collect();
        let (highest, cells) = (costs.iter().copied().fold(f64::MIN_POSITIVE, f64::max), self.cells());
        let table = |bar_width| {
            let headings = cells.headings.iter().map(|heading| (&**heading, Align::Right));
            let mut table = Table::new(headings.chain([("", Align::Left)]));
            for (row, cost) in cells.rows.iter().zip(&costs) {
                let (values, figures) = row.split_at(self.keys.len());
                let values = values.iter().map(|value| Span::new(value, style::STRONG));
                let drawn = Span::new(bar(cost / highest, bar_width), style::BAR);
                table.push(values.chain(figures.iter().map(Span::plain)).chain([drawn]));
            }
            table
        };
        page.table(table(look.width.saturating_sub(table(0).width() + Table::GAP).min(BAR_WIDTH)));
        let span = if first.has_region() { "from `!@ begin` to `!@ end`" } else { "of one iteration" };
        let pass = self.label().map(|label| format!("a pass: any core comes to {label}"));
        let legend: Vec<_> = [format!("cycles: the mean {span}")].into_iter().chain(pass).collect();
        super::histogram::print_legend(&mut page, &legend);
        page.gap();
        let caveats = self.caveats();
        caveats.iter().take(CAVEATS).for_each(|(label, text)| page.labelled(label, text));
        if let Some(more @ 1..) = caveats.len().checked_sub(CAVEATS) {
            page.labelled("", format!("… and {}", counted(more, "more note")));
        }
        page.finish().trim_end().to_owned() + "\n"
    }

    pub fn json(&self) -> String {
        let first = self.first();
        let point = |(values, profile): &(Vec<String>, Profiled)| {
            json!({
                "set": point_object(&self.keys, values),
                "iterations": profile.profile.iterations, "failures": profile.failures(), "timeouts": profile.timeouts(),
                "cycles": CycleFigures::new(&profile.profile.tally.cycles),
                "region_cycles": profile.has_region().then(|| profile.mean(profile.profile.cycles)),
                "labels": profile.passes_json(),
            })
        };
        let rest = json!({
            "interrupted": self.points.iter().any(|(_, profile)| profile.interrupted), "seed": first.machine.seed,
            "vary": self.keys, "points": self.points.iter().map(point).collect::<Value>(),
            "settings": json::machine_settings(&first.machine),
        });
        json::line(&BareHeader::new("sweep", &first.subject, first.model, rest))
    }

    pub fn csv_header(&self) -> String {
        format!(
            "program,model,{},iterations,seed,failures,timeouts,cycles_mean,label,passes,cycles_per_pass,fairness,\
             longest_wait\n",
            self.keys.join(",")
        )
    }

    pub fn csv(&self) -> String {
        csv::rows(self.points.iter().map(|(values, profile)| {
            let (label, passes) = profile.passes().next().unzip();
            let mut fields = vec![csv::text(&profile.subject.program.name), profile.model.to_string()];
            fields.extend(values.iter().map(|value| csv::text(value)));
            let counts =
                [profile.profile.iterations, profile.machine.seed, profile.failures(), profile.timeouts()];
            fields.extend(counts.map(|count| count.to_string()));
            fields.extend([
                profile.mean(profile.profile.cycles).to_string(),
                csv::optional(label.map(csv::text)),
            ]);
            fields.push(csv::optional(passes.map(|it| profile.mean(it.total()))));
            fields.push(csv::optional(passes.and_then(|it| profile.cycles_per_pass(it))));
            fields.push(csv::optional(passes.and_then(|it| it.fairness())));
            fields.push(csv::optional(passes.map(|it| it.longest_wait)));
            fields
        }))
    }
}
