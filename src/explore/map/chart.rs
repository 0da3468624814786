//! Drawing a line chart or a heat map as SVG.
//!
//! The plot has a fixed size, and the margin on its left grows to fit the labels. Everything in the
//! plot is placed in pixels from its top left corner, and the whole is then moved past the margins.

use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::Result;
use svg::node::element::{Circle, Group, Path, Title};
use svg::{Document, Node};

use super::MeasuredBoxes;
use super::axis::{Axis, Tick};
use super::measure::MapMeasure;
use super::round_values::round_floats;
use super::shapes::{
    Area, EMPTY_FILL, INK, line, outline, paint_definitions, printable, round, shade, text,
};

const PLOT_WIDTH: f64 = 720.0;
const TOP_MARGIN: f64 = 48.0;
const LEGEND_WIDTH: f64 = 130.0;
/// About how wide a character of a label is.
const CHARACTER_WIDTH: f64 = 7.0;
/// Okabe and Ito's blue and vermilion, which people with color blindness can tell apart.
const CURVE_COLOR: &str = "#0072b2";
const BUCKET_COLOR: &str = "#d55e00";

/// The scales of one picture. Drawing it takes time and space linear in the number of boxes.
pub(super) struct Chart<'a> {
    /// The names of the coordinates: one for a line chart, or two for a heat map.
    names: &'a [String],
    /// One axis for each of `names`, with the horizontal one first.
    axes: Vec<Axis>,
    measure: MapMeasure,
    /// The value at the top of the scale, which starts at 0. [`Self::draw`] sets it.
    top_of_scale: f64,
    /// The height of the plot, in pixels.
    height: f64,
}

/// About how many pixels wide the longest of the labels is.
fn widest_label(ticks: &[Tick]) -> f64 {
    CHARACTER_WIDTH * ticks.iter().map(|tick| tick.label.chars().count()).max().unwrap_or(0) as f64
}

impl<'a> Chart<'a> {
    /// Makes a chart whose axes span the cells of `grid`.
    pub(super) fn new(
        names: &'a [String],
        measure: MapMeasure,
        grid: &MeasuredBoxes,
    ) -> Result<Self> {
        debug_assert_eq!(names.len(), grid.bounds.len());
        Ok(Self {
            names,
            axes: grid.bounds.iter().map(Axis::new).collect::<Result<_>>()?,
            measure,
            top_of_scale: 0.0,
            height: if names.len() == 1 { 320.0 } else { 480.0 },
        })
    }

    /// Draws the cells of `grid`, with the `buckets` of a partition on top if there are any.
    pub(super) fn draw(
        mut self,
        title: &str,
        grid: &MeasuredBoxes,
        buckets: Option<&MeasuredBoxes>,
    ) -> Result<Document> {
        let is_line = self.is_line_chart();
        // A heat map shows only the outlines of buckets, so their values do not stretch its
        // scale.
        let scaled = [Some(grid), buckets.filter(|_| is_line)].into_iter().flatten();
        let most =
            scaled.flat_map(|boxes| boxes.values.iter().flatten()).copied().fold(0.0, f64::max);
        self.top_of_scale = self.measure.top_of_scale(most);

        let x_ticks = self.x_ticks()?;
        let y_ticks = match self.axes.get(1) {
            Some(axis) => axis.ticks(10)?,
            None => self.value_ticks(),
        };
        let left = (widest_label(&y_ticks) + 44.0).max(widest_label(&x_ticks) / 2.0);
        let width = left + PLOT_WIDTH + LEGEND_WIDTH;
        let height = TOP_MARGIN + self.height + 56.0;
        let mut plot = Group::new().set("transform", format!("translate({left} {TOP_MARGIN})"));
        plot.append(if is_line { self.line_chart(grid, &y_ticks)? } else { self.heat_map(grid)? });
        if let Some(buckets) = buckets {
            plot.append(self.bucket_overlay(buckets)?);
        }
        let plot = plot
            .add(self.frame(&x_ticks, &y_ticks, left))
            .add(self.legend(grid, buckets))
            .add(text(title, 0.0, -18.0, "start").set("font-size", 16).set("font-weight", "bold"));
        Ok(Document::new()
            .set("viewBox", (0.0, 0.0, width, height))
            .set("width", width)
            .set("height", height)
            .set("font-family", "Helvetica, Arial, 'DejaVu Sans', sans-serif")
            .set("font-size", 12)
            .set("fill", INK)
            .add(Title::new(printable(title)))
            .add(paint_definitions())
            .add(Area { x: 0.0, y: 0.0, width, height }.rectangle("white"))
            .add(plot))
    }

    fn is_line_chart(&self) -> bool {
        self.axes.len() == 1
    }

    /// The ticks of the horizontal axis: as many as have room for their labels side by side.
    fn x_ticks(&self) -> Result<Vec<Tick>> {
        for count in (3..=12).rev() {
            let ticks = self.axes[0].ticks(count)?;
            let room_needed = widest_label(&ticks) + 12.0;
            if ticks.windows(2).all(|pair| (pair[1].at - pair[0].at) * PLOT_WIDTH > room_needed) {
                return Ok(ticks);
            }
        }
        self.axes[0].ticks(2)
    }

    /// The ticks of the scale of values.
    fn value_ticks(&self) -> Vec<Tick> {
        let ticks = round_floats(0.0, self.top_of_scale, 8).into_iter();
        ticks.map(|(value, label)| Tick { at: value / self.top_of_scale, label }).collect()
    }

    /// The pixels from the top of the plot to a point that is this `share` of the way up it.
    fn y(&self, share: f64) -> f64 {
        self.height * (1.0 - share)
    }

    fn plot_area(&self) -> Area {
        Area { x: 0.0, y: 0.0, width: PLOT_WIDTH, height: self.height }
    }

    /// The rectangle of each box, at least half a pixel each way. With one coordinate, each is as
    /// tall as the plot.
    fn areas(&self, boxes: &MeasuredBoxes) -> Result<Vec<Area>> {
        let mut areas = vec![self.plot_area(); boxes.rows.len()];
        for (at, (axis, [lo, hi])) in self.axes.iter().zip(&boxes.bounds).enumerate() {
            let ends = axis.positions(lo, 0.0)?.into_iter().zip(axis.positions(hi, 1.0)?);
            for (area, (from, to)) in areas.iter_mut().zip(ends) {
                if at == 0 {
                    area.x = from * PLOT_WIDTH;
                    area.width = ((to - from) * PLOT_WIDTH).max(0.5);
                } else {
                    area.y = self.y(to);
                    area.height = ((to - from) * self.height).max(0.5);
                }
            }
        }
        Ok(areas)
    }

    /// What a browser shows when the pointer rests on a box.
    fn tooltip(&self, boxes: &MeasuredBoxes, at: usize, value: f64) -> Title {
        let mut parts = vec![self.measure.describe(value), format!("{} rows", boxes.rows[at])];
        for (name, [lo, hi]) in self.names.iter().zip(&boxes.bounds) {
            let [lo, hi] = [lo, hi].map(|ends| array_value_to_string(ends, at).unwrap_or_default());
            parts.push(format!("{name} {lo} to {hi}"));
        }
        Title::new(printable(&parts.join(", ")))
    }

    /// Shades each cell by its value, over hatching that shows wherever a cell is empty.
    fn heat_map(&self, grid: &MeasuredBoxes) -> Result<Group> {
        let mut cells = Group::new().set("shape-rendering", "crispEdges");
        for (at, area) in self.areas(grid)?.into_iter().enumerate() {
            if let Some(value) = grid.values[at] {
                cells.append(
                    area.rectangle(&shade(value / self.top_of_scale))
                        .add(self.tooltip(grid, at, value)),
                );
            }
        }
        Ok(Group::new().add(self.plot_area().rectangle(EMPTY_FILL)).add(cells))
    }

    /// Draws a line through the cells' values. The line breaks at an empty cell, and each cell
    /// has a dot, so that one that stands alone still shows.
    fn line_chart(&self, grid: &MeasuredBoxes, y_ticks: &[Tick]) -> Result<Group> {
        let mut behind = Group::new();
        let mut dots = Group::new().set("fill", CURVE_COLOR);
        let mut path = Vec::new();
        for tick in y_ticks {
            behind.append(line([0.0, self.y(tick.at)], [PLOT_WIDTH, self.y(tick.at)], "#e4e4e4"));
        }
        for (at, area) in self.areas(grid)?.into_iter().enumerate() {
            let Some(value) = grid.values[at] else {
                behind.append(area.rectangle(EMPTY_FILL).set("shape-rendering", "crispEdges"));
                continue;
            };
            let x = round(area.x + area.width / 2.0);
            let y = round(self.y(value / self.top_of_scale));
            let continues_line = grid.values[..at].last().is_some_and(Option::is_some);
            path.push(format!("{}{x} {y}", if continues_line { 'L' } else { 'M' }));
            dots.append(
                Circle::new()
                    .set("cx", x)
                    .set("cy", y)
                    .set("r", 2)
                    .add(self.tooltip(grid, at, value)),
            );
        }
        let path =
            Path::new().set("d", path.concat()).set("fill", "none").set("stroke", CURVE_COLOR);
        Ok(behind.add(path.set("stroke-width", 1.5)).add(dots))
    }

    /// Draws the buckets: as outlines on a heat map, and on a line chart as levels at their
    /// values, with dashed lines between them.
    fn bucket_overlay(&self, buckets: &MeasuredBoxes) -> Result<Group> {
        let mut overlay = Group::new().set("id", "buckets");
        for (at, area) in self.areas(buckets)?.into_iter().enumerate() {
            if !self.is_line_chart() {
                overlay.append(outline(area));
                continue;
            }
            if at > 0 {
                overlay.append(
                    line([area.x, 0.0], [area.x, self.height], BUCKET_COLOR)
                        .set("stroke-dasharray", "4 3"),
                );
            }
            if let Some(value) = buckets.values[at] {
                let y = self.y(value / self.top_of_scale);
                let level = line([area.x, y], [area.x + area.width, y], BUCKET_COLOR)
                    .set("stroke-width", 2.5);
                overlay.append(level.add(self.tooltip(buckets, at, value)));
            }
        }
        Ok(overlay)
    }

    /// Draws the plot's border, its ticks, and the names of its axes. `left` is the margin's width.
    fn frame(&self, x_ticks: &[Tick], y_ticks: &[Tick], left: f64) -> Group {
        let mut frame = Group::new().add(self.plot_area().rectangle("none").set("stroke", INK));
        for Tick { at, label } in x_ticks {
            frame.append(line(
                [at * PLOT_WIDTH, self.height],
                [at * PLOT_WIDTH, self.height + 5.0],
                INK,
            ));
            frame.append(text(label, at * PLOT_WIDTH, self.height + 19.0, "middle"));
        }
        for Tick { at, label } in y_ticks {
            frame.append(line([-5.0, self.y(*at)], [0.0, self.y(*at)], INK));
            frame.append(text(label, -8.0, self.y(*at) + 4.0, "end"));
        }
        let y_name = self.names.get(1).cloned().unwrap_or_else(|| self.measure.axis_name());
        let y_name = text(&y_name, -self.height / 2.0, 22.0 - left, "middle")
            .set("transform", "rotate(-90)");
        let x_name = text(&self.names[0], PLOT_WIDTH / 2.0, self.height + 42.0, "middle");
        frame.add(y_name.set("font-size", 14)).add(x_name.set("font-size", 14))
    }

    /// Draws the key to the right of the plot: the line or the scale of shades, the hatching of
    /// empty cells, and the buckets.
    fn legend(&self, grid: &MeasuredBoxes, buckets: Option<&MeasuredBoxes>) -> Group {
        let x = PLOT_WIDTH + 20.0;
        let is_line = self.is_line_chart();
        let swatch = |y: f64| Area { x, y, width: 18.0, height: 14.0 };
        let stroke =
            |y: f64, color| line([x, y + 7.0], [x + 18.0, y + 7.0], color).set("stroke-width", 2.5);
        let label = |label: &str, y: f64| text(label, x + 26.0, y + 11.0, "start");
        let mut legend = Group::new();
        let mut y = 24.0;
        if is_line {
            legend = legend.add(stroke(0.0, CURVE_COLOR)).add(label("cells", 0.0));
        } else {
            let bar = Area { height: 300.0, ..swatch(22.0) };
            legend = legend
                .add(text(self.measure.scale_name(), x, 11.0, "start"))
                .add(bar.rectangle("url(#scale)"));
            for tick in self.value_ticks() {
                let y = bar.y + bar.height * (1.0 - tick.at);
                legend = legend
                    .add(line([x + 18.0, y], [x + 22.0, y], INK))
                    .add(label(&tick.label, y - 7.0));
            }
            y += bar.y + bar.height;
        }
        let is_undefined = |(value, &rows): (&Option<f64>, &i64)| value.is_none() && rows > 0;
        let has_undefined = grid.values.iter().zip(&grid.rows).any(is_undefined);
        legend = legend
            .add(swatch(y).rectangle(EMPTY_FILL).set("stroke", "#999"))
            .add(label(if has_undefined { "no value" } else { "empty" }, y));
        if let Some(buckets) = buckets {
            y += 24.0;
            legend = if is_line {
                legend.add(stroke(y, BUCKET_COLOR))
            } else {
                legend.add(outline(swatch(y)))
            };
            let count = buckets.rows.len();
            legend
                .append(label(&format!("{count} bucket{}", if count == 1 { "" } else { "s" }), y));
        }
        legend
    }
}
