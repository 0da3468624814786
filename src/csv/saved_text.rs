//! The text by which a saved index records how its table's CSV files were read.
//!
//! `SourceVersion::describe` writes the `Debug` text of a table's file format into a saved index. When
//! that text differs, the index cannot be loaded until the whole table has been read and found to have
//! the same rows. The text is thus part of the saved format. A derived `Debug` would change it whenever
//! a type or a field was renamed or moved, so it is written out here. The words in the literals only
//! look like Rust names: never change them.

use std::fmt;

use super::numbers::DecimalMark;
use super::options::Options;

/// Writes how a table reads its files: with these options, and matching columns by name or not.
pub(super) fn write_saved_text(
    f: &mut fmt::Formatter<'_>,
    options: &Options,
    matches_by_name: bool,
) -> fmt::Result {
    // The pattern has no `..`, so that a new field cannot be forgotten. Write a new option only when it
    // is given, or every index that is already saved will have to read its table again.
    let Options {
        csv,
        has_header,
        is_header_given,
        delimiter,
        sample_rows,
        null_regex,
        encoding,
        decimal,
        skip_rows,
        trim,
        listener: _,
    } = options;
    let delimiter = optional(*delimiter);
    let null_regex =
        optional(null_regex.as_ref().map(|regex| format!("Regex({:?})", regex.as_str())));
    let encoding = optional(encoding.map(|encoding| format!("Encoding {{ {} }}", encoding.name())));
    let decimal = optional(decimal.map(|mark| match mark {
        DecimalMark::Point => "Point",
        DecimalMark::Comma => "Comma",
    }));
    let skip_rows = optional(*skip_rows);
    write!(
        f,
        "TidyCsv(Options {{ csv: {csv:?}, has_header: {has_header}, \
         is_header_given: {is_header_given}, delimiter: {delimiter}, sample: {sample_rows}, \
         null_regex: {null_regex}, encoding: {encoding}, decimal: {decimal}, \
         skip_rows: {skip_rows}, trim: {trim} }}, {matches_by_name})"
    )
}

/// Spells an optional value as `Some(value)` or `None`.
fn optional(value: Option<impl fmt::Display>) -> String {
    match value {
        Some(value) => format!("Some({value})"),
        None => "None".to_owned(),
    }
}
