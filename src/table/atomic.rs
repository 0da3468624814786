//! Files that appear whole or not at all.

use std::fs::File;
use std::io;
use std::path::Path;

use tempfile::{Builder, NamedTempFile};

/// The folder that holds a path.
pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Names drafts so that no reader of a folder takes one for data.
pub(crate) fn drafts() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(".range-entropy-").suffix(".tmp");
    builder
}

/// A file to write beside `path`, which is removed unless it is published.
pub(crate) fn draft_for(path: &Path) -> io::Result<NamedTempFile> {
    // Unlike a temporary file, it gets the permissions of any new file.
    drafts().make_in(folder_of(path), |draft| File::create_new(draft))
}

/// Gives a draft its name, once it is on the disk.
pub(crate) fn publish(draft: NamedTempFile, path: &Path, may_replace: bool) -> io::Result<()> {
    draft.as_file().sync_all()?;
    if may_replace { draft.persist(path) } else { draft.persist_noclobber(path) }?;
    Ok(())
}
