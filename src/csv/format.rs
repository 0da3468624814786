//! The file format that stands in for DataFusion's CSV.

use std::collections::HashMap;
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::{Result, Statistics, exec_datafusion_err, exec_err};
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

use super::column::Kind;
use super::options::Options;
use super::saved_text::write_saved_text;
use super::survey::{Survey, Wanted, is_text};
use super::text::Source;
use crate::columns::find_name;
use crate::runtime::in_background;
use crate::storage;

pub(super) struct TidyCsv {
    extension: &'static str,
    options: Arc<Options>,
    plain: CsvFormat,
    /// Whether the table's columns came from headers. Declared columns go by position.
    is_by_name: AtomicBool,
    files: Mutex<HashMap<Path, Arc<Known>>>,
}

/// What is known of a file as it was at some time.
struct Known {
    object: ObjectMeta,
    changed: Option<Duration>,
    survey: Survey,
    copy: OnceCell<TempPath>,
}

/// Every file that may have a copy.
static KNOWN: Mutex<Vec<Weak<Known>>> = Mutex::new(Vec::new());

/// Removes the temporary copies, for a process that is about to exit without dropping its tables.
pub(crate) fn remove_copies() {
    for known in KNOWN.lock().iter().filter_map(Weak::upgrade) {
        known.copy.get().map(std::fs::remove_file);
    }
}

/// When a local file last changed. Unlike the time of its last write, no program can set this back.
fn last_change(object: &ObjectMeta) -> Option<Duration> {
    storage::last_change(&std::fs::metadata(format!("/{}", object.location)).ok()?)
}

impl TidyCsv {
    pub(super) fn new(extension: &'static str, options: Options) -> Self {
        Self {
            extension,
            plain: CsvFormat::default().with_options(options.csv.clone()),
            options: Arc::new(options),
            is_by_name: AtomicBool::new(false),
            files: Mutex::default(),
        }
    }

    async fn open(&self, store: &Arc<dyn ObjectStore>, object: &ObjectMeta) -> Result<Source> {
        Source::open(store, object, self.options.csv.compression.into()).await
    }

    async fn know(&self, store: &Arc<dyn ObjectStore>, object: &ObjectMeta) -> Result<Arc<Known>> {
        let changed = last_change(object);
        if let Some(known) = self
            .files
            .lock()
            .get(&object.location)
            .filter(|known| known.object == *object && known.changed == changed)
        {
            return Ok(Arc::clone(known));
        }
        let (source, options) = (self.open(store, object).await?, Arc::clone(&self.options));
        let survey = in_background(move |_| Survey::new(&source, &options)).await?;
        let known =
            Arc::new(Known { object: object.clone(), changed, survey, copy: OnceCell::new() });
        self.files.lock().insert(object.location.clone(), Arc::clone(&known));
        Ok(known)
    }

    /// Where a file has each column of the table.
    fn wanted(&self, survey: &Survey, schema: &Schema) -> Result<Vec<Wanted>> {
        let (file, is_by_name) = (&survey.file, self.is_by_name.load(Ordering::Relaxed));
        if !is_by_name && survey.names.len() != schema.fields().len() {
            return exec_err!(
                "{file} has {} columns, but the table has {}: declare each of them, or set format.delimiter in OPTIONS",
                survey.names.len(),
                schema.fields().len()
            );
        }
        let wanted = schema.fields().iter().enumerate().map(|(place, field)| {
            let at = if is_by_name { find_name(field.name(), &survey.names) } else { Some(place) };
            let at = at.ok_or_else(|| {
                exec_datafusion_err!(
                    "{file} has no column \"{}\": give every file of a table the same columns",
                    field.name()
                )
            })?;
            if !is_text(field.data_type()) {
                survey.check(at)?;
            }
            Ok((at, field.data_type().clone()))
        });
        wanted.collect()
    }

    async fn copy(
        &self,
        store: &Arc<dyn ObjectStore>,
        known: &Arc<Known>,
        wanted: Vec<Wanted>,
    ) -> Result<ObjectMeta> {
        let path = known.copy.get_or_try_init(|| async {
            KNOWN.lock().push(Arc::downgrade(known));
            let source = self.open(store, &known.object).await?;
            let (known, options) = (Arc::clone(known), Arc::clone(&self.options));
            in_background(move |_| known.survey.copy(&source, &wanted, &options)).await
        });
        let path = path.await?;
        Ok(ObjectMeta {
            location: Path::from_filesystem_path(path)?,
            size: path.metadata()?.len(),
            e_tag: None,
            version: None,
            ..known.object
        })
    }
}

/// A saved index keeps this text, to tell whether its table still reads its files in the same way.
impl fmt::Debug for TidyCsv {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_saved_text(f, &self.options, self.is_by_name.load(Ordering::Relaxed))
    }
}

#[async_trait]
impl FileFormat for TidyCsv {
    fn get_ext(&self) -> String {
        self.extension.to_owned()
    }

    fn get_ext_with_compression(&self, compression: &FileCompressionType) -> Result<String> {
        Ok(self.get_ext() + &datafusion::common::GetExt::get_ext(compression))
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        self.plain.compression_type()
    }

    async fn infer_schema(
        &self,
        _: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        objects: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        self.is_by_name.store(true, Ordering::Relaxed);
        let (mut names, mut kinds) = (Vec::new(), Vec::<Kind>::new());
        for object in objects {
            let known = self.know(store, object).await?;
            let (survey, earlier) = (&known.survey, names.len());
            for (at, (name, column)) in survey.names.iter().zip(&survey.columns).enumerate() {
                survey.check(at)?;
                if let Some(at) = find_name(name, &names[..earlier]) {
                    kinds[at] = kinds[at].widen(column.kind());
                } else {
                    names.push(name.clone());
                    kinds.push(column.kind());
                }
            }
        }
        let fields = names
            .into_iter()
            .zip(kinds)
            .map(|(name, kind)| Field::new(name, kind.data_type(), true));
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
        let mut groups = Vec::new();
        for group in &scan.file_groups {
            let mut files = Vec::new();
            for file in group.iter() {
                let known = self.know(&store, &file.object_meta).await?;
                if !known.survey.names.is_empty() {
                    files.push((
                        file.clone(),
                        self.wanted(&known.survey, scan.file_schema())?,
                        known,
                    ));
                }
            }
            groups.push(files);
        }
        let files = || groups.iter().flatten();
        let has_newlines = files().any(|(.., known)| known.survey.has_newlines);
        let is_plain = files().count()
            == scan.file_groups.iter().map(FileGroup::len).sum::<usize>()
            && files().all(|(_, wanted, known)| known.survey.is_plain(wanted));
        if is_plain {
            let plain = CsvFormat::default().with_options(self.options.csv.clone());
            return plain
                .with_newlines_in_values(has_newlines)
                .create_physical_plan(state, scan)
                .await;
        }

        scan.file_groups.clear();
        for files in groups {
            let mut copies = Vec::new();
            for (file, wanted, known) in files {
                let object_meta = self.copy(&store, &known, wanted).await?;
                // A running scan keeps the copy, even if the file changes meanwhile.
                copies.push(
                    PartitionedFile { object_meta, range: None, ..file }.with_extension(known),
                );
            }
            scan.file_groups.push(FileGroup::new(copies));
        }
        scan.object_store_url = ObjectStoreUrl::local_filesystem();
        let plain =
            CsvFormat::default().with_has_header(false).with_newlines_in_values(has_newlines);
        plain.create_physical_plan(state, scan).await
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
        self.plain.create_writer_physical_plan(input, state, sink, order).await
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        self.plain.file_source(schema)
    }
}

#[cfg(test)]
mod tests {
    use datafusion::prelude::SessionContext;

    use super::*;

    fn format_with(given: &[(&str, &str)]) -> TidyCsv {
        let given = given.iter().map(|&(key, value)| (key.to_owned(), value.to_owned())).collect();
        let options = Options::new(&SessionContext::new().state(), &given, "csv").unwrap();
        TidyCsv::new("csv", options)
    }

    #[test]
    fn the_saved_text_of_default_options_never_changes() {
        let format = format_with(&[]);
        format.is_by_name.store(true, Ordering::Relaxed);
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
