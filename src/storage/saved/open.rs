//! Choosing between loading an index from its path, and building it and saving it there.
//!
//! A saved index is used only if it has just the rows that its table has now. There are two ways to
//! know that. The header holds a *description* of the table's files, with their names, sizes and times,
//! and if they still match it, no row need be read. Otherwise the indexed columns are read, and their
//! *digest*, a hash of all their values, is compared with the header's. If that differs, and a
//! [migration](super::migration) of types does not account for it, the index is built from the rows that
//! were just read.

use std::path::Path;
use std::sync::Arc;

use datafusion::common::{Result, exec_err};
use datafusion::execution::memory_pool::MemoryPool;

use super::draft::{Draft, must_not_replace};
use super::file::{SavedFile, Unusable};
use super::header::{Header, mismatch};
use super::migration;
use crate::lookup::{Definition, GatheredRows, IndexMemory, ValueIndex};
use crate::runtime::{CancelToken, Listener};

/// The rows that an index is to be of, which can be read any number of times.
pub(crate) trait RowSource {
    fn definition(&self) -> &Definition;

    /// The pool that the rows, and then the index, count against.
    fn pool(&self) -> &Arc<dyn MemoryPool>;

    fn listener(&self) -> &Listener;

    /// Reads every row. This blocks its thread.
    fn read(&self, cancel: &CancelToken) -> Result<GatheredRows>;
}

/// The header at `path`, if it is of this definition and of the `files` that are described. The body is
/// not read, and so may yet turn out to be damaged.
pub(in crate::storage) fn matching_header(
    path: &Path,
    definition: &Definition,
    files: Option<&str>,
) -> Option<Header> {
    let header = SavedFile::open(path).ok()?.header;
    (header.is_of_files(files) && mismatch(&header, definition).is_none()).then_some(header)
}

/// What came of trying a saved index.
#[allow(clippy::large_enum_variant, reason = "there is one at a time")]
enum LoadAttempt {
    Loaded(ValueIndex, Header),
    /// The index was loaded and given the table's types, which its file does not have yet. This also holds
    /// the digest of the rows in those types.
    Migrated(ValueIndex, u64),
    /// The index cannot be used. This holds the reason, and the table's rows if they were read and
    /// found to differ, so that a build need not read them again.
    Unfit(String, Option<GatheredRows>),
}

/// Loads a saved index, if it has the rows of `scan`. Where `files` is the description that the header
/// holds, that is taken on trust. Otherwise the table is read, and its digest is compared.
fn try_saved(
    scan: &impl RowSource,
    saved: &SavedFile,
    files: Option<&str>,
    cancel: &CancelToken,
) -> Result<LoadAttempt> {
    if let Some(why) = mismatch(&saved.header, scan.definition()) {
        if migration::fits_with_zones(&saved.header, scan.definition()) {
            return try_migration(scan, saved, scan.read(cancel)?);
        }
        return Ok(LoadAttempt::Unfit(why.to_owned(), None));
    }
    if !saved.header.is_of_files(files) {
        let rows = scan.read(cancel)?;
        if rows.digest()? != saved.header.digest {
            return try_migration(scan, saved, rows);
        }
    }
    let memory = IndexMemory::new(scan.definition().name(), scan.pool());
    memory.resize(saved.header.bytes)?;
    Ok(match saved.load(scan.definition(), memory.into_held()) {
        Ok(index) => LoadAttempt::Loaded(index, saved.header.clone()),
        Err(why) => LoadAttempt::Unfit(why.to_string(), None),
    })
}

/// Loads a saved index that differs from the table's `rows`, if it differs only in the types of its columns.
fn try_migration(
    scan: &impl RowSource,
    saved: &SavedFile,
    rows: GatheredRows,
) -> Result<LoadAttempt> {
    let memory = IndexMemory::new(scan.definition().name(), scan.pool());
    Ok(match migration::migrate(saved, scan.definition(), &rows, memory)? {
        Some(index) => LoadAttempt::Migrated(index, rows.digest()?),
        None => LoadAttempt::Unfit("was built from other rows".to_owned(), Some(rows)),
    })
}

/// The index in a file, or an error if it does not have the rows of `scan`. Nothing is built.
pub(crate) fn load(
    scan: &impl RowSource,
    path: &Path,
    saved: &SavedFile,
    files: Option<&str>,
    cancel: &CancelToken,
) -> Result<ValueIndex> {
    match try_saved(scan, saved, files, cancel)? {
        LoadAttempt::Loaded(index, _) | LoadAttempt::Migrated(index, _) => Ok(index),
        LoadAttempt::Unfit(why, _) => {
            exec_err!("{} {why}: create the index, and save it again", path.display())
        }
    }
}

/// When a failure to save an index is an error. At other times it is only a notice.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum MustSave {
    Never,
    IfBuilt,
    /// This is for a shard, which lookups load from its file again.
    IfBuiltOrMigrated,
}

/// Loads the index at `path` if it has the rows of `scan`, and otherwise builds it and saves it there.
///
/// `files` describes the table's files, if they alone decide its rows.
pub(crate) fn load_or_build(
    scan: &impl RowSource,
    path: &Path,
    files: Option<String>,
    must_save: MustSave,
    cancel: &CancelToken,
) -> Result<(ValueIndex, Header)> {
    let listener = scan.listener();
    let definition = scan.definition();
    let notice_unless_required = |saved: Result<()>| match saved {
        Err(error) if must_save == MustSave::Never => {
            listener.notice(&error.strip_backtrace());
            Ok(())
        }
        saved => saved,
    };
    let save = |header: &Header, index: &ValueIndex| Draft::new(path)?.save(header, index, cancel);
    let attempt = match SavedFile::open(path) {
        Ok(saved) => Some(try_saved(scan, &saved, files.as_deref(), cancel)?),
        Err(Unusable::Missing) => None,
        Err(why) if why.is_replaceable() => Some(LoadAttempt::Unfit(why.to_string(), None)),
        Err(why) => {
            notice_unless_required(Err(must_not_replace(path, &why)))?;
            None
        }
    };
    let rows = match attempt {
        Some(LoadAttempt::Loaded(index, header)) if files.is_none() || header.files == files => {
            return Ok((index, header));
        }
        Some(LoadAttempt::Loaded(index, header)) => {
            // The rows are the same, but the files were copied or touched. Saving their new description
            // spares the next load from reading the table.
            let header = Header { files, ..header };
            if let Err(error) = save(&header, &index) {
                log::debug!("{error}");
            }
            return Ok((index, header));
        }
        Some(LoadAttempt::Migrated(index, digest)) => {
            let header = Header::of(definition, &index, files, digest)?;
            if let Err(error) = save(&header, &index) {
                let message = format!(
                    "{}. Its columns have new types: open it once with the right to write there, so that it is saved in those",
                    error.message()
                );
                if must_save == MustSave::IfBuiltOrMigrated {
                    return exec_err!("{message}");
                }
                listener.notice(&message);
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
    if must_save != MustSave::Never {
        Draft::new(path)?;
    }
    let rows = rows.map_or_else(|| scan.read(cancel), Ok)?;
    let digest = rows.digest()?;
    let index = rows.build(cancel)?;
    let header = Header::of(definition, &index, files, digest)?;
    notice_unless_required(save(&header, &index))?;
    Ok((index, header))
}
