//! Each receiver's satellites, as `skytick satellites` shows them.

use std::fmt;

use serde::Serialize;
use skytick_engine::Status;
use skytick_source::{ReceiverStatus, SatelliteStatus};
use skytick_text::printable;

pub struct Sky<'a>(pub &'a Status);

#[derive(Serialize)]
struct Row<'a> {
    /// The receiver that lists it.
    source: &'a str,
    #[serde(flatten)]
    satellite: &'a SatelliteStatus,
}

impl Sky<'_> {
    fn receivers(&self) -> impl Iterator<Item = (&str, &ReceiverStatus)> {
        self.0.sources.iter().filter_map(|source| Some((source.name.as_str(), source.receiver.as_ref()?)))
    }

    pub fn to_json(&self) -> serde_json::Value {
        let rows = self.receivers().flat_map(|(source, receiver)| {
            receiver.satellites.iter().map(move |satellite| Row { source, satellite })
        });
        serde_json::json!({ "satellites": rows.collect::<Vec<_>>() })
    }
}

impl fmt::Display for Sky<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.receivers().next().is_none() {
            return writeln!(f, "This server has no receiver.");
        }
        for (index, (name, receiver)) in self.receivers().enumerate() {
            if index > 0 {
                writeln!(f)?;
            }
            write_receiver(f, &printable(name), receiver)?;
        }
        Ok(())
    }
}

fn write_receiver(f: &mut fmt::Formatter<'_>, name: &str, receiver: &ReceiverStatus) -> fmt::Result {
    let used = receiver.satellites_used.unwrap_or(0);
    if receiver.satellites.is_empty() {
        return writeln!(f, "{name}: {used} satellites used; the receiver does not list them");
    }
    writeln!(f, "{name}: {used} satellites used, of {} in view", receiver.satellites.len())?;
    writeln!(f, "satellite  system   elevation  azimuth     signal  residual  use")?;
    for satellite in &receiver.satellites {
        let cell = |value: Option<f64>, decimals: usize, unit: &str| {
            value.map_or("-".into(), |value| format!("{value:.decimals$} {unit}"))
        };
        writeln!(
            f,
            "{:9}  {:8} {:>9} {:>8} {:>10} {:>9}  {}",
            printable(&satellite.name),
            printable(&satellite.system),
            cell(satellite.elevation_deg, 0, "deg"),
            cell(satellite.azimuth_deg, 0, "deg"),
            cell(satellite.signal_dbhz, 0, "dB-Hz"),
            cell(satellite.residual_m, 1, "m"),
            use_of(satellite)
        )?;
    }
    Ok(())
}

fn use_of(satellite: &SatelliteStatus) -> &'static str {
    match satellite {
        SatelliteStatus { excluded: true, .. } => "excluded as faulty",
        SatelliteStatus { used: true, .. } => "used",
        SatelliteStatus { signal_dbhz: None, .. } => "not heard",
        _ => "not used",
    }
}
