//! Recognizes a row of totals by its label.
//!
//! A summary below the table is left out. But a row of totals among the data may be data itself, so it is kept, and
//! [`KeptTotals`] tells the user of it.

use super::parser::Record;
use crate::text::column::looks_like_data;
use crate::text::interpretation::CellAt;
use crate::text::option_syntax::option_text;

/// What the first cell of a row of totals says, in any case and perhaps with a colon.
const TOTAL_LABELS: [&str; 4] = ["total", "totals", "grand total", "summary"];
/// These may well be data too, so they start a summary only after an empty line, or in a row that is short.
const STATISTIC_LABELS: [&str; 9] =
    ["sum", "mean", "average", "avg", "median", "min", "max", "count", "subtotal"];
/// The label of a subtotal is looked for in this many cells.
const MAX_LABEL_CELLS: usize = 3;
/// A notice lists up to this many lines.
const MAX_LISTED_LINES: usize = 50;

/// A record's first cell that is not empty, if no other has a word in it.
fn label(row: &Record) -> Option<&str> {
    let mut cells = row.cells().map(str::trim).filter(|cell| !cell.is_empty());
    let label = cells.next()?.trim_end_matches(':');
    cells.all(is_no_word).then_some(label)
}

fn is_no_word(cell: &str) -> bool {
    looks_like_data(cell) || !cell.contains(char::is_alphabetic)
}

fn has_label(row: &Record, labels: &[&str]) -> bool {
    label(row).is_some_and(|label| labels.iter().any(|known| label.eq_ignore_ascii_case(known)))
}

/// Whether a row has one of the [`TOTAL_LABELS`], and no other words.
#[inline]
pub(super) fn is_labelled_total(row: &Record) -> bool {
    // The first letter rules out nearly every row, at no cost.
    row.text.as_bytes().first().is_some_and(|first| b"TtGgSs ".contains(first))
        && has_label(row, &TOTAL_LABELS)
}

/// Whether a row has the label of a total or of a statistic, and no other words.
pub(super) fn is_labelled(row: &Record) -> bool {
    has_label(row, &TOTAL_LABELS) || has_label(row, &STATISTIC_LABELS)
}

/// The rows that are kept as data, and yet may be totals.
#[derive(Default)]
pub(super) struct KeptTotals {
    first: Option<CellAt>,
    lines: Vec<u64>,
    rows_with_no_first_cell: u64,
}

impl KeptTotals {
    /// Notes a row with a label that starts or ends with the word `Total`, as those of a spreadsheet's subtotals do.
    /// The label is one of its first cells, and no word follows it.
    #[inline]
    pub(super) fn observe(&mut self, row: &Record) {
        self.rows_with_no_first_cell += u64::from(row.cell(0).is_empty());
        let is_total = |cell: &str| {
            let bytes = cell.as_bytes();
            bytes.last_chunk::<5>().is_some_and(|end| end.eq_ignore_ascii_case(b"total"))
                || bytes
                    .first_chunk::<6>()
                    .is_some_and(|start| start.eq_ignore_ascii_case(b"total "))
        };
        let Some(at) = row.cells().take(MAX_LABEL_CELLS).position(is_total) else { return };
        if at + 1 < row.len() && row.cells().skip(at + 1).all(is_no_word) {
            self.add(row.cell(at), row.line);
        }
    }

    /// Notes the table's last row if it has the label of a total or of a statistic. It is also
    /// noted if it has only numbers, and is the one row whose first cell is empty.
    pub(super) fn observe_last(&mut self, row: &Record) {
        let is_bare = self.rows_with_no_first_cell == 1
            && row.cell(0).is_empty()
            && label(row).is_some_and(looks_like_data);
        if row.len() > 1 && self.lines.last() != Some(&row.line) && (is_bare || is_labelled(row)) {
            self.add(label(row).unwrap_or_default(), row.line);
        }
    }

    fn add(&mut self, label: &str, line: u64) {
        self.first.get_or_insert_with(|| CellAt::new(label, line));
        if self.lines.len() <= MAX_LISTED_LINES {
            self.lines.push(line);
        }
    }

    pub(super) fn notice(&self, file: &str) -> Option<String> {
        let CellAt { text, line } = self.first.as_ref()?;
        let remedy = if self.lines.len() > MAX_LISTED_LINES {
            "leave such rows out with WHERE".to_owned()
        } else {
            let lines: Vec<_> = self.lines.iter().map(u64::to_string).collect();
            format!("give {}", option_text("csv.skip_lines", &lines.join(",")))
        };
        Some(format!(
            "line {line} of {file}, with \"{text}\", is read as data. If it has totals, {remedy}"
        ))
    }
}
