//! Choosing a layout: entropy proposes, and bytes measured on the sample decide.

mod boxes;
mod colors;
mod cuts;
mod layout;
mod planner;
mod ranks;
mod reorder;
mod row_order;
mod sample;

pub(super) use self::boxes::Boxes;
pub(super) use self::layout::Layout;
pub(super) use self::planner::Planner;
pub(super) use self::ranks::Ranks;
pub(super) use self::row_order::Sorted;
pub(super) use self::sample::Sample;
