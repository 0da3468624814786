//! `range_shannon` and `range_renyi`: short forms, which [`ExpandRanges`] spells out.

mod call;
mod expand;
mod lineage;

use std::sync::LazyLock;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{
    Accumulator, AggregateUDFImpl, Documentation, Signature, Volatility,
};

pub(super) use self::expand::ExpandRanges;
use super::arguments::{Family, describe};

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct RangeFunction {
    family: Family,
    signature: Signature,
}

impl RangeFunction {
    pub(super) fn new(family: Family) -> Self {
        Self { family, signature: Signature::user_defined(Volatility::Immutable) }
    }
}

impl AggregateUDFImpl for RangeFunction {
    fn name(&self) -> &str {
        match self.family {
            Family::Shannon => "range_shannon",
            Family::Renyi => "range_renyi",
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

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        plan_err!(
            "{} needs the optimizer: set datafusion.optimizer.max_passes to 1 or more",
            self.name()
        )
    }

    fn documentation(&self) -> Option<&Documentation> {
        static DOCS: LazyLock<[Documentation; 2]> = LazyLock::new(|| {
            [
                describe(
                    "range_shannon([index,] x_lo, x_hi, ...)",
                    "Shannon entropy of an index's color within a box.",
                ),
                describe(
                    "range_renyi([index,] alpha, x_lo, x_hi, ...)",
                    "Rényi entropy of an index's color within a box.",
                ),
            ]
        });
        Some(&DOCS[self.family as usize])
    }
}
