use super::candidates::Consistency;
use super::*;
use crate::cpu::tests::assemble;
use crate::model::EventId;
use crate::program::Program;

#[test]
fn the_graph_has_fences_initial_writes_and_each_kind_of_dependency() {
    let program = assemble(
        ".data\n.align 8\nx: .word 0\ny: .word 0\nz: .word 0\n.text
P0: ld [x], %o0\nld [y], %o1\nld [%o0+z], %o2\nmembar #LoadStore\nst %o1, [z]\nbrz %o2, 1f\nnop
1: st %o0, [%o0+y]\nset x, %l0\ncas [%l0], %o1, %l1\nP1: nop",
    );
    let (start, options) = (Start::new(&program), Options::default());
    let mut finder = RunFinder::new(&start, Model::Rmo, &options);
    let all = finder.of_every_core(Reads::Coherent, &mut Quota::new(&options));
    let runs = [&all[0][0]];
    let execution = enumerate::events_of(&runs);
    let mut graph = ExecutionGraph::new(&execution);
    enumerate::add_dependencies(&mut graph, &runs, &finder.sets);

    let numbers = |pairs: &[(EventId, EventId)]| pairs.iter().map(|(a, b)| (a.0, b.0)).collect::<Vec<_>>();
    assert_eq!(numbers(&graph.addr), [(0, 2), (0, 4)]);
    assert_eq!(numbers(&graph.data), [(1, 3), (0, 4), (1, 5)]);
    assert_eq!(numbers(&graph.ctrl), [(2, 4), (2, 5)]);
    let listed = |relation: crate::model::Relation| {
        let mut pairs = Vec::new();
        relation.for_each(|from, to| pairs.push((from.0, to.0)));
        pairs
    };
    assert_eq!(listed(graph.rmw()), [(5, 5)]);
    // Six accesses, then the fence, then three initial writes.
    assert_eq!(graph.size(), 10);
    let around_the_fence: Vec<_> =
        listed(graph.po()).into_iter().filter(|&(a, b)| a == 6 || b == 6).collect();
    assert_eq!(around_the_fence, [(0, 6), (1, 6), (2, 6), (6, 3), (6, 4), (6, 5)]);
    let co: BTreeSet<_> = graph.locations.iter().flat_map(|it| listed(graph.communication(it).co)).collect();
    assert_eq!(co, [(7, 5), (8, 4), (9, 3)].into());
}

/// Judges only complete graphs, as a model that is not monotone must.
struct Unpruned<'a>(Axioms<'a>);

impl Consistency for Unpruned<'_> {
    fn rules_out(&self, _: &ExecutionGraph, _: usize) -> bool {
        false
    }

    fn allows(&self, complete: &ExecutionGraph) -> bool {
        self.0.hold(complete)
    }
}

#[test]
fn neither_pruning_nor_private_memory_changes_an_answer() {
    let shape = crate::generate::Shape { cores: 2..=2, ..Default::default() };
    crate::tests::for_random_programs(60, &shape, |_, text| {
        let program = assemble(text);
        let (start, mut options) = (&Start::new(&program), Options::default());
        for model in [Model::Tso, Model::Nsw, Model::Rmo] {
            options.reductions.private_memory = true;
            let expected = allowed(start, model, &options).outcomes;
            options.reductions.private_memory = false;
            let (quota, mut found) = (&mut Quota::new(&options), Allowed::default());
            let mut finder = RunFinder::new(start, model, &options);
            finder.discover(quota);
            let guesses = finder.guesses.clone();
            let judge = |graph: &ExecutionGraph| Unpruned(Axioms::new(model, &guesses, &Axiom::ALL, graph));
            Enumeration { start, model: &judge, finder: &mut finder, collector: &mut found }
                .run(Reads::Incoherent, quota);
            assert_eq!((found.outcomes, quota.is_spent), (expected, false), "{model}");
        }
    });
}

/// Message passing, with `padding` more stores on each core: before its first access, and as many after.
fn padded_message_passing(padding: usize, reader: &str) -> Program {
    let stores = |core: usize, part: usize| {
        let first = (2 * core + part) * padding;
        (first..first + padding)
            .map(|at| format!("set pad+{}, %l7\nst %g0, [%l7]\n", 4 * at))
            .collect::<String>()
    };
    assemble(&format!(
        "!@ exists 1:%o0=1 /\\ 1:%o1=0\n.data\nx: .word 0\ny: .word 0\npad: .skip {}\n.text
P0: {}mov 1, %l0\nst %l0, [x]\n{}membar #StoreStore\nst %l0, [y]\nP1: {}ld [y], %o0\n{}{reader}",
        16 * padding,
        stores(0, 0),
        stores(0, 1),
        stores(1, 0),
        stores(1, 1)
    ))
}

#[test]
fn fences_and_dependencies_order_graphs_of_any_size() {
    let dependent = "xor %o0, %o0, %l1\nld [%l1+x], %o1";
    let spilled = format!("stx %o0, [%sp+2231]\nldx [%sp+2231], %o0\n{dependent}");
    for padding in [1, 14, 15, 16, 62, 63, 64, 150] {
        for (reader, is_weak) in [("ld [x], %o1", true), (dependent, false), (&spilled, false)] {
            let (program, options) = (padded_message_passing(padding, reader), Options::default());
            let found = allowed(&Start::new(&program), Model::Rmo, &options);
            assert_eq!(
                (found.is_complete(), found.outcomes.len()),
                (true, 3 + usize::from(is_weak)),
                "{padding} {reader}"
            );
            if !is_weak && padding == 64 {
                let refutation =
                    refute(&program, Model::Rmo, &options, &|it| program.satisfies(it) == Some(true))
                        .unwrap();
                assert_eq!((refutation.axiom, refutation.cycle.len()), (Axiom::GlobalOrder, 4));
            }
        }
    }
}

#[test]
fn a_graph_that_is_too_large_meets_the_limit_on_steps() {
    let program = assemble(
        ".data\nx: .word 0\n.text\nP0: set 1000000, %l0\n1: st %g0, [x]\nbrnz %l0, 1b\ndec %l0\nP1: nop",
    );
    let options = Options { limits: Limits { steps: 2_000_000, ..Limits::DEFAULT }, ..Options::default() };
    let cuts = allowed(&Start::new(&program), Model::Tso, &options).cuts;
    assert_eq!(cuts.iter().map(|cut| cut.limit).collect::<Vec<_>>(), [Limit::Steps]);
}
