//! What to index, as the user asks for it.
//!
//! An [`IndexSpec`] only gathers names and options. They are checked when it meets a table, and
//! becomes a [`Definition`](super::Definition).

use std::path::PathBuf;

use crate::index::Method;

/// The Rust form of `CREATE INDEX`. Names are taken as they are, with no folding of case.
///
/// Nothing is checked until the index is created.
///
/// ```
/// # use datafusion::arrow::{array::AsArray, datatypes::Float64Type};
/// # use datafusion::prelude::SessionContext;
/// use datafusion_range_entropy::{IndexSpec, SessionContextExt, register};
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// let ctx = SessionContext::new();
/// register(&ctx);
/// ctx.sql(
///     "CREATE TABLE flights (dep_delay INT, distance INT, dest TEXT, seats INT)
///      AS VALUES (0, 200, 'BOS', 100), (5, 2500, 'LAX', 100), (60, 2500, 'LAX', 150)",
/// )
/// .await?;
///
/// let spec = IndexSpec::new("routes", ["dep_delay", "distance"], ["dest"])
///     .with_weight("seats")
///     .with_alphas([2.0]);
/// ctx.create_index("flights", spec).await?;
///
/// // The seats that left on time are split evenly between two places, which is one bit.
/// let on_time = "SELECT shannon_entropy(dest, seats) FROM flights WHERE dep_delay <= 15";
/// let answer = ctx.sql(on_time).await?.collect().await?;
/// let bits = answer[0].column(0).as_primitive::<Float64Type>().value(0);
/// assert!((bits - 1.0).abs() < 1e-9);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct IndexSpec {
    pub(crate) name: String,
    pub(crate) coordinates: Vec<String>,
    pub(crate) color: Vec<String>,
    pub(crate) weight: Option<String>,
    pub(crate) alphas: Vec<f64>,
    pub(crate) method: Method,
    pub(crate) t: Option<f64>,
    pub(crate) epsilon: Option<f64>,
    pub(crate) approximate: bool,
    pub(crate) max_bytes: Option<usize>,
    pub(crate) path: Option<PathBuf>,
    pub(crate) shards: Option<PathBuf>,
}

impl IndexSpec {
    /// An index over one to four coordinate columns. Several `color` columns make one joint color.
    pub fn new(
        name: impl Into<String>,
        coordinates: impl IntoIterator<Item = impl Into<String>>,
        color: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        Self {
            name: name.into(),
            coordinates: coordinates.into_iter().map(Into::into).collect(),
            color: color.into_iter().map(Into::into).collect(),
            weight: None,
            epsilon: None,
            approximate: false,
            alphas: Vec::new(),
            method: Method::Auto,
            t: None,
            max_bytes: None,
            path: None,
            shards: None,
        }
    }

    /// Weighs each row by a numeric column.
    pub fn with_weight(mut self, column: impl Into<String>) -> Self {
        self.weight = Some(column.into());
        self
    }

    /// Precomputes these Rényi orders beside Shannon. Others stay exact, but may be slower.
    pub fn with_alphas(mut self, alphas: impl IntoIterator<Item = f64>) -> Self {
        self.alphas = alphas.into_iter().collect();
        self
    }

    /// Chooses the data structure. The default is [`Method::Auto`].
    pub fn with_method(mut self, method: Method) -> Self {
        self.method = method;
        self
    }

    /// Sets the rows in a block of [`Method::Blocks`], or a bucket of [`Method::ColorBuckets`], to
    /// `rows^t`, for `t` from 0 to 1. Short blocks and long buckets are faster and larger.
    pub fn with_t(mut self, t: f64) -> Self {
        self.t = Some(t);
        self
    }

    /// Sets the error of [`Method::Staircase`], above 0 and below 1. The default is 0.1.
    pub fn with_epsilon(mut self, epsilon: f64) -> Self {
        self.epsilon = Some(epsilon);
        self
    }

    /// Lets [`Method::Auto`] answer `approx_` functions from a sample of its rare colors, at the
    /// cost of a larger index. It is for two or more coordinates and no weight.
    pub fn with_approximate(mut self, approximate: bool) -> Self {
        self.approximate = approximate;
        self
    }

    /// Limits the index's size. [`Method::Auto`] shrinks to fit as far as it can, and so do
    /// [`Method::Blocks`] and [`Method::ColorBuckets`] if they are given no `t`. An index that is
    /// still too large is refused.
    pub fn with_max_bytes(mut self, bytes: usize) -> Self {
        self.max_bytes = Some(bytes);
        self
    }

    /// Loads the index from this local file if it matches the table. If not, builds it and saves it there.
    pub fn with_path(mut self, file: impl Into<PathBuf>) -> Self {
        self.path = Some(file.into());
        self
    }

    /// As [`IndexSpec::with_path`], but with a saved shard in this folder for each file of the table, or for
    /// each group of small files. Shards are loaded as queries need them, and dropped as memory runs short.
    pub fn with_shards(mut self, folder: impl Into<PathBuf>) -> Self {
        self.shards = Some(folder.into());
        self
    }
}
