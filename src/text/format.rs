//! The file format that stands in for DataFusion's own, of CSV or of JSON.
//!
//! DataFusion asks a format for a table's schema and for a scan. The schema comes from the surveys of the
//! files. The scan is DataFusion's own, over the files themselves if all of them are plain, and otherwise
//! over plain copies.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::parsers::CompressionTypeVariant;
use datafusion::common::{GetExt, Result, Statistics, exec_err};
use datafusion::datasource::file_format::FileFormat;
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
use tokio::sync::OnceCell;

use super::encoding::{Decoding, read_in_its_encoding};
use super::file::{DecodedFile, OpenFile};
use super::options::Options;
use super::plain_copy::PlainCopy;
use super::saved_text::write_saved_text;
use super::syntax::{Access, Survey, WantedColumns};
use crate::runtime::{Listener, in_background};
use crate::storage;

/// The format of one table of text files, which detects how each file was saved.
///
/// It keeps the latest survey of each file, so a file is surveyed again only when it changes.
pub(super) struct DetectingFormat<S> {
    extension: &'static str,
    options: Arc<Options>,
    listener: Listener,
    /// Whether the table's columns were inferred from the files, and not declared.
    is_inferred: AtomicBool,
    files: Mutex<HashMap<Path, Arc<SurveyedFile<S>>>>,
}

/// The survey of one version of a file, which `object` and `changed` identify.
struct SurveyedFile<S> {
    object: ObjectMeta,
    /// The file's [`last_change`] just before it was surveyed.
    changed: Option<Duration>,
    compression: CompressionTypeVariant,
    decoding: Decoding,
    survey: S,
    /// The file's plain copy, which is made by the first scan that needs it.
    copy: OnceCell<PlainCopy>,
}

/// A file that a scan is about to read.
struct ScannedFile<S> {
    file: PartitionedFile,
    surveyed: Arc<SurveyedFile<S>>,
    access: Access,
}

/// When a local file last changed. Unlike the time of its last write, no program can set this back.
fn last_change(object: &ObjectMeta) -> Option<Duration> {
    storage::last_change(&std::fs::metadata(format!("/{}", object.location)).ok()?)
}

impl<S: Survey> DetectingFormat<S> {
    pub(super) fn new(extension: &'static str, options: Options, listener: Listener) -> Self {
        let options = Arc::new(options);
        Self {
            extension,
            options,
            listener,
            is_inferred: AtomicBool::new(false),
            files: Mutex::default(),
        }
    }

    /// Returns the survey of a file. The kept one is used, unless the file has changed since.
    async fn survey_file(
        &self,
        store: &Arc<dyn ObjectStore>,
        object: &ObjectMeta,
    ) -> Result<Arc<SurveyedFile<S>>> {
        let changed = last_change(object);
        if let Some(surveyed) = self.files.lock().get(&object.location)
            && surveyed.object == *object
            && surveyed.changed == changed
        {
            return Ok(Arc::clone(surveyed));
        }
        let file = OpenFile::open(store, object).await?;
        let compression = file.compression;
        let options = Arc::clone(&self.options);
        let ((survey, decoding), notices) = in_background(move |cancel| {
            let mut notices = Vec::new();
            let survey =
                |text: &DecodedFile, notices: &mut Vec<String>| S::new(text, &options, notices);
            Ok((
                read_in_its_encoding(&file, options.encoding, cancel, &mut notices, survey)?,
                notices,
            ))
        })
        .await?;
        notices.iter().for_each(|notice| self.listener.notice(notice));
        let object = object.clone();
        let location = object.location.clone();
        let copy = OnceCell::new();
        let surveyed =
            Arc::new(SurveyedFile { object, changed, compression, decoding, survey, copy });
        let mut files = self.files.lock();
        // The notice about `csv.skip_lines` is given once, when the table turns out to have a second file.
        let is_second = files.insert(location, Arc::clone(&surveyed)).is_none() && files.len() == 2;
        drop(files);
        if is_second && !self.options.skip_lines.is_empty() {
            self.listener.notice(
                "csv.skip_lines leaves the same lines out of every file of the table. If only one file needs that, give it a table of its own",
            );
        }
        Ok(surveyed)
    }

    /// Surveys the files of a scan, group by group.
    async fn survey_groups(
        &self,
        store: &Arc<dyn ObjectStore>,
        scan: &FileScanConfig,
    ) -> Result<Vec<Vec<ScannedFile<S>>>> {
        let is_inferred = self.is_inferred.load(Ordering::Relaxed);
        let wanted =
            WantedColumns { schema: scan.file_schema(), is_inferred, options: &self.options };
        let mut groups = Vec::new();
        for group in &scan.file_groups {
            let mut files = Vec::new();
            for file in group.iter() {
                let surveyed = self.survey_file(store, &file.object_meta).await?;
                let access = surveyed.survey.access(wanted)?;
                files.push(ScannedFile { file: file.clone(), surveyed, access });
            }
            groups.push(files);
        }
        Ok(groups)
    }

    /// Returns a file's plain copy in the place of the file, and writes it first if there is none yet.
    async fn plain_copy(
        &self,
        store: &Arc<dyn ObjectStore>,
        ScannedFile { file, surveyed, .. }: ScannedFile<S>,
        schema: &SchemaRef,
    ) -> Result<PartitionedFile> {
        let copy = surveyed.copy.get_or_try_init(|| async {
            let source = OpenFile::open(store, &surveyed.object).await?;
            let surveyed = Arc::clone(&surveyed);
            let options = Arc::clone(&self.options);
            let schema = Arc::clone(schema);
            let is_inferred = self.is_inferred.load(Ordering::Relaxed);
            in_background(move |cancel| {
                let Decoding { encoding, text_bytes, .. } = surveyed.decoding;
                let text = DecodedFile::new(&source, encoding, cancel);
                let wanted = WantedColumns { schema: &schema, is_inferred, options: &options };
                PlainCopy::write(&source.name, text_bytes, |to| {
                    surveyed.survey.write_plain(&text, wanted, to)
                })
            })
            .await
        });
        let copy = copy.await?;
        let object_meta = ObjectMeta {
            location: Path::from_filesystem_path(copy.path())?,
            size: copy.path().metadata()?.len(),
            e_tag: None,
            version: None,
            ..surveyed.object
        };
        // A running scan keeps the copy, even if the file changes meanwhile.
        Ok(PartitionedFile { object_meta, range: None, ..file }.with_extension(copy.clone()))
    }
}

/// A saved index keeps this text, to tell whether its table still reads its files in the same way.
impl<S> fmt::Debug for DetectingFormat<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_saved_text(f, &self.options, self.is_inferred.load(Ordering::Relaxed))
    }
}

#[async_trait]
impl<S: Survey> FileFormat for DetectingFormat<S> {
    fn get_ext(&self) -> String {
        self.extension.to_owned()
    }

    fn get_ext_with_compression(&self, compression: &FileCompressionType) -> Result<String> {
        Ok(self.get_ext() + &compression.get_ext())
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        S::given_format(&self.options).compression_type()
    }

    async fn infer_schema(
        &self,
        _: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        objects: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        self.is_inferred.store(true, Ordering::Relaxed);
        let mut files = Vec::new();
        for object in objects {
            files.push(self.survey_file(store, object).await?);
        }
        let surveys: Vec<&S> = files.iter().map(|file| &file.survey).collect();
        let schema = S::schema(&surveys, &self.options)?;
        if !schema.fields().is_empty() && surveys.iter().all(|survey| survey.rows() == 0) {
            let name = objects[0].location.filename().unwrap_or_default();
            self.listener.notice(&format!(
                "{name} has a header and no rows, so all of its columns are text"
            ));
        }
        Ok(Arc::new(schema))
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
        let has_newlines = files().any(|file| file.surveyed.survey.has_newlines());
        let compression = files()
            .next()
            .map_or(CompressionTypeVariant::UNCOMPRESSED, |file| file.surveyed.compression);
        let is_direct = |ScannedFile { surveyed, access, .. }: &ScannedFile<S>| {
            *access == Access::Direct
                && surveyed.decoding.is_plain_utf_8
                && surveyed.compression == compression
        };
        if files().all(is_direct) {
            let format = S::direct_format(&self.options, compression, has_newlines);
            return format.create_physical_plan(state, scan).await;
        }

        // A scan has one store and one set of options, so if any file needs a copy, all get one.
        let schema = Arc::clone(scan.file_schema());
        scan.file_groups.clear();
        for files in groups {
            let mut copies = Vec::new();
            for file in files.into_iter().filter(|file| file.access != Access::Empty) {
                copies.push(self.plain_copy(&store, file, &schema).await?);
            }
            scan.file_groups.push(FileGroup::new(copies));
        }
        scan.object_store_url = ObjectStoreUrl::local_filesystem();
        S::copy_format(has_newlines).create_physical_plan(state, scan).await
    }

    async fn create_writer_physical_plan(
        &self,
        input: Arc<dyn ExecutionPlan>,
        state: &dyn Session,
        sink: FileSinkConfig,
        order: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if !self.options.can_write() {
            return exec_err!(
                "text is written as UTF-8 with decimal points and no title: write it without the options under csv."
            );
        }
        S::given_format(&self.options).create_writer_physical_plan(input, state, sink, order).await
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        S::direct_format(&self.options, CompressionTypeVariant::UNCOMPRESSED, false)
            .file_source(schema)
    }
}
