//! Work that is spread over OS threads for the length of one call.

use std::panic::resume_unwind;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

/// A helper gets as much stack as the main thread usually has.
const STACK_SIZE: usize = 8 << 20;

/// Calls `work` once on each of up to `jobs` threads, the first of which is this one. The host may start fewer, so
/// the calls must share out the work among themselves.
pub fn on_threads<R: Send>(jobs: usize, work: impl Fn() -> R + Sync) -> Vec<R> {
    thread::scope(|scope| {
        let spawn = |_| thread::Builder::new().stack_size(STACK_SIZE).spawn_scoped(scope, &work).ok();
        let helpers: Vec<_> = (1..jobs).filter_map(spawn).collect();
        let mut results = vec![work()];
        results.extend(
            helpers.into_iter().map(|helper| helper.join().unwrap_or_else(|panic| resume_unwind(panic))),
        );
        results
    })
}

/// Calls `work` for each of `items`, on up to `jobs` threads, and returns the results in order.
pub fn map<T: Sync, R: Send>(items: &[T], jobs: usize, work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let taken = AtomicUsize::new(0);
    let next = || {
        let index = taken.fetch_add(1, Ordering::Relaxed);
        Some((index, work(items.get(index)?)))
    };
    let shares = on_threads(jobs.min(items.len()), || Vec::from_iter(std::iter::from_fn(next)));
    let mut results: Vec<_> = shares.into_iter().flatten().collect();
    results.sort_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::Barrier;

    #[test]
    fn results_are_in_order_when_threads_take_the_items_in_turn() {
        let both = Barrier::new(2);
        let squares = map(&[1, 2, 3, 4, 5, 6], 2, |number| {
            both.wait();
            number * number
        });
        assert_eq!(squares, [1, 4, 9, 16, 25, 36]);
    }
}
