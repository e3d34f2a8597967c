//! Draws a routed board.

use std::io::{self, Write};

use super::{Board, Point, Solution};

const LONGER_SIDE_PIXELS: f64 = 1200.0;

/// Draws the routes in rotating hues, and the pads on top. One unit is one cell.
pub fn write_svg(out: &mut dyn Write, board: &Board, solution: &Solution) -> io::Result<()> {
    let (width, height) = (board.width(), board.height());
    let pixels =
        |side| (f64::from(side) * LONGER_SIDE_PIXELS / f64::from(width.max(height))).ceil();
    writeln!(
        out,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{}" height="{}" viewBox="0 0 {width} {height}">"#,
        pixels(width),
        pixels(height),
    )?;
    let routes = solution.routes.len();
    writeln!(
        out,
        "<title>{routes} routes on a {width} x {height} board</title>"
    )?;
    writeln!(
        out,
        r##"<rect width="{width}" height="{height}" fill="#0c2218"/>"##
    )?;
    writeln!(
        out,
        r#"<g transform="translate(.5 .5)" fill="none" stroke-width=".55" stroke-linecap="round" stroke-linejoin="round">"#
    )?;
    for (index, route) in solution.routes.iter().enumerate() {
        const HUES: [&str; 7] = [
            "#5ec8f2", "#f28b6b", "#8fdc7a", "#c79bf2", "#f27fb2", "#63dcc5", "#8fa6ff",
        ];
        let points: Vec<_> = corners(route).map(Point::to_string).collect();
        let hue = HUES[index % HUES.len()];
        writeln!(
            out,
            r#"<polyline stroke="{hue}" points="{}"/>"#,
            points.join(" ")
        )?;
    }
    // On a large board a pad of its true size would be too small to see.
    let radius = if width.max(height) > 200 { 0.9 } else { 0.45 };
    writeln!(out, r##"<g fill="#ffd966">"##)?;
    for Point { x, y } in board.points().filter(|&point| board.is_pad(point)) {
        writeln!(out, r#"<circle cx="{x}" cy="{y}" r="{radius}"/>"#)?;
    }
    writeln!(out, "</g>\n</g>\n</svg>")
}

/// The route's ends and the points where it turns.
fn corners(route: &[Point]) -> impl Iterator<Item = &Point> {
    let turns = route
        .windows(3)
        .filter(|run| run[0].x != run[2].x && run[0].y != run[2].y);
    route
        .first()
        .into_iter()
        .chain(turns.map(|run| &run[1]))
        .chain(route.last())
}
