//! Signals, at any moment of any command.
#![cfg(target_os = "linux")]

use crate::sandbox::{Reply, SIMCPU, Sandbox, claiming_sb};
use std::fs::{self, File};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

/// Three cores that add to one counter, with more states than any search here can finish.
const COUNTERS: &str = "\
!@ cores add add add
!@ ~exists x=601
        .data
x:      .word 0
        .text
add:    mov 200, %l1
again:  ld [x], %l0
        inc %l0
        st %l0, [x]
        deccc %l1
        bne again
        nop
";

/// A process that is killed if its test fails.
struct Job(Child);

impl Job {
    /// Standard output and error go to the files `out` and `err`.
    fn start(sandbox: &Sandbox, command: &mut Command) -> Self {
        let file = |name| File::create(sandbox.path().join(name)).unwrap();
        Self(command.stdin(Stdio::null()).stdout(file("out")).stderr(file("err")).spawn().unwrap())
    }

    fn signal(&self, name: &str) {
        Reply::of(Command::new("sh").args(["-c", &format!("kill -s {name} {}", self.0.id())])).exits(0);
    }

    /// Whether the mask `field` of the process's status has the signal `number`.
    fn has(&self, field: &str, number: u32) -> bool {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap();
        let mask = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
        u128::from_str_radix(mask.trim(), 16).unwrap() & (1 << (number - 1)) != 0
    }

    fn await_handlers(&self) {
        eventually("SIGTERM is caught", || self.has("SigCgt:", 15));
        sleep(Duration::from_millis(200));
    }

    fn end(&mut self, what: &str) -> ExitStatus {
        eventually(&format!("`{what}` ends"), || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap()
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// The limit only turns a hang into a failure; it is no measure of speed.
fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(60), "gave up waiting until {what}");
        sleep(Duration::from_millis(5));
    }
}

#[test]
fn every_command_ends_cleanly_whenever_it_is_interrupted() {
    let shard = Sandbox::new().run("run sb.s --iters 9 --shard 1/1").out;
    for line in [
        "run long.s --iters 1e13 --mem pso,tso --html page",
        "run t.s --iters 1e13 --format json --check",
        "run t.s --iters 1e13 --engine threads",
        "run . --iters 1e13 --format csv",
        "allowed long.s --mem all --check --html page",
        "allowed long.s --mem rmo --engine speculative --format json",
        "allowed long.s --engine axiomatic --unroll 200 --format litmus",
        "allowed dekker.s --mem all --html page",
        "trace long.s --mem rmo --hang --html page",
        "trace dekker.s --mem rmo --hang",
        "trace dekker.s --mem rmo,pso,nsw,tree --format json",
        "trace long.s --outcome x=2 --dot dot --perfetto perfetto",
        "trace long.s --iter 3 --all --html page",
        "fence long.s --mem pso --check -o fenced",
        "fence dekker.s --mem rmo --iters 1e13 -o fenced --html page",
        "fence dekker-pso.s --audit --iters 1e13",
        "races long.s --mem pso",
        "sweep t.s --vary buffer.delay=0..4000 --html page",
        "gen --random 5000 -o suite",
        "gen --distinguish tso,pso",
        "merge 1.json",
        "man --output pages",
        "examples",
        "models",
        "configs",
        "completions bash",
    ] {
        for (moment, millis) in [0, 2, 5, 10, 20, 40, 80, 160].into_iter().enumerate() {
            let sandbox =
                Sandbox::new().with("t.s", claiming_sb()).with("long.s", COUNTERS).with("1.json", &shard);
            let (name, number) = [("INT", 2), ("TERM", 15)][moment % 2];
            let mut job = Job::start(&sandbox, &mut sandbox.command(line));
            sleep(Duration::from_millis(millis));
            // A test that runs in the background of a script inherits an ignored SIGINT.
            let (name, number) = if job.has("SigIgn:", number) { ("TERM", 15) } else { (name, number) };
            job.signal(name);
            let (status, out, err) = (job.end(line), sandbox.read("out"), sandbox.read("err"));
            let context = format!("`{line}`, SIG{name} after {millis} ms: {status}\n{out}\n{err}");

            // A job that was not stopped must have finished, with the output that it always gives.
            let is_stopped = status.code() == Some(130) || status.signal() == Some(number as i32);
            if !is_stopped {
                assert!(status.success() && !line.contains("1e13") && !line.contains("--check"), "{context}");
                assert!(line.starts_with("gen") || out == sandbox.run(line).out, "{context}");
            }
            assert!(!err.contains("panicked") && !err.contains("contradicts"), "{context}");
            assert!(
                !(line.contains("long.s") && out.lines().any(|it| it.starts_with("PROVED"))),
                "{context}"
            );
            if line.contains("--format json") {
                assert!(
                    out.lines().all(|it| serde_json::from_str::<serde_json::Value>(it).is_ok()),
                    "{context}"
                );
            }
            if let Ok(page) = fs::read_to_string(sandbox.path().join("page")) {
                assert!(page.trim_end().ends_with("</html>"), "{context}");
            }
            for folder in [".", "suite", "pages"] {
                let mut entries = fs::read_dir(sandbox.path().join(folder)).into_iter().flatten();
                assert!(
                    !entries.any(|it| it.unwrap().file_name().to_string_lossy().starts_with('.')),
                    "{context}"
                );
            }
        }
    }
}

#[test]
fn a_hangup_stops_a_run_unless_it_is_ignored() {
    let sandbox = Sandbox::new();
    let words = [SIMCPU, "run", "sb.s", "--iters", "1e13", "--jobs", "1"];
    let mut protected = Job::start(&sandbox, Command::new("nohup").args(words).current_dir(sandbox.path()));
    protected.await_handlers();
    protected.signal("HUP");
    sleep(Duration::from_millis(200));
    assert!(protected.has("SigIgn:", 1) && protected.0.try_wait().unwrap().is_none());
    protected.signal("TERM");
    assert_eq!(protected.end("nohup").code(), Some(130));

    let mut plain = Job::start(&sandbox, Command::new(SIMCPU).args(&words[1..]).current_dir(sandbox.path()));
    // The tests may themselves run under `nohup`.
    if !plain.has("SigIgn:", 1) {
        plain.await_handlers();
        plain.signal("HUP");
        assert_eq!(plain.end("run").code(), Some(130));
    }
}

#[test]
fn one_signal_ends_a_wait_for_a_fifo() {
    for line in [
        "allowed t.s pipe --jobs 1",
        "trace t.s --config pipe",
        "trace t.s --dot pipe",
        "allowed t.s --html pipe",
    ] {
        let sandbox = Sandbox::new().with("t.s", claiming_sb());
        Reply::of(Command::new("mkfifo").arg(sandbox.path().join("pipe"))).exits(0);
        let mut job = Job::start(&sandbox, &mut sandbox.command(line));
        job.await_handlers();
        job.signal("INT");
        assert_eq!(job.end(line).code(), Some(130), "{line}");
        assert!(line.contains("--config") || sandbox.read("out").contains("t.s under tso"), "{line}");
    }
}

#[test]
fn one_signal_ends_a_wait_for_a_reader_who_has_stalled() {
    let sandbox = Sandbox::new().with("long.s", COUNTERS);
    let mut command = sandbox.command("trace long.s --iter 0 --all --format json");
    let mut job = Job(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
    // The first byte shows that the trace, which is larger than a pipe, is being printed.
    std::io::Read::read_exact(job.0.stdout.as_mut().unwrap(), &mut [0]).unwrap();
    job.signal("INT");
    assert_eq!(job.end("trace").code(), Some(130));
}

#[test]
fn a_compiler_and_its_children_do_not_outlive_us() {
    for (signal, hangs_at) in [("INT", "--version"), ("INT", "-S"), ("TERM", "-S"), ("KILL", "-S")] {
        let compiler = format!(
            "trap '' INT TERM\ncase \" $* \" in *' {hangs_at} '*) sleep 100 & echo $$ $! > draft; mv draft pids; wait;; esac\n"
        );
        let sandbox = Sandbox::new().with("t.c", "void P0(void) {}").with("cc", compiler);
        let mut job = Job::start(&sandbox, &mut sandbox.command("allowed t.c --cc 'sh cc'"));
        eventually("the compiler runs", || sandbox.path().join("pids").exists());
        job.signal(signal);
        assert_eq!(job.end(signal).code(), (signal != "KILL").then_some(130));
        for pid in sandbox.read("pids").split_whitespace() {
            let is_dead =
                || fs::read_to_string(format!("/proc/{pid}/stat")).map_or(true, |it| it.contains(") Z"));
            eventually("the compiler is dead", is_dead);
        }
    }
}
