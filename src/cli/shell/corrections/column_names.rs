//! Lets SQL name a column by its words, as `dep_delay` names the column `Dep Delay`.
//!
//! DataFusion knows a column only by its exact name. So the text of the statement is edited, to put
//! that name, in quotes, in the place of the one that the user typed.

use std::ops::ControlFlow;

use datafusion::common::{Column, DataFusionError, SchemaError};
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::planner::object_name_to_table_reference;
use datafusion::sql::sqlparser::ast::{self, CreateIndex, Ident, Visit, visit_expressions};
use datafusion::sql::sqlparser::tokenizer::Location;

use crate::cli::names::resolve_column;
use crate::columns::{find_name, name_words};

/// Corrects a statement whose `error` is that it named an unknown column. It returns the SQL with that
/// name replaced by the column that it means. Returns `None` for any other error, or if there is
/// nothing to change.
pub(super) fn correct_statement(
    sql: &str,
    statement: &Statement,
    error: &DataFusionError,
) -> Option<String> {
    let DataFusionError::SchemaError(cause, _) = error.find_root() else { return None };
    let SchemaError::FieldNotFound { field, valid_fields } = &**cause else { return None };
    let mut known: Vec<_> = valid_fields.iter().map(Column::name).collect();
    known.sort_unstable();
    known.dedup();
    let meant = known[find_name(field.name(), &known)?];
    if meant == field.name() {
        return None;
    }
    // The same name may stand for an alias elsewhere, so only the use that failed is changed. If
    // the error does not say which that is, all are changed, unless there may be such an alias.
    let failed_span =
        error.diagnostic().and_then(|diagnostic| diagnostic.span).or_else(|| field.spans().first());
    let has_alias = may_define_alias(sql, field.name());
    let is_failed_use = |name: &Ident| match failed_span {
        Some(span) => name.span.end == Location::new(span.end.line, span.end.column),
        None => !has_alias,
    };
    let mut changes = Vec::new();
    for name in identifiers(statement) {
        if name.quote_style.is_none()
            && name.value.to_lowercase() == field.name()
            && is_failed_use(&name)
        {
            changes.push((name, meant.to_owned()));
        }
    }
    replace_identifiers(sql, changes)
}

/// Whether the text of `sql` has the word `AS` followed by the words of `name`.
fn may_define_alias(sql: &str, name: &str) -> bool {
    let spaced = sql.replace(|c: char| c.is_whitespace() || c == ',' || c == ')', " ");
    name_words(&spaced).join(" ").contains(&format!(" as {}", name_words(name).join(" ")))
}

/// Returns the SQL of a `CREATE INDEX` with each of its column names replaced by the column that it
/// means. Returns `None` if there is no such table, or nothing to change.
pub(in crate::cli::shell) async fn correct_create_index(
    ctx: &SessionContext,
    sql: &str,
    create: &CreateIndex,
) -> Option<String> {
    let table = object_name_to_table_reference(create.table_name.clone(), true).ok()?;
    if !ctx.table_exist(table.clone()).ok()? {
        return None;
    }
    let schema = ctx.table_provider(table).await.ok()?.schema();
    let coordinates = create.columns.iter().filter_map(|column| match &column.column.expr {
        ast::Expr::Identifier(name) => Some(name.clone()),
        _ => None,
    });
    let unquoted =
        coordinates.chain(create.include.clone()).filter(|name| name.quote_style.is_none());
    let weight = create.with.iter().find_map(weight_column);
    let mut changes = Vec::new();
    for name in unquoted.chain(weight) {
        let folded =
            if name.quote_style.is_some() { name.value.clone() } else { name.value.to_lowercase() };
        if let Ok(meant) = resolve_column(&folded, &schema)
            && meant != folded
        {
            changes.push((name, meant));
        }
    }
    replace_identifiers(sql, changes)
}

/// The column that an index's option names, if the option is `weight = name` or `weight = 'name'`.
fn weight_column(option: &ast::Expr) -> Option<Ident> {
    let ast::Expr::BinaryOp { left, right, .. } = option else { return None };
    if !left.to_string().eq_ignore_ascii_case("weight") {
        return None;
    }
    match &**right {
        ast::Expr::Identifier(name) => Some(name.clone()),
        ast::Expr::Value(text) => {
            Some(Ident::with_quote_and_span('\'', text.span, text.clone().into_string()?))
        }
        _ => None,
    }
}

/// The column names in a statement's expressions.
pub(super) fn identifiers(statement: &Statement) -> Vec<Ident> {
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

/// Puts a quoted name where each of some identifiers stands, and leaves all else as it was typed.
/// Returns `None` if that changes nothing, or if an identifier has no place in the text.
fn replace_identifiers(sql: &str, mut changes: Vec<(Ident, String)>) -> Option<String> {
    changes.sort_by_key(|(name, _)| name.span.start);
    changes.dedup_by_key(|(name, _)| name.span.start);
    let mut corrected = sql.to_owned();
    // Going backwards keeps the offsets of the earlier identifiers valid.
    for (name, meant) in changes.iter().rev() {
        let quoted = format!("\"{}\"", meant.replace('"', "\"\""));
        let start = byte_offset(sql, name.span.start)?;
        let end = byte_offset(sql, name.span.end)?;
        corrected.replace_range(start..end, &quoted);
    }
    (corrected != sql).then_some(corrected)
}

/// The offset in `sql` of a location, whose lines and characters count from 1. The parser writes 0
/// for a location that it does not know, which gives `None`.
fn byte_offset(sql: &str, location: Location) -> Option<usize> {
    let lines_before = (location.line as usize).checked_sub(1)?;
    let characters_before = (location.column as usize).checked_sub(1)?;
    let line_start: usize = sql.split_inclusive('\n').take(lines_before).map(str::len).sum();
    let within_line: usize =
        sql[line_start..].chars().take(characters_before).map(char::len_utf8).sum();
    Some(line_start + within_line)
}
