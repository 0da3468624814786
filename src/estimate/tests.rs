//! Compares the observed failure rates of the estimators with the guaranteed one, on distributions
//! that are given outright.

use rand::distr::weighted::WeightedIndex;
use rand::prelude::*;

use super::*;
use crate::measure::reference::entropy;

const FAILURE: f64 = 0.2;
const SEEDS: u64 = 25;

/// A population with a given weight for each color, which records how an estimator used it.
struct Urn {
    weights: Vec<f64>,
    draws: WeightedIndex<f64>,
    weighing_cost: f64,
    /// The number of times that a color was weighed.
    weighed: u64,
    /// Whether a color was excluded.
    excluded: bool,
}

impl Urn {
    fn new(weights: &[f64], weighing_cost: f64) -> Self {
        Self {
            weights: weights.to_vec(),
            draws: WeightedIndex::new(weights).unwrap(),
            weighing_cost,
            weighed: 0,
            excluded: false,
        }
    }
}

impl Population for Urn {
    fn summary(&self) -> PopulationSummary {
        PopulationSummary {
            weight: self.weights.iter().sum(),
            rows: 10_000_000,
            most_colors: self.weights.len() as f64,
            least_weight: self.weights.iter().copied().fold(f64::MAX, f64::min),
            most_weight: self.weights.iter().copied().fold(0.0, f64::max),
            weighing_cost: self.weighing_cost,
        }
    }

    fn sample(&mut self, random: &mut Random) -> Option<u32> {
        Some(self.draws.sample(random) as u32)
    }

    fn weight(&mut self, color: u32) -> f64 {
        self.weighed += 1;
        self.weights[color as usize]
    }

    fn exclude(&mut self, color: u32) {
        self.draws.update_weights(&[(color as usize, &0.0)]).unwrap();
        self.excluded = true;
    }
}

/// Returns the weights of Zipf colors, and of one more color that has this share of the weight.
fn dominated(share: f64) -> Vec<f64> {
    let mut weights: Vec<f64> = (1..60).map(|color| 1.0 / f64::from(color)).collect();
    weights.push(weights.iter().sum::<f64>() * share / (1.0 - share));
    weights
}

/// Estimates with every seed. Asserts that each run gave an estimate, and that few enough were
/// outside the tolerance. Returns the urn of each run.
fn assert_keeps_guarantee(
    weights: &[f64],
    alpha: f64,
    tolerance: Tolerance,
    weighing_cost: f64,
) -> Vec<Urn> {
    let truth = entropy(alpha, weights).unwrap();
    let mut failures = 0.0;
    let run = |seed| {
        let mut urn = Urn::new(weights, weighing_cost);
        let guarantee = Guarantee { tolerance, failure: FAILURE, seed };
        let Estimate { bits, samples, .. } = estimate(
            &mut urn,
            Order::new(alpha).unwrap(),
            &guarantee,
            &mut Random::seed_from_u64(seed),
        );
        assert!(samples > 30 && bits.is_some(), "order {alpha} within {tolerance} did not sample");
        failures += f64::from(!tolerance.holds(bits.unwrap(), truth));
        urn
    };
    let urns = (0..SEEDS).map(run).collect();
    assert!(
        failures <= FAILURE * SEEDS as f64,
        "order {alpha} within {tolerance}: {failures} failures"
    );
    urns
}

#[test]
fn dual_access_keeps_its_guarantee() {
    let uniform = vec![1.0; 200];
    let twelve_orders: Vec<f64> =
        (0..120).map(|color| 10_f64.powf(f64::from(color) / 10.0 - 6.0)).collect();
    for (weights, dominant) in [
        (uniform, false),
        (dominated(0.01), false),
        (twelve_orders, false),
        (dominated(0.666), false),
        (dominated(0.667), true),
        (dominated(0.9999), true),
    ] {
        for alpha in [1.0, 1.5, 2.0, 3.0] {
            for tolerance in [Tolerance::Additive(0.25), Tolerance::Relative(0.15)] {
                let urns = assert_keeps_guarantee(&weights, alpha, tolerance, 1.0);
                assert!(urns.iter().all(|urn| urn.excluded == dominant));
            }
        }
    }
}

#[test]
fn samples_alone_are_used_where_weighing_is_dear() {
    for (weights, alpha) in [(vec![1.0; 30], 2.0), (dominated(0.01), 2.0), (dominated(0.9999), 3.0)]
    {
        let urns = assert_keeps_guarantee(&weights, alpha, Tolerance::Additive(0.7), 1e6);
        assert!(urns.iter().all(|urn| urn.weighed == 0));
    }
    let urns = assert_keeps_guarantee(&dominated(0.01), 2.5, Tolerance::Additive(0.7), 1e6);
    assert!(urns.iter().all(|urn| urn.weighed > 0));
}

#[test]
fn orders_without_a_guarantee_and_hopeless_tolerances_are_declined() {
    for (alpha, bits) in
        [(0.0, 1.0), (0.99, 1.0), (f64::INFINITY, 1.0), (1.0, 1e-8), (1.0, 1e-4), (1.0 + 1e-9, 0.1)]
    {
        let guarantee =
            Guarantee { tolerance: Tolerance::Additive(bits), failure: FAILURE, seed: 0 };
        let estimate = estimate(
            &mut Urn::new(&dominated(0.1), 1.0),
            Order::new(alpha).unwrap(),
            &guarantee,
            &mut Random::seed_from_u64(0),
        );
        assert!(estimate.bits.is_none() && estimate.samples < 2000, "order {alpha}: {estimate:?}");
    }
}

/// With a high failure probability the bound must be crossed now and then, or it is far too wide.
#[test]
fn the_confidence_bound_is_crossed_less_often_than_promised_but_not_never() {
    let confidence = Confidence::new(0.9);
    let mut random = Random::seed_from_u64(1);
    let crosses = |_: &u32| {
        let mut excess = 0.0;
        let mut spread = 0.0;
        (0..400).any(|_| {
            let deviation = if random.random() { 0.5 } else { -0.5_f64 };
            excess += deviation;
            spread += deviation * deviation;
            f64::abs(excess) > confidence.margin(spread, 1.0)
        })
    };
    let crossings = (0..1000).filter(crosses).count();
    assert!((1..900).contains(&crossings), "{crossings}");
}
