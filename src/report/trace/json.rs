//! A trace as JSON.

use super::Refuted;
use crate::analysis::{Answer, End, Trace};
use crate::model::{Edge, EventId};
use crate::program::{CoreId, FaultKind, Fence, Kind, Line, Value};
use crate::report::json::{self, CPlaceObject, CutObject, Header, PlaceObject, StateObject};
use crate::report::story::{Action, BufferState, Clock, Frame, Narrator, ReadFrom, StoreBuffer, Story};
use crate::sim::{Config, Cycle};
use crate::verify::{Axiom, Limits};
use serde::Serialize;
use std::collections::BTreeSet;

#[derive(Serialize)]
struct TraceObject<'a> {
    #[serde(flatten)]
    header: Header<'a>,
    /// `null` if the search was cut before it could tell.
    found: Option<bool>,
    complete: bool,
    ending: Option<&'static str>,
    state: Option<StateObject<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    c_state: Option<indexmap::IndexMap<String, Value>>,
    satisfies: Option<bool>,
    fault: Option<TraceFaultObject<'a>>,
    stuck: Vec<PlaceObject<'a>>,
    /// The property that the execution breaks. `stuck` then has the cores that are to blame.
    #[serde(skip_serializing_if = "Option::is_none")]
    breaks: Option<String>,
    /// If the execution never ends, the first of the steps that repeat for ever.
    #[serde(skip_serializing_if = "Option::is_none")]
    loop_step: Option<usize>,
    iteration: Option<u64>,
    seed: Option<u64>,
    cycles: Option<Cycle>,
    truncated: bool,
    steps: Vec<StepObject<'a>>,
    reorderings: Vec<String>,
    axiom: Option<Axiom>,
    cycle: Vec<Link>,
    cuts: Vec<CutObject<'a>>,
    settings: TraceSettingsObject<'a>,
}

#[derive(Serialize)]
struct TraceSettingsObject<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    limits: Option<Limits>,
    #[serde(skip_serializing_if = "Option::is_none")]
    topology: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_cycles: Option<Cycle>,
    #[serde(skip_serializing_if = "Option::is_none")]
    machine: Option<&'a Config>,
}

#[derive(Serialize)]
struct TraceFaultObject<'a> {
    #[serde(flatten)]
    place: PlaceObject<'a>,
    kind: FaultKind,
}

#[derive(Serialize)]
struct StepObject<'a> {
    step: usize,
    cycle: Option<u64>,
    #[serde(flatten)]
    place: PlaceObject<'a>,
    action: &'static str,
    #[serde(flatten)]
    access: Option<AccessObject>,
    #[serde(skip_serializing_if = "Option::is_none")]
    from: Option<SourceObject>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cache: Option<crate::model::CacheResult>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mask: Option<Vec<&'static str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    repeat: Option<RepeatObject>,
    #[serde(skip_serializing_if = "Option::is_none")]
    skipped: Option<usize>,
    reordered: bool,
    buffers: Vec<BufferObject>,
}

#[derive(Serialize)]
struct AccessObject {
    event: EventId,
    kind: Kind,
    address: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    read: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    written: Option<Value>,
    /// The same three as C would write them.
    #[serde(skip_serializing_if = "Option::is_none")]
    c_address: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    c_read: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    c_written: Option<Value>,
}

/// A reference to an access from somewhere other than its own step.
#[derive(Serialize)]
struct Named {
    core: CoreId,
    line: Line,
    #[serde(skip_serializing_if = "Option::is_none")]
    c: Option<serde_json::Value>,
    #[serde(flatten)]
    access: AccessObject,
}

#[derive(Serialize)]
struct SourceObject {
    place: &'static str,
    store: Option<Named>,
}

#[derive(Serialize)]
struct RepeatObject {
    accesses: usize,
    rounds: usize,
}

#[derive(Serialize)]
struct BufferObject {
    cores: Vec<CoreId>,
    shared: bool,
    stores: Vec<Named>,
}

#[derive(Serialize)]
struct Link {
    from: Named,
    relation: &'static str,
    to: Named,
    #[serde(skip_serializing_if = "Option::is_none")]
    reordered: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<String>,
}

impl Trace {
    /// Unless `all`, a long execution is cut down to an excerpt.
    pub fn json(&self, all: bool) -> String {
        const EXCERPT: usize = 10_000;
        let (subject, story, refuted) = (&*self.subject, self.story(), self.refuted());
        let mut object = TraceObject {
            header: Header::new("trace", subject, self.model(), self.verdict()),
            found: self.is_complete().then_some(story.is_some()),
            complete: self.is_complete(),
            ending: self.end().map(End::name),
            state: None,
            c_state: None,
            satisfies: None,
            fault: None,
            stuck: Vec::new(),
            breaks: None,
            loop_step: story.as_ref().and_then(Story::loop_step),
            iteration: self.iteration().map(|it| it.number),
            seed: self.iteration().map(|it| it.machine.seed),
            cycles: None,
            truncated: false,
            steps: Vec::new(),
            reorderings: story.as_ref().map(Story::sentences).unwrap_or_default(),
            axiom: refuted.as_ref().map(|refuted| refuted.refutation.axiom),
            cycle: story
                .as_ref()
                .map(weak_cycle)
                .or(refuted.as_ref().map(forbidden_cycle))
                .unwrap_or_default(),
            cuts: Vec::new(),
            settings: TraceSettingsObject {
                limits: self.iteration().is_none().then_some(self.settings.limits),
                topology: self.settings.topology.as_deref(),
                max_cycles: self.iteration().map(|it| it.machine.max_cycles),
                machine: self.iteration().map(|it| &it.machine.config),
            },
        };
        match &self.answer {
            Answer::Shown { execution, cycles, .. } => {
                (object.truncated, object.cycles) = (execution.truncated, *cycles)
            }
            Answer::Absent { allowed, .. } => {
                object.cuts = allowed.all_cuts().map(|cut| CutObject::new(subject, cut)).collect();
            }
        }
        match self.end() {
            Some(End::Outcome(outcome)) => {
                object.state = Some(StateObject(&subject.program, outcome));
                object.c_state = json::c_state(subject, outcome);
                object.satisfies = subject.program.satisfies(outcome);
            }
            Some(End::Fault(fault)) => {
                object.fault = Some(TraceFaultObject {
                    place: PlaceObject::new(subject, (fault.core, fault.pc)),
                    kind: fault.kind,
                });
            }
            Some(End::Breach(breach)) => {
                object.breaks = Some(subject.program.property(breach.property).to_string());
                object.stuck = breach.cores.iter().map(|&at| PlaceObject::new(subject, at)).collect();
            }
            Some(End::Hang(stuck)) => {
                object.stuck = stuck.iter().map(|&at| PlaceObject::new(subject, at)).collect()
            }
            _ => {}
        }
        if let Some(story) = &story {
            let limit = if all { usize::MAX } else { EXCERPT };
            story.play(limit, |frame, buffer_state| object.steps.push(step(story, frame, buffer_state)));
        }
        json::line(&object)
    }
}

impl End {
    const fn name(&self) -> &'static str {
        match self {
            Self::Outcome(_) => "outcome",
            Self::Fault(_) => "fault",
            Self::Hang(_) => "hang",
            Self::Breach(_) => "breach",
            Self::Lasted => "lasted",
            Self::Timeout => "timeout",
            Self::Filtered => "filtered",
            Self::Cycle => "cycle",
        }
    }
}

fn access(narrator: &Narrator, event: EventId) -> AccessObject {
    let (it, c_address) = (narrator.event(event), narrator.c_address(event));
    let [read, written] =
        [it.read(), it.written()].map(|bits| Some(narrator.plain_value(bits?, it.access.width())));
    let [c_read, c_written] =
        [narrator.read(event), narrator.written(event)].map(|value| c_address.as_ref().and(value));
    let (kind, address) = (it.access.kind(), narrator.plain_address(event));
    AccessObject { event, kind, address, read, written, c_address, c_read, c_written }
}

fn named(narrator: &Narrator, id: EventId) -> Named {
    let event = narrator.event(id);
    let c = CPlaceObject::new(narrator.subject, narrator.subject.frames(event.pc))
        .map(|it| serde_json::json!(it));
    Named { core: event.core, line: narrator.program().line(event.pc), c, access: access(narrator, id) }
}

fn step<'a>(story: &Story<'a>, frame: &Frame, buffer_state: &BufferState) -> StepObject<'a> {
    let (narrator, step) = (&story.narrator, frame.step);
    let origin = |source: ReadFrom| SourceObject {
        place: match source {
            ReadFrom::Initial => "initial",
            ReadFrom::Memory(_) => "memory",
            ReadFrom::OwnBuffer(_) => "own-buffer",
            ReadFrom::SharedBuffer(_) => "shared-buffer",
            ReadFrom::Old(_) => "old",
            ReadFrom::Several => "several",
        },
        store: source.store().map(|store| named(narrator, store)),
    };
    let buffer = |holder| BufferObject {
        cores: narrator.owners(holder),
        shared: matches!(holder, StoreBuffer::Shared(_)),
        stores: buffer_state.held_by(holder).map(|store| named(narrator, store)).collect(),
    };
    let holders: BTreeSet<_> = buffer_state.waiting.iter().map(|&(holder, _)| holder).collect();
    StepObject {
        step: frame.number,
        cycle: (story.clock == Clock::Cycles).then_some(step.time),
        place: PlaceObject::new(narrator.subject, (step.core, step.pc)),
        action: match step.act {
            Action::Load(_) => "load",
            Action::Atomic(_) => "atomic",
            Action::Store => "store",
            Action::Buffer => "buffer",
            Action::Hop(_) => "share",
            Action::Drain => "drain",
            Action::Barrier(_) => "barrier",
        },
        access: frame.access().map(|event| access(narrator, event)),
        from: step.act.source().map(origin),
        cache: narrator.cache_result(step),
        mask: if let Action::Barrier(fence) = step.act { Some(Fence::names(fence).collect()) } else { None },
        repeat: frame.repeat.map(|it| RepeatObject { accesses: it.accesses, rounds: it.rounds }),
        skipped: Some(frame.skipped).filter(|&skipped| skipped > 0),
        reordered: frame.reordering.is_some(),
        buffers: holders.into_iter().map(buffer).collect(),
    }
}

fn link(narrator: &Narrator, edge: &Edge) -> Link {
    let (from, to) = (named(narrator, edge.from), named(narrator, edge.to));
    Link { from, relation: edge.relation.name(), to, reordered: None, reason: None }
}

fn weak_cycle(story: &Story) -> Vec<Link> {
    let marked =
        |edge| Link { reordered: Some(story.runs_against_time(edge)), ..link(&story.narrator, edge) };
    story.cycle.iter().map(marked).collect()
}

fn forbidden_cycle(refuted: &Refuted) -> Vec<Link> {
    refuted
        .cycle
        .iter()
        .map(|edge| Link { reason: refuted.reason(edge), ..link(&refuted.narrator, edge) })
        .collect()
}
