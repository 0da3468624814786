//! The `range_` functions, which are short for an entropy aggregate with a `FILTER`.
//!
//! A call names only the bounds of a box, and leaves the columns to an index. An aggregate cannot
//! read columns that are not among its arguments, so the rule
//! [`ExpandRanges`](crate::sql::rules::ExpandRanges) rewrites each call before it runs.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{
    Accumulator, AggregateUDFImpl, Documentation, Signature, Volatility,
};

use super::arguments::Family;

/// One of the four `range_` functions. It lets a call be planned, and cannot be evaluated.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct RangeFunction {
    name: String,
    pub(in crate::sql) family: Family,
    signature: Signature,
    documentation: Documentation,
}

impl RangeFunction {
    pub(in crate::sql) fn new(family: Family) -> Self {
        let name = family.name("range_{}");
        let documentation = family.documentation(
            &format!("{name}([index,] {}x_lo, x_hi, ...)", family.usage()),
            "an index's color in a box",
        );
        Self {
            name,
            family,
            signature: Signature::user_defined(Volatility::Immutable),
            documentation,
        }
    }
}

impl AggregateUDFImpl for RangeFunction {
    fn name(&self) -> &str {
        &self.name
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

    /// Always fails: a call gets this far only if no rule has rewritten it.
    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        plan_err!(
            "{} needs the optimizer: set datafusion.optimizer.max_passes to 1 or more",
            self.name()
        )
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(&self.documentation)
    }
}
