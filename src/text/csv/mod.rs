//! Delimited text.
//!
//! `layout` finds where a file's table starts and what divides its cells, with help from `quoting` and `zeek`.
//! `parser` splits the text into records, and `records` picks the rows of the table out of those, with `summary` and `left_out`. `survey`
//! sums those up, and `table` makes one table of several files.

mod layout;
mod left_out;
mod parser;
mod quoting;
mod records;
mod summary;
mod survey;
mod table;
mod title;
mod zeek;

pub(super) use self::survey::CsvSurvey;
