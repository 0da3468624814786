//! `path = ...`: load the index if it matches its table, and else build and save it.

use std::path::Path;

use datafusion::common::{Result, exec_err};

use super::file::{SavedFile, Unusable};
use super::header::{Header, mismatch};
use super::{Draft, refuse};
use crate::lookup::{Definition, GatheredRows, IndexMemory, ValueIndex};
use crate::runtime::CancelToken;
use crate::storage::scan::SourceScan;

/// The header of a saved index of these very files, if there is one. The rest is not checked.
pub(crate) fn peek(path: &Path, definition: &Definition, files: Option<&str>) -> Option<Header> {
    let header = SavedFile::open(path).ok()?.header;
    (mismatch(&header, definition).is_none() && header.files.as_deref()? == files?)
        .then_some(header)
}

/// What came of trying a saved index.
#[allow(clippy::large_enum_variant, reason = "there is one at a time")]
enum LoadAttempt {
    Loaded(ValueIndex, Header),
    /// What is wrong with it, and the table's rows if it took them to tell.
    Unfit(String, Option<GatheredRows>),
}

/// Loads a saved index, if it has the rows of `scan`. Files that look as they did when it was saved
/// are not read. Any other table is, and its digest is compared.
fn try_saved(
    scan: &SourceScan,
    saved: &SavedFile,
    files: Option<&str>,
    cancel: &CancelToken,
) -> Result<LoadAttempt> {
    if let Some(why) = mismatch(&saved.header, &scan.definition) {
        return Ok(LoadAttempt::Unfit(why.to_owned(), None));
    }
    if files.is_none() || saved.header.files.as_deref() != files {
        let rows = scan.read(cancel)?;
        if rows.digest()? != saved.header.digest {
            return Ok(LoadAttempt::Unfit("was built from other rows".to_owned(), Some(rows)));
        }
    }
    let memory = IndexMemory::new(scan.definition.name(), &scan.pool);
    memory.resize(saved.header.bytes)?;
    Ok(match saved.load(&scan.definition, memory.into_reservation()) {
        Ok(index) => LoadAttempt::Loaded(index, saved.header.clone()),
        Err(why) => LoadAttempt::Unfit(why.to_string(), None),
    })
}

/// The index in a file, or an error if it does not have the rows of `scan`. Nothing is built.
pub(crate) fn load(
    scan: &SourceScan,
    path: &Path,
    saved: &SavedFile,
    files: Option<&str>,
    cancel: &CancelToken,
) -> Result<ValueIndex> {
    match try_saved(scan, saved, files, cancel)? {
        LoadAttempt::Loaded(index, _) => Ok(index),
        LoadAttempt::Unfit(why, _) => {
            exec_err!("{} {why}: create the index, and save it again", path.display())
        }
    }
}

/// `files` describes the table's files, if it has any. Unless it `must_save`, a failure to is a notice.
pub(crate) fn open(
    scan: &SourceScan,
    path: &Path,
    files: Option<String>,
    must_save: bool,
    cancel: &CancelToken,
) -> Result<(ValueIndex, Header)> {
    let SourceScan { listener, definition, .. } = scan;
    let forgive = |saved: Result<()>| match saved {
        Err(error) if !must_save => {
            listener.notice(&error.strip_backtrace());
            Ok(())
        }
        saved => saved,
    };
    let tried = match SavedFile::open(path) {
        Ok(saved) => Some(try_saved(scan, &saved, files.as_deref(), cancel)?),
        Err(Unusable::Missing) => None,
        Err(why) if why.is_replaceable() => Some(LoadAttempt::Unfit(why.to_string(), None)),
        Err(why) => forgive(Err(refuse(path, &why))).map(|()| None)?,
    };
    let rows = match tried {
        Some(LoadAttempt::Loaded(index, header)) if files.is_none() || header.files == files => {
            return Ok((index, header));
        }
        Some(LoadAttempt::Loaded(index, header)) => {
            // The files were copied or touched. With their new times saved, the next load is quick.
            let header = Header { files, ..header };
            if let Err(error) =
                Draft::new(path).and_then(|draft| draft.save(&header, &index, cancel))
            {
                log::debug!("{error}");
            }
            return Ok((index, header));
        }
        Some(LoadAttempt::Unfit(why, rows)) => {
            listener.notice(&format!(
                "{} {why}, so index \"{}\" is rebuilt",
                path.display(),
                definition.name()
            ));
            rows
        }
        None => None,
    };
    // A path that cannot be written is found out before the build, not after it.
    if must_save {
        Draft::new(path)?;
    }
    let rows = rows.map_or_else(|| scan.read(cancel), Ok)?;
    let digest = rows.digest()?;
    let index = rows.build(cancel)?;
    let header = Header::of(definition, &index, files, digest)?;
    forgive(Draft::new(path).and_then(|draft| draft.save(&header, &index, cancel)))?;
    Ok((index, header))
}
