//! What the port does with a message from the network.
//!
//! A sender's address can be forged, so an answer to that address must not outweigh its request. An answer to the
//! multicast group cannot be aimed, and is given only to a request that came through the group.

use skytick_time::Raw;

use super::{Destination, Port, Received, Transmit};
use crate::management::{DataSets, Request};
use crate::message::{
    Announce, Header, MessageType, ParseError, TIMESTAMP_LEN, UNICAST, is_delay_request_of_2019, timestamp,
};
use crate::properties::Properties;
use crate::settings::LOG_MIN_DELAY_REQ_INTERVAL;
use crate::{PortState, TimeBase};

impl Port {
    /// Takes a message, and returns the answer if it has one.
    pub fn receive(&mut self, now: Raw, message: Received<'_>, time: Option<&TimeBase>) -> Option<Transmit> {
        let outcome = self.interpret(now, message, time);
        if outcome == Err(ParseError::Truncated) {
            self.counters.malformed += 1;
            // A compute module's PHY puts no stamp into it, and `bcm_ptp_rxtstamp` cuts 8 bytes out all the same.
            if is_delay_request_of_2019(message.bytes) {
                self.unmeasured.note_loss(now, message.sender);
            }
        }
        outcome.ok().flatten()
    }

    fn interpret(
        &mut self,
        now: Raw,
        message: Received<'_>,
        time: Option<&TimeBase>,
    ) -> Result<Option<Transmit>, ParseError> {
        let (mut header, body) = Header::parse(message.bytes)?;
        if header.domain != self.settings.domain || header.source == self.identity {
            return Ok(None);
        }
        if message.is_unicast {
            header.flags |= UNICAST;
        }
        let time = time.filter(|time| time.has_time(now));
        match header.kind {
            MessageType::Announce => {
                self.foreign_masters.hear(now, &header, &Announce::parse(body).ok_or(ParseError::Truncated)?);
                Ok(None)
            }
            MessageType::DelayReq if body.len() < TIMESTAMP_LEN => Err(ParseError::Truncated),
            MessageType::DelayReq => {
                Ok(time.and_then(|time| self.delay_response(now, &header, message, time)))
            }
            MessageType::Management => {
                let request = Request::parse(body).ok_or(ParseError::Truncated)?;
                Ok(self.management_response(now, &header, request, message.bytes.len(), time))
            }
            MessageType::Sync | MessageType::FollowUp | MessageType::DelayResp => Ok(None),
        }
    }

    /// Section 11.3.2.
    fn delay_response(
        &mut self,
        now: Raw,
        request: &Header,
        message: Received<'_>,
        time: &TimeBase,
    ) -> Option<Transmit> {
        if self.state != PortState::Master {
            return None;
        }
        if !self.limits.admits_delay_request(now, message.sender) {
            self.counters.rate_limited += 1;
            return None;
        }
        let Some(arrival) = message.stamp.and_then(|stamp| time.time_of(stamp)) else {
            self.counters.missed_timestamps += 1;
            self.unmeasured.note_loss(now, message.sender);
            return None;
        };
        self.unmeasured.note_success(message.sender);
        let mut header = self.header(MessageType::DelayResp, request.sequence.into());
        header.correction = request.correction;
        header.flags = request.flags & UNICAST;
        let mut to = Destination::SendersGeneralPort;
        if header.flags == 0 {
            header.log_interval = LOG_MIN_DELAY_REQ_INTERVAL;
            to = Destination::GeneralGroup;
        }
        self.counters.delay_responses += 1;
        Some(Transmit { to, bytes: header.with_body(&[&timestamp(arrival), &request.source.to_bytes()]) })
    }

    fn management_response(
        &mut self,
        now: Raw,
        asked: &Header,
        request: Request,
        request_len: usize,
        time: Option<&TimeBase>,
    ) -> Option<Transmit> {
        if !request.is_for(self.identity) {
            return None;
        }
        if !self.limits.admits_management(now) {
            self.counters.rate_limited += 1;
            return None;
        }
        let sets = DataSets {
            settings: &self.settings,
            mac: self.mac,
            identity: self.identity,
            state: self.state,
            grandmaster: self.grandmaster(),
            properties: self.properties.unwrap_or(Properties::UNKNOWN),
            time: time.map(|time| time.timescale.tai_at(now)),
        };
        let mut header = self.header(MessageType::Management, asked.sequence.into());
        header.flags = asked.flags & UNICAST;
        let to = if header.flags == 0 { Destination::GeneralGroup } else { Destination::Sender };
        let padding = self.settings.transport.padding().len();
        let may_send =
            |bytes: &Vec<u8>| to == Destination::GeneralGroup || bytes.len() + padding <= request_len;
        let bodies = [request.answer(asked.source, &sets), request.refusal(asked.source)];
        let bytes = bodies.into_iter().map(|body| header.with_body(&[&body])).find(may_send)?;
        self.counters.management_responses += 1;
        Some(Transmit { to, bytes })
    }
}
