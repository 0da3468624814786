//! How many row groups there are, and how large each may be.

use std::ops::RangeInclusive;

use datafusion::common::{Result, plan_err};

/// What pyarrow and DataFusion put in a row group.
const USUAL_ROWS: usize = 1 << 20;
const USUAL_BYTES: f64 = (256 << 20) as f64;
/// A row group's number is 16 bits.
const MAX_GROUPS: usize = i16::MAX as usize;
/// Unless the user says otherwise, no row group is under this share of the average.
const LEAST_SHARE: usize = 64;

/// As the user gave them.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Limits {
    pub(super) groups: Option<usize>,
    pub(super) min_rows: Option<usize>,
    pub(super) max_rows: Option<usize>,
    pub(super) min_bytes: Option<usize>,
    pub(super) max_bytes: Option<usize>,
}

/// As they apply to one file. Equal row groups meet them.
#[derive(Clone, Debug)]
pub(super) struct Shape {
    pub(super) rows: usize,
    pub(super) groups: usize,
    /// Whether there may be more groups than that.
    pub(super) is_open: bool,
    pub(super) group_rows: RangeInclusive<usize>,
}

impl Limits {
    pub(super) fn check(&self) -> Result<()> {
        if self.groups.is_some_and(|groups| !(1..=MAX_GROUPS).contains(&groups)) {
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

    /// A file with fewer rows than a least size, or than the groups asked for, is no error. `widest`
    /// is what a row takes where rows take most.
    pub(super) fn shape(&self, rows: usize, row_bytes: f64, widest: f64) -> Result<Shape> {
        if rows == 0 {
            return Ok(Shape { rows, groups: 0, is_open: false, group_rows: 0..=0 });
        }
        let in_rows = |bytes: usize| ((bytes as f64 / row_bytes) as usize).max(1);
        let given_least = self.min_rows.max(self.min_bytes.map(in_rows));
        let given_most = self
            .max_rows
            .into_iter()
            .chain(
                self.max_bytes.map(|bytes| in_rows((bytes as f64 * row_bytes / widest) as usize)),
            )
            .min();
        let (least, most) = (given_least.unwrap_or(1).clamp(1, rows), given_most.unwrap_or(rows));
        let usual = given_most.unwrap_or(USUAL_ROWS.min(in_rows(USUAL_BYTES as usize)));
        let groups =
            self.groups.map_or(rows.div_ceil(usual).min(rows / least), |groups| groups.min(rows));
        if rows / groups < least || rows.div_ceil(groups) > most || groups > MAX_GROUPS {
            let flags = [
                ("--row-groups", self.groups),
                ("--min-rows", self.min_rows),
                ("--max-rows", self.max_rows),
                ("--min-bytes", self.min_bytes),
                ("--max-bytes", self.max_bytes),
            ];
            let flags: Vec<_> = flags
                .into_iter()
                .filter_map(|(flag, given)| Some(format!("{flag} {}", given?)))
                .collect();
            return plan_err!(
                "{rows} rows of about {row_bytes:.1} bytes cannot make up to {MAX_GROUPS} row groups with {}: loosen a limit, or leave one out",
                flags.join(" and ")
            );
        }
        let least =
            if given_least.is_some() { least } else { (rows / groups / LEAST_SHARE).max(1) };
        Ok(Shape { rows, groups, is_open: self.groups.is_none(), group_rows: least..=most })
    }
}

impl Shape {
    /// Where each of the equal row groups ends.
    pub(super) fn equal(&self) -> Vec<usize> {
        (1..=self.groups).map(|group| self.rows * group / self.groups).collect()
    }

    /// Moves the ends of some row groups no more than it takes to meet the limits.
    pub(super) fn fit(&self, mut ends: Vec<usize>) -> Vec<usize> {
        let (least, most, mut start) = (*self.group_rows.start(), *self.group_rows.end(), 0_usize);
        for (left, end) in (0..ends.len()).rev().zip(&mut ends) {
            let earliest = (start + least).max(self.rows.saturating_sub(left.saturating_mul(most)));
            *end =
                (*end).max(earliest).min(start.saturating_add(most)).min(self.rows - left * least);
            start = *end;
        }
        ends
    }
}

/// The rows of each row group.
pub(super) fn sizes(ends: &[usize]) -> Vec<usize> {
    ends.iter().zip([&0].into_iter().chain(ends)).map(|(end, start)| end - start).collect()
}
