//! A lookup as a scalar function, which answers one box for each row of another table.
//!
//! A subquery for each row becomes such a function. So does the test of whether a row of a join has
//! any match. The function's arguments are the bounds of the box.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef, Schema};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};

use super::choose;
use super::planned::PlannedQuery;
use super::request::Request;
use crate::lookup::Definition;
use crate::query::{Alternative, Decline, input_batch};
use crate::runtime::CancelToken;
use crate::storage::RowLookups;
use crate::table::IndexedTable;

/// An expression that answers a request of one call and no keys for each row, as the column `field`.
pub(super) fn lookup_for_each_row(
    request: &Request,
    table: &IndexedTable,
    field: &FieldRef,
    options: &Arc<ConfigOptions>,
) -> Result<Expr, Decline> {
    let output = DFSchema::try_from(Schema::new([Arc::clone(field)]))?;
    let query = choose::indexes_for(request, table, &output, Arc::clone(options))?;
    let arguments = query.inputs().into_iter().cloned().collect();
    let planned = PlannedQuery::new(table, query, Alternative::None)?;
    let function = RowLookup {
        name: format!("{planned} "),
        planned: Arc::new(planned),
        signature: Signature::user_defined(Volatility::Volatile),
    };
    Ok(ScalarUDF::from(function).call(arguments))
}

/// Turns the outer references in an expression into plain columns, so that it can be evaluated on
/// the rows that they refer to.
pub(super) fn as_own_columns(expr: &Expr) -> Result<Expr> {
    let own = expr.clone().transform_up(|part| match part {
        Expr::OuterReferenceColumn(_, column) => Ok(Transformed::yes(Expr::Column(column))),
        other => Ok(Transformed::no(other)),
    });
    own.data()
}

/// The function that answers one aggregate for each row. Its arguments are the query's input
/// expressions. It is marked as volatile, since DataFusion would otherwise evaluate a call of
/// constants while it plans, before the index has been brought up to date.
#[derive(Debug)]
pub(in crate::sql::rules) struct RowLookup {
    name: String,
    planned: Arc<PlannedQuery>,
    signature: Signature,
}

impl RowLookup {
    /// The table and the name of its index, if that has to be brought up to date before it is evaluated.
    pub(in crate::sql::rules) fn index_to_refresh(&self) -> Option<(&IndexedTable, &str)> {
        let PlannedQuery { table, query, .. } = &*self.planned;
        let name = query.selections[0].index.name();
        let is_ready = table.index(name)?.is_surely_ready(&**table.source(), &query.options);
        (!is_ready).then_some((table, name))
    }

    /// Its table and its index, if that is in shards.
    pub(super) fn index_in_shards(&self) -> Option<(IndexedTable, Arc<Definition>)> {
        let PlannedQuery { table, query, .. } = &*self.planned;
        query.is_in_shards().then(|| (table.clone(), Arc::clone(&query.selections[0].index)))
    }

    /// Adds a call with these arguments to some lookups in shards.
    pub(super) fn add_to(&self, args: &[ColumnarValue], lookups: &mut RowLookups) -> Result<()> {
        let query = &self.planned.query;
        let index = &query.selections[0].index;
        let columns = args.iter().map(|argument| argument.to_array(lookups.rows()));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        lookups.queries_for(index, self.planned.shards_of(index)?).add_query(query, &columns)
    }
}

impl PartialEq for RowLookup {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.planned, &other.planned)
    }
}

impl Eq for RowLookup {}

impl Hash for RowLookup {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl ScalarUDFImpl for RowLookup {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        Ok(types.to_vec())
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.planned.query.schema.field(0).data_type().clone())
    }

    fn return_field_from_args(&self, _: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::clone(&self.planned.query.schema.fields()[0]))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let ScalarFunctionArgs { args, number_rows, config_options, .. } = args;
        if self.planned.query.is_in_shards() {
            let mut lookups = RowLookups::new(number_rows);
            self.add_to(&args, &mut lookups)?;
            return Ok(lookups.answer_one(&config_options, &CancelToken::default())?.into());
        }
        let columns = args.into_iter().map(|argument| argument.into_array(number_rows));
        let rows = input_batch(columns.collect::<Result<_>>()?, number_rows)?;
        let input = std::slice::from_ref(&rows);
        self.planned.merge_for(input, &config_options, &CancelToken::default())?;
        Ok(self.planned.run(&config_options, |lookup| lookup.answer_each_row(&rows))?.into())
    }
}
