//! Metrics of the group and its members.

use skytick_engine::Status;

use super::Families;
use super::sources::parts;

pub(super) fn add(out: &mut Families, status: &Status) {
    let group = &Vec::from_iter(status.group.as_ref().map(|group| (Vec::new(), group)));
    out.each(group, "group_members", "Other members that are configured.", |it| Some(it.members as f64));
    out.each(group, "group_members_reachable", "Other members that answer.", |it| Some(it.reachable as f64));
    out.each(
        group,
        "group_holdover",
        "1 while the members keep each other's time, for lack of any reference.",
        |it| Some(f64::from(it.holding_over)),
    );
    out.each(group, "group_coordinator", "1 while this server coordinates that.", |it| {
        Some(f64::from(it.is_coordinator))
    });
    out.each(
        group,
        "group_adjustment_seconds",
        "How far the group has moved our time; 0 while it does not hold over.",
        |it| Some(it.adjustment_s.unwrap_or(0.0)),
    );
    out.each(
        group,
        "group_lock_held",
        "1 while this server holds the group's lock, or runs a forced command.",
        |it| Some(f64::from(it.lock.is_running_a_command())),
    );

    let members = &parts(status, |source| source.member.as_ref());
    out.each(members, "member_reachable", "1 while it answers.", |it| Some(f64::from(it.reachable)));
    out.words(
        members,
        ("member_role", "1 for its role: reference, follower, holdover or no_time."),
        ("role", &["reference", "follower", "holdover", "no_time"]),
        |it| it.role.clone(),
    );
    out.each(
        members,
        "member_left_out",
        "1 while we, as coordinator, leave its clock out of the mean.",
        |it| Some(f64::from(it.left_out)),
    );
    out.each(
        members,
        "member_lock_held",
        "1 while it holds the group's lock, or runs a forced command.",
        |it| Some(f64::from(it.lock?.is_running_a_command())),
    );
    out.each(members, "member_delay_seconds", "The round trip of its latest answer.", |it| it.delay_s);
}
