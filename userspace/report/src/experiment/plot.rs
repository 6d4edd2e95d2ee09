//! A sweep as a line chart.

use std::io::{self, Write};

use frap_analysis::experiment::Results;
use plotters::prelude::*;

/// Okabe and Ito's colours, which stay distinct with colour blindness.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 0, 0),
    RGBColor(213, 94, 0),
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
];
const FONT: &str = "sans-serif";
const CHART: (u32, u32) = (640, 440);
const LEGEND_WIDTH: u32 = 180;

/// Writes a sweep's chart as SVG.
pub fn svg(results: &Results, out: &mut dyn Write) -> io::Result<()> {
    let mut svg = String::new();
    draw(results, &mut svg).map_err(io::Error::other)?;
    out.write_all(svg.as_bytes())
}

fn draw(results: &Results, svg: &mut String) -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
    let page = SVGBackend::with_string(svg, (CHART.0 + LEGEND_WIDTH, CHART.1)).into_drawing_area();
    page.fill(&WHITE)?;
    let (left, legend) = page.split_horizontally(CHART.0);
    let mut chart = ChartBuilder::on(&left)
        .caption(&results.title, (FONT, 18))
        .margin(16)
        .x_label_area_size(48)
        .y_label_area_size(56)
        .build_cartesian_2d(0..results.rows.len() - 1, 0.0..100.0)?;
    chart
        .configure_mesh()
        .light_line_style(TRANSPARENT)
        .bold_line_style(BLACK.mix(0.1))
        .label_style((FONT, 16))
        .x_labels(results.rows.len())
        .x_label_formatter(&|&row| results.rows[row].setting.clone())
        .y_label_formatter(&|percent| format!("{percent:.0}"))
        .x_desc(results.parameter)
        .y_desc("schedulable, %")
        .draw()?;

    // Where lines meet, each narrower one lies on a wider one, so all of them stay in sight.
    for (column, (label, colour)) in results.columns.iter().zip(COLOURS).enumerate().rev() {
        let values = results
            .rows
            .iter()
            .map(|row| row.values[column])
            .enumerate();
        let points: Vec<_> = values.map(|point| chart.backend_coord(&point)).collect();
        let (x, y) = (CHART.0 as i32, 66 + 26 * column as i32);
        let line = colour.stroke_width(1 + column as u32);
        page.draw(&PathElement::new(points.clone(), line))?;
        page.draw(&PathElement::new([(x, y), (x + 32, y)], line))?;
        for (x, y) in points.into_iter().chain([(x + 16, y)]) {
            let corners = marker(column).map(|(right, down)| (x + right, y + down));
            page.draw(&PathElement::new(
                corners.collect::<Vec<_>>(),
                colour.stroke_width(2),
            ))?;
        }
        // The paper's PWLP, which the tables keep the name of, is the holistic analysis.
        let label = label.replace("PWLP", "PWLP, holistic");
        legend.draw(&Text::new(label, (42, y - 6), (FONT, 16)))?;
    }
    page.present()
}

/// The outline of a column's marker. Each has a shape and a size of its own, and none is filled.
fn marker(column: usize) -> impl Iterator<Item = (i32, i32)> {
    let (corners, turn) = [(16, 0.0), (4, 0.5), (3, 0.0), (4, 0.0), (3, 0.5), (6, 0.0)][column];
    let radius = 2.5 + 1.5 * column as f64;
    (0..=corners).map(move |corner| {
        let angle = (f64::from(corner) + turn) * std::f64::consts::TAU / f64::from(corners);
        let [right, up] = [angle.sin(), angle.cos()].map(|part| (radius * part).round() as i32);
        (right, -up)
    })
}
