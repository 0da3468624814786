//! The rule that spells out `range_` functions.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, Result, plan_datafusion_err, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::provider_as_source;
use datafusion::functions::core::r#struct;
use datafusion::logical_expr::expr::WindowFunctionDefinition;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::type_coercion::binary::comparison_coercion;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Aggregate, AggregateUDF, AggregateUDFImpl, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder,
};
use datafusion::optimizer::analyzer::type_coercion::TypeCoercionRewriter;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::RangeFunction;
use super::lineage::{Lineage, lineages};
use crate::sql::aggregate::{Entropy, Spelling};
use crate::sql::arguments::{Family, text, varying_order};
use crate::sql::catalog::{CREATE_SYNTAX, Catalog};
use crate::table::Definition;

/// With an index on `t (x) INCLUDE (c)`, turns
///
/// ```text
/// Aggregate: range_shannon(1, 5)
/// ```
///
/// into
///
/// ```text
/// Aggregate: shannon_entropy(t.c) FILTER (WHERE t.x BETWEEN 1 AND 5) AS range_shannon(1, 5)
/// ```
///
/// It must be the first optimizer rule: `PREPARE` skips the analyzer, and later rules drop the
/// columns that nothing names yet.
#[derive(Debug)]
pub(in crate::sql) struct ExpandRanges(pub(in crate::sql) Catalog);

impl OptimizerRule for ExpandRanges {
    fn name(&self) -> &'static str {
        "expand_entropy_ranges"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let (calls, input) = match &plan {
            LogicalPlan::Aggregate(aggregate) => (&aggregate.aggr_expr, &aggregate.input),
            LogicalPlan::Window(window) => (&window.window_expr, &window.input),
            _ => return Ok(Transformed::no(plan)),
        };
        if !calls.iter().any(|call| range_call(call).is_some()) {
            return Ok(Transformed::no(plan));
        }
        let input = Arc::clone(input);
        let expanded = match (&plan, &*input) {
            (LogicalPlan::Aggregate(aggregate), LogicalPlan::EmptyRelation(empty))
                if empty.produce_one_row && aggregate.group_expr.is_empty() =>
            {
                self.without_from(aggregate, &config.options())?
            }
            _ => {
                let names = NamePreserver::new(&plan);
                let expand = |call: Expr| {
                    let name = names.save(&call);
                    Ok(Transformed::yes(name.restore(self.expand(
                        call,
                        &input,
                        &config.options(),
                    )?)))
                };
                plan.map_expressions(expand)?.data
            }
        };
        Ok(Transformed::yes(expanded))
    }
}

fn range_call(expr: &Expr) -> Option<(&RangeFunction, &[Expr])> {
    match expr {
        Expr::Alias(alias) => range_call(&alias.expr),
        Expr::AggregateFunction(call) => {
            Some((call.func.inner().downcast_ref()?, &call.params.args))
        }
        Expr::WindowFunction(call) => match &call.fun {
            WindowFunctionDefinition::AggregateUDF(function) => {
                Some((function.inner().downcast_ref()?, &call.params.args))
            }
            WindowFunctionDefinition::WindowUDF(_) => None,
        },
        _ => None,
    }
}

impl ExpandRanges {
    /// With no `FROM`, each call reads the table of the one index that fits it.
    fn without_from(&self, aggregate: &Aggregate, options: &ConfigOptions) -> Result<LogicalPlan> {
        let mut joined = LogicalPlanBuilder::empty(true);
        for (at, expr) in aggregate.aggr_expr.iter().enumerate() {
            let input = match range_call(expr) {
                None => Arc::clone(&aggregate.input),
                Some((function, arguments)) => {
                    let indexes = self
                        .0
                        .indexes()
                        .into_iter()
                        .map(|found| (Arc::clone(&found.index.definition), found));
                    let (_, found) = Call::new(function, arguments)?
                        .choose(indexes.collect(), "this session")?;
                    Arc::new(
                        LogicalPlanBuilder::scan(
                            found.table_name,
                            provider_as_source(Arc::new(found.table)),
                            None,
                        )?
                        .build()?,
                    )
                }
            };
            let (qualifier, field) = aggregate.schema.qualified_field(at);
            let expr = self
                .expand(expr.clone(), &input, options)?
                .unalias()
                .alias_qualified(qualifier.cloned(), field.name());
            let part = LogicalPlan::Aggregate(Aggregate::try_new(input, Vec::new(), vec![expr])?);
            joined = if at == 0 { part.into() } else { joined.cross_join(part)? };
        }
        joined.build()
    }

    /// `expr`, spelled out over the columns of `input` if it is a `range_` call.
    fn expand(&self, expr: Expr, input: &LogicalPlan, options: &ConfigOptions) -> Result<Expr> {
        let Some((function, arguments)) = range_call(&expr) else { return Ok(expr) };
        let call = Call::new(function, arguments)?;
        let lineages = lineages(input);
        let mut indexes = Vec::new();
        for lineage in &lineages {
            if let Some(table) =
                self.0.table_of(&lineage.scan.table_name, &lineage.scan.source, options)
            {
                indexes.extend(
                    table.indexes().iter().map(|index| (Arc::clone(&index.definition), lineage)),
                );
            }
        }
        let (definition, lineage) = call.choose(indexes, "the FROM clause")?;
        let (arguments, within) = call.spell_out(&definition, lineage, input.schema())?;
        let spelling =
            if function.family == Family::Renyi { Spelling::Renyi } else { Spelling::Shannon };
        let function = Arc::new(AggregateUDF::from(Entropy::new(
            spelling,
            Some(definition.name().to_owned()),
        )));

        let filter = |own: Option<Box<Expr>>| {
            conjunction(own.map(|own| *own).into_iter().chain(within)).map(Box::new)
        };
        let mut expr = expr.unalias();
        match &mut expr {
            Expr::AggregateFunction(call) => {
                (call.func, call.params.args) = (function, arguments);
                call.params.filter = filter(call.params.filter.take());
            }
            Expr::WindowFunction(call) => {
                (call.fun, call.params.args) = (function.into(), arguments);
                call.params.filter = filter(call.params.filter.take());
            }
            _ => {}
        }
        Ok(expr)
    }
}

/// The arguments of a `range_` call, by role.
struct Call<'a> {
    function: &'a RangeFunction,
    index: Option<&'a str>,
    alpha: Option<&'a Expr>,
    bounds: &'a [Expr],
}

impl<'a> Call<'a> {
    /// Bounds come in pairs, so a leading string is an index's name when it is left over, or
    /// stands where an order should and is not one.
    fn new(function: &'a RangeFunction, arguments: &'a [Expr]) -> Result<Self> {
        let orders = function.family.order_arguments();
        let is_name = |text: &&str| {
            arguments.len() % 2 != orders || (orders == 1 && text.parse::<f64>().is_err())
        };
        let index = arguments.first().and_then(text).filter(is_name);
        let rest = &arguments[usize::from(index.is_some())..];
        let (alpha, bounds) = rest.split_at(orders.min(rest.len()));
        let varies =
            |expr: &Expr| expr.any_column_refs() || expr.contains_outer() || expr.is_volatile();
        let name = function.name();
        if bounds.iter().any(varies) {
            let (scalar, order) = (name.replace("range", "box"), function.family.order_usage());
            return plan_err!(
                "{name} takes constant bounds: for a box per row, write {scalar}('index', {order}lo, hi, ...)"
            );
        }
        if alpha.iter().any(varies) {
            return Err(varying_order(name));
        }
        Ok(Self { function, index, alpha: alpha.first(), bounds })
    }

    /// The one of `indexes`, which are those of `scope`, that fits this call.
    fn choose<T>(
        &self,
        indexes: Vec<(Arc<Definition>, T)>,
        scope: &str,
    ) -> Result<(Arc<Definition>, T)> {
        let name = self.function.name();
        let usage = |indexes: &[(Arc<Definition>, T)]| {
            let order = self.function.family.order_usage();
            let calls = indexes.iter().map(|(index, _)| {
                format!("{name}('{}', {order}{})", index.name(), index.bounds_usage())
            });
            calls.collect::<Vec<_>>().join(" or ")
        };
        if indexes.is_empty() {
            return plan_err!(
                "{name} needs an index, and {scope} has no indexed table: make one with {CREATE_SYNTAX}"
            );
        }
        let (named, others): (Vec<_>, Vec<_>) = indexes
            .into_iter()
            .partition(|(index, _)| self.index.is_none_or(|name| name == index.name()));
        if let (Some(index), []) = (self.index, &named[..]) {
            return plan_err!(
                "{scope} has no index \"{index}\", or {name} has the wrong number of bounds: write {}",
                usage(&others)
            );
        }
        let (mut fitting, others): (Vec<_>, Vec<_>) = named
            .into_iter()
            .partition(|(index, _)| 2 * index.coordinates.len() == self.bounds.len());
        match &fitting[..] {
            [_] => Ok(fitting.remove(0)),
            [] => plan_err!("{name} has the wrong number of bounds: write {}", usage(&others)),
            [(a, _), (b, _)] if Arc::ptr_eq(a, b) => {
                plan_err!(
                    "{scope} has the table of index \"{}\" twice: write shannon_entropy(color) FILTER (WHERE ...) to say which",
                    a.name()
                )
            }
            _ => plan_err!("several indexes fit {name}, so name one: write {}", usage(&fitting)),
        }
    }

    /// The arguments of the plain aggregate, and the conditions of its filter.
    fn spell_out(
        &self,
        index: &Definition,
        lineage: &Lineage,
        schema: &DFSchema,
    ) -> Result<(Vec<Expr>, Vec<Expr>)> {
        let column = |position: &usize| {
            let found: Option<&Column> = lineage.columns.get(position);
            found.cloned().map(Expr::Column).ok_or_else(|| {
                let table = lineage.scan.source.schema();
                let (name, column) = (self.function.name(), table.field(*position).name());
                plan_datafusion_err!("{name} needs column \"{column}\" of index \"{}\": select it in the view or subquery", index.name())
            })
        };
        let mut colors = index.color.iter().map(column).collect::<Result<Vec<_>>>()?;
        let color = if colors.len() == 1 { colors.remove(0) } else { r#struct().call(colors) };
        let weight = index.weight.as_ref().map(column).transpose()?;
        let sides = index.coordinates.iter().zip(self.bounds.as_chunks().0);
        let within = sides.map(|(position, [lo, hi])| between(column(position)?, lo, hi, schema));
        Ok((
            self.alpha.cloned().into_iter().chain([color]).chain(weight).collect(),
            within.collect::<Result<_>>()?,
        ))
    }
}

/// `column BETWEEN lo AND hi`, coerced as the analyzer would have. With placeholders it still will.
fn between(column: Expr, lo: &Expr, hi: &Expr, schema: &DFSchema) -> Result<Expr> {
    let column_type = column.get_type(schema)?;
    for bound in [lo, hi] {
        let bound_type = bound.get_type(schema)?;
        if comparison_coercion(&column_type, &bound_type).is_none() {
            return plan_err!(
                "a bound of type {bound_type} does not fit coordinate {column}: cast it to {column_type}"
            );
        }
    }
    let (between, has_placeholder) =
        column.between(lo.clone(), hi.clone()).infer_placeholder_types(schema)?;
    if has_placeholder {
        return Ok(between);
    }
    Ok(between.rewrite(&mut TypeCoercionRewriter::new(schema))?.data)
}
