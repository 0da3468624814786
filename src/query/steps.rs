//! Where some expressions can change their values along one coordinate.
//!
//! An expression is constant wherever all its operands are, whatever it computes. So it is always right
//! to go down to the column itself, and cut between every two distinct values. The search stops sooner at
//! a part that is monotone, or that compares a monotone part with constants, since those change far less
//! often than the column does.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{BinaryExpr, Expr};

use super::evaluator::Evaluator;
use super::exprs::{operands, reads};
use super::monotone::{Step, monotone_pieces};
use super::zeros::is_comparison;
use crate::columns::plain_type;

/// The steps after which all of `exprs` are constant along each run of the column `name`, whatever other
/// columns they read. `evaluator` has that column alone.
pub(super) fn steps_of(exprs: &[&Expr], name: &str, evaluator: &Evaluator) -> Vec<Step> {
    let mut finder = StepFinder { name, evaluator, steps: Vec::new() };
    for expr in exprs {
        finder.visit(expr);
    }
    if finder.steps.contains(&Step::Distinct) { vec![Step::Distinct] } else { finder.steps }
}

/// Walks through expressions, and gathers the steps that they need along the column `name`.
struct StepFinder<'a> {
    name: &'a str,
    evaluator: &'a Evaluator,
    steps: Vec<Step>,
}

impl StepFinder<'_> {
    fn visit(&mut self, expr: &Expr) {
        if !reads(expr, self.name) {
            return;
        }
        match expr {
            Expr::Column(_) => return self.push(Step::Distinct),
            // The NULLs are a run of their own in any case.
            Expr::IsNull(operand) | Expr::IsNotNull(operand)
                if matches!(**operand, Expr::Column(_)) =>
            {
                return;
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right })
                if is_comparison(*op)
                    && (self.compare(left, [&**right]) || self.compare(right, [&**left])) =>
            {
                return;
            }
            Expr::InList(list) if self.compare(&list.expr, &list.list) => return,
            Expr::Case(case) => {
                let whens = case.when_then_expr.iter().map(|(when, _)| &**when);
                if case.expr.as_ref().is_some_and(|operand| self.compare(operand, whens)) {
                    let results = case.when_then_expr.iter().map(|(_, then)| then);
                    return results.chain(&case.else_expr).for_each(|result| self.visit(result));
                }
            }
            _ => {}
        }
        // Bisection compares values of at most 16 bytes.
        let width = self
            .evaluator
            .type_of(expr)
            .and_then(|data_type| plain_type(&data_type).primitive_width());
        match monotone_pieces(expr, self.evaluator)
            .filter(|_| width.is_some_and(|bytes| bytes <= 16))
        {
            Some(steps) => {
                for step in steps {
                    self.push(step);
                }
                self.push(Step::Value(expr.clone()));
            }
            None => operands(expr).into_iter().for_each(|operand| self.visit(operand)),
        }
    }

    /// Adds the steps for comparing `operand` with each of `others`, and returns whether it could.
    /// It can only if the operand is monotone, and the others are all literals of the operand's
    /// type.
    fn compare<'e>(&mut self, operand: &Expr, others: impl IntoIterator<Item = &'e Expr>) -> bool {
        let Some(data_type) = self.evaluator.type_of(operand) else { return false };
        let data_type = plain_type(&data_type);
        let mut constants = Vec::new();
        for other in others {
            match other.as_literal().map(|value| plain_value(value, data_type)) {
                Some(Some(value)) if value.is_null() => {}
                Some(Some(value)) => constants.push(value),
                _ => return false,
            }
        }
        let Some(steps) = monotone_pieces(operand, self.evaluator) else { return false };
        for step in steps.into_iter().chain([Step::AmongConstants(operand.clone(), constants)]) {
            self.push(step);
        }
        true
    }

    /// Adds a step, unless it is there already. All the constants of one operand share a step.
    fn push(&mut self, step: Step) {
        for known in &mut self.steps {
            match (known, &step) {
                (Step::AmongConstants(operand, constants), Step::AmongConstants(same, more))
                    if operand == same =>
                {
                    return constants.extend_from_slice(more);
                }
                (known, step) if known == step => return,
                _ => {}
            }
        }
        self.steps.push(step);
    }
}

/// A constant without its encoding, if it then has the type `wanted`.
fn plain_value(value: &ScalarValue, wanted: &DataType) -> Option<ScalarValue> {
    match value {
        ScalarValue::Dictionary(_, value) => plain_value(value, wanted),
        value => (value.data_type() == *wanted).then(|| value.clone()),
    }
}
