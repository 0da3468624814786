//! Files that appear whole or not at all.
//!
//! A process can be killed while it writes. So a file is first written as a *draft*, under a hidden name
//! in the same folder, and is renamed once it is on the disk.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use tempfile::{Builder, NamedTempFile};

const PREFIX: &str = ".range-entropy-";

/// The folder that holds a path.
pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A builder of temporary files that have a draft's name. The name starts with a dot and ends in
/// `.tmp`, so that no reader of the folder takes a draft for data.
pub(crate) fn drafts() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(PREFIX).suffix(".tmp");
    builder
}

/// Whether a file has a draft's name. It may be in use, or have been left behind by a killed process.
#[cfg(feature = "repack")]
pub(crate) fn is_draft(name: &str) -> bool {
    name.starts_with(PREFIX)
}

/// The path that a link leads to, or `path` itself if it is no link. A draft replaces that file, so
/// that the link stays a link.
pub(crate) fn target(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// A file to write beside `path`, which is removed unless it is published. It has the permissions of
/// the file that it is to replace, or those of any new file if that one is missing or read-only.
pub(crate) fn draft_for(path: &Path) -> io::Result<NamedTempFile> {
    let draft = drafts().make_in(folder_of(&target(path)), |draft| File::create_new(draft))?;
    if let Ok(old) = path.metadata()
        && old.is_file()
        && !old.permissions().readonly()
    {
        draft.as_file().set_permissions(old.permissions())?;
    }
    Ok(draft)
}

/// Flushes a draft to the disk, and renames it to `path`. A file that already has that name is an error
/// unless `may_replace` is set.
pub(crate) fn publish(draft: NamedTempFile, path: &Path, may_replace: bool) -> io::Result<()> {
    draft.as_file().sync_all()?;
    if may_replace { draft.persist(target(path)) } else { draft.persist_noclobber(path) }?;
    Ok(())
}
