//! Learning what a delimited file holds.

use std::collections::HashSet;

use datafusion::common::Result;

use super::layout::CsvLayout;
use super::parser::Record;
use super::quoting::may_hold_rows;
use super::records::{open_rows, unpad};
use super::summary::KeptTotals;
use crate::text::column::{Column, ColumnSurvey, looks_like_data};
use crate::text::file::DecodedFile;
use crate::text::inferred_type::InferredType;
use crate::text::numbers::DecimalMark;
use crate::text::option_syntax::option_text;
use crate::text::options::{Options, Role, check_column_count};

/// The columns of a file share room for this many spellings of numbers.
const SPELLINGS: usize = 400_000;
/// One column remembers at most this many of those.
const SPELLINGS_PER_COLUMN: usize = 4096;

/// What a pass over one delimited file found out about it.
#[derive(Debug)]
pub(in crate::text) struct CsvSurvey {
    pub(super) file_name: String,
    pub(super) layout: CsvLayout,
    /// The names of the columns, all different. There are none if the file has no record at all.
    pub(super) names: Vec<String>,
    /// One for each of `names`.
    pub(super) columns: Vec<Column>,
    pub(super) rows: u64,
    /// Whether DataFusion would split the file as it is into the same cells. It may yet read other values.
    pub(super) has_plain_cells: bool,
    /// Whether any cell holds a line break.
    pub(super) has_newlines: bool,
    /// The first line with a quoted cell that may have run on over the rows below it by mistake.
    runaway_quote_line: Option<u64>,
}

/// Names `width` columns from a header, which may lack the first name or all. A column with no name is
/// `column_N`, and a repeated name gets `_N` added, where N counts columns from 1.
fn column_names(header: &[String], width: usize) -> Vec<String> {
    let unnamed = std::iter::repeat_n("", width - header.len());
    let mut taken = HashSet::new();
    let name = |(number, cell): (u32, &str)| {
        let mut name = if cell.is_empty() { format!("column_{number}") } else { cell.to_owned() };
        while !taken.insert(name.clone()) {
            name = format!("{name}_{number}");
        }
        name
    };
    (1..).zip(unnamed.chain(header.iter().map(String::as_str))).map(name).collect()
}

impl CsvSurvey {
    /// Surveys a file. A column that can be read in two ways is no error yet, because the table may declare it
    /// as text.
    pub(super) fn of(
        text: &DecodedFile,
        options: &Options,
        notices: &mut Vec<String>,
    ) -> Result<Self> {
        let layout = CsvLayout::detect(text, options, notices)?;
        let mut rows = open_rows(text, &layout, options)?;
        check_column_count(text.name(), rows.width, "")?;
        let names = column_names(&rows.header, rows.width);
        let spellings = (SPELLINGS / names.len().max(1)).min(SPELLINGS_PER_COLUMN);
        let column = |(at, role): (usize, Role)| {
            let is_text = layout.zeek.as_ref().is_some_and(|log| log.is_text(at));
            ColumnSurvey::new(options, if is_text { Role::Text } else { role }, spellings)
        };
        let mut columns: Vec<_> =
            options.roles(&names).into_iter().enumerate().map(column).collect();
        let mut survey = Self {
            file_name: text.name().to_owned(),
            layout: layout.clone(),
            names,
            columns: Vec::new(),
            rows: 0,
            has_plain_cells: layout.is_plain(options),
            has_newlines: rows.row.text.contains('\n'),
            runaway_quote_line: None,
        };
        let mut first_row = None;
        let mut last_row = Record::default();
        let mut totals = KeptTotals::default();
        while rows.advance()? {
            first_row.get_or_insert_with(|| rows.row.clone());
            survey.observe(&rows.row, &mut columns, options);
            totals.observe(&rows.row);
            std::mem::swap(&mut last_row, &mut rows.row);
        }
        if survey.rows > 2 {
            totals.observe_last(&last_row);
        }
        notices.extend(totals.notice(text.name()).filter(|_| !options.all_rows));
        notices.extend(survey.notice_about_runaway_quote());
        survey.has_plain_cells &= !rows.left_out.is_any;
        survey.columns = columns.into_iter().map(|column| column.finish(options)).collect();

        notices.extend(rows.left_out.notices(text.name()));
        survey.choose_decimal_marks(options, notices);
        notices.extend(survey.notice_about_header(first_row.as_ref(), options));
        for (name, column) in survey.names.iter().zip(&mut survey.columns) {
            notices.extend(column.notices(name, &survey.file_name));
        }
        Ok(survey)
    }

    /// Takes in one row of data.
    #[inline]
    fn observe(&mut self, row: &Record, columns: &mut [ColumnSurvey], options: &Options) {
        let is_sampled = self.rows < options.sample_rows as u64;
        self.rows += 1;
        self.has_plain_cells &= row.len() == columns.len();
        if row.text.contains('\n') {
            self.has_newlines = true;
            let is_looked_for = self.runaway_quote_line.is_none() && options.quoting.is_none();
            if is_looked_for && may_hold_rows(row, self.layout.dialect.delimiter) {
                self.runaway_quote_line = Some(row.line);
            }
        }
        for (column, raw) in columns.iter_mut().zip(row.cells()) {
            let cell = unpad(raw, options);
            let is_null = options.is_null(cell);
            self.has_plain_cells &= cell.len() == raw.len() && (!is_null || cell.is_empty());
            if is_sampled && !is_null && !cell.is_empty() {
                column.observe(cell, row.line);
            }
        }
    }

    /// Narrows each column to one decimal mark, where the rest of the file gives grounds to.
    ///
    /// `1.234` and `1,234` are numbers under either mark. They are read with the one mark that other columns
    /// prove. Failing that, the delimiter decides two cases: `1,234` has a decimal comma in a file with
    /// semicolons, and `1.234` has a decimal point in any other file. The other two cases stay ambiguous.
    fn choose_decimal_marks(&mut self, options: &Options, notices: &mut Vec<String>) {
        let delimiter = self.layout.dialect.delimiter;
        if delimiter == b',' && options.decimal.is_none() {
            self.review_decimal_commas(notices);
        }
        let is_proven = |mark: &DecimalMark| {
            self.columns.iter().any(|column| column.decimal_mark() == Some(*mark))
        };
        let proven: Vec<_> = DecimalMark::ALL.into_iter().filter(is_proven).collect();
        for column in &mut self.columns {
            let has_comma = is_ambiguous_with(column, ',');
            let mark = match proven[..] {
                [mark] => mark,
                _ if delimiter == b';' && has_comma => DecimalMark::Comma,
                _ if delimiter != b';' && !has_comma => DecimalMark::Point,
                _ => continue,
            };
            let is_resolved = column.kind.as_mut().is_some_and(|kind| kind.keep_decimal_mark(mark));
            column.is_mark_guessed = is_resolved && proven.len() != 1;
        }
    }

    /// In a file with commas between its cells, `"3,7"` is as likely a list as a number. A column of such cells
    /// becomes text if any column has decimal points, and otherwise gets a notice.
    fn review_decimal_commas(&mut self, notices: &mut Vec<String>) {
        let has_points = |column: &Column| {
            column.decimal_mark() == Some(DecimalMark::Point) || is_ambiguous_with(column, '.')
        };
        let has_points = self.columns.iter().any(has_points);
        for (name, column) in self.names.iter().zip(&mut self.columns) {
            match column.decimal_mark() {
                Some(DecimalMark::Comma) if has_points => column.kind = None,
                Some(DecimalMark::Comma) => notices.push(format!(
                    "column \"{name}\" of {} is read with decimal commas. If it is text, give {}",
                    self.file_name,
                    option_text("csv.text", name)
                )),
                _ => {}
            }
        }
    }

    fn notice_about_runaway_quote(&self) -> Option<String> {
        let line = self.runaway_quote_line?;
        Some(format!(
            "a quoted cell on line {line} of {} goes on over lines that look like rows. If a backslash escapes quotes there, give {}. If quotes are text, give {}",
            self.file_name,
            option_text("format.escape", "\\"),
            option_text("csv.quoting", "false")
        ))
    }

    /// A notice if the header may be data, or the first row of data may be a header.
    fn notice_about_header(&self, first_row: Option<&Record>, options: &Options) -> Option<String> {
        let file = &self.file_name;
        let is_typed = |column: &Column| {
            !matches!(column.inferred_type(), InferredType::Text | InferredType::Empty)
        };
        let mut typed =
            self.names.iter().zip(&self.columns).filter(|(_, column)| is_typed(column)).peekable();
        if !options.is_header_given
            && typed.peek().is_some()
            && typed.all(|(name, _)| looks_like_data(name))
        {
            let option = option_text("format.has_header", "false");
            return Some(format!("the header of {file} looks like data. If it is, give {option}"));
        }
        let first_row =
            first_row.filter(|row| options.has_header && !row.cells().any(looks_like_data))?;
        let line = first_row.line;
        let mut odd = self.columns.iter().filter_map(|column| column.odd.as_ref());
        let cell = &odd.find(|odd| odd.is_at_an_end && odd.first.line == line)?.first.text;
        Some(format!(
            "line {line} of {file} has text such as \"{cell}\" above numbers or dates, so those columns are text. If it has units, or is the second of two rows of a header, leave it out with {}. If it is the header, give {}",
            option_text("csv.skip_lines", &line.to_string()),
            option_text("csv.skip_rows", &(line - 1).to_string())
        ))
    }
}

/// Whether a column had an ambiguous cell, and the first of them has this character.
fn is_ambiguous_with(column: &Column, character: char) -> bool {
    column.first_ambiguity().is_some_and(|cell| cell.text.contains(character))
}
