//! Finding the column that a name means: `dep_delay` is `Dep Delay`, if no column fits better.

use std::ops::ControlFlow;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{
    Column, DFSchema, DataFusionError, Result, SchemaError, plan_datafusion_err,
};
use datafusion::prelude::{Expr, SessionContext};
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::planner::object_name_to_table_reference;
use datafusion::sql::sqlparser::ast::{self, CreateIndex, Ident, Visit, visit_expressions};
use datafusion::sql::sqlparser::tokenizer::Location;

use crate::columns::{find_name, name_words};

pub(crate) fn column(name: &str, schema: &Schema) -> Result<String> {
    let known: Vec<_> = schema.fields().iter().map(|field| field.name()).collect();
    find_name(name, &known).map(|at| known[at].clone()).ok_or_else(|| {
        let known: Vec<_> = known.iter().map(|name| format!("\"{name}\"")).collect();
        plan_datafusion_err!("the file has no column \"{name}\": use one of {}", known.join(", "))
    })
}

/// The columns in some lists with commas. A column's own name may have one too.
pub(crate) fn columns(lists: &[String], schema: &Schema) -> Result<Vec<String>> {
    let names = lists.iter().flat_map(|list| match schema.index_of(list) {
        Ok(_) => vec![list.as_str()],
        Err(_) => list.split(',').collect(),
    });
    names.map(|name| column(name, schema)).collect()
}

/// A SQL expression over the columns of a table.
pub(crate) fn condition(ctx: &SessionContext, sql: &str, schema: &DFSchema) -> Result<Expr> {
    let state = ctx.state();
    let mut parsed =
        state.sql_to_expr_with_alias(sql, &state.config_options().sql_parser.dialect)?;
    let _ = ast::visit_expressions_mut(&mut parsed, |expr| {
        if let ast::Expr::Identifier(name) = expr
            && let Ok(column) = column(&name.value, schema.as_arrow())
        {
            *name = Ident::with_quote('"', column);
        }
        ControlFlow::<()>::Continue(())
    });
    state.create_logical_expr_from_sql_expr(parsed, schema)
}

/// A statement that failed for want of a column, with the column that it means in the name's place.
pub(crate) fn mend(sql: &str, statement: &Statement, error: &DataFusionError) -> Option<String> {
    let place = error.diagnostic().and_then(|diagnostic| diagnostic.span);
    let DataFusionError::SchemaError(error, _) = error.find_root() else { return None };
    let SchemaError::FieldNotFound { field, valid_fields } = &**error else { return None };
    let mut known: Vec<_> = valid_fields.iter().map(Column::name).collect();
    known.sort_unstable();
    known.dedup();
    let meant = known[find_name(field.name(), &known)?];
    let uses = identifiers(statement).into_iter();
    let uses =
        uses.filter(|name| name.quote_style.is_none() && name.value.to_lowercase() == field.name());
    // The same name may stand for an alias elsewhere, so only the use that failed is changed.
    let place = place
        .or_else(|| field.spans().first())
        .map(|span| Location::new(span.end.line, span.end.column));
    let has_alias =
        name_words(&sql.replace(|c: char| c.is_whitespace() || c == ',' || c == ')', " "))
            .join(" ")
            .contains(&format!(" as {}", name_words(field.name()).join(" ")));
    let uses = uses.filter(|name| place.map_or(!has_alias, |end| name.span.end == end));
    replace(sql, uses.map(|name| (name, meant.to_owned())).collect())
        .filter(|_| meant != field.name())
}

/// `CREATE INDEX`, with the columns that its names mean.
pub(crate) async fn mend_index(
    ctx: &SessionContext,
    sql: &str,
    create: &CreateIndex,
) -> Option<String> {
    let table = object_name_to_table_reference(create.table_name.clone(), true).ok()?;
    let table = ctx.table_exist(table.clone()).ok()?.then_some(table)?;
    let schema = ctx.table_provider(table).await.ok()?.schema();
    let coordinates = create.columns.iter().filter_map(|column| match &column.column.expr {
        ast::Expr::Identifier(name) => Some(name.clone()),
        _ => None,
    });
    let bare = coordinates.chain(create.include.clone()).filter(|name| name.quote_style.is_none());
    let weight = create.with.iter().find_map(|option| {
        let ast::Expr::BinaryOp { left, right, .. } = option else { return None };
        let name = match &**right {
            ast::Expr::Identifier(name) => name.clone(),
            ast::Expr::Value(text) => {
                Ident::with_quote_and_span('\'', text.span, text.clone().into_string()?)
            }
            _ => return None,
        };
        left.to_string().eq_ignore_ascii_case("weight").then_some(name)
    });
    let meant = |name: Ident| {
        let folded =
            if name.quote_style.is_some() { name.value.clone() } else { name.value.to_lowercase() };
        column(&folded, &schema).ok().filter(|meant| *meant != folded).map(|meant| (name, meant))
    };
    replace(sql, bare.chain(weight).filter_map(meant).collect())
}

/// The column names in a statement's expressions.
fn identifiers(statement: &Statement) -> Vec<Ident> {
    fn within(node: &impl Visit) -> Vec<Ident> {
        let mut found = Vec::new();
        let _ = visit_expressions(node, |expr| {
            match expr {
                ast::Expr::Identifier(name) => found.push(name.clone()),
                ast::Expr::CompoundIdentifier(parts) => found.extend(parts.last().cloned()),
                _ => {}
            }
            ControlFlow::<()>::Continue(())
        });
        found
    }
    match statement {
        Statement::Statement(statement) => within(statement),
        Statement::Explain(explain) => identifiers(&explain.statement),
        Statement::CopyTo(copy) => match &copy.source {
            CopyToSource::Query(query) => within(query),
            CopyToSource::Relation(_) => Vec::new(),
        },
        _ => Vec::new(),
    }
}

/// Puts quoted names where some identifiers stand, and leaves all else as it was typed.
fn replace(sql: &str, mut changes: Vec<(Ident, String)>) -> Option<String> {
    let offset = |Location { line, column }: Location| {
        let start: usize =
            sql.split_inclusive('\n').take((line as usize).checked_sub(1)?).map(str::len).sum();
        Some(
            start
                + sql[start..]
                    .chars()
                    .take((column as usize).checked_sub(1)?)
                    .map(char::len_utf8)
                    .sum::<usize>(),
        )
    };
    changes.sort_by_key(|(name, _)| name.span.start);
    changes.dedup_by_key(|(name, _)| name.span.start);
    let mut mended = sql.to_owned();
    for (name, meant) in changes.iter().rev() {
        let quoted = format!("\"{}\"", meant.replace('"', "\"\""));
        mended.replace_range(offset(name.span.start)?..offset(name.span.end)?, &quoted);
    }
    Some(mended).filter(|mended| mended != sql)
}
