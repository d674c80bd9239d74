//! RISC-V tests under `rvwmo`. Each answer follows from one rule of the specification.

use super::cat::{is_possible, shipped};
use super::*;
use crate::verify::Limit;

/// `x6` points to `x`, `x7` to `y`, and `x5` holds 1. A `/` parts the instructions of a column.
fn test(columns: [&str; 2], condition: &str) -> String {
    let [left, right] = columns.map(|column| column.split('/').collect::<Vec<_>>());
    let row = |at| format!("{} | {} ;\n", left.get(at).unwrap_or(&""), right.get(at).unwrap_or(&""));
    let rows: String = (0..left.len().max(right.len())).map(row).collect();
    format!(
        "RISCV T\n{{ 0:x5=1; 0:x6=x; 0:x7=y; 1:t0=1; 1:t1=x; 1:t2=y; }}\nP0 | P1 ;\n{rows}exists ({condition})"
    )
}

#[test]
fn what_orders_message_passing() {
    let (rvwmo, fenced) = (shipped("rvwmo"), "sw x5,0(x6)/fence w,w/sw x5,0(x7)");
    for (writer, reader, expected) in [
        (fenced, "lw a0,0(x7)/lw a1,0(x6)", true),
        (fenced, "lw a0,0(x7)/fence r,r/lw a1,0(x6)", false),
        (fenced, "lw a0,0(x7)/fence w,rw/lw a1,0(x6)", true),
        (fenced, "lw.aq a0,0(x7)/lw a1,0(x6)", false),
        (fenced, "lw a0,0(x7)/xor a2,a0,a0/add a2,a2,x6/lw a1,0(a2)", false),
        (fenced, "lw a0,0(x7)/bnez a0,L/L: fence.i/lw a1,0(x6)", true),
        ("sw x5,0(x6)/amoswap.w x0,x5,(x7)", "lw.aq a0,0(x7)/lw a1,0(x6)", true),
        ("sw x5,0(x6)/amoswap.w.rl x0,x5,(x7)", "lw.aq a0,0(x7)/lw a1,0(x6)", false),
    ] {
        assert_eq!(
            is_possible(&test([writer, reader], "1:a0=1 /\\ 1:x11=0"), rvwmo),
            expected,
            "{writer} | {reader}"
        );
    }
}

#[test]
fn a_store_conditional_needs_its_reservation() {
    let (rvwmo, add) = (shipped("rvwmo"), "lr.w a0,0(x6)/addi a0,a0,1/sc.w a1,a0,0(x6)");
    for (columns, condition, expected) in [
        ([add, add], "0:a1=0 /\\ 1:a1=0 /\\ x=2", true),
        ([add, add], "0:a1=0 /\\ 1:a1=0 /\\ x=1", false),
        ([add, "nop"], "0:a1=1 /\\ x=0", true),
        (["sc.w a1,x5,0(x6)", "nop"], "x=1", false),
        (["lr.w a0,0(x7)/sc.w a1,x5,0(x6)", "nop"], "x=1", false),
        (["lr.w a0,0(x6)/sc.w a1,x0,0(x6)/sc.w a1,x5,0(x6)", "nop"], "x=1", false),
    ] {
        assert_eq!(is_possible(&test(columns, condition), rvwmo), expected, "{columns:?} {condition}");
    }
}

#[test]
fn mixed_sizes_prove_nothing() {
    let direct = parse(&Source::new("t.litmus", test(["sw x5,0(x6)", "lb a0,0(x6)"], "x=1")));
    assert!(direct.unwrap_err().to_string().contains("mixed sizes"));
    let computed = assemble(&test(["sw x5,0(x6)", "mv a1,x6/lb a0,0(a1)"], "1:a0=1"));
    let allowed = search_with(&computed, shipped("rvwmo"), Engine::Axiomatic);
    assert!(allowed.cuts.iter().any(|cut| cut.limit == Limit::MixedSizes));
}
