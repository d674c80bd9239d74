use crate::sandbox::{SB, Sandbox, claiming_sb};

fn suite() -> Sandbox {
    let sandbox = Sandbox::new().with("suite/inner/z.s", SB).with("suite/notes.txt", "not a program");
    (0..40).for_each(|index| sandbox.write(&format!("suite/t{index:02}.s"), claiming_sb()));
    sandbox
}

#[test]
fn a_folder_comes_out_in_order_whatever_the_jobs() {
    let sandbox = suite();
    let reply = sandbox.run("run suite --iters 50 --format json --jobs 4").exits(0);
    let names: Vec<_> =
        reply.objects().iter().map(|object| object["program"].as_str().unwrap().to_owned()).collect();
    assert!(names.len() == 41 && names[0] == "z" && names[1..].is_sorted(), "{names:?}");
    assert_eq!(sandbox.run("run suite --iters 50 --format json --jobs 1").out, reply.out);
}

#[test]
fn a_folder_is_a_table_of_programs_by_models() {
    let reply = suite().run("allowed suite --mem sc,tso").exits(0).fits();
    reply.prints("t07.s proved VIOLATED").prints("sc 40 proved · 1 no claim").prints("tso 40 VIOLATED");
    suite().run("allowed suite --mem all").exits(0).fits().prints("t07.s ok FAIL");
}

#[test]
fn one_bad_file_does_not_stop_the_rest() {
    let reply = suite().with("suite/t20.s", "P0: membr #StoreLoad\n").run("allowed suite").exits(2);
    reply.warns("t20.s:1").prints("t39.s").prints("1 of 41 files gave no result");
}

#[test]
fn a_check_of_a_folder_needs_a_claim_somewhere() {
    let sandbox = suite().with("empty/readme.txt", "");
    sandbox.run("allowed suite --mem sc --check").exits(0);
    sandbox.run("allowed suite/inner --check").exits(2).warns("nothing to check");
    sandbox.run("allowed empty").exits(2).warns("has no .s, .c, .litmus or .while file");
}
