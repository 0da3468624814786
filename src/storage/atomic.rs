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

/// Names drafts so that no reader of a folder takes one for data.
pub(crate) fn drafts() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(PREFIX).suffix(".tmp");
    builder
}

/// Whether a file is a draft that a killed process left behind.
#[cfg(feature = "repack")]
pub(crate) fn is_draft(name: &str) -> bool {
    name.starts_with(PREFIX)
}

/// The file that a link leads to, which is the one to replace.
fn target(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// A file to write beside `path`, which is removed unless it is published. It has the permissions of
/// the file that it is to replace, or else those of any new file.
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

/// Gives a draft the name `path`, once it is on the disk. Unless it `may_replace`, a file that already
/// has that name is an error.
pub(crate) fn publish(draft: NamedTempFile, path: &Path, may_replace: bool) -> io::Result<()> {
    draft.as_file().sync_all()?;
    if may_replace { draft.persist(target(path)) } else { draft.persist_noclobber(path) }?;
    Ok(())
}
