//! Runs `tests/slt/*.slt`.
//!
//! A query that starts with `/* lookup */` must be answered by an index, and one that starts with
//! `/* scan */` must not. Both are also run with the planner rule off, and must give the same rows.

use async_trait::async_trait;
use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::error::{DataFusionError, Result};
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Record, Runner, parse_file};

use crate::support::{Answer, ROOT, Session};

/// Floats are rounded to six places, but only exactly +0.0 prints as `0`.
fn cell(column: &dyn Array, row: usize) -> String {
    match column.as_primitive_opt::<Float64Type>() {
        _ if column.logical_nulls().is_some_and(|nulls| nulls.is_null(row)) => "NULL".to_owned(),
        Some(floats) if floats.value(row).abs() < 1e-6 => format!("{}", floats.value(row)),
        Some(floats) => format!("{:.6}", floats.value(row))
            .trim_end_matches('0')
            .trim_end_matches('.')
            .to_owned(),
        None => array_value_to_string(column, row).unwrap(),
    }
}

pub(crate) fn rows(Answer { batch, .. }: &Answer) -> Vec<Vec<String>> {
    (0..batch.num_rows())
        .map(|row| batch.columns().iter().map(|column| cell(column, row)).collect())
        .collect()
}

#[async_trait]
impl AsyncDB for Session {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>> {
        let answer = self.try_run(sql).await?;
        for (mark, lookup) in [("/* lookup */", true), ("/* scan */", false)] {
            if sql.starts_with(mark) {
                assert_eq!(answer.is_lookup(), lookup, "{sql}\n{}", answer.plan);
                let scan = self.scan(sql).await?;
                assert_eq!(
                    (rows(&scan), scan.batch.schema()),
                    (rows(&answer), answer.batch.schema()),
                    "{sql}"
                );
            }
        }
        Ok(DBOutput::Rows {
            types: vec![DefaultColumnType::Any; answer.batch.num_columns()],
            rows: rows(&answer),
        })
    }

    async fn shutdown(&mut self) {}
}

/// The records of each file.
pub(crate) fn files() -> Vec<Vec<Record<DefaultColumnType>>> {
    let files = std::fs::read_dir(format!("{ROOT}/tests/slt")).unwrap();
    let files: Vec<_> = files.map(|file| parse_file(file.unwrap().path()).unwrap()).collect();
    assert!(!files.is_empty());
    files
}

/// Runs each file in a new session.
pub(crate) async fn check_every_file(new_session: impl AsyncFn() -> Session) {
    let mut failures = Vec::new();
    for records in files() {
        let mut session = Some(new_session().await);
        let mut runner = Runner::new(|| std::future::ready(Ok(session.take().unwrap())));
        for record in records {
            failures.extend(
                runner.run_async(record).await.err().map(|error| error.display(false).to_string()),
            );
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[tokio::test]
async fn every_file_passes() {
    check_every_file(async || Session::new()).await;
}
