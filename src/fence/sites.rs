//! A program with places whose fences can be changed without assembling it again.

use crate::model::{Model, Pair};
use crate::program::{Fence, Kind, Op, Pc, Program};
use crate::syntax::Site;
use rustc_hash::{FxHashMap, FxHashSet};

pub struct Sites {
    pub program: Program,
    /// Each site with the `membar` instructions that it stands for.
    pub list: Vec<(Site, Vec<Pc>)>,
    indices: FxHashMap<Pc, usize>,
}

impl Sites {
    pub fn new(program: Program, list: Vec<(Site, Vec<Pc>)>) -> Self {
        let indices = list
            .iter()
            .enumerate()
            .flat_map(|(index, (_, pcs))| pcs.iter().map(move |&pc| (pc, index)))
            .collect();
        Self { program, list, indices }
    }

    /// Leaves out each slot that is equivalent to the one before it: no access, branch or join lies between them.
    pub fn of_slots(program: Program, mut slots: Vec<(Site, Vec<Pc>)>) -> Self {
        let all = Self::new(program, slots.clone());
        let joins = joins(&all.program);
        let twin = |pc: Pc| {
            let passes = |at: &u32| {
                let before = &all.program.code[*at as usize - 1];
                !joins.contains(&Pc(*at)) && before.access_kind().is_none() && !before.has_delay_slot()
            };
            (1..=pc.0).rev().take_while(passes).find_map(|at| all.at(Pc(at - 1)))
        };
        slots.retain(|(_, pcs)| {
            let first = pcs.first().and_then(|&pc| twin(pc));
            !first.is_some_and(|first| {
                all.list[first].1 != *pcs
                    && all.list[first].1.len() == pcs.len()
                    && pcs.iter().all(|&pc| twin(pc) == Some(first))
            })
        });
        Self::new(all.program, slots)
    }

    pub fn at(&self, pc: Pc) -> Option<usize> {
        self.indices.get(&pc).copied()
    }

    /// The program with these masks at these sites.
    pub fn with(&self, masks: impl IntoIterator<Item = (usize, Fence)>) -> Program {
        let mut program = self.program.clone();
        for (site, mask) in masks {
            self.list[site].1.iter().for_each(|pc| program.code[pc.index()].op = Op::Membar(mask));
        }
        program
    }
}

/// Where control can arrive other than from the instruction before.
fn joins(program: &Program) -> FxHashSet<Pc> {
    let targets = program.code.iter().filter_map(|instruction| match instruction.op {
        Op::Branch { target, .. } | Op::Call(target) => Some(target),
        _ => None,
    });
    let jumps_anywhere = program.code.iter().any(|it| it.op == Op::Jump && !it.is_return());
    let labels = program.labels.iter().copied().filter(|_| jumps_anywhere);
    targets.chain(labels).chain(program.cores.iter().map(|entry| entry.pc)).collect()
}

/// The ordering bits that order some pair which `model` leaves unordered.
pub fn useful_bits(model: Model) -> Fence {
    let pairs = [Kind::Load, Kind::Store]
        .into_iter()
        .flat_map(|first| [Kind::Load, Kind::Store].map(|second| (first, second)));
    let orders = |(first, second), fences| model.orders(Pair { first, second, same_address: false, fences });
    let is_useful = |&bit: &Fence| pairs.clone().any(|pair| orders(pair, bit) != orders(pair, Fence::NONE));
    Fence::FULL.bits().filter(is_useful).fold(Fence::NONE, |all, bit| all | bit)
}

/// The sets of bits that can each be dropped from a mask, the most costly first, which is the order in
/// which to try. RISC-V has no fence for some masks, so there a kind of access goes from one side.
pub fn weakenings(program: &Program, mask: Fence) -> Vec<Fence> {
    if !program.is_riscv() {
        let mut bits: Vec<_> = mask.bits().collect();
        bits.sort_by_key(|&bit| bit != Fence::STORE_LOAD);
        return bits;
    }
    let [loads_first, stores_first, loads_second, stores_second] = Fence::SIDES;
    let sets = [Fence::STORE_LOAD, stores_first, loads_second, loads_first, stores_second];
    let present = sets.into_iter().map(|set| mask.without(mask.without(set))).filter(|set| !set.is_empty());
    present.collect::<indexmap::IndexSet<_>>().into_iter().collect()
}
