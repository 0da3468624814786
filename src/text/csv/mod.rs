//! Delimited text.
//!
//! [`layout`] finds where a file's table starts and what divides its cells. It guesses that from the file's [`head`],
//! with help from [`title`], [`quoting`] and [`zeek`]. [`parser`] then splits the text into records, and [`records`]
//! picks the rows of the table out of those, with [`summary`] and [`left_out`]. [`survey`] infers the columns from
//! the rows, and [`table`] makes one table of several files.

mod head;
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
