//! The words in which reports on a `.while` program differ from those on assembly.

use super::shortened;
use crate::analysis::Subject;
use crate::model::Event;
use crate::program::{Dialect, Fence, Role};
use crate::syntax::{Site, fence_statements, statement_at};

impl Subject {
    pub fn is_while(&self) -> bool {
        self.program.dialect == Dialect::While
    }

    /// What runs the code: `core`, or `thread`.
    pub fn agent(&self) -> &'static str {
        if self.is_while() { "thread" } else { "core" }
    }

    /// `membar #StoreLoad`, or `fence wr`.
    pub fn barrier(&self, mask: Fence) -> String {
        if self.is_while() || self.program.is_riscv() { self.mask(mask) } else { format!("membar {mask}") }
    }

    /// `#StoreLoad`, or `fence wr`.
    pub fn mask(&self, mask: Fence) -> String {
        match &self.program {
            program if program.is_riscv() => crate::syntax::riscv_fence(mask),
            _ if self.is_while() => fence_statements(mask),
            _ => mask.to_string(),
        }
    }

    /// What one of the accesses behind a lock, a `||`, a `spawn` or a `ref` does, to follow "thread 1's".
    pub fn synchronisation(&self, event: &Event) -> String {
        let object = self.program.address_name(event.access.address());
        match event.access.role {
            Role::Acquire => format!("taking of {object}"),
            Role::Unlock => format!("freeing of {object}"),
            Role::NewCell => format!("making of {object}"),
            Role::Begin => "start".into(),
            Role::Rejoin => format!("wait for the {object}"),
            _ if object.starts_with("end of ") => "end".into(),
            _ if object.starts_with("start of ") => object,
            _ => format!("hand-over of {object}"),
        }
    }

    /// ``After `x := 1` on line 3``, for a site in a `.while` program.
    pub fn beside_statement(&self, site: Site) -> Option<String> {
        const LONGEST: usize = 40;
        let (statement, side) =
            (statement_at(&self.program, site)?, if site.after_label { "Before" } else { "After" });
        Some(format!("{side} `{}` on line {}", shortened(&statement, LONGEST), site.line))
    }
}
