//! Adds the cause to an error such as that of `sum(n)`, where one odd cell has made the column `n` text.
//!
//! DataFusion fails on the types while it makes the plan, so the analyzer rule that speaks of odd text never sees it.

use datafusion::common::DataFusionError;
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::Statement;

use crate::cli::names;
use crate::columns::{OddText, find_name};

/// The error, with the note of the first column of odd text that the statement names, if that may be the cause.
pub(super) async fn explain(
    ctx: &SessionContext,
    statement: &Statement,
    error: DataFusionError,
) -> DataFusionError {
    let is_of_planning =
        matches!(error.find_root(), DataFusionError::Plan(_) | DataFusionError::Internal(_));
    if !is_of_planning || !error.to_string().contains("Utf8") {
        return error;
    }
    let used = names::identifiers(statement);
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
