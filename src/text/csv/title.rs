//! Finding the header among a file's first rows: below any title, and perhaps one name short.

use std::collections::{HashMap, HashSet};

use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

use super::parser::Record;
use crate::text::column::looks_like_data;
use crate::text::option_syntax::option_text;

const MAX_TITLE_ROWS: usize = 20;

/// Returns the commonest of some widths, and how many rows have it. In a tie the wider wins.
pub(super) fn commonest_width(widths: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut counts = HashMap::new();
    for width in widths {
        *counts.entry(width).or_insert(0) += 1;
    }
    counts.into_iter().max_by_key(|&(width, rows)| (rows, width)).unwrap_or_default()
}

/// Whether the first row has only names, above rows that have numbers or dates.
pub(super) fn has_clear_header(rows: &[Record]) -> bool {
    let has_values = |row: &Record| row.cells().any(looks_like_data);
    rows.first().is_some_and(|header| !has_values(header)) && rows.iter().any(has_values)
}

/// Whether every row after the first has one cell more than it, and starts with a name of its own, as R
/// writes them.
pub(super) fn may_have_row_names(rows: &[Record]) -> bool {
    let Some((header, body @ [_, ..])) = rows.split_first() else { return false };
    let names: HashSet<&str> = body.iter().map(|row| row.cell(0)).collect();
    body.iter().all(|row| row.len() == header.len() + 1)
        && body.iter().any(|row| row.used_width() == row.len())
        && names.len() == body.len()
}

/// Counts the rows of a title at the start of `rows`, and gives a notice if there is one. It fails if the last
/// of them may just as well be the header.
///
/// A title is narrower than the table, or was filled out to its width with empty cells.
pub(super) fn count_title_rows(
    name: &str,
    rows: &[Record],
    notices: &mut Vec<String>,
) -> Result<usize> {
    let (width, _) = commonest_width(rows.iter().map(Record::used_width));
    let is_title = |row: &&Record| row.len() < width || 2 * row.used_width() <= width;
    let title = rows.iter().take(MAX_TITLE_ROWS).take_while(is_title).count();
    let is_clear = has_clear_header(&rows[title..]);
    // A padded row may also be a header with few names, so it takes more evidence to be a title.
    let last = rows[..title]
        .last()
        .filter(|last| last.len() < width || is_clear || width > 2 && last.used_width() == 1);
    let (Some(last), Some(header)) = (last, rows.get(title)) else { return Ok(0) };
    let is_data = header.cells().all(looks_like_data);
    if is_one_name_short(last, width) && last.used_width() > 1 && !is_clear || is_data {
        return Err(title_or_header_error(name, last, header, width));
    }
    let text: Vec<_> = header.cells().take(3).map(str::trim).collect();
    notices.push(format!(
        "{name} has a title above line {}, where the header starts {text:?}. If not, give the number of lines above the header, as in {}",
        header.line,
        option_text("csv.skip_rows", "0")
    ));
    Ok(title)
}

/// Whether a row has a cell for all but one of a table's `width` columns, as a header above row names does.
fn is_one_name_short(row: &Record, width: usize) -> bool {
    row.used_width() + 1 == width && row.len() < width
}

/// The error for a row, `last`, that may end a title or be the header. If it ends a title, the next row is the
/// `header`. The error names an option for each way to read them.
fn title_or_header_error(
    name: &str,
    last: &Record,
    header: &Record,
    width: usize,
) -> DataFusionError {
    let mut remedies = Vec::new();
    if is_one_name_short(last, width) {
        remedies.push(format!(
            "If each row starts with its name, give {}",
            option_text("csv.row_names", "true")
        ));
    }
    let above = (header.line - 1).to_string();
    remedies.push(if header.cells().all(looks_like_data) {
            format!("If it is a title and there is no header, give OPTIONS ('csv.skip_rows' '{above}', 'format.has_header' 'false')")
        } else {
            format!("If it is a title, give {}", option_text("csv.skip_rows", &above))
        });
    if last.len() == 1 {
        remedies
            .push(format!("If commas are decimal marks, give {}", option_text("csv.decimal", ",")));
    }
    exec_datafusion_err!(
        "line {} of {name} has {} names for {width} columns, and may be a title or the header. {}",
        last.line,
        last.used_width(),
        remedies.join(". ")
    )
}
