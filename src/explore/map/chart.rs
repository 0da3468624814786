//! Drawing a line chart or a heat map as SVG.

use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::Result;
use svg::node::element::{Circle, Group, Path, Title};
use svg::{Document, Node};

use super::MeasuredBoxes;
use super::axis::{Axis, Tick};
use super::round_values::round_floats;
use super::shapes::{Area, EMPTY, INK, line, outline, paints, printable, round, shade, text};

const WIDTH: f64 = 720.0;
const TOP: f64 = 48.0;
const LEGEND_WIDTH: f64 = 130.0;
/// About how wide a character of a label is.
const CHARACTER: f64 = 7.0;
/// Okabe and Ito's blue and vermilion, which people with color blindness can tell apart.
const CURVE: &str = "#0072b2";
const BUCKET: &str = "#d55e00";

pub(crate) struct Chart<'a> {
    names: &'a [String],
    axes: Vec<Axis>,
    /// The entropy at the top of the scale, which starts at 0.
    most_bits: f64,
    height: f64,
}

fn widest(ticks: &[Tick]) -> f64 {
    CHARACTER * ticks.iter().map(|tick| tick.label.chars().count()).max().unwrap_or(0) as f64
}

impl<'a> Chart<'a> {
    pub(crate) fn new(names: &'a [String], grid: &MeasuredBoxes) -> Result<Self> {
        Ok(Self {
            names,
            axes: grid.bounds.iter().map(Axis::new).collect::<Result<_>>()?,
            most_bits: 0.0,
            height: if names.len() == 1 { 320.0 } else { 480.0 },
        })
    }

    pub(crate) fn draw(
        mut self,
        title: &str,
        grid: &MeasuredBoxes,
        buckets: Option<&MeasuredBoxes>,
    ) -> Result<Document> {
        let is_line = self.axes.len() == 1;
        let scaled = [Some(grid), buckets.filter(|_| is_line)].into_iter().flatten();
        let most =
            scaled.flat_map(|boxes| boxes.bits.iter().flatten()).copied().fold(0.0, f64::max);
        self.most_bits = if most > 0.0 { (most * 4.0).ceil() / 4.0 } else { 1.0 };

        let (across, up) = (self.ticks_across()?, self.axes.get(1).map(|axis| axis.ticks(10)));
        let up = up.transpose()?.unwrap_or_else(|| self.bit_ticks());
        let left = (widest(&up) + 44.0).max(widest(&across) / 2.0);
        let (width, height) = (left + WIDTH + LEGEND_WIDTH, TOP + self.height + 56.0);
        let mut plot = Group::new().set("transform", format!("translate({left} {TOP})"));
        plot.append(if is_line { self.curve(grid, &up)? } else { self.heat(grid)? });
        if let Some(buckets) = buckets {
            plot.append(self.overlay(buckets)?);
        }
        let plot = plot
            .add(self.frame(&across, &up, left))
            .add(self.legend(buckets))
            .add(text(title, 0.0, -18.0, "start").set("font-size", 16).set("font-weight", "bold"));
        Ok(Document::new()
            .set("viewBox", (0.0, 0.0, width, height))
            .set("width", width)
            .set("height", height)
            .set("font-family", "Helvetica, Arial, 'DejaVu Sans', sans-serif")
            .set("font-size", 12)
            .set("fill", INK)
            .add(Title::new(printable(title)))
            .add(paints())
            .add(Area { x: 0.0, y: 0.0, width, height }.rectangle("white"))
            .add(plot))
    }

    /// As many as fit side by side.
    fn ticks_across(&self) -> Result<Vec<Tick>> {
        for count in (3..=12).rev() {
            let ticks = self.axes[0].ticks(count)?;
            if ticks
                .windows(2)
                .all(|pair| (pair[1].at - pair[0].at) * WIDTH > widest(&ticks) + 12.0)
            {
                return Ok(ticks);
            }
        }
        self.axes[0].ticks(2)
    }

    fn bit_ticks(&self) -> Vec<Tick> {
        let ticks = round_floats(0.0, self.most_bits, 8).into_iter();
        ticks.map(|(bits, label)| Tick { at: bits / self.most_bits, label }).collect()
    }

    fn y(&self, share: f64) -> f64 {
        self.height * (1.0 - share)
    }

    fn whole(&self) -> Area {
        Area { x: 0.0, y: 0.0, width: WIDTH, height: self.height }
    }

    /// With one coordinate, each box is as tall as the plot.
    fn areas(&self, boxes: &MeasuredBoxes) -> Result<Vec<Area>> {
        let mut areas = vec![self.whole(); boxes.rows.len()];
        for (at, (axis, [lo, hi])) in self.axes.iter().zip(&boxes.bounds).enumerate() {
            let ends = axis.places(lo, 0.0)?.into_iter().zip(axis.places(hi, 1.0)?);
            for (area, (from, to)) in areas.iter_mut().zip(ends) {
                if at == 0 {
                    (area.x, area.width) = (from * WIDTH, ((to - from) * WIDTH).max(0.5));
                } else {
                    (area.y, area.height) = (self.y(to), ((to - from) * self.height).max(0.5));
                }
            }
        }
        Ok(areas)
    }

    /// What a browser shows when the pointer rests on a box.
    fn tip(&self, boxes: &MeasuredBoxes, at: usize, bits: f64) -> Title {
        let mut parts = vec![format!("{bits:.3} bits"), format!("{} rows", boxes.rows[at])];
        for (name, [lo, hi]) in self.names.iter().zip(&boxes.bounds) {
            let [lo, hi] = [lo, hi].map(|ends| array_value_to_string(ends, at).unwrap_or_default());
            parts.push(format!("{name} {lo} to {hi}"));
        }
        Title::new(printable(&parts.join(", ")))
    }

    fn heat(&self, grid: &MeasuredBoxes) -> Result<Group> {
        let mut cells = Group::new().set("shape-rendering", "crispEdges");
        for (at, area) in self.areas(grid)?.into_iter().enumerate() {
            if let Some(bits) = grid.bits[at] {
                cells.append(
                    area.rectangle(&shade(bits / self.most_bits)).add(self.tip(grid, at, bits)),
                );
            }
        }
        Ok(Group::new().add(self.whole().rectangle(EMPTY)).add(cells))
    }

    /// The line breaks at an empty cell, and a dot shows a cell that stands alone.
    fn curve(&self, grid: &MeasuredBoxes, up: &[Tick]) -> Result<Group> {
        let (mut behind, mut dots, mut path) =
            (Group::new(), Group::new().set("fill", CURVE), Vec::new());
        for tick in up {
            behind.append(line([0.0, self.y(tick.at)], [WIDTH, self.y(tick.at)], "#e4e4e4"));
        }
        for (at, area) in self.areas(grid)?.into_iter().enumerate() {
            let Some(bits) = grid.bits[at] else {
                behind.append(area.rectangle(EMPTY).set("shape-rendering", "crispEdges"));
                continue;
            };
            let (x, y) = (round(area.x + area.width / 2.0), round(self.y(bits / self.most_bits)));
            let goes_on = grid.bits[..at].last().is_some_and(Option::is_some);
            path.push(format!("{}{x} {y}", if goes_on { 'L' } else { 'M' }));
            dots.append(
                Circle::new().set("cx", x).set("cy", y).set("r", 2).add(self.tip(grid, at, bits)),
            );
        }
        let path = Path::new().set("d", path.concat()).set("fill", "none").set("stroke", CURVE);
        Ok(behind.add(path.set("stroke-width", 1.5)).add(dots))
    }

    fn overlay(&self, buckets: &MeasuredBoxes) -> Result<Group> {
        let mut overlay = Group::new().set("id", "buckets");
        for (at, area) in self.areas(buckets)?.into_iter().enumerate() {
            if self.axes.len() > 1 {
                overlay.append(outline(area));
                continue;
            }
            if at > 0 {
                overlay.append(
                    line([area.x, 0.0], [area.x, self.height], BUCKET)
                        .set("stroke-dasharray", "4 3"),
                );
            }
            if let Some(bits) = buckets.bits[at] {
                let y = self.y(bits / self.most_bits);
                let level =
                    line([area.x, y], [area.x + area.width, y], BUCKET).set("stroke-width", 2.5);
                overlay.append(level.add(self.tip(buckets, at, bits)));
            }
        }
        Ok(overlay)
    }

    fn frame(&self, across: &[Tick], up: &[Tick], left: f64) -> Group {
        let mut frame = Group::new().add(self.whole().rectangle("none").set("stroke", INK));
        for Tick { at, label } in across {
            frame.append(line([at * WIDTH, self.height], [at * WIDTH, self.height + 5.0], INK));
            frame.append(text(label, at * WIDTH, self.height + 19.0, "middle"));
        }
        for Tick { at, label } in up {
            frame.append(line([-5.0, self.y(*at)], [0.0, self.y(*at)], INK));
            frame.append(text(label, -8.0, self.y(*at) + 4.0, "end"));
        }
        let upright = self.names.get(1).map_or("entropy, in bits", String::as_str);
        let upright = text(upright, -self.height / 2.0, 22.0 - left, "middle")
            .set("transform", "rotate(-90)");
        let level = text(&self.names[0], WIDTH / 2.0, self.height + 42.0, "middle");
        frame.add(upright.set("font-size", 14)).add(level.set("font-size", 14))
    }

    fn legend(&self, buckets: Option<&MeasuredBoxes>) -> Group {
        let (x, is_line) = (WIDTH + 20.0, self.axes.len() == 1);
        let swatch = |y: f64| Area { x, y, width: 18.0, height: 14.0 };
        let stroke =
            |y: f64, color| line([x, y + 7.0], [x + 18.0, y + 7.0], color).set("stroke-width", 2.5);
        let label = |label: &str, y: f64| text(label, x + 26.0, y + 11.0, "start");
        let (mut legend, mut y) = (Group::new(), 24.0);
        if is_line {
            legend = legend.add(stroke(0.0, CURVE)).add(label("cells", 0.0));
        } else {
            let bar = Area { height: 300.0, ..swatch(22.0) };
            legend = legend.add(text("bits", x, 11.0, "start")).add(bar.rectangle("url(#scale)"));
            for tick in self.bit_ticks() {
                let y = bar.y + bar.height * (1.0 - tick.at);
                legend = legend
                    .add(line([x + 18.0, y], [x + 22.0, y], INK))
                    .add(label(&tick.label, y - 7.0));
            }
            y += bar.y + bar.height;
        }
        legend =
            legend.add(swatch(y).rectangle(EMPTY).set("stroke", "#999")).add(label("empty", y));
        if let Some(buckets) = buckets {
            y += 24.0;
            legend = if is_line {
                legend.add(stroke(y, BUCKET))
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
