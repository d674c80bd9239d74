//! Runs the pipelines as the interpreter does, and counts what they and the machine do.

use super::counts::{AccessCounts, CoreTime, FalseSharing, Passes, Profile};
use super::sharing::SharingClassifier;
use super::spinning::{LoopPoint, SpinDetector};
use crate::cpu::Start;
use crate::program::{Address, CoreId, Kind, Mark, Pc};
use crate::sim::machine::{
    DecodedProgram, Demand, IssuedAccess, Lookup, Observation, Observer, Pipeline, PipelineId,
    PipelineOutput, Pipelines, TimedMemory,
};
use crate::sim::{Account, Cycle, Number, Settings};
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::collections::BTreeSet;
use std::hash::BuildHasher;

/// What it means that a core runs an instruction.
#[derive(Clone, Copy)]
enum Milestone {
    Begin,
    End,
    Label(usize),
}

/// One core, in the present iteration.
#[derive(Clone, Default)]
struct CoreProgress {
    clock: u64,
    /// Nothing is counted outside the region of interest.
    is_in_region: bool,
    time: CoreTime,
    spins: SpinDetector,
    /// For each label, how often the core has passed it, and since when it has been trying to.
    passes: Vec<(u64, u64)>,
}

pub struct Profiler<'a> {
    start: &'a Start<'a>,
    decoded: &'a DecodedProgram<'a>,
    pipelines: Vec<(Pipeline, PipelineOutput)>,
    line_size: u64,
    /// There is a list for each instruction.
    milestones: Vec<Vec<Milestone>>,
    has_begin: bool,
    has_region: bool,
    cores: Vec<CoreProgress>,
    /// When a core first entered the region in this iteration, and when one last left it.
    began: Option<u64>,
    ended: u64,
    sharing: SharingClassifier,
    /// How long each core has queued for each line that it is about to get.
    queued: FxHashMap<(CoreId, u32), u64>,
    pub profile: Profile,
}

impl<'a> Profiler<'a> {
    pub fn new(
        start: &'a Start<'a>,
        decoded: &'a DecodedProgram<'a>,
        settings: &Settings,
        labels: &[BTreeSet<Pc>],
    ) -> Self {
        let (program, cores) = (start.program, start.program.cores.len());
        let (begins, ends) = (program.marked(&Mark::Begin), program.marked(&Mark::End));
        let mut milestones = vec![Vec::new(); program.code.len()];
        let named = labels.iter().enumerate().map(|(index, places)| (places, Milestone::Label(index)));
        for (places, milestone) in
            [(&begins, Milestone::Begin), (&ends, Milestone::End)].into_iter().chain(named)
        {
            places.iter().for_each(|pc| milestones[pc.index()].push(milestone));
        }
        let passes = Passes { by_core: vec![0; cores], starved: vec![0; cores], ..Passes::default() };
        let at_entry = |core| (Pipeline::new(start.cpu(core), decoded), PipelineOutput::default());
        Self {
            start,
            decoded,
            pipelines: program.core_ids().map(at_entry).collect(),
            line_size: settings.config.cache.line_size.into(),
            milestones,
            has_begin: !begins.is_empty(),
            has_region: !begins.is_empty() || !ends.is_empty(),
            cores: vec![CoreProgress::default(); cores],
            began: None,
            ended: 0,
            sharing: SharingClassifier::default(),
            queued: FxHashMap::default(),
            profile: Profile {
                cores: vec![CoreTime::default(); cores],
                sites: vec![AccessCounts::default(); program.code.len()],
                labels: vec![passes; labels.len()],
                ..Profile::default()
            },
        }
    }

    /// Closes an iteration, which has a `length` if it finished.
    pub fn end_iteration(&mut self, length: Option<Cycle>) {
        let Self { cores, profile, .. } = self;
        let inside = cores.iter().filter(|core| core.is_in_region);
        let ended = inside.map(|core| core.clock).fold(self.ended, u64::max);
        profile.iterations += 1;
        profile.cycles += match length {
            Some(Cycle(length)) if !self.has_region => length,
            _ => self.began.map_or(0, |began| ended.saturating_sub(began)),
        };
        profile.cores.iter_mut().zip(&*cores).for_each(|(sum, core)| *sum += core.time);
        // Static cores compete for a label if they run the same function as one that passed it. A thread's
        // function is not known here, so only those that passed it count.
        let program = self.start.program;
        for (label, passes) in profile.labels.iter_mut().enumerate() {
            let count = |core: usize| cores[core].passes.get(label).map_or(0, |&(count, _)| count);
            let entries: BTreeSet<_> =
                (0..cores.len()).filter(|&core| count(core) > 0).map(|core| program.cores[core].pc).collect();
            let competes = |&core: &usize| {
                count(core) > 0 || (program.threads.is_none() && entries.contains(&program.cores[core].pc))
            };
            let competitors: Vec<_> =
                (0..cores.len()).filter(competes).map(|core| (core, count(core))).collect();
            passes.add_iteration(&competitors);
        }
        cores.fill(CoreProgress::default());
        (self.began, self.ended) = (None, 0);
        self.sharing.clear();
        self.queued.clear();
    }

    /// Adds to the counts of an access's instruction and of its address.
    fn count(&mut self, request: &IssuedAccess, counts: AccessCounts) {
        self.profile.sites[request.site.index()] += counts;
        self.profile.addresses.entry(request.access.address()).or_default().counts += counts;
    }

    /// Counts the access that the machine has just completed for `core`.
    fn note_access(&mut self, core: CoreId) {
        let ((pipeline, output), progress) = (&self.pipelines[core.index()], &mut self.cores[core.index()]);
        let (request, kind) = (output.request, output.request.access.kind());
        match kind {
            Kind::Load => progress
                .spins
                .pass(LoopPoint::Load(FxBuildHasher.hash_one(&pipeline.cpu)), &mut progress.time),
            Kind::Store => progress.spins.clear(),
            Kind::Atomic => {}
        }
        if progress.is_in_region {
            self.profile.sites[request.site.index()].accesses += 1;
            let address = self.profile.addresses.entry(request.access.address()).or_default();
            address.counts.accesses += 1;
            address.readers |= u64::from(kind.loads()) << core.index();
            address.writers |= u64::from(kind.stores()) << core.index();
        }
    }

    /// Runs the pipeline of `core` to its next demand.
    fn run(&mut self, core: CoreId, value: u64) {
        let Self { decoded, milestones, profile, began, ended, .. } = self;
        let (pipeline, progress) = (&mut self.pipelines[core.index()].0, &mut self.cores[core.index()]);
        pipeline.resume_by(value, decoded, |pipeline| {
            let (pc, site) = (pipeline.cpu.pc, pipeline.cpu.site(decoded.program));
            let (clock, instructions) = (pipeline.scoreboard.clock, pipeline.segment.instructions);
            let demand = pipeline.step(decoded, decoded.tags > 0);
            let cycles = pipeline.scoreboard.clock - clock;
            progress.clock += cycles;
            if progress.is_in_region {
                progress.time.computing += cycles;
                progress.time.instructions += u64::from(pipeline.segment.instructions - instructions);
                profile.sites[site.index()].cycles += cycles;
            }
            // An instruction that awaits a load has not run yet.
            for milestone in
                milestones[pc.index()].iter().filter(|_| !matches!(demand, Some(Demand::Await(_))))
            {
                match (*milestone, progress.is_in_region) {
                    (Milestone::Begin, false) => {
                        progress.enter_region();
                        *began = Some(began.map_or(progress.clock, |first| first.min(progress.clock)));
                    }
                    (Milestone::End, true) => {
                        (progress.is_in_region, *ended) = (false, progress.clock.max(*ended))
                    }
                    (Milestone::Label(index), true) => {
                        let ((count, since), passes) = (progress.passes[index], &mut profile.labels[index]);
                        passes.longest_wait = passes.longest_wait.max(progress.clock - since);
                        progress.passes[index] = (count + 1, progress.clock);
                    }
                    _ => {}
                }
            }
            demand
        });
    }

    fn note_wait(&mut self, core: CoreId, request: &IssuedAccess, account: Account, from: u64, until: u64) {
        let progress = &mut self.cores[core.index()];
        // The clock moves on without a wait only while a thread is blocked.
        let (blocked, cycles) = (from.saturating_sub(progress.clock), until - from);
        progress.clock = progress.clock.max(until);
        if !progress.is_in_region || blocked + cycles == 0 {
            return;
        }
        progress.time.blocked += blocked;
        *match account {
            Account::BufferFull => &mut progress.time.buffer_full,
            Account::Barrier => &mut progress.time.barrier,
            Account::Miss => &mut progress.time.miss,
            Account::Stall => &mut progress.time.stall,
        } += cycles;
        let counts = AccessCounts { cycles: blocked + cycles, ..AccessCounts::default() };
        if self.pipelines[core.index()].1.segment.demand.is_access() {
            self.count(request, counts);
        } else {
            let pipeline = &self.pipelines[core.index()].0;
            let is_fence = matches!(pipeline.segment.demand, Demand::Fence(_));
            let site = if is_fence { request.site } else { pipeline.cpu.site(self.decoded.program) };
            self.profile.sites[site.index()] += counts;
        }
    }

    fn note_use(
        &mut self,
        core: CoreId,
        request: &IssuedAccess,
        lookup: Lookup,
        latency: u64,
        holders: u64,
        word: u64,
    ) {
        let (access, progress) = (&request.access, &mut self.cores[core.index()]);
        if access.kind() == Kind::Atomic {
            progress.spins.pass(LoopPoint::Atomic(request.site), &mut progress.time);
            if access.apply(word) != word {
                progress.spins.clear();
            }
        }
        let is_false_sharing = self.sharing.is_false(core, request, lookup, holders);
        let has_failed = access.is_failed_cas(word);
        if lookup.is_hit() && !has_failed {
            return;
        }
        let queued = self.queued.remove(&(core, request.location.line)).unwrap_or(0);
        if !progress.is_in_region {
            return;
        }
        let others = if access.kind().stores() { holders & !(1 << core.index()) } else { 0 };
        let counts = AccessCounts {
            misses: matches!(lookup, Lookup::RemoteMiss | Lookup::MemoryMiss).into(),
            upgrades: (lookup == Lookup::Upgrade).into(),
            invalidations: others.count_ones().into(),
            queued,
            failed_cas: has_failed.into(),
            ..AccessCounts::default()
        };
        self.count(request, counts);
        if is_false_sharing {
            let line = Address(access.address().0 / self.line_size * self.line_size);
            *self.profile.false_sharing.entry(line).or_default() +=
                FalseSharing { transfers: 1, cycles: queued + latency };
        }
    }
}

impl CoreProgress {
    fn enter_region(&mut self) {
        self.is_in_region = true;
        self.spins.clear();
        self.passes.iter_mut().for_each(|(_, since)| *since = self.clock);
    }
}

impl Observer for Profiler<'_> {
    fn observe(&mut self, core: CoreId, observation: Observation) {
        match observation {
            Observation::Start(Cycle(clock)) => {
                let progress = &mut self.cores[core.index()];
                (progress.clock, progress.passes) = (clock, vec![(0, 0); self.profile.labels.len()]);
                if !self.has_begin {
                    progress.enter_region();
                    self.began = Some(0);
                }
            }
            Observation::Wait { request, account, from, until } => {
                self.note_wait(core, request, account, from.0, until.0);
            }
            Observation::Queue { request, cycles } => {
                self.queued.entry((core, request.location.line)).or_insert(cycles.0);
            }
            Observation::Use { request, lookup, latency, holders, word } => {
                self.note_use(core, request, lookup, latency.0, holders, word);
            }
        }
    }
}

impl Pipelines for &mut Profiler<'_> {
    fn start(&mut self, core: CoreId, memory: &mut TimedMemory<impl Number>) -> PipelineId {
        self.pipelines[core.index()] =
            (Pipeline::new(self.start.cpu(core), self.decoded), PipelineOutput::default());
        self.resume(core, PipelineId(core.index() as u32), 0, memory)
    }

    fn resume(
        &mut self,
        core: CoreId,
        id: PipelineId,
        value: u64,
        memory: &mut TimedMemory<impl Number>,
    ) -> PipelineId {
        if self.output(id).segment.demand.is_access() {
            self.note_access(core);
        }
        self.run(core, value);
        let (pipeline, output) = &mut self.pipelines[core.index()];
        output.update(pipeline, memory);
        id
    }

    fn output(&self, id: PipelineId) -> &PipelineOutput {
        &self.pipelines[id.0 as usize].1
    }

    fn pipeline(&self, id: PipelineId) -> &Pipeline {
        &self.pipelines[id.0 as usize].0
    }

    fn observer(&mut self) -> Option<&mut dyn Observer> {
        Some(&mut **self)
    }
}
