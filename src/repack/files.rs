//! Finds the files of a folder, and tells which of them are Parquet.
//!
//! A folder of Parquet often holds other files too. Those that describe the old bytes are left out.
//! The folders of Delta Lake, Hudi and Iceberg tables, and of Spark's streams, are refused, since their
//! logs record the old files.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use datafusion::common::{DataFusionError, Result, exec_err};
use datafusion::parquet::file::metadata::ParquetMetaDataReader;
use datafusion::parquet::file::properties::DEFAULT_CREATED_BY;
use walkdir::WalkDir;

use crate::storage::{atomic, is_hidden_name};

/// What the footer of each file that the job writes has at the end of `created_by`, in the form that parquet-java
/// parses.
const CREATED_BY_SUFFIX: &str = " (build range-entropy)";
/// How the names start of the folders in which Spark and Hive keep files that are not finished.
const STAGING_FOLDERS: [&str; 3] = ["_temporary", ".spark-staging", ".hive-staging"];

/// Makes the function for `map_err` that says "cannot `verb` `path`" before an error.
pub(super) fn cannot<E: std::fmt::Display>(
    verb: &str,
    path: &Path,
) -> impl Fn(E) -> DataFusionError {
    move |error| io::Error::other(format!("cannot {verb} {}: {error}", path.display())).into()
}

/// The text for the field `created_by` in the footer of each file that the job writes.
pub(super) fn created_by() -> String {
    format!("{DEFAULT_CREATED_BY}{CREATED_BY_SUFFIX}")
}

/// Whether the job wrote a file.
pub(super) fn is_written_by_job(path: &Path) -> bool {
    let footer = File::open(path)
        .ok()
        .and_then(|file| ParquetMetaDataReader::new().parse_and_finish(&file).ok());
    footer.is_some_and(|footer| {
        footer
            .file_metadata()
            .created_by()
            .is_some_and(|writer| writer.ends_with(CREATED_BY_SUFFIX))
    })
}

/// Whether readers of a folder pass over a file that has this path within it.
pub(super) fn is_hidden(name: &Path) -> bool {
    name.iter().any(|part| is_hidden_name(&part.to_string_lossy()))
}

/// Whether a file is named as Parquet, or starts with Parquet's magic bytes.
pub(super) fn is_parquet(path: &Path) -> bool {
    if is_named_parquet(path) {
        return true;
    }
    let mut magic = [0; 4];
    File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok() && &magic == b"PAR1"
}

pub(super) fn is_named_parquet(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("parquet"))
}

/// Whether a file is to be left out of the output. Checksums and summaries describe the old bytes,
/// and drafts and unfinished files are not data.
fn is_left_out(path: &Path) -> bool {
    let name = path.file_name().and_then(OsStr::to_str).unwrap_or_default();
    ["_metadata", "_common_metadata"].contains(&name)
        || atomic::is_draft(name)
        || STAGING_FOLDERS.iter().any(|start| name.starts_with(start)) && path.is_dir()
        || name.starts_with('.') && path.extension().is_some_and(|ending| ending == "crc")
}

/// Lists the files at any depth under a folder, by name and relative to the folder.
pub(super) fn list_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let entries = WalkDir::new(folder).min_depth(1).follow_links(true).sort_by_file_name();
    for entry in entries.into_iter().filter_entry(|entry| !is_left_out(entry.path())) {
        let entry = entry.map_err(cannot("read", folder))?;
        let name = entry.file_name().to_string_lossy();
        if ["_delta_log", "_spark_metadata", ".hoodie"].contains(&&*name)
            || name.ends_with(".metadata.json")
        {
            return exec_err!(
                "{} belongs to a table format whose log records the old files: use that format's own compaction",
                entry.path().display()
            );
        }
        if entry.file_type().is_file()
            && let Ok(relative) = entry.path().strip_prefix(folder)
        {
            files.push(relative.to_path_buf());
        }
    }
    Ok(files)
}
