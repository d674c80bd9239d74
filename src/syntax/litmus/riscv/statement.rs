//! Reads one RISC-V instruction.

use super::register::register;
use crate::program::{Annotation, Fence, Register, Width};
use crate::syntax::diagnostic::{Diagnostic, Piece};
use crate::syntax::litmus::sections::{between, first_word, split_list};
use crate::syntax::litmus::state::number;

#[derive(Clone, Copy)]
pub enum Operand {
    Register(Register),
    Number(i64),
}

/// Each `&'static str` is the instruction of ours that does the same.
#[derive(Clone, Copy)]
pub enum Statement<'a> {
    /// With `is_word`, the result is the low 32 bits, with their sign extended.
    Compute {
        operation: &'static str,
        is_word: bool,
        rd: Register,
        rs1: Register,
        second: Operand,
    },
    Branch {
        condition: &'static str,
        rs1: Register,
        rs2: Register,
        target: Piece<'a>,
    },
    Fence(Fence),
    Access(Access),
}

#[derive(Clone, Copy)]
pub struct Access {
    pub action: Action,
    pub width: Width,
    pub annotation: Annotation,
    pub rd: Register,
    pub rs2: Register,
    pub base: Register,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Load(&'static str),
    Store(&'static str),
    Amo(&'static str),
    StoreConditional,
}

/// Each name, with our instruction for 64 bits and for 32. A `mov` sets the result if a comparison holds.
const ARITHMETIC: [(&str, [&str; 2]); 11] = [
    ("add", ["add"; 2]),
    ("sub", ["sub"; 2]),
    ("mul", ["mulx"; 2]),
    ("and", ["and"; 2]),
    ("or", ["or"; 2]),
    ("xor", ["xor"; 2]),
    ("sll", ["sllx", "sll"]),
    ("srl", ["srlx", "srl"]),
    ("sra", ["srax", "sra"]),
    ("slt", ["movl"; 2]),
    ("sltu", ["movlu"; 2]),
];
const BRANCHES: [(&str, &str); 10] = [
    ("beq", "be"),
    ("bne", "bne"),
    ("blt", "bl"),
    ("bge", "bge"),
    ("bltu", "blu"),
    ("bgeu", "bgeu"),
    ("bgt", "bg"),
    ("ble", "ble"),
    ("bgtu", "bgu"),
    ("bleu", "bleu"),
];
const AMOS: [(&str, &str); 9] = [
    ("amoswap", "swap"),
    ("amoadd", "fetchadd"),
    ("amoand", "fetchand"),
    ("amoor", "fetchor"),
    ("amoxor", "fetchxor"),
    ("amomin", "fetchmin"),
    ("amomax", "fetchmax"),
    ("amominu", "fetchminu"),
    ("amomaxu", "fetchmaxu"),
];
const PLAIN: [(&str, Action, Width); 11] = [
    ("lb", Action::Load("ldsb"), Width::Byte),
    ("lbu", Action::Load("ldub"), Width::Byte),
    ("lh", Action::Load("ldsh"), Width::Half),
    ("lhu", Action::Load("lduh"), Width::Half),
    ("lw", Action::Load("ldsw"), Width::Word),
    ("lwu", Action::Load("lduw"), Width::Word),
    ("ld", Action::Load("ldx"), Width::Extended),
    ("sb", Action::Store("stb"), Width::Byte),
    ("sh", Action::Store("sth"), Width::Half),
    ("sw", Action::Store("stw"), Width::Word),
    ("sd", Action::Store("stx"), Width::Extended),
];

fn ours<T: Copy>(table: &[(&str, T)], name: &str) -> Option<T> {
    table.iter().find(|row| row.0 == name).map(|row| row.1)
}

impl Statement<'_> {
    /// The registers that it names, the one that it writes first.
    pub const fn registers(self) -> [Register; 3] {
        match self {
            Self::Compute { rd, rs1, second: Operand::Register(rs2), .. } => [rd, rs1, rs2],
            Self::Compute { rd, rs1, .. } => [rd, rs1, Register::G0],
            Self::Branch { rs1, rs2, .. } => [Register::G0, rs1, rs2],
            Self::Fence(_) => [Register::G0; 3],
            Self::Access(Access { rd, rs2, base, .. }) => [rd, rs2, base],
        }
    }
}

pub fn parse(text: Piece<'_>) -> Result<Statement<'_>, Diagnostic> {
    let (word, rest) = first_word(text);
    let operands: Vec<_> = split_list(rest, &[',']).filter(|_| !rest.text.is_empty()).collect();
    let (name, zero) = (&*word.text.to_ascii_lowercase(), Register::G0);
    let compute =
        |operation, is_word, rd, rs1, second| Ok(Statement::Compute { operation, is_word, rd, rs1, second });
    let immediate = |text| number(text).map(|value| Operand::Number(value as i64));
    let (stem, is_word) = name.strip_suffix('w').map_or((name, false), |stem| (stem, true));
    let plain = if stem == "sltiu" { Some("sltu") } else { stem.strip_suffix('i') };
    let (stem, is_immediate) = plain.map_or((stem, false), |stem| (stem, true));
    match (name, &operands[..]) {
        ("nop", []) => compute("or", false, zero, zero, Operand::Number(0)),
        ("li", &[rd, value]) => compute("or", false, register(rd)?, zero, immediate(value)?),
        ("lui", &[rd, value]) => {
            compute("or", true, register(rd)?, zero, Operand::Number((number(value)? as i64) << 12))
        }
        ("not", &[rd, rs]) => compute("xor", false, register(rd)?, register(rs)?, Operand::Number(-1)),
        ("neg" | "negw", &[rd, rs]) => {
            compute("sub", is_word, register(rd)?, zero, Operand::Register(register(rs)?))
        }
        ("sext.w", &[rd, rs]) => compute("or", true, register(rd)?, register(rs)?, Operand::Number(0)),
        ("mv", &[rd, rs]) => compute("or", false, register(rd)?, register(rs)?, Operand::Number(0)),
        (_, &[rd, rs1, second]) if let Some(operations) = ours(&ARITHMETIC, stem) => {
            let second = if is_immediate { immediate(second)? } else { Operand::Register(register(second)?) };
            compute(operations[usize::from(is_word)], is_word, register(rd)?, register(rs1)?, second)
        }
        ("j", &[target]) => Ok(Statement::Branch { condition: "be", rs1: zero, rs2: zero, target }),
        (_, &[rs1, rs2, target]) if let Some(condition) = ours(&BRANCHES, name) => {
            Ok(Statement::Branch { condition, rs1: register(rs1)?, rs2: register(rs2)?, target })
        }
        (_, &[rs1, target])
            if let Some(condition) = name.strip_suffix('z').and_then(|it| ours(&BRANCHES, it)) =>
        {
            Ok(Statement::Branch { condition, rs1: register(rs1)?, rs2: zero, target })
        }
        ("fence", []) => Ok(Statement::Fence(Fence::FULL)),
        ("fence", &[before, after]) => fence(before, after).map(Statement::Fence),
        ("fence.tso", []) => Ok(Statement::Fence(Fence::FULL.without(Fence::STORE_LOAD))),
        ("fence.i", []) => Ok(Statement::Fence(Fence::NONE)),
        _ => access(name, &operands).map(|access| access.map(Statement::Access)).unwrap_or_else(|| {
            let count = operands.len();
            let what = format!("`{name}` with {count} operand{}", if count == 1 { "" } else { "s" });
            let error = Diagnostic::error(format!("the RISC-V instruction {what} is not supported"));
            Err(error.at(text.span()).help("docs/litmus.md lists those that are"))
        }),
    }
}

fn fence(before: Piece<'_>, after: Piece<'_>) -> Result<Fence, Diagnostic> {
    let kinds = |text: Piece<'_>| match &*text.text.to_ascii_lowercase() {
        "r" => Ok([true, false]),
        "w" => Ok([false, true]),
        "rw" | "iorw" => Ok([true, true]),
        _ => Err(Diagnostic::error("expected `r`, `w` or `rw`").at(text.span())),
    };
    let ([r, w], [then_r, then_w]) = (kinds(before)?, kinds(after)?);
    let bits = [
        (r && then_r, Fence::LOAD_LOAD),
        (r && then_w, Fence::LOAD_STORE),
        (w && then_r, Fence::STORE_LOAD),
        (w && then_w, Fence::STORE_STORE),
    ];
    Ok(bits.into_iter().filter(|bit| bit.0).fold(Fence::NONE, |all, bit| all | bit.1))
}

/// The weakest `fence` that has every order of `mask`.
pub fn spell_fence(mask: Fence) -> String {
    let set = |[reads, writes]: [Fence; 2]| {
        [(reads, 'r'), (writes, 'w')].iter().filter(|it| mask.has(it.0)).map(|it| it.1).collect::<String>()
    };
    let [loads_first, stores_first, loads_second, stores_second] = Fence::SIDES;
    match (set([loads_first, stores_first]), set([loads_second, stores_second])) {
        _ if mask.is_empty() => "fence.i".into(),
        (before, after) if before.len() + after.len() == 4 && !mask.has(Fence::STORE_LOAD) => {
            "fence.tso".into()
        }
        (before, after) => format!("fence {before},{after}"),
    }
}

/// `None` if this is no access that we know.
fn access(name: &str, operands: &[Piece<'_>]) -> Option<Result<Access, Diagnostic>> {
    let (&address, operands) = operands.split_last()?;
    let mut parts = name.split('.');
    let stem = parts.next()?;
    let (action, width) = match PLAIN.iter().find(|row| row.0 == stem) {
        Some(&(_, action, width)) => (action, width),
        None => {
            let (load, width) = match parts.next()? {
                "w" => ("ldsw", Width::Word),
                "d" => ("ldx", Width::Extended),
                _ => return None,
            };
            match stem {
                "lr" => (Action::Load(load), width),
                "sc" => (Action::StoreConditional, width),
                _ => (Action::Amo(ours(&AMOS, stem)?), width),
            }
        }
    };
    let (acquires, releases) = match parts.collect::<Vec<_>>()[..] {
        [] => (false, false),
        ["aq"] => (true, false),
        ["rl"] => (false, true),
        ["aq", "rl"] | ["aqrl"] => (true, true),
        _ => return None,
    };
    let is_exclusive = matches!(stem, "lr" | "sc");
    let is_rcsc = (acquires || releases) && (is_exclusive || matches!(action, Action::Amo(_)));
    let annotation = Annotation { acquires, releases, is_exclusive, is_rcsc };
    let (rd, rs2) = match (action, operands) {
        (Action::Load(_), &[rd]) => (Some(rd), None),
        (Action::Store(_), &[rs2]) => (None, Some(rs2)),
        (Action::Amo(_) | Action::StoreConditional, &[rd, rs2]) => (Some(rd), Some(rs2)),
        _ => return None,
    };
    let or_zero = |text: Option<Piece<'_>>| text.map_or(Ok(Register::G0), register);
    Some(base(address).and_then(|base| {
        Ok(Access { action, width, annotation, rd: or_zero(rd)?, rs2: or_zero(rs2)?, base })
    }))
}

/// Reads `0(x6)` or `(x6)`.
fn base(address: Piece<'_>) -> Result<Register, Diagnostic> {
    let (offset, rest) = address.split_before(|c| c == '(');
    let inner = between(rest, '(', ')');
    let inner =
        inner.ok_or_else(|| Diagnostic::error("expected an address, as in `0(x6)`").at(address.span()))?;
    if !offset.trim().text.is_empty() && number(offset.trim())? != 0 {
        return Err(
            Diagnostic::error("an offset, as mixed-size tests have, is not supported").at(offset.span())
        );
    }
    register(inner)
}
