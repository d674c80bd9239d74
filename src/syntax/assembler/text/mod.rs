//! Pass 1: cuts a file into statements, and a statement into tokens.

mod lexer;
mod names;
mod preprocessed;
mod scan;

pub use lexer::{Cursor, Token, unescape};
pub use names::{EXTERN_C, WORDS, loose_number, mangled_number};
pub use preprocessed::{annotations_in_c_comments, statements};
pub use scan::{STATEMENT_LIMIT, Statement, StatementKind, is_in_name, quoted_length, scan};
