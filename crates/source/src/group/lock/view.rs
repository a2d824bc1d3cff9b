//! Waits for a snapshot to be reported, and puts it into the names of our own list of members.

use skytick_order::{RicartAgrawalaMessage, Snapshot};
use skytick_time::{Raw, Span};

use super::peer::{Process, Recorded, peers, unreadiness};
use crate::group::Output;
use crate::group::lock_interface::{Answer, GroupView, InFlight, MemberView, Reason, Ticket};
use crate::group::member::{Member, OWN_NAME};

/// Time for a few polls to repeat what was lost.
const LONGEST_WAIT: Span = Span::from_secs(6);
/// Where some member is known to be silent, the snapshot cannot become complete.
const WAIT_WITH_SILENT_MEMBER: Span = Span::SECOND;

type GroupSnapshot = Snapshot<Process, Recorded, RicartAgrawalaMessage>;

/// Those who have asked for a view. They share one snapshot.
#[derive(Default)]
pub struct Viewers {
    tickets: Vec<Ticket>,
    started: Option<Raw>,
}

impl Viewers {
    pub fn add(&mut self, ticket: Ticket) {
        self.tickets.push(ticket);
    }

    pub fn needs_snapshot(&self) -> bool {
        !self.tickets.is_empty() && self.started.is_none()
    }

    pub fn note_start(&mut self, now: Raw) {
        self.started = Some(now);
    }

    pub fn answer_if_done(
        &mut self,
        now: Raw,
        snapshot: &GroupSnapshot,
        own: Process,
        members: &[Member],
        out: &mut Output,
    ) {
        let Some(started) = self.started else { return };
        let has_reported = |peer: Process| snapshot.states().any(|(&process, _)| process == peer);
        let are_rest_silent = peers(members).any(|(_, member)| silence(member, now).is_some())
            && peers(members).all(|(peer, member)| has_reported(peer) || silence(member, now).is_some());
        let longest = if are_rest_silent { WAIT_WITH_SILENT_MEMBER } else { LONGEST_WAIT };
        if !snapshot.is_complete() && now - started < longest {
            return;
        }
        self.started = None;
        let view = Names { own, members }.view(snapshot, now);
        let answers = self.tickets.drain(..).map(|ticket| (ticket, Answer::View(view.clone())));
        out.answers.extend(answers);
    }
}

fn silence(member: &Member, now: Raw) -> Option<Reason> {
    unreadiness(member, now).filter(|reason| matches!(reason, Reason::NoAnswer | Reason::TooOld))
}

struct Names<'a> {
    own: Process,
    members: &'a [Member],
}

impl Names<'_> {
    fn of(&self, process: Process) -> String {
        let is_it = |member: &&Member| member.id().map(Process::Run) == Some(process);
        match self.members.iter().find(is_it) {
            Some(member) => member.host().into(),
            None if process == self.own => OWN_NAME.into(),
            None => "a member that has not answered".into(),
        }
    }

    fn view(&self, snapshot: &GroupSnapshot, now: Raw) -> GroupView {
        let recorded =
            |peer: Process| snapshot.states().find(|&(&process, _)| process == peer).map(|(_, it)| it);
        let own = recorded(self.own).map(|own| self.member_view(self.own, own));
        let others = peers(self.members).map(|(peer, member)| match recorded(peer) {
            Some(recorded) => self.member_view(peer, recorded),
            None => {
                let problem = silence(member, now).or(Some(Reason::NoAnswer));
                MemberView { name: member.host().into(), problem, ..MemberView::default() }
            }
        });
        let members: Vec<MemberView> = own.into_iter().chain(others).collect();
        let holder =
            members.iter().find(|member| member.lock.is_some_and(|part| part.is_running_a_command()));
        let in_flight = snapshot.in_flight().map(|(&from, &to, message)| InFlight {
            from: self.of(from),
            to: self.of(to),
            message: name_of(message).into(),
        });
        GroupView {
            complete: snapshot.is_complete(),
            lock_holder: holder.map(|holder| holder.name.clone()),
            in_flight: in_flight.collect(),
            members,
        }
    }

    fn member_view(&self, process: Process, recorded: &Recorded) -> MemberView {
        let names = |processes: &[Process]| processes.iter().map(|&process| self.of(process)).collect();
        MemberView {
            name: self.of(process),
            is_this_server: process == self.own,
            answered: true,
            problem: None,
            state: Some(recorded.state),
            source: recorded.source.clone(),
            error_bound_s: recorded.error_bound_s,
            lock: Some(recorded.part),
            consents: Some(recorded.consents),
            awaits: names(&recorded.awaited),
            defers: names(&recorded.deferred),
        }
    }
}

fn name_of(message: &RicartAgrawalaMessage) -> &'static str {
    match message {
        RicartAgrawalaMessage::Request { .. } => "request",
        RicartAgrawalaMessage::Reply { .. } => "reply",
        RicartAgrawalaMessage::Withdraw => "withdraw",
        _ => "other",
    }
}
