//! JSON: one object a line, objects one after another, or one array of them.
//!
//! `objects` cuts a file into its rows, and `value` parses one. `shape` sums up what all rows have at one
//! place, `survey` does that for a file, and `plain` writes a row as DataFusion reads it.

mod objects;
mod plain;
mod shape;
mod survey;
mod value;

pub(super) use self::survey::JsonSurvey;
