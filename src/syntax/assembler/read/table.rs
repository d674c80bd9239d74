//! Reads isa/instructions.txt: every mnemonic, with the forms that its operands can take.

use crate::program::{
    Alu, Atomic, Codes, Comparison, Extreme, FaultKind, Fence, Instruction, Logic, Op, Pc, Register, Test,
    Width, WindowOp,
};
use crate::syntax::assembler::registers::any_register_named;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::borrow::Cow;
use std::sync::LazyLock;

const TEXT: &str = include_str!("../../../../isa/instructions.txt");

pub static TABLE: LazyLock<FxHashMap<Cow<'static, str>, Vec<Form>>> = LazyLock::new(load);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mnemonics {
    Sparc,
    /// Also those under "Internal" in isa/instructions.txt.
    Internal,
}

/// What one operand must be. isa/README.md explains each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OperandKind {
    Rs1,
    Rs2,
    Rd,
    Pair,
    /// `rs2`, or a signed number of so many bits.
    Second(u8),
    Simm13,
    /// `rs2`, or a number below this.
    Count(u8),
    Imm22,
    Value,
    Mask,
    Label,
    Codes,
    Address,
    Trap,
    Memory {
        is_register: bool,
        names_space: bool,
    },
    Space,
    Hint,
    Literal(&'static str),
}

/// How a statement becomes more than its one instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expansion {
    SetUnsigned,
    SetSigned,
    SetExtended,
    TrapOnOverflow,
}

#[derive(Clone, Debug)]
pub struct Form {
    pub slots: SmallVec<[OperandKind; 3]>,
    /// The operands as the table spells them.
    pub syntax: &'static str,
    pub template: Instruction,
    pub rs1_is_rd: bool,
    pub rs2_is_rd: bool,
    pub expansion: Option<Expansion>,
    pub is_internal: bool,
}

pub struct TableRow {
    pub heading: &'static str,
    pub names: &'static str,
    pub operands: &'static str,
    pub meaning: &'static str,
}

impl TableRow {
    pub fn is_internal(&self) -> bool {
        self.heading.starts_with("Internal")
    }
}

/// Each row with its description.
pub fn rows() -> impl Iterator<Item = (TableRow, &'static str)> {
    let mut heading = "";
    TEXT.lines().filter_map(move |line| {
        heading = line.strip_prefix("## ").unwrap_or(heading);
        let mut cells = Some(line).filter(|line| !line.starts_with('#'))?.split('|').map(str::trim_ascii);
        let row = TableRow { heading, names: cells.next()?, operands: cells.next()?, meaning: cells.next()? };
        Some((row, cells.next()?))
    })
}

fn load() -> FxHashMap<Cow<'static, str>, Vec<Form>> {
    let mut table: FxHashMap<Cow<str>, Vec<Form>> = FxHashMap::with_capacity_and_hasher(400, <_>::default());
    let mut suffixes = Vec::new();
    for (row, _) in rows() {
        if row.names.starts_with('{') {
            let (family, names) = row.names.split_once(' ').expect("a condition has a suffix");
            suffixes.extend(names.split(' ').map(|suffix| (family, suffix, test(family, row.meaning))));
            continue;
        }
        let form = Form::new(&row);
        for name in row.names.split(' ') {
            let Some(brace) = name.find('{') else {
                let forms = table.entry(name.into()).or_default();
                forms.push(form.clone());
                if row.meaning.contains("commutes") {
                    let slots = [OperandKind::Simm13, OperandKind::Rs1, OperandKind::Rd].into();
                    forms.push(Form { slots, syntax: "simm13, rs1, rd", ..form.clone() });
                }
                continue;
            };
            for &(_, suffix, test) in suffixes.iter().filter(|(family, ..)| *family == &name[brace..]) {
                let mut form = form.clone();
                *test_of(&mut form.template.op).expect("only a conditional operation takes a suffix") = test;
                table.entry([&name[..brace], suffix].concat().into()).or_default().push(form);
            }
        }
    }
    table
}

pub fn test_of(op: &mut Op) -> Option<&mut Test> {
    match op {
        Op::Move(test) | Op::Branch { test, .. } | Op::Trap(test, _) => Some(test),
        _ => None,
    }
}

impl Form {
    fn new(row: &TableRow) -> Self {
        let mut words = row.meaning.split(' ');
        let name = words.next().unwrap_or_default();
        let mut form = Self {
            slots: row.operands.split_terminator(", ").map(slot).collect(),
            syntax: row.operands,
            template: Instruction::bare(operation(name)),
            rs1_is_rd: false,
            rs2_is_rd: false,
            expansion: match name {
                "setuw" => Some(Expansion::SetUnsigned),
                "setsw" => Some(Expansion::SetSigned),
                "setx" => Some(Expansion::SetExtended),
                _ => None,
            },
            is_internal: row.is_internal(),
        };
        for word in words {
            match word.split_once('=').unwrap_or((word, "")) {
                ("commutes", _) => {}
                ("cc", _) => form.template.op = Op::AluCc(alu(name)),
                ("tv", _) => form.expansion = Some(Expansion::TrapOnOverflow),
                ("rs1", "rd") => form.rs1_is_rd = true,
                ("rs2", "rd") => form.rs2_is_rd = true,
                ("rs1", name) => form.template.rs1 = register(name),
                ("rd", name) => form.template.rd = register(name),
                ("op2", number) => form.template.immediate = number.parse().expect("op2 is a number"),
                _ => unreachable!("the instruction table has the unknown word `{word}`"),
            }
        }
        form
    }
}

fn register(name: &str) -> Register {
    any_register_named(name).expect("the instruction table names a register")
}

fn slot(name: &'static str) -> OperandKind {
    match name {
        "rs1" => OperandKind::Rs1,
        "rs2" => OperandKind::Rs2,
        "rd" => OperandKind::Rd,
        "pair" => OperandKind::Pair,
        "op2" => OperandKind::Second(13),
        "op2:11" => OperandKind::Second(11),
        "op2:10" => OperandKind::Second(10),
        "simm13" => OperandKind::Simm13,
        "count32" => OperandKind::Count(32),
        "count64" => OperandKind::Count(64),
        "imm22" => OperandKind::Imm22,
        "value" => OperandKind::Value,
        "mask" => OperandKind::Mask,
        "label" => OperandKind::Label,
        "cc" => OperandKind::Codes,
        "address" => OperandKind::Address,
        "trap" => OperandKind::Trap,
        "asi" => OperandKind::Space,
        "hint" => OperandKind::Hint,
        _ if name.starts_with('[') => {
            OperandKind::Memory { is_register: name.starts_with("[rs1]"), names_space: name.ends_with("asi") }
        }
        _ if name.starts_with('%') => OperandKind::Literal(name),
        _ => unreachable!("the instruction table has the unknown operand `{name}`"),
    }
}

fn operation(name: &str) -> Op {
    let unsigned = name.trim_end_matches("-signed");
    let stem = unsigned.trim_end_matches(|last: char| last.is_ascii_digit());
    let width = unsigned[stem.len()..].parse().ok().and_then(|bits: u64| Width::from_bytes(bits / 8));
    match (stem, width) {
        ("load", Some(width)) => Op::Load { width, signed: unsigned != name },
        ("store", Some(width)) => Op::Store(width),
        ("swap", Some(width)) => Op::Atomic(Atomic::Swap, width),
        ("cas", Some(width)) => Op::Atomic(Atomic::Cas, width),
        ("await", Some(width)) => Op::Atomic(Atomic::Await, width),
        ("fetch-add", Some(width)) => Op::Atomic(Atomic::FetchAdd, width),
        ("fetch-min", Some(width)) => Op::Atomic(Atomic::FetchExtreme(Extreme::Min), width),
        ("fetch-max", Some(width)) => Op::Atomic(Atomic::FetchExtreme(Extreme::Max), width),
        ("fetch-minu", Some(width)) => Op::Atomic(Atomic::FetchExtreme(Extreme::MinUnsigned), width),
        ("fetch-maxu", Some(width)) => Op::Atomic(Atomic::FetchExtreme(Extreme::MaxUnsigned), width),
        ("write", Some(width)) => Op::Alu(Alu::Write(width)),
        (_, Some(width)) => Op::Atomic(Atomic::FetchLogic(logic(stem.trim_start_matches("fetch-"))), width),
        ("load-pair", _) => Op::LoadPair,
        ("store-pair", _) => Op::StorePair,
        ("ldstub", _) => Op::Atomic(Atomic::Ldstub, Width::Byte),
        ("membar", _) => Op::Membar(Fence::NONE),
        ("stbar", _) => Op::Membar(Fence::STORE_STORE),
        ("setuw" | "setsw" | "setx", _) => Op::Alu(Alu::Logic(Logic::Or)),
        ("move", _) => Op::Move(Test::Always),
        ("read-pc", _) => Op::ReadPc,
        ("read-tick", _) => Op::ReadTick,
        ("branch", _) => Op::Branch { test: Test::Always, annul: false, target: Pc::CALLER },
        ("call", _) => Op::Call(Pc::CALLER),
        ("jump", _) => Op::Jump,
        ("return", _) => Op::Return,
        ("save", _) => Op::Save,
        ("restore", _) => Op::Restore,
        ("flush-windows", _) => Op::Window(WindowOp::Flush),
        ("can-restore", _) => Op::Window(WindowOp::CanRestore),
        ("take-window", _) => Op::Window(WindowOp::TakeOldest),
        ("put-window", _) => Op::Window(WindowOp::PutOldest),
        ("trap", _) => Op::Trap(Test::Always, FaultKind::Trap),
        ("illtrap", _) => Op::Trap(Test::Always, FaultKind::IllegalInstruction),
        ("invalid-free", _) => Op::Trap(Test::Always, FaultKind::InvalidFree),
        ("allocate", _) => Op::Allocate,
        ("halt", _) => Op::Halt,
        ("nop", _) => Op::Nop,
        _ => Op::Alu(alu(name)),
    }
}

fn alu(name: &str) -> Alu {
    match name {
        "add" => Alu::Add,
        "addc" => Alu::Addc,
        "sub" => Alu::Sub,
        "subc" => Alu::Subc,
        "sll" => Alu::Sll,
        "srl" => Alu::Srl,
        "sra" => Alu::Sra,
        "sllx" => Alu::Sllx,
        "srlx" => Alu::Srlx,
        "srax" => Alu::Srax,
        "mulx" => Alu::Mulx,
        "sdivx" => Alu::Sdivx,
        "udivx" => Alu::Udivx,
        "umul" => Alu::Umul,
        "smul" => Alu::Smul,
        "udiv" => Alu::Udiv,
        "sdiv" => Alu::Sdiv,
        "mulscc" => Alu::Mulscc,
        "taddcc" => Alu::Taddcc,
        "tsubcc" => Alu::Tsubcc,
        "popc" => Alu::Popc,
        _ => Alu::Logic(logic(name)),
    }
}

fn logic(name: &str) -> Logic {
    match name {
        "and" => Logic::And,
        "andn" => Logic::Andn,
        "or" => Logic::Or,
        "orn" => Logic::Orn,
        "xor" => Logic::Xor,
        "xnor" => Logic::Xnor,
        _ => unreachable!("the instruction table has the unknown operation `{name}`"),
    }
}

fn test(family: &str, name: &str) -> Test {
    let comparison = match name {
        "always" => return Test::Always,
        "never" => return Test::Never,
        "equal" => Comparison::Equal,
        "not-equal" => Comparison::NotEqual,
        "greater" => Comparison::Greater,
        "less-or-equal" => Comparison::LessOrEqual,
        "greater-or-equal" => Comparison::GreaterOrEqual,
        "less" => Comparison::Less,
        "greater-unsigned" => Comparison::GreaterUnsigned,
        "less-or-equal-unsigned" => Comparison::LessOrEqualUnsigned,
        "carry-clear" => Comparison::CarryClear,
        "carry-set" => Comparison::CarrySet,
        "positive" => Comparison::Positive,
        "negative" => Comparison::Negative,
        "overflow-clear" => Comparison::OverflowClear,
        "overflow-set" => Comparison::OverflowSet,
        _ => unreachable!("the instruction table has the unknown condition `{name}`"),
    };
    if family == "{rcond}" { Test::Register(comparison) } else { Test::Codes(Codes::Icc, comparison) }
}
