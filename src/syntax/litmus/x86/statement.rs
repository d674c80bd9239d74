//! One x86 instruction, read from its cell.

use super::operand::{self, X86Operand};
use crate::program::{Fence, Width};
use crate::syntax::diagnostic::{Diagnostic, Piece, Span};
use crate::syntax::litmus::sections::{Architecture, after, first_word, split_list};
use crate::syntax::litmus::state::{InitialState, Literal};

#[derive(Clone, Copy, Debug)]
pub enum X86Instruction<'a> {
    Nop,
    Fence(Fence),
    Return,
    /// A jump on a SPARC condition, or always.
    Jump(Option<&'static str>, Piece<'a>),
    Data(DataInstruction),
}

/// An instruction with operands, in Intel's order. One that names no source has an immediate.
#[derive(Clone, Copy, Debug)]
pub struct DataInstruction {
    pub operation: Opcode,
    pub target: X86Operand,
    pub source: X86Operand,
    pub width: Width,
    /// Narrower than `width` in `movzx` and `movsx`.
    pub source_width: Width,
    pub is_atomic: bool,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Opcode {
    Move,
    Extend {
        signed: bool,
    },
    LoadAddress,
    /// `target = target OP source`.
    Update(Arithmetic, Flags),
    /// The same, for the flags alone.
    Compare(Arithmetic, Flags),
    Negate,
    ShiftLeft,
    ShiftRight {
        signed: bool,
    },
    Exchange,
    ExchangeAdd,
    CompareExchange,
    SetIf(&'static str),
    MoveIf(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Sub,
    And,
    Or,
    Xor,
}

/// Which flags an operation sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flags {
    All,
    AllButCarry,
    /// The carry becomes this bit of the old value.
    CarryFromBit(u32),
    None,
}

/// How an instruction is written.
#[derive(Clone, Copy)]
enum Syntax {
    Bare(X86Instruction<'static>),
    Jump(Option<&'static str>),
    /// One operand, and the source that is implied.
    Unary(Opcode, i8),
    Binary(Opcode),
    /// `bt` and its kin, with the operation that a mask of the bit takes part in.
    Bit(Option<Arithmetic>),
}

/// Under TSO only `mfence` orders anything new. The others keep their meaning in weaker models.
pub const FENCES: [(&str, Fence); 3] = [
    ("sfence", Fence::STORE_STORE),
    ("lfence", Fence(Fence::LOAD_LOAD.0 | Fence::LOAD_STORE.0)),
    ("mfence", Fence::FULL),
];

const FORMS: [(&str, Syntax); 33] = {
    use {Arithmetic::*, Opcode::*, Syntax::*};
    [
        ("mov", Binary(Move)),
        ("movabs", Binary(Move)),
        ("movzx", Binary(Extend { signed: false })),
        ("movsx", Binary(Extend { signed: true })),
        ("lea", Binary(LoadAddress)),
        ("add", Binary(Update(Add, Flags::All))),
        ("sub", Binary(Update(Sub, Flags::All))),
        ("and", Binary(Update(And, Flags::All))),
        ("or", Binary(Update(Or, Flags::All))),
        ("xor", Binary(Update(Xor, Flags::All))),
        ("cmp", Binary(Compare(Sub, Flags::All))),
        ("test", Binary(Compare(And, Flags::All))),
        ("inc", Unary(Update(Add, Flags::AllButCarry), 1)),
        ("dec", Unary(Update(Sub, Flags::AllButCarry), 1)),
        ("not", Unary(Update(Xor, Flags::None), -1)),
        ("neg", Unary(Negate, 0)),
        ("shl", Binary(ShiftLeft)),
        ("sal", Binary(ShiftLeft)),
        ("shr", Binary(ShiftRight { signed: false })),
        ("sar", Binary(ShiftRight { signed: true })),
        ("bt", Bit(None)),
        ("bts", Bit(Some(Or))),
        ("btr", Bit(Some(And))),
        ("btc", Bit(Some(Xor))),
        ("xchg", Binary(Exchange)),
        ("xadd", Binary(ExchangeAdd)),
        ("cmpxchg", Binary(CompareExchange)),
        ("jmp", Jump(None)),
        ("ret", Bare(X86Instruction::Return)),
        ("nop", Bare(X86Instruction::Nop)),
        ("pause", Bare(X86Instruction::Nop)),
        ("endbr32", Bare(X86Instruction::Nop)),
        ("endbr64", Bare(X86Instruction::Nop)),
    ]
};

/// Each SPARC condition, with x86's names for it. Both machines set the carry on a borrow.
const CONDITIONS: [(&str, &[&str]); 14] = [
    ("e", &["e", "z"]),
    ("ne", &["ne", "nz"]),
    ("g", &["g", "nle", "gt"]),
    ("ge", &["ge", "nl"]),
    ("l", &["l", "nge", "lt"]),
    ("le", &["le", "ng"]),
    ("gu", &["a", "nbe"]),
    ("cc", &["ae", "nb", "nc"]),
    ("cs", &["b", "nae", "c"]),
    ("leu", &["be", "na"]),
    ("neg", &["s"]),
    ("pos", &["ns"]),
    ("vs", &["o"]),
    ("vc", &["no"]),
];

fn form(mnemonic: &str) -> Option<Syntax> {
    let condition = |prefix| {
        let name = mnemonic.strip_prefix(prefix)?;
        CONDITIONS.iter().find(|(_, names)| names.contains(&name)).map(|&(sparc, _)| sparc)
    };
    let fence =
        || FENCES.iter().find(|(name, _)| *name == mnemonic).map(|&(_, fence)| X86Instruction::Fence(fence));
    (FORMS.iter().find(|(name, _)| *name == mnemonic).map(|&(_, form)| form))
        .or_else(|| fence().map(Syntax::Bare))
        .or_else(|| condition("j").map(|test| Syntax::Jump(Some(test))))
        .or_else(|| condition("set").map(|test| Syntax::Unary(Opcode::SetIf(test), 0)))
        .or_else(|| condition("cmov").map(|test| Syntax::Binary(Opcode::MoveIf(test))))
}

/// The form, and the widths that suffixes give to the source and the target: `movl`, `movzbl`.
fn sized_form(mnemonic: &str) -> Option<(Syntax, Option<Width>, Option<Width>)> {
    fn suffix(mnemonic: &str) -> Option<(&str, Width)> {
        let sizes = [('b', Width::Byte), ('w', Width::Half), ('l', Width::Word), ('q', Width::Extended)];
        sizes.into_iter().find_map(|(letter, width)| Some((mnemonic.strip_suffix(letter)?, width)))
    }
    if let Some(form) = form(mnemonic) {
        return Some((form, None, None));
    }
    let (stem, width) = suffix(mnemonic)?;
    match suffix(stem) {
        Some((kind @ ("movz" | "movs"), from)) => {
            Some((Syntax::Binary(Opcode::Extend { signed: kind == "movs" }), Some(from), Some(width)))
        }
        _ => Some((form(stem)?, None, Some(width))),
    }
}

pub fn parse<'a>(text: Piece<'a>, state: &mut InitialState<'a>) -> Result<X86Instruction<'a>, Diagnostic> {
    let (mut word, mut rest) = first_word(text);
    let is_locked = word.text.eq_ignore_ascii_case("lock");
    if is_locked {
        (word, rest) = first_word(after(rest, ";").unwrap_or(rest));
    }
    // These prefixes only pad a `nop`, make it a `pause`, or hint at a `ret`.
    let mut is_prefixed = false;
    while ["cs", "data16", "rep", "repz"].iter().any(|prefix| word.text.eq_ignore_ascii_case(prefix))
        && !rest.text.is_empty()
    {
        (word, rest) = first_word(after(rest, ";").unwrap_or(rest));
        is_prefixed = true;
    }
    let mnemonic = word.text.to_ascii_lowercase();
    let (form, from, suffix) = sized_form(&mnemonic).ok_or_else(|| unknown(&mnemonic, word, text))?;
    let refuse = |problem: &str| Diagnostic::error(format!("`{}` {problem}", word.text)).at(text.span());
    if is_prefixed && !matches!(form, Syntax::Bare(X86Instruction::Nop | X86Instruction::Return)) {
        return Err(refuse("is not supported with this prefix"));
    }
    let texts: Vec<_> = split_list(rest, &[',']).filter(|_| !rest.text.is_empty()).collect();
    let (operation, target, source) = match (form, &texts[..]) {
        (Syntax::Bare(_) | Syntax::Jump(_), _) if is_locked => return Err(refuse("cannot take `lock`")),
        // A long `nop` does not touch its operand.
        (Syntax::Bare(statement), [_]) if mnemonic.starts_with("nop") => return Ok(statement),
        (Syntax::Bare(statement), []) => return Ok(statement),
        (Syntax::Bare(_), _) => return Err(refuse("takes no operand")),
        (Syntax::Jump(test), &[label]) => return Ok(X86Instruction::Jump(test, label)),
        (Syntax::Unary(operation, implied), &[target]) => {
            (operation, operand::parse(target, state)?, (X86Operand::number(implied.into()), None))
        }
        (Syntax::Jump(_) | Syntax::Unary(..), _) => return Err(refuse("takes one operand")),
        (Syntax::Binary(_) | Syntax::Bit(_), &[first, second]) => {
            let (first, second) = (operand::parse(first, state)?, operand::parse(second, state)?);
            let operation = if let Syntax::Binary(operation) = form { operation } else { Opcode::Move };
            // Where memory can be on one side only, herd7 does not always keep to AT&T's order.
            let is_target_first = match operation {
                Opcode::Exchange | Opcode::CompareExchange if first.0.pointer().is_some() => true,
                Opcode::Exchange if second.0.pointer().is_some() => false,
                Opcode::MoveIf(_) if second.0.pointer().is_some() => true,
                _ => state.architecture == Architecture::X86,
            };
            if is_target_first { (operation, first, second) } else { (operation, second, first) }
        }
        (Syntax::Binary(_) | Syntax::Bit(_), _) => return Err(refuse("takes two operands")),
    };
    let is_extension = matches!(operation, Opcode::Extend { .. });
    if suffix.is_none() && !is_extension && target.1.zip(source.1).is_some_and(|(a, b)| a != b) {
        return Err(refuse("has operands of different sizes"));
    }
    let default = if matches!(operation, Opcode::SetIf(_)) { Width::Byte } else { Width::Word };
    let width = suffix.or(target.1).or(source.1).unwrap_or(default);
    let source_width = if is_extension { from.or(source.1) } else { Some(width) };
    let source_width =
        source_width.ok_or_else(|| refuse("needs the size of its source, as in `byte [x]`"))?;
    let (target, source) = (target.0, source.0);
    let is_atomic = is_locked || operation == Opcode::Exchange && target.pointer().is_some();
    let mut data =
        DataInstruction { operation, target, source, width, source_width, is_atomic, span: text.span() };
    if width == Width::Extended && state.architecture == Architecture::X86 {
        return Err(refuse("of 64 bits needs an X86_64 test"));
    }
    if let Syntax::Bit(arithmetic) = form {
        data =
            data.on_bit(arithmetic).ok_or_else(|| refuse("is supported only with a constant bit number"))?;
    }
    data.check().map_err(refuse)?;
    Ok(X86Instruction::Data(data))
}

impl DataInstruction {
    /// Turns a bit number into a mask.
    fn on_bit(self, arithmetic: Option<Arithmetic>) -> Option<Self> {
        let X86Operand::Immediate(Literal::Number(bit)) = self.source else { return None };
        let bit = bit.rem_euclid(8 * i128::from(self.width.bytes())) as u32;
        let flags = Flags::CarryFromBit(bit);
        let mask =
            if arithmetic == Some(Arithmetic::And) { self.width.truncate(!(1 << bit)) } else { 1 << bit };
        let operation =
            arithmetic.map_or(Opcode::Compare(Arithmetic::And, flags), |a| Opcode::Update(a, flags));
        Some(Self { operation, source: X86Operand::number(mask.into()), ..self })
    }

    /// Refuses the operands that x86 has no encoding for, and those that we cannot translate.
    fn check(&self) -> Result<(), &'static str> {
        use Opcode::*;
        use X86Operand::{Immediate, Memory, Register};
        match (self.operation, self.target, self.source) {
            (_, Immediate(_), _) => {
                Err("has a number as its target: X86 puts the target first, and X86_64 last")
            }
            (_, Memory(_), Memory(_)) => Err("cannot have both operands in memory"),
            (_, _, Immediate(Literal::Number(value))) if !self.width.holds(value) => {
                Err("has a number that is too large for its size")
            }
            (Exchange | ExchangeAdd | CompareExchange, _, Immediate(_) | Memory(_)) => {
                Err("needs a register as its source")
            }
            (CompareExchange, Register(_), _) => Err("is supported only on memory"),
            (Update(..) | Exchange | ExchangeAdd | CompareExchange, Memory(_), _) => Ok(()),
            (Negate, Memory(_), _) if self.is_atomic => Err("is not supported with `lock`"),
            (Update(..) | Exchange | ExchangeAdd, ..) if self.is_atomic => Err("takes `lock` only on memory"),
            _ if self.is_atomic => Err("cannot take `lock`"),
            (Extend { .. } | LoadAddress | MoveIf(_), Memory(_), _) => Err("needs a register as its target"),
            (LoadAddress, _, Immediate(_) | Register(_)) => Err("needs an address as its source"),
            (ShiftLeft | ShiftRight { .. }, _, Immediate(Literal::Number(_))) => Ok(()),
            (ShiftLeft | ShiftRight { .. }, ..) => Err("is supported only with a constant count"),
            _ => Ok(()),
        }
    }
}

fn unknown(mnemonic: &str, word: Piece<'_>, statement: Piece<'_>) -> Diagnostic {
    if mnemonic.is_empty() {
        return Diagnostic::error("expected an instruction").at(statement.span());
    }
    let error =
        Diagnostic::error(format!("the x86 instruction `{}` is not supported", word.text)).at(word.span());
    if ["movnt", "clflush", "clwb"].iter().any(|family| mnemonic.starts_with(family)) {
        return error
            .help("non-temporal accesses and cache flushes are ordered by rules that no model here has");
    }
    error.suggest(mnemonic, FORMS.iter().map(|(name, _)| *name).chain(FENCES.map(|(name, _)| name)))
}
