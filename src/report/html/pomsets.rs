//! The page of `pomsets`, which draws each as a Hasse diagram that runs downwards.

use super::document::Document;
use super::markup::{LINE, NAME, clipped};
use crate::analysis::Pomsets;
use crate::model::Model;
use crate::pomset::{Action, Alphabet, Pomset};
use crate::report::numbers::grouped;
use maud::{Markup, html};

/// The most pomsets of each kind that are drawn, the most actions in a drawing, and the most footsteps under it.
const DRAWN: usize = 120;
const ACTIONS: usize = 60;
const FOOTSTEPS: usize = 4;
const ROW: usize = 44;
const BOX_HEIGHT: usize = 24;

pub fn pomsets(pomsets: &Pomsets, command: &str) -> String {
    let (alphabet, [program_order, tso]) = (&pomsets.alphabet, pomsets.headings());
    let document = Document {
        subject: pomsets.subject,
        models: vec![Model::Tso.into()],
        facts: pomsets.bounds.facts(),
        conclusions: Vec::new(),
        caveats: pomsets.cut().map(|cut| ("Cut", cut)).into_iter().collect(),
        command,
        shows_cores: true,
        machine: None,
    };
    let rest = |count: usize| html! { @if count > DRAWN { p.note { "… and " (grouped(count - DRAWN)) " more, which --all lists." } } };
    document.around(&html! {
        section #program-order {
            h2 { (program_order) }
            p.legend { "An arrow leads to what comes later. " (Pomsets::LEGEND) }
            div.pomsets {
                @for (index, pomset) in pomsets.program_order.iter().take(DRAWN).enumerate() {
                    figure { (drawing(pomset, alphabet)) figcaption { (index + 1) } }
                }
            }
            (rest(pomsets.program_order.len()))
        }
        section #tso {
            h2 { (tso) }
            div.pomsets {
                @for (index, it) in pomsets.tso.iter().take(DRAWN).enumerate() {
                    figure.barred[!it.is_executable] {
                        (drawing(&it.pomset, alphabet))
                        figcaption {
                            (index + 1) " · " b { (it.standing()) }
                            @for step in it.footprint.iter().take(FOOTSTEPS) { br; (clipped(&alphabet.footstep(step), LINE)) }
                            @if it.footprint.len() > FOOTSTEPS { br; "… and " (grouped(it.footprint.len() - FOOTSTEPS)) " more" }
                        }
                    }
                }
            }
            (rest(pomsets.tso.len()))
        }
    })
}

/// The columns and rows that a term takes.
fn extent(pomset: &Pomset) -> (usize, usize) {
    match pomset {
        Pomset::Action(_) => (1, 1),
        Pomset::Sequence(parts) => {
            parts.iter().map(extent).fold((0, 0), |all, it| (all.0.max(it.0), all.1 + it.1))
        }
        Pomset::Parallel(parts) => {
            parts.iter().map(extent).fold((0, 0), |all, it| (all.0 + it.0, all.1.max(it.1)))
        }
    }
}

/// Adds the place of each action, in the order of the term. `centre` is in half columns.
fn place(pomset: &Pomset, centre: usize, mut row: usize, places: &mut Vec<(usize, usize)>) {
    match pomset {
        Pomset::Action(_) => places.push((centre, row)),
        Pomset::Sequence(parts) => {
            for part in parts.iter() {
                place(part, centre, row, places);
                row += extent(part).1;
            }
        }
        Pomset::Parallel(parts) => {
            let mut left = centre - extent(pomset).0;
            for part in parts.iter() {
                let columns = extent(part).0;
                place(part, left + columns, row, places);
                left += 2 * columns;
            }
        }
    }
}

fn drawing(pomset: &Pomset, alphabet: &Alphabet) -> Markup {
    let (diagram, term) = (pomset.diagram(), clipped(&alphabet.term(pomset), 4 * LINE));
    if !(1..=ACTIONS).contains(&diagram.actions.len()) {
        return html! { code { (term) } };
    }
    let labels: Vec<_> =
        diagram.actions.iter().map(|&action| clipped(&alphabet.action(action), NAME)).collect();
    let box_width = 20 + 8 * labels.iter().map(|label| label.chars().count()).max().unwrap_or(0);
    let (half_column, (columns, rows), mut places) = (box_width / 2 + 8, extent(pomset), Vec::new());
    place(pomset, columns, 0, &mut places);
    let top = |index: usize| (places[index].0 * half_column, 1 + places[index].1 * ROW);
    let (width, height) = (2 * half_column * columns, (rows - 1) * ROW + BOX_HEIGHT + 2);
    html! {
        svg viewBox=(format!("0 0 {width} {height}")) style=(format!("width: {width}px")) role="img" aria-label=(term) {
            @for (index, &action) in diagram.actions.iter().enumerate() {
                @let (x, y) = top(index);
                @for (from_x, from_y) in diagram.predecessors[index].iter().map(|&from| top(from)) {
                    path d=(format!("M{from_x} {} V{} L{x} {} V{y} m-3 -5 l3 5 3 -5", from_y + BOX_HEIGHT, y - 18, y - 7)) {}
                }
                rect.(tone(action)) x=(x - box_width / 2) y=(y) width=(box_width) height=(BOX_HEIGHT) rx="6" {}
                text x=(x) y=(y + 16) { (labels[index]) }
            }
        }
    }
}

const fn tone(action: Action) -> &'static str {
    match action {
        Action::Read(..) => "good",
        Action::BufferWrite(..) => "unsure",
        Action::GlobalWrite(..) => "plain",
        Action::Cas { .. } | Action::Lock(_) | Action::Unlock(_) => "asked",
    }
}
