//! The list of an index's shards, and what their headers say of them.
//!
//! A query is planned without loading any shard. The headers give the rows, the size and the least and
//! greatest values of each, which is enough to tell what shards a box may have rows in.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, new_empty_array};
use datafusion::arrow::compute::concat;
use datafusion::common::{DataFusionError, Result, resources_datafusion_err};
use datafusion::execution::memory_pool::human_readable_size;
use datafusion::execution::runtime_env::RuntimeEnv;

use super::cache::{ShardCache, is_out_of_memory};
use super::remote_colors::KeptColors;
use super::shard::ShardRef;
use crate::columns::{Axes, Condition, TextForm, common_text_form};
use crate::lookup::{Definition, ValueIndex, working_bytes};
use crate::query::Selection;
use crate::query::in_shards::Question;
use crate::runtime::CancelToken;
use crate::storage::saved::{Header, RowSource};

/// The shards of one index, without their contents.
#[derive(Debug)]
pub(crate) struct Shards {
    /// One entry for each shard, sorted by the locations of their files.
    pub(super) entries: Vec<Arc<ShardEntry>>,
    pub(super) cache: Arc<ShardCache>,
    pub(super) runtime: Arc<RuntimeEnv>,
    /// What this process, as the client of a cluster, has learned of how executors number the colors.
    pub(super) remote_colors: Arc<KeptColors>,
}

/// What is known of one shard while it is not loaded.
#[derive(Debug)]
pub(super) struct ShardEntry {
    pub(super) shard: ShardRef,
    pub(super) header: Header,
    /// The description that the shard's files had when it was checked against them. While they have the
    /// same one, [`Shards::open`] keeps this entry with no check.
    pub(super) files_description: Option<String>,
    /// The least and greatest value of each coordinate.
    pub(super) extremes: Axes,
}

/// How many shards a query may have to ask, and what that would cost in loading.
pub(crate) struct TouchedShards {
    pub(crate) shards: usize,
    /// The bytes of those shards that this process cannot keep loaded, and so reads again for each such
    /// query.
    pub(crate) reloaded_bytes: usize,
}

impl Shards {
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn rows(&self) -> usize {
        self.entries.iter().map(|entry| entry.header.rows).sum()
    }

    /// What all the shards would take in memory.
    pub(crate) fn bytes(&self) -> usize {
        self.entries.iter().map(|entry| entry.header.bytes).sum()
    }

    /// Whether a lookup would select exactly the rows that a scan would, in every shard.
    pub(crate) fn can_select_box(&self, definition: &Definition, conditions: &[Condition]) -> bool {
        let can_select_box = |axes: &Axes| axes.can_select_box(&definition.coordinates, conditions);
        // The types alone can rule a condition out, even where there is no shard.
        let empty: Vec<ArrayRef> =
            definition.coordinate_types.iter().map(new_empty_array).collect();
        Axes::of_extremes(&empty).is_ok_and(|axes| can_select_box(&axes))
            && self.entries.iter().all(|entry| can_select_box(&entry.extremes))
    }

    /// The least and the greatest value that each shard has of one coordinate.
    pub(crate) fn extremes(&self, definition: &Definition, axis: usize) -> Result<ArrayRef> {
        // `concat` needs at least one array, and there may be no shard.
        let empty = new_empty_array(&definition.coordinate_types[axis]);
        let all = self.entries.iter().map(|entry| &*entry.header.extremes[axis]);
        Ok(concat(&all.chain([&*empty]).collect::<Vec<_>>())?)
    }

    /// The form of a coordinate's values, if the least and the greatest of every shard are text of that form.
    pub(crate) fn text_form(&self, axis: usize) -> Option<TextForm> {
        common_text_form(self.entries.iter().map(|entry| entry.extremes.coordinate(axis)))
    }

    /// The shards that `selections` may have rows in. Bounds that come from the rows of another table
    /// are not known yet, and rule out no shard.
    pub(crate) fn touched_by_selections(&self, selections: &[&Selection]) -> TouchedShards {
        let may_touch = |entry: &&Arc<ShardEntry>| {
            selections.iter().any(|selection| selection.may_touch(&entry.extremes))
        };
        let touched: Vec<_> = self.entries.iter().filter(may_touch).collect();
        let bytes: usize = touched.iter().map(|entry| entry.header.bytes).sum();
        TouchedShards {
            shards: touched.len(),
            reloaded_bytes: bytes.saturating_sub(self.cache.capacity()),
        }
    }

    /// The shards that a question may have rows in, and the number of all their rows.
    pub(super) fn touched_by(
        &self,
        question: &Question,
        cancel: &CancelToken,
    ) -> Result<(Vec<&ShardRef>, usize)> {
        let mut shards = Vec::new();
        let mut rows = 0;
        for entry in &self.entries {
            cancel.check();
            if question.may_touch(&entry.extremes)? {
                shards.push(&entry.shard);
                rows += entry.header.rows;
            }
        }
        Ok((shards, rows))
    }

    /// Builds one index of the rows of all the shards, which `scan` reads. Loaded shards are dropped to
    /// make room for it.
    pub(crate) fn build_whole(
        &self,
        scan: &impl RowSource,
        cancel: &CancelToken,
    ) -> Result<ValueIndex> {
        let definition = scan.definition();
        let bytes = self.bytes() + working_bytes(definition, self.rows());
        if self.bytes() > self.cache.limit {
            return Err(self.too_large_as_whole(definition, bytes));
        }
        let built = self.cache.with_room_for(bytes, || scan.read(cancel)?.build(cancel));
        built.map_err(|error| {
            if is_out_of_memory(&error) {
                self.too_large_as_whole(definition, bytes)
            } else {
                error
            }
        })
    }

    fn too_large_as_whole(&self, definition: &Definition, bytes: usize) -> DataFusionError {
        resources_datafusion_err!(
            "a partition needs all {} rows of the shards of index \"{}\" in this machine's memory at once, which takes up to {}, and the memory limit is {}: raise the limit, index a part of the table, or use entropy_grid",
            self.rows(),
            definition.name(),
            human_readable_size(bytes),
            human_readable_size(self.cache.limit)
        )
    }
}
