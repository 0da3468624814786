//! How `EXPLAIN` shows the lookups of a [`PlannedQuery`]: their indexes, methods, boxes and groups.

use std::fmt;

use datafusion::physical_plan::DisplayFormatType;

use super::planned::PlannedQuery;
use crate::query::{IndexQuery, Measure};

/// The lookups of one selection as `EXPLAIN` shows them.
#[derive(PartialEq)]
struct Description {
    index: String,
    /// The index's method, and the tolerance if there is one.
    method: String,
    within: String,
}

impl PlannedQuery {
    /// Writes what `EXPLAIN` shows of its operator.
    pub(super) fn describe(
        &self,
        format: DisplayFormatType,
        f: &mut fmt::Formatter,
    ) -> fmt::Result {
        if format != DisplayFormatType::TreeRender {
            return write!(f, "{self}");
        }
        // DataFusion's tree format shows each key only once, and splits a line at its only `=`. So
        // each key gets one line, with the values of all the lookups.
        let descriptions = self.descriptions();
        let joined = |field: fn(&Description) -> &str| {
            let mut values: Vec<_> = descriptions.iter().map(field).collect();
            values.dedup();
            values.join("; ")
        };
        writeln!(f, "index={}", joined(|lookup| &lookup.index))?;
        writeln!(f, "method={}", joined(|lookup| &lookup.method))?;
        writeln!(f, "box={}", joined(|lookup| &lookup.within))?;
        self.describe_keys().map_or(Ok(()), |keys| writeln!(f, "groups={keys}"))
    }

    /// Describes the lookups, and leaves out any that reads the same as an earlier one.
    fn descriptions(&self) -> Vec<Description> {
        let IndexQuery { measures, selections, .. } = &self.query;
        // A `GROUP BY` may have no measure.
        let only_groups = measures.is_empty().then_some(&(Measure::Rows, 0));
        let lookups = measures.iter().chain(only_groups).flat_map(|&(measure, at)| {
            let q = if let Measure::Divergence { q, .. } = measure { Some(q) } else { None };
            std::iter::once(at).chain(q).map(move |at| (measure, at))
        });
        let mut descriptions = Vec::new();
        for (measure, at) in lookups {
            let index = &selections[at].index;
            let method = match measure {
                Measure::Diversity { tolerance: Some(tolerance), .. }
                    if !self.query.is_in_shards() =>
                {
                    format!("{} within {tolerance}", index.spec.method)
                }
                _ => index.spec.method.to_string(),
            };
            let description = Description {
                index: index.name().to_owned(),
                method,
                within: selections[at].describe(),
            };
            if !descriptions.contains(&description) {
                descriptions.push(description);
            }
        }
        descriptions
    }

    /// The keys as `EXPLAIN` shows them, if there are any.
    fn describe_keys(&self) -> Option<String> {
        let keys = self.query.keys.iter().map(|key| key.expr().human_display().to_string());
        keys.reduce(|all, key| format!("{all}, {key}"))
    }
}

impl fmt::Display for PlannedQuery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut parts = Vec::new();
        for Description { index, method, within } in self.descriptions() {
            parts.push(format!("index={index}, method={method}, box=[{within}]"));
        }
        write!(f, "EntropyLookup: {}", parts.join("; "))?;
        self.describe_keys().map_or(Ok(()), |keys| write!(f, ", groups=[{keys}]"))
    }
}
