//! The OS threads that help one search. They last as long as it does, since a thread that has just been started
//! often waits behind its parent for the whole of a batch.

use rayon_core::{ThreadPool, ThreadPoolBuilder};
use std::cell::OnceCell;

pub struct Workers {
    /// How many threads there are beside the search's own.
    count: usize,
    /// They start when they are first needed. If they cannot, the search's own thread does their share.
    pool: OnceCell<Option<ThreadPool>>,
}

impl Workers {
    /// The work that only one thread can do leaves nothing for any more than these.
    const MOST_JOBS: usize = 6;

    pub fn new(jobs: usize) -> Self {
        Self { count: jobs.clamp(1, Self::MOST_JOBS) - 1, pool: OnceCell::new() }
    }

    /// Runs `shared` on at most `helpers` other threads, and on this one after `own`. Returns when all are done.
    pub fn run(&self, helpers: usize, shared: impl Fn() + Sync, own: impl FnOnce()) {
        let (helpers, start) =
            (helpers.min(self.count), || ThreadPoolBuilder::new().num_threads(self.count).build().ok());
        let here = || {
            own();
            shared();
        };
        match (helpers > 0).then(|| self.pool.get_or_init(start)) {
            Some(Some(pool)) => pool.in_place_scope(|scope| {
                (0..helpers).for_each(|_| scope.spawn(|_| shared()));
                here();
            }),
            _ => here(),
        }
    }
}
