//! How one member looks in a plot: its label, its line and its points.

use std::io;

use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;

use super::row::{FAILED, RAN_IN_SOFTWARE, Row};
use super::{Engine, Figures, Form, Member, Setting};

/// Okabe and Ito's palette for colour-blind readers, with grey for yellow and a violet added.
pub const COLOURS: [RGBColor; 9] = [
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

pub type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub type Drawn = Result<(), DrawingAreaErrorKind<io::Error>>;

/// One member in one form. Its colour tells the member, and dashes the transactional form.
pub struct Series<'a> {
    pub label: String,
    pub colour: RGBColor,
    pub form: Form,
    pub points: Vec<(Setting, &'a Figures)>,
}

impl<'a> Series<'a> {
    pub fn new(member: &Member, colour: RGBColor, rows: &[&'a Row]) -> Self {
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
        Self {
            label: format!("{} ({remark})", member.name),
            colour,
            form: member.form,
            points,
        }
    }

    pub fn draw_line(&self, area: &Area, points: Vec<(i32, i32)>) -> Drawn {
        let thick = self.colour.stroke_width(2);
        match self.form {
            Form::Classic => area.draw(&PathElement::new(points, thick)),
            Form::Transactional => area.draw(&DashedPathElement::new(points, 7, 4, thick)),
            Form::Sequential => area.draw(&PathElement::new(points, self.colour)),
        }
    }

    pub fn draw_point(&self, area: &Area, at: (i32, i32)) -> Drawn {
        let inside = if self.form == Form::Transactional {
            WHITE
        } else {
            self.colour
        };
        area.draw(&Circle::new(at, 4, self.colour.filled()))?;
        area.draw(&Circle::new(at, 2, inside.filled()))
    }
}

/// Stands in for the point of a hardware row that ran mostly in software.
pub fn draw_cross(area: &Area, at: (i32, i32), colour: RGBColor) -> Drawn {
    area.draw(&Cross::new(at, 6, colour.stroke_width(2)))
}
