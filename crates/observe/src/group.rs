//! A snapshot of the group, for a terminal.

use skytick_ntp::segment::LockPart;
use skytick_source::group::lock_interface::{GroupView, MemberView};
use skytick_text::printable;
use skytick_time::Span;

pub fn group_screen(view: &GroupView) -> String {
    let mut lines = vec![match &view.lock_holder {
        Some(holder) => format!("The lock is held by {holder}."),
        None if view.complete => "The lock is free.".into(),
        None => "No member that answered holds the lock.".into(),
    }];
    let width =
        view.members.iter().map(|member| member.name.chars().count()).fold("MEMBER".len(), usize::max);
    lines.push(String::new());
    lines.push(format!("{:width$}  {:14}  {:>9}  {:11}  SOURCE", "MEMBER", "STATE", "BOUND", "LOCK"));
    lines.extend(view.members.iter().map(|member| format!("{:width$}  {}", member.name, row(member))));
    let waiters = view.members.iter().filter(|member| !member.awaits.is_empty());
    let waits = waiters.map(|member| format!("{} waits for {}.", member.name, member.awaits.join(" and ")));
    let in_flight =
        view.in_flight.iter().map(|it| format!("In flight: a {} from {} to {}.", it.message, it.from, it.to));
    let remarks: Vec<String> = waits.chain(in_flight).collect();
    if !remarks.is_empty() {
        lines.push(String::new());
        lines.extend(remarks);
    }
    lines.iter().map(|line| printable(line.trim_end()) + "\n").collect()
}

fn row(member: &MemberView) -> String {
    let Some((state, part)) = member.state.zip(member.lock) else {
        return member.problem.map(|problem| problem.to_string()).unwrap_or_default();
    };
    let bound = member.error_bound_s.map_or("-".into(), |bound_s| Span::from_secs_f64(bound_s).to_string());
    let part = match part {
        LockPart::Idle if member.consents == Some(true) => "consents",
        LockPart::Idle => "no consent",
        LockPart::Waiting => "waiting",
        LockPart::Holding => "holding",
        LockPart::Forced => "forced",
    };
    format!("{:14}  {bound:>9}  {part:11}  {}", state.to_string(), member.source.as_deref().unwrap_or("-"))
}
