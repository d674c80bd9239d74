//! Directives for sections and symbols, and the table of all directives.

use super::builder::Builder;
use super::data::leb128_bytes;
use super::debug::DebugData;
use crate::program::Width;
use crate::syntax::assembler::object::{Content, Segment, TLS_SECTION};
use crate::syntax::assembler::text::{Cursor, Token};
use crate::syntax::assembler::unsupported::no_floating_point;
use crate::syntax::diagnostic::Diagnostic;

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
    Leb128 {
        signed: bool,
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
    Include,
}

const DIRECTIVES: [(&[&str], Directive); 30] = [
    (&[".text", ".data", ".bss", ".rodata"], Directive::Switch),
    (&[".word", ".long", ".int", ".uaword", ".4byte", ".dc.l"], Directive::Integers(Width::Word)),
    (&[".byte", ".dc.b"], Directive::Integers(Width::Byte)),
    (&[".half", ".short", ".hword", ".uahalf", ".2byte", ".dc.w", ".dc"], Directive::Integers(Width::Half)),
    (&[".xword", ".quad", ".nword", ".uaxword", ".8byte", ".dc.a"], Directive::Integers(Width::Extended)),
    (&[".loc"], Directive::Loc),
    (&[".section", ".seg"], Directive::Section),
    (&[".pushsection"], Directive::PushSection),
    (&[".popsection"], Directive::PopSection),
    (&[".previous"], Directive::Previous),
    (&[".subsection"], Directive::Subsection),
    (&[".ascii"], Directive::Strings { terminated: false }),
    (&[".asciz", ".string", ".string8"], Directive::Strings { terminated: true }),
    (&[".uleb128"], Directive::Leb128 { signed: false }),
    (&[".sleb128"], Directive::Leb128 { signed: true }),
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
    (&[".include", ".incbin"], Directive::Include),
];

/// These speak to a linker, a debugger or a listing, and change nothing that runs.
const IGNORED: &str = ".global .globl .local .extern .hidden .protected .internal .proc .register .ident \
    .version .addrsig .addrsig_sym .gnu_attribute .stabs .stabn .stabd .empty .optim .list \
    .nolist .title .sbttl .psize .eject .line .symver .loc_mark_labels .noaltmacro .print \
    .func .endfunc";

impl Builder<'_, '_> {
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
                match name {
                    ".eqv" => self.equate(symbol, cursor)?,
                    ".equiv" => self.check_undefined(symbol).and_then(|()| self.assign(symbol, cursor))?,
                    _ => self.assign(symbol, cursor)?,
                }
            }
            Some(Directive::Size) => {
                let symbol = self.symbols.intern(cursor.take(Token::Name, "a symbol")?);
                cursor.expect(",")?;
                self.symbols[symbol].size = Some(self.expression(cursor)?);
                // What follows a function does not belong to its last line.
                self.c_source.debug.row.take_if(|_| self.symbols[symbol].is_function);
            }
            Some(Directive::Type) => {
                let symbol = self.symbols.intern(cursor.take(Token::Name, "a symbol")?);
                cursor.eat(",");
                self.symbols[symbol].is_function = cursor.text.to_ascii_lowercase().contains("func");
                return Ok(());
            }
            Some(Directive::Weak) => self.each(cursor, |builder, cursor| {
                let symbol = builder.symbols.intern(cursor.take(Token::Name, "a symbol")?);
                builder.symbols[symbol].is_weak = true;
                Ok(())
            })?,
            Some(Directive::File) => return self.file(cursor),
            Some(Directive::Loc) => return self.loc(cursor),
            None if IGNORED.split(' ').any(|ignored| ignored == name) => return Ok(()),
            _ if name.starts_with(".cfi_") => return Ok(()),
            _ if self.is_ignoring() => {
                self.debug_data(debug_data(directive), cursor);
                return Ok(());
            }
            Some(Directive::Integers(width)) => self.integers(width, cursor)?,
            Some(Directive::Strings { terminated }) => self.each(cursor, |builder, cursor| {
                let mut bytes = cursor.string()?;
                while cursor.token == Token::String {
                    bytes.extend(cursor.string()?);
                }
                bytes.extend(terminated.then_some(0));
                builder.push(Content::Bytes(bytes))
            })?,
            Some(Directive::Leb128 { signed }) => self.each(cursor, |builder, cursor| {
                let number = builder.constant(cursor)?;
                builder.push(Content::Bytes(leb128_bytes(number, signed)))
            })?,
            Some(Directive::Skip) => self.skip(cursor)?,
            Some(Directive::Fill) => self.fill(cursor)?,
            Some(Directive::Align { as_power }) => self.align(cursor, as_power)?,
            Some(Directive::Org) => self.org(cursor)?,
            Some(Directive::Error) => return Err(Diagnostic::error(message(name, cursor))),
            Some(Directive::Warning) => {
                self.report.add(Diagnostic::warning(message(name, cursor)).at(self.written.span))
            }
            Some(Directive::Float) => return Err(no_floating_point(name)),
            Some(Directive::Include) => {
                let help = "a program is one file: paste the other file's contents here";
                return Err(Diagnostic::error(format!("`{name}` is not supported")).help(help));
            }
            None => {
                let blocks = [".macro", ".endm", ".rept", ".irp", ".endr", ".if", ".else", ".endif"];
                let known = DIRECTIVES
                    .iter()
                    .flat_map(|(names, _)| *names)
                    .copied()
                    .chain(IGNORED.split(' '))
                    .chain(blocks);
                return Err(Diagnostic::error(format!("unknown directive `{name}`")).suggest(name, known));
            }
        }
        cursor.finish()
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
        if name.starts_with(".tdata") || name.starts_with(".tbss") || flags.contains('T') {
            return self.sections.switch(TLS_SECTION, Segment::Constant, 0);
        }
        let segment = segment_of(&name, &flags);
        // The section is entered even after an error, or each line in it would be an error too.
        self.sections.switch(&name, *segment.as_ref().unwrap_or(&Segment::Data), number)?;
        self.enter_debug_section(&name);
        segment.map(|_| ())
    }
}

fn debug_data(directive: Option<Directive>) -> DebugData {
    match directive {
        Some(Directive::Integers(width)) => DebugData::Integers(width),
        Some(Directive::Leb128 { signed }) => DebugData::Leb128 { signed },
        Some(Directive::Strings { terminated }) => DebugData::Strings { terminated },
        Some(Directive::Skip) => DebugData::Zeros,
        _ => DebugData::Other,
    }
}

fn message(directive: &str, cursor: &mut Cursor) -> String {
    let text = cursor.string().unwrap_or_else(|_| b"reached".to_vec());
    format!("`{directive}`: {}", String::from_utf8_lossy(&text))
}

fn segment_of(name: &str, flags: &str) -> Result<Segment, Diagnostic> {
    const NOT_LOADED: &str =
        ".debug .zdebug .note .comment .eh_frame .stab .llvm .gcc_except_table .GCC. .gnu.lto";
    let is = |section: &str| {
        name.strip_prefix(section).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    };
    let is_read_only = flags.contains('a') && !flags.contains('w');
    if [".init_array.00099", ".init_array.0", ".ctors.65436"].contains(&name) {
        // These priorities are reserved for the compiler, which starts a sanitizer's library with them.
        Ok(Segment::Ignored)
    } else if [".init_array", ".fini_array", ".preinit_array", ".ctors", ".dtors"].into_iter().any(is) {
        Err(Diagnostic::error("constructors and destructors are not supported")
            .help("name the function in a `!@ setup` or `!@ final` line"))
    } else if NOT_LOADED.split(' ').any(|prefix| name.starts_with(prefix)) {
        Ok(Segment::Ignored)
    } else if is(".text") || flags.contains('x') {
        Ok(Segment::Text)
    } else if is(".data.rel.ro") || is(".rodata") || is_read_only && !is(".data") && !is(".bss") {
        Ok(Segment::Constant)
    } else {
        Ok(Segment::Data)
    }
}
