//! `range-entropy map`: a picture of entropy, or of another measure, over one or two coordinates.
//!
//! The command opens the file as a table, indexes it, and has a [`MapSpec`] draw that index.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::builder::PossibleValuesParser;
use datafusion::common::{Result, exec_datafusion_err, exec_err, internal_datafusion_err};
use datafusion::prelude::{SessionContext, ident};

use super::names;
use super::progress::ProgressDisplay;
use super::resources::Resources;
use super::session;
use crate::explore::{MapMeasure, MapSpec, PartitionSpec};
use crate::files;
use crate::lookup::{Definition, IndexSpec};
use crate::runtime::{Listener, in_background};
use crate::sql::SessionContextExt;
use crate::table::{EntropyOptions, IndexedTable};

/// The names under which the command registers its one table and its one index.
const TABLE: &str = "file";
const INDEX: &str = "map";

#[derive(Debug, clap::Args)]
pub(super) struct Args {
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
    cells: Vec<usize>,

    /// Draw a partition into this many buckets on top
    #[arg(short = 'k', long, value_name = "K")]
    buckets: Option<usize>,

    /// What that partition aims for
    #[arg(long, default_value = "min_sum", requires = "buckets", value_parser = ["min_sum", "min_max", "max_sum", "max_min"])]
    objective: String,

    /// Map only the rows that meet this SQL condition
    #[arg(long = "where", value_name = "CONDITION")]
    condition: Option<String>,

    /// Index the files in shards, which are kept in this folder, for a table that is larger than memory
    #[arg(long, value_name = "FOLDER")]
    shards: Option<PathBuf>,

    /// Build and ask the shards on the Ballista cluster that has this scheduler
    #[arg(long, value_name = "HOST:PORT", requires = "shards")]
    cluster: Option<String>,

    /// The heading [default: what is measured]
    #[arg(long)]
    title: Option<String>,

    /// How to read a CSV or JSON file, such as `csv.encoding=utf-16le`. It can be repeated
    #[arg(long = "option", value_name = "KEY=VALUE", value_parser = parse_option)]
    options: Vec<(String, String)>,

    /// Show no progress
    #[arg(short, long)]
    quiet: bool,

    #[command(flatten)]
    resources: Resources,
}

impl Args {
    /// Refuses the mistakes in flags that show without reading the file.
    fn check(&self) -> Result<()> {
        if is_same_file(&self.output, &self.file) {
            return exec_err!("--output is the file to read: name another");
        }
        if let Some(alpha) = self.alpha.filter(|alpha| alpha.is_nan() || *alpha < 0.0) {
            return exec_err!("--alpha is {alpha}: use a number from 0 to inf");
        }
        if self.shards.is_some() && self.condition.is_some() {
            return exec_err!(
                "--where keeps its rows in memory, and --shards are of whole files: leave one out, or COPY those rows to a folder and map that"
            );
        }
        Ok(())
    }

    fn map_spec(&self) -> Result<MapSpec> {
        let objective = self.objective.parse()?;
        Ok(MapSpec {
            measure: Some(self.measure.clone()),
            alpha: self.alpha,
            cells: self.cells.clone(),
            buckets: self.buckets.map(|k| PartitionSpec::new(k).with_objective(objective)),
            title: self.title.clone(),
        })
    }
}

/// Draws the map that `args` describe, and writes it to the output file.
pub(super) async fn run(args: Args) -> Result<()> {
    args.check()?;
    let bar = ProgressDisplay::new(args.quiet);
    let ctx = session::for_local_file(&args.resources, args.cluster.as_deref(), &bar).await?;
    if names_another_image_format(&args.output) {
        let output = args.output.display();
        let notice = format!("a map is SVG, so {output} may not open: end its name in .svg");
        Listener::of(ctx.state().config()).notice(&notice);
    }
    let progress_guard = bar.start_work();
    let options: Vec<_> = args.options.iter().map(|(key, value)| (&**key, &**value)).collect();
    let table = files::open_path(&ctx, &args.file, &options).await?;
    let schema = table.schema();
    let by = names::resolve_columns(&args.by, &schema)?;
    let color = names::resolve_columns(&args.color, &schema)?;
    let weight = match &args.weight {
        Some(name) => Some(names::resolve_column(name, &schema)?),
        None => None,
    };
    let mut spec = IndexSpec::new(INDEX, &by, &color);
    spec.weight.clone_from(&weight);
    let map = args.map_spec()?;
    // Mistakes are reported before the index is built.
    let measure = map.for_index(&Definition::new(spec.clone(), &schema)?)?.measure;

    ctx.register_table(TABLE, table)?;
    if let Some(condition) = &args.condition {
        keep_rows_where(&ctx, condition, [&by, &color, weight.as_slice()].concat()).await?;
    }
    let spec = match &args.shards {
        // Shards gain nothing from declared orders of entropy, and without any they serve every measure.
        Some(folder) => spec.with_shards(folder),
        None => spec.with_alphas(measure.orders().iter().map(|order| order.alpha())),
    };
    ctx.create_index(TABLE, spec).await?;
    let Some(svg) = draw(&ctx, map).await? else {
        return exec_err!(
            "{} has no row with finite coordinates and a color{}, so there is nothing to draw",
            args.file.display(),
            if args.condition.is_some() { " that meets --where" } else { "" }
        );
    };
    drop(progress_guard);
    std::fs::write(&args.output, svg)
        .map_err(|error| exec_datafusion_err!("cannot write {}: {error}", args.output.display()))
}

/// The SVG of the index [`INDEX`], or `None` if there is nothing to draw.
async fn draw(ctx: &SessionContext, map: MapSpec) -> Result<Option<String>> {
    let table = ctx.table_provider(TABLE).await?;
    let no_index = || internal_datafusion_err!("the map has no index");
    let table = table.downcast_ref::<IndexedTable>().ok_or_else(no_index)?;
    let state = ctx.state();
    if let Some((definition, shards)) = table.current_shards(&state, INDEX).await? {
        let buckets = match map.buckets.clone() {
            Some(spec) => Some(table.partition(&state, INDEX, spec).await?),
            None => None,
        };
        let cells = map.for_index(&definition)?.cells;
        let grid = table.sharded_grid(&state, Arc::clone(&definition), shards, &cells).await?;
        return in_background(move |cancel| {
            map.for_index(&definition)?.draw_from_shards(&grid, buckets.as_ref(), cancel)
        })
        .await;
    }
    let index = table.index(INDEX).ok_or_else(no_index)?;
    let (failure, seed) = EntropyOptions::DEFAULT.failure_and_seed();
    in_background(move |cancel| {
        map.for_index(&index.definition)?.draw(index.whole()?, failure, seed, cancel)
    })
    .await
}

/// Parses the `KEY=VALUE` of `--option`.
fn parse_option(option: &str) -> Result<(String, String), &'static str> {
    let (key, value) =
        option.split_once('=').ok_or("write KEY=VALUE, such as format.delimiter=;")?;
    Ok((key.to_owned(), value.to_owned()))
}

fn names_another_image_format(path: &Path) -> bool {
    let ending = path.extension().unwrap_or_default();
    ["png", "jpg", "jpeg", "pdf"].iter().any(|format| ending.eq_ignore_ascii_case(format))
}

/// Whether both paths exist and lead to the same file.
fn is_same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

/// Replaces [`TABLE`] with one in memory, which has only these `columns` of the rows that
/// meet `condition`.
async fn keep_rows_where(
    ctx: &SessionContext,
    condition: &str,
    mut columns: Vec<String>,
) -> Result<()> {
    columns.sort();
    columns.dedup();
    let rows = ctx.table(TABLE).await?;
    let condition = names::parse_condition(ctx, condition, rows.schema())?;
    let rows = rows.filter(condition)?.select(columns.iter().map(ident))?.into_view();
    ctx.register_table("kept", rows)?;
    ctx.sql(&format!("CREATE OR REPLACE TABLE {TABLE} AS SELECT * FROM kept")).await?;
    Ok(())
}
