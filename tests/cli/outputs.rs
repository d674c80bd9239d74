//! Output files: what they may replace, and what they are written through.
#![cfg(unix)]

use crate::sandbox::{Reply, SIMCPU, Sandbox, claiming_sb};
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};
use std::process::Command;

const CONFIG: &str = "[buffer]\ndepth = 4\n";

/// Each command that writes a file, up to the file's name, with a phrase that the file holds.
const WRITERS: [(&str, &str); 8] = [
    ("run t.s --iters 9 --config c.toml --html", "</html>"),
    ("sweep t.s --iters 9 --vary cache.miss=50 --config c.toml --html", "</html>"),
    ("fence t.s --iters 9 --config c.toml --html", "</html>"),
    ("trace t.s --iter 0 --config c.toml --html", "</html>"),
    ("trace t.s --config c.toml --dot", "digraph"),
    ("trace t.s --config c.toml --perfetto", "traceEvents"),
    ("fence t.s --iters 9 --config c.toml -o", "P1:"),
    ("fence t.s --iters 9 --config c.toml --audit --mem sc -o", "P1:"),
];

fn sandbox() -> Sandbox {
    Sandbox::new().with("t.s", claiming_sb()).with("c.toml", CONFIG)
}

/// Runs `script` in a shell that has a `simcpu` command.
fn shell(sandbox: &Sandbox, script: &str) -> Reply {
    let script = format!("simcpu() {{ \"$SIMCPU\" \"$@\"; }}\n{script}");
    Reply::of(Command::new("sh").args(["-c", &script]).env("SIMCPU", SIMCPU).current_dir(sandbox.path()))
}

#[test]
fn no_output_replaces_the_config_under_any_name() {
    let sandbox = sandbox();
    symlink("c.toml", sandbox.path().join("soft")).unwrap();
    fs::hard_link(sandbox.path().join("c.toml"), sandbox.path().join("hard")).unwrap();
    for (writer, _) in WRITERS {
        for name in ["c.toml", "./c.toml", "soft", "hard"] {
            let reply = sandbox.run(&format!("{writer} {name}")).exits(2).warns("reads that file, as c.toml");
            assert_eq!((reply.out.as_str(), sandbox.read(name).as_str()), ("", CONFIG), "{writer} {name}");
        }
    }
}

#[test]
fn no_output_replaces_the_log_the_program_or_another_output() {
    let sandbox = sandbox();
    let log = sandbox.run("run t.s --iters 9 --format litmus").exits(0).out;
    sandbox.write("log", &log);
    sandbox.run("run t.s --against log --html log").exits(2).warns("reads that file");
    sandbox.run("allowed t.s --html ./t.s").exits(2).warns("the program itself");
    shell(&sandbox, "simcpu trace - --dot t.s < t.s").exits(2).warns("as standard input");
    sandbox.run("fence t.s -o out --html ./out").exits(2).warns("another output");
    assert_eq!((sandbox.read("log"), sandbox.read("t.s")), (log, claiming_sb()));
}

#[test]
fn open_descriptors_are_written_through() {
    let sandbox = sandbox();
    for (writer, phrase) in WRITERS {
        for target in ["/dev/stdout >> log", "/dev/stderr 2>> log", "/dev/fd/3 3>> log", "log >> log"] {
            sandbox.write("log", "earlier\n");
            shell(&sandbox, &format!("simcpu {writer} {target}")).exits(0);
            let log = sandbox.read("log");
            assert!(log.starts_with("earlier\n") && log.contains(phrase), "{writer} {target}:\n{log}");
        }
    }
    shell(&sandbox, "simcpu trace t.s --dot /dev/stdout > both; simcpu trace t.s --dot dot > text").exits(0);
    assert_eq!(sandbox.read("both"), sandbox.read("text") + &sandbox.read("dot"));
    sandbox.run("trace t.s --dot /dev/null --perfetto /dev/null").exits(0);
}

#[test]
fn a_fifo_is_written_through() {
    let sandbox = sandbox();
    shell(&sandbox, "mkfifo pipe; cat pipe > copy & simcpu trace t.s --dot pipe; wait").exits(0);
    assert!(sandbox.read("copy").contains("digraph"));
    assert!(fs::metadata(sandbox.path().join("pipe")).unwrap().file_type().is_fifo());
}

#[test]
fn links_and_permissions_are_kept() {
    let sandbox = sandbox().with("folder/other", "");
    let at = |name| sandbox.path().join(name);
    symlink("folder/link", at("link")).unwrap();
    symlink("new", at("folder/link")).unwrap();
    sandbox.run("trace t.s --dot link").exits(0);
    fs::set_permissions(at("folder/new"), fs::Permissions::from_mode(0o640)).unwrap();
    sandbox.run("trace t.s --perfetto link").exits(0);
    assert!(at("link").is_symlink() && at("folder/link").is_symlink());
    assert!(sandbox.read("folder/new").contains("traceEvents"));
    assert_eq!(fs::metadata(at("folder/new")).unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(fs::read_dir(at("folder")).unwrap().count(), 3);

    symlink("loop", at("loop")).unwrap();
    symlink("absent/file", at("astray")).unwrap();
    for name in ["loop", "astray", "absent/", "folder"] {
        assert_eq!(sandbox.run(&format!("fence t.s -o {name}")).exits(2).warns("cannot write").out, "");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_failed_write_keeps_the_report_and_gives_no_wrong_advice() {
    let reply = sandbox().run("fence t.s --iters 9 -o /dev/full").exits(2).warns("no space left");
    reply.prints("membar").omits("Add -o").omits("Wrote");
}

#[test]
fn the_replay_command_works_for_any_file_name() {
    let names: [&[u8]; 5] =
        [b"a\tb.s", b"caf\xe9.s", b"-%s\\n\n'$x'.s", b"two  spaces.s", "\u{202e}é.s".as_bytes()];
    // Other systems may refuse a name that is not UTF-8.
    for name in names.into_iter().filter(|name| cfg!(target_os = "linux") || str::from_utf8(name).is_ok()) {
        let (sandbox, name) = (Sandbox::new(), OsStr::from_bytes(name));
        fs::write(sandbox.path().join(name), claiming_sb()).unwrap();
        let run = |flags| {
            let line = format!("run --iters 2000 --config stress {flags} --");
            Reply::of(sandbox.command(&line).arg(name)).exits(0).out
        };
        let report = run("");
        let command = report.lines().find(|line| line.starts_with("  simcpu trace")).unwrap();
        shell(&sandbox, command).exits(0).prints("VIOLATED");
        sandbox.write("1.json", run("--shard 1/1"));
        assert_eq!(sandbox.run("merge 1.json").out, report);
    }
}
