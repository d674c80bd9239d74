//! CSV: a row for each way in which a program can end, under the same columns for every program.

use super::endings::breaches_of;
use super::notes;
use super::numbers::Rate;
use crate::analysis::Finding;
use crate::sim::{Ending, Seen};

/// Rows of fields, quoted as they need.
pub fn rows<Fields: IntoIterator<Item = String>>(rows: impl IntoIterator<Item = Fields>) -> String {
    let mut writer = csv::WriterBuilder::new().buffer_capacity(1024).flexible(true).from_writer(Vec::new());
    for row in rows {
        writer.write_record(row).expect("writing to memory cannot fail");
    }
    String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned()
}

/// A user's text, made so that a spreadsheet does not run it as a formula.
pub fn text(text: &str) -> String {
    let text = super::printable(text);
    if text.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{text}") } else { text.into_owned() }
}

/// Empty for `None`.
pub fn optional(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

pub fn header(finding: &Finding) -> String {
    let mut names = vec!["program", "model", "kind", "state", "weak", "satisfies"];
    if finding.run.is_some() {
        names.extend([
            "allowed",
            "count",
            "share",
            "low",
            "high",
            "first_iteration",
            "hardware",
            "iterations",
            "seed",
        ]);
    }
    names.extend(["complete", "verdict", "file"]);
    names.join(",") + "\n"
}

#[derive(Default)]
struct Record {
    kind: &'static str,
    state: String,
    weak: Option<bool>,
    satisfies: Option<bool>,
    allowed: Option<bool>,
    seen: Option<Seen>,
    hardware: Option<u64>,
}

fn records(finding: &Finding) -> Vec<Record> {
    let subject = &finding.subject;
    let outcomes = finding.rows().into_iter().map(|row| Record {
        kind: "outcome",
        state: Vec::from_iter(
            subject.program.state(row.outcome).map(|(name, value)| format!("{name}={value}")),
        )
        .join(" "),
        weak: row.weak,
        satisfies: row.satisfies,
        allowed: row.allowed,
        seen: row.seen,
        hardware: finding.hardware.as_ref().map(|_| row.on_hardware),
    });
    let faults = finding.faults().into_iter().map(|row| {
        let state = notes::fault(subject, &row.fault);
        Record { kind: "fault", state, allowed: row.allowed, seen: row.seen, ..Record::default() }
    });
    let hang = notes::hang(subject, finding.allowed());
    let hang = hang.map(|state| Record { kind: "hang", state, allowed: Some(true), ..Record::default() });
    let others = [("timeout", Ending::Timeout), ("filtered", Ending::Filtered), ("lasted", Ending::Lasted)]
        .into_iter()
        .filter_map(|(kind, ending)| {
            Some(Record { kind, seen: Some(finding.run.as_ref()?.tally.seen(&ending)?), ..Record::default() })
        });
    let breaches =
        subject.program.property_ids().filter(|&id| finding.breach(id).is_some()).map(|id| Record {
            kind: "breach",
            state: subject.program.property(id).to_string(),
            allowed: finding.allowed().breach(id).map(|_| true),
            seen: breaches_of(finding, id),
            ..Record::default()
        });
    let mut records: Vec<_> = outcomes.chain(breaches).chain(faults).chain(hang).chain(others).collect();
    if records.is_empty() {
        records.push(Record { kind: "none", ..Record::default() });
    }
    records
}

pub fn finding(finding: &Finding) -> String {
    let (subject, iterations, verdict) = (&finding.subject, finding.iterations(), finding.verdict());
    rows(records(finding).into_iter().map(|record| {
        let mut fields = vec![text(&subject.program.name), finding.model().to_string(), record.kind.into()];
        fields.extend([text(&record.state), optional(record.weak), optional(record.satisfies)]);
        if let Some(run) = &finding.run {
            let rate = Rate::new(record.seen.map_or(0, |seen| seen.count), iterations);
            let (low, high) = rate.interval();
            fields.extend([optional(record.allowed), rate.hits.to_string()]);
            fields.extend([rate.share(), low, high].map(|share| share.to_string()));
            fields.extend([record.seen.map(|seen| seen.first), record.hardware].map(optional));
            fields.extend([iterations, run.seed].map(|number| number.to_string()));
        }
        fields.extend([
            finding.allowed().is_settled().to_string(),
            verdict.name().into(),
            text(&subject.source.path),
        ]);
        fields
    }))
}
