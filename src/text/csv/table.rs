//! Making one table of the surveys of delimited files, and copying each as plain CSV.

use std::borrow::Cow;
use std::io::Write;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::parsers::CompressionTypeVariant;
use datafusion::common::{Result, exec_err};
use datafusion::config::{ConfigFileType, CsvOptions};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::csv::CsvFormat;

use super::records::{open_rows, unpad};
use super::survey::CsvSurvey;
use crate::columns::find_name;
use crate::text::column::Column;
use crate::text::file::DecodedFile;
use crate::text::inferred_type::InferredType;
use crate::text::interpretation::CellAt;
use crate::text::numbers::DecimalMark;
use crate::text::odd_cells::OddCells;
use crate::text::option_syntax::option_text;
use crate::text::options::Options;
use crate::text::syntax::{Access, Survey, WantedColumns, is_text};

/// One column of a table: for each file that has it, that file's name and what its survey found.
type ColumnInFiles<'a> = Vec<(&'a str, &'a Column)>;

/// How one column is written to a plain copy.
struct CopiedColumn<'a> {
    /// Its position in the file.
    position: usize,
    /// Its survey, by which its cells are respelled. It is `None` if the table wants the column as text.
    typed: Option<&'a Column>,
    /// See [`CsvSurvey::forced_mark`].
    forced_mark: Option<DecimalMark>,
}

impl CopiedColumn<'_> {
    #[inline]
    fn to_plain<'c>(&self, cell: &'c str) -> Cow<'c, str> {
        match self.forced_mark.and_then(|mark| mark.read_coerced(cell)) {
            Some(number) => Cow::Owned(number),
            None => self.typed.map_or(cell.into(), |column| column.to_plain(cell)),
        }
    }
}

impl Survey for CsvSurvey {
    const FILE_TYPE: ConfigFileType = ConfigFileType::CSV;

    fn new(text: &DecodedFile, options: &Options, notices: &mut Vec<String>) -> Result<Self> {
        Self::of(text, options, notices)
    }

    fn rows(&self) -> u64 {
        self.rows
    }

    /// The columns of different files are matched by name.
    fn schema(surveys: &[&Self], options: &Options) -> Result<Schema> {
        let mut names = Vec::new();
        let mut columns = Vec::<ColumnInFiles>::new();
        for survey in surveys {
            // Two columns of one file are never the same column, however alike their names are.
            let earlier_columns = names.len();
            for (name, column) in survey.names.iter().zip(&survey.columns) {
                column.check_unambiguous(name, &survey.file_name)?;
                let at = find_name(name, &names[..earlier_columns]).unwrap_or_else(|| {
                    names.push(name.clone());
                    columns.push(Vec::new());
                    names.len() - 1
                });
                columns[at].push((&survey.file_name, column));
            }
        }
        options.check_named_columns(&names)?;
        let fields = names.iter().zip(&columns).map(|(name, files)| field_of(name, files));
        Ok(Schema::new(fields.collect::<Result<Vec<_>>>()?))
    }

    fn access(&self, wanted: WantedColumns) -> Result<Access> {
        if self.names.is_empty() {
            return Ok(Access::Empty);
        }
        let positions = self.positions(wanted)?;
        let is_plain_column = |(at, field): (usize, &Arc<Field>)| {
            let column = &self.columns[positions[at]];
            let is_spelled_plainly =
                column.is_spelled_plainly() && self.forced_mark(column, field, wanted).is_none();
            positions[at] == at && (is_text(field.data_type()) || is_spelled_plainly)
        };
        let is_plain = self.has_plain_cells
            && positions.len() == self.columns.len()
            && wanted.schema.fields().iter().enumerate().all(is_plain_column);
        Ok(if is_plain { Access::Direct } else { Access::Copy })
    }

    fn has_newlines(&self) -> bool {
        self.has_newlines
    }

    /// The copy is UTF-8, with commas and no header.
    fn write_plain(
        &self,
        text: &DecodedFile,
        wanted: WantedColumns,
        to: &mut dyn Write,
    ) -> Result<()> {
        let options = wanted.options;
        let mut columns = Vec::new();
        for (position, field) in self.positions(wanted)?.into_iter().zip(wanted.schema.fields()) {
            let column = &self.columns[position];
            columns.push(CopiedColumn {
                position,
                typed: (!is_text(field.data_type())).then_some(column),
                forced_mark: self.forced_mark(column, field, wanted),
            });
        }
        let mut rows = open_rows(text, &self.layout, options)?;
        let mut writer = csv::Writer::from_writer(to);
        while rows.advance()? {
            for column in &columns {
                let cell = unpad(rows.row.cell(column.position), options);
                let cell = if options.is_null(cell) { "" } else { cell };
                writer.write_field(&*column.to_plain(cell)).map_err(std::io::Error::from)?;
            }
            writer.write_record(None::<&str>).map_err(std::io::Error::from)?;
        }
        Ok(writer.flush()?)
    }

    fn given_format(options: &Options) -> Arc<dyn FileFormat> {
        Arc::new(CsvFormat::default().with_options(options.csv.clone()))
    }

    fn direct_format(
        options: &Options,
        compression: CompressionTypeVariant,
        has_newlines: bool,
    ) -> Arc<dyn FileFormat> {
        let options = CsvOptions {
            compression,
            newlines_in_values: Some(has_newlines),
            ..options.csv.clone()
        };
        Arc::new(CsvFormat::default().with_options(options))
    }

    fn copy_format(has_newlines: bool) -> Arc<dyn FileFormat> {
        Arc::new(CsvFormat::default().with_has_header(false).with_newlines_in_values(has_newlines))
    }
}

impl CsvSurvey {
    /// The position in this file of each wanted column. Inferred columns are found by name, and declared ones by
    /// position. It fails if one is missing, or if one that is not text can be read in two ways.
    fn positions(
        &self,
        WantedColumns { schema, is_inferred, .. }: WantedColumns,
    ) -> Result<Vec<usize>> {
        let file = &self.file_name;
        if !is_inferred && self.names.len() != schema.fields().len() {
            return exec_err!(
                "{file} has {} columns, but the table has {}: declare each of them, or set format.delimiter in OPTIONS",
                self.names.len(),
                schema.fields().len()
            );
        }
        let position = |(at, field): (usize, &Arc<Field>)| {
            let name = field.name();
            let is_in_place = !is_inferred || self.names.get(at) == Some(name);
            let Some(found) = is_in_place.then_some(at).or_else(|| find_name(name, &self.names))
            else {
                return exec_err!(
                    "{file} has no column \"{name}\": give every file of a table the same columns"
                );
            };
            if !is_text(field.data_type()) {
                self.columns[found].check_unambiguous(&self.names[found], file)?;
            }
            Ok(found)
        };
        schema.fields().iter().enumerate().map(position).collect()
    }

    /// The decimal mark to read a column with, although the survey took it for text.
    ///
    /// A cell such as `01,5` looks like a code, and makes its column text. If the table declares
    /// that column as numbers with fractions, and the file has decimal commas, its cells still have
    /// to be respelled.
    fn forced_mark(
        &self,
        column: &Column,
        field: &Field,
        wanted: WantedColumns,
    ) -> Option<DecimalMark> {
        let of_delimiter = (self.layout.dialect.delimiter == b';').then_some(DecimalMark::Comma);
        let has_fractions = field.data_type().is_floating() || field.data_type().is_decimal();
        let mark = wanted.options.decimal.or(of_delimiter);
        mark.filter(|&mark| mark == DecimalMark::Comma && has_fractions && column.kind.is_none())
    }
}

/// The field of the column `name`, in a type that fits it in every file.
fn field_of(name: &str, files: &ColumnInFiles) -> Result<Field> {
    check_marks_agree(name, files)?;
    let types = files.iter().map(|(_, column)| column.inferred_type());
    let data_type = types.fold(InferredType::Empty, InferredType::widen).data_type();
    let field = Field::new(name, data_type, true);
    if *field.data_type() != DataType::Utf8 {
        return Ok(field);
    }
    Ok(match cause_of_text(files) {
        Some((file, odd)) => odd.put_note_on(field, name, file, files.len() == 1),
        None => field,
    })
}

/// The cells that best explain why a column is text, and the name of their file. A few odd cells explain it best.
/// Next comes a file that has text where another has numbers or dates, and then any odd cells at all.
fn cause_of_text<'a>(files: &ColumnInFiles<'a>) -> Option<(&'a str, OddCells)> {
    let mut odd = files.iter().filter_map(|&(file, column)| Some((file, column.odd.clone()?)));
    let few_cells = odd.clone().find(|(_, odd)| odd.are_few());
    let whole_file = || {
        let is_any_ordered = files.iter().any(|(_, column)| column.inferred_type().is_ordered());
        let mut texts = files.iter().filter(|(_, column)| is_any_ordered && column.kind.is_none());
        texts.find_map(|&(file, column)| {
            Some((file, OddCells::of_whole_file(column.first_text.clone()?)))
        })
    };
    few_cells.or_else(whole_file).or_else(|| odd.next())
}

/// Fails if one file proves a column's decimal mark, and another was only guessed to have the other one.
fn check_marks_agree(name: &str, files: &ColumnInFiles) -> Result<()> {
    for (file, guessed) in files.iter().filter(|(_, column)| column.is_mark_guessed) {
        let differs = |(_, column): &&(&str, &Column)| {
            !column.is_mark_guessed
                && column.decimal_mark().is_some_and(|mark| Some(mark) != guessed.decimal_mark())
        };
        if let Some(((other, _), CellAt { text, line })) =
            files.iter().find(differs).zip(guessed.first_ambiguity())
        {
            let as_other =
                if guessed.decimal_mark() == Some(DecimalMark::Point) { "," } else { "." };
            return exec_err!(
                "{text} in column \"{name}\" on line {line} of {file} is ambiguous, and {other} has the mark '{as_other}' before its fractions: if all the files do, give {}, and if not, read them as two tables",
                option_text("csv.decimal", as_other)
            );
        }
    }
    Ok(())
}
