//! What a RISC-V access says beyond its address and its value.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Annotation {
    /// `.aq`
    pub acquires: bool,
    /// `.rl`
    pub releases: bool,
    /// An `lr` or an `sc`.
    pub is_exclusive: bool,
    /// An AMO, `lr` or `sc` that has either suffix. On a plain load or store, a suffix is only RCpc.
    pub is_rcsc: bool,
}

impl Annotation {
    /// Whether this access stays before a later one, by rules 5 to 7 of RVWMO.
    #[inline(always)]
    pub const fn orders(self, later: Self) -> bool {
        self.acquires || later.releases || (self.is_rcsc && later.is_rcsc)
    }
}
