//! The values that each location has been seen to hold.
//!
//! It is an optimistic assumption that there are no others. The first write of a new value is reached
//! without relying on it, and is then made, since the search [ignores](super::ignoring) no core. So it is enough
//! that whatever rests on a domain is checked again when the domain grows.

use crate::program::{Access, Bytes, WordAddress};
use crate::verify::explicit::budget::table_bytes;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DomainId(u32);

struct Domain {
    bytes: Bytes,
    /// In the order that they were seen. There is no list if it grew too long, or if a write of another
    /// size overlaps these bytes, since a reduced search would not see each mixture of the two.
    values: Option<Vec<u64>>,
}

#[derive(Default)]
pub struct Domains {
    of_word: FxHashMap<WordAddress, SmallVec<[DomainId; 2]>>,
    domains: Vec<Domain>,
    /// Those that have changed since this was last emptied.
    pub changed: Vec<DomainId>,
    value_count: usize,
}

impl Domains {
    const MOST_VALUES: usize = 128;

    /// The domain of exactly the bytes of `access`, if they are written.
    pub fn find(&self, access: &Access) -> Option<DomainId> {
        let ids = self.of_word.get(&access.word)?;
        ids.iter().copied().find(|id| self.domains[id.0 as usize].bytes == access.bytes)
    }

    /// The domain of the bytes that `store` writes, in a word that starts as `initial`.
    pub fn find_or_add(&mut self, store: &Access, initial: u64) -> DomainId {
        self.find(store).unwrap_or_else(|| {
            let (ids, id) =
                (self.of_word.entry(store.word).or_default(), DomainId(self.domains.len() as u32));
            let mut values = Some(vec![store.view(initial)]);
            for &other in ids.iter() {
                let domain = &mut self.domains[other.0 as usize];
                if domain.bytes.overlaps(store.bytes) {
                    (domain.values, values) = (None, None);
                    self.changed.push(other);
                }
            }
            ids.push(id);
            self.domains.push(Domain { bytes: store.bytes, values });
            id
        })
    }

    /// Notes that `store` has left `word` in memory.
    pub fn learn(&mut self, store: &Access, initial: u64, word: u64) {
        let (id, value) = (self.find_or_add(store, initial), store.view(word));
        let known = &mut self.domains[id.0 as usize].values;
        if let Some(values) = known.as_mut().filter(|values| !values.contains(&value)) {
            values.push(value);
            known.take_if(|values| values.len() > Self::MOST_VALUES);
            self.value_count += 1;
            self.changed.push(id);
        }
    }

    pub fn values(&self, id: DomainId) -> Option<&[u64]> {
        self.domains[id.0 as usize].values.as_deref()
    }

    pub fn bytes(&self) -> usize {
        table_bytes::<[u64; 4]>(self.of_word.capacity()) + 96 * self.domains.len() + 16 * self.value_count
    }
}
