//! Keeps isa/README.md true to the instruction table.

use crate::syntax::Source;
use crate::syntax::assembler::read::table::{TABLE, rows};
use crate::syntax::assembler::{Mnemonics, assemble};
use std::fmt::Write;

const MARK: &str = "<!-- Generated from instructions.txt: BLESS=1 cargo test reference -->\n";

fn tables() -> String {
    let (mut text, mut heading) = (String::new(), "");
    for (row, description) in rows().filter(|(row, _)| !row.is_internal()) {
        let family = row.names.split(' ').next().filter(|first| first.starts_with('{'));
        if std::mem::replace(&mut heading, row.heading) != row.heading {
            let columns = family.map_or("mnemonic | operands | what it does |\n|---".into(), |name| {
                format!("`{name}` | holds if |\n")
            });
            write!(text, "\n## {heading}\n\n| {columns}|---|---|\n").unwrap();
        }
        let names: Vec<_> =
            row.names.split(' ').skip(family.iter().len()).map(|name| format!("`{name}`")).collect();
        let operands = match row.operands {
            _ if family.is_some() => String::new(),
            "" => " |".into(),
            operands => format!(" `{operands}` |"),
        };
        writeln!(text, "| {} |{operands} {description} |", names.join(" ")).unwrap();
    }
    text
}

#[test]
fn the_reference_matches_the_table() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/isa/README.md");
    let readme = std::fs::read_to_string(path).unwrap();
    let (preface, generated) = readme.split_once(MARK).unwrap();
    if std::env::var_os("BLESS").is_some() {
        std::fs::write(path, format!("{preface}{MARK}{}", tables())).unwrap();
    } else {
        assert!(generated == tables(), "isa/README.md is stale: see the comment in it");
    }
}

#[test]
fn every_form_assembles() {
    let example = |operand: &'static str| match operand {
        "rs1" | "op2" | "op2:10" | "address" => "%o1",
        "rs2" | "rd" | "pair" => "%o2",
        "[address]" | "[rs1]" => "[%o1]",
        "[address] asi" | "[rs1] asi" => "[%o1] 0x80",
        "asi" => "0x80",
        "label" => "P0",
        "cc" => "%xcc",
        _ if operand.starts_with('%') => operand,
        _ => "5",
    };
    for (mnemonic, forms) in TABLE.iter() {
        for form in forms {
            let operands: Vec<_> = form.syntax.split_terminator(", ").map(example).collect();
            let source = Source::new("test.s", format!("P0: {mnemonic} {}; nop", operands.join(", ")));
            let program =
                assemble(&source, Mnemonics::Internal).unwrap_or_else(|errors| panic!("{errors}")).program;
            let calls_a_handler = mnemonic == "flushw";
            let made = program.code[program.cores[0].pc.index() + 4 * usize::from(calls_a_handler)].op;
            assert_eq!(
                std::mem::discriminant(&made),
                std::mem::discriminant(&form.template.op),
                "{}",
                source.text
            );
        }
    }
}
