//! How a long job shows its progress, and learns that it should stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Whoever started a job.
pub trait Caller: Sync {
    /// The caller sets this to end the job early.
    fn stop_flag(&self) -> &Arc<AtomicBool>;

    /// Calls `work` once, and may show meanwhile how much of `total` is `done`. A total of 0 is unknown.
    fn show_progress(&self, what: &str, total: u64, done: &(dyn Fn() -> u64 + Sync), work: &mut dyn FnMut());
}

/// A bare flag is a caller that shows nothing.
impl Caller for Arc<AtomicBool> {
    fn stop_flag(&self) -> &Self {
        self
    }

    fn show_progress(&self, _: &str, _: u64, _: &(dyn Fn() -> u64 + Sync), work: &mut dyn FnMut()) {
        work();
    }
}

impl dyn Caller + '_ {
    pub fn is_stopped(&self) -> bool {
        self.stop_flag().load(Ordering::Relaxed)
    }

    /// Does `work` under [`Caller::show_progress`], and returns its result.
    pub(super) fn count<T>(
        &self,
        what: &str,
        total: u64,
        done: &(dyn Fn() -> u64 + Sync),
        work: impl FnOnce() -> T,
    ) -> T {
        let (mut work, mut result) = (Some(work), None);
        self.show_progress(what, total, done, &mut || result = work.take().map(|work| work()));
        result.expect("a caller does the work exactly once")
    }

    /// Does `work`, whose length is not known.
    pub(super) fn wait_for<T>(&self, what: &str, work: impl FnOnce() -> T) -> T {
        self.count(what, 0, &|| 0, work)
    }
}
