//! Signals. The first asks the job to stop, so that it can print what it has; a later one ends the
//! process. A wait on another process goes through [`interruptible`], so that the first ends it too.

use crossbeam::channel::{RecvTimeoutError, bounded};
use signal_hook::consts::{SIGINT, SIGTERM};
use std::ffi::c_int;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Once};
use std::thread;
use std::time::{Duration, Instant};

static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static CAUGHT: Once = Once::new();

/// The flag that a signal sets, once [`catch`] has been called.
pub fn stop_flag() -> Arc<AtomicBool> {
    Arc::clone(&STOP)
}

/// Installs the handlers, unless that is done. `exit` ends the process on a repeated signal.
pub fn catch(exit: impl FnOnce() + Send + 'static) {
    CAUGHT.call_once(|| {
        let signals: Vec<_> = [SIGINT, SIGTERM].into_iter().chain(hangup()).collect();
        for &signal in &signals {
            // Without a handler a signal still ends the process, so a failure here loses little.
            _ = signal_hook::flag::register(signal, stop_flag());
        }
        _ = on_repeated_signal(&signals, exit);
    });
}

/// SIGHUP, if it is known not to be ignored. A handler would undo the work of `nohup`. Only Linux
/// tells a signal's disposition without unsafe code, so other systems keep the one inherited.
fn hangup() -> Option<c_int> {
    const SIGHUP: c_int = 1;
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    let ignored = u128::from_str_radix(mask.trim(), 16).ok()?;
    (ignored & (1 << (SIGHUP - 1)) == 0).then_some(SIGHUP)
}

/// Signals within a second count as one, since `timeout` and some shells deliver each twice.
#[cfg(unix)]
fn on_repeated_signal(signals: &[c_int], exit: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let mut signals = signal_hook::iterator::Signals::new(signals)?;
    let watch = move || {
        let mut first = None;
        if signals.forever().any(|_| first.get_or_insert_with(Instant::now).elapsed().as_secs() >= 1) {
            exit();
        }
    };
    thread::Builder::new().spawn(watch).map(drop)
}

#[cfg(not(unix))]
fn on_repeated_signal(_: &[c_int], _: impl FnOnce()) -> io::Result<()> {
    Ok(())
}

/// Does `work`, which may block for ever, and fails if it is still blocked `grace` after a signal.
/// The standard library restarts an interrupted system call, so the work has a thread of its own,
/// which is left behind.
pub fn interruptible<T: Send + 'static, W: FnOnce() -> io::Result<T> + Send + 'static>(
    grace: Duration,
    work: W,
) -> io::Result<T> {
    const POLL: Duration = Duration::from_millis(20);
    // The work is sent to the thread, so that it is still ours if no thread can be started.
    let ((assign, assigned), (reply, replies)) = (bounded::<W>(1), bounded(1));
    let worker = move || assigned.recv().map(|work| _ = reply.send(work()));
    if !CAUGHT.is_completed() || thread::Builder::new().spawn(worker).is_err() {
        return work();
    }
    _ = assign.send(work);
    let mut stopped = None;
    loop {
        match replies.recv_timeout(POLL) {
            Ok(result) => return result,
            Err(RecvTimeoutError::Disconnected) => return Err(io::Error::other("its thread failed")),
            Err(RecvTimeoutError::Timeout) => {}
        }
        if STOP.load(Ordering::Relaxed) && stopped.get_or_insert_with(Instant::now).elapsed() >= grace {
            // `ErrorKind::Interrupted` would make the caller try again.
            return Err(io::Error::other("interrupted"));
        }
    }
}

/// How long a stopped job waits for a reader to take more of its output.
pub const WRITE_GRACE: Duration = Duration::from_secs(1);

/// A stream whose reader may stall, such as a pipe. A signal ends a write that makes no progress.
pub struct InterruptibleWriter<W>(Arc<W>);

impl<W> InterruptibleWriter<W> {
    pub fn new(stream: W) -> Self {
        Self(Arc::new(stream))
    }
}

impl<W: Send + Sync + 'static> Write for InterruptibleWriter<W>
where
    for<'a> &'a W: Write,
{
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        const CHUNK: usize = 1 << 16;
        let (stream, chunk) = (Arc::clone(&self.0), bytes[..bytes.len().min(CHUNK)].to_vec());
        interruptible(WRITE_GRACE, move || {
            (&*stream).write_all(&chunk)?;
            (&*stream).flush().map(|()| chunk.len())
        })
    }

    /// Each write has flushed itself.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
