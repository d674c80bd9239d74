//! The stack of an x86 test, whose usual use is `lock addl $0,-4(%rsp)` as a fence.

use super::operand::X86Operand;
use super::register::STACK_POINTER;
use super::statement::{Arithmetic, DataInstruction, Opcode};
use crate::program::CoreId;
use crate::syntax::diagnostic::Diagnostic;
use crate::syntax::litmus::state::{InitialState, Literal};

/// How far below the top of the core's stack `rsp` starts.
const HEADROOM: u64 = 4096;

fn is_on_stack(operand: X86Operand) -> bool {
    operand.pointer().is_some_and(|pointer| pointer.base == Some(STACK_POINTER) && pointer.variable.is_none())
}

fn is_stack_pointer(operand: X86Operand) -> bool {
    matches!(operand, X86Operand::Register(part) if part.register == STACK_POINTER)
}

/// Whether the instruction stores back the value that it loads, so that its size cannot show.
fn keeps_value(data: &DataInstruction) -> bool {
    matches!(data.operation, Opcode::Update(arithmetic, _) if arithmetic != Arithmetic::And)
        && data.source == X86Operand::number(0)
}

/// x86 allows a misaligned fence such as `lock orq $0,-4(%rsp)`, where SPARC would fault.
pub fn align_fence(data: &mut DataInstruction) {
    if keeps_value(data)
        && is_on_stack(data.target)
        && let X86Operand::Memory(pointer) = &mut data.target
    {
        pointer.offset &= -(data.width.bytes() as i64);
    }
}

/// Points `rsp` at the core's own stack, if the core uses it as an address and the test gives it no value.
pub fn provide(
    code: &[(CoreId, DataInstruction)],
    core: CoreId,
    state: &mut InitialState<'_>,
) -> Result<(), Diagnostic> {
    let code = code.iter().filter(|(owner, _)| *owner == core).map(|(_, data)| data);
    let accesses = code.clone().filter(|data| is_on_stack(data.target) || is_on_stack(data.source));
    let sets_it = |data: &DataInstruction| {
        is_stack_pointer(data.target)
            && !is_on_stack(data.source)
            && matches!(data.operation, Opcode::Move | Opcode::LoadAddress)
    };
    let is_given = state.registers.get(&(core, STACK_POINTER)).is_some_and(|start| start.value.is_some());
    if is_given || code.clone().any(sets_it) || accesses.clone().next().is_none() {
        return Ok(());
    }
    // The check of sizes cannot follow a copy of the stack's address.
    let copies_it = |data: &&DataInstruction| {
        is_stack_pointer(data.source) || data.operation == Opcode::LoadAddress && is_on_stack(data.source)
    };
    if let Some(copy) = code.clone().find(copies_it) {
        return Err(Diagnostic::error("taking an address on the stack is not supported").at(copy.span));
    }
    let mut sized = accesses.filter(|data| !keeps_value(data));
    if let Some(first) = sized.next()
        && let Some(other) = sized.find(|data| data.source_width != first.source_width)
    {
        return Err(Diagnostic::error("x86 accesses of mixed sizes to the stack are not supported")
            .at(other.span)
            .help("they could show the order of bytes, in which x86 and SPARC differ"));
    }
    let top = Literal::Number((core.stack_top().0 - HEADROOM).into());
    state.registers.entry((core, STACK_POINTER)).or_default().value = Some(top);
    Ok(())
}
