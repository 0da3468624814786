//! A job as bytes, for a cluster to send.
//!
//! The bytes have the paths of the shards and none of their contents, since every executor sees the
//! same files.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::Result;
use datafusion::datasource::physical_plan::ParquetSource;
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::Expr;
use datafusion::physical_plan::ExecutionPlan;

use super::job::{ShardJob, Work};
use super::message::{from_message, to_message};
use super::shard::ShardRef;
use crate::lookup::{Definition, IndexSpec};
use crate::query::in_shards::WireQuestion;
use crate::storage::saved::SavedDefinition;
use crate::stored::stored;

/// A [`ShardJob`] in parts that can be written as bytes.
struct WireJob {
    name: String,
    folder: Option<String>,
    definition: SavedDefinition,
    max_bytes: Option<usize>,
    /// The name of each column of the table, with its type if the index reads it.
    columns: Vec<(String, Option<DataType>)>,
    shards: Vec<ShardRef>,
    /// The question to answer, or `None` for a build.
    question: Option<WireQuestion>,
    known_colors: Vec<(u64, usize)>,
    /// For a build, the encoded scan of each shard's files.
    scans: Vec<Vec<u8>>,
}

stored! {
    WireJob {
        1 => name: String,
        2 => folder: Option<String>,
        3 => definition: SavedDefinition,
        4 => max_bytes: Option<usize>,
        5 => columns: Vec<(String, Option<DataType>)>,
        6 => shards: Vec<ShardRef>,
        7 => question: Option<WireQuestion>,
        8 => known_colors: Vec<(u64, usize)>,
        9 => scans: Vec<Vec<u8>>,
    }
}

impl ShardJob {
    /// Whether this job can be sent to a cluster. A build can only if it scans local Parquet files with no
    /// expression adapter, since encoding a scan loses its adapter, and the options of any other format.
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

    /// Writes the job as bytes. DataFusion's own scans and expressions are written by the two
    /// functions, which the cluster's codec supplies.
    pub(crate) fn encode(
        &self,
        encode_scan: impl Fn(&Arc<dyn ExecutionPlan>) -> Result<Vec<u8>>,
        encode_expr: impl Fn(&Expr) -> Result<Vec<u8>>,
    ) -> Result<Vec<u8>> {
        let Definition { spec, schema, .. } = &*self.definition;
        let read = self.definition.projection();
        let column = |(at, field): (usize, &Arc<Field>)| {
            (field.name().clone(), read.contains(&at).then(|| field.data_type().clone()))
        };
        let mut wire = WireJob {
            name: spec.name.clone(),
            folder: spec.shards.as_ref().map(|folder| folder.display().to_string()),
            definition: SavedDefinition::of(&self.definition),
            max_bytes: spec.max_bytes,
            columns: schema.fields().iter().enumerate().map(column).collect(),
            shards: self.shards.clone(),
            question: None,
            known_colors: Vec::new(),
            scans: Vec::new(),
        };
        match &self.work {
            Work::Build(scans) => {
                wire.scans = scans.iter().map(encode_scan).collect::<Result<_>>()?
            }
            Work::FindTotals { question, known_colors } => {
                wire.question = Some(WireQuestion::of(question, encode_expr)?);
                wire.known_colors.clone_from(known_colors);
            }
        }
        to_message(&wire)
    }

    /// Reads what [`Self::encode`] wrote.
    pub(crate) fn decode(
        bytes: &[u8],
        decode_scan: impl Fn(&[u8]) -> Result<Arc<dyn ExecutionPlan>>,
        decode_expr: impl Fn(&[u8]) -> Result<Expr>,
    ) -> Result<Self> {
        let wire: WireJob = from_message(bytes)?;
        let columns = wire.columns.into_iter();
        let fields = columns
            .map(|(name, data_type)| Field::new(name, data_type.unwrap_or(DataType::Null), true));
        let spec = IndexSpec {
            max_bytes: wire.max_bytes,
            shards: wire.folder.map(Into::into),
            ..wire.definition.spec(&wire.name)
        };
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let definition = Arc::new(Definition::new(spec, &schema)?);
        let work = match wire.question {
            Some(question) => Work::FindTotals {
                question: Box::new(question.into_question(&definition, decode_expr)?),
                known_colors: wire.known_colors,
            },
            None => {
                Work::Build(wire.scans.iter().map(|scan| decode_scan(scan)).collect::<Result<_>>()?)
            }
        };
        Ok(Self { definition, shards: wire.shards, work })
    }
}
