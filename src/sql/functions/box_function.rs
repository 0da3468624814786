//! The `box_` functions, which look up one box or a pair of boxes for each row, in the index that they
//! name.
//!
//! A scalar function is evaluated with no session at hand, and cannot await. So a call finds its
//! index's table earlier, when the optimizer simplifies it, and keeps that in a [`Binding`]. If the
//! index may be stale, the rule [`RefreshIndexes`](crate::sql::rules::RefreshIndexes) has it rebuilt
//! before the call is evaluated.
//!
//! A call on an index in shards would load the shards again for each batch of rows. So wherever it can,
//! the rule [`GatherShardCalls`](crate::sql::rules::GatherShardCalls) takes such a call out, and has it
//! answered for all of its rows at once.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::SystemTime;

use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::{
    ColumnarValue, Documentation, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};

use super::arguments::{Constants, Family, literal, string_literal};
use super::box_bounds::{are_constant, coerce_boxes};
use crate::columns::TextForm;
use crate::lookup::Definition;
use crate::measure::Statistic;
use crate::runtime::CancelToken;
use crate::sql::catalog::Catalog;
use crate::storage::RowLookups;
use crate::table::{EntropyOptions, IndexedTable, TableIndex};

/// One of the `box_` functions, whose arguments are an index's name, the family's constants, and a
/// lower and an upper bound for each coordinate. `box_divergence` takes those bounds twice.
#[derive(Clone, Debug)]
pub(in crate::sql) struct BoxFunction {
    name: String,
    family: Family,
    signature: Signature,
    documentation: Documentation,
    catalog: Catalog,
    /// It is `None` in the function that is registered, and set in the copy that a planned call has.
    binding: Option<Binding>,
}

/// What a statement found out about the index of a call. With it, a plan can outlive its session.
#[derive(Clone, Debug)]
struct Binding {
    table: IndexedTable,
    /// When the statement started, which tells one statement from the next. `PREPARE` has no start.
    statement_start: Option<SystemTime>,
    /// Whether the quick check of the table failed to show that the index needs no rebuild.
    may_be_stale: bool,
}

impl BoxFunction {
    pub(in crate::sql) fn new(family: Family, catalog: Catalog) -> Self {
        let name = family.name("box_{}");
        let (bounds, of) = match family {
            Family::Divergence => ("p_lo, p_hi, ..., q_lo, q_hi, ...", "an index's color"),
            Family::Diversity { .. } => ("x_lo, x_hi, ...", "an index's color in each row's box"),
        };
        let documentation =
            family.documentation(&format!("{name}(index, {}{bounds})", family.usage()), of);
        // If it were not volatile, a prepared statement would keep the answer from before a write.
        Self {
            name,
            family,
            documentation,
            signature: Signature::user_defined(Volatility::Volatile),
            catalog,
            binding: None,
        }
    }

    /// What equality and hashing go by. It includes the binding, so that DataFusion does not take a
    /// call that has been bound for the one that it replaces.
    fn identity(&self) -> impl Eq + Hash + use<> {
        let binding = self.binding.as_ref();
        (self.family, binding.map(|binding| (binding.table.identity(), binding.statement_start)))
    }

    /// The table whose index has to be brought up to date before this call is evaluated, if any.
    pub(in crate::sql) fn table_to_refresh(&self) -> Option<&IndexedTable> {
        self.binding.as_ref().filter(|binding| binding.may_be_stale).map(|binding| &binding.table)
    }

    /// The index `name`, and its table. A call that a statement has planned keeps its table, even if
    /// `CREATE OR REPLACE TABLE` has since taken that out of the catalog.
    fn find_index(&self, name: &str) -> Result<(IndexedTable, TableIndex)> {
        if let Some(Binding { table, statement_start: Some(_), .. }) = &self.binding
            && let Some(index) = table.index(name)
        {
            return Ok((table.clone(), index));
        }
        self.catalog.index(name).map(|found| (found.table, found.index))
    }

    /// The table and the index of a planned call, if that is in shards and the call's constants are literals.
    pub(in crate::sql) fn index_in_shards(
        &self,
        args: &[Expr],
    ) -> Option<(IndexedTable, Arc<Definition>)> {
        let table = &self.binding.as_ref()?.table;
        let index = table.index(string_literal(args.first()?)?)?.definition;
        let constants = args.get(1..=self.family.constant_count())?;
        (index.spec.shards.is_some() && are_literals(constants)).then(|| (table.clone(), index))
    }

    /// Finds the index that a call's arguments name, and checks the others.
    fn read_call<'a>(&self, args: &'a [ColumnarValue]) -> Result<Call<'a>> {
        let constant = |at: usize| match args.get(at) {
            Some(ColumnarValue::Scalar(value)) => Some(value),
            _ => None,
        };
        let name = constant(0)
            .and_then(|name| name.try_as_str()?)
            .ok_or_else(|| self.missing_index_name())?;
        let (table, index) = self.find_index(name)?;
        self.check_argument_count(&index.definition, args.len())?;
        let constants = self.family.read_constants(&self.name, |at| constant(1 + at).cloned())?;
        Ok(Call { table, index, constants, bounds: &args[1 + self.family.constant_count()..] })
    }

    /// Adds a call with these arguments to `lookups`. Its index must be in shards.
    pub(in crate::sql) fn add_to(
        &self,
        args: &[ColumnarValue],
        lookups: &mut RowLookups,
    ) -> Result<()> {
        let call = self.read_call(args)?;
        let definition = &call.index.definition;
        let shards = call.index.shards()?;
        // Bounds may be written as text in the form that the shards' extremes have. Each shard then has
        // to check that all of its values have that form.
        let mut text_axes = Vec::new();
        let sides = call.sides(lookups.rows(), |axis| {
            shards.text_form(axis).inspect(|_| text_axes.push(axis))
        })?;
        let queries = lookups.queries_for(definition, Arc::clone(shards));
        text_axes.into_iter().for_each(|axis| queries.require_text_form(definition, axis));
        queries.add_statistic(definition, call.constants.statistic, &sides)
    }

    /// Checks that a call with this many arguments has two bounds for each coordinate of each box.
    fn check_argument_count(&self, definition: &Definition, arguments: usize) -> Result<()> {
        let boxes: &[&str] = if self.family == Family::Divergence { &["p_", "q_"] } else { &[""] };
        let bound_count = 2 * definition.coordinates.len() * boxes.len();
        if arguments == 1 + self.family.constant_count() + bound_count {
            return Ok(());
        }
        let bounds: Vec<_> = boxes.iter().map(|prefix| definition.bounds_usage(prefix)).collect();
        let function = self.name();
        let index = definition.name();
        plan_err!(
            "{function} has the wrong number of arguments for index \"{index}\": write {function}('{index}', {}{}){}",
            self.family.usage(),
            bounds.join(", "),
            self.family.usage_note()
        )
    }

    /// The error for a call whose first argument is not a constant string.
    fn missing_index_name(&self) -> DataFusionError {
        let function = self.name();
        let constants = self.family.usage();
        plan_datafusion_err!(
            "{function} takes the name of an index first, as a constant string: write {function}('index', {constants}lo, hi, ...)"
        )
    }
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
            _ => Err(self.missing_index_name()),
        }
    }

    /// Binds the call to its index each time a statement is planned, and reports mistakes before any
    /// row is read.
    fn simplify(&self, args: Vec<Expr>, context: &SimplifyContext) -> Result<ExprSimplifyResult> {
        let Some(name) = args.first().and_then(string_literal) else {
            return Ok(ExprSimplifyResult::Original(args));
        };
        let (table, index) = self.find_index(name)?;
        self.check_argument_count(&index.definition, args.len())?;
        if are_literals(&args[1..][..self.family.constant_count()]) {
            self.family.read_constants(&self.name, |at| literal(&args[1 + at]).cloned())?;
        }
        // A statement is simplified several times, but should look at the table's files only once.
        let statement_start = context.query_execution_start_time().map(SystemTime::from);
        if self.binding.as_ref().is_some_and(|binding| binding.statement_start == statement_start) {
            return Ok(ExprSimplifyResult::Original(args));
        }
        let may_be_stale = statement_start.is_some()
            && !index.is_surely_ready(&**table.source(), context.config_options());
        let bound = Self {
            binding: Some(Binding { table, statement_start, may_be_stale }),
            ..self.clone()
        };
        Ok(ExprSimplifyResult::Simplified(ScalarUDF::from(bound).call(args)))
    }

    fn invoke_with_args(
        &self,
        ScalarFunctionArgs { args, number_rows, config_options, .. }: ScalarFunctionArgs,
    ) -> Result<ColumnarValue> {
        let call = self.read_call(&args)?;
        // DataFusion cannot cancel a scalar function, but gives it only a batch at a time.
        let cancel = &CancelToken::default();
        if call.index.definition.spec.shards.is_some() {
            let mut lookups = RowLookups::new(number_rows);
            self.add_to(&args, &mut lookups)?;
            return Ok(lookups.answer_one(&config_options, cancel)?.into());
        }

        let whole = call.index.whole()?;
        let sides = call.sides(number_rows, |axis| whole.text_form(axis))?;
        let Call { table, mut index, constants, bounds } = call;
        let definition = Arc::clone(&index.definition);
        let name = definition.name();
        // These boxes alone may lose more time to pending changes than a merge would take. If so, the
        // changes are merged first, and the new index answers.
        for boxes in &sides {
            if index.whole()?.is_merge_due_for(boxes)? {
                table.merge_now_if_due(name, &config_options, cancel);
                index = table
                    .index(name)
                    .filter(|now| now.as_planned(&index.definition).is_ok())
                    .unwrap_or(index);
            }
        }

        let whole = index.whole()?;
        let answers = match constants.statistic {
            Statistic::Diversity(diversity) => {
                let options = EntropyOptions::of(&config_options);
                let guarantee = constants.tolerance.map(|tolerance| options.guarantee(tolerance));
                whole.diversities(diversity, guarantee, &sides[0], cancel)?
            }
            Statistic::Divergence(method) => {
                whole.divergences(method, [&sides[0], &sides[1]], cancel)?
            }
        };
        let answers: ArrayRef = Arc::new(Float64Array::from(answers));
        Ok(if are_constant(bounds) {
            ScalarValue::try_from_array(&answers, 0)?.into()
        } else {
            answers.into()
        })
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(&self.documentation)
    }
}

fn are_literals(exprs: &[Expr]) -> bool {
    exprs.iter().all(|expr| literal(expr).is_some())
}

/// The arguments of one call, as it is evaluated.
struct Call<'a> {
    table: IndexedTable,
    index: TableIndex,
    constants: Constants,
    bounds: &'a [ColumnarValue],
}

impl Call<'_> {
    /// The bounds of the boxes of `rows` rows. There is one set of boxes, or for a divergence one for
    /// each side. `text_form` is as for [`coerce_boxes`].
    fn sides(
        &self,
        rows: usize,
        mut text_form: impl FnMut(usize) -> Option<TextForm>,
    ) -> Result<Vec<Vec<[ArrayRef; 2]>>> {
        let definition = &self.index.definition;
        let sides = self.bounds.chunks(2 * definition.coordinates.len());
        sides.map(|side| coerce_boxes(definition, &mut text_form, side, rows)).collect()
    }
}
