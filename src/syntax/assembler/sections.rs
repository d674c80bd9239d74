//! What the reader puts in each section, before anything has an address.

use super::expression::Expression;
use super::select::Pending;
use super::symbols::SymbolId;
use crate::program::{Address, Instruction, Line, Op, Test, Width};
use crate::syntax::diagnostic::{Diagnostic, Span};
use crate::syntax::edit::Site;
use rustc_hash::FxHashMap;

/// The most bytes of text: a million instructions.
const TEXT_LIMIT: u64 = 4 << 20;
/// The most instructions, labels and separate pieces of data.
const ITEM_LIMIT: usize = 3_000_000;
const SUBSECTION_LIMIT: usize = 100_000;

/// In the order of their addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Segment {
    Text,
    Runtime,
    Constant,
    Data,
    /// Debug information and notes.
    Ignored,
}

impl Segment {
    pub fn is_code(self) -> bool {
        matches!(self, Self::Text | Self::Runtime)
    }

    pub fn check_size(self, bytes: u64) -> Result<(), Diagnostic> {
        let (what, limit) =
            if self.is_code() { ("text size", TEXT_LIMIT) } else { ("data size", Address::SEGMENT_LIMIT) };
        if bytes > limit { Err(Diagnostic::limit(what, format!("{} MiB", limit >> 20))) } else { Ok(()) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ChunkId(u32);

/// A place in a subsection, counted as GNU `as` would.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub segment: Segment,
    pub chunk: ChunkId,
    pub offset: u32,
}

/// Where in the user's file something was written.
#[derive(Clone, Copy, Debug)]
pub struct Written {
    pub span: Span,
    /// 0 in the runtime.
    pub line: Line,
    pub c_line: Option<Line>,
}

impl Written {
    pub const NOWHERE: Self = Self { span: Span::new(0, 0), line: Line(0), c_line: None };
}

#[derive(Clone, Debug)]
pub enum Content {
    Label(SymbolId),
    /// With the statement as written.
    Instruction(Pending, Box<str>),
    Bytes(Vec<u8>),
    Value(Width, Expression),
    /// Pads to a multiple of `boundary`, unless that takes more than `most` bytes.
    Align {
        boundary: u32,
        most: u32,
        fill: u8,
    },
    /// A place where a fence could be written.
    Gap(Site),
    /// A gap that was found fit for one.
    Slot(Site),
}

impl Content {
    pub fn bare(op: Op, statement: &str) -> Self {
        Self::Instruction(Instruction::bare(op).into(), statement.into())
    }

    /// How many bytes this takes when it starts at `address`.
    pub fn size(&self, address: u64) -> u64 {
        match self {
            Self::Label(_) | Self::Gap(_) => 0,
            Self::Instruction(..) | Self::Slot(_) => 4,
            Self::Bytes(bytes) => bytes.len() as u64,
            Self::Value(width, _) => width.bytes(),
            &Self::Align { boundary, most, .. } => Some(address.next_multiple_of(boundary.into()) - address)
                .filter(|&pad| pad <= most.into())
                .unwrap_or(0),
        }
    }

    pub fn is_data(&self) -> bool {
        matches!(self, Self::Bytes(_) | Self::Value(..))
    }

    pub fn instruction(&self) -> Option<&Instruction> {
        match self {
            Self::Instruction(pending, _) => Some(&pending.instruction),
            _ => None,
        }
    }
}

/// Whether the instruction that follows this one is its delay slot: `ba,a` has no use for one.
pub fn runs_delay_slot(instruction: &Instruction) -> bool {
    instruction.has_delay_slot()
        && !matches!(instruction.op, Op::Branch { test: Test::Always, annul: true, .. })
}

#[derive(Clone, Debug)]
pub struct Item {
    pub content: Content,
    pub position: Position,
    pub written: Written,
}

/// One subsection.
struct Chunk {
    segment: Segment,
    section: usize,
    number: i64,
    size: u32,
    alignment: u32,
    items: Vec<Item>,
}

pub struct Sections {
    by_name: FxHashMap<String, (usize, Segment)>,
    by_number: FxHashMap<(usize, i64), ChunkId>,
    chunks: Vec<Chunk>,
    pub current: ChunkId,
    pub previous: ChunkId,
    /// The current and previous subsections at each `.pushsection`.
    pub pushed: Vec<(ChunkId, ChunkId)>,
    sizes: [u64; 5],
    items: usize,
}

impl Sections {
    /// Starts in `.text`.
    pub fn new() -> Self {
        let text =
            Chunk { segment: Segment::Text, section: 0, number: 0, size: 0, alignment: 4, items: Vec::new() };
        Self {
            by_name: [(".text".to_owned(), (0, Segment::Text))].into_iter().collect(),
            by_number: [((0, 0), ChunkId(0))].into_iter().collect(),
            chunks: vec![text],
            current: ChunkId(0),
            previous: ChunkId(0),
            pushed: Vec::new(),
            sizes: [0; 5],
            items: 0,
        }
    }

    /// A section keeps the segment that it was first given.
    pub fn switch(&mut self, name: &str, segment: Segment, number: i64) -> Result<(), Diagnostic> {
        let fresh = (self.by_name.len(), segment);
        let (section, segment) = *self.by_name.entry(name.to_owned()).or_insert(fresh);
        self.enter(section, segment, number)
    }

    pub fn switch_subsection(&mut self, number: i64) -> Result<(), Diagnostic> {
        self.enter(self.chunk().section, self.chunk().segment, number)
    }

    fn enter(&mut self, section: usize, segment: Segment, number: i64) -> Result<(), Diagnostic> {
        if self.chunks.len() == SUBSECTION_LIMIT {
            return Err(Diagnostic::limit("section", SUBSECTION_LIMIT));
        }
        self.previous = self.current;
        self.current = *self.by_number.entry((section, number)).or_insert_with(|| {
            let alignment = if segment.is_code() { 4 } else { 8 };
            self.chunks.push(Chunk { segment, section, number, size: 0, alignment, items: Vec::new() });
            ChunkId(self.chunks.len() as u32 - 1)
        });
        Ok(())
    }

    fn chunk(&self) -> &Chunk {
        &self.chunks[self.current.0 as usize]
    }

    pub fn position(&self) -> Position {
        Position { segment: self.chunk().segment, chunk: self.current, offset: self.chunk().size }
    }

    /// The labels that nothing follows yet.
    pub fn last_labels(&self) -> impl Iterator<Item = SymbolId> {
        let items = self.chunk().items.iter().rev().filter(|item| !matches!(item.content, Content::Gap(_)));
        items.map_while(|item| if let Content::Label(id) = item.content { Some(id) } else { None })
    }

    /// Checks that `bytes` more would fit, before they are made.
    pub fn reserve(&self, bytes: u64) -> Result<(), Diagnostic> {
        let segment = self.chunk().segment;
        segment.check_size(self.sizes[segment as usize].saturating_add(bytes))
    }

    pub fn push(&mut self, content: Content, written: Written) -> Result<(), Diagnostic> {
        let position = self.position();
        let size = content.size(position.offset.into());
        self.reserve(size)?;
        self.sizes[position.segment as usize] += size;
        let chunk = &mut self.chunks[self.current.0 as usize];
        chunk.size += size as u32;
        if let Content::Align { boundary, .. } = content {
            chunk.alignment = chunk.alignment.max(boundary);
        }
        match (chunk.items.last_mut(), &content) {
            (Some(Item { content: Content::Bytes(last), .. }), Content::Bytes(more)) => last.extend(more),
            _ if self.items == ITEM_LIMIT => return Err(Diagnostic::limit("item", ITEM_LIMIT)),
            _ => {
                self.items += 1;
                chunk.items.push(Item { content, position, written });
            }
        }
        Ok(())
    }

    pub fn items_mut(&mut self) -> impl Iterator<Item = &mut Item> {
        self.chunks.iter_mut().flat_map(|chunk| &mut chunk.items)
    }

    /// Takes a segment's items: sections in the order of the file, and subsections by number.
    pub fn take(&mut self, segment: Segment) -> Vec<Item> {
        let mut chunks: Vec<_> = self.chunks.iter_mut().filter(|chunk| chunk.segment == segment).collect();
        chunks.sort_by_key(|chunk| (chunk.section, chunk.number));
        let mut items = Vec::with_capacity(chunks.iter().map(|chunk| chunk.items.len() + 8).sum());
        for chunk in chunks {
            if let Some(&Item { position, .. }) = chunk.items.first() {
                let content = Content::Align { boundary: chunk.alignment, most: u32::MAX, fill: 0 };
                items.push(Item { content, position, written: Written::NOWHERE });
            }
            items.extend(std::mem::take(&mut chunk.items));
        }
        items
    }
}
