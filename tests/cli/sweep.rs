use crate::sandbox::Sandbox;
use serde_json::json;

#[test]
fn each_point_is_the_run_with_that_setting() {
    let sandbox = Sandbox::new();
    let sweep = sandbox.json("sweep sb.s --iters 5000 --vary buffer.delay=0..100:50 --vary cache.miss=20,80");
    let points = sweep["points"].as_array().unwrap();
    assert_eq!((points.len(), &points[3]["set"]), (6, &json!({"buffer.delay": 50, "cache.miss": 80})));
    let run = sandbox.json("run sb.s --iters 5000 --set buffer.delay=50,cache.miss=80");
    assert_eq!([&points[3]["weak"], &points[3]["cycles"]], [&run["outcomes"][0]["count"], &run["cycles"]]);
    assert!(points[5]["weak"].as_u64() > points[1]["weak"].as_u64());
}

#[test]
fn text_and_csv_have_a_row_for_each_point() {
    let sandbox = Sandbox::new();
    let line = "sweep dekker.s --mem pso --iters 500 --vary buffer.depth=1..8:x2 --vary cache.miss=20,80";
    sandbox.run(line).exits(0).fits().prints("buffer.depth cache.miss").prints("VIOLATED");
    let out = sandbox.run(&format!("{line} --format csv")).exits(0).out;
    assert_eq!(csv::Reader::from_reader(out.as_bytes()).records().map(Result::unwrap).count(), 8);
}

#[test]
fn a_bad_point_is_refused_before_any_runs() {
    for (vary, cause) in [
        ("buffer.depth=1,0", "from 1 to 256"),
        ("buffer.dept=1", "did you mean"),
        ("cache.miss=1..1e9", "limit of 4096 points"),
        ("cache.miss=1 --vary cache.miss=2", "twice"),
    ] {
        assert_eq!(Sandbox::new().run(&format!("sweep sb.s --vary {vary}")).exits(2).warns(cause).out, "");
    }
}
