//! What to index, as the user asks for it and as checked against a table.

use std::fmt::Display;

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::{Result, plan_datafusion_err, plan_err};

use super::keys::KeyKind;
use super::{check_weight_type, plain_type};
use crate::index::{MAX_COORDINATES, Method};
use crate::measure::Order;

/// The Rust form of `CREATE INDEX`. Names are taken as they are, with no folding of case.
///
/// ```
/// use datafusion_range_entropy::IndexSpec;
///
/// let spec = IndexSpec::new("routes", ["dep_delay", "distance"], ["dest"])
///     .with_weight("seats")
///     .with_alphas([2.0]);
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

    /// Limits the index's size. [`Method::Auto`] fits itself in; other methods fit or refuse.
    pub fn with_max_bytes(mut self, bytes: usize) -> Self {
        self.max_bytes = Some(bytes);
        self
    }
}

/// An [`IndexSpec`] that fits its table, with columns as positions in the table's schema.
#[derive(Debug)]
pub(crate) struct Definition {
    pub(crate) spec: IndexSpec,
    pub(crate) coordinates: Vec<usize>,
    pub(crate) color: Vec<usize>,
    pub(crate) weight: Option<usize>,
    /// Shannon and the declared orders.
    pub(crate) orders: Vec<Order>,
}

/// The order that `given` stands for. `alpha` is its value, if it is a number.
pub(crate) fn to_order(alpha: Option<f64>, given: impl Display) -> Result<Order> {
    alpha.and_then(Order::new).ok_or_else(|| {
        plan_datafusion_err!("the order alpha is {given}: use a number from 0 to infinity, such as 2 or 'inf'::double")
    })
}

impl Definition {
    pub(crate) fn new(spec: IndexSpec, schema: &Schema) -> Result<Self> {
        check_options(&spec)?;
        let coordinates = positions(&spec.coordinates, schema)?;
        for field in coordinates.iter().map(|&column| schema.field(column)) {
            check_coordinate_type(field.name(), field.data_type())?;
        }
        let color = positions(&spec.color, schema)?;
        let weight = positions(spec.weight.as_slice(), schema)?.pop();
        if let Some(field) = weight.map(|column| schema.field(column)) {
            check_weight_type(field.name(), field.data_type())?;
        }
        let mut orders = vec![Order::SHANNON];
        for &alpha in &spec.alphas {
            let order = to_order(Some(alpha), alpha)?;
            if !orders.contains(&order) {
                orders.push(order);
            }
        }
        Ok(Self { spec, coordinates, color, weight, orders })
    }

    pub(crate) fn name(&self) -> &str {
        &self.spec.name
    }

    /// The columns that the index reads, in the table's order.
    pub(crate) fn projection(&self) -> Vec<usize> {
        let mut columns = [&self.coordinates, &self.color, self.weight.as_slice()].concat();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// The bounds that a box function takes for this index, as the user would name them.
    pub(crate) fn bounds_usage(&self) -> String {
        let pairs = self.spec.coordinates.iter().map(|name| format!("{name}_lo, {name}_hi"));
        pairs.collect::<Vec<_>>().join(", ")
    }
}

fn check_options(spec: &IndexSpec) -> Result<()> {
    let coordinates = spec.coordinates.len();
    if spec.name.is_empty() {
        return plan_err!("an index needs a name that is not empty");
    }
    if !(1..=MAX_COORDINATES).contains(&coordinates) {
        return plan_err!(
            "an entropy index takes 1 to {MAX_COORDINATES} coordinates, not {coordinates}: list the columns that boxes will bound"
        );
    }
    if spec.color.is_empty() {
        return plan_err!(
            "an entropy index needs a color: add INCLUDE (column) after the coordinates"
        );
    }
    let method = spec.method;
    if matches!(method, Method::Blocks | Method::Staircase) && coordinates > 1 {
        return plan_err!(
            "method '{method}' takes one coordinate, not {coordinates}: use method = 'auto'"
        );
    }
    match (spec.t, spec.epsilon) {
        (Some(_), _) if !matches!(method, Method::Blocks | Method::ColorBuckets) => {
            plan_err!(
                "t has no effect on method '{method}': remove it, or use method = 'blocks' or 'color_buckets'"
            )
        }
        (Some(t), _) if !(0.0..=1.0).contains(&t) => {
            plan_err!("t is {t}: use a number from 0 to 1, such as t = 0.5")
        }
        (_, Some(_)) if method != Method::Staircase => plan_err!(
            "epsilon has no effect on method '{method}': remove it, or use method = 'staircase'"
        ),
        (_, Some(epsilon)) if !(epsilon > 0.0 && epsilon < 1.0) => plan_err!(
            "epsilon is {epsilon}: use a number above 0 and below 1, such as epsilon = 0.1"
        ),
        _ if spec.approximate
            && (method != Method::Auto || coordinates == 1 || spec.weight.is_some()) =>
        {
            plan_err!(
                "approximate has an effect only with method 'auto', two or more coordinates and no weight: remove it"
            )
        }
        _ => Ok(()),
    }
}

fn check_coordinate_type(name: &str, data_type: &DataType) -> Result<()> {
    let values = plain_type(data_type);
    // DataFusion tells -0.0 from 0.0 inside an encoded column, but not in a plain one.
    if KeyKind::of(values).is_some() && (values == data_type || !values.is_floating()) {
        return Ok(());
    }
    plan_err!(
        "coordinate \"{name}\" is {data_type}, but a coordinate must be an integer, float, decimal, date, time, \
         timestamp or duration. To make it the color, write INCLUDE ({name}). To convert it, index a table \
         made with CREATE TABLE ... AS SELECT CAST({name} AS DOUBLE) AS {name}, ..."
    )
}

fn positions(names: &[String], schema: &Schema) -> Result<Vec<usize>> {
    let position = |(at, name): (usize, &String)| {
        if names[..at].contains(name) {
            return plan_err!("column \"{name}\" is listed twice: list it once");
        }
        schema.index_of(name).map_err(|_| {
            let known: Vec<_> =
                schema.fields().iter().map(|field| format!("\"{}\"", field.name())).collect();
            plan_datafusion_err!(
                "the table has no column \"{name}\": use one of {}",
                known.join(", ")
            )
        })
    };
    names.iter().enumerate().map(position).collect()
}
