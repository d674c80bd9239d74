//! The columns of a `SPARC` test, which hold our own assembly.

use super::assembly::{Assembly, emit};
use super::sections::{TestParts, first_word, is_name_char};
use super::state::{InitialState, is_identifier};
use crate::program::{Address, CoreId, Instruction, Op, Register, Width};
use crate::syntax::assembler::any_register_named;
use crate::syntax::diagnostic::{Diagnostic, Piece};
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;

/// The register of `0:%o0`. The `%` may be left out.
pub fn register(name: Piece<'_>) -> Result<Register, Diagnostic> {
    let written = format!("%{}", name.text.trim_start_matches('%').to_ascii_lowercase());
    any_register_named(&written).ok_or_else(|| {
        let error = Diagnostic::error(format!("unknown register `{}`", name.text)).at(name.span());
        error.suggest(&written, (0..=Register::Y.0).map(|number| Register(number).to_string()))
    })
}

/// Writes the columns one after another. Each name in an address, or given to `set`, is a variable.
pub fn copy<'a>(
    sections: &TestParts<'a>,
    state: &mut InitialState<'a>,
    out: &mut Assembly<'a>,
) -> Result<(), Diagnostic> {
    let labels_of = |core| sections.column(core).flat_map(|cell| &cell.labels).map(|label| label.text);
    let all_labels: FxHashSet<_> = (0..sections.cores).flat_map(labels_of).collect();
    let mut earlier_labels = FxHashSet::default();
    for index in 0..sections.cores {
        let core = CoreId::new(index);
        // Columns may use the same label, each for itself.
        let reused: FxHashSet<_> =
            labels_of(index).filter(|label| is_identifier(label) && earlier_labels.contains(label)).collect();
        let own =
            |word: &str| if reused.contains(word) { format!("{word}.P{core}") } else { word.to_owned() };
        earlier_labels.extend(labels_of(index));
        out.start_core(core, sections.column(index).all(|cell| code(cell.statement).text.is_empty()));
        for cell in sections.column(index) {
            let statement = code(cell.statement);
            for &label in &cell.labels {
                out.set_origin(core, cell, label);
                emit!(out, "{}:", own(label.text));
            }
            if statement.text.is_empty() {
                continue;
            }
            let (mnemonic, operands) = first_word(statement);
            if !mnemonic.text.starts_with(|c: char| c.is_ascii_alphabetic())
                || statement.text.contains(['=', ';'])
            {
                let error =
                    Diagnostic::error("a column holds only labels and instructions").at(statement.span());
                return Err(error.help("data goes between the braces"));
            }
            let mut line = statement.split_at(operands.start - statement.start).0.text.to_owned();
            let names_data = !has_delay_slot(statement)
                && (operands.text.contains(['[', '('])
                    || mnemonic.text.to_ascii_lowercase().starts_with("set"));
            for token in tokens(operands) {
                if names_data && is_identifier(token.text) && !all_labels.contains(token.text) {
                    state.variable(token)?;
                }
                line += &own(token.text);
            }
            out.set_origin(core, cell, statement);
            emit!(out, "{}", line.replace('\n', " "));
        }
    }
    Ok(())
}

/// An instruction without its `!` comment.
pub fn code(statement: Piece<'_>) -> Piece<'_> {
    statement.split_before(|c| c == '!').0.trim()
}

/// Names, each with any `%` or `#` before it, and the characters between them.
fn tokens(mut rest: Piece<'_>) -> impl Iterator<Item = Piece<'_>> {
    std::iter::from_fn(move || {
        let first = rest.text.chars().next()?;
        let tail = &rest.text[first.len_utf8()..];
        let starts_name = is_name_char(first) || first == '%' || first == '#';
        let after = if starts_name { tail.trim_start_matches(is_name_char) } else { tail };
        let token;
        (token, rest) = rest.split_at(rest.text.len() - after.len());
        Some(token)
    })
}

pub fn has_delay_slot(statement: Piece<'_>) -> bool {
    let mnemonic = &*first_word(statement).0.text.to_ascii_lowercase();
    mnemonic.starts_with('b') && !["bset", "bclr", "btog", "btst"].contains(&mnemonic)
        || ["call", "jmp", "jmpl", "ret", "retl", "return"].contains(&mnemonic)
}

/// The widths of the accesses that name `address`; failing those, of all that go through registers.
pub fn access_widths(code: &[Instruction], address: Address) -> BTreeSet<Width> {
    let width = |instruction: &Instruction| match instruction.op {
        Op::Load { width, .. } | Op::Store(width) | Op::Atomic(_, width) => Some(width),
        Op::LoadPair | Op::StorePair => Some(Width::Extended),
        _ => None,
    };
    let names_it = |instruction: &&Instruction| instruction.immediate == address.0;
    let is_computed = |instruction: &&Instruction| {
        ![Register::G0, Register::SP, Register::FP].contains(&instruction.rs1)
            && instruction.immediate < Address::DATA.0
    };
    let direct: BTreeSet<_> = code.iter().filter(names_it).filter_map(width).collect();
    if direct.is_empty() { code.iter().filter(is_computed).filter_map(width).collect() } else { direct }
}
