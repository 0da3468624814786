//! Evaluating a query's own expressions on values from an index.
//!
//! The values are given the types that the table's columns have, and the expression is planned as for a
//! scan. So the result is the one that a scan would get for a row with those values.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, ExprSchemable};
use datafusion::physical_expr::expressions::BinaryExpr;
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};

use crate::columns::{batch_of, convert};

/// Plans and evaluates expressions that read only some of a table's columns.
pub(super) struct Evaluator {
    schema: DFSchema,
    properties: ExecutionProps,
}

impl Evaluator {
    /// An evaluator for the columns at `positions` in the table, in that order.
    pub(super) fn new(
        table: &Schema,
        positions: &[usize],
        options: &Arc<ConfigOptions>,
    ) -> Result<Self> {
        let fields = positions.iter().map(|&at| table.field(at).clone().with_nullable(true));
        let schema = DFSchema::try_from(Schema::new(fields.collect::<Vec<_>>()))?;
        let mut properties = ExecutionProps::new();
        properties.mark_start_execution(Arc::clone(options));
        Ok(Self { schema, properties })
    }

    /// Makes `rows` rows to evaluate expressions on. `columns` has the values of each of the
    /// evaluator's columns, which are cast to the types that they have in the table.
    pub(super) fn batch(&self, columns: &[ArrayRef], rows: usize) -> Result<RecordBatch> {
        let columns = columns.iter().zip(self.schema.fields());
        let columns = columns.map(|(values, field)| convert(values, field.data_type()));
        let schema = Arc::clone(self.schema.inner());
        batch_of(schema, columns.collect::<Result<_>>()?, rows)
    }

    pub(super) fn type_of(&self, expr: &Expr) -> Option<DataType> {
        expr.get_type(&self.schema).ok()
    }

    fn plan(&self, expr: &Expr) -> Result<Arc<dyn PhysicalExpr>> {
        create_physical_expr(
            expr,
            &self.schema,
            &self.properties,
            &PhysicalPlanningContext::default(),
        )
    }

    /// Plans an expression so that its arithmetic fails where it would otherwise wrap around.
    pub(super) fn plan_checked(&self, expr: &Expr) -> Result<Arc<dyn PhysicalExpr>> {
        let checked = self.plan(expr)?.transform_up(|part| {
            let Some(binary) = part.downcast_ref::<BinaryExpr>() else {
                return Ok(Transformed::no(part));
            };
            Ok(Transformed::yes(Arc::new(binary.clone().with_fail_on_overflow(true)) as _))
        });
        checked.data()
    }

    pub(super) fn evaluate(&self, expr: &Expr, rows: &RecordBatch) -> Result<ArrayRef> {
        self.plan(expr)?.evaluate(rows)?.into_array(rows.num_rows())
    }

    /// Which rows pass all of `tests`. A test is not evaluated on the rows that failed an earlier one.
    pub(super) fn passes(&self, tests: &[&Expr], rows: &RecordBatch) -> Result<BooleanArray> {
        let mut passes = BooleanArray::new(BooleanBuffer::new_set(rows.num_rows()), None);
        for test in tests {
            let result = self.plan(test)?.evaluate_selection(rows, &passes)?;
            let result = is_true(&result.into_array(rows.num_rows())?)?;
            passes = BooleanArray::new(passes.values() & &result, None);
        }
        Ok(passes)
    }
}

/// Which of a predicate's results are true, and not false or NULL.
pub(super) fn is_true(results: &ArrayRef) -> Result<BooleanBuffer> {
    let results = cast_with_options(results, &DataType::Boolean, &CastOptions::default())?;
    let values = results.as_boolean().values();
    Ok(results.nulls().map_or_else(|| values.clone(), |valid| values & valid.inner()))
}
