//! Guessing how a file is delimited, by parsing its first rows in each way that is in question.
//!
//! Each common delimiter is tried, and the one that gives the most rows the same width wins.

use super::parser::{Dialect, Parser, Record};
use super::quoting::{first_stray_quote, has_escapes, has_quoted_header};
use super::title::{commonest_width, has_clear_header, may_have_row_names};
use crate::text::column::looks_like_data;
use crate::text::numbers::DecimalMark;
use crate::text::options::Options;

/// At most this many rows are looked at.
const HEAD_ROWS: usize = 200;
/// The delimiters to try. In a tie the later wins. The comma is first, and so loses ties, because it is the
/// likeliest of them to stand within a cell.
const DELIMITERS: [u8; 4] = [b',', b'|', b';', b'\t'];

/// The start of a file.
pub(super) struct Head<'a> {
    pub(super) bytes: &'a [u8],
    /// The lines at the start of `bytes` that are not to be parsed.
    pub(super) skipped_lines: usize,
    pub(super) options: &'a Options,
}

/// How well a delimiter fits a file. Greater is better, and each field only breaks ties in those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct DelimiterScore {
    /// The number of rows that have the commonest width.
    agreeing_rows: usize,
    /// The number of cells that are numbers or dates.
    data_cells: usize,
    /// Whether DataFusion would use it by default for files of this extension.
    is_default: bool,
}

impl Head<'_> {
    /// Parses the first rows that are not blank. It stops at one that cannot be parsed, and at one
    /// that repeats the first, as the header does where files were joined.
    pub(super) fn rows(&self, dialect: Dialect) -> Vec<Record> {
        let mut parser = Parser::new(self.bytes, dialect, self.options);
        let mut rows: Vec<Record> = Vec::new();
        let mut row = Record::default();
        let is_readable = parser.skip_lines(self.skipped_lines).is_ok();
        while is_readable && rows.len() < HEAD_ROWS && matches!(parser.read(&mut row), Ok(true)) {
            if rows.len() > 2 && rows[0].len() > 1 && rows[0].cells().eq(row.cells()) {
                break;
            }
            if !row.is_blank() {
                rows.push(row.clone());
            }
        }
        rows
    }

    /// The dialect to try with a delimiter. `has_quoting` counts only if no option says whether
    /// there is quoting.
    pub(super) fn dialect(&self, delimiter: u8, has_quoting: bool) -> Dialect {
        let has_escapes = self.options.quoting.is_none() && has_escapes(self.bytes, delimiter);
        let escape = self.options.csv.escape.or(has_escapes.then_some(b'\\'));
        Dialect { delimiter, has_quoting: self.options.quoting.unwrap_or(has_quoting), escape }
    }

    /// The number of cells in a full line, if the file may have been written with no quoting. That
    /// is so if it has tabs or bars, its header is not quoted, it escapes no quotes, and no option
    /// says how it quotes.
    pub(super) fn width_if_maybe_unquoted(&self, delimiter: u8) -> Option<usize> {
        if !b"\t|".contains(&delimiter)
            || self.options.quoting.is_some()
            || has_quoted_header(self.bytes, delimiter)
            || has_escapes(self.bytes, delimiter)
        {
            return None;
        }
        let rows = self.rows(self.dialect(delimiter, false));
        let (commonest, _) = commonest_width(rows.iter().map(Record::len));
        Some(commonest.max(rows.first()?.len())).filter(|&width| width > 1)
    }

    /// Whether R wrote these rows with their names. With commas or semicolons, only quotes show that, since
    /// a decimal comma makes rows one cell longer too.
    pub(super) fn has_row_names(&self, rows: &[Record], delimiter: u8) -> bool {
        let mut lines = self.bytes.split(|&byte| byte == b'\n').skip(self.skipped_lines);
        let is_quoted = lines.by_ref().take(2).all(|line| line.starts_with(b"\""));
        let could_be_title = |rows: &[Record]| rows[0].len() == 1 || has_clear_header(&rows[1..]);
        may_have_row_names(rows)
            && (is_quoted || b"\t ".contains(&delimiter) && !could_be_title(rows))
    }

    /// Whether spaces divide the cells. Text is full of spaces, so that takes a header of quoted names, rows
    /// that are numbered from 1, rows of nothing but numbers, or row names and a column of numbers.
    fn has_spaces_between_cells(&self) -> bool {
        let rows = self.rows(self.dialect(b' ', true));
        let Some((header, body @ [_, ..])) = rows.split_first() else { return false };
        let has_row_names = may_have_row_names(&rows);
        let is_even = header.len() > 1 && body.iter().all(|row| row.len() == header.len());
        let is_numbered =
            has_row_names && (1_u32..).zip(body).all(|(nth, row)| row.cell(0) == nth.to_string());
        // `1 234` may be one number.
        let is_numbers = |row: &Record| {
            let whole = row.cells().collect::<Vec<_>>().join(" ");
            row.cells().skip(usize::from(has_row_names)).all(looks_like_data)
                && !looks_like_data(&whole)
        };
        let is_number_column =
            |at| body.iter().all(|row| row.cell(at) == "NA" || looks_like_data(row.cell(at)));
        let has_named_numbers = has_row_names && (1..=header.len()).any(is_number_column);
        let has_several_names =
            header.len() > 1 && !header.text.bytes().any(|byte| DELIMITERS.contains(&byte));
        let is_shown_by_quotes =
            || has_quoted_header(self.bytes, b' ') && (has_several_names || is_numbered);
        let is_shown_by_numbers = || {
            has_several_names
                && body.len() > 1
                && (is_numbered || has_named_numbers || body.iter().all(is_numbers))
        };
        (is_even || has_row_names) && (is_shown_by_quotes() || is_shown_by_numbers())
    }

    /// Picks the delimiter that has the best [`DelimiterScore`], unless spaces clearly divide the cells.
    pub(super) fn likeliest_delimiter(&self) -> u8 {
        let options = self.options;
        if options.has_header && self.has_spaces_between_cells() {
            return b' ';
        }
        let scored = DELIMITERS
            .into_iter()
            .filter_map(|delimiter| Some((self.score(delimiter)?, delimiter)));
        match scored.max_by_key(|&(score, _)| score) {
            Some((_, best)) => best,
            // The file has one column, whose decimal commas must not divide it.
            None if options.csv.delimiter == b','
                && options.decimal == Some(DecimalMark::Comma) =>
            {
                b';'
            }
            None => options.csv.delimiter,
        }
    }

    /// Scores a delimiter, or returns `None` if it leaves only one column or is unlikely.
    ///
    /// A tab is expected, and so is the default delimiter unless commas are decimal marks. Any other that fits
    /// only if the first rows are taken for a title must also show a clear header. Otherwise a single column of
    /// cells such as `a;b` would lose its name and its first row.
    fn score(&self, delimiter: u8) -> Option<DelimiterScore> {
        let options = self.options;
        let has_stray_quote = self.width_if_maybe_unquoted(delimiter).is_some_and(|width| {
            matches!(first_stray_quote(self.bytes, delimiter, width), Ok(Some(_)))
        });
        let rows = self.rows(self.dialect(delimiter, !has_stray_quote));
        let (width, agreeing_rows) = commonest_width(rows.iter().map(Record::len));
        let title_rows = rows.iter().take_while(|row| row.len() < width).count();
        let is_default = delimiter == options.csv.delimiter;
        let is_expected =
            delimiter == b'\t' || is_default && options.decimal != Some(DecimalMark::Comma);
        let has_row_names =
            options.row_names.unwrap_or_else(|| self.has_row_names(&rows, delimiter));
        let is_likely = title_rows == 0
            || is_expected
            || has_row_names
            || agreeing_rows > 1 && has_clear_header(&rows[title_rows..]);
        let data_cells =
            rows.iter().flat_map(Record::cells).filter(|cell| looks_like_data(cell)).count();
        (width > 1 && is_likely).then_some(DelimiterScore { agreeing_rows, data_cells, is_default })
    }
}
