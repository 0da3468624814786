//! Encoding jobs on shards within Ballista's plans.
//!
//! Ballista cannot encode a table or an operator that it does not know. This codec writes a job on
//! shards behind a prefix of its own, and leaves all else to Ballista's codecs.

use std::sync::Arc;

use ballista_core::serde::{BallistaLogicalExtensionCodec, BallistaPhysicalExtensionCodec};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, TableReference, internal_err};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryPool, UnboundedMemoryPool};
use datafusion::logical_expr::{Expr, Extension, LogicalPlan};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::bytes::{Serializeable, physical_plan_from_bytes, physical_plan_to_bytes};
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};

use crate::storage::{Placement, ShardCache, ShardExec, ShardJob, ShardJobTable};

/// Starts the bytes of a job on shards. No protobuf message starts with a 0, so nothing that
/// Ballista encodes is mistaken for one.
const SHARD_JOB_PREFIX: &[u8] = b"\0entropy 2\0";

/// The largest message between a client and the servers. A job carries all of its boxes, so Ballista's own limit of
/// 16 MB would be too low.
pub(super) const MAX_MESSAGE_BYTES: u32 = 1 << 30;

/// The codec for both logical and physical plans, on the client and on the servers.
#[derive(Debug)]
pub(super) struct ShardCodec {
    /// The loaded shards. Every job that this codec decodes shares them, so they stay loaded
    /// between queries.
    cache: Arc<ShardCache>,
    /// It says which executor each shard belongs on, and is `None` except on a scheduler.
    placement: Option<Arc<dyn Placement>>,
    logical: BallistaLogicalExtensionCodec,
    physical: BallistaPhysicalExtensionCodec,
}

impl ShardCodec {
    /// Makes a codec whose jobs take the memory for their shards from `pool`.
    pub(super) fn new(pool: impl MemoryPool + 'static) -> Arc<Self> {
        Self::with(Arc::new(pool), None)
    }

    /// Makes a scheduler's codec, whose jobs are split as `placement` says. It loads no shard.
    pub(super) fn for_scheduler(placement: Arc<dyn Placement>) -> Arc<Self> {
        Self::with(Arc::new(UnboundedMemoryPool::default()), Some(placement))
    }

    fn with(pool: Arc<dyn MemoryPool>, placement: Option<Arc<dyn Placement>>) -> Arc<Self> {
        Arc::new(Self {
            cache: ShardCache::of(pool),
            placement,
            logical: BallistaLogicalExtensionCodec::default(),
            physical: BallistaPhysicalExtensionCodec::default(),
        })
    }

    /// Decodes a job from the bytes that follow [`SHARD_JOB_PREFIX`].
    fn decode(&self, bytes: &[u8], context: &TaskContext) -> Result<ShardJobTable> {
        let job = ShardJob::decode(
            bytes,
            |scan| physical_plan_from_bytes(scan, context),
            |expr| Expr::from_bytes_with_ctx(expr, context),
        )?;
        let mut table = ShardJobTable::new(job, Arc::clone(&self.cache));
        table.placement.clone_from(&self.placement);
        Ok(table)
    }
}

/// Appends [`SHARD_JOB_PREFIX`] and the table's job to `to`.
fn encode(table: &ShardJobTable, to: &mut Vec<u8>) -> Result<()> {
    to.extend(SHARD_JOB_PREFIX);
    to.extend(table.job.encode(
        |scan| Ok(physical_plan_to_bytes(Arc::clone(scan))?.to_vec()),
        |expr| Ok(expr.to_bytes()?.to_vec()),
    )?);
    Ok(())
}

impl LogicalExtensionCodec for ShardCodec {
    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[LogicalPlan],
        context: &TaskContext,
    ) -> Result<Extension> {
        self.logical.try_decode(bytes, inputs, context)
    }

    fn try_encode(&self, node: &Extension, to: &mut Vec<u8>) -> Result<()> {
        self.logical.try_encode(node, to)
    }

    fn try_decode_table_provider(
        &self,
        bytes: &[u8],
        name: &TableReference,
        schema: SchemaRef,
        context: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        match bytes.strip_prefix(SHARD_JOB_PREFIX) {
            Some(job) => Ok(Arc::new(self.decode(job, context)?)),
            None => self.logical.try_decode_table_provider(bytes, name, schema, context),
        }
    }

    fn try_encode_table_provider(
        &self,
        name: &TableReference,
        table: Arc<dyn TableProvider>,
        to: &mut Vec<u8>,
    ) -> Result<()> {
        match table.downcast_ref() {
            Some(job) => encode(job, to),
            None => self.logical.try_encode_table_provider(name, table, to),
        }
    }
}

impl PhysicalExtensionCodec for ShardCodec {
    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        match (bytes.strip_prefix(SHARD_JOB_PREFIX), inputs) {
            (None, _) => self.physical.try_decode(bytes, inputs, context, converter),
            (Some(job), [places]) => {
                Ok(Arc::new(ShardExec::new(self.decode(job, context)?, Arc::clone(places))))
            }
            (Some(_), _) => internal_err!("a job on shards has one input"),
        }
    }

    fn try_encode(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        to: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        match plan.downcast_ref::<ShardExec>() {
            Some(exec) => encode(&exec.table, to),
            None => self.physical.try_encode(plan, to, converter),
        }
    }
}
