//! Decides how many row groups a file has, and how large each may be.
//!
//! The user may give a count, and least and greatest sizes in rows or bytes. Those are the
//! [`RowGroupSettings`]. Once a file's rows are measured, they become its [`RowGroupLimits`], which
//! are in rows alone.
//!
//! Row groups are passed around as their *ends*. A row group's end is the position just past its last
//! row, so groups of 10, 10 and 5 rows have the ends 10, 20 and 25.

use std::ops::RangeInclusive;

use datafusion::common::{Result, plan_err};

/// The rows that pyarrow and DataFusion put in a row group.
const DEFAULT_GROUP_ROWS: usize = 1 << 20;
/// By default, a row group of wide rows has only as many as make this many bytes.
const DEFAULT_GROUP_BYTES: usize = 256 << 20;
/// Parquet stores a row group's ordinal in a signed 16-bit integer.
const MAX_GROUPS: usize = i16::MAX as usize;
/// Unless the user gives a least size, the average row group is at most this many times the smallest.
const MAX_AVERAGE_TO_SMALLEST: usize = 64;

/// What the user asked of row groups, in every file.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RowGroupSettings {
    pub(super) count: Option<usize>,
    pub(super) min_rows: Option<usize>,
    pub(super) max_rows: Option<usize>,
    pub(super) min_bytes: Option<usize>,
    pub(super) max_bytes: Option<usize>,
}

/// The limits that the row groups of one file must meet. Cutting the file into `groups` equal row
/// groups always meets them.
#[derive(Clone, Debug)]
pub(super) struct RowGroupLimits {
    pub(super) file_rows: usize,
    /// The number of row groups. It is 0 only if there are no rows.
    pub(super) groups: usize,
    /// Whether there may be more row groups than `groups`, since the user gave no count.
    pub(super) allows_more_groups: bool,
    /// The rows that one row group may have.
    pub(super) group_rows: RangeInclusive<usize>,
    /// The rows that one row group may have by the user's settings alone. `group_rows` may also
    /// have a least size that the job has set itself.
    given_rows: RangeInclusive<usize>,
}

impl RowGroupSettings {
    /// Refuses settings that no file could meet.
    pub(super) fn check(&self) -> Result<()> {
        if self.count.is_some_and(|groups| !(1..=MAX_GROUPS).contains(&groups)) {
            return plan_err!("a file has 1 to {MAX_GROUPS} row groups: change --row-groups");
        }
        if self.max_rows == Some(0) || self.max_bytes == Some(0) {
            return plan_err!("a row group cannot be empty: raise --max-rows or --max-bytes");
        }
        let is_reversed =
            |least: Option<usize>, most| least.zip(most).is_some_and(|(least, most)| least > most);
        if is_reversed(self.min_rows, self.max_rows) || is_reversed(self.min_bytes, self.max_bytes)
        {
            return plan_err!("the least size of a row group is above the greatest: swap them");
        }
        Ok(())
    }

    /// Applies the settings to a file of `rows` rows. Once encoded, its average row takes
    /// `row_bytes`, and a row in its widest part takes `widest_row_bytes`.
    ///
    /// It is an error if equal row groups cannot meet the settings. But a file with fewer rows than
    /// a least size, or than the groups asked for, is no error.
    pub(super) fn for_file(
        &self,
        rows: usize,
        row_bytes: f64,
        widest_row_bytes: f64,
    ) -> Result<RowGroupLimits> {
        if rows == 0 {
            return Ok(RowGroupLimits {
                file_rows: 0,
                groups: 0,
                allows_more_groups: false,
                group_rows: 0..=0,
                given_rows: 0..=0,
            });
        }
        let average_rows_in = |bytes: usize| ((bytes as f64 / row_bytes) as usize).max(1);
        let widest_rows_in =
            |bytes: usize| average_rows_in((bytes as f64 * row_bytes / widest_row_bytes) as usize);
        // Where a size is given both in rows and in bytes, the stricter holds.
        let given_least = self.min_rows.max(self.min_bytes.map(average_rows_in));
        let given_most = self.max_rows.into_iter().chain(self.max_bytes.map(widest_rows_in)).min();
        let least = given_least.unwrap_or(1).clamp(1, rows);
        let most = given_most.unwrap_or(rows);

        let default_rows = DEFAULT_GROUP_ROWS.min(average_rows_in(DEFAULT_GROUP_BYTES));
        let groups = match self.count {
            Some(count) => count.min(rows),
            None => rows.div_ceil(given_most.unwrap_or(default_rows)).min(rows / least),
        };
        if rows / groups < least || rows.div_ceil(groups) > most || groups > MAX_GROUPS {
            return plan_err!(
                "{rows} rows of about {row_bytes:.1} bytes cannot make up to {MAX_GROUPS} row groups with {}: loosen a limit, or leave one out",
                self.as_flags().join(" and ")
            );
        }
        let given_rows = least..=most;
        let least = match given_least {
            Some(_) => least,
            None => (rows / groups / MAX_AVERAGE_TO_SMALLEST).max(1),
        };
        debug_assert!((least..=most).contains(&(rows / groups)));
        Ok(RowGroupLimits {
            file_rows: rows,
            groups,
            allows_more_groups: self.count.is_none(),
            group_rows: least..=most,
            given_rows,
        })
    }

    /// About the most row groups that a file of `rows` rows gets, if it has `input_groups` now.
    pub(super) fn most_groups(&self, rows: usize, input_groups: usize) -> usize {
        let by_rows = rows.div_ceil(self.max_rows.unwrap_or(DEFAULT_GROUP_ROWS));
        let kept = input_groups.min(rows / self.min_rows.unwrap_or(1).max(1));
        self.count.unwrap_or(by_rows.max(kept)).min(rows).min(MAX_GROUPS)
    }

    /// The settings that were given, as the command's flags with their values.
    fn as_flags(&self) -> Vec<String> {
        let flags = [
            ("--row-groups", self.count),
            ("--min-rows", self.min_rows),
            ("--max-rows", self.max_rows),
            ("--min-bytes", self.min_bytes),
            ("--max-bytes", self.max_bytes),
        ];
        flags.into_iter().filter_map(|(flag, given)| Some(format!("{flag} {}", given?))).collect()
    }
}

impl RowGroupLimits {
    /// The ends of `groups` equal row groups.
    pub(super) fn equal_ends(&self) -> Vec<usize> {
        (1..=self.groups).map(|group| self.file_rows * group / self.groups).collect()
    }

    /// Whether row groups of these sizes each have an allowed number of rows.
    pub(super) fn allows_sizes(&self, sizes: &[usize]) -> bool {
        sizes.iter().all(|rows| self.group_rows.contains(rows))
    }

    /// Whether row groups of these sizes are all that the user asked for.
    pub(super) fn meets_settings(&self, sizes: &[usize]) -> bool {
        let has_count =
            sizes.len() == self.groups || self.allows_more_groups && sizes.len() <= MAX_GROUPS;
        has_count && sizes.iter().all(|rows| self.given_rows.contains(rows))
    }

    /// These limits with another number of row groups, whose equal sizes the user's settings allow.
    pub(super) fn with_groups(&self, groups: usize) -> Self {
        let least =
            (self.file_rows / groups / MAX_AVERAGE_TO_SMALLEST).max(*self.given_rows.start());
        Self { groups, group_rows: least..=*self.given_rows.end(), ..self.clone() }
    }

    /// Moves the ends of row groups, from the first on, no more than it takes to meet the limits.
    pub(super) fn clamp_ends(&self, mut ends: Vec<usize>) -> Vec<usize> {
        let least = *self.group_rows.start();
        let most = *self.group_rows.end();
        let mut start = 0_usize;
        for (later_groups, end) in (0..ends.len()).rev().zip(&mut ends) {
            // An end must suit its own row group, and leave the later ones rows that suit them.
            let earliest = (start + least)
                .max(self.file_rows.saturating_sub(later_groups.saturating_mul(most)));
            let latest = start.saturating_add(most).min(self.file_rows - later_groups * least);
            *end = (*end).max(earliest).min(latest);
            start = *end;
        }
        ends
    }
}

/// The rows of each row group, given their ends.
pub(super) fn group_sizes(ends: &[usize]) -> Vec<usize> {
    let starts = std::iter::once(&0).chain(ends);
    ends.iter().zip(starts).map(|(end, start)| end - start).collect()
}

/// The end of each row group, given their rows.
pub(super) fn group_ends(sizes: &[usize]) -> Vec<usize> {
    let mut ends = Vec::with_capacity(sizes.len());
    let mut end = 0;
    for rows in sizes {
        end += rows;
        ends.push(end);
    }
    ends
}
