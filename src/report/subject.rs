//! How reports point into a program, and how they name it in a command.

use super::{printable, shortened};
use crate::analysis::Subject;
use crate::program::{Dialect, Line, Outcome, Pc, SourceFrame, Value};
use crate::syntax::{Source, single_spaced};

impl Subject {
    /// Where in the C an instruction comes from, and then the inlined calls around it.
    pub fn frames(&self, pc: Pc) -> &[SourceFrame] {
        self.telling_frames(self.program.source_map.frames(pc))
    }

    /// What the user wrote at [`Subject::line`].
    pub fn statement(&self, pc: Pc) -> &str {
        let in_c = self.frames(pc).first().and_then(|frame| self.c_line(frame));
        in_c.unwrap_or(&self.program.origin(pc).statement).trim()
    }

    /// What the file that was given has at [`Program::line`](crate::program::Program::line).
    pub fn statement_in_file(&self, pc: Pc) -> &str {
        let origin = self.program.origin(pc);
        let c_line = |Line(line)| self.compiled.as_ref()?.c_text.lines().nth(line.checked_sub(1)? as usize);
        origin.c_line.and_then(c_line).unwrap_or(&origin.statement).trim()
    }

    /// [`Subject::statement`] with single spaces.
    pub fn spaced_statement(&self, pc: Pc) -> String {
        single_spaced(self.statement(pc))
    }

    /// Whether reports speak of C, so that a line of assembly must be marked as one.
    pub fn speaks_c(&self) -> bool {
        self.program.dialect == Dialect::CompiledC || !self.program.source_map.files.is_empty()
    }

    /// `lock.h:5`
    pub fn file_and_line(&self, frame: &SourceFrame) -> String {
        format!("{}:{}", self.program.source_map.short_name(&frame.file), frame.line)
    }

    /// `lock.h:5` in C, `line 12` in assembly, and `assembly line 12` where compiled code has no line of C.
    pub fn line(&self, pc: Pc) -> String {
        self.line_of(self.frames(pc), self.program.origin(pc).line)
    }

    /// [`Subject::line`] for an instruction with these frames on this line of the assembly.
    pub fn line_of(&self, frames: &[SourceFrame], line: Line) -> String {
        match self.telling_frames(frames).first() {
            Some(frame) => self.file_and_line(frame),
            None => format!("{}line {line}", if self.speaks_c() { "assembly " } else { "" }),
        }
    }

    /// [`Subject::line`] for a narrow column: `lock.h:5`, `12` or `asm:12`.
    pub fn brief_line(&self, pc: Pc) -> String {
        match self.frames(pc).first() {
            Some(frame) => self.file_and_line(frame),
            None => format!("{}{}", if self.speaks_c() { "asm:" } else { "" }, self.program.origin(pc).line),
        }
    }

    /// `in unlock, called from main.c:8`, for code that was inlined.
    pub fn calls(&self, frames: &[SourceFrame]) -> Option<String> {
        const NAMED: usize = 4;
        let (inner, outer) =
            self.telling_frames(frames).split_first().filter(|(_, outer)| !outer.is_empty())?;
        let mut sites: Vec<_> = outer.iter().map(|frame| self.file_and_line(frame)).collect();
        if sites.len() > NAMED {
            sites.splice(NAMED - 2..sites.len() - 1, ["…".into()]);
        }
        let function = inner.function.as_ref().map_or(String::new(), |name| format!("in {name}, "));
        Some(format!("{function}called from {}", sites.join(", from ")))
    }

    /// ``line 12 (`ld [x], %o0`)``, or ``lock.h:5 (`*l = 0;`, in unlock, called from main.c:8)``
    pub fn place(&self, pc: Pc) -> String {
        let longest = if self.speaks_c() { 100 } else { 60 };
        if self.program.origin(pc).line == Line(0) {
            return "the built-in runtime".into();
        }
        let calls = self.calls(self.frames(pc)).map_or(String::new(), |calls| format!(", {calls}"));
        format!("{} (`{}`{calls})", self.line(pc), shortened(&self.spaced_statement(pc), longest))
    }

    /// Each location of an outcome with its value, as C would write them.
    pub fn c_state(&self, outcome: &Outcome) -> Vec<(String, Value)> {
        (0..self.program.observed).map(|index| self.program.observation(outcome, index)).collect()
    }

    /// `x=1 0:%o0=0`
    pub fn state(&self, outcome: &Outcome) -> String {
        let pairs: Vec<_> =
            self.c_state(outcome).iter().map(|(name, value)| format!("{name}={value}")).collect();
        pairs.join(" ")
    }

    /// A `simcpu` command on this program, ready to paste into a shell.
    pub fn command(&self, name: &str, flags: impl IntoIterator<Item = String>) -> String {
        let path = self.source.path_bytes.as_deref().unwrap_or(self.source.path.as_bytes());
        let folder: &[u8] = if path.len() > 1 && path.starts_with(b"-") { b"./" } else { b"" };
        let mut words = Vec::from_iter(flags);
        let mut add = |flag: &str, value: &str| match value.starts_with('-') {
            true => words.push(format!("{flag}={value}")),
            false => words.extend([flag.into(), value.into()]),
        };
        let overrides = &self.source.overrides;
        if let Some((_, flag, condition)) = overrides.flagged_claim() {
            add(flag, condition);
        }
        overrides.observe.iter().for_each(|location| add("--observe", location));
        overrides.init.iter().for_each(|value| add("--init", value));
        if !overrides.cores.is_empty() {
            add("--cores", &overrides.cores.join(","));
        }
        overrides.setup.iter().for_each(|label| add("--setup", label));
        overrides.finale.iter().for_each(|label| add("--final", label));
        overrides.threads.iter().for_each(|most| add("--max-threads", &most.to_string()));
        for (kind, text) in overrides.properties.iter().filter(|(_, text)| !text.is_empty()) {
            add(kind.flag(), text);
        }
        words.extend(overrides.spurious_wakeups.then(|| "--spurious-wakeups".into()));
        let bare =
            overrides.properties.iter().filter(|(_, text)| text.is_empty()).map(|(kind, _)| kind.flag());
        words.extend(bare.chain(overrides.endless.then_some("--endless")).map(String::from));
        words.extend(self.compiled.iter().flat_map(|compiled| compiled.flags.clone()));
        let preprocessing = self.source.preprocessing.iter().filter(|it| !it.flags.is_empty());
        words.extend(preprocessing.map(|it| format!("--cflags={}", shell_words(&it.flags))));
        let mut command = vec!["simcpu".into(), name.into(), printable_word(&[folder, path].concat())];
        if self.is_while() && self.source.path == Source::INLINE {
            command.splice(2.., ["-e".into(), printable_lines(&self.source.text)]);
        }
        command.extend(words.iter().map(|word| printable_word(word.as_bytes())));
        command.join(" ")
    }
}

/// Quotes a program for a shell. Several lines stay readable, as `$'local a\na := x'`.
fn printable_lines(text: &str) -> String {
    let escaped = text.replace('\\', "\\\\").replace('\'', "\\'").replace('\n', "\\n");
    match text.contains('\n') && printable(&escaped) == escaped {
        true => format!("$'{escaped}'"),
        false => printable_word(text.as_bytes()),
    }
}

/// Quotes `word` for a shell in a way that survives printing: a word with a control character, or
/// that is not UTF-8, is spelled in octal for `printf`.
fn printable_word(word: &[u8]) -> String {
    if let Some(text) = str::from_utf8(word).ok().filter(|&text| printable(text) == text) {
        return shell_words(&[text.into()]);
    }
    let spelled = |(index, &byte): (usize, &u8)| {
        let is_option = index == 0 && byte == b'-';
        let is_plain = byte.is_ascii_alphanumeric() || b" _-+./:@,=".contains(&byte);
        if is_plain && !is_option { char::from(byte).into() } else { format!("\\{byte:03o}") }
    };
    let text: String = word.iter().enumerate().map(spelled).collect();
    // Command substitution drops final newlines. `$'...'` keeps them, but older shells lack it.
    if word.ends_with(b"\n") { format!("$'{text}'") } else { format!("\"$(printf '{text}')\"") }
}

/// Joins words so that a POSIX shell splits them back, and runs nothing in them.
pub fn shell_words(words: &[String]) -> String {
    let quoted = |word: &String| {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-+./:@,=".contains(c);
        if !word.is_empty() && !word.starts_with('=') && word.chars().all(is_plain) {
            word.clone()
        } else {
            format!("'{}'", word.replace('\'', r"'\''"))
        }
    };
    words.iter().map(quoted).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shell_splits_quoted_words_back() {
        let words = ["sb+sls.s", "a b", "it's", "$(rm x)", "x=1 /\\ y=2", "", "~x", "é!"].map(String::from);
        assert_eq!(shlex::split(&shell_words(&words)).unwrap(), words);
        assert_eq!(shell_words(&["--set".into(), "buffer.depth=4".into()]), "--set buffer.depth=4");
    }
}
