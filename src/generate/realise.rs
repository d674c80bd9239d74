//! The program whose condition holds only if an execution has a given cycle.

use super::Test;
use super::cycle::Cycle;
use super::edge::{Direction, Edge, Link};
use super::listing::{Listing, location_name, result_register};
use crate::program::{Fence, Register};

/// An access, with the value that it stores or must load.
#[derive(Clone, Copy, Default)]
struct Access {
    location: usize,
    value: usize,
}

/// The stores to one location. They store 1, 2 and so on, in the order of the cycle.
struct History {
    stores: usize,
    /// The final value shows only the last store, so the order of the others needs a witness.
    needs_observer: bool,
}

impl Cycle {
    pub fn test(&self) -> Test {
        self.test_with_note("Sequential consistency forbids every such cycle.")
    }

    pub(super) fn test_with_note(&self, note: &str) -> Test {
        let (accesses, histories) = assign(self.edges());
        let mut writer = Writer::default();
        let mut accesses = accesses.into_iter().enumerate();
        for core in self.cores() {
            writer.start_core();
            let links = std::iter::once(None).chain(core.iter().map(|edge| edge.link()));
            for ((edge, link), (index, access)) in core.iter().zip(links).zip(&mut accesses) {
                writer.access(link.unwrap_or(Link::Nothing), edge.from, access);
                let verb = if edge.from == Direction::Read { "loads" } else { "stores" };
                writer.code.remark(format_args!("{}: {verb} {}", letter(index), access.value));
            }
        }
        for (location, history) in histories.iter().enumerate().filter(|(_, history)| history.needs_observer)
        {
            writer.start_core();
            writer
                .code
                .remark(format_args!("watches the order of the stores to {}", location_name(location)));
            for value in 1..history.stores {
                let link = if value == 1 { Link::Nothing } else { Link::Membar(Fence::LOAD_LOAD) };
                writer.access(link, Direction::Read, Access { location, value });
            }
        }
        for (location, history) in histories.iter().enumerate().filter(|(_, history)| history.stores > 1) {
            writer.tests.push(format!("{}={}", location_name(location), history.stores));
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
        (0..histories.len()).for_each(|location| head.data(&location_name(location), ".word"));
        head.line("");
        head.op(".text", "");
        Test { name, text: head.join(writer.code) }
    }
}

fn letter(index: usize) -> char {
    char::from(b'A' + index as u8)
}

fn explain(edge: Edge, from: char, to: char) -> String {
    match (edge.link(), edge.from, edge.to) {
        (None, Direction::Write, Direction::Read) => format!("{to} reads what {from} stored"),
        (None, Direction::Read, _) => format!("{from} reads a value older than {to}'s"),
        (None, ..) => format!("{to} overwrites {from}"),
        (Some(Link::Nothing), ..) => "program order".into(),
        (Some(Link::Membar(_)), ..) => "program order, with a membar".into(),
        (Some(Link::Address), ..) => format!("{to}'s address depends on {from}"),
        (Some(Link::Data), ..) => format!("{to}'s value depends on {from}"),
        (Some(Link::Control), ..) => format!("{to} follows a branch on {from}"),
    }
}

/// Cuts the cycle where the location changes, and numbers the stores along each piece. A load sees
/// the last store before it in its piece. With one location, the cut is an edge of program order.
fn assign(edges: &[Edge]) -> (Vec<Access>, Vec<History>) {
    let count = edges.len();
    let cut = edges.iter().rposition(|edge| edge.changes_location());
    let cut = cut.or_else(|| edges.iter().position(|edge| edge.link().is_some())).unwrap_or(0);
    let order: Vec<_> = (1..=count).map(|step| (cut + step) % count).collect();
    let mut accesses = vec![Access::default(); count];
    let mut histories = Vec::new();
    for (location, piece) in order.split_inclusive(|&index| edges[index].changes_location()).enumerate() {
        let stores = piece.iter().filter(|&&index| edges[index].from == Direction::Write).count();
        let (mut value, mut needs_observer) = (0, false);
        for &index in piece {
            value += usize::from(edges[index].from == Direction::Write);
            accesses[index] = Access { location, value };
            needs_observer |= edges[index].changes_core() && value > 0 && value + 1 < stores;
        }
        histories.push(History { stores, needs_observer });
    }
    (accesses, histories)
}

#[derive(Default)]
struct Writer {
    code: Listing,
    /// The parts of the condition.
    tests: Vec<String>,
    cores: usize,
    loaded: Vec<Register>,
    labels: usize,
}

impl Writer {
    fn start_core(&mut self) {
        self.code.line("");
        self.code.label(format_args!("P{}", self.cores));
        self.cores += 1;
        self.loaded.clear();
    }

    /// Writes `link`, which starts at the core's last access, and then the next access.
    fn access(&mut self, link: Link, direction: Direction, Access { location, value }: Access) {
        let source = self.loaded.last().copied().unwrap_or(Register::G0);
        let mut address = location_name(location);
        match link {
            Link::Nothing => {}
            Link::Membar(fence) => self.code.op("membar", fence),
            Link::Address | Link::Data => {
                self.code.op("xor", format_args!("{source}, {source}, %l1"));
                self.code.remark("0, but it needs the load");
            }
            Link::Control => {
                self.labels += 1;
                self.code.branch("brz", format_args!("{source}, .L{}", self.labels));
                self.code.label(format_args!(".L{}", self.labels));
            }
        }
        if link == Link::Address {
            self.code.op("set", format_args!("{address}, %l2"));
            address = "%l2+%l1".into();
        }
        if direction == Direction::Read {
            let register = result_register(self.loaded.len());
            self.loaded.push(register);
            self.tests.push(format!("{}:{register}={value}", self.cores - 1));
            return self.code.op("ld", format_args!("[{address}], {register}"));
        }
        match link {
            Link::Data => self.code.op("add", format_args!("%l1, {value}, %l0")),
            _ => self.code.op("mov", format_args!("{value}, %l0")),
        }
        self.code.op("st", format_args!("%l0, [{address}]"));
    }
}
