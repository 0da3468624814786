//! What every release has promised. See `README.md` beside this file.

#![allow(clippy::let_unit_value, reason = "a pattern pins a function's result as ()")]

mod api;
mod saved;
#[cfg(unix)]
mod shell;
mod standalone;
