//! Learning what a JSON file holds, and copying it with one plain object a line.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::Result;
use datafusion::common::parsers::CompressionTypeVariant;
use datafusion::config::{ConfigFileType, JsonOptions};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::json::JsonFormat;

use super::objects::open_objects;
use super::plain::{are_plain, write_as};
use super::schema::members_of;
use super::shape::{Shape, SurveyContext};
use crate::text::column::Column;
use crate::text::file::DecodedFile;
use crate::text::options::{Options, Role};
use crate::text::syntax::{Access, Survey, WantedColumns};

/// What a pass over one JSON file found out about it.
#[derive(Debug)]
pub(in crate::text) struct JsonSurvey {
    file_name: String,
    /// The shape of a whole row.
    row: Shape<Column>,
    rows: u64,
    /// Whether each row has one line to itself, and the survey looked at all of them.
    has_plain_rows: bool,
}

/// Whether an object looks like a table rather than a row: all its members are nested, or one is a list of objects.
fn may_be_whole_table<C>(object: &Shape<C>) -> bool {
    let members = || object.members.iter().flat_map(BTreeMap::values);
    let is_nested = |member: &Shape<C>| member.members.is_some() || member.items.is_some();
    let holds_rows =
        |member: &Shape<C>| member.items.as_ref().is_some_and(|item| item.members.is_some());
    members().next().is_some() && (members().all(is_nested) || members().any(holds_rows))
}

impl Survey for JsonSurvey {
    const FILE_TYPE: ConfigFileType = ConfigFileType::JSON;

    fn new(text: &DecodedFile, options: &Options, notices: &mut Vec<String>) -> Result<Self> {
        let mut context = SurveyContext { options, file: text.name(), line: 0, places: 0 };
        let mut shape = Shape::new(String::new(), Role::Inferred);
        let mut objects = open_objects(text)?;
        let mut rows = 0;
        let sample_rows = options.sample_rows as u64;
        while let Some((row, line)) = objects.next()? {
            context.line = line;
            if rows < sample_rows {
                shape.observe(&row, &mut context)?;
            }
            rows += 1;
        }
        if rows == 1 && may_be_whole_table(&shape) {
            notices.push(format!(
                "{} is one object, and so one row. If it holds a table, save that as an object for each row, as pandas does with orient='records'",
                text.name()
            ));
        }
        Ok(Self {
            file_name: text.name().to_owned(),
            row: shape.finish(&context, notices),
            rows,
            has_plain_rows: objects.is_one_per_line && rows <= sample_rows,
        })
    }

    fn rows(&self) -> u64 {
        self.rows
    }

    /// A field that a row lacks is NULL there.
    fn schema(surveys: &[&Self], options: &Options) -> Result<Schema> {
        let paths: Vec<_> = surveys.iter().flat_map(|survey| survey.row.paths()).collect();
        options.check_named_columns(&paths)?;
        Ok(Schema::new(members_of(
            &surveys.iter().map(|survey| (&*survey.file_name, &survey.row)).collect(),
        )))
    }

    fn access(&self, wanted: WantedColumns) -> Result<Access> {
        let fields = wanted.schema.fields();
        self.row.check_fits(&DataType::Struct(fields.clone()), &self.file_name)?;
        Ok(match self.rows {
            0 => Access::Empty,
            _ if self.has_plain_rows && are_plain(&self.row, fields) => Access::Direct,
            _ => Access::Copy,
        })
    }

    fn has_newlines(&self) -> bool {
        false
    }

    fn write_plain(
        &self,
        text: &DecodedFile,
        wanted: WantedColumns,
        to: &mut dyn Write,
    ) -> Result<()> {
        let row_type = DataType::Struct(wanted.schema.fields().clone());
        let mut objects = open_objects(text)?;
        while let Some((row, _)) = objects.next()? {
            write_as(&row, Some(&self.row), &row_type, to)?;
            to.write_all(b"\n")?;
        }
        Ok(())
    }

    fn given_format(options: &Options) -> Arc<dyn FileFormat> {
        Arc::new(JsonFormat::default().with_options(options.json.clone().unwrap_or_default()))
    }

    fn direct_format(
        _: &Options,
        compression: CompressionTypeVariant,
        _: bool,
    ) -> Arc<dyn FileFormat> {
        Arc::new(
            JsonFormat::default()
                .with_options(JsonOptions { compression, ..JsonOptions::default() }),
        )
    }

    fn copy_format(_: bool) -> Arc<dyn FileFormat> {
        Arc::new(JsonFormat::default())
    }
}
