//! The teaching set in `isa/programs`, built into the binary.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Example {
    /// The file name, with its extension.
    pub name: &'static str,
    pub text: &'static str,
    /// For a C program, what [`COMPILE`] makes of it, so that it runs without a compiler.
    pub assembly: Option<&'static str>,
}

impl Example {
    /// The first comment line, of at most 60 characters.
    pub fn summary(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches(['!', '/', ' '])
    }
}

macro_rules! embed {
    ($($name:literal),* $(,)?) => {
        &[$(Example { name: $name, text: include_str!(concat!("../../isa/programs/", $name)), assembly: None }),*]
    };
}

macro_rules! embed_c {
    ($($stem:literal),*) => {
        &[$(Example {
            name: concat!($stem, ".c"),
            text: include_str!(concat!("../../isa/programs/c/", $stem, ".c")),
            assembly: Some(include_str!(concat!("../../isa/programs/c/", $stem, ".s"))),
        }),*]
    };
}

/// The command that made the assembly of [`IN_C`].
pub const COMPILE: &str = "sparc64-linux-gnu-gcc -S -O2 -g1 -mmemory-model=rmo -fno-pie";

/// Programs with `main`.
pub const IN_C: &[Example] = embed_c!["publish", "transfer", "mailbox"];

/// The programs in assembly: locks first, then litmus tests, each followed by its variants.
pub const ALL: &[Example] = embed![
    "dekker.s",
    "dekker-tso.s",
    "dekker-pso.s",
    "peterson.s",
    "peterson-tso.s",
    "peterson-pso.s",
    "spinlock.s",
    "spinlock-rmo.s",
    "sb.s",
    "sb+sls.s",
    "sb+rfis.s",
    "sb+swaps.s",
    "mp.s",
    "mp+ss.s",
    "mp+ss+ll.s",
    "mp+ss+addr.s",
    "mp+ss+ctrl.s",
    "lb.s",
    "thin-air.s",
    "r.s",
    "s.s",
    "2+2w.s",
    "corr.s",
    "wrc.s",
    "rwc.s",
    "iriw.s",
    "iriw-paired+lls.s",
];

/// Programs for studies of timing, which go through the C preprocessor. They are too long to search.
pub const BENCHMARKS: &[Example] = embed!["locks.S"];

/// Programs that never end.
pub const ENDLESS: &[Example] = embed!["dekker-endless.s"];

/// The examples of the papers behind the models, in their own language.
pub const WHILE: &[Example] = embed![
    "dekker.while",
    "peterson.while",
    "sb.while",
    "mp.while",
    "iriw.while",
    "iriw-spawn.while",
    "publish.while",
    "thin-air.while",
];

/// Every program that the command line knows by name.
pub fn bundled() -> impl Iterator<Item = &'static Example> + Clone {
    ALL.iter().chain(IN_C).chain(ENDLESS).chain(BENCHMARKS).chain(WHILE)
}
