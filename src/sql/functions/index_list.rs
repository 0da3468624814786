//! The table function `entropy_indexes()`, which lists a session's indexes, one in each row.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{Result, plan_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;

use crate::lookup::{IndexSpec, UpdatableIndex};
use crate::simd::SimdLevel;
use crate::sql::catalog::{Catalog, FoundIndex};
use crate::storage::Shards;
use crate::table::IndexState;

/// The function itself, which takes no arguments and returns an [`IndexList`].
#[derive(Debug)]
pub(in crate::sql) struct IndexListFunction(pub(in crate::sql) Catalog);

impl TableFunctionImpl for IndexListFunction {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        if !args.exprs().is_empty() {
            return plan_err!(
                "entropy_indexes takes no arguments: write entropy_indexes() WHERE name = '...'"
            );
        }
        Ok(Arc::new(IndexList { catalog: self.0.clone(), schema: list_indexes(&[])?.schema() }))
    }
}

/// The table of indexes. It looks at the catalog when it is scanned, so that a view of it stays current.
#[derive(Debug)]
struct IndexList {
    catalog: Catalog,
    schema: SchemaRef,
}

#[async_trait]
impl TableProvider for IndexList {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let rows = list_indexes(&self.catalog.indexes())?;
        Ok(MemorySourceConfig::try_new_exec(&[vec![rows]], self.schema(), projection.cloned())?)
    }
}

/// Applies `whole` to an index in memory, or `sharded` to one in shards. An index that is out of date
/// gives `None`.
fn by_state<T>(
    state: &IndexState,
    whole: impl Fn(&UpdatableIndex) -> T,
    sharded: impl Fn(&Shards) -> T,
) -> Option<T> {
    match state {
        IndexState::Whole(index) => Some(whole(index)),
        IndexState::Sharded(shards) => Some(sharded(shards)),
        IndexState::Outdated => None,
    }
}

/// The rows of `entropy_indexes()` for these indexes. With no indexes, it gives just the schema.
fn list_indexes(indexes: &[FoundIndex]) -> Result<RecordBatch> {
    let text = |value: &dyn Fn(&FoundIndex, &IndexSpec) -> Option<String>| -> ArrayRef {
        let values = indexes.iter().map(|found| value(found, &found.index.definition.spec));
        Arc::new(values.collect::<StringArray>())
    };
    let number = |value: fn(&IndexState) -> Option<usize>| -> ArrayRef {
        let values = indexes.iter().map(|found| i64::try_from(value(&found.index.state)?).ok());
        Arc::new(values.collect::<Int64Array>())
    };
    let path = |spec: &IndexSpec| {
        spec.path.as_ref().or(spec.shards.as_ref()).map(|path| path.display().to_string())
    };
    let alphas = |spec: &IndexSpec| {
        spec.alphas.iter().map(f64::to_string).reduce(|list, alpha| format!("{list},{alpha}"))
    };
    let columns = [
        ("name", text(&|_, spec| Some(spec.name.clone()))),
        ("table_name", text(&|found, _| Some(found.table_name.table.to_string()))),
        ("method", text(&|_, spec| Some(spec.method.to_string()))),
        ("rows", number(|state| by_state(state, UpdatableIndex::rows, Shards::rows))),
        ("colors", number(|state| by_state(state, |whole| Some(whole.colors()), |_| None)?)),
        ("bytes", number(|state| by_state(state, UpdatableIndex::bytes, Shards::bytes))),
        ("coordinates", text(&|_, spec| Some(spec.coordinates.join(", ")))),
        ("color", text(&|_, spec| Some(spec.color.join(", ")))),
        ("weight", text(&|_, spec| spec.weight.clone())),
        ("alphas", text(&|_, spec| alphas(spec))),
        ("pending_rows", number(|state| by_state(state, UpdatableIndex::pending_rows, |_| 0))),
        ("simd", text(&|_, _| Some(SimdLevel::best().name().to_owned()))),
        ("path", text(&|_, spec| path(spec))),
        ("shards", number(|state| by_state(state, |_| None, |shards| Some(shards.len()))?)),
    ];
    Ok(RecordBatch::try_from_iter_with_nullable(
        columns.map(|(name, column)| (name, column, true)),
    )?)
}
