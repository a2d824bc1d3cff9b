//! Dates measurements that come without a full week number, as RTCM's do.

use std::time::SystemTime;

use chrono::{Datelike, NaiveDate};
use skytick_daemon::Log;
use skytick_gnss::NavData;
use skytick_protocol::Report;
use skytick_time::{GpsTime, LeapTable, Span, Tai, UtcLabel};

use super::Failure;
use super::input::Input;

/// Many minutes of any RTCM stream, which repeats its ephemerides much sooner.
const PREVIEW_BYTES: u64 = 2 << 20;

/// The value of `--date`: noon of that day.
pub fn parse_date(text: &str) -> Result<GpsTime, &'static str> {
    let date =
        NaiveDate::parse_from_str(text, "%Y-%m-%d").ok().filter(|date| (1980..2200).contains(&date.year()));
    let midnight =
        UtcLabel::midnight(date.ok_or("give a day from 1980 on as YYYY-MM-DD, such as 2024-03-28")?);
    Ok(GpsTime::from_tai(Tai::from_nanos(midnight.nanos()) + Span::DAY / 2))
}

/// The time that a report states with its full week number, if it does.
pub fn stated_time(report: &Report, leaps: &LeapTable) -> Option<GpsTime> {
    match report {
        Report::Navigation(NavData::Ephemeris(ephemeris)) if ephemeris.reference.week() >= 1024 => {
            Some(ephemeris.reference)
        }
        Report::Epoch(epoch) if epoch.valid => epoch.tai(leaps).map(GpsTime::from_tai),
        _ => None,
    }
}

/// The reference that puts a ten-bit week in the last 1024 weeks.
fn recent_past() -> GpsTime {
    let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs() as i64);
    GpsTime::from_tai(Tai::from_secs(now)) + GpsTime::WEEK - GpsTime::ROLLOVER / 2
}

/// The same, with a warning that it is a guess.
pub fn assume_recent_past() -> GpsTime {
    Log::say("the input has no full week number, so it is taken to be under 19 years old; --date settles it");
    recent_past()
}

/// A time within 512 weeks of the input's, from its beginning. The input can still be read whole afterwards.
pub fn reference_for(input: &mut Input) -> Result<GpsTime, Failure> {
    let Some(mut preview) = input.preview(PREVIEW_BYTES) else { return Ok(recent_past()) };
    let leaps = LeapTable::built_in();
    let mut stated = None;
    let mut lacks_week = false;
    preview.decode(|reports| {
        for report in reports {
            stated = stated.or_else(|| stated_time(report, &leaps));
            lacks_week |=
                matches!(report, Report::Measurements { measurements, .. } if measurements.week.is_none());
        }
        Ok(())
    })?;
    Ok(stated.unwrap_or_else(if lacks_week { assume_recent_past } else { recent_past }))
}

#[cfg(test)]
mod tests {
    use skytick_config::Config;
    use skytick_daemon::{Player, Playlist};
    use skytick_sim::receiver::{Model, Receiver};
    use skytick_time::{Span, UnixTime};

    use super::*;

    /// The time that a replay of half a minute of RTCM, begun at `start`, ends on.
    fn replayed_until(start: UnixTime) -> f64 {
        let leaps = LeapTable::built_in();
        let mut receiver = Receiver::new(Model::Rtcm, 1);
        receiver.warm_start = true;
        let epochs = (0..30).map(|second| leaps.unix_to_tai(start) + Span::from_secs(second));
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, epochs.flat_map(|time| receiver.output(time, &leaps)).collect::<Vec<_>>())
            .unwrap();

        let mut input = Input::open(file.path(), false).unwrap();
        let reference = reference_for(&mut input).unwrap();
        let playlist = Playlist::log(input).unwrap().ok().unwrap().near(reference);
        let (mut player, mut engine) = Player::start(&mut Config::default(), playlist, None);
        while !player.has_ended() {
            let event = player.advance(&engine);
            engine.handle(player.now(), event, &mut Vec::new());
        }
        engine.status(player.now()).unix_time_s.unwrap()
    }

    #[test]
    fn rtcm_without_a_date_replays_within_the_last_1024_weeks() {
        let this_week = GpsTime::from_week((recent_past() + GpsTime::ROLLOVER / 2).week() - 1, Span::ZERO);
        for weeks_ago in [1, 300, 700, 1020] {
            let wednesday = this_week - GpsTime::WEEK * weeks_ago + Span::DAY * 3;
            let start = LeapTable::built_in().to_unix(wednesday.to_tai());
            let played_s = replayed_until(start) - start.secs() as f64;
            assert!((28.0..31.0).contains(&played_s), "{weeks_ago} weeks ago: {played_s}");
        }
    }
}
