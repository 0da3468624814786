//! The public API of one index, with no session, no SQL and no async runtime.
//!
//! An [`EntropyIndex`] is an [`UpdatableIndex`] together with the rows that it is of. This file builds one
//! and says what it is, and each of the others adds one job to it:
//!
//! | Module | Job |
//! |---|---|
//! | [`questions`] | Measures, divergences and counts, of the boxes that [`bounds`] describes |
//! | [`buckets`] | Grids, partitions and maps |
//! | [`changes`] | Adding and removing rows, which [`rows`] holds |
//! | [`files`] | Saving and loading |
//! | [`to_table`] | Giving the index to a table, for SQL to use |
//!
//! The Python package is a binding to this API.

mod bounds;
mod buckets;
mod changes;
mod error;
mod files;
mod measure;
mod monitor;
mod questions;
mod rows;
mod time_bounds;
mod to_table;

use std::fmt;
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use parking_lot::RwLock;

pub use self::bounds::{Bound, Bounds};
use self::error::Result;
pub use self::error::{Error, ErrorKind};
pub use self::measure::Measure;
pub use self::monitor::Monitor;
use self::rows::{Rows, define};
use crate::lookup::{BoxBatch, Definition, IndexSpec, UpdatableIndex};
use crate::runtime::on_own_threads;
use crate::storage::saved::{self, RowSource};

/// An entropy index over record batches, which answers in about a microsecond with no session.
///
/// It is `Send` and `Sync`. A clone shares its memory, and does not see later changes to the original.
/// Long work runs on the current [rayon](https://docs.rs/rayon) pool, and a [`Monitor`] can follow or
/// stop it.
///
/// Beside the index itself, it keeps the indexed columns of its batches, without copying them. It needs
/// those to take changes.
///
/// ```
/// use std::sync::Arc;
///
/// use datafusion::arrow::array::{ArrayRef, Int32Array, RecordBatch, StringArray};
/// use datafusion_range_entropy::{Bounds, EntropyIndex, IndexSpec, Measure};
///
/// let day: ArrayRef = Arc::new(Int32Array::from(vec![1, 2, 3, 4]));
/// let page: ArrayRef = Arc::new(StringArray::from(vec!["home", "shop", "shop", "shop"]));
/// let visits = RecordBatch::try_from_iter([("day", day), ("page", page)])?;
/// let index = EntropyIndex::build(IndexSpec::new("visits", ["day"], ["page"]), &[visits])?;
///
/// // The first two days have two pages, which is one bit.
/// let bits = index.measure(&Bounds::all().between("day", 1, 2), Measure::SHANNON)?;
/// assert_eq!(bits, Some(1.0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct EntropyIndex {
    /// Its schema has just the indexed columns.
    definition: Arc<Definition>,
    state: Arc<State>,
    monitor: Monitor,
}

/// An index between one change and the next.
struct State {
    /// A merge of its changes replaces it by an index of the same rows.
    index: RwLock<Arc<UpdatableIndex>>,
    /// It is `None` in an index that was loaded alone. Such an index has no changes, and has its `digest`.
    rows: Option<Rows>,
    /// The digest of the rows, once it is known.
    digest: OnceLock<u64>,
}

impl State {
    fn new(index: UpdatableIndex, rows: Option<Rows>, digest: Option<u64>) -> Arc<Self> {
        let digest = digest.map_or_else(OnceLock::new, OnceLock::from);
        Arc::new(Self { index: RwLock::new(Arc::new(index)), rows, digest })
    }
}

impl EntropyIndex {
    /// Builds an index of the columns that `spec` names. There must be at least one batch, which may be
    /// empty. If `spec` has a path, the index is loaded from there if that has the same rows, and is
    /// saved there if not.
    ///
    /// # Errors
    /// If `spec` does not fit the batches or asks for shards, a weight is not valid, the index does not
    /// fit in memory, or it cannot be saved at its path.
    pub fn build(spec: IndexSpec, batches: &[RecordBatch]) -> Result<Self> {
        Self::build_with(spec, batches, Monitor::default())
    }

    /// As [`Self::build`], under a monitor, which the index then keeps.
    ///
    /// # Errors
    /// As for [`Self::build`], or if the monitor is cancelled.
    pub fn build_with(spec: IndexSpec, batches: &[RecordBatch], monitor: Monitor) -> Result<Self> {
        let Some(first) = batches.first() else {
            return Err(Error::invalid(
                "there are no batches: give at least one, which may be empty",
            ));
        };
        let definition = Arc::new(define(spec, first.schema_ref())?);
        let rows = Rows::new(&definition, batches)?;
        let source = rows.source(&definition, &monitor);
        let (base, digest) = monitor.run(|cancel| match &definition.spec.path {
            Some(path) => {
                let opened =
                    saved::load_or_build(&source, path, None, saved::MustSave::IfBuilt, cancel);
                opened.map(|(base, header)| (base, Some(header.digest))).map_err(Error::of_file)
            }
            None => Ok((source.read(cancel)?.build(cancel)?, None)),
        })?;
        let state = State::new(UpdatableIndex::new(&definition, base), Some(rows), digest);
        Ok(Self { definition, state, monitor })
    }

    /// Puts all later work of this index under another monitor.
    pub fn set_monitor(&mut self, monitor: Monitor) {
        self.monitor = monitor;
    }

    /// The names and types of the indexed columns.
    #[must_use]
    pub fn schema(&self) -> &SchemaRef {
        &self.definition.schema
    }

    /// The names of the coordinates.
    #[must_use]
    pub fn coordinates(&self) -> &[String] {
        &self.definition.spec.coordinates
    }

    /// The names of the columns that make the color.
    #[must_use]
    pub fn color(&self) -> &[String] {
        &self.definition.spec.color
    }

    /// The name of the weight column, if there is one.
    #[must_use]
    pub fn weight(&self) -> Option<&str> {
        self.definition.spec.weight.as_deref()
    }

    /// The number of rows, with those that have NULLs.
    #[must_use]
    pub fn num_rows(&self) -> usize {
        self.current().rows()
    }

    /// The memory that the index takes, beside the batches that it keeps.
    #[must_use]
    pub fn memory_size(&self) -> usize {
        self.current().bytes()
    }

    /// The rows as they now are, in the columns of [`Self::schema`]. There is at least one batch. It is
    /// `None` for an index that was [loaded](Self::load) without its rows.
    #[must_use]
    pub fn batches(&self) -> Option<&[RecordBatch]> {
        self.state.rows.as_ref().map(Rows::batches)
    }

    fn current(&self) -> Arc<UpdatableIndex> {
        Arc::clone(&self.state.index.read())
    }

    /// The rows, or an error if the index was loaded without them.
    fn rows(&self) -> Result<&Rows> {
        self.state.rows.as_ref().ok_or_else(|| {
            let message = "a saved index does not hold its rows, and cannot change without them: \
                           give it the rows that it was built from when you load it";
            Error::new(ErrorKind::MissingRows, message)
        })
    }

    /// An index of some rows in one structure.
    fn rebuild(&self, rows: &Rows) -> Result<UpdatableIndex> {
        let source = rows.source(&self.definition, &self.monitor);
        let base = self.monitor.run(|cancel| Ok(source.read(cancel)?.build(cancel)?))?;
        Ok(UpdatableIndex::new(&self.definition, base))
    }

    /// The index with all of its rows in one structure. After a change, that takes a rebuild.
    fn merged(&self) -> Result<Arc<UpdatableIndex>> {
        if !self.current().has_changes() {
            return Ok(self.current());
        }
        let rebuilt = self.rebuild(self.rows()?)?;
        let mut index = self.state.index.write();
        // Another thread may have merged them meanwhile, and have handed its index out.
        if index.has_changes() {
            *index = Arc::new(rebuilt);
        }
        Ok(Arc::clone(&index))
    }

    /// The index to ask about some boxes. Its changes are merged first, if with these boxes they will have
    /// cost as much time as that takes. A merge that fails, as for want of memory, is put off.
    fn ready_for(&self, boxes: &impl BoxBatch) -> Result<Arc<UpdatableIndex>> {
        let index = self.current();
        if index.is_merge_due_for(boxes)? {
            index.put_off_merge();
            if let Some(Err(error)) = on_own_threads(|| self.merged())
                && error.kind() == ErrorKind::Cancelled
            {
                return Err(error);
            }
        }
        Ok(self.current())
    }

    /// The number that stands for some rows in a saved index.
    fn digest_of(&self, rows: &Rows) -> Result<u64> {
        let source = rows.source(&self.definition, &self.monitor);
        self.monitor.run(|cancel| Ok(source.read(cancel)?.digest()?))
    }

    fn digest(&self) -> Result<u64> {
        if let Some(&known) = self.state.digest.get() {
            return Ok(known);
        }
        let digest = self.digest_of(self.rows()?)?;
        Ok(*self.state.digest.get_or_init(|| digest))
    }
}

impl fmt::Debug for EntropyIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EntropyIndex")
            .field("spec", &self.definition.spec)
            .field("rows", &self.num_rows())
            .finish_non_exhaustive()
    }
}
