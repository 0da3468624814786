//! Finding the column that a name means: `dep_delay` finds a column `Dep Delay`, if no other fits as
//! well.
//!
//! Files often have column names that SQL can only write in quotes. [`find_name`] matches a name by
//! its words instead. This module applies it to the flags of a command.

use std::ops::ControlFlow;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{DFSchema, Result, plan_datafusion_err};
use datafusion::prelude::{Expr, SessionContext};
use datafusion::sql::sqlparser::ast::{self, Ident};

use crate::columns::find_name;

/// What to do about a name that looks like a nested field or an expression.
const COMPUTED_REMEDY: &str = ". To use a nested field or an expression, first store it as a column, with \
                               COPY (SELECT ... AS name FROM 'file') TO 'flat.parquet'";

/// The exact name of the column that `name` means, or an error that lists the columns.
pub(super) fn resolve_column(name: &str, schema: &Schema) -> Result<String> {
    let known: Vec<_> = schema.fields().iter().map(|field| field.name()).collect();
    find_name(name, &known).map(|at| known[at].clone()).ok_or_else(|| {
        let known: Vec<_> = known.iter().map(|name| format!("\"{name}\"")).collect();
        let is_computed = name.contains(['.', '(']);
        let other_remedy = if is_computed { COMPUTED_REMEDY } else { "" };
        plan_datafusion_err!(
            "the file has no column \"{name}\": use one of {}{other_remedy}",
            known.join(", ")
        )
    })
}

/// Resolves each name in some comma-separated lists. A list that is exactly a column's name is not
/// split, since a name may have a comma too.
pub(super) fn resolve_columns(lists: &[String], schema: &Schema) -> Result<Vec<String>> {
    let names = lists.iter().flat_map(|list| match schema.index_of(list) {
        Ok(_) => vec![list.as_str()],
        Err(_) => list.split(',').collect(),
    });
    names.map(|name| resolve_column(name, schema)).collect()
}

/// Parses a SQL expression over the columns of a table, and resolves the names in it.
pub(super) fn parse_condition(ctx: &SessionContext, sql: &str, schema: &DFSchema) -> Result<Expr> {
    let state = ctx.state();
    let mut parsed =
        state.sql_to_expr_with_alias(sql, &state.config_options().sql_parser.dialect)?;
    let _ = ast::visit_expressions_mut(&mut parsed, |expr| {
        if let ast::Expr::Identifier(name) = expr
            && let Ok(column) = resolve_column(&name.value, schema.as_arrow())
        {
            *name = Ident::with_quote('"', column);
        }
        ControlFlow::<()>::Continue(())
    });
    state.create_logical_expr_from_sql_expr(parsed, schema)
}
