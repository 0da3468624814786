//! What a reader has to know of one syntax, which is delimited text or JSON.

use std::fmt::Debug;
use std::io::Write;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::Result;
use datafusion::common::parsers::CompressionTypeVariant;
use datafusion::config::ConfigFileType;
use datafusion::datasource::file_format::FileFormat;

use super::file::DecodedFile;
use super::options::Options;

/// The columns that a scan wants of each file.
#[derive(Clone, Copy)]
pub(super) struct WantedColumns<'a> {
    pub(super) schema: &'a Schema,
    /// Whether they were inferred from the files, and not declared.
    pub(super) is_inferred: bool,
    pub(super) options: &'a Options,
}

/// How a scan gets at the rows of a file.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    /// The file has nothing in it, not even a header.
    Empty,
    /// DataFusion reads the same rows from the file as it is.
    Direct,
    /// DataFusion has to read a plain copy of the file.
    Copy,
}

/// What a pass over one file found out about it.
///
/// The last row of a file can change a column's type, or show which number of a date is the day. So a survey
/// reads every row before anything is decided. It takes time linear in the size of the file, and keeps a
/// summary of each column and no rows.
pub(super) trait Survey: Debug + Send + Sync + Sized + 'static {
    const FILE_TYPE: ConfigFileType;

    /// Surveys a file, and adds to `notices` what its user should know.
    fn new(text: &DecodedFile, options: &Options, notices: &mut Vec<String>) -> Result<Self>;

    /// The number of rows of data.
    fn rows(&self) -> u64;

    /// Every column of any of some files, in a type that fits them all.
    fn schema(surveys: &[&Self], options: &Options) -> Result<Schema>;

    /// Decides how a scan can read this file. It fails if the file lacks what the scan wants, or
    /// can be read in two ways.
    fn access(&self, wanted: WantedColumns) -> Result<Access>;

    /// Whether a row may go on over a line break, so that the file cannot be split among threads.
    fn has_newlines(&self) -> bool;

    /// Writes the wanted columns in the form that [`Self::copy_format`] reads.
    fn write_plain(
        &self,
        text: &DecodedFile,
        wanted: WantedColumns,
        to: &mut dyn Write,
    ) -> Result<()>;

    /// DataFusion's format with the user's options, which does all the writing.
    fn given_format(options: &Options) -> Arc<dyn FileFormat>;

    /// DataFusion's format for files that it can read as they are.
    fn direct_format(
        options: &Options,
        compression: CompressionTypeVariant,
        has_newlines: bool,
    ) -> Arc<dyn FileFormat>;

    /// DataFusion's format for plain copies.
    fn copy_format(has_newlines: bool) -> Arc<dyn FileFormat>;
}

/// Whether a column of this type takes its cells as they are spelled.
pub(super) fn is_text(data_type: &DataType) -> bool {
    data_type.is_string() || matches!(data_type, DataType::Dictionary(..))
}
