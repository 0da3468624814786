//! The second stage: chooses the layout of a file.
//!
//! The only way to know what a layout saves is to encode rows in it, and there are far too many layouts
//! to encode them all. So entropy proposes a few, and the bytes that they take on a [`Sample`] decide:
//!
//! 1. [`planner`] measures equal row groups in every format, or the input's own if readers can prune by
//!    those. That is the layout to beat.
//! 2. [`cuts`] proposes other places for row groups to end, with the rows in their own order.
//! 3. If rows may move, [`reorder`] tries sort keys, and [`boxes`] as row groups.

mod boxes;
mod colors;
mod cuts;
mod large_pages;
mod layout;
mod order_scorer;
mod planner;
mod point_query_costs;
mod ranks;
mod reorder;
mod row_order;
mod sample;
mod sizes;

use datafusion::common::Result;

pub(super) use self::boxes::RowGroupBoxes;
pub(super) use self::layout::FileLayout;
use self::planner::Planner;
pub(super) use self::ranks::DenseRanks;
pub(super) use self::row_order::RowOrder;
use self::sample::Sample;
use super::context::FileContext;
use super::pruning::PointQueries;

/// The layouts that won on the sample.
pub(super) struct FilePlan {
    /// The best layout that keeps the rows in their order.
    pub(super) in_order: FileLayout,
    /// The best layout that moves rows, if that is allowed and beats `in_order`, or the user named
    /// coordinates.
    pub(super) reordered: Option<FileLayout>,
    pub(super) sampled_rows: usize,
    /// Whether the sample had every row, so that the layouts' sizes are not estimates.
    pub(super) is_sample_whole: bool,
    pub(super) queries: PointQueries,
    /// Whether the input's own row groups meet the user's settings.
    pub(super) are_input_groups_allowed: bool,
}

/// Samples the input and measures layouts on it. The sample is freed on return, which leaves its
/// memory to the writing.
pub(super) fn plan_file(context: &FileContext) -> Result<FilePlan> {
    context.report_progress("sampling", None);
    let sample = Sample::read(context)?;
    let queries = PointQueries::new(&context.input, &sample.batch);
    let planner = Planner::new(context, &sample, queries.can_prune(&context.input))?;
    let in_order = planner.best_in_order()?;
    let reordered = if context.job.settings.reorder && context.input.rows > 0 {
        reorder::best_reordered(&planner, &in_order)?
    } else {
        None
    };
    Ok(FilePlan {
        in_order,
        reordered,
        sampled_rows: sample.len(),
        is_sample_whole: sample.is_whole(),
        queries,
        are_input_groups_allowed: planner.limits.meets_settings(&context.input.group_sizes()),
    })
}
