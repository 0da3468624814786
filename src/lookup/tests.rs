//! An index is built, changed and asked with no table, no session and no async runtime.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int32Array, RecordBatch, StringArray};
use datafusion::execution::memory_pool::{GreedyMemoryPool, MemoryPool};
use rand::prelude::*;

use super::{Definition, IndexBuilder, IndexSpec, UpdatableIndex};
use crate::measure::{Diversity, Formula, Order};
use crate::runtime::{CancelToken, Listener};

#[derive(Clone)]
struct Row {
    x: i32,
    y: f64,
    color: String,
}

fn random_rows(rows: usize, colors: u32, random: &mut StdRng) -> Vec<Row> {
    let row = |_| Row {
        x: random.random_range(-50..50),
        y: random.random(),
        color: format!("color {}", random.random_range(0..colors)),
    };
    (0..rows).map(row).collect()
}

fn batch(rows: &[Row]) -> RecordBatch {
    let x: ArrayRef = Arc::new(Int32Array::from_iter_values(rows.iter().map(|row| row.x)));
    let y: ArrayRef = Arc::new(Float64Array::from_iter_values(rows.iter().map(|row| row.y)));
    let color: ArrayRef =
        Arc::new(StringArray::from_iter_values(rows.iter().map(|row| &row.color)));
    RecordBatch::try_from_iter([("x", x), ("color", color), ("y", y)]).unwrap()
}

fn build(rows: &[Row], pool: &Arc<dyn MemoryPool>) -> UpdatableIndex {
    let spec = IndexSpec::new("by_x_y", ["x", "y"], ["color"]);
    let definition = Arc::new(Definition::new(spec, &batch(&[]).schema()).unwrap());
    let mut builder = IndexBuilder::new(&definition, pool, Listener::default()).unwrap();
    for some_rows in rows.chunks(700) {
        builder.push(&batch(some_rows)).unwrap();
    }
    let base = builder.finish().unwrap().build(&CancelToken::default()).unwrap();
    UpdatableIndex::new(&definition, base)
}

fn brute_force<'a>(rows: impl Iterator<Item = &'a Row>) -> Option<f64> {
    let mut counts = HashMap::<&str, f64>::new();
    for row in rows {
        *counts.entry(&row.color).or_default() += 1.0;
    }
    let total: f64 = counts.values().sum();
    (total > 0.0).then(|| counts.values().map(|count| count / total * (total / count).log2()).sum())
}

fn check_random_boxes(index: &UpdatableIndex, rows: &[Row], random: &mut StdRng) {
    let x_lo: Vec<i32> = (0..40).map(|_| random.random_range(-60..50)).collect();
    let x_hi: Vec<i32> = x_lo.iter().map(|lo| lo + random.random_range(-5..80)).collect();
    let y_lo: Vec<f64> = (0..40).map(|_| random.random_range(-0.1..0.8)).collect();
    let y_hi: Vec<f64> = y_lo.iter().map(|lo| lo + random.random::<f64>()).collect();
    let bounds = vec![
        [&x_lo, &x_hi].map(|side| Arc::new(Int32Array::from(side.clone())) as ArrayRef),
        [&y_lo, &y_hi].map(|side| Arc::new(Float64Array::from(side.clone())) as ArrayRef),
    ];
    let shannon = Diversity { formula: Formula::SHANNON, alpha: Order::SHANNON };
    let found = index.diversities(shannon, None, &bounds, &CancelToken::default()).unwrap();
    assert_eq!(found.len(), 40);
    for (at, found) in found.iter().enumerate() {
        let expected = brute_force(rows.iter().filter(|row| {
            (x_lo[at]..=x_hi[at]).contains(&row.x) && (y_lo[at]..=y_hi[at]).contains(&row.y)
        }));
        assert_eq!(found.is_some(), expected.is_some());
        assert!((found.unwrap_or(0.0) - expected.unwrap_or(0.0)).abs() < 1e-9);
    }
}

#[test]
fn an_index_of_batches_answers_as_brute_force_does_before_and_after_changes() {
    let random = &mut StdRng::seed_from_u64(1);
    let pool: Arc<dyn MemoryPool> = Arc::new(GreedyMemoryPool::new(1 << 26));
    let mut rows = random_rows(3000, 20, random);
    let mut index = build(&rows, &pool);
    check_random_boxes(&index, &rows, random);

    for _ in 0..6 {
        rows.shuffle(random);
        let removed = rows.split_off(rows.len() - 30);
        let added = random_rows(50, 25, random);
        index = index.changed(&[batch(&removed)], &[batch(&added)]).unwrap().unwrap();
        rows.extend(added);
        assert_eq!(index.rows(), rows.len());
        check_random_boxes(&index, &rows, random);
    }
    assert_eq!(index.pending_rows(), 6 * 80);
    assert_eq!(pool.reserved(), index.bytes());
    drop(index);
    assert_eq!(pool.reserved(), 0);
}

#[test]
fn too_many_changes_ask_for_a_rebuild() {
    let random = &mut StdRng::seed_from_u64(2);
    let pool: Arc<dyn MemoryPool> = Arc::new(GreedyMemoryPool::new(1 << 26));
    let index = build(&random_rows(100, 5, random), &pool);
    let added = batch(&random_rows(2000, 5, random));
    assert!(index.changed(&[], &[added]).unwrap().is_none());
}
