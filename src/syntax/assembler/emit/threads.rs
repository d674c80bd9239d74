//! Tells the engines where the thread library keeps its state.

use crate::program::{CoreId, Program, Register, Threads};
use crate::syntax::assembler::link::START_MAIN;
use crate::syntax::assembler::object::{Segment, SymbolEntry, Symbols};

/// `None` unless the program starts at `main`.
pub fn describe(symbols: &Symbols) -> Option<Threads> {
    let address = |name| symbols[symbols.find(name)?].address;
    let code = |name| symbols[symbols.find(name)?].pc();
    let function = |(_, symbol): (_, &SymbolEntry)| {
        let pc = symbol.pc()?;
        (symbol.is_named() && symbol.is_in(Segment::Text)).then(|| (pc, symbol.name.to_string()))
    };
    symbols.find(START_MAIN).filter(|&id| symbols[id].is_in(Segment::Runtime))?;
    Some(Threads {
        records: address("__thread_records")?,
        core_count: address("__core_count")?,
        idle: code("__idle")?,
        functions: symbols.iter().filter_map(function).collect(),
        atomic_owner: address("__atomic_owner"),
        may_abandon_threads: ["__exit", "__detach", "__set_detach_state"]
            .into_iter()
            .any(|it| address(it).is_some()),
        formatter: code("__format").zip(code("__format_done")).map(|(entry, done)| entry.next()..done),
        uses_rand: address("__seed").is_some(),
        has_still_clock: address("__clock").is_some() && symbols.find("__has_timed_waits").is_some(),
        stdout: None,
        starts: Vec::new(),
    })
}

/// Gives `main` and `final` their private blocks.
pub fn prepare(program: &mut Program) {
    if program.threads.is_none() {
        return;
    }
    let main = program.cores.iter_mut().map(|entry| (entry, CoreId::new(0)));
    for (entry, core) in main.chain(program.finale.iter_mut().map(|entry| (entry, CoreId::FINAL))) {
        entry.registers.retain(|&(register, _)| register != Register::G7);
        entry.registers.push((Register::G7, core.thread_block().0));
    }
    program.set_core_count(1);
}
