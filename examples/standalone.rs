//! Asks an index about record batches, with no session, no SQL and no async runtime. Run it with
//! `cargo run --example standalone`.
//!
//! The orders are synthetic. Four products sell alike until day 60, and from then on only two do.

use std::error::Error;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::util::pretty::print_batches;
use datafusion_range_entropy::{
    Bounds, Divergence, EntropyIndex, ErrorKind, IndexSpec, Measure, PartitionSpec,
};

/// Returns 100 orders for each of some days.
fn orders(days: std::ops::Range<i64>) -> Result<RecordBatch, Box<dyn Error>> {
    let rows = || days.clone().flat_map(|day| (0..100).map(move |order| (day, order)));
    let product = |(day, order): (i64, usize)| {
        ["tea", "coffee", "cocoa", "juice"][order % if day < 60 { 4 } else { 2 }]
    };
    let columns: [(_, ArrayRef); 2] = [
        ("day", Arc::new(Int64Array::from_iter_values(rows().map(|(day, _)| day)))),
        ("product", Arc::new(rows().map(product).map(Some).collect::<StringArray>())),
    ];
    Ok(RecordBatch::try_from_iter(columns)?)
}

/// Asks one question of each kind, and returns the first day that is unlike the first month.
fn explore() -> Result<Option<usize>, Box<dyn Error>> {
    let spec = IndexSpec::new("orders", ["day"], ["product"]);
    let mut index = EntropyIndex::build(spec, &[orders(0..90)?])?;
    index.append(&[orders(90..100)?])?;

    // One box.
    let first_month = Bounds::all().between("day", 0, 29);
    println!("bits in the first month: {:?}", index.measure(&first_month, Measure::SHANNON)?);
    print_batches(&[index.counts(&Bounds::all().at_least("day", 50))?])?;

    // The two stretches of days that are each as pure as they can be.
    print_batches(&[index.partition(&PartitionSpec::new(2))?])?;

    // An error has a kind to act on, and a message to show.
    match index.counts(&Bounds::all().at_most("week", 3)) {
        Err(error) if error.kind() == ErrorKind::UnknownColumn => println!("{error}"),
        other => print_batches(&[other?])?,
    }

    // Many boxes at once: each day against the first month.
    let days: Vec<i64> = (0..100).collect();
    let each_day = Bounds::all().between("day", days.clone(), days);
    let drift = index.divergences(&each_day, &first_month, Divergence::JensenShannon)?;
    Ok(drift.iter().position(|bits| bits > Some(0.1)))
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("the mix changes on day {:?}", explore()?);
    Ok(())
}

#[test]
fn the_change_is_found() {
    assert_eq!(explore().unwrap(), Some(60));
}
