//! The analyzer rule that warns or fails where a query treats nearly-numeric text as numbers or dates.
//!
//! Such a column has an [`OddText`] note. Comparing it as text is an error if that gives another order than its
//! values have, as with `'10' < '9'`. Any other comparison, sort or cast gets the note as a notice, since it is
//! right for all but the odd cells.

use std::sync::Weak;

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::execution::SessionState;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator};
use datafusion::optimizer::AnalyzerRule;
use parking_lot::RwLock;

use crate::columns::{OddText, TextCause, plain_type};
use crate::runtime::Listener;

/// The rule. It runs after DataFusion's own, which have by then cast any text that is compared with
/// a number. It holds its session, to which the notices go.
#[derive(Debug)]
pub(super) struct CheckOddText(pub(super) Weak<RwLock<SessionState>>);

impl AnalyzerRule for CheckOddText {
    fn name(&self) -> &'static str {
        "check_odd_text"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let mut notes: Vec<String> = Vec::new();
        plan.apply_with_subqueries(|step| {
            let has_odd_text = |input: &&LogicalPlan| {
                input.schema().fields().iter().any(|field| OddText::of(field).is_some())
            };
            if step.inputs().iter().any(has_odd_text) {
                check(step, &mut notes)?;
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        if let Some(state) = self.0.upgrade().filter(|_| !notes.is_empty()) {
            let listener = Listener::of(state.read().config());
            notes.iter().for_each(|note| listener.notice(note));
        }
        Ok(plan)
    }
}

/// What a query does with a column of text.
#[derive(Clone, Copy)]
enum Use {
    Compared,
    Sorted,
    Cast,
}

fn is_text(data_type: &DataType) -> bool {
    plain_type(data_type).is_string()
}

/// Goes through the expressions of one step of a plan, and adds to `notes` that of each column of
/// odd text which they compare, sort or cast. It fails on a comparison that would follow the wrong
/// order.
fn check(step: &LogicalPlan, notes: &mut Vec<String>) -> Result<()> {
    let schema = merge_schema(&step.inputs());
    let mut check_use = |operand: &Expr, how: Use| {
        let field = text_field(operand, &schema);
        let Some(odd) = field.as_deref().and_then(OddText::of) else { return Ok(()) };
        let note = if matches!(how, Use::Cast) { odd.note_for_numbers() } else { odd.note };
        match (how, odd.doubt) {
            (Use::Compared, TextCause::OfOrder) => return plan_err!("{note}"),
            (Use::Compared | Use::Sorted, TextCause::Slight) | (Use::Cast, TextCause::OfQuotes) => {
            }
            _ if notes.iter().any(|known| known == note) => {}
            _ => notes.push(note.to_owned()),
        }
        Ok(())
    };
    step.apply_expressions(|expr| {
        if matches!(step, LogicalPlan::Sort(_)) {
            check_use(expr, Use::Sorted)?;
        }
        expr.apply(|part| {
            match part {
                Expr::BinaryExpr(BinaryExpr {
                    left,
                    op: Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq,
                    right,
                }) => {
                    check_use(left, Use::Compared)?;
                    check_use(right, Use::Compared)?;
                }
                Expr::Between(between) => check_use(&between.expr, Use::Compared)?,
                Expr::Cast(cast) if !is_text(cast.field.data_type()) => {
                    check_use(&cast.expr, Use::Cast)?
                }
                Expr::AggregateFunction(call) if ["min", "max"].contains(&call.func.name()) => {
                    call.params
                        .args
                        .iter()
                        .try_for_each(|argument| check_use(argument, Use::Sorted))?;
                }
                _ => {}
            }
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    Ok(())
}

/// The field of an expression that is a column, under any casts to other kinds of text.
fn text_field(expr: &Expr, schema: &DFSchema) -> Option<FieldRef> {
    match expr {
        Expr::Column(_) => Some(expr.to_field(schema).ok()?.1),
        Expr::Cast(cast) if is_text(cast.field.data_type()) => text_field(&cast.expr, schema),
        _ => None,
    }
}
