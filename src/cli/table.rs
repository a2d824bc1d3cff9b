//! CSV on standard output.

use std::io::{self, StdoutLock};

use super::Failure;

/// Its header comes with the first row, so a command that fails before that prints nothing.
pub struct Table<const COLUMNS: usize> {
    writer: csv::Writer<StdoutLock<'static>>,
    header: [&'static str; COLUMNS],
    rows: u64,
}

impl<const COLUMNS: usize> Table<COLUMNS> {
    pub fn new(header: [&'static str; COLUMNS]) -> Self {
        Self { writer: csv::Writer::from_writer(io::stdout().lock()), header, rows: 0 }
    }

    pub fn rows(&self) -> u64 {
        self.rows
    }

    pub fn add(&mut self, cells: [String; COLUMNS]) -> Result<(), Failure> {
        if self.rows == 0 {
            self.writer.write_record(self.header).map_err(cannot_write)?;
        }
        self.rows += 1;
        self.writer.write_record(cells).map_err(cannot_write)
    }

    pub fn flush(&mut self) -> Result<(), Failure> {
        self.writer.flush().map_err(Failure::output)
    }
}

/// What is unknown is an empty cell.
pub fn cell(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

pub fn decimal_cell(value: Option<f64>, decimals: usize) -> String {
    cell(value.map(|value| format!("{value:.decimals$}")))
}

fn cannot_write(error: csv::Error) -> Failure {
    match error.kind() {
        csv::ErrorKind::Io(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Failure::OutputClosed,
        _ => Failure::output(error.into()),
    }
}
