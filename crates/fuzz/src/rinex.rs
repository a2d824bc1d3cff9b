//! RINEX files to the solver, in the two passes that `skytick solve` makes.

use skytick_gnss::{Navigator, Settings};
use skytick_protocol::rinex::{Error, Reader};

use super::receiver::solve;

pub(super) fn run(input: &[u8]) -> bool {
    let mut navigator =
        Navigator::new(Settings { archive: true, survey_length: None, ..Settings::default() });
    let mut has_solved = false;
    for wants_observations in [false, true] {
        let mut reader = Reader::new(wants_observations);
        let mut reports = Vec::new();
        for line in input.split(|&byte| byte == b'\n') {
            if let Err(Error::Unsupported(_)) = reader.line(line, &mut reports) {
                break;
            }
        }
        reports.iter().for_each(|report| has_solved |= solve(&mut navigator, report));
    }
    has_solved
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    vec![
        include_bytes!("pole-2.rnx").into(),
        include_bytes!("pole-3.rnx").into(),
        include_bytes!("pole-2.crx").into(),
        include_bytes!("pole-3.crx").into(),
    ]
}
