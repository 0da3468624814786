//! The entropies, the measures that follow from them, and `divergence`, as they run on any table.
//!
//! Each needs the *amount* of each color: its number of rows, or the sum of their weights. So every
//! accumulator numbers its colors with [`Slots`], and keeps amounts by those numbers.
//! [`EntropyFunction`] picks the accumulator for the way in which it is called:
//!
//! | Module | Use |
//! |---|---|
//! | [`single`] | One group, or a window that only grows |
//! | [`grouped`] | `GROUP BY`. It keeps its amounts in a [`row_log`] |
//! | [`window`] | A sliding window |
//! | [`distinct`] | Any call with `DISTINCT` |
//!
//! [`color_amounts`] has the form in which all of them take in rows, and pass on partial results.
//! [`reader`] brings a call's arguments into that form.

mod color_amounts;
mod distinct;
mod grouped;
mod reader;
mod row_log;
mod single;
mod slots;
mod window;

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::{Result, plan_err};
#[cfg(feature = "cluster")]
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr::AggregateFunctionParams;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDFImpl, ColumnarValue, Documentation, GroupsAccumulator, ReversedUDAF,
    Signature, Volatility, udaf_default_human_display,
};

use self::distinct::EntropyDistinctAccumulator;
use self::grouped::EntropyGroupsAccumulator;
use self::reader::ArgumentReader;
use self::single::EntropyAccumulator;
use self::slots::{Slots, sided_fields};
use self::window::EntropyWindowAccumulator;
use super::arguments::{Arguments, Family};
use crate::columns::{check_weight_type, fully_plain_type, plain_type};
use crate::measure::{Formula, Mass, Statistic};
use crate::query::Decline;

/// One of our aggregates: an entropy, a measure that follows from entropies, or `divergence`.
///
/// A scan is exact, so an `approx_` form checks its tolerance and then has no use for it. Only a
/// lookup that takes the aggregate's place does.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct EntropyFunction {
    name: String,
    pub(in crate::sql) family: Family,
    /// Whether a call may give a weight. It is false only for `entropy`, since engines disagree on what
    /// the second argument of that means.
    takes_weight: bool,
    signature: Signature,
    documentation: Documentation,
    /// The index to prefer, where this call stands for a `range_` function.
    pub(in crate::sql) preferred_index: Option<String>,
    /// Why this call is left to the scan of an indexed table, for `EXPLAIN` to show.
    pub(in crate::sql) scan_reason: Option<Decline>,
}

/// What every kind of accumulator is made from.
struct AccumulatorParts {
    statistic: Statistic,
    reader: ArgumentReader,
    slots: Slots,
}

impl EntropyFunction {
    pub(in crate::sql) fn new(family: Family, preferred_index: Option<String>) -> Self {
        let name = family.aggregate_name();
        let documentation = family.documentation(
            &format!("{name}({} [, weight])", family.aggregate_usage()),
            "a column's values",
        );
        // Nothing is coerced, so a color keeps its type, and a bad weight is reported by its own name.
        Self {
            name,
            family,
            takes_weight: true,
            signature: Signature::user_defined(Volatility::Immutable),
            documentation,
            preferred_index,
            scan_reason: None,
        }
    }

    pub(in crate::sql) fn with_scan_reason(self, scan_reason: Option<Decline>) -> Self {
        Self { scan_reason, ..self }
    }

    /// The function named `entropy`, which is `shannon_entropy` with no weight.
    pub(in crate::sql) fn plain() -> Self {
        let family = Family::exact(Formula::SHANNON);
        let documentation = family.documentation("entropy(color)", "a column's values");
        Self {
            name: "entropy".to_owned(),
            takes_weight: false,
            documentation,
            ..Self::new(family, None)
        }
    }

    /// Splits a call's arguments by role, or says how to call the function if their number is wrong.
    pub(in crate::sql) fn arguments<'a, T>(&self, arguments: &'a [T]) -> Result<Arguments<'a, T>> {
        if !self.takes_weight && arguments.len() != 1 {
            return plan_err!(
                "entropy takes one argument: write shannon_entropy(color, weight) for weights, or entropy(struct(a, b)) for joint entropy"
            );
        }
        self.family.split(&self.name, arguments)
    }

    /// Checks a call's constants, and makes the parts of its accumulator.
    fn accumulator_parts(&self, args: &AccumulatorArgs) -> Result<AccumulatorParts> {
        let fields = self.arguments(args.expr_fields)?;
        let constant = |at: usize| {
            // Only a constant has a value when there are no columns.
            let no_columns = RecordBatch::new_empty(Arc::new(Schema::empty()));
            match args.exprs[at].evaluate(&no_columns) {
                Ok(ColumnarValue::Scalar(value)) => Some(value),
                _ => None,
            }
        };
        let weight_name = fields.weight.map(|field| field.name().clone());
        let statistic = self.family.read_constants(&self.name, constant)?.statistic;
        Ok(AccumulatorParts {
            statistic,
            reader: ArgumentReader::new(self.family, weight_name),
            slots: Slots::new(statistic, fields.color.data_type())?,
        })
    }
}

/// Whether values of a type can say which rows are on a side.
fn is_condition(data_type: &DataType) -> bool {
    matches!(plain_type(data_type), DataType::Boolean | DataType::Null)
}

/// Takes the preferred index and the reason for a scan off a call to an entropy aggregate. That leaves
/// the call as a session with no indexes would write it, which is how executors decode it. Any other
/// expression is returned as it is.
#[cfg(feature = "cluster")]
pub(crate) fn without_index_notes(mut expr: Expr) -> Expr {
    if let Expr::AggregateFunction(call) = &mut expr
        && let Some(entropy) = call.func.inner().downcast_ref::<EntropyFunction>()
    {
        call.func = Arc::new(
            EntropyFunction { preferred_index: None, scan_reason: None, ..entropy.clone() }.into(),
        );
    }
    expr
}

impl AggregateUDFImpl for EntropyFunction {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    /// Only the two conditions of a divergence are coerced. Each may be an untyped NULL or an encoded
    /// column, and becomes a plain Boolean.
    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        let mut coerced = types.to_vec();
        if let Ok(Arguments { constants, sides: Some(_), .. }) = self.arguments(types) {
            let sides = &mut coerced[constants.len() + 1..][..2];
            sides
                .iter_mut()
                .filter(|side| is_condition(side))
                .for_each(|side| *side = DataType::Boolean);
        }
        Ok(coerced)
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Float64)
    }

    fn return_field(&self, fields: &[FieldRef]) -> Result<FieldRef> {
        let Arguments { sides, weight, .. } = self.arguments(fields)?;
        if let Some(side) = sides.into_iter().flatten().find(|side| !is_condition(side.data_type()))
        {
            return plan_err!(
                "\"{}\" is {}, but each side of a divergence must be a condition: write divergence(method, color, in_p, in_q), \
                 as in divergence('psi', color, year = 2025, year = 2024)",
                side.name(),
                side.data_type()
            );
        }
        if let Some(weight) = weight {
            check_weight_type(weight)?;
        }
        Ok(Arc::new(Field::new(self.name(), DataType::Float64, true)))
    }

    /// A partial result is a list of colors, and a list of their amounts.
    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let Arguments { color, sides, .. } = self.arguments(args.input_fields)?;
        let mut color = fully_plain_type(color.data_type());
        if sides.is_some() {
            color = DataType::Struct(sided_fields(&color));
        }
        let list = |(part, item)| {
            Field::new_large_list(
                format_state_name(args.name, part),
                Field::new_list_field(item, true),
                true,
            )
        };
        Ok([("colors", color), ("amounts", DataType::Float64)].map(list).map(Arc::new).into())
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let AccumulatorParts { statistic, reader, slots } = self.accumulator_parts(&args)?;
        Ok(match (args.is_distinct, reader.is_weighted()) {
            (true, _) => Box::new(EntropyDistinctAccumulator::new(statistic, reader, slots)),
            (false, true) => Box::new(EntropyAccumulator::<Mass>::new(statistic, reader, slots)),
            (false, false) => Box::new(EntropyAccumulator::<f64>::new(statistic, reader, slots)),
        })
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if args.is_distinct {
            return self.accumulator(args);
        }
        let AccumulatorParts { statistic, reader, slots } = self.accumulator_parts(&args)?;
        Ok(Box::new(EntropyWindowAccumulator::new(statistic, reader, slots)))
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        !args.is_distinct
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        let AccumulatorParts { statistic, reader, slots } = self.accumulator_parts(&args)?;
        Ok(if reader.is_weighted() {
            Box::new(EntropyGroupsAccumulator::<Mass>::new(statistic, reader, slots))
        } else {
            Box::new(EntropyGroupsAccumulator::<f64>::new(statistic, reader, slots))
        })
    }

    fn human_display(&self, params: &AggregateFunctionParams) -> Result<String> {
        let call = udaf_default_human_display(self, params)?;
        Ok(match &self.scan_reason {
            Some(reason) => format!("{call} [scanned: {reason}]"),
            None => call,
        })
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(&self.documentation)
    }
}
