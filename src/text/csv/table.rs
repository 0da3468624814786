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
use crate::text::file::Text;
use crate::text::inferred_type::InferredType;
use crate::text::interpretation::CellAt;
use crate::text::numbers::DecimalMark;
use crate::text::odd_cells::OddCells;
use crate::text::options::{Options, option_text};
use crate::text::syntax::{Access, Survey, Wanted, is_text};

/// One column of a table, as each file that has it does, with that file's name.
type ColumnInFiles<'a> = Vec<(&'a str, &'a Column)>;

impl Survey for CsvSurvey {
    const FILE_TYPE: ConfigFileType = ConfigFileType::CSV;

    fn new(text: &Text, options: &Options, notices: &mut Vec<String>) -> Result<Self> {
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

    fn access(&self, wanted: Wanted) -> Result<Access> {
        if self.names.is_empty() {
            return Ok(Access::Empty);
        }
        let positions = self.positions(wanted)?;
        let is_plain = |(at, field): (usize, &Arc<Field>)| {
            let column = &self.columns[positions[at]];
            let is_spelled_plainly =
                column.is_spelled_plainly() && self.padded_mark(column, field, wanted).is_none();
            positions[at] == at && (is_text(field.data_type()) || is_spelled_plainly)
        };
        let is_plain = self.has_plain_cells
            && positions.len() == self.columns.len()
            && wanted.schema.fields().iter().enumerate().all(is_plain);
        Ok(if is_plain { Access::Direct } else { Access::Copy })
    }

    fn has_newlines(&self) -> bool {
        self.has_newlines
    }

    /// The copy is UTF-8, with commas and no header.
    fn write_plain(&self, text: &Text, wanted: Wanted, to: &mut dyn Write) -> Result<()> {
        let options = wanted.options;
        let columns =
            self.positions(wanted)?.into_iter().zip(wanted.schema.fields()).map(|(at, field)| {
                let typed = (!is_text(field.data_type())).then_some(&self.columns[at]);
                (at, typed, self.padded_mark(&self.columns[at], field, wanted))
            });
        let columns: Vec<_> = columns.collect();
        let mut rows = open_rows(text, &self.layout, options)?;
        let mut writer = csv::Writer::from_writer(to);
        while rows.advance()? {
            for &(at, typed, padded_mark) in &columns {
                let cell = unpad(rows.row.cell(at), options);
                let cell = if options.is_null(cell) { "" } else { cell };
                let plain = match padded_mark.and_then(|mark| mark.read_padded(cell)) {
                    Some(number) => Cow::Owned(number),
                    None => typed.map_or(cell.into(), |column| column.to_plain(cell)),
                };
                writer.write_field(&*plain).map_err(std::io::Error::from)?;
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
    fn positions(&self, Wanted { schema, is_inferred, .. }: Wanted) -> Result<Vec<usize>> {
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

    /// The decimal comma, if a column that is declared as numbers has it but is text here, as `01,5` makes it.
    fn padded_mark(&self, column: &Column, field: &Field, wanted: Wanted) -> Option<DecimalMark> {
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
    let data_type = types.clone().fold(InferredType::Empty, InferredType::widen).data_type();
    let field = Field::new(name, data_type, true);
    if *field.data_type() != DataType::Utf8 {
        return Ok(field);
    }
    let odd = files.iter().filter_map(|(file, column)| Some((file, column.odd.clone()?)));
    let nearly = odd.clone().find(|(_, odd)| odd.are_few());
    let apart = || {
        let is_any_ordered = types.clone().any(InferredType::is_ordered);
        let mut texts = files.iter().filter(|(_, column)| is_any_ordered && column.kind.is_none());
        texts.find_map(|(file, column)| {
            Some((file, OddCells::of_whole_file(column.first_text.clone()?)))
        })
    };
    Ok(match nearly.or_else(apart).or_else(|| odd.clone().next()) {
        Some((file, odd)) => odd.mark(field, name, file, files.len() == 1),
        None => field,
    })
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
