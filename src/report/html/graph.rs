//! The execution graph as SVG: a column for each core, in program order.

use super::markup::{LINE, clipped};
use crate::model::{EdgeLabel, EventId};
use crate::report::numbers::grouped;
use crate::report::story::{Arrow, Diagram, Narrator};
use maud::{Markup, html};
use rustc_hash::FxHashMap;

const HEIGHT: i32 = 42;
const MARGIN: i32 = 46;
/// With more arrows than this, those off the cycle go without labels.
const MOST_LABELLED: usize = 24;
const LONGEST_LABEL: usize = 26;

struct GraphLayout {
    /// Each drawn access's column and row.
    places: FxHashMap<EventId, (i32, i32)>,
    width: i32,
    /// The space between two columns.
    gutter: i32,
    /// The space between two rows, and above the first.
    gap: i32,
    columns: i32,
    /// How many arrows run through the gap above each row.
    crossings: FxHashMap<i32, usize>,
}

/// An arrow's path, and where its label is anchored.
struct Route {
    path: String,
    label: (i32, i32, &'static str),
}

impl GraphLayout {
    fn top(&self, row: i32) -> i32 {
        self.gap + row * (HEIGHT + self.gap)
    }

    fn middle(&self, (column, row): (i32, i32)) -> (i32, i32) {
        (MARGIN + column * (self.width + self.gutter) + self.width / 2, self.top(row) + HEIGHT / 2)
    }

    fn route(&mut self, arrow: &Arrow) -> Route {
        let (from, to) = (self.places[&arrow.edge.from], self.places[&arrow.edge.to]);
        let ((x1, y1), (x2, y2)) = (self.middle(from), self.middle(to));
        if arrow.edge.relation == EdgeLabel::Po && to.1 == from.1 + 1 {
            let x = x1 - self.width / 2 + 20;
            let path = format!("M{x} {}V{}", y1 + HEIGHT / 2, y2 - HEIGHT / 2 - 1);
            return Route { path, label: (x + 9, (y1 + y2) / 2 + 3, "start") };
        }
        // Each relation has a port of its own on a box's side, so that arrows do not merge.
        let port = match arrow.edge.relation {
            EdgeLabel::Rf => -11,
            EdgeLabel::Po | EdgeLabel::Co => 0,
            EdgeLabel::Fr => 11,
        };
        let (y1, y2) = (y1 + port, y2 + port);
        if from.0 == to.0 {
            let side = if from.0 == self.columns - 1 && from.0 > 0 { 1 } else { -1 };
            let x = x1 + side * self.width / 2;
            let bulge = side * (20 + 6 * (to.1 - from.1).abs()).min(MARGIN - 4);
            let path = format!("M{x} {y1}C{0} {y1} {0} {y2} {1} {y2}", x + bulge, x + side);
            return Route { path, label: (x + bulge * 3 / 4, (y1 + y2) / 2 + 4, "middle") };
        }
        let side = (to.0 - from.0).signum();
        let (x1, x2) = (x1 + side * self.width / 2, x2 - side * (self.width / 2 + 1));
        if (to.0 - from.0).abs() == 1 {
            let (y1, y2) = (y1 - 3 * side, y2 - 3 * side);
            // Arrows cross in the middle, so labels keep away from it.
            let share = if arrow.edge.relation == EdgeLabel::Rf { 3 } else { 1 };
            let label = (x1 + (x2 - x1) * share / 4, y1 + (y2 - y1) * share / 4 + 4, "middle");
            return Route { path: format!("M{x1} {y1}L{x2} {y2}"), label };
        }
        // An arrow to a far column runs between two rows, clear of the boxes.
        let below = from.1.max(to.1);
        let crossings = self.crossings.entry(below).or_default();
        let lanes = if below == 0 { [11, 25, 18] } else { [self.gap - 10, 14, self.gap - 18] };
        let rise = lanes[std::mem::replace(crossings, *crossings + 1) % lanes.len()];
        let lane = self.top(below) - rise;
        let (half, whole) = (side * self.gutter / 2, side * self.gutter);
        let path = format!(
            "M{x1} {y1}C{0} {y1} {0} {lane} {1} {lane}H{2}C{3} {lane} {3} {y2} {x2} {y2}",
            x1 + half,
            x1 + whole,
            x2 - whole,
            x2 - half
        );
        Route { path, label: ((x1 + x2) / 2, lane + 4, "middle") }
    }
}

/// Draws `graph`. `id` must be unique in the page, since it names the arrowheads.
pub fn figure(narrator: &Narrator, graph: &Diagram, id: &str) -> Markup {
    let cores: Vec<_> = graph.columns.iter().enumerate().filter(|(_, column)| !column.is_empty()).collect();
    let label = |event| clipped(&narrator.label(event), LONGEST_LABEL);
    let mut places = FxHashMap::default();
    for (column, (_, events)) in (0..).zip(&cores) {
        places.extend((0..).zip(*events).map(|(row, &event)| (event, (column, row))));
    }
    let longest = places.keys().map(|&event| label(event).chars().count() as i32).max().unwrap_or(0);
    let rows = places.values().map(|&(_, row)| row + 1).max().unwrap_or(0);
    let columns = cores.len() as i32;
    let (gutter, gap) = if columns > 2 { (72, 56) } else { (120, 36) };
    let width = (8 * longest + 22).max(112);
    let mut layout = GraphLayout { places, width, gutter, gap, columns, crossings: FxHashMap::default() };
    let (width, height) = (2 * MARGIN + columns * (width + gutter) - gutter, layout.top(rows) - gap + 8);
    let mut arrows: Vec<_> = graph.arrows.iter().map(|arrow| (arrow, layout.route(arrow))).collect();
    arrows.sort_by_key(|(arrow, _)| arrow.is_on_cycle);
    let has_cycle = graph.arrows.iter().any(|arrow| arrow.is_on_cycle);
    let is_on_cycle = |event| graph.arrows.iter().any(|arrow| arrow.is_on_cycle && arrow.edge.from == event);
    let relations = [EdgeLabel::Po, EdgeLabel::Rf, EdgeLabel::Co, EdgeLabel::Fr];
    html! {
        figure.graph.cyclic[has_cycle].crowded[graph.arrows.len() > MOST_LABELLED] {
            div.scrolls { svg viewBox={ "0 0 " (width) " " (height) } role="img" aria-label="The execution graph"
                style={ "max-width:" (width * 9 / 8) "px;min-width:" (width * 5 / 8) "px" } {
                defs { @for name in relations.map(EdgeLabel::name) {
                    marker.(name) id={ (id) "-" (name) } viewBox="0 0 10 10" refX="8" refY="5" orient="auto"
                        markerWidth="11" markerHeight="11" markerUnits="userSpaceOnUse" { path d="M0 0L10 5 0 10z" {} }
                } }
                @for (column, (core, _)) in (0..).zip(&cores) {
                    text.core x=(layout.middle((column, 0)).0) y="16" { (narrator.subject.agent()) " " (core) }
                }
                @for (arrow, Route { path, label: (x, y, anchor) }) in &arrows {
                    @let name = arrow.edge.relation.name();
                    g.edge.(name).cycle[arrow.is_on_cycle] {
                        path d=(path) marker-end={ "url(#" (id) "-" (name) ")" } {}
                        text x=(x) y=(y) text-anchor=(anchor) {
                            @if *anchor == "start" { (arrow.label(narrator.subject)) } @else { (name) @if arrow.is_reordered { " ▶" } }
                        }
                    }
                }
                @for &event in graph.columns.iter().flatten() {
                    @let ((x, y), pc) = (layout.middle(layout.places[&event]), narrator.event(event).pc);
                    g.node.cycle[is_on_cycle(event)] data-event=(event.0) {
                        title { (clipped(&narrator.statement(pc), LINE)) }
                        rect x=(x - layout.width / 2) y=(y - HEIGHT / 2) width=(layout.width) height=(HEIGHT) rx="7" {}
                        text x=(x) y=(y - 2) { (label(event)) }
                        text.faint x=(x) y=(y + 13) { (narrator.line(pc)) }
                    }
                }
            } }
            figcaption.legend {
                @for (name, meaning) in relations.map(EdgeLabel::name).into_iter().zip(["program order", "reads from", "coherence", "from-read"]) {
                    span { span.swatch.(name) {} (name) ": " (meaning) } " "
                }
                @if has_cycle { span { b { "thick: the cycle" } } " " }
                @if graph.omitted > 0 { span { "accesses not drawn: " (grouped(graph.omitted)) } }
            }
        }
    }
}
