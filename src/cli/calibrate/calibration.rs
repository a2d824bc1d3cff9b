//! The result of a calibration.

use std::fmt;

use skytick_time::Span;

/// How late the kernel stamps the pulse.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Calibration {
    pub delay: Span,
    /// The true delay is within this of it.
    pub uncertainty: Span,
    pub method: Method,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Polling {
        pulses: usize,
    },
    /// `scatter` is how far the best exchanges lie from the result.
    Server {
        exchanges: usize,
        round_trip: Span,
        scatter: Span,
    },
}

impl fmt::Display for Calibration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "PPS delay    {:+}", self.delay)?;
        writeln!(f, "uncertainty  {}", self.uncertainty)?;
        match self.method {
            Method::Polling { pulses } => writeln!(
                f,
                "This is the median of {pulses} pulses, against edges that were found by polling the GPIO.\n\
                 The uncertainty covers the delays that were seen. A heavier load can add to them."
            ),
            Method::Server { exchanges, round_trip, scatter } => writeln!(
                f,
                "This is from the quickest of {exchanges} exchanges, with a round trip of {round_trip}.\n\
                 If the server is exact and the path is equally fast both ways, it is good to about {scatter}."
            ),
        }
    }
}
