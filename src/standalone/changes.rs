//! Adding rows to an index, and removing them.
//!
//! A change makes a new [`State`], and puts it in place only once nothing can fail. Few changes are held
//! beside the structure, and many rebuild it.

use datafusion::arrow::array::RecordBatch;

use super::error::Result;
use super::rows::{Rows, conform};
use super::{EntropyIndex, State};
use crate::columns::remove_rows;

impl EntropyIndex {
    /// Adds rows, and returns how many. They must have the indexed columns, by name. A column of another
    /// type is cast, if that changes none of its values, or only rounds floats.
    ///
    /// Answers stay exact. Changes wait beside the structure until they pass 1/32 of its rows, or until
    /// they have cost lookups as much time as a rebuild takes. The index is then rebuilt.
    ///
    /// # Errors
    /// If the rows do not fit, a weight is not valid, or the index was loaded without its rows. The index
    /// is then as it was.
    pub fn append(&mut self, batches: &[RecordBatch]) -> Result<usize> {
        let added = conform(&self.definition, batches)?;
        let all = [self.rows()?.batches(), &added].concat();
        self.change(all, &[], &added)
    }

    /// For each of some rows, removes one that equals it in every indexed column, if there is one. Returns
    /// how many were removed. It reads all the rows that the index keeps.
    ///
    /// # Errors
    /// As for [`Self::append`].
    pub fn remove(&mut self, batches: &[RecordBatch]) -> Result<usize> {
        let unwanted = conform(&self.definition, batches)?;
        let mut kept = [self.rows()?.batches().to_vec()];
        let removed = remove_rows(self.schema(), &mut kept, &unwanted)?;
        let [kept] = kept;
        self.change(kept, &removed, &[])
    }

    /// Makes this an index of `all`, which are its rows less `removed` and with `added`. Returns the
    /// number of those.
    fn change(
        &mut self,
        all: Vec<RecordBatch>,
        removed: &[RecordBatch],
        added: &[RecordBatch],
    ) -> Result<usize> {
        let count = removed.iter().chain(added).map(RecordBatch::num_rows).sum();
        if count == 0 {
            return Ok(0);
        }
        let rows = Rows::of_conformed(self.schema(), all);
        let index = match self.monitor.run(|_| Ok(self.current().changed(removed, added)?))? {
            Some(changed) => changed,
            None => self.rebuild(&rows)?,
        };
        self.state = State::new(index, Some(rows), None);
        Ok(count)
    }
}
