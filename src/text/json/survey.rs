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
use super::shape::{Shape, Surveyor, members_of};
use crate::text::column::Column;
use crate::text::file::Text;
use crate::text::options::{Options, Role};
use crate::text::syntax::{Access, Survey, Wanted};

/// What a pass over one JSON file found out about it.
#[derive(Debug)]
pub(in crate::text) struct JsonSurvey {
    file_name: String,
    /// The shape of a whole row.
    row: Shape<Column>,
    rows: u64,
    /// Whether each row has one line to itself, and all of them had a say in `row`.
    has_plain_rows: bool,
}

impl Survey for JsonSurvey {
    const FILE_TYPE: ConfigFileType = ConfigFileType::JSON;

    fn new(text: &Text, options: &Options, notices: &mut Vec<String>) -> Result<Self> {
        let mut surveyor = Surveyor { options, file: text.name(), line: 0, places: 0 };
        let mut shape = Shape::new(String::new(), Role::Inferred);
        let mut objects = open_objects(text)?;
        let mut rows = 0;
        let sample_rows = options.sample_rows as u64;
        while let Some((row, line)) = objects.next()? {
            surveyor.line = line;
            if rows < sample_rows {
                shape.observe(&row, &mut surveyor)?;
            }
            rows += 1;
        }
        let is_nested = |member: &Shape<_>| member.members.is_some() || member.items.is_some();
        let members = || shape.members.iter().flat_map(BTreeMap::values);
        let holds_rows =
            |member: &Shape<_>| member.items.as_ref().is_some_and(|item| item.members.is_some());
        if rows == 1
            && members().next().is_some()
            && (members().all(is_nested) || members().any(holds_rows))
        {
            notices.push(format!(
                "{} is one object, and so one row. If it holds a table, save that as an object for each row, as pandas does with orient='records'",
                text.name()
            ));
        }
        Ok(Self {
            file_name: text.name().to_owned(),
            row: shape.finish(&surveyor, notices),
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

    fn access(&self, wanted: Wanted) -> Result<Access> {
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

    fn write_plain(&self, text: &Text, wanted: Wanted, to: &mut dyn Write) -> Result<()> {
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
