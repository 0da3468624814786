//! `range-entropy map`: a picture of entropy, or of another measure, over one or two coordinates.
//!
//! The command does what a user could do in the shell. It opens the file as a table, indexes it,
//! calls `entropy_grid` and perhaps `entropy_partition`, measures their boxes, and hands those to
//! [`Chart`].

use std::path::{Path, PathBuf};

use clap::builder::PossibleValuesParser;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, exec_datafusion_err, exec_err, internal_datafusion_err};
use datafusion::prelude::{SessionContext, ident};

use super::names;
use super::progress::ProgressDisplay;
use super::resources::Resources;
use super::session;
use crate::columns::plain_type;
use crate::csv;
use crate::explore::{Chart, MapMeasure};
use crate::lookup::{IndexSpec, UpdatableIndex};
use crate::measure::Order;
use crate::sql::SessionContextExt;
use crate::table::IndexedTable;

/// More cells than this make a file that viewers choke on.
const MAX_CELLS: u64 = 250_000;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A Parquet, CSV, JSON or Arrow file, or a folder of them
    file: PathBuf,

    /// One coordinate for a line chart, or two for a heat map
    #[arg(long, value_name = "X[,Y]", required = true)]
    by: Vec<String>,

    /// The column whose mix is measured. Several make one joint color
    #[arg(long, value_name = "COLUMN", required = true)]
    color: Vec<String>,

    /// The SVG file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,

    /// The column that weighs each row
    #[arg(long, value_name = "COLUMN")]
    weight: Option<String>,

    /// What to show of each cell. Those from `divergence` on compare it with the whole map
    #[arg(long, default_value = "entropy", value_parser = PossibleValuesParser::new(MapMeasure::names()))]
    measure: String,

    /// The order of an entropy or a Hill number, from 0 to inf [default: 1, which is Shannon]
    #[arg(long, visible_alias = "order", allow_negative_numbers = true)]
    alpha: Option<f64>,

    /// Cells along each coordinate [default: 100 for a line, 48,32 for a heat map]
    #[arg(long, value_name = "N[,M]", value_delimiter = ',')]
    cells: Vec<u32>,

    /// Draw a partition into this many buckets on top
    #[arg(short = 'k', long, value_name = "K")]
    buckets: Option<u32>,

    /// What that partition aims for
    #[arg(long, default_value = "min_sum", requires = "buckets", value_parser = ["min_sum", "min_max", "max_sum", "max_min"])]
    objective: String,

    /// Map only the rows that meet this SQL condition
    #[arg(long = "where", value_name = "CONDITION")]
    condition: Option<String>,

    /// The heading [default: what is measured]
    #[arg(long)]
    title: Option<String>,

    /// How to read a CSV file, such as `csv.encoding=utf-16le`. It can be repeated
    #[arg(long = "option", value_name = "KEY=VALUE", value_parser = csv::parse_option)]
    options: Vec<(String, String)>,

    /// Show no progress
    #[arg(short, long)]
    quiet: bool,

    #[command(flatten)]
    resources: Resources,
}

/// Draws the map that `args` describe, and writes it to the output file.
pub(crate) async fn run(args: Args) -> Result<()> {
    if is_same_file(&args.output, &args.file) {
        return exec_err!("--output is the file to read: name another");
    }
    let to_order = |alpha| {
        Order::new(alpha)
            .ok_or_else(|| exec_datafusion_err!("--alpha is {alpha}: use a number from 0 to inf"))
    };
    let measure = MapMeasure::named(&args.measure, args.alpha.map(to_order).transpose()?)?;
    let bar = ProgressDisplay::new(args.quiet);
    let ctx = session::for_local_file(&args.resources, &bar)?;
    let progress_guard = bar.start_work();
    let table = session::open_file(&ctx, &args.file, &args.options).await?;
    let schema = table.schema();
    let by = names::resolve_columns(&args.by, &schema)?;
    for name in &by {
        check_has_scale(schema.field_with_name(name)?)?;
    }
    let color = names::resolve_columns(&args.color, &schema)?;
    let weight = match &args.weight {
        Some(name) => Some(names::resolve_column(name, &schema)?),
        None => None,
    };
    let cells = grid_arguments(&args.cells, by.len())?;

    ctx.register_table("file", table)?;
    if let Some(condition) = &args.condition {
        keep_rows_where(&ctx, condition, [&by, &color, weight.as_slice()].concat()).await?;
    }
    let alphas = measure.orders().iter().map(|order| order.alpha());
    let mut spec = IndexSpec::new("map", &by, &color).with_alphas(alphas);
    if let Some(weight) = &weight {
        spec = spec.with_weight(weight);
    }
    ctx.create_index("file", spec).await?;

    let index = index_of_map(&ctx).await?;
    let cells = boxes_of(&ctx, &format!("entropy_grid('map', {cells})")).await?;
    if cells["entropy"].null_count() == cells.num_rows() {
        return exec_err!(
            "{} has no row with finite coordinates and a color{}, so there is nothing to draw",
            args.file.display(),
            if args.condition.is_some() { " that meets --where" } else { "" }
        );
    }
    let grid = measure.of_boxes(&index, &cells)?;
    let buckets = match args.buckets {
        Some(k) => {
            let call = format!("entropy_partition('map', {k}, '{}')", args.objective);
            Some(measure.of_boxes(&index, &boxes_of(&ctx, &call).await?)?)
        }
        None => None,
    };
    let title = args.title.clone().unwrap_or_else(|| measure.title(&color, weight.as_deref()));
    let svg = Chart::new(&by, measure, &grid)?.draw(&title, &grid, buckets.as_ref())?;
    drop(progress_guard);
    std::fs::write(&args.output, format!("{svg}\n"))
        .map_err(|error| exec_datafusion_err!("cannot write {}: {error}", args.output.display()))
}

/// Whether both paths exist and lead to the same file.
fn is_same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

/// Replaces the table `file` with one in memory, which has only these `columns` of the rows that
/// meet `condition`.
async fn keep_rows_where(
    ctx: &SessionContext,
    condition: &str,
    mut columns: Vec<String>,
) -> Result<()> {
    columns.sort();
    columns.dedup();
    let rows = ctx.table("file").await?;
    let condition = names::parse_condition(ctx, condition, rows.schema())?;
    let rows = rows.filter(condition)?.select(columns.iter().map(ident))?.into_view();
    ctx.register_table("kept", rows)?;
    ctx.sql("CREATE OR REPLACE TABLE file AS SELECT * FROM kept").await?;
    Ok(())
}

/// Checks `--cells`, and returns the number of cells along each coordinate, as the SQL arguments
/// that `entropy_grid` takes after the index.
fn grid_arguments(given: &[u32], coordinates: usize) -> Result<String> {
    let cells = match (coordinates, given) {
        (3.., _) => return exec_err!("--by names {coordinates} columns: a map takes one or two"),
        (1, []) => vec![100],
        (_, []) => vec![48, 32],
        (_, &[each]) => vec![each; coordinates],
        (2, [_, _]) => given.to_vec(),
        _ => return exec_err!("--cells has more numbers than --by has columns: give one for each"),
    };
    if !(1..=MAX_CELLS).contains(&cells.iter().map(|&cells| u64::from(cells)).product()) {
        return exec_err!("a map has 1 to {MAX_CELLS} cells in all: change --cells");
    }
    Ok(cells.iter().map(u32::to_string).collect::<Vec<_>>().join(", "))
}

/// The rows of `call`, a table function over the index `map`, in the order of their `bucket` numbers.
async fn boxes_of(ctx: &SessionContext, call: &str) -> Result<RecordBatch> {
    let boxes = ctx.sql(&format!("SELECT * FROM {call} ORDER BY bucket")).await?;
    let schema = boxes.schema().inner().clone();
    Ok(concat_batches(&schema, &boxes.collect().await?)?)
}

/// The index `map` of the table `file`.
async fn index_of_map(ctx: &SessionContext) -> Result<UpdatableIndex> {
    let table = ctx.table_provider("file").await?;
    let index = table.downcast_ref::<IndexedTable>().and_then(|table| table.index("map"));
    index.ok_or_else(|| internal_datafusion_err!("the map has no index"))?.whole().cloned()
}

/// Refuses a coordinate that an index takes but an axis cannot show.
fn check_has_scale(field: &Field) -> Result<()> {
    let name = field.name();
    let data_type = plain_type(field.data_type());
    if data_type.is_string() || *data_type == DataType::Boolean {
        return exec_err!(
            "coordinate \"{name}\" is {data_type}, but the axis of a map must be a number, a date or a time: \
             give --by another column, or make this one the --color"
        );
    }
    Ok(())
}
