//! Saving an index, and loading it. The file is the one that `CREATE INDEX ... WITH (path = ...)` keeps.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;

use super::error::{Error, ErrorKind, Result};
use super::monitor::Monitor;
use super::rows::{Rows, own_pool};
use super::{EntropyIndex, State};
use crate::lookup::{IndexMemory, UpdatableIndex};
use crate::storage::saved::{self, Unusable};
use crate::storage::{Draft, Header, SavedFile};
use crate::stored::ArraySource;

/// What a loaded index is called in messages, since a file does not hold its name.
const LOADED_NAME: &str = "loaded";

impl EntropyIndex {
    /// Writes the index to a file, which appears whole or not at all. It does not hold the rows.
    ///
    /// ```
    /// # use std::sync::Arc;
    /// # use datafusion::arrow::array::{ArrayRef, Int32Array, RecordBatch};
    /// # use datafusion_range_entropy::{Bounds, EntropyIndex, IndexSpec, Measure};
    /// # let x: ArrayRef = Arc::new(Int32Array::from_iter_values(0..8));
    /// # let batches = [RecordBatch::try_from_iter([("x", x.clone()), ("c", x)])?];
    /// # let folder = tempfile::tempdir()?;
    /// let path = folder.path().join("by_x.entropy");
    /// EntropyIndex::build(IndexSpec::new("by_x", ["x"], ["c"]), &batches)?.save(&path)?;
    ///
    /// let loaded = EntropyIndex::load(&path)?;
    /// assert_eq!(loaded.measure(&Bounds::all(), Measure::hill_number(0.0))?, Some(8.0));
    /// // With its rows, it can change again.
    /// loaded.with_rows(&batches)?.append(&batches)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the file cannot be written, or a file that is not a saved index has its name.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let draft = Draft::new(path.as_ref()).map_err(Error::of_file)?;
        let header = self.header()?;
        let index = self.merged()?;
        let base = index.base();
        self.monitor.run(|cancel| draft.save(&header, base, cancel).map_err(Error::of_file))
    }

    /// Writes the bytes that [`Self::save`] puts in a file.
    ///
    /// # Errors
    /// If the writer fails.
    pub fn write_to(&self, writer: impl Write) -> Result<()> {
        let header = self.header()?;
        let index = self.merged()?;
        let base = index.base();
        self.monitor.run(|cancel| {
            saved::write_index(&header, base, writer, cancel).map_err(|error| {
                Error::new(ErrorKind::File, format!("cannot write the index: {error}"))
            })
        })
    }

    fn header(&self) -> Result<Header> {
        Ok(Header::of(&self.definition, self.merged()?.base(), None, self.digest()?)?)
    }

    /// Reads a saved index. It answers every question, but takes changes only after [`Self::with_rows`].
    ///
    /// # Errors
    /// If the file is missing, or is not a whole saved index.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::of_saved(SavedFile::open(path), &path.display().to_string())
    }

    /// As [`Self::load`], from the bytes of such a file.
    ///
    /// # Errors
    /// If they are not a whole saved index.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::of_saved(SavedFile::read(bytes, bytes.len() as u64), "the input")
    }

    /// `origin` says in messages where the index came from.
    fn of_saved(
        saved: std::result::Result<SavedFile<impl ArraySource>, Unusable>,
        origin: &str,
    ) -> Result<Self> {
        let explain = |why: Unusable| {
            let is_missing = matches!(why, Unusable::Missing);
            let kind = if is_missing { ErrorKind::MissingFile } else { ErrorKind::File };
            Error::new(kind, format!("{origin} {why}: build the index, and save it again"))
        };
        let saved = saved.map_err(explain)?;
        let memory = IndexMemory::new(LOADED_NAME, &own_pool());
        memory.resize(saved.header.bytes)?;
        let (definition, base) =
            saved.load_alone(LOADED_NAME, memory.into_held()).map_err(explain)?;
        let definition = Arc::new(definition);
        let index = UpdatableIndex::new(&definition, base);
        let state = State::new(index, None, Some(saved.header.digest));
        Ok(Self { definition, state, monitor: Monitor::default() })
    }

    /// Gives a loaded index the rows that it is of, in any order, so that it can take changes.
    ///
    /// # Errors
    /// If they are other rows.
    pub fn with_rows(self, batches: &[RecordBatch]) -> Result<Self> {
        let rows = Rows::new(&self.definition, batches)?;
        let digest = self.digest()?;
        if self.digest_of(&rows)? != digest {
            return Err(Error::invalid(
                "the index was built from other rows than these: build it again from these",
            ));
        }
        Ok(Self {
            state: State::new(UpdatableIndex::clone(&self.current()), Some(rows), Some(digest)),
            ..self
        })
    }
}
