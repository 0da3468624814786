//! The measures that follow from entropies, such as Hill numbers and evenness.
//!
//! Each is a [`Formula`] over the entropies of one or two orders, so whatever can give an entropy
//! can give all of them. To add a measure, write its formula and list it in [`Formula::DERIVED`].
//! That makes it an SQL aggregate, with groups, windows, lookups and shards, and a measure of maps.

use std::f64::consts::LN_2;
use std::hash::{Hash, Hasher};

use arrayvec::ArrayVec;

use super::{Amount, Order, Sums};

/// The most orders that one formula may read.
const MAX_ORDERS: usize = 4;

/// How a measure follows from entropies. Formulas are equal if their names are.
#[derive(Debug)]
pub(crate) struct Formula {
    pub(crate) name: &'static str,
    /// The name of the measure in prose, for the heading of a map.
    pub(crate) title: &'static str,
    /// What its values count, or `None` if they are plain numbers.
    pub(crate) unit: Option<&'static str>,
    /// The orders whose entropies it reads, or `None` if its caller gives one order, `alpha`.
    orders: Option<&'static [Order]>,
    /// The measure, from those entropies in bits, or `None` where it is undefined.
    value: fn(&[f64]) -> Option<f64>,
}

impl Formula {
    pub(crate) const SHANNON: &'static Self = &Self {
        name: "shannon",
        title: "Shannon entropy",
        unit: Some("bits"),
        orders: Some(&[Order::SHANNON]),
        value: |bits| Some(bits[0]),
    };

    pub(crate) const RENYI: &'static Self = &Self {
        name: "renyi",
        title: "Rényi entropy",
        unit: Some("bits"),
        orders: None,
        value: |bits| Some(bits[0]),
    };

    pub(crate) const HILL_NUMBER: &'static Self = &Self {
        name: "hill_number",
        title: "Hill number",
        unit: Some("values"),
        orders: None,
        value: |bits| Some(whole_if_near(bits[0].exp2())),
    };

    pub(crate) const GINI_SIMPSON: &'static Self = &Self {
        name: "gini_simpson",
        title: "Gini-Simpson index",
        unit: None,
        orders: Some(&[Order::COLLISION]),
        // This is `1 − 2^−bits`, in the form that keeps the digits of a small result.
        value: |bits| Some(-(-bits[0] * LN_2).exp_m1()),
    };

    pub(crate) const PIELOU_EVENNESS: &'static Self = &Self {
        name: "pielou_evenness",
        title: "Pielou evenness",
        unit: None,
        orders: Some(&[Order::SHANNON, Order::HARTLEY]),
        value: |bits| (bits[1] > 0.0).then(|| whole_if_near(bits[0] / bits[1]).min(1.0)),
    };

    /// The measures other than entropy itself. Each is an aggregate by its own name.
    pub(crate) const DERIVED: &'static [&'static Self] =
        &[Self::HILL_NUMBER, Self::GINI_SIMPSON, Self::PIELOU_EVENNESS];

    /// Whether its caller chooses the order.
    pub(crate) fn takes_alpha(&self) -> bool {
        self.orders.is_none()
    }
}

/// Takes a value to the nearest whole number, if rounding can account for the difference. So `n`
/// equal colors have a Hill number of just `n`, and an evenness of just 1.
fn whole_if_near(value: f64) -> f64 {
    if (value - value.round()).abs() <= 1e-12 * value { value.round() } else { value }
}

impl PartialEq for Formula {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Formula {}

impl Hash for Formula {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

/// One measure of how mixed some rows are: a formula, and the order that its caller chose.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Diversity {
    pub(crate) formula: &'static Formula,
    /// The order that the caller chose. Only a formula that [takes one](Formula::takes_alpha) reads
    /// it.
    pub(crate) alpha: Order,
}

impl Diversity {
    /// The orders whose entropies the measure is worked out from.
    pub(crate) fn orders(&self) -> &[Order] {
        self.formula.orders.unwrap_or(std::slice::from_ref(&self.alpha))
    }

    /// The measure, from the entropy of each of [`Self::orders`] in turn. It is `None` where the
    /// rows have no weight, and so no entropy.
    pub(crate) fn of_entropies(self, bits: impl Iterator<Item = Option<f64>>) -> Option<f64> {
        let bits: ArrayVec<f64, MAX_ORDERS> = bits.collect::<Option<_>>()?;
        (self.formula.value)(&bits)
    }

    /// The measure of colors that have these amounts. `buffer` is scratch space.
    pub(super) fn of_amounts<A: Amount>(
        self,
        amounts: &(impl Iterator<Item = A> + Clone),
        buffer: &mut Vec<f64>,
    ) -> Option<f64> {
        self.of_entropies(self.orders().iter().map(|&order| {
            let mut sums = Sums::new(order);
            A::add_all(amounts.clone(), &mut sums, buffer);
            sums.entropy()
        }))
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;
    use crate::measure::reference::{ORDERS, assert_digits, diversity};

    fn measure(formula: &'static Formula, alpha: f64, weights: &[f64]) -> Option<f64> {
        let diversity = Diversity { formula, alpha: Order::new(alpha).unwrap() };
        diversity.of_amounts(&weights.iter().copied(), &mut Vec::new())
    }

    #[test]
    fn each_measure_matches_its_definition() {
        let mut rng = StdRng::seed_from_u64(4);
        for case in 0..60 {
            let range: f64 = [0.5, 20.0, 1020.0][case % 3];
            let colors = 0..rng.random_range(1..40);
            let weights: Vec<f64> =
                colors.map(|_| rng.random_range(-range..range).exp2()).collect();
            let alpha = *ORDERS.choose(&mut rng).unwrap();
            for formula in Formula::DERIVED {
                let expected = diversity(formula.name, alpha, &weights);
                assert_digits(measure(formula, alpha, &weights), expected, (case, formula.name));
            }
        }
    }

    #[test]
    fn an_even_mix_has_whole_hill_numbers_and_an_evenness_of_one() {
        for colors in 2..200 {
            let weights = vec![0.3; colors];
            for alpha in ORDERS {
                assert_eq!(measure(Formula::HILL_NUMBER, alpha, &weights), Some(colors as f64));
            }
            assert_eq!(measure(Formula::PIELOU_EVENNESS, 1.0, &weights), Some(1.0));
        }
    }

    #[test]
    fn one_color_has_no_evenness_and_no_weight_has_no_measure() {
        assert_eq!(measure(Formula::HILL_NUMBER, 2.0, &[0.0, 7.0]), Some(1.0));
        assert_eq!(measure(Formula::GINI_SIMPSON, 1.0, &[0.0, 7.0]).map(f64::to_bits), Some(0));
        assert_eq!(measure(Formula::PIELOU_EVENNESS, 1.0, &[0.0, 7.0]), None);
        for formula in Formula::DERIVED {
            assert_eq!(measure(formula, 1.0, &[0.0]), None);
        }
    }
}
