//! A reply while it is being made, and what is kept of it once it has been sent.

use std::net::IpAddr;

use skytick_time::NtpTimestamp;

use super::delay::Work;
use crate::nts::SivKey;
use crate::nts::protect::{self, NtsFields};
use crate::{ClientAuthentication, Key, Kiss, LONGEST_PACKET, LeapIndicator, Packet, ReplyKind, fields};

/// How a reply is to be authenticated.
pub(super) enum Seal {
    None,
    /// With the length of the request's digest.
    Key(Key, usize),
    Nts(SivKey),
}

/// Room for one reply, to be used again and again.
pub struct Reply {
    pub(super) header: Packet,
    pub(super) bytes: Vec<u8>,
    /// The cookie fields that NTS will encrypt.
    pub(super) cookies: Vec<u8>,
    pub(super) seal: Seal,
    pub(super) kind: ReplyKind,
    pub(super) client: IpAddr,
    pub(super) is_interleaved: bool,
    pub(super) wants_departure: bool,
}

impl Default for Reply {
    fn default() -> Self {
        Self {
            header: Packet::default(),
            bytes: Vec::with_capacity(LONGEST_PACKET),
            cookies: Vec::with_capacity(LONGEST_PACKET),
            seal: Seal::None,
            kind: ReplyKind::Plain,
            client: IpAddr::V4(0.into()),
            is_interleaved: false,
            wants_departure: false,
        }
    }
}

/// Names a reply while the kernel's word of its departure is awaited.
#[derive(Clone, Copy, Debug)]
pub struct Sent {
    pub(super) client: IpAddr,
    pub(super) receive: NtpTimestamp,
    transmit: NtpTimestamp,
    length: usize,
    pub(super) is_wanted: bool,
    pub(super) has_time: bool,
}

impl Sent {
    /// Whether a frame holds this reply. Headers come before it, and a driver may add padding or a checksum after it.
    pub fn is_in(&self, frame: &[u8]) -> bool {
        let mut headers = frame.windows(self.length).rev().filter_map(Packet::parse);
        headers.any(|header| header.receive == self.receive && header.transmit == self.transmit)
    }
}

impl Reply {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn kind(&self) -> ReplyKind {
        self.kind
    }

    pub fn is_interleaved(&self) -> bool {
        self.is_interleaved
    }

    /// Whether the client will ask when this reply left.
    pub fn wants_departure(&self) -> bool {
        self.wants_departure
    }

    /// How its request was authenticated. Ask before it becomes a `RATE` kiss.
    pub(super) fn authentication(&self) -> ClientAuthentication {
        match self.kind {
            ReplyKind::Keyed => ClientAuthentication::Key,
            ReplyKind::Nts => ClientAuthentication::Nts,
            ReplyKind::NtsRefusal => ClientAuthentication::Failed,
            ReplyKind::Plain | ReplyKind::RateKiss => ClientAuthentication::None,
        }
    }

    pub fn work(&self) -> Work {
        match self.seal {
            Seal::None => Work::None,
            Seal::Key(..) => Work::Digest,
            Seal::Nts(_) => Work::Nts,
        }
    }

    pub fn sent(&self) -> Sent {
        let Packet { receive, transmit, .. } = self.header;
        let has_time = self.header.leap != LeapIndicator::Unsynchronised;
        Sent {
            client: self.client,
            receive,
            transmit,
            length: self.bytes.len(),
            is_wanted: self.wants_departure,
            has_time,
        }
    }

    /// Returns whether the request had one.
    pub(super) fn echo_unique_id(&mut self, request: &NtsFields) -> bool {
        let Some(id) = request.unique_id.filter(|id| id.len() >= protect::UNIQUE_ID_LEN) else {
            return false;
        };
        fields::append_copy(&mut self.bytes, protect::UNIQUE_ID, id);
        true
    }

    /// Turns it into a Kiss-o'-Death (RFC 5905, section 7.4).
    pub(super) fn kiss(&mut self, kiss: Kiss, kind: ReplyKind) {
        self.kind = kind;
        self.header =
            Packet { leap: LeapIndicator::Unsynchronised, stratum: 0, reference_id: kiss.0, ..self.header };
    }
}
