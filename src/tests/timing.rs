//! Cycle counts worked out on paper. Chance is off, every line starts cold, and issue is single.

use super::*;
use crate::sim::{self, Config, Control, Cycle, Settings, Spent};

const HIT: u64 = 3;
const MISS: u64 = 100;
const REMOTE: u64 = 40;
const UPGRADE: u64 = 20;
const DELAY: u64 = 10;

const MACHINE: &str = "
    pipeline = { issue_width = 1, branch_penalty = 2, multiply = 5, divide = 30 }
    buffer = { depth = 2, delay = 10, gap = 1 }
    cache = { line_size = 64, hit = 3, miss = 100, remote = 40, upgrade = 20 }
    ordering = { barrier = 0, atomic = 7 }
    rmo = { predicted_percent = 100 }
    chance = { start_skew = 0, warm_percent = 0, jitter = 0, stall_every = 0 }";

/// `a` points at itself and shares a line with `near`; `b` and `c` have a line each.
const DATA: &str = "!@ observe a\n.data\n.align 64\na: .word a\nnear: .word 0\n.align 64\nb: .word 0\n.align 64\nc: .word 0\n.text\n";

fn run(model: Model, changes: &[(&str, &str)], code: &str) -> (u64, Spent) {
    let mut config = Config::from_toml(MACHINE).unwrap();
    changes.iter().for_each(|(key, value)| config.set(key, value).unwrap());
    let program = assemble(&format!("{DATA}{code}"));
    let tally = sim::simulate(&program, &Settings::new(model, config), 0..1, 1, &Control::default()).unwrap();
    let (Cycle(cycles), _) = tally.cycles.range.unwrap();
    (cycles, tally.spent)
}

fn cycles(model: Model, code: &str) -> u64 {
    run(model, &[], code).0
}

fn times(count: u64, code: &str) -> String {
    format!("\n.rept {count}\n{code}\n.endr\n")
}

#[test]
fn issue_width_helps_only_independent_instructions() {
    let wide = |code| run(Model::Tso, &[("pipeline.issue_width", "4")], &format!("P0:{}", times(12, code))).0;
    assert_eq!(wide("add %l0, 1, %l1"), 3);
    assert_eq!(wide("add %l0, 1, %l0"), 12);
}

#[test]
fn multiplies_divides_and_taken_branches_have_their_latency() {
    assert_eq!(cycles(Model::Tso, &format!("P0:{}", times(4, "mulx %l0, 3, %l0"))), 4 * 5);
    assert_eq!(cycles(Model::Tso, &format!("P0:{}", times(4, "udivx %l0, 3, %l0"))), 4 * 30);
    assert_eq!(cycles(Model::Tso, &format!("P0:{}", times(4, "ba 1f\nnop\nnop\n1:"))), 4 * (2 + 2));
    assert_eq!(cycles(Model::Tso, &format!("P0:{}", times(4, "bn 1f\nnop\nnop\n1:"))), 4 * 3);
}

#[test]
fn dependent_loads_cost_a_hit_each_and_independent_ones_a_cycle() {
    assert_eq!(cycles(Model::Tso, &format!("P0: ld [a], %l0{}", times(9, "ld [%l0], %l0"))), MISS + 10 * HIT);
    assert_eq!(cycles(Model::Tso, &format!("P0:{}", times(10, "ld [a], %l0"))), MISS + 9 + HIT);
}

#[test]
fn a_full_buffer_stalls_until_its_oldest_store_drains() {
    let (cycles, spent) = run(Model::Tso, &[], "P0: st %g0, [a]\nst %g0, [b]\nst %g0, [c]");
    assert_eq!((cycles, spent.buffer_full), (2 * (DELAY + MISS), DELAY + MISS - 2));
}

#[test]
fn a_barrier_waits_only_for_what_it_orders() {
    let waits =
        |model, mask| run(model, &[], &format!("P0: st %g0, [a]\nmembar {mask}\nld [b], %l0")).1.barrier;
    // The store is visible in cycle 110, and the load would have issued in cycle 2.
    assert_eq!(waits(Model::Tso, "#StoreLoad"), DELAY + MISS + 1 - 2);
    assert_eq!(waits(Model::Tso, "#StoreStore | #LoadLoad | #LoadStore | #Lookaside"), 0);
    assert_eq!(waits(Model::Sc, "#LoadLoad"), DELAY + MISS + 1 - 2);
}

#[test]
fn an_atomic_waits_for_other_addresses_under_tso_but_not_under_pso() {
    let code = "P0: st %g0, [a]\nswap [b], %l0";
    assert_eq!(cycles(Model::Tso, code), DELAY + MISS + 1 + MISS + 7 + HIT);
    assert_eq!(cycles(Model::Pso, code), 1 + MISS + 7 + HIT);
    assert_eq!(run(Model::Pso, &[("ordering.atomics_drain", "true")], code).0, cycles(Model::Tso, code));
}

#[test]
fn a_line_costs_by_who_holds_it() {
    let later = times(300, "nop");
    let second = |first, second| cycles(Model::Tso, &format!("P0: {first}\nP1: {later}{second}")) - 300;
    assert_eq!(second("st %g0, [a]", "ld [a], %l0"), REMOTE + HIT);
    assert_eq!(second("st %g0, [a]", "ld [near], %l0"), REMOTE + HIT);
    assert_eq!(second("st %g0, [a]", "ld [b], %l0"), MISS + HIT);
    assert_eq!(second("ld [a], %l0", "ld [a], %l0\nst %g0, [a]"), MISS + 1 + DELAY + UPGRADE);
    assert_eq!(second("nop", "ld [a], %l0\nst %g0, [a]"), MISS + 1 + DELAY);
}

#[test]
fn false_sharing_costs_a_transfer_each_round() {
    // The cores take turns 300 cycles apart. The first access of each line is a miss.
    let missed = |other| {
        let (own, others) = (
            times(5, "swap [a], %g0\n.rept 600\nnop\n.endr"),
            times(5, &format!("swap [{other}], %g0\n.rept 600\nnop\n.endr")),
        );
        run(Model::Tso, &[], &format!("P0:{own}P1:{}{others}", times(300, "nop"))).1.miss
    };
    assert_eq!(missed("near"), MISS + 9 * REMOTE);
    assert_eq!(missed("b"), 2 * MISS);
}

#[test]
fn under_rmo_misses_overlap_unless_one_needs_another() {
    assert_eq!(cycles(Model::Tso, "P0: ld [a], %l0\nld [b], %l1"), 2 * MISS + 1 + HIT);
    assert!(cycles(Model::Rmo, "P0: ld [a], %l0\nld [b], %l1") <= MISS + 1 + HIT);
    assert!(cycles(Model::Rmo, "P0: ld [a], %l0\nbrz %l0, .+8\nnop\nld [b], %l1") <= MISS + 5 + HIT);
    assert!(cycles(Model::Rmo, "P0: ld [a], %l0\nld [%l0+64], %l1") > 2 * MISS);
}

#[test]
fn under_tree_a_store_spends_time_at_each_level() {
    assert_eq!(
        run(Model::Tree, &[("tree.level", "25")], "P0: st %g0, [a]\nP1: nop").0,
        DELAY + MISS + 1 + 25
    );
}
