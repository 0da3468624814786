//! Reads `CREATE INDEX` and `DROP INDEX` from the parser's syntax tree.
//!
//! DataFusion's planner loses the `INCLUDE` and `WITH` clauses of the first, and does not know the
//! second, so neither can be read from a plan. Only their syntax is checked here. Whether an
//! [`IndexSpec`] makes sense for its table is checked when the index is defined.

use datafusion::common::{DataFusionError, Result, TableReference, plan_datafusion_err, plan_err};
use datafusion::sql::parser::Statement;
use datafusion::sql::planner::{IdentNormalizer, object_name_to_table_reference};
use datafusion::sql::sqlparser::ast::{
    self, BinaryOperator, CreateIndex, Expr, IndexColumn, IndexType, ObjectName, ObjectType,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};

use crate::index::Method;
use crate::lookup::IndexSpec;
use crate::runtime::memory;
use crate::sql::catalog::CREATE_SYNTAX;

/// The keys that `WITH (...)` takes, as an error message lists them.
const OPTION_KEYS: &str =
    "weight, alphas, method, t, epsilon, approximate, max_bytes, path or shards";

/// What to do about something other than a bare name, in the place of a coordinate or a color.
const NAME_REMEDY: &str = "store an expression or a nested field as a column first, with CREATE TABLE ... AS SELECT, \
                           or put a name that has a dot or a space in double quotes";

/// A `CREATE INDEX` or `DROP INDEX` statement, with its names normalized.
#[derive(Debug)]
pub(super) enum IndexStatement {
    Create { table: TableReference, spec: Box<IndexSpec>, if_not_exists: bool },
    Drop { names: Vec<String>, if_exists: bool },
}

impl IndexStatement {
    /// Reads an index statement, and returns `None` for any other. With `fold_case`, names that are
    /// not quoted are put in lower case.
    pub(super) fn parse(statement: &Statement, fold_case: bool) -> Result<Option<Self>> {
        let Statement::Statement(statement) = statement else { return Ok(None) };
        let normalizer = IdentNormalizer::new(fold_case);
        match &**statement {
            ast::Statement::CreateIndex(create) => Ok(Some(Self::Create {
                spec: Box::new(index_spec(create, &normalizer)?),
                table: object_name_to_table_reference(create.table_name.clone(), fold_case)?,
                if_not_exists: create.if_not_exists,
            })),
            ast::Statement::Drop {
                object_type: ObjectType::Index,
                names: dropped,
                if_exists,
                cascade,
                purge,
                temporary,
                table,
                ..
            } => {
                if *cascade || *purge || *temporary || table.is_some() {
                    return plan_err!(
                        "DROP INDEX takes only names: write DROP INDEX [IF EXISTS] name"
                    );
                }
                let names = dropped
                    .iter()
                    .map(|name| index_name(name, &normalizer))
                    .collect::<Result<_>>()?;
                Ok(Some(Self::Drop { names, if_exists: *if_exists }))
            }
            _ => Ok(None),
        }
    }
}

/// Adds a remedy to the error of a `CREATE INDEX` that the parser refused. Any other error is returned as it is.
///
/// The parser takes only bare names in `INCLUDE`, and says no more than that it expected a `)`.
pub(crate) fn with_index_syntax(error: DataFusionError, sql: &str) -> DataFusionError {
    let Ok(tokens) = Tokenizer::new(&GenericDialect, sql).tokenize() else { return error };
    let keywords = tokens.iter().filter_map(|token| match token {
        Token::Word(word) => Some(word.keyword),
        _ => None,
    });
    if !keywords.take(2).eq([Keyword::CREATE, Keyword::INDEX]) {
        return error;
    }
    error
        .context(format!("this is not of the form {CREATE_SYNTAX}, with bare names: {NAME_REMEDY}"))
}

/// The name of an index, which must be a single identifier.
fn index_name(name: &ObjectName, normalizer: &IdentNormalizer) -> Result<String> {
    if let [part] = &name.0[..]
        && let Some(ident) = part.as_ident()
    {
        return Ok(normalizer.normalize(ident.clone()));
    }
    plan_err!("an index belongs to no schema: write its name without a prefix, not {name}")
}

/// Refuses any other kind of index, and the clauses that mean nothing for an entropy index.
fn check_clauses(create: &CreateIndex) -> Result<()> {
    let is_entropy = match &create.using {
        Some(IndexType::Custom(using)) => using.value.eq_ignore_ascii_case("entropy"),
        _ => false,
    };
    if !is_entropy {
        return plan_err!("only entropy indexes can be created: write {CREATE_SYNTAX}");
    }
    let unsupported = [
        (create.unique, "UNIQUE"),
        (create.concurrently, "CONCURRENTLY"),
        (create.nulls_distinct.is_some(), "NULLS DISTINCT"),
        (create.predicate.is_some(), "WHERE"),
        (
            !create.index_options.is_empty() || !create.alter_options.is_empty(),
            "options outside WITH (...)",
        ),
    ];
    if let Some((_, clause)) = unsupported.iter().find(|(present, _)| *present) {
        return plan_err!(
            "an entropy index does not take {clause}: write {CREATE_SYNTAX} [WITH (key = value, ...)]"
        );
    }
    Ok(())
}

/// The index that a `CREATE INDEX` statement describes.
fn index_spec(create: &CreateIndex, normalizer: &IdentNormalizer) -> Result<IndexSpec> {
    check_clauses(create)?;
    let Some(name) = &create.name else {
        return plan_err!("the index needs a name: write {CREATE_SYNTAX}");
    };

    let coordinates = create.columns.iter().map(|column| coordinate_name(column, normalizer));
    let coordinates = coordinates.collect::<Result<Vec<_>>>()?;
    let color = create.include.iter().map(|name| normalizer.normalize(name.clone()));
    let mut spec = IndexSpec::new(index_name(name, normalizer)?, coordinates, color);

    let mut keys = Vec::new();
    for option in &create.with {
        let Some((key, value)) = key_and_value(option, normalizer) else {
            return plan_err!(
                "an option is written key = value, such as weight = 'count', not {option}"
            );
        };
        if keys.contains(&key) {
            return plan_err!("option {key} is given twice: give it once");
        }
        spec = with_option(spec, &key, &value)?;
        keys.push(key);
    }
    Ok(spec)
}

/// The name of a coordinate, which must be a column with nothing beside it.
fn coordinate_name(column: &IndexColumn, normalizer: &IdentNormalizer) -> Result<String> {
    match &column.column.expr {
        // Anything beside the name, such as DESC, shows when the column is printed.
        Expr::Identifier(name) if column.to_string() == name.to_string() => {
            Ok(normalizer.normalize(name.clone()))
        }
        _ => plan_err!("a coordinate is the bare name of a column, not {column}: {NAME_REMEDY}"),
    }
}

/// The key, in lower case, and the unquoted value of one option. It is `None` unless the option has
/// the form `key = value`.
fn key_and_value(option: &Expr, normalizer: &IdentNormalizer) -> Option<(String, String)> {
    let Expr::BinaryOp { left, op: BinaryOperator::Eq, right } = option else { return None };
    let Expr::Identifier(key) = &**left else { return None };
    let value = match &**right {
        Expr::Identifier(name) => normalizer.normalize(name.clone()),
        Expr::Value(value) => value.clone().into_string().unwrap_or_else(|| value.to_string()),
        signed @ Expr::UnaryOp { .. } => signed.to_string(),
        _ => return None,
    };
    Some((key.value.to_lowercase(), value))
}

/// Sets one option of `spec` from its text, or says what that key takes.
fn with_option(spec: IndexSpec, key: &str, value: &str) -> Result<IndexSpec> {
    let bad = |expected: &str| plan_datafusion_err!("{key} cannot be '{value}': use {expected}");
    Ok(match key {
        "weight" => spec.with_weight(value),
        "path" => spec.with_path(value),
        "shards" => spec.with_shards(value),
        "alphas" => {
            let alphas: Result<Vec<f64>, _> =
                value.split(',').map(|alpha| alpha.trim().parse()).collect();
            spec.with_alphas(
                alphas.map_err(|_| bad("orders with commas between them, such as '2,0.5,inf'"))?,
            )
        }
        "method" => {
            let method = Method::ALL
                .into_iter()
                .find(|method| value.eq_ignore_ascii_case(&method.to_string()));
            let known = Method::ALL.map(|method| format!("'{method}'")).join(", ");
            spec.with_method(method.ok_or_else(|| bad(&format!("one of {known}")))?)
        }
        "t" => spec.with_t(value.parse().map_err(|_| bad("a number from 0 to 1"))?),
        "epsilon" => {
            spec.with_epsilon(value.parse().map_err(|_| bad("a number above 0 and below 1"))?)
        }
        "approximate" => {
            spec.with_approximate(value.to_lowercase().parse().map_err(|_| bad("true or false"))?)
        }
        "max_bytes" => match memory::parse_size(value) {
            Some(bytes) if bytes >= 1.0 => spec.with_max_bytes(bytes as usize),
            _ => return Err(bad("a size such as '500M' or '2G'")),
        },
        _ => return plan_err!("there is no index option {key}: use {OPTION_KEYS}"),
    })
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::datatypes::{DataType, Field, Schema};
    use datafusion::sql::parser::DFParser;
    use rand::prelude::*;

    use super::*;
    use crate::lookup::Definition;
    use crate::measure::Tolerance;

    /// The fragments that random values are put together from.
    const PIECES: [&str; 32] = [
        "",
        " ",
        "0",
        "1",
        "2",
        ".",
        "5",
        "-",
        "+",
        "e",
        "308",
        "999",
        "inf",
        "nan",
        ",",
        "%",
        "k",
        "G",
        "ib",
        "é",
        "İ",
        "\u{a0}",
        "''",
        "'",
        "\"",
        "x",
        "true",
        "auto",
        "staircase",
        "blocks",
        "(",
        "://",
    ];

    /// The environment variable `FUZZ_ROUNDS` sets the number of rounds, for a longer run.
    #[test]
    fn no_option_or_tolerance_panics_or_gets_through_out_of_range() {
        let random = &mut StdRng::seed_from_u64(1);
        let text = |random: &mut StdRng| -> String {
            (0..random.random_range(0..4)).map(|_| *PIECES.choose(random).unwrap()).collect()
        };
        let keys: Vec<_> = OPTION_KEYS.split([',', ' ']).filter(|key| !key.is_empty()).collect();
        let schema = Schema::new(vec![Field::new("x", DataType::Int64, true)]).into();
        let mut accepted = 0;
        for _ in 0..std::env::var("FUZZ_ROUNDS").map_or(20_000, |rounds| rounds.parse().unwrap()) {
            if let Some(tolerance) = Tolerance::relative(&text(random)) {
                assert!(
                    matches!(tolerance, Tolerance::Relative(share) if share > 0.0 && share.is_finite())
                );
            }
            let option = |_| {
                let quote = *["", "'", "'"].choose(random).unwrap();
                format!("{} = {quote}{}{quote}", keys.choose(random).unwrap(), text(random))
            };
            let options: Vec<_> = (0..=accepted % 2).map(option).collect();
            let sql = format!(
                "CREATE INDEX i ON t USING entropy (x) INCLUDE (x) WITH ({})",
                options.join(", ")
            );
            let Ok(statements) = DFParser::parse_sql(&sql) else { continue };
            if let Ok(Some(IndexStatement::Create { spec, .. })) =
                IndexStatement::parse(&statements[0], true)
                && let Ok(Definition { spec, orders, .. }) = Definition::new(*spec, &schema)
            {
                accepted += 1;
                assert!(
                    orders.iter().all(|order| order.alpha() >= 0.0) && spec.max_bytes != Some(0),
                    "{sql}"
                );
                assert!(
                    spec.t.iter().chain(&spec.epsilon).all(|share| (0.0..=1.0).contains(share)),
                    "{sql}"
                );
            }
        }
        assert!(accepted > 20);
    }
}
