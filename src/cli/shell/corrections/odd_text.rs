//! Adds the cause to an error such as that of `sum(n)`, where one odd cell has made the column `n` text.
//!
//! DataFusion fails on the types while it makes the plan, so the analyzer rule that reports such
//! columns, `CheckOddText`, never sees the statement.

use datafusion::common::DataFusionError;
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::Statement;

use super::column_names;
use crate::columns::{OddText, find_name};

/// Takes an error of planning. If it mentions the type of text, and the statement names a column
/// that is text only because of a few odd cells, the note about the first such column is added to
/// it.
pub(super) async fn explain(
    ctx: &SessionContext,
    statement: &Statement,
    error: DataFusionError,
) -> DataFusionError {
    if !error.to_string().contains("Utf8") {
        return error;
    }
    let used = column_names::identifiers(statement);
    for table in ctx.state().resolve_table_references(statement).unwrap_or_default() {
        let Ok(table) = ctx.table_provider(table).await else { continue };
        for field in table.schema().fields() {
            let is_used = used.iter().any(|name| find_name(&name.value, &[field.name()]).is_some());
            if let Some(odd) = OddText::of_nearly_typed(field).filter(|_| is_used) {
                return DataFusionError::Plan(format!(
                    "{}\nThe cause may be that {}",
                    error.message(),
                    odd.note_for_numbers()
                ));
            }
        }
    }
    error
}
