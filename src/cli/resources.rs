//! The flags that limit memory and disk, which the shell and `map` share, and the DataFusion
//! runtime that enforces them.

use std::num::NonZeroUsize;
use std::sync::Arc;

use datafusion::execution::disk_manager::DiskManagerBuilder;
use datafusion::execution::memory_pool::{
    FairSpillPool, GreedyMemoryPool, MemoryPool, TrackConsumersPool,
};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion_cli::pool_type::PoolType;

use crate::runtime::memory;

/// Limits on memory and disk, under the flags that `datafusion-cli` has for them.
#[derive(Clone, Debug, clap::Args)]
pub(super) struct Resources {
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

/// Parses the value of a flag that takes a size, such as `500m`, into bytes.
pub(super) fn parse_size(size: &str) -> Result<usize, &'static str> {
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
    /// A builder of a DataFusion `RuntimeEnv` that has these limits.
    pub(super) fn runtime(&self) -> RuntimeEnvBuilder {
        let mut runtime = RuntimeEnvBuilder::new();
        if let Some(bytes) = self.memory_limit {
            runtime = runtime.with_memory_pool(match self.mem_pool_type {
                PoolType::Greedy => self.track_consumers(GreedyMemoryPool::new(bytes)),
                PoolType::Fair => self.track_consumers(FairSpillPool::new(bytes)),
            });
        }
        if let Some(bytes) = self.disk_limit {
            runtime = runtime.with_disk_manager_builder(
                DiskManagerBuilder::default().with_max_temp_directory_size(bytes as u64),
            );
        }
        runtime
    }

    /// Wraps a pool so that its errors name the largest users of memory, unless none are asked for.
    fn track_consumers(&self, pool: impl MemoryPool + 'static) -> Arc<dyn MemoryPool> {
        match NonZeroUsize::new(self.top_memory_consumers) {
            Some(top) => Arc::new(TrackConsumersPool::new(pool, top)),
            None => Arc::new(pool),
        }
    }
}
