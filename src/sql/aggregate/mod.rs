//! `entropy`, `shannon_entropy` and `renyi_entropy`, as they run on any table.

mod distinct;
mod grouped;
mod ledger;
mod rows;
mod single;
mod window;

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDFImpl, ColumnarValue, Documentation, GroupsAccumulator, ReversedUDAF,
    Signature, Volatility,
};

use self::distinct::EntropyDistinctAccumulator;
use self::grouped::EntropyGroupsAccumulator;
use self::rows::Reader;
use self::single::EntropyAccumulator;
use self::window::EntropyWindowAccumulator;
use super::arguments::{describe, order_from, varying_order};
use crate::measure::{Mass, Order};
use crate::table::{Palette, check_weight_type, plain_type};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Spelling {
    Entropy,
    Shannon,
    Renyi,
}

/// The arguments of a call, by role.
pub(super) struct Arguments<'a, T> {
    pub(super) alpha: Option<&'a T>,
    pub(super) color: &'a T,
    pub(super) weight: Option<&'a T>,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Entropy {
    spelling: Spelling,
    signature: Signature,
    /// The index to prefer, where this call stands for a `range_` function.
    pub(super) index: Option<String>,
}

impl Entropy {
    pub(super) fn new(spelling: Spelling, index: Option<String>) -> Self {
        // No coercion: a color keeps its type, and a bad weight is reported under its own name.
        Self { spelling, signature: Signature::user_defined(Volatility::Immutable), index }
    }

    pub(super) fn arguments<'a, T>(&self, arguments: &'a [T]) -> Result<Arguments<'a, T>> {
        match (self.spelling, arguments) {
            (Spelling::Entropy | Spelling::Shannon, [color]) => {
                Ok(Arguments { alpha: None, color, weight: None })
            }
            (Spelling::Shannon, [color, weight]) => {
                Ok(Arguments { alpha: None, color, weight: Some(weight) })
            }
            (Spelling::Renyi, [alpha, color, weight @ ..]) if weight.len() <= 1 => {
                Ok(Arguments { alpha: Some(alpha), color, weight: weight.first() })
            }
            (Spelling::Entropy, _) => plan_err!(
                "entropy takes one argument: write shannon_entropy(color, weight) for weights, or entropy(struct(a, b)) for joint entropy"
            ),
            (Spelling::Shannon, _) => {
                plan_err!("write shannon_entropy(color) or shannon_entropy(color, weight)")
            }
            (Spelling::Renyi, _) => plan_err!(
                "write renyi_entropy(alpha, color) or renyi_entropy(alpha, color, weight)"
            ),
        }
    }

    fn prepare(&self, args: &AccumulatorArgs) -> Result<(Order, Reader, Palette)> {
        let fields = self.arguments(args.expr_fields)?;
        let order = match self.arguments(args.exprs)?.alpha {
            None => Order::SHANNON,
            // Only a constant has a value when there are no columns.
            Some(alpha) => match alpha.evaluate(&RecordBatch::new_empty(Arc::new(Schema::empty())))
            {
                Ok(ColumnarValue::Scalar(alpha)) => order_from(&alpha)?,
                _ => return Err(varying_order(self.name())),
            },
        };
        let reader = Reader::new(
            usize::from(fields.alpha.is_some()),
            fields.weight.map(|field| field.name().clone()),
        );
        Ok((order, reader, Palette::new(fields.color.data_type())?))
    }
}

impl AggregateUDFImpl for Entropy {
    fn name(&self) -> &str {
        match self.spelling {
            Spelling::Entropy => "entropy",
            Spelling::Shannon => "shannon_entropy",
            Spelling::Renyi => "renyi_entropy",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        Ok(types.to_vec())
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Float64)
    }

    fn return_field(&self, fields: &[FieldRef]) -> Result<FieldRef> {
        if let Some(weight) = self.arguments(fields)?.weight {
            check_weight_type(weight.name(), weight.data_type())?;
        }
        Ok(Arc::new(Field::new(self.name(), DataType::Float64, true)))
    }

    /// A list of colors, and a list of their amounts.
    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let color = plain_type(self.arguments(args.input_fields)?.color.data_type()).clone();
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
        let (order, reader, palette) = self.prepare(&args)?;
        Ok(match (args.is_distinct, reader.is_weighted()) {
            (true, _) => Box::new(EntropyDistinctAccumulator::new(order, reader, palette)),
            (false, true) => Box::new(EntropyAccumulator::<Mass>::new(order, reader, palette)),
            (false, false) => Box::new(EntropyAccumulator::<f64>::new(order, reader, palette)),
        })
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if args.is_distinct {
            return self.accumulator(args);
        }
        let (order, reader, palette) = self.prepare(&args)?;
        Ok(Box::new(EntropyWindowAccumulator::new(order, reader, palette)))
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        !args.is_distinct
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        let (order, reader, palette) = self.prepare(&args)?;
        Ok(if reader.is_weighted() {
            Box::new(EntropyGroupsAccumulator::<Mass>::new(order, reader, palette))
        } else {
            Box::new(EntropyGroupsAccumulator::<f64>::new(order, reader, palette))
        })
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }

    fn documentation(&self) -> Option<&Documentation> {
        static DOCS: LazyLock<[Documentation; 3]> = LazyLock::new(|| {
            [
                describe("entropy(color)", "Shannon entropy of a column's values, in bits."),
                describe(
                    "shannon_entropy(color [, weight])",
                    "Shannon entropy in bits, with rows weighted.",
                ),
                describe(
                    "renyi_entropy(alpha, color [, weight])",
                    "Rényi entropy of order alpha, in bits.",
                ),
            ]
        });
        Some(&DOCS[self.spelling as usize])
    }
}
