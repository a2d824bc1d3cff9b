//! The group's members behind the interface that every kind of source has.

use skytick_ntp::Keys;
use skytick_ntp::peer::Role;
use skytick_time::{Raw, Tai};

use super::Group;
use super::member::Member;
use crate::{Description, Driver, SourceId};

impl Group {
    fn member(&self, source: SourceId) -> Option<&Member> {
        match source {
            SourceId::Member(index) => self.members.get(index),
            _ => None,
        }
    }

    fn indices(&self, holds: impl Fn(&Member) -> bool) -> impl Iterator<Item = usize> {
        (0..self.members.len()).filter(move |&index| holds(&self.members[index]))
    }
}

impl Driver for Group {
    fn next_wake(&self) -> Option<Raw> {
        Some(self.next_poll)
    }

    fn name(&self, source: SourceId, _now: Raw) -> Option<String> {
        Some(self.member(source)?.name.clone())
    }

    /// This server itself, if it is in its own list, is passed over.
    fn describe(&self, now: Raw) -> Vec<Description> {
        self.indices(|member| !member.is_duplicate).map(|index| self.describe_member(index, now)).collect()
    }

    fn starting(&self, _now: Raw) -> Vec<SourceId> {
        self.indices(|member| member.latest.is_none()).map(SourceId::Member).collect()
    }

    fn has_unsynchronised_source(&self, now: Raw) -> bool {
        self.members.iter().any(|member| matches!(member.role(now), Some(Role::NoTime | Role::Candidate)))
    }

    fn stated_time(&self, source: SourceId) -> Option<Tai> {
        self.member(source)?.stated_time
    }

    fn leap_witnesses(&self, now: Raw) -> Vec<SourceId> {
        self.indices(|member| member.is_leap_witness(now)).map(SourceId::Member).collect()
    }

    fn set_keys(&mut self, keys: &Keys) {
        self.key = keys.get(self.key_id).cloned();
    }

    fn resume(&mut self) {
        self.members.iter_mut().for_each(|member| member.addresses.give_up_lookup());
    }
}
