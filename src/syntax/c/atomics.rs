//! The calls of C11's atomic operations and of the compilers' built-in ones, and their memory orders.

use super::{CText, Splice};
use serde::Serialize;
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum MemoryOrder {
    Relaxed,
    Acquire,
    Release,
    AcqRel,
    SeqCst,
}

impl MemoryOrder {
    /// From the weakest to the strongest.
    pub const ALL: [Self; 5] = [Self::Relaxed, Self::Acquire, Self::Release, Self::AcqRel, Self::SeqCst];

    const fn name(self) -> &'static str {
        match self {
            Self::Relaxed => "relaxed",
            Self::Acquire => "acquire",
            Self::Release => "release",
            Self::AcqRel => "acq_rel",
            Self::SeqCst => "seq_cst",
        }
    }

    /// As `<stdatomic.h>` spells it, or as the compilers' built-in functions take it.
    pub fn spelling(self, is_standard: bool) -> String {
        match is_standard {
            true => format!("memory_order_{}", self.name()),
            false => format!("__ATOMIC_{}", self.name().to_ascii_uppercase()),
        }
    }

    /// Compilers take `consume` for `acquire`.
    fn parse(word: &str) -> Option<Self> {
        let word = word.replace("consume", "acquire").replace("CONSUME", "ACQUIRE");
        Self::ALL
            .into_iter()
            .find(|order| [true, false].into_iter().any(|style| order.spelling(style) == word))
    }

    pub const fn acquires(self) -> bool {
        !matches!(self, Self::Relaxed | Self::Release)
    }

    pub const fn releases(self) -> bool {
        !matches!(self, Self::Relaxed | Self::Acquire)
    }

    /// The weakest order that gives all that either of the two does.
    pub fn join(self, other: Self) -> Self {
        match (self, other) {
            (Self::SeqCst, _) | (_, Self::SeqCst) => Self::SeqCst,
            (Self::Relaxed, order) | (order, Self::Relaxed) => order,
            _ if self == other => self,
            _ => Self::AcqRel,
        }
    }

    /// The statement that is a fence of this order.
    pub fn fence(self, is_standard: bool) -> String {
        format!("{}atomic_thread_fence({});", if is_standard { "" } else { "__" }, self.spelling(is_standard))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AtomicKind {
    Load,
    Store,
    Update,
    /// It has a second order, for when it fails.
    CompareExchange,
    Fence,
}

impl AtomicKind {
    /// Whether C lets an operation of this kind have `order`.
    pub const fn admits(self, order: MemoryOrder) -> bool {
        use MemoryOrder::{AcqRel, Acquire, Release};
        !matches!((self, order), (Self::Load, Release | AcqRel) | (Self::Store, Acquire | AcqRel))
    }

    /// The kind of the function `name`, and whether it takes its order as an argument.
    fn of(name: &str) -> Option<(Self, bool)> {
        let built_in = name.strip_prefix("__atomic_").or_else(|| name.strip_prefix("__c11_atomic_"));
        let operation = built_in.or_else(|| name.strip_prefix("atomic_"))?;
        let kind = match operation.trim_end_matches("_explicit").trim_end_matches("_n") {
            "load" => Self::Load,
            "store" | "clear" | "flag_clear" => Self::Store,
            "exchange" | "test_and_set" | "flag_test_and_set" => Self::Update,
            "thread_fence" => Self::Fence,
            other if other.starts_with("compare_exchange") => Self::CompareExchange,
            other if other.starts_with("fetch_") || other.ends_with("_fetch") => Self::Update,
            _ => return None,
        };
        Some((kind, built_in.is_some() || kind == Self::Fence || operation.ends_with("_explicit")))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AtomicCall {
    pub kind: AtomicKind,
    /// From its name to its closing bracket.
    pub range: Range<usize>,
    /// `None` if a macro or a variable gives it.
    pub order: Option<MemoryOrder>,
    /// Whether its orders are spelt as in `<stdatomic.h>`.
    pub is_standard: bool,
    end_of_name: usize,
    /// The argument that gives the order, and the one for failure. There is none if the order is implicit.
    arguments: Vec<(Range<usize>, Option<MemoryOrder>)>,
}

impl AtomicCall {
    /// The edits that give it `order`.
    pub fn with_order(&self, order: MemoryOrder) -> Vec<Splice> {
        // The order for failure must be one for a load, and no stronger than the other.
        let strongest_failure = match order {
            MemoryOrder::SeqCst => order,
            _ if order.acquires() => MemoryOrder::Acquire,
            _ => MemoryOrder::Relaxed,
        };
        let [success, failure] = [order, strongest_failure].map(|order| order.spelling(self.is_standard));
        let Some(((range, _), rest)) = self.arguments.split_first() else {
            let more =
                if self.kind == AtomicKind::CompareExchange { format!(", {failure}") } else { String::new() };
            let orders = Splice::insert(self.range.end - 1, format!(", {success}{more}"));
            return vec![Splice::insert(self.end_of_name, "_explicit".into()), orders];
        };
        let is_too_strong = |old: MemoryOrder| old.join(strongest_failure) != strongest_failure;
        let lowered = rest.iter().filter(|(_, old)| old.is_some_and(is_too_strong));
        let lowered = lowered.map(|(range, _)| Splice { range: range.clone(), text: failure.clone() });
        [Splice { range: range.clone(), text: success }].into_iter().chain(lowered).collect()
    }
}

impl CText<'_> {
    pub fn atomic_calls(&self) -> Vec<AtomicCall> {
        (0..self.tokens.len()).filter_map(|index| self.atomic_call(index)).collect()
    }

    fn atomic_call(&self, name: usize) -> Option<AtomicCall> {
        let (kind, is_explicit) = AtomicKind::of(self.word(name)).filter(|_| self.word(name + 1) == "(")?;
        let close = self.tokens[name + 1].partner?;
        let outermost =
            std::iter::successors(Some(name + 2), |&at| Some(self.after(at))).take_while(|&at| at < close);
        let commas = outermost.filter(|&at| self.word(at) == ",");
        let bounds: Vec<_> = [name + 1].into_iter().chain(commas).chain([close]).collect();
        let count = usize::from(is_explicit) * (1 + usize::from(kind == AtomicKind::CompareExchange));
        let argument = |pair: &[usize]| {
            let range = (pair[0] + 1 < pair[1]).then(|| self.bytes(pair[0] + 1, pair[1] - 1))?;
            Some((range.clone(), MemoryOrder::parse(self.text.get(range)?)))
        };
        let last_bounds = &bounds[bounds.len().checked_sub(count + 1)?..];
        let arguments: Vec<_> = last_bounds.windows(2).map(argument).collect::<Option<_>>()?;
        let spelt = arguments.first().filter(|(_, order)| order.is_some()).map(|(range, _)| range.start);
        Some(AtomicCall {
            kind,
            range: self.bytes(name, close),
            order: arguments.first().map_or(Some(MemoryOrder::SeqCst), |&(_, order)| order),
            is_standard: !self.text[spelt.unwrap_or(self.tokens[name].range.start)..].starts_with("__"),
            end_of_name: self.tokens[name].range.end,
            arguments,
        })
    }

    /// Whether the file has the names of `<stdatomic.h>`.
    pub fn uses_stdatomic(&self) -> bool {
        self.text.contains("<stdatomic.h>")
            || (0..self.tokens.len()).any(|at| self.word(at).starts_with("memory_order_"))
    }
}
