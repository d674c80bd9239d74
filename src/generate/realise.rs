//! Writes the program whose condition holds only if an execution has a given cycle. The method is that
//! of diy (Alglave, Maranget, Sarkar and Sewell, "Fences in weak memory models", 2010).

use super::GeneratedTest;
use super::cycle::EdgeCycle;
use super::edge::{CycleEdge, Direction, Separator};
use super::listing::{Listing, location_name, result_register};
use crate::program::{Fence, Register};

/// An access, with the value that it stores or must load.
#[derive(Clone, Copy, Default)]
struct PlannedAccess {
    location: usize,
    value: usize,
}

/// The stores to one location. They store 1, 2 and so on, in the order of the cycle.
struct CoherenceOrder {
    stores: usize,
    /// The final value shows only the last store, so the order of the others needs a core that observes it.
    needs_observer: bool,
}

impl EdgeCycle {
    pub fn test(&self) -> GeneratedTest {
        self.test_with_note("Sequential consistency forbids every such cycle.")
    }

    pub(super) fn test_with_note(&self, note: &str) -> GeneratedTest {
        let (accesses, orders) = assign(self.edges());
        let mut writer = TestWriter::default();
        let mut accesses = accesses.into_iter().enumerate();
        for core in self.cores() {
            writer.start_core();
            let separators = std::iter::once(None).chain(core.iter().map(|edge| edge.separator()));
            for ((edge, separator), (index, access)) in core.iter().zip(separators).zip(&mut accesses) {
                writer.access(separator.unwrap_or(Separator::Nothing), edge.from, access);
                let verb = if edge.from == Direction::Read { "loads" } else { "stores" };
                writer.code.remark(format_args!("{}: {verb} {}", letter(index), access.value));
            }
        }
        for (location, order) in orders.iter().enumerate().filter(|(_, order)| order.needs_observer) {
            writer.start_core();
            writer
                .code
                .remark(format_args!("watches the order of the stores to {}", location_name(location)));
            for value in 1..order.stores {
                let separator =
                    if value == 1 { Separator::Nothing } else { Separator::Membar(Fence::LOAD_LOAD) };
                writer.access(separator, Direction::Read, PlannedAccess { location, value });
            }
        }
        for (location, order) in orders.iter().enumerate().filter(|(_, order)| order.stores > 1) {
            writer.tests.push(format!("{}={}", location_name(location), order.stores));
        }
        let name = self.name();
        let mut head = Listing::default();
        head.paragraph(&format!("{name}, from the cycle {self}."));
        head.line("!");
        head.paragraph(&format!("The condition asks for an execution with these edges. {note}"));
        for (index, edge) in self.edges().iter().enumerate() {
            let (from, to) = (letter(index), letter((index + 1) % self.edges().len()));
            head.line(format_args!(
                "!   {from} -> {to}  {:14} {}",
                edge.to_string(),
                explain(*edge, from, to)
            ));
        }
        head.line(format_args!("!@ exists {}", writer.tests.join(" /\\ ")));
        head.line("");
        head.op(".data", "");
        (0..orders.len()).for_each(|location| head.data(&location_name(location), ".word"));
        head.line("");
        head.op(".text", "");
        GeneratedTest { name, text: head.join(writer.code) }
    }
}

fn letter(index: usize) -> char {
    char::from(b'A' + index as u8)
}

fn explain(edge: CycleEdge, from: char, to: char) -> String {
    match (edge.separator(), edge.from, edge.to) {
        (None, Direction::Write, Direction::Read) => format!("{to} reads what {from} stored"),
        (None, Direction::Read, _) => format!("{from} reads a value older than {to}'s"),
        (None, ..) => format!("{to} overwrites {from}"),
        (Some(Separator::Nothing), ..) => "program order".into(),
        (Some(Separator::Membar(_)), ..) => "program order, with a membar".into(),
        (Some(Separator::Address), ..) => format!("{to}'s address depends on {from}"),
        (Some(Separator::Data), ..) => format!("{to}'s value depends on {from}"),
        (Some(Separator::Control), ..) => format!("{to} follows a branch on {from}"),
    }
}

/// Cuts the cycle where the location changes, and numbers the stores along each piece. A load sees
/// the last store before it in its piece. With one location, the cut is an edge of program order.
fn assign(edges: &[CycleEdge]) -> (Vec<PlannedAccess>, Vec<CoherenceOrder>) {
    let count = edges.len();
    let cut = edges.iter().rposition(|edge| edge.changes_location());
    let cut = cut.or_else(|| edges.iter().position(|edge| edge.separator().is_some())).unwrap_or(0);
    let order: Vec<_> = (1..=count).map(|step| (cut + step) % count).collect();
    let mut accesses = vec![PlannedAccess::default(); count];
    let mut orders = Vec::new();
    for (location, piece) in order.split_inclusive(|&index| edges[index].changes_location()).enumerate() {
        let stores = piece.iter().filter(|&&index| edges[index].from == Direction::Write).count();
        let (mut value, mut needs_observer) = (0, false);
        for &index in piece {
            value += usize::from(edges[index].from == Direction::Write);
            accesses[index] = PlannedAccess { location, value };
            needs_observer |= edges[index].changes_core() && value > 0 && value + 1 < stores;
        }
        orders.push(CoherenceOrder { stores, needs_observer });
    }
    (accesses, orders)
}

#[derive(Default)]
struct TestWriter {
    code: Listing,
    /// The parts of the condition.
    tests: Vec<String>,
    cores: usize,
    loaded: Vec<Register>,
    labels: usize,
}

impl TestWriter {
    fn start_core(&mut self) {
        self.code.line("");
        self.code.label(format_args!("P{}", self.cores));
        self.cores += 1;
        self.loaded.clear();
    }

    /// Writes `separator`, which starts at the core's last access, and then the next access.
    fn access(
        &mut self,
        separator: Separator,
        direction: Direction,
        PlannedAccess { location, value }: PlannedAccess,
    ) {
        let source = self.loaded.last().copied().unwrap_or(Register::G0);
        let mut address = location_name(location);
        match separator {
            Separator::Nothing => {}
            Separator::Membar(fence) => self.code.op("membar", fence),
            Separator::Address | Separator::Data => {
                self.code.op("xor", format_args!("{source}, {source}, %l1"));
                self.code.remark("0, but it needs the load");
            }
            Separator::Control => {
                self.labels += 1;
                self.code.branch("brz", format_args!("{source}, .L{}", self.labels));
                self.code.label(format_args!(".L{}", self.labels));
            }
        }
        if separator == Separator::Address {
            self.code.op("set", format_args!("{address}, %l2"));
            address = "%l2+%l1".into();
        }
        if direction == Direction::Read {
            let register = result_register(self.loaded.len());
            self.loaded.push(register);
            self.tests.push(format!("{}:{register}={value}", self.cores - 1));
            return self.code.op("ld", format_args!("[{address}], {register}"));
        }
        match separator {
            Separator::Data => self.code.op("add", format_args!("%l1, {value}, %l0")),
            _ => self.code.op("mov", format_args!("{value}, %l0")),
        }
        self.code.op("st", format_args!("%l0, [{address}]"));
    }
}
