//! The two output streams, and signals.

use super::progress::Progress;
use super::signals::{self, InterruptibleWriter};
use super::status::{Failure, Status};
use crate::analysis::Caller;
use crate::report::{Look, printable, style};
use crate::syntax::Diagnostics;
use anstream::AutoStream;
use anstyle::Style;
use clap::ColorChoice;
use parking_lot::Mutex;
use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

pub struct Console {
    /// Set by a signal, once [`Console::catch_signals`] has been called.
    pub stop: Arc<AtomicBool>,
    look: Look,
    colours_errors: bool,
    /// Whether someone is watching standard error.
    is_watched: bool,
    output: Mutex<Output>,
    progress: Progress,
}

type Writer = BufWriter<InterruptibleWriter<Stdout>>;

struct Output {
    writer: Writer,
    flushed: Instant,
    /// How long text may stay in the buffer before it is flushed.
    patience: Duration,
    failure: Option<io::Error>,
}

impl Output {
    fn attempt(&mut self, action: impl FnOnce(&mut Writer) -> io::Result<()>) {
        if self.failure.is_none() {
            self.failure = action(&mut self.writer).err();
        }
    }

    fn flush(&mut self) {
        self.attempt(Write::flush);
        self.flushed = Instant::now();
    }
}

/// Text for standard error, gathered so that it comes out beside its file's result.
#[derive(Debug)]
pub struct Remarks {
    colour: bool,
    text: String,
}

impl Remarks {
    fn add(&mut self, level: &str, style: Style, message: &str) {
        let style = if self.colour { style.bold() } else { style::PLAIN };
        let lines: Vec<_> = message.lines().map(printable).collect();
        self.text += &format!("{style}{level}{style:#}: {}\n", lines.join("\n  "));
    }

    pub fn note(&mut self, message: &str) {
        self.add("note", style::ACCENT, message);
    }

    pub fn warning(&mut self, message: &str) {
        self.add("warning", style::CAUTION, message);
    }

    pub fn error(&mut self, message: &str) {
        self.add("error", style::BAD, message);
    }

    pub fn diagnostics(&mut self, diagnostics: &Diagnostics) {
        if !diagnostics.is_empty() {
            self.text += &(diagnostics.render(self.colour) + "\n\n");
        }
    }

    pub fn failure(&mut self, failure: Failure) -> Status {
        match &failure {
            Failure::Message(_, message) => self.error(message),
            Failure::Syntax(diagnostics) => self.diagnostics(diagnostics),
        }
        failure.status()
    }
}

impl Console {
    pub fn new(choice: ColorChoice) -> Self {
        let colours = |automatic| match choice {
            ColorChoice::Auto => automatic != anstream::ColorChoice::Never,
            _ => choice == ColorChoice::Always,
        };
        // Away from a terminal the width is fixed, so that the same job gives the same bytes.
        let columns = terminal_size::terminal_size_of(io::stdout()).map(|(width, _)| usize::from(width.0));
        let width = columns.map_or(80, |columns| columns.clamp(60, 120));
        let patience = Duration::from_millis(if io::stdout().is_terminal() { 0 } else { 50 });
        let writer = BufWriter::with_capacity(1 << 16, InterruptibleWriter::new(io::stdout()));
        Self {
            stop: signals::stop_flag(),
            look: Look { colour: colours(AutoStream::choice(&io::stdout())), width, fold: true },
            colours_errors: colours(AutoStream::choice(&io::stderr())),
            is_watched: io::stderr().is_terminal(),
            output: Mutex::new(Output { writer, flushed: Instant::now(), patience, failure: None }),
            progress: Progress::default(),
        }
    }

    pub const fn look(&self) -> Look {
        self.look
    }

    /// From now on a signal asks the job to stop. Another, a second later, ends the process.
    pub fn catch_signals(&self) {
        let is_watched = self.is_watched;
        signals::catch(move || {
            if is_watched {
                Progress::erase();
            }
            std::process::exit(Status::Interrupted.code().into());
        });
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Whether to begin no more work: after a signal, or once the reader has left, as `| head` does.
    /// A check goes on without a reader, since its exit status is still wanted.
    pub fn is_over(&self, is_check: bool) -> bool {
        self.is_stopped() || (!is_check && self.output.lock().failure.is_some())
    }

    /// Writes to standard output. A failure is reported by [`Console::close`].
    pub fn print(&self, text: impl AsRef<[u8]>) {
        self.progress.beneath(|| {
            let mut output = self.output.lock();
            output.attempt(|writer| writer.write_all(text.as_ref()));
            if output.flushed.elapsed() >= output.patience {
                output.flush();
            }
        });
    }

    pub fn remarks(&self) -> Remarks {
        Remarks { colour: self.colours_errors, text: String::new() }
    }

    /// Writes to standard error.
    pub fn remark(&self, remarks: Remarks) {
        if !remarks.text.is_empty() {
            _ = self.print_error(remarks.text.as_bytes());
        }
    }

    /// Writes `bytes` to standard error as they are, after all that has been printed.
    pub fn print_error(&self, bytes: &[u8]) -> io::Result<()> {
        self.progress.beneath(|| {
            self.flush();
            InterruptibleWriter::new(io::stderr()).write_all(bytes)
        })
    }

    pub fn flush(&self) {
        self.output.lock().flush();
    }

    pub fn note(&self, message: &str) {
        let mut remarks = self.remarks();
        remarks.note(message);
        self.remark(remarks);
    }

    /// Something that depends on the host, such as wall time, which only a terminal gets.
    pub fn aside(&self, message: &str) {
        if self.is_watched {
            let style = if self.colours_errors { style::FAINT } else { style::PLAIN };
            self.remark(Remarks { text: format!("\n{style}{message}{style:#}\n"), ..self.remarks() });
        }
    }

    pub fn report(&self, failure: Failure) -> Status {
        let mut remarks = self.remarks();
        let status = remarks.failure(failure);
        self.remark(remarks);
        status
    }

    /// Does `work`, showing a terminal how many of `total` are `done` if it takes long.
    pub fn watch<T>(
        &self,
        what: &str,
        total: u64,
        done: impl Fn() -> u64 + Send,
        work: impl FnOnce() -> T,
    ) -> T {
        if self.is_watched { self.progress.during(what, total, done, work) } else { work() }
    }

    /// Flushes the output, and gives the status to exit with. A closed pipe is no error.
    pub fn close(self, status: Status) -> Status {
        self.flush();
        let status = if self.is_stopped() { status.max(Status::Interrupted) } else { status };
        let output = self.output.lock();
        let failure = output.failure.as_ref().filter(|error| error.kind() != io::ErrorKind::BrokenPipe);
        let message = failure.map(|error| format!("cannot write the output: {error}"));
        drop(output);
        match message {
            Some(message) => status.max(self.report(message.into())),
            None => status,
        }
    }
}

impl Caller for Console {
    fn stop_flag(&self) -> &Arc<AtomicBool> {
        &self.stop
    }

    fn show_progress(&self, what: &str, total: u64, done: &(dyn Fn() -> u64 + Sync), work: &mut dyn FnMut()) {
        self.watch(what, total, done, work);
    }
}
