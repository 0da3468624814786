//! Saving and loading an index from Rust.
//!
//! An index that is defined with a `path` chooses for itself between loading and building. These two
//! methods leave that choice to the caller: one saves an index that the table has, and the other loads
//! a file or fails.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{Result, exec_datafusion_err, exec_err};

use super::IndexedTable;
use super::index::{IndexState, TableIndex};
use crate::lookup::UpdatableIndex;
use crate::runtime::in_background;
use crate::storage::saved::RowSource;
use crate::storage::{Draft, Header, SavedFile, SourceScan, saved};

impl IndexedTable {
    /// Writes an index to a file, which appears whole or not at all. It reads the indexed columns
    /// once, to record which rows the index is of.
    ///
    /// ```
    /// # use std::sync::Arc;
    /// # use datafusion::{arrow::array::*, prelude::SessionContext};
    /// # use datafusion_range_entropy::{IndexSpec, IndexedTable};
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let state = SessionContext::new().state();
    /// # let x: ArrayRef = Arc::new(Int32Array::from(vec![1, 2, 3]));
    /// # let rows = RecordBatch::try_from_iter([("x", x.clone()), ("c", x)])?;
    /// # let table = IndexedTable::from_batches(rows.schema(), vec![rows.clone()])?;
    /// # table.create_index(&state, IndexSpec::new("by_x", ["x"], ["c"])).await?;
    /// # let folder = tempfile::tempdir()?;
    /// let path = folder.path().join("by_x.entropy");
    /// table.save_index(&state, "by_x", &path).await?;
    /// assert!(table.drop_index("by_x").await);
    /// table.load_index(&state, "by_x", &path).await?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// If there is no such index, it is in shards, the file cannot be written, or a file that is not a
    /// saved index has its name.
    pub async fn save_index(
        &self,
        state: &dyn Session,
        name: &str,
        path: impl AsRef<Path>,
    ) -> Result<()> {
        let path = path.as_ref().to_owned();
        let _writer = self.lock_writer().await;
        let (definition, base) = self.merged(state, name).await?;
        let (scan, version) = SourceScan::of_table(state, &**self.source(), &definition).await?;
        let files = scan.describe_files(&version, &**self.source());
        let digest = in_background(move |cancel| scan.read(cancel)?.digest()).await?;
        // A change during the scan would have the header give the digest of other rows.
        let (_, base_now) = self.merged(state, name).await?;
        if !Arc::ptr_eq(&base_now, &base) {
            return exec_err!(
                "the table of index \"{name}\" changed while it was saved: save it again"
            );
        }
        let header = Header::of(&definition, &base, files, digest)?;
        in_background(move |cancel| Draft::new(&path)?.save(&header, &base, cancel)).await
    }

    /// Adds the index in a file to this table, with the columns and options that it was saved with.
    /// Unlike [`IndexSpec::with_path`](crate::IndexSpec::with_path), it never builds or writes.
    /// [`Self::save_index`] has an example.
    ///
    /// # Errors
    /// If the name is taken, or the file is not a whole index of the rows that the table has now.
    pub async fn load_index(
        &self,
        state: &dyn Session,
        name: &str,
        path: impl AsRef<Path>,
    ) -> Result<()> {
        let open = |path: PathBuf| match SavedFile::open(&path) {
            Ok(saved) => Ok((saved, path)),
            Err(why) => Err(exec_datafusion_err!(
                "{} {why}: create the index, and save it again",
                path.display()
            )),
        };
        let path = path.as_ref().to_owned();
        let (saved, path) = in_background(move |_| open(path)).await?;
        let definition = Arc::new(self.define(saved.header.definition.clone().spec(name))?);
        self.insert_index(name, async {
            let (scan, version) =
                SourceScan::of_table(state, &**self.source(), &definition).await?;
            let files = scan.describe_files(&version, &**self.source());
            let base = in_background(move |cancel| {
                saved::load(&scan, &path, &saved, files.as_deref(), cancel)
            })
            .await?;
            let whole = UpdatableIndex::new(&definition, base);
            Ok(TableIndex { definition, state: IndexState::Whole(whole), version })
        })
        .await
    }
}
