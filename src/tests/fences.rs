//! Fence insertion and audit, against brute force and on the classic locks.

use super::*;
use crate::fence::{self, Assurance, Goal, Job, Necessity, Obstacle, Priority, Repair};
use crate::program::{Fence, Kind};
use crate::sim::{Config, Settings};
use crate::verify::Limits;

fn job(model: Model, goal: Goal) -> Job {
    Job {
        goal,
        settings: Settings::new(model, Config::default()),
        options: Options::default(),
        iterations: 2000,
        shares_iterations: false,
        stress_iterations: 30_000,
        jobs: 1,
        best: Default::default(),
    }
}

fn repair_with(text: &str, job: &Job, priority: Priority) -> Result<Repair, Obstacle> {
    fence::repair(&Source::new("test.s", text), &assemble(text), job, priority)
}

fn repair(text: &str, model: Model, goal: Goal) -> Repair {
    repair_with(text, &job(model, goal), Priority::Count)
        .unwrap_or_else(|obstacle| panic!("{obstacle:?}\n{text}"))
}

/// Whether `count` full barriers, each before an access from line `from` on, can leave only `wanted`.
fn some_fences_suffice(
    lines: &mut [String],
    from: usize,
    count: usize,
    model: Model,
    wanted: &BTreeSet<Outcome>,
) -> bool {
    if count == 0 {
        return outcomes(&lines.join("\n"), model) == *wanted;
    }
    (from..lines.len()).any(|at| {
        let line = lines[at].clone();
        if !line.contains('[') || line.starts_with('!') {
            return false;
        }
        lines[at] = format!("membar 15\n{line}");
        let suffice = some_fences_suffice(lines, at + 1, count - 1, model, wanted);
        lines[at] = line;
        suffice
    })
}

#[test]
fn no_fewer_fences_and_no_weaker_masks_will_do() {
    let shape = Shape { branches: false, published_stack: false, ..Shape::default() };
    let mut most = 0;
    for_random_programs(25, &shape, |_, text| {
        let wanted = outcomes(text, Model::Sc);
        for model in [Model::Tso, Model::Pso, Model::Rmo, Model::Nsw, Model::Tree]
            .into_iter()
            .filter(|&model| barriers_give_sc(model, text))
        {
            let repair = repair(text, model, Goal::Sc);
            assert!(repair.is_minimal && outcomes(&repair.text, model) == wanted, "{model} {repair:?}");
            let mut lines: Vec<_> = text.lines().map(String::from).collect();
            let fewer = repair.fences.len().checked_sub(1);
            assert!(
                !fewer.is_some_and(|fewer| some_fences_suffice(&mut lines, 0, fewer, model, &wanted)),
                "{model} {repair:?}"
            );
            for (index, fence) in repair.fences.iter().enumerate() {
                assert!(fence.orders.is_some(), "{model} {repair:?}");
                for bit in fence.mask.bits() {
                    let mut lines: Vec<_> = repair.text.lines().map(String::from).collect();
                    lines[fence.site.line.0 as usize + index] = format!("membar {}", fence.mask.without(bit));
                    assert_ne!(outcomes(&lines.join("\n"), model), wanted, "{model} {repair:?}");
                }
            }
            most = most.max(repair.fences.len());
        }
    });
    assert!(most >= 2);
}

#[test]
fn the_robust_goal_gives_a_robust_program() {
    for_random_programs(15, &Shape { cores: 2..=2, ..Shape::default() }, |_, text| {
        for model in [Model::Tso, Model::Pso, Model::Rmo] {
            let fenced = assemble(&repair(text, model, Goal::Robust).text);
            assert_eq!(
                verify::robustness(&fenced, model, &Options::default()).is_robust(),
                Some(true),
                "{model}\n{text}"
            );
        }
    });
}

#[test]
fn dekker_needs_two_fences_under_tso_and_four_under_pso() {
    for (model, count) in [(Model::Sc, 0), (Model::Tso, 2), (Model::Pso, 4)] {
        let repair = repair(example("dekker.s"), model, Goal::Claim);
        assert_eq!(
            (repair.fences.len(), repair.is_minimal, repair.after.failures),
            (count, true, 0),
            "{model}"
        );
        assert_eq!(repair.before.failures > 0, count > 0);
    }
}

/// Either path stores, and then one loop loads. One fence in the loop serves both.
const JOIN: &str = "!@ ~exists 0:%o0=0 /\\ 1:%o0=0\n.data\nx: .word 0\ny: .word 0\nz: .word 0\n.text
P0: mov 1, %l0\nmov 30, %l1\nld [z], %l2\nbrz %l2, 1f\nnop\nst %l0, [x]\nba loop\nnop\n1: st %l0, [x]
loop: ld [y], %l2\nor %o0, %l2, %o1\nmovrz %l3, %l2, %o0\nmov 1, %l3\ndeccc %l1\nbne loop\nnop
P1: mov 1, %l0\nst %l0, [z]\nst %l0, [y]\nmembar #StoreLoad\nld [x], %o0\n";

#[test]
fn two_fences_outside_a_loop_can_cost_less_than_one_inside() {
    let [fewest, cheapest] = [Priority::Count, Priority::Cycles]
        .map(|priority| repair_with(JOIN, &job(Model::Tso, Goal::Claim), priority).unwrap());
    assert!(matches!(&fewest.fences[..], [only] if only.site.after_label), "{fewest:?}");
    assert_eq!((cheapest.fences.len(), cheapest.is_minimal), (2, false));
    assert!(cheapest.after.mean_waits < fewest.after.mean_waits);
}

#[test]
fn no_fence_helps_a_program_that_is_wrong_under_sc() {
    for bug in ["ld [x], %l0\ninc %l0\nst %l0, [x]", "illtrap 0", "ba worker\nnop"] {
        let text = format!("!@ cores worker worker\n!@ forall x=2\n.data\nx: .word 0\n.text\nworker: {bug}");
        assert!(matches!(
            repair_with(&text, &job(Model::Tso, Goal::Claim), Priority::Count),
            Err(Obstacle::WrongUnderSc(_))
        ));
    }
}

#[test]
fn a_program_too_large_to_explore_is_fenced_by_testing() {
    let mut job = job(Model::Tso, Goal::Claim);
    job.options.limits = Limits { states: 10, ..Limits::DEFAULT };
    let repair = repair_with(example("peterson.s"), &job, Priority::Count).unwrap();
    assert!(matches!(repair.assurance, Assurance::Tested { .. }) && !repair.is_minimal);
    assert_eq!(outcomes(&repair.text, Model::Tso), outcomes(&repair.text, Model::Sc));
}

#[test]
fn an_audit_keeps_one_of_two_fences_that_cover_for_each_other() {
    let text = "!@ ~exists 0:%o0=0 /\\ 1:%o0=0\n.data\nx: .word 0\ny: .word 0\n.text
P0: mov 1, %l0\nst %l0, [x]\nmembar #StoreLoad\nmembar #StoreLoad\nld [y], %o0
P1: mov 1, %l0\nst %l0, [y]\nmembar #Sync\nld [x], %o0\nstbar\n";
    let audit =
        fence::audit(&Source::new("test.s", text), &assemble(text), &job(Model::Tso, Goal::Claim)).unwrap();
    let rows: Vec<_> = audit.fences.iter().map(|fence| (fence.standing, fence.kept)).collect();
    let (stays, goes) = ((Necessity::Redundant, Fence::STORE_LOAD), (Necessity::Redundant, Fence::NONE));
    assert!(rows[..2] == [stays, goes] || rows[..2] == [goes, stays], "{rows:?}");
    assert_eq!(rows[2..], [(Necessity::Weakenable, Fence::STORE_LOAD), goes]);
    assert_eq!((audit.assurance, audit.text.matches("bar").count()), (Assurance::Proved, 2));
}

/// The store to `x` is overtaken by both the load and the atomic, but only the atomic must wait for it.
#[test]
fn a_fence_is_explained_by_a_pair_that_its_mask_orders() {
    let text = |fence: &str| {
        format!(
            "!@ ~exists 1:%o0=1 /\\ 1:%o1=0\n.data\nx: .word 0\ny: .word 0\n.text
P0: mov 1, %l0\nst %l0, [x]\n{fence}ld [y], %l1\nswap [y], %l0\nP1: ld [y], %o0\nld [x], %o1\n"
        )
    };
    let kinds = |pair: &Option<fence::Overtaking>| pair.as_ref().map(|it| (it.first.kind, it.second.kind));
    let expected = (Fence::STORE_STORE, Some((Kind::Store, Kind::Atomic)));
    let inserted = &repair(&text(""), Model::Pso, Goal::Claim).fences[0];
    assert_eq!((inserted.mask, kinds(&inserted.orders)), expected);
    for fence in ["membar #StoreStore\n", "membar #Sync\n"] {
        let (text, job) = (text(fence), job(Model::Pso, Goal::Claim));
        let audited = &fence::audit(&Source::new("test.s", &text), &assemble(&text), &job).unwrap().fences[0];
        assert_eq!((audited.kept, kinds(&audited.witness.as_ref().unwrap().1)), expected, "{fence}");
    }
}
