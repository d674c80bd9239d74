//! Small seeded programs, for comparing engines, models and tools.
//!
//! Each line holds one label or one instruction, and every delay slot holds a `nop`, so a fence
//! can go before or after any access by editing lines. No execution faults.

use super::GeneratedTest;
use super::listing::{LOAD_LIMIT, Listing, location_name, result_register};
use crate::program::{CoreId, Fence, Register, Width};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::ops::RangeInclusive;

/// Offsets from `%sp` of free words in the caller's frame.
const SPILL_SLOT: u32 = 2223;
const PUBLISHED_SLOT: u32 = 2239;

/// What a random program may contain. A switch permits a feature, but not every program then has it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shape {
    pub cores: RangeInclusive<usize>,
    /// Shared accesses on each core, at most 12.
    pub accesses: RangeInclusive<usize>,
    pub locations: RangeInclusive<usize>,
    /// `ldstub`, `swap`, `cas` and `casx`.
    pub atomics: bool,
    /// Accesses of different widths to one location.
    pub mixed_sizes: bool,
    /// Forward branches on loaded values.
    pub branches: bool,
    /// Addresses and stored values that are computed from loaded ones.
    pub dependences: bool,
    /// `stbar`, and `membar` with any of its seven bits.
    pub fences: bool,
    /// Values that pass through a private stack slot.
    pub spills: bool,
    /// A slot of core 0's stack, which the others reach through a pointer in memory.
    pub published_stack: bool,
    /// Loops that only load, until a location is not zero. A few of them never end.
    pub spins: bool,
}

impl Shape {
    /// Loads and stores of whole words, and nothing else.
    pub const PLAIN: Self = Self {
        cores: 2..=3,
        accesses: 2..=3,
        locations: 2..=3,
        atomics: false,
        mixed_sizes: false,
        branches: false,
        dependences: false,
        fences: false,
        spills: false,
        published_stack: false,
        spins: false,
    };
}

/// Everything but spin loops, so that every engine gives a complete answer.
impl Default for Shape {
    fn default() -> Self {
        Self {
            atomics: true,
            mixed_sizes: true,
            branches: true,
            dependences: true,
            fences: true,
            spills: true,
            published_stack: true,
            ..Self::PLAIN
        }
    }
}

/// The program for `seed`. It observes every location and every register that it loads.
pub fn random(seed: u64, shape: &Shape) -> GeneratedTest {
    let mut rng = SeededRng(ChaCha8Rng::seed_from_u64(seed));
    let cores = rng.within(&shape.cores, CoreId::LIMIT);
    let locations = rng.within(&shape.locations, 26);
    let mixed = shape.mixed_sizes && rng.one_in(3);
    let publishes = shape.published_stack && cores > 1 && rng.one_in(6);
    let variable = |index| {
        let width = match rng.below(8) {
            _ if mixed => Width::Extended,
            0 if shape.atomics => Width::Byte,
            1 if shape.atomics => Width::Extended,
            _ => Width::Word,
        };
        SharedVariable { name: location_name(index), width, first_writer: None }
    };
    let variables = (0..locations).map(variable).collect();
    let (code, observed, core) = Default::default();
    let mut writer =
        RandomWriter { shape, rng, mixed, publishes, variables, code, observed, core, stores: 0, labels: 0 };
    (0..cores).for_each(|core| writer.write_core(core));
    GeneratedTest { name: format!("random-{seed}"), text: writer.finish(seed) }
}

struct SeededRng(ChaCha8Rng);

impl SeededRng {
    fn below(&mut self, bound: usize) -> usize {
        self.0.random_range(0..bound)
    }

    fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == 0
    }

    fn within(&mut self, range: &RangeInclusive<usize>, limit: usize) -> usize {
        let least = (*range.start()).clamp(1, limit);
        self.0.random_range(least..=(*range.end()).clamp(least, limit))
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> Option<T> {
        choices.choose(&mut self.0).copied()
    }
}

/// A shared location, alone in its eight bytes.
struct SharedVariable {
    name: String,
    width: Width,
    first_writer: Option<usize>,
}

/// The core that is being written.
#[derive(Default)]
struct CurrentCore {
    index: usize,
    loaded: Vec<Register>,
    /// A load whose value waits in the spill slot.
    spilled: Option<Register>,
    last_variable: Option<usize>,
    /// Branch targets that are still to be placed.
    open_labels: Vec<String>,
}

struct RandomWriter<'a> {
    shape: &'a Shape,
    rng: SeededRng,
    mixed: bool,
    publishes: bool,
    variables: Vec<SharedVariable>,
    code: Listing,
    observed: Vec<String>,
    core: CurrentCore,
    stores: i64,
    labels: usize,
}

impl RandomWriter<'_> {
    fn write_core(&mut self, index: usize) {
        self.core = CurrentCore { index, ..CurrentCore::default() };
        self.code.line("");
        self.code.label(format_args!("P{index}"));
        let accesses = self.rng.within(&self.shape.accesses, LOAD_LIMIT);
        // Publishing the slot, or fetching its address, takes the place of one access.
        let pointer_at = self.publishes.then(|| self.rng.below(accesses.max(2) - 1));
        for position in 0..accesses {
            if position > 0 {
                self.between_accesses();
            }
            let has_slot = pointer_at.is_some_and(|at| index == 0 || at < position);
            if pointer_at == Some(position) {
                self.pass_pointer();
            } else if has_slot && !self.rng.one_in(3) {
                self.access_published_slot();
            } else if !(self.shape.spins && self.rng.one_in(4) && self.spin()) {
                self.access_variable();
            }
            if self.rng.one_in(2) {
                self.close_labels();
            }
        }
        self.close_labels();
    }

    fn between_accesses(&mut self) {
        self.maybe_fence();
        if self.shape.spills && self.rng.one_in(6) {
            self.spill_or_reload();
            self.maybe_fence();
        }
        if let Some(register) = self.maybe_loaded(self.shape.branches, 4) {
            let label = self.new_label();
            if self.rng.one_in(2) {
                let mnemonic = if self.rng.one_in(2) { "brz" } else { "brnz" };
                self.code.branch(mnemonic, format_args!("{register}, {label}"));
            } else {
                self.code.op("cmp", format_args!("{register}, {}", self.rng.below(3)));
                self.code.branch(if self.rng.one_in(2) { "be" } else { "bne" }, &label);
            }
            self.core.open_labels.push(label);
            if self.rng.one_in(3) {
                self.close_labels();
            }
        }
    }

    fn maybe_fence(&mut self) {
        if !self.shape.fences || !self.rng.one_in(4) {
            return;
        }
        match self.rng.below(8) {
            0 => self.code.op("stbar", ""),
            1 => self.code.op("membar", Fence::NAMES[4 + self.rng.below(3)].0),
            2 | 3 => self.code.op("membar", Fence(1 + self.rng.below(31) as u8)),
            _ => self.code.op("membar", Fence::NAMES[self.rng.below(4)].0),
        }
    }

    /// A private slot carries order and dependence, though no other core can see it.
    fn spill_or_reload(&mut self) {
        let slot = format!("[%sp+{SPILL_SLOT}]");
        if self.core.spilled.is_none() && !self.rng.one_in(5) {
            let register = self.rng.pick(&self.core.loaded).unwrap_or(Register::L0);
            self.code.op("stx", format_args!("{register}, {slot}"));
            self.core.spilled = Some(register);
            if self.rng.one_in(3) {
                return;
            }
        }
        let register = self.core.spilled.take().unwrap_or(Register::L0);
        self.code.op("ldx", format_args!("{slot}, {register}"));
    }

    fn pass_pointer(&mut self) {
        if self.core.index == 0 {
            self.code.op("add", format_args!("%sp, {PUBLISHED_SLOT}, %l4"));
            self.code.op("stx", "%l4, [slot]");
        } else {
            self.code.op("ldx", "[slot], %l4");
            self.observed.push(format!("{}:%l4", self.core.index));
        }
    }

    fn access_published_slot(&mut self) {
        if self.core.index == 0 {
            return self.access(&format!("%sp+{PUBLISHED_SLOT}"), Width::Word);
        }
        let label = self.new_label();
        self.code.branch("brz", format_args!("%l4, {label}"));
        self.access("%l4", Width::Word);
        self.code.label(label);
    }

    /// Waits for a location that an earlier core stores to, if there is one.
    fn spin(&mut self) -> bool {
        let written = |&variable: &usize| {
            self.variables[variable].first_writer.is_some_and(|core| core < self.core.index)
        };
        let candidates: Vec<_> = (0..self.variables.len()).filter(written).collect();
        let Some(variable) = self.rng.pick(&candidates) else { return false };
        let (label, register) = (self.new_label(), self.new_register());
        let SharedVariable { name, width, .. } = &self.variables[variable];
        self.code.label(&label);
        self.code.op(mnemonics(*width).0, format_args!("[{name}], {register}"));
        self.code.branch("brz", format_args!("{register}, {label}"));
        self.core.last_variable = Some(variable);
        true
    }

    fn access_variable(&mut self) {
        // Weak outcomes mostly need a change of location, so a repeated one is drawn once more.
        let mut variable = self.rng.below(self.variables.len());
        if self.core.last_variable == Some(variable) {
            variable = self.rng.below(self.variables.len());
        }
        self.core.last_variable = Some(variable);
        let SharedVariable { ref name, width: whole, .. } = self.variables[variable];
        let (mut address, mut width) = (name.clone(), whole);
        if self.mixed {
            width = [Width::Byte, Width::Half, Width::Word, Width::Word, Width::Extended][self.rng.below(5)];
            // Only the last two offsets for each width are used, so that most accesses overlap.
            let offset = 8u64.saturating_sub(width.bytes() * if self.rng.one_in(3) { 2 } else { 1 });
            if offset > 0 {
                address = format!("{address}+{offset}");
            }
        }
        if let Some(source) = self.maybe_loaded(self.shape.dependences, 3) {
            self.code.op("set", format_args!("{address}, %l2"));
            if self.variables.get(variable + 1).is_some_and(|next| next.width == whole) && self.rng.one_in(2)
            {
                self.code.op("and", format_args!("{source}, 1, %l1"));
                self.code.op("sllx", "%l1, 3, %l1");
                self.code.remark("an odd value selects the next location");
            } else {
                self.code.op("xor", format_args!("{source}, {source}, %l1"));
            }
            self.code.op("add", "%l2, %l1, %l2");
            address = "%l2".into();
        }
        let stores = self.stores;
        self.access(&address, width);
        if self.stores > stores {
            self.variables[variable].first_writer.get_or_insert(self.core.index);
        }
    }

    fn access(&mut self, address: &str, width: Width) {
        let (load, store) = mnemonics(width);
        if self.shape.atomics && width != Width::Half && self.rng.one_in(6) {
            self.atomic(address, width);
        } else if self.rng.below(5) < if self.stores == 0 { 4 } else { 2 + usize::from(self.core.index == 0) }
        {
            self.value_in(Register::L0);
            self.code.op(store, format_args!("%l0, [{address}]"));
        } else {
            let signed = match width {
                Width::Byte if self.mixed && self.rng.one_in(3) => "ldsb",
                Width::Word if self.mixed && self.rng.one_in(3) => "ldsw",
                _ => load,
            };
            let register = self.new_register();
            self.code.op(signed, format_args!("[{address}], {register}"));
        }
    }

    fn atomic(&mut self, address: &str, width: Width) {
        let register = result_register(self.core.loaded.len());
        if width == Width::Byte {
            self.stores += 1;
            self.code.op("ldstub", format_args!("[{address}], {register}"));
        } else if width == Width::Word && self.rng.one_in(2) {
            self.value_in(register);
            self.code.op("swap", format_args!("[{address}], {register}"));
        } else {
            // `cas` takes its address in a register alone.
            match address.split_once('+') {
                Some(("%sp", offset)) => self.code.op("add", format_args!("%sp, {offset}, %l2")),
                _ if address == "%l2" => {}
                _ if address.starts_with('%') => self.code.op("mov", format_args!("{address}, %l2")),
                _ => self.code.op("set", format_args!("{address}, %l2")),
            }
            match self.maybe_loaded(self.shape.dependences, 3) {
                Some(source) => self.code.op("mov", format_args!("{source}, %l3")),
                None => self.code.op("mov", format_args!("{}, %l3", self.rng.below(4).saturating_sub(1))),
            }
            self.value_in(register);
            let mnemonic = if width == Width::Word { "cas" } else { "casx" };
            self.code.op(mnemonic, format_args!("[%l2], %l3, {register}"));
        }
        self.new_register();
    }

    /// Makes the value for a store. Constants differ, so that an outcome tells who read what.
    fn value_in(&mut self, register: Register) {
        self.stores += 1;
        // A negative number changes every byte that it is stored to.
        let constant = if self.mixed && self.rng.one_in(2) { -self.stores } else { self.stores };
        match self.maybe_loaded(self.shape.dependences, 3) {
            Some(source) if self.rng.one_in(2) => self.code.op("mov", format_args!("{source}, {register}")),
            Some(source) => {
                self.code.op("xor", format_args!("{source}, {source}, %l1"));
                self.code.op("add", format_args!("%l1, {constant}, {register}"));
            }
            None => self.code.op("mov", format_args!("{constant}, {register}")),
        }
    }

    fn maybe_loaded(&mut self, allowed: bool, odds: usize) -> Option<Register> {
        if allowed && self.rng.one_in(odds) { self.rng.pick(&self.core.loaded) } else { None }
    }

    fn new_register(&mut self) -> Register {
        let register = result_register(self.core.loaded.len());
        self.core.loaded.push(register);
        self.observed.push(format!("{}:{register}", self.core.index));
        register
    }

    fn new_label(&mut self) -> String {
        self.labels += 1;
        format!(".L{}", self.labels)
    }

    fn close_labels(&mut self) {
        self.core.open_labels.drain(..).for_each(|label| self.code.label(label));
    }

    fn finish(mut self, seed: u64) -> String {
        let suffix = if self.mixed { ":i64" } else { "" };
        self.observed.extend(self.variables.iter().map(|variable| format!("{}{suffix}", variable.name)));
        let mut head = Listing::default();
        head.paragraph(&format!("A random program, from seed {seed}."));
        head.line(format_args!("!@ observe {}", self.observed.join(" ")));
        head.line("");
        head.op(".data", "");
        for variable in &self.variables {
            head.op(".align", 8);
            let directive = match variable.width {
                Width::Byte => ".byte",
                Width::Half => ".half",
                Width::Word => ".word",
                Width::Extended => ".xword",
            };
            head.data(&variable.name, directive);
        }
        if self.publishes {
            head.op(".align", 8);
            head.data("slot", ".xword");
            head.remark("will point into core 0's stack");
        }
        head.line("");
        head.op(".text", "");
        head.join(self.code)
    }
}

/// The unsigned load and the store of a width.
const fn mnemonics(width: Width) -> (&'static str, &'static str) {
    match width {
        Width::Byte => ("ldub", "stb"),
        Width::Half => ("lduh", "sth"),
        Width::Word => ("ld", "st"),
        Width::Extended => ("ldx", "stx"),
    }
}
