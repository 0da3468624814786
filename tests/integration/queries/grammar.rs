//! Random queries of the table `t (x, y, c, w)` and the table of boxes `s (id, g, x_lo, x_hi, y_lo, y_hi)`.
//!
//! A query names its keys `k1`, `k2` and so on, and its measures otherwise.

use rand::prelude::*;

use super::columns::Column;

/// The choices for each `{name}` in a query. A choice may have such names in it too.
///
/// `@` stands for a coordinate, which `{x}`, `{y}` and `{either}` choose for the rest of their choice.
/// `{value}` is a constant of its type, and `{key of type}` and `{test of type}` are those of its kind.
pub(super) const GRAMMAR: &[(&str, &[&str])] = &[
    (
        "query",
        &[
            "SELECT {measures} FROM {table} WHERE {condition}",
            "SELECT {key} AS k1, {measures} FROM {table} GROUP BY 1",
            "SELECT {key} AS k1, {measures} FROM {table} WHERE {condition} GROUP BY 1 {having}",
            "SELECT {x}{key of type} AS k1, {y}{key of type} AS k2, {measures} FROM {table} WHERE {condition} GROUP BY 1, 2",
            "SELECT {x}{key of type} AS k1, {measures} FROM {table} GROUP BY 1 ORDER BY 1 LIMIT 400",
            "SELECT DISTINCT {key} AS k1 FROM {table} WHERE {condition}",
            "SELECT count(DISTINCT c) AS m FROM {table} WHERE {condition}",
            "SELECT {key} AS k1, count(DISTINCT c) AS m FROM {table} GROUP BY 1",
            "SELECT c AS k1, {color measure} AS m FROM {table} WHERE {condition} GROUP BY c",
            "SELECT c AS k1, {key} AS k2, count(*) AS m, count(*) FILTER (WHERE {condition}) AS n FROM {table} GROUP BY 1, 2",
            "SELECT -sum(p * log2(p)) AS m FROM (SELECT count(*) * 1.0 / sum(count(*)) OVER () AS p FROM {table} WHERE {condition} GROUP BY c)",
            "SELECT s.{box key} AS k1, {measures} FROM s JOIN {table} ON {match} GROUP BY 1 {having}",
            "SELECT s.{box key} AS k1, {measures} FROM s LEFT JOIN {table} ON {match} GROUP BY 1",
            "SELECT s.{box key} AS k1, {measures} FROM {table} RIGHT JOIN s ON {match} AND {condition} GROUP BY 1",
            "SELECT s.{box key} AS k1, {key} AS k2, {measures} FROM {table}, s WHERE {match} AND {condition} GROUP BY 1, 2",
            "SELECT s.{box key} AS k1, c AS k2, {color measure} AS m FROM s JOIN {table} ON {match} GROUP BY 1, 2",
            "SELECT {measures} FROM s JOIN {table} ON {match}",
            "SELECT s.{box key} AS k1, divergence({method}, c, {match}, {side}) AS m FROM s, {table} GROUP BY 1",
            "SELECT s.id AS k1, divergence({method}, c, {side}, {match}, w) AS m FROM s, {table} GROUP BY 1",
            "SELECT a.k1, {measures} FROM (SELECT {distinct} x AS k1, y AS k2 FROM t) a JOIN {table} ON {window} GROUP BY 1",
            "SELECT {measures} FROM {table} WHERE x > (SELECT x_lo FROM s WHERE id = 3) AND {condition}",
            "SELECT {key} AS k1, {measures} FROM {table} WHERE y <= (SELECT y_hi FROM s WHERE id = 5) GROUP BY 1",
            PER_ROW,
            PREPARED,
        ],
    ),
    ("table", &["t", "t", "seen t", "(SELECT w, c, y, x FROM t ORDER BY y) t"]),
    (
        "measures",
        &[
            "{measure} AS m",
            "{measure} AS m, {measure} {filter} AS n",
            "entropy(c) AS m, count(*) AS n",
        ],
    ),
    (
        "measure",
        &[
            "entropy(c)",
            "renyi_entropy(2, c)",
            "renyi_entropy('inf'::double, c)",
            "shannon_entropy(c, w)",
            "renyi_entropy(0.5, c, w)",
            "approx_shannon_entropy(0.0000000001, c)",
            "hill_number(0, c)",
            "hill_number(2, c, w)",
            "gini_simpson(c)",
            "pielou_evenness(c, w)",
            "divergence({method}, c, {side}, {side})",
            "divergence({method}, c, {side}, {side}, w)",
            "count(*)",
            "count(c)",
            "count(x)",
            "count(DISTINCT c)",
            "sum(w)",
        ],
    ),
    ("method", &["'jensen_shannon'", "'kullback_leibler'", "'psi'", "'bray_curtis'", "'jaccard'"]),
    ("side", &["{condition}", "{test}", "true"]),
    ("color measure", &["count(*)", "count(c)", "sum(w)"]),
    ("filter", &["", "FILTER (WHERE {condition})"]),
    ("having", &["", "HAVING entropy(c) > 0.777", "HAVING count(*) > 2"]),
    (
        "key",
        &[
            "{either}{key of type}",
            "{x}{key of type}",
            "{either}@",
            "{either}@ IS NULL",
            "CASE WHEN {x}@ < {value} THEN 1 WHEN {y}@ >= {value} THEN 2 END",
        ],
    ),
    (
        "condition",
        &[
            "{test}",
            "{test}",
            "{test} AND {test}",
            "({x}{comparison} OR {y}{comparison})",
            "NOT ({test} AND {test})",
            "{test} AND {color test}",
            "{color test}",
        ],
    ),
    ("test", &["{either}{comparison}", "{either}{test of type}"]),
    (
        "comparison",
        &[
            "@ < {value}",
            "@ >= {value}",
            "@ = {value}",
            "@ <> {value}",
            "@ BETWEEN {value} AND {value}",
            "@ NOT BETWEEN {value} AND {value}",
            "@ IN ({value}, {value})",
            "@ IN ({value}, {value}, {value}, {value}, NULL)",
            "@ NOT IN ({value}, {value}, {value}, {value})",
            "@ IS NULL",
            "@ IS NOT NULL",
            "@ IS DISTINCT FROM {value}",
        ],
    ),
    (
        "color test",
        &[
            "c IS NOT NULL",
            "c IS NULL",
            "c NOT IN ('1', '2')",
            "c::text LIKE '%1%'",
            "c IS DISTINCT FROM '3'",
        ],
    ),
    ("box key", &["id", "g", "x_lo", "id % 3", "g > 0", "x_lo IS NULL"]),
    (
        "match",
        &[
            "x BETWEEN x_lo AND x_hi",
            "x >= x_lo AND x < x_hi AND y > y_lo AND y <= y_hi",
            "x = x_lo AND y_hi > y",
            "y = y_lo",
            "x <= x_hi AND g <> 1",
        ],
    ),
    ("distinct", &["", "DISTINCT"]),
    (
        "window",
        &[
            "{x}@ BETWEEN k1 - {step} AND k1 + {step}",
            "x <= k1 AND {y}@ BETWEEN k2 AND k2 + {step}",
        ],
    ),
];

/// A subquery for each row. A scan cannot run it, so the part after the `;` is the same as a join.
const PER_ROW: &str = "{save measure}{save match}{save condition}SELECT id AS k1, \
    (SELECT {saved 0} FROM t WHERE {saved 1} AND {saved 2}) AS m FROM s; \
    SELECT id AS k1, {saved 0} FILTER (WHERE is_match) AS m FROM \
    (SELECT s.id, x, y, c, w, coalesce({saved 1} AND {saved 2}, false) AS is_match FROM s, t) GROUP BY 1";

/// A prepared statement, which is followed by its `EXECUTE`.
const PREPARED: &str = "PREPARE p AS SELECT {key} AS k1, {measures} FROM t WHERE x >= $1 AND {condition} GROUP BY 1; \
    EXECUTE p({x}{value})";

/// Writes one query.
pub(super) struct Writer<'a> {
    pub(super) rng: &'a mut StdRng,
    pub(super) coordinates: [Column; 2],
    /// Every choice that it has made, but for the constants.
    pub(super) choices: Vec<&'static str>,
    pub(super) saved: Vec<String>,
}

impl Writer<'_> {
    /// Fills in `text`, in which `@` is the coordinate `axis` until the text chooses another.
    pub(super) fn write(&mut self, text: &str, mut axis: usize) -> String {
        let mut written = String::new();
        let mut rest = text;
        loop {
            let (before, after) = rest.split_once('{').unwrap_or((rest, ""));
            written += &before.replace('@', ["x", "y"][axis]);
            let Some((name, after)) = after.split_once('}') else { return written };
            rest = after;
            let column = self.coordinates[axis];
            match name.split_once(' ').unwrap_or((name, "")) {
                ("x", _) => axis = 0,
                ("y", _) => axis = 1,
                ("either", _) => axis = self.rng.random_range(0..2),
                ("value", _) => written += &column.literal(self.rng),
                ("step", _) => written += column.kind.step.unwrap_or("NULL"),
                ("key", "of type") => written += &self.choose(column.kind.keys, axis),
                ("test", "of type") => written += &self.choose(column.kind.tests, axis),
                ("save", name) => {
                    let text = self.write(&format!("{{{name}}}"), axis);
                    self.saved.push(text);
                }
                ("saved", place) => written += &self.saved[place.parse::<usize>().unwrap()],
                _ => {
                    let (_, choices) = GRAMMAR.iter().find(|(known, _)| *known == name).unwrap();
                    written += &self.choose(choices, axis);
                }
            }
        }
    }

    fn choose(&mut self, choices: &[&'static str], axis: usize) -> String {
        let choice = *choices.choose(self.rng).unwrap();
        self.choices.push(choice);
        self.write(choice, axis)
    }
}
