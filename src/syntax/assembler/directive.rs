//! Directives for sections, data and symbols.

use super::expression::Expression;
use super::lexer::{Cursor, Token};
use super::operand::{no_floating_point, no_thread_local_storage};
use super::reader::Reader;
use super::sections::{Content, Segment};
use crate::program::{Line, Width};
use crate::syntax::diagnostic::Diagnostic;

const ALIGNMENT_LIMIT: i64 = 1 << 16;

#[derive(Clone, Copy)]
enum Directive {
    /// `.text` and its like.
    Switch,
    Section,
    PushSection,
    PopSection,
    Previous,
    Subsection,
    Integers(Width),
    Strings {
        terminated: bool,
    },
    Skip,
    Fill,
    Org,
    Align {
        as_power: bool,
    },
    Common,
    Assign,
    Size,
    Type,
    Weak,
    File,
    Loc,
    Error,
    Warning,
    Float,
    ThreadLocal,
    Include,
    Ignored,
}

const DIRECTIVES: [(&[&str], Directive); 30] = [
    (&[".text", ".data", ".bss", ".rodata"], Directive::Switch),
    (&[".word", ".long", ".int", ".uaword", ".4byte"], Directive::Integers(Width::Word)),
    (&[".byte"], Directive::Integers(Width::Byte)),
    (&[".half", ".short", ".hword", ".uahalf", ".2byte"], Directive::Integers(Width::Half)),
    (&[".xword", ".quad", ".nword", ".uaxword", ".8byte"], Directive::Integers(Width::Extended)),
    (&[".loc"], Directive::Loc),
    (&[".section", ".seg"], Directive::Section),
    (&[".pushsection"], Directive::PushSection),
    (&[".popsection"], Directive::PopSection),
    (&[".previous"], Directive::Previous),
    (&[".subsection"], Directive::Subsection),
    (&[".ascii"], Directive::Strings { terminated: false }),
    (&[".asciz", ".string"], Directive::Strings { terminated: true }),
    (&[".skip", ".space", ".zero"], Directive::Skip),
    (&[".fill"], Directive::Fill),
    (&[".org"], Directive::Org),
    (&[".align", ".balign"], Directive::Align { as_power: false }),
    (&[".p2align"], Directive::Align { as_power: true }),
    (&[".common", ".comm", ".lcomm", ".reserve"], Directive::Common),
    (&[".equ", ".set", ".equiv", ".eqv"], Directive::Assign),
    (&[".size"], Directive::Size),
    (&[".type"], Directive::Type),
    (&[".weak"], Directive::Weak),
    (&[".file"], Directive::File),
    (&[".error", ".err"], Directive::Error),
    (&[".warning"], Directive::Warning),
    (&[".single", ".float", ".double"], Directive::Float),
    (&[".tls_common"], Directive::ThreadLocal),
    (&[".include", ".incbin"], Directive::Include),
    (
        &[
            ".global",
            ".globl",
            ".local",
            ".extern",
            ".hidden",
            ".protected",
            ".internal",
            ".proc",
            ".register",
            ".ident",
            ".version",
            ".addrsig",
            ".addrsig_sym",
            ".gnu_attribute",
            ".stabs",
            ".stabn",
            ".stabd",
            ".empty",
            ".optim",
            ".list",
            ".nolist",
            ".title",
            ".print",
            ".func",
            ".endfunc",
        ],
        Directive::Ignored,
    ),
];

impl Reader<'_> {
    pub fn directive(&mut self, name: &str, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        let directive =
            DIRECTIVES.iter().find(|(names, _)| names.contains(&name)).map(|&(_, directive)| directive);
        match directive {
            Some(Directive::Switch) => {
                let number = if cursor.is_done() { 0 } else { self.constant(cursor)? };
                self.sections.switch(name, segment_of(name, "")?, number)?;
            }
            Some(Directive::Section) => return self.section(name, cursor),
            Some(Directive::PushSection) => {
                self.sections.pushed.push((self.sections.current, self.sections.previous));
                return self.section(name, cursor);
            }
            Some(Directive::PopSection) => {
                let unmatched = || Diagnostic::error("this `.popsection` has no `.pushsection`");
                (self.sections.current, self.sections.previous) =
                    self.sections.pushed.pop().ok_or_else(unmatched)?;
            }
            Some(Directive::Previous) => {
                std::mem::swap(&mut self.sections.current, &mut self.sections.previous)
            }
            Some(Directive::Subsection) => {
                let number = self.constant(cursor)?;
                self.sections.switch_subsection(number)?;
            }
            Some(Directive::Common) => self.common(cursor)?,
            Some(Directive::Assign) => {
                let symbol = cursor.take(Token::Name, "a symbol")?;
                cursor.expect(",")?;
                let taken =
                    self.symbols.find(symbol).filter(|&id| name == ".equiv" && self.symbols[id].is_defined());
                taken.map_or(Ok(()), |id| Err(self.redefinition(id)))?;
                self.assign(symbol, cursor)?;
            }
            Some(Directive::Size) => {
                let symbol = self.symbols.intern(cursor.take(Token::Name, "a symbol")?);
                cursor.expect(",")?;
                self.symbols[symbol].size = Some(self.expression(cursor)?);
            }
            Some(Directive::Type) => {
                let symbol = self.symbols.intern(cursor.take(Token::Name, "a symbol")?);
                cursor.eat(",");
                self.symbols[symbol].is_function = cursor.text.to_ascii_lowercase().contains("func");
                return Ok(());
            }
            Some(Directive::Weak) => self.each(cursor, |reader, cursor| {
                let symbol = reader.symbols.intern(cursor.take(Token::Name, "a symbol")?);
                reader.symbols[symbol].is_weak = true;
                Ok(())
            })?,
            Some(Directive::File) => return self.file(cursor),
            Some(Directive::Loc) => return self.loc(cursor),
            Some(Directive::Ignored) => return Ok(()),
            _ if self.is_ignoring() || name.starts_with(".cfi_") => return Ok(()),
            Some(Directive::Integers(width)) => self.integers(width, cursor)?,
            Some(Directive::Strings { terminated }) => self.each(cursor, |reader, cursor| {
                let mut bytes = cursor.string()?;
                bytes.extend(terminated.then_some(0));
                reader.push(Content::Bytes(bytes))
            })?,
            Some(Directive::Skip) => {
                let count = self.count(cursor)?;
                let fill = self.optional(cursor)?.unwrap_or(0);
                self.repeated(&[fill as u8], count)?;
            }
            Some(Directive::Fill) => {
                let count = self.count(cursor)?;
                let size = self.optional(cursor)?.unwrap_or(1).clamp(0, 8) as usize;
                // As in GNU as, at most four bytes of the value come first, then zeros.
                let value = (self.optional(cursor)?.unwrap_or(0) as u32).to_be_bytes();
                let mut pattern = value[4 - size.min(4)..].to_vec();
                pattern.resize(size, 0);
                self.repeated(&pattern, count)?;
            }
            Some(Directive::Org) => self.org(cursor)?,
            Some(Directive::Align { as_power }) => {
                let boundary = self.alignment(cursor, as_power)?;
                let fill = self.optional(cursor)?.unwrap_or(0) as u8;
                let most =
                    self.optional(cursor)?.filter(|&most| most > 0).map_or(u32::MAX, |most| most as u32);
                self.push(Content::Align { boundary, most, fill })?;
            }
            Some(Directive::Error) => return Err(Diagnostic::error(message(name, cursor))),
            Some(Directive::Warning) => {
                self.report.add(Diagnostic::warning(message(name, cursor)).at(self.written.span))
            }
            Some(Directive::Float) => return Err(no_floating_point(name)),
            Some(Directive::ThreadLocal) => return Err(no_thread_local_storage()),
            Some(Directive::Include) => {
                let help = "a program is one file: paste the other file's contents here";
                return Err(Diagnostic::error(format!("`{name}` is not supported")).help(help));
            }
            None => {
                let blocks = [".macro", ".endm", ".rept", ".irp", ".endr", ".if", ".else", ".endif"];
                let known = DIRECTIVES.iter().flat_map(|(names, _)| *names).chain(&blocks);
                return Err(Diagnostic::error(format!("unknown directive `{name}`")).suggest(name, known));
            }
        }
        cursor.finish()
    }

    /// Reads a list that commas part, and that may be empty.
    fn each(
        &mut self,
        cursor: &mut Cursor,
        mut read: impl FnMut(&mut Self, &mut Cursor) -> Result<(), Diagnostic>,
    ) -> Result<(), Diagnostic> {
        let mut more = !cursor.is_done();
        while more {
            read(self, cursor)?;
            more = cursor.eat(",");
        }
        Ok(())
    }

    /// A further operand, which may be left out or left empty.
    fn optional(&mut self, cursor: &mut Cursor) -> Result<Option<i64>, Diagnostic> {
        (cursor.eat(",") && cursor.text != ",").then(|| self.constant(cursor)).transpose()
    }

    fn count(&mut self, cursor: &mut Cursor) -> Result<u64, Diagnostic> {
        let first = cursor.span;
        let count = self.constant(cursor)?;
        count
            .try_into()
            .map_err(|_| Diagnostic::error(format!("a size cannot be {count}")).at(cursor.since(first)))
    }

    fn alignment(&mut self, cursor: &mut Cursor, as_power: bool) -> Result<u32, Diagnostic> {
        let first = cursor.span;
        let written = self.count(cursor)?;
        match if as_power { 1 << written.min(62) } else { written.max(1) as i64 } {
            bytes if bytes > ALIGNMENT_LIMIT => Err(Diagnostic::limit("alignment", ALIGNMENT_LIMIT)),
            bytes if bytes.count_ones() != 1 => {
                Err(Diagnostic::error(format!("an alignment is a power of two, not {bytes}")))
            }
            bytes => Ok(bytes as u32),
        }
        .map_err(|error| error.at(cursor.since(first)))
    }

    fn repeated(&mut self, pattern: &[u8], count: u64) -> Result<(), Diagnostic> {
        self.sections.reserve(count.saturating_mul(pattern.len() as u64))?;
        if count == 0 || pattern.is_empty() {
            Ok(())
        } else {
            self.push(Content::Bytes(pattern.repeat(count as usize)))
        }
    }

    fn integers(&mut self, width: Width, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        if cursor.is_done() {
            let warning = Diagnostic::warning("this directive has no value, so it takes no room");
            self.report.add(warning.at(self.written.span).help("write a 0 after it"));
            return Ok(());
        }
        for label in self.sections.last_labels() {
            self.symbols[label].width = Some(width);
        }
        self.each(cursor, |reader, cursor| {
            let first = cursor.span;
            match reader.expression(cursor)? {
                Expression::Number(number) => {
                    let bytes =
                        integer_bytes(number, width).map_err(|error| error.at(cursor.since(first)))?;
                    reader.push(Content::Bytes(bytes))
                }
                expression => reader.push(Content::Value(width, expression)),
            }
        })
    }

    fn org(&mut self, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        let here = self.sections.position();
        let expression = self.expression(cursor)?;
        let value = self.symbols.evaluate(&expression)?;
        let base = value.label.map_or(Some(0), |label| {
            self.symbols[label].position().filter(|base| base.chunk == here.chunk).map(|base| base.offset)
        });
        let distance = base.map(|base| value.offset.saturating_add(i64::from(base) - i64::from(here.offset)));
        let count = distance.and_then(|distance| u64::try_from(distance).ok());
        let fill = self.optional(cursor)?.unwrap_or(0);
        self.repeated(
            &[fill as u8],
            count.ok_or_else(|| Diagnostic::error("`.` can only move forward in its section"))?,
        )
    }

    /// `.common name, size, alignment`; `.reserve` names a section before the alignment.
    fn common(&mut self, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        let name = cursor.take(Token::Name, "a symbol")?;
        cursor.expect(",")?;
        let size = self.count(cursor)?;
        let mut boundary = size.clamp(1, 8).next_power_of_two() as u32;
        while cursor.eat(",") {
            if cursor.take(Token::String, "a section").is_err() {
                boundary = self.alignment(cursor, false)?;
            }
        }
        let (current, previous) = (self.sections.current, self.sections.previous);
        self.sections.switch("COMMON", Segment::Data, 0)?;
        self.push(Content::Align { boundary, most: u32::MAX, fill: 0 })?;
        let placed = self.label(name).and_then(|()| self.repeated(&[0], size));
        (self.sections.current, self.sections.previous) = (current, previous);
        let symbol = self.symbols.intern(name);
        self.symbols[symbol].size = Some(Expression::Number(size as i64));
        placed
    }

    fn section(&mut self, directive: &str, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        let mut name = String::from(if directive == ".seg" { "." } else { "" });
        if cursor.is_done() {
            return Err(cursor.expected("the section's name"));
        }
        while !cursor.is_done() && cursor.text != "," {
            name.push_str(cursor.advance().trim_matches('"'));
        }
        let number =
            if cursor.eat(",") && cursor.token == Token::Number { self.constant(cursor)? } else { 0 };
        let mut flags = String::new();
        while !cursor.is_done() {
            flags.push_str(match cursor.advance() {
                "#alloc" => "a",
                "#write" => "w",
                "#execinstr" => "x",
                "#tls" => "T",
                quoted if quoted.starts_with('"') && flags.is_empty() => quoted,
                _ => "",
            });
        }
        let segment = segment_of(&name, &flags);
        // After an error the contents still need a home, or each line would be an error too.
        self.sections.switch(&name, *segment.as_ref().unwrap_or(&Segment::Data), number)?;
        segment.map(|_| ())
    }

    /// `.file "a.c"` names the main file, and `.file 1 "folder" "a.c"` numbers one.
    fn file(&mut self, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        let number = (cursor.token == Token::Number).then(|| self.constant(cursor)).transpose()?;
        let mut path = cursor.string()?;
        if cursor.token == Token::String {
            path = cursor.string()?;
        }
        let name = String::from_utf8_lossy(&path).rsplit(['/', '\\']).next().unwrap_or_default().to_owned();
        self.is_compiled |= !name.to_ascii_lowercase().ends_with(".s");
        let main = self.c_source.name.get_or_insert_with(|| name.clone());
        self.c_source.numbers.extend(number.filter(|_| *main == name));
        Ok(())
    }

    /// Code inlined from another file keeps the last line of the main one.
    fn loc(&mut self, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        let (file, line) = (self.constant(cursor)?, self.constant(cursor)?);
        if let Ok(line @ 1..) = u32::try_from(line)
            && self.c_source.numbers.contains(&file)
        {
            self.c_source.line = Some(Line(line));
        }
        Ok(())
    }
}

fn message(directive: &str, cursor: &mut Cursor) -> String {
    let text = cursor.string().unwrap_or_else(|_| b"reached".to_vec());
    format!("`{directive}`: {}", String::from_utf8_lossy(&text))
}

fn segment_of(name: &str, flags: &str) -> Result<Segment, Diagnostic> {
    const IGNORED: [&str; 10] = [
        ".debug",
        ".zdebug",
        ".note",
        ".comment",
        ".eh_frame",
        ".stab",
        ".llvm",
        ".gcc_except_table",
        ".GCC.",
        ".gnu.lto",
    ];
    let is = |section: &str| {
        name.strip_prefix(section).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    };
    if is(".tdata") || is(".tbss") || flags.contains('T') {
        Err(no_thread_local_storage())
    } else if [".init_array", ".fini_array", ".preinit_array", ".ctors", ".dtors"].into_iter().any(is) {
        Err(Diagnostic::error("constructors and destructors are not supported")
            .help("name the function in a `!@ setup` or `!@ final` line"))
    } else if IGNORED.iter().any(|prefix| name.starts_with(prefix)) {
        Ok(Segment::Ignored)
    } else if is(".text") || flags.contains('x') {
        Ok(Segment::Text)
    } else if is(".data.rel.ro") || is(".rodata") {
        Ok(Segment::Constant)
    } else if flags.contains('a') && !flags.contains('w') && !is(".data") && !is(".bss") {
        Ok(Segment::Constant)
    } else {
        Ok(Segment::Data)
    }
}

/// A number that fits `width`, signed or not, in big-endian order.
pub fn integer_bytes(number: i64, width: Width) -> Result<Vec<u8>, Diagnostic> {
    let bits = number as u64;
    if width.truncate(bits) != bits && width.sign_extend(bits) != bits {
        return Err(Diagnostic::error(format!("{number} does not fit in {} bits", 8 * width.bytes())));
    }
    Ok(bits.to_be_bytes()[8 - width.bytes() as usize..].to_vec())
}
