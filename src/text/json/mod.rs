//! JSON: one object a line, objects one after another, or one array of them.
//!
//! [`objects`] cuts a file into its rows, and [`value`] parses one. [`survey`] goes through the rows, and sums up
//! what they have at each place in a [`shape`]. [`schema`] makes Arrow fields of the shapes of several files, and
//! [`plain`] writes a row as DataFusion reads it.

mod objects;
mod plain;
mod schema;
mod shape;
mod survey;
mod value;

pub(super) use self::survey::JsonSurvey;
