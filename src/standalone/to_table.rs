//! Giving an index that was built with no session to a table, so that SQL can use it.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{Result, plan_err};
use datafusion::execution::memory_pool::MemoryLimit;

use super::EntropyIndex;
use crate::lookup::{Definition, IndexMemory, IndexSpec, UpdatableIndex, ValueIndex};
use crate::runtime::{CancelToken, in_background};
use crate::storage::saved::RowSource;
use crate::storage::{SavedFile, SourceScan};
use crate::table::{IndexState, IndexedTable, TableIndex};

impl IndexedTable {
    /// Adds an index to this table under a name, without building it again. It reads the indexed columns
    /// once, to check that the index is of the same rows. From then on, each takes its own changes.
    ///
    /// The two share their memory, unless the session has a memory limit, or the table has the color in
    /// another layout.
    ///
    /// ```
    /// # use std::sync::Arc;
    /// # use datafusion::{arrow::array::*, prelude::SessionContext};
    /// use datafusion_range_entropy::{EntropyIndex, IndexSpec, IndexedTable};
    ///
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let state = SessionContext::new().state();
    /// # let x: ArrayRef = Arc::new(Int32Array::from(vec![1, 2, 3]));
    /// # let batches = vec![RecordBatch::try_from_iter([("x", x.clone()), ("c", x)])?];
    /// let index = EntropyIndex::build(IndexSpec::new("by_x", ["x"], ["c"]), &batches)?;
    /// let table = IndexedTable::from_batches(batches[0].schema(), batches)?;
    /// table.add_index(&state, "by_x", &index).await?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// If the name is taken, or the index is not of the rows that the table has now.
    pub async fn add_index(
        &self,
        state: &dyn Session,
        name: &str,
        index: &EntropyIndex,
    ) -> Result<()> {
        let spec = IndexSpec { name: name.to_owned(), path: None, ..index.definition.spec.clone() };
        let definition = Arc::new(self.define(spec)?);
        let index = index.clone();
        self.insert_index(name, async {
            let (scan, version) =
                SourceScan::of_table(state, &**self.source(), &definition).await?;
            let base = in_background(move |cancel| index.structure_for(&scan, cancel)).await?;
            let whole = UpdatableIndex::new(&definition, base);
            Ok(TableIndex { definition, state: IndexState::Whole(whole), version })
        })
        .await
    }
}

impl EntropyIndex {
    /// This index as one of the table that `scan` reads, or an error if that has other rows.
    fn structure_for(&self, scan: &SourceScan, cancel: &CancelToken) -> Result<Arc<ValueIndex>> {
        let Definition { coordinate_types, color_type, spec, .. } = scan.definition();
        let other_rows = || {
            plan_err!(
                "index \"{}\" was built from other rows than the table has: build it from the table's",
                spec.name
            )
        };
        if *coordinate_types != self.definition.coordinate_types
            || scan.read(cancel)?.digest()? != self.digest()?
        {
            return other_rows();
        }
        let index = self.merged()?;
        let base = index.base();
        let has_limit = matches!(scan.pool().memory_limit(), MemoryLimit::Finite(_));
        if *color_type == self.definition.color_type && !has_limit {
            return Ok(Arc::clone(base));
        }
        // Loading makes a copy that counts against the session's pool, and has the table's types.
        let memory = IndexMemory::new(&spec.name, scan.pool());
        memory.resize(base.reservation.size())?;
        let mut bytes = Vec::new();
        self.write_to(&mut bytes)?;
        let copy = SavedFile::read(&bytes[..], bytes.len() as u64)
            .and_then(|saved| saved.load(scan.definition(), memory.into_held()));
        copy.map_or_else(|_| other_rows(), |copy| Ok(Arc::new(copy)))
    }
}
