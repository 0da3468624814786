//! The native part of the Python package `range_entropy`: a binding to the public Rust API.
//!
//! The package's own Python code turns whatever users give into Arrow data and plain values, and has the
//! keywords and the docstrings. This crate only passes those on, and sees to it that Python stays
//! responsive, and gets exceptions of its own kinds.

// PyO3 hands over arguments by value.
#![allow(clippy::needless_pass_by_value)]

mod bounds;
mod errors;
mod index;
mod options;
mod repack;
mod session;
mod tables;
mod work;

use std::ffi::OsString;

use pyo3::prelude::*;

/// Runs the command `range-entropy` with these arguments, and ends the process.
#[pyfunction]
fn run_command(py: Python<'_>, arguments: Vec<OsString>) {
    // A command reports its panics as any program does.
    drop(std::panic::take_hook());
    py.detach(|| datafusion_range_entropy::cli::run(arguments));
}

#[pymodule(gil_used = true)]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    // A panic becomes an exception, so it is not printed as well. The hook is that of this library alone.
    std::panic::set_hook(Box::new(|_| {}));
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<index::Index>()?;
    module.add_class::<session::Session>()?;
    module.add_function(wrap_pyfunction!(repack::repack, module)?)?;
    module.add_function(wrap_pyfunction!(run_command, module)?)
}
