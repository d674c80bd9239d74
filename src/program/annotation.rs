//! What a RISC-V access says beyond its address and its value.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Annotation {
    /// `.aq`
    pub acquires: bool,
    /// `.rl`
    pub releases: bool,
    /// An `lr` or an `sc`.
    pub is_exclusive: bool,
}
