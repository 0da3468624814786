//! Turns the engine's errors, and its panics, into Python's own exceptions.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use datafusion_range_entropy::{Error, ErrorKind};
use pyo3::exceptions::{
    PyFileExistsError, PyFileNotFoundError, PyKeyError, PyMemoryError, PyOSError, PyRuntimeError,
    PyTypeError, PyValueError,
};
use pyo3::prelude::*;

/// The exception that a Python programmer would expect for an error.
pub(crate) fn exception(error: impl Into<Error>) -> PyErr {
    let error = error.into();
    let message = error.to_string();
    match error.kind() {
        ErrorKind::UnknownColumn => PyKeyError::new_err(message),
        ErrorKind::WrongType => PyTypeError::new_err(message),
        ErrorKind::InvalidValue | ErrorKind::MissingRows => PyValueError::new_err(message),
        ErrorKind::MissingFile => PyFileNotFoundError::new_err(message),
        ErrorKind::FileExists => PyFileExistsError::new_err(message),
        ErrorKind::File => PyOSError::new_err(message),
        ErrorKind::OutOfMemory => PyMemoryError::new_err(message),
        _ => PyRuntimeError::new_err(message),
    }
}

/// The exception for a panic. The one that `PyO3` would raise is not caught by `except Exception`.
pub(crate) fn of_panic(payload: &(dyn Any + Send)) -> PyErr {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let cause =
        text.or_else(|| payload.downcast_ref::<&str>().copied()).unwrap_or("no cause given");
    PyRuntimeError::new_err(format!("internal error, which is not your fault: {cause}"))
}

/// Runs work on this thread, and makes an exception of any panic in it.
pub(crate) fn guarded<T>(work: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| Err(of_panic(&*payload)))
}
