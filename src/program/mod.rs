//! A program as plain data: code, initial memory, cores, and the question asked of it.

mod access;
mod annotation;
mod bits;
pub mod command;
mod condition;
mod fault;
mod instruction;
mod layout;
mod marks;
mod misreading;
mod names;
mod property;
mod register;
mod role;
mod source_map;
mod threads;
mod types;

pub use access::{Access, Action, Bytes, Extreme, Fence, Kind, Update, Width, WordAddress};
pub use annotation::Annotation;
pub use bits::set_bits;
pub use condition::{Claim, Condition, Location, Outcome, Place, Quantifier, Value};
pub use fault::{Fault, FaultEffect, FaultKind};
pub use instruction::{Alu, Atomic, Codes, Comparison, Instruction, Logic, Op, Test, WindowOp};
pub use layout::{Address, CoreId, FREED, Image, Pc, Region};
pub use marks::Mark;
pub use misreading::{Misread, Misreading};
pub use names::Names;
pub use property::{Breach, Probe, Property, PropertyId, PropertyKind};
pub use register::{Register, RegisterSet};
pub use role::Role;
pub use source_map::{Function, Local, Object, SourceFile, SourceFrame, SourceMap, file_name};
pub use threads::{Progress, Threads, Wait};
pub use types::{LARGEST_TYPE, Member, Scalar, Type, TypeId, Types};

use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::sync::Arc;

/// A line of a source file, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Line(pub u32);

impl std::fmt::Display for Line {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

/// Where an instruction came from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    /// The line of [`Program::text`]; 0 for code that the user did not write.
    pub line: Line,
    /// The line of the main C file that this comes from, or that has the inlined call which it comes from.
    pub c_line: Option<Line>,
    /// The statement as the user wrote it, single-spaced and without labels and comments.
    pub statement: Box<str>,
}

/// The language of [`Program::text`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Dialect {
    Assembly,
    /// Assembly that we had a C compiler print: reports give C lines.
    CompiledC,
    Litmus,
    While,
}

/// An entry point: a function that a core runs, with the registers that it starts with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub label: String,
    pub pc: Pc,
    pub registers: Vec<(Register, u64)>,
}

/// A named piece of data.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Symbol {
    pub name: String,
    pub address: Address,
    /// The declared size, or else the distance to the next symbol.
    pub size: u64,
}

#[derive(Clone, Debug)]
pub struct Program {
    pub name: String,
    pub dialect: Dialect,
    /// The decoded source, with `\n` line ends.
    pub text: String,
    /// One instruction for each four bytes of text. It opens with [`Pc::FIRST`] halts, which an
    /// entry function returns to, and closes with halts, so no core can run off the end.
    pub code: Vec<Instruction>,
    /// One origin for each instruction.
    pub origins: Vec<Origin>,
    pub source_map: Arc<SourceMap>,
    /// Where the built-in runtime (`memcpy`, `malloc`) starts.
    pub runtime: Pc,
    /// Every label in the text: the likely targets of computed jumps.
    pub labels: Vec<Pc>,
    /// The places in the user's code that have a name.
    pub marks: Vec<(Mark, Pc)>,
    pub image: Image,
    /// Data symbols, sorted by address.
    pub symbols: Vec<Symbol>,
    pub cores: Vec<Entry>,
    /// Present if the program starts at `main`.
    pub threads: Option<Threads>,
    /// Present for a `.while` program.
    pub translation: Option<Arc<command::Translation>>,
    pub setup: Option<Entry>,
    pub finale: Option<Entry>,
    /// The locations of an outcome, followed by those that only `filter` or a property names.
    pub locations: Vec<Location>,
    /// How many of `locations` make an outcome.
    pub observed: usize,
    /// Whether nothing was asked for, so that every variable and loaded register is observed.
    pub observes_by_default: bool,
    /// The arrays that a `.litmus` test names whole. Their locations are `t[0]`, `t[1]` and so on.
    pub whole_arrays: Vec<String>,
    pub claim: Option<Claim>,
    /// The claims about every state, and about executions that never end.
    pub properties: Vec<Property>,
    /// Whether the program is not meant to finish, so that a hang is no violation.
    pub is_endless: bool,
    /// Final states that fail this are dropped, as by herd's `filter`.
    pub filter: Option<Condition>,
    /// The numbers written as operands, sorted, which `spec` may guess.
    pub constants: Vec<u64>,
    /// How many calls of `abort` or `__assert_fail`, and traps, the user's code has.
    pub assertions: usize,
    /// The misreadings that show in the text. `verify::misreadings` adds those that a search finds.
    pub misreadings: Vec<Misreading>,
    /// The locations, by index, that a condition tests at a width that nothing declares.
    pub guessed_widths: BTreeSet<usize>,
    /// One for each instruction of a RISC-V test, and `None` for any other program.
    pub annotations: Option<Vec<Annotation>>,
}

impl Program {
    pub const fn is_riscv(&self) -> bool {
        self.annotations.is_some()
    }

    pub fn annotation(&self, pc: Pc) -> Annotation {
        self.annotations.as_ref().map_or_else(Annotation::default, |all| all[pc.index()])
    }

    /// Whether the instruction is the swap that stands for an `sc`. Its result is not the old value, but 0 if it
    /// stores and 1 if it does not.
    pub fn is_store_conditional(&self, pc: Pc) -> bool {
        self.annotation(pc).is_exclusive && matches!(self.instruction(pc).op, Op::Atomic(..))
    }

    #[inline]
    pub fn instruction(&self, pc: Pc) -> &Instruction {
        &self.code[pc.index()]
    }

    pub fn origin(&self, pc: Pc) -> &Origin {
        &self.origins[pc.index()]
    }

    /// The line to report for an instruction: the C line if the user gave us C.
    pub fn line(&self, pc: Pc) -> Line {
        let origin = self.origin(pc);
        origin.c_line.filter(|_| self.dialect == Dialect::CompiledC).unwrap_or(origin.line)
    }

    /// Whether a function that was called in the usual way returns here.
    pub fn is_return_site(&self, pc: Pc) -> bool {
        let links = |call: &Instruction| matches!(call.op, Op::Call(_) | Op::Jump) && call.rd != Register::G0;
        pc < Pc::FIRST || links(&self.code[pc.index() - 2])
    }

    pub fn core_ids(&self) -> impl Iterator<Item = CoreId> + Clone + use<> {
        (0..self.cores.len()).map(CoreId::new)
    }

    /// Whether a core can wait for another without spinning.
    pub fn can_block(&self) -> bool {
        self.threads.is_some() || self.translation.as_ref().is_some_and(|translation| translation.can_block)
    }

    /// The cores' functions, then `setup` and `final`.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.cores.iter().chain(&self.setup).chain(&self.finale)
    }

    pub fn observed(&self) -> &[Location] {
        &self.locations[..self.observed]
    }

    /// The outcome of a final state that holds `values` in `locations`, unless the filter drops it.
    pub fn outcome(&self, values: &[u64]) -> Option<Outcome> {
        let kept = self.filter.as_ref().is_none_or(|filter| filter.holds(values));
        let printed = &values[values.len() - self.printed_words()..];
        kept.then(|| Outcome(values[..self.observed].iter().chain(printed).copied().collect()))
    }

    /// The value of the claim's condition, if there is one.
    pub fn satisfies(&self, outcome: &Outcome) -> Option<bool> {
        self.claim.as_ref().map(|claim| claim.condition.holds(&outcome.0))
    }

    /// `node` or `node+8`, for an address inside a data symbol.
    pub fn symbol_at(&self, address: Address) -> Option<String> {
        let end = self.symbols.partition_point(|symbol| symbol.address <= address);
        let start = self.symbols[..end].last()?.address;
        let offset = address.0 - start.0;
        let aliases = self.symbols[..end].iter().rev().take_while(|symbol| symbol.address == start);
        let symbol = aliases.filter(|symbol| offset < symbol.size.max(1)).last()?;
        Some(if offset == 0 { symbol.name.clone() } else { format!("{}+{offset}", symbol.name) })
    }

    /// A name for any address: its symbol, its place in a stack or a heap, or its number.
    pub fn address_name(&self, address: Address) -> String {
        self.symbol_at(address).unwrap_or_else(|| address.to_string())
    }

    /// How `bits` of the given width print: as a symbol, or as a decimal.
    pub fn value(&self, bits: u64, width: Width, signed: bool) -> Value {
        let is_while = self.dialect == Dialect::While;
        let address = if is_while { command::Translation::cell(bits) } else { Some(Address(bits)) };
        match address.and_then(|address| self.symbol_at(address)) {
            Some(name) => Value::Symbol(name),
            None if signed => Value::Number(i128::from(width.sign_extend(bits) as i64)),
            None => Value::Number(i128::from(bits)),
        }
    }

    /// Each location of an outcome with its printed value.
    pub fn state<'a>(&'a self, outcome: &'a Outcome) -> impl Iterator<Item = (&'a str, Value)> {
        let pairs = self.observed().iter().zip(&outcome.0);
        pairs.enumerate().map(|(index, (location, &bits))| {
            let plain = || self.value(bits, location.width, location.signed);
            (&*location.name, self.printed(outcome, index).unwrap_or_else(plain))
        })
    }
}
