//! Makes `flushw` and `ta 3` write the register windows to the stack.
//!
//! A real processor traps to the operating system to spill windows, and again to fill one when a
//! `restore` finds it gone. Here those handlers are runtime code, so every engine sees their loads
//! and stores as it sees any others. This pass puts a call of the spill handler before each flush,
//! and a call of the fill handler before each `restore` and `return`. A program that never flushes
//! is left as it is.

use super::references::References;
use crate::program::{Instruction, Op, Pc, Register, WindowOp};
use crate::syntax::assembler::link::{FILL_HANDLER, SPILL_HANDLER};
use crate::syntax::assembler::object::{
    Content, Expression, Field, Immediate, Item, Position, Symbols, Unresolved, runs_delay_slot,
};
use crate::syntax::diagnostic::Diagnostic;

/// What must happen before an instruction runs.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Need {
    SpillCallers,
    /// The trap also writes the current window.
    SpillAll,
    Fill,
}

fn need(item: &Item, symbols: &Symbols) -> Option<Need> {
    let Content::Instruction(unresolved, _) = &item.content else { return None };
    match unresolved.instruction.op {
        Op::Window(WindowOp::Flush) => Some(Need::SpillCallers),
        Op::Trap(..) if unresolved.is_flush_trap(symbols) => Some(Need::SpillAll),
        Op::Restore | Op::Return => Some(Need::Fill),
        _ => None,
    }
}

/// The ABI lets windows be spilled and filled at any time. So the call for an instruction in a
/// delay slot can go before its branch, and the call for a conditional trap need test nothing.
pub fn add_handler_calls(text: &mut Vec<Item>, symbols: &Symbols) -> Result<(), Diagnostic> {
    if symbols.find(SPILL_HANDLER).is_none() {
        return Ok(());
    }
    let counted = References::find(text, [].iter(), symbols).counted;
    // The index of the last instruction, if the next one is its delay slot.
    let mut transfer = None;
    for item in std::mem::take(text) {
        if let Some(need) = need(&item, symbols) {
            let at = transfer.unwrap_or(text.len());
            let position = text.get(at).unwrap_or(&item).position;
            let beside = [position.offset.saturating_sub(1), position.offset + 1];
            if beside.into_iter().all(|offset| counted.contains(Position { offset, ..position })) {
                return Err(Diagnostic::error("an operand counts on the length of the code here")
                    .at(item.written.span)
                    .label("in a program that flushes windows, this takes several instructions")
                    .help("use a label in place of a distance such as `.+12`"));
            }
            let mut calls = handler_calls(need, &item, position, symbols);
            // A `return` needs the window that its delay slot has just had spilled.
            if text.get(at).and_then(|it| it.content.instruction()).is_some_and(|it| it.op == Op::Return) {
                calls.extend(handler_calls(Need::Fill, &item, position, symbols));
            }
            text.splice(at..at, calls);
        }
        if let Some(instruction) = item.content.instruction() {
            transfer = runs_delay_slot(instruction).then_some(text.len());
        }
        text.push(item);
    }
    Ok(())
}

/// Each call is made from a scratch window, so that it changes none of the program's registers.
fn handler_calls(need: Need, item: &Item, position: Position, symbols: &Symbols) -> Vec<Item> {
    let Content::Instruction(_, statement) = &item.content else { return Vec::new() };
    let bare = |op| Unresolved::from(Instruction::bare(op));
    let call = |handler, argument| {
        let value = Expression::Symbol(symbols.find(handler).expect("both handlers are linked"));
        let target = Immediate { value, relocation: None, addend: 0, span: item.written.span };
        let call = Instruction { rd: Register::O7, ..Instruction::bare(Op::Call(Pc::CALLER)) };
        vec![
            Instruction { rs1: argument, rd: Register::O0, ..Instruction::bare(Op::Save) }.into(),
            Unresolved { instruction: call, operand: Some((Field::Target, target)) },
            bare(Op::Nop),
            bare(Op::Restore),
        ]
    };
    let (spill, fill) = (call(SPILL_HANDLER, Register::G0), call(FILL_HANDLER, Register::FP));
    let code = match need {
        Need::SpillCallers => spill,
        Need::SpillAll => [vec![bare(Op::Save)], spill, fill, vec![bare(Op::Restore)]].concat(),
        Need::Fill => fill,
    };
    let content = |unresolved| Content::Instruction(unresolved, statement.clone());
    code.into_iter()
        .map(|unresolved| Item { content: content(unresolved), position, written: item.written })
        .collect()
}
