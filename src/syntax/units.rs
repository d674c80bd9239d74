//! Joins the assembly of several files into one text, as a linker would join their objects.
//!
//! A weak definition yields to a strong one, or to an earlier one.
//! A name that a file defines and does not make global is its own. It is renamed if another file has it too.

use super::assembler::is_in_name;
use super::global_names;
use super::preprocessor::quoted_length;
use std::collections::BTreeSet;
use std::ops::Range;

/// `units` holds the name and the assembly of each file. Where there is a choice, the first keeps its names.
pub fn join_units(units: &[(String, String)]) -> String {
    let own: Vec<_> = units.iter().map(|(_, text)| &defined_names(text) - &global_names(text)).collect();
    let used: Vec<BTreeSet<_>> = units
        .iter()
        .map(|(_, text)| name_spans(text).into_iter().map(|span| &text[span]).collect())
        .collect();
    let weak: Vec<_> = units.iter().map(|(_, text)| weak_names(text)).collect();
    let exported: Vec<_> =
        units.iter().zip(&own).map(|((_, text), own)| &defined_names(text) - own).collect();
    let mut joined = String::new();
    for (index, (file, text)) in units.iter().enumerate() {
        let clashes = |name: &str| {
            let has_it =
                |other: usize| used[other].contains(name) && (other < index || !own[other].contains(name));
            own[index].contains(name) && (0..units.len()).any(|other| other != index && has_it(other))
        };
        let loses = |name: &str| {
            let wins = |other: usize| {
                exported[other].contains(name) && (other < index || !weak[other].contains(name))
            };
            weak[index].contains(name) && (0..units.len()).any(|other| other != index && wins(other))
        };
        // The uses of a weak name go to the definition that wins, so only the loser's own lines are renamed.
        let is_renamed = |span: &Range<usize>| {
            let (name, line) =
                (&text[span.clone()], text[..span.start].rsplit('\n').next().unwrap_or_default());
            clashes(name)
                || (loses(name) && (line.trim().is_empty() || line.trim_start().starts_with(".size")))
        };
        if index > 0 {
            joined += "\n\t.text\n\t.align 4\n";
            if !text.contains(".file") {
                joined += &format!("\t.file \"{}\"\n", file.replace(['"', '\\', '\n'], "_"));
            }
        }
        let mut copied = 0;
        for span in name_spans(text).into_iter().filter(is_renamed) {
            joined += &format!("{}.unit{index}", &text[copied..span.end]);
            copied = span.end;
        }
        joined += &text[copied..];
    }
    joined
}

fn weak_names(text: &str) -> BTreeSet<&str> {
    text.lines().filter_map(|line| Some(line.trim().strip_prefix(".weak")?.trim())).collect()
}

/// The labels, and the names that a directive or an assignment defines.
fn defined_names(text: &str) -> BTreeSet<&str> {
    const DEFINING: [&str; 6] = [".local", ".set", ".equ", ".lcomm", ".reserve", ".equiv"];
    let is_defined = |span: &Range<usize>| {
        let before = text[..span.start].trim_end_matches([' ', '\t']);
        text[span.end..].trim_start_matches([' ', '\t']).starts_with([':', '='])
            || DEFINING.iter().any(|directive| before.ends_with(directive))
    };
    name_spans(text).into_iter().filter(is_defined).map(|span| &text[span]).collect()
}

/// Where the symbols are. Mnemonics, directives, registers, strings and comments are not symbols.
fn name_spans(text: &str) -> Vec<Range<usize>> {
    let (mut spans, mut at, mut opens_statement) = (Vec::new(), 0, true);
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        let length = match first {
            '!' if !rest.starts_with("!=") => rest.find('\n').unwrap_or(rest.len()),
            '/' if rest.starts_with("/*") => rest.find("*/").unwrap_or(rest.len()),
            '"' => quoted_length(rest, first),
            '%' | '#' | '@' | '\\' => 1 + rest[1..].find(|next| !is_in_name(next)).unwrap_or(rest.len() - 1),
            _ if is_in_name(first) => {
                let length = rest.find(|next| !is_in_name(next)).unwrap_or(rest.len());
                let is_defined = rest[length..].trim_start_matches([' ', '\t']).starts_with([':', '=']);
                // In `be,a,pn`, the suffixes follow the mnemonic with no space.
                let is_suffix = text[..at]
                    .rsplit(char::is_whitespace)
                    .next()
                    .is_some_and(|word| word.starts_with('b') && word.ends_with(','))
                    && matches!(&rest[..length], "a" | "pt" | "pn");
                if (is_defined || !opens_statement) && !first.is_ascii_digit() && !is_suffix {
                    spans.push(at..at + length);
                }
                opens_statement &= is_defined && rest[length..].trim_start().starts_with(':');
                length
            }
            _ => {
                opens_statement |= matches!(first, '\n' | ';');
                first.len_utf8()
            }
        };
        at += length;
    }
    spans
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_private_name_that_clashes_is_renamed() {
        let first =
            "\t.global f\nf: call g\n.L1: be,a,pt %icc, .L1\n\t.local a\n\tadd %o0, add, %o0\nadd: call h";
        let second =
            "\t.global g\n\t.global h\ng: ba,a .L1 ! .L1\n.L1: .ascii \"a \\\" .L1\"\nh: a: call add";
        let joined = join_units(&[("a.s".into(), first.into()), ("b.s".into(), second.into())]);
        assert!(
            joined
                .contains(".L1: be,a,pt %icc, .L1\n\t.local a\n\tadd %o0, add.unit0, %o0\nadd.unit0: call h")
        );
        assert!(
            joined.ends_with("ba,a .L1.unit1 ! .L1\n.L1.unit1: .ascii \"a \\\" .L1\"\nh: a.unit1: call add")
        );
    }
}
