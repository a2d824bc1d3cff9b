//! RINEX 2, 3 and 4 observation and navigation files, plain or compact, a line at a time.

mod compact;
mod error;
mod line;
mod navigation;
mod observation;

use self::compact::Expander;
pub use self::error::Error;
use self::error::Unsupported;
use self::line::Line;
use super::Report;

const FIRST_LABEL: &str = "RINEX VERSION / TYPE";
const COMPACT_LABEL: &str = "CRINEX VERS   / TYPE";

/// Whether a file that starts with these bytes is RINEX.
pub fn is_rinex(head: &[u8]) -> bool {
    head.windows(FIRST_LABEL.len()).any(|window| window == FIRST_LABEL.as_bytes())
}

enum Content {
    /// Before the first header, or in a kind of file that is of no use here.
    Other,
    Observation(observation::Reader),
    Navigation(navigation::Reader),
}

/// Reads one file, or several joined end to end.
pub struct Reader {
    wants_observations: bool,
    content: Content,
    in_header: bool,
    /// While the file is compact RINEX: what expands it, and the plain lines that it has made of the last.
    expander: Option<Expander>,
    expanded: Vec<u8>,
}

impl Reader {
    /// It reads either observations or navigation data, and passes over the other kind.
    pub fn new(wants_observations: bool) -> Self {
        Self {
            wants_observations,
            content: Content::Other,
            in_header: false,
            expander: None,
            expanded: Vec::new(),
        }
    }

    /// Takes a line without its end.
    pub fn line(&mut self, bytes: &[u8], out: &mut Vec<Report>) -> Result<(), Error> {
        let line = Line(bytes);
        let has_label = line.0.get(60).is_some_and(u8::is_ascii_uppercase);
        match (if has_label { line.label() } else { "" }, &mut self.expander) {
            (COMPACT_LABEL, _) => self.start_compact(line),
            (FIRST_LABEL, Some(_)) if !self.in_header => {
                self.expander = None;
                self.plain_line(line, out)
            }
            (_, None) => self.plain_line(line, out),
            (_, Some(_)) if !self.wants_observations && !self.in_header => Ok(()),
            (_, Some(expander)) => {
                let mut expanded = std::mem::take(&mut self.expanded);
                expanded.clear();
                expander.expand(line, &mut expanded)?;
                let mut lines = expanded.split_inclusive(|&byte| byte == b'\n');
                let outcome = lines.try_for_each(|line| self.plain_line(Line(&line[..line.len() - 1]), out));
                self.expanded = expanded;
                outcome
            }
        }
    }

    fn start_compact(&mut self, line: Line<'_>) -> Result<(), Error> {
        self.expander = match line.text(0, 9) {
            "1.0" => Some(Expander::new(true)),
            "3.0" => Some(Expander::new(false)),
            version => return Err(Unsupported::CompactVersion(version.into()).into()),
        };
        self.in_header = true;
        // The file before may have ended inside an epoch, which this one's header must not change.
        self.content = Content::Other;
        Ok(())
    }

    fn plain_line(&mut self, line: Line<'_>, out: &mut Vec<Report>) -> Result<(), Error> {
        if line.0.get(60).is_some_and(u8::is_ascii_uppercase) {
            match line.label() {
                FIRST_LABEL => return self.start(line),
                "END OF HEADER" => {
                    self.in_header = false;
                    return Ok(());
                }
                _ => {}
            }
        }
        match &mut self.content {
            Content::Observation(reader) if self.in_header => reader.header(line),
            Content::Navigation(reader) if self.in_header => reader.header(line, out),
            _ if line.0.starts_with(b"#") => Ok(()),
            Content::Observation(reader) => reader.record(line, out),
            Content::Navigation(reader) => reader.record(line, out),
            Content::Other => Ok(()),
        }
    }

    fn start(&mut self, line: Line<'_>) -> Result<(), Error> {
        let version = line.text(0, 9);
        let is_version_2 = version.starts_with('2');
        if !is_version_2 && !version.starts_with(['3', '4']) {
            return Err(Unsupported::Version(version.into()).into());
        }
        self.in_header = true;
        self.content = match line.text(20, 1) {
            "O" if self.wants_observations => Content::Observation(observation::Reader::new(is_version_2)),
            "N" if !self.wants_observations => Content::Navigation(navigation::Reader::new(is_version_2)),
            _ => Content::Other,
        };
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labelled(text: &str, label: &str) -> String {
        format!("{text:60}{label}")
    }

    /// A RINEX 2 header, and the first line of an epoch of one satellite.
    fn up_to_an_epoch(types: &[&str]) -> Vec<String> {
        let mut lines = vec![labelled("     2.11           O", FIRST_LABEL)];
        lines.extend(types.iter().map(|types| labelled(types, "# / TYPES OF OBSERV")));
        lines.push(labelled("", "END OF HEADER"));
        lines.push(" 26  6 15 12  0  0.0000000  0  1G07".into());
        lines
    }

    fn read(lines: &[String]) -> Vec<Report> {
        let mut reader = Reader::new(true);
        let mut out = Vec::new();
        for line in lines {
            let _ = reader.line(line.as_bytes(), &mut out);
        }
        out
    }

    #[test]
    fn a_p_code_alone_keeps_its_carrier_and_strength() {
        let mut lines = up_to_an_epoch(&["     3    P1    L1    S1"]);
        lines.push("  21000000.000   110000000.000          45.000".into());
        let [Report::Measurements { measurements, .. }] = &read(&lines)[..] else { panic!("no epoch") };
        let observation = &measurements.observations[0];
        assert_eq!((observation.pseudorange_m, observation.strength_dbhz), (21e6, Some(45.0)));
        assert!(observation.carrier_m.is_some());
    }

    #[test]
    fn a_compact_file_does_not_continue_the_epoch_of_a_file_that_was_cut_short() {
        let mut lines = up_to_an_epoch(&[
            "    15    C1    L1    S1    C2    L2    S2    C5    L5    S5",
            "          C7    L7    S7    C8    L8    S8",
        ]);
        lines.extend(["  21000000.000", "  21000000.000"].map(String::from));
        lines.push(labelled("1.0", COMPACT_LABEL));
        lines.push(labelled("", "CRINEX PROG / DATE"));
        lines.push(labelled("     1    C1", "# / TYPES OF OBSERV"));
        lines.push(labelled("", "END OF HEADER"));
        lines.extend([format!("&{:27}0  0", ""), String::new()]);
        assert_eq!(read(&lines), []);
    }
}
