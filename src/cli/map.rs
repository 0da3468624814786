//! `range-entropy map`: a picture of entropy over one or two coordinates.
//!
//! The command does what a user could do in the shell. It opens the file as a table, indexes it,
//! calls `entropy_grid` and perhaps `entropy_partition`, and hands their rows to [`Chart`].

use std::path::{Path, PathBuf};

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{DataType, Field, Float64Type, Int64Type};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::logical_expr::registry::FunctionRegistry;
use datafusion::prelude::{DataFrame, SessionContext, ident, lit};

use super::names;
use super::progress::ProgressDisplay;
use super::resources::Resources;
use super::session;
use crate::columns::plain_type;
use crate::csv;
use crate::explore::{Chart, MeasuredBoxes};
use crate::lookup::IndexSpec;
use crate::sql::SessionContextExt;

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

    /// The Rényi order, from 0 to inf. 1 is Shannon
    #[arg(long, visible_alias = "order", default_value_t = 1.0, allow_negative_numbers = true)]
    alpha: f64,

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
    if args.alpha.is_nan() || args.alpha < 0.0 {
        return exec_err!("--alpha is {}: use a number from 0 to inf", args.alpha);
    }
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
    let mut spec = IndexSpec::new("map", &by, &color).with_alphas([args.alpha]);
    if let Some(weight) = &weight {
        spec = spec.with_weight(weight);
    }
    ctx.create_index("file", spec).await?;

    let grid = measure_boxes(&ctx, &format!("entropy_grid('map', {cells})"), args.alpha).await?;
    if grid.bits.iter().all(Option::is_none) {
        return exec_err!(
            "{} has no row with finite coordinates and a color{}, so there is nothing to draw",
            args.file.display(),
            if args.condition.is_some() { " that meets --where" } else { "" }
        );
    }
    let buckets = match args.buckets {
        Some(k) => {
            let call = format!("entropy_partition('map', {k}, '{}')", args.objective);
            Some(measure_boxes(&ctx, &call, args.alpha).await?)
        }
        None => None,
    };
    let title =
        args.title.clone().unwrap_or_else(|| default_title(args.alpha, &color, weight.as_deref()));
    let svg = Chart::new(&by, &grid)?.draw(&title, &grid, buckets.as_ref())?;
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

/// A heading that says what is measured, such as `Shannon entropy of species`.
fn default_title(alpha: f64, color: &[String], weight: Option<&str>) -> String {
    let measure = match alpha {
        1.0 => "Shannon entropy".to_owned(),
        f64::INFINITY => "Min-entropy".to_owned(),
        _ => format!("Rényi entropy (order {alpha})"),
    };
    let weight = weight.map(|name| format!(", weighted by {name}")).unwrap_or_default();
    format!("{measure} of {}{weight}", color.join(" and "))
}

/// Runs `call`, a table function over the index `map`, and measures the entropy of order `alpha` in
/// each box that it returns.
async fn measure_boxes(ctx: &SessionContext, call: &str, alpha: f64) -> Result<MeasuredBoxes> {
    let boxes =
        ctx.sql(&format!("SELECT * EXCLUDE (entropy, expected_entropy) FROM {call}")).await?;
    // The columns left are the box's number, two bounds for each coordinate, and its count of rows.
    let fields = boxes.schema().fields();
    let bounds = fields[1..fields.len() - 1].iter().map(|field| ident(field.name()));
    let arguments = [lit("map"), lit(alpha)].into_iter().chain(bounds).collect();
    let measured = boxes.with_column("bits", ctx.udf("box_renyi")?.call(arguments))?;
    let batch = collect_by_bucket(measured).await?;
    let [_, bounds @ .., rows, bits] = batch.columns() else {
        return exec_err!("{call} has too few columns");
    };
    Ok(MeasuredBoxes {
        bounds: bounds.as_chunks().0.to_vec(),
        rows: rows.as_primitive::<Int64Type>().values().to_vec(),
        bits: bits.as_primitive::<Float64Type>().iter().collect(),
    })
}

/// All the rows of `frame` as one batch, in the order of their `bucket` numbers.
async fn collect_by_bucket(frame: DataFrame) -> Result<RecordBatch> {
    let schema = frame.schema().inner().clone();
    let batches = frame.sort_by(vec![ident("bucket")])?.collect().await?;
    Ok(concat_batches(&schema, &batches)?)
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
