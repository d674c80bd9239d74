//! Finds where a core of hand-written assembly stops too early, or runs on into code that is not its own.
//!
//! A core stops at another core's entry and at the end of the text, which lets a litmus test do
//! without returns. The same rule silently cuts short a function that lacks its `retl`.

use crate::program::{Entry, Instruction, Misread, Op, Pc, Program, Register, Test};
use crate::syntax::assembler::object::{Written, runs_delay_slot};
use crate::syntax::assembler::report::Report;
use crate::syntax::diagnostic::Diagnostic;
use rustc_hash::{FxHashMap, FxHashSet};

const ADD_A_RETURN: &str = "end the code before it with `retl` and `nop`";
const NAME_THE_ENTRY: &str = "to run that code, branch to the entry label itself, or use `call`";

/// How control passes from one instruction to another.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Transfer {
    FallThrough,
    Branch,
    Call,
    /// From a call to where it returns.
    Resume,
}

struct Checker<'a, 'b> {
    program: &'a Program,
    written: &'a [Written],
    /// Code that a core is meant to reach only by name, though nothing stops it there.
    unguarded: FxHashMap<Pc, String>,
    can_return: Vec<bool>,
    report: &'a mut Report<'b>,
}

/// `displaced` has the labels `Pn` that are not entries only because a flag names other cores.
pub fn check_stops(
    program: &Program,
    written: &[Written],
    displaced: Vec<(Pc, String)>,
    report: &mut Report,
) {
    let alone = program.setup.iter().chain(&program.finale).map(|entry| (entry.pc, entry.label.clone()));
    let mut unguarded: FxHashMap<_, _> = alone.chain(displaced).collect();
    program.cores.iter().for_each(|core| _ = unguarded.remove(&core.pc));
    let mut checker = Checker { program, written, unguarded, can_return: can_return(program), report };
    let mut checked = FxHashSet::default();
    let entries: Vec<_> = program.entries().filter(|entry| checked.insert(entry.pc)).collect();
    let (mut is_reached, mut indirect_callers) = (vec![false; program.code.len()], Vec::new());
    for entry in entries {
        checker.check_first_effect(entry);
        let (reached, complaints) = checker.follow(entry, vec![(entry.pc, false)]);
        complaints.into_iter().for_each(|(pc, diagnostic)| checker.complain(pc, diagnostic));
        reached.iter().for_each(|pc| is_reached[pc.index()] = true);
        indirect_callers.extend(reached.iter().any(|&pc| checker.is_indirect_call(pc)).then_some(entry));
    }
    // Code that no direct path reaches can only be the target of an indirect call. It may also be
    // dead, so what it would do is only a warning.
    let is_orphan = |pc: &Pc| !is_reached[pc.index()] && !matches!(checker.op(*pc), Op::Halt | Op::Boundary);
    let orphans: Vec<_> = program.labels.iter().copied().filter(is_orphan).map(|pc| (pc, true)).collect();
    if let Some(entry) = indirect_callers.first() {
        let (_, complaints) = checker.follow(entry, orphans);
        complaints.into_iter().for_each(|(pc, diagnostic)| checker.complain(pc, diagnostic.into_warning()));
    }
}

/// Computed jumps are not followed, since every label would be a false alarm.
fn edges(program: &Program, pc: Pc) -> [Option<(Transfer, Pc)>; 2] {
    let (instruction, after_slot) = (program.instruction(pc), pc.next().next());
    match instruction.op {
        Op::Halt | Op::Boundary | Op::Return | Op::Trap(Test::Always, _) => [None, None],
        Op::Branch { test: Test::Always, target, .. } => [Some((Transfer::Branch, target)), None],
        Op::Branch { target, .. } => {
            [Some((Transfer::Branch, target)), Some((Transfer::FallThrough, after_slot))]
        }
        // `call .+8` only reads the program counter.
        Op::Call(target) if target == after_slot => [Some((Transfer::FallThrough, target)), None],
        Op::Call(target) if is_tail_call(program.instruction(pc.next())) => {
            [Some((Transfer::Branch, target)), None]
        }
        Op::Call(target) => [Some((Transfer::Call, target)), Some((Transfer::Resume, after_slot))],
        Op::Jump => [(instruction.rd != Register::G0).then_some((Transfer::Resume, after_slot)), None],
        _ => [Some((Transfer::FallThrough, pc.next())), None],
    }
}

fn is_tail_call(slot: &Instruction) -> bool {
    slot.op == Op::Restore || slot.destinations().contains(Register::O7)
}

/// For each instruction, whether a return or a computed jump can follow it in the same function.
fn can_return(program: &Program) -> Vec<bool> {
    let all = (0..program.code.len() as u32).map(Pc);
    let mut predecessors = vec![Vec::new(); program.code.len()];
    for pc in all.clone() {
        let local = edges(program, pc).into_iter().flatten().filter(|&(edge, _)| edge != Transfer::Call);
        local.for_each(|(_, next)| predecessors[next.index()].push(pc));
    }
    let mut can_return = vec![false; program.code.len()];
    let mut unresolved: Vec<_> =
        all.filter(|&pc| matches!(program.instruction(pc).op, Op::Jump | Op::Return)).collect();
    while let Some(pc) = unresolved.pop() {
        if !std::mem::replace(&mut can_return[pc.index()], true) {
            unresolved.extend(&predecessors[pc.index()]);
        }
    }
    can_return
}

impl Checker<'_, '_> {
    fn op(&self, pc: Pc) -> Op {
        self.program.instruction(pc).op
    }

    fn complain(&mut self, pc: Pc, diagnostic: Diagnostic) {
        self.report.add(diagnostic.at(self.written[pc.index()].span));
    }

    /// What stops a core that started at `entry` and comes to `pc`, if anything does.
    fn stop_at(&self, pc: Pc, entry: &Entry) -> Option<String> {
        match self.op(pc) {
            Op::Boundary if pc.next() != entry.pc => {
                let next = self.program.cores.iter().find(|core| core.pc == pc.next())?;
                Some(format!("the entry `{}`", next.label))
            }
            Op::Halt => Some("the end of the text".into()),
            _ => None,
        }
    }

    /// The first instruction that does more than to set up registers.
    fn first_effect(&self, entry: &Entry) -> Pc {
        let mut pc = entry.pc;
        while matches!(self.op(pc), Op::Nop | Op::Alu(_) | Op::Save) {
            pc = pc.next();
        }
        pc
    }

    /// A core that goes straight to another's entry, by a second name for it, runs nothing.
    fn check_first_effect(&mut self, entry: &Entry) {
        let pc = self.first_effect(entry);
        let Op::Branch { test: Test::Always, target, .. } = self.op(pc) else { return };
        let Some(stop) = self.stop_at(target, entry).filter(|_| self.op(target) == Op::Boundary) else {
            return;
        };
        let last = pc.0 + u32::from(runs_delay_slot(self.program.instruction(pc)));
        let message = format!("`{}` stops at {stop} before it touches memory", entry.label);
        // Code between the branch and its target may be skipped on purpose.
        let skips_code = self.is_own_end(entry, target) && target.0 > last + 1;
        let diagnostic = match skips_code {
            true => Diagnostic::warning(message),
            false => Diagnostic::misreading(Misread::Code, message),
        };
        self.complain(pc, diagnostic.help(NAME_THE_ENTRY));
    }

    /// Whether `boundary` is the first after `entry`.
    fn is_own_end(&self, entry: &Entry, boundary: Pc) -> bool {
        let later = self.program.cores.iter().map(|core| core.pc).filter(|&pc| pc > entry.pc);
        later.min() == Some(boundary.next())
    }

    fn is_indirect_call(&self, pc: Pc) -> bool {
        self.op(pc) == Op::Jump
            && self.program.instruction(pc).rd != Register::G0
            && self.has_code_after_call(pc)
    }

    /// Follows every direct path from the `unresolved` instructions, each with whether it is inside a
    /// call. Returns the instructions reached, and what is wrong on the way.
    fn follow(&self, entry: &Entry, mut unresolved: Vec<(Pc, bool)>) -> (Vec<Pc>, Vec<(Pc, Diagnostic)>) {
        let mut seen = vec![[false; 2]; self.program.code.len()];
        let (mut reached, mut complaints) = (Vec::new(), Vec::new());
        while let Some((pc, in_call)) = unresolved.pop() {
            if std::mem::replace(&mut seen[pc.index()][usize::from(in_call)], true)
                || pc >= self.program.runtime
            {
                continue;
            }
            reached.push(pc);
            for (edge, next) in edges(self.program, pc).into_iter().flatten() {
                if edge == Transfer::Resume
                    && matches!(self.op(pc), Op::Call(callee) if !self.can_return[callee.index()])
                {
                    continue;
                }
                let in_call = in_call || edge == Transfer::Call && self.has_code_after_call(pc);
                complaints.extend(self.check_edge(entry, pc, (edge, next), in_call).map(|found| (pc, found)));
                let is_own_boundary = self.op(next) == Op::Boundary && next.next() == entry.pc;
                unresolved.push((if is_own_boundary { entry.pc } else { next }, in_call));
            }
        }
        (reached, complaints)
    }

    /// Whether the core would lose anything by stopping inside the call at `pc`.
    fn has_code_after_call(&self, pc: Pc) -> bool {
        !matches!(self.op(pc.next().next()), Op::Boundary | Op::Halt)
    }

    fn check_edge(
        &self,
        entry: &Entry,
        from: Pc,
        (edge, to): (Transfer, Pc),
        in_call: bool,
    ) -> Option<Diagnostic> {
        let (core, falls) = (&entry.label, matches!(edge, Transfer::FallThrough | Transfer::Resume));
        if let Some(label) = self.unguarded.get(&to).filter(|_| falls && to != entry.pc) {
            let message =
                format!("`{core}` runs on into `{label}`, which is no core's entry and so does not stop it");
            return Some(Diagnostic::misreading(Misread::Code, message).help(ADD_A_RETURN));
        }
        let stop = self.stop_at(to, entry)?;
        let in_the_middle = format!("`{core}` stops at {stop} in the middle of a call");
        match (in_call, falls) {
            (true, true) => Some(Diagnostic::misreading(Misread::Code, in_the_middle).help(ADD_A_RETURN)),
            (true, false) => Some(Diagnostic::warning(in_the_middle)),
            // A label that ends a core's code comes after the branches to it.
            (false, false) if to < from && from != self.first_effect(entry) => Some(
                Diagnostic::warning(format!("this branch stops `{core}`, at {stop}")).help(NAME_THE_ENTRY),
            ),
            (false, _) => None,
        }
    }
}
