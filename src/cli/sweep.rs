//! `simcpu sweep`

use super::console::Console;
use super::flags::{
    self, CheckFlag, DataFormat, JobFlags, LimitFlags, MachineFlags, ModelFlags, ProgramFlags,
};
use super::input::Loader;
use super::page::PageFlag;
use super::printer::{judge, warn_of_caveats};
use super::profile::LabelFlag;
use super::sources::InputFlags;
use super::status::{Failure, Status};
use super::study::{self, Key};
use super::values::{self, LARGEST, count_in};
use crate::analysis::{Machine, RunEngine, Simulator, Sweep, budgeted_tracer};
use crate::model::AnyModel;
use crate::report::html;
use crate::verify::Limits;
use clap::Args;
use std::sync::Arc;

const EXAMPLES: &str = "\
Examples:
  simcpu sweep dekker.s --mem pso --vary buffer.depth=1,2,4,8
  simcpu sweep sb.s --vary buffer.delay=0..100:20
  simcpu sweep mp.s --mem pso --vary cache.miss=25..400:x2 --vary buffer.depth=1..4 --format csv
  simcpu sweep locks.S --vary D.LOCK=TAS,TTAS,BACKOFF,TICKET,MCS --vary cores=2..64:x2";

const POINT_LIMIT: usize = 4096;

/// Show how weak outcomes and cycles move with the machine's settings, the cores or a macro
#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    pub inputs: InputFlags,
    /// A setting, `cores` or a macro D.NAME, and its values: A,B,C or A..B, A..B:STEP or A..B:xFACTOR; once or twice
    #[arg(long, required = true, value_name = "KEY=VALUES", value_parser = axis)]
    pub vary: Vec<Axis>,
    #[command(flatten)]
    pub model: ModelFlags,
    /// How many iterations at each point [default: 1e5, or 10 in a study of timing; fewer for a long program]
    #[arg(long, short = 'n', value_name = "N", value_parser = count_in(1..=LARGEST))]
    pub iters: Option<u64>,
    /// Study only the cycles, with no search; --at, and varying the cores or a macro, imply it
    #[arg(long)]
    timing: bool,
    #[command(flatten)]
    pub labels: LabelFlag,
    #[command(flatten)]
    pub check: CheckFlag,
    #[command(flatten)]
    pub jobs: JobFlags,
    /// How to print the table
    #[arg(long, short, default_value = "text", ignore_case = true, help_heading = "Output")]
    pub format: DataFormat,
    #[command(flatten)]
    pub machine: MachineFlags,
    #[command(flatten)]
    pub page: PageFlag,
    #[command(flatten)]
    pub program: ProgramFlags,
    #[command(flatten)]
    pub limits: LimitFlags,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Axis {
    pub key: String,
    pub values: Vec<String>,
}

fn axis(text: &str) -> Result<Axis, String> {
    let (key, list) = text.split_once('=').ok_or("expected KEY=A,B,C or KEY=A..B")?;
    let (key, mut values) = (Key::spelled(key.trim()), Vec::new());
    // A macro's value is C, in which case matters and `1e3` is no integer.
    let is_macro = matches!(Key::of(&key), Key::Macro(_));
    let list = if is_macro { list.to_owned() } else { list.to_ascii_lowercase() };
    for item in list.split(',').map(str::trim) {
        match item.split_once("..") {
            None if is_macro => values.push(item.into()),
            Some((first, rest)) => values.extend(range(first, rest.trim_start_matches('='))?),
            None => {
                values.push(values::count(item, 0..=LARGEST).map_or(item.into(), |number| number.to_string()))
            }
        }
    }
    Ok(Axis { key, values })
}

/// From `first` up to the end that `rest` names, included. One past the limit is enough to refuse.
fn range(first: &str, rest: &str) -> Result<impl Iterator<Item = String>, String> {
    let (last, step) = rest.split_once(':').unwrap_or((rest, "1"));
    let (first, last) = (values::count(first, 0..=LARGEST)?, values::count(last, 0..=LARGEST)?);
    let (factor, step) = match step.trim().strip_prefix(['x', '*']) {
        Some(_) if first == 0 => return Err("a range that multiplies cannot start at 0".into()),
        Some(factor) => {
            (values::count(factor, 2..=LARGEST).map_err(|cause| format!("for the factor, {cause}"))?, 0)
        }
        None => (1, values::count(step, 1..=LARGEST).map_err(|cause| format!("for the step, {cause}"))?),
    };
    if first > last {
        return Err(format!("the range from {first} to {last} is empty"));
    }
    let all = std::iter::successors(Some(first), move |value| value.checked_mul(factor)?.checked_add(step));
    Ok(all.take_while(move |&value| value <= last).take(POINT_LIMIT + 1).map(|value| value.to_string()))
}

/// Every combination of values with its machine, checked before anything runs.
pub fn grid(axes: &[Axis], base: &Machine) -> Result<Vec<(Vec<String>, Machine)>, Failure> {
    match axes {
        [_, _, _, ..] => return Err("--vary takes one or two settings".into()),
        [first, second] if first.key == second.key => {
            return Err(format!("--vary names `{}` twice", first.key).into());
        }
        _ if axes.iter().map(|axis| axis.values.len()).product::<usize>() > POINT_LIMIT => {
            return Err(format!("--vary goes past the limit of {POINT_LIMIT} points").into());
        }
        _ => {}
    }
    axes.iter().try_fold(vec![(Vec::new(), base.clone())], |points, Axis { key, values }| {
        let pairs = points.iter().flat_map(|point| values.iter().map(move |value| (point.clone(), value)));
        let extend = |((mut chosen, mut machine), value): ((Vec<_>, Machine), &String)| {
            Key::of(key).apply(value, &mut machine).map_err(|cause| format!("--vary: {cause}"))?;
            chosen.push(value.clone());
            Ok((chosen, machine))
        };
        pairs.map(extend).collect()
    })
}

impl Arguments {
    /// The flags that repeat the sweep, but for those of the program.
    pub fn words(&self, models: &[AnyModel], base: &Machine) -> Vec<String> {
        let mut flags = [self.model.words(models), base.flags.clone(), self.limits.words()].concat();
        flags.extend(self.vary.iter().map(|axis| format!("--vary={}={}", axis.key, axis.values.join(","))));
        flags.extend(self.iters.map(|iterations| format!("--iters={iterations}")));
        flags.extend(self.labels.words().chain(self.timing.then(|| "--timing".into())));
        flags
    }

    fn is_study(&self) -> bool {
        self.timing
            || !self.labels.names().is_empty()
            || self.vary.iter().any(|it| Key::of(&it.key) != Key::Setting(&it.key))
    }

    fn write_page(
        &self,
        sweeps: &[Sweep],
        models: &[AnyModel],
        base: &Machine,
        console: &Console,
    ) -> Result<(), Failure> {
        let Some(first) = sweeps.first().map(|sweep| &sweep.points[0].finding) else { return Ok(()) };
        let command = first.subject.command("sweep", self.words(models, base));
        self.page.write(console, || html::sweep(sweeps, &command, &mut budgeted_tracer(console)))
    }

    fn print(&self, sweep: &Sweep, is_first: bool, console: &Console) -> Status {
        let (format, mut remarks) = (self.format, console.remarks());
        let status =
            judge(sweep.points.iter().map(|point| &point.finding), self.check.by, true, &mut remarks);
        if format != DataFormat::Text {
            warn_of_caveats(std::slice::from_ref(sweep.decisive()), &mut remarks);
        }
        console.remark(remarks);
        let csv = || [sweep.csv_header(), sweep.csv()];
        console.print(format.one_of_several(is_first, || sweep.text(console.look()), || sweep.json(), csv));
        status
    }
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Status, Failure> {
    let models = arguments.model.models(console, flags::cannot_run)?;
    if arguments.is_study() {
        return study::run(arguments, &models, console);
    }
    let loader = Loader::new(&arguments.program, &models)?;
    let (iterations, jobs) = (arguments.iters, arguments.jobs.jobs());
    let simulator = |machine| Simulator { machine, engine: RunEngine::Batch, iterations, shard: None, jobs };
    let base = arguments.machine.machine()?;
    let grid = grid(&arguments.vary, &base)?;
    let grid: Vec<_> = grid.into_iter().map(|(values, machine)| (values, simulator(machine))).collect();
    let keys: Vec<_> = arguments.vary.iter().map(|axis| axis.key.clone()).collect();
    let analyser = arguments.limits.analyser(Limits::QUICK, &arguments.model, console);
    let is_over = || console.is_over(arguments.check.by.is_some());
    let (mut status, mut is_first) = (Status::Done, true);
    let inputs = arguments.inputs.gather(arguments.check.by.is_some(), console)?;
    arguments.page.check(&inputs)?;
    for input in inputs.files {
        let loaded = loader.load_and_remark(&input, console).map(Arc::new);
        let swept = loaded.and_then(|subject| {
            let (models, mut sweeps) = (arguments.model.for_program(&models, &subject.program), Vec::new());
            for &model in models.iter().take_while(|_| !is_over()) {
                let sweep = analyser.sweep(&subject, model, keys.clone(), &grid)?;
                status = status.max(arguments.print(&sweep, std::mem::take(&mut is_first), console));
                sweeps.extend(arguments.page.html.is_some().then_some(sweep));
            }
            arguments.write_page(&sweeps, &models, &base, console)
        });
        if let Err(failure) = swept {
            status = status.max(console.report(failure));
        }
        if is_over() {
            break;
        }
    }
    Ok(status)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_and_ranges_mix() {
        let values = |text| axis(text).map(|axis| axis.values.join(" "));
        assert_eq!(values("k=0, 2..4,10..30:10,100..1k:x3").as_deref(), Ok("0 2 3 4 10 20 30 100 300 900"));
        assert_eq!(values("k=TRUE,false").as_deref(), Ok("true false"));
        for endless_or_empty in ["k=1..9:0", "k=1..9:x1", "k=0..9:x2", "k=9..1", "k"] {
            assert!(values(endless_or_empty).is_err(), "{endless_or_empty}");
        }
    }
}
