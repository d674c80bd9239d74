//! Notices a program that takes its machine to be little-endian.

use super::{Compiler, Job};
use crate::cli::console::Remarks;
use std::path::Path;

impl Compiler {
    pub(super) fn check_byte_order(&self, job: &Job, c_text: &str, remarks: &mut Remarks) {
        let may_define =
            |text: &str| text.contains("ENDIAN") || text.contains("include \"") || text.starts_with("-I");
        if !(may_define(c_text) || self.cflags.iter().any(|flag| may_define(flag))) {
            return;
        }
        let Ok(output) = job.run([Path::new("-E"), Path::new("-dD"), Path::new("-w"), job.file]) else {
            return;
        };
        if let Some(name) = little_endian_macro(&String::from_utf8_lossy(&output.stdout)) {
            remarks.warning(&format!(
                "{} defines `{name}`, but SPARC is big-endian, so it may fail here and be right on its own machine",
                job.file.display()
            ));
        }
    }
}

/// A macro for little-endian machines that the user's own files or flags define, unless they also define
/// one for big-endian machines. `preprocessed` has the definitions and the line markers.
fn little_endian_macro(preprocessed: &str) -> Option<&str> {
    let (mut is_users, mut names) = (false, Vec::new());
    for line in preprocessed.lines() {
        if let Some(definition) = line.strip_prefix("#define ") {
            names.extend(definition.split([' ', '(']).next().filter(|_| is_users));
        } else if let Some((file, flags)) = line.strip_prefix("# ").and_then(|marker| marker.rsplit_once('"'))
        {
            // The flag 3 marks a system header.
            is_users = !file.ends_with("<built-in>") && !flags.contains('3');
        }
    }
    let has = |order| names.iter().copied().find(|name| name.trim_start_matches('_').starts_with(order));
    has("LITTLE_ENDIAN").filter(|_| has("BIG_ENDIAN").is_none())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_users_own_one_sided_definition_counts() {
        let system = "# 1 \"/usr/include/endian.h\" 1 3 4\n#define __LITTLE_ENDIAN 1234\n# 2 \"a.c\" 2\n";
        assert_eq!(little_endian_macro(system), None);
        let own = format!("{system}#define __LITTLE_ENDIAN__ 1\n");
        assert_eq!(little_endian_macro(&own), Some("__LITTLE_ENDIAN__"));
        assert_eq!(little_endian_macro(&format!("{own}#define BIG_ENDIAN 4321\n")), None);
    }
}
