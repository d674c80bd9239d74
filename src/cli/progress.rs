//! The line on a terminal that shows how far a long job is.

use crate::report::printable;
use crossbeam::channel::{RecvTimeoutError, bounded};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use parking_lot::Mutex;
use std::io::{self, Write};
use std::time::Duration;

#[derive(Default)]
pub struct Progress(Mutex<Option<ProgressBar>>);

impl Progress {
    /// Does `work`, and shows the line if that takes long. A `total` of 0 is not known. Of nested
    /// calls, the outermost shows.
    pub fn during<T>(
        &self,
        what: &str,
        total: u64,
        done: impl Fn() -> u64 + Send,
        work: impl FnOnce() -> T,
    ) -> T {
        if self.0.lock().is_some() {
            return work();
        }
        let template = match total {
            0 => "{spinner} {msg}, {elapsed}",
            _ => "{msg} {wide_bar} {percent:>3}%, {eta} left ",
        };
        let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::hidden().with_style(style).with_message(printable(what).into_owned());
        bar.set_length(total);
        *self.0.lock() = Some(bar.clone());
        let (working, finished) = bounded::<()>(0);
        let result = std::thread::scope(|scope| {
            scope.spawn(move || {
                let lasts = |millis| {
                    finished.recv_timeout(Duration::from_millis(millis)) == Err(RecvTimeoutError::Timeout)
                };
                if lasts(250) {
                    bar.set_draw_target(ProgressDrawTarget::stderr());
                    while lasts(100) {
                        bar.set_position(done());
                        bar.tick();
                        rewind(&bar);
                    }
                }
                bar.finish_and_clear();
            });
            let _working = working;
            work()
        });
        *self.0.lock() = None;
        result
    }

    /// Takes the line away while `write` prints.
    pub fn beneath(&self, write: impl FnOnce()) {
        match &*self.0.lock() {
            Some(bar) => {
                bar.suspend(write);
                rewind(bar);
            }
            None => write(),
        }
    }

    /// For a process that ends at once. It leaves the bar alone, whose lock a blocked write may hold.
    pub fn erase() {
        _ = io::stderr().write_all(b"\r\x1b[2K");
    }
}

/// A drawn line fills the terminal's width. At its end, the echo of Ctrl-C would move the cursor down
/// a line, and leave this one behind for good.
fn rewind(bar: &ProgressBar) {
    if !bar.is_hidden() {
        _ = io::stderr().write_all(b"\r");
    }
}
