//! Moves what the assembler says of a compiler's output to the C that the user wrote.

use super::Diagnostics;
use crate::program::Line;
use std::collections::BTreeSet;

/// The symbol that holds the address of `name` in compiled C, so that the optimiser leaves it alone.
pub fn kept_symbol(name: &str) -> String {
    format!("__kept_{name}")
}

/// The symbols that other files could use, which the compiler therefore left as they were written.
pub fn global_names(assembly: &str) -> BTreeSet<&str> {
    let declared = |directives: &[&str]| -> BTreeSet<&str> {
        let operands = assembly.lines().filter_map(|line| {
            let (directive, operands) = line.trim().split_once(char::is_whitespace)?;
            let count = if directive.starts_with(".comm") { 1 } else { usize::MAX };
            let names = operands.split(',').filter_map(|name| name.split_whitespace().next()).take(count);
            directives.contains(&directive).then_some(names)
        });
        operands.flatten().collect()
    };
    &declared(&[".global", ".globl", ".weak", ".common", ".comm"]) - &declared(&[".local"])
}

/// For each line of `assembly`, the line of the main C file that the last `.loc` named. It reads
/// the text alone, since assembly with errors gives no program.
fn c_lines(assembly: &str) -> Vec<Option<Line>> {
    let (mut main, mut numbers, mut current) = (None, Vec::new(), None);
    let line = |text: &str| {
        match text.split_whitespace().take(3).collect::<Vec<_>>()[..] {
            [".file", number, ..] => {
                if number.starts_with('"') {
                    numbers.clear();
                }
                let name = text.rsplit('"').nth(1).and_then(|path| path.rsplit(['/', '\\']).next());
                if *main.get_or_insert(name.map(str::to_owned)) == name.map(str::to_owned) {
                    numbers.push(number.to_owned());
                }
            }
            [".loc", file, line] if numbers.iter().any(|number| number == file) => {
                current = line.parse().ok().filter(|&line| line > 0).map(Line).or(current);
            }
            [".size" | ".cfi_endproc", ..] => current = None,
            _ => {}
        }
        current
    };
    assembly.lines().map(line).collect()
}

/// Points each of `diagnostics`, which are about `assembly`, into the C file at `path` if it can.
pub fn point_into_c(diagnostics: &mut Diagnostics, path: &str, assembly: &str, c_text: &str) {
    if diagnostics.is_empty() {
        return;
    }
    let lines = c_lines(assembly);
    diagnostics.relocate(path, c_text, |line, statement| {
        // A `!@` line is quoted in the C, unless it needed escapes.
        if statement.starts_with("!@") {
            return c_text.find(statement).map(|start| start..start + statement.len());
        }
        let Line(c_line) = (*lines.get(line - 1)?)?;
        let start: usize = c_text.split_inclusive('\n').take(c_line as usize - 1).map(str::len).sum();
        let text = c_text[start..].lines().next()?;
        Some(start + text.len() - text.trim_start().len()..start + text.len())
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::syntax::{Source, parse};

    #[test]
    fn errors_name_lines_of_the_c_file() {
        let c_text = "asm(\"!@ forall cuont=1\");\nvoid P0(void) {\n  d *= 2;\n}\n";
        let errors = |body: &str| {
            let assembly =
                format!(".file \"t.c\"\n.common count,4,4\n.file 1 \"t.c\"\nP0:\n.loc 1 3 5\n{body}\n");
            let mut errors = parse(&Source::new("t.c", &assembly)).unwrap_err();
            point_into_c(&mut errors, "t.c", &assembly, c_text);
            errors.render(false)
        };
        for (body, place) in [
            ("faddd %f0, %f0, %f0", "t.c:3:3"),
            ("nop\n\t!@ forall cuont=1", "t.c:1:16"),
            (".size P0, 0\n.frob", "t.c (assembly):7"),
        ] {
            assert!(errors(body).contains(place), "{}", errors(body));
        }
    }
}
