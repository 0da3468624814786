//! Cutting a coordinate's sorted values into runs, by bisection.
//!
//! A [`Step`] gives each value a *label*, such as its week. Two values with one label have only that label
//! between them, so a cut is sought only between two probes whose labels differ. All such gaps are probed
//! together, which makes one evaluation of the step's expression for each level of the search. `k` runs
//! among `n` values take O(k log(n / k)) probes.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, make_comparator};
use datafusion::arrow::compute::{SortOptions, cast, sort};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::physical_expr::PhysicalExpr;

use super::clock::{STRIDE, clock_changes};
use super::decline::Decline;
use super::evaluator::Evaluator;
use super::monotone::Step;
use crate::columns::{Coordinate, plain, ticks_per_second};
use crate::index::Span;

/// Each level of the search makes about this many probes even if it has few gaps, since starting to
/// evaluate an expression costs as much as evaluating it on that many values.
const MIN_PROBES: usize = 128;
/// When the search first has this many gaps, it estimates how many runs it will end with.
const GAPS_TO_ESTIMATE: usize = 1024;
/// Finding one run costs as much as this many strides of the search for clock changes.
const STRIDES_PER_RUN: usize = 16;

/// What a step says of a value. It is only ever compared for equality.
type Label = u128;

/// Cuts the values of one coordinate.
pub(super) struct RunFinder<'a> {
    pub(super) coordinate: &'a dyn Coordinate,
    /// Evaluates expressions that read this coordinate alone.
    pub(super) evaluator: &'a Evaluator,
    /// The query is declined if the coordinate has more runs than this.
    pub(super) most_runs: usize,
}

/// The ranks of one value, and its label.
#[derive(Clone, Copy)]
struct Probe {
    ties: Span,
    label: Label,
}

/// A step that is ready to label values.
enum Labeler {
    Distinct,
    Value(Arc<dyn PhysicalExpr>),
    /// The expression, and the constants that it is compared with, in ascending order.
    AmongConstants(Arc<dyn PhysicalExpr>, ArrayRef),
    /// The timestamp, and the seconds since the epoch at which its zone's clocks change.
    ClockChanges(Arc<dyn PhysicalExpr>, Vec<i64>),
}

impl RunFinder<'_> {
    /// The rank at which each run of `span` starts, ascending. The span has no NULL.
    pub(super) fn run_starts(&self, span: Span, steps: &[Step]) -> Result<Vec<u32>, Decline> {
        let ordinary = self.ordinary_values()?;
        let mut starts = Vec::new();
        for (piece, steps) in [
            (Span::new(0, ordinary.start), &[Step::Distinct][..]),
            (ordinary, steps),
            (Span::new(ordinary.end, self.coordinate.len()), &[Step::Distinct]),
        ] {
            let piece = piece.intersect(span);
            if piece.is_empty() {
                continue;
            }
            let mut own_starts = vec![piece.start];
            for (at, step) in steps.iter().enumerate() {
                self.cut(&mut own_starts, piece.end, step, steps[at + 1..].last())?;
            }
            starts.extend(own_starts);
        }
        Ok(starts)
    }

    /// The ranks of the values on which monotone functions can be trusted, which are all but NaN and the
    /// infinities.
    fn ordinary_values(&self) -> Result<Span> {
        if !self.coordinate.data_type().is_floating() {
            return Ok(Span::new(0, self.coordinate.len()));
        }
        let bound = |value: f64| -> ArrayRef { Arc::new(Float64Array::from(vec![value])) };
        let start = self.coordinate.ranks(&bound(f64::MIN), false)?[0];
        let end = self.coordinate.ranks(&bound(f64::MAX), true)?[0];
        Ok(Span::new(start, end))
    }

    /// Cuts the runs that begin at `starts`, the last of which stops at `end`, by one more step.
    /// The new starts are added to `starts`.
    ///
    /// `last` is the final step, if others follow this one. It makes no cuts here. It is only
    /// sampled, so that a query that will end with too many runs is declined early.
    fn cut(
        &self,
        starts: &mut Vec<u32>,
        end: u32,
        step: &Step,
        last: Option<&Step>,
    ) -> Result<(), Decline> {
        // The first and the last value of each run that has more than one.
        let mut ends = Vec::new();
        for (&start, &end) in starts.iter().zip(starts[1..].iter().chain([&end])) {
            let first = self.coordinate.ties(start);
            if first.end < end {
                ends.extend([first, self.coordinate.ties(end - 1)]);
            }
        }
        if ends.is_empty() {
            return Ok(());
        }
        let labeler = self.labeler(step, &ends)?;
        let mut gaps: Vec<[Probe; 2]> = self.probe(&labeler, &ends)?.as_chunks().0.to_vec();
        let mut is_estimated = false;
        loop {
            gaps.retain(|[low, high]| {
                let is_adjacent = low.ties.end == high.ties.start;
                if low.label != high.label && is_adjacent {
                    starts.push(high.ties.start);
                }
                low.label != high.label && !is_adjacent
            });
            let mut runs = starts.len() + gaps.len();
            if gaps.len() >= GAPS_TO_ESTIMATE && !is_estimated {
                is_estimated = true;
                // The estimate is rough, so only one that is well over the limit counts.
                runs = runs.max(self.estimate_cuts(&labeler, &gaps)? / 2);
                if let Some(last) = last {
                    runs = runs.max(self.estimate_cuts(&self.labeler(last, &ends)?, &gaps)? / 2);
                }
            }
            if runs > self.most_runs {
                return Err(Decline::Slower);
            }
            if gaps.is_empty() {
                starts.sort_unstable();
                return Ok(());
            }
            gaps = self.split(&labeler, &gaps)?;
        }
    }

    /// Probes each gap, and returns the smaller gaps between its ends and those probes.
    fn split(&self, labeler: &Labeler, gaps: &[[Probe; 2]]) -> Result<Vec<[Probe; 2]>, Decline> {
        let probes_each = (MIN_PROBES / gaps.len()).max(1) as u64;
        let mut values = Vec::new();
        let mut ends = Vec::with_capacity(gaps.len());
        for [low, high] in gaps {
            let inside = Span::new(low.ties.end, high.ties.start);
            let mut unprobed = inside.start;
            for nth in 1..=probes_each {
                let rank =
                    inside.start + (u64::from(inside.len()) * nth / (probes_each + 1)) as u32;
                if rank >= unprobed {
                    let ties = self.coordinate.ties(rank);
                    unprobed = ties.end;
                    values.push(ties);
                }
            }
            ends.push(values.len());
        }
        let probes = self.probe(labeler, &values)?;
        let mut smaller = Vec::with_capacity(gaps.len() + probes.len());
        let mut start = 0;
        for (&[mut low, high], end) in gaps.iter().zip(ends) {
            for &next in probes[start..end].iter().chain([&high]) {
                smaller.push([low, next]);
                low = next;
            }
            start = end;
        }
        Ok(smaller)
    }

    /// Estimates how many cuts the gaps hold. It tests one pair of neighboring ranks in each gap.
    /// If there is a cut between the two, it counts one for every rank of that gap, and otherwise
    /// none.
    fn estimate_cuts(&self, labeler: &Labeler, gaps: &[[Probe; 2]]) -> Result<usize, Decline> {
        // The ranks after which a gap can have a cut.
        let places = |[low, high]: &[Probe; 2]| Span::new(low.ties.end - 1, high.ties.start);
        let mut pairs = Vec::with_capacity(2 * gaps.len());
        for (nth, gap) in (0_u32..).zip(gaps) {
            let places = places(gap);
            // A multiplicative hash scatters the picks, so that they do not fall in step with the runs.
            let share = u64::from(nth.wrapping_mul(0x9E37_79B9));
            let rank = places.start + ((share * u64::from(places.len())) >> 32) as u32;
            pairs.extend([rank, rank + 1].map(|rank| self.coordinate.ties(rank)));
        }
        let probes = self.probe(labeler, &pairs)?;
        let pairs = probes.as_chunks().0.iter().zip(gaps);
        let cuts = pairs.filter(|([first, next], _)| first.label != next.label);
        Ok(cuts.map(|(_, gap)| places(gap).len() as usize).sum())
    }

    /// Plans a step. `ends` has the first and the last value of each run that it is to cut.
    fn labeler(&self, step: &Step, ends: &[Span]) -> Result<Labeler, Decline> {
        Ok(match step {
            Step::Distinct => Labeler::Distinct,
            Step::Value(expr) => Labeler::Value(self.evaluator.plan_checked(expr)?),
            Step::AmongConstants(expr, constants) => {
                let expr = self.evaluator.plan_checked(expr)?;
                let like = self.evaluate(&expr, &ends[..1])?;
                Labeler::AmongConstants(expr, sorted_constants(constants, like.data_type())?)
            }
            Step::ClockChanges(expr) => {
                let expr = self.evaluator.plan_checked(expr)?;
                let times = self.evaluate(&expr, ends)?;
                let seconds = seconds_of(&times)?;
                let first = seconds.iter().copied().fold(i64::MAX, i64::min);
                let last = seconds.iter().copied().fold(i64::MIN, i64::max);
                let strides = last.abs_diff(first) / STRIDE.unsigned_abs();
                if strides as usize / STRIDES_PER_RUN > self.most_runs {
                    return Err(Decline::Slower);
                }
                let DataType::Timestamp(_, Some(zone)) = times.data_type() else {
                    return Err(Decline::unfit("a time has lost its zone"));
                };
                Labeler::ClockChanges(expr, clock_changes(zone.parse()?, first, last))
            }
        })
    }

    /// The value of a monotone expression for each of some values of the coordinate.
    fn evaluate(&self, expr: &Arc<dyn PhysicalExpr>, values: &[Span]) -> Result<ArrayRef, Decline> {
        let ranks: Vec<u32> = values.iter().map(|ties| ties.start).collect();
        let rows = self.evaluator.batch(&[self.coordinate.values(&ranks)?], ranks.len())?;
        let results = plain(&expr.evaluate(&rows)?.into_array(ranks.len())?)?;
        // A function that gives NULL beyond both ends of its range is not monotone.
        if results.null_count() > 0 {
            return Err(Decline::unfit(
                "a coordinate has a value that is out of a function's range",
            ));
        }
        Ok(results)
    }

    /// Labels each of some values, which are given by their ranks.
    fn probe(&self, labeler: &Labeler, values: &[Span]) -> Result<Vec<Probe>, Decline> {
        let labels: Vec<Label> = match labeler {
            Labeler::Distinct => values.iter().map(|ties| ties.start.into()).collect(),
            Labeler::Value(expr) => bits_of(&self.evaluate(expr, values)?)?,
            Labeler::AmongConstants(expr, constants) => {
                places_among(&self.evaluate(expr, values)?, constants)?
            }
            Labeler::ClockChanges(expr, changes) => {
                let changes_before =
                    |second| changes.partition_point(|&change| change <= second) as Label;
                seconds_of(&self.evaluate(expr, values)?)?.into_iter().map(changes_before).collect()
            }
        };
        Ok(values.iter().zip(labels).map(|(&ties, label)| Probe { ties, label }).collect())
    }
}

/// The bits of each value of a column whose type has a fixed width of at most 16 bytes.
fn bits_of(values: &ArrayRef) -> Result<Vec<Label>> {
    let Some(width) = values.data_type().primitive_width() else {
        return internal_err!("{} has no fixed width", values.data_type());
    };
    let data = values.to_data();
    let bits = |bytes: &[u8]| {
        let mut wide = [0; 16];
        wide[..width].copy_from_slice(bytes);
        Label::from_le_bytes(wide)
    };
    Ok(data.buffers()[0].chunks(width).skip(data.offset()).take(values.len()).map(bits).collect())
}

/// The constants as a sorted column. Floats get both zeros among them, so that the runs are right whether
/// or not a comparison tells the two apart.
fn sorted_constants(constants: &[ScalarValue], data_type: &DataType) -> Result<ArrayRef> {
    let mut constants = constants.to_vec();
    if data_type.is_floating() {
        for zero in [0.0, -0.0] {
            constants.push(ScalarValue::Float64(Some(zero)).cast_to(data_type)?);
        }
    }
    if constants.is_empty() {
        return ScalarValue::try_from(data_type)?.to_array_of_size(0);
    }
    Ok(sort(&ScalarValue::iter_to_array(constants)?, None)?)
}

/// Labels each value by where it lies among the sorted `constants`. The label is twice the number
/// of constants below the value, and one more if the value equals a constant. So two values share a
/// label only if every comparison with a constant gives the same for both.
fn places_among(values: &ArrayRef, constants: &ArrayRef) -> Result<Vec<Label>> {
    let compare = make_comparator(constants, values, SortOptions::default())?;
    let places: Vec<usize> = (0..constants.len()).collect();
    let label = |row: usize| {
        let below = places.partition_point(|&place| compare(place, row).is_lt());
        let is_equal = below < places.len() && compare(below, row).is_eq();
        2 * below as Label + Label::from(is_equal)
    };
    Ok((0..values.len()).map(label).collect())
}

/// The whole seconds since the epoch of each timestamp.
fn seconds_of(times: &ArrayRef) -> Result<Vec<i64>> {
    let DataType::Timestamp(unit, _) = times.data_type() else {
        return internal_err!("{} is no timestamp", times.data_type());
    };
    let ticks = cast(times, &DataType::Int64)?;
    let ticks = ticks.as_primitive::<Int64Type>().values().iter();
    Ok(ticks.map(|tick| tick.div_euclid(ticks_per_second(*unit))).collect())
}
