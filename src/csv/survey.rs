//! One pass over a file to learn what it holds, and another to write it as plain CSV.

use csv::StringRecord;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, exec_err};
use encoding_rs::Encoding;
use tempfile::{NamedTempFile, TempPath};

use super::column::{Column, Kind, Spelling, is_value};
use super::layout::Layout;
use super::numbers::Decimal;
use super::options::Options;
use super::records::{rows, unpad};
use super::text::Source;

#[derive(Debug)]
pub(super) struct Survey {
    pub(super) file: String,
    encoding: &'static Encoding,
    layout: Layout,
    pub(super) names: Vec<String>,
    pub(super) columns: Vec<Column>,
    /// Whether DataFusion finds the same cells in the file as it is.
    is_plain: bool,
    pub(super) has_newlines: bool,
}

/// A column of the table, and its place in a file.
pub(super) type Wanted = (usize, DataType);

/// Names that are neither empty nor repeated.
fn names(header: &StringRecord, options: &Options) -> Vec<String> {
    let mut names = Vec::new();
    for (number, cell) in (1..).zip(header) {
        let given =
            Some(unpad(cell, options)).filter(|name| options.has_header && !name.is_empty());
        let mut name = given.map_or_else(|| format!("column_{number}"), str::to_owned);
        while names.contains(&name) {
            name = format!("{name}_{number}");
        }
        names.push(name);
    }
    names
}

impl Survey {
    pub(super) fn new(source: &Source, options: &Options) -> Result<Self> {
        let (encoding, is_utf_8) = source.encoding(options.encoding)?;
        let layout = Layout::detect(&source.name, source.text(encoding)?, options)?;
        let mut rows = rows(source, encoding, layout, options)?;
        let mut more = rows.advance()?;
        let names = if more { names(&rows.record, options) } else { Vec::new() };
        let mut survey = Self {
            file: source.name.clone(),
            encoding,
            layout,
            columns: vec![Column::new(options); names.len()],
            names,
            is_plain: is_utf_8
                && layout.skipped_lines + layout.title_rows == 0
                && layout.delimiter == options.csv.delimiter,
            has_newlines: rows.record.as_slice().contains('\n'),
        };
        more = more && (!options.has_header || rows.advance()?);
        for row in 0.. {
            if !more {
                break;
            }
            survey.see(&rows.record, rows.line(), row < options.sample, options)?;
            more = rows.advance()?;
        }
        survey.is_plain &= !rows.has_blanks;
        survey.settle(options);
        Ok(survey)
    }

    fn see(
        &mut self,
        record: &StringRecord,
        line: u64,
        is_judged: bool,
        options: &Options,
    ) -> Result<()> {
        let width = self.columns.len();
        let is_short = record.len() < width && options.csv.truncated_rows != Some(true);
        if is_short || record.iter().skip(width).any(|cell| !cell.trim().is_empty()) {
            return exec_err!(
                "line {line} of {} has {} cells, but the table has {width} columns: mend the line, or set format.delimiter, csv.skip_rows or format.truncated_rows in OPTIONS",
                self.file,
                record.len()
            );
        }
        self.is_plain &= record.len() == width;
        self.has_newlines |= record.as_slice().contains('\n');
        for (column, raw) in self.columns.iter_mut().zip(record) {
            let cell = unpad(raw, options);
            let is_null = options.is_null(cell);
            self.is_plain &= cell.len() == raw.len() && (!is_null || cell.is_empty());
            if is_judged && !is_null && !cell.is_empty() {
                column.see(cell, line);
            }
        }
        Ok(())
    }

    /// `1.234` and `1,234` are read as the file's other columns are, or else as its delimiter suggests.
    fn settle(&mut self, options: &Options) {
        if self.layout.delimiter == b',' && options.decimal.is_none() {
            self.doubt_decimal_commas();
        }
        let proven =
            |mark: &Decimal| self.columns.iter().any(|column| column.decimal() == Some(*mark));
        let proven: Vec<_> = Decimal::ALL.into_iter().filter(proven).collect();
        for column in &mut self.columns {
            let has_comma = column.doubt.as_ref().is_some_and(|(cell, _)| cell.contains(','));
            column.settle(
                match (&proven[..], self.layout.delimiter == b';', has_comma) {
                    (&[mark], ..) => Some(mark),
                    (_, true, true) => Some(Decimal::Comma),
                    (_, false, false) => Some(Decimal::Point),
                    _ => None,
                },
                options,
            );
        }
        let mut typed = self
            .names
            .iter()
            .zip(&self.columns)
            .filter(|(_, column)| ![Kind::Text, Kind::Empty].contains(&column.kind()))
            .peekable();
        if !options.is_header_given
            && typed.peek().is_some()
            && typed.all(|(name, _)| is_value(name))
        {
            eprintln!(
                "notice: the header of {} looks like data. If it is, add OPTIONS ('format.has_header' 'false')",
                self.file
            );
        }
    }

    /// Between commas, `"3,7"` is as likely a list, and surely one beside decimal points.
    fn doubt_decimal_commas(&mut self) {
        let has_points = self.columns.iter().any(|column| {
            column.decimal() == Some(Decimal::Point)
                || column.doubt.as_ref().is_some_and(|(cell, _)| cell.contains('.'))
        });
        for (name, column) in self.names.iter().zip(&mut self.columns) {
            match column.decimal() {
                Some(Decimal::Comma) if has_points => column.make_text(),
                Some(Decimal::Comma) => eprintln!(
                    "notice: column \"{name}\" of {} is read with decimal commas. If it is text, add OPTIONS ('csv.decimal' '.')",
                    self.file
                ),
                _ => {}
            }
        }
    }

    /// An error if a column's cells can be read in two ways.
    pub(super) fn check(&self, at: usize) -> Result<()> {
        let (column, rivals) = (&self.columns[at], self.columns[at].rivals());
        let (Some((cell, line)), true) = (&column.doubt, rivals.len() > 1) else { return Ok(()) };
        let options = rivals.iter().map(|reading| match &reading.spelling {
            Spelling::Date(format) => format!("OPTIONS ('format.date_format' '{format}')"),
            Spelling::Number(Decimal::Comma) => "OPTIONS ('csv.decimal' ',')".to_owned(),
            _ => "OPTIONS ('csv.decimal' '.')".to_owned(),
        });
        exec_err!(
            "{cell} in column \"{}\" on line {line} of {} is ambiguous, and no other row settles it: give {} to CREATE EXTERNAL TABLE, or the same to `map` as --option KEY=VALUE",
            self.names[at],
            self.file,
            options.collect::<Vec<_>>().join(" or ")
        )
    }

    /// Whether DataFusion reads the same table from the file as it is.
    pub(super) fn is_plain(&self, wanted: &[Wanted]) -> bool {
        let is_plain = |(place, (at, data_type)): (usize, &Wanted)| {
            let column = &self.columns[*at];
            let is_spelled_plainly =
                !column.has_markers && column.reading().is_none_or(|reading| reading.is_plain);
            place == *at && (is_text(data_type) || is_spelled_plainly)
        };
        self.is_plain
            && wanted.len() == self.columns.len()
            && wanted.iter().enumerate().all(is_plain)
    }

    /// The wanted columns in UTF-8, with commas and no header.
    pub(super) fn copy(
        &self,
        source: &Source,
        wanted: &[Wanted],
        options: &Options,
    ) -> Result<TempPath> {
        let failed = |error: csv::Error| {
            DataFusionError::from(std::io::Error::from(error)).context(format!(
                "cannot write a plain copy of {}: make room, or set TMPDIR",
                self.file
            ))
        };
        let (file, path) = NamedTempFile::with_prefix("range-entropy-")?.into_parts();
        let (mut rows, mut writer) =
            (rows(source, self.encoding, self.layout, options)?, csv::Writer::from_writer(file));
        if options.has_header {
            rows.advance()?;
        }
        while rows.advance()? {
            for (at, data_type) in wanted {
                let cell = unpad(rows.record.get(*at).unwrap_or_default(), options);
                let cell = if options.is_null(cell) { "" } else { cell };
                let cell =
                    if is_text(data_type) { cell.into() } else { self.columns[*at].plain(cell) };
                writer.write_field(&*cell).map_err(failed)?;
            }
            writer.write_record(None::<&str>).map_err(failed)?;
        }
        writer.flush().map_err(|error| failed(error.into()))?;
        Ok(path)
    }
}

pub(super) fn is_text(data_type: &DataType) -> bool {
    data_type.is_string() || matches!(data_type, DataType::Dictionary(..))
}
