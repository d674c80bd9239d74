//! Fits a statement's operands to one of its mnemonic's forms.

use super::operand::{AddressSum, Operand, check_space};
use super::set::{Selected, expand_set};
use super::table::{Expansion, Form, Mnemonics, OperandKind, TABLE, test_of};
use crate::program::{Codes, Comparison, FaultKind, Instruction, Op, Register, Test};
use crate::syntax::assembler::object::{Field, Relocation, Symbols, Unresolved};
use crate::syntax::assembler::text::{Cursor, Token};
use crate::syntax::assembler::unsupported::{not_64_bit, unsupported_mnemonic};
use crate::syntax::diagnostic::{Diagnostic, Piece, Span};
use smallvec::{SmallVec, smallvec};

pub fn forms(mnemonic: &str, mnemonics: Mnemonics) -> Option<&'static [Form]> {
    let forms = TABLE.get(mnemonic)?;
    (mnemonics == Mnemonics::Internal || !forms[0].is_internal).then_some(forms)
}

pub fn select(
    mnemonic: &str,
    forms: &[Form],
    text: Piece,
    symbols: &mut Symbols,
) -> Result<Selected, Diagnostic> {
    let mut cursor = Cursor::new(text);
    let annuls = matches!(forms[0].template.op, Op::Branch { .. }) && branch_suffixes(&mut cursor)?;
    let mut operands: SmallVec<[(Operand, Span); 3]> = SmallVec::new();
    while !cursor.is_done() && operands.len() <= 3 {
        if !operands.is_empty() && !cursor.eat(",") {
            return Err(cursor.expected(if mnemonic == "membar" { "`|`" } else { "`,`" }));
        }
        let first = cursor.span;
        operands.push((Operand::parse(&mut cursor, symbols)?, cursor.since(first)));
    }
    let form =
        forms.iter().find(|form| form.slots.len() == operands.len() && misfit(form, &operands).is_none());
    let form = form.ok_or_else(|| mismatch(mnemonic, forms, &operands))?;
    let mut unresolved = Unresolved::from(form.template);
    for (&slot, (operand, span)) in form.slots.iter().zip(operands) {
        fill(&mut unresolved, slot, operand, symbols).map_err(|error| error.at(span))?;
    }
    let instruction = &mut unresolved.instruction;
    if form.rs1_is_rd {
        instruction.rs1 = instruction.rd;
    }
    if form.rs2_is_rd {
        instruction.rs2 = instruction.rd;
    }
    if let Op::Branch { annul, .. } = &mut instruction.op {
        *annul = annuls;
    }
    match form.expansion {
        None => Ok(smallvec![unresolved]),
        Some(Expansion::TrapOnOverflow) => {
            let trap = Op::Trap(Test::Codes(Codes::Icc, Comparison::OverflowSet), FaultKind::Trap);
            Ok(smallvec![unresolved, Instruction::bare(trap).into()])
        }
        Some(set) => expand_set(set, unresolved, symbols),
    }
}

/// Takes `,a`, `,pt` and `,pn`, and says whether the branch annuls.
fn branch_suffixes(cursor: &mut Cursor) -> Result<bool, Diagnostic> {
    let mut annuls = false;
    while cursor.eat(",") {
        let is = |suffix: &str| cursor.token == Token::Name && cursor.text.eq_ignore_ascii_case(suffix);
        if !(is("a") || is("pt") || is("pn")) {
            return Err(cursor.expected("`a`, `pt` or `pn`"));
        }
        annuls |= is("a");
        cursor.advance();
    }
    Ok(annuls)
}

fn fits(slot: OperandKind, operand: &Operand) -> bool {
    let is_register = |sum: &AddressSum| sum.rs2.is_none() && sum.immediate.is_none();
    match (slot, operand) {
        (OperandKind::Rs1 | OperandKind::Rs2 | OperandKind::Rd | OperandKind::Pair, Operand::Bare(sum)) => {
            is_register(sum)
        }
        (OperandKind::Second(_) | OperandKind::Count(_), Operand::Bare(sum)) => {
            is_register(sum) || sum.rs1.is_none()
        }
        (
            OperandKind::Simm13 | OperandKind::Imm22 | OperandKind::Hint | OperandKind::Value,
            Operand::Bare(sum),
        ) => sum.rs1.is_none(),
        (OperandKind::Mask | OperandKind::Label | OperandKind::Space, Operand::Bare(sum)) => {
            sum.rs1.is_none()
                && sum.immediate.as_ref().is_some_and(|immediate| immediate.relocation.is_none())
        }
        (OperandKind::Address | OperandKind::Trap, Operand::Bare(_)) => true,
        (
            OperandKind::Memory { is_register: plain, names_space: wanted },
            Operand::Memory { address, names_space },
        ) => wanted == *names_space && (!plain || is_register(address)),
        (OperandKind::Codes, Operand::Special(name)) => matches!(*name, "%icc" | "%xcc"),
        (OperandKind::Literal(wanted), Operand::Special(name)) => wanted == *name,
        (OperandKind::Literal("%g0"), Operand::Bare(sum)) => {
            is_register(sum) && sum.rs1 == Some(Register::G0)
        }
        _ => false,
    }
}

/// The index of the first operand that does not fit the form.
fn misfit(form: &Form, operands: &[(Operand, Span)]) -> Option<usize> {
    form.slots.iter().zip(operands).position(|(&slot, (operand, _))| !fits(slot, operand))
}

fn mismatch(mnemonic: &str, forms: &[Form], operands: &[(Operand, Span)]) -> Diagnostic {
    let names_slot = |(operand, _): &(Operand, Span)| {
        matches!(operand, Operand::Bare(AddressSum { immediate: Some(immediate), .. })
            if matches!(immediate.relocation, Some(Relocation::Slot(_))))
    };
    if matches!(mnemonic, "ld" | "lduw") && operands.iter().any(names_slot) {
        // It loads an address of four bytes from the global offset table.
        return not_64_bit();
    }
    let as_long = forms.iter().rev().filter(|form| form.slots.len() == operands.len());
    let nearest =
        as_long.filter_map(|form| Some((form, misfit(form, operands)?))).max_by_key(|&(_, index)| index);
    let error = match nearest {
        Some((form, index)) => {
            let wanted = describe(form.slots[index]);
            Diagnostic::error(format!("operand {} of `{mnemonic}` must be {wanted}", index + 1))
                .at(operands[index].1)
        }
        None => {
            let takes = |count: &usize| forms.iter().any(|form| form.slots.len() == *count);
            let counts: Vec<_> = (0..=3).filter(takes).map(|count| count.to_string()).collect();
            let plural = if counts == ["1"] { "" } else { "s" };
            Diagnostic::error(format!("`{mnemonic}` takes {} operand{plural}", counts.join(" or ")))
        }
    };
    if mnemonic == "membar" {
        return error.help("join masks with `|`, as in `membar #LoadLoad | #StoreLoad`");
    }
    let spell = |form: &Form| format!("`{}`", format!("{mnemonic} {}", form.syntax).trim_end());
    let usage: Vec<_> =
        nearest.map(|(form, _)| form).map_or(forms, std::slice::from_ref).iter().take(3).map(spell).collect();
    error.help(format!("write {}", usage.join(" or ")))
}

fn describe(slot: OperandKind) -> &'static str {
    match slot {
        OperandKind::Rs1 | OperandKind::Rs2 | OperandKind::Rd | OperandKind::Pair => "a register",
        OperandKind::Second(_) | OperandKind::Count(_) => "a register or a number",
        OperandKind::Simm13 | OperandKind::Imm22 | OperandKind::Hint => "a number",
        OperandKind::Value => "a number or a symbol",
        OperandKind::Mask => "a mask",
        OperandKind::Label => "a label",
        OperandKind::Codes => "`%icc` or `%xcc`",
        OperandKind::Address | OperandKind::Trap => "a register or a sum, without brackets",
        OperandKind::Memory { names_space: true, .. } => {
            "an address in brackets and its space, as in `[%o0] 0x80`"
        }
        OperandKind::Memory { is_register: true, .. } => {
            "one register in brackets; `set x, %l0` puts an address in one"
        }
        OperandKind::Memory { .. } => "an address in brackets",
        OperandKind::Space => "an address space",
        OperandKind::Literal(name) => name,
    }
}

fn fill(
    unresolved: &mut Unresolved,
    slot: OperandKind,
    operand: Operand,
    symbols: &Symbols,
) -> Result<(), Diagnostic> {
    let instruction = &mut unresolved.instruction;
    let sum = match operand {
        Operand::Bare(sum) | Operand::Memory { address: sum, .. } => sum,
        Operand::Special(name) => {
            if let (Some(Test::Codes(codes, _)), "%xcc") = (test_of(&mut instruction.op), name) {
                *codes = Codes::Xcc;
            }
            return Ok(());
        }
    };
    let register = sum.rs1.unwrap_or_default();
    match slot {
        OperandKind::Pair if register == register.partner() => {
            return Err(Diagnostic::error(format!(
                "a register pair starts at an even register, not {register}"
            )));
        }
        OperandKind::Rd | OperandKind::Pair => instruction.rd = register,
        OperandKind::Rs1 | OperandKind::Memory { is_register: true, .. } => instruction.rs1 = register,
        OperandKind::Rs2 | OperandKind::Second(_) | OperandKind::Count(_) => instruction.rs2 = register,
        OperandKind::Address | OperandKind::Trap | OperandKind::Memory { .. } => {
            (instruction.rs1, instruction.rs2) = (register, sum.rs2.unwrap_or_default());
        }
        _ => {}
    }
    let Some(immediate) = sum.immediate else { return Ok(()) };
    let field = match slot {
        OperandKind::Second(bits) => Field::Signed(bits),
        OperandKind::Simm13 => Field::Signed(13),
        OperandKind::Count(limit) => Field::Count(limit),
        OperandKind::Imm22 => Field::Imm22,
        OperandKind::Value => Field::Made,
        OperandKind::Mask => Field::Mask,
        OperandKind::Label => Field::Target,
        OperandKind::Trap => Field::TrapNumber,
        OperandKind::Address | OperandKind::Memory { .. } => Field::Offset,
        OperandKind::Space => return check_space(symbols.constant(&immediate.value)?),
        _ => return Ok(()),
    };
    unresolved.operand = Some((field, immediate));
    Ok(())
}

pub fn unknown_mnemonic<'a>(mnemonic: &str, macros: impl Iterator<Item = &'a str>) -> Diagnostic {
    unsupported_mnemonic(mnemonic).unwrap_or_else(|| {
        let public = TABLE.iter().filter(|(_, forms)| !forms[0].is_internal).map(|(name, _)| &**name);
        let mut known: Vec<&str> = macros.collect();
        known.extend(public.map(|name| -> &str { name }));
        Diagnostic::error(format!("unknown instruction `{mnemonic}`")).suggest(mnemonic, known)
    })
}
