//! An index adds up whole weights as floats, and must never give a sum that was rounded.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, Schema};
use datafusion::execution::memory_pool::{GreedyMemoryPool, MemoryPool};

use super::{Alternative, Decline, IndexQuery, Measure, Prepared, Selection};
use crate::lookup::{Definition, IndexBuilder, IndexSpec, UpdatableIndex};
use crate::runtime::{CancelToken, Listener};

/// The least whole number whose successor is not a float.
const LIMIT: i64 = 1 << 53;

/// The query `SELECT sum(w)`, and an index of two rows that have these weights.
fn sum_of(weights: [i64; 2]) -> (IndexQuery, UpdatableIndex) {
    let column = |values: [i64; 2]| Arc::new(Int64Array::from(values.to_vec())) as ArrayRef;
    let columns = [("x", column([0, 1])), ("c", column([0, 1])), ("w", column(weights))];
    let rows = RecordBatch::try_from_iter(columns).unwrap();
    let spec = IndexSpec::new("by_x", ["x"], ["c"]).with_weight("w");
    let definition = Arc::new(Definition::new(spec, &rows.schema()).unwrap());
    let pool: Arc<dyn MemoryPool> = Arc::new(GreedyMemoryPool::new(1 << 26));
    let mut builder = IndexBuilder::new(&definition, &pool, Listener::default()).unwrap();
    builder.push(&rows).unwrap();
    let base = builder.finish().unwrap().build(&CancelToken::default()).unwrap();
    let query = IndexQuery {
        keys: Vec::new(),
        measures: vec![(Measure::Weight, 0)],
        selections: vec![Selection::of_all_rows(&definition)],
        keeps_every_input: false,
        schema: Arc::new(Schema::new(vec![Field::new("sum", DataType::Int64, true)])),
        options: Arc::default(),
    };
    (query, UpdatableIndex::new(&definition, base))
}

#[test]
fn a_total_weight_that_rounds_down_to_the_limit_is_left_to_the_scan() {
    let decline = |weights| {
        let (query, index) = sum_of(weights);
        Prepared::new(&query, &[index], Alternative::None).err()
    };
    assert_eq!(decline([LIMIT - 2, 1]), None);
    let reason = "the sum of \"w\" has more digits than an index keeps";
    assert_eq!(decline([LIMIT, 1]), Some(Decline::unfit(reason)));
}

#[test]
fn a_sum_of_overlapping_boxes_that_rounds_down_to_the_limit_is_refused() {
    let (query, _) = sum_of([1, 1]);
    let as_integer = |sum: i64| {
        let sums: ArrayRef = Arc::new(Float64Array::from(vec![sum as f64]));
        query.with_type_of_column(&sums, 0)
    };
    assert_eq!(as_integer(LIMIT - 1).unwrap().as_primitive::<Int64Type>().value(0), LIMIT - 1);
    let error = as_integer(LIMIT + 1).unwrap_err().to_string();
    assert!(error.contains("more digits than an index keeps"), "{error}");
}
