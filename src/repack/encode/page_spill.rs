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
use datafusion::parquet::errors::Result;
use parking_lot::Mutex;

/// A temporary file that pages are appended to. Clones share it: there is one for all leaves, since
/// a schema may have more leaves than a process may open files.
#[derive(Clone, Debug)]
pub(crate) struct PageSpill(Arc<Mutex<File>>);

/// The pages of one chunk. A page's key is its index in `places`.
struct SpilledPages {
    spill: PageSpill,
    /// Where each page starts in the file, and its length.
    places: Vec<(u64, usize)>,
}

impl PageSpill {
    pub(crate) fn new() -> datafusion::common::Result<Self> {
        let file = tempfile::tempfile().map_err(|error| {
            exec_datafusion_err!(
                "cannot make a temporary file: {error}: set TMPDIR, or raise --memory-limit"
            )
        })?;
        Ok(Self(Arc::new(Mutex::new(file))))
    }

    /// Drops all pages, between two row groups.
    pub(crate) fn clear(&self) -> std::io::Result<()> {
        self.0.lock().set_len(0)
    }
}

impl PageStoreFactory for PageSpill {
    fn create(&self, _: &PageStoreArgs<'_>) -> Result<Box<dyn PageStore>> {
        Ok(Box::new(SpilledPages { spill: self.clone(), places: Vec::new() }))
    }
}

impl PageStore for SpilledPages {
    fn put(&mut self, page: Bytes) -> Result<PageKey> {
        let mut file = self.spill.0.lock();
        self.places.push((file.seek(SeekFrom::End(0))?, page.len()));
        file.write_all(&page)?;
        Ok(PageKey::new(self.places.len() as u64 - 1))
    }

    fn take(&mut self, key: PageKey) -> Result<Bytes> {
        let (start, length) = self.places[key.get() as usize];
        let mut file = self.spill.0.lock();
        let mut page = vec![0; length];
        file.seek(SeekFrom::Start(start))?;
        file.read_exact(&mut page)?;
        Ok(page.into())
    }
}
