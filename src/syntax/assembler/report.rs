//! Collects the errors and warnings of every pass.

use crate::syntax::Source;
use crate::syntax::diagnostic::{Diagnostic, Diagnostics};

/// The errors and warnings found so far.
pub struct Report<'a> {
    pub source: &'a Source,
    pub diagnostics: Diagnostics,
}

impl Report<'_> {
    pub fn add(&mut self, diagnostic: Diagnostic) {
        self.diagnostics.push(&self.source.path, &self.source.text, diagnostic);
    }
}
