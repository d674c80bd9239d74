//! The contents of each section, in order, before anything has an address.

use super::expression::{Expression, SymbolId};
use super::instruction::Unresolved;
use super::position::{Position, Segment, SubsectionId, Written};
use crate::program::{Instruction, Op, Width};
use crate::syntax::diagnostic::Diagnostic;
use crate::syntax::site::Site;
use rustc_hash::FxHashMap;

/// The most instructions, labels and separate pieces of data.
const ITEM_LIMIT: usize = 3_000_000;
const SUBSECTION_LIMIT: usize = 100_000;

#[derive(Clone, Debug)]
pub enum Content {
    Label(SymbolId),
    /// An instruction, with the text of the statement that made it.
    Instruction(Unresolved, Box<str>),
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
    /// A gap that can take a fence, and holds an empty `membar`.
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
            Self::Instruction(unresolved, _) => Some(&unresolved.instruction),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Item {
    pub content: Content,
    pub position: Position,
    pub written: Written,
}

/// One subsection.
struct Subsection {
    segment: Segment,
    section: usize,
    number: i64,
    size: u32,
    alignment: u32,
    items: Vec<Item>,
}

pub struct Sections {
    by_name: FxHashMap<String, (usize, Segment)>,
    by_number: FxHashMap<(usize, i64), SubsectionId>,
    subsections: Vec<Subsection>,
    pub current: SubsectionId,
    pub previous: SubsectionId,
    /// The current and previous subsections at each `.pushsection`.
    pub pushed: Vec<(SubsectionId, SubsectionId)>,
    sizes: [u64; 5],
    items: usize,
}

impl Sections {
    /// Starts in `.text`.
    pub fn new() -> Self {
        let text = Subsection {
            segment: Segment::Text,
            section: 0,
            number: 0,
            size: 0,
            alignment: 4,
            items: Vec::new(),
        };
        Self {
            by_name: [(".text".to_owned(), (0, Segment::Text))].into_iter().collect(),
            by_number: [((0, 0), SubsectionId(0))].into_iter().collect(),
            subsections: vec![text],
            current: SubsectionId(0),
            previous: SubsectionId(0),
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
        self.enter(self.subsection().section, self.subsection().segment, number)
    }

    fn enter(&mut self, section: usize, segment: Segment, number: i64) -> Result<(), Diagnostic> {
        if self.subsections.len() == SUBSECTION_LIMIT {
            return Err(Diagnostic::limit("section", SUBSECTION_LIMIT));
        }
        self.previous = self.current;
        self.current = *self.by_number.entry((section, number)).or_insert_with(|| {
            let alignment = if segment.is_code() { 4 } else { 8 };
            self.subsections.push(Subsection {
                segment,
                section,
                number,
                size: 0,
                alignment,
                items: Vec::new(),
            });
            SubsectionId(self.subsections.len() as u32 - 1)
        });
        Ok(())
    }

    fn subsection(&self) -> &Subsection {
        &self.subsections[self.current.0 as usize]
    }

    pub fn position(&self) -> Position {
        Position {
            segment: self.subsection().segment,
            subsection: self.current,
            offset: self.subsection().size,
        }
    }

    /// The labels that nothing follows yet.
    pub fn last_labels(&self) -> impl Iterator<Item = SymbolId> {
        let items =
            self.subsection().items.iter().rev().filter(|item| !matches!(item.content, Content::Gap(_)));
        items.map_while(|item| if let Content::Label(id) = item.content { Some(id) } else { None })
    }

    /// The instruction that the next one will follow, if there is one.
    pub fn last_instruction(&self) -> Option<&Instruction> {
        let mut items = self.subsection().items.iter().rev();
        items.find(|item| !matches!(item.content, Content::Label(_) | Content::Gap(_)))?.content.instruction()
    }

    /// Checks that `bytes` more would fit, before they are made.
    pub fn reserve(&self, bytes: u64) -> Result<(), Diagnostic> {
        let segment = self.subsection().segment;
        segment.check_size(self.sizes[segment as usize].saturating_add(bytes))
    }

    pub fn push(&mut self, content: Content, written: Written) -> Result<(), Diagnostic> {
        let position = self.position();
        let size = content.size(position.offset.into());
        self.reserve(size)?;
        self.sizes[position.segment as usize] += size;
        let subsection = &mut self.subsections[self.current.0 as usize];
        subsection.size += size as u32;
        if let Content::Align { boundary, .. } = content {
            subsection.alignment = subsection.alignment.max(boundary);
        }
        match (subsection.items.last_mut(), &content) {
            (Some(Item { content: Content::Bytes(last), .. }), Content::Bytes(more)) => last.extend(more),
            _ if self.items == ITEM_LIMIT => return Err(Diagnostic::limit("item", ITEM_LIMIT)),
            _ => {
                self.items += 1;
                subsection.items.push(Item { content, position, written });
            }
        }
        Ok(())
    }

    pub fn items_mut(&mut self) -> impl Iterator<Item = &mut Item> {
        self.subsections.iter_mut().flat_map(|subsection| &mut subsection.items)
    }

    /// Takes a segment's items: sections in the order of the file, and subsections by number.
    pub fn take(&mut self, segment: Segment) -> Vec<Item> {
        let mut subsections: Vec<_> =
            self.subsections.iter_mut().filter(|subsection| subsection.segment == segment).collect();
        subsections.sort_by_key(|subsection| (subsection.section, subsection.number));
        let mut items =
            Vec::with_capacity(subsections.iter().map(|subsection| subsection.items.len() + 8).sum());
        for subsection in subsections {
            if let Some(&Item { position, .. }) = subsection.items.first() {
                let content = Content::Align { boundary: subsection.alignment, most: u32::MAX, fill: 0 };
                items.push(Item { content, position, written: Written::NOWHERE });
            }
            items.extend(std::mem::take(&mut subsection.items));
        }
        items
    }
}
/// A number that fits `width`, signed or not, in big-endian order.
pub fn integer_bytes(number: i64, width: Width) -> Result<Vec<u8>, Diagnostic> {
    if !width.holds(number.into()) {
        return Err(Diagnostic::error(format!("{number} does not fit in {} bits", 8 * width.bytes())));
    }
    Ok(number.to_be_bytes()[8 - width.bytes() as usize..].to_vec())
}
