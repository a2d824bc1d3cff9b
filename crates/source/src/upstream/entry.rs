//! One `[[upstream]]`: finds the addresses behind its name, and replaces those that stop serving.

use std::collections::VecDeque;
use std::net::SocketAddr;

use skytick_time::{Raw, Span};

use super::association::{Association, FIRST_ATTEMPTS};
use super::{Action, Authentication, Call, Event, Report, Security, ServerStatus, Settings, Ticket};
use crate::SourceId;
use crate::header::DENIAL_BACKOFF;
use crate::resolver::{LookupError, MAX_ADDRESSES, Need, Resolver};

/// A pool gives other addresses at each look-up, so it takes long to tell that a server has left it.
const POOL_MEMBER_EXPIRY: Span = Span::from_secs(7 * 86_400);

pub struct Entry {
    /// Its place in the configuration.
    pub index: usize,
    pub settings: Settings,
    /// The number of its first server. A single server keeps it at every address.
    first_id: SourceId,
    has_had_member: bool,
    members: Vec<Association>,
    /// Members that were replaced, and when. Those that denied us or told the wrong time are left out for a while.
    retired: VecDeque<(Association, Raw)>,
    resolver: Resolver,
    awaited: Option<Ticket>,
    /// Whether a look-up has just ended while every member was in good order.
    is_refreshed: bool,
    /// What was wrong at a single server's previous address, which may be the more telling fault.
    earlier_failure: Option<String>,
}

impl Entry {
    pub fn new(index: usize, settings: Settings, first_id: SourceId) -> Self {
        Self {
            index,
            resolver: Resolver::new(settings.host.clone(), settings.port),
            settings,
            first_id,
            has_had_member: false,
            members: Vec::new(),
            retired: VecDeque::new(),
            awaited: None,
            is_refreshed: false,
            earlier_failure: None,
        }
    }

    pub fn awaits(&self, ticket: Ticket) -> bool {
        self.awaited == Some(ticket) || self.members.iter().any(|member| member.awaits(ticket))
    }

    pub fn uses(&self, address: SocketAddr) -> bool {
        self.members.iter().any(|member| member.addresses().contains(&address))
    }

    /// Its servers that are still making their first attempt. Addresses that keep replacing each other end with the
    /// look-ups that bring them.
    pub fn starting(&self) -> Vec<SourceId> {
        let lookups_done = self.resolver.lookups_done();
        match &self.members[..] {
            [] if lookups_done < FIRST_ATTEMPTS => vec![self.first_id],
            members if lookups_done <= FIRST_ATTEMPTS => {
                members.iter().filter(|member| member.is_starting()).map(|member| member.id).collect()
            }
            members => members.iter().filter(|it| it.is_starting_over()).map(|member| member.id).collect(),
        }
    }

    pub fn start_over(&mut self) {
        self.members.iter_mut().for_each(Association::start_over);
    }

    /// The answer to a look-up may have been lost in the suspend.
    pub fn resume(&mut self) {
        self.awaited = None;
        self.resolver.give_up_lookup();
    }

    pub fn member(&self, id: SourceId) -> Option<&Association> {
        self.members.iter().find(|member| member.id == id)
    }

    pub fn has_unsynchronised_source(&self) -> bool {
        self.members.iter().any(Association::has_no_time)
    }

    fn is_pool(&self) -> bool {
        self.settings.servers > 1
    }

    /// Whether this is a server of its pool, and another of them gives time.
    pub fn can_spare(&self, id: SourceId) -> bool {
        self.member(id).is_some() && self.members.iter().any(|other| other.id != id && other.is_giving_time())
    }

    pub fn dismiss(&mut self, id: SourceId) {
        let is_pool = self.is_pool();
        for member in self.members.iter_mut().filter(|member| member.id == id) {
            member.is_dismissed |= is_pool;
        }
    }

    fn need(&self) -> Need {
        if self.members.len() >= self.settings.servers
            && !self.members.iter().any(Association::needs_replacing)
        {
            Need::None
        } else if self.members.iter().any(Association::is_reachable) {
            Need::Mild
        } else {
            Need::Urgent
        }
    }

    fn next_lookup(&self) -> Option<Raw> {
        let has_its_only_address = self.resolver.literal().is_some() && !self.members.is_empty();
        (!has_its_only_address).then(|| self.resolver.next_lookup(self.need()))
    }

    pub fn next_wake(&self) -> Option<Raw> {
        self.members.iter().map(Association::next_wake).chain(self.next_lookup()).min()
    }

    /// Takes an event that bears a ticket of ours.
    pub fn handle(&mut self, event: Event, call: &mut Call) {
        let Some(ticket) = event.ticket() else { return };
        if let Some(member) = self.members.iter_mut().find(|member| member.awaits(ticket)) {
            return member.handle(event, call);
        }
        match event {
            Event::Resolved { addresses, .. } => self.resolver.finish_lookup(Ok(addresses)),
            Event::Failed { reason, .. } => self.resolver.finish_lookup(Err(LookupError::Failed(reason))),
            _ => return,
        }
        self.awaited = None;
        self.is_refreshed = self.is_in_good_order();
        for member in self.members.iter_mut().filter(|member| self.resolver.lists(member.address)) {
            member.last_listed = call.now;
        }
    }

    fn is_in_good_order(&self) -> bool {
        self.need() == Need::None && self.members.iter().all(Association::is_giving_time)
    }

    /// `is_taken` tells whether another entry has an address.
    pub fn advance(&mut self, is_taken: &dyn Fn(SocketAddr) -> bool, call: &mut Call) {
        for member in &mut self.members {
            member.expire(call);
            if member.is_giving_time() {
                self.resolver.note_success(member.address);
            }
        }
        if std::mem::take(&mut self.is_refreshed) {
            self.follow_name(is_taken, call);
        }
        self.fill_places(is_taken, call);
        if self.next_lookup().is_some_and(|due| call.now >= due) {
            if let Some((host, port)) = self.resolver.start_lookup(call.now) {
                let ticket = *self.awaited.insert(call.shared.new_ticket());
                call.actions.push(Action::Resolve { ticket, host, port });
            }
            self.fill_places(is_taken, call);
        }
        if self.is_in_good_order() {
            self.resolver.reset_backoff();
        }
        for member in &mut self.members {
            member.advance(self.index, &self.settings, call);
        }
    }

    /// Fills empty places, and those of members that need replacing.
    fn fill_places(&mut self, is_taken: &dyn Fn(SocketAddr) -> bool, call: &mut Call) {
        while self.need() != Need::None {
            let unavailable = self.unavailable(call.now);
            let Some(address) = self.resolver.next_address(|it| !unavailable.contains(&it) && !is_taken(it))
            else {
                return;
            };
            self.mobilise(address, self.members.iter().position(Association::needs_replacing), call);
        }
    }

    /// Moves one member whose address the name no longer has, though it still answers there.
    fn follow_name(&mut self, is_taken: &dyn Fn(SocketAddr) -> bool, call: &mut Call) {
        let expiry = if self.is_pool() { POOL_MEMBER_EXPIRY } else { Span::ZERO };
        let has_left =
            |it: &Association| !self.resolver.lists(it.address) && call.now - it.last_listed >= expiry;
        let Some(place) = self.members.iter().position(has_left) else { return };
        let unavailable = self.unavailable(call.now);
        if let Some(address) =
            self.resolver.next_listed_address(|it| !unavailable.contains(&it) && !is_taken(it))
        {
            self.mobilise(address, Some(place), call);
        }
    }

    /// The addresses that are in use here, or are being avoided.
    fn unavailable(&self, now: Raw) -> Vec<SocketAddr> {
        let avoided =
            self.retired.iter().filter(|(member, at)| member.is_dismissed && now - *at < DENIAL_BACKOFF);
        let in_use = self.members.iter().flat_map(Association::addresses);
        avoided.map(|(member, _)| member.address).chain(in_use).collect()
    }

    /// Starts an association with `address`, in the `place` of another or in a new one.
    fn mobilise(&mut self, address: SocketAddr, place: Option<usize>, call: &mut Call) {
        let id = if self.has_had_member && self.is_pool() { call.shared.new_id() } else { self.first_id };
        self.has_had_member = true;
        let mut member = Association::new(id, address, &self.settings, call.now);
        let earlier = self.retired.iter().position(|(other, _)| other.address == address);
        if let Some((earlier, _)) = earlier.and_then(|index| self.retired.remove(index)) {
            member.inherit_pauses(&earlier);
        }
        match place {
            Some(place) => {
                let replaced = std::mem::replace(&mut self.members[place], member);
                self.demobilise(replaced, call);
            }
            None => self.members.push(member),
        }
    }

    /// Withdraws all its servers.
    pub fn close(self, call: &mut Call) {
        for mut member in self.members {
            member.withdraw(call);
        }
    }

    fn demobilise(&mut self, mut member: Association, call: &mut Call) {
        member.withdraw(call);
        if !self.is_pool() {
            let ip = member.address.ip();
            self.earlier_failure = member.failure().map(|failure| format!("at {ip} before: {failure}"));
        }
        if self.retired.len() == MAX_ADDRESSES {
            let oldest_undismissed = self.retired.iter().position(|(other, _)| !other.is_dismissed);
            self.retired.remove(oldest_undismissed.unwrap_or(0));
        }
        self.retired.push_back((member, call.now));
    }

    fn why_empty(&self) -> String {
        match self.resolver.error() {
            Some(error) => error.to_string(),
            None if self.resolver.lookups_done() == 0 => "its name is being looked up".into(),
            None => "another upstream is the same server".into(),
        }
    }

    pub fn reports(&self, now: Raw) -> Vec<Report> {
        let authentication = match self.settings.security {
            Security::None => Authentication::None,
            Security::Key(_) => Authentication::Key,
            Security::Nts => Authentication::Nts,
        };
        let name = |place: usize| match self.settings.servers {
            1 => self.settings.name.clone(),
            _ => format!("{}/{}", self.settings.name, place + 1),
        };
        if self.members.is_empty() {
            let failure = Some(self.why_empty());
            let status = ServerStatus { authentication, ..ServerStatus::default() };
            return vec![Report { id: self.first_id, name: name(0), failure, status, reply: None }];
        }
        let report = |(place, member): (usize, &Association)| {
            let mut report = member.report(now, name(place), authentication);
            let has_given_time = report.status.age_s.is_some();
            if !has_given_time
                && let Some(failure) = &mut report.failure
                && let Some(earlier) = &self.earlier_failure
            {
                *failure = format!("{failure} ({earlier})");
            }
            report
        };
        self.members.iter().enumerate().map(report).collect()
    }
}
