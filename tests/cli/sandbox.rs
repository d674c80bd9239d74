//! A scratch folder to run `simcpu` in, and programs that several tests use.

use serde_json::Value;
use std::path::Path;
use std::process::Command;

pub const SIMCPU: &str = env!("CARGO_BIN_EXE_simcpu");

/// Store buffering, without a condition.
pub const SB: &str = "\
        .data
x:      .word 0
y:      .word 0
        .text
P0:     mov 1, %l0
        st %l0, [x]
        ld [y], %o0
P1:     mov 1, %l0
        st %l0, [y]
        ld [x], %o0
";

pub const BOTH_MISS: &str = "0:%o0=0 /\\ 1:%o0=0";

/// Core 0 waits for a store that never comes.
pub const STUCK: &str = "!@ forall x=0\n.data\nx: .word 0\n.text\nP0: ld [x], %o0\nbrz %o0, P0\nnop\n";

/// Core 1 divides by what it loads, which may still be 0.
pub const DIVIDES: &str = "!@ forall x=1\n.data\nx: .word 0\n.text\nP0: mov 1, %l0\nst %l0, [x]\nP1: ld [x], %o0\nudivx %o0, %o0, %o1\n";

/// Store buffering, with the claim that `sc` keeps and `tso` breaks.
pub fn claiming_sb() -> String {
    format!("!@ ~exists {BOTH_MISS}\n{SB}")
}

pub struct Sandbox(tempfile::TempDir);

#[derive(Debug)]
pub struct Reply {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        self.write(name, content);
        self
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name)).unwrap()
    }

    /// `simcpu` with the words of `line`, split as a shell would.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(SIMCPU);
        command.args(shlex::split(line).unwrap()).current_dir(self.path()).env_remove("CLICOLOR_FORCE");
        command
    }

    pub fn run(&self, line: &str) -> Reply {
        Reply::of(&mut self.command(line))
    }

    /// The one object that a job prints, which must succeed.
    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --format json")).exits(0).out).unwrap()
    }
}

/// Whether `text` has the words of `phrase`, however they are wrapped.
fn says(text: &str, phrase: &str) -> bool {
    let flat = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    flat(text).contains(&flat(phrase))
}

impl Reply {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code().unwrap(), out: text(output.stdout), err: text(output.stderr) }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "\n{}\n{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn prints(self, phrase: &str) -> Self {
        assert!(says(&self.out, phrase), "no `{phrase}` in\n{}", self.out);
        self
    }

    #[track_caller]
    pub fn omits(self, phrase: &str) -> Self {
        assert!(!says(&self.out, phrase), "`{phrase}` in\n{}", self.out);
        self
    }

    #[track_caller]
    pub fn warns(self, phrase: &str) -> Self {
        assert!(says(&self.err, phrase), "no `{phrase}` in\n{}", self.err);
        self
    }

    #[track_caller]
    pub fn fits(self) -> Self {
        let is_command = |line: &str| line.starts_with("  simcpu ");
        for line in self.out.lines().filter(|line| !is_command(line)) {
            assert!(line.chars().count() <= 80, "too wide: {line}\n{}", self.out);
        }
        self
    }

    pub fn objects(&self) -> Vec<Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}
