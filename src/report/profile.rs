//! A profile for a terminal, as JSON and as CSV. Each figure is a mean for one iteration.

use super::json::{self, BareHeader};
use super::numbers::{Rate, counted, grouped, listed_up_to};
use super::{Align, Look, Page, Span, Table, csv, shortened, style, text};
use crate::analysis::{LineRow, Profiled, SharedLine, Sharer};
use crate::program::CoreId;
use crate::sim::{AccessCounts, CoreTime, Passes};
use serde_json::{Map, Value, json};

/// A column: its key in JSON and CSV, its heading, and its sum over the iterations.
pub type Column<T> = (&'static str, &'static str, fn(&T) -> u64);

pub const TIMES: [Column<CoreTime>; 7] = [
    ("computing", "computing", |time| time.computing),
    ("spinning", "spinning", |time| time.spinning),
    ("blocked", "blocked", |time| time.blocked),
    ("miss", "miss", |time| time.miss),
    ("barrier", "barrier", |time| time.barrier),
    ("buffer_full", "buffer full", |time| time.buffer_full),
    ("stall", "stall", |time| time.stall),
];

pub const COUNTS: [Column<AccessCounts>; 7] = [
    ("cycles", "cycles", |counts| counts.cycles),
    ("hits", "hits", AccessCounts::hits),
    ("misses", "misses", |counts| counts.misses),
    ("upgrades", "upgrades", |counts| counts.upgrades),
    ("invalidations", "invalidated", |counts| counts.invalidations),
    ("queued", "queued", |counts| counts.queued),
    ("failed_cas", "failed cas", |counts| counts.failed_cas),
];

pub const LEGEND: [&str; 2] =
    ["invalidated: copies destroyed in other cores", "queued: cycles in the queue for a cache line"];

/// A mean, with a decimal only where it is small.
pub fn figure(mean: f64) -> String {
    match mean {
        0.0 => "0".into(),
        ..0.05 => "<0.1".into(),
        ..9.95 => format!("{mean:.1}"),
        _ => grouped(mean.round() as u64),
    }
}

fn instructions_per_cycle(time: &CoreTime) -> Option<f64> {
    (time.cycles() > 0).then(|| time.instructions as f64 / time.cycles() as f64)
}

fn cores_text(cores: &[CoreId]) -> String {
    format!("{} {}", if cores.len() == 1 { "core" } else { "cores" }, listed_up_to(8, cores.iter()))
}

/// The headings and the rows of a table. The first column names the row.
pub struct Cells {
    pub headings: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Profiled {
    pub fn facts(&self) -> Vec<String> {
        let iterations = counted(self.profile.iterations, "iteration");
        vec![iterations, format!("seed {}", self.machine.seed), format!("machine {}", self.machine.name)]
    }

    pub fn source_lines(&self) -> Vec<LineRow> {
        self.lines(|pc| self.subject.line(pc))
    }

    /// A row for each core, without the kinds of time that none spent.
    pub fn core_cells(&self) -> Cells {
        let cores = &self.profile.cores;
        let times: Vec<_> = TIMES.iter().filter(|(.., sum)| cores.iter().any(|time| sum(time) > 0)).collect();
        let mut headings = [self.subject.agent(), "cycles", "IPC"].map(String::from).to_vec();
        headings.extend(times.iter().map(|(_, heading, _)| (*heading).to_owned()));
        headings.extend(self.labels.iter().map(|name| format!("at {}", shortened(name, 16))));
        let row = |(core, time): (usize, &CoreTime)| {
            let rate = instructions_per_cycle(time).map_or("–".into(), |rate| format!("{rate:.2}"));
            let mut row = vec![core.to_string(), figure(self.mean(time.cycles())), rate];
            row.extend(times.iter().map(|(.., sum)| Rate::new(sum(time), time.cycles()).percent_text()));
            row.extend(self.profile.labels.iter().map(|passes| figure(self.mean(passes.by_core[core]))));
            row
        };
        Cells { headings, rows: cores.iter().enumerate().map(row).collect() }
    }

    /// A row for each of `named`, without the counts that are zero in all.
    pub fn count_cells(&self, what: &str, named: Vec<(String, AccessCounts)>) -> Cells {
        let columns: Vec<_> =
            COUNTS.iter().filter(|(.., sum)| named.iter().any(|(_, it)| sum(it) > 0)).collect();
        let headings = [what].into_iter().chain(columns.iter().map(|(_, heading, _)| *heading));
        let row = |(name, counts): (String, AccessCounts)| {
            [name]
                .into_iter()
                .chain(columns.iter().map(|(.., sum)| figure(self.mean(sum(&counts)))))
                .collect()
        };
        Cells { headings: headings.map(String::from).collect(), rows: named.into_iter().map(row).collect() }
    }

    pub fn line_cells(&self) -> Cells {
        let named = |LineRow { pc, counts }| {
            (format!("{}  {}", self.subject.brief_line(pc), self.subject.spaced_statement(pc)), counts)
        };
        self.count_cells("line", self.source_lines().into_iter().map(named).collect())
    }

    pub fn variable_cells(&self) -> Cells {
        self.count_cells("variable", self.variables().into_iter().map(|row| (row.name, row.counts)).collect())
    }

    fn sharing_text(&self, line: &SharedLine) -> String {
        let sharer = |Sharer { name, writers, readers }: &Sharer| match writers.is_empty() {
            true => format!("{name} (read by {})", cores_text(readers)),
            false => format!("{name} (written by {})", cores_text(writers)),
        };
        format!(
            "{} share a cache line. That costs {} transfers, which take {} cycles. Give each a line of {} bytes.",
            listed_up_to(4, line.variables.iter().map(sharer)),
            figure(self.mean(line.cost.transfers)),
            figure(self.mean(line.cost.cycles)),
            self.machine.config.cache.line_size
        )
    }

    fn passes_notes(&self, name: &str, passes: &Passes) -> Vec<(&'static str, String)> {
        let Some((each, fairness)) = self.cycles_per_pass(passes).zip(passes.fairness()) else {
            return vec![(
                "Passes",
                format!(
                    "No core passed {name}{}.",
                    if self.has_region() { " inside the region" } else { "" }
                ),
            )];
        };
        let text = format!(
            "{name}: {} passes, one every {} cycles. Fairness is {fairness:.2} of 1, and the longest wait for a pass \
             was {}.",
            figure(self.mean(passes.total())),
            figure(each),
            counted(passes.longest_wait, "cycle")
        );
        let starved: Vec<_> =
            self.subject.program.core_ids().filter(|core| passes.starved[core.index()] > 0).collect();
        let starvation = passes.starved.iter().max().filter(|_| !starved.is_empty()).map(|most| {
            let (cores, all) = (cores_text(&starved), counted(self.profile.iterations, "iteration"));
            let up_to = if starved.len() > 1 { "up to " } else { "" };
            (
                "Starved",
                format!(
                    "In {up_to}{} of {all}, {cores} never passed {name}, though others did.",
                    grouped(most)
                ),
            )
        });
        [("Passes", text)].into_iter().chain(starvation).collect()
    }

    /// What limits the meaning of the figures.
    pub fn caveats(&self) -> Vec<(&'static str, String)> {
        let (failures, timeouts) = (self.failures(), self.timeouts());
        let limit = counted(self.machine.max_cycles.0, "cycle");
        let notes = [
            (
                failures > 0,
                "Failed",
                format!(
                    "{} broke the claim or faulted; `simcpu run` shows how.",
                    counted(failures, "iteration")
                ),
            ),
            (
                timeouts > 0 && !self.subject.program.is_endless,
                "Timeout",
                format!(
                    "{} hung or passed the limit of {limit}, which --max-cycles raises. The figures count the cycles until then.",
                    counted(timeouts, "iteration")
                ),
            ),
            (self.interrupted, "Partial", "It was interrupted.".into()),
        ];
        notes.into_iter().filter(|(applies, ..)| *applies).map(|(_, label, text)| (label, text)).collect()
    }

    /// The findings in words, with at most `most_lines` cases of false sharing.
    pub fn notes(&self, most_lines: usize) -> Vec<(&'static str, String)> {
        let span = if self.has_region() {
            "from the first `!@ begin` to the last `!@ end`"
        } else {
            "in one iteration, with the start skew and the last drain"
        };
        let mut notes =
            vec![("Cycles", format!("{} {span}, on average.", figure(self.mean(self.profile.cycles))))];
        notes.extend(self.passes().flat_map(|(name, passes)| self.passes_notes(name, passes)));
        let shared = self.false_sharing();
        notes.extend(
            shared
                .iter()
                .take(most_lines)
                .map(|line| ("Sharing", format!("False sharing: {}", self.sharing_text(line)))),
        );
        if let Some(more @ 1..) = shared.len().checked_sub(most_lines) {
            notes.push(("", format!("There is false sharing on {}.", counted(more, "more line"))));
        }
        notes.extend(self.caveats());
        notes
    }

    pub fn text(&self, look: Look) -> String {
        let most = |usual| if look.fold { usual } else { usize::MAX };
        let mut page = Page::new(look);
        text::heading(&mut page, &self.subject, self.model.name(), &self.facts());
        print_cells(&mut page, self.core_cells(), most(16));
        print_cells(&mut page, self.line_cells(), most(10));
        print_cells(&mut page, self.variable_cells(), most(10));
        let legend = ["each figure is a mean for one iteration"].iter().chain(&LEGEND);
        super::histogram::print_legend(&mut page, &legend.map(|&entry| entry.into()).collect::<Vec<_>>());
        page.gap();
        self.notes(most(3)).into_iter().for_each(|(label, text)| page.labelled(label, text));
        page.finish()
    }

    fn with_means<T>(&self, mut object: Value, columns: &[Column<T>], sums: &T) -> Value {
        columns.iter().for_each(|(key, _, sum)| object[*key] = json!(self.mean(sum(sums))));
        object
    }

    pub fn passes_json(&self) -> Value {
        let object = |(name, passes): (&str, &Passes)| {
            json!({
                "label": name, "passes": self.mean(passes.total()), "cycles_per_pass": self.cycles_per_pass(passes),
                "fairness": passes.fairness(), "longest_wait": passes.longest_wait, "starved": passes.starved,
                "by_core": passes.by_core.iter().map(|&count| self.mean(count)).collect::<Vec<_>>(),
            })
        };
        self.passes().map(object).collect()
    }

    pub fn json(&self) -> String {
        let (subject, machine) = (&*self.subject, &self.machine);
        let core = |(core, time): (usize, &CoreTime)| {
            let object = json!({
                "core": core, "cycles": self.mean(time.cycles()), "instructions": self.mean(time.instructions),
                "ipc": instructions_per_cycle(time),
            });
            self.with_means(object, &TIMES, time)
        };
        let line = |LineRow { pc, counts }| {
            let object = json!({"line": subject.program.line(pc), "place": subject.line(pc), "source": subject.statement(pc)});
            self.with_means(object, &COUNTS, &counts)
        };
        let numbers = |cores: &[CoreId]| cores.iter().map(|core| core.index()).collect::<Vec<_>>();
        let sharer = |it: &Sharer| json!({"name": it.name, "writers": numbers(&it.writers), "readers": numbers(&it.readers)});
        let shared = |line: SharedLine| {
            json!({
                "variables": line.variables.iter().map(sharer).collect::<Value>(),
                "transfers": self.mean(line.cost.transfers), "cycles": self.mean(line.cost.cycles),
            })
        };
        let variables = self.variables().into_iter();
        let rest = json!({
            "interrupted": self.interrupted, "iterations": self.profile.iterations, "seed": machine.seed,
            "failures": self.failures(), "timeouts": self.timeouts(),
            "region": self.has_region(), "cycles": self.mean(self.profile.cycles),
            "cores": self.profile.cores.iter().enumerate().map(core).collect::<Value>(),
            "lines": self.source_lines().into_iter().map(line).collect::<Value>(),
            "variables": variables.map(|it| self.with_means(json!({"name": it.name}), &COUNTS, &it.counts)).collect::<Value>(),
            "false_sharing": self.false_sharing().into_iter().map(shared).collect::<Value>(),
            "labels": self.passes_json(),
            "settings": json::machine_settings(machine),
        });
        json::line(&BareHeader::new("profile", subject, self.model, rest))
    }

    fn csv_figures() -> impl Iterator<Item = &'static str> {
        let sums =
            COUNTS.map(|(key, ..)| key).into_iter().chain(["instructions"]).chain(TIMES.map(|(key, ..)| key));
        sums.chain(["transfers", "passes", "cycles_per_pass", "fairness", "longest_wait"])
    }

    pub fn csv_header() -> String {
        format!("program,model,kind,name,source,{}\n", Self::csv_figures().collect::<Vec<_>>().join(","))
    }

    /// A row for each core, source line, variable, falsely shared line and label.
    pub fn csv(&self) -> String {
        let counts = |counts| self.with_means(Map::new().into(), &COUNTS, &counts);
        let mut records = Vec::new();
        for (core, time) in self.profile.cores.iter().enumerate() {
            let figures =
                json!({"cycles": self.mean(time.cycles()), "instructions": self.mean(time.instructions)});
            records.push(("core", core.to_string(), "", self.with_means(figures, &TIMES, time)));
        }
        for row in self.source_lines() {
            records.push((
                "line",
                self.subject.line(row.pc),
                self.subject.statement(row.pc),
                counts(row.counts),
            ));
        }
        records
            .extend(self.variables().into_iter().map(|row| ("variable", row.name, "", counts(row.counts))));
        for SharedLine { variables, cost } in self.false_sharing() {
            let names: Vec<_> = variables.into_iter().map(|it| it.name).collect();
            let figures = json!({"transfers": self.mean(cost.transfers), "cycles": self.mean(cost.cycles)});
            records.push(("false-sharing", names.join(" "), "", figures));
        }
        for (index, name) in self.labels.iter().enumerate() {
            records.push(("label", name.clone(), "", self.passes_json()[index].take()));
        }
        csv::rows(records.into_iter().map(|(kind, name, source, figures)| {
            let opening = [
                csv::text(&self.subject.program.name),
                self.model.to_string(),
                kind.into(),
                csv::text(&name),
                csv::text(source),
            ];
            opening
                .into_iter()
                .chain(Self::csv_figures().map(move |key| csv::optional(figures[key].as_f64())))
        }))
    }
}

/// Prints the first `most` rows, and shortens their names until the table fits.
fn print_cells(page: &mut Page, Cells { headings, rows }: Cells, most: usize) {
    const SHORTEST_NAME: usize = 16;
    let table = |longest: usize| {
        let align = |index| if index == 0 { Align::Left } else { Align::Right };
        let mut table =
            Table::new(headings.iter().enumerate().map(|(index, heading)| (heading, align(index))));
        for row in rows.iter().take(most) {
            let name = Span::new(shortened(&row[0], longest), style::STRONG);
            table.push([name].into_iter().chain(row[1..].iter().map(Span::plain)));
        }
        table
    };
    if rows.is_empty() {
        return;
    }
    let room = page.look.width.saturating_sub(table(SHORTEST_NAME).width());
    page.table(table(SHORTEST_NAME + room));
    if let Some(more @ 1..) = rows.len().checked_sub(most) {
        page.line([Span::faint(format!("  … and {} more, which --all lists", grouped(more)))]);
    }
    page.gap();
}
