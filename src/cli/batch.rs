//! Works on many items at once, and hands over the results in order.

use super::console::Console;
use crate::parallel;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Calls `work` for each index below `count`, on up to `jobs` threads, and `deliver` with each
/// result in order. No more is begun once [`Console::is_over`]; the first always is.
pub fn in_order<T: Send>(
    console: &Console,
    count: usize,
    jobs: usize,
    is_check: bool,
    work: impl Fn(usize) -> T + Sync,
    deliver: impl FnMut(T) + Send,
) {
    let (begun, delivered) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let waiting = Mutex::new((BTreeMap::new(), deliver));
    let worker = || {
        while begun.load(Ordering::Relaxed) == 0 || !console.is_over(is_check) {
            let index = begun.fetch_add(1, Ordering::Relaxed);
            if index >= count {
                break;
            }
            let result = work(index);
            // The worker that finishes the next item in order delivers it, so no thread is woken just to print.
            let (results, deliver) = &mut *waiting.lock();
            results.insert(index, result);
            while let Some(next) = results.remove(&delivered.load(Ordering::Relaxed)) {
                deliver(next);
                delivered.fetch_add(1, Ordering::Relaxed);
            }
        }
    };
    if count <= 1 {
        return worker();
    }
    let done = || delivered.load(Ordering::Relaxed) as u64;
    console.watch(&format!("{count} files"), count as u64, done, || {
        parallel::on_threads(jobs.min(count), worker)
    });
}
