//! From Arrow columns to the plain numbers that the structures in `index` work on, and back.
//!
//! | A column that is | Becomes | Through |
//! |---|---|---|
//! | A coordinate | Keys that sort as its values do, and then ranks | [`CoordinateBuilder`], [`Coordinate`] |
//! | A color | Dense numbers from 0 | [`Palette`] |
//! | A weight | Checked floats | [`read_weights`] |
//!
//! [`Axes`] then turns the [`Condition`]s of a box into spans of ranks. Throughout, the aim is to
//! compare and group values exactly as a scan in DataFusion would.

mod axes;
mod batch;
mod between;
mod bounds;
mod color;
mod condition;
mod coordinate;
mod coordinate_types;
pub(crate) mod digest;
mod encoding;
mod integer_palette;
mod keyed;
mod keys;
#[cfg(feature = "repack")]
mod names;
mod odd_text;
mod palette;
mod removal;
mod rounding;
mod sort;
mod sorted_keys;
mod stored_arrow;
mod text;
mod text_form;
mod weights;

pub(crate) use self::axes::Axes;
pub(crate) use self::batch::{batch_of, whole_column};
pub(crate) use self::between::{coerce_bound, common_type};
pub(crate) use self::bounds::{has_fixed_offset, keeps_order};
pub(crate) use self::color::{color_column, color_type};
pub(crate) use self::condition::{BoxSide, Condition, Test, describe_box};
pub(crate) use self::coordinate::{Coordinate, CoordinateBuilder, common_text_form};
pub(crate) use self::coordinate_types::{coordinate_builder, coordinate_type};
pub(crate) use self::encoding::{
    convert, fully_plain, fully_plain_type, plain, plain_type, without_spare_buffers,
};
#[cfg(feature = "map")]
pub(crate) use self::keys::storage_type;
pub(crate) use self::keys::{from_wide_keys, wide_keys};
#[cfg(feature = "repack")]
pub(crate) use self::names::find_name;
#[cfg(feature = "cli")]
pub(crate) use self::names::name_words;
pub(crate) use self::odd_text::OddText;
#[cfg(feature = "cli")]
pub(crate) use self::odd_text::{TEXT_REMEDY, TextCause};
pub(crate) use self::palette::Palette;
pub(crate) use self::removal::remove_rows;
pub(crate) use self::rounding::{Rounding, round_timestamps, ticks_per_second};
pub(crate) use self::text_form::TextForm;
pub(crate) use self::weights::{check_weight_type, read_weights};
