//! RISC-V tests under `rvwmo`. Each answer follows from one rule of the specification.

use super::cat::{assert_analysis_changes_nothing, is_possible, load, shipped};
use super::simulator::{random_settings, simulate};
use super::*;
use crate::sim::{self, Config, Control, Ending, Settings, Shortcuts};
use crate::verify::Limit;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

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

#[test]
fn each_instruction_computes_what_the_manual_says() {
    for (code, result) in [
        ("li a1,-3/sw a1,0(x6)/amomin.w x0,x5,(x6)/lw a0,0(x6)", -3),
        ("li a1,-3/sw a1,0(x6)/amomax.w x0,x5,(x6)/lw a0,0(x6)", 1),
        ("li a1,-3/sd a1,0(x6)/amominu.d x0,x5,(x6)/ld a0,0(x6)", 1),
        ("li a1,-3/amomaxu.w x0,a1,(x6)/amoadd.w a0,x5,(x6)", -3),
        ("slli a0,x5,40", 1 << 40),
        ("slliw a0,x5,31", -(1 << 31)),
        ("li a1,-8/srai a0,a1,1", -4),
        ("li a1,-8/srliw a0,a1,28", 15),
        ("li a0,-1/slt a0,a0,x5", 1),
        ("li a0,-1/sltiu a0,a0,1", 0),
        ("lui a0,0xfffff", -4096),
        ("li a1,7/mul a1,a1,a1/neg a1,a1/not a0,a1", 48),
        ("li a0,5/bgt x5,x0,L/li a0,6/L: nop", 5i64),
    ] {
        let found = outcomes(&test([code, "nop"], "0:a0=0"), AnyModel::rvwmo());
        assert_eq!(found, [Outcome([result as u64].into())].into(), "{code}");
    }
}

#[test]
fn a_fence_is_in_one_set_alone() {
    for (fence, expected) in [("fence w,w", false), ("fence rw,rw", true), ("fence.tso", true)] {
        let text = test([&format!("sw x5,0(x6)/{fence}"), "nop"], "x=1");
        assert_eq!(is_possible(&text, load("empty Fence.w.w")), expected, "{fence}");
    }
}

/// Two columns of three steps each. Values repeat, so that a reservation cannot go by them.
fn random_test(seed: u64) -> String {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut step = |result: usize| {
        let mut pick = |choices: &[&'static str]| *choices.choose(&mut rng).unwrap();
        let (base, value, rd) = (pick(&["x6", "x7"]), pick(&["x5", "x5", "x0"]), format!("a{result}"));
        let [first, second] = [(); 2].map(|()| pick(&["", "", ".aq", ".rl", ".aq.rl"]));
        let (fence, other) =
            (pick(&["fence r,r", "fence w,w", "fence rw,rw", "fence.tso"]), pick(&["x6", "x7"]));
        match rng.random_range(0..12) {
            0 | 1 => format!("lw{first} {rd},0({base})"),
            2 | 3 => format!("sw{first} {value},0({base})"),
            4 => format!("{fence}/lw {rd},0({base})"),
            5 => format!("amoswap.w{first} {rd},{value},({base})"),
            6 | 7 => format!("lr.w{first} {rd},0({base})/sc.w{second} s{},{value},0({base})", result + 2),
            8 => format!("lr.w{first} {rd},0({base})"),
            9 => format!("sc.w{first} {rd},{value},0({base})"),
            10 => format!("xor t3,a0,a0/add t3,t3,{other}/lw {rd},0(t3)"),
            _ => format!("xor t3,a0,a0/addi t3,t3,1/sw t3,0({base})"),
        }
    };
    let [left, right] = [(); 2].map(|()| [0, 1, 2].map(&mut step).join("/"));
    let registers = ["a0", "a1", "a2", "s2", "s3", "s4"].map(|it| format!("0:{it}=0 /\\ 1:{it}=0 /\\ "));
    test([&left, &right], &(registers.concat() + "x=0 /\\ y=0"))
}

fn assert_the_machine_keeps_to_rvwmo(seed: u64, text: &str) {
    let (program, allowed) = (assemble(text), outcomes(text, AnyModel::rvwmo()));
    let stress = Settings::new(Model::Rmo, Config::preset("stress").unwrap());
    for rmo in [random_settings(seed, Model::Rmo, program.cores.len()), stress] {
        let settings = Settings { is_rvwmo: true, max_cycles: Settings::DEFAULT_MAX_CYCLES, ..rmo };
        let tally = simulate(&program, &settings, 500, 1);
        let plain = Settings { shortcuts: Shortcuts::NONE, ..settings.clone() };
        assert_eq!(tally, simulate(&program, &plain, 500, 1), "{text}");
        for (ending, seen) in &tally.endings {
            let is_allowed = matches!(ending, Ending::Outcome(outcome) if allowed.contains(outcome));
            assert!(is_allowed, "{ending:?} with {settings:?}\n{text}");
            let replay = sim::replay(&program, &settings, seen.first, &Control::default()).unwrap();
            assert_eq!(replay.ending, *ending, "{text}");
        }
    }
}

#[test]
fn the_machine_shows_nothing_that_rvwmo_forbids() {
    seeds(40).for_each(|seed| assert_the_machine_keeps_to_rvwmo(seed, &random_test(seed)));
    for_random_programs(15, &Shape { cores: 2..=2, ..Shape::default() }, assert_the_machine_keeps_to_rvwmo);
}

#[test]
fn the_analysis_of_rvwmo_changes_no_answer() {
    seeds(10).for_each(|seed| assert_analysis_changes_nothing(&random_test(seed), AnyModel::rvwmo()));
}

#[test]
fn a_comment_in_the_header_may_stay_open() {
    let text = test(["sw x5,0(x6)", "nop"], "x=1").replacen('\n', "\n(* a remark\n", 1);
    assert!(is_possible(&text, AnyModel::rvwmo()));
}
