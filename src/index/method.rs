//! The kinds of index.

use std::fmt;

/// The data structure behind an index. All of them give the same answers.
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
}

impl Method {
    pub(crate) const ALL: [Self; 3] = [Self::Auto, Self::PerColor, Self::Blocks];
}

/// The method's name in SQL.
impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Auto => "auto",
            Self::PerColor => "per_color",
            Self::Blocks => "blocks",
        })
    }
}
