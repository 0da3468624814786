//! Gives each call of an aggregate the best index that can answer it, or says why none can.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::DFSchema;
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::Expr;

use super::request::{CallRequest, Request};
use crate::index::Method;
use crate::lookup::Definition;
use crate::query::{
    Decline, IndexQuery, Key, Measure, Selection, find_or_push, has_input, table_columns,
};
use crate::sql::rules::expr::inner_name;
use crate::table::{IndexedTable, TableIndex};

/// How one index would answer one call.
#[derive(Clone)]
struct Fit {
    measure: Measure,
    selection: Selection,
    /// For a divergence, side Q. `selection` is then side P.
    q_selection: Option<Selection>,
    keys: Vec<Key>,
}

/// Why one index cannot answer one call. The checks are made in the order of the variants, so an
/// index with a greater mismatch came nearer to answering, and is the one to tell the user about.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Mismatch {
    Color,
    Weight,
    /// The query reads the columns at these positions, not all of which are the index's.
    Columns(Vec<usize>),
    Other(String),
}

/// Where an index stands among those that fit a call. The least is best: fields are compared in order, and
/// `false` is less than `true`. After the first two, they guess which index is quickest.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
#[allow(clippy::struct_excessive_bools, reason = "each is a key to sort by")]
struct IndexRank {
    /// Whether the call is a count or a sum, and no earlier call has chosen this index. Calls that
    /// share an index share their boxes.
    is_unused: bool,
    /// Whether it is not the index that a `range_` call was expanded with.
    is_not_preferred: bool,
    is_sharded: bool,
    /// Whether it has to go through its colors, for a test or a key of them.
    lists_colors: bool,
    coordinates: usize,
    is_not_auto: bool,
    /// Whether it was made without the option `approximate`.
    lacks_approximate: bool,
    /// Whether an order of the call is not among those that the index has precomputed.
    lacks_order: bool,
}

/// The query that answers `request` with the columns of `output`.
pub(super) fn indexes_for(
    request: &Request,
    table: &IndexedTable,
    output: &DFSchema,
    options: Arc<ConfigOptions>,
) -> Result<IndexQuery, Decline> {
    let indexes = table.indexes();
    let best_fits = fits_among(&indexes, request)?;
    // The calls' best indexes may not go together, while a larger one serves them all.
    let (keys, fits) = match common_keys(&best_fits) {
        Ok(keys) => (keys, best_fits),
        Err(decline) => fits_of_one_index(&indexes, request).ok_or(decline)?,
    };

    let mut selections: Vec<Selection> = Vec::new();
    let mut measures = Vec::new();
    for Fit { mut measure, selection, q_selection, .. } in fits {
        let place = find_or_push(&mut selections, selection);
        if let (Measure::Divergence { q, .. }, Some(q_selection)) = (&mut measure, q_selection) {
            *q = find_or_push(&mut selections, q_selection);
        }
        measures.push((measure, place));
    }
    // With keys, the first fit only decides which groups there are, and is no column of the answer.
    measures.drain(..usize::from(!request.keys.is_empty()));
    // Two columns may have one name but for their qualifiers.
    let fields = output
        .iter()
        .zip(output.field_names())
        .map(|((_, field), name)| Field::clone(field).with_name(inner_name(&name)));
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    Ok(IndexQuery {
        keys,
        measures,
        selections,
        keeps_every_input: request.keeps_every_input,
        schema,
        options,
    })
}

/// The best fit of each call among some indexes. If the request has keys, one more fit comes first, for
/// the rows that pass the `WHERE`, since those decide which groups there are.
fn fits_among(indexes: &[TableIndex], request: &Request) -> Result<Vec<Fit>, Decline> {
    let groups = (!request.keys.is_empty()).then(|| CallRequest::rows(request.predicates.clone()));
    let calls: Vec<&CallRequest> = groups.iter().chain(&request.calls).collect();

    // The calls that need a certain color or weight choose first, and counts then share their indexes.
    let mut order: Vec<usize> = (0..calls.len()).collect();
    order.sort_by_key(|&at| (calls[at].measure.counts_rows(), groups.is_some() && at == 0));
    let mut fits: Vec<Option<Fit>> = vec![None; calls.len()];
    for at in order {
        let decides_groups = groups.is_some() && at == 0;
        let in_use: Vec<_> =
            fits.iter().flatten().map(|fit| Arc::clone(&fit.selection.index)).collect();
        fits[at] = Some(Chooser { request, indexes, in_use, decides_groups }.best(calls[at])?);
    }
    Ok(fits.into_iter().flatten().collect())
}

/// The keys and the fits of the index with the fewest coordinates that answers every call alone.
fn fits_of_one_index(indexes: &[TableIndex], request: &Request) -> Option<(Vec<Key>, Vec<Fit>)> {
    let answers = indexes.chunks(1).filter_map(|index| {
        let fits = fits_among(index, request).ok()?;
        Some((common_keys(&fits).ok()?, fits))
    });
    answers.min_by_key(|(_, fits)| fits[0].selection.index.coordinates.len())
}

/// The keys that all the fits agree on. The query is declined if their indexes cannot be used
/// together: they read a key in different ways, or only some are in shards, or they differ though
/// the color is a key.
fn common_keys(fits: &[Fit]) -> Result<Vec<Key>, Decline> {
    let Some(first) = fits.first() else {
        return Err(Decline::unfit("the aggregate asks for nothing"));
    };
    let index = &first.selection.index;
    let is_by_color = first.keys.iter().any(|key| matches!(key, Key::Color(_)));
    let agrees = |fit: &Fit| {
        fit.keys == first.keys
            && fit.selection.index.spec.shards.is_some() == index.spec.shards.is_some()
            && (!is_by_color || Arc::ptr_eq(&fit.selection.index, index))
    };
    if !fits.iter().all(agrees) {
        return Err(Decline::unfit("the aggregates need indexes that cannot be used together"));
    }
    Ok(first.keys.clone())
}

/// Chooses the index of one call.
struct Chooser<'a> {
    request: &'a Request,
    indexes: &'a [TableIndex],
    /// The indexes that earlier calls have chosen.
    in_use: Vec<Arc<Definition>>,
    /// Whether the call stands only for finding out which groups have rows.
    decides_groups: bool,
}

impl Chooser<'_> {
    /// The fit of the best index that can answer a call, or else the reason that none can.
    fn best(&self, call: &CallRequest) -> Result<Fit, Decline> {
        let mut fits = Vec::new();
        let mut mismatches = Vec::new();
        for index in self.indexes {
            let fit = self.fit(call, index).or_else(|mismatch| {
                let of_rows = call.as_count_of_rows(&index.definition.schema);
                of_rows.and_then(|of_rows| self.fit(&of_rows, index).ok()).ok_or(mismatch)
            });
            match fit {
                Ok(fit) => fits.push(fit),
                Err(mismatch) => mismatches.push(mismatch),
            }
        }
        let best = fits.into_iter().min_by_key(|fit| self.rank(call, fit));
        best.ok_or_else(|| self.explain(call, mismatches.into_iter().max()))
    }

    /// How one index would answer a call, or why it cannot.
    fn fit(&self, call: &CallRequest, index: &TableIndex) -> Result<Fit, Mismatch> {
        let definition = &index.definition;
        let table = &definition.schema;
        let mut color = definition.color.clone();
        color.sort_unstable();
        if call.color.as_ref().is_some_and(|wanted| *wanted != color) {
            return Err(Mismatch::Color);
        }
        let needs_weight = call.measure.is_statistic() || matches!(call.measure, Measure::Weight);
        if needs_weight && call.weight != definition.weight {
            return Err(Mismatch::Weight);
        }
        let predicates = call.predicates.iter().chain(call.q_predicates.iter().flatten());
        let exprs = predicates.chain(&self.request.keys);
        let mut read: Vec<usize> = exprs.flat_map(|expr| table_columns(expr, table)).collect();
        read.retain(|column| !color.contains(column) || definition.coordinates.contains(column));
        if !read.iter().all(|column| definition.coordinates.contains(column)) {
            return Err(Mismatch::Columns(read));
        }

        let other = |decline: Decline| Mismatch::Other(decline.to_string());
        if index.is_outdated() {
            return Err(Mismatch::Other(format!("index \"{}\" is out of date", definition.name())));
        }
        let can_select_box = |conditions: &[_]| index.can_select_box(conditions);
        let select = |predicates| Selection::new(definition, predicates, can_select_box);
        let selection = select(&call.predicates).map_err(other)?;
        let q_selection = call.q_predicates.as_deref().map(select).transpose().map_err(other)?;
        let keys = keys_in(&self.request.keys, definition).map_err(other)?;
        let is_by_color = keys.iter().any(|key| matches!(key, Key::Color(_)));
        if is_by_color && (call.measure.is_statistic() || matches!(call.measure, Measure::Colors)) {
            return Err(Mismatch::Other("the color is a key too".to_owned()));
        }
        // A weighted index knows each color's weight, but not its number of rows.
        let counts_by_color =
            call.measure.counts_rows() && (is_by_color || selection.tests_color());
        if counts_by_color && definition.weight.is_some() && !self.decides_groups {
            return Err(Mismatch::Other(
                "an index with a weight cannot count the rows of a color".to_owned(),
            ));
        }
        Ok(Fit { measure: call.measure, selection, q_selection, keys })
    }

    fn rank(&self, call: &CallRequest, fit: &Fit) -> IndexRank {
        let index = &fit.selection.index;
        let is_used = self.in_use.iter().any(|used| Arc::ptr_eq(used, index));
        IndexRank {
            is_unused: !is_used && !call.measure.is_statistic(),
            is_not_preferred: call.preferred_index.as_deref() != Some(index.name()),
            is_sharded: index.spec.shards.is_some(),
            lists_colors: fit.selection.tests_color()
                || fit.keys.iter().any(|key| matches!(key, Key::Color(_))),
            coordinates: index.coordinates.len(),
            is_not_auto: index.spec.method != Method::Auto,
            lacks_approximate: !index.spec.approximate,
            lacks_order: call.measure.orders().iter().any(|order| !index.orders.contains(order)),
        }
    }

    /// Says in the user's terms why no index fits, from the mismatch of the one that came nearest.
    fn explain(&self, call: &CallRequest, nearest: Option<Mismatch>) -> Decline {
        let Some(any) = self.indexes.first() else {
            return Decline::unfit("the table has no index");
        };
        let names = |columns: &[usize]| {
            let mut names: Vec<String> = Vec::new();
            for &column in columns {
                let name = format!("\"{}\"", any.definition.schema.field(column).name());
                if !names.contains(&name) {
                    names.push(name);
                }
            }
            names.join(", ")
        };
        let color = names(call.color.as_deref().unwrap_or_default());
        Decline::Unfit(match (nearest, call.weight) {
            (Some(Mismatch::Other(reason)), _) => reason,
            (Some(Mismatch::Columns(read)), _) => {
                let is_known = |column: &&usize| {
                    self.indexes.iter().any(|index| index.definition.coordinates.contains(column))
                };
                let of_color =
                    if color.is_empty() { color } else { format!(" of the color {color}") };
                match (read.iter().find(|column| !is_known(column)), names(&read)) {
                    (Some(&unknown), _) => {
                        format!("no index has the coordinate {}", names(&[unknown]))
                    }
                    (None, all) if read.iter().all(|&column| column == read[0]) => {
                        format!("no index{of_color} has the coordinate {all}")
                    }
                    (None, all) => format!("no index{of_color} has all of the coordinates {all}"),
                }
            }
            (Some(Mismatch::Weight), Some(weight)) if color.is_empty() => {
                format!("no index has the weight {}", names(&[weight]))
            }
            (Some(Mismatch::Weight), Some(weight)) => {
                format!("no index of the color {color} has the weight {}", names(&[weight]))
            }
            (Some(Mismatch::Weight), None) => {
                format!("every index of the color {color} has a weight")
            }
            (Some(Mismatch::Color) | None, _) => format!("no index has the color {color}"),
        })
    }
}

/// Sorts the keys of a `GROUP BY` by what they read of an index.
fn keys_in(keys: &[Expr], index: &Definition) -> Result<Vec<Key>, Decline> {
    let table = &index.schema;
    let sort = |key: &Expr| {
        let columns = table_columns(key, table);
        let are_among = |known: &[usize]| columns.iter().all(|column| known.contains(column));
        match has_input(key) {
            true if columns.is_empty() => Ok(Key::Input(key.clone())),
            false if are_among(&index.coordinates) => Ok(Key::Coordinates(key.clone())),
            false if are_among(&index.color) => Ok(Key::Color(key.clone())),
            _ => Err(Decline::Unfit(format!(
                "the key {} mixes columns of different kinds",
                key.human_display()
            ))),
        }
    };
    let sorted: Vec<Key> = keys.iter().map(sort).collect::<Result<_, _>>()?;
    let is_key = |&column: &usize| {
        keys.iter()
            .any(|key| key.try_as_col().is_some_and(|key| key.name == *table.field(column).name()))
    };
    if sorted.iter().any(|key| matches!(key, Key::Color(_))) && !index.color.iter().all(is_key) {
        return Err(Decline::unfit("a key reads the color, and the color itself is not a key"));
    }
    Ok(sorted)
}
