//! The SVG elements that a chart is made of. They take care of rounding coordinates and of
//! characters that XML cannot hold, so that the chart deals only with layout.

use colorous::VIRIDIS;
use svg::Node;
use svg::node::element::{
    Definitions, Group, Line, LinearGradient, Pattern, Rectangle, Stop, Text,
};

/// The color of text, frames and ticks.
pub(super) const INK: &str = "#222";
/// The fill of an empty cell, which is the hatching in [`paint_definitions`].
pub(super) const EMPTY_FILL: &str = "url(#empty)";

/// A rectangle of the plot, in pixels from its top left corner.
#[derive(Clone, Copy)]
pub(super) struct Area {
    pub(super) x: f64,
    pub(super) y: f64,
    pub(super) width: f64,
    pub(super) height: f64,
}

/// Rounds to a hundredth of a pixel, which keeps the file small.
pub(super) fn round(pixels: f64) -> f64 {
    (pixels * 100.0).round() / 100.0
}

/// Replaces control characters and noncharacters, most of which XML cannot hold even escaped.
pub(super) fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), "\u{fffd}")
}

/// A label at a point. `anchor` says which part of it is there: `start`, `middle` or `end`.
pub(super) fn text(content: &str, x: f64, y: f64, anchor: &str) -> Text {
    Text::new(printable(content)).set("x", round(x)).set("y", round(y)).set("text-anchor", anchor)
}

pub(super) fn line([x1, y1]: [f64; 2], [x2, y2]: [f64; 2], stroke: &str) -> Line {
    let line = Line::new().set("x1", round(x1)).set("y1", round(y1));
    line.set("x2", round(x2)).set("y2", round(y2)).set("stroke", stroke)
}

/// The heat map's color for a `share` of its scale, from 0 to 1.
pub(super) fn shade(share: f64) -> String {
    format!("#{:x}", VIRIDIS.eval_continuous(share))
}

impl Area {
    pub(super) fn rectangle(self, fill: &str) -> Rectangle {
        let placed = Rectangle::new().set("x", round(self.x)).set("y", round(self.y));
        placed.set("width", round(self.width)).set("height", round(self.height)).set("fill", fill)
    }
}

/// The border of a bucket. It is white within black, which shows on every shade.
pub(super) fn outline(area: Area) -> Group {
    let ring = |stroke: &str, width: f64| {
        area.rectangle("none").set("stroke", stroke).set("stroke-width", width)
    };
    Group::new().add(ring(INK, 2.6)).add(ring("white", 1.2))
}

/// Defines the paints that elements refer to by id: the hatching `empty`, and the gradient `scale`.
pub(super) fn paint_definitions() -> Definitions {
    let hatching = Pattern::new()
        .set("id", "empty")
        .set("width", 6)
        .set("height", 6)
        .set("patternUnits", "userSpaceOnUse")
        .set("patternTransform", "rotate(45)")
        .add(line([3.0, 0.0], [3.0, 6.0], "#ccc"));
    let mut scale = LinearGradient::new().set("id", "scale").set("x2", 0).set("y1", 1).set("y2", 0);
    for share in (0..=20).map(|step| f64::from(step) / 20.0) {
        scale.append(Stop::new().set("offset", share).set("stop-color", shade(share)));
    }
    Definitions::new().add(hatching).add(scale)
}
