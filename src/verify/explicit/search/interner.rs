//! Stores each distinct value once under a small id, and knows how much memory that takes.

use crate::verify::explicit::budget::{push, table_bytes, vec_bytes};
use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;
use std::hash::{BuildHasher, Hash};

pub struct Interner<T> {
    values: Vec<T>,
    /// Each id with part of its value's hash, so that growing the table reads no values.
    table: HashTable<(u32, u32)>,
    heap_bytes: usize,
}

/// The id of a value, or else the value itself with its hash, ready to be added.
pub enum Probe<T> {
    Known(u32),
    Absent(T, u32),
}

/// Spreads a stored hash over the bits that a table uses.
pub fn spread(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(32) ^ u64::from(hash) << 32
}

impl<T: Clone + Eq + Hash> Interner<T> {
    pub fn new() -> Self {
        Self { values: Vec::new(), table: HashTable::new(), heap_bytes: 0 }
    }

    #[inline]
    pub fn get(&self, id: u32) -> &T {
        &self.values[id as usize]
    }

    /// Returns the id of `value`, and whether it is new. What is kept is a clone, whose lists have no
    /// spare capacity, so `heap_bytes` can go by their lengths.
    pub fn intern(&mut self, value: &T, heap_bytes: impl Fn(&T) -> usize) -> (u32, bool) {
        let hash = FxBuildHasher.hash_one(value) as u32;
        match self.find(value, hash) {
            Some(id) => (id, false),
            None => (self.insert(value.clone(), hash, heap_bytes), true),
        }
    }

    /// The part of interning that only reads. The lists of `value` must have no spare capacity.
    pub fn probe(&self, value: T) -> Probe<T> {
        let hash = FxBuildHasher.hash_one(&value) as u32;
        self.find(&value, hash).map_or(Probe::Absent(value, hash), Probe::Known)
    }

    /// The rest of interning. The value may have been added since its probe.
    pub fn add(&mut self, probe: Probe<T>, heap_bytes: impl Fn(&T) -> usize) -> u32 {
        match probe {
            Probe::Known(id) => id,
            Probe::Absent(value, hash) => {
                self.find(&value, hash).unwrap_or_else(|| self.insert(value, hash, heap_bytes))
            }
        }
    }

    #[inline]
    fn find(&self, value: &T, hash: u32) -> Option<u32> {
        self.table
            .find(spread(hash), |&(id, other)| other == hash && self.get(id) == value)
            .map(|&(id, _)| id)
    }

    fn insert(&mut self, value: T, hash: u32, heap_bytes: impl Fn(&T) -> usize) -> u32 {
        let id = self.values.len() as u32;
        self.table.insert_unique(spread(hash), (id, hash), |&(_, hash)| spread(hash));
        self.heap_bytes += heap_bytes(&value);
        push(&mut self.values, value);
        id
    }

    pub fn bytes(&self) -> usize {
        vec_bytes(&self.values) + table_bytes::<(u32, u32)>(self.table.capacity()) + self.heap_bytes
    }
}
