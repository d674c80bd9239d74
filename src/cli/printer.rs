//! Prints the findings of `run`, `allowed` and `merge`, and works out the exit status.

use super::batch;
use super::console::{Console, Remarks};
use super::flags::{Format, OutputFlags};
use super::status::{Check, Failure, Status};
use crate::analysis::{Analyser, Batch, Finding, ShardResult, Subject};
use crate::model::AnyModel;
use crate::program::Quantifier;
use crate::report::{Look, Suite, SuiteRow, csv, finding, json, litmus, notes};

pub struct Printer<'a> {
    console: &'a Console,
    batch: Batch,
    format: Format,
    look: Look,
    check: Option<Check>,
    /// In text, whether each program gets its full report.
    has_details: bool,
}

/// The output for one file, ready to be written in its turn.
struct Delivery {
    remarks: Remarks,
    status: Status,
    /// Printed only before the first text.
    header: String,
    text: String,
    row: Option<SuiteRow>,
    has_something_to_check: bool,
    is_in_log: bool,
}

impl<'a> Printer<'a> {
    pub fn new(console: &'a Console, batch: Batch, flags: &OutputFlags, check: Option<Check>) -> Self {
        let has_details = flags.details || !batch.has_folder || batch.has_log;
        Self {
            console,
            batch,
            format: flags.format.unwrap_or_default(),
            look: flags.look(console),
            check,
            has_details,
        }
    }

    /// Prints what `find` gives for each file of the batch. A file that fails does not stop the rest.
    pub fn print_all(
        &self,
        jobs: usize,
        find: impl Fn(usize, &mut Remarks) -> Result<Vec<Finding>, Failure> + Sync,
    ) -> Status {
        let (console, mut status) = (self.console, Status::Done);
        let mut suite = Suite { rows: Vec::new(), files: self.batch.files };
        let (mut has_printed, mut has_matched, mut checkable) = (false, false, 0);
        let work = |position| {
            let mut remarks = console.remarks();
            let findings = find(position, &mut remarks);
            self.prepare(position, findings, remarks)
        };
        batch::in_order(console, self.batch.files, jobs, self.check.is_some(), work, |delivery: Delivery| {
            console.remark(delivery.remarks);
            if !delivery.text.is_empty() {
                let between = if self.format == Format::Text { "\n\n" } else { "" };
                console.print(if std::mem::replace(&mut has_printed, true) {
                    between
                } else {
                    &delivery.header
                });
                console.print(&delivery.text);
            }
            suite.rows.extend(delivery.row);
            status = status.max(delivery.status);
            checkable += usize::from(delivery.has_something_to_check);
            has_matched |= delivery.is_in_log;
        });
        if !suite.rows.is_empty() {
            console.print(if has_printed { "\n\n" } else { "" });
            console.print(suite.text(self.look, !self.has_details));
        }
        if status >= Status::BadInput {
            status
        } else if self.batch.has_log && !has_matched {
            console.report("the log has no test with the name of any of these programs".into())
        } else if self.check.is_some() && checkable == 0 {
            console.report("--check has nothing to check: no program here has a claim or an assertion".into())
        } else {
            let (files, unchecked) = (self.batch.files, self.batch.files - checkable);
            if self.check.is_some() && unchecked > 0 {
                console
                    .note(&format!("--check found no claim to check in {unchecked} of the {files} programs"));
            }
            status
        }
    }

    fn prepare(
        &self,
        position: usize,
        findings: Result<Vec<Finding>, Failure>,
        mut remarks: Remarks,
    ) -> Delivery {
        let (findings, mut status) = match findings {
            Ok(findings) => (findings, Status::Done),
            Err(failure) => (Vec::new(), remarks.failure(failure)),
        };
        // In a folder, or beside a log or a judge, a program with no claim of its own is no error.
        let is_judged = findings.iter().any(|finding| finding.simulated.is_some());
        let needs_claim = !self.batch.has_folder && !self.batch.has_log && !is_judged;
        status = status.max(judge(&findings, self.check, needs_claim, &mut remarks));
        let is_text = self.format == Format::Text;
        if !is_text {
            warn_of_caveats(&findings, &mut remarks);
        }
        let each = |print: &dyn Fn(&Finding) -> String| findings.iter().map(print).collect();
        let is_in_log = findings.iter().any(|it| it.hardware.is_some() || it.simulated.is_some());
        Delivery {
            remarks,
            status,
            header: findings
                .first()
                .filter(|_| self.format == Format::Csv)
                .map(csv::header)
                .unwrap_or_default(),
            text: match self.format {
                Format::Text if self.has_details => finding::report(&findings, self.look),
                Format::Text => String::new(),
                Format::Json => {
                    each(&|finding| json::finding(finding, ShardResult::seal(finding, &self.batch, position)))
                }
                Format::Csv => each(&csv::finding),
                Format::Litmus => each(&litmus::finding),
            },
            row: (is_text && (self.batch.has_folder || self.batch.files > 1))
                .then(|| SuiteRow::new(&findings))
                .flatten(),
            has_something_to_check: is_in_log || findings.iter().any(|finding| finding.subject.has_claim()),
            is_in_log,
        }
    }
}

/// The status that one program's findings earn, with the errors and warnings that go with it.
pub fn judge<'a>(
    findings: impl IntoIterator<Item = &'a Finding>,
    check: Option<Check>,
    needs_claim: bool,
    remarks: &mut Remarks,
) -> Status {
    let (mut errors, mut warnings) = (indexmap::IndexSet::new(), indexmap::IndexSet::new());
    let mut worst = Status::Done;
    for finding in findings {
        let (subject, path) = (&finding.subject, &finding.subject.source.path);
        let status = Status::of(finding, check);
        worst = worst.max(status);
        let widths = notes::width_warnings(subject, finding.allowed());
        warnings.extend(widths.into_iter().map(|warning| format!("{path}: {warning}")));
        errors.extend(notes::bugs(finding).into_iter().map(|bug| format!("{path}: {bug}")));
        if check.is_some() && (needs_claim || subject.has_lost_its_assertions()) && !subject.has_claim() {
            worst = worst.max(Status::BadInput);
            let why = match subject.quantifier() {
                Some(Quantifier::Exists) => "`exists` is a question, not a claim; use `~exists` or `forall`",
                _ if subject.compiled.is_some() => {
                    "it has no claim, and no assertion is left after compiling"
                }
                _ => "it has no claim or assertion; add `!@ forall COND`, or give --forall",
            };
            errors.insert(format!("--check has nothing to check in {path}: {why}"));
        } else if let Some(misreading) = finding.misreadings().first().filter(|_| check.is_some()) {
            errors.insert(format!("--check cannot pass on {path}: {misreading}"));
        } else if status == Status::BadInput {
            errors.insert(format!("--check has nothing to check in {path}: no execution gave an outcome"));
        }
    }
    warnings.iter().for_each(|warning| remarks.warning(warning));
    errors.iter().for_each(|error| remarks.error(error));
    worst
}

/// Tells standard error what the text report would have said, and a format for machines hides.
pub fn warn_of_caveats(findings: &[Finding], remarks: &mut Remarks) {
    for finding in findings {
        let (subject, model) = (&finding.subject, finding.model());
        let path = &subject.source.path;
        for cut in notes::all_cuts(subject, finding.allowed()) {
            remarks.warning(&format!("{path} under {model}: {cut}"));
        }
        if let Some(misread) = notes::misread(&finding.misreadings()) {
            remarks.warning(&format!("{path} under {model}: {}", misread.text));
        }
        if finding.interrupted {
            remarks.warning(&format!("{path} under {model}: interrupted, so the result is partial"));
        }
        for (outcome, _) in finding.refuted() {
            remarks.warning(&format!(
                "{path}: the hardware gave {}, which {model} forbids",
                subject.state(outcome)
            ));
        }
    }
    let compiled = findings
        .first()
        .and_then(|first| first.subject.compiled.as_ref().zip(notes::compiled(&first.subject)));
    if let Some((compiled, note)) = compiled {
        remarks.note(&format!("compiled with {}\n{note}", crate::report::shell_words(&compiled.command)));
    }
}

/// Warns of a condition that reads the wrong width, for a command that prints no finding.
pub fn warn_of_widths(
    console: &Console,
    analyser: &Analyser,
    subject: &Subject,
    model: AnyModel,
) -> Result<(), Failure> {
    let mut remarks = console.remarks();
    if let Some(allowed) = analyser.probe_widths(&subject.program, model)? {
        notes::width_warnings(subject, &allowed).iter().for_each(|warning| remarks.warning(warning));
    }
    console.remark(remarks);
    Ok(())
}
