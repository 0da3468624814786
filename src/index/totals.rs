//! A buffer in which a structure adds up the weight of each color.
//!
//! A small box has few of the colors, and going through all of them to empty the buffer would take
//! longer than the lookup. So the buffer lists the colors that it is given one by one, and empties
//! only those. It goes through all colors only once it has been given many.

use crate::measure::ColorWeights;

/// Once more than one color in this many may be present, it is quicker to go through them all.
const COLORS_PER_PRESENT: usize = 8;

/// The weight of each color of one tier, over the boxes of one group so far.
///
/// It takes 8 bytes for each color. Emptying it takes time for the colors that are present, unless
/// a box has given a weight for every color.
pub(crate) struct Totals {
    pub(super) weights: Vec<f64>,
    /// Lists every color whose weight is not 0, and perhaps some others. It is incomplete and not
    /// used while `is_dense`.
    present: Vec<u32>,
    /// Whether any color may have weight, so that all have to be gone through.
    is_dense: bool,
    /// How many times the box that is being added counts.
    pub(super) times: f64,
}

impl Totals {
    pub(crate) fn new(colors: usize) -> Self {
        Self { weights: vec![0.0; colors], present: Vec::new(), is_dense: false, times: 1.0 }
    }

    /// The number of colors in the tier.
    pub(super) fn colors(&self) -> usize {
        self.weights.len()
    }

    /// Adds to one color's weight.
    #[inline(always)]
    pub(super) fn add(&mut self, color: usize, weight: f64) {
        if self.weights[color] == 0.0 {
            self.present.push(color as u32);
        }
        self.weights[color] += weight * self.times;
    }

    /// Adds to every color's weight. `weights` has one for each, in the order of their numbers.
    #[inline(always)]
    pub(super) fn add_to_each(&mut self, weights: impl Iterator<Item = f64>) {
        self.is_dense = true;
        let times = self.times;
        self.weights.iter_mut().zip(weights).for_each(|(total, weight)| *total += weight * times);
    }

    /// Adds to the weights of many colors, which may come in any order.
    #[inline(always)]
    pub(crate) fn add_all(&mut self, entries: impl ExactSizeIterator<Item = (u32, f64)>) {
        self.is_dense |= (self.present.len() + entries.len()) * COLORS_PER_PRESENT > self.colors();
        if self.is_dense {
            let totals = self.weights.as_mut_slice();
            entries.for_each(|(color, weight)| totals[color as usize] += weight);
        } else {
            entries.for_each(|(color, weight)| self.add(color as usize, weight));
        }
    }

    /// Empties the buffer, and replaces the contents of `found` by the colors that had weight.
    pub(crate) fn move_to(&mut self, found: &mut ColorWeights) {
        let len = self.drain(0, found);
        found.colors.truncate(len);
        found.weights.truncate(len);
    }

    /// Empties the buffer into the start of `found`, and returns how many colors had weight.
    /// `first_color` is added to their numbers. Whatever follows them in `found` is to be ignored.
    pub(super) fn drain(&mut self, first_color: u32, found: &mut ColorWeights) -> usize {
        let most = if self.is_dense { self.weights.len() } else { self.present.len() };
        if found.colors.len() < most {
            found.colors.resize(most, 0);
            found.weights.resize(most, 0.0);
        }
        let mut len = 0;
        // A color with no weight is written too, and then overwritten, which saves a branch.
        let mut push = |color: u32, weight: f64| {
            found.colors[len] = first_color + color;
            found.weights[len] = weight;
            len += usize::from(weight > 0.0);
        };
        if self.is_dense {
            for (color, weight) in (0..).zip(&mut self.weights) {
                push(color, std::mem::take(weight));
            }
        } else {
            for &color in &self.present {
                push(color, std::mem::take(&mut self.weights[color as usize]));
            }
        }
        self.present.clear();
        self.is_dense = false;
        len
    }
}
