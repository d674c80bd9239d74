//! A cache of pipeline states. Iterations mostly repeat each other's private work, so after the first
//! few an iteration is a walk from scene to scene. Once the cache is full, a core that leaves it runs
//! its pipeline directly, with the same result.

use super::Settings;
use super::memory::{Cell, Memory};
use super::number::Number;
use super::pipeline::{Demand, Pipeline, Stretch, Timing};
use super::world::Request;
use crate::cpu::Start;
use crate::program::CoreId;
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct SceneId(u32);

impl SceneId {
    pub const UNKNOWN: Self = Self(u32::MAX);
}

/// A pipeline at one of its demands.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
#[repr(C, align(16))] // So that the host can forward a copy of the request from a copy of the scene.
pub struct Scene {
    pub request: Request,
    pub stretch: Stretch,
    /// The scenes that follow two values, chosen by [`way`].
    values: [u64; 2],
    next: [SceneId; 2],
    /// A load has led back to this scene, so it may be where a spin loop starts.
    pub may_spin: bool,
}

impl Scene {
    fn of(pipeline: &Pipeline, memory: &mut Memory<impl Number>) -> Self {
        let mut scene = Self { next: [SceneId::UNKNOWN; 2], ..Self::default() };
        scene.show(pipeline, memory);
        scene
    }

    /// Field by field, as the pipeline has just written them: a wider copy would stall the host.
    #[inline(always)]
    fn show(&mut self, pipeline: &Pipeline, memory: &mut Memory<impl Number>) {
        let (Self { request, stretch, .. }, Pipeline { access, stretch: shown, .. }) = (self, pipeline);
        (stretch.cycles, stretch.instructions) = (shown.cycles, shown.instructions);
        (stretch.demand, stretch.depends, stretch.tag) = (shown.demand, shown.depends, shown.tag);
        (request.access, request.site) = (*access, pipeline.site);
        let is_access = matches!(shown.demand, Demand::Load | Demand::Store | Demand::Atomic);
        request.cell = if is_access { memory.cell(access.address()) } else { Cell::default() };
    }

    /// The next scene, if it is one of the two at hand. Otherwise [`Script::run`] finds it.
    #[inline(always)]
    pub fn after(&self, value: u64) -> Option<SceneId> {
        let next = self.next[way(value)];
        (self.values[way(value)] == value && next != SceneId::UNKNOWN).then_some(next)
    }
}

/// Zero, and any other value, are the common pair.
#[inline(always)]
fn way(value: u64) -> usize {
    usize::from(value != 0)
}

pub struct Script<'a> {
    pub timing: &'a Timing<'a>,
    /// One for each of `live`, then one for each of `cached`.
    scenes: Vec<Scene>,
    live: Vec<Pipeline>,
    cached: IndexSet<Pipeline, FxBuildHasher>,
    other_values: FxHashMap<(SceneId, u64), SceneId>,
    openings: Vec<SceneId>,
    room: usize,
}

impl<'a> Script<'a> {
    /// Bytes that one worker spends on its cache.
    pub fn room(settings: &Settings) -> usize {
        if settings.shortcuts.pipeline_cache { 8 << 20 } else { 0 }
    }

    pub fn new(start: &Start, timing: &'a Timing<'a>, room: usize, memory: &mut Memory<impl Number>) -> Self {
        let live: Vec<_> =
            start.program.core_ids().map(|core| Pipeline::start(start.cpu(core), timing)).collect();
        let scenes = live.iter().map(|pipeline| Scene::of(pipeline, memory)).collect();
        let (cached, other_values, openings) = Default::default();
        let mut script = Self { timing, scenes, live: live.clone(), cached, other_values, openings, room };
        script.openings = live.into_iter().map(|pipeline| script.cache(pipeline, memory)).collect();
        script
    }

    #[inline(always)]
    pub fn opening(&self, core: CoreId) -> SceneId {
        self.openings[core.index()]
    }

    #[inline(always)]
    pub fn scene(&self, id: SceneId) -> &Scene {
        &self.scenes[id.0 as usize]
    }

    /// Whether this id always stands for the same pipeline state.
    #[inline(always)]
    pub fn is_cached(&self, id: SceneId) -> bool {
        id.0 as usize >= self.live.len()
    }

    #[inline]
    pub fn pipeline(&self, id: SceneId) -> &Pipeline {
        self.live.get(id.0 as usize).unwrap_or_else(|| &self.cached[id.0 as usize - self.live.len()])
    }

    /// The scene that follows a cached one, if there is room to cache it too. No core is disturbed.
    pub fn peek(&mut self, id: SceneId, value: u64, memory: &mut Memory<impl Number>) -> Option<SceneId> {
        let known = self.scene(id).after(value).or_else(|| self.other_values.get(&(id, value)).copied());
        if known.is_some() || self.is_full() {
            return known;
        }
        let mut pipeline = self.pipeline(id).clone();
        pipeline.resume(value, self.timing);
        let next = self.cache(pipeline, memory);
        self.remember(id, value, next);
        Some(next)
    }

    pub fn is_full(&self) -> bool {
        self.room == 0
    }

    /// The scene that follows once the demand of `id` is answered with `value`.
    #[inline(never)]
    pub fn run(
        &mut self,
        core: CoreId,
        id: SceneId,
        value: u64,
        memory: &mut Memory<impl Number>,
    ) -> SceneId {
        if self.is_cached(id)
            && let Some(next) = self.leave(core, id, value, memory)
        {
            return next;
        }
        let pipeline = &mut self.live[core.index()];
        pipeline.resume(value, self.timing);
        self.scenes[core.index()].show(pipeline, memory);
        SceneId(core.index() as u32)
    }

    /// The cached scene that follows `id`. If there is none, `core` goes on from a copy of its pipeline.
    #[inline(never)]
    fn leave(
        &mut self,
        core: CoreId,
        id: SceneId,
        value: u64,
        memory: &mut Memory<impl Number>,
    ) -> Option<SceneId> {
        let next = self.peek(id, value, memory);
        if next.is_none() {
            self.live[core.index()] = self.pipeline(id).clone();
        }
        next
    }

    fn cache(&mut self, mut pipeline: Pipeline, memory: &mut Memory<impl Number>) -> SceneId {
        pipeline.normalise();
        let (index, is_new) = self.cached.insert_full(pipeline);
        if is_new {
            self.scenes.push(Scene::of(&self.cached[index], memory));
            self.room = self.room.saturating_sub(self.cached[index].size() + size_of::<Scene>());
        }
        SceneId((self.live.len() + index) as u32)
    }

    fn remember(&mut self, id: SceneId, value: u64, next: SceneId) {
        self.scenes[next.0 as usize].may_spin |=
            next.0 <= id.0 && self.scene(id).stretch.demand == Demand::Load;
        let scene = &mut self.scenes[id.0 as usize];
        if scene.next[way(value)] == SceneId::UNKNOWN {
            (scene.values[way(value)], scene.next[way(value)]) = (value, next);
        } else {
            self.other_values.insert((id, value), next);
            self.room = self.room.saturating_sub(48);
        }
    }
}
