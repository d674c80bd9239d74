//! Cycle counts worked out on paper. Chance is off, every line starts cold, and issue is single.

use super::*;
use crate::sim::{self, Config, Control, Cycle, Settings, Spent};

const HIT: u64 = 3;
const MISS: u64 = 100;
const REMOTE: u64 = 40;
const UPGRADE: u64 = 20;
const SECOND_LEVEL: u64 = 12;
const DELAY: u64 = 10;

const MACHINE: &str = "
    pipeline = { issue_width = 1, branch_penalty = 2, multiply = 5, divide = 30 }
    buffer = { depth = 2, delay = 10, gap = 1 }
    cache = { line_size = 64, hit = 3, miss = 100, remote = 40, upgrade = 20, l2_hit = 12 }
    memory = { cycles_per_line = 0 }
    ordering = { barrier = 0, atomic = 7 }
    rmo = { predicted_percent = 100 }
    chance = { start_skew = 0, warm_percent = 0, jitter = 0, stall_every = 0 }";

/// `a` points at itself and shares a line with `near`; `b` and `c` have a line each. `big` has 8 KB.
const DATA: &str = "!@ observe a\n.data\n.align 64\na: .word a\nnear: .word 0\n.align 64\nb: .word 0\n.align 64\nc: .word 0\n\
                    .align 64\nbig: .skip 8192\n.text\n";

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
    // Each store asks for its line a cycle after the one before it has its own.
    assert_eq!((cycles, spent.buffer_full), (DELAY + 3 * MISS + 2, DELAY + MISS - 2));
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
    assert_eq!(second("ld [a], %l0", "ld [a], %l0\nst %g0, [a]"), REMOTE + 1 + DELAY + UPGRADE);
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

/// Code that makes a core's next instruction issue `cycles` later.
fn idle(cycles: u64) -> String {
    times(cycles, "nop")
}

#[test]
fn misses_on_one_line_queue_under_every_model() {
    for model in runnable() {
        let code: String = (0..4).map(|core| format!("P{core}: swap [a], %l0\n")).collect();
        // Under `rmo`, a core has its first tag in cycle 1, and the pipeline's own latency overlaps the miss.
        let tail = if model == Model::Rmo { 1 } else { HIT };
        assert_eq!(cycles(model, &code), MISS + 3 * REMOTE + 7 + tail, "{model}");
    }
}

#[test]
fn a_holder_hits_until_the_transfer_that_takes_its_line_starts() {
    // Core 1's load has the line from cycle 300 to 340, and core 2's swap from then to 380.
    let second_load_waits = |time: u64| {
        let holder = format!("P0: ld [a], %l0{}ld [a], %l0\n", idle(time - MISS - 1));
        let code = format!("{holder}P1:{}ld [a], %l0\nP2:{}swap [a], %l0", idle(300), idle(301));
        run(Model::Tso, &[], &code).1.miss - MISS - REMOTE - (380 - 301)
    };
    assert_eq!(second_load_waits(339), 0);
    assert_eq!(second_load_waits(341), 380 + REMOTE - 341);
}

#[test]
fn a_store_takes_its_line_when_it_drains() {
    let second_load_waits = |time: u64| {
        let code =
            format!("P0: ld [a], %l0{}ld [a], %l0\nP1:{}st %g0, [a]", idle(time - MISS - 1), idle(300));
        run(Model::Tso, &[], &code).1.miss - MISS
    };
    assert_eq!(second_load_waits(300 + DELAY - 1), 0);
    assert_eq!(second_load_waits(300 + DELAY), 2 * REMOTE);
}

#[test]
fn stores_to_one_line_drain_together_if_they_are_next_in_order() {
    let drains = |model, second, third| {
        let code = format!("P0: st %g0, [a]\nst %g0, [{second}]\nst %g0, [{third}]");
        run(model, &[("buffer.depth", "8"), ("buffer.gap", "5")], &code).0
    };
    assert_eq!(drains(Model::Tso, "near", "a"), DELAY + MISS);
    assert_eq!(drains(Model::Tso, "b", "near"), DELAY + MISS + 5 + MISS + 5);
    assert_eq!(drains(Model::Pso, "b", "near"), 1 + DELAY + MISS);
}

#[test]
fn a_draining_store_forwards_but_the_rest_of_its_line_must_arrive() {
    let waits = |model, name| run(model, &[], &format!("P0: st %g0, [a]{}ld [{name}], %l0", idle(49))).1.miss;
    assert_eq!(waits(Model::Tso, "a"), 0);
    assert_eq!(waits(Model::Tso, "near"), DELAY + MISS - 50);
    assert_eq!(waits(Model::Ibm370, "a"), DELAY + MISS - 50);
}

#[test]
fn an_access_that_follows_a_store_to_its_address_waits_for_it_to_drain() {
    // The line is the core's own, so the store drains `DELAY` after its issue, and the access goes a cycle later.
    for (model, access) in [(Model::Ibm370, "ld [a], %l1"), (Model::Pso, "swap [a], %l1")] {
        let code = format!("P0: ld [a], %l0\nst %g0, [a]\n{access}");
        assert_eq!(run(model, &[("ordering.atomic", "0")], &code).1.barrier, DELAY, "{model}");
    }
}

#[test]
fn a_hit_has_no_jitter() {
    for model in runnable().filter(|&model| model != Model::Tree) {
        let hits = |count| {
            let code =
                format!("P0: swap [a], %l0{}{}", idle(900), times(count, "st %g0, [a]\nswap [a], %l0"));
            [0, 90].map(|jitter| run(model, &[("chance.jitter", &jitter.to_string())], &code).0)
        };
        let ([few, few_jittered], [many, many_jittered]) = (hits(10), hits(30));
        assert_eq!(many_jittered - few_jittered, many - few, "{model}");
    }
}

#[test]
fn a_full_set_evicts_its_oldest_line() {
    // Lines that are 1 KB apart share a set in the first level, and those 2 KB apart in the second as well.
    let waits = |l1_ways, offsets: &[u32]| {
        let sizes =
            [("cache.l1_kb", "1"), ("cache.l1_ways", l1_ways), ("cache.l2_kb", "4"), ("cache.l2_ways", "2")];
        let loads: String = offsets.iter().map(|offset| format!("ld [big+{offset}], %l0\n")).collect();
        run(Model::Tso, &sizes, &format!("P0: {loads}")).1.miss
    };
    assert_eq!(waits("1", &[0, 64, 0]), 2 * MISS);
    assert_eq!(waits("1", &[0, 1024, 0, 0, 1024]), 2 * MISS + 2 * SECOND_LEVEL);
    assert_eq!(waits("2", &[0, 1024, 0, 1024]), 2 * MISS);
    assert_eq!(waits("1", &[0, 2048, 4096, 2048, 0]), 4 * MISS + SECOND_LEVEL);
    // A line that leaves the second level leaves the first, though that has room.
    assert_eq!(waits("4", &[0, 2048, 4096, 0]), 4 * MISS);
}

#[test]
fn no_more_lines_start_warm_than_the_first_level_holds() {
    let loads: String = (0..100).map(|line| format!("ld [big+{}], %l0\n", 64 * line)).collect();
    let changes = [("cache.l1_kb", "1"), ("chance.warm_percent", "100")];
    assert_eq!(run(Model::Tso, &changes, &format!("P0: {loads}")).1.miss, (100 - 16) * MISS);
}

#[test]
fn memory_starts_on_one_line_at_a_time() {
    let code = "P0: ld [a], %l0\nP1: ld [b], %l0\nP2: ld [c], %l0";
    assert_eq!(run(Model::Tso, &[("memory.cycles_per_line", "30")], code).0, 2 * 30 + MISS + HIT);
}
