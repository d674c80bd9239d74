//! Pass 3: supplies the functions that a program uses and does not define.

use super::object::{
    Content, Definition, Expression, Field, Item, ObjectFile, Segment, SymbolId, Symbols, TLS_END,
    TLS_SECTION, TLS_START, Unresolved, Written,
};
use super::read::{Builder, Mnemonics, ReadMode, read};
use super::report::Report;
use super::text::scan;
use crate::program::{FaultKind, Op, Test, Threads, WindowOp};
use crate::syntax::diagnostic::{Diagnostic, Span};
use rustc_hash::FxHashSet;

const RUNTIME: &str = include_str!("../../../isa/runtime.s");
const LIBC: &str = include_str!("../../../isa/libc.s");
const THREADS: &str = include_str!("../../../isa/threads.s");
const STDIO: &str = include_str!("../../../isa/stdio.s");
/// Where core 0 starts in a program with `main`.
pub const START_MAIN: &str = "__start_main";
/// Where what is printed is kept if it is observed, and twice its length.
pub const STDOUT_TEXT: &str = "__stdout_text";
pub const STDOUT_SIZE: &str = "__stdout_size";
/// The most bytes of thread-local variables, which lie on each thread's stack.
const TLS_LIMIT: u32 = 256 << 10;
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
        "reach_error" | "__VERIFIER_error" => Some(FaultKind::ErrorReached),
        STACK_CHECK | "__stack_chk_fail_local" => Some(FaultKind::StackSmashed),
        _ => None,
    }
}

pub fn link(object: &mut ObjectFile, report: &mut Report) -> Result<(), Diagnostic> {
    mention_implicit_uses(object);
    let has_main = starts_at_main(object, report);
    if has_main {
        link_thread_library(object, report)?;
    } else if missing(&object.symbols).is_empty() {
        return Ok(());
    }
    add_routines("", LIBC.split("\n\n").chain(RUNTIME.split("\n\n")), object, report)?;
    object.sections.switch("RUNTIME", Segment::Runtime, 0)?;
    let builder = &mut Builder::new(object, report, MODE);
    let called = add_call_stubs(builder, has_main)?;
    builder.written = Written::NOWHERE;
    for id in missing(builder.symbols) {
        // The function's address is taken, or it is weak and so may be absent.
        if let Some(kind) = fault_of(&builder.symbols[id].name) {
            add_stub(builder, id, kind, "")?;
        } else if builder.symbols[id].is_weak {
            builder.symbols[id].definition = Definition::Equals(Expression::Number(0));
        } else if called.contains(&id) {
            add_stub(builder, id, undefined_call(has_main), "")?;
        }
    }
    Ok(())
}

/// Reads each of `routines` that defines a missing label, after `prelude`. Says whether there was any.
fn add_routines(
    prelude: &'static str,
    routines: impl Iterator<Item = &'static str>,
    object: &mut ObjectFile,
    report: &mut Report,
) -> Result<bool, Diagnostic> {
    let (prelude, mut has_added) = (scan(prelude)?, false);
    for routine in routines {
        let symbols = &mut object.symbols;
        let mut names = routine.lines().filter_map(|line| symbols.find(line.strip_suffix(':')?));
        if names.any(|id| symbols[id].is_missing()) {
            symbols.forget_locals();
            object.sections.switch("RUNTIME", Segment::Runtime, 0)?;
            has_added |= read(&[&prelude[..], &scan(routine)?].concat(), MODE, object, report);
        }
    }
    Ok(has_added)
}

/// Whether the program has a `main`, and no other way of naming its cores.
fn starts_at_main(ObjectFile { symbols, annotations, .. }: &ObjectFile, report: &Report) -> bool {
    let is_code = |name| {
        let label = symbols.find(name).and_then(|id| symbols.label_of(id));
        label.is_some_and(|label| symbols[label].is_in(Segment::Text))
    };
    let names_cores = annotations.values().any(|line| line.trim_start().to_lowercase().starts_with("cores"));
    is_code("main") && !is_code("P0") && !names_cores && report.source.overrides.cores.is_empty()
}

fn link_thread_library(object: &mut ObjectFile, report: &mut Report) -> Result<(), Diagnostic> {
    let (prelude, routines) = THREADS.split_once("\n\n").expect("the library has a prelude");
    let (start, routines) = routines.split_once("\n\n").expect("the start of a thread comes first");
    let limit = Expression::Number(Threads::CREATION_LIMIT as i64);
    object.symbols.assign("__creation_limit", limit, Span::default());
    if report.source.overrides.spurious_wakeups {
        object.symbols.assign("__spurious_wakeups", Expression::Number(1), Span::default());
    }
    let is_timed = |name: &str| ["_timed", "_clockwait", "_clocklock"].iter().any(|part| name.contains(part));
    if object.symbols.iter().any(|(_, symbol)| symbol.is_missing() && is_timed(&symbol.name)) {
        object.symbols.assign("__has_timed_waits", Expression::Number(1), Span::default());
    }
    for (_, symbol) in object.symbols.iter().filter(|(_, it)| it.name.starts_with("__VERIFIER_atomic_")) {
        if let Some(span) = symbol.span.filter(|_| symbol.is_in(Segment::Text)) {
            let warning = Diagnostic::warning(format!("`{}` is not made atomic by its name", symbol.name));
            report.add(
                warning.at(span).help("call `__VERIFIER_atomic_begin` and `__VERIFIER_atomic_end` in it"),
            );
        }
    }
    if observes_stdout(object, report) {
        let limit = Expression::Number(Threads::STDOUT_LIMIT as i64);
        object.symbols.assign("__stdout_limit", limit, Span::default());
        object.symbols.mention(STDOUT_TEXT);
    }
    enclose_thread_locals(&mut Builder::new(object, report, MODE))?;
    let library = routines.split("\n\n").chain(STDIO.split("\n\n"));
    while add_routines(prelude, library.clone(), object, report)? && !report.diagnostics.has_errors() {}
    // The start of a thread comes last, since it depends on which other parts are there.
    add_routines("", RUNTIME.split("\n\n").filter(|it| it.contains(THREAD_BLOCK)), object, report)?;
    object.symbols.mention(START_MAIN);
    add_routines(prelude, [start].into_iter(), object, report).map(|_| ())
}

fn observes_stdout(object: &ObjectFile, report: &Report) -> bool {
    let (flags, lines) = (&report.source.overrides.observe, object.annotations.values());
    let lines =
        lines.filter(|line| flags.is_empty() && line.trim_start().to_lowercase().starts_with("observe"));
    flags.iter().chain(lines).any(|list| list.split([' ', '\t', ',', ';']).any(|word| word == "stdout"))
}

/// Puts labels around the initial values of the thread-local variables, which each thread copies.
fn enclose_thread_locals(builder: &mut Builder) -> Result<(), Diagnostic> {
    builder.sections.switch(TLS_SECTION, Segment::Constant, 0)?;
    let size = builder.sections.position().offset;
    if size > TLS_LIMIT {
        return Err(Diagnostic::limit("thread-local storage", format!("{} KiB", TLS_LIMIT >> 10)));
    }
    for (label, subsection) in [(TLS_START, -1), (TLS_END, 1)] {
        builder.sections.switch(TLS_SECTION, Segment::Constant, subsection)?;
        builder.push(Content::Align { boundary: 64, most: u32::MAX, fill: 0 })?;
        builder.label(label)?;
    }
    Ok(())
}

/// A program with `main` may call any part of the C library, so a function that we lack is not its fault.
fn undefined_call(has_main: bool) -> FaultKind {
    if has_main { FaultKind::Unsupported } else { FaultKind::UndefinedFunction }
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
fn add_call_stubs(builder: &mut Builder, has_main: bool) -> Result<FxHashSet<SymbolId>, Diagnostic> {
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
            builder
                .report
                .add(builder.symbols.suggest(undefined_function(name, has_main), name).at(target.span));
        }
        let stub = builder.symbols.anonymous(".");
        target.value = Expression::Symbol(stub);
        stubs.push((stub, fault.unwrap_or(undefined_call(has_main)), item.written, statement.clone()));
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

fn undefined_function(name: &str, has_main: bool) -> Diagnostic {
    if matches!(name, "pthread_create" | "thrd_create") {
        return Diagnostic::error(format!("`{name}` needs a program that starts at `main`"))
            .help("such a program has a function `main`, no `P0` and no `!@ cores` line");
    }
    let effect = if has_main { "simcpu cannot run this call" } else { "running this call is a fault" };
    let warning = Diagnostic::warning(format!("undefined function `{name}`")).label(effect);
    if !has_main && (name.starts_with("pthread_") || name.starts_with("mtx_")) {
        warning.help("the thread library is there only for a program that starts at `main`")
    } else if name.starts_with("__atomic_") || name.starts_with("__sync_") {
        warning.help("SPARC has no atomic instruction for this size or alignment")
    } else {
        warning
    }
}
