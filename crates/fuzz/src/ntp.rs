//! NTP packets: requests to the server, and replies and group bulletins to the engine.

use std::net::SocketAddr;

use skytick_engine::{Action, Event, Start};
use skytick_ntp::peer::{self, Bulletin, Order, Role};
use skytick_ntp::segment::Segment;
use skytick_ntp::server::{Policy, Responder, Tables};
use skytick_ntp::{HEADER_LEN, Keys, Mode, Packet};
use skytick_source::{group, upstream};
use skytick_time::{LeapTable, NtpTimestamp, Span, State, Timescale};

use super::rig::{self, BOOTED, KEYS, Rig, UTC};
use super::steps::{padded, step, steps};

const REQUEST: u8 = 0;
const REPLY: u8 = 1;
const BULLETIN: u8 = 2;
const WAIT: u8 = 3;
const KINDS: u8 = 4;
/// The next two bits of a step's kind choose the key that signs it, if any. The one after that, the sender.
const KEY: u8 = 4;
const SECOND_SENDER: u8 = 16;
/// The packet is left as it is: it does not answer what was sent, and its times do not count from now.
const VERBATIM: u8 = 32;
/// In the input's first step, these choose the configuration.
const SETTING: u8 = 64;

const SERVERS: &str =
    "[keys]\n[[upstream]]\naddress = '10.0.0.1'\n[[upstream]]\naddress = '10.0.0.2'\nkey = 1\n";
const GROUP: &str = "[keys]\n[group]\nmembers = ['10.0.0.1', '10.0.0.2']\n";
const LOCK_LINES: &str = concat!(
    r#"{"lock":{"request":{"serial":1,"sequence":1,"urgent":false}}}"#,
    "\n",
    r#"{"snapshot":{"marker":{"initiator":{"run":1},"id":{"incarnation":0,"serial":1}}}}"#,
    "\n"
);
/// Places in a member's packet, as docs/group.md gives them.
const ID_AT: usize = HEADER_LEN + 8;
const ADDRESSEE_AT: usize = HEADER_LEN + 4 + 544 + 12;
const ROUND_TRIP: Span = Span::from_micros(400);

pub(super) struct Server {
    responder: Responder,
    pub policy: Policy,
    timescale: Timescale,
}

impl Server {
    pub fn new(policy: Policy) -> Self {
        let leaps = LeapTable::built_in();
        let time = leaps.unix_to_tai(UTC);
        let acquiring = Timescale::acquiring(BOOTED, time, leaps.state_at(time));
        let timescale = Timescale { state: State::Locked, bound: Span::ZERO, limit: Span::MAX, ..acquiring };
        Self { responder: Responder::new(Tables::for_clients(64, [1; 32]), [2; 32]), policy, timescale }
    }

    /// No answer is larger than its request, or is one that a server would answer in turn.
    pub fn answer(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        let mut answer = |bytes: &[u8]| {
            self.responder.answer(bytes, address(0), [BOOTED; 2], &self.policy, &self.timescale)
        };
        let reply = answer(request).ok()?;
        assert!(reply.len() <= request.len() && answer(&reply).is_err());
        Some(reply)
    }
}

fn address(sender: usize) -> SocketAddr {
    ([10, 0, 0, 1 + sender as u8], 123).into()
}

/// Makes a packet the answer to `asked`, with its times counted from `now`.
fn answer_to(asked: &[u8], now: NtpTimestamp, packet: &mut [u8]) -> Option<()> {
    let asked = Packet::parse(asked)?;
    let header = Packet::parse(packet)?;
    let [receive, transmit] =
        [header.receive, header.transmit].map(|time| NtpTimestamp(time.0.wrapping_add(now.0)));
    packet[..HEADER_LEN]
        .copy_from_slice(&Packet { origin: asked.transmit, receive, transmit, ..header }.to_bytes());
    Some(())
}

/// Puts the id from the bulletin in `asked` into the packet's segment, so that the lock takes it.
fn address_segment(asked: &[u8], packet: &mut [u8]) -> Option<()> {
    let id = asked.get(ID_AT..ID_AT + 8)?;
    packet.get_mut(ADDRESSEE_AT..ADDRESSEE_AT + 8)?.copy_from_slice(id);
    Some(())
}

/// The latest packets that the engine wants sent to each address.
#[derive(Default)]
struct Asked {
    requests: [Option<(upstream::Ticket, Vec<u8>, skytick_time::Raw)>; 2],
    bulletins: [Vec<u8>; 2],
}

impl Asked {
    fn gather(&mut self, rig: &mut Rig) {
        while !rig.actions.is_empty() {
            for action in std::mem::take(&mut rig.actions) {
                let sender = |to| usize::from(to == address(1));
                match action {
                    Action::Upstream(upstream::Action::Resolve { ticket, host, .. }) => {
                        let addresses = vec![address(usize::from(host.ends_with('2')))];
                        rig.tell(Event::Upstream(upstream::Event::Resolved { ticket, addresses }));
                    }
                    Action::Upstream(upstream::Action::Send { ticket, to, packet, .. }) => {
                        self.requests[sender(to)] = Some((ticket, packet, rig.now.raw));
                    }
                    Action::Group(group::Action::LookUp { member, .. }) => {
                        rig.tell(Event::Group(group::Event::LookedUp {
                            member,
                            addresses: Ok(vec![address(member)]),
                        }));
                    }
                    Action::Group(group::Action::Send { to, packet, .. }) => {
                        self.bulletins[sender(to)] = packet
                    }
                    _ => {}
                }
            }
        }
    }

    /// Lets time pass until the engine next sends something, for a few seconds at most.
    fn wait(&mut self, rig: &mut Rig) {
        let sends = |action: &Action| matches!(action, Action::Upstream(_) | Action::Group(_));
        for _ in 0..12 {
            if !rig.actions.iter().any(sends) {
                rig.wake();
            }
        }
        self.gather(rig);
        rig.pass(ROUND_TRIP);
    }
}

pub(super) fn run(input: &[u8]) -> bool {
    let text = match steps(input).next().map_or(0, |(kind, _)| kind / SETTING) {
        0 => SERVERS.into(),
        1 => GROUP.into(),
        2 => format!("{GROUP}local_stratum = 10"),
        _ => format!("{GROUP}local_stratum = 10\nalgorithm = 'leaderless'"),
    };
    let (Ok(config), Ok(keys)) = (rig::config(text.as_bytes()), Keys::parse(KEYS)) else { return false };
    let mut rig = Rig::new(&config, Start { keys: keys.clone(), ..Start::fresh(&config, [0; 32]) });
    let mut server = Server::new(Policy { keys: keys.clone(), rate_limit: true, ..Policy::default() });
    let mut asked = Asked::default();
    let mut has_answered = false;
    for (kind, body) in steps(input) {
        let sender = usize::from(kind & SECOND_SENDER != 0);
        let at = rig.now.raw;
        let mut packet = body.to_vec();
        let question = match kind % KINDS {
            REPLY => asked.requests[sender].as_ref().map(|(_, request, _)| request),
            BULLETIN => Some(&asked.bulletins[sender]),
            _ => None,
        };
        if let Some(question) = question.filter(|_| kind & VERBATIM == 0) {
            answer_to(question, NtpTimestamp::from_unix(rig.now.system - ROUND_TRIP / 2), &mut packet);
        }
        if kind % KINDS == BULLETIN && kind & VERBATIM == 0 {
            address_segment(&asked.bulletins[sender], &mut packet);
        }
        keys.get((kind / KEY % 4).into()).into_iter().for_each(|key| key.sign(&mut packet));
        match (kind % KINDS, &asked.requests[sender]) {
            (REQUEST, _) => has_answered |= server.answer(&packet).is_some(),
            (REPLY, &Some((ticket, _, sent))) => rig.tell(Event::Upstream(upstream::Event::Received {
                ticket,
                packet,
                sent,
                received: at,
                own_addresses: vec![address(2).ip()],
            })),
            (BULLETIN, _) => {
                rig.tell(Event::Group(group::Event::Packet {
                    bytes: packet,
                    from: address(sender),
                    to: None,
                    at,
                }));
            }
            _ => {
                rig.pass(Span::from_millis(100) * padded::<1>(body)[0].into());
                asked.wait(&mut rig);
            }
        }
    }
    rig.finish() || has_answered
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let header = |mode| Packet { version: 4, mode, stratum: 1, precision: -20, ..Packet::default() };
    let request = Packet { transmit: NtpTimestamp(7), ..header(Mode::Client) }.to_bytes();
    let requests = (0..4).flat_map(|key| step(REQUEST + key * KEY, &request)).collect();
    let rounds = |setting: u8, kinds: [u8; 2], packets: [&[u8]; 2]| {
        [
            step(WAIT + setting * SETTING, &[]),
            step(kinds[0], packets[0]),
            step(kinds[1] + SECOND_SENDER, packets[1]),
        ]
        .concat()
        .repeat(12)
    };
    let reply = header(Mode::Server).to_bytes();
    let mut seeds = vec![requests, rounds(0, [REPLY, REPLY + KEY], [&reply, &reply])];
    let Some(key) = Keys::parse(KEYS).ok().and_then(|keys| keys.get(1).cloned()) else { return seeds };
    for (setting, role) in [(1, Role::Reference), (2, Role::Holdover), (3, Role::Guest)] {
        let [first, second] = [1, u64::MAX].map(|id| {
            let lead = Span::from_micros(3);
            let bound = Span::from_micros(50);
            let orders = vec![Order { member: id, lead, rate: 1e-7, bound }];
            let segment = Segment { consents: true, data: LOCK_LINES.into(), ..Segment::default() };
            let segment = (setting != 3).then_some(segment);
            let bulletin = Bulletin { id, role, lead, bound, orders, counts: vec![(id, 2)], segment };
            let mut packet = peer::seal(header(Mode::SymmetricPassive), Some(&bulletin), &key);
            // The step signs it anew.
            packet.truncate(packet.len() - 20);
            packet
        });
        // A member that starts waits 12 s for a source before it takes the time of one that has none.
        let start = step(WAIT + setting * SETTING, &[110]);
        seeds.push([start, rounds(setting, [BULLETIN + KEY; 2], [&first, &second])].concat());
    }
    seeds
}
