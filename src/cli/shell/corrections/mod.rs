//! What the shell tries before it reports that a statement has failed.
//!
//! [`column_names`] corrects a name that is not exactly a column's, and [`text_casts`] casts a column
//! that is used as text. If neither helps, [`odd_text`] may add the likely cause to the error.
//!
//! These mistakes are all found while a statement is planned, before it has any effect. So it is safe
//! to run the corrected statement.

mod column_names;
mod odd_text;
mod partial_dates;
mod text_casts;

use datafusion::common::{DataFusionError, Result};
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::Statement;

pub(super) use self::column_names::correct_create_index;
use self::partial_dates::JsonDates;

/// Returns the SQL to run in the place of a statement that failed with `error`, or else the error to
/// report. `statement` is `sql` as it was parsed.
pub(super) async fn correct_failed(
    ctx: &SessionContext,
    sql: &str,
    statement: &Statement,
    error: DataFusionError,
) -> Result<String> {
    if let Some(corrected) = column_names::correct_statement(sql, statement, &error) {
        return Ok(corrected);
    }
    match error.find_root() {
        DataFusionError::Plan(_) | DataFusionError::Internal(_) => {
            match text_casts::with_casts(ctx, statement).await {
                Some(corrected) => Ok(corrected),
                None => Err(odd_text::explain(ctx, statement, error).await),
            }
        }
        // This is how the planner fails on text that it cannot read as a date.
        DataFusionError::ArrowError(..) => match text_casts::with_casts(ctx, statement).await {
            Some(corrected) => Ok(corrected),
            None if is_about_dates(&error) => {
                Err(JsonDates::of(ctx, statement).await.explain(statement, error))
            }
            None => Err(error),
        },
        _ => Err(error),
    }
}

/// Whether an error of Arrow's says that some text is no date or time.
fn is_about_dates(error: &DataFusionError) -> bool {
    let message = error.to_string();
    message.contains("Date32") || message.contains("parsing timestamp")
}
