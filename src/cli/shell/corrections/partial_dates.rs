//! Finds where a date of a JSON file is compared with only the start of a date, as in `day >= '2024-02'`.
//!
//! DataFusion by itself reads such a column as text, and so takes the comparison. Our reader makes it a column of
//! dates, and `'2024-02'` is no date. Dates in other formats are left out, since they have never been text.

use datafusion::common::DataFusionError;
use datafusion::datasource::listing::ListingTable;
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr, Value};

use super::column_names;
use crate::columns::find_name;
use crate::table::IndexedTable;
use crate::text::JSON_EXTENSIONS;

/// A whole date, with 0 for each digit.
const DATE_SHAPE: &str = "0000-00-00";

/// The names that, in the tables of one statement, stand only for dates or times of JSON files.
pub(super) struct JsonDates {
    names: Vec<String>,
}

impl JsonDates {
    pub(super) async fn of(ctx: &SessionContext, statement: &Statement) -> Self {
        let mut names = Vec::new();
        let mut other_names = Vec::new();
        for table in ctx.state().resolve_table_references(statement).unwrap_or_default() {
            let Ok(table) = ctx.table_provider(table).await else { continue };
            let source = table.downcast_ref::<IndexedTable>().map_or(&table, IndexedTable::source);
            let is_json = source.downcast_ref::<ListingTable>().is_some_and(|files| {
                JSON_EXTENSIONS.contains(&files.options().format.get_ext().as_str())
            });
            for field in table.schema().fields() {
                if is_json && field.data_type().is_temporal() {
                    names.push(field.name().clone());
                } else if !field.data_type().is_string() {
                    other_names.push(field.name().clone());
                }
            }
        }
        names.retain(|name| !other_names.contains(name));
        Self { names }
    }

    /// The column that an expression compares with the start of a date, if it is one of these.
    pub(super) fn compared_in<'a>(&self, expr: &'a mut Expr) -> Option<&'a mut Expr> {
        use BinaryOperator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
        let compared: &mut Expr = match expr {
            Expr::BinaryOp { left, op: Eq | NotEq | Lt | LtEq | Gt | GtEq, right } => {
                if is_partial_date(right) {
                    left
                } else {
                    is_partial_date(left).then_some(right)?
                }
            }
            Expr::Between { expr, low, high, .. } => {
                // A bound with a time of day may be spelled in another way than the cast spells it.
                let has_partial_date = is_partial_date(low) || is_partial_date(high);
                let has_only_dates = date_length(low).is_some() && date_length(high).is_some();
                (has_partial_date && has_only_dates).then_some(expr)?
            }
            _ => return None,
        };
        let name = match &*compared {
            Expr::Identifier(name) => name,
            Expr::CompoundIdentifier(parts) => parts.last()?,
            _ => return None,
        };
        find_name(&name.value, &self.names).is_some().then_some(compared)
    }

    /// Adds a remedy to the error of a statement that could not be corrected, if it names one of these columns.
    pub(super) fn explain(&self, statement: &Statement, error: DataFusionError) -> DataFusionError {
        let used = column_names::identifiers(statement);
        let is_used =
            |name: &&String| used.iter().any(|used| find_name(&used.value, &[name]).is_some());
        let names: Vec<&str> = self.names.iter().filter(is_used).map(String::as_str).collect();
        if names.is_empty() {
            return error;
        }
        DataFusionError::Plan(format!(
            "{}\nThe cause may be that {} is read as dates or times. To compare it as text, name it in the option csv.text",
            error.find_root().message(),
            names.join(" or ")
        ))
    }
}

/// Whether an expression is text that starts as `2024-03-25` does, and ends too early to be a date.
fn is_partial_date(expr: &Expr) -> bool {
    date_length(expr).is_some_and(|length| length < DATE_SHAPE.len())
}

/// The length of an expression's text, if it is a date such as `2024-03-25` or the start of one.
fn date_length(expr: &Expr) -> Option<usize> {
    let Expr::Value(literal) = expr else { return None };
    let Value::SingleQuotedString(text) = &literal.value else { return None };
    let shape = text.replace(|letter: char| letter.is_ascii_digit(), "0");
    DATE_SHAPE.starts_with(&shape).then_some(shape.len())
}
