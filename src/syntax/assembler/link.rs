//! Pass 3: supplies the functions that a program uses and does not define.

use super::object::{
    Content, Definition, Expression, Field, Item, ObjectFile, Segment, SymbolId, Symbols, Unresolved, Written,
};
use super::read::{Builder, Mnemonics, ReadMode, read};
use super::report::Report;
use super::text::scan;
use crate::program::{FaultKind, Op, Test, WindowOp};
use crate::syntax::diagnostic::Diagnostic;
use rustc_hash::FxHashSet;

const RUNTIME: &str = include_str!("../../../isa/runtime.s");
const STACK_CHECK: &str = "__stack_chk_fail";
/// What `%g7` points to in a program that uses the stack protector.
pub const THREAD_BLOCK: &str = "__thread_block";
pub const SPILL_HANDLER: &str = "__spill_windows";
pub const FILL_HANDLER: &str = "__fill_window";
const MODE: ReadMode = ReadMode { mnemonics: Mnemonics::Internal, marks_gaps: false, is_runtime: true };

/// The fault that a call of this function stands for.
fn fault_of(function: &str) -> Option<FaultKind> {
    match function {
        "abort" => Some(FaultKind::Abort),
        "__assert_fail" | "__assert" | "__assert_func" => Some(FaultKind::AssertionFailed),
        STACK_CHECK | "__stack_chk_fail_local" => Some(FaultKind::StackSmashed),
        _ => None,
    }
}

pub fn link(object: &mut ObjectFile, report: &mut Report) -> Result<(), Diagnostic> {
    mention_implicit_uses(object);
    if missing(&object.symbols).is_empty() {
        return Ok(());
    }
    for routine in RUNTIME.split("\n\n") {
        let symbols = &mut object.symbols;
        let mut names = routine.lines().filter_map(|line| symbols.find(line.strip_suffix(':')?));
        if names.any(|id| symbols[id].is_missing()) {
            symbols.forget_locals();
            object.sections.switch("RUNTIME", Segment::Runtime, 0)?;
            read(&scan(routine)?, MODE, object, report);
        }
    }
    object.sections.switch("RUNTIME", Segment::Runtime, 0)?;
    let builder = &mut Builder::new(object, report, MODE);
    let called = add_call_stubs(builder)?;
    builder.written = Written::NOWHERE;
    for id in missing(builder.symbols) {
        // The function's address is taken, or it is weak and so may be absent.
        if let Some(kind) = fault_of(&builder.symbols[id].name) {
            add_stub(builder, id, kind, "")?;
        } else if builder.symbols[id].is_weak {
            builder.symbols[id].definition = Definition::Equals(Expression::Number(0));
        } else if called.contains(&id) {
            add_stub(builder, id, FaultKind::UndefinedFunction, "")?;
        }
    }
    Ok(())
}

/// Asks for the parts of the runtime that a program needs without naming them.
fn mention_implicit_uses(ObjectFile { sections, symbols, .. }: &mut ObjectFile) {
    if symbols.find(STACK_CHECK).is_some() {
        symbols.mention(THREAD_BLOCK);
    }
    let flushes = |item: &mut Item| {
        matches!(&item.content, Content::Instruction(unresolved, _)
            if unresolved.instruction.op == Op::Window(WindowOp::Flush) || unresolved.is_flush_trap(symbols))
    };
    if sections.items_mut().any(flushes) {
        symbols.mention(SPILL_HANDLER);
        symbols.mention(FILL_HANDLER);
    }
}

fn missing(symbols: &Symbols) -> Vec<SymbolId> {
    symbols.iter().filter(|(_, symbol)| symbol.is_missing()).map(|(id, _)| id).collect()
}

/// Gives each call of a missing function a trap of its own, which has the call's line.
fn add_call_stubs(builder: &mut Builder) -> Result<FxHashSet<SymbolId>, Diagnostic> {
    let mut called = FxHashSet::default();
    let mut stubs = Vec::new();
    for item in builder.sections.items_mut() {
        let Content::Instruction(
            Unresolved { instruction, operand: Some((Field::Target, target)) },
            statement,
        ) = &mut item.content
        else {
            continue;
        };
        let callee = builder.symbols.evaluate(&target.value).ok().and_then(|value| value.label);
        let Some(callee) = callee.filter(|&id| !builder.symbols[id].is_defined()) else { continue };
        let fault = fault_of(&builder.symbols[callee].name);
        if fault.is_none() && !(matches!(instruction.op, Op::Call(_)) && builder.symbols[callee].is_named()) {
            continue;
        }
        if called.insert(callee) && fault.is_none() && !builder.symbols[callee].is_weak {
            let name = &builder.symbols[callee].name;
            builder.report.add(builder.symbols.suggest(undefined_function(name), name).at(target.span));
        }
        let stub = builder.symbols.anonymous(".");
        target.value = Expression::Symbol(stub);
        stubs.push((stub, fault.unwrap_or(FaultKind::UndefinedFunction), item.written, statement.clone()));
    }
    for (stub, kind, written, statement) in stubs {
        builder.written = written;
        add_stub(builder, stub, kind, &statement)?;
    }
    Ok(called)
}

fn add_stub(
    builder: &mut Builder,
    label: SymbolId,
    kind: FaultKind,
    statement: &str,
) -> Result<(), Diagnostic> {
    builder.place(label)?;
    builder.push(Content::bare(Op::Trap(Test::Always, kind), statement))
}

fn undefined_function(name: &str) -> Diagnostic {
    if matches!(name, "pthread_create" | "thrd_create") {
        return Diagnostic::error(format!("`{name}` is not supported: cores start by themselves"))
            .help("name the threads `void P0(void)`, `void P1(void)`, or write `asm(\"!@ cores worker(0) worker(1)\");`")
            .help("move what comes before to a `!@ setup` function, and what follows the joins to a `!@ final` one");
    }
    let warning =
        Diagnostic::warning(format!("undefined function `{name}`")).label("running this call is a fault");
    if name.starts_with("pthread_") || name.starts_with("mtx_") {
        warning.help("there is no thread library: build the lock from atomics")
    } else if name.starts_with("__atomic_") || name.starts_with("__sync_") {
        warning.help("SPARC has no atomic instruction for this size or alignment")
    } else {
        warning
    }
}
