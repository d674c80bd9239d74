//! What ships beside the binary: the scripts in contrib/, and installation from Git.
#![cfg(unix)]

use crate::sandbox::{Reply, SIMCPU, Sandbox, claiming_sb};
use std::process::Command;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Stands in for `sbatch --wait --array=1-N`, which exits with the highest status of its tasks.
const SBATCH: &str = r#"
tasks=${2#--array=1-} worst=0
shift 2
for task in $(seq "$tasks"); do
    SLURM_ARRAY_TASK_ID=$task "$@"
    status=$?
    [ "$status" -gt "$worst" ] && worst=$status
done
exit "$worst"
"#;

/// A name with all that GNU parallel or a shell might replace.
const NAME: &str = "it's {} {.} {#} {=1=} $x & \\ \n.s";

/// Flags of `run`, with the status that they earn.
const CHECKS: [(&str, i32); 5] = [
    ("", 0),
    ("--check", 1),
    ("--check=observed --config stress", 1),
    ("--check --mem sc", 0),
    ("--check --mem sc --max-states 1", 3),
];

fn run(sandbox: &Sandbox, program: &str, words: &[&str], flags: &str) -> Reply {
    let mut command = Command::new(program);
    command.args(words).args(flags.split_whitespace()).env("SIMCPU", SIMCPU);
    Reply::of(command.current_dir(sandbox.path()))
}

#[test]
#[ignore = "needs bash"]
fn the_slurm_script_keeps_every_shard_that_ran() {
    let script = format!("{ROOT}/contrib/slurm.sh");
    let submit = ["sbatch", "--wait", "--array=1-3", &script, "3", "shards", NAME, "--iters=3000"];
    for (flags, status) in CHECKS {
        let sandbox = Sandbox::new().with(NAME, claiming_sb()).with("sbatch", SBATCH);
        run(&sandbox, "sh", &submit, flags).exits(status);
        let whole = run(&sandbox, SIMCPU, &["run", NAME, "--iters=3000"], flags).exits(status);
        assert_eq!(sandbox.run("merge shards").exits(0).out, whole.out, "{flags}");
    }
    let sandbox = Sandbox::new().with("sbatch", SBATCH);
    run(&sandbox, "sh", &submit, "").exits(2);
    sandbox.run("merge shards").exits(2).warns("no .json file");
}

#[test]
#[ignore = "needs GNU parallel"]
fn the_parallel_script_exits_as_the_whole_run_does() {
    let (script, sandbox) = (format!("{ROOT}/contrib/parallel.sh"), Sandbox::new().with(NAME, claiming_sb()));
    for (flags, status) in CHECKS {
        let whole = run(&sandbox, SIMCPU, &["run", NAME, "--iters=3000"], flags).exits(status);
        assert_eq!(run(&sandbox, &script, &["5", NAME, "--iters=3000"], flags).exits(status).out, whole.out);
    }
    run(&sandbox, &script, &["5", NAME, "--iters=3000"], "-- --check").exits(1);
    run(&sandbox, &script, &["5", "dekker.s", "--iters=9"], "--check").exits(2).warns("never falls back");
}

#[test]
#[ignore = "needs Git"]
fn cargo_install_finds_one_package_in_the_repository() {
    let sandbox = Sandbox::new().with("no-crates/.keep", "");
    let git = |words: &[&str]| {
        let mut git = Command::new("git");
        git.env("GIT_DIR", sandbox.path().join("repository")).env("GIT_WORK_TREE", ROOT);
        git.env_remove("GIT_INDEX_FILE").args([
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.invalid",
        ]);
        Reply::of(git.args(words).current_dir(ROOT)).exits(0);
    };
    git(&["init"]);
    git(&["add", "--all"]);
    git(&["commit", "--no-gpg-sign", "--no-verify", "--message", "Copy"]);

    // With an empty folder for a registry, cargo stops once it has chosen the package.
    sandbox.write(
        "home/config.toml",
        "source.crates-io.replace-with = 'none'\nsource.none.directory = 'no-crates'",
    );
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args([
        "install",
        "--color=never",
        "--git",
        &format!("file://{}/repository", sandbox.path().display()),
    ]);
    Reply::of(cargo.env("CARGO_HOME", sandbox.path().join("home")).current_dir(sandbox.path()))
        .warns("Installing simcpu v");
}
