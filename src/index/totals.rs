//! A buffer in which a structure adds up the weight of each color.
//!
//! A small box has few of the colors, and a large one nearly all. So the buffer remembers which colors it
//! has been given one by one, and goes through all of them only after it has been given them all.

use crate::measure::ColorWeights;

/// Once more than one color in this many may be present, it is quicker to go through them all.
const COLORS_PER_PRESENT: usize = 8;

/// The weight of each color of one tier, over the boxes of one group so far.
///
/// It takes 8 bytes for each color. Emptying it takes time for the colors that are present, unless a
/// box has given a weight for every color.
pub(crate) struct Totals {
    pub(super) weights: Vec<f64>,
    /// Every color whose weight is not 0, and perhaps others, unless `is_dense`.
    present: Vec<u32>,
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

    /// Moves the colors that have weight to `found`, in the place of those that it had.
    pub(crate) fn move_to(&mut self, found: &mut ColorWeights) {
        let len = self.drain(0, found);
        found.colors.truncate(len);
        found.weights.truncate(len);
    }

    /// Moves the colors that have weight to the start of `found`, with `first_color` added to their
    /// numbers, and returns how many they are. The rest of `found` means nothing.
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
