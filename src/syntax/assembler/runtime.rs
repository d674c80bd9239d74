//! Supplies the functions that a program uses and does not define.

use super::Mnemonics;
use super::expression::Expression;
use super::reader::Reader;
use super::scan::scan;
use super::sections::{Content, Segment, Written};
use super::select::{Field, Pending};
use super::symbols::{Definition, SymbolId};
use super::windows::{self, FILL_HANDLER, SPILL_HANDLER};
use crate::program::{FaultKind, Op, Test};
use crate::syntax::diagnostic::Diagnostic;
use rustc_hash::FxHashSet;

const RUNTIME: &str = include_str!("../../../isa/runtime.s");
const STACK_CHECK: &str = "__stack_chk_fail";
/// What `%g7` points to in a program that uses the stack protector.
pub const THREAD_BLOCK: &str = "__thread_block";

/// The fault that a call of this function stands for.
fn fault_of(function: &str) -> Option<FaultKind> {
    match function {
        "abort" => Some(FaultKind::Abort),
        "__assert_fail" | "__assert" | "__assert_func" => Some(FaultKind::AssertionFailed),
        STACK_CHECK | "__stack_chk_fail_local" => Some(FaultKind::StackSmashed),
        _ => None,
    }
}

impl Reader<'_> {
    pub fn link_runtime(&mut self) -> Result<(), Diagnostic> {
        if self.symbols.find(STACK_CHECK).is_some() {
            self.symbols.mention(THREAD_BLOCK);
        }
        if self.sections.items_mut().any(|item| windows::flushes(item, &self.symbols)) {
            self.symbols.mention(SPILL_HANDLER);
            self.symbols.mention(FILL_HANDLER);
        }
        if self.missing().next().is_none() {
            return Ok(());
        }
        (self.in_runtime, self.written, self.mnemonics) = (true, Written::NOWHERE, Mnemonics::Internal);
        self.macros.forget();
        for routine in RUNTIME.split("\n\n") {
            let mut names = routine.lines().filter_map(|line| self.symbols.find(line.strip_suffix(':')?));
            if names.any(|id| self.symbols[id].is_mentioned && !self.symbols[id].is_defined()) {
                self.symbols.forget_locals();
                self.sections.switch("RUNTIME", Segment::Runtime, 0)?;
                self.run(&scan(routine)?);
            }
        }
        self.sections.switch("RUNTIME", Segment::Runtime, 0)?;
        let called = self.add_call_stubs()?;
        self.written = Written::NOWHERE;
        for id in self.missing().collect::<Vec<_>>() {
            // The function's address is taken, or it is weak and so may be absent.
            if let Some(kind) = fault_of(&self.symbols[id].name) {
                self.add_stub(id, kind, "")?;
            } else if self.symbols[id].is_weak {
                self.symbols[id].definition = Definition::Equals(Expression::Number(0));
            } else if called.contains(&id) {
                self.add_stub(id, FaultKind::UndefinedFunction, "")?;
            }
        }
        Ok(())
    }

    fn missing(&self) -> impl Iterator<Item = SymbolId> {
        self.symbols
            .iter()
            .filter(|(_, symbol)| symbol.is_mentioned && !symbol.is_defined())
            .map(|(id, _)| id)
    }

    /// Gives each call of a missing function a trap of its own, which has the call's line.
    fn add_call_stubs(&mut self) -> Result<FxHashSet<SymbolId>, Diagnostic> {
        let mut called = FxHashSet::default();
        let mut stubs = Vec::new();
        for item in self.sections.items_mut() {
            let Content::Instruction(
                Pending { instruction, operand: Some((Field::Target, target)) },
                statement,
            ) = &mut item.content
            else {
                continue;
            };
            let callee = self.symbols.evaluate(&target.value).ok().and_then(|value| value.label);
            let Some(callee) = callee.filter(|&id| !self.symbols[id].is_defined()) else { continue };
            let fault = fault_of(&self.symbols[callee].name);
            if fault.is_none() && !(matches!(instruction.op, Op::Call(_)) && self.symbols[callee].is_named())
            {
                continue;
            }
            if called.insert(callee) && fault.is_none() && !self.symbols[callee].is_weak {
                let name = &self.symbols[callee].name;
                self.report.add(self.symbols.suggest(undefined_function(name), name).at(target.span));
            }
            let stub = self.symbols.anonymous(".");
            target.value = Expression::Symbol(stub);
            stubs.push((
                stub,
                fault.unwrap_or(FaultKind::UndefinedFunction),
                item.written,
                statement.clone(),
            ));
        }
        for (stub, kind, written, statement) in stubs {
            self.written = written;
            self.add_stub(stub, kind, &statement)?;
        }
        Ok(called)
    }

    fn add_stub(&mut self, label: SymbolId, kind: FaultKind, statement: &str) -> Result<(), Diagnostic> {
        self.place(label)?;
        self.push(Content::bare(Op::Trap(Test::Always, kind), statement))
    }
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
