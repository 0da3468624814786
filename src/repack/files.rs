//! Which files are read.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use walkdir::WalkDir;

use crate::storage::atomic;

pub(super) fn cannot<E: std::fmt::Display>(
    verb: &str,
    path: &Path,
) -> impl Fn(E) -> DataFusionError {
    move |error| exec_datafusion_err!("cannot {verb} {}: {error}", path.display())
}

pub(super) fn is_parquet(path: &Path) -> bool {
    let mut magic = [0; 4];
    is_named_parquet(path)
        || File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
            && &magic == b"PAR1"
}

pub(super) fn is_named_parquet(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("parquet"))
}

/// Checksums and summaries describe the old bytes, and drafts are not data.
fn is_outdated(path: &Path) -> bool {
    let name = path.file_name().and_then(OsStr::to_str).unwrap_or_default();
    ["_metadata", "_common_metadata"].contains(&name)
        || atomic::is_draft(name)
        || name.starts_with('.') && path.extension().is_some_and(|ending| ending == "crc")
}

/// The files under a folder by name, relative to it.
pub(super) fn walk(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let entries = WalkDir::new(folder).min_depth(1).follow_links(true).sort_by_file_name();
    for entry in entries.into_iter().filter_entry(|entry| !is_outdated(entry.path())) {
        let entry = entry.map_err(cannot("read", folder))?;
        let name = entry.file_name().to_string_lossy();
        if ["_delta_log", ".hoodie"].contains(&&*name) || name.ends_with(".metadata.json") {
            return exec_err!(
                "{} belongs to a table format whose log records the old files: use that format's own compaction",
                entry.path().display()
            );
        }
        let relative =
            entry.path().strip_prefix(folder).ok().filter(|_| entry.file_type().is_file());
        files.extend(relative.map(Path::to_path_buf));
    }
    Ok(files)
}
