//! `simcpu completions` and `man`, both made from the flags' own definitions.

use super::console::Console;
use super::status::{Failure, Status};
use super::{Cli, files, output};
use clap::{Args, Command, CommandFactory};
use clap_complete::Shell;
use std::path::PathBuf;

/// Print a shell's completion script
#[derive(Debug, Args)]
#[command(after_help = "\
Examples:
  simcpu completions bash > ~/.local/share/bash-completion/completions/simcpu
  simcpu completions fish > ~/.config/fish/completions/simcpu.fish")]
pub struct Completions {
    #[arg(ignore_case = true)]
    shell: Shell,
}

impl Completions {
    pub fn run(&self, console: &Console) -> Result<Status, Failure> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "simcpu", &mut script);
        console.print(script);
        Ok(Status::Done)
    }
}

/// Print a man page, or install them all
#[derive(Debug, Args)]
#[command(after_help = "\
Examples:
  simcpu man run | man -l -
  simcpu man --output ~/.local/share/man/man1")]
pub struct Man {
    /// The command whose page to print [default: simcpu's own]
    command: Option<String>,
    /// Write the page of every command into this folder
    #[arg(long, short, value_name = "FOLDER", conflicts_with = "command")]
    output: Option<PathBuf>,
}

/// A page's file name and its roff.
fn page(command: &Command) -> Result<(String, Vec<u8>), Failure> {
    let man = clap_mangen::Man::new(command.clone()).source(concat!("simcpu ", env!("CARGO_PKG_VERSION")));
    let mut roff = Vec::new();
    man.render(&mut roff).map_err(|error| error.to_string())?;
    Ok((man.get_filename(), roff))
}

impl Man {
    pub fn run(&self, console: &Console) -> Result<Status, Failure> {
        let mut root = Cli::command().disable_help_subcommand(true);
        root.build();
        if let Some(folder) = &self.output {
            std::fs::create_dir_all(folder).map_err(|error| files::failure("make", folder, &error))?;
            for command in root.get_subcommands().chain([&root]) {
                let (name, roff) = page(command)?;
                output::write(console, &folder.join(name), &roff)?;
            }
        } else {
            let named = |name| root.find_subcommand(name).ok_or(format!("simcpu has no command `{name}`"));
            console.print(page(self.command.as_ref().map_or(Ok(&root), named)?)?.1);
        }
        Ok(Status::Done)
    }
}
