//! Decodes a file into normalised text, and encodes edited text as the file was encoded.

use rustc_hash::FxHashMap;
use std::collections::VecDeque;

/// The most bytes in any file that we read.
pub const FILE_LIMIT: usize = 32 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Encoding {
    Utf8,
    Latin1,
    Utf16Big,
    Utf16Little,
}

const MARKS: [(&[u8], Encoding); 3] = [
    (b"\xef\xbb\xbf", Encoding::Utf8),
    (b"\xfe\xff", Encoding::Utf16Big),
    (b"\xff\xfe", Encoding::Utf16Little),
];

#[derive(Clone, Debug)]
pub struct Decoded {
    /// With `\n` line ends and plain spaces.
    pub text: String,
    /// The text before it was cleaned, if that changed it.
    original: Option<String>,
    encoding: Encoding,
    byte_order_mark: &'static [u8],
}

/// Reads UTF-8, UTF-16 or Latin-1. The error does not name the file.
pub fn decode(bytes: &[u8]) -> Result<Decoded, String> {
    if bytes.len() > FILE_LIMIT {
        return Err(format!("the file is larger than the file size limit of {} MiB", FILE_LIMIT >> 20));
    }
    let marked = MARKS.into_iter().find(|(mark, _)| bytes.starts_with(mark));
    let (byte_order_mark, encoding) = marked.unwrap_or_else(|| (&[], guess_encoding(bytes)));
    let body = &bytes[byte_order_mark.len()..];
    let (text, encoding) = match encoding {
        Encoding::Utf16Big => (utf16(body, u16::from_be_bytes), encoding),
        Encoding::Utf16Little => (utf16(body, u16::from_le_bytes), encoding),
        _ => match str::from_utf8(body) {
            Ok(text) => (Some(text.to_owned()), Encoding::Utf8),
            Err(_) => (Some(body.iter().copied().map(char::from).collect()), Encoding::Latin1),
        },
    };
    let text = text.filter(|text| !is_binary(text)).ok_or("this is a binary file, not text")?;
    let is_clean = text.chars().all(|character| plain(character) == Some(character));
    let (text, original) = if is_clean { (text, None) } else { (clean(&text), Some(text)) };
    Ok(Decoded { text, original, encoding, byte_order_mark })
}

impl Decoded {
    /// Saves an edited copy of `text` as the file was saved. Unchanged lines keep their bytes.
    pub fn encode(&self, edited: &str) -> Vec<u8> {
        let restored = self.original.as_deref().map(|original| restore(original, edited));
        let text = restored.as_deref().unwrap_or(edited);
        let mut bytes = self.byte_order_mark.to_vec();
        match self.encoding {
            Encoding::Utf8 => bytes.extend(text.bytes()),
            Encoding::Latin1 => bytes.extend(text.chars().map(|c| u8::try_from(c).unwrap_or(b'?'))),
            Encoding::Utf16Big => bytes.extend(text.encode_utf16().flat_map(u16::to_be_bytes)),
            Encoding::Utf16Little => bytes.extend(text.encode_utf16().flat_map(u16::to_le_bytes)),
        }
        bytes
    }
}

/// Without a mark, UTF-16 shows in the zero half of each ASCII character.
fn guess_encoding(bytes: &[u8]) -> Encoding {
    let start = &bytes[..bytes.len().min(512)];
    let mostly_zero =
        |half| 3 * start.iter().skip(half).step_by(2).filter(|&&byte| byte == 0).count() > start.len();
    match (mostly_zero(0), mostly_zero(1)) {
        (true, false) => Encoding::Utf16Big,
        (false, true) => Encoding::Utf16Little,
        _ => Encoding::Utf8,
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
}

fn is_binary(text: &str) -> bool {
    let is_odd = |byte: &u8| matches!(byte, 1..=8 | 0x0e..=0x19 | 0x1c..=0x1f);
    text.contains('\0') || text.bytes().filter(is_odd).count() * 20 > text.len()
}

/// What a character becomes in clean text.
fn plain(character: char) -> Option<char> {
    match character {
        '\r' => Some('\n'),
        '\u{a0}' | '\u{2000}'..='\u{200a}' | '\u{202f}' | '\u{3000}' | '\x0b' | '\x0c' => Some(' '),
        '\u{200b}' | '\u{2060}' | '\u{feff}' | '\x1a' => None,
        _ => Some(character),
    }
}

fn clean(text: &str) -> String {
    text.replace("\r\n", "\n").chars().filter_map(plain).collect()
}

/// Each line with its own line end, which the last may lack.
fn lines(mut text: &str) -> impl Iterator<Item = (&str, &str)> {
    std::iter::from_fn(move || {
        let (line, rest) = text.split_at(text.find(['\r', '\n']).unwrap_or(text.len()));
        let (end, rest) = rest.split_at(if rest.starts_with("\r\n") { 2 } else { rest.len().min(1) });
        (!std::mem::replace(&mut text, rest).is_empty()).then_some((line, end))
    })
}

fn restore(original: &str, edited: &str) -> String {
    let mut spellings: FxHashMap<String, VecDeque<(&str, &str)>> = FxHashMap::default();
    for (line, end) in lines(original) {
        spellings.entry(clean(line)).or_default().push_back((line, end));
    }
    let usual_end = lines(original).map(|(_, end)| end).find(|end| !end.is_empty()).unwrap_or("\n");
    let mut restored = String::with_capacity(original.len());
    for (line, end) in lines(edited) {
        let (line, old_end) = spellings.get_mut(line).and_then(VecDeque::pop_front).unwrap_or((line, ""));
        restored.push_str(line);
        if !end.is_empty() {
            restored.push_str(if old_end.is_empty() { usual_end } else { old_end });
        }
    }
    restored
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str = "P0: nop ! café\n\tretl\n nop";

    fn spellings(text: &str) -> Vec<Vec<u8>> {
        let windows = text.replace('\n', "\r\n");
        let marked = format!("\u{feff}{windows}");
        vec![
            text.into(),
            text.replace('\n', "\r").into(),
            text.replace(": ", ":\u{a0}").into(),
            windows.chars().map(|character| character as u8).collect(),
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            marked.into(),
        ]
    }

    #[test]
    fn every_spelling_reads_alike_and_is_saved_as_it_was() {
        let edited = CLEAN.replace("\tretl", "\tstbar\n\tretl") + "\n\tstbar";
        for (bytes, expected) in spellings(CLEAN).into_iter().zip(spellings(&edited)) {
            let decoded = decode(&bytes).unwrap();
            assert_eq!(decoded.text, CLEAN);
            assert_eq!(decoded.encode(CLEAN), bytes);
            assert_eq!(decoded.encode(&edited), expected);
        }
    }

    #[test]
    fn mixed_line_ends_survive() {
        assert_eq!(decode(b"a\r\nb\nc\r").unwrap().encode("a\nb\nnew\nc\n"), b"a\r\nb\nnew\r\nc\r");
    }

    #[test]
    fn binary_and_huge_files_are_refused() {
        assert!(decode(b"\x7fELF\x02\x02\x01\0\0\0\0\0\0\0\0\0").unwrap_err().contains("binary"));
        assert!(decode(b"\xff\xfea").unwrap_err().contains("binary"));
        assert!(decode(&vec![b' '; FILE_LIMIT + 1]).unwrap_err().contains("32 MiB"));
    }
}
