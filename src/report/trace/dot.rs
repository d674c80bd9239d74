//! The execution graph, for Graphviz.

use crate::analysis::Trace;
use crate::model::EdgeLabel;
use crate::report::story::{Arrow, Diagram, Narrator};
use crate::report::{printable, shortened};
use std::fmt::Write;

impl Trace {
    /// Without an execution or a refutation, it has only the conclusion.
    pub fn dot(&self) -> String {
        /// More than this takes Graphviz minutes, and no one can read it.
        const ACCESSES: usize = 200;
        let (story, refuted) = (self.story(), self.refuted());
        let shown = story.as_ref().map(|story| (&story.narrator, story.graph(ACCESSES)));
        let drawn = shown.or(refuted.as_ref().map(|refuted| (&refuted.narrator, refuted.graph(ACCESSES))));
        let mut title = vec![self.subject.source.path.clone(), self.conclusion().text];
        let omitted = drawn.as_ref().map_or(0, |(_, graph)| graph.omitted);
        title.extend((omitted > 0).then(|| format!("Accesses not drawn: {omitted}")));
        let mut dot =
            format!("digraph execution {{\n  label={}; labelloc=t; newrank=true;\n", quoted(&title));
        dot += "  graph [fontname=Helvetica, nodesep=0.9];\n  node [fontname=Helvetica, shape=box, style=rounded];\n";
        dot += "  edge [fontname=Helvetica, fontsize=11];\n";
        if let Some((narrator, graph)) = &drawn {
            nodes(&mut dot, narrator, graph);
            graph.arrows.iter().for_each(|arrow| edge(&mut dot, narrator, graph, arrow));
        }
        dot + "}\n"
    }
}

fn nodes(dot: &mut String, narrator: &Narrator, graph: &Diagram) {
    for (core, column) in graph.columns.iter().enumerate() {
        _ = writeln!(
            dot,
            "  subgraph cluster_{core} {{\n    label=\"{} {core}\"; color=gray70;",
            narrator.subject.agent()
        );
        for &id in column {
            let label = quoted(&[narrator.label(id), narrator.line(narrator.event(id).pc)]);
            _ = writeln!(dot, "    e{} [label={label}];", id.0);
        }
        *dot += "  }\n";
    }
}

fn edge(dot: &mut String, narrator: &Narrator, graph: &Diagram, arrow: &Arrow) {
    let edge = arrow.edge;
    let (colour, style) = match edge.relation {
        EdgeLabel::Po => ("black", "solid"),
        EdgeLabel::Rf => ("#0a7a4b", "solid"),
        EdgeLabel::Co => ("#2456c9", "dotted"),
        EdgeLabel::Fr => ("#b4500a", "dashed"),
    };
    let ranks = edge.relation == EdgeLabel::Po
        && graph.columns.iter().flat_map(|column| column.windows(2)).any(|pair| pair == [edge.from, edge.to]);
    let (label, width) = (quoted(&[arrow.label(narrator.subject)]), if arrow.is_on_cycle { 3 } else { 1 });
    _ = writeln!(
        dot,
        "  e{} -> e{} [label={label}, color=\"{colour}\", fontcolor=\"{colour}\", style={style}, penwidth={width}, constraint={ranks}];",
        edge.from.0, edge.to.0
    );
}

/// A label of several lines. Graphviz reads escapes and HTML entities even inside quotes.
fn quoted(lines: &[String]) -> String {
    const LONGEST: usize = 200;
    let escaped = |line: &String| {
        shortened(&printable(line), LONGEST).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
    };
    format!("\"{}\"", lines.iter().map(escaped).collect::<Vec<_>>().join("\\n"))
}
