//! Deliberate bugs that a test can switch on, to see a cross-check catch them.

use std::cell::Cell;

thread_local! {
    pub static FORWARD_THE_OLDEST_STORE: Cell<bool> = const { Cell::new(false) };
    /// A summary keeps only the newest part of its channel.
    pub static SUMMARIES_FORGET: Cell<bool> = const { Cell::new(false) };
}

pub fn forwarding_order<T>(oldest_first: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
    let mut stores: Vec<_> = oldest_first.collect();
    if FORWARD_THE_OLDEST_STORE.get() {
        stores.reverse();
    }
    stores.into_iter()
}
