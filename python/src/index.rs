//! An `EntropyIndex`, as the package's class `Index` uses it.
//!
//! A method that takes a `watcher` may be long, and goes through [`work`]. The others are for one box.

use std::path::PathBuf;
use std::sync::Arc;

use datafusion_range_entropy::{EntropyIndex, Error, Measure, Monitor};
use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyBytes, PyFloat};
use pyo3_arrow::PyArray;

use crate::errors::{exception, guarded};
use crate::options::{IndexOptions, MapOptions, PartitionOptions};
use crate::tables::{batches_of, to_table};
use crate::{bounds, work};

/// An index that threads can share. A change puts a new one in its place.
///
/// The lock is taken only with the interpreter's lock held, so a fork never finds it taken.
#[pyclass(frozen, module = "range_entropy._native")]
pub(crate) struct Index(Mutex<Arc<EntropyIndex>>);

/// An index as it is kept between calls, with no monitor that an old Ctrl-C may have cancelled.
fn at_rest(mut index: EntropyIndex) -> Arc<EntropyIndex> {
    index.set_monitor(Monitor::default());
    Arc::new(index)
}

/// Runs long work on a clone of an index.
fn run_on<T: Send + 'static>(
    index: &EntropyIndex,
    watcher: &Bound<'_, PyAny>,
    work: impl FnOnce(EntropyIndex) -> Result<T, Error> + Send + 'static,
) -> PyResult<T> {
    let mut index = index.clone();
    work::run(watcher, move |monitor| {
        index.set_monitor(monitor);
        work(index)
    })
}

impl Index {
    fn of(index: EntropyIndex) -> Self {
        Self(Mutex::new(at_rest(index)))
    }

    fn get(&self) -> Arc<EntropyIndex> {
        Arc::clone(&self.0.lock())
    }

    /// Makes a change, and makes it again if another thread has made one meanwhile.
    fn change(
        &self,
        watcher: &Bound<'_, PyAny>,
        change: impl Fn(&mut EntropyIndex) -> Result<usize, Error> + Clone + Send + 'static,
    ) -> PyResult<usize> {
        loop {
            let before = self.get();
            let change = change.clone();
            let (rows, after) =
                run_on(&before, watcher, move |mut index| Ok((change(&mut index)?, index)))?;
            let mut current = self.0.lock();
            if Arc::ptr_eq(&current, &before) {
                *current = at_rest(after);
                return Ok(rows);
            }
        }
    }
}

#[pymethods]
impl Index {
    #[new]
    fn build(
        rows: &Bound<'_, PyAny>,
        options: IndexOptions,
        watcher: &Bound<'_, PyAny>,
    ) -> PyResult<Self> {
        let batches = batches_of(rows)?;
        work::run(watcher, move |monitor| {
            EntropyIndex::build_with(options.spec()?, &batches, monitor)
        })
        .map(Self::of)
    }

    #[staticmethod]
    fn load(path: PathBuf, watcher: &Bound<'_, PyAny>) -> PyResult<Self> {
        work::run(watcher, move |_| EntropyIndex::load(path)).map(Self::of)
    }

    #[staticmethod]
    fn from_bytes(bytes: PyBackedBytes, watcher: &Bound<'_, PyAny>) -> PyResult<Self> {
        work::run(watcher, move |_| EntropyIndex::from_bytes(&bytes)).map(Self::of)
    }

    fn with_rows(&self, rows: &Bound<'_, PyAny>, watcher: &Bound<'_, PyAny>) -> PyResult<Self> {
        let batches = batches_of(rows)?;
        run_on(&self.get(), watcher, move |index| index.with_rows(&batches)).map(Self::of)
    }

    /// An index that shares this one's memory, and does not see its later changes.
    fn copy(&self) -> Self {
        Self(Mutex::new(self.get()))
    }

    #[getter]
    fn coordinates(&self) -> Vec<String> {
        self.get().coordinates().to_vec()
    }

    #[getter]
    fn color(&self) -> Vec<String> {
        self.get().color().to_vec()
    }

    #[getter]
    fn weight(&self) -> Option<String> {
        self.get().weight().map(str::to_owned)
    }

    #[getter]
    fn num_rows(&self) -> usize {
        self.get().num_rows()
    }

    #[getter]
    fn nbytes(&self) -> usize {
        self.get().memory_size()
    }

    fn rows<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        self.get().batches().map(|batches| to_table(py, batches.to_vec())).transpose()
    }

    /// A measure of one box of plain values, or `None` if `sides` is anything else.
    fn measure_plain<'py>(
        &self,
        name: &str,
        alpha: &Bound<'py, PyAny>,
        sides: &Bound<'py, PyAny>,
    ) -> PyResult<Option<Bound<'py, PyFloat>>> {
        guarded(|| {
            let index = self.get();
            let (Ok(alpha), Some(bounds)) =
                (alpha.extract(), bounds::of_plain_box(sides, index.schema())?)
            else {
                return Ok(None);
            };
            let value =
                Measure::named(name, alpha).and_then(|measure| index.measure(&bounds, measure));
            Ok(Some(PyFloat::new(sides.py(), value.map_err(exception)?.unwrap_or(f64::NAN))))
        })
    }

    fn measure(
        &self,
        name: &str,
        alpha: Option<f64>,
        sides: &Bound<'_, PyAny>,
    ) -> PyResult<Option<f64>> {
        guarded(|| {
            let index = self.get();
            let bounds = bounds::of_boxes(sides, index.schema())?;
            Measure::named(name, alpha)
                .and_then(|measure| index.measure(&bounds, measure))
                .map_err(exception)
        })
    }

    fn measures<'py>(
        &self,
        name: &str,
        alpha: Option<f64>,
        sides: &Bound<'py, PyAny>,
        watcher: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let index = self.get();
        let measure = Measure::named(name, alpha).map_err(exception)?;
        let bounds = guarded(|| bounds::of_boxes(sides, index.schema()))?;
        let values = run_on(&index, watcher, move |index| index.measures(&bounds, measure))?;
        Bound::new(sides.py(), PyArray::from_array_ref(Arc::new(values))).map(Bound::into_any)
    }

    fn divergences<'py>(
        &self,
        method: &str,
        p: &Bound<'py, PyAny>,
        q: &Bound<'py, PyAny>,
        watcher: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let index = self.get();
        let method = method.parse().map_err(|error: Error| exception(error))?;
        let [p, q] = [p, q].map(|sides| guarded(|| bounds::of_boxes(sides, index.schema())));
        let [p, q] = [p?, q?];
        let values = run_on(&index, watcher, move |index| index.divergences(&p, &q, method))?;
        Bound::new(watcher.py(), PyArray::from_array_ref(Arc::new(values))).map(Bound::into_any)
    }

    fn counts<'py>(
        &self,
        sides: &Bound<'py, PyAny>,
        watcher: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let index = self.get();
        let bounds = guarded(|| bounds::of_boxes(sides, index.schema()))?;
        to_table(sides.py(), vec![run_on(&index, watcher, move |index| index.counts(&bounds))?])
    }

    fn grid<'py>(
        &self,
        cells: Vec<usize>,
        watcher: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        to_table(watcher.py(), vec![run_on(&self.get(), watcher, move |index| index.grid(&cells))?])
    }

    fn partition<'py>(
        &self,
        options: PartitionOptions,
        watcher: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let buckets = run_on(&self.get(), watcher, move |index| index.partition(&options.spec()?))?;
        to_table(watcher.py(), vec![buckets])
    }

    fn map(&self, options: MapOptions, watcher: &Bound<'_, PyAny>) -> PyResult<String> {
        run_on(&self.get(), watcher, move |index| index.map(&options.spec()?))
    }

    fn append(&self, rows: &Bound<'_, PyAny>, watcher: &Bound<'_, PyAny>) -> PyResult<usize> {
        let batches = batches_of(rows)?;
        self.change(watcher, move |index| index.append(&batches))
    }

    fn remove(&self, rows: &Bound<'_, PyAny>, watcher: &Bound<'_, PyAny>) -> PyResult<usize> {
        let batches = batches_of(rows)?;
        self.change(watcher, move |index| index.remove(&batches))
    }

    fn save(&self, path: PathBuf, watcher: &Bound<'_, PyAny>) -> PyResult<()> {
        run_on(&self.get(), watcher, move |index| index.save(path))
    }

    fn to_bytes<'py>(&self, watcher: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyBytes>> {
        let bytes = run_on(&self.get(), watcher, |index| {
            let mut bytes = Vec::with_capacity(index.memory_size());
            index.write_to(&mut bytes).map(|()| bytes)
        })?;
        Ok(PyBytes::new(watcher.py(), &bytes))
    }
}
