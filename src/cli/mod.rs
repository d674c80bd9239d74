//! The command line: the only layer that reads files, prints, spawns or exits.
//!
//! Each command is a file with an `Arguments` struct and a `run` function. The rest is shared:
//! `flags` and `values` read the command line, `input` and `compiler` load programs, `batch` goes
//! through many of them, and `printer` and `console` deliver.

mod allowed;
mod batch;
mod c_files;
mod cat;
mod catalog;
mod compiler;
mod console;
mod equiv;
mod fence;
mod files;
mod fit;
mod flags;
mod generate;
mod input;
mod manual;
mod merge;
mod output;
mod page;
mod pomsets;
mod printer;
mod profile;
mod progress;
mod races;
mod recompile;
mod run;
mod signals;
mod sources;
mod status;
mod study;
mod subprocess;
mod sweep;
mod trace;
mod values;

use clap::{ColorChoice, Parser, Subcommand};
use console::Console;
use status::{Failure, Status};
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  simcpu run dekker.s --mem pso --iters 1e7   How often does the lock break?
  simcpu allowed sb.s --mem all               What does each model allow?
  simcpu examples                             Programs to start from

Exit status:
  0 the job ran   1 --check failed   2 bad input   3 cut by a limit
  70 simcpu contradicts itself   130 interrupted";

/// A cycle-approximate SPARC multiprocessor simulator and exact checker for weak memory
#[derive(Debug, Parser)]
#[command(name = "simcpu", bin_name = "simcpu", version, propagate_version = true)]
#[command(after_help = EXAMPLES, max_term_width = 100, args_override_self = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// When to use colour
    #[arg(long, alias = "colour", global = true, value_name = "WHEN", default_value = "auto")]
    #[arg(ignore_case = true, help_heading = "Output", display_order = 100)]
    color: ColorChoice,
}

#[derive(Debug, Subcommand)]
enum Command {
    Run(run::Arguments),
    Allowed(allowed::Arguments),
    Fence(fence::Arguments),
    Races(races::Arguments),
    Trace(trace::Arguments),
    Sweep(sweep::Arguments),
    Profile(profile::Arguments),
    Fit(fit::Arguments),
    Pomsets(pomsets::Arguments),
    Equiv(equiv::Arguments),
    Gen(generate::Arguments),
    Merge(merge::Arguments),
    Examples(catalog::Examples),
    Models(catalog::ModelList),
    Configs(catalog::Configs),
    Completions(manual::Completions),
    Man(manual::Man),
}

impl Command {
    fn run(self, console: &Console) -> Result<Status, Failure> {
        match self {
            Self::Run(arguments) => run::run(&arguments, console),
            Self::Allowed(arguments) => allowed::run(&arguments, console),
            Self::Fence(arguments) => fence::run(&arguments, console),
            Self::Races(arguments) => races::run(&arguments, console),
            Self::Trace(arguments) => trace::run(&arguments, console),
            Self::Sweep(arguments) => sweep::run(&arguments, console),
            Self::Profile(arguments) => profile::run(&arguments, console),
            Self::Fit(arguments) => fit::run(&arguments, console),
            Self::Pomsets(arguments) => pomsets::run(&arguments, console),
            Self::Equiv(arguments) => equiv::run(&arguments, console),
            Self::Gen(arguments) => generate::run(&arguments, console),
            Self::Merge(arguments) => merge::run(&arguments, console),
            Self::Examples(arguments) => arguments.run(console),
            Self::Models(arguments) => arguments.run(console),
            Self::Configs(arguments) => arguments.run(console),
            Self::Completions(arguments) => arguments.run(console),
            Self::Man(arguments) => arguments.run(console),
        }
    }
}

/// Runs the `simcpu` command on this process's arguments.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let console = Console::new(cli.color);
    let status = cli.command.run(&console).unwrap_or_else(|failure| console.report(failure));
    console.close(status).into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use clap::CommandFactory;

    #[test]
    fn the_flags_are_consistent_and_every_example_parses() {
        let command = Cli::command();
        command.clone().debug_assert();
        for command in command.get_subcommands() {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            let examples: Vec<_> = help.lines().filter(|line| line.starts_with("  simcpu ")).collect();
            assert!(!examples.is_empty(), "`{}` has no example", command.get_name());
            for example in examples {
                let words = shlex::split(example).unwrap().into_iter();
                let parsed = Cli::try_parse_from(words.take_while(|word| word != ">" && word != "|"));
                assert!(parsed.is_ok(), "{example}: {}", parsed.unwrap_err());
            }
        }
    }
}
