//! Declarations that are appended to a C file, so that its assembly has what the check names.
//!
//! An optimiser may delete or re-encode whatever is `static` or `inline`. A probe takes such a
//! name's address, in a section that the assembler ignores. We do not parse C, so a probe that the
//! compiler refuses is taken to be about a name that is no such thing, and is dropped.

use crate::program::CoreId;
use crate::syntax::{Overrides, global_names, kept_symbol};
use std::collections::BTreeSet;

/// The file that the compiler's messages blame for a probe.
const FILE: &str = "simcpu-probe";
const KEPT: &str = "__attribute__((__used__, __section__(\".note.simcpu\")))";

pub struct Probes(Vec<String>);

impl Probes {
    /// Those that could change `assembly`, which is what `c_text` compiles to without any.
    pub fn new(c_text: &str, assembly: &str, overrides: &Overrides) -> Self {
        let Overrides { claim, observe, init, cores, setup, finale, properties, .. } = overrides;
        let flags = claim
            .iter()
            .map(|(_, text)| text)
            .chain(properties.iter().map(|(_, text)| text))
            .chain(observe)
            .chain(init)
            .chain(cores)
            .chain(setup)
            .chain(finale);
        let annotations = assembly
            .lines()
            .filter_map(|line| line.split_once("!@")?.1.trim_start().split_once(char::is_whitespace));
        let clauses: Vec<_> = annotations.map(|(_, body)| body).chain(flags.map(String::as_str)).collect();
        let named: BTreeSet<_> = clauses.iter().flat_map(|clause| names(clause)).collect();

        // A header or a macro can define an entry whose name is not in the text.
        let hides_names = c_text.contains("##") || c_text.contains("include \"");
        let written: BTreeSet<_> = names(c_text).collect();
        let entries: Vec<_> = (0..CoreId::LIMIT).map(|core| format!("P{core}")).collect();
        let entries =
            entries.iter().map(String::as_str).filter(|entry| hides_names || written.contains(entry));
        // A misspelt entry such as `p1` is kept too, so that the assembler can warn of it.
        let is_misspelt = |name: &&str| {
            let number = name.strip_prefix(['P', 'p']).map(|rest| rest.trim_start_matches('_'));
            number.is_some_and(|number| number.parse::<usize>().is_ok())
                && c_text.contains(&format!("void {name}"))
        };
        let entries = entries.chain(written.iter().copied().filter(is_misspelt));

        let global = global_names(assembly);
        let fragile = named.iter().copied().chain(entries).filter(|name| !global.contains(name));
        let kept = fragile.collect::<BTreeSet<_>>().into_iter().map(|name| {
            let kept = kept_symbol(name);
            format!(
                "extern __typeof__({name}) {name}; static __typeof__({name}) *const {kept} {KEPT} = &{name};"
            )
        });
        Self(kept.collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The text to append, with one probe on each line.
    pub fn text(&self) -> String {
        format!("\n\n#line 1 \"{FILE}\"\n{}\n", self.0.join("\n"))
    }

    /// Drops the probes that the compiler's `messages` point at, and says whether there were any.
    pub fn drop_refused(&mut self, messages: &str) -> bool {
        let line = |after: &str| after.split(':').nth(1)?.parse::<usize>().ok();
        // Clang answers an unknown `P2` with a note on where `P1` is declared, which may be a sound probe.
        let complaints = messages.lines().filter(|message| !message.contains("' declared here"));
        let refused: BTreeSet<_> =
            complaints.filter_map(|message| line(message.split_once(FILE)?.1)).collect();
        let (before, mut lines) = (self.0.len(), 1..);
        self.0.retain(|_| lines.next().is_some_and(|line| !refused.contains(&line)));
        self.0.len() < before
    }
}

fn is_in_name(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// The C names in `text`, without registers such as `%o0`, members such as `.next` and widths such as `:i64`.
fn names(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|next| !is_in_name(next) && !"%:.".contains(next));
    let is_name =
        |word: &&str| word.starts_with(|first: char| !first.is_ascii_digit()) && word.chars().all(is_in_name);
    words.filter_map(|word| word.split([':', '.']).next()).filter(is_name)
}
