//! What the sessions of all commands share.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::execution::disk_manager::DiskManagerBuilder;
use datafusion::execution::memory_pool::{
    FairSpillPool, GreedyMemoryPool, MemoryPool, TrackConsumersPool,
};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_cli::pool_type::PoolType;

use super::progress::Bar;
use crate::csv;
use crate::runtime::memory;
use crate::sql::SessionContextExt;

/// Limits on memory and disk, under the flags that `datafusion-cli` has for them.
#[derive(Clone, Debug, clap::Args)]
pub(crate) struct Resources {
    /// Memory for queries and indexes together, such as 10g [default: no limit]
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size)]
    memory_limit: Option<usize>,

    /// How queries share that memory: greedy or fair
    #[arg(long, value_name = "TYPE", default_value_t = PoolType::Greedy)]
    mem_pool_type: PoolType,

    /// How many users of memory to name when it runs out
    #[arg(long, value_name = "COUNT", default_value_t = 3)]
    top_memory_consumers: usize,

    /// Disk space for queries that spill, such as 10g [default: 100g]
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size)]
    disk_limit: Option<usize>,
}

/// The value of a flag that takes a size.
pub(crate) fn parse_size(size: &str) -> Result<usize, &'static str> {
    // A fraction of a byte is surely a size whose unit was forgotten.
    let lacks_unit = size.parse::<f64>().is_ok() && size.parse::<usize>().is_err();
    match memory::parse_size(size) {
        Some(bytes) if !lacks_unit && (0.0..=usize::MAX as f64).contains(&bytes) => {
            Ok(bytes as usize)
        }
        _ => Err("use a size such as 500m or 10g"),
    }
}

impl Resources {
    pub(crate) fn runtime(&self) -> RuntimeEnvBuilder {
        let mut runtime = RuntimeEnvBuilder::new();
        if let Some(bytes) = self.memory_limit {
            runtime = runtime.with_memory_pool(match self.mem_pool_type {
                PoolType::Greedy => self.tracked(GreedyMemoryPool::new(bytes)),
                PoolType::Fair => self.tracked(FairSpillPool::new(bytes)),
            });
        }
        if let Some(bytes) = self.disk_limit {
            runtime = runtime.with_disk_manager_builder(
                DiskManagerBuilder::default().with_max_temp_directory_size(bytes as u64),
            );
        }
        runtime
    }

    fn tracked(&self, pool: impl MemoryPool + 'static) -> Arc<dyn MemoryPool> {
        match NonZeroUsize::new(self.top_memory_consumers) {
            Some(top) => Arc::new(TrackConsumersPool::new(pool, top)),
            None => Arc::new(pool),
        }
    }
}

/// Adds the extension, the CSV reader, and reports on indexes.
pub(crate) fn extend(ctx: &SessionContext, bar: &Bar) -> Result<()> {
    crate::sql::register(ctx);
    let building = bar.clone();
    ctx.on_index_progress(move |progress| building.show_build(progress));
    let noticing = bar.clone();
    ctx.on_index_notice(move |notice| {
        noticing.clear();
        eprintln!("notice: {notice}");
    });
    csv::register(ctx)
}

/// A session for a command that reads one local file.
pub(crate) fn plain(resources: &Resources, bar: &Bar) -> Result<SessionContext> {
    let ctx = SessionContext::new_with_config_rt(
        SessionConfig::from_env()?,
        resources.runtime().build_arc()?,
    );
    extend(&ctx, bar)?;
    Ok(ctx)
}

/// A file, or a folder of files, as a table. The first file's name says what they hold.
pub(crate) async fn open_file(
    ctx: &SessionContext,
    path: &Path,
    options: &[(String, String)],
) -> Result<Arc<dyn TableProvider>> {
    let unreadable = |error| exec_datafusion_err!("cannot read {}: {error}", path.display());
    let (state, path) = (ctx.state(), path.canonicalize().map_err(unreadable)?);
    let named = |file: &Path| {
        let name = file.file_name()?.to_str()?;
        let mut parts = name.rsplit('.').map(str::to_lowercase).peekable();
        let compression = parts.next_if(|end| ["gz", "bz2", "xz", "zst"].contains(&end.as_str()));
        let kind = parts.next()?;
        let ending = name.get(
            name.len()
                .checked_sub(kind.len() + compression.as_ref().map_or(0, |end| end.len() + 1))?..,
        )?;
        let kind = if ["jsonl", "ndjson"].contains(&kind.as_str()) { "json" } else { &kind };
        Some((state.get_file_format_factory(kind)?, compression, ending.to_owned()))
    };
    let Some((factory, compression, ending)) =
        files(&path).map_err(unreadable)?.iter().find_map(|file| named(file))
    else {
        return exec_err!(
            "cannot tell what {} holds: name it .parquet, .csv, .tsv, .json or .arrow",
            path.display()
        );
    };
    let compression = compression.map(|end| ("format.compression".to_owned(), end));
    let format = factory
        .create(&state, &compression.into_iter().chain(options.iter().cloned()).collect())?;
    // Through a URL, so that a `*` or `[` in the name is not taken for a pattern.
    let url = if path.is_dir() {
        url::Url::from_directory_path(&path)
    } else {
        url::Url::from_file_path(&path)
    };
    let url = url.map_err(|()| exec_datafusion_err!("{} is not a local path", path.display()))?;
    let config = ListingTableConfig::new(ListingTableUrl::try_new(url, None)?)
        .with_listing_options(ListingOptions::new(format).with_file_extension(ending));
    let config = config.infer_partitions_from_path(&state).await?.infer_schema(&state).await?;
    Ok(Arc::new(ListingTable::try_new(config)?))
}

/// The files at or under a path, by name.
fn files(path: &Path) -> std::io::Result<Vec<PathBuf>> {
    let entries = walkdir::WalkDir::new(path).sort_by_file_name().into_iter();
    entries.map(|entry| Ok(entry?.into_path())).collect()
}
