//! Runs another program, such as a compiler, so that neither it nor its children outlive us.

use super::signals;
use std::io;
use std::process::{Child, Command, Output, Stdio};
use std::time::Duration;

/// Runs `command` with no input, and collects what it prints. A signal ends the wait with an error.
pub fn output(command: &mut Command) -> io::Result<Output> {
    let _group = ProcessGroup::enclose(command);
    let child = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    signals::interruptible(Duration::ZERO, move || child.wait_with_output())
}

/// A process group that is killed when this is dropped, or when we die in any way, even by SIGKILL.
/// Its leader is a shell that waits for a pipe from us to close, and then kills its own group.
struct ProcessGroup {
    leader: Child,
}

impl ProcessGroup {
    /// Makes `command` start in a new group. Without a shell, it stays in ours.
    #[cfg(unix)]
    fn enclose(command: &mut Command) -> Option<Self> {
        use std::os::unix::process::CommandExt;
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", "read -r line; kill -s KILL 0"]).env_clear().process_group(0);
        let leader = shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().ok()?;
        let group = Self { leader };
        command.process_group(group.leader.id().try_into().ok()?);
        Some(group)
    }

    #[cfg(not(unix))]
    fn enclose(_: &mut Command) -> Option<Self> {
        None
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        // `wait` closes the leader's input first.
        _ = self.leader.wait();
    }
}
