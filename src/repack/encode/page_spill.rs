//! Keeps a row group's pages on disk until its last row is encoded.
//!
//! Rows arrive with all their columns, but a file holds one whole chunk after another. So every page
//! of a row group has to wait, and a large row group's pages may not fit in memory.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use bytes::Bytes;
use datafusion::common::exec_datafusion_err;
use datafusion::parquet::arrow::arrow_writer::{
    PageKey, PageStore, PageStoreArgs, PageStoreFactory,
};
use datafusion::parquet::errors::{ParquetError, Result};
use parking_lot::Mutex;

/// A temporary file that pages are appended to. Clones share it: there is one for all leaves, since
/// a schema may have more leaves than a process may open files.
#[derive(Clone, Debug)]
pub(crate) struct PageSpill(Arc<Mutex<File>>);

/// The pages of one chunk. A page's key is its index in `ranges`.
struct SpilledPages {
    spill: PageSpill,
    ranges: Vec<SpillRange>,
}

/// Where some bytes lie in the temporary file.
#[derive(Clone, Copy)]
pub(super) struct SpillRange {
    start: u64,
    length: usize,
}

/// Throws pages away, for a writer of which only the sizes or the statistics are wanted.
#[derive(Debug)]
pub(super) struct DiscardedPages;

impl PageSpill {
    pub(crate) fn new() -> datafusion::common::Result<Self> {
        let file = tempfile::tempfile().map_err(|error| {
            exec_datafusion_err!(
                "cannot make a temporary file: {error}: set TMPDIR, or raise --memory-limit"
            )
        })?;
        Ok(Self(Arc::new(Mutex::new(file))))
    }

    pub(super) fn put(&self, bytes: &[u8]) -> std::io::Result<SpillRange> {
        let mut file = self.0.lock();
        let start = file.seek(SeekFrom::End(0))?;
        file.write_all(bytes)?;
        Ok(SpillRange { start, length: bytes.len() })
    }

    pub(super) fn get(&self, SpillRange { start, length }: SpillRange) -> std::io::Result<Bytes> {
        let mut file = self.0.lock();
        let mut bytes = vec![0; length];
        file.seek(SeekFrom::Start(start))?;
        file.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }

    /// Drops all pages, between two row groups.
    pub(crate) fn clear(&self) -> std::io::Result<()> {
        self.0.lock().set_len(0)
    }
}

impl PageStoreFactory for PageSpill {
    fn create(&self, _: &PageStoreArgs<'_>) -> Result<Box<dyn PageStore>> {
        Ok(Box::new(SpilledPages { spill: self.clone(), ranges: Vec::new() }))
    }
}

impl PageStore for SpilledPages {
    fn put(&mut self, page: Bytes) -> Result<PageKey> {
        self.ranges.push(self.spill.put(&page)?);
        Ok(PageKey::new(self.ranges.len() as u64 - 1))
    }

    fn take(&mut self, key: PageKey) -> Result<Bytes> {
        Ok(self.spill.get(self.ranges[key.get() as usize])?)
    }
}

impl PageStoreFactory for DiscardedPages {
    fn create(&self, _: &PageStoreArgs<'_>) -> Result<Box<dyn PageStore>> {
        Ok(Box::new(Self))
    }
}

impl PageStore for DiscardedPages {
    fn put(&mut self, _: Bytes) -> Result<PageKey> {
        Ok(PageKey::new(0))
    }

    fn take(&mut self, _: PageKey) -> Result<Bytes> {
        Err(ParquetError::General("a page that was thrown away is wanted".to_owned()))
    }
}
