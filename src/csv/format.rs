//! The file format that stands in for DataFusion's CSV format.
//!
//! DataFusion asks a format for a table's schema and for a scan. The schema comes from the surveys
//! of the files. The scan is DataFusion's own, over the files themselves if all of them are plain,
//! and otherwise over plain copies.

use std::collections::HashMap;
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::{Result, Statistics, exec_err};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::csv::CsvFormat;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileGroup, FileScanConfig, FileSinkConfig, FileSource,
};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::object_store::path::Path;
use datafusion::object_store::{ObjectMeta, ObjectStore};
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_plan::ExecutionPlan;
use parking_lot::Mutex;
use tempfile::TempPath;
use tokio::sync::OnceCell;

use super::column::InferredType;
use super::options::Options;
use super::saved_text::write_saved_text;
use super::survey::{ProjectedColumn, Survey, is_text};
use super::text::TextFile;
use crate::columns::find_name;
use crate::runtime::in_background;
use crate::storage;

/// The format of one table of CSV files, which detects how each file was saved.
///
/// It keeps the latest survey of each file, so a file is surveyed again only when it changes. A
/// survey takes memory for each column and none for the rows.
pub(super) struct DetectingCsvFormat {
    extension: &'static str,
    options: Arc<Options>,
    /// DataFusion's format with the same options, which also does all the writing.
    inner: CsvFormat,
    /// Whether the table's columns were inferred from the files, and so are found in each file by
    /// name. Columns that the user declared are found by position.
    matches_by_name: AtomicBool,
    files: Mutex<HashMap<Path, Arc<SurveyedFile>>>,
}

/// The survey of one version of a file, which `object` and `changed` identify.
struct SurveyedFile {
    object: ObjectMeta,
    /// The file's [`last_change`] just before it was surveyed.
    changed: Option<Duration>,
    survey: Survey,
    /// The plain copy, made by the first scan that needs it and deleted when this is dropped.
    copy: OnceCell<TempPath>,
}

/// A file that a scan is about to read.
struct ScannedFile {
    file: PartitionedFile,
    projection: Vec<ProjectedColumn>,
    surveyed: Arc<SurveyedFile>,
}

/// Every file in the process that may have a plain copy, for [`remove_copies`].
static COPIED_FILES: Mutex<Vec<Weak<SurveyedFile>>> = Mutex::new(Vec::new());

/// Removes the temporary copies, for a process that is about to exit without dropping its tables.
pub(crate) fn remove_copies() {
    for surveyed in COPIED_FILES.lock().iter().filter_map(Weak::upgrade) {
        if let Some(path) = surveyed.copy.get() {
            let _ = std::fs::remove_file(path);
        }
    }
}

/// When a local file last changed. Unlike the time of its last write, no program can set this back.
fn last_change(object: &ObjectMeta) -> Option<Duration> {
    storage::last_change(&std::fs::metadata(format!("/{}", object.location)).ok()?)
}

impl DetectingCsvFormat {
    pub(super) fn new(extension: &'static str, options: Options) -> Self {
        Self {
            extension,
            inner: CsvFormat::default().with_options(options.csv.clone()),
            options: Arc::new(options),
            matches_by_name: AtomicBool::new(false),
            files: Mutex::default(),
        }
    }

    async fn open(&self, store: &Arc<dyn ObjectStore>, object: &ObjectMeta) -> Result<TextFile> {
        TextFile::open(store, object, self.options.csv.compression.into()).await
    }

    /// Returns the survey of a file. The kept one is used, unless the file has changed since.
    async fn survey_file(
        &self,
        store: &Arc<dyn ObjectStore>,
        object: &ObjectMeta,
    ) -> Result<Arc<SurveyedFile>> {
        let changed = last_change(object);
        if let Some(surveyed) = self.files.lock().get(&object.location)
            && surveyed.object == *object
            && surveyed.changed == changed
        {
            return Ok(Arc::clone(surveyed));
        }
        let source = self.open(store, object).await?;
        let options = Arc::clone(&self.options);
        let survey = in_background(move |_| Survey::new(&source, &options)).await?;
        let surveyed = Arc::new(SurveyedFile {
            object: object.clone(),
            changed,
            survey,
            copy: OnceCell::new(),
        });
        self.files.lock().insert(object.location.clone(), Arc::clone(&surveyed));
        Ok(surveyed)
    }

    /// Finds each column of the table in a file. It fails if one is missing, or if one that is not
    /// text can be read in two ways.
    fn projection(&self, survey: &Survey, schema: &Schema) -> Result<Vec<ProjectedColumn>> {
        let file = &survey.file_name;
        let matches_by_name = self.matches_by_name.load(Ordering::Relaxed);
        if !matches_by_name && survey.names.len() != schema.fields().len() {
            return exec_err!(
                "{file} has {} columns, but the table has {}: declare each of them, or set format.delimiter in OPTIONS",
                survey.names.len(),
                schema.fields().len()
            );
        }
        let mut projection = Vec::new();
        for (position, field) in schema.fields().iter().enumerate() {
            let found = if matches_by_name {
                find_name(field.name(), &survey.names)
            } else {
                Some(position)
            };
            let Some(position_in_file) = found else {
                return exec_err!(
                    "{file} has no column \"{}\": give every file of a table the same columns",
                    field.name()
                );
            };
            if !is_text(field.data_type()) {
                survey.check_unambiguous(position_in_file)?;
            }
            projection
                .push(ProjectedColumn { position_in_file, data_type: field.data_type().clone() });
        }
        Ok(projection)
    }

    /// Surveys the files of a scan, group by group, and leaves out those with no row at all.
    async fn survey_groups(
        &self,
        store: &Arc<dyn ObjectStore>,
        scan: &FileScanConfig,
    ) -> Result<Vec<Vec<ScannedFile>>> {
        let mut groups = Vec::new();
        for group in &scan.file_groups {
            let mut files = Vec::new();
            for file in group.iter() {
                let surveyed = self.survey_file(store, &file.object_meta).await?;
                if !surveyed.survey.names.is_empty() {
                    let projection = self.projection(&surveyed.survey, scan.file_schema())?;
                    files.push(ScannedFile { file: file.clone(), projection, surveyed });
                }
            }
            groups.push(files);
        }
        Ok(groups)
    }

    /// Returns a file's plain copy as a local object, and writes it first if there is none yet.
    async fn plain_copy(
        &self,
        store: &Arc<dyn ObjectStore>,
        surveyed: &Arc<SurveyedFile>,
        projection: Vec<ProjectedColumn>,
    ) -> Result<ObjectMeta> {
        let path = surveyed.copy.get_or_try_init(|| async {
            COPIED_FILES.lock().push(Arc::downgrade(surveyed));
            let source = self.open(store, &surveyed.object).await?;
            let surveyed = Arc::clone(surveyed);
            let options = Arc::clone(&self.options);
            in_background(move |_| surveyed.survey.write_plain_copy(&source, &projection, &options))
                .await
        });
        let path = path.await?;
        Ok(ObjectMeta {
            location: Path::from_filesystem_path(path)?,
            size: path.metadata()?.len(),
            e_tag: None,
            version: None,
            ..surveyed.object
        })
    }
}

/// A saved index keeps this text, to tell whether its table still reads its files in the same way.
impl fmt::Debug for DetectingCsvFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_saved_text(f, &self.options, self.matches_by_name.load(Ordering::Relaxed))
    }
}

#[async_trait]
impl FileFormat for DetectingCsvFormat {
    fn get_ext(&self) -> String {
        self.extension.to_owned()
    }

    fn get_ext_with_compression(&self, compression: &FileCompressionType) -> Result<String> {
        Ok(self.get_ext() + &datafusion::common::GetExt::get_ext(compression))
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        self.inner.compression_type()
    }

    /// The schema has every column of any file, matched by name, in a type that fits all the files.
    async fn infer_schema(
        &self,
        _: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        objects: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        self.matches_by_name.store(true, Ordering::Relaxed);
        let mut names = Vec::new();
        let mut types = Vec::<InferredType>::new();
        for object in objects {
            let surveyed = self.survey_file(store, object).await?;
            let survey = &surveyed.survey;
            // Two columns of one file are never the same column, however alike their names are.
            let earlier_columns = names.len();
            for (position, (name, column)) in survey.names.iter().zip(&survey.columns).enumerate() {
                survey.check_unambiguous(position)?;
                if let Some(at) = find_name(name, &names[..earlier_columns]) {
                    types[at] = types[at].widen(column.inferred_type());
                } else {
                    names.push(name.clone());
                    types.push(column.inferred_type());
                }
            }
        }
        let fields = names
            .into_iter()
            .zip(types)
            .map(|(name, inferred_type)| Field::new(name, inferred_type.data_type(), true));
        Ok(Arc::new(Schema::new(fields.collect::<Vec<_>>())))
    }

    async fn infer_stats(
        &self,
        _: &dyn Session,
        _: &Arc<dyn ObjectStore>,
        schema: SchemaRef,
        _: &ObjectMeta,
    ) -> Result<Statistics> {
        Ok(Statistics::new_unknown(&schema))
    }

    async fn create_physical_plan(
        &self,
        state: &dyn Session,
        mut scan: FileScanConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let store = state.runtime_env().object_store(&scan.object_store_url)?;
        let groups = self.survey_groups(&store, &scan).await?;
        let files = || groups.iter().flatten();
        let has_newlines = files().any(|file| file.surveyed.survey.has_newlines);
        let listed_files: usize = scan.file_groups.iter().map(FileGroup::len).sum();
        let is_plain = files().count() == listed_files
            && files().all(|file| file.surveyed.survey.is_plain(&file.projection));
        if is_plain {
            let format = CsvFormat::default()
                .with_options(self.options.csv.clone())
                .with_newlines_in_values(has_newlines);
            return format.create_physical_plan(state, scan).await;
        }

        // A scan has one store and one set of options, so if any file needs a copy, all get one.
        scan.file_groups.clear();
        for files in groups {
            let mut copies = Vec::new();
            for ScannedFile { file, projection, surveyed } in files {
                let object_meta = self.plain_copy(&store, &surveyed, projection).await?;
                // A running scan keeps the copy, even if the file changes meanwhile.
                copies.push(
                    PartitionedFile { object_meta, range: None, ..file }.with_extension(surveyed),
                );
            }
            scan.file_groups.push(FileGroup::new(copies));
        }
        scan.object_store_url = ObjectStoreUrl::local_filesystem();
        let format =
            CsvFormat::default().with_has_header(false).with_newlines_in_values(has_newlines);
        format.create_physical_plan(state, scan).await
    }

    async fn create_writer_physical_plan(
        &self,
        input: Arc<dyn ExecutionPlan>,
        state: &dyn Session,
        sink: FileSinkConfig,
        order: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Options { encoding, decimal, skip_rows, .. } = *self.options;
        if encoding.is_some() || decimal.is_some() || skip_rows.is_some() {
            return exec_err!(
                "CSV is written as UTF-8 with decimal points and no title: write it without the options under csv."
            );
        }
        self.inner.create_writer_physical_plan(input, state, sink, order).await
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        self.inner.file_source(schema)
    }
}

#[cfg(test)]
mod tests {
    use datafusion::prelude::SessionContext;

    use super::*;

    fn format_with(given: &[(&str, &str)]) -> DetectingCsvFormat {
        let given = given.iter().map(|&(key, value)| (key.to_owned(), value.to_owned())).collect();
        let options = Options::new(&SessionContext::new().state(), &given, "csv").unwrap();
        DetectingCsvFormat::new("csv", options)
    }

    #[test]
    fn the_saved_text_of_default_options_never_changes() {
        let format = format_with(&[]);
        format.matches_by_name.store(true, Ordering::Relaxed);
        let expected = format!(
            "TidyCsv(Options {{ csv: {:?}, has_header: true, is_header_given: false, \
             delimiter: None, sample: {}, null_regex: None, encoding: None, decimal: None, \
             skip_rows: None, trim: true }}, true)",
            format.options.csv,
            usize::MAX
        );
        assert_eq!(format!("{format:?}"), expected);
    }

    #[test]
    fn the_saved_text_of_given_options_never_changes() {
        for (mark, mark_name) in [(",", "Comma"), (".", "Point")] {
            let format = format_with(&[
                ("format.has_header", "true"),
                ("format.delimiter", ";"),
                ("format.schema_infer_max_rec", "10"),
                ("format.null_regex", r#"^"\d-$"#),
                ("csv.encoding", "windows-1252"),
                ("csv.decimal", mark),
                ("csv.skip_rows", "0"),
                ("csv.trim", "false"),
            ]);
            let regex = r#"Regex("^\"\\d-$")"#;
            let expected = format!(
                "TidyCsv(Options {{ csv: {:?}, has_header: true, is_header_given: true, \
                 delimiter: Some(59), sample: 10, null_regex: Some({regex}), \
                 encoding: Some(Encoding {{ windows-1252 }}), decimal: Some({mark_name}), \
                 skip_rows: Some(0), trim: false }}, false)",
                format.options.csv
            );
            assert_eq!(format!("{format:?}"), expected);
        }
    }
}
