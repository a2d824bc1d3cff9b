//! What the group does while no member has a reference: who coordinates, and whose orders are followed.
//!
//! Each member picks a random id when it starts. The coordinator is the lowest id among the members that can be heard.
//! Everyone measures everyone all the time, so a successor needs nothing from the coordinator that died, and after a
//! partition only one id is lowest.

use skytick_clock::GroupCorrection;
use skytick_ntp::peer::{Bulletin, Order, Role};
use skytick_time::{Origin, Raw, Span};

use super::berkeley::{self, Clock};
use super::member::{Member, OWN_NAME};
use super::{Change, InitialTime, Output, OwnClock, POLL, Settings};

/// Long enough for every member to have heard the last orders, and said so.
const ROUND: Span = Span::from_secs(3 * POLL.nanos() / Span::SECOND.nanos());
/// A member whose coordinator has no orders for it this long, as when the two cannot hear the same members,
/// falls back on the leaderless form.
const COORDINATOR_TIMEOUT: Span = Span::from_secs(5 * ROUND.nanos() / Span::SECOND.nanos());
/// A member with no time gives its own sources this long before it takes the group's.
const JOIN_WAIT: Span = Span::from_secs(12);
/// No oscillator needs more, so an order for more is a fault.
const MAX_ORDERED_RATE: f64 = 1e-3;

const HOLDING_OVER: &[Role] = &[Role::Holdover, Role::Guest];

pub struct Holdover {
    leaderless: bool,
    threshold: Span,
    may_start_from_system_clock: bool,
    /// When this member started, or last had the time.
    had_time: Raw,
    next_round: Raw,
    /// Whether this member and at least one other are holding over.
    pub is_active: bool,
    pub coordinator: Option<u64>,
    last_order: Raw,
    /// As coordinator: the latest orders, when they were made, and who was left out of their mean.
    orders: Vec<Order>,
    orders_made: Raw,
    /// How fast the orders' bounds grow.
    orders_growth: f64,
    pub left_out: Vec<u64>,
}

fn correction(at: Raw, order: &Order) -> Option<GroupCorrection> {
    (order.rate.abs() < MAX_ORDERED_RATE).then_some(GroupCorrection {
        at,
        lead: order.lead,
        rate: order.rate,
        bound: order.bound,
    })
}

impl Holdover {
    pub fn new(settings: &Settings, now: Raw) -> Self {
        Self {
            leaderless: settings.leaderless,
            threshold: settings.threshold,
            may_start_from_system_clock: settings.may_start_from_system_clock,
            had_time: now,
            next_round: now,
            is_active: false,
            coordinator: None,
            last_order: now,
            orders: Vec::new(),
            orders_made: now,
            orders_growth: 0.0,
            left_out: Vec::new(),
        }
    }

    /// The orders that we have to give, as of `now`.
    pub fn orders(&self, now: Raw) -> Vec<Order> {
        let age = now - self.orders_made;
        let aged = |order: &Order| Order {
            lead: order.lead + age.scaled(order.rate),
            bound: order.bound + age.scaled(self.orders_growth),
            ..*order
        };
        self.orders.iter().map(aged).collect()
    }

    /// Takes a bulletin that came in answer to our poll.
    pub fn take_orders(&mut self, at: Raw, id: u64, bulletin: &Bulletin, out: &mut Output) {
        if self.coordinator == Some(bulletin.id)
            && let Some(order) = bulletin.orders.iter().find(|order| order.member == id)
        {
            out.correction = correction(at, order);
            self.last_order = at;
        }
    }

    /// Elects the coordinator, and runs a round of the algorithm if one is due.
    pub fn advance(&mut self, now: Raw, id: u64, members: &[Member], own: OwnClock<'_>, out: &mut Output) {
        if own.role != Role::NoTime {
            self.had_time = now;
        } else if now - self.had_time >= JOIN_WAIT {
            out.initial_time = self.initial_time(now, id, members);
        }

        let holding_over = || with_role(members, HOLDING_OVER, now);
        self.is_active = HOLDING_OVER.contains(&own.role) && holding_over().next().is_some();
        let lowest = holding_over().filter_map(Member::id).fold(id, u64::min);
        let coordinator = (self.is_active && !self.leaderless).then_some(lowest);
        if coordinator != self.coordinator {
            self.coordinator = coordinator;
            self.orders.clear();
            self.left_out.clear();
            self.last_order = now;
            if let Some(coordinator) = coordinator {
                out.changes.push(Change::Elected { coordinator: name_of(coordinator, members) });
            }
        }
        if self.is_active && now >= self.next_round {
            self.next_round = now + ROUND;
            self.round(now, id, members, own, out);
        }
    }

    /// Where to take the time from, for a member that has none. A member with a reference is followed as a source instead.
    fn initial_time(&self, now: Raw, id: u64, members: &[Member]) -> Option<InitialTime> {
        if with_role(members, &[Role::Reference, Role::Candidate], now).next().is_some() {
            return None;
        }
        let holding_over = || with_role(members, HOLDING_OVER, now);
        let times = holding_over().filter_map(|member| member.served(now).zip(member.origin()));
        if let Some((time, origin)) = times.min_by_key(|(time, _)| time.bound) {
            // The group's time is no further from a reference for passing from member to member.
            return Some(InitialTime::FromGroup(
                time,
                Origin { stratum: (origin.stratum - 1).max(2), ..origin },
            ));
        }
        let has_lowest_id =
            with_role(members, &[Role::NoTime], now).filter_map(Member::id).all(|other| id < other);
        let is_first = holding_over().next().is_none() && has_lowest_id;
        (self.may_start_from_system_clock && is_first).then_some(InitialTime::FromSystemClock)
    }

    fn round(&mut self, now: Raw, id: u64, members: &[Member], own: OwnClock<'_>, out: &mut Output) {
        let Some(free) = own.free_at(now) else { return };
        let (lead, bound) = own.lead_and_bound(now);
        let ours = Clock {
            id,
            free: Span::ZERO,
            rate: 0.0,
            error: Span::ZERO,
            lead,
            bound,
            is_guest: own.role == Role::Guest,
        };
        let clocks: Vec<_> =
            [ours].into_iter().chain(members.iter().filter_map(|member| member.clock(&free))).collect();
        if self.coordinator == Some(id) {
            (self.orders, self.left_out) = berkeley::coordinate(&clocks, self.threshold);
            self.orders_made = now;
            let own_order = self.orders.first();
            // The group's time is our free-running clock's, plus what our own order adds.
            self.orders_growth = free.growth + own_order.map_or(0.0, |order| order.rate.abs());
            out.correction = own_order.and_then(|order| correction(now, order));
        } else if clocks.len() > 1 && (self.leaderless || now - self.last_order > COORDINATOR_TIMEOUT) {
            out.correction = correction(now, &berkeley::leaderless(&ours, &clocks));
        }
    }
}

fn with_role<'a>(members: &'a [Member], roles: &'a [Role], now: Raw) -> impl Iterator<Item = &'a Member> {
    members.iter().filter(move |member| member.role(now).is_some_and(|role| roles.contains(&role)))
}

pub fn name_of(id: u64, members: &[Member]) -> String {
    members
        .iter()
        .find(|member| !member.is_duplicate && member.id() == Some(id))
        .map_or(OWN_NAME.into(), |member| member.name.clone())
}
