//! The groups of flags that commands share. Flatten them into a command's arguments.

use super::console::Console;
use super::files;
use super::status::{Check, Failure};
use super::values::{self, LARGEST, Models, Seed, Suggesting, count_in};
use crate::analysis::{Analyser, Machine};
use crate::model::{AnyModel, Model};
use crate::program::{CoreId, Program, PropertyKind, Quantifier};
use crate::report::Look;
use crate::sim::{Config, Cycle, Settings, Shortcuts};
use crate::syntax::{Overrides, near_miss};
use crate::verify::{Limits, Reductions};
use clap::builder::NonEmptyStringValueParser;
use clap::{Args, ValueEnum, ValueHint};
use std::path::{Path, PathBuf};

const CLAIMS: &str = "Claims on every state (each adds to the `!@` lines)";

#[derive(Clone, Debug, Default, Args)]
#[command(next_help_heading = "Program (each replaces its `!@` line)")]
pub struct ProgramFlags {
    /// Ask whether some final state satisfies COND
    #[arg(long, value_name = "COND", group = "condition")]
    exists: Vec<String>,
    /// Claim that every final state satisfies COND
    #[arg(long, value_name = "COND", group = "condition")]
    forall: Vec<String>,
    /// Claim that no final state satisfies COND
    #[arg(long, value_name = "COND", group = "condition")]
    never: Vec<String>,
    /// Record more locations, such as 1:%o0 or buf+8:i64
    #[arg(long, value_name = "LOC")]
    observe: Vec<String>,
    /// Give a location its starting value
    #[arg(long, value_name = "LOC=VALUE")]
    init: Vec<String>,
    /// The cores' entry labels, such as writer,reader(1),reader(2)
    #[arg(long, value_name = "A,B")]
    cores: Vec<String>,
    /// A function that runs alone before the cores start
    #[arg(long, value_name = "LABEL")]
    setup: Option<String>,
    /// A function that runs alone after the cores stop
    #[arg(long = "final", value_name = "LABEL")]
    finale: Option<String>,
    /// A folder to search for headers
    #[arg(short = 'I', value_name = "DIR", help_heading = "C files", value_hint = ValueHint::DirPath)]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    pub include: Vec<String>,
    /// Define a macro
    #[arg(short = 'D', value_name = "NAME[=VALUE]", help_heading = "C files")]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    pub define: Vec<String>,
    /// Another C or assembly file of the same program
    #[arg(long, value_name = "FILE", help_heading = "C files", value_hint = ValueHint::FilePath)]
    pub link: Vec<PathBuf>,
    /// The most threads at a time in a program with `main` [default: as many as it is seen to need]
    #[arg(long, value_name = "N", help_heading = "C files", value_parser = count_in(1..=CoreId::LIMIT as u64))]
    max_threads: Option<u64>,
    /// Let a wait at a condition variable return without a signal
    #[arg(long, help_heading = "C files")]
    spurious_wakeups: bool,
    /// The program is not meant to finish, so a hang is no violation
    #[arg(long, help_heading = CLAIMS)]
    endless: bool,
    /// Claim that no state satisfies COND, which may hold 1@LABEL
    #[arg(long, value_name = "COND", help_heading = CLAIMS)]
    unreachable: Vec<String>,
    /// Claim that no two cores are at these labels at once
    #[arg(long, value_name = "LABELS", help_heading = CLAIMS)]
    exclusive: Vec<String>,
    /// Claim that some core passes these labels again and again, unless the program ends
    #[arg(long, value_name = "LABELS", help_heading = CLAIMS)]
    progress: Vec<String>,
    /// Claim the same of every core that does not stop
    #[arg(long, value_name = "LABELS", help_heading = CLAIMS)]
    no_starvation: Vec<String>,
    /// Claim that every fair execution ends
    #[arg(long, help_heading = CLAIMS)]
    terminates: bool,
    /// The SPARC compiler [default: GCC or Clang from PATH]
    #[arg(long, value_name = "COMMAND", help_heading = "C files", value_hint = ValueHint::CommandName)]
    pub cc: Option<String>,
    /// More flags for the compiler, which gets -O2 unless they say otherwise
    #[arg(long, value_name = "FLAGS", help_heading = "C files", allow_hyphen_values = true)]
    pub cflags: Vec<String>,
}

impl ProgramFlags {
    pub fn overrides(&self) -> Result<Overrides, Failure> {
        let given = [
            (Quantifier::Exists, &self.exists),
            (Quantifier::Forall, &self.forall),
            (Quantifier::Never, &self.never),
        ];
        let mut claims =
            given.into_iter().flat_map(|(word, texts)| texts.iter().map(move |text| (word, text.clone())));
        let claim = claims.next();
        if claims.next().is_some() {
            return Err("a program takes one condition; join them with /\\ or \\/".into());
        }
        let properties = [
            (PropertyKind::Unreachable, &self.unreachable),
            (PropertyKind::Exclusive, &self.exclusive),
            (PropertyKind::Progress, &self.progress),
            (PropertyKind::NoStarvation, &self.no_starvation),
            (PropertyKind::Terminates, &Vec::from_iter(self.terminates.then(String::new))),
        ];
        Ok(Overrides {
            properties: properties
                .iter()
                .flat_map(|(kind, texts)| texts.iter().map(|text| (*kind, text.clone())))
                .collect(),
            endless: self.endless,
            claim,
            observe: values::items(&self.observe),
            init: values::items(&self.init),
            cores: values::items(&self.cores),
            setup: self.setup.clone(),
            finale: self.finale.clone(),
            threads: self.max_threads.map(|most| most as usize),
            spurious_wakeups: self.spurious_wakeups,
        })
    }
}

#[derive(Clone, Debug, Args)]
pub struct ModelFlags {
    /// The memory model, or a .cat file; a list such as tso,pso compares them [default: tso, or rvwmo for RISC-V]
    #[arg(long, short, value_name = "MODEL")]
    #[arg(value_parser = Suggesting(values::models, [&Model::ALL.map(Model::name)[..], &["rvwmo", "all"]].concat()))]
    mem: Vec<Models>,
    /// Which cores share buffers under `tree`, as in "((0 2) (1 3))"
    #[arg(long, value_name = "TREE")]
    topology: Option<String>,
    #[command(flatten)]
    pub cat: super::cat::CatFlags,
}

impl ModelFlags {
    /// The models for one program, given those that [`Self::models`] listed. A RISC-V test has a default
    /// of its own, and its own meaning of `all`.
    pub fn for_program(&self, models: &[AnyModel], program: &Program) -> Vec<AnyModel> {
        match self.mem[..] {
            [] if program.is_riscv() => vec![AnyModel::rvwmo()],
            [Models::All] if program.is_riscv() => {
                vec![Model::Sc.into(), Model::Tso.into(), AnyModel::rvwmo()]
            }
            _ => models.to_vec(),
        }
    }

    /// The models to go through. `obstacle` says why the command cannot do one: that is an error
    /// if the user named it, and a note under `all`.
    pub fn models(
        &self,
        console: &Console,
        obstacle: impl Fn(AnyModel) -> Option<String>,
    ) -> Result<Vec<AnyModel>, Failure> {
        let mut models = indexmap::IndexSet::new();
        let usual = [Models::Listed(vec![Model::Tso])];
        for named in if self.mem.is_empty() { &usual[..] } else { &self.mem } {
            let list = match named {
                Models::All => Model::ALL.map(AnyModel::from).into(),
                Models::Listed(list) => list.iter().map(|&model| model.into()).collect(),
                Models::WithFiles(names) => self.cat.models(names, console)?,
            };
            for model in list {
                match obstacle(model) {
                    Some(why) if *named == Models::All => console.note(&format!("skipping {model}: {why}")),
                    Some(why) => return Err(format!("--mem {model}: {why}").into()),
                    None => _ = models.insert(model),
                }
            }
        }
        if self.topology.is_some() && !models.contains(&AnyModel::from(Model::Tree)) {
            return Err("--topology goes with --mem tree, and no other model".into());
        }
        Ok(models.into_iter().collect())
    }

    /// The flags that choose `models` again.
    pub fn words(&self, models: &[AnyModel]) -> Vec<String> {
        let names: Vec<_> = models.iter().map(|model| model.name()).collect();
        let topology = self.topology.iter().flat_map(|tree| ["--topology".into(), tree.clone()]);
        ["--mem".into(), names.join(",")].into_iter().chain(topology).chain(self.cat.words()).collect()
    }
}

/// The obstacle to [`ModelFlags::models`] for commands that simulate.
pub fn cannot_run(model: AnyModel) -> Option<String> {
    let why = if model.is_cat() {
        "a .cat file has no machine to simulate; `allowed`, `trace`, `run --judge` and `run --against` take one"
    } else {
        "no hardware does this, so it has no timing; `simcpu allowed` can explore it"
    };
    model.machine().is_none().then(|| why.into())
}

#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Machine")]
pub struct MachineFlags {
    /// The seed of all chance: a number, or `random` [default: 1]
    #[arg(long, value_name = "N", value_parser = values::seed)]
    pub seed: Option<Seed>,
    /// A preset that `simcpu configs` lists, or a TOML file
    #[arg(long, value_name = "NAME|FILE", value_hint = ValueHint::FilePath)]
    config: Option<String>,
    /// Change one setting, such as buffer.depth=4
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Count an iteration that takes longer as a timeout; an endless program runs this long [default: 1e7; 2e4 if endless]
    #[arg(long, value_name = "N", value_parser = count_in(1..=Settings::CYCLE_LIMIT.0))]
    max_cycles: Option<u64>,
    /// Turn off ways of simulating faster, none of which changes a count
    #[arg(long, value_name = "LIST", value_delimiter = ',', ignore_case = true)]
    no_shortcut: Vec<Shortcut>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Shortcut {
    Fusion,
    PipelineCache,
    SpinSkipping,
    Decoupling,
    Lanes,
    Simd,
    All,
}

impl MachineFlags {
    pub fn machine(&self) -> Result<Machine, Failure> {
        let seed = match self.seed {
            None => Settings::DEFAULT_SEED,
            Some(Seed::Fixed(seed)) => seed,
            Some(Seed::Random) => rand::random_range(0..LARGEST),
        };
        let mut machine = Machine {
            config: self.config.as_deref().map_or_else(|| Ok(Config::default()), read_config)?,
            seed,
            max_cycles: self.max_cycles.map_or(Settings::DEFAULT_MAX_CYCLES, Cycle),
            shortcuts: self.shortcuts(),
            name: self.config.clone().unwrap_or("default".into()),
            flags: vec!["--seed".into(), seed.to_string()],
        };
        machine.flags.extend(self.config.iter().map(|name| format!("--config={name}")));
        for setting in values::items(&self.set) {
            let (key, value) =
                setting.split_once('=').ok_or(format!("--set {setting}: expected KEY=VALUE"))?;
            machine.set(key, value).map_err(|cause| format!("--set {setting}: {cause}"))?;
            machine.name += &format!(", {setting}");
        }
        machine
            .flags
            .extend(self.max_cycles.iter().flat_map(|cycles| ["--max-cycles".into(), cycles.to_string()]));
        Ok(machine)
    }

    fn shortcuts(&self) -> Shortcuts {
        let is_on = |shortcut| !self.no_shortcut.iter().any(|&off| off == shortcut || off == Shortcut::All);
        Shortcuts {
            fusion: is_on(Shortcut::Fusion),
            pipeline_cache: is_on(Shortcut::PipelineCache),
            spin_skipping: is_on(Shortcut::SpinSkipping),
            decoupling: is_on(Shortcut::Decoupling),
            lanes: is_on(Shortcut::Lanes),
            simd: is_on(Shortcut::Simd),
        }
    }
}

/// A preset, or else a file.
pub fn read_config(name: &str) -> Result<Config, Failure> {
    if let Some(preset) = Config::preset(name) {
        return Ok(preset);
    }
    if !Path::new(name).exists() {
        let presets = Config::PRESETS.map(|(name, _)| name);
        let stem = name.strip_suffix(".toml").unwrap_or(name);
        let near = presets.into_iter().find(|preset| *preset == stem).or_else(|| near_miss(stem, presets));
        let guess = values::hint(near);
        let presets = presets.join(", ");
        return Err(
            format!("`{name}` is neither a file nor a preset{guess}; the presets are {presets}").into()
        );
    }
    Config::from_toml(&files::read_text(Path::new(name))?).map_err(|cause| format!("{name}: {cause}").into())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Reduction {
    PartialOrder,
    DeadRegisters,
    PrivateMemory,
    IdleRounds,
    BufferSummaries,
    CatAnalysis,
    DeadBits,
    SpinWaits,
    RetryLoops,
    IndifferentLoads,
    LazySpeculation,
    LoopExits,
    Batches,
    TableReuse,
    RandomLearning,
    All,
}

#[derive(Clone, Debug, Default, Args)]
#[command(next_help_heading = "Limits of the search")]
pub struct LimitFlags {
    /// The most states [default: 20M; 500k in run and sweep]
    #[arg(long, value_name = "N", value_parser = count_in(1..=Limits::MOST_STATES))]
    max_states: Option<u64>,
    /// The most memory [default: 2G; 128M in run and sweep]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    max_memory: Option<u64>,
    /// The most instructions interpreted [default: 1G; 50M in run and sweep]
    #[arg(long, value_name = "N", value_parser = count_in(1..=LARGEST))]
    max_steps: Option<u64>,
    /// The most stores in one buffer [default: 64]
    #[arg(long, value_name = "N", value_parser = count_in(1..=Limits::MOST_DEPTH as u64))]
    max_buffer: Option<u64>,
    /// The most accesses performed ahead of a load [default: 16]
    #[arg(long, value_name = "N", value_parser = count_in(1..=Limits::MOST_DEPTH as u64))]
    max_window: Option<u64>,
    /// How often the axiomatic engine goes round a loop [default: 3]
    #[arg(long, value_name = "N", value_parser = count_in(1..=Limits::MOST_DEPTH as u64))]
    unroll: Option<u64>,
    /// Turn off ways of saving work, to cross-check an answer; the search may then be cut
    #[arg(long, value_name = "LIST", value_delimiter = ',', ignore_case = true)]
    no_reduce: Vec<Reduction>,
}

impl LimitFlags {
    /// An analyser with the `usual` limits, except where the flags set others.
    pub fn analyser<'a>(&self, usual: Limits, model: &ModelFlags, console: &'a Console) -> Analyser<'a> {
        let (reductions, topology) = (self.reductions(), model.topology.clone());
        Analyser { reductions, topology, ..Analyser::new(console, self.limits(usual)) }
    }

    fn limits(&self, usual: Limits) -> Limits {
        // Whoever allows more states wants them searched, not stopped by the next small default.
        let usual =
            if self.max_states.is_some_and(|states| states > usual.states) { Limits::DEFAULT } else { usual };
        Limits {
            states: self.max_states.unwrap_or(usual.states),
            memory: self.max_memory.unwrap_or(usual.memory),
            steps: self.max_steps.unwrap_or(usual.steps),
            buffer: self.max_buffer.map_or(usual.buffer, |most| most as usize),
            window: self.max_window.map_or(usual.window, |most| most as usize),
            unroll: self.unroll.map_or(usual.unroll, |most| most as u32),
        }
    }

    /// The flags that set these limits again.
    pub fn words(&self) -> Vec<String> {
        let limits = [
            ("--max-states", self.max_states),
            ("--max-memory", self.max_memory),
            ("--max-steps", self.max_steps),
            ("--max-buffer", self.max_buffer),
            ("--max-window", self.max_window),
            ("--unroll", self.unroll),
        ];
        let given = limits.into_iter().filter_map(|(flag, value)| Some(format!("{flag}={}", value?)));
        given.chain(self.no_reduce.iter().map(|off| values::word("--no-reduce", off))).collect()
    }

    fn reductions(&self) -> Reductions {
        let is_on = |reduction| !self.no_reduce.iter().any(|&off| off == reduction || off == Reduction::All);
        Reductions {
            partial_order: is_on(Reduction::PartialOrder),
            dead_registers: is_on(Reduction::DeadRegisters),
            private_memory: is_on(Reduction::PrivateMemory),
            idle_rounds: is_on(Reduction::IdleRounds),
            buffer_summaries: is_on(Reduction::BufferSummaries),
            cat_analysis: is_on(Reduction::CatAnalysis),
            dead_bits: is_on(Reduction::DeadBits),
            spin_waits: is_on(Reduction::SpinWaits),
            retry_loops: is_on(Reduction::RetryLoops),
            indifferent_loads: is_on(Reduction::IndifferentLoads),
            lazy_speculation: is_on(Reduction::LazySpeculation),
            loop_exits: is_on(Reduction::LoopExits),
            batches: is_on(Reduction::Batches),
            table_reuse: is_on(Reduction::TableReuse),
            random_learning: is_on(Reduction::RandomLearning),
        }
    }
}

#[derive(Clone, Copy, Debug, Args)]
pub struct CheckFlag {
    /// Exit with 0 only if the claim is proved; with =observed, if no iteration fails or times out
    #[arg(id = "check", long, value_name = "BY", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "allowed", ignore_case = true)]
    pub by: Option<Check>,
}

#[derive(Clone, Debug, Default, Args)]
pub struct JobFlags {
    /// How many OS threads work; no result depends on it [default: all cores]
    #[arg(long, short, value_name = "N", value_parser = count_in(1..=1024))]
    jobs: Option<u64>,
}

impl JobFlags {
    pub fn jobs(&self) -> usize {
        self.jobs
            .map_or_else(|| std::thread::available_parallelism().map_or(1, usize::from), |jobs| jobs as usize)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Json,
    Csv,
    Litmus,
}

/// For commands that have no litmus log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum DataFormat {
    Text,
    Json,
    Csv,
}

impl DataFormat {
    /// One report of several. Blank lines part those in text, and only the first in CSV has the header.
    pub fn one_of_several(
        self,
        is_first: bool,
        text: impl FnOnce() -> String,
        json: impl FnOnce() -> String,
        csv: impl FnOnce() -> [String; 2],
    ) -> String {
        match self {
            Self::Text if is_first => text(),
            Self::Text => format!("\n\n{}", text()),
            Self::Json => json(),
            Self::Csv => csv()[usize::from(!is_first)..].concat(),
        }
    }
}

#[derive(Clone, Debug, Default, Args)]
#[command(next_help_heading = "Output")]
pub struct OutputFlags {
    /// `litmus` is the log format of herd7 and litmus7 [default: text]
    #[arg(long, short, ignore_case = true)]
    pub format: Option<Format>,
    /// List every outcome, however many
    #[arg(long)]
    pub all: bool,
    /// For a folder, print each program's report before the table
    #[arg(long)]
    pub details: bool,
}

impl OutputFlags {
    pub fn look(&self, console: &Console) -> Look {
        Look { fold: !self.all, ..console.look() }
    }
}
