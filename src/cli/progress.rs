//! The line on a terminal that shows how far a long job is.

use crate::report::printable;
use crossbeam::channel::{RecvTimeoutError, bounded};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle, TermLike};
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
        if self.0.lock().is_some() || std::env::var_os("TERM").is_some_and(|name| name == "dumb") {
            return work();
        }
        let template = match total {
            0 => "{spinner} {msg}, {elapsed}",
            _ => "{msg} {wide_bar} {percent:>3}%, {eta} left",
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
                    bar.set_draw_target(ProgressDrawTarget::term_like_with_hz(Box::new(StatusLine), 20));
                    while lasts(100) {
                        bar.set_position(done());
                        bar.tick();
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
    pub fn beneath<T>(&self, write: impl FnOnce() -> T) -> T {
        match &*self.0.lock() {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }

    /// For a process that ends at once. It leaves the bar alone, whose lock a blocked write may hold.
    pub fn erase() {
        _ = StatusLine.clear_line();
    }
}

/// One line of standard error, which stops short of the terminal's edge. At the edge, the echo of
/// Ctrl-C would move the cursor down, and leave the line behind for good.
#[derive(Debug)]
struct StatusLine;

impl TermLike for StatusLine {
    fn width(&self) -> u16 {
        let columns = terminal_size::terminal_size_of(io::stderr()).map_or(80, |(width, _)| width.0);
        columns.saturating_sub("^C^C".len() as u16).max(1)
    }

    /// With a height of one line, what does not fit is not drawn, and the cursor never moves.
    fn height(&self) -> u16 {
        1
    }

    fn move_cursor_up(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_down(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_right(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_left(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn write_line(&self, text: &str) -> io::Result<()> {
        writeln!(io::stderr(), "{text}")
    }

    fn write_str(&self, text: &str) -> io::Result<()> {
        io::stderr().write_all(text.as_bytes())
    }

    fn clear_line(&self) -> io::Result<()> {
        self.write_str("\r\x1b[2K")
    }

    fn flush(&self) -> io::Result<()> {
        io::stderr().flush()
    }
}
