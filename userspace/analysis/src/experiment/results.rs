//! The figures of one experiment.

use serde::Serialize;

/// A table with a row for each setting.
#[derive(Serialize)]
pub struct Results {
    /// The study's name.
    pub name: String,
    /// What the figures are, and of how many systems.
    pub title: String,
    /// The heading of the rows' settings.
    pub parameter: &'static str,
    /// The heading of each figure.
    pub columns: Vec<String>,
    /// The figures.
    pub rows: Vec<Row>,
}

/// The figures of one setting.
#[derive(Serialize)]
pub struct Row {
    /// Its label.
    pub setting: String,
    /// One for each column.
    pub values: Vec<f64>,
}
