//! Names the heap blocks and the stack variables of one execution.
//!
//! An execution records only accesses. So each core is run again on its own, with the values that
//! its loads found, to see which call allocated each block and which function owned each frame.

use super::{Event, EventId, Execution};
use crate::cpu::{Cpu, Start, Step};
use crate::program::{
    Address, CoreId, FaultKind, Function, Local, Names, Object, Op, Pc, Program, Region, Register, Type,
    TypeId, Width, WordAddress,
};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

/// The most instructions that are run again. What is allocated after that keeps its plain address.
const STEP_LIMIT: u64 = 2_000_000;
/// The most heap blocks, and the most stack variables, that get names.
const OBJECT_LIMIT: usize = 4096;

#[derive(Default)]
pub struct Objects<'a> {
    blocks: BTreeMap<Address, Object>,
    variables: Vec<StackVariable<'a>>,
}

/// A variable in one call of its function.
struct StackVariable<'a> {
    object: Object,
    local: &'a Local,
    core: CoreId,
    /// The times of its core's last access before the call, and of its first after the return.
    from: u64,
    until: u64,
}

/// A block, with the call that allocated it and the function that made the call.
struct Allocation<'a> {
    address: Address,
    size: u64,
    site: Pc,
    function: Option<&'a Function>,
}

impl<'a> Objects<'a> {
    pub fn of(program: &'a Program, execution: &Execution) -> Self {
        if program.source_map.functions.is_empty() {
            return Self::default();
        }
        let (mut log, start) = (ObjectLog::new(program), Start::new(program));
        let mut steps = 0;
        if let Some(setup) = &program.setup {
            replay(&mut log, CoreId::SETUP, Cpu::new(CoreId::SETUP, setup), &[], &mut steps);
        }
        for core in program.core_ids() {
            let events: Vec<_> = execution.events.iter().filter(|event| event.core == core).collect();
            replay(&mut log, core, start.cpu(core), &events, &mut steps);
        }
        let mut objects = log.finish();
        objects.infer_types(&start, execution);
        objects
    }

    /// The names that hold at an event.
    pub fn names<'s>(&'s self, program: &'s Program, execution: &'s Execution, id: EventId) -> Names<'s> {
        let event = execution.event(id);
        self.names_at(program, event.core, event.pc, event.issued)
    }

    /// The names that hold when `core` is at `pc`, at that time.
    pub fn names_at<'s>(&'s self, program: &'s Program, core: CoreId, pc: Pc, time: u64) -> Names<'s> {
        Names::with(program, move |address| {
            let block = self.blocks.range(..=address).next_back().map(|(_, block)| block);
            block.filter(|block| block.contains(address)).or_else(|| self.variable(address, core, pc, time))
        })
    }

    /// Calls and scopes share stack slots, so a slot is named only if one variable can be meant.
    fn variable(&self, address: Address, core: CoreId, pc: Pc, time: u64) -> Option<&Object> {
        let is_live =
            |it: &&StackVariable| it.object.contains(address) && (it.from..=it.until).contains(&time);
        let live: Vec<_> = self.variables.iter().filter(is_live).collect();
        let in_scope: Vec<_> =
            live.iter().copied().filter(|it| it.core == core && it.local.is_in_scope(pc)).collect();
        let meant = if in_scope.is_empty() { live } else { in_scope };
        let first = &meant.first()?.object;
        meant.iter().all(|other| other.object == *first).then_some(first)
    }

    /// Calls a variable `worker#1::node` where another core has a `worker::node` too.
    fn tell_cores_apart(&mut self) {
        let mut owners = FxHashMap::default();
        for StackVariable { object, core, .. } in &self.variables {
            let owner = owners.entry(object.name.clone()).or_insert(Some(*core));
            *owner = owner.filter(|owner| owner == core);
        }
        for StackVariable { object, local, core, .. } in &mut self.variables {
            if owners[&object.name].is_none() {
                object.name = format!("{}#{core}::{}", local.function, local.name);
            }
        }
    }

    /// Gives a block that has no type yet the one that a pointer to it points to.
    fn infer_types(&mut self, start: &Start, execution: &Execution) {
        const ROUNDS: usize = 4;
        let (program, types) = (start.program, &start.program.source_map.types);
        for _ in 0..ROUNDS {
            let typed = |id| {
                let event = execution.event(id);
                let values = [event.read(), event.written()].into_iter().flatten();
                let block =
                    values.map(Address).find(|it| self.blocks.get(it).is_some_and(|it| it.ty.is_none()))?;
                let pointer =
                    self.names(program, execution, id).type_at(event.access.address(), Width::Extended)?;
                if let Type::Pointer(target) = types[pointer] { Some((block, target?)) } else { None }
            };
            for (address, ty) in execution.ids().filter_map(typed).collect::<Vec<_>>() {
                self.blocks.entry(address).and_modify(|block| set_type(program, block, ty));
            }
        }
    }
}

/// `heap(queue.c:12)`, with `#2` after the second of several blocks from that line.
fn blocks(program: &Program, allocations: &[Allocation]) -> BTreeMap<Address, Object> {
    let map = &program.source_map;
    let mut by_line = BTreeMap::<_, Vec<_>>::new();
    for allocation in allocations {
        if let Some(frame) = map.frames(allocation.site).first() {
            by_line.entry((map.short_name(&frame.file), frame.line)).or_default().push(allocation);
        }
    }
    let mut blocks = BTreeMap::new();
    for ((file, line), allocations) in by_line {
        for (index, &&Allocation { address, size, site, function }) in allocations.iter().enumerate() {
            let number = if allocations.len() > 1 { format!("#{}", index + 1) } else { String::new() };
            let name = format!("heap({file}:{line}){number}");
            let mut block = Object { name, address, size, ty: None, is_array: false };
            // As in `struct node *node = malloc(sizeof *node)`.
            let locals = function.iter().flat_map(|function| &function.locals);
            let declared = locals.filter(|local| local.declared == Some(line) && local.is_in_scope(site));
            let mut targets = declared.filter_map(|local| match map.types[local.ty] {
                Type::Pointer(target) => target,
                _ => None,
            });
            if let Some(ty) = targets.next().filter(|&ty| targets.all(|other| other == ty)) {
                set_type(program, &mut block, ty);
            }
            blocks.insert(address, block);
        }
    }
    blocks
}

/// A block that has room for several is an array.
fn set_type(program: &Program, block: &mut Object, ty: TypeId) {
    let size = program.source_map.types.size(ty);
    if block.ty.is_none() && (1..=block.size).contains(&size) {
        (block.ty, block.is_array) = (Some(ty), block.size >= 2 * size && block.size.is_multiple_of(size));
    }
}

/// Runs a core as far as its `events` reach. The `setup` function has none, and runs alone to its end.
fn replay(log: &mut ObjectLog, core: CoreId, mut cpu: Cpu, mut events: &[&Event], steps: &mut u64) {
    let program = log.program;
    let (mut own, mut time) = (FxHashMap::<WordAddress, u64>::default(), 0);
    while *steps < STEP_LIMIT {
        *steps += 1;
        let site = cpu.site(program);
        let access =
            match log.step(core, &mut cpu, time..=events.first().map_or(u64::MAX, |next| next.issued)) {
                Ok(Step::Access(access)) => access,
                Ok(Step::Private | Step::Fence(_)) => continue,
                _ => return,
            };
        let unshared = own.get(&access.word).copied().unwrap_or_else(|| program.image.word(access.word));
        let is_private =
            matches!(program.image.region(access.address()), Region::Stack(_) | Region::Constant);
        let found = match events.first().filter(|next| (next.pc, next.access) == (site, access)) {
            Some(event) => {
                (time, events) = (event.issued, &events[1..]);
                access.bytes.merge(unshared, event.found)
            }
            None if is_private || core == CoreId::SETUP => unshared,
            None => return,
        };
        own.insert(access.word, access.apply(found));
        cpu.finish_access(program, &access, found);
    }
}

/// Watches cores run, and notes their allocations and calls.
pub struct ObjectLog<'a> {
    program: &'a Program,
    allocations: Vec<Allocation<'a>>,
    variables: Vec<StackVariable<'a>>,
    calls: FxHashMap<CoreId, Vec<Activation<'a>>>,
}

/// A call that has not returned.
struct Activation<'a> {
    function: &'a Function,
    stack_pointer: u64,
    /// Its part of [`ObjectLog::variables`].
    variables: Range<usize>,
}

impl<'a> ObjectLog<'a> {
    pub fn new(program: &'a Program) -> Self {
        Self { program, allocations: Vec::new(), variables: Vec::new(), calls: FxHashMap::default() }
    }

    /// Runs [`Cpu::step`], which happens at some time within `times`.
    pub fn step(
        &mut self,
        core: CoreId,
        cpu: &mut Cpu,
        times: RangeInclusive<u64>,
    ) -> Result<Step, FaultKind> {
        self.follow_calls(core, cpu, *times.start(), *times.end());
        let (instruction, site) = (self.program.instruction(cpu.pc), cpu.site(self.program));
        let size = cpu.registers[instruction.rs2].wrapping_add(instruction.immediate);
        let step = cpu.step(self.program)?;
        if instruction.op == Op::Allocate && self.allocations.len() < OBJECT_LIMIT {
            let function = self.calls[&core].last().map(|call| call.function);
            self.allocations.push(Allocation {
                address: Address(cpu.registers[instruction.rd]),
                size,
                site,
                function,
            });
        }
        Ok(step)
    }

    pub fn finish(self) -> Objects<'a> {
        let mut objects =
            Objects { blocks: blocks(self.program, &self.allocations), variables: self.variables };
        objects.tell_cores_apart();
        objects
    }

    /// Notes a function that starts or has returned, at some time from `last` to `next`.
    fn follow_calls(&mut self, core: CoreId, cpu: &Cpu, last: u64, next: u64) {
        let calls = self.calls.entry(core).or_default();
        let map = &self.program.source_map;
        let (stack_pointer, starting) = (cpu.registers[Register::SP], map.function_starting_at(cpu.pc));
        // A function's frame is gone once `%sp` is back where it was on entry. The outermost frame outlives
        // its function, as that of `main` does.
        let has_ended = |call: &mut Activation| {
            call.stack_pointer < stack_pointer
                || call.stack_pointer == stack_pointer
                    && (starting.is_some() || self.program.is_return_site(cpu.pc))
        };
        while (calls.len() > 1 || starting.is_some())
            && let Some(call) = calls.pop_if(has_ended)
        {
            self.variables[call.variables].iter_mut().for_each(|variable| variable.until = next);
        }
        let Some(function) = starting else { return };
        let first = self.variables.len();
        for local in function.locals.iter().take(OBJECT_LIMIT.saturating_sub(first)) {
            let Some(offset) = local.offset else { continue };
            let object = Object {
                name: format!("{}::{}", local.function, local.name),
                address: Address(stack_pointer.wrapping_add_signed(offset)),
                size: map.types.size(local.ty),
                ty: Some(local.ty),
                is_array: false,
            };
            self.variables.push(StackVariable { object, local, core, from: last, until: u64::MAX });
        }
        calls.push(Activation { function, stack_pointer, variables: first..self.variables.len() });
    }
}
