//! `--html`: gathers the executions that a page shows, and writes it.

use super::console::Console;
use super::input::Inputs;
use super::output;
use super::status::{Failure, Status};
use crate::analysis::{Finding, RunEngine, budgeted_tracer};
use crate::report::html;
use clap::Args;
use std::path::PathBuf;
use std::sync::OnceLock;

#[derive(Clone, Debug, Default, Args)]
pub struct PageFlag {
    /// Also write a self-contained HTML page
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub html: Option<PathBuf>,
}

impl PageFlag {
    /// Refuses, before any work is done, a page that could not be written.
    pub fn check(&self, inputs: &Inputs) -> Result<(), Failure> {
        match (&self.html, &inputs.files[..]) {
            (None, _) => Ok(()),
            (Some(path), [input]) => output::check([path], None, &input.path),
            (Some(_), _) => Err("--html writes one page, so it takes one program".into()),
        }
    }

    /// Calls `page` only if one is wanted.
    pub fn write(&self, console: &Console, page: impl FnOnce() -> String) -> Result<(), Failure> {
        self.html.as_ref().map_or(Ok(()), |path| output::write(console, path, page().as_bytes()))
    }
}

/// The page of `run` or `allowed`, which waits until their report is printed.
pub struct FindingsPage<'a> {
    flag: &'a PageFlag,
    findings: OnceLock<Vec<Finding>>,
}

impl<'a> FindingsPage<'a> {
    pub fn new(flag: &'a PageFlag, inputs: &Inputs) -> Result<Self, Failure> {
        flag.check(inputs).map(|()| Self { flag, findings: OnceLock::new() })
    }

    pub fn keep(&self, findings: &[Finding]) {
        if self.flag.html.is_some() {
            self.findings.get_or_init(|| findings.to_vec());
        }
    }

    /// `flags` repeat the command `name`; those of the run are added here. A failure is reported here.
    pub fn write(&self, name: &str, mut flags: Vec<String>, console: &Console) -> Status {
        let Some(findings @ [first, ..]) = self.findings.get().map(Vec::as_slice) else {
            return Status::Done;
        };
        if let Some(run) = &first.run {
            flags.extend(["--iters".into(), run.planned.to_string()].into_iter().chain(run.flags.clone()));
            flags.extend(run.shard.map(|shard| format!("--shard={shard}")));
            flags.extend((run.engine == RunEngine::Threads).then(|| "--engine=threads".into()));
        }
        flags.extend(first.hardware.as_ref().map(|hardware| format!("--against={}", hardware.log)));
        let page =
            || html::findings(findings, &first.subject.command(name, flags), &mut budgeted_tracer(console));
        self.flag.write(console, page).map_or_else(|failure| console.report(failure), |()| Status::Done)
    }
}
