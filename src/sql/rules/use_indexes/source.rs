//! Traces what an aggregate reads back to the columns of one indexed table.
//!
//! Between the scan and the aggregate, aliases may rename the columns, and DataFusion may move any
//! part of an expression into a projection. So each column on the way is *inlined*: it is replaced
//! by the expression that it stands for. The result has the form that [`crate::query`] takes, with
//! the table's own columns, and with those of the other side of a join as outer references.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchemaRef, NullEquality};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, Join, JoinType, LogicalPlan, TableScan, Volatility};

use crate::query::{Decline, cast_column};
use crate::table::IndexedTable;

/// Columns are not inlined into an expression if they would add more parts than this. Each
/// projection can double the number.
const MAX_PARTS: usize = 10_000;

/// The plan below an aggregate, where that is no more than an indexed table that is projected, renamed,
/// sorted, filtered, and joined at most once.
pub(super) struct Source<'a> {
    pub(super) table: IndexedTable,
    /// The other side of the join, if there is one.
    pub(super) joined: Option<&'a LogicalPlan>,
    /// Whether the join keeps the rows of the other side that match nothing.
    pub(super) is_outer_join: bool,
    /// The conditions that a row must meet to reach the aggregate. None is an `AND`.
    pub(super) predicates: Vec<Expr>,
    /// The columns of the plan.
    schema: DFSchemaRef,
    /// The expression that each of those columns stands for, or `None` if it cannot be inlined.
    columns: Vec<Option<Expr>>,
}

/// The table that a scan reads, if it has an index.
pub(super) fn indexed_table(scan: &TableScan) -> Option<IndexedTable> {
    let provider = source_as_provider(&scan.source).ok()?;
    provider.downcast_ref::<IndexedTable>().filter(|table| !table.indexes().is_empty()).cloned()
}

impl<'a> Source<'a> {
    /// Each way to read a plan as a source. There are two for a join of indexed tables, and none if the
    /// plan's rows do not come from an indexed table.
    pub(super) fn all_of(plan: &'a LogicalPlan) -> Vec<Result<Self, Decline>> {
        match plan {
            LogicalPlan::TableScan(scan) => {
                indexed_table(scan).map(|table| Self::of_scan(table, scan)).into_iter().collect()
            }
            LogicalPlan::Join(join) => {
                let sides = [(&join.right, false), (&join.left, true)].into_iter();
                let joined = sides.flat_map(|(side, is_left)| {
                    Self::all_of(side).into_iter().map(move |source| source?.join(join, is_left))
                });
                joined.collect()
            }
            // The rows of an aggregate are its own, and no longer the table's.
            LogicalPlan::Aggregate(_) => Vec::new(),
            other => {
                let sources = other.inputs().into_iter().flat_map(Self::all_of);
                sources.map(|source| source?.pass_through(other)).collect()
            }
        }
    }

    fn of_scan(table: IndexedTable, scan: &TableScan) -> Result<Self, Decline> {
        if scan.fetch.is_some() {
            return Err(limit_comes_first());
        }
        let column = |name: &str| Expr::Column(Column::new_unqualified(name));
        let fields = scan.projected_schema.fields();
        let mut source = Self {
            table,
            joined: None,
            is_outer_join: false,
            predicates: Vec::new(),
            schema: Arc::clone(&scan.projected_schema),
            columns: fields.iter().map(|field| Some(column(field.name()))).collect(),
        };
        // A filter inside a scan may name any column of the table.
        for filter in &scan.filters {
            source.add_predicate(&inline_columns(filter, |name| Some(column(&name.name)))?);
        }
        Ok(source)
    }

    /// This source as it comes out of the node above it.
    fn pass_through(mut self, node: &LogicalPlan) -> Result<Self, Decline> {
        match node {
            LogicalPlan::Filter(_) if self.is_outer_join => {
                return Err(Decline::unfit("a WHERE tests the rows that an outer join adds"));
            }
            LogicalPlan::Filter(filter) => {
                self.add_predicate(&self.inline_columns(&filter.predicate)?)
            }
            LogicalPlan::Projection(projection) => {
                self.columns =
                    projection.expr.iter().map(|expr| self.inline_columns(expr).ok()).collect();
            }
            LogicalPlan::SubqueryAlias(_) => {}
            LogicalPlan::Sort(sort) if sort.fetch.is_none() => {}
            LogicalPlan::Sort(_) | LogicalPlan::Limit(_) => return Err(limit_comes_first()),
            _ => return Err(Decline::unfit("the rows go through more than filters and a join")),
        }
        self.schema = Arc::clone(node.schema());
        Ok(self)
    }

    /// This source as it comes out of a join, of which it is the left side or else the right.
    fn join(mut self, join: &'a Join, is_left: bool) -> Result<Self, Decline> {
        let other = if is_left { &join.right } else { &join.left };
        self.is_outer_join = match (join.join_type, is_left) {
            (JoinType::Inner, _) => false,
            (JoinType::Left, false) | (JoinType::Right, true) => true,
            (JoinType::Left | JoinType::Right | JoinType::Full, _) => {
                return Err(Decline::unfit(
                    "an outer join keeps the table's rows that match nothing",
                ));
            }
            _ => return Err(Decline::unfit("the rows are tested by IN or EXISTS with a subquery")),
        };
        if self.joined.replace(other).is_some() {
            return Err(Decline::unfit("the table is joined more than once"));
        }
        if join.null_equality == NullEquality::NullEqualsNull {
            return Err(Decline::unfit("the join matches NULL with NULL"));
        }
        if [&join.left, &join.right].iter().any(|side| has_outer_references(side))
            || join.filter.as_ref().is_some_and(Expr::contains_outer)
        {
            return Err(Decline::unfit("the join is inside a subquery that is asked for each row"));
        }

        let of_other = other.schema().iter().map(|(table, field)| {
            Some(Expr::OuterReferenceColumn(Arc::clone(field), Column::from((table, field))))
        });
        let own_columns = self.columns.len();
        let at = if is_left { own_columns } else { 0 };
        self.columns.splice(at..at, of_other);
        self.schema = Arc::clone(&join.schema);
        let equalities = join.on.iter().map(|(left, right)| left.clone().eq(right.clone()));
        for condition in equalities.chain(join.filter.clone()) {
            self.add_predicate(&self.inline_columns(&condition)?);
        }

        // Where nothing matches, an outer join makes every column of this side NULL. An expression such
        // as `coalesce(x, 0)` might not be NULL once it is inlined, so only columns and their casts are kept.
        if self.is_outer_join {
            let table = self.table.source().schema();
            let first = if is_left { 0 } else { self.columns.len() - own_columns };
            for column in &mut self.columns[first..][..own_columns] {
                column.take_if(|expr| cast_column(expr, &table).is_none());
            }
        }
        Ok(self)
    }

    fn add_predicate(&mut self, predicate: &Expr) {
        add_conjuncts(&mut self.predicates, predicate);
    }

    /// Rewrites an expression over this source's columns as one over the table's columns and the
    /// input.
    pub(super) fn inline_columns(&self, expr: &Expr) -> Result<Expr, Decline> {
        inline_columns(expr, |column| {
            self.columns.get(self.schema.maybe_index_of_column(column)?)?.clone()
        })
    }
}

/// Adds the parts of an `AND` that `predicates` lack. A filter that a scan applies inexactly stands both in
/// the scan and above it.
pub(super) fn add_conjuncts(predicates: &mut Vec<Expr>, predicate: &Expr) {
    for conjunct in split_conjunction(predicate) {
        if !predicates.contains(conjunct) {
            predicates.push(conjunct.clone());
        }
    }
}

/// An expression with no aliases, and with what `column` gives in the place of each column.
fn inline_columns(expr: &Expr, column: impl Fn(&Column) -> Option<Expr>) -> Result<Expr, Decline> {
    let mut is_known = true;
    let mut parts = 0;
    let written = expr.clone().transform_up(|part| {
        let written = match part {
            Expr::Alias(alias) => Some(*alias.expr),
            Expr::Column(ref name) => column(name).inspect(|written| parts += count_parts(written)),
            ref other if !is_same_for_the_same_row(other) => None,
            other => Some(other),
        };
        is_known &= written.is_some() && parts <= MAX_PARTS;
        Ok(Transformed::yes(written.filter(|_| is_known).unwrap_or_default()))
    })?;
    if is_known {
        return Ok(written.data);
    }
    Err(Decline::Unfit(format!(
        "{} does not follow from the table's columns alone",
        expr.human_display()
    )))
}

fn count_parts(expr: &Expr) -> usize {
    let mut parts = 0;
    // The closure returns no error, and so neither does the walk.
    let _ = expr.apply(|_| {
        parts += 1;
        Ok(TreeNodeRecursion::Continue)
    });
    parts
}

/// Whether one part of an expression gives the same value whenever its operands are the same.
fn is_same_for_the_same_row(part: &Expr) -> bool {
    match part {
        Expr::ScalarFunction(call) => call.func.signature().volatility != Volatility::Volatile,
        Expr::ScalarSubquery(subquery) => subquery.outer_ref_columns.is_empty(),
        Expr::Exists(_) | Expr::InSubquery(_) | Expr::SetComparison(_) | Expr::Placeholder(_) => {
            false
        }
        other => !other.is_volatile_node(),
    }
}

/// Whether any node of a plan reads a column of a query around it.
pub(super) fn has_outer_references(plan: &LogicalPlan) -> bool {
    plan.exists(|node| Ok(node.contains_outer_reference())).unwrap_or(true)
}

fn limit_comes_first() -> Decline {
    Decline::unfit("a LIMIT comes before the aggregate")
}
