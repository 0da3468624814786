//! What to measure in a box, and the other choices that can be read from their names.

use std::fmt::{self, Display};
use std::str::FromStr;

use super::error::{Error, Result};
use crate::index::Method;
use crate::lookup::{checked_order, to_divergence, to_diversity};
use crate::measure::{Divergence, Diversity, Formula};
use crate::partition::Objective;

/// A measure of how mixed the colors in a box are. Each is the SQL aggregate of the like name.
///
/// An order `alpha` may be any number from 0 to infinity, and is checked when the measure is used.
///
/// ```
/// use datafusion_range_entropy::Measure;
///
/// assert_eq!(Measure::named("hill_number", Some(2.0))?, Measure::hill_number(2.0));
/// assert_eq!(Measure::named("entropy", None)?, Measure::SHANNON);
/// # Ok::<(), datafusion_range_entropy::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq)]
pub struct Measure {
    formula: &'static Formula,
    alpha: f64,
}

impl Measure {
    /// Shannon entropy, in bits.
    pub const SHANNON: Self = Self::renyi(1.0);
    /// The chance that two rows differ in color.
    pub const GINI_SIMPSON: Self = Self { formula: Formula::GINI_SIMPSON, alpha: 1.0 };
    /// Shannon entropy over its most for that many colors. A box of one color has none.
    pub const PIELOU_EVENNESS: Self = Self { formula: Formula::PIELOU_EVENNESS, alpha: 1.0 };

    /// Rényi entropy of an order, in bits.
    #[must_use]
    pub const fn renyi(alpha: f64) -> Self {
        Self { formula: Formula::RENYI, alpha }
    }

    /// The effective number of colors. Order 0 gives the number of colors itself.
    #[must_use]
    pub const fn hill_number(alpha: f64) -> Self {
        Self { formula: Formula::HILL_NUMBER, alpha }
    }

    /// The measure that has one of the names `entropy`, `richness`, `hill_number`, `gini_simpson` and
    /// `pielou_evenness`. The first and the third take an order, which is 1 unless it is given.
    ///
    /// # Errors
    /// If there is no such measure, or `alpha` is not an order that it takes.
    pub fn named(name: &str, alpha: Option<f64>) -> Result<Self> {
        let Diversity { formula, alpha } = to_diversity(name, alpha)?;
        Ok(Self { formula, alpha: alpha.alpha() })
    }

    pub(super) fn diversity(self) -> Result<Diversity> {
        Ok(Diversity { formula: self.formula, alpha: checked_order(self.alpha)? })
    }
}

impl fmt::Debug for Measure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.formula.name)?;
        if self.formula.takes_alpha() { write!(f, "({})", self.alpha) } else { Ok(()) }
    }
}

/// Reads the name that a method has in SQL, such as `jensen_shannon`.
impl FromStr for Divergence {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Ok(to_divergence(name)?)
    }
}

/// Reads the name that a method has in SQL, such as `per_color`.
impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("method", name, &Self::ALL)
    }
}

/// Reads the name that an objective has in SQL, such as `min_sum`.
impl FromStr for Objective {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("objective", name, &Self::ALL)
    }
}

/// The one of some choices that displays as `name`, in either case of letters.
fn choose<T: Copy + Display>(role: &str, name: &str, choices: &[T]) -> Result<T> {
    let chosen = choices.iter().find(|choice| choice.to_string().eq_ignore_ascii_case(name));
    chosen.copied().ok_or_else(|| {
        let known: Vec<_> = choices.iter().map(|choice| format!("'{choice}'")).collect();
        Error::invalid(format!("the {role} is '{name}': use one of {}", known.join(", ")))
    })
}
