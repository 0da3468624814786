//! What a map shows of each box: how it is measured, what it is called, and how its values are written.

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::{SortOptions, sort_limit};
use datafusion::arrow::datatypes::{Float64Type, Int64Type};
use datafusion::common::{Result, internal_err};

use super::MeasuredBoxes;
use crate::lookup::{diversity_names, has_no_order, to_diversity, unknown_measure};
use crate::measure::{Divergence, Diversity, Formula, Order, Statistic};

/// Gives a statistic of each of some boxes. The second argument has the bounds of the boxes on each
/// coordinate. For a divergence it also has those of one more box, which each is compared with.
pub(super) type LookUp<'a> =
    &'a dyn Fn(Statistic, &[Vec<[ArrayRef; 2]>]) -> Result<Vec<Option<f64>>>;

/// The measure of a map. A divergence is that of each box from all the boxes together.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MapMeasure(Statistic);

impl MapMeasure {
    /// The names that [`Self::named`] takes.
    pub(crate) fn names() -> impl Iterator<Item = &'static str> {
        diversity_names().chain(["divergence"]).chain(Divergence::ALL.map(Divergence::name))
    }

    /// The measure of this name. Those that take an order have that of Shannon unless `alpha` is given.
    pub(super) fn named(name: &str, alpha: Option<f64>) -> Result<Self> {
        if diversity_names().any(|known| known == name) {
            return Ok(Self(Statistic::Diversity(to_diversity(name, alpha)?)));
        }
        let default = (name == "divergence").then_some(Divergence::JensenShannon);
        match (Divergence::named(name).or(default), alpha) {
            (Some(method), None) => Ok(Self(Statistic::Divergence(method))),
            (Some(_), Some(_)) => has_no_order(name),
            (None, _) => unknown_measure(name, Self::names()),
        }
    }

    /// The orders of the entropies that it follows from.
    #[cfg(feature = "cli")]
    pub(crate) fn orders(&self) -> &[Order] {
        self.0.orders()
    }

    /// Measures the cells of a grid or the buckets of a partition, given as rows of
    /// [`bucket_schema`](crate::explore::bucket_schema).
    pub(super) fn of_boxes(self, boxes: &RecordBatch, look_up: LookUp) -> Result<MeasuredBoxes> {
        let [_, bounds @ .., rows, entropies, _] = boxes.columns() else {
            return internal_err!("the boxes of a map have too few columns");
        };
        let bounds: Vec<[ArrayRef; 2]> = bounds.as_chunks().0.to_vec();
        // The rows have their Shannon entropy already, so that needs no lookup.
        let values = match self.0 {
            Statistic::Diversity(diversity)
                if self.is_entropy() && diversity.alpha == Order::SHANNON =>
            {
                entropies.as_primitive::<Float64Type>().iter().collect()
            }
            Statistic::Diversity(_) => look_up(self.0, std::slice::from_ref(&bounds))?,
            Statistic::Divergence(_) => look_up(self.0, &[bounds.clone(), bounding_box(&bounds)?])?,
        };
        let rows = rows.as_primitive::<Int64Type>().values().to_vec();
        Ok(MeasuredBoxes { bounds, rows, values })
    }

    /// A heading that says what is measured, such as `Shannon entropy of species`.
    pub(super) fn title(self, color: &[String], weight: Option<&str>) -> String {
        let color = color.join(" and ");
        let weight = weight.map(|name| format!(", weighted by {name}")).unwrap_or_default();
        let Diversity { formula, alpha } = match self.0 {
            Statistic::Diversity(diversity) => diversity,
            Statistic::Divergence(method) => {
                return format!("{} of {color} from the whole{weight}", method.title());
            }
        };
        let measure = match alpha.alpha() {
            1.0 if self.is_entropy() => Formula::SHANNON.title.to_owned(),
            f64::INFINITY if self.is_entropy() => "Min-entropy".to_owned(),
            _ if self.is_richness() => "Richness".to_owned(),
            alpha if formula.takes_alpha() => format!("{} (order {alpha})", formula.title),
            _ => formula.title.to_owned(),
        };
        format!("{measure} of {color}{weight}")
    }

    fn is_entropy(self) -> bool {
        matches!(self.0, Statistic::Diversity(diversity) if diversity.formula == Formula::RENYI)
    }

    fn is_richness(self) -> bool {
        let richness = Diversity { formula: Formula::HILL_NUMBER, alpha: Order::HARTLEY };
        self.0 == Statistic::Diversity(richness)
    }

    /// Its name, and what its values count unless they are plain numbers.
    fn name_and_unit(self) -> (&'static str, Option<&'static str>) {
        match self.0 {
            _ if self.is_entropy() => ("entropy", Formula::RENYI.unit),
            _ if self.is_richness() => ("richness", Formula::HILL_NUMBER.unit),
            Statistic::Diversity(Diversity { formula, .. }) => (formula.title, formula.unit),
            Statistic::Divergence(method) => ("divergence", method.unit()),
        }
    }

    /// The name of the vertical axis of a line chart.
    pub(super) fn axis_name(self) -> String {
        match self.name_and_unit() {
            (name, Some(unit)) => format!("{name}, in {unit}"),
            (name, None) => name.to_owned(),
        }
    }

    /// The word above the scale of a heat map.
    pub(super) fn scale_name(self) -> &'static str {
        let (name, unit) = self.name_and_unit();
        unit.unwrap_or(name)
    }

    /// The top of a scale that starts at 0, and has to reach `most`.
    pub(super) fn top_of_scale(self, most: f64) -> f64 {
        if !most.is_normal() {
            return 1.0;
        }
        // Entropy ends at a whole quarter of a bit. The others have no usual size, and end at two digits.
        let step = if self.is_entropy() { 0.25 } else { 10_f64.powf(most.log10().floor() - 1.0) };
        (most / step).ceil() * step
    }

    /// A value with its unit, as a tooltip shows it.
    pub(super) fn describe(self, value: f64) -> String {
        let number = match value {
            _ if self.is_entropy() => format!("{value:.3}"),
            _ if value.fract() == 0.0 => value.to_string(),
            ..0.01 => format!("{value:.2e}"),
            _ => format!("{value:.3}"),
        };
        match self.name_and_unit().1 {
            Some(unit) if number == "1" => format!("1 {}", unit.trim_end_matches('s')),
            Some(unit) => format!("{number} {unit}"),
            None => number,
        }
    }
}

/// The least box that holds all of some boxes.
fn bounding_box(bounds: &[[ArrayRef; 2]]) -> Result<Vec<[ArrayRef; 2]>> {
    let first = |ends: &ArrayRef, descending| {
        sort_limit(ends, Some(SortOptions { descending, nulls_first: false }), Some(1))
    };
    bounds.iter().map(|[lo, hi]| Ok([first(lo, false)?, first(hi, true)?])).collect()
}
