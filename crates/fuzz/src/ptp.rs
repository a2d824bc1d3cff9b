//! The PTP port, under any messages and any passing of time.

use skytick_ptp::message::{Announce, ClockIdentity, Header, MessageType, PortIdentity};
use skytick_ptp::{
    Counters, Destination, Port, Profile, Received, Settings, Stamp, TimeBase, Transmit, Transport,
};
use skytick_time::{LeapState, Origin, Raw, Span, State, Tai, Timescale};

use super::steps::{padded, step, steps};

const MESSAGE: u8 = 0;
/// Its first two bytes are milliseconds.
const WAIT: u8 = 1;
/// The clock loses its time, or gets it back.
const TOGGLE_TIME: u8 = 2;
const KINDS: u8 = 3;
const UNICAST: u8 = 0x80;

const LONGEST_ANSWER: usize = 140;
/// The standard has a Delay_Resp repeat its request, and add the identity of the port that asked.
const IDENTITY_LEN: usize = 10;
const START: Raw = Raw::from_secs(100);

fn port() -> Port {
    let settings = Settings {
        interface: "eth0".into(),
        transport: Transport::Udp6,
        profile: Profile::Aes67,
        domain: 0,
        priority1: 128,
        priority2: 128,
    };
    Port::new(settings, [2, 0, 0, 0, 0, 1], Counters::default(), START)
}

fn time_base(has_time: bool) -> TimeBase {
    let acquiring = Timescale::acquiring(START, Tai::from_secs(1_800_000_000), LeapState::default());
    let locked = Timescale {
        bound: Span::from_micros(20),
        limit: Span::SECOND,
        state: State::Locked,
        origin: Origin { stratum: 1, ..Origin::NONE },
        ..acquiring
    };
    TimeBase { timescale: if has_time { locked } else { acquiring }, card: None }
}

pub(super) fn run(input: &[u8]) -> bool {
    let mut port = port();
    let mut now = START;
    let mut has_time = true;
    let mut is_answered = false;
    for (kind, body) in steps(input) {
        let time = time_base(has_time);
        match (kind & !UNICAST) % KINDS {
            MESSAGE => {
                let stamp = Some(Stamp::Kernel(now));
                let received =
                    Received { bytes: body, sender: kind.into(), is_unicast: kind >= UNICAST, stamp };
                if let Some(answer) = port.receive(now, received, Some(&time)) {
                    check(&answer, has_time, &mut port, now);
                    check_gain(&answer, received);
                    is_answered = true;
                }
            }
            WAIT => {
                now += Span::from_millis(u16::from_be_bytes(padded(body)).into());
                for transmit in port.wake(now, Some(&time)) {
                    check(&transmit, has_time, &mut port, now);
                }
                assert!(port.next_wake() > now);
            }
            _ => has_time = !has_time,
        }
    }
    is_answered
}

/// The port is of no use to whoever would amplify a flood.
fn check_gain(answer: &Transmit, request: Received<'_>) {
    match answer.to {
        Destination::Sender => assert!(answer.bytes.len() <= request.bytes.len()),
        Destination::SendersGeneralPort => assert!(answer.bytes.len() <= request.bytes.len() + IDENTITY_LEN),
        Destination::GeneralGroup | Destination::EventGroup => assert!(!request.is_unicast),
    }
}

/// What it sends can be read, states no time that it lacks, and would not be answered if it came back.
fn check(transmit: &Transmit, has_time: bool, port: &mut Port, now: Raw) {
    let Ok((header, _)) = Header::parse(&transmit.bytes) else { panic!("{transmit:?} cannot be read") };
    assert!(has_time || header.kind == MessageType::Management);
    assert!(transmit.bytes.len() <= LONGEST_ANSWER);
    let mut from_another = transmit.bytes.clone();
    from_another[20] ^= 1;
    if header.kind != MessageType::Announce {
        let echo =
            Received { bytes: &from_another, sender: 0, is_unicast: false, stamp: Some(Stamp::Kernel(now)) };
        assert_eq!(port.receive(now, echo, Some(&time_base(has_time))), None);
    }
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let peer = PortIdentity { clock: ClockIdentity([9; 8]), port: 1 };
    let message = |kind, sequence, parts: &[&[u8]]| Header::new(kind, 0, peer, sequence).with_body(parts);
    let get = |id: u16| {
        message(MessageType::Management, 1, &[&[0xFF; 10], &[1, 1, 0, 0, 0, 1, 0, 2], &id.to_be_bytes()])
    };
    let best = Announce::parse(&[0; 30]).map(Announce::to_bytes).unwrap_or_default();
    let wait = step(WAIT, &7000_u16.to_be_bytes());
    let delay_request = message(MessageType::DelayReq, 1, &[&[0; 10]]);
    let announces =
        [1, 2].map(|sequence| step(MESSAGE, &message(MessageType::Announce, sequence, &[&best]))).concat();
    let reads = [0x0001, 0x2000, 0x2002, 0x2004, 0x200F, 0xC000].map(|id| step(MESSAGE, &get(id))).concat();
    vec![
        [wait.clone(), step(MESSAGE, &delay_request), step(MESSAGE | UNICAST, &delay_request)].concat(),
        [announces, wait.clone(), reads.clone()].concat(),
        [step(TOGGLE_TIME, &[]), wait, reads].concat(),
    ]
}
