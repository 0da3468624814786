//! A job as bytes, for a cluster to send. It holds paths, and nothing of any shard.
//!
//! The bytes are made as those of a saved index are, but they are never kept. Only the same release reads
//! them, so they are free to change.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::datasource::physical_plan::ParquetSource;
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::physical_plan::ExecutionPlan;

use super::shard::ShardRef;
use super::task::{ShardJob, Work};
use crate::columns::{Condition, Test};
use crate::lookup::{Definition, IndexSpec};
use crate::storage::saved::SavedDefinition;
use crate::stored::{CURRENT_VERSION, LoadError, LoadResult, Reader, Stored, Writer, stored};

/// A [`ShardJob`] in parts that can be written as bytes.
struct WireJob {
    name: String,
    definition: SavedDefinition,
    max_bytes: Option<usize>,
    /// The name of each column of the table, with its type if the index reads it.
    columns: Vec<(String, Option<DataType>)>,
    shards: Vec<ShardRef>,
    /// For a lookup, its box.
    conditions: Option<Vec<Condition>>,
    /// For a build, the encoded scan of each shard's file.
    scans: Vec<Vec<u8>>,
}

stored! {
    WireJob {
        1 => name: String,
        2 => definition: SavedDefinition,
        3 => max_bytes: Option<usize>,
        4 => columns: Vec<(String, Option<DataType>)>,
        5 => shards: Vec<ShardRef>,
        6 => conditions: Option<Vec<Condition>>,
        7 => scans: Vec<Vec<u8>>,
    }
}

stored! {
    Condition {
        1 => column: usize,
        2 => casts: Vec<DataType>,
        3 => test: Test,
    }
}

impl Stored for Test {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        let (Self::Above { bound, inclusive } | Self::Below { bound, inclusive }) = self else {
            return to.tag(0);
        };
        to.tag(if matches!(self, Self::Above { .. }) { 1 } else { 2 });
        bound.store(to);
        inclusive.store(to);
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        Ok(match from.read::<u8>()? {
            0 => Self::NotNull,
            1 => Self::Above { bound: from.read()?, inclusive: from.read()? },
            2 => Self::Below { bound: from.read()?, inclusive: from.read()? },
            _ => return Err(LoadError::Malformed),
        })
    }
}

impl ShardJob {
    /// Whether this job can be sent to a cluster. A lookup always can. A build can only if it scans
    /// local Parquet files with no expression adapter, since encoding a scan loses its adapter, and the
    /// options of any other format.
    pub(crate) fn is_portable(&self) -> bool {
        let Work::Build(scans) = &self.work else { return true };
        scans.iter().all(|scan| {
            let files = scan
                .downcast_ref::<DataSourceExec>()
                .and_then(DataSourceExec::downcast_to_file_source::<ParquetSource>);
            files.is_some_and(|(scan, _)| {
                scan.object_store_url == ObjectStoreUrl::local_filesystem()
                    && scan.expr_adapter_factory.is_none()
            })
        })
    }

    /// The job as bytes: the length of an outline, the outline, and its long arrays.
    pub(crate) fn encode(
        &self,
        encode_scan: impl Fn(&Arc<dyn ExecutionPlan>) -> Result<Vec<u8>>,
    ) -> Result<Vec<u8>> {
        let Definition { spec, schema, .. } = &*self.definition;
        let read = self.definition.projection();
        let column = |(at, field): (usize, &Arc<Field>)| {
            (field.name().clone(), read.contains(&at).then(|| field.data_type().clone()))
        };
        let (conditions, scans) = match &self.work {
            Work::Weigh(conditions) => (Some(conditions.clone()), Vec::new()),
            Work::Build(scans) => (None, scans.iter().map(encode_scan).collect::<Result<_>>()?),
        };
        let wire = WireJob {
            name: spec.name.clone(),
            definition: SavedDefinition::of(&self.definition),
            max_bytes: spec.max_bytes,
            columns: schema.fields().iter().enumerate().map(column).collect(),
            shards: self.shards.clone(),
            conditions,
            scans,
        };
        let Writer { outline, arrays, failure } = Writer::of(&wire);
        if let Some(failure) = failure {
            return exec_err!("a lookup cannot be sent to the cluster: {failure}");
        }
        let length = (outline.len() as u64).to_le_bytes();
        Ok([&length[..], &outline, &arrays.concat()].concat())
    }

    /// Reads what [`Self::encode`] wrote.
    pub(crate) fn decode(
        bytes: &[u8],
        decode_scan: impl Fn(&[u8]) -> Result<Arc<dyn ExecutionPlan>>,
    ) -> Result<Self> {
        let parts = bytes
            .split_first_chunk()
            .and_then(|(length, rest)| rest.split_at_checked(u64::from_le_bytes(*length) as usize));
        let wire = parts.and_then(|(outline, arrays)| {
            Reader::whole(CURRENT_VERSION, outline, &arrays.to_vec(), 0..arrays.len() as u64).ok()
        });
        let WireJob { name, definition, max_bytes, columns, shards, conditions, scans } =
            wire.ok_or_else(|| exec_datafusion_err!("a plan cannot be decoded: run the same release on the client, the scheduler and the executors"))?;
        let fields = columns
            .into_iter()
            .map(|(name, kind)| Field::new(name, kind.unwrap_or(DataType::Null), true));
        let definition = Definition::new(
            IndexSpec { max_bytes, ..definition.spec(&name) },
            &Arc::new(Schema::new(fields.collect::<Vec<_>>())),
        )?;
        let work = match conditions {
            Some(conditions) => Work::Weigh(conditions),
            None => Work::Build(scans.iter().map(|scan| decode_scan(scan)).collect::<Result<_>>()?),
        };
        Ok(Self { definition: Arc::new(definition), shards, work })
    }
}
