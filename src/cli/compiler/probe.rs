//! Declarations that are appended to a C file, so that its assembly has what the check names.
//!
//! An optimiser may delete or re-encode whatever is `static` or `inline`, and assembly does not
//! say how wide an array's elements are. A probe takes such a name's address, or declares a symbol
//! as large as an element, in a section that the assembler ignores. We do not parse C, so a probe
//! that the compiler refuses is taken to be about a name that is no such thing, and is dropped.

use crate::program::CoreId;
use crate::syntax::{ARRAY_DIMENSIONS, Overrides, element_symbol, global_names, kept_symbol};
use std::collections::BTreeSet;

/// The file that the compiler's messages blame for a probe.
const FILE: &str = "simcpu-probe";
const KEPT: &str = "__attribute__((__used__, __section__(\".note.simcpu\")))";

pub struct Probes(Vec<String>);

impl Probes {
    /// Those that could change `assembly`, which is what `c_text` compiles to without any.
    pub fn new(c_text: &str, assembly: &str, overrides: &Overrides) -> Self {
        let Overrides { claim, observe, init, cores, setup, finale } = overrides;
        let flags = claim
            .iter()
            .map(|(_, text)| text)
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

        let global = global_names(assembly);
        let fragile = named.iter().copied().chain(entries).filter(|name| !global.contains(name));
        let kept = fragile.collect::<BTreeSet<_>>().into_iter().map(|name| {
            let kept = kept_symbol(name);
            format!(
                "extern __typeof__({name}) {name}; static __typeof__({name}) *const {kept} {KEPT} = &{name};"
            )
        });
        let may_be_array = |name: &&&str| {
            is_followed_by(c_text, name, '[')
                || clauses.iter().any(|clause| is_followed_by(clause, name, '+'))
        };
        let arrays = named.iter().filter(may_be_array);
        let elements =
            arrays.flat_map(|name| (1..=ARRAY_DIMENSIONS).map(move |depth| element_probe(name, depth)));
        Self(kept.chain(elements).collect())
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

/// It compiles only if `name` is an array of `depth` dimensions, or more, of what `!` accepts.
fn element_probe(name: &str, depth: usize) -> String {
    let (array, symbol) = (format!("{name}{}", "[0]".repeat(depth - 1)), element_symbol(name, depth));
    let is_array = format!("__builtin_types_compatible_p(__typeof__({array}), __typeof__({array}[0])[])");
    let is_scalar = format!("sizeof(!{array}[0]) && sizeof({array}[0]) == sizeof((void)0, {array}[0])");
    format!("const char {symbol}[{is_array} && {is_scalar} ? (long)sizeof({array}[0]) : -1] {KEPT} = {{1}};")
}

fn is_in_name(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// The C names in `text`, without registers such as `%o0` and widths such as `:i64`.
fn names(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|next| !is_in_name(next) && next != '%' && next != ':');
    let is_name =
        |word: &&str| word.starts_with(|first: char| !first.is_ascii_digit()) && word.chars().all(is_in_name);
    words.filter_map(|word| word.split(':').next()).filter(is_name)
}

fn is_followed_by(text: &str, name: &str, sign: char) -> bool {
    text.match_indices(name).any(|(at, _)| {
        !text[..at].ends_with(is_in_name) && text[at + name.len()..].trim_start().starts_with(sign)
    })
}
