//! The temporary files that hold plain copies: room for them, and their removal.

use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::{Arc, Weak};

use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::execution::memory_pool::human_readable_size;
use parking_lot::Mutex;
use tempfile::{NamedTempFile, TempPath};

/// Every plain copy in the process, for [`remove_copies`].
static COPIES: Mutex<Vec<Weak<TempPath>>> = Mutex::new(Vec::new());

/// A temporary file, which is removed when its last clone is dropped.
#[derive(Clone)]
pub(super) struct PlainCopy(Arc<TempPath>);

impl PlainCopy {
    /// Has `write` fill a new file, with a copy of about `bytes` bytes of the file `name`.
    pub(super) fn write(
        name: &str,
        bytes: u64,
        write: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<Self> {
        check_room(bytes).map_err(|error| exec_datafusion_err!("cannot read {name}: {error}"))?;
        let attempt = || {
            let (file, path) = NamedTempFile::with_prefix("range-entropy-")?.into_parts();
            let path = Arc::new(path);
            let mut copies = COPIES.lock();
            copies.retain(|copy| copy.strong_count() > 0);
            copies.push(Arc::downgrade(&path));
            drop(copies);
            let mut file = BufWriter::with_capacity(1 << 16, file);
            write(&mut file)?;
            file.flush()?;
            Ok(Self(path))
        };
        // The readers turn their own I/O errors into messages, so one that is still bare came from writing.
        attempt().map_err(|error| match error {
            DataFusionError::IoError(_) => error
                .context(format!("cannot write a plain copy of {name}: make room, or set TMPDIR")),
            other => other,
        })
    }

    pub(super) fn path(&self) -> &Path {
        &self.0
    }
}

/// Fails if a text of this many bytes would not fit in the temporary folder.
pub(super) fn check_room(bytes: u64) -> io::Result<()> {
    let folder = std::env::temp_dir();
    match fs4::available_space(&folder) {
        Ok(free) if free < bytes => Err(io::Error::other(format!(
            "its text comes to {} or more, and {} has only {} free for it: make room, or set TMPDIR",
            human_readable_size(bytes as usize),
            folder.display(),
            human_readable_size(free as usize)
        ))),
        _ => Ok(()),
    }
}

/// Removes the temporary copies, for a process that is about to exit without dropping its tables.
pub(crate) fn remove_copies() {
    for path in COPIES.lock().iter().filter_map(Weak::upgrade) {
        let _ = std::fs::remove_file(&*path);
    }
}
