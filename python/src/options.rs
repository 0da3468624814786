//! Reads dicts of options, and makes the engine's builders of them.

use std::path::PathBuf;

use datafusion_range_entropy::{Error, IndexSpec, MapSpec, PartitionSpec};
use pyo3::prelude::*;

/// The options of an index, by the names of the package's keywords.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct IndexOptions {
    coordinates: Vec<String>,
    color: Vec<String>,
    weight: Option<String>,
    alphas: Vec<f64>,
    method: String,
    t: Option<f64>,
    epsilon: Option<f64>,
    approximate: bool,
    max_bytes: Option<usize>,
    path: Option<PathBuf>,
}

/// The options of a partition.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct PartitionOptions {
    buckets: usize,
    objective: String,
    epsilon: f64,
    min_rows: usize,
}

/// The options of a map.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct MapOptions {
    measure: String,
    alpha: Option<f64>,
    cells: Vec<usize>,
    partition: Option<PartitionOptions>,
    title: Option<String>,
}

/// Calls the `with_` method of a builder, if there is a value for it.
pub(crate) fn with<B, T>(builder: B, value: Option<T>, set: impl FnOnce(B, T) -> B) -> B {
    match value {
        Some(value) => set(builder, value),
        None => builder,
    }
}

impl IndexOptions {
    pub(crate) fn spec(self) -> Result<IndexSpec, Error> {
        let mut spec = IndexSpec::new(self.color.join(", "), self.coordinates, self.color)
            .with_alphas(self.alphas)
            .with_method(self.method.parse()?)
            .with_approximate(self.approximate);
        spec = with(spec, self.weight, IndexSpec::with_weight);
        spec = with(spec, self.t, IndexSpec::with_t);
        spec = with(spec, self.epsilon, IndexSpec::with_epsilon);
        spec = with(spec, self.max_bytes, IndexSpec::with_max_bytes);
        Ok(with(spec, self.path, IndexSpec::with_path))
    }
}

impl PartitionOptions {
    pub(crate) fn spec(self) -> Result<PartitionSpec, Error> {
        let spec = PartitionSpec::new(self.buckets).with_objective(self.objective.parse()?);
        Ok(spec.with_epsilon(self.epsilon).with_min_rows(self.min_rows))
    }
}

impl MapOptions {
    pub(crate) fn spec(self) -> Result<MapSpec, Error> {
        let mut spec = MapSpec::default().with_measure(self.measure).with_cells(self.cells);
        spec = with(spec, self.alpha, MapSpec::with_alpha);
        spec = with(spec, self.title, MapSpec::with_title);
        let partition = self.partition.map(PartitionOptions::spec).transpose()?;
        Ok(with(spec, partition, MapSpec::with_buckets))
    }
}
