//! Lets `LIKE` and the functions of text take a column of numbers or dates.
//!
//! The readers give such types to the dates in JSON and to some names of folders, which DataFusion by itself reads
//! as text. A query such as `day LIKE '2024-03%'` has to work either way, and so has a comparison with a
//! [partial date](super::partial_dates). So where a statement cannot be planned, the shell tries it with each
//! column that is used as text cast to text.

use std::ops::ControlFlow;

use datafusion::logical_expr::scalar_doc_sections::{DOC_SECTION_REGEX, DOC_SECTION_STRING};
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, CastKind, DataType, Expr, Function, FunctionArg, FunctionArgExpr,
    FunctionArguments, VisitMut, visit_expressions_mut,
};

use super::partial_dates::JsonDates;
use crate::runtime::Listener;

/// Returns the SQL of a statement with casts of the columns that it uses as text, and gives a
/// notice of them. Returns `None` unless the statement can be planned with those casts and not
/// without.
pub(super) async fn with_casts(ctx: &SessionContext, statement: &Statement) -> Option<String> {
    let mut changed = statement.clone();
    let dates = JsonDates::of(ctx, statement).await;
    let columns = cast_in_statement(ctx, &dates, &mut changed);
    if columns.is_empty()
        || can_be_planned(ctx, statement).await
        || !can_be_planned(ctx, &changed).await
    {
        return None;
    }
    Listener::of(ctx.state().config()).notice(&format!(
        "{} is cast to text, with dates as in 2024-03-25 and times in their column's zone. To keep a column as its files spell it, name it in the option csv.text",
        columns.join(", ")
    ));
    Some(changed.to_string())
}

async fn can_be_planned(ctx: &SessionContext, statement: &Statement) -> bool {
    let state = ctx.state();
    let plan = state.statement_to_plan(statement.clone()).await;
    plan.and_then(|plan| state.optimize(&plan)).is_ok()
}

/// Casts the columns that a statement uses as text, and returns their names.
fn cast_in_statement(
    ctx: &SessionContext,
    dates: &JsonDates,
    statement: &mut Statement,
) -> Vec<String> {
    match statement {
        Statement::Statement(statement) => cast_within(ctx, dates, statement),
        Statement::Explain(explain) => cast_in_statement(ctx, dates, &mut explain.statement),
        Statement::CopyTo(copy) => match &mut copy.source {
            CopyToSource::Query(query) => cast_within(ctx, dates, query),
            CopyToSource::Relation(_) => Vec::new(),
        },
        _ => Vec::new(),
    }
}

/// Does the work of [`cast_in_statement`] for one node of the syntax tree and all that is under it.
fn cast_within(ctx: &SessionContext, dates: &JsonDates, node: &mut impl VisitMut) -> Vec<String> {
    let mut columns = Vec::new();
    let _ = visit_expressions_mut(node, |expr| {
        if let Some(column @ (Expr::Identifier(_) | Expr::CompoundIdentifier(_))) =
            text_operand(ctx, dates, expr)
        {
            columns.push(column.to_string());
            *column = Expr::Cast {
                kind: CastKind::Cast,
                expr: Box::new(column.clone()),
                data_type: DataType::Varchar(None),
                array: false,
                format: None,
            };
        }
        ControlFlow::<()>::Continue(())
    });
    columns.sort();
    columns.dedup();
    columns
}

/// The text that an expression works on, if it is an operation on text.
fn text_operand<'a>(
    ctx: &SessionContext,
    dates: &JsonDates,
    expr: &'a mut Expr,
) -> Option<&'a mut Expr> {
    match expr {
        Expr::Like { expr, .. }
        | Expr::ILike { expr, .. }
        | Expr::SimilarTo { expr, .. }
        | Expr::Substring { expr, .. }
        | Expr::Trim { expr, .. }
        | Expr::Position { r#in: expr, .. }
        | Expr::BinaryOp {
            left: expr,
            op: BinaryOperator::PGRegexMatch | BinaryOperator::PGRegexNotMatch,
            ..
        } => Some(expr),
        Expr::BinaryOp { .. } | Expr::Between { .. } => dates.compared_in(expr),
        Expr::Function(Function { name, args: FunctionArguments::List(list), .. })
            if takes_text(ctx, &name.to_string().to_lowercase()) =>
        {
            match list.args.first_mut()? {
                FunctionArg::Unnamed(FunctionArgExpr::Expr(first)) => Some(first),
                _ => None,
            }
        }
        _ => None,
    }
}

/// Whether the first argument of a function is text.
fn takes_text(ctx: &SessionContext, name: &str) -> bool {
    let state = ctx.state();
    let documentation =
        state.scalar_functions().get(name).and_then(|function| function.documentation());
    // DataFusion lists these two among the functions of text, but they take a number.
    !["chr", "to_hex"].contains(&name)
        && documentation
            .is_some_and(|own| [DOC_SECTION_STRING, DOC_SECTION_REGEX].contains(&own.doc_section))
}
