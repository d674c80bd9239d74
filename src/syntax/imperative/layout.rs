//! Where a program's words lie. Each has a cache line of its own, so that timing shows no false sharing.

use super::translate::TAKEN;
use crate::program::command::{
    CellId, Expression, LocalId, LockId, Phrase, Translation, VariableId, WhileProgram,
};
use crate::program::{Address, CoreId, Symbol};

const LINE: u64 = 64;

/// The first line of each part after the variables.
pub struct Layout {
    cells: usize,
    locks: usize,
    homes: usize,
    signals: usize,
}

fn line(index: usize) -> Address {
    Address(Address::DATA.0 + LINE * index as u64)
}

impl Layout {
    pub fn new(program: &WhileProgram) -> Self {
        let cells = program.variables.len();
        let locks = cells + program.cells as usize;
        let homes = locks + program.locks.len();
        Self { cells, locks, homes, signals: homes + program.locals.len() }
    }

    pub fn variable(&self, variable: VariableId) -> Address {
        line(variable.index())
    }

    pub fn cell(&self, cell: CellId) -> Address {
        line(self.cells + cell.0 as usize)
    }

    /// The value that refers to a cell.
    pub fn reference(&self, cell: CellId) -> u64 {
        Translation::REFERENCE + self.cell(cell).0
    }

    pub fn lock(&self, lock: LockId) -> Address {
        line(self.locks + lock.index())
    }

    /// Where a register is kept between threads.
    pub fn home(&self, local: LocalId) -> Address {
        line(self.homes + local.index())
    }

    /// The signal that starts a thread.
    pub fn start_of(&self, core: CoreId) -> Address {
        line(self.signals + 2 * core.index())
    }

    /// The signal that a branch of `||` has ended.
    pub fn end_of(&self, core: CoreId) -> Address {
        line(self.signals + 2 * core.index() + 1)
    }

    /// The data segment and its symbols. `signalled` is the number of cores, or 0 if none starts another.
    pub fn data(&self, program: &WhileProgram, signalled: usize) -> (Vec<u8>, Vec<Symbol>) {
        let variables = program.variables.iter().map(|it| (it.name.clone(), it.start as u64));
        let cells = program.phrases().filter_map(|phrase| {
            let Phrase::Expression(Expression::NewCell(cell, first)) = phrase else { return None };
            let first = if let Expression::Number(number) = **first { number } else { 0 };
            Some((format!("ref#{}", cell.0 + 1), first as u64))
        });
        let locks = program.locks.iter().map(|name| (name.clone(), 0));
        let homes = program.locals.iter().map(|it| match &*it.name {
            "" => ("an operand".into(), 0),
            name => (name.into(), it.start as u64),
        });
        let signals = (0..signalled)
            .flat_map(|core| ["start", "end"].map(|it| (format!("{it} of thread {core}"), TAKEN)));
        let (mut bytes, mut symbols) = (Vec::new(), Vec::new());
        for (name, value) in variables.chain(cells).chain(locks).chain(homes).chain(signals) {
            symbols.push(Symbol { name, address: line(symbols.len()), size: 8 });
            bytes.extend(value.to_be_bytes());
            bytes.resize(LINE as usize * symbols.len(), 0);
        }
        (bytes, symbols)
    }
}
