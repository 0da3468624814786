//! The `box_` functions: one lookup per row.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::SystemTime;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, exec_datafusion_err, plan_datafusion_err, plan_err};
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::{
    ColumnarValue, Documentation, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};

use super::arguments::{Family, literal, text};
use super::catalog::Catalog;
use crate::table::EntropyOptions;
use crate::table::{Definition, Index, IndexedTable, common_type};

#[derive(Clone, Debug)]
pub(super) struct BoxFunction {
    name: String,
    family: Family,
    signature: Signature,
    documentation: Documentation,
    catalog: Catalog,
    /// The index's table, once a plan has named it. The plan can then outlive its session.
    table: Option<IndexedTable>,
    /// The start of the statement for which the index was brought up to date.
    checked: Option<SystemTime>,
}

impl BoxFunction {
    pub(super) fn new(family: Family, catalog: Catalog) -> Self {
        let name = family.name("box_{}");
        let documentation = family.describe(
            &format!("{name}(index, {}x_lo, x_hi, ...)", family.usage()),
            "an index's color in each row's box",
        );
        // Volatile, or a prepared statement would keep the answer from before a write.
        Self {
            name,
            family,
            documentation,
            signature: Signature::user_defined(Volatility::Volatile),
            catalog,
            table: None,
            checked: None,
        }
    }

    fn identity(&self) -> (Family, Option<usize>, Option<SystemTime>) {
        (self.family, self.table.as_ref().map(IndexedTable::identity), self.checked)
    }

    fn check_bounds(&self, definition: &Definition, arguments: usize) -> Result<()> {
        if arguments == 1 + self.family.len() + 2 * definition.coordinates.len() {
            return Ok(());
        }
        let (function, index) = (self.name(), definition.name());
        plan_err!(
            "{function} has the wrong number of arguments for index \"{index}\": write {function}('{index}', {}{})",
            self.family.usage(),
            definition.bounds_usage()
        )
    }

    fn unnamed(&self) -> datafusion::common::DataFusionError {
        let (function, order) = (self.name(), self.family.usage());
        plan_datafusion_err!(
            "{function} takes the name of an index first, as a constant string: write {function}('index', {order}lo, hi, ...)"
        )
    }
}

#[cfg(feature = "cluster")]
pub(crate) fn is_box_function(function: &ScalarUDF) -> bool {
    function.inner().is::<BoxFunction>()
}

impl PartialEq for BoxFunction {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for BoxFunction {}

impl Hash for BoxFunction {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

impl ScalarUDFImpl for BoxFunction {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        Ok(types.to_vec())
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        match types.first() {
            Some(name) if name.is_string() || name.is_null() => Ok(DataType::Float64),
            _ => Err(self.unnamed()),
        }
    }

    /// Finds the index each time a statement is planned, and reports mistakes before any row is read.
    fn simplify(&self, args: Vec<Expr>, context: &SimplifyContext) -> Result<ExprSimplifyResult> {
        let Some(name) = args.first().and_then(text) else {
            return Ok(ExprSimplifyResult::Original(args));
        };
        let found = self.catalog.index(name)?;
        self.check_bounds(&found.index.definition, args.len())?;
        if args[1..][..self.family.len()].iter().all(|constant| literal(constant).is_some()) {
            self.family.read(&self.name, |at| literal(&args[1 + at]).cloned())?;
        }
        // `PREPARE` has no start time, and a statement is simplified several times.
        let checked = context.query_execution_start_time().map(SystemTime::from);
        if checked.is_some() && checked != self.checked {
            found.table.refresh_blocking(name, || self.catalog.state())?;
            found
                .table
                .index(name)
                .filter(|index| index.shards().is_ok())
                .as_ref()
                .map(Index::whole)
                .transpose()?;
        }
        let bound = Self { table: Some(found.table), checked, ..self.clone() };
        Ok(if bound == *self {
            ExprSimplifyResult::Original(args)
        } else {
            ExprSimplifyResult::Simplified(ScalarUDF::from(bound).call(args))
        })
    }

    fn invoke_with_args(
        &self,
        ScalarFunctionArgs { args, number_rows, config_options, .. }: ScalarFunctionArgs,
    ) -> Result<ColumnarValue> {
        let constant = |at: usize| match args.get(at) {
            Some(ColumnarValue::Scalar(value)) => Some(value),
            _ => None,
        };
        let name = constant(0).and_then(|name| name.try_as_str()?).ok_or_else(|| self.unnamed())?;
        let index = match self.table.as_ref().and_then(|table| table.index(name)) {
            Some(index) => index,
            None => self.catalog.index(name)?.index,
        };
        self.check_bounds(&index.definition, args.len())?;
        let constants = self.family.read(&self.name, |at| constant(1 + at).cloned())?;
        let query = EntropyOptions::of(&config_options).query(constants.order, constants.tolerance);

        let built = index.whole()?;
        let all_constant = (0..args.len()).all(|at| constant(at).is_some());
        let sides = args[1 + self.family.len()..].as_chunks().0.iter().enumerate().map(|(axis, [lo, hi])| {
            let (coordinate, lo_type, hi_type) = (&index.definition.coordinate_types[axis], lo.data_type(), hi.data_type());
            let common = common_type(coordinate, &lo_type, &hi_type).ok_or_else(|| {
                let column = &index.definition.spec.coordinates[axis];
                exec_datafusion_err!("bounds of type {lo_type} and {hi_type} do not fit coordinate \"{column}\": cast them to {coordinate}")
            })?;
            let side = |bound: &ColumnarValue| bound.cast_to(&common, None)?.into_array(if all_constant { 1 } else { number_rows });
            Ok([side(lo)?, side(hi)?])
        });
        let entropies: ArrayRef =
            Arc::new(built.entropies(&query, &sides.collect::<Result<Vec<_>>>()?)?);
        Ok(if all_constant {
            ScalarValue::try_from_array(&entropies, 0)?.into()
        } else {
            entropies.into()
        })
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(&self.documentation)
    }
}
