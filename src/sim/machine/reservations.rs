//! The reservations of RISC-V's `lr`, which decide whether an `sc` succeeds.

use crate::program::{Access, Address, CoreId};

#[derive(Debug, Default)]
pub struct Reservations {
    /// What each core's latest `lr` names. This follows program order, where `held` follows memory order.
    latest: Vec<(CoreId, Address)>,
    /// The `lr`s that are performed, and whose bytes no other core has written since.
    held: Vec<(CoreId, Access)>,
}

impl Reservations {
    #[inline]
    pub fn clear(&mut self) {
        self.latest.clear();
        self.held.clear();
    }

    pub fn issue(&mut self, core: CoreId, load: &Access) {
        self.latest.retain(|it| it.0 != core);
        self.latest.push((core, load.address()));
    }

    /// Whether an `sc` that is issued now has the address of the `lr` that it pairs with.
    pub fn pairs(&self, core: CoreId, store: &Access) -> bool {
        self.latest.contains(&(core, store.address()))
    }

    pub fn reserve(&mut self, core: CoreId, load: &Access) {
        if !self.holds(core, load) {
            self.held.push((core, *load));
        }
    }

    pub fn holds(&self, core: CoreId, store: &Access) -> bool {
        self.held.iter().any(|(holder, load)| *holder == core && load.address() == store.address())
    }

    pub fn note_write(&mut self, writer: CoreId, store: &Access) {
        self.held.retain(|(holder, load)| *holder == writer || !load.overlaps(store));
    }
}
