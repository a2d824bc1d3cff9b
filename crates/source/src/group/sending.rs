//! Builds the packets for the other members: polls, replies, and those that only carry the lock's messages.

use std::net::{IpAddr, SocketAddr};

use rand_chacha::rand_core::RngCore;
use skytick_ntp::peer::{self, Bulletin, Role};
use skytick_ntp::segment::Segment;
use skytick_ntp::server::{header_template, timestamp};
use skytick_ntp::{LeapIndicator, Mode, Packet};
use skytick_time::{NtpTimestamp, Raw, Timescale};

use super::interface::{Action, Output, OwnClock, POLL_EXPONENT};
use super::member::Stamp;
use super::{Group, Incoming};

/// About a microsecond: the engine stamps its packets itself.
const PRECISION: i8 = -20;
/// The bits of a transmit timestamp that are finer than that, and are made random so that no two are alike.
const FUZZ: u64 = 0x3FF;

/// A packet to send.
struct Outgoing {
    from: Option<IpAddr>,
    to: SocketAddr,
    mode: Mode,
    /// A plain NTP peer gets none in a reply, which must be no larger than its request.
    with_bulletin: bool,
    /// Nor does a member that sent none get one of these.
    segment: Option<Segment>,
    /// The transmit timestamp to send back as the origin timestamp, and when it came.
    echo: Option<Stamp>,
}

impl Group {
    /// Such a packet answers nothing and asks for no answer, so nobody takes the time from it.
    pub(super) fn send_due_segments(&mut self, now: Raw, own: OwnClock<'_>, out: &mut Output) {
        for index in 0..self.members.len() {
            let member = &self.members[index];
            let (Some(id), Some(to)) = (member.id(), member.addresses.current()) else { continue };
            if self.lock.take_due(id) {
                let segment = Some(self.lock.segment_for(Some(id)));
                let mode = Mode::SymmetricPassive;
                self.send(
                    now,
                    Outgoing { from: None, to, mode, with_bulletin: true, segment, echo: None },
                    own,
                    out,
                );
            }
        }
    }

    pub(super) fn poll(&mut self, now: Raw, index: usize, own: OwnClock<'_>, out: &mut Output) {
        let member = &mut self.members[index];
        let answers = member.answers(now);
        if let Some(host) = member.addresses.start_lookup(now, answers) {
            out.actions.push(Action::LookUp { member: index, host });
        }
        let Some(to) = member.addresses.next_poll(answers) else { return };
        member.polls = member.polls.wrapping_add(1);
        let segment = member.takes_segment().then(|| self.lock.segment_for(member.id()));
        let poll = Outgoing {
            from: None,
            to,
            mode: Mode::SymmetricActive,
            with_bulletin: true,
            segment,
            echo: member.echo,
        };
        self.members[index].sent_poll = self.send(now, poll, own, out);
    }

    pub(super) fn reply(&mut self, now: Raw, poll: &Incoming, own: OwnClock<'_>, out: &mut Output) {
        let echo = Some(Stamp { timestamp: poll.header.transmit, at: poll.at });
        let with_bulletin = poll.bulletin.is_some();
        let with_segment = poll.bulletin.as_ref().filter(|bulletin| bulletin.segment.is_some());
        let segment = with_segment.map(|bulletin| self.lock.segment_for(Some(bulletin.id)));
        let reply = Outgoing {
            from: poll.to,
            to: poll.from,
            mode: Mode::SymmetricPassive,
            with_bulletin,
            segment,
            echo,
        };
        let sent = self.send(now, reply, own, out);
        if !with_bulletin
            && let Some(plain_peer) =
                self.members.iter_mut().find(|member| member.addresses.contains(poll.from))
        {
            plain_peer.sent_reply = sent;
            plain_peer.echo = echo;
        }
    }

    /// Returns the packet's transmit timestamp, and when it left.
    fn send(&mut self, now: Raw, outgoing: Outgoing, own: OwnClock<'_>, out: &mut Output) -> Option<Stamp> {
        let Outgoing { from, to, mode, with_bulletin, segment, echo } = outgoing;
        // Members tell each other UTC, and the truth about their bound, whatever clients are told.
        let timescale = &Timescale { smear: false, local_stratum: None, ..*own.context.timescale };
        let transmit = NtpTimestamp(timestamp(timescale, now).0 & !FUZZ | self.random.next_u64() & FUZZ);
        let origin = echo.map(|echo| echo.timestamp).unwrap_or_default();
        let receive = echo.map(|echo| timestamp(timescale, echo.at)).unwrap_or_default();
        let mut header = Packet {
            version: 4,
            mode,
            poll: POLL_EXPONENT,
            origin,
            receive,
            transmit,
            ..header_template(timescale, now, PRECISION)
        };
        if own.role == Role::Candidate {
            header.leap = LeapIndicator::Unsynchronised;
        }
        let bulletin = with_bulletin.then(|| {
            let (lead, bound) = own.lead_and_bound(now);
            let counts = own.journal.iter().map(|(&id, count)| (id, count)).collect();
            Bulletin {
                id: self.id,
                role: own.role,
                lead,
                bound,
                orders: self.holdover.orders(now),
                counts,
                segment: segment.map(|it| Segment { has_own_leap_news: own.has_own_leap_news, ..it }),
            }
        });
        out.actions.push(Action::Send {
            from,
            to,
            packet: peer::seal(header, bulletin.as_ref(), self.key.as_ref()?),
        });
        Some(Stamp { timestamp: transmit, at: now })
    }
}
