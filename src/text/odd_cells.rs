//! The cells that make a column of numbers or dates one of text, and the note that tells of them.
//!
//! Such a column does no harm as a color. So there is no notice when it is read. Its field carries an
//! [`OddText`] instead, which is shown where the column is compared, indexed or used as a weight.

use datafusion::arrow::datatypes::Field;

use super::dates;
use super::interpretation::{CellAt, Spelling, ValueKind};
use super::option_syntax::option_text;
use crate::columns::{OddText, TEXT_REMEDY, TextCause};

/// The cells of a column that are not numbers or dates, though others in it are.
#[derive(Clone, Debug)]
pub(super) struct OddCells {
    /// What the others are: "numbers" or "dates".
    kind: &'static str,
    pub(super) first: CellAt,
    count: u64,
    /// Whether the only odd cell is the column's first or last, as in a row of units or of totals.
    pub(super) is_at_an_end: bool,
    doubt: TextCause,
}

impl OddCells {
    /// Describes the odd cells of a `kind`. Returns `None` if there are none, if no cell fits the
    /// kind, or if it is that of Booleans.
    ///
    /// `end_lines` are the lines of the first and the last cell of the column. Numbers
    /// `may_be_codes` if they are all as long, or some have leading zeros.
    pub(super) fn of(kind: &ValueKind, end_lines: [u64; 2], may_be_codes: bool) -> Option<Self> {
        let (name, may_sort_as_text) = match &kind.likeliest().spelling {
            Spelling::Number(_) => ("numbers", may_be_codes),
            Spelling::Date(format) => ("dates", format == dates::ISO),
            Spelling::Boolean => return None,
        };
        let first = kind.first_odd.clone().filter(|_| kind.fitting_cells > 0)?;
        let has_one_marker = kind.are_odd_alike && kind.fitting_cells > 1;
        let doubt = match may_sort_as_text {
            _ if 2 * kind.odd_cells > kind.fitting_cells && !has_one_marker => TextCause::Slight,
            true => TextCause::OfOddCells,
            false => TextCause::OfOrder,
        };
        let is_at_an_end = kind.odd_cells == 1 && end_lines.contains(&first.line);
        Some(Self { kind: name, first, count: kind.odd_cells, is_at_an_end, doubt })
    }

    /// Describes a column that is all text in one file, though other files have numbers or dates in
    /// it. `first` is its first cell in that file.
    pub(super) fn of_whole_file(first: CellAt) -> Self {
        let doubt = TextCause::OfOddCells;
        Self { kind: "numbers or dates", first, count: 1, is_at_an_end: false, doubt }
    }

    /// Whether two thirds of the cells fit, or all the odd ones are one marker, so that the column was
    /// likely not meant as text.
    pub(super) fn are_few(&self) -> bool {
        self.doubt != TextCause::Slight
    }

    /// Puts a note about these cells, which are in `file`, on the field of the column `name`. The
    /// note suggests `csv.skip_lines` only if the table `can_skip` lines, as one of a single CSV
    /// file can.
    pub(super) fn put_note_on(
        &self,
        field: Field,
        name: &str,
        file: &str,
        can_skip: bool,
    ) -> Field {
        let Self { kind, first: CellAt { text, line }, count, .. } = self;
        let others =
            if *count > 1 { format!(", the first of {count} such cells") } else { String::new() };
        let skip = if self.is_at_an_end && can_skip {
            let option = option_text("csv.skip_lines", &line.to_string());
            format!("if that line has units or totals, leave it out with {option}. Otherwise ")
        } else {
            String::new()
        };
        let note = format!(
            "column \"{name}\" is text and not {kind}, because of \"{text}\" on line {line} of {file}{others}: {skip}read what fits, and the rest as missing, with {}{TEXT_REMEDY} {}",
            option_text("csv.coerce", name),
            option_text("csv.text", name)
        );
        OddText { note: &note, doubt: self.doubt }.put_on(field)
    }
}
