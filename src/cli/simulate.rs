//! `skytick simulate`

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use skytick_sim::trace::Second;
use skytick_sim::{Fault, Row, World};
use skytick_time::Span;

use super::Failure;
use super::input::Input;

const COLUMNS: [&str; 4] = ["second", "frequency", "pulse_error_s", "temperature_c"];

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("world").required(true))]
pub struct Args {
    /// CSV with second,frequency,pulse_error_s,temperature_c and a row for each second from 0; - for standard input
    #[arg(long, value_name = "FILE", group = "world")]
    trace: Option<PathBuf>,
    /// Two hours with a receiver and three servers, and this fault from second 3600 to 5400
    #[arg(long, value_name = "NAME", group = "world")]
    scenario: Option<Fault>,
    /// Plays the random world with this number: a whole site and its faults, checked for safety and recovery
    #[arg(long, value_name = "N", group = "world")]
    seed: Option<u64>,
    /// How many random worlds to play, from that one on [default: 1]
    #[arg(long, value_name = "K", requires = "seed", conflicts_with_all = ["trace", "scenario"], value_parser = clap::value_parser!(u64).range(1..))]
    worlds: Option<u64>,
    /// Makes each random world last this many days, with a few episodes of faults on each
    #[arg(long, value_name = "D", requires = "seed", conflicts_with_all = ["trace", "scenario"], value_parser = clap::value_parser!(u32).range(1..=730))]
    days: Option<u32>,
    /// How far ahead the system clock starts, in seconds
    #[arg(long, conflicts_with = "seed", value_name = "S", default_value = "0", allow_hyphen_values = true, value_parser = parse_offset)]
    initial_offset: f64,
}

fn parse_offset(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|offset: &f64| offset.abs() <= 4e9).ok_or("give seconds, from -4e9 to 4e9")
}

/// The output, with its header before the first row.
struct Table<W> {
    output: W,
    rows: u64,
}

impl<W: Write> Table<W> {
    fn add(&mut self, row: Row) -> Result<(), Failure> {
        let header =
            if self.rows == 0 { "second,served_error_ns,system_error_ns,bound_ns,state\n" } else { "" };
        let (error, bound) = row
            .served
            .map(|(error, bound)| (error.nanos().to_string(), bound.nanos().to_string()))
            .unwrap_or_default();
        self.rows += 1;
        writeln!(
            self.output,
            "{header}{},{error},{},{bound},{}",
            self.rows - 1,
            row.system_error.nanos(),
            row.state
        )
        .map_err(Failure::output)
    }
}

pub fn run(args: Args) -> Result<(), Failure> {
    if let Some(first) = args.seed {
        let last = first.checked_add(args.worlds.unwrap_or(1) - 1);
        let last =
            last.ok_or_else(|| Failure::Usage(format!("the last seed must be at most {}", u64::MAX)))?;
        return super::random_worlds::run(first..=last, args.days, &mut io::stdout().lock());
    }
    let mut table = Table { output: BufWriter::new(io::stdout().lock()), rows: 0 };
    let ahead = Span::from_secs_f64(args.initial_offset);
    if let Some(fault) = args.scenario {
        World::for_scenario(ahead).play(fault).try_for_each(|row| table.add(row))?;
    }
    if let Some(file) = &args.trace {
        follow_trace(file, World::for_trace(ahead), &mut table)?;
    }
    table.output.flush().map_err(Failure::output)
}

fn follow_trace(file: &Path, mut world: World, table: &mut Table<impl Write>) -> Result<(), Failure> {
    let mut input = Input::open(file, true)?;
    let name = input.name().to_owned();
    let mut layout = None;
    input.lines(|number, line| {
        let line = String::from_utf8_lossy(line);
        match &layout {
            _ if line.trim_start().starts_with('#')
                || line.chars().all(|it| it.is_whitespace() || ",;\"".contains(it)) => {}
            None => layout = Layout::of(&line),
            Some(layout) => {
                let second = layout
                    .read(&line, table.rows)
                    .map_err(|fault| Failure::Failed(format!("{name}, line {number}: {fault}")))?;
                table.add(world.follow(second))?;
            }
        }
        Ok(())
    })?;
    match layout {
        None => {
            let why = input.foreign_packing().map(|packing| format!("; {packing}")).unwrap_or_default();
            Err(Failure::Failed(format!(
                "{name} has no header line with the columns {}{why}",
                COLUMNS.join(",")
            )))
        }
        Some(_) if table.rows == 0 => Err(Failure::Failed(format!("{name} has a header and no rows"))),
        Some(_) => Ok(()),
    }
}

/// How a trace's lines are divided, and where each of `COLUMNS` is. The temperature may be left out.
struct Layout {
    separator: char,
    places: [Option<usize>; 4],
    width: usize,
}

fn cells(line: &str, separator: char) -> Vec<&str> {
    line.split(separator).map(|cell| cell.trim().trim_matches('"').trim()).collect()
}

impl Layout {
    fn of(header: &str) -> Option<Self> {
        [',', ';', '\t'].into_iter().find_map(|separator| {
            let names = cells(header, separator);
            let places =
                COLUMNS.map(|column| names.iter().position(|name| name.eq_ignore_ascii_case(column)));
            places[..3].iter().all(Option::is_some).then_some(Self { separator, places, width: names.len() })
        })
    }

    fn read(&self, line: &str, expected: u64) -> Result<Second, String> {
        let cells = cells(line, self.separator);
        if cells.iter().skip(self.width).any(|cell| !cell.is_empty()) {
            return Err(format!("it has {} cells, and the header {}", cells.len(), self.width));
        }
        let number =
            |column: usize, largest: f64| match self.places[column].and_then(|place| cells.get(place)) {
                None | Some(&"") => Ok(None),
                // Where cells are divided by something else, a comma can only be a decimal one.
                Some(cell) => match cell.replace(',', ".").parse::<f64>() {
                    Ok(value) if value.abs() <= largest => Ok(Some(value)),
                    _ => Err(format!(
                        "{} is '{cell}'; give a number from -{largest} to {largest}",
                        COLUMNS[column]
                    )),
                },
            };
        if number(0, 1e9)? != Some(expected as f64) {
            return Err(format!("second should be {expected}, as there is a row for each second from 0"));
        }
        Ok(Second {
            frequency: number(1, 0.01)?.ok_or("frequency is empty; give 0 for a perfect oscillator")?,
            pulse_error_s: number(2, 0.9)?,
            temperature_c: number(3, 1000.0)?,
        })
    }
}
