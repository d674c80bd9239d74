use crate::sandbox::Sandbox;

#[test]
fn a_printed_example_or_preset_is_the_built_in_one() {
    let sandbox = Sandbox::new();
    sandbox.write("mine.s", sandbox.run("examples dekker").exits(0).out);
    sandbox.write("mine.toml", sandbox.run("configs stress").exits(0).out);
    let outcomes = |line| sandbox.json(line)["outcomes"].clone();
    assert_eq!(
        outcomes("run mine.s --config mine.toml -n 300"),
        outcomes("run dekker.s --config stress -n 300")
    );
}

#[test]
fn a_file_of_ones_own_comes_before_a_bundled_one() {
    let sandbox = Sandbox::new().with("dekker.s", "P0: nop\n");
    assert_eq!(sandbox.run("allowed dekker.s").exits(0).prints("1 core").err, "");
}

#[test]
fn the_lists_fit_the_page() {
    for (command, entry) in
        [("examples", "peterson.s"), ("models", "Total store order"), ("configs", "ultrasparc-t1")]
    {
        Sandbox::new().run(command).exits(0).fits().prints(entry);
    }
}

#[test]
fn completions_and_man_pages_know_the_flags() {
    let sandbox = Sandbox::new();
    sandbox.run("completions bash").exits(0).prints("--max-cycles").prints("ibm370");
    sandbox.run("man run").exits(0).prints(".TH simcpu-run").prints("\\-\\-iters");
    sandbox.run("man --output man1").exits(0);
    assert!(sandbox.path().join("man1/simcpu-merge.1").is_file());
    sandbox.run("--version").exits(0).prints(env!("CARGO_PKG_VERSION"));
}
