//! The names that have a meaning of their own: the words of `!@` lines, and the entry labels of cores.

pub const WORDS: [&str; 17] = [
    "exists",
    "forall",
    "~exists",
    "observe",
    "init",
    "cores",
    "setup",
    "final",
    "at",
    "begin",
    "end",
    "endless",
    "unreachable",
    "exclusive",
    "progress",
    "no-starvation",
    "terminates",
];

pub const EXTERN_C: &str = "this is C++: declare each entry function `extern \"C\"`";

/// The core that a name such as `P1`, `p1`, `P01` or `P_1` stands for.
pub fn loose_number(name: &str) -> Option<usize> {
    let digits = name.strip_prefix(['P', 'p'])?.trim_start_matches('_');
    digits.parse().ok()
}

/// [`loose_number`] for a C++ function, such as `_Z2P1v`, or `_ZL2P1v` if it is static.
pub fn mangled_number(name: &str) -> Option<usize> {
    let (length, rest) = name.strip_prefix("_Z")?.trim_start_matches('L').split_at_checked(1)?;
    loose_number(rest.get(..length.parse().ok()?)?)
}
