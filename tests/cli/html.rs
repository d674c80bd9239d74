//! `--html`, as far as it can be judged without a browser.

use crate::sandbox::{Sandbox, claiming_sb};

const JOBS: [&str; 5] = [
    "run --iters 1000",
    "allowed --mem sc,tso",
    "trace",
    "fence --iters 1000",
    "sweep --iters 100 --vary buffer.depth=1,2",
];

fn page(sandbox: &Sandbox, job: &str) -> String {
    sandbox.run(&format!("{job} --html page.html")).exits(0);
    sandbox.read("page.html")
}

#[test]
fn a_users_text_stays_text() {
    let name = "<u onload=\"x\">&amp;\x1b.s";
    let text = claiming_sb().replace("[x]\n", "[x] ! </script><!--<u>\u{202e}\n");
    let sandbox = Sandbox::new().with(name, text);
    for job in JOBS {
        let page = page(&sandbox, &format!("{job} '{name}'"));
        assert!(
            page.contains("&lt;u onload=&quot;x&quot;&gt;&amp;amp;") && page.contains("&lt;/script&gt;"),
            "{job}"
        );
        for raw in ["<u>", "<u ", "<!--", "\x1b", "\u{202e}", "://"] {
            assert!(!page.contains(raw), "{job}: {raw}");
        }
    }
}

#[test]
fn the_command_in_a_page_gives_that_page_again() {
    let sandbox = Sandbox::new().with("sb.s", claiming_sb());
    for job in JOBS {
        let machine = if job.starts_with("allowed") { "" } else { "--seed random --set buffer.delay=9" };
        let first = page(&sandbox, &format!("{job} sb.s --observe x --max-states 900 {machine}"));
        let (_, rest) = first.rsplit_once("<code>simcpu ").unwrap();
        assert!(page(&sandbox, rest.split_once('<').unwrap().0) == first, "{job}");
    }
}

#[test]
fn thousands_of_outcomes_make_a_small_page_that_keeps_the_violation() {
    // A reader sees each of twelve stores, or not.
    let each = |line: &dyn Fn(usize) -> String| (0..12).map(line).collect::<String>();
    let register = |at: usize| format!("%{}{}", ["l", "i"][at / 6], at % 6);
    let text = format!(
        "!@ ~exists true{}\n.data\n{}.text\nP0: mov 1, %l0\n{}P1:\n{}",
        each(&|at| format!(" /\\ 1:{}={}", register(at), at % 2)),
        each(&|at| format!("x{at}: .word 0\n")),
        each(&|at| format!("st %l0, [x{at}]\n")),
        each(&|at| format!("ld [x{at}], {}\n", register(at))),
    );
    let sandbox = Sandbox::new().with("wide.s", text);
    let page = page(&sandbox, "allowed wide.s");
    assert!(page.contains("4,048 more outcomes") && page.contains("which breaks the claim"));
    assert!(page.len() < 2 << 20, "{} bytes", page.len());
}

#[test]
fn a_page_that_cannot_be_written_is_refused_before_the_work() {
    let sandbox = Sandbox::new().with("sb.s", claiming_sb());
    for job in JOBS {
        for (output, cause) in
            [("sb.s", "the program itself"), ("absent/page.html", "no such file"), (".", "a folder")]
        {
            assert_eq!(sandbox.run(&format!("{job} sb.s --html {output}")).exits(2).warns(cause).out, "");
        }
    }
    sandbox.run("run sb.s sb.s --html page.html").exits(2).warns("one program");
    assert_eq!(sandbox.read("sb.s"), claiming_sb());
}
