//! A fitted machine: its file of settings, and how near to the hardware it comes.

use super::numbers::counted;
use super::{Align, Look, Page, Span, Table, csv, json, printable, text};
use crate::analysis::{Distances, Fit, FittedTest};
use serde_json::json;

const HARNESS: [&str; 2] = [
    "These settings also stand in for the test harness, such as how it starts its threads and where",
    "it puts the variables. They are not the chip's latencies, so do not read cycles from them.",
];

fn set_name(is_held_out: bool) -> &'static str {
    if is_held_out { "held out" } else { "fitted" }
}

impl Fit {
    /// Each setting with its starting value and its fitted one.
    fn settings(&self) -> impl Iterator<Item = (String, String, String)> {
        let pairs = self.start.config.settings().into_iter().zip(self.config.settings());
        pairs.map(|((key, before), (_, after))| (key, before, after))
    }

    fn summary(&self, is_held_out: bool) -> String {
        let Some((count, Distances { before, after, uniform })) = self.mean(is_held_out) else {
            return "No test was held out, so nothing shows whether the fit carries over.".into();
        };
        let tests = format!(
            "{} that it was {}fitted to",
            counted(count, "test"),
            if is_held_out { "not " } else { "" }
        );
        format!("On {tests}: {after:.2}, from {before:.2} at the start. A uniform guess has {uniform:.2}.")
    }

    /// The file for `--config`, with every setting.
    pub fn toml(&self) -> String {
        let about = [
            format!("Fitted by `simcpu fit` to {} under {}.", printable(&self.log), self.model),
            "The mean total variation distance from the hardware's frequencies:".into(),
            self.summary(false),
            self.summary(true),
            String::new(),
        ];
        let about = about
            .iter()
            .map(|line| &**line)
            .chain(HARNESS)
            .chain(["`simcpu configs default` explains each setting."]);
        let mut text: String = about.map(|line| format!("# {line}").trim_end().to_owned() + "\n").collect();
        let mut section = String::new();
        for (key, before, after) in self.settings() {
            let (group, name) = key.split_once('.').unwrap_or_default();
            if group != section {
                text += &format!("\n[{group}]\n");
                section = group.into();
            }
            let setting = format!("{name} = {after}");
            text += &match Self::is_fitted(&key) {
                true if before == after => format!("{setting:22} # fitted, and unchanged\n"),
                true => format!("{setting:22} # fitted, from {before}\n"),
                false => setting + "\n",
            };
        }
        text
    }

    /// `output` is the file that the settings were written to.
    pub fn text(&self, look: Look, output: Option<&str>) -> String {
        let mut page = Page::new(look);
        let title = format!("{} under {}", self.log, self.model);
        let facts = [
            counted(self.tests.len(), "test"),
            format!("seed {}", self.start.seed),
            format!("from machine {}", self.start.name),
        ];
        text::title(&mut page, title, &facts);
        page.gap();
        let figures = ["before", "after", "uniform"].map(|heading| (heading, Align::Right));
        let mut table = Table::new([("test", Align::Left), ("", Align::Left)].into_iter().chain(figures));
        for FittedTest { name, is_held_out, distances } in &self.tests {
            let figures = [distances.before, distances.after, distances.uniform]
                .map(|it| Span::plain(format!("{it:.2}")));
            table.push([Span::plain(name), Span::faint(set_name(*is_held_out))].into_iter().chain(figures));
        }
        page.table(table);
        let legend =
            "the total variation distance from the hardware: 0 is the same, and 1 has nothing in common";
        super::histogram::print_legend(&mut page, &[legend.into()]);
        page.gap();
        let changes: Vec<_> = self
            .settings()
            .filter(|(_, before, after)| before != after)
            .map(|(key, _, after)| format!("{key}={after}"))
            .collect();
        page.labelled("Changed", if changes.is_empty() { "nothing".into() } else { changes.join(" · ") });
        page.labelled("Distance", self.summary(false));
        page.labelled("", self.summary(true));
        page.labelled("Harness", HARNESS.join(" "));
        page.gap();
        let saved = output.map_or("Nothing was written. Add -o FILE to save it.".into(), |path| {
            format!("Wrote {path}, for --config.")
        });
        page.paragraph(Span::default(), 0, Span::faint(saved));
        page.finish()
    }

    pub fn json(&self) -> String {
        let with = |distances: Distances, key: &str, value: serde_json::Value| {
            let mut object = json!(distances);
            object[key] = value;
            object
        };
        let mean =
            |is_held_out| self.mean(is_held_out).map(|(count, means)| with(means, "tests", count.into()));
        let test = |test: &FittedTest| {
            let mut object = with(test.distances, "name", json!(test.name));
            object["held_out"] = test.is_held_out.into();
            object
        };
        json::command_line(
            "fit",
            json!({
                "log": self.log, "model": self.model,
                "seed": self.start.seed, "fitted": mean(false), "held_out": mean(true),
                "tests": self.tests.iter().map(test).collect::<Vec<_>>(), "machine": self.config, "note": HARNESS.join(" "),
            }),
        )
    }

    pub fn csv(&self) -> String {
        let row = |FittedTest { name, is_held_out, distances }: &FittedTest| {
            let figures = [distances.before, distances.after, distances.uniform].map(|it| it.to_string());
            [csv::text(name), self.model.to_string(), is_held_out.to_string()].into_iter().chain(figures)
        };
        "test,model,held_out,before,after,uniform\n".to_owned() + &csv::rows(self.tests.iter().map(row))
    }
}
