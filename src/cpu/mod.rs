//! What one instruction does to one core's registers. Nothing here knows of buffers or clocks.

mod alu;
mod census;
mod heap;
mod kernel;
mod registers;
mod sequential;
#[cfg(test)]
pub mod tests;

pub use census::fit_cores;
pub use kernel::{Kernel, kernel};
pub use registers::Registers;
pub use sequential::{Memory, Start, Stopped, Words};

use crate::program::{
    Access, Action, Address, Alu, Atomic, Bytes, CoreId, Entry, FaultKind, Fence, Instruction, Op, Pc,
    Program, Register, Test, Update, Width, WindowOp,
};

/// The frame that the 64-bit ABI has a caller provide, and room for code that reaches above it.
const CALLER_FRAME: u64 = 176 + 80;
/// As many windows as the stack could hold.
const WINDOW_LIMIT: usize = Address::STACK_SIZE as usize / 128;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Cpu {
    pub pc: Pc,
    pub next_pc: Pc,
    pub registers: Registers<u64>,
    entry: Pc,
    /// The latest instruction to enter the runtime. A tail call leaves no trace of it in `%o7`.
    caller: Pc,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// An instruction that touches only registers has run.
    Private,
    /// A `membar` has run.
    Fence(Fence),
    /// The instruction needs memory. Nothing has changed; [`Cpu::finish_access`] completes it.
    Access(Access),
    Halted,
}

impl Cpu {
    pub fn new(core: CoreId, entry: &Entry) -> Self {
        let mut registers = Registers::default();
        registers.set(Register::SP, core.stack_top().0 - CALLER_FRAME - Address::STACK_BIAS);
        registers.set(Register::O7, Pc::CALLER.address().0);
        registers.set(Register::HEAP, core.index() as u64 * Address::HEAP_SIZE);
        for &(register, value) in &entry.registers {
            registers.set(register, value);
        }
        Self { pc: entry.pc, next_pc: entry.pc.next(), registers, entry: entry.pc, caller: entry.pc }
    }

    /// The instruction that reports should name. Inside the runtime, that is the user's call.
    pub fn site(&self, program: &Program) -> Pc {
        if self.pc >= program.runtime && program.origin(self.pc).line.0 == 0 { self.caller } else { self.pc }
    }

    /// Whether the step from `from` went backwards in a way that a loop needs. A call from the runtime does
    /// not, nor does a return from it to a place after its call. Every cycle of states has such a step.
    pub fn has_looped(&self, program: &Program, from: Pc) -> bool {
        let leaves_runtime = from >= program.runtime && self.pc < program.runtime;
        let was_called = || self.registers[Register::O7] == Pc(from.0 - 1).address().0;
        self.pc <= from
            && !(leaves_runtime && program.threads.is_some() && (self.pc > self.caller || was_called()))
    }

    /// Runs one instruction. After a fault, `pc` is still the instruction that faulted.
    #[inline(always)]
    pub fn step(&mut self, program: &Program) -> Result<Step, FaultKind> {
        let instruction = program.instruction(self.pc);
        let rd = instruction.rd;
        let (a, b) = self.operands(instruction);
        let sum = a.wrapping_add(b);
        let mut after = self.next_pc.next();
        match instruction.op {
            Op::Nop => {}
            Op::Alu(alu) => self.compute(alu, a, b, rd, false)?,
            Op::AluCc(alu) => self.compute(alu, a, b, rd, true)?,
            Op::ReadPc => self.registers.set(rd, self.pc.address().0),
            Op::ReadTick => return Err(FaultKind::ReadsClock),
            Op::Move(test) => self.move_if(test, a, b, rd),
            Op::Load { .. } | Op::Store(_) | Op::LoadPair | Op::StorePair | Op::Atomic(..) => {
                return self.access(program, instruction).map(Step::Access);
            }
            Op::Membar(fence) => {
                self.advance(after);
                return Ok(Step::Fence(fence));
            }
            Op::Branch { test, annul, target } => {
                self.decide(program, test, instruction.rs1, annul, target);
                return Ok(Step::Private);
            }
            Op::Call(target) => {
                self.registers.set(rd, self.pc.address().0);
                self.note_entry(program, target);
                after = target;
            }
            Op::Jump | Op::Return => {
                let target = Pc::at(Address(sum), program.code.len() - 2).ok_or(FaultKind::BadJump)?;
                self.note_entry(program, target);
                self.jump(instruction, target)?;
                return Ok(Step::Private);
            }
            Op::Save if self.registers.depth() == WINDOW_LIMIT || is_below_a_stack(rd, sum) => {
                return Err(FaultKind::StackOverflow);
            }
            Op::Save => {
                self.registers.save();
                self.registers.set(rd, sum);
            }
            Op::Restore => {
                self.restore()?;
                self.registers.set(rd, sum);
            }
            Op::Window(WindowOp::CanRestore) => self.registers.set(rd, self.registers.depth() as u64),
            Op::Window(_) => self.registers.flow(instruction, 0),
            Op::Trap(test, kind) if self.holds(test, a) => return Err(kind),
            Op::Trap(..) => {}
            Op::Allocate => self.allocate(program, rd, a, b)?,
            Op::Boundary if self.pc.next() == self.entry => {}
            Op::Boundary | Op::Halt => return Ok(Step::Halted),
        }
        self.advance(after);
        Ok(Step::Private)
    }

    /// Completes the access that [`Cpu::step`] asked for. A load or an atomic found `word`.
    #[inline(always)]
    pub fn finish_access(&mut self, program: &Program, access: &Access, word: u64) {
        self.deliver(program.instruction(self.pc), access.bytes.extract(word));
        self.skip();
    }

    /// Completes the `rd %tick` at which [`Cpu::step`] stopped.
    pub fn finish_tick(&mut self, program: &Program, tick: u64) {
        self.registers.set(program.instruction(self.pc).rd, tick);
        self.skip();
    }

    /// Writes what a load or an atomic read into its registers.
    #[inline(always)]
    pub fn deliver(&mut self, instruction: &Instruction, value: u64) {
        match instruction.op {
            Op::Load { width, signed: true } => self.registers.set(instruction.rd, width.sign_extend(value)),
            Op::Load { .. } | Op::Atomic(..) => self.registers.set(instruction.rd, value),
            Op::LoadPair => {
                self.registers.set(instruction.rd, value >> 32);
                self.registers.set(instruction.rd.partner(), Width::Word.truncate(value));
            }
            _ => {}
        }
    }

    /// Moves past the instruction without running it, for an engine that lacks its operands.
    #[inline(always)]
    pub fn skip(&mut self) {
        self.advance(self.next_pc.next());
    }

    /// Evaluates a branch's condition, and takes the branch or falls through.
    #[inline(always)]
    pub fn decide(&mut self, program: &Program, test: Test, rs1: Register, annul: bool, target: Pc) {
        self.note_entry(program, target);
        self.branch(test, annul, target, self.holds(test, self.registers[rs1]));
    }

    /// Takes a branch or falls through. The annul bit skips the delay slot of a branch that is
    /// not taken, and of `ba`.
    #[inline(always)]
    pub fn branch(&mut self, test: Test, annul: bool, target: Pc, taken: bool) {
        self.advance(if taken { target } else { self.next_pc.next() });
        if annul && (!taken || test == Test::Always) {
            self.skip();
        }
    }

    /// Completes `jmpl` or `return`.
    pub fn jump(&mut self, instruction: &Instruction, target: Pc) -> Result<(), FaultKind> {
        if instruction.op == Op::Return {
            self.restore()?;
        }
        self.registers.set(instruction.rd, self.pc.address().0);
        self.advance(target);
        Ok(())
    }

    /// The address and width of a memory instruction.
    #[inline(always)]
    pub fn target(&self, instruction: &Instruction) -> (Address, Width) {
        let (base, offset) = self.operands(instruction);
        let address = Address(base.wrapping_add(offset));
        match instruction.op {
            Op::Atomic(Atomic::Cas | Atomic::Await, width) => (Address(base), width),
            Op::Load { width, .. } | Op::Store(width) | Op::Atomic(_, width) => (address, width),
            _ => (address, Width::Extended),
        }
    }

    #[inline(always)]
    fn operands(&self, instruction: &Instruction) -> (u64, u64) {
        (self.registers[instruction.rs1], self.registers[instruction.rs2].wrapping_add(instruction.immediate))
    }

    /// What `instruction`, which must touch memory, asks of it.
    #[inline(always)]
    pub fn access(&self, program: &Program, instruction: &Instruction) -> Result<Access, FaultKind> {
        let (address, width) = self.target(instruction);
        let bytes = Bytes::at(address, width);
        let data = self.registers[instruction.rd];
        let action = match instruction.op {
            Op::Store(_) => Action::Store(bytes.place(data)),
            Op::StorePair => {
                Action::Store(data << 32 | Width::Word.truncate(self.registers[instruction.rd.partner()]))
            }
            Op::Atomic(atomic, _) => Action::Atomic(match atomic {
                Atomic::Ldstub => Update::Swap(bytes.place(0xff)),
                Atomic::Swap => Update::Swap(bytes.place(data)),
                Atomic::Cas => Update::CompareAndSwap {
                    expected: bytes.place(self.registers[instruction.rs2]),
                    new: bytes.place(data),
                },
                Atomic::Await => Update::Await {
                    guard: bytes.place(self.registers[instruction.rs2]),
                    bits: bytes.place(data),
                },
                Atomic::FetchAdd => Update::Add(bytes.place(data)),
                Atomic::FetchExtreme(extreme) => Update::Extreme(extreme, bytes.place(data)),
                Atomic::FetchLogic(logic) => Update::Logic(logic, bytes.place(data)),
            }),
            _ => Action::Load,
        };
        program.image.check(address, width, !matches!(action, Action::Load))?;
        let access = Access { word: address.word(), bytes, action, role: instruction.role };
        if let Some((offset, size)) = address.place_in_block() {
            heap::check_bounds(&access, offset, size)?;
        }
        Ok(access)
    }

    #[inline(always)]
    fn compute(&mut self, alu: Alu, a: u64, b: u64, rd: Register, sets_codes: bool) -> Result<(), FaultKind> {
        let operands =
            alu::Operands { a, b, ccr: self.registers[Register::CCR], y: self.registers[Register::Y] };
        let result = alu::value(alu, operands)?;
        if let Some(y) = alu::y(alu, operands, result) {
            self.registers[Register::Y] = y;
        }
        if sets_codes {
            self.registers[Register::CCR] = alu::codes(alu, operands, result);
        }
        self.registers.set(rd, result);
        Ok(())
    }

    #[inline(always)]
    fn move_if(&mut self, test: Test, a: u64, b: u64, rd: Register) {
        if self.holds(test, a) {
            self.registers.set(rd, b);
        }
    }

    #[inline(always)]
    fn note_entry(&mut self, program: &Program, target: Pc) {
        if target >= program.runtime && self.pc < program.runtime {
            self.caller = self.pc;
        }
    }

    fn restore(&mut self) -> Result<(), FaultKind> {
        if self.registers.depth() == 0 {
            return Err(FaultKind::WindowUnderflow);
        }
        self.registers.restore();
        Ok(())
    }

    #[inline(always)]
    fn holds(&self, test: Test, rs1: u64) -> bool {
        alu::holds(test, self.registers[Register::CCR], rs1)
    }

    #[inline(always)]
    fn advance(&mut self, after: Pc) {
        self.pc = self.next_pc;
        self.next_pc = after;
    }
}

fn is_below_a_stack(rd: Register, value: u64) -> bool {
    let frame = Address(value.wrapping_add(Address::STACK_BIAS));
    rd == Register::SP
        && frame.stack_owner().is_some_and(|core| core.stack_top().0 - frame.0 > Address::STACK_SIZE)
}
