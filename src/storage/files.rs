//! Reading some of a table's files, just as a scan of the whole table would read them.
//!
//! A shard is built from one file, and an index follows an `INSERT` by reading only the new ones. But a
//! `ListingTable` can scan only all of its files. [`FileScanPlanner`] plans the smaller scan, with the table's
//! own format, partition columns and expression adapter.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::listing::{ListingTable, PartitionedFile};
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig, FileScanConfigBuilder};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::physical_expr_adapter::PhysicalExprAdapterFactory;
use datafusion::physical_plan::ExecutionPlan;

/// DataFusion's *expression adapter*, which rewrites what a scan reads from each file. A table may have
/// one to give a missing column a default, for example.
type Adapter = Arc<dyn PhysicalExprAdapterFactory>;

/// Whether a table's files are Parquet or Arrow, which store typed values. The values of a text format
/// such as CSV also depend on the options that it is read with.
pub(crate) fn is_self_describing(table: &ListingTable) -> bool {
    ["parquet", "arrow"].contains(&table.options().format.get_ext().as_str())
}

/// A table's columns, less those that come from the names of its folders.
pub(crate) fn file_schema(table: &ListingTable) -> Result<SchemaRef> {
    let schema = table.schema();
    let stored = schema.fields().len() - table.options().table_partition_cols.len();
    Ok(Arc::new(schema.project(&(0..stored).collect::<Vec<_>>())?))
}

/// Whether a scan reads its files through an expression adapter.
pub(super) fn has_adapter(scan: &Arc<dyn ExecutionPlan>) -> bool {
    adapter_of(scan).is_some()
}

/// The expression adapter that a planned scan reads its files through, if it has one.
fn adapter_of(scan: &Arc<dyn ExecutionPlan>) -> Option<Adapter> {
    let mut adapter = None;
    let _ = scan.apply(|node| {
        let source = node.downcast_ref::<DataSourceExec>().map(DataSourceExec::data_source);
        if let Some(files) = source.and_then(|source| source.downcast_ref::<FileScanConfig>()) {
            adapter.clone_from(&files.expr_adapter_factory);
        }
        Ok(TreeNodeRecursion::Continue)
    });
    adapter
}

/// Plans scans of chosen files of one table.
pub(crate) struct FileScanPlanner<'a> {
    table: &'a ListingTable,
    schema: TableSchema,
    adapter: Option<Adapter>,
}

impl<'a> FileScanPlanner<'a> {
    pub(crate) async fn new(state: &dyn Session, table: &'a ListingTable) -> Result<Self> {
        let file_schema = file_schema(table)?;
        let partition_columns = table.schema().fields()[file_schema.fields().len()..].to_vec();
        let schema =
            TableSchema::builder(file_schema).with_table_partition_cols(partition_columns).build();
        // A table has no getter for its adapter, so a scan is planned to find it. Readers of text never
        // use one, and are spared that.
        let source = table.options().format.file_source(schema.clone());
        let adapter = if ["csv", "json"].contains(&source.file_type()) {
            None
        } else {
            adapter_of(&table.scan(state, Some(&Vec::new()), &[], Some(1)).await?)
        };
        Ok(Self { table, schema, adapter })
    }

    /// Whether the table reads its files through an expression adapter. The files alone then do not
    /// say what its rows are.
    pub(crate) fn has_adapter(&self) -> bool {
        self.adapter.is_some()
    }

    /// Plans a scan of `files`, which gives the table's columns that are at the places in `projection`.
    pub(crate) async fn scan(
        &self,
        state: &dyn Session,
        files: Vec<PartitionedFile>,
        projection: Vec<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let format = &self.table.options().format;
        let store = self.table.table_paths()[0].object_store();
        let scan = FileScanConfigBuilder::new(store, format.file_source(self.schema.clone()))
            .with_file_group(FileGroup::new(files))
            .with_expr_adapter(self.adapter.clone())
            .with_projection_indices(Some(projection))?;
        format.create_physical_plan(state, scan.build()).await
    }
}
