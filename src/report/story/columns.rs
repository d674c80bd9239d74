//! A story in a terminal: a column for each core, and time going down.

use super::{BufferState, Clock, Frame, StoreBuffer, Story};
use crate::program::{CoreId, Line, Pc, Role};
use crate::report::numbers::counted;
use crate::report::{Page, Span, printable, style};
use anstyle::Style;
use std::collections::BTreeMap;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Where the columns are. If the cores are many, a cell spills over its idle neighbours.
struct Grid {
    cores: usize,
    /// The width of the times.
    margin: usize,
    pitch: usize,
    /// The room for a cell's text.
    room: usize,
}

impl Grid {
    const NARROWEST: usize = 23;
    const WIDEST: usize = 56;
    /// The width of a column's vertical rule and the space after it.
    const RAIL: usize = 2;

    fn new(width: usize, margin: usize, cores: usize) -> Self {
        let width = width.saturating_sub(margin + 1);
        let cell = (width / cores.max(1)).clamp(Self::NARROWEST, Self::WIDEST);
        let pitch = (width.saturating_sub(cell) / cores.saturating_sub(1).max(1)).clamp(1, cell);
        Self { cores, margin, pitch, room: cell - Self::RAIL - usize::from(pitch == cell) }
    }

    fn rails(&self, from: usize, to: usize) -> Span {
        let rail = |at: usize| if at.is_multiple_of(self.pitch) { '│' } else { ' ' };
        Span::faint((from..to).map(rail).collect::<String>())
    }

    fn row(&self, time: &str, core: CoreId, rail: Span, cell: Vec<Span>) -> Vec<Span> {
        let start = core.index() * self.pitch;
        let end = start + Self::RAIL + cell.iter().map(Span::width).sum::<usize>() + 1;
        let time = Span::faint(format!("{time:>0$} ", self.margin));
        let after = [Span::spaces(1), self.rails(end, self.cores.saturating_sub(1) * self.pitch + 1)];
        [time, self.rails(0, start), rail, Span::spaces(1)].into_iter().chain(cell).chain(after).collect()
    }
}

impl Story<'_> {
    /// How many steps a terminal shows, unless it is asked for all.
    const EXCERPT: usize = 120;

    pub fn print_columns(&self, page: &mut Page) {
        let (unit, last) = match self.clock {
            Clock::Cycles => ("cycle", self.steps.iter().map(|step| step.time).max().unwrap_or(0)),
            Clock::Moves => ("step", self.length() as u64),
        };
        let cores = self.narrator.program().cores.len();
        let grid = Grid::new(page.look.width, unit.len().max(last.to_string().len()), cores);
        let heading = |core: usize| {
            let agent = self.narrator.subject.agent();
            let name = if grid.pitch > agent.len() + " 10".len() {
                format!("{agent} {core}")
            } else {
                core.to_string()
            };
            let thread = self.narrator.calls.sole_thread(CoreId::new(core));
            let name = thread.filter(|thread| thread.len() < grid.pitch).unwrap_or(name);
            Span::new(
                format!("{:1$}", if name.len() < grid.pitch { &name } else { "" }, grid.pitch),
                style::STRONG,
            )
        };
        let unit = Span::faint(format!("{unit:>0$} ", grid.margin));
        page.line([unit].into_iter().chain((0..cores).map(heading)));

        let mut printer = ColumnPrinter { story: self, grid, latest: None, clipped: BTreeMap::new() };
        let limit = if page.look.fold { Self::EXCERPT } else { usize::MAX };
        let (margin, mut loop_start) = (Span::spaces(printer.grid.margin + 1), self.execution().loop_start);
        self.play(limit, |frame, buffers| {
            if loop_start.take_if(|start| *start <= frame.step.time).is_some() {
                page.line([margin.clone(), Span::new("↻ the steps below repeat for ever", style::ACCENT)]);
                printer.latest = None;
            }
            printer.print(page, frame, buffers);
        });
        if loop_start.is_some() {
            page.line([
                margin,
                Span::new("↻ from here on, no core touches shared memory again", style::ACCENT),
            ]);
        }
        if !printer.clipped.is_empty() {
            page.gap();
        }
        let labels = printer.clipped.keys().map(|(_, label, _)| label.width());
        let margin = labels.fold(printer.grid.margin, usize::max);
        for ((_, label, _), statement) in printer.clipped {
            page.paragraph(Span::faint(format!("{label:>margin$} ")), margin + 3, Span::plain(statement));
        }
    }
}

/// A line of a C file, or of the assembly.
type FileAndLine<'a> = (Option<&'a str>, Line);

struct ColumnPrinter<'a> {
    story: &'a Story<'a>,
    grid: Grid,
    /// The last instruction that was shown.
    latest: Option<(CoreId, String, Pc)>,
    /// The statements that did not fit, to be given in full at the end.
    clipped: BTreeMap<(FileAndLine<'a>, String, String), String>,
}

impl ColumnPrinter<'_> {
    fn print(&mut self, page: &mut Page, frame: &Frame, buffers: &BufferState) {
        if frame.skipped > 0 {
            let note = format!("⋮ {} left out; --all shows them", counted(frame.skipped, "step"));
            page.line([Span::spaces(self.grid.margin + 1), Span::faint(note)]);
            self.latest = None;
        }
        let (rail, tone) = match frame.reordering {
            Some(_) => (Span::new("▶", style::CAUTION.bold()), style::CAUTION.bold()),
            None if frame.is_overtaken => (Span::new("▷", style::CAUTION), style::CAUTION),
            None if frame.step.act.is_instruction() => (Span::plain("●"), style::STRONG),
            None => (Span::plain("○"), style::PLAIN),
        };
        let mut lines = Vec::from_iter(self.source_line(frame));
        lines.extend(flowed(self.phrases(frame, buffers, tone), self.grid.room));
        lines.extend(flowed(
            Vec::from_iter(frame.repeat.map(|it| (it.to_string(), style::ACCENT))),
            self.grid.room,
        ));
        let mut opening = Some(match self.story.clock {
            Clock::Cycles => (frame.step.time.to_string(), rail),
            Clock::Moves => (frame.number.to_string(), rail),
        });
        for cell in lines {
            let (time, rail) = opening.take().unwrap_or((String::new(), Span::faint("│")));
            page.line(self.grid.row(&time, frame.step.core, rail, cell));
        }
    }

    /// `None` for a buffer that drains, and for a further access of the same line of C.
    fn source_line(&mut self, frame: &Frame) -> Option<Vec<Span>> {
        let (narrator, pc) = (&self.story.narrator, frame.step.pc);
        let subject = narrator.subject;
        // A thread starts in the library, at no line of the user's.
        let starts = frame.access().is_some_and(|id| narrator.event(id).access.role == Role::Start);
        let line = (frame.step.act.is_instruction() && !starts).then(|| subject.brief_line(pc))?;
        let before = self.latest.replace((frame.step.core, line.clone(), pc));
        let goes_on = before.is_some_and(|(core, old, at)| core == frame.step.core && old == line && at < pc);
        if subject.speaks_c() && goes_on {
            return None;
        }
        let (number, statement) = (Span::faint(format!("{line} ")), narrator.statement(pc));
        let statement = printable(&statement);
        let room = self.grid.room.saturating_sub(number.width());
        if statement.width() <= room {
            return Some(vec![number, Span::plain(statement)]);
        }
        let start = format!("{}…", split_at_width(&statement, room.saturating_sub(1)).0);
        let in_c = subject.frames(pc).first().map(|frame| (Some(&*frame.file), frame.line));
        let order = in_c.unwrap_or((None, subject.program.origin(pc).line));
        self.clipped.insert((order, line, start.clone()), statement.into());
        Some(vec![number, Span::plain(start)])
    }

    fn phrases(&self, frame: &Frame, buffers: &BufferState, tone: Style) -> Vec<(String, Style)> {
        let narrator = &self.story.narrator;
        let (description, detail) = narrator.phrases(frame);
        if frame.access().is_none() {
            // In assembly, the source line already shows the barrier.
            return Vec::from_iter(narrator.subject.speaks_c().then_some((description, style::ACCENT)));
        }
        let mut phrases = vec![(description, tone), (detail, style::FAINT)];
        phrases.extend(frame.reordering.map(|reordering| (reordering.brief(narrator), style::CAUTION)));
        // Each buffer between the core and memory that holds something.
        let shared = narrator.execution.topology.iter().flat_map(|tree| tree.path(frame.step.core));
        for holder in
            [StoreBuffer::Core(frame.step.core)].into_iter().chain(shared.copied().map(StoreBuffer::Shared))
        {
            const LISTED: usize = 8;
            let stores: Vec<_> = buffers.held_by(holder).collect();
            let mut entries: Vec<_> =
                stores.iter().take(LISTED).map(|&store| narrator.entry(store)).collect();
            entries.extend((stores.len() > LISTED).then(|| format!("+{} more", stores.len() - LISTED)));
            let name = if let StoreBuffer::Shared(_) = holder {
                narrator.holder(holder) + " "
            } else {
                String::new()
            };
            phrases
                .extend((!stores.is_empty()).then(|| (format!("{name}[{}]", entries.join(" ")), style::BAR)));
        }
        phrases
    }
}

/// As many phrases on each line as fit. Only one that is longer than a line is broken.
fn flowed(phrases: Vec<(String, Style)>, room: usize) -> Vec<Vec<Span>> {
    const GAP: usize = 2;
    let mut lines: Vec<Vec<Span>> = Vec::new();
    for (text, style) in phrases {
        for piece in wrapped(&printable(&text), room).into_iter().map(|piece| Span::new(piece, style)) {
            match lines.last_mut() {
                Some(line) if line.iter().map(Span::width).sum::<usize>() + GAP + piece.width() <= room => {
                    line.extend([Span::spaces(GAP), piece]);
                }
                _ => lines.push(vec![piece]),
            }
        }
    }
    lines
}

pub(super) fn wrapped(mut text: &str, room: usize) -> Vec<String> {
    let mut lines = Vec::new();
    while !text.is_empty() {
        let (start, rest) = split_at_width(text, room.max(2));
        let is_whole = rest.is_empty() || rest.starts_with(' ');
        let after_sign = || start.rfind('=').or_else(|| start.rfind('.')).map(|sign| sign + 1);
        let end = start.rfind(' ').filter(|&space| space > 0).or_else(after_sign).filter(|_| !is_whole);
        let end = end.unwrap_or(start.len());
        lines.push(text[..end].into());
        text = text[end..].trim_start();
    }
    lines
}

fn split_at_width(text: &str, room: usize) -> (&str, &str) {
    let mut width = 0;
    let overflows = |character: char| {
        width += character.width().unwrap_or(0);
        width > room
    };
    text.split_at(text.find(overflows).unwrap_or(text.len()))
}
