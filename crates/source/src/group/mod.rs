//! Servers that peer in symmetric mode (RFC 5905, section 3).
//!
//! They check and back up each other, and stay together when none has a reference.
//!
//! Each polls every other in mode 1, and answers polls at once in mode 2. Only a packet that returns an
//! unanswered timestamp of ours is believed, so a replay changes nothing.

mod addresses;
mod berkeley;
mod driver;
mod holdover;
mod interface;
mod lock;
pub mod lock_interface;
pub mod maintenance;
mod member;
mod sending;
mod status;
#[cfg(test)]
mod tests;

use std::net::{IpAddr, SocketAddr};

use rand_chacha::rand_core::SeedableRng;

use self::holdover::Holdover;
use self::interface::POLL;
pub use self::interface::{Action, Change, Event, InitialTime, Output, OwnClock, Settings};
use self::lock::Lock;
use self::member::Member;
pub use self::member::NAME_PREFIX;
pub use self::status::GroupStatus;
use super::header::leap_news;
pub use super::network_status::MemberStatus;
use skytick_ntp::peer::{self, Bulletin, Role};
use skytick_ntp::{Key, Keys, LeapIndicator, Mode, Packet, Random};
use skytick_time::{NtpTimestamp, Raw, Tai};

use super::{News, SourceId};

/// A member that has never answered is logged as unreachable after this many polls.
const POLLS_BEFORE_LOGGING: u32 = 4;

/// An authentic packet that has come.
struct Incoming {
    header: Packet,
    bulletin: Option<Bulletin>,
    from: SocketAddr,
    to: Option<IpAddr>,
    at: Raw,
}

pub struct Group {
    id: u64,
    key_id: u32,
    key: Option<Key>,
    members: Vec<Member>,
    random: Random,
    /// Members are polled in turn, so that their answers do not queue behind each other.
    next_poll: Raw,
    next_member: usize,
    holdover: Holdover,
    lock: Lock,
}

impl Group {
    pub fn new(settings: Settings, keys: &Keys, id: u64, seed: [u8; 32], now: Raw) -> Self {
        Self {
            id,
            key_id: settings.key,
            key: keys.get(settings.key).cloned(),
            holdover: Holdover::new(&settings, now),
            members: settings.members.into_iter().map(|(name, host)| Member::new(name, host, now)).collect(),
            random: Random::from_seed(seed),
            next_poll: now,
            next_member: 0,
            lock: Lock::new(id),
        }
    }

    /// The ids of the members as last heard.
    pub fn ids(&self) -> impl Iterator<Item = u64> {
        self.members.iter().filter_map(Member::id)
    }

    /// Does what is due. Call it after each event too.
    pub fn wake(&mut self, now: Raw, own: OwnClock<'_>, out: &mut Output) {
        // A poll goes first, since it carries the time at which it is to leave.
        if now >= self.next_poll {
            self.poll_next_member(now, own, out);
        }
        self.lock.advance(now, &self.members, own, out);
        self.send_due_segments(now, own, out);
    }

    fn poll_next_member(&mut self, now: Raw, own: OwnClock<'_>, out: &mut Output) {
        let index = self.next_member;
        let count = self.members.len().max(1);
        self.next_poll = self.next_poll.max(now - POLL) + POLL / count as i64;
        self.next_member = (index + 1) % count;
        self.holdover.advance(now, self.id, &self.members, own, out);
        let Some(member) = self.members.get_mut(index) else { return };

        let is_reachable = member.current(now).is_some();
        if !is_reachable && std::mem::take(&mut member.is_offered) {
            out.news.push(News::Withdrawn(SourceId::Member(index)));
        }
        let is_known =
            !member.is_duplicate && (member.latest.is_some() || member.missed > POLLS_BEFORE_LOGGING);
        if is_known && member.was_reachable != Some(is_reachable) {
            member.was_reachable = Some(is_reachable);
            out.changes.push(Change::Reachable { member: member.name.clone(), is_reachable });
        }
        member.missed = member.missed.saturating_add(1);
        if now >= member.silent_until {
            self.poll(now, index, own, out);
        }
    }

    pub fn handle(&mut self, now: Raw, event: Event, own: OwnClock<'_>, out: &mut Output) {
        match event {
            Event::Packet { bytes, from, to, at } => {
                // This keeps a link-local address's interface.
                let mut from = from;
                from.set_ip(from.ip().to_canonical());
                if let Some((header, bulletin)) = self.key.as_ref().and_then(|key| peer::open(&bytes, key)) {
                    self.receive(now, Incoming { header, bulletin, from, to, at }, own, out);
                }
            }
            Event::Call(call) => self.lock.take_call(call, out),
            Event::LookedUp { member, addresses } => {
                if let Some(member) = self.members.get_mut(member) {
                    member.addresses.finish_lookup(addresses, member.answers(now));
                }
            }
        }
    }

    /// Another skytick answers our poll at once, which is the more exact. A plain peer's answer is its next poll.
    fn receive(&mut self, now: Raw, packet: Incoming, own: OwnClock<'_>, out: &mut Output) {
        let is_poll = packet.header.mode == Mode::SymmetricActive;
        let is_only_a_poll = is_poll && packet.bulletin.is_some();
        // This comes first, because our reply takes the place of the one that the packet may answer.
        let answered = if is_only_a_poll { None } else { self.match_origin(packet.header.origin) };
        if is_poll {
            self.reply(now, &packet, own, out);
        }
        let segment =
            packet.bulletin.as_ref().and_then(|bulletin| Some((bulletin.id, bulletin.segment.clone()?)));
        if let Some((index, sent)) = answered {
            self.take_answer(now, index, sent, packet, own, out);
        }
        if let Some((from, segment)) = segment {
            self.lock.advance(now, &self.members, own, out);
            self.lock.receive(now, from, &segment, own);
        }
    }

    /// The member that we sent this transmit timestamp to, and when, if it is still unanswered.
    fn match_origin(&mut self, origin: NtpTimestamp) -> Option<(usize, Raw)> {
        self.members.iter_mut().enumerate().find_map(|(index, member)| Some((index, member.claim(origin)?)))
    }

    /// Takes a member's answer to the packet that we sent it at `sent`.
    fn take_answer(
        &mut self,
        now: Raw,
        index: usize,
        sent: Raw,
        answer: Incoming,
        own: OwnClock<'_>,
        out: &mut Output,
    ) {
        let Incoming { header, bulletin, from, to, at } = answer;
        let is_duplicate = bulletin.as_ref().is_some_and(|bulletin| {
            bulletin.id == self.id
                || self.members[..index].iter().any(|other| other.id() == Some(bulletin.id))
        });
        let member = &mut self.members[index];
        if member.obey_kiss(now, &header) {
            return;
        }
        member.addresses.note_answer(from);
        member.is_duplicate = is_duplicate;

        let source = SourceId::Member(index);
        let role_before = member.role(now);
        let offer = member.measure(header, bulletin, [sent, at], to, own.context);
        let may_vote = may_vote(member.role(now), own.role);
        let do_samples_stand = may_vote && member.role(now) == role_before;
        if !do_samples_stand && std::mem::take(&mut member.is_offered) {
            out.news.push(News::Withdrawn(source));
        }
        if may_vote && let Some(offer) = offer {
            member.is_offered = true;
            member.stated_time = Some(offer.sample.time);
            out.news.push(News::Offer(source, offer));
            pass_on_leap_indicator(source, offer.sample.time, &header, own, out);
        } else if member.is_leap_witness(now) {
            pass_on_leap_indicator(source, own.context.timescale.tai_at(at), &header, own, out);
        }
        if let Some(answer) = member.current(now)
            && answer.at == at
            && let Some(bulletin) = &answer.bulletin
        {
            out.counts.extend(&bulletin.counts);
            self.holdover.take_orders(at, self.id, bulletin, out);
        }
    }
}

/// A member with no reference votes only on whether we start to serve our own sources' time.
fn may_vote(member: Option<Role>, own: Role) -> bool {
    match member {
        Some(Role::Reference) => true,
        Some(Role::Candidate) => own == Role::Candidate,
        Some(Role::Holdover) => matches!(own, Role::Candidate | Role::NoTime),
        _ => false,
    }
}

fn pass_on_leap_indicator(source: SourceId, time: Tai, header: &Packet, own: OwnClock<'_>, out: &mut Output) {
    // A time that is not served yet comes with no leap indicator.
    if header.leap != LeapIndicator::Unsynchronised {
        out.news.push(News::Leap(source, leap_news(header, own.context.leaps.to_unix(time))));
    }
}
