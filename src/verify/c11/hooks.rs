//! The calls that `-fsanitize=thread` puts in a program. Nothing defines them, so each ends at a trap of its own.

use crate::program::{Op, Pc, Program, Width};
use crate::syntax::c::MemoryOrder;
use rustc_hash::FxHashMap;

#[derive(Clone, Copy)]
pub enum Hook {
    /// Announces an access that is not atomic. Without a size, that is its second argument.
    Plain {
        writes: bool,
        size: Option<u64>,
    },
    /// Stands for an atomic operation, on the address in its first argument.
    Atomic(Operation, Width),
    Fence,
    Nothing,
}

#[derive(Clone, Copy)]
pub enum Operation {
    Load,
    Store,
    /// Makes the new value from the old one and its argument.
    Update(fn(u64, u64) -> u64),
    /// GCC passes the expected value by its address, and gets back whether it was found.
    CompareExchange {
        is_by_address: bool,
    },
}

pub fn find(program: &Program) -> FxHashMap<Pc, Hook> {
    let hook = |pc: Pc| {
        let (_, name) = program.origin(pc).statement.split_once("__tsan_")?;
        let name = name.split(|next: char| !next.is_ascii_alphanumeric() && next != '_').next()?;
        matches!(program.instruction(pc).op, Op::Trap(..)).then_some((pc, named(name)?))
    };
    (program.runtime.0..program.code.len() as u32).map(Pc).filter_map(hook).collect()
}

fn named(name: &str) -> Option<Hook> {
    let plain = name.trim_start_matches("unaligned_").trim_start_matches("volatile_");
    if let Some(size) = plain.strip_prefix("read").or_else(|| plain.strip_prefix("write")) {
        let size = if size == "_range" { None } else { Some(size.parse().ok()?) };
        return Some(Hook::Plain { writes: plain.starts_with("write"), size });
    }
    match name {
        "func_entry" | "func_exit" | "init" | "atomic_signal_fence" => return Some(Hook::Nothing),
        "atomic_thread_fence" => return Some(Hook::Fence),
        _ => {}
    }
    let (bits, operation) = name.strip_prefix("atomic")?.split_once('_')?;
    let operation = match operation {
        "load" => Operation::Load,
        "store" => Operation::Store,
        "exchange" => Operation::Update(|_, new| new),
        "fetch_add" => Operation::Update(u64::wrapping_add),
        "fetch_sub" => Operation::Update(u64::wrapping_sub),
        "fetch_and" => Operation::Update(|a, b| a & b),
        "fetch_or" => Operation::Update(|a, b| a | b),
        "fetch_xor" => Operation::Update(|a, b| a ^ b),
        "fetch_nand" => Operation::Update(|a, b| !(a & b)),
        "compare_exchange_strong" | "compare_exchange_weak" => {
            Operation::CompareExchange { is_by_address: true }
        }
        "compare_exchange_val" => Operation::CompareExchange { is_by_address: false },
        _ => return None,
    };
    Some(Hook::Atomic(operation, Width::from_bytes(bits.parse::<u64>().ok()? / 8)?))
}

/// The order that an argument stands for. Compilers take `consume` for `acquire`, and keep flags in the high bits.
pub fn order(argument: u64) -> MemoryOrder {
    match argument & 0xff {
        0 => MemoryOrder::Relaxed,
        1 | 2 => MemoryOrder::Acquire,
        3 => MemoryOrder::Release,
        4 => MemoryOrder::AcqRel,
        _ => MemoryOrder::SeqCst,
    }
}

/// Whether each line of the assembly, counted from 1, comes from an `asm` statement.
pub fn inline_assembly(program: &Program) -> Vec<bool> {
    let mut is_inside = false;
    let lines = program.text.lines().map(|line| {
        is_inside = match line.trim() {
            "#APP" | "!APP" => true,
            "#NO_APP" | "!NO_APP" => false,
            _ => is_inside,
        };
        is_inside
    });
    [false].into_iter().chain(lines).collect()
}
