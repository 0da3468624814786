//! Learning what a file holds, and copying it as plain CSV.
//!
//! The last row of a file can change a column's type, or show which number of a date is the day. So
//! a survey reads every row before anything is decided. If the file then turns out not to be plain,
//! another pass rewrites each cell in the spelling that DataFusion reads.

use csv::StringRecord;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, exec_err};
use encoding_rs::Encoding;
use tempfile::{NamedTempFile, TempPath};

use super::column::{Ambiguity, ColumnSurvey, InferredType, Spelling, looks_like_data};
use super::layout::CsvLayout;
use super::numbers::DecimalMark;
use super::options::Options;
use super::records::{open_records, unpad};
use super::text::{DetectedEncoding, TextFile};

/// What a pass over one file found out about it.
///
/// Making one takes time linear in the size of the file. It keeps a summary of each column and no
/// rows.
#[derive(Debug)]
pub(super) struct Survey {
    pub(super) file_name: String,
    encoding: &'static Encoding,
    layout: CsvLayout,
    /// The names of the columns, all different. There are none if the file has no row at all.
    pub(super) names: Vec<String>,
    /// One summary for each of `names`.
    pub(super) columns: Vec<ColumnSurvey>,
    /// Whether DataFusion would split the file as it is into the same cells. Whether it would also
    /// read the same values from them is for [`Self::is_plain`] to say.
    has_plain_cells: bool,
    /// Whether any cell holds a line break.
    pub(super) has_newlines: bool,
}

/// Where a file has one of the table's columns, and the type that the table gives it.
pub(super) struct ProjectedColumn {
    pub(super) position_in_file: usize,
    pub(super) data_type: DataType,
}

/// Names the columns from the file's first row. A column with no name is `column_N`, and a repeated
/// name gets `_N` added, where N counts columns from 1.
fn column_names(first_row: &StringRecord, options: &Options) -> Vec<String> {
    let mut names = Vec::new();
    for (number, cell) in (1..).zip(first_row) {
        let cell = unpad(cell, options);
        let mut name = if options.has_header && !cell.is_empty() {
            cell.to_owned()
        } else {
            format!("column_{number}")
        };
        while names.contains(&name) {
            name = format!("{name}_{number}");
        }
        names.push(name);
    }
    names
}

impl Survey {
    /// Surveys a file. A column that can be read in two ways is no error yet, because the table may
    /// declare it as text: see [`Self::check_unambiguous`].
    pub(super) fn new(source: &TextFile, options: &Options) -> Result<Self> {
        let DetectedEncoding { encoding, is_plain_utf_8 } = source.detect_encoding(options)?;
        let layout = CsvLayout::detect(&source.name, source.text(encoding)?, options)?;
        let mut rows = open_records(source, encoding, layout, options)?;
        let mut has_row = rows.advance()?;
        let names = if has_row { column_names(&rows.record, options) } else { Vec::new() };
        let mut survey = Self {
            file_name: source.name.clone(),
            encoding,
            layout,
            columns: vec![ColumnSurvey::new(options); names.len()],
            names,
            has_plain_cells: is_plain_utf_8
                && layout.skipped_lines + layout.title_rows == 0
                && layout.delimiter == options.csv.delimiter,
            has_newlines: rows.record.as_slice().contains('\n'),
        };
        if has_row && options.has_header {
            has_row = rows.advance()?;
        }
        let mut rows_seen = 0;
        while has_row {
            survey.observe(&rows.record, rows.line(), rows_seen < options.sample_rows, options)?;
            rows_seen += 1;
            has_row = rows.advance()?;
        }
        survey.has_plain_cells &= !rows.has_skipped_blanks;
        survey.choose_interpretations(options);
        survey.warn_if_header_is_data(options);
        Ok(survey)
    }

    /// Takes in one row of data, and fails if it has the wrong number of cells. Its cells count
    /// toward the columns' types only if it `is_sampled`.
    fn observe(
        &mut self,
        record: &StringRecord,
        line: u64,
        is_sampled: bool,
        options: &Options,
    ) -> Result<()> {
        let width = self.columns.len();
        let is_short = record.len() < width && options.csv.truncated_rows != Some(true);
        let is_long = record.iter().skip(width).any(|cell| !cell.trim().is_empty());
        if is_short || is_long {
            return exec_err!(
                "line {line} of {} has {} cells, but the table has {width} columns: mend the line, or set format.delimiter, csv.skip_rows or format.truncated_rows in OPTIONS",
                self.file_name,
                record.len()
            );
        }
        self.has_plain_cells &= record.len() == width;
        self.has_newlines |= record.as_slice().contains('\n');
        for (column, raw) in self.columns.iter_mut().zip(record) {
            let cell = unpad(raw, options);
            let is_null = options.is_null(cell);
            self.has_plain_cells &= cell.len() == raw.len() && (!is_null || cell.is_empty());
            if is_sampled && !is_null && !cell.is_empty() {
                column.observe(cell, line);
            }
        }
        Ok(())
    }

    /// Narrows each column to one interpretation, where the rest of the file gives grounds to.
    ///
    /// `1.234` and `1,234` are numbers under either decimal mark. They are read with the one mark that
    /// other columns prove. Failing that, the delimiter decides two cases: `1,234` has a decimal comma
    /// in a file with semicolons, and `1.234` has a decimal point in any other file. The other two
    /// cases stay ambiguous.
    fn choose_interpretations(&mut self, options: &Options) {
        if self.layout.delimiter == b',' && options.decimal.is_none() {
            self.review_decimal_commas(options);
        }
        let is_proven = |mark: &DecimalMark| {
            self.columns.iter().any(|column| column.proven_decimal_mark() == Some(*mark))
        };
        let proven: Vec<_> = DecimalMark::ALL.into_iter().filter(is_proven).collect();
        let has_semicolons = self.layout.delimiter == b';';
        for column in &mut self.columns {
            let has_comma = column.ambiguous_cell_contains(',');
            let mark = match proven[..] {
                [mark] => Some(mark),
                _ if has_semicolons && has_comma => Some(DecimalMark::Comma),
                _ if !has_semicolons && !has_comma => Some(DecimalMark::Point),
                _ => None,
            };
            column.choose_interpretation(mark, options);
        }
    }

    /// Gives a notice if a header was only assumed, and every column that is not text has a number
    /// or a date for its name.
    fn warn_if_header_is_data(&self, options: &Options) {
        let is_typed = |column: &ColumnSurvey| {
            !matches!(column.inferred_type(), InferredType::Text | InferredType::Empty)
        };
        let named_columns = self.names.iter().zip(&self.columns);
        let mut typed = named_columns.filter(|(_, column)| is_typed(column)).peekable();
        if !options.is_header_given
            && typed.peek().is_some()
            && typed.all(|(name, _)| looks_like_data(name))
        {
            options.listener.notice(&format!(
                "the header of {} looks like data. If it is, add OPTIONS ('format.has_header' 'false')",
                self.file_name
            ));
        }
    }

    /// In a file with commas between its cells, `"3,7"` is as likely a list as a number. A column
    /// of such cells becomes text if any column has decimal points, and otherwise gets a notice.
    fn review_decimal_commas(&mut self, options: &Options) {
        let has_points = self.columns.iter().any(|column| {
            column.proven_decimal_mark() == Some(DecimalMark::Point)
                || column.ambiguous_cell_contains('.')
        });
        for (name, column) in self.names.iter().zip(&mut self.columns) {
            match column.proven_decimal_mark() {
                Some(DecimalMark::Comma) if has_points => column.make_text(),
                Some(DecimalMark::Comma) => options.listener.notice(&format!(
                    "column \"{name}\" of {} is read with decimal commas. If it is text, add OPTIONS ('csv.decimal' '.')",
                    self.file_name
                )),
                _ => {}
            }
        }
    }

    /// Fails if the cells of the column `at` can be read in two ways, and names the options that
    /// would decide between them.
    pub(super) fn check_unambiguous(&self, at: usize) -> Result<()> {
        let column = &self.columns[at];
        let Some(Ambiguity { cell, line }) = &column.first_ambiguity else { return Ok(()) };
        let rivals = column.distinct_interpretations();
        if rivals.len() <= 1 {
            return Ok(());
        }
        let options = rivals.iter().map(|interpretation| match &interpretation.spelling {
            Spelling::Date(format) => format!("OPTIONS ('format.date_format' '{format}')"),
            Spelling::Number(DecimalMark::Comma) => "OPTIONS ('csv.decimal' ',')".to_owned(),
            _ => "OPTIONS ('csv.decimal' '.')".to_owned(),
        });
        exec_err!(
            "{cell} in column \"{}\" on line {line} of {} is ambiguous, and no other row settles it: give {} to CREATE EXTERNAL TABLE, or the same to `map` as --option KEY=VALUE",
            self.names[at],
            self.file_name,
            options.collect::<Vec<_>>().join(" or ")
        )
    }

    /// Whether DataFusion reads the same table from the file as it is, so that it needs no copy.
    pub(super) fn is_plain(&self, projection: &[ProjectedColumn]) -> bool {
        let is_plain = |(position, projected): (usize, &ProjectedColumn)| {
            position == projected.position_in_file
                && (is_text(&projected.data_type) || self.columns[position].is_spelled_plainly())
        };
        self.has_plain_cells
            && projection.len() == self.columns.len()
            && projection.iter().enumerate().all(is_plain)
    }

    /// Writes the projected columns to a temporary file, in UTF-8, with commas and no header.
    pub(super) fn write_plain_copy(
        &self,
        source: &TextFile,
        projection: &[ProjectedColumn],
        options: &Options,
    ) -> Result<TempPath> {
        let failed = |error: csv::Error| {
            DataFusionError::from(std::io::Error::from(error)).context(format!(
                "cannot write a plain copy of {}: make room, or set TMPDIR",
                self.file_name
            ))
        };
        let (file, path) = NamedTempFile::with_prefix("range-entropy-")?.into_parts();
        let mut rows = open_records(source, self.encoding, self.layout, options)?;
        let mut writer = csv::Writer::from_writer(file);
        if options.has_header {
            rows.advance()?;
        }
        while rows.advance()? {
            for ProjectedColumn { position_in_file, data_type } in projection {
                let cell = unpad(rows.record.get(*position_in_file).unwrap_or_default(), options);
                let cell = if options.is_null(cell) { "" } else { cell };
                let cell = if is_text(data_type) {
                    cell.into()
                } else {
                    self.columns[*position_in_file].to_plain(cell)
                };
                writer.write_field(&*cell).map_err(failed)?;
            }
            writer.write_record(None::<&str>).map_err(failed)?;
        }
        writer.flush().map_err(|error| failed(error.into()))?;
        Ok(path)
    }
}

/// Whether a column of this type takes its cells as they are spelled.
pub(super) fn is_text(data_type: &DataType) -> bool {
    data_type.is_string() || matches!(data_type, DataType::Dictionary(..))
}
