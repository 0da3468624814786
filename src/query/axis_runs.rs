//! The runs of one coordinate that a selection keeps, in the ranks of every part of an index.
//!
//! An index with changes has several parts, each with its own values and ranks. Each part is cut alone, and
//! then all are cut at the values where any was. So a run is the same range of values in every part.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, Float64Array, UInt32Array, new_null_array};
use datafusion::arrow::compute::{concat, filter_record_batch, partition, sort, take};
use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::Expr;

use super::decline::Decline;
use super::evaluator::Evaluator;
use super::exprs::{operands, reads};
use super::runs::RunFinder;
use super::steps::steps_of;
use super::zeros::{sign_is_unknown, tells_zeros_apart};
use crate::columns::{Axes, Coordinate};
use crate::index::Span;
use crate::lookup::Definition;

/// Some runs of one coordinate, in ascending order, with the NULLs last.
#[derive(Debug)]
pub(super) struct AxisRuns {
    /// For each part of the index, the ranks of each run. A run may be empty in some of the parts.
    pub(super) spans: Vec<Vec<Span>>,
    /// A value that stands for each run, or `None` if no expression reads this coordinate.
    pub(super) values: Option<ArrayRef>,
}

/// One coordinate of an index, and what a query asks of it.
pub(super) struct AxisQuery<'a> {
    pub(super) definition: &'a Definition,
    pub(super) axis: usize,
    /// Each part of the index, with the span of this coordinate that the selection's box has in it.
    pub(super) parts: Vec<(&'a Axes, Span)>,
    /// The tests that read this coordinate and no other.
    pub(super) own_tests: Vec<&'a Expr>,
    /// The expressions that may read other coordinates too: the keys, and the tests of several
    /// coordinates.
    pub(super) shared: &'a [&'a Expr],
    pub(super) options: &'a Arc<ConfigOptions>,
    /// The query is declined if the coordinate has more runs than this.
    pub(super) most_runs: usize,
}

impl AxisRuns {
    pub(super) fn len(&self) -> usize {
        self.spans[0].len()
    }

    /// Cuts a coordinate, keeps the runs that pass its own tests, and joins those that the other
    /// expressions cannot tell apart.
    pub(super) fn new(query: &AxisQuery) -> Result<Self, Decline> {
        let table = &query.definition.schema;
        let position = query.definition.coordinates[query.axis];
        let name = table.field(position).name();
        let exprs = query.own_tests.iter().chain(query.shared).copied();
        let exprs: Vec<&Expr> = exprs.filter(|expr| reads(expr, name)).collect();
        if exprs.is_empty() {
            let spans = query.parts.iter().map(|&(_, span)| vec![span]).collect();
            return Ok(Self { spans, values: None });
        }
        if query.has_zero()? {
            let coordinates = Evaluator::new(table, &query.definition.coordinates, query.options)?;
            if exprs.iter().any(|expr| tells_zeros_apart(expr, name, &coordinates)) {
                return Err(sign_is_unknown(name));
            }
        }

        let evaluator = Evaluator::new(table, &[position], query.options)?;
        let (spans, values) = query.cut(&exprs, name, &evaluator)?;
        let has_rows = |&run: &usize| spans.iter().any(|spans| !spans[run].is_empty());
        let mut kept: Vec<usize> = (0..values.len()).filter(has_rows).collect();
        let rows = evaluator.batch(&[take_runs(&values, &kept)?], kept.len())?;
        let passes = evaluator.passes(&query.own_tests, &rows)?;
        kept = passes.values().set_indices().map(|at| kept[at]).collect();

        // Neighboring runs can be joined if the shared expressions see no difference between them,
        // which is so if all their parts that read this coordinate alone have equal values. Such a
        // part may fail here, though a `CASE` around it would keep it from these values in a scan.
        // Then no runs are joined.
        let rows = filter_record_batch(&rows, &passes)?;
        let parts = query.shared.iter().flat_map(|expr| parts_of_one_column(expr, name));
        let results: Result<Vec<_>> = parts.map(|part| evaluator.evaluate(part, &rows)).collect();
        let alike = match results {
            Ok(results) if results.is_empty() => Some(std::iter::once(0..kept.len()).collect()),
            Ok(results) => partition(&results).ok().map(|partitions| partitions.ranges()),
            Err(_) => None,
        };
        let alike = alike.unwrap_or_else(|| (0..kept.len()).map(|at| at..at + 1).collect());
        Ok(Self::join(&spans, &values, alike.into_iter().map(|places| &kept[places]))?)
    }

    /// Joins neighboring runs. Each item of `alike` lists runs that no expression tells apart, and
    /// those of them that touch in every part of the index become one run.
    fn join<'r>(
        spans: &[Vec<Span>],
        values: &ArrayRef,
        alike: impl Iterator<Item = &'r [usize]>,
    ) -> Result<Self> {
        let touch =
            |&a: &usize, &b: &usize| spans.iter().all(|spans| spans[a].end == spans[b].start);
        let mut joined = vec![Vec::new(); spans.len()];
        let mut firsts = Vec::new();
        for runs in alike.flat_map(|runs| runs.chunk_by(touch)) {
            firsts.push(runs[0]);
            for (joined, spans) in joined.iter_mut().zip(spans) {
                joined.push(Span::new(spans[runs[0]].start, spans[runs[runs.len() - 1]].end));
            }
        }
        Ok(Self { spans: joined, values: Some(take_runs(values, &firsts)?) })
    }
}

impl AxisQuery<'_> {
    /// Each part's coordinate, with the ranks in the box that are not NULL.
    fn coordinates(&self) -> impl Iterator<Item = (&dyn Coordinate, Span)> {
        self.parts.iter().map(|(axes, span)| {
            let coordinate = axes.coordinate(self.axis);
            (coordinate, span.intersect(Span::new(0, coordinate.len())))
        })
    }

    /// Whether the coordinate is a float that is zero somewhere in the box.
    fn has_zero(&self) -> Result<bool> {
        if !self.definition.coordinate_types[self.axis].is_floating() {
            return Ok(false);
        }
        let zero: ArrayRef = Arc::new(Float64Array::from(vec![0.0]));
        let mut has_zero = false;
        for (coordinate, span) in self.coordinates() {
            let zeros =
                Span::new(coordinate.ranks(&zero, false)?[0], coordinate.ranks(&zero, true)?[0]);
            has_zero |= !zeros.intersect(span).is_empty();
        }
        Ok(has_zero)
    }

    /// The runs along which all of `exprs` are constant: their spans in each part, and the first value of
    /// each. The last run is that of the NULLs.
    fn cut(
        &self,
        exprs: &[&Expr],
        name: &str,
        evaluator: &Evaluator,
    ) -> Result<(Vec<Vec<Span>>, ArrayRef), Decline> {
        let steps = steps_of(exprs, name, evaluator);
        let mut starts = Vec::new();
        let mut firsts = Vec::new();
        for (coordinate, span) in self.coordinates() {
            let own = RunFinder { coordinate, evaluator, most_runs: self.most_runs }
                .run_starts(span, &steps)?;
            firsts.push(coordinate.values(&own)?);
            starts.push(own);
        }
        let mut firsts = concat(&firsts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
        if self.parts.len() > 1 {
            // Every part is cut again, at each value where any part was cut.
            firsts = sort(&firsts, None)?;
            let ranks = self.coordinates().map(|(coordinate, _)| coordinate.ranks(&firsts, false));
            starts = ranks.collect::<Result<_>>()?;
        }

        let mut spans = Vec::new();
        for (((coordinate, values), &(axes, in_box)), starts) in
            self.coordinates().zip(&self.parts).zip(starts)
        {
            let ends = starts.iter().skip(1).chain([&values.end]);
            let runs = starts.iter().zip(ends).map(|(&start, &end)| Span::new(start, end));
            let nulls = Span::new(coordinate.len(), axes.rows);
            spans.push(runs.chain([nulls]).map(|run| run.intersect(in_box)).collect());
        }
        Ok((spans, concat(&[&firsts, &new_null_array(firsts.data_type(), 1)])?))
    }
}

/// The values that stand for some of the runs.
fn take_runs(values: &ArrayRef, runs: &[usize]) -> Result<ArrayRef> {
    Ok(take(values, &UInt32Array::from_iter_values(runs.iter().map(|&run| run as u32)), None)?)
}

/// The largest parts of an expression that read the column `name` and no other.
fn parts_of_one_column<'e>(expr: &'e Expr, name: &str) -> Vec<&'e Expr> {
    if !reads(expr, name) {
        Vec::new()
    } else if expr.column_refs().len() == 1 {
        vec![expr]
    } else {
        operands(expr).into_iter().flat_map(|operand| parts_of_one_column(operand, name)).collect()
    }
}
