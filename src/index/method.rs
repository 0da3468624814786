//! The kinds of index that a user can choose among, and their names in SQL.

use std::fmt;

/// The data structure behind an index. Exact functions give the same answers on all of them.
///
/// They differ in size, in the time to build and to look up, and in how they approximate. A method
/// displays as its name in SQL.
///
/// ```
/// use datafusion_range_entropy::Method;
///
/// assert_eq!(Method::default(), Method::Auto);
/// assert_eq!(Method::PerColor.to_string(), "per_color");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// Groups colors by frequency, and gives each group the fastest structure that fits.
    #[default]
    Auto,
    /// One range count per color, in a range tree. Lookups take time in proportion to the colors.
    PerColor,
    /// A table over pairs of block boundaries, for one coordinate. `t` trades space for time.
    Blocks,
    /// Buckets of rows in color order, each with a table over its rectangles. `t` trades space for
    /// time.
    ColorBuckets,
    /// Range trees to draw and weigh colors with, for approximate answers.
    Sampling,
    /// Step functions that bound the entropy, for approximate answers in one coordinate.
    Staircase,
}

impl Method {
    pub(crate) const ALL: [Self; 6] = [
        Self::Auto,
        Self::PerColor,
        Self::Blocks,
        Self::ColorBuckets,
        Self::Sampling,
        Self::Staircase,
    ];
}

/// The method's name in SQL.
impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Auto => "auto",
            Self::PerColor => "per_color",
            Self::Blocks => "blocks",
            Self::ColorBuckets => "color_buckets",
            Self::Sampling => "sampling",
            Self::Staircase => "staircase",
        })
    }
}
