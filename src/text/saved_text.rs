//! The text by which a saved index records how its table's files were read.
//!
//! `SourceVersion::describe` writes the `Debug` text of a table's file format into a saved index. When that
//! text differs, the index is loaded only after the whole table has been read and found to have the same rows.
//! So it must differ whenever the same files and options may give other rows.

use std::fmt;

use super::options::Options;

/// The version of the rules by which a file is read. Raise it with any change that gives some file other rows.
const RULES: u32 = 2;

/// Writes how a table reads its files: with these options, and with inferred columns or declared ones.
pub(super) fn write_saved_text(
    f: &mut fmt::Formatter<'_>,
    options: &Options,
    is_inferred: bool,
) -> fmt::Result {
    // The session's defaults reach DataFusion's own options without being given.
    let Options { csv, json, given, .. } = options;
    write!(f, "Text(rules {RULES}, inferred {is_inferred}, given {given:?}, {csv:?}, {json:?})")
}
