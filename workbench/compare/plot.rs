//! Line plots of one figure along one axis, as SVG.

use std::io;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::measure::{FAILED, RAN_IN_SOFTWARE, Row};
use super::{Axis, Engine, Figures, Form, Machine, Member, Setting};

/// Okabe and Ito's palette for colour-blind readers, with grey for yellow and a violet added.
const COLOURS: [RGBColor; 9] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(140, 140, 140),
    RGBColor(110, 50, 160),
];
const PLOT_SIZE: (u32, u32) = (400, 290);
const LEGEND_LINE: u32 = 18;
const LEGEND_COLUMN_CHARACTERS: usize = 52;
const FONT: &str = "sans-serif";

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<io::Error>>;

#[derive(Clone, Copy, PartialEq)]
enum Metric {
    Throughput,
    TailLatency,
    Fairness,
    Aborts,
}

impl Metric {
    fn label(self) -> &'static str {
        match self {
            Self::Throughput => "million operations a second",
            Self::TailLatency => "99th percentile latency, µs",
            Self::Fairness => "fairness (1 is even)",
            Self::Aborts => "aborted attempts, %",
        }
    }

    fn is_logarithmic(self) -> bool {
        matches!(self, Self::Throughput | Self::TailLatency)
    }

    /// The heights of the lowest run, the figure itself and the highest run.
    fn heights(self, figures: &Figures) -> Option<[f64; 3]> {
        Some(match self {
            Self::Throughput => figures.throughput.map(|rate| (rate / 1e6).log10()),
            Self::TailLatency => [(figures.latency[1].max(1) as f64 / 1e3).log10(); 3],
            Self::Fairness => [figures.fairness; 3],
            Self::Aborts => [figures.abort_rate? * 100.0; 3],
        })
    }
}

/// One member in one form. Its colour tells the member, and dashes the transactional form.
struct Series<'a> {
    label: String,
    colour: RGBColor,
    dashed: bool,
    points: Vec<(Setting, &'a Figures)>,
}

impl Series<'_> {
    fn draw_line(&self, area: &Area, points: Vec<(i32, i32)>) -> Drawn {
        let style = self.colour.stroke_width(2);
        if self.dashed {
            area.draw(&plotters::element::DashedPathElement::new(
                points, 7, 4, style,
            ))
        } else {
            area.draw(&PathElement::new(points, style))
        }
    }

    fn draw_mark(&self, area: &Area, at: (i32, i32)) -> Drawn {
        let inside = if self.dashed { WHITE } else { self.colour };
        area.draw(&Circle::new(at, 4, self.colour.filled()))?;
        area.draw(&Circle::new(at, 2, inside.filled()))
    }
}

/// The members that share a set of plots: as many as there are colours.
pub struct Group<'a>(Vec<Series<'a>>);

/// One figure along one axis, with the other axes held at `held`.
#[derive(Clone)]
struct Plot {
    metric: Metric,
    axis: Axis,
    held: Setting,
    values: Vec<usize>,
}

/// Splits one family into groups of even size.
pub fn groups<'a>(rows: &[&'a Row]) -> Vec<Group<'a>> {
    let mut members: Vec<&Member> = Vec::new();
    for row in rows {
        if !members
            .iter()
            .any(|&member| std::ptr::eq(member, row.member))
        {
            members.push(row.member);
        }
    }
    let twins: Vec<_> = members.chunk_by(|a, b| a.name == b.name).collect();
    let size = twins.len().div_ceil(twins.len().div_ceil(COLOURS.len()));
    let group = |twins: &[&[&Member]]| {
        let coloured = twins.iter().zip(COLOURS);
        Group(
            coloured
                .flat_map(|(forms, colour)| {
                    forms.iter().map(move |member| series(member, colour, rows))
                })
                .collect(),
        )
    };
    twins.chunks(size).map(group).collect()
}

fn series<'a>(member: &Member, colour: RGBColor, rows: &[&'a Row]) -> Series<'a> {
    let rows: Vec<_> = rows
        .iter()
        .filter(|row| std::ptr::eq(row.member, member))
        .collect();
    let points: Vec<_> = rows
        .iter()
        .filter_map(|row| Some((row.setting, row.figures.as_ref()?)))
        .collect();
    let remark = match member.engine {
        _ if rows.iter().any(|row| row.note.starts_with(FAILED)) => FAILED.into(),
        _ if points.is_empty() => "not available".into(),
        Engine::Adaptive if rows[0].note == RAN_IN_SOFTWARE => rows[0].note.clone(),
        _ => member.form.to_string(),
    };
    let label = format!("{} ({remark})", member.name);
    Series {
        label,
        colour,
        dashed: member.form == Form::Transactional,
        points,
    }
}

impl Group<'_> {
    /// The legend, then each plot, as separate pictures.
    pub fn pictures(&self) -> io::Result<(String, Vec<String>)> {
        let legend = picture((2 * PLOT_SIZE.0, self.legend_height()), &|area| {
            self.draw_legend(area)
        })?;
        let sweeps = self.sweeps();
        let along_first_axis = || sweeps.iter().filter(|plot| plot.axis == sweeps[0].axis);
        let others = [Metric::TailLatency, Metric::Fairness, Metric::Aborts]
            .into_iter()
            .flat_map(|metric| {
                along_first_axis().map(move |plot| Plot {
                    metric,
                    ..plot.clone()
                })
            })
            .filter(|plot| self.0.iter().any(|series| !plot.points(series).is_empty()));
        let plots = sweeps.iter().cloned().chain(others);
        let plots = plots.map(|plot| picture(PLOT_SIZE, &|area| self.draw_plot(area, &plot)));
        Ok((legend, plots.collect::<Result<_, _>>()?))
    }

    /// Throughput along each axis on which some member has several values, or else along threads.
    fn sweeps(&self) -> Vec<Plot> {
        let mut plots: Vec<Plot> = Vec::new();
        for axis in Axis::ALL {
            for (setting, _) in self.0.iter().flat_map(|series| &series.points) {
                let (held, Some(value)) = (setting.with(axis, None), setting.get(axis)) else {
                    continue;
                };
                match plots
                    .iter_mut()
                    .find(|plot| plot.axis == axis && plot.held == held)
                {
                    Some(plot) => plot.values.push(value),
                    None => plots.push(Plot {
                        metric: Metric::Throughput,
                        axis,
                        held,
                        values: vec![value],
                    }),
                }
            }
        }
        for plot in &mut plots {
            plot.values.sort_unstable();
            plot.values.dedup();
        }
        let is_sweep = |plot: &Plot| self.0.iter().any(|series| plot.points(series).len() > 1);
        let (sweeps, single): (Vec<_>, Vec<_>) = plots.into_iter().partition(is_sweep);
        if sweeps.is_empty() {
            return single
                .into_iter()
                .filter(|plot| plot.axis == Axis::Threads)
                .collect();
        }
        sweeps
    }

    fn legend_columns(&self) -> usize {
        let fits = |series: &Series| series.label.len() <= LEGEND_COLUMN_CHARACTERS;
        if self.0.iter().all(fits) { 2 } else { 1 }
    }

    fn legend_height(&self) -> u32 {
        self.0.len().div_ceil(self.legend_columns()) as u32 * LEGEND_LINE + 6
    }

    fn draw_legend(&self, area: &Area) -> Drawn {
        let columns = self.legend_columns() as i32;
        for (index, series) in (0..).zip(&self.0) {
            let (x, y) = (
                index % columns * PLOT_SIZE.0 as i32 + 10,
                index / columns * LEGEND_LINE as i32 + 10,
            );
            if !series.points.is_empty() {
                series.draw_line(area, vec![(x, y), (x + 40, y)])?;
                series.draw_mark(area, (x + 20, y))?;
            }
            area.draw_text(&series.label, &(FONT, 15).into(), (x + 48, y - 5))?;
        }
        Ok(())
    }

    fn draw_plot(&self, area: &Area, plot: &Plot) -> Drawn {
        let heights = || {
            self.0
                .iter()
                .flat_map(|series| plot.points(series))
                .flat_map(|(_, heights)| heights)
        };
        let (low, high) = (
            heights().fold(f64::MAX, f64::min),
            heights().fold(f64::MIN, f64::max),
        );
        let (range, ticks) = match plot.metric {
            Metric::Fairness => (0.0..1.02, 6),
            Metric::Aborts => (0.0..(high * 1.1).max(1.0), 6),
            // Whole decades, with a tick on each.
            _ => (
                low.floor()..high.floor() + 1.0,
                (high.floor() - low.floor()) as usize + 2,
            ),
        };
        let caption = match plot.held.to_string() {
            held if held.is_empty() => "no other setting applies".into(),
            held => held,
        };
        let mut chart = ChartBuilder::on(area)
            .caption(caption, (FONT, 16))
            .margin(10)
            .x_label_area_size(36)
            .y_label_area_size(62)
            .build_cartesian_2d(-0.3..plot.values.len() as f64 - 0.7, range)?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(225, 225, 225))
            .label_style((FONT, 14))
            .x_desc(plot.axis.label())
            .y_desc(plot.metric.label())
            .x_labels(plot.values.len())
            .y_labels(ticks)
            .x_label_formatter(&|&place| match plot.values.get(place.round() as usize) {
                Some(value) if (place - place.round()).abs() < 0.01 => value.to_string(),
                _ => String::new(),
            })
            .y_label_formatter(&|&height| {
                let value = if plot.metric.is_logarithmic() {
                    10_f64.powf(height)
                } else {
                    height
                };
                (value as f32).to_string()
            })
            .draw()?;

        let (left, top) = area.get_base_pixel();
        let pixel = |place: usize, height| {
            let (x, y) = chart.backend_coord(&(place as f64, height));
            (x - left, y - top)
        };
        for series in &self.0 {
            let points = plot.points(series);
            series.draw_line(
                area,
                points
                    .iter()
                    .map(|&(place, [_, middle, _])| pixel(place, middle))
                    .collect(),
            )?;
            for (place, [low, middle, high]) in points {
                area.draw(&PathElement::new(
                    [pixel(place, low), pixel(place, high)],
                    series.colour,
                ))?;
                series.draw_mark(area, pixel(place, middle))?;
            }
        }
        Ok(())
    }
}

impl Plot {
    /// The place along the axis and the heights of each of the series' points in this plot.
    fn points(&self, series: &Series) -> Vec<(usize, [f64; 3])> {
        let at = |value| {
            let setting = self.held.with(self.axis, Some(value));
            let (_, figures) = series.points.iter().find(|(at, _)| *at == setting)?;
            self.metric.heights(figures)
        };
        self.values
            .iter()
            .enumerate()
            .filter_map(|(place, &value)| Some((place, at(value)?)))
            .collect()
    }
}

/// One picture of a family's throughput, with its legend and the machine's name.
pub fn standalone(rows: &[&Row], machine: &Machine) -> io::Result<String> {
    const CAPTION_HEIGHT: u32 = 48;
    let groups = groups(rows);
    let height = |group: &Group| {
        group.legend_height() + group.sweeps().len().div_ceil(2) as u32 * PLOT_SIZE.1
    };
    let size = (
        2 * PLOT_SIZE.0,
        CAPTION_HEIGHT + groups.iter().map(height).sum::<u32>(),
    );
    picture(size, &|area| {
        area.draw_text(rows[0].member.family, &(FONT, 20).into(), (10, 8))?;
        area.draw_text(&machine.to_string(), &(FONT, 14).into(), (10, 30))?;
        let mut top = CAPTION_HEIGHT;
        for group in &groups {
            group.draw_legend(&area.margin(top, 0, 0, 0))?;
            for (index, plot) in (0..).zip(group.sweeps()) {
                let corner = (
                    index % 2 * PLOT_SIZE.0,
                    top + group.legend_height() + index / 2 * PLOT_SIZE.1,
                );
                group.draw_plot(&area.clone().shrink(corner, PLOT_SIZE), &plot)?;
            }
            top += height(group);
        }
        Ok(())
    })
}

fn picture(size: (u32, u32), draw: &dyn Fn(&Area) -> Drawn) -> io::Result<String> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    area.fill(&WHITE)
        .and_then(|()| draw(&area))
        .and_then(|()| area.present())
        .map_err(io::Error::other)?;
    drop(area);
    Ok(svg)
}
