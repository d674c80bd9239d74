//! The job of `profile`: simulates with no search, and groups what was counted by source line and by variable.

use super::subject::c_name;
use super::{Analyser, JobError, Machine, Subject};
use crate::model::AnyModel;
use crate::program::{Address, CoreId, Mark, Pc, Program, Region, set_bits};
use crate::sim::{self, AccessCounts, Ending, FalseSharing, Passes, Profile};
use crate::syntax::near_miss;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering;

#[derive(Clone, Debug)]
pub struct ProfileRequest {
    pub machine: Machine,
    /// Without a number, a long program gets fewer.
    pub iterations: Option<u64>,
    /// What a short program gets without a number.
    pub usual_iterations: u64,
    /// The labels at which to count passes. Without any, they are the program's `!@ at` lines.
    pub labels: Vec<String>,
    pub jobs: usize,
}

/// The profile of one program under one model.
#[derive(Clone, Debug)]
pub struct Profiled {
    pub subject: Arc<Subject>,
    pub model: AnyModel,
    pub machine: Machine,
    /// The name of each of [`Profile::labels`].
    pub labels: Vec<String>,
    pub profile: Profile,
    pub interrupted: bool,
}

/// A line of the source, which `pc` is an instruction of.
pub struct LineRow {
    pub pc: Pc,
    pub counts: AccessCounts,
}

pub struct VariableRow {
    pub name: String,
    pub counts: AccessCounts,
}

/// A cache line that cores contend for without sharing the data.
pub struct SharedLine {
    pub variables: Vec<Sharer>,
    pub cost: FalseSharing,
}

pub struct Sharer {
    pub name: String,
    pub writers: Vec<CoreId>,
    /// The cores that only read it.
    pub readers: Vec<CoreId>,
}

impl Analyser<'_> {
    pub fn profile(
        &self,
        subject: &Arc<Subject>,
        model: AnyModel,
        request: &ProfileRequest,
    ) -> Result<Profiled, JobError> {
        /// A profile takes about this many times as long for each iteration as a run does.
        const SLOWDOWN: u64 = 100;
        let (program, machine) = (&subject.program, request.machine.suited_to(&subject.program));
        let settings = self.simulation(program, model, &machine)?;
        let labels = if request.labels.is_empty() { marks(program) } else { request.labels.clone() };
        let places: Vec<_> = labels.iter().map(|name| places(subject, name)).collect::<Result<_, _>>()?;
        let affordable =
            || (sim::affordable_iterations(program, &settings) / SLOWDOWN).clamp(1, request.usual_iterations);
        let (iterations, control) = (request.iterations.unwrap_or_else(affordable), self.control());
        let done = || control.done.load(Ordering::Relaxed);
        let profile = self.caller.count(model.name(), iterations, &done, || {
            sim::profile(program, &settings, &places, iterations, request.jobs, &control)
        });
        let profile = profile.map_err(|refusal| JobError::of_refusal(subject, refusal))?;
        let interrupted = self.caller.is_stopped();
        Ok(Profiled { subject: Arc::clone(subject), model, machine, labels, profile, interrupted })
    }
}

/// The names of the program's `!@ at` lines.
fn marks(program: &Program) -> Vec<String> {
    let names = program
        .marks
        .iter()
        .filter_map(|(mark, _)| if let Mark::At(name) = mark { Some(name) } else { None });
    names.collect::<indexmap::IndexSet<_>>().into_iter().cloned().collect()
}

fn places(subject: &Subject, name: &str) -> Result<BTreeSet<Pc>, JobError> {
    let program = &subject.program;
    let places = &program.marked(&Mark::Label(name.into())) | &program.marked(&Mark::At(name.into()));
    if !places.is_empty() {
        return Ok(places);
    }
    let names = program.marks.iter().filter_map(|(mark, _)| match mark {
        Mark::Label(known) | Mark::At(known) => Some(&**known),
        Mark::Begin | Mark::End => None,
    });
    let hint = match near_miss(name, names) {
        Some(near) => format!("; did you mean `{near}`?"),
        None if subject.compiled.is_some() => format!("; in C, write `asm volatile(\"!@ at {name}\");`"),
        None => String::new(),
    };
    Err(JobError::Unsuitable(format!("{} has no label `{name}` in its code{hint}", subject.source.path)))
}

impl Profiled {
    /// A sum over the iterations, as a mean for one.
    pub fn mean(&self, sum: u64) -> f64 {
        sum as f64 / self.profile.iterations.max(1) as f64
    }

    /// Whether `!@ begin` or `!@ end` bounds what was counted.
    pub fn has_region(&self) -> bool {
        self.subject.program.marks.iter().any(|(mark, _)| matches!(mark, Mark::Begin | Mark::End))
    }

    pub fn passes(&self) -> impl Iterator<Item = (&str, &Passes)> {
        self.labels.iter().map(|name| &**name).zip(&self.profile.labels)
    }

    /// The elapsed cycles for each pass by any core, which is the inverse of the throughput.
    pub fn cycles_per_pass(&self, passes: &Passes) -> Option<f64> {
        (passes.total() > 0).then(|| self.profile.cycles as f64 / passes.total() as f64)
    }

    fn iterations_where(&self, holds: impl Fn(&Ending) -> bool) -> u64 {
        self.profile
            .tally
            .endings
            .iter()
            .filter(|(ending, _)| holds(ending))
            .map(|(_, seen)| seen.count)
            .sum()
    }

    pub fn timeouts(&self) -> u64 {
        self.iterations_where(|ending| *ending == Ending::Timeout)
    }

    /// The iterations that broke the claim or faulted.
    pub fn failures(&self) -> u64 {
        let claim = self.subject.program.claim.as_ref();
        self.iterations_where(|ending| match ending {
            Ending::Outcome(outcome) => claim.is_some_and(|claim| claim.is_violated_by(outcome)),
            other => matches!(other, Ending::Fault(_)),
        })
    }

    /// The source lines that ran, the costliest first. `line` names the line of an instruction.
    pub fn lines(&self, line: impl Fn(Pc) -> String) -> Vec<LineRow> {
        let mut rows = indexmap::IndexMap::new();
        let ran =
            (0..).map(Pc).zip(&self.profile.sites).filter(|(_, counts)| **counts != AccessCounts::default());
        for (pc, &counts) in ran.filter(|(pc, _)| self.subject.program.origin(*pc).line.0 > 0) {
            rows.entry(line(pc)).or_insert(LineRow { pc, counts: AccessCounts::default() }).counts += counts;
        }
        let mut rows: Vec<_> = rows.into_values().collect();
        rows.sort_by_key(|row| Reverse(row.counts.cycles));
        rows
    }

    /// The variables that were used, the costliest first. An array or a region of which many parts were used is
    /// one row.
    pub fn variables(&self) -> Vec<VariableRow> {
        const MOST_PARTS: usize = 8;
        let program = &self.subject.program;
        let mut wholes = BTreeMap::<_, Vec<_>>::new();
        for (&address, used) in &self.profile.addresses {
            wholes.entry(whole_of(program, address)).or_default().push((address, used.counts));
        }
        let mut rows = Vec::new();
        for (whole, parts) in wholes {
            if parts.len() <= MOST_PARTS {
                let row = |(address, counts)| VariableRow { name: name_of(program, address), counts };
                rows.extend(parts.into_iter().map(row));
            } else {
                let row = rows.push_mut(VariableRow { name: whole, counts: AccessCounts::default() });
                parts.into_iter().for_each(|(_, counts)| row.counts += counts);
            }
        }
        rows.sort_by(|a, b| (b.counts.cycles, &a.name).cmp(&(a.counts.cycles, &b.name)));
        rows
    }

    /// The lines with false sharing, the costliest first.
    pub fn false_sharing(&self) -> Vec<SharedLine> {
        let cores = |bits: u64| set_bits(bits).map(|core| CoreId::new(core.into())).collect();
        let sharer = |address: Address| {
            let used = self.profile.addresses.get(&address)?;
            let name = name_of(&self.subject.program, address);
            Some(Sharer { name, writers: cores(used.writers), readers: cores(used.readers & !used.writers) })
        };
        let mut lines: Vec<_> = self.profile.false_sharing.iter().collect();
        lines.sort_by_key(|(start, cost)| (Reverse(cost.cycles), **start));
        let size = u64::from(self.machine.config.cache.line_size);
        let line = |(start, &cost): (&Address, _)| SharedLine {
            variables: (start.0..start.0 + size).map(Address).filter_map(sharer).collect(),
            cost,
        };
        lines.into_iter().map(line).collect()
    }
}

/// The member of a C variable at `address`, or else its symbol and offset.
fn name_of(program: &Program, address: Address) -> String {
    c_name(program, address).unwrap_or_else(|| program.address_name(address))
}

/// The name of the symbol or the region that holds `address`.
fn whole_of(program: &Program, address: Address) -> String {
    match (program.symbol_at(address), program.image.region(address)) {
        (Some(name), _) => name.split_once('+').map_or(&*name, |(symbol, _)| symbol).to_owned(),
        (None, Region::Stack(_)) => "the stacks".into(),
        _ if address.is_heap() => "the heap".into(),
        _ => "unnamed data".into(),
    }
}
