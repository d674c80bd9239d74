//! Fits a statement's operands to one of its mnemonic's forms.

use super::Mnemonics;
use super::abi::not_64_bit;
use super::expression::Expression;
use super::lexer::{Cursor, Token};
use super::operand::{Bits, Immediate, Operand, Relocation, Sum, check_space, no_floating_point, not_in_v9};
use super::symbols::Symbols;
use super::table::{Expansion, Form, Slot, TABLE, test_of};
use crate::program::{Alu, Codes, Comparison, FaultKind, Instruction, Logic, Op, Register, Test};
use crate::syntax::diagnostic::{Diagnostic, Piece, Span};
use smallvec::{SmallVec, smallvec};

/// Where an immediate goes, which decides what it may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Signed(u8),
    /// Signed 13 bits, or any address: the `[x]` shorthand.
    Offset,
    Count(u8),
    Imm22,
    Mask,
    Target,
    TrapNumber,
    /// Some bits of the operand of a `set`, which fits in 32 bits unless it is `wide`.
    Part {
        bits: Bits,
        wide: bool,
    },
    /// The operand of a `set` whose instructions are already made.
    Made,
}

/// An instruction that may still lack its immediate.
#[derive(Clone, Debug)]
pub struct Pending {
    pub instruction: Instruction,
    pub operand: Option<(Field, Immediate)>,
}

impl From<Instruction> for Pending {
    fn from(instruction: Instruction) -> Self {
        Self { instruction, operand: None }
    }
}

pub type Selected = SmallVec<[Pending; 2]>;

pub fn forms(mnemonic: &str, mnemonics: Mnemonics) -> Option<&'static [Form]> {
    let forms = TABLE.get(mnemonic)?;
    (mnemonics == Mnemonics::Internal || !forms[0].is_internal).then_some(forms)
}

pub fn unknown_mnemonic<'a>(mnemonic: &str, macros: impl Iterator<Item = &'a str>) -> Diagnostic {
    const FLOATING: &[&str] = &[
        "fadd",
        "fsub",
        "fmul",
        "fdiv",
        "fsqrt",
        "fcmp",
        "fmov",
        "fneg",
        "fabs",
        "fito",
        "fxto",
        "fsto",
        "fdto",
        "fqto",
        "fsmul",
        "fdmul",
        "fb",
        "fzero",
        "fone",
        "fsrc",
        "fnot",
        "fand",
        "for",
        "fxor",
        "fp",
        "fmadd",
        "fnand",
        "fnor",
        "fxnor",
        "fsll",
        "fsrl",
        "fsra",
        "fexpand",
        "fmean",
        "fucmp",
        "fmsub",
        "fnm",
        "falign",
        "ldf",
        "stf",
        "ldq",
        "stq",
        "lddf",
        "stdf",
        "movdto",
        "movsto",
        "movxto",
        "movwto",
        "alignaddr",
    ];
    const ON_FCC: [&str; 10] =
        ["movu", "movo", "movlg", "movue", "movug", "movuge", "movul", "movule", "movf", "movnf"];
    const PRIVILEGED: [&str; 10] =
        ["rdpr", "wrpr", "rdhpr", "wrhpr", "done", "retry", "saved", "restored", "sir", "rett"];
    // Compare-and-branch, and the integer instructions of VIS.
    const LATER: [&str; 16] = [
        "cwb", "cxb", "addxc", "subxc", "umulxhi", "xmulx", "lzcnt", "lzd", "fpmaddx", "bmask", "bshuffle",
        "cmask", "edge", "array", "pdist", "mwait",
    ];
    let error = |what: &str| Diagnostic::error(format!("{what} `{mnemonic}`"));
    if LATER.iter().any(|stem| mnemonic.starts_with(stem)) {
        not_in_v9(mnemonic)
    } else if FLOATING.iter().any(|stem| mnemonic.starts_with(stem)) || ON_FCC.contains(&mnemonic) {
        no_floating_point(mnemonic)
    } else if PRIVILEGED.contains(&mnemonic) {
        error("privileged instructions are not supported:")
    } else if ["casl", "casxl"].contains(&mnemonic) {
        error("little-endian accesses are not supported:")
    } else if ["mfence", "fence", "dmb", "sync", "lwsync"].contains(&mnemonic) {
        error("unknown instruction").help("SPARC's barrier is `membar`, as in `membar #StoreLoad`")
    } else {
        let public = TABLE.iter().filter(|(_, forms)| !forms[0].is_internal).map(|(name, _)| &**name);
        let mut known: Vec<&str> = macros.collect();
        known.extend(public.map(|name| -> &str { name }));
        error("unknown instruction").suggest(mnemonic, known)
    }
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
    let mut pending = Pending::from(form.template);
    for (&slot, (operand, span)) in form.slots.iter().zip(operands) {
        fill(&mut pending, slot, operand, symbols).map_err(|error| error.at(span))?;
    }
    let instruction = &mut pending.instruction;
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
        None => Ok(smallvec![pending]),
        Some(Expansion::TrapOnOverflow) => {
            let trap = Op::Trap(Test::Codes(Codes::Icc, Comparison::OverflowSet), FaultKind::Trap);
            Ok(smallvec![pending, Instruction::bare(trap).into()])
        }
        Some(set) => expand_set(set, pending, symbols),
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

fn fits(slot: Slot, operand: &Operand) -> bool {
    let is_register = |sum: &Sum| sum.rs2.is_none() && sum.immediate.is_none();
    match (slot, operand) {
        (Slot::Rs1 | Slot::Rs2 | Slot::Rd | Slot::Pair, Operand::Bare(sum)) => is_register(sum),
        (Slot::Second(_) | Slot::Count(_), Operand::Bare(sum)) => is_register(sum) || sum.rs1.is_none(),
        (Slot::Simm13 | Slot::Imm22 | Slot::Hint | Slot::Value, Operand::Bare(sum)) => sum.rs1.is_none(),
        (Slot::Mask | Slot::Label | Slot::Space, Operand::Bare(sum)) => {
            sum.rs1.is_none()
                && sum.immediate.as_ref().is_some_and(|immediate| immediate.relocation.is_none())
        }
        (Slot::Address | Slot::Trap, Operand::Bare(_)) => true,
        (
            Slot::Memory { is_register: plain, names_space: wanted },
            Operand::Memory { address, names_space },
        ) => wanted == *names_space && (!plain || is_register(address)),
        (Slot::Codes, Operand::Special(name)) => matches!(*name, "%icc" | "%xcc"),
        (Slot::Literal(wanted), Operand::Special(name)) => wanted == *name,
        (Slot::Literal("%g0"), Operand::Bare(sum)) => is_register(sum) && sum.rs1 == Some(Register::G0),
        _ => false,
    }
}

/// The first operand that does not fit the form.
fn misfit(form: &Form, operands: &[(Operand, Span)]) -> Option<usize> {
    form.slots.iter().zip(operands).position(|(&slot, (operand, _))| !fits(slot, operand))
}

fn mismatch(mnemonic: &str, forms: &[Form], operands: &[(Operand, Span)]) -> Diagnostic {
    let names_slot = |(operand, _): &(Operand, Span)| {
        matches!(operand, Operand::Bare(Sum { immediate: Some(immediate), .. })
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

fn describe(slot: Slot) -> &'static str {
    match slot {
        Slot::Rs1 | Slot::Rs2 | Slot::Rd | Slot::Pair => "a register",
        Slot::Second(_) | Slot::Count(_) => "a register or a number",
        Slot::Simm13 | Slot::Imm22 | Slot::Hint => "a number",
        Slot::Value => "a number or a symbol",
        Slot::Mask => "a mask",
        Slot::Label => "a label",
        Slot::Codes => "`%icc` or `%xcc`",
        Slot::Address | Slot::Trap => "a register or a sum, without brackets",
        Slot::Memory { names_space: true, .. } => "an address in brackets and its space, as in `[%o0] 0x80`",
        Slot::Memory { is_register: true, .. } => {
            "one register in brackets; `set x, %l0` puts an address in one"
        }
        Slot::Memory { .. } => "an address in brackets",
        Slot::Space => "an address space",
        Slot::Literal(name) => name,
    }
}

fn fill(pending: &mut Pending, slot: Slot, operand: Operand, symbols: &Symbols) -> Result<(), Diagnostic> {
    let instruction = &mut pending.instruction;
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
        Slot::Pair if register == register.partner() => {
            return Err(Diagnostic::error(format!(
                "a register pair starts at an even register, not {register}"
            )));
        }
        Slot::Rd | Slot::Pair => instruction.rd = register,
        Slot::Rs1 | Slot::Memory { is_register: true, .. } => instruction.rs1 = register,
        Slot::Rs2 | Slot::Second(_) | Slot::Count(_) => instruction.rs2 = register,
        Slot::Address | Slot::Trap | Slot::Memory { .. } => {
            (instruction.rs1, instruction.rs2) = (register, sum.rs2.unwrap_or_default());
        }
        _ => {}
    }
    let Some(immediate) = sum.immediate else { return Ok(()) };
    let field = match slot {
        Slot::Second(bits) => Field::Signed(bits),
        Slot::Simm13 => Field::Signed(13),
        Slot::Count(limit) => Field::Count(limit),
        Slot::Imm22 => Field::Imm22,
        Slot::Value => Field::Made,
        Slot::Mask => Field::Mask,
        Slot::Label => Field::Target,
        Slot::Trap => Field::TrapNumber,
        Slot::Address | Slot::Memory { .. } => Field::Offset,
        Slot::Space => return check_space(symbols.constant(&immediate.value)?),
        _ => return Ok(()),
    };
    pending.operand = Some((field, immediate));
    Ok(())
}

/// `set`, `setsw` and `setx`: the fewest instructions for a known number, or else the most.
fn expand_set(set: Expansion, pending: Pending, symbols: &Symbols) -> Result<Selected, Diagnostic> {
    const OR: Alu = Alu::Logic(Logic::Or);
    let Pending { instruction: Instruction { rd, rs1: scratch, .. }, operand: Some((_, operand)) } = pending
    else {
        unreachable!("every form of `set` has a value");
    };
    let wide = set == Expansion::SetExtended;
    let known = match operand.value {
        Expression::Number(number) if operand.relocation.is_none() => Some(number),
        _ => symbols.constant(&operand.value).ok().filter(|_| operand.relocation.is_none()),
    };
    let step = |alu, rs1, immediate: i64, rd| {
        Pending::from(Instruction { rs1, rd, immediate: immediate as u64, ..Instruction::bare(Op::Alu(alu)) })
    };
    let part = |bits, rs1, rd| Pending {
        operand: Some((Field::Part { bits, wide }, operand.clone())),
        ..step(OR, rs1, 0, rd)
    };
    let join = |rs2| Pending::from(Instruction { rs2, ..step(OR, rd, 0, rd).instruction });
    // Up to two instructions for a number from -2^31 to 2^32 - 1.
    let short = |number: i64, rd| -> Selected {
        let high = |number| step(OR, Register::G0, Bits::HIGH.of(number) << 10, rd);
        match (number, Bits::LOW.of(number)) {
            (-4096..4096, _) => smallvec![step(OR, Register::G0, number, rd)],
            (..0, low) => smallvec![high(!number), step(Alu::Logic(Logic::Xor), rd, low - 0x400, rd)],
            (_, 0) => smallvec![high(number)],
            (_, low) => smallvec![high(number), step(OR, rd, low, rd)],
        }
    };
    let is_short = |number: i64| (-(1 << 31)..1 << 32).contains(&number);
    if wide && scratch == rd && !known.is_some_and(|number| is_short(number) || number as u32 == 0) {
        return Err(Diagnostic::error("`setx` needs a scratch register other than its destination"));
    }
    let mut steps = match (known, set) {
        (Some(number), Expansion::SetExtended) if !is_short(number) => {
            let upper = if number as u32 == 0 { rd } else { scratch };
            let mut steps = short(number >> 32 & 0xffff_ffff, upper);
            steps.push(step(Alu::Sllx, upper, 32, upper));
            if upper != rd {
                steps.extend(short(number & 0xffff_ffff, rd).into_iter().chain([join(upper)]));
            }
            steps
        }
        (Some(number), _) if !is_short(number) => return Err(too_wide_for_set(number).at(operand.span)),
        (Some(number @ ..-4096), Expansion::SetUnsigned) => short(number & 0xffff_ffff, rd),
        (Some(number), Expansion::SetSigned) => short((number as i32).into(), rd),
        (Some(number), _) => short(number, rd),
        (None, _) => {
            let mut steps: Selected = smallvec![part(Bits::HIGH, Register::G0, rd), part(Bits::LOW, rd, rd)];
            if wide {
                steps.push(part(Bits::UPPER_HIGH, Register::G0, scratch));
                steps.push(part(Bits::UPPER_LOW, scratch, scratch));
                steps.extend([step(Alu::Sllx, scratch, 32, scratch), join(scratch)]);
            } else if set == Expansion::SetSigned {
                steps.push(step(Alu::Sra, rd, 0, rd));
            }
            return Ok(steps);
        }
    };
    steps[0].operand = Some((Field::Made, operand));
    Ok(steps)
}

pub fn too_wide_for_set(number: i64) -> Diagnostic {
    Diagnostic::error(format!("{number} does not fit in 32 bits")).help("`setx` takes any 64-bit number")
}
