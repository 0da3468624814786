//! Saving an index at a path, so that no file is left half written and no other kind of file is lost.

use std::path::Path;

use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use tempfile::NamedTempFile;

use super::file::{SavedFile, Unusable};
use super::header::Header;
use super::write_index;
use crate::lookup::ValueIndex;
use crate::runtime::CancelToken;
use crate::storage::atomic;

fn cannot_save(path: &Path) -> impl Fn(std::io::Error) -> DataFusionError {
    move |error| exec_datafusion_err!("cannot save the index to {}: {error}", path.display())
}

/// The error for a path that holds something that must not be overwritten.
pub(super) fn must_not_replace(path: &Path, why: &Unusable) -> DataFusionError {
    exec_datafusion_err!(
        "{} {why}, and is left as it is: name another path, or remove the file",
        path.display()
    )
}

/// A temporary file beside `path` in which to save an index. It is renamed to `path` only once it is
/// whole.
pub(crate) struct Draft<'a> {
    path: &'a Path,
    file: NamedTempFile,
}

impl<'a> Draft<'a> {
    /// Makes an empty draft beside `path`, and so fails at once if that folder cannot be written to.
    pub(crate) fn new(path: &'a Path) -> Result<Self> {
        Ok(Self { path, file: atomic::draft_for(path).map_err(cannot_save(path))? })
    }

    /// Writes the index, and renames the draft to its path. It fails if by then the path holds
    /// something that must not be replaced, such as a file that is not a saved index.
    pub(crate) fn save(
        self,
        header: &Header,
        index: &ValueIndex,
        cancel: &CancelToken,
    ) -> Result<()> {
        let Self { path, file } = self;
        write_index(header, index, file.as_file(), cancel).map_err(cannot_save(path))?;
        // Something else may have been put there during the build.
        match SavedFile::open(path) {
            Err(why) if !why.is_replaceable() => Err(must_not_replace(path, &why)),
            _ => atomic::publish(file, path, true).map_err(cannot_save(path)),
        }
    }
}
