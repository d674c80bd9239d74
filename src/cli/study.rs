//! `simcpu sweep`, when it studies timing: the cores or a macro may vary, and nothing is searched.

use super::console::Console;
use super::flags::DataFormat;
use super::input::{Input, Loader};
use super::profile::warn_of;
use super::status::{Failure, Status};
use super::sweep::{Arguments, grid};
use super::values;
use crate::analysis::{Machine, ProfileRequest, Study, Subject};
use crate::model::AnyModel;
use crate::program::CoreId;
use crate::report::html;
use crate::verify::Limits;
use std::collections::BTreeMap;
use std::sync::Arc;

/// What `--vary` can name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Key<'a> {
    Setting(&'a str),
    Cores,
    /// `D.NAME` gives a macro each value. A bare `D` defines each value as a macro.
    Macro(Option<&'a str>),
}

impl<'a> Key<'a> {
    /// The one spelling of what the user wrote. Only a macro's name keeps its case.
    pub fn spelled(key: &str) -> String {
        match key.strip_prefix(['d', 'D']) {
            Some(rest) if rest.is_empty() || rest.starts_with('.') => format!("D{rest}"),
            _ => key.to_ascii_lowercase().replace('-', "_"),
        }
    }

    pub fn of(key: &'a str) -> Self {
        match key.strip_prefix("D.") {
            None if key == Study::CORES => Self::Cores,
            None if key != "D" => Self::Setting(key),
            name => Self::Macro(name),
        }
    }

    /// Checks a value, and gives it to `machine` if it is a setting's.
    pub fn apply(self, value: &str, machine: &mut Machine) -> Result<(), String> {
        match self {
            Self::Setting(key) => machine.set(key, value),
            Self::Cores => cores(value).map(drop),
            Self::Macro(name) => {
                let name = name.unwrap_or(value);
                let is_name = name.starts_with(|first: char| !first.is_ascii_digit())
                    && name.chars().all(|it| it.is_ascii_alphanumeric() || it == '_');
                if is_name { Ok(()) } else { Err(format!("`{name}` is not the name of a macro")) }
            }
        }
    }
}

fn cores(value: &str) -> Result<usize, String> {
    let count =
        values::count(value, 1..=CoreId::LIMIT as u64).map_err(|cause| format!("for the cores, {cause}"))?;
    Ok(count as usize)
}

/// The program at each point of `grid`. It is compiled once for each choice of macros.
fn subjects(
    arguments: &Arguments,
    input: &Input,
    models: &[AnyModel],
    grid: &[(Vec<String>, Machine)],
    console: &Console,
) -> Result<Vec<Arc<Subject>>, Failure> {
    let (mut loaded, mut subjects) = (BTreeMap::new(), Vec::new());
    for (values, _) in grid {
        let (mut flags, mut count) = (arguments.program.clone(), None);
        for (axis, value) in arguments.vary.iter().zip(values) {
            match Key::of(&axis.key) {
                Key::Macro(Some(name)) => flags.define.push(format!("{name}={value}")),
                Key::Macro(None) => flags.define.push(value.clone()),
                Key::Cores => count = Some(cores(value)?),
                Key::Setting(_) => {}
            }
        }
        if !loaded.contains_key(&flags.define) {
            let mut remarks = console.remarks();
            let subject = Loader::new(&flags, models)?.load(input, &mut remarks);
            // The notes and warnings of the first would only be repeated.
            if loaded.is_empty() {
                console.remark(remarks);
            }
            if subject.is_err() && flags.define != arguments.program.define {
                console.note(&format!("the error below is with -D {}", flags.define.join(" -D ")));
            }
            let subject = subject?;
            let has_macros = subject.compiled.is_some() || subject.source.preprocessing.is_some();
            if flags.define != arguments.program.define && !has_macros {
                return Err(format!(
                    "--vary: {} has no macros; only .c and .S files do",
                    subject.source.path
                )
                .into());
            }
            loaded.insert(flags.define.clone(), Arc::new(subject));
        }
        let subject = &loaded[&flags.define];
        subjects.push(match count {
            Some(count) => Arc::new(subject.on_cores(count)?),
            None => Arc::clone(subject),
        });
    }
    let programs: Vec<_> =
        loaded.values().map(|subject| (&subject.program.code, &subject.program.symbols)).collect();
    if programs.len() > 1 && programs.iter().all(|program| *program == programs[0]) {
        let warning = "every value of the macro gives the same code; check that the program uses it";
        warn_of(&subjects[0].source.path, vec![("", warning.into())], console);
    }
    Ok(subjects)
}

fn print(study: &Study, format: DataFormat, is_first: bool, console: &Console) {
    let csv = || [study.csv_header(), study.csv()];
    console.print(format.one_of_several(is_first, || study.text(console.look()), || study.json(), csv));
    if format != DataFormat::Text {
        warn_of(&study.points[0].1.subject.source.path, study.caveats(), console);
    }
}

pub fn run(arguments: &Arguments, models: &[AnyModel], console: &Console) -> Result<Status, Failure> {
    if arguments.check.by.is_some() {
        return Err("a study of timing makes no search, so it has no --check; use `simcpu run`".into());
    }
    if !arguments.limits.words().is_empty() {
        console.note("a study of timing makes no search, so the limits of one have no effect");
    }
    let base = arguments.machine.machine()?;
    let grid = grid(&arguments.vary, &base)?;
    let analyser = arguments.limits.analyser(Limits::QUICK, &arguments.model, console);
    let inputs = arguments.inputs.gather(false, console)?;
    arguments.page.check(&inputs)?;
    let (mut status, mut is_first) = (Status::Done, true);
    let mut study_one = |input| {
        let (subjects, mut studies) = (subjects(arguments, input, models, &grid, console)?, Vec::new());
        for &model in models.iter().take_while(|_| !console.is_over(false)) {
            let keys = arguments.vary.iter().map(|axis| axis.key.clone()).collect();
            let study = studies.push_mut(Study { keys, points: Vec::new() });
            for ((values, machine), subject) in grid.iter().cloned().zip(&subjects) {
                let (iterations, labels, jobs) =
                    (arguments.iters, arguments.labels.names(), arguments.jobs.jobs());
                let request =
                    ProfileRequest { machine, iterations, usual_iterations: Study::ITERATIONS, labels, jobs };
                study.points.push((values, analyser.profile(subject, model, &request)?));
                if console.is_over(false) {
                    break;
                }
            }
            print(study, arguments.format, std::mem::take(&mut is_first), console);
        }
        if studies.is_empty() {
            return Ok(());
        }
        let command = subjects[0].command("sweep", arguments.words(models, &base));
        arguments.page.write(console, || html::study(&studies, &command))
    };
    for input in inputs.files.iter().take_while(|_| !console.is_over(false)) {
        if let Err(failure) = study_one(input) {
            status = status.max(console.report(failure));
        }
    }
    Ok(status)
}
