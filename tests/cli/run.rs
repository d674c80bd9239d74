use crate::sandbox::{DIVIDES, STUCK, Sandbox, claiming_sb};
use serde_json::Value;
use std::io::{BufRead, BufReader, Read};
use std::process::Stdio;

fn sum(list: &Value) -> u64 {
    list.as_array().unwrap().iter().map(|item| item["count"].as_u64().unwrap()).sum()
}

#[test]
fn the_headline_command_works_in_an_empty_folder() {
    let reply = Sandbox::new().run("run dekker.s --mem pso --iters 2e4").exits(0).fits();
    reply
        .warns("the bundled dekker.s")
        .prints("20,000 iterations · seed 1")
        .prints("2 of 2 allowed outcomes seen")
        .prints("VIOLATED Under pso, the claim can fail, and did in");
}

#[test]
fn the_output_does_not_depend_on_jobs_but_does_on_the_seed() {
    let sandbox = Sandbox::new();
    let json = |flags| sandbox.run(&format!("run sb.s --iters 30k --format json {flags}")).exits(0).out;
    assert_eq!(json("--jobs 1"), json("--jobs 3"));
    assert_ne!(json("--seed 1"), json("--seed 2"));
    let random = json("--seed RANDOM");
    assert_eq!(json(&format!("--seed {}", serde_json::from_str::<Value>(&random).unwrap()["seed"])), random);
}

#[test]
fn outcomes_faults_and_timeouts_add_up() {
    let sandbox = Sandbox::new().with("t.s", DIVIDES).with("stuck.s", STUCK);
    let result = sandbox.json("run t.s --iters 5000 --max-cycles 200");
    let parts = [sum(&result["outcomes"]), sum(&result["faults"]), result["timeouts"].as_u64().unwrap()];
    assert!(parts.iter().all(|&part| part > 0) && parts.iter().sum::<u64>() == 5000, "{parts:?}");
    let reply = sandbox.run("run stuck.s --iters 10 --max-cycles 1000").exits(0);
    reply.prints("✗ timeout │ 10 100%").prints("HANGS");
}

#[test]
fn unseen_outcomes_are_listed_with_a_bound() {
    let sandbox = Sandbox::new();
    sandbox
        .run("run sb.s --iters 1")
        .exits(0)
        .prints("0 unseen < 79.35%")
        .prints("1 of 4 allowed outcomes seen");
    assert_eq!(sandbox.json("run sb.s --iters 1")["outcomes"].as_array().unwrap().len(), 4);
}

#[test]
fn the_first_failure_comes_with_a_command_that_repeats_the_runs_flags() {
    let sandbox = Sandbox::new().with("my lock.s", claiming_sb());
    let line =
        "run 'my lock.s' --iters 1e4 --seed 7 --config stress --set buffer.depth=2 --init x=0 --jobs 2";
    let first = &sandbox.json(line)["outcomes"][0]["first_iteration"];
    sandbox.run(line).prints(&format!(
        "simcpu trace 'my lock.s' --iter {first} --mem tso --seed 7 --config=stress --set buffer.depth=2 --init x=0"
    ));
}

#[test]
fn a_cut_search_leaves_the_run_whole_and_unproved() {
    let sandbox = Sandbox::new();
    let line = "run dekker-pso.s --iters 1000 --max-states 5";
    sandbox.run(line).exits(0).prints("NOT SEEN").prints("That is no proof");
    assert_eq!(sandbox.json(line)["verdict"], "not-seen");
}

#[test]
fn any_number_of_locations_fits_80_columns() {
    for cores in [1, 3, 6, 12, 50] {
        let core = |core| format!("P{core}: ld [x], %o0\nld [x], %o1\nmov {core}, %l0\nst %l0, [x]\n");
        let program = format!(".data\nx: .word 0\n.text\n{}", (0..cores).map(core).collect::<String>());
        let sandbox = Sandbox::new().with("t.s", program);
        for command in ["run --iters 200", "run --iters 200 --mem all", "allowed", "allowed --mem all"] {
            let reply = sandbox.run(&format!("{command} t.s --max-states 500")).fits();
            assert!(matches!(reply.code, 0 | 3) && reply.out.lines().count() < 600, "{reply:?}");
        }
    }
}

#[test]
fn a_long_list_is_folded_without_losing_what_breaks_the_claim() {
    let loads: String = (0..6).map(|index| format!("P{}: ld [x], %o0\n", index + 1)).collect();
    let all_one: Vec<_> = (1..=6).map(|core| format!("{core}:%o0=1")).collect();
    let program = format!(
        "!@ ~exists {}\n.data\nx: .word 0\n.text\nP0: mov 1, %l0\nst %l0, [x]\n{loads}",
        all_one.join(" /\\ ")
    );
    let sandbox = Sandbox::new().with("t.s", program);
    sandbox.run("allowed t.s").prints("… and 44 more").prints("✗ 1 1 1 1 1 1");
    assert!(sandbox.run("allowed t.s --all").omits("more").out.lines().count() > 64);
}

#[test]
fn colour_adds_nothing_but_colour() {
    let sandbox = Sandbox::new();
    let [plain, coloured] =
        ["never", "always"].map(|when| sandbox.run(&format!("run sb.s -n 999 --color {when}")).out);
    assert_ne!(plain, coloured);
    assert_eq!(anstream::adapter::strip_str(&coloured).to_string(), plain);
}

#[test]
fn csv_has_one_header_and_counts_that_add_up() {
    let out = Sandbox::new().run("run sb.s mp.s --mem tso,pso --iters 1000 --format csv").exits(0).out;
    let mut reader = csv::Reader::from_reader(out.as_bytes());
    let count = reader.headers().unwrap().iter().position(|name| name == "count").unwrap();
    assert_eq!(reader.records().map(|row| row.unwrap()[count].parse::<u64>().unwrap()).sum::<u64>(), 4000);
}

#[test]
fn a_machine_comes_from_a_preset_a_file_or_a_flag() {
    let windows: Vec<_> = "\u{feff}base = 'stress'\r\n[buffer]\r\ndepth = 3\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let sandbox = Sandbox::new().with("m.toml", windows).with("bad.toml", "[buffer]\ndept = 3");
    let run = |flags| sandbox.json(&format!("run sb.s -n 500 {flags}"));
    assert_eq!(run("--config m.toml"), run("--config STRESS --set buffer.depth=3"));
    assert_ne!(run("--config m.toml"), run("--config stress"));
    sandbox.run("run sb.s --config bad.toml").exits(2).warns("did you mean `buffer.depth`");
    sandbox.run("run sb.s --config stres").exits(2).warns("did you mean `stress`");
}

#[test]
fn threads_say_that_they_cannot_be_repeated() {
    Sandbox::new()
        .run("run sb.s --engine threads --iters 200")
        .exits(0)
        .prints("cannot be repeated from the seed");
}

#[test]
fn bad_usage_names_its_cause() {
    for (line, cause) in [
        ("run sb.s --mem spec", "no timing"),
        ("run sb.s --mem tos", "did you mean `tso`"),
        ("run sb.s --iters 0", "from 1 to"),
        ("run sb.s --iters 1.5", "whole number"),
        ("run sb.s --shard 0/4", "from 1 to 4"),
        ("run sb.s --shard 1/2 --engine threads", "cannot go with"),
        ("run sb.s --shard 1/2 --seed random", "same seed"),
        ("run sb.s --set depth", "KEY=VALUE"),
        ("run sb.s --exists x=1 --forall x=1", "cannot be used with"),
        ("run sb.s --forall x=1 --forall y=1", "one condition"),
        ("run deker.s", "did you mean the bundled `dekker.s`"),
        ("run ./dekker.s", "no such file"),
    ] {
        assert_eq!(Sandbox::new().run(line).exits(2).warns(cause).out, "", "{line}");
    }
}

#[test]
fn a_closed_pipe_is_no_error_and_hides_no_violation() {
    let sandbox = Sandbox::new();
    let harmless = "!@ forall x=0\n.data\nx: .word 0\n.text\nP0: nop\n";
    (0..300).for_each(|index| sandbox.write(&format!("many/{index}.s"), harmless));
    sandbox.write("many/last.s", claiming_sb());
    for (job, code) in [("allowed", 0), ("allowed --check", 1), ("races", 0), ("races --check", 1)] {
        let mut command = sandbox.command(&format!("{job} many --format json"));
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        drop(child.stdout.take());
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(code), Vec::new()), "{job}");
    }
}

#[cfg(unix)]
#[test]
fn a_signal_prints_what_was_counted() {
    for signal in ["INT", "TERM"] {
        let sandbox = Sandbox::new();
        let mut command = sandbox.command("run absent.s sb.s --iters 1e13 --shard 1/2");
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // The first file's error shows that signals are caught by now.
        let mut errors = BufReader::new(child.stderr.take().unwrap());
        errors.read_line(&mut String::new()).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(500));
        std::process::Command::new("sh")
            .args(["-c", &format!("kill -{signal} {}", child.id())])
            .status()
            .unwrap();
        let mut out = String::new();
        child.stdout.take().unwrap().read_to_string(&mut out).unwrap();
        assert_eq!(child.wait().unwrap().code(), Some(130));
        let result: Value = serde_json::from_str(&out).unwrap();
        assert_eq!(result["interrupted"], true);
        assert_eq!(result["iterations"], sum(&result["outcomes"]));
        sandbox.with("1.json", out).run("merge 1.json").exits(2).warns("shard 1/2 was interrupted");
    }
}

#[cfg(unix)]
#[test]
#[ignore = "needs script, from util-linux"]
fn ctrl_c_is_echoed_where_it_cannot_wrap_the_progress_line() {
    use std::io::Write;
    let sandbox = Sandbox::new().with("t.s", claiming_sb());
    let mut script = std::process::Command::new("script");
    script.args([
        "-qec",
        r#"stty cols 60 rows 24; exec "$SIMCPU" run t.s --iters 1e13 --jobs 1"#,
        "/dev/null",
    ]);
    script.env("SIMCPU", crate::sandbox::SIMCPU).env("TERM", "xterm").current_dir(sandbox.path());
    let mut child = script.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut terminal, mut shown) = (BufReader::new(child.stdout.take().unwrap()), Vec::new());
    while !shown.windows(5).any(|text| text == b" left")
        && terminal.read_until(b'\r', &mut shown).unwrap() > 0
    {}
    child.stdin.as_mut().unwrap().write_all(b"\x03").unwrap();
    terminal.read_to_end(&mut shown).unwrap();
    let shown = String::from_utf8_lossy(&shown);
    assert_eq!(child.wait().unwrap().code(), Some(130), "{shown:?}");
    // The echo can come at any moment, so every line that is drawn must have room for it.
    let (drawn, report) = shown.rsplit_once("\r\x1b[2K").unwrap();
    let (report, drawn) = (report.replace("^C", ""), drawn.replace("^C", ""));
    let lines: Vec<_> = drawn.split('\r').map(|line| line.trim_start_matches("\x1b[2K")).collect();
    assert!(lines.iter().any(|line| line.contains(" left")), "{shown:?}");
    assert!(lines.iter().all(|line| line.chars().count() + "^C".len() <= 60), "{shown:?}");
    assert!(report.contains("VIOLATED") && !report.contains(" left"), "{shown:?}");
}
