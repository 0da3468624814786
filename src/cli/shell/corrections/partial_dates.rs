//! Finds where a date of a JSON file is compared with only the start of a date, as in `day >= '2024-02'`.
//!
//! DataFusion by itself reads such a column as text, and so takes the comparison. Our reader makes it a column of
//! dates, and `'2024-02'` is no date. Dates in other formats are left out, since they have never been text.

use datafusion::datasource::listing::ListingTable;
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr, Value};

use crate::columns::find_name;
use crate::table::IndexedTable;
use crate::text::JSON_EXTENSIONS;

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
                (is_partial_date(low) || is_partial_date(high)).then_some(expr)?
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
}

/// Whether an expression is text that starts as `2024-03-25` does, and ends too early to be a date.
fn is_partial_date(expr: &Expr) -> bool {
    const SHAPE: &str = "0000-00-00";
    let Expr::Value(literal) = expr else { return false };
    let Value::SingleQuotedString(text) = &literal.value else { return false };
    let shape = text.replace(|letter: char| letter.is_ascii_digit(), "0");
    shape.len() < SHAPE.len() && SHAPE.starts_with(&shape)
}
