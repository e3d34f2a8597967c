//! Line plots of one figure along one axis, as SVG.

use std::io;

use plotters::prelude::*;

use super::row::{MOSTLY_SOFTWARE, Row};
use super::scale::Scale;
use super::series::{Area, COLOURS, Drawn, Series, draw_cross};
use super::{Axis, Figures, Form, Machine, Member, Setting};

const PLOT_SIZE: (u32, u32) = (400, 290);
const LEGEND_LINE: u32 = 18;
const LEGEND_COLUMN_CHARACTERS: usize = 52;
const FONT: &str = "sans-serif";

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
            Self::TailLatency => figures.tail.map(|time| (time.max(1.0) / 1e3).log10()),
            Self::Fairness => [figures.fairness; 3],
            Self::Aborts => [figures.abort_rate? * 100.0; 3],
        })
    }
}

/// The members that share a set of plots: as many as there are colours.
pub struct Group<'a> {
    series: Vec<Series<'a>>,
    family: &'static str,
    /// What the family is judged by.
    metric: Metric,
}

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
        Group {
            series: coloured
                .flat_map(|(forms, colour)| {
                    forms
                        .iter()
                        .map(move |member| Series::new(member, colour, rows))
                })
                .collect(),
            family: members[0].family,
            metric: if members[0].is_paced() {
                Metric::TailLatency
            } else {
                Metric::Throughput
            },
        }
    };
    twins.chunks(size).map(group).collect()
}

impl Group<'_> {
    /// The legend, then each plot, as separate pictures.
    pub fn pictures(&self) -> io::Result<(String, Vec<String>)> {
        let legend = picture((2 * PLOT_SIZE.0, self.legend_height()), &|area| {
            self.draw_legend(area)
        })?;
        let sweeps = self.sweeps();
        let along_first_axis = || sweeps.iter().filter(|plot| plot.axis == sweeps[0].axis);
        let others = [
            Metric::Throughput,
            Metric::TailLatency,
            Metric::Fairness,
            Metric::Aborts,
        ]
        .into_iter()
        .filter(|&metric| metric != self.metric)
        .flat_map(|metric| {
            along_first_axis().map(move |plot| Plot {
                metric,
                ..plot.clone()
            })
        })
        .filter(|plot| {
            self.series
                .iter()
                .any(|series| !plot.points(series).is_empty())
        });
        let plots = sweeps.iter().cloned().chain(others);
        let plots = plots.map(|plot| picture(PLOT_SIZE, &|area| self.draw_plot(area, &plot)));
        Ok((legend, plots.collect::<Result<_, _>>()?))
    }

    /// The main figure along each axis on which some member has several values, or else along threads.
    fn sweeps(&self) -> Vec<Plot> {
        let mut plots: Vec<Plot> = Vec::new();
        for axis in Axis::ALL {
            for (setting, _) in self.series.iter().flat_map(|series| &series.points) {
                let (held, Some(value)) = (setting.with(axis, None), setting.get(axis)) else {
                    continue;
                };
                match plots
                    .iter_mut()
                    .find(|plot| plot.axis == axis && plot.held == held)
                {
                    Some(plot) => plot.values.push(value),
                    None => plots.push(Plot {
                        metric: self.metric,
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
        let is_sweep = |plot: &Plot| {
            self.series
                .iter()
                .any(|series| plot.points(series).len() > 1)
        };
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
        if self.series.iter().all(fits) { 2 } else { 1 }
    }

    fn has_crosses(&self) -> bool {
        let mut points = self.series.iter().flat_map(|series| &series.points);
        points.any(|(_, figures)| figures.is_mostly_software())
    }

    fn legend_height(&self) -> u32 {
        let lines = self.series.len().div_ceil(self.legend_columns());
        (lines as u32 + u32::from(self.has_crosses())) * LEGEND_LINE + 6
    }

    fn draw_legend(&self, area: &Area) -> Drawn {
        let columns = self.legend_columns() as i32;
        for (index, series) in (0..).zip(&self.series) {
            let (x, y) = (
                index % columns * PLOT_SIZE.0 as i32 + 10,
                index / columns * LEGEND_LINE as i32 + 10,
            );
            if !series.points.is_empty() {
                series.draw_line(area, vec![(x, y), (x + 40, y)])?;
                series.draw_point(area, (x + 20, y))?;
            }
            area.draw_text(&series.label, &(FONT, 15).into(), (x + 48, y - 5))?;
        }
        if self.has_crosses() {
            let y = (self.legend_height() - LEGEND_LINE) as i32 + 4;
            let text =
                format!("{MOSTLY_SOFTWARE}: under half of the writing commits were in hardware");
            draw_cross(area, (30, y), BLACK)?;
            area.draw_text(&text, &(FONT, 15).into(), (58, y - 5))?;
        }
        Ok(())
    }

    fn draw_plot(&self, area: &Area, plot: &Plot) -> Drawn {
        let heights = || {
            self.series
                .iter()
                .flat_map(|series| plot.points(series))
                .flat_map(|point| point.heights)
        };
        let (low, high) = (
            heights().fold(f64::MAX, f64::min),
            heights().fold(f64::MIN, f64::max),
        );
        let scale = match plot.metric {
            Metric::Fairness => Scale::from_zero(1.02),
            Metric::Aborts => Scale::from_zero((high * 1.1).max(1.0)),
            Metric::Throughput | Metric::TailLatency => Scale::logarithmic(low, high),
        };
        let caption = match plot.held.to_string() {
            held if held.is_empty() => self.family.into(),
            held => held,
        };
        let mut chart = ChartBuilder::on(area)
            .caption(caption, (FONT, 16))
            .margin(10)
            .x_label_area_size(36)
            .y_label_area_size(62)
            .build_cartesian_2d(-0.3..plot.values.len() as f64 - 0.7, scale)?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(225, 225, 225))
            .label_style((FONT, 14))
            .x_desc(plot.axis.label())
            .y_desc(plot.metric.label())
            .x_labels(plot.values.len())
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
        for series in &self.series {
            let points = plot.points(series);
            let mut line: Vec<_> = points
                .iter()
                .map(|point| pixel(point.place, point.heights[1]))
                .collect();
            if let (Form::Sequential, Axis::Threads, [only]) = (series.form, plot.axis, &points[..])
            {
                line.push(pixel(plot.values.len() - 1, only.heights[1]));
            }
            series.draw_line(area, line)?;
            for point in points {
                let [low, middle, high] = point.heights.map(|height| pixel(point.place, height));
                area.draw(&PathElement::new([low, high], series.colour))?;
                if point.is_mostly_software {
                    draw_cross(area, middle, series.colour)?;
                } else {
                    series.draw_point(area, middle)?;
                }
            }
        }
        Ok(())
    }
}

struct Point {
    /// Its position among the axis's values.
    place: usize,
    heights: [f64; 3],
    is_mostly_software: bool,
}

impl Plot {
    fn points(&self, series: &Series) -> Vec<Point> {
        let point = |(place, &value)| {
            let setting = self.held.with(self.axis, Some(value));
            let (_, figures) = series.points.iter().find(|(at, _)| *at == setting)?;
            Some(Point {
                place,
                heights: self.metric.heights(figures)?,
                is_mostly_software: figures.is_mostly_software(),
            })
        };
        self.values.iter().enumerate().filter_map(point).collect()
    }
}

/// One picture of a family's main figure, with its legend and the machine's name.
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
