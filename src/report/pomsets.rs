//! Pomsets as terms, and what `pomsets` prints as text, JSON and DOT.

use super::numbers::{counted, grouped};
use super::{Look, Page, Span, json, style, text};
use crate::analysis::{Pomsets, TsoPomset};
use crate::pomset::{Action, Alphabet, Bounds, Buffer, Footstep, Pomset, Store};
use serde_json::{Map, Value, json};
use std::fmt::Write;

impl Alphabet {
    pub fn action(&self, action: Action) -> String {
        match action {
            Action::Read(x, value) => format!("{}={value}", self.variable(x)),
            Action::BufferWrite(x, value) => format!("{}<-{value}", self.variable(x)),
            Action::GlobalWrite(x, value) => format!("{}:={value}", self.variable(x)),
            Action::Cas { variable, read, written } => {
                format!("cas({},{read},{written})", self.variable(variable))
            }
            Action::Lock(lock) => format!("lock {}", self.lock(lock)),
            Action::Unlock(lock) => format!("unlock {}", self.lock(lock)),
        }
    }

    /// `x<-1; x:=1; (y=0 || z=0)`. As in the language, `;` binds tighter than `||`.
    pub fn term(&self, pomset: &Pomset) -> String {
        let part = |part: &Pomset| match part {
            Pomset::Parallel(_) => format!("({})", self.term(part)),
            _ => self.term(part),
        };
        match pomset {
            Pomset::Action(action) => self.action(*action),
            Pomset::Sequence(parts) if parts.is_empty() => "0".into(),
            Pomset::Sequence(parts) => parts.iter().map(part).collect::<Vec<_>>().join("; "),
            Pomset::Parallel(parts) => parts.iter().map(part).collect::<Vec<_>>().join(" || "),
        }
    }

    /// Each write, oldest first.
    pub fn writes(&self, buffer: &Buffer) -> Vec<String> {
        buffer.iter().map(|&(x, value)| self.action(Action::GlobalWrite(x, value))).collect()
    }

    /// `needs y=0, writes x=1`
    pub fn footstep(&self, step: &Footstep) -> String {
        let store = |store: &Store| match store.is_empty() {
            true => "nothing".into(),
            false => {
                Vec::from_iter(store.iter().map(|(&x, &value)| self.action(Action::Read(x, value)))).join(" ")
            }
        };
        format!("needs {}, writes {}", store(&step.need), store(&step.effect))
    }
}

impl Bounds {
    /// The facts that a heading lists.
    pub fn facts(&self) -> Vec<String> {
        let size = self.size.map_or("any size".into(), |size| format!("at most {}", counted(size, "action")));
        vec![format!("values {}", self.value_list()), size]
    }

    /// As `--values` takes them.
    pub fn value_list(&self) -> String {
        Vec::from_iter(self.values.iter().map(i32::to_string)).join(",")
    }
}

impl TsoPomset {
    pub fn standing(&self) -> &'static str {
        match self.is_executable {
            true => "executable",
            false if self.footprint.is_empty() => "no memory lets it execute",
            false => "not executable from the starting memory",
        }
    }
}

impl Pomsets<'_> {
    pub const LEGEND: &'static str =
        "x=v is a read, x<-v is a write that enters the buffer, and x:=v is a write that reaches memory.";

    pub fn headings(&self) -> [String; 2] {
        let (tso, executable) = (counted(self.tso.len(), "TSO pomset"), grouped(self.executable()));
        [counted(self.program_order.len(), "program-order pomset"), format!("{tso}, {executable} executable")]
    }

    pub fn cut(&self) -> Option<String> {
        let size = self.bounds.size.filter(|_| self.is_cut)?;
        Some(format!(
            "Runs that do not finish within {} are left out. --size raises that.",
            counted(size, "action")
        ))
    }

    pub fn text(&self, look: Look) -> String {
        let (most, most_steps) = if look.fold { (24, 4) } else { (usize::MAX, usize::MAX) };
        let (mut page, [program_order, tso]) = (Page::new(look), self.headings());
        text::title(&mut page, format!("Pomsets of {}", self.subject.source.path), &self.bounds.facts());
        let width = self.tso.len().max(self.program_order.len()).min(most).to_string().len() + 2;
        let indent = width + 2;
        let term = |page: &mut Page, number: usize, pomset| {
            page.paragraph(
                Span::faint(format!("{number:width$}  ")),
                indent,
                Span::plain(self.alphabet.term(pomset)),
            );
        };
        let rest = |page: &mut Page, count: usize, most: usize| {
            if count > most {
                page.line([
                    Span::spaces(indent),
                    Span::faint(format!("… {} more; --all lists them", grouped(count - most))),
                ]);
            }
        };
        page.gap();
        page.line([Span::new(program_order, style::STRONG)]);
        (1..)
            .zip(&self.program_order)
            .take(most)
            .for_each(|(number, pomset)| term(&mut page, number, pomset));
        rest(&mut page, self.program_order.len(), most);
        page.gap();
        page.line([Span::new(tso, style::STRONG)]);
        for (number, it) in (1..).zip(&self.tso).take(most) {
            term(&mut page, number, &it.pomset);
            let (standing, look) =
                (it.standing(), if it.is_executable { style::GOOD } else { style::CAUTION });
            page.line([Span::spaces(indent + 2), Span::new(standing, look)]);
            for step in it.footprint.iter().take(most_steps) {
                page.paragraph(
                    Span::spaces(indent + 2),
                    indent + 4,
                    Span::faint(self.alphabet.footstep(step)),
                );
            }
            rest(&mut page, it.footprint.len(), most_steps);
        }
        rest(&mut page, self.tso.len(), most);
        page.gap();
        self.cut().into_iter().for_each(|cut| page.labelled("Cut", cut));
        page.paragraph(Span::default(), 0, Span::faint(Self::LEGEND));
        page.finish()
    }

    pub fn json(&self) -> String {
        let (alphabet, subject) = (&self.alphabet, self.subject);
        let store = |store: &Store| {
            Map::from_iter(store.iter().map(|(&x, &it)| (alphabet.variable(x).into(), it.into())))
        };
        let step = |step: &Footstep| json!({"need": store(&step.need), "effect": store(&step.effect)});
        let described = |it: &TsoPomset| {
            let footprint: Value = it.footprint.iter().map(step).collect();
            json!({"pomset": alphabet.term(&it.pomset), "executable": it.is_executable, "footprint": footprint})
        };
        json::command_line(
            "pomsets",
            json!({
                "program": subject.program.name, "file": subject.source.path, "program_hash": subject.hash(),
                "values": self.bounds.values, "size": self.bounds.size, "cut": self.is_cut,
                "po": self.program_order.len(), "tso": self.tso.len(), "executable": self.executable(),
                "po_pomsets": self.program_order.iter().map(|pomset| alphabet.term(pomset)).collect::<Value>(),
                "tso_pomsets": self.tso.iter().map(described).collect::<Value>(),
            }),
        )
    }

    /// One graph, with a cluster for each pomset. A name has no character that DOT would need escaped.
    pub fn dot(&self, is_folded: bool) -> String {
        let most = if is_folded { 24 } else { usize::MAX };
        let program_order =
            (1..).zip(&self.program_order).map(|(number, it)| (format!("program order {number}"), it));
        let tso = (1..).zip(&self.tso).map(|(number, it)| {
            let steps =
                it.footprint.iter().take(most).map(|step| format!("\\n{}", self.alphabet.footstep(step)));
            (format!("TSO {number}: {}{}", it.standing(), steps.collect::<String>()), &it.pomset)
        });
        let mut title = self.headings().join("; ");
        if self.tso.len().max(self.program_order.len()) > most {
            title += &format!("\\nThe first {most} of each are drawn; --all draws the rest.");
        }
        let mut dot = format!("digraph pomsets {{\n  label=\"{title}\"; labelloc=t; fontname=Helvetica;\n");
        dot += "  node [fontname=Helvetica, shape=box, style=rounded];\n";
        for (cluster, (label, pomset)) in program_order.take(most).chain(tso.take(most)).enumerate() {
            _ = writeln!(dot, "  subgraph cluster_{cluster} {{\n    label=\"{label}\"; color=gray70;");
            let diagram = pomset.diagram();
            if diagram.actions.is_empty() {
                _ = writeln!(dot, "    a{cluster} [label=\"0\", shape=none];");
            }
            for (index, (&action, predecessors)) in
                diagram.actions.iter().zip(&diagram.predecessors).enumerate()
            {
                _ = writeln!(dot, "    a{cluster}_{index} [label=\"{}\"];", self.alphabet.action(action));
                predecessors
                    .iter()
                    .for_each(|from| _ = writeln!(dot, "    a{cluster}_{from} -> a{cluster}_{index};"));
            }
            dot += "  }\n";
        }
        dot + "}\n"
    }
}
