//! A small sample of the random worlds, and proof that their judges can fail.

use skytick_source::PulseChoice;

use super::*;
use crate::random::Story;

#[test]
fn the_first_worlds_pass() {
    for seed in 0..12 {
        let story = Story::draw(seed);
        if let Some(explanation) = story.explain(&story.play()) {
            panic!("seed {seed}: {explanation}");
        }
    }
}

#[test]
fn a_story_is_shrunk_to_the_faults_that_matter() {
    let mut story = (0..).map(Story::draw).find(|story| story.incidents.len() == 12).unwrap();
    let needed = [2, 9].map(|index| story.incidents[index].to_string());
    let told = |story: &Story| Vec::from_iter(story.incidents.iter().map(ToString::to_string));
    story.shrink(|shorter| needed.iter().all(|incident| told(shorter).contains(incident)));
    assert_eq!(told(&story), needed);
}

#[test]
#[should_panic(expected = "the served time is +1.00 s off")]
fn the_judge_of_safety_sees_a_wrong_second() {
    Plan::nmea().station(|it| it.receiver.faults.label_error_s = 1).locked();
}

#[test]
#[should_panic(expected = "not steadily locked")]
fn the_judge_of_recovery_sees_a_pps_that_is_not_used() {
    Plan::nmea().receiver(|it| it.pps = PulseChoice::Fixed("/dev/pps7".into())).locked();
}

#[test]
#[should_panic(expected = "the served time is +2.00 s off")]
fn an_excuse_covers_no_more_than_its_cause() {
    let mut world = Plan::nmea().station(|it| it.receiver.faults.label_error_s = 2).locked();
    world.excuse(Span::SECOND, "this lie is too small");
    world.excuse(-Span::DAY, "this one is to the other side");
    world.assert_honest();
}
